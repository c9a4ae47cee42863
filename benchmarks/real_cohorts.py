"""Real patients under imposed recruitment dates, beside all those who relapse."""

import warnings

import numpy as np
from runs import table, text

import sksurvbias as sb
from sksurvbias.datasets import load_rotterdam


def _median(y: np.ndarray) -> float:
    return sb.TruncatedKaplanMeier(check=False).fit(None, y).quantile(0.5)


def _effects(X, y: np.ndarray) -> np.ndarray:
    """The Cox coefficients of all nine columns."""
    X = X.assign(**np.log1p(X[["nodes", "pgr", "er"]]))
    return sb.TruncatedCoxPH(check=False, variance=None).fit(X, y).coef_


def rotterdam(runs: int) -> None:
    warnings.simplefilter("ignore", sb.exceptions.SamplingBiasWarning)
    rows = []
    for year in range(1991, 1997):
        (X, y), (X_full, y_full) = load_rotterdam(year), load_rotterdam(year, truncated=False)
        outcomes = y[["event", "time"]], y, sb.TruncSurv.extend(y, given=X)
        spread = X_full.assign(**np.log1p(X_full[["nodes", "pgr", "er"]])).std()
        errors = [np.sqrt(np.mean(((_effects(X, z) - _effects(X_full, y_full)) * spread) ** 2)) for z in outcomes]
        medians = text([_median(z) for z in outcomes], 2)
        rows.append((str(year), f"{len(y):,}", f"{len(y_full):,}", text(_median(y_full), 2), medians, text(errors)))
    header = "Cutoff | Seen | Of | Median of all who relapse, years | Median | Error of the Cox coefficients"
    table("By closing date", header, rows, ("Fit", ["uncorrected", "corrected", "with `given`"]))
    rows = []
    for opening, closing in ((1987, 1993), (1985, 1992), (1988, 1995), (1990, 1995), (1989, 1993)):
        y, relapsed = load_rotterdam(closing, opening_year=opening)[1], load_rotterdam(closing, truncated=False)[1]
        outcomes = relapsed, *(y[list(y.dtype.names[:k])] for k in (2, 4, 5))
        rows.append((f"{opening} to {closing}", str(len(y)), *(text(_median(z), 2) for z in outcomes)))
    table(
        "Median survival through a window, years",
        "Recruitment | Rows | All who relapse | Uncorrected | Cutoff only | Window",
        rows,
    )


SECTIONS = (rotterdam,)
