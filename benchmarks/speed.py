"""Time sksurvbias beside its uncorrected peers, and print the tables of doc/performance.md.

    python benchmarks/speed.py [section ...]

The data is mostly the mild clinic design with 10 covariates. Our times are the best of three (or one, if over 15 s).
Peak memory is that of a new process that makes the data and fits once. Communities and nowcasts use CPU time.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from multiprocessing import get_context
from unittest.mock import patch

import nowcasts
import numpy as np
import pandas as pd
import peers
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias._checks.short_follow_up import follow_up_findings
from sksurvbias._kernels.compile import DeferredKernel
from sksurvbias._solvers import cells
from sksurvbias._solvers.community import failures
from sksurvbias._solvers.cox import choice, mean_rate_smooth
from sksurvbias._solvers.prognosis import futures, mixture
from sksurvbias._solvers.transformation_models import counting
from sksurvbias.datasets import make_bivariate, make_clinic, make_competing, make_hepatitis

Rows = Iterator[tuple[str, ...]]  # of a Markdown table
COX, THREADED = sb.TruncatedCoxPH(), sb.TruncatedCoxPH(n_jobs=2)
RATE = 0.02  # of death before referral, in a community
DeferredKernel.python_seconds = np.inf  # compile at once, or a time would depend on what the cache holds


def clinic(n: int, sampling: str = "right", seed: int = 0, **options: str) -> tuple:
    return make_clinic(n, sampling=sampling, n_features=10, random_state=seed, **options)[:2]


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def cpu_seconds(work: Callable[[], object]) -> float:
    return seconds(work, clock=time.process_time)


def entry(n: int) -> tuple:
    return clinic(n, "entry")


def unbiased(n: int) -> tuple:
    return clinic(n, "none")


def window(n: int) -> tuple:
    return clinic(n, "window")


def given(n: int) -> tuple:
    X, y = clinic(n)
    return X, sb.TruncSurv.extend(y, given=X.iloc[:, :3])


def clustered(n: int) -> tuple:
    X, y = clinic(n)
    return X, sb.TruncSurv.extend(y, cluster=np.arange(n) % 10_000)


def hundred_strata(n: int) -> tuple:
    X, y = clinic(n)
    return X.assign(stratum=np.arange(n) % 100), y


def pairs(n: int) -> tuple:
    X, y = clinic(n)
    return X.assign(stratum=np.arange(n) // 2), y


def two_causes(n: int) -> tuple:
    X, y = clinic(n)
    return X, sb.TruncSurv.extend(y, cause=y["event"] * (1 + (np.arange(n) % 3 == 0)))


def hepatitis(n: int) -> tuple:
    return make_hepatitis(n, random_state=0)[:2]


def hepatitis_community(n: int) -> tuple:
    return *hepatitis(n), 4 * n


def visits(n: int) -> tuple:
    """Delayed entry, with a visit every two years from then on. Times are kept to a tenth of a year."""
    X, y = entry(n)
    first = np.maximum(np.floor(10 * y["entry"]) / 10, 0)
    before = first + 2 * np.floor((y["time"] - first) / 2)
    return X, sb.TruncSurv.extend(
        y, entry=first, last_free=before * y["event"], time=np.where(y["event"], before + 2, y["time"])
    )


def with_history(n: int) -> tuple:
    X, y = clinic(n)
    return X.iloc[:, :9].assign(id=np.arange(n)), y


def community_of(n: int, censored: bool = False) -> tuple:
    """The first n whom a clinic sees, and the table of their community, with 10 columns and the cutoffs.

    All are followed past the last cutoff, unless they are `censored` at their own.
    """
    rng = np.random.default_rng(0)
    size = 3 * n  # enough for n to be seen
    table = pd.DataFrame(rng.normal(size=(size, 10))).add_prefix("x")
    table["cutoff"] = rng.uniform(0, 6, size)
    referral = rng.exponential(4 * np.exp(-0.3 * table["x0"]))
    death = referral + rng.exponential(2 * np.exp(-0.3 * table["x1"]))
    lives_to_referral = referral < rng.exponential(1 / RATE, size)
    seen = np.flatnonzero(lives_to_referral & (referral <= table["cutoff"]))[:n]

    cutoff = table["cutoff"].to_numpy()[seen]
    end = cutoff if censored else 6
    y = sb.TruncSurv.from_arrays(
        death[seen] <= end, np.minimum(death[seen], end), referral=referral[seen], cutoff=cutoff
    )
    return table.iloc[seen, :10], y, table[: seen[-1] + 1]


def censored_community(n: int) -> tuple:
    return community_of(n, censored=True)


def sample_alone(data: Callable, n: int) -> tuple:
    return data(n)[:2]


def _measure(model: object, n: int, data: Callable, clock: Callable[[], float]) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    clone(model).fit(*data(min(n, 2100)))
    arguments = data(n)

    def fit() -> None:
        clone(model).fit(*arguments)

    first = seconds(fit, 1, clock)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return min(first, seconds(fit, 2, clock) if first < 15 else first), peak


@cache
def _in_new_process(*task: object) -> tuple[float, float]:
    # A spawned process would inherit its parent's peak.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measure, *task).result()


def fit_cost(
    model: object, n: int, data: Callable = clinic, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, float]:
    """Seconds and peak gigabytes, measured once however often they are asked for."""
    return _in_new_process(model, n, data, clock)


def race(work: str, ours: float | tuple[float, float], name: str, peer: Callable[[], float]) -> tuple:
    """A row of the table. `ours` is in seconds, and may come with a peak."""
    taken, peak = (ours[0], f"{ours[1]:.2f} GB") if isinstance(ours, tuple) else (ours, "")
    try:
        theirs = peer()
    except peers.Missing as missing:
        return work, f"{taken:.2f} s", peak, f"skipped: no {missing}", ""
    return work, f"{taken:.2f} s", peak, f"{name}, {theirs:.2f} s", f"{taken / theirs:#.3g}".rstrip(".")


def own(model: object, n: int, *data: Callable, **options: Callable) -> Callable[[], float]:
    """One of our own fits as the peer."""
    return lambda: fit_cost(model, n, *data, **options)[0]


def large() -> Rows:
    plain = partial(peers.sksurv_cox, *clinic(10**5))
    yield race("Cox, referral, 10⁵ rows", fit_cost(COX, 10**5), "scikit-survival", plain)
    cost, million = fit_cost(THREADED, 10**6), own(THREADED, 10**6)
    yield race("Cox, referral, 10⁶ rows, 2 threads", cost, "1 thread", own(COX, 10**6))
    for name, peer in (("adelie", peers.adelie_cox), ("survival", peers.rust_coxph), ("R", peers.r_coxph)):
        yield race("the same", cost[0], name, partial(peer, *clinic(10**6)))
    yield race("the same, 10⁷ rows", fit_cost(THREADED, 10**7), "10⁶ rows", million)
    strata = sb.TruncatedCoxPH(strata="stratum", n_jobs=2)
    yield race("the same, 10⁶ rows in 100 strata", fit_cost(strata, 10**6, hundred_strata), "no strata", million)
    adelie = partial(peers.adelie_cox, *entry(10**6))
    yield race("Cox, delayed entry, 10⁶ rows, 2 threads", fit_cost(THREADED, 10**6, entry), "adelie", adelie)
    others = {
        "AFT": sb.TruncatedAFT(),
        "Polar weights": sb.TruncCensTransformer(),
        "Kaplan-Meier": sb.TruncatedKaplanMeier(),
    }
    for name, model in others.items():
        yield race(f"{name}, 10⁶ rows", fit_cost(model, 10**6), "our Cox", own(COX, 10**6))


def designs() -> Rows:
    yield race("Cox, 10⁵ rows", fit_cost(COX, 10**5), "with no checks", own(sb.TruncatedCoxPH(check=False), 10**5))
    yield race("Cox, `given` three columns, 10⁵ rows", fit_cost(COX, 10**5, given), "our Cox", own(COX, 10**5))
    yield race("Cox, window, 10⁶ rows", fit_cost(COX, 10**6, window), "our Cox", own(COX, 10**6))
    yield race("Cox, 10,000 clusters, 10⁶ rows", fit_cost(COX, 10**6, clustered), "our Cox", own(COX, 10**6))
    strata = sb.TruncatedCoxPH(strata="stratum")
    yield race("Cox, matched pairs, 10⁵ rows", fit_cost(strata, 10**5, pairs), "10⁴ rows", own(strata, 10**4, pairs))


def models() -> Rows:
    weibull = sb.TruncatedParametricAFT()
    lifelines = partial(peers.lifelines_fit, "WeibullAFTFitter", *entry(10**5))
    yield race("Weibull, delayed entry, 10⁵ rows", fit_cost(weibull, 10**5, entry), "lifelines", lifelines)
    spline = sb.TruncatedParametricPH()
    for name, peer in (("lifelines", peers.lifelines_spline), ("flexsurv", peers.flexsurv_spline)):
        cost = fit_cost(spline, 10**5, entry)
        yield race("Spline, delayed entry, 10⁵ rows", cost, name, partial(peer, *entry(10**5)))
    for name, model, *data in (
        ("Weibull, referral", weibull),
        ("Spline, referral", spline),
        ("Fine-Gray", sb.TruncatedFineGray(1), two_causes),
        ("Boosted hazards", sb.PiecewiseHazardEstimator()),
    ):
        yield race(f"{name}, 10⁵ rows", fit_cost(model, 10**5, *data), "our Cox", own(COX, 10**5))


def completion() -> Rows:
    model = sb.CompletedEstimator(COX)
    for n, size in ((400, "400"), (10**4, "10⁴"), (10**5, "10⁵")):
        cost = fit_cost(model, n, hepatitis)
        yield race(f"Completed Cox, hepatitis, {size} rows", cost, "not completed", own(COX, n, hepatitis))
    yield race("the same", cost[0], "10⁴ rows", own(model, 10**4, hepatitis))
    for name, data, stated in (
        ("hepatitis, `rate`", hepatitis_community, {"rate": 0.01}),
        ("hepatitis, `ratio`", hepatitis_community, {"ratio": 0.1}),
        ("10 columns, `rate`", censored_community, {"rate": RATE, "horizon": 4}),
    ):
        cost = fit_cost(sb.CommunityEstimator(model, **stated), 10**5, data)
        plain = own(COX, 10**5, partial(sample_alone, data))
        yield race(f"Completed Cox in a community, {name}, 10⁵ rows", cost, "neither", plain)
    fitted = clone(COX).fit(*clinic(10**5))
    ours = seconds(partial(follow_up_findings, fitted.weighter_._fitted, ""))
    yield race("The clock and reach checks, 10⁵ rows", ours, "our Cox", own(COX, 10**5))


def community() -> Rows:
    cpu = time.process_time
    with_rate = sb.CommunityEstimator(COX, rate=RATE, horizon=4)
    with_ratio = sb.CommunityEstimator(COX, ratio=0.04, horizon=4)
    for name, model, data in (
        ("`rate`", with_rate, community_of),
        ("`ratio`", with_ratio, community_of),
        ("`rate` and censoring", with_rate, censored_community),
    ):
        for n, size in ((1000, "10³"), (10**4, "10⁴"), (10**5, "10⁵")):
            cost = fit_cost(model, n, data, cpu)
            plain = own(COX, n, partial(sample_alone, data), clock=cpu)
            yield race(f"Community Cox, {name}, {size} rows", cost, "our Cox", plain)
        yield race("the same", cost[0], "10⁴ rows", own(model, 10**4, data, clock=cpu))


def _added_by_table(X: pd.DataFrame, y: np.ndarray, table: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """The CPU seconds that a fit takes longer with ten million people than with the `table`, and those people."""
    drawn = np.random.default_rng(0).integers(len(table), size=10**7)
    large_table = table.iloc[drawn].reset_index(drop=True)
    fit = partial(sb.CommunityEstimator(COX, rate=RATE, horizon=4).fit, X, y)
    with_small = cpu_seconds(partial(fit, table))
    with_large = cpu_seconds(partial(fit, large_table))
    return with_large - with_small, large_table


def community_table() -> Rows:
    X, y, table = community_of(1000)
    added, people = _added_by_table(X, y, table)
    yield race("A table of 10⁷ people, 10 numbers and cutoffs", added, "`sum`", partial(cpu_seconds, people.sum))

    columns = ["x0", "x1"]
    indicators = (table[columns] > 0).astype(int).assign(cutoff=table["cutoff"])
    added, people = _added_by_table(indicators.loc[X.index, columns], y, indicators)
    by_group = partial(cpu_seconds, lambda: people.groupby(columns).sum())
    yield race("A table of 10⁷ people, 2 indicators and cutoffs", added, "`groupby` and `sum`", by_group)


def clinic_data() -> Rows:
    y, rng = clinic(10**5)[1], np.random.default_rng(0)
    starts = np.c_[np.zeros(10**5), rng.random((10**5, 9))] * y["time"][:, None]
    table = pd.DataFrame({"id": np.arange(10**6) // 10, "start": starts.ravel(), "x9": rng.normal(size=10**6)})
    cost = fit_cost(sb.TruncatedCoxPH(time_varying=sb.CovariateHistory(table)), 10**5, with_history)
    yield race("Cox, 10⁵ subjects with 10 history rows each", cost, "our Cox of 10⁶", own(COX, 10**6))
    for work, model, n, peer in (
        ("Turnbull's curve, delayed entry, 10⁴ rows", sb.TruncatedKaplanMeier(), 10**4, peers.lifelines_turnbull),
        ("Weibull between visits, 10⁵ rows", sb.TruncatedParametricAFT(), 10**5, peers.lifelines_interval_weibull),
    ):
        yield race(work, fit_cost(model, n, visits), "lifelines", partial(peer, *visits(n)))


def treated_later(n: int) -> tuple:
    """A Cox fit in which everyone starts a treatment between the times 1 and 30, with its X and y."""
    X, y, _ = make_clinic(n, random_state=0)
    starts = np.c_[np.zeros(n), np.random.default_rng(0).uniform(1, 30, n)]
    table = pd.DataFrame({"id": np.arange(2 * n) // 2, "start": starts.ravel(), "treated": np.arange(2 * n) % 2})
    X = X.assign(id=np.arange(n))
    return sb.TruncatedCoxPH(time_varying=sb.CovariateHistory(table)).fit(X, y), X, y


def competing(n: int) -> tuple:
    """A Cox fit of each of two causes, with its X and y."""
    X, y, _ = make_competing(n, random_state=0)
    return sb.CauseSpecificEstimator(COX).fit(X, y), X, y


def contrast_cost(fitted: Callable, n: int, **options: object) -> tuple[float, float]:
    """The CPU seconds of a standardised contrast, and the peak gigabytes that it adds to those of the fit."""
    model, X, y = fitted(n)
    contrast = partial(model.standardized_contrast, X, y, "x1", **options)
    taken = cpu_seconds(contrast)
    tracemalloc.start()
    contrast()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return taken, peak / 1e9


def standardized() -> Rows:
    for name, fitted, options in (
        ("a history", treated_later, {"times": [10]}),
        ("two causes", competing, {"times": [20], "cause": 1}),
    ):
        small, _ = contrast_cost(fitted, 10**4, **options)
        cost = contrast_cost(fitted, 10**5, **options)
        yield race(f"Standardised contrast with {name}, 10⁵ rows", cost, "10⁴ rows", partial(float, small))


def smooth_models() -> Iterator[tuple[str, object, Callable]]:
    """The models whose sums are interpolated, each with its data. x0 is continuous, and x1 an indicator."""
    yield "Proportional odds", sb.TruncatedTransformationModel(error="logistic"), clinic
    yield "Length-biased odds", sb.BiasedSamplingTransformationModel(error="logistic"), unbiased
    yield "Mean rate", sb.MeanRateCoxPH(), clinic
    for name, model in (("Cox", sb.TruncatedCoxPH), ("Mean rate", sb.MeanRateCoxPH)):
        for column, kind in (("x1", "an indicator"), ("x0", "a number")):
            yield f"{name}, {kind} × log t", model(time_varying=sb.TimeInteraction(column, "log")), clinic
            yield f"{name}, {kind} × a spline", model(time_varying=sb.TimeInteraction(column, "spline")), clinic


def published() -> Rows:
    for name, model, data in smooth_models():
        yield race(f"{name}, 10⁵ rows", fit_cost(model, 10**5, data), "our Cox", own(COX, 10**5))
        yield race("the same", fit_cost(model, 10**5, data)[0], "10⁴ rows", own(model, 10**4, data))
    pairwise = sb.PairwiseTransformationModel(error="logistic")
    yield race("Pairwise odds, 10⁵ rows", fit_cost(pairwise, 10**5), "our Cox", own(COX, 10**5))
    yield race("Pairwise odds, 10⁶ rows", fit_cost(pairwise, 10**6), "our Cox", own(COX, 10**6))


def bands() -> Rows:
    X, y = clinic(10**5)
    times = np.quantile(y["time"][y["event"]], np.linspace(0.01, 0.99, 200))
    curve, cox = sb.TruncatedKaplanMeier().fit(X, y), clone(COX).fit(X, y)
    for name, band in (("curve", curve.conf_int), ("baseline hazard", cox.baseline_cumulative_hazard)):
        yield race(f"Band at 200 times, {name}, 10⁵ rows", seconds(partial(band, times)), "our Cox", own(COX, 10**5))


def gaps(work: str, fits: list[tuple]) -> tuple:
    """A row with the largest changes from each exact fit to its fast one."""
    tables = [(exact.summary(), fast.summary()) for exact, fast in fits]
    coefficient = max((abs(fast["coef"] - exact["coef"]) / exact["se"]).max() for exact, fast in tables)
    error = max(abs(fast["se"] / exact["se"] - 1).max() for exact, fast in tables)
    return work, f"{coefficient:.2g}", f"{100 * error:.2g}%"


def accuracy() -> Rows:
    yield from ((), ("Fast against exact", "Coefficients, in standard errors", "Standard errors"), ("---",) * 3)
    for name, model, sizes in (("Cox", sb.TruncatedCoxPH, [1000]), ("AFT", sb.TruncatedAFT, [1000, 10_000])):
        for zeta, n in [("axis", 20_000), *product(("polar", "sqrt", "square"), sizes)]:
            samples = [clinic(n, seed=seed) for seed in range(3)]
            fits = [[model(zeta=zeta, n_paths=n_paths).fit(*data) for n_paths in (None, 128)] for data in samples]
            yield gaps(f"Grid: {name}, {zeta}, {n:,} rows", fits)
    for name, model, data in smooth_models():
        with ExitStack() as stack:
            for module in (counting, choice, mean_rate_smooth):
                stack.enter_context(patch.object(module, "SMALL", np.inf))
            exact = clone(model).fit(*data(5100))
        yield gaps(f"Smooth sums: {name}, 5,100 rows", [(exact, clone(model).fit(*data(5100)))])


def _coefficients_and_risks(model: object, data: tuple, times: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the first row's risks at the times, and the standard errors of both."""
    fitted = clone(model).fit(*data)
    summary, patient = fitted.summary(), data[0][:1]
    risks = 1 - fitted.predict_survival_function(patient, times=times)[0]
    lower, upper = fitted.predict_survival_interval(patient, times)
    return np.r_[summary["coef"], risks], np.r_[summary["se"], (upper - lower)[0] / (2 * 1.96)]


def stand_in_accuracy() -> Rows:
    """The exact fit has 40 cells for each subject and no shortcut. All errors are of sampling alone."""
    header = "Few stand-ins against many", "Coefficients, in standard errors", "Their errors", "Risks", "Their errors"
    yield from ((), header, ("---",) * len(header))
    completed = sb.CompletedEstimator(COX, doubt=0)
    in_years, in_community = [10, 20, 30], [0.5, 2, 3.5]
    many_cells = cells.Layout(n_cells=40, n_tabulated=48, is_antithetic=True)
    for name, model, data, times in (
        ("Completed", completed, hepatitis, in_years),
        ("Community, `rate`", sb.CommunityEstimator(COX, rate=RATE, horizon=4), community_of, in_community),
        ("Community, `ratio`", sb.CommunityEstimator(COX, ratio=0.04, horizon=4), community_of, in_community),
        ("Both", sb.CommunityEstimator(completed, rate=0.01), hepatitis_community, in_years),
    ):
        sample = data(20_000)
        with ExitStack() as stack:
            stack.enter_context(patch.object(cells, "LARGE", np.inf))
            stack.enter_context(patch.object(mixture, "_PILOT_ROWS", 20_000))
            for module in (futures, failures):
                stack.enter_context(patch.object(module, "_LAYOUT", many_cells))
            exact, exact_errors = _coefficients_and_risks(model, sample, times)
        fast, fast_errors = _coefficients_and_risks(model, sample, times)
        shifts = abs(fast - exact) / exact_errors
        changes = 100 * abs(fast_errors / exact_errors - 1)
        figures = []
        for part in (slice(-len(times)), slice(-len(times), None)):
            figures += f"{shifts[part].max():.2g}", f"{changes[part].max():.2g}%"
        yield f"{name}, 20,000 rows", *figures


def predict() -> Rows:
    X, y = clinic(10**6)
    model, times = sb.TruncatedCoxPH().fit(X[:5000], y[:5000]), np.linspace(1, 40, 20)
    array = -np.random.default_rng(0).random((10**6, 20))
    ours = seconds(lambda: model.predict_survival_function(X, times=times))
    yield race("Survival of 10⁶ rows at 20 times", ours, "np.exp", lambda: seconds(lambda: np.exp(array)))
    _, twins, _ = make_bivariate(10**4, random_state=0)
    t1, t2 = np.linspace(0.2, 4, 100), np.linspace(0.5, 2.5, 100)
    joint = sb.BivariateKaplanMeier(zeta="linear").fit(None, twins)
    assert np.isclose(joint.survival_function(2, 1.5), peers.numpy_bivariate(twins, 2, 1.5))
    ours = seconds(lambda: joint.survival_function(t1[:, None], t2))
    per_point = partial(seconds, lambda: [peers.numpy_bivariate(twins, a, b) for a in t1 for b in t2], 1)
    yield race("Bivariate, 100 × 100 points, 10⁴ pairs", ours, "NumPy by point", per_point)


def wide(n: int, n_features: int) -> tuple:
    return make_clinic(n, n_features=n_features, random_state=0)[:2]


def lasso() -> Rows:
    model = sb.TruncatedCoxnet()
    for n, p in ((5000, 1000), (20_000, 200), (500, 20_000)):
        work, cost, (X, y) = f"Lasso path, {n:,} × {p:,}", fit_cost(model, n, partial(wide, n_features=p)), wide(n, p)
        yield race(work, cost, "scikit-survival", partial(peers.sksurv_coxnet, X, y))
        if n > p:
            yield race("the same", cost[0], "adelie", partial(peers.adelie_path, X, y, clone(model).fit(X, y).alphas_))


def parallel() -> Rows:
    for n, n_resamples, workers in ((100_000, 200, "threads"), (5000, 2500, "processes")):
        model, data = partial(sb.TruncatedCoxPH, variance="perturbation", n_resamples=n_resamples), clinic(n)
        one, first, later = (seconds(partial(model(n_jobs=k).fit, *data), 1) for k in (1, 2, 2))
        yield race(f"{n_resamples:,} perturbations of {n:,} rows, 2 {workers}", first, "1 worker", partial(float, one))
        yield race("the same again", later, "1 worker", partial(float, one))


def _process(code: str) -> float:
    """Seconds for a whole process with nothing compiled, at best of three."""

    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-W", "ignore", "-c", code]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)

    return seconds(run)


def first_process() -> Rows:
    ours = "import sksurvbias as sb; sb.{}().fit(*sb.datasets.load_rotterdam()).summary()"
    theirs = "import sksurv.datasets as d; X, y = d.load_whas500(); X = X.astype(float); from sksurv.{}"
    for work, model, peer in (
        ("Cox", "TruncatedCoxPH", "linear_model import CoxPHSurvivalAnalysis as Cox; Cox().fit(X, y)"),
        ("Kaplan-Meier", "TruncatedKaplanMeier", "nonparametric import SurvivalFunctionEstimator as S; S().fit(y)"),
    ):
        taken = _process(ours.format(model))
        yield race(
            f"A first process: {work}, 963 rows", taken, "scikit-survival", partial(_process, theirs.format(peer))
        )


def nowcast() -> Rows:
    """These are times on the processor. A nowcast uses one thread, so on an idle machine the clock's are the same."""

    def cost(model: object, data: pd.DataFrame, **options: str) -> float:
        return cpu_seconds(lambda: model.fit(data, origin="origin", report="report", **options).predict())

    weekly, daily = nowcasts.dengue(), nowcasts.germany()
    yield "Nowcast, weeks, `max_delay=10`", f"{cost(weekly.model, weekly.data, count='count'):.2f} s", "", "", ""
    of_counts = cost(daily.model, daily.data, count="count")
    yield "Nowcast, days, `max_delay=40`", f"{of_counts:.2f} s", "", "", ""
    groups = pd.concat(daily.data.assign(group=k) for k in range(16))
    ours = cost(daily.model, groups, count="count", by="group")
    yield race("the same, 16 groups", ours, "no groups", partial(float, of_counts))

    shares = daily.data["count"] / daily.data["count"].sum()
    rows = np.random.default_rng(0).choice(len(shares), 10**7, p=shares)
    dates = daily.data[["origin", "report"]]
    for kind, table in (("dates", dates), ("text", dates.astype(str))):
        cases = table.iloc[rows].reset_index(drop=True)
        counting = partial(cpu_seconds, cases.value_counts)
        yield race(f"the same, a line list of 10⁷ rows of {kind}", cost(daily.model, cases), "pandas' count", counting)


def main() -> None:
    parts = large, published, bands, designs, models, completion, community, community_table, clinic_data, predict
    sections = {
        section.__name__: section
        for section in (*parts, standardized, lasso, parallel, first_process, nowcast, accuracy, stand_in_accuracy)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    names = parser.parse_args().sections or sections
    if unknown := set(names) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    warnings.simplefilter("ignore", sb.exceptions.SamplingBiasWarning)
    fit_cost(sb.TruncatedCoxPH(), 1000)  # starts the fork server while this process is small
    print("| Work | Ours | Peak memory | Peer | Ours over the peer |\n|---|---|---|---|---|")
    for name in names:
        for row in sections[name]():
            print(f"| {' | '.join(row)} |" if row else "", flush=True)


if __name__ == "__main__":
    main()
