"""Time sksurvbias beside its uncorrected peers, and print the tables of times in doc/performance.md.

python benchmarks/speed.py [section ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import nowcasts
import numpy as np
import pandas as pd
import peers
from sklearn.base import clone
from timing import Fit, Rows, SeparateFit, Timer, print_rows, race, timed
from workloads import (
    RATE,
    censored_community,
    clinic,
    clustered,
    community_of,
    competing,
    entry,
    given,
    hepatitis,
    hepatitis_community,
    hundred_strata,
    pairs,
    sample_alone,
    smooth_models,
    treated_later,
    two_causes,
    visits,
    wide,
    window,
    with_history,
)

import sksurvbias as sb
from sksurvbias.datasets import make_bivariate

COX = sb.TruncatedCoxPH()
THREADED = sb.TruncatedCoxPH(n_jobs=2)
OUR_COX = "our Cox", Fit(COX, 10**5)


def large() -> Rows:
    yield race("Cox, 10⁵ rows", SeparateFit(COX, 10**5), "scikit-survival", partial(peers.sksurv_cox, *clinic(10**5)))
    million = Fit(THREADED, 10**6)
    yield race("Cox, 10⁶ rows, 2 threads", SeparateFit(THREADED, 10**6), "1 thread", Fit(COX, 10**6))
    data = clinic(10**6)
    for name, peer in (("adelie", peers.adelie_cox), ("survival", peers.rust_coxph), ("R", peers.r_coxph)):
        yield race("the same", million, name, partial(peer, *data))
    yield race("the same, 10⁷ rows", SeparateFit(THREADED, 10**7), "10⁶ rows", million)
    strata = sb.TruncatedCoxPH(strata="stratum", n_jobs=2)
    yield race("the same, 10⁶ rows in 100 strata", Fit(strata, 10**6, hundred_strata), "no strata", million)
    adelie = partial(peers.adelie_cox, *entry(10**6))
    yield race("Cox, delayed entry, 10⁶ rows, 2 threads", Fit(THREADED, 10**6, entry), "adelie", adelie)


def models() -> Rows:
    weibull = sb.TruncatedParametricAFT()
    spline = sb.TruncatedParametricPH()
    for name, model, data in (
        ("Cox, no checks", sb.TruncatedCoxPH(check=False), clinic),
        ("Cox, `given` three columns", COX, given),
        ("Cox, a window", COX, window),
        ("Cox, 10,000 clusters", COX, clustered),
        ("Cox, matched pairs", sb.TruncatedCoxPH(strata="stratum"), pairs),
        ("Kaplan-Meier", sb.TruncatedKaplanMeier(), clinic),
        ("Polar weights", sb.TruncCensTransformer(), clinic),
        ("Least squares", sb.TruncatedAFT(), clinic),
        ("Pairwise odds", sb.PairwiseTransformationModel(error="logistic"), clinic),
        ("Weibull", weibull, clinic),
        ("Spline baseline", spline, clinic),
        ("Fine-Gray", sb.TruncatedFineGray(1), two_causes),
        *smooth_models(),
    ):
        yield race(name, Fit(model, 10**5, data), *OUR_COX)
    yield race("Boosted hazards", SeparateFit(sb.PiecewiseHazardEstimator(), 10**5), *OUR_COX)

    entered = entry(10**5)
    lifelines = partial(peers.lifelines_fit, "WeibullAFTFitter", *entered)
    yield race("Weibull, delayed entry", Fit(weibull, 10**5, entry), "lifelines", lifelines)
    lifelines = partial(peers.lifelines_spline, *entered)
    yield race("Spline baseline, delayed entry", Fit(spline, 10**5, entry), "lifelines", lifelines)
    flexsurv = partial(peers.flexsurv_spline, *entry(5000))
    yield race("the same, 5,000 rows", Fit(spline, 5000, entry), "flexsurv", flexsurv)


def stand_ins() -> Rows:
    completed = sb.CompletedEstimator(COX)
    for n, size in ((400, "400"), (10**4, "10⁴")):
        yield race(f"Completed, {size} rows", Fit(completed, n, hepatitis), "plain", Fit(COX, n, hepatitis))
    yield race("Completed, 10⁵ rows", SeparateFit(completed, 10**5, hepatitis), "plain", Fit(COX, 10**5, hepatitis))

    with_rate = sb.CommunityEstimator(COX, rate=RATE, horizon=4)
    of_sample = partial(sample_alone, community_of)
    yield race("Community, `rate`, 1,000 rows", Fit(with_rate, 1000, community_of), "plain", Fit(COX, 1000, of_sample))
    for name, model, data in (
        ("Community, `rate`", with_rate, community_of),
        ("Community, `ratio`", sb.CommunityEstimator(COX, ratio=0.04, horizon=4), community_of),
        ("Both, `rate`", sb.CommunityEstimator(completed, rate=0.01), hepatitis_community),
        ("Both, `ratio`", sb.CommunityEstimator(completed, ratio=0.1), hepatitis_community),
        ("Both, `rate`, 10 columns", sb.CommunityEstimator(completed, rate=RATE, horizon=4), censored_community),
    ):
        plain = Fit(COX, 10**5, partial(sample_alone, data))
        yield race(f"{name}, 10⁵ rows", SeparateFit(model, 10**5, data), "plain", plain)

    X, y, table = community_of(1000)
    people = table.iloc[np.random.default_rng(0).integers(len(table), size=10**7)].reset_index(drop=True)
    fit = timed(with_rate.fit, X, y, people)
    yield race("Community, 1,000 rows and a table of 10⁷ people", fit, "pandas' `sum`", timed(people.sum))


def clinic_data() -> Rows:
    _, y = clinic(10**5)
    rng = np.random.default_rng(0)
    starts = np.c_[np.zeros(10**5), rng.random((10**5, 9))] * y["time"][:, None]
    table = pd.DataFrame({"id": np.arange(10**6) // 10, "start": starts.ravel(), "x9": rng.normal(size=10**6)})
    ours = Fit(sb.TruncatedCoxPH(time_varying=sb.CovariateHistory(table)), 10**5, with_history)
    yield race("Cox, 10⁵ subjects with 10 history rows each", ours, "our Cox of 10⁶", Fit(COX, 10**6))
    for work, model, n, peer in (
        ("Turnbull's curve, delayed entry, 10⁴ rows", sb.TruncatedKaplanMeier(), 10**4, peers.lifelines_turnbull),
        ("Weibull between visits, 10⁵ rows", sb.TruncatedParametricAFT(), 10**5, peers.lifelines_interval_weibull),
    ):
        yield race(work, Fit(model, n, visits), "lifelines", partial(peer, *visits(n)))


def _contrast(fitted: Callable, n: int, **options: object) -> Timer:
    model, X, y = fitted(n)
    return timed(model.standardized_contrast, X, y, "x1", **options)


def _added_gigabytes(timer: Timer) -> float:
    """The peak of the memory that some work allocates."""
    tracemalloc.start()
    timer()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e9


def results() -> Rows:
    for name, fitted, options in (
        ("a history", treated_later, {"times": [10]}),
        ("two causes", competing, {"times": [20], "cause": 1}),
    ):
        ours, smaller = (_contrast(fitted, n, **options) for n in (10**5, 10**4))
        work = f"Standardised contrast with {name}, 10⁵ rows"
        yield race(work, ours, "10⁴ rows", smaller, peak=_added_gigabytes(ours))

    X, y = clinic(10**5)
    times = np.quantile(y["time"][y["event"]], np.linspace(0.01, 0.99, 200))
    curve = sb.TruncatedKaplanMeier().fit(X, y)
    cox = clone(COX).fit(X, y)
    for name, band in (("curve", curve.conf_int), ("baseline hazard", cox.baseline_cumulative_hazard)):
        yield race(f"Band of a {name} at 200 times, 10⁵ rows", timed(band, times), *OUR_COX)

    many_rows, _ = clinic(10**6)
    ours = timed(cox.predict_survival_function, many_rows, times=np.linspace(1, 40, 20))
    exponents = -np.random.default_rng(0).random((10**6, 20))
    yield race("Survival of 10⁶ rows at 20 times", ours, "`np.exp`", timed(np.exp, exponents))

    _, twins, _ = make_bivariate(10**4, random_state=0)
    t1, t2 = np.linspace(0.2, 4, 50), np.linspace(0.5, 2.5, 50)
    joint = sb.BivariateKaplanMeier(zeta="linear").fit(None, twins)
    assert np.isclose(joint.survival_function(2, 1.5), peers.numpy_bivariate(twins, 2, 1.5))
    by_point = timed(lambda: [peers.numpy_bivariate(twins, a, b) for a in t1 for b in t2])
    ours = timed(joint.survival_function, t1[:, None], t2)
    yield race("Bivariate, 50 × 50 points, 10⁴ pairs", ours, "NumPy by point", by_point)


def lasso() -> Rows:
    model = sb.TruncatedCoxnet()
    for n, p in ((5000, 1000), (20_000, 200), (500, 20_000)):
        ours = Fit(model, n, partial(wide, n_features=p))
        X, y = wide(n, p)
        yield race(f"Lasso path, {n:,} × {p:,}", ours, "scikit-survival", partial(peers.sksurv_coxnet, X, y))
        if n > p:
            yield race("the same", ours, "adelie", partial(peers.adelie_path, X, y, clone(model).fit(X, y).alphas_))


def parallel() -> Rows:
    for n, n_resamples, workers in ((100_000, 40, "threads"), (5000, 500, "processes")):
        model = partial(sb.TruncatedCoxPH, variance="perturbation", n_resamples=n_resamples)
        work = f"{n_resamples} perturbations of {n:,} rows, 2 {workers}"
        yield race(work, Fit(model(n_jobs=2), n), "1 worker", Fit(model(), n))


def _new_process(code: str) -> None:
    """Run a whole process with nothing compiled."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-W", "ignore", "-c", code]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)


def first_process() -> Rows:
    ours = "import sksurvbias as sb; sb.TruncatedCoxPH().fit(*sb.datasets.{}[:2]).summary()"
    theirs = (
        "import sksurv.datasets as d; from sksurv.linear_model import CoxPHSurvivalAnalysis as Cox; "
        "X, y = d.load_whas500(); Cox().fit(X.astype(float), y)"
    )
    for work, data in (
        ("A first process: Cox, 1,000 rows", "make_clinic(1000, random_state=0)"),
        ("the same, if a check fails", "load_rotterdam()"),
    ):
        yield race(work, timed(_new_process, ours.format(data)), "scikit-survival", timed(_new_process, theirs))


def nowcast() -> Rows:
    def timer(model: object, data: pd.DataFrame, **options: str) -> Timer:
        return timed(lambda: model.fit(data, origin="origin", report="report", **options).predict())

    weekly = nowcasts.dengue()
    daily = nowcasts.germany()
    of_days = timer(daily.model, daily.data, count="count")
    of_weeks = timer(weekly.model, weekly.data, count="count")
    yield race("Nowcast, days, `max_delay=40`", of_days, "weeks, `max_delay=10`", of_weeks)
    groups = pd.concat(daily.data.assign(group=k) for k in range(16))
    yield race("the same, 16 groups", timer(daily.model, groups, count="count", by="group"), "no groups", of_days)

    shares = daily.data["count"] / daily.data["count"].sum()
    rows = np.random.default_rng(0).choice(len(shares), 10**7, p=shares)
    cases = daily.data[["origin", "report"]].iloc[rows].reset_index(drop=True)
    work = "the same, a line list of 10⁷ rows"
    yield race(work, timer(daily.model, cases), "pandas' count", timed(cases.value_counts))


def main() -> None:
    parts = large, models, stand_ins, clinic_data, results, lasso, parallel, first_process, nowcast
    sections = {section.__name__: section for section in parts}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    names = parser.parse_args().sections or sections
    if unknown := set(names) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    warnings.simplefilter("ignore", sb.exceptions.SamplingBiasWarning)
    SeparateFit(COX, 1000).close()  # starts the fork server while this process is small
    header = "Work", "Ours", "Peak memory", "Peer", "Ours over the peer"
    for name in names:
        print_rows(iter([(), header, ("---",) * len(header)]))
        print_rows(sections[name]())


if __name__ == "__main__":
    main()
