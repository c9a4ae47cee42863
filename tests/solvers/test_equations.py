"""The solvers against literal versions of their equations, and against each other."""

import numpy as np
import pandas as pd
import pytest
from helpers import case_weights, clinic, make, small_sample, switch
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit, ndtr
from scipy.stats import norm
from sklearn.linear_model import Ridge
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvbias import TimeInteraction

pytestmark = small_sample
CUMULATIVE_HAZARD = {
    "extreme_value": np.exp,
    "logistic": lambda x: np.logaddexp(0, x),
    2: lambda x: np.log1p(2 * np.exp(x)) / 2,
    "normal": lambda x: -norm.logsf(x),
}


def logistic_difference(x):
    return quad(lambda u: expit(-x - u) * expit(u) * expit(-u), -40, 40)[0]


@pytest.mark.parametrize("kind", ["right", "none"])
@pytest.mark.parametrize(
    ("error", "theta"),
    [
        ("extreme_value", lambda x: expit(-x)),
        ("normal", lambda x: ndtr(-x / np.sqrt(2))),
        ("logistic", np.vectorize(logistic_difference)),
    ],
)
def test_pairwise_equations(kind, error, theta):
    X, y = clinic(kind, n=30)
    W, v, t = X.to_numpy(), case_weights(30), y["time"]
    model = make("pairwise", error=error).fit(X, y, v)
    G, r = model.weighter_.selection_probability, y["referral"] if kind == "right" else np.zeros(30)
    eta, pi = W @ model.coef_, v / G(r, 0)
    observed = np.outer(v, v * y["event"] / G(r, t)) * (t[:, None] >= t) / G(r[:, None], t)
    terms = observed - np.outer(pi, pi) * theta(eta[:, None] - eta)
    assert_allclose(np.einsum("ij,ijk->k", terms, W[:, None] - W), 0, atol=1e-6)
    first = t[y["event"]].min()
    survival = np.exp(-CUMULATIVE_HAZARD[error](model.transformation(first) + eta))
    assert_allclose(model.predict_survival_function(X, times=[first])[:, 0], survival)


@pytest.mark.parametrize("strong", [False, True])
def test_pairwise_h_solves_its_equation_where_that_already_rises(strong):
    X, y = clinic("none", n=60)
    if strong:
        X["x0"] = np.log(y["time"]) + 0.05 * X["x0"]
        y["event"] = True
    model = make("pairwise").fit(X, y)
    times = model.unique_times_[:-1]
    expected = (y["time"] > times[:, None]).mean(axis=1) / model.weighter_.selection_probability(0, times)
    assert_allclose(model.predict_survival_function(X, times=times).mean(axis=0), expected, atol=1e-9)


@pytest.mark.parametrize("error", CUMULATIVE_HAZARD)
@pytest.mark.parametrize("name", ["counting", "known"])
def test_counting_equations(name, error):
    X, y = clinic("right" if name == "counting" else "none", n=50, whole=True)
    W, v, T = X.to_numpy(), case_weights(50), y["time"]
    model = make(name, error=error, **({"stabilize": False} if name == "counting" else {})).fit(X, y, v)
    G, times = model.weighter_.selection_probability, model.unique_times_[:, None]
    died = y["event"] & (times == T)
    if name == "counting":
        at_risk = (times <= T) / G(y["referral"], times)
    else:
        at_risk = (times <= T) * y["event"] * times * G(0, times) / (T * G(0, T))
    steps = np.diff(CUMULATIVE_HAZARD[error](model.transformation(times) + W @ model.coef_), axis=0, prepend=0)
    residuals = v * at_risk * (died - steps)
    assert_allclose(residuals.sum(axis=1), 0, atol=1e-6)
    assert_allclose(residuals.sum(axis=0) @ W, 0, atol=1e-6)


@pytest.mark.parametrize("population_weights", [True, False])
@pytest.mark.parametrize("path", [None, switch])
def test_mean_rate_equations(population_weights, path):
    X, y = clinic(n=60, whole=True)
    v, T = case_weights(60), y["time"]
    model = make("mean_rate", population_weights=population_weights, time_varying=path).fit(X, y, v)
    G = model.weighter_.selection_probability
    pi = v / (G(y["referral"], 0) if population_weights else model.weighter_.truncation_probability_)
    used, hazard, gradient, score = y["event"] & (y["cutoff"] >= T), 0, 0, 0
    for t in np.unique(T[used])[: len(model._fit.curves.times)]:
        W = path(X, t) if path else X.to_numpy()
        W, dN = W - pi @ W / pi.sum(), v * (used & (t == T))
        weight = pi * np.exp(W @ model.coef_ - hazard)
        score += dN @ (W - gradient - weight @ (W - gradient) / weight.sum())
        rise = np.exp(W @ model.coef_) * dN.sum() / (weight.sum() * G(t, t))
        hazard, gradient = hazard + rise, gradient + rise[:, None] * W
    assert_allclose(score, 0, atol=1e-6)
    assert_allclose(model.predict_cumulative_hazard_function(X, times=[t])[:, 0], hazard, rtol=1e-6)


@pytest.mark.parametrize("kind", ["right", "left", "entry", "none"])
@pytest.mark.parametrize(
    ("name", "params"), [("counting", {"error": "extreme_value"}), ("cox", {"time_varying": lambda X, t: X})]
)
def test_other_routes_to_the_cox_fit(kind, name, params):
    X, y = clinic(kind, whole=True)
    cox, other = make("cox", alpha=1).fit(X, y), make(name, alpha=1, **params).fit(X, y)
    assert_allclose(other.summary(), cox.summary(), rtol=1e-6)
    assert_allclose(other.predict_survival_function(X, True), cox.predict_survival_function(X, True), atol=1e-8)
    assert_allclose(other.transformation_interval([9, 20]), cox.transformation_interval([9, 20]), rtol=1e-6)
    assert_allclose(other.predict_quantile(X), cox.predict_quantile(X))


@pytest.mark.parametrize("name", ["cox", "mean_rate"])
def test_a_shift_common_to_all_goes_into_the_baseline(name):
    X, y = clinic()
    drifting = make(name, time_varying=lambda X, t: X + 0.1 * t).fit(X, y)
    assert_allclose(drifting.summary(), make(name).fit(X, y).summary(), rtol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_ridge_is_that_of_scikit_survival(ties):
    X, y = clinic("none", whole=True)
    expected = CoxPHSurvivalAnalysis(alpha=5, ties=ties, tol=1e-14).fit(X, y).coef_
    assert_allclose(make("cox", alpha=5, ties=ties).fit(X, y).coef_, expected, atol=1e-7)


def test_aft_is_a_weighted_ridge_regression():
    X, y = clinic()
    model = make("aft", alpha=5).fit(X, y)
    weights = model.weighter_.weights_
    ridge = Ridge(alpha=5).fit(X, np.log(y["time"]), weights * y["event"].sum() / weights.sum())
    assert_allclose([model.intercept_, *model.coef_], [ridge.intercept_, *ridge.coef_])


def test_time_varying_predictions_follow_the_covariates():
    X, y = clinic()
    model = make("cox", time_varying=TimeInteraction(["x1"])).fit(X, y)
    times = model.unique_times_
    steps = np.diff(model.baseline_cumulative_hazard(times)["estimate"], prepend=0)
    eta = (X @ model.coef_[:3]).to_numpy()[:, None] + np.outer(X["x1"], times) * model.coef_[3]
    expected = np.cumsum(steps * np.exp(eta), axis=1)
    assert_allclose(model.predict_cumulative_hazard_function(X, True), expected)
    assert_allclose(model.predict(X), np.log(expected[:, (len(times) - 1) // 2]))


@pytest.mark.parametrize("name", ["cox", "mean_rate"])
@pytest.mark.parametrize("bad", [lambda X: X[1:], lambda X: X * np.nan, lambda X: X.iloc[:, 0]])
def test_a_bad_time_varying_result_names_the_time(name, bad):
    X, y = clinic(whole=True)
    with pytest.raises(ValueError, match="time_varying .* at time 9"):
        make(name, time_varying=lambda X, t: bad(X) if t == 9 else X).fit(X, y)


@pytest.mark.parametrize("name", ["cox", "mean_rate"])
def test_time_varying_sees_the_callers_index_and_types(name):
    X, y = clinic(n=100)
    lookup, order = X["x0"], np.random.default_rng(0).permutation(100)
    model = make(name, time_varying=lambda X, t: np.c_[lookup[X.index], X["flag"] & (t > 0)])
    flags = pd.DataFrame({"flag": X["x1"] > 0}).iloc[order]
    plain = make(name).fit(X[["x0", "x1"]], y)
    assert_allclose(model.fit(flags, y[order]).coef_, plain.coef_, rtol=1e-6)
    assert_allclose(model.predict_quantile(flags[:5]), plain.predict_quantile(X[["x0", "x1"]].iloc[order[:5]]))
    assert model.score(flags, y[order]) == pytest.approx(plain.score(X[["x0", "x1"]], y))


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, 0])
def test_a_bad_known_weight_names_the_row(value):
    X, y = clinic("none")
    row = np.flatnonzero(y["event"])[7]
    with pytest.raises(ValueError, match=f"weight is .* row {row} "):
        make("known", weight=lambda t, X: np.where(t == y["time"][row], value, t)).fit(X, y)


def test_a_weight_function_gives_the_length_biased_fit_on_a_sample_large_enough_for_smooth_sums():
    X, y = clinic("none", n=700)
    own, named = (make("known", weight=weight).fit(X, y).summary() for weight in (lambda t, X: t, "length"))
    assert_allclose(own[["coef", "se"]], named[["coef", "se"]], rtol=1e-6)


def test_a_shifted_time_varying_column_costs_no_more_steps():
    X, y = clinic()
    near, far = (make("cox", time_varying=lambda X, t, by=by: switch(X, t) + by).fit(X, y) for by in (0, 1e4))
    assert_allclose(far.coef_, near.coef_, rtol=1e-7)
    assert far.n_iter_ == near.n_iter_
