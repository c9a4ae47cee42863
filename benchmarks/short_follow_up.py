"""The models that need no long follow-up: parametric ones, and learners of the hazard."""

from functools import partial

import numpy as np
from runs import TERMS, Z, repeat, table, text
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest

import sksurvbias as sb
from sksurvbias.datasets import make_clinic, make_outbreak, make_short_follow_up
from sksurvbias.metrics import HazardLogLossScorer

TIMES = np.array([6.0, 10, 14])
FOREST = RandomSurvivalForest(60, min_samples_leaf=25, random_state=0)
LEARNERS = {
    "Boosted hazards": sb.PiecewiseHazardEstimator(),
    "Cox": sb.TruncatedCoxPH(variance=None),
    "Wrapped forest": sb.InverseWeightedEstimator(FOREST),
    "Uncorrected forest": FOREST,
    "Uncorrected boosting": GradientBoostingSurvivalAnalysis(random_state=0),
}


def _time_ratios(seed: int) -> list:
    X, y, truth = make_short_follow_up(random_state=seed)
    fits = [model(check=False).fit(X, y).summary()[1:4] for model in (sb.TruncatedAFT, sb.TruncatedParametricAFT)]
    return [(fit["coef"] + 0.4 * truth.coef, fit["se"]) for fit in fits]


def _mean_delay(seed: int) -> list:
    y = make_outbreak(random_state=seed)[1]
    model = sb.TruncatedParametricAFT("lognormal", resolution=1)
    return [model.fit(None, z).predict_mean(None).iloc[0] for z in (y[["event", "time"]], y)]


def parametric(runs: int) -> None:
    rows = [
        (name, text(error.mean(0)), text(error.std(0)), text(se.mean(0)), text(100 * (abs(error) <= Z * se).mean(0), 1))
        for name, (error, se) in zip(
            ["Least squares", "Weibull"], repeat(_time_ratios, 2 * runs).transpose(1, 2, 0, 3), strict=True
        )
    ]
    table(f"Short follow-up, n = 600; {2 * runs:,} runs", "Fit | Bias | Spread | Mean SE | Coverage, %", rows, TERMS)
    rows = [
        (name, text(mean.mean() - 4), text(mean.std()), text(100 * np.mean((lower <= 4) & (upper >= 4)), 1))
        for name, (mean, lower, upper) in zip(
            ["Uncorrected", "Exact"], repeat(_mean_delay, 2 * runs).transpose(1, 2, 0), strict=True
        )
    ]
    table(
        f"A mean delay of 4 days in an outbreak, n = 300; {2 * runs:,} runs", "Fit | Bias | Spread | Coverage, %", rows
    )


def _error(model: object, truth: object) -> float:
    """The mean absolute error of S at TIMES, over the population."""
    X = make_clinic(1000, sampling="none", random_state=10**6)[0]
    curves = [[f(t) for t in np.minimum(TIMES, f.x[-1])] for f in model.predict_survival_function(X)]
    return np.abs(curves - truth.survival(X, TIMES)).mean()


def _errors(crossing: bool, seed: int) -> list:
    X, y, truth = make_short_follow_up(2000, crossing=crossing, random_state=seed)
    told = {name: y[["event", "time"]] if name.startswith("Uncorrected") else y for name in LEARNERS}
    return [_error(clone(model).fit(X, told[name]), truth) for name, model in LEARNERS.items()]


def _search(crossing: bool, seed: int) -> list:
    X, y, truth = make_short_follow_up(2000, crossing=crossing, random_state=seed)
    grid = {
        "estimator__max_leaf_nodes": [2, 5, 31],
        "estimator__max_iter": [15, 100],
        "estimator__early_stopping": [False],
    }
    model = sb.PiecewiseHazardEstimator(check=False)
    search = GridSearchCV(model, grid, scoring=HazardLogLossScorer(reference=y), cv=3, refit=False).fit(X, y)
    errors = [_error(clone(model).set_params(**params).fit(X, y), truth) for params in search.cv_results_["params"]]
    return [errors[search.best_index_], min(errors), max(errors)]


def learners(runs: int) -> None:
    runs = max(runs // 50, 2)
    found = [
        np.r_[repeat(partial(_errors, c), runs).mean(0), repeat(partial(_search, c), runs).mean(0)]
        for c in (False, True)
    ]
    names = [*LEARNERS, "Search of six: its choice", "Search of six: the best", "Search of six: the worst"]
    rows = [(name, text(short), text(crossing)) for name, short, crossing in zip(names, *found, strict=True)]
    table(
        f"Mean absolute error of S(6), S(10) and S(14), n = 2,000; {runs} runs",
        "Model | Proportional hazards | Crossing hazards",
        rows,
    )


def _errors_of_sampling(crossing: bool, n: int, seed: int) -> list:
    """The mean absolute error of boosted hazards, from a sample of the event-free rows and from all of them."""
    X, y, truth = make_short_follow_up(n, crossing=crossing, random_state=seed)
    has_time = y["time"] > 0
    population = make_clinic(2000, sampling="none", n_features=X.shape[1], random_state=10**6)[0]
    errors = []
    for subsample in (True, False):
        model = sb.PiecewiseHazardEstimator(subsample=subsample).fit(X[has_time], y[has_time])
        error = model.predict_survival_function(population, TIMES) - truth.survival(population, TIMES)
        errors.append(np.abs(error).mean())
    return errors


def sampled_rows(runs: int, n: int = 50_000) -> None:
    runs = max(runs // 150, 1)
    found = [repeat(partial(_errors_of_sampling, crossing, n), runs).mean(0) for crossing in (False, True)]
    rows = [
        (name, text(short, 4), text(crossing, 4))
        for name, short, crossing in zip(["A sample", "All"], *found, strict=True)
    ]
    table(
        f"The same error of boosted hazards, n = {n:,}; {runs} runs",
        "Event-free rows | Proportional hazards | Crossing hazards",
        rows,
    )


SECTIONS = parametric, learners, sampled_rows
