"""The parametric model. Its influences, inputs and properties are tested with those of the other regressions."""

import numpy as np
import pytest
from helpers import (
    ALL,
    case_weights,
    clinic,
    counted,
    field_or_zero,
    finite_differences,
    flchain,
    literal_risk_weights,
    make,
    rescaled,
    small_sample,
    veteran,
)
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import factorial
from sklearn.exceptions import ConvergenceWarning

from sksurvbias import CauseSpecificEstimator, TruncatedParametricAFT, TruncSurv, plotting
from sksurvbias._solvers.failure_time.families import Gamma
from sksurvbias.datasets import load_aids, make_bounded, make_competing, make_outbreak, make_short_follow_up
from sksurvbias.exceptions import LimitedRangeWarning, ShortFollowUpWarning

LAWS = {
    "weibull": lambda scale, sigma: stats.weibull_min(1 / sigma, scale=scale),
    "exponential": lambda scale, sigma: stats.expon(scale=scale),
    "lognormal": lambda scale, sigma: stats.lognorm(sigma, scale=scale),
    "loglogistic": lambda scale, sigma: stats.fisk(1 / sigma, scale=scale),
    "gamma": lambda scale, sigma: stats.gamma(sigma**-2, scale=scale * sigma**2),
}


def law(model, X, theta=None):
    theta = model.summary()["coef"].to_numpy() if theta is None else theta
    return LAWS[model.distribution](np.exp(theta[0] + np.asarray(X) @ theta[1 : 1 + X.shape[1]]), np.exp(theta[-1]))


def is_the_top(log_likelihood, model):
    theta = model.summary()["coef"].to_numpy()
    assert log_likelihood(theta) == pytest.approx(model.log_likelihood_, rel=1e-6)
    assert_allclose(finite_differences(log_likelihood, theta, slice(None)), 0, atol=2e-4)


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("weibull", [2.65714676, 0.034961096, -0.000187673, 1.02241827]),
        ("lognormal", [1.149844, 0.0408712221, 0.0105704196, 1.11281829]),
        ("loglogistic", [1.3689584, 0.0398813606, 0.00797511905, 0.618439973]),
    ],
)
def test_veteran_against_r(distribution, expected):
    data, y = veteran()
    # survreg(Surv(time, status) ~ karno + age, dist = distribution, robust = TRUE)
    model = TruncatedParametricAFT(distribution, variance="sandwich").fit(data[["karno", "age"]], y)
    assert_allclose([model.intercept_, *model.coef_, model.scale_], expected, atol=1e-6)
    if distribution == "weibull":
        assert_allclose(model.summary()["se"][:3], [0.70826506, 0.00477379, 0.01008243], atol=1e-7)
        assert model.log_likelihood_ == pytest.approx(-726.035868, abs=1e-5)


def test_flchain_against_lifelines():
    model = make("weibull").fit(*flchain())  # WeibullAFTFitter().fit(data, "exit", "death", entry_col="age")
    assert_allclose([model.intercept_, *model.coef_, model.scale_], [4.4768806, -0.1034393, 0.117382], atol=1e-5)


def test_the_aids_likelihood_has_a_flat_ridge_for_children_and_no_maximum_for_adults():
    X, y = load_aids()
    with pytest.warns(LimitedRangeWarning, match="flat ridge"):
        model = make("weibull").fit(None, y[X["adult"] == 0])
    assert_allclose(
        [1 / model.scale_, np.exp(model.intercept_), model.log_likelihood_], [1.418237, 3.611095, -38.07731], atol=1e-4
    )
    for likelihood, used in (("auto", "weighted"), ("exact", "exact")):
        with pytest.warns(ConvergenceWarning, match="no maximum"):
            model = make("weibull", likelihood=likelihood, check=False).fit(None, y[X["adult"] == 1])
        assert model.likelihood_ == used and model.predict_quantile(None)[0] < 30
    assert model.summary()["se"].isna().all()


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_ridge_is_measured_at_a_thousand_times_the_largest_cutoff(unit):
    X, y = load_aids()
    y = rescaled(y[X["adult"] == 0], unit)
    with pytest.warns(LimitedRangeWarning, match="flat ridge") as caught:
        top = make("weibull", distribution="lognormal", check=False).fit(None, y).log_likelihood_

    def drop(sigma):
        far = LAWS["lognormal"](1000 * y["cutoff"].max(), sigma)
        return top - np.sum(far.logpdf(y["time"]) - far.logcdf(y["cutoff"]))

    assert f"by only {minimize_scalar(drop, bounds=(0.5, 10)).fun:.2g})" in str(caught[0].message)


def test_the_gamma_hazard_is_right_where_survival_underflows():
    u, k = np.array([0.5, 3, 50, 600, 800, 5000]), np.arange(4)[:, None]
    erlang = u - np.log(np.sum(u**k / factorial(k), axis=0))
    assert_allclose(Gamma().value(np.log(u / 4), np.zeros(1), np.log([0.5])), erlang, rtol=1e-9, atol=2e-5)


@small_sample
def test_an_opening_within_the_first_unit_of_rounding():
    rng = np.random.default_rng(0)
    T, U = np.floor(rng.random(4000) + rng.exponential(0.3, 4000)), np.resize([-np.inf, 0.9], 4000)
    T, U = T[U <= T], U[U <= T]
    y = TruncSurv.from_arrays(T >= 0, T, referral=T, left_cutoff=U, cutoff=T * 0 + 9)
    model = make("weibull", distribution="exponential", resolution=1).fit(None, y)
    (times, counts), u = np.unique([T, U], axis=1, return_counts=True), (np.arange(20_000)[:, None] + 0.5) / 20_000

    def F(x):
        return stats.expon.cdf(x - u, scale=np.exp(model.intercept_)).mean(axis=0)

    assert F(0.9) > 0.5  # so the fit works from the upper tail
    expected = counts @ np.log((F(times[0] + 1) - F(times[0])) / (F(10) - F(times[1])))
    assert model.log_likelihood_ == pytest.approx(expected, rel=1e-6)


@small_sample
@pytest.mark.parametrize("distribution", LAWS)
@pytest.mark.parametrize("kind", [*ALL, "entry+within", "right+given"])
def test_the_weighted_likelihood_is_its_literal_sum(distribution, kind):
    X, y = clinic(kind, 60, whole=True)
    v, T = counted(y, case_weights(60)), y["time"]
    model = make("weibull", distribution=distribution).fit(X, y, v)
    ends, weights = literal_risk_weights(model.weighter_, X, y, v)
    edges = np.clip(np.vstack([0, ends]), field_or_zero(y, "entry"), T)  # of each row's time at risk
    fails = y["event"] & (ends == T)

    def log_likelihood(theta):
        one = law(model, X, theta)
        log_hazard = one.logpdf(T) - one.logsf(T)
        hazard_steps = np.diff(-one.logsf(edges), axis=0)
        return np.sum(weights * (fails * log_hazard - hazard_steps))

    def coefficients(v):
        return make("weibull", distribution=distribution, variance=None, check=False).fit(X, y, v).summary()["coef"]

    is_the_top(log_likelihood, model)
    # The fit leaves out the rows that `counted` set to 0 anyway, and a step from 0 would make a weight negative.
    slopes = finite_differences(coefficients, np.where(v == 0, 1, v), [0, 9])
    assert_allclose(model.influence_[[0, 9]], slopes, atol=1e-6)


@small_sample
@pytest.mark.parametrize("distribution", LAWS)
@pytest.mark.parametrize("resolution", [None, 2])
def test_the_exact_likelihood_is_its_literal_sum(distribution, resolution):
    X, y = clinic("none", 80)
    T = 2 * np.floor(y["time"] / 8) if resolution else y["time"] / 4
    opening = np.resize([-np.inf, 0, 2], 80)
    cutoff = np.resize([np.inf, 6, 12, 20], 80)
    seen = (opening <= T) & (cutoff >= T)
    X, T, opening, cutoff = X[["x1"]][seen], T[seen], opening[seen], cutoff[seen]
    v = case_weights(seen.sum())
    y = TruncSurv.from_arrays(T >= 0, T, referral=T, left_cutoff=opening, cutoff=cutoff)
    model = make("weibull", distribution=distribution, resolution=resolution).fit(X, y, v)

    def log_likelihood(theta):
        one = law(model, X, theta)
        if not resolution:
            return v @ np.log(one.pdf(T) / (one.cdf(cutoff) - one.cdf(opening)))
        # The origin is uniform within its unit, which the midpoint rule averages over.
        origins = resolution * (np.arange(2000)[:, None] + 0.5) / 2000

        def chance_between(low, high):
            return (one.cdf(high - origins) - one.cdf(low - origins)).mean(axis=0)

        return v @ np.log(chance_between(T, T + resolution) / chance_between(opening, cutoff + resolution))

    is_the_top(log_likelihood, model)
    assert model.likelihood_ == "exact"
    slopes = finite_differences(lambda v: model.fit(X, y, v).summary()["coef"], v, [0, 9])
    assert_allclose(model.fit(X, y, v).influence_[[0, 9]], slopes, atol=1e-6)


@pytest.mark.parametrize("distribution", LAWS)
@pytest.mark.filterwarnings("ignore:Follow-up ends.*so far after it")
def test_curves_quantiles_and_means_are_those_of_the_distribution(distribution):
    X, y = clinic(n=300)
    model = make("weibull", distribution=distribution).fit(X, y)
    one, times = law(model, X[:1]), np.array([-1, 0, 0.37, 11.1, 90, np.inf])
    assert_allclose(model.predict_survival_function(X[:1], times)[0], one.sf(times), atol=1e-14)
    assert_allclose(model.predict_survival_function(X[:1], conditional_after=5)[0](11.1), one.sf(11.1) / one.sf(5))
    assert_allclose(model.predict_quantile(X[:1], [0.1, 0.99])[0], one.ppf([0.1, 0.99]))
    theta = model.summary()["coef"].to_numpy()
    for table, value in (
        (model.predict_mean(X[:1]), lambda one: one.mean()),
        (model.predict_quantile_interval(X[:1], 0.9), lambda one: one.ppf(0.9)),
    ):
        slope = finite_differences(
            lambda theta, value=value: np.log(value(law(model, X[:1], theta))), theta, slice(None)
        )[:, 0]
        half = 1.959963985 * np.sqrt(slope @ model.covariance_ @ slope)
        assert_allclose(table.iloc[0], value(one) * np.exp([0, -half, half]), rtol=1e-6)


def test_hazards_need_no_long_follow_up_where_least_squares_does():
    X, y, truth = make_short_follow_up(10_000, random_state=0)
    with pytest.warns(ShortFollowUpWarning, match="TruncatedParametricAFT.*PiecewiseHazardEstimator"):
        assert np.abs(make("aft").fit(X, y).coef_ + 0.4 * truth.coef).min() > 0.1
    model = make("weibull").fit(X, y)
    assert_allclose([model.intercept_, *model.coef_, model.scale_], [np.log(20), *(-0.4 * truth.coef), 0.4], atol=0.03)


def test_only_the_exact_likelihood_reaches_beyond_the_cutoffs():
    X, y, truth = make_bounded(10_000, random_state=0)
    table = make("weibull").fit(X, y).summary()[1:4]
    assert (np.abs(table["coef"] + 0.4 * truth.coef) < 3.5 * table["se"]).all() and table["se"].max() < 0.04
    with pytest.warns(LimitedRangeWarning, match="before the largest cutoff"):
        assert make("weibull", likelihood="weighted").fit(X, y).coef_[1] > -0.2


@pytest.mark.filterwarnings("ignore:Follow-up ends.*so far after it")
def test_an_outbreak_in_whole_days():
    _, y, truth = make_outbreak(8000, random_state=0)
    with pytest.raises(ValueError, match="time is 0.*resolution"):
        TruncatedParametricAFT("lognormal").fit(None, y)
    model = TruncatedParametricAFT("lognormal", resolution=1).fit(None, y)
    mean = model.predict_mean(None, level=0.999).iloc[0]
    assert y["time"].mean() < 3.5 < mean["lower"] < 4 < mean["upper"]
    assert_allclose(model.survival_function([2, 5]), truth.survival(None, [2, 5])[0], atol=0.015)
    steps, whole, seen = plotting.plot_distribution(model, None, y).get_lines()
    assert_allclose(whole.get_ydata(), model.survival_function(whole.get_xdata()))
    assert_allclose(np.interp(steps.get_xdata(), *seen.get_data())[1:], steps.get_ydata()[1:], atol=0.03)
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert quad(lambda t: model.survival_function([t])[0], 0, 200)[0] == pytest.approx(mean["estimate"])


@pytest.mark.filterwarnings("ignore:Follow-up ends.*so far after it")
def test_each_causes_hazard_gives_the_true_incidence():
    X, y, truth = make_competing(8000, random_state=0)
    model = CauseSpecificEstimator(make("weibull")).fit(X, y)
    assert (
        np.abs(
            model.predict_cumulative_incidence(X[:200], [9, 18, 200], 2) - truth.incidence(X[:200], [9, 18, 200], 2)
        ).mean()
        < 0.015
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"distribution": "normal"}, "distribution must be"),
        ({"likelihood": "exact"}, "censored rows"),
        ({"resolution": 1}, "without resolution"),
        ({"resolution": 0}, "positive number"),
        ({"resolution": 1, "likelihood": "weighted"}, "needs the exact"),
    ],
)
def test_what_does_not_apply_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        make("weibull", **params).fit(*clinic())
