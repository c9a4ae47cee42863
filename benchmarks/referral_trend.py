"""Referral that grows faster or slower over the years: its bias, and how often the checks find it."""

import warnings
from functools import partial

import numpy as np
from runs import Z, repeat, table, text

import sksurvbias as sb
from sksurvbias.diagnostics import check_design, quasi_independence_test

N_ROWS = 390
YEAR = 30
TRUE_RISK = 1 - np.exp(-((YEAR / 38) ** 3))
TRENDS = 0, 1.5, 3


def cohort(trend: float, seed: int) -> np.ndarray:
    """Outcomes with short follow-up. A positive trend refers those with a later origin at an earlier stage."""
    rng = np.random.default_rng(seed)
    size = 10 * N_ROWS
    cutoff = rng.uniform(0, 55, size)
    event_time = 38 * rng.exponential(size=size) ** (1 / 3)
    referral = event_time * rng.beta(4 * np.exp(trend * (cutoff / 55 - 0.5)), 1.3)
    end = referral + 5 * rng.uniform(0.2, 1, size)
    seen = np.flatnonzero(referral <= cutoff)[:N_ROWS]
    time = np.minimum(event_time, end)
    return sb.TruncSurv.from_arrays((event_time <= end)[seen], time[seen], referral=referral[seen], cutoff=cutoff[seen])


def _completed_risk(y: np.ndarray) -> list[float]:
    """The error of the completed risk, and whether the truth is in its interval: with `doubt=0`, and by default."""
    model = sb.CompletedEstimator(sb.TruncatedKaplanMeier(check=False), horizon=60).fit(None, y)
    survival, se, assumed = model.summary([YEAR])[["survival", "se", "assumed"]].to_numpy()[0]
    # The intervals are symmetric in log(-log S), so one fit gives both.
    error_in_log_log = abs(np.log(np.log(survival) / np.log(1 - TRUE_RISK)))
    half_width = Z * se / (survival * -np.log(survival))
    half_width_of_sampling = half_width * np.sqrt(1 - assumed)
    return [1 - survival - TRUE_RISK, error_in_log_log <= half_width_of_sampling, error_in_log_log <= half_width]


def _of_all_origins(trend: float, seed: int) -> list[float]:
    """What `_completed_risk` gives, then tau, and then whether each check finds the trend."""
    y = cohort(trend, seed)
    row = check_design(None, y).table.loc["Referral and the cutoff are independent"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        sb.TruncatedKaplanMeier().fit(None, y)
    messages = [str(warning.message) for warning in caught]
    return [
        *_completed_risk(y),
        row["size"],
        any(message.startswith("Referral and the cutoff are dependent") for message in messages),
        quasi_independence_test(y).pvalue < 0.05,
        row["verdict"] != "pass",
        any("CompletedEstimator" in message and "trend" in message for message in messages),
    ]


def _of_earlier_origins(trend: float, seed: int) -> list[float]:
    y = cohort(trend, seed)
    return _completed_risk(y[y["cutoff"] >= np.median(y["cutoff"])])


def _row_of_risk(name: str, results: np.ndarray) -> list[str]:
    error, *covered = results.T
    return [name, text(error.mean()), text(error.std()), *(text(100 * hits.mean(), 0) for hits in covered)]


def referral_trend(runs: int) -> None:
    runs = max(3 * runs // 5, 2)
    risks, checks = [], []
    for trend in TRENDS:
        results = repeat(partial(_of_all_origins, trend), runs)
        risks.append(_row_of_risk(f"{trend:g}", results[:, :3]))
        tau, *shares = results[:, 3:].mean(axis=0)
        checks.append([f"{trend:g}", text(tau, 2), *(text(100 * share, 1) for share in shares)])
    earlier = repeat(partial(_of_earlier_origins, TRENDS[-1]), runs)
    risks.append(_row_of_risk(f"{TRENDS[-1]:g}, the earlier half of the origins", earlier))

    size = f"n = {N_ROWS}; {runs} runs"
    table(
        f"The completed risk by year {YEAR}, which is truly {TRUE_RISK:.2f}; {size}",
        "k | Bias | Spread | Coverage with `doubt=0`, % | Coverage, %",
        risks,
    )
    table(
        f"How often the trend is found, %; {size}",
        "k | Mean tau | The fit warns of dependence | `quasi_independence_test` has p < 0.05 "
        "| The report cautions or fails | The advice to complete names a trend",
        checks,
    )


SECTIONS = (referral_trend,)
