"""The spline, the Gompertz and the generalised gamma under referral, against known truths."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from runs import Z, repeat, table, text
from scipy import stats
from sklearn.base import clone

import sksurvbias as sb

N_SEEN = 600
EFFECTS = np.array([0.5, 0.8, -0.5])  # log hazard ratios; the log time ratios are -0.4 times these
TIME = 12.0  # at which the hazard is judged, for zero covariates


class Truth(NamedTuple):
    """A model, and the distribution of times at zero covariates on which it is tried."""

    model: sb.TruncatedParametricPH | sb.TruncatedParametricAFT
    baseline: Any  # a frozen distribution of SciPy

    @property
    def is_proportional(self) -> bool:
        return isinstance(self.model, sb.TruncatedParametricPH)

    @property
    def coef(self) -> np.ndarray:
        return EFFECTS if self.is_proportional else -0.4 * EFFECTS

    def draw_times(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        survival = rng.random(len(X))
        if self.is_proportional:
            return self.baseline.isf(survival ** np.exp(-X @ self.coef))
        return self.baseline.isf(survival) * np.exp(X @ self.coef)


TRUTHS = {
    # This hazard rises and then levels off. No spline gives it exactly.
    "Spline, of a gamma baseline": Truth(sb.TruncatedParametricPH(), stats.gamma(4, scale=4.5)),
    "Gompertz": Truth(sb.TruncatedParametricPH("gompertz"), stats.gompertz(0.1, scale=8)),
    "Weibull": Truth(sb.TruncatedParametricPH("weibull"), stats.weibull_min(2.5, scale=20)),
    "Generalised gamma, Q = 0": Truth(sb.TruncatedParametricAFT("gengamma"), stats.lognorm(0.4, scale=16)),
}


def referred(truth: Truth, seed: int) -> tuple:
    """A sample with the referral, the cutoffs and the censoring of the mild clinic."""
    rng = np.random.default_rng(seed)
    size = 6 * N_SEEN  # enough for so many to be seen
    X = np.c_[rng.normal(size=size), rng.integers(2, size=(size, 2))]
    event_time = truth.draw_times(X, rng)
    referral = event_time * rng.uniform(0.3, 1, size)
    cutoff = rng.gamma(2, 8, size)
    end = cutoff + rng.exponential(10, size)
    seen = np.flatnonzero(referral <= cutoff)[:N_SEEN]
    event = event_time <= end
    time = np.minimum(event_time, end)
    return X[seen], sb.TruncSurv.from_arrays(event[seen], time[seen], referral=referral[seen], cutoff=cutoff[seen])


def _errors(truth: Truth, seed: int) -> list:
    """The errors of the coefficients and of a log hazard; their standard errors; and their errors if uncorrected."""
    X, y = referred(truth, seed)
    subject = np.zeros((1, 3))
    true_values = np.r_[truth.coef, truth.baseline.logpdf(TIME) - truth.baseline.logsf(TIME)]

    def errors_of(model: object) -> np.ndarray:
        return np.r_[model.coef_, np.log(model.predict_hazard(subject, TIME)[0])] - true_values

    corrected = clone(truth.model).set_params(check=False).fit(X, y)
    uncorrected = clone(truth.model).set_params(check=False, variance=None).fit(X, y[["event", "time"]])
    lower, upper = corrected.predict_hazard_interval(subject, TIME)
    se = np.r_[corrected.summary()["se"][1:4], np.log(upper / lower)[0] / (2 * Z)]
    return [errors_of(corrected), se, errors_of(uncorrected)]


def smooth_hazards(runs: int) -> None:
    rows = []
    for name, truth in TRUTHS.items():
        n_runs = runs if truth.is_proportional else runs // 2  # the generalised gamma is much slower
        error, se, uncorrected = repeat(partial(_errors, truth), n_runs).swapaxes(0, 1)
        coverage = 100 * (np.abs(error) <= Z * se).mean(axis=0)
        figures = uncorrected.mean(axis=0), error.mean(axis=0), error.std(axis=0), np.nanmean(se, axis=0)
        rows.append((f"{name}; {n_runs:,} runs", *map(text, figures), text(coverage, 1)))
    table(
        f"Referral as in the mild clinic, n = {N_SEEN}",
        "Model | Bias if uncorrected | Bias | Spread | Mean SE | Coverage, %",
        rows,
        ("Term", ["x0", "x1", "x2", f"log hazard at {TIME:g}"]),
    )


SECTIONS = (smooth_hazards,)
