"""What other libraries' learners and tools expect of us, and we of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_equal_to_rounding, clinic, make
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import BaggingRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import Normalizer, OneHotEncoder, StandardScaler
from sksurv.ensemble import ComponentwiseGradientBoostingSurvivalAnalysis, GradientBoostingSurvivalAnalysis
from sksurv.tree import SurvivalTree

from sksurvbias import InverseWeightedEstimator, TruncCensTransformer
from sksurvbias.metrics import BrierScorer, ConcordanceScorer


@pytest.mark.parametrize("loss", ["squared", "ipcwls"])
@pytest.mark.parametrize("boosting", [ComponentwiseGradientBoostingSurvivalAnalysis, GradientBoostingSurvivalAnalysis])
def test_boosting_of_times_is_corrected(boosting, loss):
    X, y = clinic(n=1500, severity="severe")
    model = InverseWeightedEstimator(boosting(loss=loss, n_estimators=100, learning_rate=0.3))
    corrected, plain = (np.log(model.fit(X, z).predict(X)).mean() for z in (y, y[["event", "time"]]))
    expected, biased = (np.log(make("aft").fit(X, z).predict(X)).mean() for z in (y, y[["event", "time"]]))
    assert corrected - plain == pytest.approx(expected - biased, rel=0.35)


@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(GradientBoostingSurvivalAnalysis(), {}),
        GridSearchCV(Pipeline([("model", SurvivalTree())]), {"model": [GradientBoostingSurvivalAnalysis()]}),
        GradientBoostingSurvivalAnalysis(n_iter_no_change=3),
    ],
)
def test_repeated_rows_are_kept_from_inner_splits(learner):
    X, y = clinic()
    with pytest.raises(ValueError, match="would leak.*search around.*PiecewiseHazardEstimator"):
        InverseWeightedEstimator(learner).fit(X, y)
    outside = GridSearchCV(
        InverseWeightedEstimator(GradientBoostingSurvivalAnalysis()), {"estimator__n_estimators": [5]}, cv=2
    )
    assert outside.fit(*clinic(n=400)).best_score_ > 0.55


@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
def test_an_inner_search_over_a_pipeline_is_scored_with_the_weights(scoring):
    X, y = clinic(n=2000, severity="severe")
    weights, target = make("weights").fit_transform(y), np.log(y["time"])
    means = [target[y["event"]].mean(), np.average(target, weights=weights)]
    inner = make_pipeline(StandardScaler(), DummyRegressor(strategy="constant"))
    model = InverseWeightedEstimator(GridSearchCV(inner, {"dummyregressor__constant": means}, scoring=scoring))
    assert model.fit(X, y).estimator_.best_index_ == 1


def test_an_inner_search_that_cannot_weight_its_scores_names_one_that_can():
    X, y = clinic(n=300)
    search = GridSearchCV(SurvivalTree(min_samples_leaf=20), {"max_depth": [1, 2]}, cv=2)
    with pytest.raises(ValueError, match="without the weights.*ConcordanceScorer"):
        InverseWeightedEstimator(search).fit(X, y)
    assert InverseWeightedEstimator(search.set_params(scoring=ConcordanceScorer())).fit(X, y).score(X, y) > 0.55


@pytest.mark.filterwarnings("ignore:The column.*restate the outcome")  # only the censored have the level c
def test_an_encoder_knows_the_levels_of_censored_rows():
    X, y = clinic()
    X = X.assign(site=np.where(y["event"], np.where(X["x1"], "a", "b"), "c"))
    encode = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")
    assert np.isfinite(InverseWeightedEstimator(make_pipeline(encode, Ridge())).fit(X, y).predict(X)).all()
    with pytest.raises(ValueError, match="text in the column.*'site'.*OneHotEncoder"):
        InverseWeightedEstimator(HistGradientBoostingRegressor()).fit(X, y)


class Deaf(RegressorMixin, BaseEstimator):
    def __init__(self, heed=False, objective=None):
        self.heed, self.objective = heed, objective

    def fit(self, X, y, sample_weight=None):
        self.model_ = Ridge().fit(X, y, sample_weight if self.heed else None)
        return self

    def predict(self, X):
        return self.model_.predict(X)


def test_a_learner_is_corrected_or_refused():
    X, y = clinic()
    for learner, message in ((Deaf(), "ignores it"), (Deaf(True, "survival:cox"), "survival objective")):
        with pytest.raises(ValueError, match=f"{message}.*PiecewiseHazardEstimator"):
            InverseWeightedEstimator(learner).fit(X, y)
    assert_allclose(*(InverseWeightedEstimator(one).fit(X, y).predict(X) for one in (Deaf(True), Ridge())))


def test_the_scorer_follows_another_librarys_direction():
    class Times(BaseEstimator):
        _predict_risk_score = False

        def predict(self, X):
            return -X["x0"]

    X, y = clinic(n=300)
    hazards = Deaf(objective="survival:cox").fit(X[["x0"]], X["x0"])
    score = ConcordanceScorer()(Times(), X, y)
    assert score > 0.55
    assert_equal_to_rounding(ConcordanceScorer()(hazards, X[["x0"]], y), score)


@pytest.mark.filterwarnings("ignore:y is a plain array")
def test_curves_are_read_through_a_stateless_step_and_through_bagging():
    X, y = clinic(n=300)
    pipeline = make_pipeline(Normalizer(), make("cox")).fit(X, y)
    assert_equal_to_rounding(
        BrierScorer()(pipeline, X, y), BrierScorer()(pipeline[-1], Normalizer().transform(X.to_numpy()), y)
    )
    bagged = BaggingRegressor(make("cox"), 3, bootstrap=False).fit(X, y["time"])
    for scorer in (BrierScorer(), ConcordanceScorer()):
        assert scorer(bagged, X, y) == pytest.approx(scorer(make("cox").fit(X, y["time"]), X, y))


@pytest.mark.parametrize("name", ["cox", "aft", "weibull"])
def test_a_step_function_can_be_read_at_its_own_knots(name):
    X, y = clinic(n=300)
    function = make(name).fit(X, y).predict_survival_function(X[:1])[0]
    assert_allclose(function(function.x), function.y)
    assert function(1e9) <= function.y[-1]


def test_workers_keep_the_configuration_and_the_warning_filters():
    def checked(X, t):
        assert get_config()["assume_finite"]
        warnings.warn("made an error by the default filters", UserWarning, stacklevel=1)
        return X

    with config_context(assume_finite=True), warnings.catch_warnings(action="ignore"):
        model = make("cox", time_varying=checked, variance="perturbation", n_resamples=4, n_jobs=2).fit(*clinic(n=40))
    assert np.isfinite(model.covariance_).all()


@pytest.mark.parametrize("container", ["default", "pandas", "polars"])
def test_the_transformer_names_its_output_and_is_guarded_through_a_cache(container, tmp_path):
    X, y = clinic()
    transformer = TruncCensTransformer(zeta="axis").set_output(transform=container)
    weights = clone(transformer).fit_transform(y)
    assert_equal_to_rounding(np.ravel(weights), transformer.fit(y).weights_)
    assert (
        list(getattr(weights, "columns", ["inverse_probability_weight"]))
        == transformer.get_feature_names_out().tolist()
    )
    assert isinstance(weights, pd.DataFrame) == (container == "pandas")
    for _ in range(2):
        with pytest.raises(ValueError, match="remove the TruncCensTransformer step"):
            make_pipeline(transformer, make("curve"), memory=str(tmp_path)).fit(X, y)
