"""Other libraries' learners under inverse weights."""

import numpy as np
import pytest
from helpers import clinic, make
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sksurv.ensemble import (
    ComponentwiseGradientBoostingSurvivalAnalysis,
    ExtraSurvivalTrees,
    GradientBoostingSurvivalAnalysis,
    RandomSurvivalForest,
)
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.tree import SurvivalTree

from sksurvbias import InverseWeightedEstimator
from sksurvbias.datasets import make_aft, make_clinic


def test_ridge_recovers_the_aft_design_and_equals_the_aft():
    X, y, truth = make_aft(5000, severity="severe", random_state=0)
    model = InverseWeightedEstimator(Ridge(alpha=2)).fit(X, y)
    assert_allclose(model.estimator_.coef_, truth.coef, atol=0.02)
    assert_allclose(model.predict(X), make("aft", alpha=2).fit(X, y).predict(X))
    assert not hasattr(model, "predict_survival_function")


@pytest.mark.parametrize(
    "learner",
    [
        RandomSurvivalForest(30, min_samples_leaf=40, random_state=0),
        ExtraSurvivalTrees(30, min_samples_leaf=40, random_state=0),
        SurvivalTree(min_samples_leaf=100, random_state=0),
        GradientBoostingSurvivalAnalysis(n_estimators=20, learning_rate=0.3, random_state=0),
        make_pipeline(
            StandardScaler(), ComponentwiseGradientBoostingSurvivalAnalysis(n_estimators=30, learning_rate=0.5)
        ),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_every_curve_recovers_the_population(learner):
    X, y, truth = make_clinic(2500, random_state=0)
    population, times = make_clinic(1000, sampling="none", random_state=1)[0], [8, 14, 20]
    model, expected = InverseWeightedEstimator(learner).fit(X, y), truth.survival(population, times).mean(axis=0)
    survival = model.predict_survival_function(population, times=times)
    assert_allclose(survival.mean(axis=0), expected, atol=0.035)
    hazard = model.predict_cumulative_hazard_function(population, times=times)
    assert_allclose(np.exp(-hazard).mean(axis=0), expected, atol=0.035)
    assert_allclose([f(times) for f in model.predict_survival_function(population[:3])], survival[:3])
    later = model.predict_survival_function(population[:3], times=[14], conditional_after=8)
    assert_allclose(later[:, 0], survival[:3, 1] / survival[:3, 0])
    assert model.score(X, y) > 0.6


def test_linear_boosting_reaches_the_weighted_cox_fit_of_the_events():
    X, y = clinic(n=2000, severity="severe")
    model = InverseWeightedEstimator(ComponentwiseGradientBoostingSurvivalAnalysis(n_estimators=300))
    found = model.fit(X - X.mean(), y).estimator_.coef_[1:]
    assert_allclose(found, make("cox").fit(X, y[["event", "time"]], model.weighter_.weights_).coef_, atol=0.03)


def test_boosting_without_a_hazard_offers_no_curves():
    model = InverseWeightedEstimator(GradientBoostingSurvivalAnalysis(loss="squared", n_estimators=10))
    assert not hasattr(model.fit(*clinic()), "predict_survival_function")
    assert model.score(*clinic()) > 0.6


def test_an_inner_pipeline_may_encode_text():
    X, y = clinic()
    text = X.assign(x1=np.where(X["x1"], "yes", "no"))
    encode = make_column_transformer((OneHotEncoder(drop="first"), ["x1"]), remainder="passthrough")
    expected = InverseWeightedEstimator(Ridge()).fit(X, y).predict(X)
    assert_allclose(InverseWeightedEstimator(make_pipeline(encode, Ridge())).fit(text, y).predict(text), expected)
    search = GridSearchCV(make_pipeline(encode, Ridge()), {"ridge__alpha": [1]})
    assert_allclose(InverseWeightedEstimator(search).fit(text, y).predict(text), expected)
    with config_context(enable_metadata_routing=True):
        routed = make_pipeline(encode, Ridge().set_fit_request(sample_weight=True))
        assert_allclose(InverseWeightedEstimator(routed).fit(text, y).predict(text), expected)


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (KNeighborsRegressor(), "takes no sample_weight"),
        (CoxPHSurvivalAnalysis(), "takes no sample_weight"),
        (LogisticRegression(), "must be a scikit-learn regressor"),
    ],
)
def test_a_learner_that_cannot_be_weighted_is_refused(learner, message):
    with pytest.raises(ValueError, match=message):
        InverseWeightedEstimator(learner).fit(*clinic())
