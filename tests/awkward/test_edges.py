"""Rare forms of input, and the points at which a documented rule begins to apply."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import case_weights, clinic, followed_for, make
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sksurvbias as sb
from sksurvbias import TruncSurv, diagnostics, metrics
from sksurvbias._inputs.sample import Sample
from sksurvbias._solvers.cox.elastic_net import _Step, _trials
from sksurvbias._solvers.cox.mean_rate import MeanRateEquation
from sksurvbias._solvers.prognosis.spline import _NaturalSpline
from sksurvbias._solvers.scaled import ScaledCovariates
from sksurvbias._weights.selection import Selection
from sksurvbias._weights.since_referral import visit_interval

X, y = clinic("none", 200)
XS, yS = followed_for(12, n=200)
ROW, extend = np.arange(200), TruncSurv.extend


def told(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " ".join(str(warning.message) for warning in caught)


def prognosis(y, X=XS, v=None):
    return sb.PrognosisModel("spline").fit(X[: len(y)], y, v)


def first_events(n):
    return np.isin(ROW, np.flatnonzero(yS["event"])[:n])


def followed_longer(factor, n_rows=1, n=200):
    since = (yS["time"] - yS["referral"])[:n]
    since[:n_rows] = factor * since[n_rows:].max()
    return prognosis(extend(yS[:n], time=yS["referral"][:n] + since))


def with_one_event_apart(n_events):
    events = np.flatnonzero(y["event"])[:n_events]
    z = ~np.isin(ROW, events[1:]) & (events[0] % 2 == ROW % 2)
    return make("cox").fit(X.assign(z=z), extend(y, event=np.isin(ROW, events)))


def with_code(value):
    return X.assign(x0=X["x0"].mask(ROW == 3, value))


# A message, a call, the last argument that earns it, and the first that does not.
RULES = [
    ("It needs more patients", lambda n: prognosis(extend(yS, event=first_events(n))), 9, 10),
    ("bends the whole prognosis", followed_longer, 5.01, 4.99),
    ("bends the whole prognosis", lambda k: followed_longer(6, k), 3, 4),
    ("bends the whole prognosis", lambda n: followed_longer(6, n=n), 50, 49),
    ("clusters, so standard errors", lambda k: make("cox").fit(X, extend(y, cluster=ROW % k)), 19, 20),
    ("Only a single event", with_one_event_apart, 20, 19),
    ("code for no value", lambda value: make("cox").fit(with_code(value), y), -999, 99),
    ("code for no value", lambda value: make("cox").fit(X, y).predict(with_code(value)), 999_999_999, 1000),
    ("code for no value", lambda value: prognosis(yS, with_code(value)), 9999, 9998),
    (
        "outlive their follow-up",
        lambda check: metrics.cumulative_dynamic_auc(followed_for(3)[1], ROW.repeat(2), [9], **check),
        {},
        {"check": False},
    ),
    ("never lets them in", lambda k: sb.TruncatedCoxnet(alphas=[0.2], penalty_factor={"x0": k}).fit(X, y), 300, 100),
]


@pytest.mark.parametrize(("message", "call", "earns", "does_not"), RULES)
def test_a_warning_begins_where_the_manual_says(message, call, earns, does_not):
    assert message in told(lambda: call(earns)) and message not in told(lambda: call(does_not))


def test_a_report_counts_early_events_and_leaves_unstable_weights_to_completion():
    report = diagnostics.check_design(None, extend(yS, time=np.where(first_events(7), yS["referral"] / 2, yS["time"])))
    assert "Of those, 7 came before referral" in report.design
    table = diagnostics.check_design(None, sb.datasets.make_hepatitis(random_state=3)[1]).table
    assert table.loc["The weights are stable", "verdict"] == "fail"
    assert "CompletedEstimator" in table.loc["The weights are stable", "message"]


def test_a_narrow_origin_moves_every_time_but_keeps_last_free_from_falling_below_zero():
    last_free = np.where(ROW % 2 & y["event"], 0.9 * y["time"], 0)
    wide = extend(y, last_free=last_free, origin_width=0.1)
    moved = extend(y, time=y["time"] - 0.05, last_free=np.maximum(last_free - 0.05, 0))
    assert_allclose(*(make("curve").fit(None, one).survival_function([5, 9, 15]) for one in (wide, moved)))


def test_an_event_at_time_zero_is_at_risk_from_before_it():
    outcomes = TruncSurv.from_arrays([1, 1, 0], [0, 2, 3], entry=[0, 0, 1])
    assert_allclose(TruncSurv.imputation_columns(outcomes)["cumulative_hazard"], [1 / 2, 1, 1 / 2])
    assert -1e-3 < sb.to_counting_process(X[:3], outcomes)["start"].min() < 0


def test_a_restricted_mean_counts_the_unseen_as_event_free():
    curve, times = make("curve", unseen_share=0.3).fit(*clinic()), np.linspace(0, 15, 20_001)
    assert curve.restricted_mean(15).estimate == pytest.approx(
        trapezoid(curve.survival_function(times), times), abs=1e-3
    )


def test_labels_as_python_objects_keep_their_values():
    for labels in ([-1, 2], [1.5, 2**63 * 2.0], [1, 2**63 + 1]):
        assert TruncSurv.from_arrays([1, 1], [1, 2], cluster=np.array(labels, object))["cluster"].tolist() == labels


def test_a_history_may_start_before_the_origin_and_be_the_only_covariate_beside_strata():
    table, data = pd.DataFrame({"id": ROW, "start": -5, "x0": X["x0"]}), X[["x1"]].assign(id=ROW)
    model = make("cox", strata="x1", time_varying=sb.CovariateHistory(table))
    assert_allclose(model.fit(data, y).coef_, make("cox", strata="x1").fit(X[["x0", "x1"]], y).coef_)
    with pytest.raises(ValueError, match="NaN.*'x2'"):
        model.fit(data.assign(x2=X["x2"].mask(ROW == 0)), y)


def test_an_infinite_value_is_refused_unless_a_function_of_time_reads_it():
    with pytest.raises(ValueError, match="NaN or infinite values in the column"):
        make("cox", time_varying=sb.TimeInteraction("x1")).fit(with_code(np.inf), y)


def test_the_scale_of_the_case_weights_leaves_a_prognosis_and_its_limits_alone():
    limits = (
        prognosis(yS, v=v).predict_survival_interval(XS[:2], [20], referral=12) for v in (None, np.full(200, 7.0))
    )
    assert_allclose(*limits, rtol=1e-5)


def test_the_spline_of_a_prognosis_is_straight_beyond_its_knots():
    spline = _NaturalSpline(np.linspace(0, 1, 11), values := np.linspace(-1, 2, 31))
    assert_allclose(np.diff(spline(np.array([[-3.0, -2, -1], [2, 3, 4]]).ravel()).reshape(2, 2, 3), 2), 0, atol=1e-10)
    assert_allclose([spline(values).mean(axis=1), spline(values).std(axis=1)], [[0, 0], [1, 1]], atol=1e-12)


def test_shorter_steps_of_the_lasso_keep_the_predictors_those_of_the_coefficients():
    W, start, end = X.to_numpy(), np.array([1.0, 2, 3]), np.array([2.0, 0, 3])
    trials = list(_trials(start, W @ start, [_Step(end, W @ end, W @ (end - start))]))
    for k, (beta, eta) in enumerate(trials[:4]):
        assert_allclose(np.r_[beta, eta], np.r_[start + (end - start) / 2**k, W @ beta], atol=1e-12)


def test_every_penalty_of_a_path_has_the_deviance_of_its_own_coefficients():
    net = sb.TruncatedCoxnet(n_alphas=30).fit(X, y)
    alone = sb.TruncatedCoxnet(alphas=net.alphas_[[-1]]).fit(X, y)
    assert_allclose(
        np.r_[net.coef_[:, -1], net.deviance_ratio_[-1]], np.r_[alone.coef_[:, 0], alone.deviance_ratio_], atol=1e-5
    )


def test_steps_before_a_booster_change_nothing_if_they_do_nothing():
    booster = HistGradientBoostingRegressor(loss="poisson", max_iter=5, random_state=0)
    piped = make_pipeline(FunctionTransformer(), FunctionTransformer(), clone(booster))
    assert_allclose(*(sb.PiecewiseHazardEstimator(one).fit(X, y).predict(X) for one in (booster, piped)))


def test_weights_that_hardly_differ_give_nearly_the_classical_log_rank_test():
    plain, weighted = (diagnostics.logrank_test(y, X["x1"], sample_weight=v) for v in (None, 1 + 1e-6 * ROW))
    assert weighted.statistic == pytest.approx(plain.statistic, rel=0.15)


def test_the_contrast_of_a_column_without_a_coefficient_is_unknown():
    with pytest.warns(UserWarning, match="constant"):
        model = make("cox").fit(X.assign(z=0.0), y)
    rows = X[:2].assign(z=[0.0, 1.0])
    assert model.contrast(rows, X[2:3].assign(z=0.0)).isna().all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(("n_rows", "count", "earns"), [(3, 1, True), (2, 1, False), (1, 3, True), (1, 2, False)])
def test_a_contrast_that_rests_on_one_cluster_of_three_subjects_is_named(n_rows, count, earns):
    lone = (ROW >= 100) & (100 + n_rows > ROW)
    outcomes = extend(y, cluster=np.where(lone, 100, ROW), count=np.where(lone, count, 1))
    for model in (make("cox"), make("curve", by="z")):
        said = told(partial(model.fit, pd.DataFrame({"z": lone}), outcomes))
        assert bool(re.search("The cluster of rows? 100", said)) == earns


def test_powers_inside_nested_calls_of_a_formula_are_arithmetic():
    by_hand = (np.exp(X["x1"]) + X["x0"] ** 2).to_frame("z")
    assert_allclose(make("cox", formula="I(exp(x1) + x0 ** 2)").fit(X, y).coef_, make("cox").fit(by_hand, y).coef_)


def test_knots_are_placed_among_billions_of_subjects_without_repeating_their_rows():
    model = make("cox", formula="ns(x0, df=2)", check=False)
    assert_allclose(*(clone(model).fit(X, extend(y, count=np.full(200, k))).coef_ for k in (10**3, 10**7)), rtol=1e-6)


def test_a_penalty_above_those_that_were_asked_for_is_refused():
    with pytest.raises(ValueError, match="outside the fitted path"):
        sb.TruncatedCoxnet(alphas=[0.02, 0.01]).fit(X, y).predict(X, alpha=0.021)


def test_the_error_of_two_equal_folds_is_half_the_gap_between_their_scores():
    halves, alphas = (ROW[:100], ROW[100:]), [0.1, 0.01]
    outcomes = extend(y, event=ROW >= 0)

    def results(*folds):
        return sb.TruncatedCoxnetCV(alphas=alphas, cv=folds).fit(X, outcomes).cv_results_.iloc[1]

    first, second = (results(fold, fold)["score"] for fold in (halves, halves[::-1]))
    assert results(halves, halves[::-1])["se"] == pytest.approx(abs(first - second) / 2)


def test_tied_times_that_are_no_multiples_of_one_interval_are_not_visits():
    def interval(since):
        outcomes = TruncSurv.from_arrays([1] * 12, 1 + np.tile(since, 4), referral=np.ones(12), cutoff=5)
        return visit_interval(Sample.of(outcomes))

    assert interval([2, 4, 8]) == 2 and interval([2, 4.3, 8]) == 0


def test_an_event_before_the_first_visit_may_be_at_time_zero():
    outcomes = TruncSurv.from_arrays([1, 1, 1, 0], [0, 2, 3, 4], last_free=[0, 0, 2.5, 4])
    assert make("curve").fit(None, outcomes).survival_function(0) == pytest.approx(0.5)


def test_a_fit_without_errors_has_no_failed_resamples():
    assert make("cox", variance=None).fit(X, y).n_failed_resamples_ == 0


def test_a_likelihood_that_conditions_on_x_allows_for_a_column_that_drives_both_times():
    rng = np.random.default_rng(0)
    late = rng.random(3000) < 0.5
    delay, cutoff = rng.weibull(2, 3000) * (1 + 3 * late), rng.uniform(0, 4, 3000) * (1 + 3 * late)
    seen = np.flatnonzero(delay < cutoff)[:500]
    outcomes = TruncSurv.from_arrays(seen >= 0, delay[seen], referral=delay[seen], cutoff=cutoff[seen])
    assert "are dependent" in told(lambda: make("weibull").fit(None, outcomes))
    assert not told(lambda: make("weibull").fit(1.0 * late[seen, None], outcomes))
    report = " ".join(sb.diagnostics.check_design(1.0 * late[seen, None], outcomes).table["message"])
    assert "The cutoff depends on the covariates" in report and "are dependent" not in report


def test_the_mean_rate_weights_that_are_checked_leave_out_the_case_weights():
    sample = Sample.of(clinic()[1], case_weights(150))
    selection, covariates = Selection(sample), ScaledCovariates.of(X.to_numpy(), sample.rows, sample.v)
    _, weights = MeanRateEquation(selection, covariates, population_weights=True).inverse_weights()
    assert_allclose(weights, selection.referral_weights())
