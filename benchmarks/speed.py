"""Time sksurvbias beside its uncorrected peers, and print the table of doc/performance.md.

    python benchmarks/speed.py [section ...]

All data is the mild clinic design with 10 covariates. Our times are the best of three (or one, if over 15 s).
Peak memory is that of a new process that makes the data and fits once.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import peers
from sklearn.base import clone
from sksurv.linear_model import CoxPHSurvivalAnalysis

import sksurvbias as sb
from sksurvbias.datasets import make_bivariate, make_clinic

Rows = Iterator[tuple[str, str, str, str, str, bool | None]]  # work, ours, peer, result, target, met


def clinic(n: int, sampling: str = "right", seed: int = 0, **options: str) -> tuple:
    return make_clinic(n, sampling=sampling, n_features=10, random_state=seed, **options)[:2]


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _measure(model: object, n: int, sampling: str) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    clone(model).fit(*clinic(2100, sampling))
    X, y = clinic(n, sampling)
    first = seconds(lambda: clone(model).fit(X, y), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return min(first, seconds(lambda: clone(model).fit(X, y), 2) if first < 15 else first), peak


@cache
def fit_cost(model: object, n: int, sampling: str = "right") -> tuple[float, float]:
    """Seconds and peak gigabytes. A fork server is used because a spawned process inherits its parent's peak."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measure, model, n, sampling).result()


def race(work: str, ours: float, name: str, peer: Callable[[], float], factor: float) -> tuple:
    target = f"{factor:g} ×"
    try:
        theirs = peer()
    except peers.Missing as missing:
        return work, f"{ours:.2f} s", f"skipped: no {missing}", "", target, None
    return (
        work,
        f"{ours:.2f} s",
        f"{name} {theirs:.2f} s",
        f"{theirs / ours:.2f} × as fast",
        target,
        theirs >= factor * ours,
    )


def memory(peak: float, limit: float) -> tuple:
    return "the same, peak memory", f"{peak:.2f} GB", "", "", f"{limit:g} GB", peak < limit


def large() -> Rows:
    cox, (X, y) = sb.TruncatedCoxPH(), clinic(10**5)
    (small, small_peak), (big, peak) = fit_cost(cox, 10**5), fit_cost(cox, 10**6)
    plain = partial(seconds, lambda: CoxPHSurvivalAnalysis().fit(X, y[["event", "time"]]), 1)
    yield race("Cox, referral, 10⁵ rows", small, "scikit-survival", plain, 5)
    yield race("Cox, referral, 10⁶ rows", big, "R", lambda: peers.r_coxph(*clinic(10**6)), 1)
    yield memory(peak, 1.5)
    yield "the same, time against 10⁵ rows", "", "", f"{big / small:.1f} ×", "14 ×", big <= 14 * small
    yield "the same, memory against 10⁵ rows", "", "", f"{peak / small_peak:.1f} ×", "11 ×", peak <= 11 * small_peak
    entry = fit_cost(cox, 10**6, "entry")[0]
    yield race("Cox, delayed entry, 10⁶ rows", entry, "R", lambda: peers.r_coxph(*clinic(10**6, "entry")), 3)
    others = {
        "AFT": sb.TruncatedAFT(),
        "Polar weights": sb.TruncCensTransformer(),
        "Kaplan-Meier": sb.TruncatedKaplanMeier(),
    }
    for name, model in others.items():
        ours = fit_cost(model, 10**6)[0]
        yield race(f"{name}, 10⁶ rows", ours, "our Cox", lambda: big, 1)
        growth = ours / fit_cost(model, 10**5)[0]
        yield "the same, time against 10⁵ rows", "", "", f"{growth:.1f} ×", "14 ×", growth <= 14


def quadratic() -> Rows:
    lifelines = cache(lambda: peers.lifelines_cox(*clinic(10**4, "entry")))
    for model in (
        sb.PairwiseTransformationModel,
        sb.TruncatedTransformationModel,
        sb.BiasedSamplingTransformationModel,
    ):
        for error in ("extreme_value", "logistic"):
            ours, peak = fit_cost(model(error=error), 10**4, "right" if hasattr(model, "zeta") else "none")
            yield race(f"{model.__name__}, {error}, 10⁴ rows", ours, "lifelines", lifelines, 1)
        yield memory(peak, 1)
    r = cache(lambda: peers.r_coxph(*clinic(5000), " + tt(x1)"))
    for model, factor in ((sb.TruncatedCoxPH, 1), (sb.MeanRateCoxPH, 0)):
        ours, peak = fit_cost(model(time_varying=sb.TimeInteraction("x1", "log")), 5000)
        row = race(f"{model.__name__}, time interaction, 5,000 rows", ours, "R with tt()", r, factor)
        yield row if factor else (*row[:4], "", None)
        yield memory(peak, 1)


def grid() -> Rows:
    for zeta, n in (("axis", 20_000), ("polar", 1000), ("sqrt", 1000), ("square", 1000)):
        for model in (sb.TruncatedCoxPH, sb.TruncatedAFT):
            exact, fast = (model(zeta=zeta, n_paths=n_paths).fit(*clinic(n)).summary() for n_paths in (None, 128))
            gap = (abs(fast["coef"] - exact["coef"]) / exact["se"]).max()
            verdict = ("0.1 SE", gap < 0.1) if zeta == "axis" else ("", None)
            yield f"{model.__name__}, {zeta}, {n:,} rows: grid against exact", "", "", f"{gap:.3f} SE", *verdict


def predict() -> Rows:
    X, y = clinic(10**6)
    model, times = sb.TruncatedCoxPH().fit(X[:5000], y[:5000]), np.linspace(1, 40, 20)
    array = -np.random.default_rng(0).random((10**6, 20))
    ours = seconds(lambda: model.predict_survival_function(X, times=times))
    yield race("Survival of 10⁶ rows at 20 times", ours, "np.exp", lambda: seconds(lambda: np.exp(array)), 0.2)
    _, pairs, _ = make_bivariate(10**4, random_state=0)
    t1, t2 = np.linspace(0.2, 4, 100), np.linspace(0.5, 2.5, 100)
    joint = sb.BivariateKaplanMeier(zeta="linear").fit(None, pairs)
    assert np.isclose(joint.survival_function(2, 1.5), peers.numpy_bivariate(pairs, 2, 1.5))
    ours = seconds(lambda: joint.survival_function(t1[:, None], t2))
    per_point = partial(seconds, lambda: [peers.numpy_bivariate(pairs, a, b) for a in t1 for b in t2], 1)
    yield *race("Bivariate, 100 × 100 points, 10⁴ pairs", ours, "NumPy by point", per_point, 1)[:4], "", None


def parallel() -> Rows:
    X, y = clinic(5000)
    one, two = (seconds(partial(sb.TruncatedCoxPH(variance="perturbation", n_jobs=n).fit, X, y)) for n in (1, 2))
    yield race("200 perturbations, 5,000 rows, 2 workers", two, "1 worker", lambda: one, 1.6)


def compiling() -> Rows:
    code = (
        "import time, sksurvbias as sb; X, y = sb.datasets.load_rotterdam(); start = time.perf_counter();"
        "sb.TruncatedCoxPH().fit(X, y); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:
        for work, limit in (("The first Cox fit after installing", 20), ("The first in a later process", 1)):
            taken = float(
                subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": folder})
            )
            yield work, f"{taken:.1f} s", "", "", f"{limit} s", taken < limit


def main() -> None:
    sections = {section.__name__: section for section in (large, quadratic, grid, predict, parallel, compiling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    names = parser.parse_args().sections or sections
    if unknown := set(names) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    warnings.simplefilter("ignore", sb.exceptions.SamplingBiasWarning)
    fit_cost(sb.TruncatedCoxPH(), 1000)  # starts the fork server while this process is small
    print("| Work | Ours | Peer | Result | Target | Met |\n|---|---|---|---|---|---|")
    for name in names:
        for *cells, met in sections[name]():
            print(f"| {' | '.join(cells)} | {'' if met is None else 'yes' if met else 'no'} |", flush=True)


if __name__ == "__main__":
    main()
