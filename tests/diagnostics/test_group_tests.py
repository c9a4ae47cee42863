"""Tests and contrasts of groups for one cause, and with weights in time."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_equal_to_rounding, case_weights, check_influence, clinic, small_sample, veteran
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias.diagnostics import gray_test, logrank_test, proportional_hazards_test


def mgus():
    data = pd.read_csv(DATA / "mgus2.csv")
    cause = np.where(data["pstat"] == 1, "progression", "death")
    return data, sb.TruncSurv.from_arrays(data["pstat"] | data["death"], data["ptime"], cause=cause)


def test_against_r():
    data, y = veteran()
    assert logrank_test(y, data["celltype"], rho=1)[:2] == (pytest.approx(19.709622), 3)
    data, y = mgus()
    found = [gray_test(y, data["sex"], cause).statistic for cause in ("progression", "death")]
    assert_allclose(found, [1.1945078, 11.651259], rtol=1e-7)  # cmprsk's cuminc
    found = [gray_test(y, data["age"] > 70, cause).statistic for cause in ("progression", "death")]
    assert_allclose(found, [4.498986438, 215.712811433], rtol=1e-8)
    found = [gray_test(y, data["age"] // 20, cause, data["sex"])[:2] for cause in ("progression", "death")]
    assert_allclose(found, [(8.477823536, 3), (245.199499051, 3)], rtol=1e-8)


def test_the_weighted_route_gives_nearly_grays_statistic():
    data, y = mgus()
    weighted = gray_test(y, data["sex"], "death", sample_weight=np.r_[1.001, np.ones(len(y) - 1)])
    assert weighted.statistic == pytest.approx(11.651259, rel=0.05)


def test_one_cause_is_the_others_censored_and_strata_have_their_own_weights():
    data, y = mgus()
    alone, old = sb.TruncSurv.from_arrays(y["cause"] == "death", y["time"]), data["age"] > 70
    assert_equal_to_rounding(
        logrank_test(y, data["sex"], cause="death", gamma=1), logrank_test(alone, data["sex"], gamma=1)
    )
    twice = np.r_[y, sb.TruncSurv.extend(y, time=3 * y["time"])], np.tile(old, 2), np.repeat([0, 1], len(y))
    assert logrank_test(*twice, rho=1, gamma=1).statistic == pytest.approx(
        2 * logrank_test(y, old, rho=1, gamma=1).statistic
    )


def test_weights_in_time_give_nearly_the_classical_test_by_the_weighted_route():
    data, y = mgus()
    for options in ({"rho": 2}, {"gamma": 1}):
        weighted = logrank_test(y, data["sex"], sample_weight=np.r_[1.001, np.ones(len(y) - 1)], **options)
        assert weighted.statistic == pytest.approx(logrank_test(y, data["sex"], **options).statistic, rel=0.1)


def test_groups_nested_in_strata_are_refused():
    data, y = mgus()
    for test in (logrank_test, lambda y, groups, strata: gray_test(y, groups, "death", strata)):
        with pytest.raises(ValueError, match="each stratum holds one group"):
            test(y, data["sex"], data["sex"])


@small_sample
@pytest.mark.parametrize("kind", ["right", "entry+within", "none"])
def test_fine_gray_in_strata(kind):
    X, y = clinic(kind + "+cause", 80)
    model = sb.TruncatedFineGray("disease", strata="x2")
    check_influence(model, X, y, case_weights(80))
    assert 0 < proportional_hazards_test(model, X, y).pvalue < 1
    copies = pd.concat([X.assign(s=0), X.assign(s=1)]), np.r_[y, y]
    stratified, one = (
        sb.TruncatedFineGray("disease", strata="s").fit(*copies),
        sb.TruncatedFineGray("disease").fit(X, y),
    )
    assert_allclose(stratified.coef_, one.coef_)
    assert_allclose(
        stratified.predict_cumulative_incidence(copies[0][80:], [14]), one.predict_cumulative_incidence(X, [14])
    )


def test_contrasts_of_incidence_at_several_times():
    data, y = mgus()
    model = sb.TruncatedAalenJohansen(by="sex").fit(data[["sex"]], y)
    table, summary = model.compare_incidence([60, 120], "death"), model.summary([60, 120]).xs("death", level="cause")
    assert_allclose(table["difference"], summary.loc["M", "incidence"] - summary.loc["F", "incidence"])
    se = np.hypot(summary.loc["M", "se"], summary.loc["F", "se"])  # without weights, the groups are independent
    assert_allclose(table["difference_upper"] - table["difference"], 1.959964 * se)
    assert_allclose(model.compare_incidence(120, "death"), table.loc[[("M", 120)]])
    curve = sb.TruncatedKaplanMeier(by="sex").fit(data[["sex"]], y)
    assert_allclose(curve.compare_survival([60, 120])[1:], curve.compare_survival(120))


def test_a_column_that_restates_the_outcome_is_never_tested_or_advised():
    data, y = mgus()
    data["status"] = np.where(y["event"], y["cause"], "censored")
    messages = sb.diagnostics.check_design(data, y).table["message"]
    assert "['ptime', 'status'] of X restate the outcome" in messages["No column restates the outcome"]
    advice = " ".join(messages.drop("No column restates the outcome"))
    assert "'dxyr'" in advice and not any(name in advice for name in ("futime", "death", "pstat", "status"))
    data, y = veteran()
    X = data[["trt"]].assign(status=y["event"] * (1 + data.index % 2))
    assert sb.TruncatedKaplanMeier(by="trt").fit(X, y).curves_


def test_a_measurement_is_no_grouping():
    data, y = mgus()
    with pytest.warns(UserWarning, match="looks like a measurement"):
        logrank_test(y, data["mspike"].fillna(1))
