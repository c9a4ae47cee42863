"""A smooth coefficient under referral: the bias and the coverage of its curve, and the test that it is constant."""

from collections.abc import Callable
from functools import partial

import numpy as np
from runs import Z, repeat, table, text

import sksurvbias as sb

N = 1000
TIMES = np.array([6.0, 12.0, 18.0, 24.0])
SPLINE = sb.TimeInteraction(1, "spline")
MODELS = {"Uncorrected": sb.TruncatedCoxPH, "Cox": sb.TruncatedCoxPH, "Mean rate": sb.MeanRateCoxPH}


def fading(t: np.ndarray) -> np.ndarray:
    """An effect that falls from 1.2 to 0, mostly between the times 8 and 20. It is no spline."""
    return 1.2 / (1 + np.exp((t - 14) / 3))


def constant(t: np.ndarray) -> np.ndarray:
    return np.full(len(t), 0.6)


def _cohort(coefficient: Callable[[np.ndarray], np.ndarray], seed: int, n: int = N) -> tuple[np.ndarray, np.ndarray]:
    """n referred patients. The first column has the coefficient 0.5, and the second, an indicator, `coefficient(t)`."""
    rng = np.random.default_rng(seed)
    size = 4 * n
    X = np.c_[rng.normal(size=size), rng.integers(2, size=size)]
    grid = np.linspace(0, 150, 15_001)
    baseline = (grid / 20) ** 2.5
    midpoints = (grid[1:] + grid[:-1]) / 2
    if_exposed = np.r_[0, np.cumsum(np.diff(baseline) * np.exp(coefficient(midpoints)))]
    hazard_at_event = rng.exponential(size=size) * np.exp(-0.5 * X[:, 0])
    event_time = np.where(
        X[:, 1], np.interp(hazard_at_event, if_exposed, grid), np.interp(hazard_at_event, baseline, grid)
    )
    referral = event_time * rng.beta(3, 1.5, size)
    cutoff = rng.gamma(2, 14, size)
    censoring_time = cutoff + rng.exponential(10, size)
    seen = np.flatnonzero(referral <= cutoff)[:n]
    event = event_time <= censoring_time
    time = np.minimum(event_time, censoring_time)
    return X[seen], sb.TruncSurv.from_arrays(event[seen], time[seen], referral=referral[seen], cutoff=cutoff[seen])


def _fits(coefficient: Callable[[np.ndarray], np.ndarray], seed: int) -> list:
    """For each model: the curve's errors, its standard errors, and the p-value of constancy, each at every time."""
    X, y = _cohort(coefficient, seed)
    results = []
    for name, model in MODELS.items():
        outcomes = y[["event", "time"]] if name == "Uncorrected" else y
        fit = model(time_varying=SPLINE, check=False).fit(X, outcomes)
        curve = fit.coefficient_curve(1, TIMES)
        pvalue = fit.anova().loc["x1:spline(t)", "p"]
        results.append(np.broadcast_arrays(curve["estimate"] - coefficient(TIMES), curve["se"], pvalue))
    return results


def smooth_coefficient(runs: int) -> None:
    for coefficient in (fading, constant):
        rows = []
        for name, results in zip(MODELS, repeat(partial(_fits, coefficient), runs).swapaxes(0, 1), strict=True):
            error, se, pvalue = results.swapaxes(0, 1)
            covered = 100 * (np.abs(error) <= Z * se).mean(axis=0)
            rejected = 100 * (pvalue[:, 0] < 0.05).mean()
            figures = text(error.mean(0)), text(error.std(0, ddof=1)), text(se.mean(0)), text(covered, 1)
            rows.append((name, *figures, text(rejected, 1)))
        header = "Fit | Bias | Spread | Mean SE | Coverage, % | Constancy rejected, %"
        title = f"A {coefficient.__name__} effect, n = {N:,}; {runs} runs"
        table(title, header, rows, ("Time", [f"{t:g}" for t in TIMES]))


def smooth_knots(runs: int) -> None:
    """One sample so large that its errors show how near a spline can come to the fading effect."""
    X, y = _cohort(fading, seed=0, n=200_000)
    rows = []
    for n_knots in (4, 6, 8):
        fit = sb.TruncatedCoxPH(time_varying=sb.TimeInteraction(1, "spline", n_knots), check=False).fit(X, y)
        curve = fit.coefficient_curve(1, TIMES)
        rows.append((str(n_knots), *map(text, curve["estimate"] - fading(TIMES)), text(curve["se"].max())))
    header = " | ".join(["Knots", *(f"Time {t:g}" for t in TIMES), "Largest SE"])
    table("Errors of the Cox curve of a fading effect, n = 200,000; one run", header, rows)


def _small_tests(early: float, late: float, seed: int) -> list[float]:
    """Three p-values of constancy in 137 plain rows.

    A normal column has the coefficient `early` up to time 0.5, and `late` after it.
    """
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(137, 3))
    first_rate, later_rate = np.exp(0.4 * X[:, 0] + np.outer([early, late], X[:, 1]))
    hazard = rng.exponential(size=137)
    time = np.where(hazard < 0.5 * first_rate, hazard / first_rate, 0.5 + (hazard - 0.5 * first_rate) / later_rate)
    censoring_time = rng.exponential(15, 137)
    y = sb.TruncSurv.from_arrays(time <= censoring_time, np.minimum(time, censoring_time))
    smooth = sb.TruncatedCoxPH(time_varying=SPLINE, check=False).fit(X, y)
    sandwich = sb.TruncatedCoxPH(time_varying=SPLINE, check=False, variance="sandwich").fit(X, y)
    wald = smooth.wald_test("x1:spline(t)")
    by_likelihood = sb.diagnostics.likelihood_ratio_test(sb.TruncatedCoxPH(check=False).fit(X, y), smooth)
    return [wald.pvalue, sandwich.wald_test("x1:spline(t)").pvalue, by_likelihood.pvalue]


def smooth_small(runs: int) -> None:
    rows = []
    for name, coefficients in {"Constant": (-0.65, -0.65), "Ending": (-1.0, 0.0)}.items():
        results = repeat(partial(_small_tests, *coefficients), runs)
        shares = (results < 0.05).mean(axis=0)
        rows.append((name, *(text(100 * share, 1) for share in shares)))
    header = "Effect | Wald, adjusted | Wald, sandwich | Likelihood ratio"
    table(f"Constancy rejected at the 5% level, %, n = 137; {runs} runs", header, rows)


SECTIONS = smooth_coefficient, smooth_knots, smooth_small
