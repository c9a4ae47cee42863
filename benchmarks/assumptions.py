"""How often the checks warn of sound designs, and the curve in a window."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from runs import QUARTILES, repeat, table, text

import sksurvbias as sb
from sksurvbias.datasets import make_aft, make_clinic, make_dependent, make_mean_rate, make_pairwise
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning, SamplingBiasWarning, ShortFollowUpWarning


def entry_by_covariates(n: int, random_state: int) -> tuple:
    """The clinic's population, whose entry comes later for those with x1 = 1 and with a larger x0."""
    X, y, _ = make_clinic(3 * n, sampling="none", random_state=random_state)
    entry = np.random.default_rng([random_state, 1]).exponential(4 * np.exp(0.3 * X["x0"] + 0.7 * X["x1"]))
    seen = np.flatnonzero(entry < y["time"])[:n]
    return X.iloc[seen], sb.TruncSurv.extend(y[seen], entry=entry[seen])


def _warned(model: type, simulate: Callable, n: int, seed: int) -> bool:
    with warnings.catch_warnings(record=True, action="always") as caught:
        model(**({"variance": None} if model is sb.TruncatedCoxPH else {})).fit(*simulate(n, random_state=seed)[:2])
    of_checks = AssumptionWarning, LimitedRangeWarning, SamplingBiasWarning, ShortFollowUpWarning
    return any(warning.category in of_checks for warning in caught)


def false_alarms(runs: int) -> None:
    # The curve assumes the most, so it runs every check that another model would.
    curve, sizes = sb.TruncatedKaplanMeier, {300: runs, 3000: runs, 100_000: max(runs // 5, 1)}
    designs = {
        "Clinic, mild": (curve, make_clinic),
        "Clinic, severe": (curve, partial(make_clinic, severity="severe")),
        "Clinic, opening only": (curve, partial(make_clinic, sampling="left")),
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


def deaths_in_a_window(n: int, seed: int, *, later_by: int) -> tuple:
    """Counts of the deaths in 18 calendar years. Half of a small group was born later, but all have one hazard."""
    rng = np.random.default_rng(seed)
    group = rng.random(2 * n) < 0.06
    born = np.minimum(rng.integers(11, size=2 * n) + later_by * group * (rng.random(2 * n) < 0.5), 10)
    age = np.round(82 + 10 * np.log(rng.exponential(size=2 * n)))
    seen = pd.DataFrame({"group": 1.0 * group, "born": born, "age": age}).query("83 <= born + age <= 100")[:n]
    seen = seen.value_counts().reset_index()
    window = {"left_cutoff": 83 - seen["born"], "cutoff": 100 - seen["born"]}
    y = sb.TruncSurv.from_arrays(True, seen["age"], referral=seen["age"], count=seen["count"], **window)
    return seen[["group"]], y, 0.0


def censoring_by_site(n: int, seed: int, *, hazard_ratio: float, censoring_ratio: float) -> tuple:
    """Two sites that differ in their hazards of the event and of censoring, and the true survival at time 1."""
    rng = np.random.default_rng(seed)
    site = np.arange(n) % 2
    time = rng.exponential(1 / hazard_ratio**site)
    end = rng.exponential(4 / censoring_ratio**site)
    y = sb.TruncSurv.from_arrays(time <= end, np.minimum(time, end))
    return pd.DataFrame({"site": site}), y, (np.exp(-1) + np.exp(-hazard_ratio)) / 2


def dependent_cutoffs(n: int, seed: int, *, given: bool) -> tuple:
    """Cutoffs that depend on X, with or without the remedy, and the true last coefficient."""
    X, y, truth = make_dependent(n, random_state=seed)
    return X, sb.TruncSurv.extend(y, given=X) if given else y, truth.coef[-1]


def _judged(model: type, simulate: Callable, n: int, seed: int) -> list:
    """The answer's error over its standard error; whether the fit warns; and whether size alone would have."""
    X, y, truth = simulate(n, seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model().fit(X, y)
    is_curve = model is sb.TruncatedKaplanMeier
    answer = (fit.summary([1]) if is_curve else fit.summary()).iloc[-1]
    error = (answer["survival" if is_curve else "coef"] - truth) / answer["se"]
    has_warned = any(warning.category is AssumptionWarning for warning in caught)
    test = sb.diagnostics.check_design(X, y).table.iloc[0]
    large = 0.05 if "left_cutoff" in y.dtype.names else 0.15
    return [error, has_warned, test["pvalue"] < 0.001 and test["size"] > large]


def dependence_by_effect(runs: int) -> None:
    curve, cox = sb.TruncatedKaplanMeier, sb.TruncatedCoxPH
    designs = [
        ("Deaths in a window, sound", cox, partial(deaths_in_a_window, later_by=0), 40_000),
        ("A small group has later windows", cox, partial(deaths_in_a_window, later_by=6), 40_000),
        ("Censoring by site, same hazard", curve, partial(censoring_by_site, hazard_ratio=1, censoring_ratio=4), 500),
        ("Censoring by site, same hazard", curve, partial(censoring_by_site, hazard_ratio=1, censoring_ratio=4), 8000),
        ("Censoring and hazard by site", curve, partial(censoring_by_site, hazard_ratio=3, censoring_ratio=4), 500),
        ("Censoring and hazard by site", curve, partial(censoring_by_site, hazard_ratio=3, censoring_ratio=4), 8000),
        ("Cutoffs proportional", cox, partial(dependent_cutoffs, given=False), 500),
        ("Cutoffs proportional, with `given`", cox, partial(dependent_cutoffs, given=True), 500),
    ]
    rows = []
    for name, model, simulate, n in designs:
        bias, warned, by_size = repeat(partial(_judged, model, simulate, n), runs).mean(axis=0)
        rows.append((name, f"{n:,}", text(bias, 1), text(100 * by_size, 0), text(100 * warned, 0)))
    table(
        f"Warnings of dependence; {runs} runs",
        "Design | n | Bias, in standard errors | Large by its size, % | Warned, %",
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


SECTIONS = false_alarms, dependence_by_effect, window_curve
