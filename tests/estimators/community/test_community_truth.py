"""Fits to a community: against a known truth, a literal sum, and the fits that they must reduce to."""

import numpy as np
import pandas as pd
import pytest
from communities import HORIZON, RATE, cohort, community, rate
from helpers import case_weights, small_sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias.datasets import load_colon

TIMES = [1.0, 2.0, 3.5]
COLUMNS = ["sick", "age"]
LARGE = 20_000  # the errors are then about 0.006 for a curve and 0.025 for a coefficient


def curve(model):
    return model.survival_function(TIMES)


@pytest.mark.parametrize("kind", ["right", "right+within", "right+given", "window"])
def test_a_table_recovers_everyone_although_only_the_referred_are_censored(kind):
    X, y, table, truth, _ = cohort(kind, LARGE)
    told = table if "+" not in kind else table[COLUMNS]
    found = community(sb.TruncatedKaplanMeier()).fit(X, y, told)
    assert_allclose(curve(found), curve(sb.TruncatedKaplanMeier().fit(None, truth)), atol=0.02)
    cox = community(sb.TruncatedCoxPH(variance=None)).fit(X, y, told)
    assert_allclose(cox.coef_, sb.TruncatedCoxPH().fit(table[COLUMNS], truth).coef_, atol=0.07)
    assert cox.composition_.sum() == pytest.approx(LARGE)


@pytest.mark.parametrize("kind", ["right", "left", "window", "entry", "entry+within"])
def test_without_a_table_the_answer_is_for_those_who_would_be_referred_if_they_lived(kind):
    X, y, _, truth, is_due = cohort(kind, LARGE)
    found = community(sb.TruncatedKaplanMeier(check=False)).fit(X, y)
    assert_allclose(curve(found), curve(sb.TruncatedKaplanMeier().fit(None, truth[is_due])), atol=0.02)
    assert found.composition_.sum() == pytest.approx(is_due.sum(), rel=0.04)
    assert found.composition_["never referred"] == 0
    assert "if they lived" in found.population_


@pytest.mark.parametrize(
    "model",
    [
        sb.TruncatedParametricAFT(),
        sb.TruncatedTransformationModel(error="logistic"),
        sb.TruncatedFineGray(cause="disease"),
        sb.TruncatedCoxPH(cause="other", strata="sick"),
        sb.TruncatedCoxnet(alphas=[0.01]),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:.*of the events come before referral")  # here age truly has no effect on them
def test_every_kind_of_model_recovers_its_fit_to_everyone(model):
    X, y, table, truth, _ = cohort("right+cause", LARGE)
    found = community(model, rate={"disease": 0, "other": rate}).fit(X, y, table)
    assert_allclose(found.coef_, clone(model).fit(table[COLUMNS], truth).coef_, atol=0.07)


def test_death_of_another_cause_before_referral_lowers_the_incidence():
    X, y, table, truth, _ = cohort("right+cause", LARGE, rate_before=0.15)
    expected = sb.TruncatedAalenJohansen().fit(None, truth).cumulative_incidence(TIMES, "disease")
    rates = {"disease": 0, "other": lambda X, t: 0.15 * (1 + X["sick"])}
    found = community(sb.TruncatedAalenJohansen(), rate=rates).fit(X, y, table)
    assert_allclose(found.cumulative_incidence(TIMES, "disease"), expected, atol=0.015)
    of_the_referred = sb.TruncatedAalenJohansen(check=False).fit(None, y).cumulative_incidence(TIMES, "disease")
    assert of_the_referred[-1] > expected[-1] + 0.1


def test_both_wrappers_recover_everyone_from_short_follow_up():
    X, y, table, truth, _ = cohort("right", 6000, follow_up=1.5)
    found = community(sb.CompletedEstimator(sb.TruncatedKaplanMeier(by="sick"))).fit(X, y, table)
    expected = sb.TruncatedKaplanMeier(by="sick").fit(table, truth)
    for group in (0, 1):
        assert_allclose(curve(found.curves_[group]), curve(expected.curves_[group]), atol=0.035)
    assert found.prognosis_ is not None


@pytest.mark.parametrize("ratio", [0, 0.3, 1])
def test_a_ratio_under_entry_recovers_everyone(ratio):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"w": rng.integers(2, size=LARGE)})
    entry = rng.exponential(0.8 * np.exp(-0.5 * X["w"]))
    hazard = 0.8 * np.exp(0.3 * X["w"].to_numpy())
    with np.errstate(divide="ignore"):
        before = rng.exponential(size=LARGE) / (ratio * hazard)
    time = np.where(before < entry, before, entry + rng.exponential(1 / hazard))
    event, end = time <= 4, np.minimum(time, 4)
    seen = entry < end
    y = sb.TruncSurv.from_arrays(event[seen], end[seen], entry=entry[seen])
    truth = sb.TruncSurv.from_arrays(event, end)
    found = sb.CommunityEstimator(sb.TruncatedCoxPH(), ratio=ratio).fit(X[seen], y)
    expected = sb.TruncatedCoxPH().fit(X, truth)
    assert_allclose(found.coef_, expected.coef_, atol=0.05)
    assert_allclose(*(fit.predict_survival_function(X[:4], times=TIMES) for fit in (found, expected)), atol=0.025)


def test_a_ratio_of_one_is_delayed_entry_in_each_group():
    X, y, *_ = cohort("entry", 4000)
    found = sb.CommunityEstimator(sb.TruncatedKaplanMeier(by="sick"), ratio=1).fit(X, y)
    plain = sb.TruncatedKaplanMeier(by="sick", check=False).fit(X, y)
    for group in (0, 1):
        assert_allclose(curve(found.curves_[group]), curve(plain.curves_[group]), atol=0.02)


@small_sample
@pytest.mark.parametrize("kind", ["right", "left", "window"])
def test_a_rate_of_zero_and_no_table_is_the_referral_fit(kind):
    X, y, *_ = cohort(kind, follow_up="complete")
    v = case_weights(len(y))
    found = sb.CommunityEstimator(sb.TruncatedAFT(), rate=0).fit(X, y, sample_weight=v)
    expected = sb.TruncatedAFT().fit(X, y, v)
    assert_allclose(found.summary(), expected.summary(), rtol=1e-6)


@small_sample
@given(seed=st.integers(0, 100), level=st.floats(0, 0.1))
def test_the_curve_is_the_literal_sum_over_the_seen_and_the_unseen(seed, level):
    X, y, table, *_ = cohort("right", seed=seed, follow_up="complete")
    found = community(sb.TruncatedKaplanMeier(), rate=level, horizon=3.0).fit(X, y, table[["sick", "cutoff"]])
    due_in_time = y["referral"] <= 3
    referral, time, sick = y["referral"][due_in_time], y["time"][due_in_time], X["sick"][due_in_time].to_numpy()
    w = 1 / (table["cutoff"].to_numpy() >= referral[:, None]).mean(axis=1)
    due = w * np.exp(level * referral)
    never = due * (table["sick"].value_counts().sort_index().to_numpy() / np.bincount(sick, due) - 1)[sick]
    for t in (0.5, 1.5, 3.0):
        failed = w * (time <= t) - due * np.expm1(-level * np.minimum(t, referral)) - never * np.expm1(-level * t)
        # The failures of the unseen have eight times for each subject, which are exact only at the horizon.
        assert found.survival_function([t])[0] == pytest.approx(1 - failed.sum() / 400, abs=1e-9 if t == 3 else 2e-3)
    assert_allclose(found.composition_, [len(w), np.sum(w - 1), np.sum(due - w), never.sum()], atol=1e-8)


@small_sample
def test_the_forms_of_a_rate_and_of_a_table_agree():
    X, y, table, *_ = cohort()
    model = sb.TruncatedCoxPH(formula="sick")
    expected = community(model).fit(X, y, table[["sick"]]).summary()
    as_column = community(sb.TruncatedCoxPH(), rate="life")
    with_rate = X[["sick"]].assign(life=RATE * (1 + X["sick"]))
    for told in (table["sick"].value_counts(), table.groupby("sick").size(), table[["sick"]] > 0):
        assert_allclose(as_column.fit(with_rate, y, told).summary(), expected, rtol=1e-6)
    assert list(as_column.summary().index) == ["sick"]
    assert_allclose(as_column.predict(with_rate), as_column.predict(X[["sick"]]))
    assert_allclose(*(as_column.predict_survival_function(rows, times=TIMES) for rows in (with_rate, X[["sick"]])))


def test_a_rate_that_falls_fast_is_followed():
    rng = np.random.default_rng(0)
    before = (rng.exponential(size=LARGE) / 0.3) ** 2  # the hazard is 0.15 / sqrt(t)
    entry = rng.uniform(0, 3, LARGE)
    time = np.where(before < entry, before, entry + rng.exponential(size=LARGE))
    seen = entry < time
    y = sb.TruncSurv.from_arrays(np.ones(seen.sum()), time[seen], entry=entry[seen])
    found = sb.CommunityEstimator(sb.TruncatedKaplanMeier(), rate=lambda X, t: 0.15 / np.sqrt(t)).fit(None, y)
    times = np.array([0.05, 0.5, 2.0])
    assert_allclose(found.survival_function(times), np.mean(time > times[:, None], axis=1), atol=0.012)


def test_an_interaction_is_recovered_because_its_own_total_is_matched():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(LARGE, 2)), columns=["a", "b"]).assign(cutoff=rng.uniform(0, 6, LARGE))
    referral = rng.exponential(np.where(table["a"] & table["b"], 3, 12))
    time = referral + rng.exponential(size=LARGE)
    seen = referral <= table["cutoff"]
    y = sb.TruncSurv.from_arrays(seen[seen], time[seen], referral=referral[seen], cutoff=table["cutoff"][seen])
    model = sb.TruncatedCoxPH(formula="a * b")
    found = community(model, rate=0).fit(table.loc[seen, ["a", "b"]], y, table)
    truth = sb.TruncSurv.from_arrays(time <= HORIZON, np.minimum(time, HORIZON))
    assert_allclose(found.coef_, model.fit(table, truth).coef_, atol=0.1)


@pytest.mark.parametrize("kind", ["right", "entry"])
def test_standardised_curves_average_over_everyone(kind):
    X, y, table, truth, is_due = cohort(kind, 6000)
    everyone = slice(None) if kind == "right" else is_due
    found = community(sb.TruncatedCoxPH()).fit(X, y, table if kind == "right" else None)
    plain = sb.TruncatedCoxPH().fit(table[COLUMNS][everyone], truth[everyone])
    expected = plain.standardized_survival(table[COLUMNS][everyone], truth[everyone], "age", [2], values=[0])
    means = found.standardized_survival(X, y, "age", [2], values=[0])
    assert_allclose(means["estimate"], expected["estimate"], atol=0.02)
    of_each_subject = found.predict_survival_function(X.assign(age=0), times=[2])[:, 0]
    assert_allclose(means["estimate"], np.average(of_each_subject, weights=found.weighter_.weights_))
    assert means.columns.name is None
    with pytest.raises(ValueError, match="rows that it was fitted to"):
        found.standardized_survival(X[:50], y[:50], "age", [2], values=[0])


def test_the_colon_trial_is_recovered_from_those_who_relapse():
    X, y = load_colon()
    trial, outcomes = load_colon(community=True)
    columns = ["lev_5fu", "node4"]
    found = sb.CommunityEstimator(sb.TruncatedCoxPH(), rate=0.01).fit(X[columns], y, trial[[*columns, "cutoff"]])
    horizon = found.horizon_
    truth = sb.TruncSurv.from_arrays(
        outcomes["event"] & (outcomes["time"] <= horizon), outcomes["time"].clip(0, horizon)
    )
    table = found.summary()
    expected = sb.TruncatedCoxPH().fit(trial[columns], truth).coef_
    assert ((table["lower"] < expected) & (expected < table["upper"])).all()
    assert table.loc["lev_5fu", "upper"] < 0  # the benefit of the treatment, which the referred alone do not show
