"""A trend in referral over the calendar years: its size and direction in a report, and the advice around it."""

import warnings

import numpy as np
import pytest

import sksurvbias as sb
from sksurvbias.diagnostics import check_design, quasi_independence_test

TIMES = "Referral and the cutoff are independent"
TRUE_SURVIVAL = np.exp(-((30 / 38) ** 3))  # at 30


def cohort(trend, n=390, follow_up=5, seed=0):
    """A positive trend refers those with a later origin, and so a smaller cutoff, at an earlier stage."""
    rng = np.random.default_rng(seed)
    cutoff = rng.uniform(0, 70, 10 * n)
    event_time = 38 * rng.exponential(size=10 * n) ** (1 / 3)
    referral = event_time * rng.beta(4 * np.exp(trend * (cutoff / 70 - 0.5)), 1.3)
    end = referral + follow_up * rng.uniform(0.2, 1, 10 * n)
    seen = np.flatnonzero(referral <= cutoff)[:n]
    time = np.minimum(event_time, end)
    return sb.TruncSurv.from_arrays((event_time <= end)[seen], time[seen], referral=referral[seen], cutoff=cutoff[seen])


def test_the_verdict_and_the_advice_to_complete_follow_the_evidence():
    verdicts = set()
    for seed, trend in enumerate(np.linspace(0, 5, 12)):
        y = cohort(trend, seed=seed)
        test = quasi_independence_test(y)
        row = check_design(None, y).table.loc[TIMES]
        expected = ["fail", "caution", "pass"][np.searchsorted([0.001, 0.05], test.pvalue)]
        assert row["verdict"] == expected
        verdicts.add(expected)
        lower, upper = test.statistic + np.array([-1.96, 1.96]) * test.standard_error
        assert f"tau is {test.statistic:.2f}, with 95% limits of {lower:.2f} and {upper:.2f}" in row["message"]
        assert ("grown faster" in row["message"]) == (expected != "pass")

        with warnings.catch_warnings(record=True, action="always") as caught:
            sb.TruncatedKaplanMeier().fit(None, y)
        messages = [str(warning.message) for warning in caught]
        to_complete = [text for text in messages if "CompletedEstimator" in text]
        assert {"cannot mend the trend" in text for text in to_complete} == {expected != "pass"}
        assert ("are dependent" in messages[0]) == (expected == "fail")
    assert verdicts == {"fail", "caution", "pass"}


@pytest.mark.parametrize(("trend", "words", "sign"), [(4, "faster.*too low", -1), (-4, "slower.*too high", 1)])
def test_the_bias_runs_as_the_report_says_and_the_early_origins_have_less(trend, words, sign):
    y = cohort(trend, n=30_000, follow_up=1e4)
    row = check_design(None, y).table.loc[[TIMES]]
    assert row["message"].str.contains(words).all()
    curve = sb.TruncatedKaplanMeier(check=False)
    bias_of_risk = TRUE_SURVIVAL - curve.fit(None, y).survival_function(30)
    assert sign * bias_of_risk > 0.02
    assert abs(TRUE_SURVIVAL - curve.fit(None, y[y["cutoff"] > 50]).survival_function(30)) < abs(bias_of_risk) / 2


def test_no_direction_of_bias_is_given_for_a_window():
    y = cohort(4, n=3000, follow_up=1e4)
    y = y[y["referral"] >= y["cutoff"] - 40]
    message = check_design(None, sb.TruncSurv.extend(y, left_cutoff=y["cutoff"] - 40)).table.loc[TIMES, "message"]
    assert "grown faster" in message and "risks" not in message
