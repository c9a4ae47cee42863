"""The spline, the Gompertz and the generalised gamma, and the hazards and the AIC of all the parametric models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DATA,
    case_weights,
    check_influence,
    clinic,
    finite_differences,
    followed_for,
    rescaled,
    small_sample,
    veteran,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sksurvbias as sb
from sksurvbias import TruncatedParametricAFT, TruncatedParametricPH, TruncSurv, diagnostics, plotting, reporting
from sksurvbias._solvers.failure_time.generalized_gamma import GeneralizedGamma
from sksurvbias._solvers.failure_time.jets import pairs
from sksurvbias._solvers.failure_time.proportional import Gompertz, Spline
from sksurvbias.datasets import load_channing, load_colon
from sksurvbias.exceptions import AssumptionWarning

MODELS = {
    "spline": TruncatedParametricPH(),
    "gompertz": TruncatedParametricPH("gompertz"),
    "weibull": TruncatedParametricPH("weibull"),
    "gengamma": TruncatedParametricAFT("gengamma"),
}
VETERAN, Y = veteran()
X = pd.DataFrame({"karno": VETERAN["karno"] / 10, "trt": VETERAN["trt"]})
PATIENT = pd.DataFrame({"karno": [6.0], "trt": [1]})

every_model = pytest.mark.parametrize("name", MODELS)
extrapolating = pytest.mark.filterwarnings("ignore:Follow-up ends at time")  # these tests read the tail on purpose


def new(name, **params):
    return clone(MODELS[name]).set_params(**params)


def parameters(model):
    return model.summary()["coef"].to_numpy()


def with_entry():
    """The patients who outlive a made-up entry: as many days as they had had the disease in months."""
    seen = VETERAN["time"] > VETERAN["diagtime"]
    return X[seen], TruncSurv.extend(Y[seen], entry=VETERAN["diagtime"][seen])


def seen_at(visits):
    """The veterans' outcomes if each was seen only at these times, which are (visits,) or (patients, visits)."""
    visits = np.broadcast_to(visits, (len(Y), np.shape(visits)[-1]))
    is_before = visits < Y["time"][:, None]
    last_free = np.where(is_before, visits, 0).max(axis=1)
    first_failed = np.where(is_before, np.inf, visits).min(axis=1)
    failed = np.isfinite(first_failed)
    return TruncSurv.from_arrays(failed, np.where(failed, first_failed, last_free), last_free=last_free)


# From flexsurv 2.3.2, with reltol = 1e-15: the log likelihood, then the intercept, karno, trt, and the shape.
@pytest.mark.parametrize(
    ("name", "has_entry", "log_likelihood", "expected"),
    [
        ("spline", False, -724.49896, [-3.774357, -0.3396178, 0.1337628, 1.3801584, 0.0277522, -0.0161443]),
        ("weibull", False, -725.792129, [-2.7578502, -0.3460119, 0.1242464, np.exp(-0.0204204)]),
        ("gengamma", False, -720.439447, [2.2210006, 0.3859593, -0.1122162, 0.0846696, 0.2832115]),
        # From its own start R stops at a lower top, -661.7697. This is where it goes from a Weibull-like one.
        ("spline", True, -661.565248, [-4.2891185, -0.3088414, 0.1732337, 1.3766031, 0.0521892, -0.0313973]),
        ("gengamma", True, -657.81971, [2.490851, 0.349588, -0.1682057, 0.018293, 0.0597509]),
    ],
)
def test_veteran_against_flexsurv(name, has_entry, log_likelihood, expected):
    model = new(name, check=False).fit(*(with_entry() if has_entry else (X, Y)))
    assert_allclose(parameters(model), expected, atol=5e-5)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    assert model.aic_ == pytest.approx(2 * len(expected) - 2 * log_likelihood)


@extrapolating
def test_a_splines_knots_information_and_predictions_against_flexsurv():
    model = new("spline").fit(X, Y)
    assert_allclose(np.log(model.knots_), [0, 3.454827323, 4.74761558, 6.906754779], atol=1e-8)
    assert_allclose(model.predict_hazard(PATIENT, [10, 100, 1500])[0], [0.009134407, 0.008060511, 0.005790315], 1e-6)
    assert model.predict_quantile(PATIENT)[0] == pytest.approx(78.673373)
    assert model.predict_mean(PATIENT)["estimate"][0] == pytest.approx(123.639, abs=1e-3)

    problem = model._fit.problem
    to_original = problem.build(problem.selection).parameters.to_original()
    errors = np.sqrt(np.diag(to_original @ problem.root.inverse() @ to_original.T))
    assert_allclose(errors, [0.857075, 0.0505978, 0.1814044, 0.332144, 0.0497491, 0.0532895], rtol=1e-4)


def test_the_gompertz_on_the_scale_of_age_against_flexsurv():
    residents, y = load_channing()
    model = new("gompertz").fit(residents, rescaled(y, 1 / 12))  # in years
    assert_allclose(parameters(model), [-10.6795449, 0.3616611, 0.0953438], atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(-642.422762)
    assert_allclose(model.predict_hazard(residents[:1], [-1, 0])[0], [0, np.exp(-10.6795449 + 0.3616611)], rtol=1e-6)


def test_the_generalised_gamma_between_visits_against_flexsurv():
    data = pd.read_csv(DATA / "bcdeter.csv")
    y = TruncSurv.from_arrays(data["upper"].notna(), data["upper"].fillna(data["lower"]), last_free=data["lower"])
    model = new("gengamma").fit(data[["treat"]], y)
    assert_allclose(parameters(model), [4.615857, -0.541723, -0.988015, 2.155439], atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(-148.310132)


@pytest.mark.parametrize("q", [-2, -0.6, -0.19, -0.0101, -0.0099, -1e-9, 0, 0.003, 0.05, 0.21, 1, 3])
def test_the_generalised_gamma_is_scipys_on_both_sides_of_zero(q):
    sigma = 0.4
    log_time = sigma * np.linspace(-3, 3, 7)
    family, mu, shape = GeneralizedGamma(), np.zeros(1), np.array([np.log(sigma), q])
    if abs(q) < 1e-6:
        survival = stats.norm.sf(log_time / sigma)
    else:
        gamma = stats.gamma(q**-2, scale=q**2)
        survival = (gamma.sf if q > 0 else gamma.cdf)(np.exp(q * log_time / sigma))
    cumulative = family.value(log_time, mu, shape)
    assert_allclose(np.exp(-cumulative), survival, rtol=1e-7)
    is_inside = cumulative > 1e-300
    assert_allclose(family.log_quantile(cumulative, mu, shape)[is_inside], log_time[is_inside], atol=1e-9)

    def time_times_density(x):
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.exp(x + family.log_density(np.array([x]), mu, shape).value[0]))

    mean = quad(time_times_density, -30, 100, points=[-1, 0, 1, 10])[0]
    assert np.exp(family.log_mean(mu, shape)[0]) == pytest.approx(mean, rel=1e-6)


FAMILIES = {
    "gengamma": (GeneralizedGamma(), lambda u: [-0.3, u**3]),  # which gathers Q near 0
    "gompertz": (Gompertz(1.5, 2.0), lambda u: [u**3]),
    "spline": (Spline(0.1, 0.8, (-1.0, -0.2, 0.3, 0.9)), lambda u: [1.0, 1 + 0.3 * u, 1.1]),
}


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(u=st.floats(-1, 1), mu=st.floats(-0.5, 0.5))
def test_a_familys_derivatives_are_its_finite_differences(name, u, mu):
    family, shape_at = FAMILIES[name]
    variables = np.r_[mu, shape_at(u)]
    log_time = np.linspace(-1.5, 1.2, 6)
    for function in (family.cumulative, family.log_density, family.log_hazard):

        def jet_at(variables, function=function):
            return function(log_time, np.full(6, variables[0]), variables[1:])

        jet = jet_at(variables)
        differences = finite_differences(lambda at: jet_at(at).stacked(), variables, slice(None), step=1e-4)
        assert_allclose(jet.slopes, differences[:, 0], rtol=1e-5, atol=1e-6)
        second = [differences[i, 1 + j] for i, j in pairs(len(variables))]
        assert_allclose(jet.curvatures, second, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    "model", [*MODELS.values(), *map(TruncatedParametricAFT, ["exponential", "lognormal", "loglogistic", "gamma"])]
)
@extrapolating
def test_hazards_quantiles_and_means_agree_with_the_curve(model):
    X, y = clinic("none", 150)
    model, row = clone(model).fit(X, y), X[:1]
    times = np.array([0.5, 9, 21, 70])
    steps = [model.predict_cumulative_hazard_function(row, times * factor) for factor in (1 - 1e-6, 1 + 1e-6)]
    assert_allclose(model.predict_hazard(row, times), (steps[1] - steps[0]) / (2e-6 * times), rtol=1e-5)
    shares = np.array([1e-6, 0.2, 0.7, 1 - 1e-6])
    assert_allclose(1 - model.predict_survival_function(row, model.predict_quantile(row, shares)[0])[0], shares, 1e-6)
    log_times = np.linspace(-15, 15, 3001)
    area = np.trapezoid(model.predict_survival_function(row, np.exp(log_times))[0] * np.exp(log_times), log_times)
    assert model.predict_mean(row)["estimate"].iloc[0] == pytest.approx(area, rel=1e-6)


@every_model
def test_the_limits_of_predictions_are_those_of_their_influences(name):
    X, y = clinic("entry", 60, seed=3)
    X, row = X[["x0"]], X[["x0"]][:1]
    direction = 1.0 * (np.arange(60) % 2)
    # With two clusters and the plain sandwich, an error is sqrt(2) times the derivative in one cluster's weights.
    model = new(name, variance="sandwich", check=False)

    def log_predictions(distance):
        fit = clone(model).set_params(variance=None).fit(X, y, 1 + distance * direction)
        hazards = fit.predict_hazard(row, 12), fit.predict_cumulative_hazard_function(row, times=[12])
        return np.log(np.r_[hazards[0][0], hazards[1][0], fit.predict_quantile(row), fit.predict_mean(row)["estimate"]])

    slopes = finite_differences(log_predictions, np.zeros(1), slice(None))[0]
    with pytest.warns(UserWarning, match="clusters"):
        model.fit(X, TruncSurv.extend(y, cluster=direction))
    limits = [
        np.ravel(model.predict_hazard_interval(row, 12)),
        -np.log(np.ravel(model.predict_survival_interval(row, 12)))[::-1],
        model.predict_quantile_interval(row).to_numpy()[0, 1:],
        model.predict_mean(row).to_numpy()[0, 1:],
    ]
    errors = np.diff(np.log(limits))[:, 0] / (2 * 1.959963985)
    assert_allclose(errors, np.sqrt(2) * np.abs(slopes), rtol=1e-4)


@small_sample
@pytest.mark.parametrize(
    ("name", "kind"),
    [("spline", "right"), ("spline", "window+within"), ("gompertz", "left"), ("gengamma", "entry+within")],
)
def test_the_influence_is_the_derivative_under_estimated_weights(name, kind):
    X, y = clinic(kind, 80, whole=True)
    check_influence(new(name), X, y, case_weights(80))


@every_model
def test_the_exact_likelihood_is_that_of_the_predicted_curves(name):
    X, y = clinic("none", 300)
    opening = np.resize([-np.inf, 5], 300)
    cutoff = np.resize([np.inf, 25, 40], 300)
    seen = (opening <= y["time"]) & (y["time"] <= cutoff)
    X, time, opening, cutoff = X[seen], y["time"][seen], opening[seen], cutoff[seen]
    model = new(name).fit(X, TruncSurv.from_arrays(time > 0, time, referral=time, left_cutoff=opening, cutoff=cutoff))

    def survival(times):
        return np.diag(model.predict_survival_function(X, times))

    density = np.diag(model.predict_hazard(X, time)) * survival(time)
    assert model.likelihood_ == "exact"
    assert model.log_likelihood_ == pytest.approx(np.log(density / (survival(opening) - survival(cutoff))).sum())


def test_counts_and_whole_weights_are_repeated_rows_and_other_weights_leave_the_knots():
    count = 1 + np.arange(len(Y)) % 4
    rows = np.repeat(np.arange(len(Y)), count)
    repeated = new("spline").fit(X.iloc[rows], Y[rows])
    counted = new("spline").fit(X, TruncSurv.extend(Y, count=count))
    assert_allclose(counted.summary(), repeated.summary(), rtol=1e-6)
    assert counted.aic_ == pytest.approx(repeated.aic_)
    assert_allclose(new("spline").fit(X, Y, count).knots_, repeated.knots_)
    assert_allclose(new("spline").fit(X, Y, count / 3).knots_, new("spline").fit(X, Y).knots_)
    assert_allclose(parameters(new("spline", knots=repeated.knots_).fit(X, Y, count / 3)), parameters(repeated))


@every_model
def test_an_offset_a_formula_a_cause_and_the_unit_of_time_change_what_they_should(name):
    model = new(name).fit(X, Y)
    shifted = new(name, formula="karno + trt + offset(0.1 * karno)").fit(X, Y)
    assert_allclose(shifted.coef_, model.coef_ - [0.1, 0], atol=1e-7)
    assert_allclose(shifted.predict_hazard_interval(PATIENT, 50), model.predict_hazard_interval(PATIENT, 50), 1e-6)
    in_seconds = new(name).fit(X, TruncSurv.extend(Y, time=86400 * Y["time"]))
    assert_allclose(86400 * in_seconds.predict_hazard(PATIENT, 50 * 86400), model.predict_hazard(PATIENT, 50), 1e-6)

    cause = np.arange(len(Y)) % 2
    by_cause = sb.CauseSpecificEstimator(new(name)).fit(X, TruncSurv.extend(Y, cause=cause))
    alone = new(name).fit(X, TruncSurv.extend(Y, event=Y["event"] & (cause == 1)))
    assert_allclose(by_cause.estimators_[1].summary(), alone.summary(), rtol=1e-6)


@small_sample
@pytest.mark.parametrize("name", ["spline", "gompertz"])
def test_both_wrappers_give_coxs_effect_a_hazard_and_no_aic(name):
    X, y = followed_for(12, n=150)
    patients, outcomes = load_colon()
    for wrap, data in (
        (sb.CompletedEstimator, (X[["x1"]], y)),
        (lambda model: sb.CommunityEstimator(model, rate=0.01), (patients[["node4"]], outcomes)),
    ):
        model = wrap(new(name)).fit(*data)
        cox = wrap(sb.TruncatedCoxPH()).fit(*data).summary().iloc[0]
        assert model.coef_[0] == pytest.approx(cox["coef"], abs=cox["se"] / 2)
        lower, upper = model.predict_hazard_interval(data[0][:1], 3)
        assert lower < model.predict_hazard(data[0][:1], 3) < upper
        assert model.aic_ is None and "AIC" not in repr(model.summary())


@extrapolating
def test_a_falling_gompertz_hazard_leaves_some_who_never_fail():
    model = new("gompertz").fit(None, Y)
    intercept, slope = parameters(model)
    never = np.exp(np.exp(intercept) / slope)
    assert slope < 0 and model.survival_function([np.inf])[0] == pytest.approx(never)
    assert_allclose(model.conf_int([np.inf]), model.conf_int([1e6]))
    assert np.isfinite(model.predict_quantile(None, [1 - 1.01 * never, 1 - 0.99 * never])).tolist() == [[True, False]]
    for table in (model.predict_mean(None), model.predict_quantile_interval(None, 1 - never / 2)):
        assert table["estimate"].iloc[0] == np.inf and "never fail" in table.attrs["note"]


def test_the_weibull_is_one_model_in_both_classes():
    proportional = new("weibull", variance="sandwich").fit(X, Y)
    accelerated = TruncatedParametricAFT(variance="sandwich").fit(X, Y)
    assert_allclose(proportional.coef_, -accelerated.coef_ / accelerated.scale_)
    assert_allclose(proportional.predict(X), X @ proportional.coef_)
    assert_allclose(proportional.predict_mean(X[:3]), accelerated.predict_mean(X[:3]), rtol=1e-6)
    assert proportional.score(X, Y) == pytest.approx(accelerated.score(X, Y))
    assert_allclose(*(fit.standardized_survival(X, Y, "trt", [50]) for fit in (proportional, accelerated)), rtol=1e-6)
    of_proportional, of_accelerated = (
        diagnostics.transformation_residuals(fit, X, Y)["residual"] for fit in (proportional, accelerated)
    )
    assert_allclose(of_proportional, of_accelerated / accelerated.scale_, atol=1e-7)
    assert list(proportional.summary()) == list(sb.TruncatedCoxPH().fit(X, Y).summary())
    assert proportional.predict_hazard(PATIENT, 0) == np.inf  # its shape is under 1


def test_a_compact_copy_keeps_its_hazards_and_its_aic():
    model = new("spline").fit(X, Y)
    compact = pickle.loads(pickle.dumps(model.compact()))
    assert compact.aic_ == model.aic_ and f"AIC: {model.aic_:.2f}" in repr(compact.summary())
    assert_allclose(compact.predict_hazard_interval(PATIENT, 50), model.predict_hazard_interval(PATIENT, 50))


@small_sample
@pytest.mark.parametrize("model", [new("gompertz"), sb.TruncatedCoxPH()])
def test_only_a_true_likelihood_has_an_aic(model):
    plain = clone(model).fit(X, Y)
    assert plain.aic_ == pytest.approx(2 * len(plain.summary()) - 2 * plain.log_likelihood_)
    for fit in (
        clone(model).fit(*clinic("right", 60)),
        clone(model).fit(X, Y, case_weights(len(Y))),
        clone(model).fit(X, Y, np.full(len(Y), 3.0)),
        clone(model).fit(X, TruncSurv.extend(Y, cluster=np.arange(len(Y)) // 2)),
        clone(model).set_params(alpha=1).fit(X, Y),
    ):
        assert fit.aic_ is None and fit.compact().aic_ is None
        with pytest.raises(ValueError, match="has no AIC"):
            diagnostics.compare_aic({"fit": fit})


def test_nested_distributions_are_tested_and_others_are_ranked():
    fits = {name: new(name).fit(X, Y) for name in MODELS}
    fits |= {name: TruncatedParametricAFT(name).fit(X, Y) for name in ("exponential", "lognormal", "gamma")}
    fits |= {n_knots: new("spline", n_knots=n_knots).fit(X, Y) for n_knots in (0, 1, 3)}
    nested = {("weibull", "spline"): 2, ("exponential", "gompertz"): 1, (1, 3): 2, (0, "gengamma"): 1}
    nested |= {("lognormal", "gengamma"): 1, ("gamma", "gengamma"): 1, (0, 1): 1}
    for (small, large), df in nested.items():
        statistic = 2 * (fits[large].log_likelihood_ - fits[small].log_likelihood_)
        assert diagnostics.likelihood_ratio_test(fits[small], fits[large])[:2] == (pytest.approx(statistic), df)
    for small, large in (("gompertz", "spline"), ("lognormal", "spline"), (1, "spline"), ("spline", "weibull")):
        with pytest.raises(ValueError, match=r"special case|not nested"):
            diagnostics.likelihood_ratio_test(fits[small], fits[large])
    with pytest.raises(ValueError, match="offset"):  # it is a time ratio in one, and a hazard ratio in the other
        with_offset = TruncatedParametricAFT(offset="karno").fit(X, Y), new("spline", offset="karno").fit(X, Y)
        diagnostics.likelihood_ratio_test(*with_offset)

    table = diagnostics.compare_aic(fits)
    assert table["aic"].to_dict() == {name: fit.aic_ for name, fit in fits.items()}
    assert table["aic"].is_monotonic_increasing and table["difference"].iloc[0] == 0
    with pytest.raises(ValueError, match="differ in class"):
        diagnostics.compare_aic({"spline": fits["spline"], "cox": sb.TruncatedCoxPH().fit(X, Y)})
    with pytest.raises(ValueError, match="one model"):
        reporting.pool([fits["spline"], new("spline", knots=[1, 20, 100, 999]).fit(X, Y)])


VISITS = TruncSurv.extend(Y, last_free=np.where(Y["event"], Y["time"] / 2, Y["time"]))
DEATHS = TruncSurv.from_arrays(Y["time"] > 0, Y["time"], referral=Y["time"], cutoff=Y["time"] + 2000)
CAUSES = TruncSurv.extend(Y, cause=np.arange(len(Y)) % 2)


@pytest.mark.parametrize(
    ("y", "field", "changed"),
    [
        (VISITS, "last_free", np.where(Y["event"], Y["time"] / 4, Y["time"])),
        (Y, "last_free", VISITS["last_free"]),
        (VISITS, "origin_width", 0.5),
        (VISITS, "entry", Y["time"] / 5),
        (Y, "entry", Y["time"] / 5),
        (Y, "count", np.full(len(Y), 2)),
        (DEATHS, "cutoff", Y["time"] + 3000),
        (DEATHS, "left_cutoff", Y["time"] / 5),
    ],
)
def test_likelihoods_of_outcomes_that_differ_in_any_field_are_not_compared(y, field, changed):
    small = TruncatedParametricAFT(check=False).fit(None, y)
    assert diagnostics.likelihood_ratio_test(small, clone(small).fit(X, y)).df == 2
    with pytest.raises(ValueError, match=f"differ in .*{field}"):
        diagnostics.likelihood_ratio_test(small, clone(small).fit(X, TruncSurv.extend(y, **{field: changed})))


def test_likelihoods_under_other_weights_or_of_other_causes_are_not_compared():
    small = TruncatedParametricAFT(cause=0).fit(None, CAUSES)
    for large in (clone(small).fit(X, CAUSES, np.full(len(Y), 2.0)), clone(small).set_params(cause=1).fit(X, CAUSES)):
        with pytest.raises(ValueError, match=r"differ in (sample_weight|event)"):
            diagnostics.likelihood_ratio_test(small, large)


@pytest.mark.parametrize(
    ("model", "visits", "message"),
    [
        (TruncatedParametricAFT(), [90], 'One visit time cannot tell .* log_scale .*distribution="exponential"'),
        (new("gompertz"), [90], "One visit time cannot tell .* gompertz_slope"),
        (new("gengamma"), [60, 180], "2 visit times cannot tell .* log_scale and Q"),
        (TruncatedParametricAFT(), 90.0 * X[["trt"]].to_numpy(), "more visit times for each group"),
    ],
)
def test_too_few_visits_cannot_tell_a_shape(model, visits, message):
    model = clone(model).set_params(check=False)
    with pytest.warns(ConvergenceWarning, match=message):
        assert model.fit(X[["trt"]], seen_at(visits)).summary()["se"].isna().all()
    exponential = TruncatedParametricAFT("exponential", check=False).fit(X[["trt"]], seen_at(visits))
    assert exponential.summary()["se"].notna().all()
    assert model.fit(X[["trt"]], seen_at([10, 30, 90, 180, 360])).summary()["se"].notna().all()


@pytest.mark.parametrize("params", [{"resolution": 1}, {}])
def test_censored_times_in_whole_months_are_fitted_as_the_error_says(params):
    y = TruncSurv.extend(Y, time=Y["time"] // 30)
    with pytest.raises(ValueError, match="give each event as an interval") as caught:
        TruncatedParametricAFT(**params).fit(X, y)
    call = str(caught.value).partition("interval: ")[2].rstrip(".")
    intervals = eval(call, {"TruncSurv": TruncSurv, "y": y, "unit": 1})
    in_days = TruncatedParametricAFT().fit(X, Y)
    difference = TruncatedParametricAFT().fit(X, intervals).coef_ - in_days.coef_
    assert (np.abs(difference) < in_days.summary()["se"][1:3] / 2).all()


def test_deaths_in_a_window_of_whole_years_need_their_resolution():
    rng = np.random.default_rng(0)
    birth = rng.uniform(1905, 1916, 200_000)
    death = birth + stats.gompertz(3e-4, scale=10).rvs(len(birth), random_state=rng)
    table = pd.DataFrame({"born": birth // 1, "died": death // 1}).query("1988 <= died <= 2005")
    table = table.value_counts().reset_index()
    age = table["died"] - table["born"]
    limits = {"left_cutoff": 1988 - table["born"], "cutoff": 2005 - table["born"]}
    y = TruncSurv.from_arrays(age > 0, age, referral=age, count=table["count"], **limits)
    with pytest.warns(AssumptionWarning, match="look rounded"):
        assert new("gompertz").fit(None, y).baseline_coef_[0] < 0.09
    assert new("gompertz", resolution=1).fit(None, y).baseline_coef_[0] == pytest.approx(0.1, abs=0.003)


def test_a_negative_hazard_is_named_and_has_no_value():
    rng = np.random.default_rng(0)
    time = np.r_[rng.uniform(1, 2, 100), rng.uniform(50, 60, 100)]
    with pytest.warns(ConvergenceWarning, match=r"negative at times from 6\.\d+ to 32"):
        model = new("spline", n_knots=3).fit(None, TruncSurv.from_arrays(time > 0, time))
    assert np.diff(model.survival_function([10, 20])) > 0
    assert np.isnan(model.predict_hazard(None, [1.5, 15])).tolist() == [[False, True]]
    assert model.predict_quantile(None, 0.52) < 6  # where the curve first gets there


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"baseline": "gamma"}, "baseline must be"),
        ({"n_knots": -1}, "n_knots must be"),
        ({"n_knots": 1.5}, "n_knots must be"),
        ({"n_knots": 500}, "too many knots"),
        ({"knots": [1, 50, 50, 999]}, "equal knots"),
        ({"knots": [50]}, "two or more positive"),
        ({"knots": [1, 2000, 3000]}, "must lie between"),
        ({"baseline": "gompertz", "knots": [1, 999]}, "has no knots"),
        ({"baseline": "gompertz", "n_knots": 4}, "Leave n_knots out"),
    ],
)
def test_bad_settings_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        TruncatedParametricPH(**params).fit(X, Y)


@pytest.mark.parametrize(
    ("knots", "message"),
    [
        ([50, 150], "give the Weibull"),
        ([10, 500], "give the Weibull"),
        (np.log([2, 50, 150, 999]), "not as their logs"),
    ],
)
def test_knots_in_the_way_of_flexsurv_get_a_warning(knots, message):
    with pytest.warns(UserWarning, match=f"lie outside the knots.*{message}"):
        TruncatedParametricPH(knots=knots).fit(X, Y)


def test_a_label_tells_the_hazards_of_two_models_apart():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = new("weibull").fit(X, Y)
    ax = plotting.plot_hazard(model, pd.DataFrame({"karno": [4.0, 8.0], "trt": 1}), label="One")
    plotting.plot_hazard(model, PATIENT, ax=ax, label="Other")
    assert [line.get_label() for line in ax.lines] == ["One: karno = 4", "One: karno = 8", "Other"]
    pyplot.close("all")


def test_the_plots_show_the_hazards_and_only_the_effects():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = new("spline").fit(X, Y)
    rows = pd.DataFrame({"karno": [4.0, 8.0], "trt": 1})
    ax = plotting.plot_hazard(model, rows, level=0.8)
    times = ax.lines[0].get_xdata()
    assert_allclose([line.get_ydata() for line in ax.lines], model.predict_hazard(rows, times))
    assert [line.get_label() for line in ax.lines] == ["karno = 4", "karno = 8"]
    heights = ax.collections[1].get_paths()[0].vertices[:, 1]
    lower, upper = model.predict_hazard_interval(rows[1:], times, 0.8)
    assert_allclose([heights.min(), heights.max()], [lower.min(), upper.max()])
    for name in MODELS:
        labels = plotting.plot_forest(new(name).fit(X, Y)).get_yticklabels()
        assert [label.get_text() for label in labels] == ["karno", "trt"]
    assert plotting.plot_distribution(model, X, Y).lines[-1].get_label() == "Spline"

    for wrong, message in ((None, "pass X"), (X, "at most 12")):
        with pytest.raises(ValueError, match=message):
            plotting.plot_hazard(model, wrong)
    with pytest.raises(TypeError, match="no smooth hazard"):
        plotting.plot_hazard(sb.TruncatedCoxPH().fit(X, Y), rows)
    pyplot.close("all")


def test_quantiles_just_past_the_first_knot_agree_with_the_curve():
    model = new("spline").fit(None, Y)
    first_event = Y["time"][Y["event"]].min()
    times = first_event * np.array([0.99, 1.001, 1.01, 1.03])
    assert_allclose(model.predict_quantile(None, 1 - model.survival_function(times))[0], times, rtol=1e-6)


def test_the_limits_of_those_who_never_fail_do_not_depend_on_the_unit_of_time():
    in_days = new("gompertz").fit(None, Y)
    in_seconds = new("gompertz").fit(None, TruncSurv.from_arrays(Y["event"], 86400 * Y["time"]))
    assert_allclose(in_seconds.conf_int([np.inf]), in_days.conf_int([np.inf]), rtol=1e-4)
