"""Any learner as a model of the hazard, the scores that tune it, and the export of its rows."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ALL,
    assert_equal_to_rounding,
    case_weights,
    clinic,
    counted,
    field_or_zero,
    literal_risk_weights,
    make,
    rescaled,
    small_sample,
)
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sksurv import metrics as peer

from sksurvbias import CauseSpecificEstimator, PiecewiseHazardEstimator, TruncSurv, plotting, to_counting_process
from sksurvbias._estimators.wrappers import piecewise, subsampling
from sksurvbias._weights import exposure
from sksurvbias.datasets import make_clinic, make_competing, make_short_follow_up
from sksurvbias.metrics import AUCScorer, HazardLogLossScorer, calibration_curve, cumulative_dynamic_auc

TIMES = [6, 10, 14]


def linear(**params):
    return PiecewiseHazardEstimator(PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10), **params)


def other_library(module, name, **params):
    return lambda: getattr(pytest.importorskip(module), name)(
        n_estimators=150, learning_rate=0.05, max_depth=2, n_jobs=1, **params
    )


@pytest.mark.parametrize(
    ("learner", "limit"),
    [
        (lambda: None, 0.03),
        (lambda: make_pipeline(StandardScaler(), PoissonRegressor(alpha=1e-3)), 0.02),
        (lambda: RandomForestRegressor(30, criterion="poisson", min_samples_leaf=150, random_state=0), 0.04),
        (lambda: GradientBoostingRegressor(n_estimators=60, max_depth=2, min_samples_leaf=100), 0.04),
        (other_library("lightgbm", "LGBMRegressor", objective="poisson", verbose=-1), 0.035),
        (other_library("xgboost", "XGBRegressor", objective="count:poisson"), 0.035),
    ],
)
def test_each_learner_recovers_the_curves_without_long_follow_up(learner, limit):
    X, y, truth = make_short_follow_up(3000, random_state=0)
    population, model = make_clinic(500, sampling="none", random_state=1)[0], PiecewiseHazardEstimator(learner())
    corrected, plain = (
        model.fit(X, z).predict_survival_function(population, TIMES) - truth.survival(population, TIMES)
        for z in (y, y[["event", "time"]])
    )
    assert np.abs(corrected).mean() < limit and abs(corrected.mean()) < 0.02 and (plain - corrected).mean() < -0.01


@small_sample
@pytest.mark.parametrize("kind", [*ALL, "right+given", "entry+within"])
def test_the_rows_and_the_score_are_the_literal_integrals(kind, monkeypatch):
    monkeypatch.setattr(exposure, "_COARSE", 2)  # each event is at its whole number itself
    X, y = clinic(kind, 70, whole=True)
    v = counted(y, case_weights(70))
    model = PiecewiseHazardEstimator(DummyRegressor(), 1).fit(X, y, v)

    # Each row's weighted events and time at risk, between each distinct time and the one before, as (times, rows).
    ends, weights = literal_risk_weights(model.weighter_, X, y, v)
    edges = np.clip(np.vstack([0, ends]), field_or_zero(y, "entry"), y["time"])
    time_at_risk = weights * np.diff(edges, axis=0)
    events = weights * (y["event"] & (ends == y["time"]))
    hazard_in_one_unit = np.diff(model.predict_cumulative_hazard_function(X[:1], [9, 10]))
    assert_allclose(hazard_in_one_unit, events.sum() / time_at_risk.sum())

    # The scorer's one interval ends where 95% of the events have happened.
    last = np.quantile(y["time"][y["event"]], 0.95, weights=v[y["event"]], method="inverted_cdf")
    is_scored = ends[:, 0] <= last
    events = events[is_scored].sum(axis=0)
    time_at_risk = time_at_risk[is_scored].sum(axis=0)
    cox = make("cox").fit(X, y)
    rate = cox.predict_cumulative_hazard_function(X, [last])[:, 0] / last
    overall_rate = events.sum() / time_at_risk.sum()
    expected = events @ np.log(rate / overall_rate) - time_at_risk @ rate
    assert HazardLogLossScorer(1)(cox, X, y, v) == pytest.approx(expected / v.sum())


def test_the_forms_of_prediction_agree_and_ignore_the_unit_of_time():
    X, y = clinic(n=300)
    model = linear().fit(X, y)
    survival, grid = model.predict_survival_function(X[:4], TIMES), np.linspace(0, model.edges_[-1], 20_001)
    assert_allclose([f(TIMES) for f in pickle.loads(pickle.dumps(model.predict_survival_function(X[:4])))], survival)
    assert_allclose(np.diag(model.predict_survival_function(X[:4], model.predict_quantile(X[:4], 0.3))), 0.7)
    assert_allclose(
        model.predict_survival_function(X[:4], [14], conditional_after=6), survival[:, 2:] / survival[:, :1]
    )
    assert_allclose(
        model.predict(X[:4]), np.trapezoid(1 - model.predict_survival_function(X[:4], grid), grid), rtol=1e-6
    )
    assert_allclose(linear().fit(X, rescaled(y, 365)).predict_survival_function(X[:4], 365 * np.array(TIMES)), survival)
    assert model.score(X, y) > 0.6 and model.predict_quantile(X[:1].assign(x0=-20)) == np.inf


def test_text_and_missing_values_reach_a_learner_that_takes_them():
    X, y = clinic(n=1500)
    X = X.assign(x1=X["x1"].map({0: "no", 1: "yes"}).mask(X.index % 30 == 0), x0=X["x0"].mask(X.index % 20 == 0))
    model = PiecewiseHazardEstimator().fit(X, y)
    assert model.predict(X[1:2].assign(x1="yes")) > model.predict(X[1:2].assign(x1="no"))
    assert_equal_to_rounding(
        model.predict(X.astype({"x1": pd.CategoricalDtype(["yes", "no"])}).iloc[:, ::-1]), model.predict(X)
    )
    with pytest.raises(ValueError, match="level 'maybe'"):
        model.predict(X.assign(x1="maybe"))
    X = X.fillna({"x0": 0, "x1": "no"})
    with pytest.raises(ValueError, match="text.*'x1'.*OneHotEncoder"):
        linear().fit(X, y)
    encode = make_column_transformer((OneHotEncoder(), ["x1"]))
    with pytest.raises(ValueError, match='drops the last column.*remainder="passthrough"'):
        PiecewiseHazardEstimator(make_pipeline(encode, PoissonRegressor())).fit(X, y)
    assert (
        PiecewiseHazardEstimator(make_pipeline(encode.set_params(remainder="passthrough"), PoissonRegressor()))
        .fit(X, y)
        .score(X, y)
        > 0.6
    )


class Remembers(RegressorMixin, BaseEstimator):
    """Scores 1 if it is asked about a subject that it was fitted on."""

    def fit(self, X, y, sample_weight=None):
        self.seen_ = set(X["x0"])
        return self

    def predict(self, X):
        return np.ones(len(X))

    def score(self, X, y, sample_weight=None):
        return float(bool(self.seen_ & set(X["x0"])))


def test_no_subject_straddles_an_inner_split(monkeypatch):
    X, y = clinic(n=300)
    assert PiecewiseHazardEstimator(GridSearchCV(Remembers(), {})).fit(X, y).estimator_.best_score_ == 0
    fit, splits = HistGradientBoostingRegressor.fit, []

    def noted(self, X, y, sample_weight=None, **validation):
        splits.append(
            (self.early_stopping, set(np.asarray(X)[:, 0]) & set(np.asarray(validation.get("X_val", X))[:, 0]))
        )
        return fit(self, X, y, sample_weight, **validation)

    monkeypatch.setattr(HistGradientBoostingRegressor, "fit", noted)
    PiecewiseHazardEstimator(make_pipeline(StandardScaler(), HistGradientBoostingRegressor(early_stopping=True))).fit(
        X, y
    )
    assert splits[0] == (True, set()) and splits[1][0] is False
    with pytest.raises(ValueError, match="split one subject's rows.*Turn n_iter_no_change off"):
        PiecewiseHazardEstimator(GradientBoostingRegressor(n_iter_no_change=3)).fit(X, y)


def test_sampled_rows_keep_every_event_and_stand_for_the_time_at_risk(monkeypatch):
    monkeypatch.setattr(subsampling, "_FEWEST_CONTROLS", 0)
    rng = np.random.default_rng(0)
    last = rng.integers(0, 12, size=(20_000, 1))
    time_at_risk = (np.arange(12) <= last) * rng.uniform(0.5, 2, size=(20_000, 12)) * np.arange(1, 13)
    events = 1.0 * (np.arange(12) == last) * (rng.random((20_000, 1)) < 0.7)
    weights = subsampling.sampling_weights(events, time_at_risk)
    assert (weights[events > 0] == 1).all()
    assert np.count_nonzero(weights) == pytest.approx(3 * events.sum(), rel=0.02)
    assert_allclose((weights * time_at_risk).sum(axis=0), time_at_risk.sum(axis=0), rtol=0.06)
    # A subject's expected events are off by less than those that one sampled row stands for, a half.
    rate = events.sum(axis=0) / time_at_risk.sum(axis=0)
    assert np.abs(((weights - 1) * time_at_risk) @ rate).max() < 0.5


def test_a_fit_to_sampled_rows_is_near_that_to_all(monkeypatch):
    X, y = clinic(n=4000)
    whole = linear().fit(X, y).estimator_.coef_
    monkeypatch.setattr(subsampling, "_FEWEST_CONTROLS", 0)
    assert_equal_to_rounding(linear().fit(X, y).estimator_.coef_, whole)
    sampled = linear(subsample=True).fit(X, y).estimator_.coef_
    assert 1e-6 < np.abs(sampled - whole).max() < 0.03

    def boosted(subsample):
        model = PiecewiseHazardEstimator(HistGradientBoostingRegressor(loss="poisson", max_iter=2), subsample=subsample)
        return model.fit(X, y).predict(X[:20])

    assert_equal_to_rounding(boosted("auto"), boosted(True))
    assert not np.allclose(boosted("auto"), boosted(False))


def test_early_stopping_may_be_a_numpy_boolean():
    """A grid over np.array([True, False]) passes those."""
    X, y = clinic(n=300)
    n_trees = []
    for switch in (True, np.True_):
        learner = HistGradientBoostingRegressor(loss="poisson", max_iter=40, learning_rate=0.3, early_stopping=switch)
        n_trees.append(PiecewiseHazardEstimator(learner, n_intervals=4).fit(X, y).estimator_.n_iter_)
    assert n_trees[0] == n_trees[1] < 40


def test_predictions_come_in_chunks(monkeypatch):
    X, y = clinic(n=20_000)
    model = linear().fit(X[:500], y[:500])
    whole = model.predict_survival_function(X, TIMES, conditional_after=y["referral"] / 9)
    monkeypatch.setattr(piecewise, "_CHUNK", 4000)
    tracemalloc.start()
    found = model.predict_survival_function(X, TIMES, conditional_after=y["referral"] / 9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found, whole)
    assert peak < 5 * found.nbytes


def test_a_search_tunes_the_default_learner_and_ranks_any_models():
    X, y, _ = make_short_follow_up(1200, crossing=True, random_state=0)
    search = GridSearchCV(
        PiecewiseHazardEstimator(), {"estimator__max_iter": [2, 150]}, scoring=HazardLogLossScorer(reference=y), cv=2
    )
    assert search.fit(X, y).best_params_ == {"estimator__max_iter": 150}
    test = make_short_follow_up(3000, crossing=True, random_state=1)[:2]
    for scorer in (HazardLogLossScorer(), AUCScorer()):
        assert scorer(search, *test) > scorer(make("cox").fit(X, y), *test)


def test_each_causes_learner_gives_the_true_incidence():
    X, y, truth = make_competing(4000, random_state=0)
    model = CauseSpecificEstimator(linear()).fit(X, y)
    assert (
        np.abs(model.predict_cumulative_incidence(X[:200], TIMES, 2) - truth.incidence(X[:200], TIMES, 2)).mean()
        < 0.015
    )


def test_the_auc_equals_scikit_survivals_and_estimates_the_populations():
    X, y, truth = make_clinic(300, sampling="none", random_state=0)
    for risk in (X["x0"].round(), -truth.survival(X, TIMES)):
        assert_allclose(
            np.hstack(cumulative_dynamic_auc(y, risk, TIMES)), np.hstack(peer.cumulative_dynamic_auc(y, y, risk, TIMES))
        )
    # The event at 2 comes before the censoring there, so both events weigh 1, and one of the two is ordered rightly.
    tied = TruncSurv.from_arrays([1, 1, 0, 0], [1, 2, 2, 3])
    assert_equal_to_rounding(cumulative_dynamic_auc(tied, [3, 1, 0, 2], [2.5])[1], 0.5)
    (X, y, _), (everyone, whole, _) = (make_clinic(40_000, sampling=kind, random_state=0) for kind in ("right", "none"))
    expected = cumulative_dynamic_auc(whole, everyone @ truth.coef, [14, 20])[0]
    corrected, plain = (cumulative_dynamic_auc(z, X @ truth.coef, [14, 20])[0] for z in (y, y[["event", "time"]]))
    assert np.abs(corrected - expected).max() < 0.012 < np.abs(plain - expected).min()


def test_the_true_model_is_calibrated_once_the_design_is_allowed_for():
    X, y, truth = make_clinic(20_000, random_state=0)
    table, plain = (calibration_curve(z, truth.survival(X, [14]), 14, level=0.999) for z in (y, y[["event", "time"]]))
    assert (
        table["predicted"].between(table["lower"], table["upper"]).all() and (plain["upper"] < plain["predicted"]).all()
    )
    points = plotting.plot_calibration(table).containers[0][0]
    assert_allclose(np.array(points.get_data(), float).T, table[["predicted", "observed"]])
    pytest.importorskip("matplotlib.pyplot").close("all")


@small_sample
@pytest.mark.parametrize("kind", [*ALL, "right+given", "entry+within", "right+cause+cluster"])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_weighted_fit_of_the_exported_rows_gives_our_coefficients(kind, ties):
    X, y = clinic(kind, 100, whole=True)
    v, model = case_weights(100), make("cox", ties=ties, check=False, variance=None)
    expected = model.fit(X, y, v).coef_
    for n_intervals, tolerance in ((None, 1e-8), (100, 1e-8), (15, 0.05)):
        rows = to_counting_process(X, y, v, n_intervals=n_intervals)
        outcome = TruncSurv.from_dataframe(rows, event="event", time="stop", entry="start")
        assert_allclose(model.fit(rows[list(X)], outcome, rows["weight"]).coef_, expected, atol=tolerance)
    if "cause" in kind:
        assert ((rows["cause"] != "") == rows["event"]).all()


def test_an_export_that_is_too_large_names_a_way_to_coarsen_it():
    X, y = clinic(n=20_000)
    with pytest.raises(ValueError, match="limit is 10,000,000.*n_intervals=50"):
        to_counting_process(X, y)
    assert len(to_counting_process(X, y, n_intervals=50)) < 10**6
    with pytest.raises(ValueError, match="'weight'.*Rename"):
        to_counting_process(X[:50].assign(weight=70), y[:50])
