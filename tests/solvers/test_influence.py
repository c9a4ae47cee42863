"""Every analytic derivative against finite differences in the case weights."""

import numpy as np
import pytest
from helpers import (
    REGRESSIONS,
    case_weights,
    check_influence,
    clinic,
    each,
    each_conditional,
    finite_differences,
    make,
    small_sample,
    switch,
)
from numpy.testing import assert_allclose
from scipy.special import ndtri

from sksurvbias import TimeInteraction, TruncatedKaplanMeier

pytestmark = small_sample
Z = ndtri(0.975)


def check(model, kind, *, whole=False):
    check_influence(model, *clinic(kind, n=70, whole=whole), case_weights(70))
    assert model.n_iter_ < 12


@each(REGRESSIONS)
@pytest.mark.parametrize(("alpha", "whole"), [(0, True), (3, False)])  # the penalty does not depend on the times
def test_each_design(name, kind, alpha, whole):
    check(make(name, alpha=alpha), kind, whole=whole)


@each_conditional("aft", "cox", "pairwise", "counting")
@pytest.mark.parametrize(
    ("params", "whole"), [({"alpha": 2}, False), ({"n_paths": 5}, True), ({"max_weight": 2.5}, True)]
)
def test_weights_that_depend_on_covariates(name, kind, params, whole):
    check(make(name, **params), kind, whole=whole)


@each(REGRESSIONS, ("right",))
@pytest.mark.parametrize(
    "params",
    [
        {"zeta": "polar"},
        {"zeta": "sqrt", "n_paths": 12},
        {"n_paths": 5},
        {"max_weight": 2.5},
        {"zeta": 2, "max_weight": 2},
    ],
)
def test_each_weighting(name, kind, params):
    check(make(name, **params), kind)


@pytest.mark.parametrize(
    ("name", "kind", "params"),
    [
        ("aft", "entry", {"max_weight": 3}),
        ("cox", "right", {"stabilize": False}),
        ("cox", "window", {"max_weight": 4}),
        ("cox", "right+cause", {"cause": "other", "ties": "efron"}),
        ("cox", "right", {"unseen_share": 0.3}),
        ("cox", "right+given", {"unseen_share": 0.1, "ties": "efron", "alpha": 1}),
        ("cox", "window", {"unseen_share": 0.2, "max_weight": 4}),
        ("cox", "window", {"n_paths": 5, "time_varying": switch}),
        ("cox", "right+within", {"zeta": "polar"}),
        ("cox", "right+within", {"zeta": "sqrt", "n_paths": 8}),
        ("cox", "entry+within", {"time_varying": switch, "ties": "efron"}),
        ("cox", "right+given", {"time_varying": switch}),
        ("cox", "right", {"ties": "efron", "alpha": 2}),
        ("cox", "entry", {"ties": "efron"}),
        ("cox", "right", {"time_varying": switch}),
        ("cox", "left", {"time_varying": switch, "ties": "efron", "zeta": "polar"}),
        ("cox", "entry", {"time_varying": TimeInteraction("x1", "log"), "alpha": 1}),
        ("mean_rate", "right", {"population_weights": False}),
        ("mean_rate", "right", {"time_varying": switch}),
        ("mean_rate", "right", {"time_varying": TimeInteraction("x1"), "population_weights": False}),
        ("counting", "right", {"error": "normal", "stabilize": False}),
        ("counting", "entry", {"error": 2}),
        ("pairwise", "right", {"error": "normal"}),
        ("pairwise", "left", {"error": "logistic"}),
        ("known", "none", {"error": 1, "weight": lambda t, X: t ** (1 + X["x1"])}),
    ],
)
def test_each_option(name, kind, params):
    check(make(name, **params), kind, whole=True)


@pytest.mark.parametrize(
    ("name", "kind", "params"),
    [
        *((name, kinds[0], {}) for name, (_, kinds) in REGRESSIONS.items() if name not in ("aft", "weibull")),
        ("cox", "entry", {"ties": "efron"}),
        ("cox", "right+within+given", {}),
        ("cox", "right", {"unseen_share": 0.3, "ties": "efron"}),
        ("cox", "right", {"time_varying": switch, "ties": "efron"}),
        ("mean_rate", "right", {"time_varying": switch}),
    ],
)
def test_transformation_intervals(name, kind, params):
    X, y = clinic(kind, n=45, whole=True)
    v, times, model = case_weights(45), [8, 12], make(name, variance="sandwich", check=False, **params)
    table = model.fit(X, y, v).transformation_interval(times)
    model.set_params(variance=None)
    X = X.to_numpy()  # the many refits are faster without a table
    slopes = finite_differences(lambda v: model.fit(X, y, v).transformation(times), v, slice(None))
    assert_allclose((table["upper"] - table["estimate"]) / Z, np.sqrt(v**2 @ slopes**2), rtol=1e-5)


@pytest.mark.parametrize("kind", ["right", "left", "entry", "right+given", "entry+within", "window"])
def test_kaplan_meier_intervals(kind):
    _, y = clinic(kind, n=50, whole=True)
    v, times, model = case_weights(50), [10, 16], TruncatedKaplanMeier(check=False)
    lower = model.fit(None, y, v).conf_int(times)[0]
    half = np.log(np.log(lower) / np.log(model.survival_function(times)))
    slopes = finite_differences(
        lambda v: np.log(-np.log(model.fit(None, y, v).survival_function(times))), v, slice(None)
    )
    assert_allclose(half / Z, np.sqrt(v**2 @ slopes**2), rtol=1e-6)


@each(REGRESSIONS, first=True)
def test_variances_follow_from_the_influences(name, kind):
    X, y = clinic(kind)
    v = case_weights(len(y))
    plain, adjusted = (make(name, variance=variance).fit(X, y, v) for variance in ("sandwich", "adjusted"))
    scaled = v[:, None] * plain.influence_
    assert_allclose(plain.covariance_, scaled.T @ scaled)
    ratio = np.diag(adjusted.covariance_) / np.diag(plain.covariance_)
    assert ((ratio > 1) & (ratio < 16)).all()
    assert_allclose(make(name).fit(X, y, 7 * v).covariance_, adjusted.covariance_, rtol=1e-6)
    skipped = make(name, variance=None).fit(X, y, v)
    assert skipped.influence_ is None and skipped.summary()["se"].isna().all()


def test_adjusted_aft_without_censoring_is_hc3():
    X, y = clinic("none")
    y["event"] = True
    W, target = np.c_[np.ones(len(y)), X], np.log(y["time"])
    projection = np.linalg.pinv(W)
    scaled = projection * (target - W @ projection @ target) / (1 - np.diag(W @ projection))
    assert_allclose(make("aft").fit(X, y).covariance_, scaled @ scaled.T)
