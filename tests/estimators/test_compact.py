"""Copies that hold nothing by subject."""

import pickle

import numpy as np
import pytest
from helpers import REGRESSIONS, assert_equal_to_rounding, clinic, make, small_sample, switch
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvbias import (
    CauseSpecificEstimator,
    PiecewiseHazardEstimator,
    TruncatedAalenJohansen,
    TruncatedFineGray,
    TruncSurv,
    reporting,
)
from sksurvbias.diagnostics import weights_report

pytestmark = small_sample


def shared(model, X, y):
    """The compact copy after a trip through a pickle, in which no referral, censoring time or covariate may stand."""
    stored = pickle.dumps(reporting.compact(model))
    private = [X["x0"], y["time"][~y["event"]], *(y[name] for name in ("referral", "cutoff") if name in y.dtype.names)]
    private = np.setdiff1d(np.concatenate(private), y["time"][y["event"]])
    assert sum(value.tobytes() in stored for value in private) <= 1  # a column's median is its centre
    assert len(stored) < len(pickle.dumps(model)) / 2
    return pickle.loads(stored)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        *((make(name), kinds[0]) for name, (_, kinds) in REGRESSIONS.items()),
        (make("cox", strata="x2"), "right+given+cluster"),
        (make("cox", time_varying=switch), "window"),
        (TruncatedFineGray("other"), "right+cause"),
        (make("weibull"), "exact"),
    ],
)
def test_a_regression_predicts_and_summarises_the_same(model, kind):
    X, y = clinic(kind.replace("exact", "right"), 400)
    if kind == "exact":
        y = TruncSurv.from_arrays(np.ones(400), y["referral"], referral=y["referral"], cutoff=y["cutoff"])
    small = shared(model.fit(X, y), X, y)
    assert_frame_equal(small.summary(), model.summary())
    assert_allclose(small.predict_survival_function(X, [5, 12]), model.predict_survival_function(X, [5, 12]))
    assert_allclose(
        np.c_[small.predict(X), small.predict_quantile(X)],
        np.c_[model.predict(X), model.predict_quantile(X)],
        atol=1e-12,
    )
    assert_equal_to_rounding(small.score(X, y), model.score(X, y))
    assert_equal_to_rounding(small.wald_test("x0"), model.wald_test("x0"))
    with pytest.raises(ValueError, match="needs the training rows, which compact.. removed"):
        small.predict_survival_interval(X, [5])
    with pytest.raises(TypeError, match="not compact"):
        weights_report(small)
    assert small.influence_ is None and model.influence_ is not None
    assert_array_equal(small.fit(X, y).influence_, model.influence_)


@pytest.mark.parametrize("model", [make("curve", by="x1"), TruncatedAalenJohansen(by="x1")], ids=repr)
def test_a_curve_keeps_its_values_and_one_summary(model):
    X, y = clinic("right+cause", 400)
    small = shared(model.fit(X, y), X, y)
    assert_frame_equal(small.summary(), model.summary())
    assert_frame_equal(model.compact([4, 9]).curves_[1].summary([4, 9]), model.curves_[1].summary([4, 9]))
    assert_array_equal(small.curves_[0].survival_function([3, 17]), model.curves_[0].survival_function([3, 17]))
    options = {"cause": "other"} if hasattr(model, "causes_") else {}
    if options:
        assert small.cumulative_incidence(11, **options) == model.cumulative_incidence(11, **options)
    for ask in (lambda: small.summary([1]), lambda: small.conf_int(5, **options)):
        with pytest.raises(ValueError, match="needs the training rows"):
            ask()
    assert_frame_equal(small.fit(X, y).summary([1]), model.summary([1]))


def test_each_causes_model_is_made_compact():
    X, y = clinic("right+cause", 400)
    model = CauseSpecificEstimator(make("cox")).fit(X, y)
    assert_equal_to_rounding(
        *(one.predict_cumulative_incidence(X, [9], "other") for one in (shared(model, X, y), model))
    )


def test_boosted_hazards_are_made_compact():
    X, y = clinic(n=400)
    model = PiecewiseHazardEstimator().set_params(estimator__max_iter=3).fit(X[["x1", "x2"]], y)  # x0 would be in bins
    assert_equal_to_rounding(shared(model, X, y).predict(X[["x1", "x2"]]), model.predict(X[["x1", "x2"]]))


def test_the_pipeline_of_a_search_is_made_compact():
    X, y = clinic(n=400)
    search = GridSearchCV(make_pipeline(StandardScaler(), make("cox")), {"truncatedcoxph__alpha": [0, 1]}, cv=2)
    assert_equal_to_rounding(shared(search.fit(X, y), X, y).predict(X), search.predict(X))


def test_a_model_without_a_compact_form_is_refused():
    with pytest.raises(TypeError, match="InverseWeightedEstimator has no compact form"):
        reporting.compact(make_pipeline(make("wrapper")).fit(*clinic()))
