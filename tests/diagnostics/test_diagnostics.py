"""The tests, residuals and reports."""

import numpy as np
import pytest
from helpers import REGRESSIONS, clinic, each, make, small_sample
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import rankdata
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvbias import TimeInteraction, TruncSurv
from sksurvbias.datasets import make_length_biased
from sksurvbias.diagnostics import (
    logrank_test,
    proportional_hazards_test,
    quasi_independence_test,
    schoenfeld_residuals,
    selection_test,
    stationarity_test,
    transformation_residuals,
    unseen_sensitivity,
    weights_report,
)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 5), st.booleans()), min_size=8, max_size=25), st.booleans())
def test_tau_equals_the_sum_over_pairs(rows, referral):
    a, wait, event = map(np.array, zip(*rows, strict=True))
    b, n = a + wait - referral, len(a)
    event |= referral
    ordered = event & (b <= b[:, None])
    comparable = (np.maximum.outer(a, a) <= np.minimum.outer(b, b)) & (ordered | ordered.T) & ~np.eye(n, dtype=bool)
    signs = comparable * np.sign(np.subtract.outer(a, a) * np.subtract.outer(b, b))
    spread = (signs.sum(axis=1) ** 2).sum() - (signs**2).sum()
    assume(spread > 0)
    y = TruncSurv.from_arrays(event, b, **({"referral": a, "cutoff": b} if referral else {"entry": a}))
    found = quasi_independence_test(y)
    assert found.statistic == pytest.approx(signs.sum() / comparable.sum())
    assert found.standard_error == pytest.approx(2 * np.sqrt(spread * (n - 1) / (n - 2)) / comparable.sum())


@pytest.mark.parametrize("kind", ["right", "left", "entry"])
def test_independent_truncation_is_rejected_at_the_nominal_rate(kind):
    assert (
        0.02
        < np.mean([quasi_independence_test(clinic(kind, 200, seed)[1]).pvalue < 0.05 for seed in range(400)])
        < 0.08
    )


@pytest.mark.parametrize("window", [False, True])
def test_only_a_window_limits_the_rows_that_tau_compares(window):
    opening, r, cutoff = np.random.default_rng(0).random((3, n := 20_001)) + [[0], [1], [2]]
    y = TruncSurv.from_arrays(r > 0, r, referral=r, cutoff=cutoff, **({"left_cutoff": opening} if window else {}))
    assert (quasi_independence_test(y).n_pairs == n * (n - 1) / 2) != window


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 5), st.booleans()), min_size=3, max_size=12))
def test_the_stationarity_statistic_is_its_sum_over_pairs(rows):
    before, after, event = map(np.array, zip(*rows, strict=True))
    signs = 1.0 * (event & (before[:, None] > after)) - (before[:, None] < after)
    own = signs.sum(axis=0) + signs.sum(axis=1)
    assume(np.ptp(own) > 0 and event.any())
    found = stationarity_test(TruncSurv.from_arrays(event, before + after, entry=before))
    assert found.statistic == pytest.approx(signs.sum() ** 2 / np.sum((own - own.mean()) ** 2))


def test_dependent_truncation_is_found():
    _, y = clinic(n=500)
    y["cutoff"] += y["referral"]
    assert quasi_independence_test(y).pvalue < 1e-4
    with pytest.raises(ValueError, match="no truncation"):
        quasi_independence_test(y[["event", "time"]])


@small_sample
def test_proportional_hazards_are_rejected_at_the_nominal_rate():
    samples = (clinic(n=300, seed=seed) for seed in range(1500))
    # The test solves the model's equation on the sample that it is given, so one fit serves as the start for all.
    model = make("cox", variance=None, check=False).fit(*clinic(n=300))
    rejected = [proportional_hazards_test(model, X, y).pvalue < 0.05 for X, y in samples]
    assert 0.03 <= np.mean(rejected) <= 0.08


@pytest.mark.parametrize("name", ["cox", "mean_rate"])
def test_a_changing_effect_is_found_and_then_explained(name):
    X, y = clinic(n=1500, interaction=1.5)
    model = make_pipeline(StandardScaler().set_output(transform="pandas"), make(name)).fit(X, y)
    test = proportional_hazards_test(model, X, y)
    assert test.pvalue < 1e-4 and test.df == 3 and test.table["pvalue"].idxmin() == "x1"
    residuals = schoenfeld_residuals(model, X, y)["x1"]
    assert residuals[residuals.index > 12].mean() > residuals[residuals.index < 8].mean()


@pytest.mark.parametrize("weight", [1e-12, 1, 1e12])
def test_a_trend_that_is_in_the_model_is_not_tested(weight):
    X, y = clinic(n=400, interaction=1.5)
    model = make("cox", time_varying=TimeInteraction("x1", "log")).fit(X, y, v := np.full(400, weight))
    test = proportional_hazards_test(model, X, y, v, transform="log")
    assert test.df == 3 and test.pvalue > 0.01 and np.isnan(test.table.loc["x1", "pvalue"])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_residuals_average_to_the_coefficients_by_either_route(ties):
    X, y = clinic(whole=True)
    fixed, varying = (make("cox", ties=ties, time_varying=path).fit(X, y) for path in (None, lambda X, t: X))
    residuals = schoenfeld_residuals(fixed, X, y)
    assert_allclose(residuals.mean(), fixed.coef_)
    assert_allclose(schoenfeld_residuals(varying, X, y), residuals, atol=1e-6)
    assert_allclose(*(proportional_hazards_test(model, X, y).table for model in (fixed, varying)), rtol=1e-6)


@each(REGRESSIONS, first=True)
def test_weighted_residuals_follow_the_error_law(name, kind):
    error = "logistic" if name == "counting" else "extreme_value"
    X, y = make_length_biased(2500, random_state=0)[:2] if name == "known" else clinic(n=2500, error=error)
    table = transformation_residuals(make(name).fit(X, y), X, y)
    assert (table["weight"] > 0).tolist() == y["event"].tolist()
    median = 0 if name == "counting" else np.log(np.log(2))
    median = (median + np.euler_gamma) / 2.5 if name == "aft" else median / 2.5 if name == "weibull" else median
    assert np.average(table["residual"] <= median, weights=table["weight"]) == pytest.approx(0.5, abs=0.04)


def test_weights_report():
    _, y = clinic("left", n=400)
    model = make("curve").fit(None, y)
    report, weights = weights_report(model), model.weighter_.weights_
    assert report.largest_share == pytest.approx(weights.max() / weights.sum())
    assert_allclose([report.smallest_referral, report.largest_referral], [y["referral"].min(), y["referral"].max()])
    assert f"{model.weighter_.effective_sample_size_:.1f}" in str(report)


@small_sample
@pytest.mark.parametrize("zeta", ["axis", "polar"])
def test_skipped_factors_are_counted(zeta):
    y = TruncSurv.from_arrays([1, 1, 1], [9, 9, 9], referral=[1, 3, 5], cutoff=[2, 4, 6])
    assert weights_report(make("weights", zeta=zeta).fit(y)).skipped_factors == 2


def test_the_wrong_kind_of_model_is_refused():
    X, y = clinic()
    with pytest.raises(TypeError, match="TruncatedCoxPH"):
        schoenfeld_residuals(make("aft").fit(X, y), X, y)
    with pytest.raises(TypeError, match="regressions"):
        transformation_residuals(make("curve").fit(X, y), X, y)


@small_sample
@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("149 values", lambda X, y: logrank_test(y, X["x1"][1:])),
        ("one level", lambda X, y: logrank_test(y, X["x1"], sample_weight=X["x1"])),
        ("no cutoff", lambda X, y: selection_test(X, y[["event", "time"]], of="cutoff")),
        ("cannot add the unseen", lambda X, y: unseen_sensitivity(make("aft"), X, y, [0.1])),
        ("at least one share", lambda X, y: unseen_sensitivity(make("cox"), X, y, [])),
        ("no strata", lambda X, y: schoenfeld_residuals(make("cox").fit(X, y), X, y, stratum=1)),
        ("not the same", lambda X, y: proportional_hazards_test(make("cox").fit(X, y), X, y, transform=np.ones_like)),
    ],
)
def test_a_question_without_an_answer_is_refused(message, call):
    with pytest.raises((TypeError, ValueError), match=message):
        call(*clinic())


@small_sample
def test_tied_events_share_their_middle_rank():
    X, y = clinic(whole=True)
    model, times = make("cox").fit(X, y), y["time"][y["event"]]
    ranks = np.unique(rankdata(times))
    named, own = (proportional_hazards_test(model, X, y, transform=g) for g in ("rank", lambda t: ranks))
    assert_allclose(named.table, own.table)


@pytest.mark.parametrize("unit", [1e-4, 0.05, 1e4])
def test_the_test_of_proportional_hazards_ignores_the_units_of_the_columns(unit):
    X, y = clinic("none")
    plain, rescaled = (proportional_hazards_test(make("cox").fit(data, y), data, y) for data in (X, X * unit))
    assert_allclose(rescaled.table, plain.table, rtol=1e-6)
