"""What a whole study reports: tests between groups, intervals of every kind, clusters and competing risks."""

from functools import partial

import numpy as np
import pandas as pd
from runs import TERMS, Z, repeat, table, text
from scipy.special import log_ndtr

import sksurvbias as sb
from sksurvbias.datasets import make_clinic, make_competing
from sksurvbias.diagnostics import logrank_test

DESIGNS = {"Severe clinic, n = 300": (300, {"severity": "severe"}), "Window, n = 600": (600, {"sampling": "window"})}
ROW = pd.DataFrame([[0.5, 1.0, 0.0]], columns=["x0", "x1", "x2"])


def _truths() -> np.ndarray:
    X, _, truth = make_clinic(100_000, sampling="none", random_state=0)
    grid = np.linspace(0, 20, 201)
    S = truth.survival(X, grid).mean(axis=0)
    standardised = truth.survival(X.assign(x1=1), [14]).mean()
    return np.array([np.trapezoid(S, grid), np.interp(-0.5, -S, grid), truth.survival(ROW, [14])[0, 0], standardised])


def _clustered(n: int, options: dict, seed: int) -> tuple:
    """50 clusters, whose exponentials share a normal copula with a correlation of 0.3, and who share x1 too."""
    rng, window, size = np.random.default_rng(seed), "sampling" in options, 8 * n
    cluster = rng.integers(50, size=size)
    X = np.c_[rng.normal(size=size), cluster % 2, rng.integers(2, size=size)]
    E = -log_ndtr(np.sqrt(0.3) * rng.normal(size=50)[cluster] + np.sqrt(0.7) * rng.normal(size=size))
    T, L = 20 * (E * np.exp(-X @ [0.5, 0.8, -0.5])) ** 0.4, rng.gamma(2, 12 if window else 6, size)
    R, C, U = (
        T * rng.uniform(0.3 if window else 0.6, 1, size),
        L + rng.exponential(4, size),
        L - (15 if window else np.inf),
    )
    seen = np.flatnonzero((U <= R) & (R <= L))[:n]
    fields = {"referral": R, "cutoff": L, "left_cutoff": U, "cluster": cluster}
    return X[seen], sb.TruncSurv.from_arrays(
        (T <= C)[seen], np.minimum(T, C)[seen], **{k: x[seen] for k, x in fields.items()}
    )


def _study(n: int, options: dict, truths: np.ndarray, seed: int) -> np.ndarray:
    X, y, truth = make_clinic(n, random_state=seed, **options)
    curve, cox = sb.TruncatedKaplanMeier(check=False).fit(None, y), sb.TruncatedCoxPH(check=False).fit(X, y)
    limits = [
        curve.restricted_mean(20)[2:],
        curve.quantile_interval(0.5),
        np.ravel(cox.predict_survival_interval(ROW, [14])),
        cox.standardized_survival(X, y, "x1", [14], values=[1])[["lower", "upper"]].iloc[0],
    ]
    lower, upper = np.transpose(limits)
    rejected = logrank_test(y, np.random.default_rng([seed, 1]).integers(2, size=n), check=False).pvalue < 0.05
    X, y = _clustered(n, options, seed)
    fits = [sb.TruncatedCoxPH(check=False).fit(X, z).summary() for z in (y, y[list(y.dtype.names[:-1])])]
    return np.r_[
        rejected,
        (lower <= truths) & (truths <= upper),
        *(abs(fit["coef"] - truth.coef) <= Z * fit["se"] for fit in fits),
    ]


def intervals(runs: int) -> None:
    rates = [100 * repeat(partial(_study, *design, _truths()), 2 * runs).mean(axis=0) for design in DESIGNS.values()]
    lines = {
        "Log-rank test rejects a true null": 0,
        "Restricted mean to 20 is covered": 1,
        "Median is covered": 2,
        "A subject's S(14) is covered": 3,
        "Standardised S(14) is covered": 4,
        "Coefficients are covered, with 50 clusters": slice(5, 8),
        "The same, ignoring the clusters": slice(8, 11),
    }
    rows = [(name, *(text(rate[which], 1) for rate in rates)) for name, which in lines.items()]
    table(f"Share of {2 * runs:,} runs, %", " | ".join(["Result", *DESIGNS]), rows, TERMS)


def _competing(model: str, sampling: str, incidence: np.ndarray, seed: int) -> list:
    X, y, truth = make_competing(600, model=model, sampling=sampling, random_state=seed)
    found = []
    for z in (y[["event", "time", "cause"]], y):
        regression = sb.TruncatedFineGray(1) if model == "fine_gray" else sb.TruncatedCoxPH(cause=1)
        fit, curve = (
            regression.set_params(check=False).fit(X, z).summary(),
            sb.TruncatedAalenJohansen(check=False).fit(None, z),
        )
        (lower, upper), error = curve.conf_int([10, 16], 1), fit["coef"] - truth.coef
        covered = np.r_[abs(error) <= Z * fit["se"], (lower <= incidence) & (incidence <= upper)]
        found.append([np.r_[error, curve.cumulative_incidence([10, 16], 1) - incidence], 100 * covered])
    return found


def competing(runs: int) -> None:
    rows = []
    for model, name in (("cause_specific", "Cause-specific Cox"), ("fine_gray", "Fine-Gray")):
        X, _, truth = make_competing(200_000, model=model, sampling="none", random_state=0)
        for sampling, design in (("right", "Cutoff"), ("window", "Window")):
            found = repeat(partial(_competing, model, sampling, truth.incidence(X, [10, 16], 1).mean(axis=0)), runs)
            for fit, (bias, covered) in zip(("uncorrected", "corrected"), found.mean(axis=0), strict=True):
                rows.append((f"{name}: {design.lower()}, {fit}", text(bias), text(covered, 1)))
    each = "Estimate", [*TERMS[1], "Incidence at 10", "Incidence at 16"]
    table(f"Cause 1, n = 600; {runs} runs", "Model | Bias | Coverage, %", rows, each)


SECTIONS = intervals, competing
