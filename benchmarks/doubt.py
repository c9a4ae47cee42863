"""How often the intervals of a completed fit cover, with and without the doubt in its prognosis."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from clinics import COLON, HEPATITIS, LEAD, ROTTERDAM, SHARE, SOONER, STAGED, Population
from runs import Z, repeat, table, text

import sksurvbias as sb

SHORT = [(SHARE, 5), (LEAD, 5), (HEPATITIS, 5), (STAGED, 5), (ROTTERDAM, 1), (COLON, 0.5)]
N_RISKS = 2  # the first results of each sample; Cox's coefficients follow


class Results(NamedTuple):
    """Each is (samples, results)."""

    estimate: np.ndarray
    se: np.ndarray
    assumed: np.ndarray
    warned: np.ndarray

    @property
    def sampling_se(self) -> np.ndarray:
        """The errors under doubt=0."""
        return self.se * np.sqrt(1 - self.assumed)


def _fit(population: Population, follow_up: str, span: float, n: int, seed: int) -> np.ndarray:
    """The fields of `Results` for one sample."""
    X, y = population.clinic(follow_up, span, n, seed)
    curve = sb.CompletedEstimator(sb.TruncatedKaplanMeier(check=False), horizon=population.horizon).fit(None, y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cox = sb.CompletedEstimator(sb.TruncatedCoxPH(), horizon=population.horizon).fit(X, y)
    doubts = " ".join(str(one.message) for one in caught if "follow_up_sensitivity" in str(one.message))
    of_curve = curve.summary(population.times)[["survival", "se", "assumed"]].to_numpy()
    of_cox = cox.summary()
    warned = [False] * N_RISKS + [repr(name) in doubts for name in of_cox.index]
    return np.vstack([np.vstack([of_curve, of_cox[["coef", "se", "assumed"]]]).T, warned])


def _results(population: Population, follow_up: str, span: float, n: int, runs: int) -> Results:
    return Results(*repeat(partial(_fit, population, follow_up, span, n), runs).swapaxes(0, 1))


def _covered(population: Population, estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
    """For each result, the percentage of intervals that cover. A curve's are symmetric in log(-log S)."""
    risks, coefficients = population.truth()
    survival = estimate[:, :N_RISKS]
    errors_of_risks = np.log(np.log(survival) / np.log1p(-risks)) * survival * np.log(survival)
    errors = np.hstack([errors_of_risks, estimate[:, N_RISKS:] - coefficients])
    return 100 * np.mean(np.abs(errors) <= Z * se, axis=0)


def _study(designs: list, n: int, runs: int, *, warnings_too: bool) -> None:
    rows = []
    for population, span in designs:
        found = _results(population, "short", span, n, runs)
        risks, coefficients = population.truth()
        bias = found.estimate.mean(axis=0) - np.r_[1 - risks, coefficients]
        bias[:N_RISKS] *= -1  # of the risk, and not of survival
        rows.append(
            [
                population.name,
                text(bias),
                text(_covered(population, found.estimate, found.sampling_se), 0),
                text(_covered(population, found.estimate, found.se), 0),
                text(np.median(2 * Z * found.se, axis=0), 2),
                text(np.median(found.se / found.sampling_se, axis=0), 2),
            ]
        )
        if warnings_too:
            rows[-1].append(text(100 * found.warned.mean(axis=0), 0))
    header = "Design | Bias | Coverage without doubt, % | Coverage, % | Width | Times as wide"
    if warnings_too:
        header += " | Named by a warning, %"
    results = "Result", ["earlier risk", "later risk", "x0", "x1", "x2"]
    table(f"Short follow-up, n = {n:,}; {runs} runs", header, rows, results)


def doubt(runs: int) -> None:
    _study([*SHORT, (SOONER, 5)], 390, max(3 * runs // 5, 2), warnings_too=True)


def doubt_large(runs: int) -> None:
    _study(SHORT, 5000, max(runs // 5, 2), warnings_too=False)


def doubt_long(runs: int) -> None:
    runs = max(3 * runs // 5, 2)
    rows = []
    for population in (HEPATITIS, ROTTERDAM):
        found = _results(population, "to the cutoff", 0, 390, runs)
        widening = np.mean(found.se / found.sampling_se, axis=0)
        rows.append([population.name, text(widening), text(100 * found.warned.mean(axis=0), 0)])
    results = "Result", ["earlier risk", "later risk", "x0", "x1", "x2"]
    table(
        f"Follow-up to the cutoff, n = 390; {runs} runs",
        "Design | Times as wide | Named by a warning, %",
        rows,
        results,
    )


SECTIONS = doubt, doubt_large, doubt_long
