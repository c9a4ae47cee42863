"""How often the checks warn of sound designs, and the curve in a window."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from runs import QUARTILES, repeat, table, text

import sksurvbias as sb
from sksurvbias.datasets import make_aft, make_clinic, make_mean_rate, make_pairwise
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning, ShortFollowUpWarning


def entry_by_covariates(n: int, random_state: int) -> tuple:
    """The clinic's population, whose entry comes later for those with x1 = 1 and with a larger x0."""
    X, y, _ = make_clinic(3 * n, sampling="none", random_state=random_state)
    entry = np.random.default_rng([random_state, 1]).exponential(4 * np.exp(0.3 * X["x0"] + 0.7 * X["x1"]))
    seen = np.flatnonzero(entry < y["time"])[:n]
    return X.iloc[seen], sb.TruncSurv.extend(y[seen], entry=entry[seen])


def _warned(model: type, simulate: Callable, n: int, seed: int) -> bool:
    with warnings.catch_warnings(record=True, action="always") as caught:
        model(**({"variance": None} if model is sb.TruncatedCoxPH else {})).fit(*simulate(n, random_state=seed)[:2])
    return any(warning.category in (AssumptionWarning, LimitedRangeWarning, ShortFollowUpWarning) for warning in caught)


def false_alarms(runs: int) -> None:
    # The curve assumes the most, so it runs every check that another model would.
    curve, sizes = sb.TruncatedKaplanMeier, {300: runs, 3000: runs, 100_000: max(runs // 5, 1)}
    designs = {
        "Clinic, mild": (curve, make_clinic),
        "Clinic, severe": (curve, partial(make_clinic, severity="severe")),
        "Clinic, lone opening": (curve, partial(make_clinic, sampling="left")),
        "Clinic, delayed entry": (curve, partial(make_clinic, sampling="entry")),
        "Clinic, window": (curve, partial(make_clinic, sampling="window")),
        "AFT, mild": (curve, make_aft),
        "AFT, severe": (curve, partial(make_aft, severity="severe")),
        "Mean rate, scenario 1": (curve, make_mean_rate),
        "Mean rate, scenario 2": (curve, partial(make_mean_rate, scenario=2)),
        "Cox, entry depends on X": (sb.TruncatedCoxPH, entry_by_covariates),
        "Pairwise, severe": (curve, partial(make_pairwise, severity="severe")),
    }
    rows = [
        (name, *(text(100 * repeat(partial(_warned, *design, n), sizes[n]).mean(), 1) for n in sizes))
        for name, design in designs.items()
    ]
    table(
        f"Fits with a warning from the checks, %; {runs} runs, and a fifth of that at 100,000",
        "Design | n = 300 | n = 3,000 | n = 100,000",
        rows,
    )


def true_quartiles() -> np.ndarray:
    """The times by which a quarter, a half and three quarters of the clinic's population have failed."""
    X, _, truth = make_clinic(200_000, sampling="none", random_state=0)
    grid = np.linspace(5, 30, 101)
    return np.interp([-0.75, -0.5, -0.25], -truth.survival(X, grid).mean(axis=0), grid)


def _curves(times: np.ndarray, seed: int) -> list:
    y = make_clinic(600, sampling="window", random_state=seed)[1]
    fits = [sb.TruncatedKaplanMeier(check=False).fit(None, y[list(y.dtype.names[:k])]) for k in (2, 4, 5)]
    return [np.vstack([fit.survival_function(times), fit.conf_int(times)]) for fit in fits]


def window_curve(runs: int) -> None:
    found, truth = repeat(partial(_curves, true_quartiles()), 2 * runs), np.array([0.75, 0.5, 0.25])
    rows = [
        (name, text(S.mean(0) - truth), text(S.std(0)), text(100 * ((lower <= truth) & (truth <= upper)).mean(0), 1))
        for name, (S, lower, upper) in zip(
            ["Uncorrected", "Cutoff only", "Window"], found.transpose(1, 2, 0, 3), strict=True
        )
    ]
    table(
        f"Window, n = 600: S at the true quartiles; {2 * runs:,} runs",
        "Fit | Bias | Spread | Coverage, %",
        rows,
        QUARTILES,
    )


SECTIONS = false_alarms, window_curve
