"""`BiasedSamplingTransformationModel` under censoring that depends on the covariates, and in prevalent cohorts."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from runs import Z, repeat, table, text
from scipy.optimize import brentq
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias._solvers.laws import ErrorLaw
from sksurvbias.datasets import load_channing, make_length_biased
from sksurvbias.diagnostics import stationarity_test

Known = sb.BiasedSamplingTransformationModel
Fits = dict[str, tuple[Any, Callable[..., np.ndarray]]]  # by name: the model, and what makes its y from (X, y)
HEADER = "Fit | Bias | Spread | Mean SE | Coverage, % | Warned"
TERMS = "Term", ["x0", "x1"]
# The bias, spread, mean SE and coverage of the paper's fit with 40% and 20% censored, by n and by r.
PRINTED_AT_40 = {
    (100, 0): ("0.023, -0.028", "0.424, 0.282", "0.376, 0.243", "91.4, 91.4"),
    (100, 1): ("0.045, 0.031", "1.124, 0.653", "1.140, 0.634", "94.0, 93.8"),
    (100, 2): ("-0.034, 0.021", "1.742, 0.983", "1.850, 0.979", "95.6, 94.8"),
    (200, 0): ("-0.010, -0.008", "0.294, 0.186", "0.271, 0.174", "93.2, 94.8"),
    (200, 1): ("-0.076, -0.024", "0.857, 0.474", "0.827, 0.459", "92.4, 93.4"),
    (200, 2): ("-0.003, 0.008", "1.280, 0.736", "1.276, 0.695", "95.0, 92.4"),
}
PRINTED_AT_20 = {
    (100, 0): ("0.025, -0.021", "0.348, 0.231", "0.317, 0.214", "94.6, 93.8"),
    (100, 1): ("0.038, 0.027", "0.941, 0.581", "0.987, 0.560", "95.8, 93.4"),
    (100, 2): ("0.027, -0.025", "1.492, 0.865", "1.623, 0.868", "96.4, 95.0"),
    (200, 0): ("0.021, 0.004", "0.230, 0.150", "0.225, 0.151", "93.6, 94.2"),
    (200, 1): ("0.027, -0.031", "0.673, 0.394", "0.694, 0.389", "95.0, 93.2"),
    (200, 2): ("0.004, 0.019", "1.029, 0.634", "1.093, 0.604", "96.0, 93.2"),
}


def _censored(time: np.ndarray, end: np.ndarray, **fields: Any) -> np.ndarray:
    return sb.TruncSurv.from_arrays(time <= end, np.minimum(time, end), **fields)


def _fit_all(simulate: Callable[[int], tuple], fits: Fits, seed: int) -> list[np.ndarray]:
    """For each fit: its errors, its standard errors, and whether it warned."""
    X, y, truth = simulate(seed)
    results = []
    for model, outcome in fits.values():
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = clone(model).fit(X, outcome(X, y)).summary()
        results.append(np.array(np.broadcast_arrays(found["coef"] - truth, found["se"], bool(caught))))
    return results


def _rows(simulate: Callable[[int], tuple], fits: Fits, runs: int) -> list[tuple[str, ...]]:
    """A row of the usual columns for each fit. A run without a root counts only as warned."""
    rows = []
    for name, results in zip(fits, repeat(partial(_fit_all, simulate, fits), runs).swapaxes(0, 1), strict=True):
        has_root = np.isfinite(results[:, 1]).all(axis=1)
        error, se, _ = results[has_root].swapaxes(0, 1)
        covered = 100 * (np.abs(error) <= Z * se).mean(axis=0)
        figures = text(error.mean(0)), text(error.std(0, ddof=1)), text(se.mean(0)), text(covered, 1)
        rows.append((name, *figures, f"{results[:, 2, 0].mean():.0%}"))
    return rows


def _as_it_is(X: Any, y: np.ndarray) -> np.ndarray:
    return y


def _plain(X: Any, y: np.ndarray) -> np.ndarray:
    return y[["event", "time"]]


def _within(X: Any, y: np.ndarray) -> np.ndarray:
    return sb.TruncSurv.extend(y, within=X["x1"])


def _given(X: Any, y: np.ndarray) -> np.ndarray:
    return sb.TruncSurv.extend(y, given=X)


@cache
def _mean_of_exponential(r: int, share: float) -> float:
    """The mean of E at which C = E - x0 - x1 censors this share."""
    X, y, _ = make_length_biased(50_000, r=r, censoring=0, random_state=0)
    needed = y["time"] + X.sum(axis=1).to_numpy()
    return brentq(lambda mean: np.mean(-np.expm1(-needed / mean)) - share, 0.01, 1000)


def _as_in_tables_5_and_6(n: int, r: int, share: float, seed: int) -> tuple:
    X, y, truth = make_length_biased(n, r=r, censoring=0, random_state=seed)
    exponential = np.random.default_rng([seed, 1]).exponential(_mean_of_exponential(r, share), n)
    end = np.maximum(exponential - X.sum(axis=1).to_numpy(), 0)
    return X, _censored(y["time"], end), truth.coef


def tables_5_and_6(runs: int) -> None:
    """The paper's own fit, with one censoring curve, beside its printed rows."""
    for n, number in ((100, 5), (200, 6)):
        rows = []
        for r in (0, 1, 2):
            for share, printed in ((0.2, PRINTED_AT_20), (0.4, PRINTED_AT_40)):
                fits: Fits = {"": (Known(error=r, variance="sandwich", check=False), _as_it_is)}
                ((_, *ours, _),) = _rows(partial(_as_in_tables_5_and_6, n, r, share), fits, runs)
                cells = []
                for found, theirs in zip(ours, printed[n, r], strict=True):
                    pairs = zip(found.split(", "), theirs.split(", "), strict=True)
                    cells.append([f"{a} ({b})" for a, b in pairs])
                for k, term in enumerate(TERMS[1]):
                    rows.append(("" if k else f"r = {r}, {share:.0%}", term, *(cell[k] for cell in cells)))
        title = f"Table {number}, n = {n}; {runs} runs. The printed figures are in brackets"
        table(title, "Error, censored | Term | Bias | Spread | Mean SE | Coverage, %", rows)


def _strongly_dependent(log_rate: Callable[[Any], Any], n: int, seed: int) -> tuple:
    X, y, truth = make_length_biased(n, censoring=0, random_state=seed)
    end = np.random.default_rng([seed, 1]).exponential(size=n) / np.exp(log_rate(X).to_numpy())
    return X, _censored(y["time"], end), truth.coef


def _by_x1(X: Any) -> Any:
    return -0.5 - 2.5 * X["x1"]


def _by_both(X: Any) -> Any:
    return -1.5 + 2 * X["x0"] - 2.5 * X["x1"]


def dependent_censoring(runs: int) -> None:
    one_curve = {"One curve": (Known(), _as_it_is)}
    given = {"`given`": (Known(), _given)}
    within = {"`within`": (Known(), _within)}
    rows = _rows(partial(_as_in_tables_5_and_6, 200, 0, 0.4), one_curve | within | given, runs)
    table(f"Table 6's design with r = 0 and 40% censored, n = 200; {runs} runs", HEADER, rows, TERMS)
    for title, simulate, fits in (
        ("exp(−0.5 − 2.5 x1)", partial(_strongly_dependent, _by_x1, 500), one_curve | within | given),
        ("exp(−1.5 + 2 x0 − 2.5 x1)", partial(_strongly_dependent, _by_both, 500), one_curve | given),
    ):
        table(f"Censoring at the rate {title}, n = 500; {runs} runs", HEADER, _rows(simulate, fits, runs), TERMS)


COEF = np.array([0.5, 0.7])


def _prevalent_cohort(
    n: int, seed: int, *, error: Any = 0, growth: tuple[float, float] = (0, 0), since: float = 30, by_x1: bool = False
) -> tuple:
    """Those who are event-free at a survey, of origins over the time `since` before it.

    The model is 3 log T = -X @ COEF + error. The rate of origins has the exponential `growth` where x1 is 0, and
    where it is 1. Follow-up after entry is U(0, 2), or with `by_x1` a quarter of that where x1 is 1.
    """
    rng = np.random.default_rng(seed)
    size = 100 * n
    X = pd.DataFrame({"x0": rng.normal(size=size), "x1": rng.integers(2, size=size)})
    time = np.exp((ErrorLaw.of(error).inverse(rng.exponential(size=size)) - X.to_numpy() @ COEF) / 3)
    entry = rng.uniform(0, since, size)
    has_origin = rng.random(size) < np.exp(-np.where(X["x1"], growth[1], growth[0]) * entry)
    follow_up = rng.uniform(0, 2, size) / np.where(by_x1 & (X["x1"] == 1), 4, 1)
    seen = np.flatnonzero(has_origin & (entry < time))[:n]
    assert len(seen) == n
    return X.iloc[seen], _censored(time[seen], (entry + follow_up)[seen], entry=entry[seen]), COEF


def prevalent(runs: int) -> None:
    designs = {
        "Cox's model": {},
        "Proportional odds": {"error": "logistic"},
        "Normal errors": {"error": "normal"},
        "Cox's model, with follow-up that depends on x1": {"by_x1": True},
    }
    for title, options in designs.items():
        error = options.get("error", 0)
        fits: Fits = {
            "Without `entry`": (Known(error=error), _plain),
            "Delayed entry": (sb.TruncatedTransformationModel(error=error, check=False), _as_it_is),
            "With `entry`": (Known(error=error), _as_it_is),
        }
        rows = _rows(partial(_prevalent_cohort, 300, **options), fits, runs)
        table(f"{title}, n = 300; {runs} runs", HEADER, rows, TERMS)


def _onset_run(n: int, options: dict, seed: int) -> list[float]:
    """Whether the fit warns, whether `stationarity_test` rejects at 1%, and the errors of the hazard and of x1."""
    X, y, _ = _prevalent_cohort(n, seed, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = Known(variance=None).fit(X, y)
    warned = any("steady rate" in str(warning.message) for warning in caught)
    cumulative_hazard = np.exp(model.transformation([1.0])[0])
    return [warned, stationarity_test(y).pvalue < 0.01, cumulative_hazard - 1, model.coef_[1] - COEF[1]]


def onsets(runs: int) -> None:
    designs: dict[str, dict] = {
        "Steady": {},
        "Steady, with follow-up that depends on x1": {"by_x1": True},
        "Growing at the rate 0.1": {"growth": (0.1, 0.1)},
        "Growing at the rate 0.5": {"growth": (0.5, 0.5)},
        "Growing at the rate 1": {"growth": (1, 1)},
        "Growing at the rate 1 where x1 is 1": {"growth": (0, 1)},
        "Begun 0.8 before the survey": {"since": 0.8},
    }
    rows = []
    for name, options in designs.items():
        small, large = (repeat(partial(_onset_run, n, options), runs).mean(axis=0) for n in (300, 1500))
        shares = [f"{share:.1%}" for share in (small[0], large[0], small[1], large[1])]
        rows.append((name, f"{large[2]:+.0%}", text(large[3], 2), *shares))
    header = "Origins | Bias of the hazard | Bias of x1 | Warned, n = 300 | 1,500 | Test at 1%, n = 300 | 1,500"
    table(f"Cox's model; {runs} runs", header, rows)


def real_prevalent_cohorts(runs: int) -> None:
    data = pd.read_csv(Path(__file__).parents[1] / "tests/data/flchain.csv").query("futime > 0")
    on_age_scale = sb.TruncSurv.from_arrays(data["death"], data["age"] + data["futime"] / 365.25, entry=data["age"])
    cohorts = {"Channing House": load_channing(), "flchain": (pd.DataFrame({"male": data["sex"] == "M"}), on_age_scale)}
    rows = []
    for name, (X, y) in cohorts.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            steady = Known().fit(X, y)
            delayed = sb.TruncatedTransformationModel(check=False).fit(X, y)
        (message,) = [str(warning.message) for warning in caught if "steady rate" in str(warning.message)]
        rows.append((name, text(delayed.coef_), text(steady.coef_), message.split(". ")[1]))
    table("The log hazard ratio of men, by age", "Cohort | Delayed entry | With steady onsets | The warning", rows)


SECTIONS = tables_5_and_6, dependent_censoring, prevalent, onsets, real_prevalent_cohorts
