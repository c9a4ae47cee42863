"""Delays with a window at each end, events that are found at yearly visits, and a covariate with blanks."""

from functools import partial

import numpy as np
import pandas as pd
from clinics import HEPATITIS
from runs import repeat, table, text
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import sksurvbias as sb
from sksurvbias.datasets import make_clinic

LOG_MEDIAN, LOG_SPREAD = 1.5, 0.5


def _delays(seed: int) -> list:
    """An epidemic grows by a tenth a day until day 40. Exposure is known to 1 to 7 days, and onset to 1 to 3."""
    rng = np.random.default_rng(seed)
    width, step = rng.integers(1, 8, 1500), rng.integers(1, 4, 1500)
    cutoff = 6 * np.ceil(rng.exponential(10, 1500) / 6)  # from the start of the window, and on every grid of onsets
    onset = rng.uniform(0, width) + rng.lognormal(LOG_MEDIAN, LOG_SPREAD, 1500)
    width, step, cutoff, onset = (one[onset <= cutoff][:300] for one in (width, step, cutoff, onset))
    time, event = step * np.ceil(onset / step), np.ones(300)
    exact = sb.TruncSurv.from_arrays(
        event, time, referral=time, cutoff=cutoff, last_free=time - step, origin_width=width
    )
    origin = np.minimum(width, time - step / 2) / 2  # the middle of the part of its window that precedes the onset
    middle = time - step / 2 - origin
    midpoints = sb.TruncSurv.from_arrays(event, middle, referral=middle, cutoff=cutoff - origin)
    fits = [sb.TruncatedParametricAFT("lognormal", check=False).fit(None, y).summary() for y in (midpoints, exact)]
    true = LOG_MEDIAN, np.log(LOG_SPREAD)
    return [[fit["coef"] - true, (fit["lower"] <= true) & (true <= fit["upper"])] for fit in fits]


def _rows(fits: list[str], targets: list[str], found: np.ndarray) -> list[tuple]:
    """`found` holds, by run and fit, each target's error and whether its interval covered."""
    return [
        (target, fit, text(error.mean()), text(error.std()), text(100 * covered.mean(), 1))
        for target, of_target in zip(targets, found.transpose(3, 1, 2, 0), strict=True)
        for fit, (error, covered) in zip(fits, of_target, strict=True)
    ]


HEADER = "Estimate | Fit | Bias | Spread | Coverage, %"


def two_windows(runs: int) -> None:
    rows = _rows(["Midpoints", "Both windows"], ["Log median", "Log scale"], repeat(_delays, runs))
    table(f"Right-truncated lognormal delays, n = 300; {runs} runs", HEADER, rows)


def _visits(design: tuple, seed: int) -> list:
    """Visits are yearly from referral. Follow-up ends at the last one, and nothing that comes after it is known."""
    true, rng = HEPATITIS.truth()[0], np.random.default_rng(seed)
    _, R, T, _ = HEPATITIS.draw(rng, 3900)
    L = rng.uniform(0, HEPATITIS.reach, 3900)
    R, T, L = (one[R <= L][:390] for one in (R, T, L))
    last = np.ceil(design[1] * (rng.exponential(size=390) if design[0] == "drop-out" else rng.uniform(0.2, 1, 390)))
    build = partial(sb.TruncSurv.from_arrays, last >= T - R, referral=R, cutoff=L)
    found_at = R + np.minimum(np.ceil(T - R), last)
    outcomes = build(np.minimum(T, R + last)), build(found_at), build(found_at, last_free=R + np.floor(T - R))
    model, found = sb.CompletedEstimator(sb.TruncatedKaplanMeier(check=False), doubt=0), []
    for y in outcomes:
        S, lower, upper = model.fit(None, y).summary(HEPATITIS.times)[["survival", "lower", "upper"]].to_numpy().T
        found.append([1 - S - true, (lower <= 1 - true) & (1 - true <= upper)])
    return found


def yearly_visits(runs: int) -> None:
    fits, runs = ["Exact times", "The visit as the time", "`last_free`"], max(3 * runs // 5, 2)
    for design in (("drop-out", 3), ("short", 5)):
        rows = _rows(fits, ["20-year risk", "30-year risk"], repeat(partial(_visits, design), runs))
        table(f"Completion in the Hepatitis design, {design[0]} {design[1]}, n = 390; {runs} runs", HEADER, rows)


def _imputed(seed: int) -> list:
    """x0 is more often missing in those with x1 and with an early event."""
    X, y, truth = make_clinic(400, random_state=seed)
    early = y["event"] & (y["time"] < np.median(y["time"]))
    blank = np.random.default_rng([seed, 1]).random(400) < 0.035 + 0.45 * early + 0.1 * X["x1"]
    data, model = X.assign(x0=X["x0"].mask(blank)).join(sb.TruncSurv.imputation_columns(y)), sb.TruncatedCoxPH
    imputers = [
        IterativeImputer(sample_posterior=True, max_iter=1, skip_complete=True, random_state=20 * seed + k)
        for k in range(20)
    ]
    filled = [pd.DataFrame(one.fit_transform(data)[:, :3], columns=X.columns) for one in imputers]
    fits = [model(check=False).fit(X[rows], y[rows]).summary() for rows in (np.ones(400, dtype=bool), ~blank)]
    fits.append(sb.reporting.pool([model(check=False).fit(one, y) for one in filled]))
    true = truth.coef
    found = [[fit["coef"] - true, (fit["lower"] <= true) & (true <= fit["upper"])] for fit in fits]
    return [*found, np.full((2, 3), blank.mean())]


def imputation(runs: int) -> None:
    found = repeat(_imputed, runs)
    rows = _rows(["No blanks", "Complete cases", "`pool`"], ["x0", "x1", "x2"], found[:, :3])
    table(f"Cox's coefficients with {found[:, 3].mean():.0%} of x0 missing, n = 400; {runs} runs", HEADER, rows)


SECTIONS = two_windows, yearly_visits, imputation
