"""Clinics with a few years of follow-up after referral: the warnings, and the fits with and without completion."""

import warnings
from functools import partial

import numpy as np
from clinics import DESIGNS, Population
from runs import Z, repeat, table, text

import sksurvbias as sb
from sksurvbias.datasets import make_hepatitis


def _fits(population: Population, design: tuple, n: int, seed: int) -> np.ndarray:
    """Whether the plain curve warned; then, plain and completed, the risks' errors and hits, and the coefficients'."""
    (X, y), (risks, coef) = population.clinic(*design, n, seed), population.truth()
    with warnings.catch_warnings(record=True, action="always") as caught:
        plain = sb.TruncatedKaplanMeier().fit(None, y)
    found, cox = (
        [any("CompletedEstimator" in str(warning.message) for warning in caught)],
        sb.TruncatedCoxPH(check=False),
    )
    completed = sb.CompletedEstimator(sb.TruncatedKaplanMeier(check=False), doubt=0).fit(None, y)
    for curve, model in ((plain, cox), (completed, sb.CompletedEstimator(cox, doubt=0))):
        S, lower, upper = curve.summary(population.times)[["survival", "lower", "upper"]].to_numpy().T
        estimate, se = model.fit(X, y).summary()[["coef", "se"]].to_numpy().T
        found += [*(1 - S - risks), *((lower <= 1 - risks) & (1 - risks <= upper))]
        found += [np.mean((estimate - coef) ** 2), np.mean(np.abs(estimate - coef) <= Z * se)]
    return np.r_[1 - y["event"].mean(), found]


def _study(designs: list, n: int, runs: int) -> None:
    overall, risks, coefficients = [], [], []
    for population, follow_up, span in designs:
        found = repeat(partial(_fits, population, (follow_up, span), n), runs)
        name, (censored, warned) = f"{population.name}, {follow_up} {span or ''}".strip(), found[:, :2].mean(axis=0)
        fits = np.split(found[:, 2:], 2, axis=1)
        overall.append(
            [name, f"{censored:.0%}", f"{warned:.1%}", *(text(np.sqrt(np.mean(fit[:, :2] ** 2))) for fit in fits)]
        )
        biases = [text(fit[:, :2].mean(axis=0)) for fit in fits]
        risks.append([name, *biases, *(text(100 * fit[:, 2:4].mean(axis=0), 0) for fit in fits)])
        errors = [text(np.sqrt(fit[:, 4].mean()), 2) for fit in fits]
        coefficients.append([name, *errors, *(text(100 * fit[:, 5].mean(), 0) for fit in fits)])
    error, bias, coverage = (f"Plain {what} | Completed {what}" for what in ("error", "bias", "coverage, %"))
    size = f"n = {n:,}; {runs} runs"
    table(f"The two risks together, {size}", f"Design | Censored | Warned | {error}", overall)
    table(f"Each risk, {size}", f"Design | {bias} | {coverage}", risks, ("Risk", ["earlier", "later"]))
    table(f"Cox's coefficients, {size}", f"Design | {error} | {coverage}", coefficients)


def completed(runs: int) -> None:
    _study(DESIGNS, 390, max(3 * runs // 5, 2))


def completed_large(runs: int) -> None:
    _study([design for design in DESIGNS if design[1] == "short"], 5000, max(runs // 20, 2))


def _prognoses(seed: int) -> list:
    X, y, truth = make_hepatitis(random_state=seed)
    patient, times = X[:1] * 0 + [22, 0, 0], [17, 20, 25]
    model, true = sb.PrognosisModel().fit(X, y), truth.prognosis(patient, times, 15)[0]
    (lower,), (upper,) = model.predict_survival_interval(patient, times, referral=15)
    S = model.predict_survival_function(patient, times, referral=15)[0]
    return [1 - true, true - S, (lower <= true) & (true <= upper)]


def prognosis(runs: int) -> None:
    true, error, covered = repeat(_prognoses, runs := max(3 * runs // 5, 2)).swapaxes(0, 1)
    row = (
        "Referred at 15",
        text(true[0]),
        text(error.mean(axis=0)),
        text(error.std(axis=0)),
        text(100 * covered.mean(axis=0), 0),
    )
    title = f"One patient's risk, n = 387; {runs} runs"
    table(title, "Patient | True risk | Bias | Spread | Coverage, %", [row], ("Year", ["17", "20", "25"]))


SECTIONS = completed, completed_large, prognosis
