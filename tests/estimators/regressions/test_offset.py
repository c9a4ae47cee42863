"""Offsets, against R and against fits without one that must give the same."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import case_weights, check_influence, clinic, followed_for, make, small_sample, switch, veteran
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

import sksurvbias as sb
from sksurvbias import diagnostics, metrics, plotting

pytestmark = small_sample
TIMES = np.array([7.3, 12.1, 16.7])
LOG_TIME = sb.TimeInteraction("x1", "log")
HISTORY_TABLE = pd.DataFrame(
    {
        "id": np.tile(np.arange(120), 2),
        "start": np.r_[np.zeros(120), np.random.default_rng(0).uniform(2, 25, 120)],
        "treated": np.repeat([0, 1], 120),
    }
)
HISTORY = sb.CovariateHistory(HISTORY_TABLE)


def switch_without_offset(X, t):
    return switch(X.drop(columns="known", errors="ignore"), t)


# Each model, the design of its sample, and the number of rows. Above 300 rows, the smooth sums take over.
MODELS = {
    "cox": (make("cox"), "right", 120),
    "efron": (make("cox", ties="efron"), "entry", 120),
    "strata": (make("cox", strata="x2"), "window", 120),
    "unseen": (make("cox", unseen_share=0.2), "right", 120),
    "shrink": (make("cox", shrink=True), "right", 120),
    "interaction": (make("cox", time_varying=LOG_TIME), "none", 80),
    "smooth interaction": (make("cox", time_varying=LOG_TIME, strata="x2"), "entry", 310),
    "function": (make("cox", time_varying=switch_without_offset), "none", 60),
    "history": (make("cox", time_varying=HISTORY), "right", 120),
    "fine_gray": (sb.TruncatedFineGray("disease"), "right+cause", 150),
    "mean_rate": (make("mean_rate"), "right", 80),
    "smooth mean_rate": (make("mean_rate", time_varying=LOG_TIME), "none", 310),
    "aft": (make("aft"), "right", 120),
    "weibull": (make("weibull"), "right", 80),
    "exponential": (make("weibull", distribution="exponential"), "entry", 120),
    "pairwise": (make("pairwise", error="logistic"), "right", 120),
    "odds": (make("counting"), "right", 120),
    "known weight": (make("known"), "none", 120),
}
COX_MODELS = sb.TruncatedCoxPH | sb.MeanRateCoxPH | sb.TruncatedFineGray
each_model = pytest.mark.parametrize("name", MODELS)


def case(name):
    """A model without checks, and a sample that it takes. Each has a seed of its own."""
    model, kind, n = MODELS[name]
    X, y = clinic(kind, n, seed=list(MODELS).index(name), whole=name == "efron")
    if name == "history":
        X = X.assign(id=np.arange(n))
    return clone(model).set_params(check=False), X, y


def assert_same(found, expected, tolerance=1e-6):
    assert np.isfinite(np.asarray(expected, dtype=float)).any()
    assert_allclose(np.asarray(found, dtype=float), np.asarray(expected, dtype=float), rtol=tolerance, atol=tolerance)


def point_predictions(model, X, y):
    return {
        "predict": model.predict(X[:5]),
        "survival": model.predict_survival_function(X[:5], times=TIMES),
        "quantile": model.predict_quantile(X[:5], [0.1, 0.3]),
        "score": model.score(X, y),
    }


def all_results(model, X, y):
    """Everything that a fit says about subjects, and so cannot depend on how the effect of x0 is split."""
    results = point_predictions(model, X, y)
    results["interval"] = model.predict_survival_interval(X[:2], TIMES)
    results["covariance"] = model.covariance_
    results["influence"] = model.influence_
    parameters = model.get_params()
    if not parameters.get("unseen_share"):
        results["standardised"] = model.standardized_survival(X, y, "x1", TIMES)
    if parameters.get("time_varying") is None:
        results["contrast"] = model.contrast(X[1:5].assign(x2=X["x2"].iloc[0]), X[:1])
    if parameters.get("cause") is None:
        results["residuals"] = diagnostics.transformation_residuals(model, X, y)
    if hasattr(model, "transformation_interval"):
        results["baseline"] = model.transformation_interval(TIMES)
    if isinstance(model, sb.TruncatedParametricAFT):
        results["mean"] = model.predict_mean(X[:5])
        results["median"] = model.predict_quantile_interval(X[:5])
        results["likelihood"] = model.log_likelihood_
    if isinstance(model, COX_MODELS):
        test = diagnostics.proportional_hazards_test(model, X, y)
        results["hazards"] = np.r_[test.statistic, test.pvalue, test.df, np.ravel(test.table), np.ravel(test.terms)]
        results["martingale"] = diagnostics.martingale_residuals(model, X, y)
        schoenfeld = diagnostics.schoenfeld_residuals(model, X, y)
        results["schoenfeld"] = schoenfeld - model.coef_
    return results


@pytest.mark.parametrize(
    "options", [{"offset": "known"}, {"offset": -1}, {"formula": "trt + age + offset(-0.03 * karno)"}]
)
def test_cox_equals_r(options):
    data, y = veteran()
    X = data[["trt", "age", "karno"]] if "formula" in options else data[["trt", "age"]].assign(known=-0.03 * data.karno)
    table = sb.TruncatedCoxPH(variance="sandwich", **options).fit(X, y).summary()
    assert table.index.tolist() == ["trt", "age"]
    assert_allclose(table[["coef", "se"]], [[0.16421713, 0.19691203], [-0.00215690, 0.00947319]], atol=1e-8)


@each_model
def test_an_offset_of_a_multiple_of_a_column_changes_only_its_coefficient(name):
    model, X, y = case(name)
    multiple = np.random.default_rng(len(name)).uniform(0.5, 2)
    with_known = X.assign(known=multiple * X["x0"])
    v = case_weights(len(y))
    plain = clone(model).fit(X, y, v)
    with_offset = model.set_params(offset="known").fit(with_known, y, v)

    expected = plain.summary()["coef"]
    expected["x0"] -= multiple
    assert with_offset.summary().index.equals(expected.index)
    assert_same(with_offset.summary()["coef"], expected)
    found = all_results(with_offset, with_known, y)
    for key, value in all_results(plain, X, y).items():
        assert_allclose(np.asarray(found[key], float), np.asarray(value, float), rtol=1e-6, atol=1e-6, err_msg=key)

    stored = pickle.loads(pickle.dumps(with_offset.compact()))
    if name == "history":  # a compact copy forgets the histories
        stored = stored.with_history(HISTORY_TABLE)
    for key, value in point_predictions(stored, with_known, y).items():
        assert_same(value, found[key])


@pytest.mark.parametrize("name", [name for name in MODELS if name != "shrink"])  # its share depends on every column
def test_an_offset_of_the_fitted_effect_of_a_dropped_column_changes_nothing_else(name):
    model, X, y = case(name)
    dropped = "x2" if name == "function" else "x0"  # that function reads x0
    plain = clone(model).set_params(variance=None).fit(X, y)
    expected = plain.summary()["coef"]
    with_known = X.drop(columns=dropped).assign(known=expected[dropped] * X[dropped])
    with_offset = clone(plain).set_params(offset="known").fit(with_known, y)
    assert_same(with_offset.summary()["coef"], expected.drop(dropped))
    found = point_predictions(with_offset, with_known, y)
    for key, value in point_predictions(plain, X, y).items():
        assert_same(found[key], value)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "shrink"])  # its influences are the unshrunk ones
def test_the_influences_are_the_derivatives_in_the_case_weights(name):
    model, X, y = case(name)
    X = X.assign(known=np.random.default_rng(3).normal(1, 0.4, len(y)))
    check_influence(model.set_params(offset="known", alpha=0.5), X, y, case_weights(len(y)))


@pytest.mark.parametrize("name", ["cox", "aft", "weibull", "odds"])
def test_an_offset_far_larger_than_the_effects_is_undone(name):
    model, X, y = case(name)
    expected = clone(model).fit(X, y).coef_ - [500, 0, 0]
    assert_same(model.set_params(formula="x0 + x1 + x2 + offset(500 * x0 + 900)").fit(X, y).coef_, expected)


@pytest.mark.parametrize("name", ["efron", "mean_rate"])
def test_the_hazards_test_spends_no_leverage_on_an_offset(name):
    model, X, y = case(name)
    with_tiny = X.assign(x0=1e-9 * X["x0"])
    without = X.drop(columns="x0")
    expected = diagnostics.proportional_hazards_test(clone(model).fit(without, y), without, y)
    found = diagnostics.proportional_hazards_test(model.set_params(offset="x0").fit(with_tiny, y), with_tiny, y)
    assert_same(found.table, expected.table)
    assert_same([found.statistic, found.df], [expected.statistic, expected.df])


@pytest.mark.parametrize("name", ["aft", "weibull"])
def test_a_constant_offset_comes_off_the_intercept(name):
    model, X, y = case(name)
    expected = clone(model).fit(X, y).intercept_ - 2
    assert_same(model.set_params(offset="known").fit(X.assign(known=2), y).intercept_, expected)


def test_the_exact_likelihood_takes_an_offset():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=400)})
    time, cutoff = np.exp(1 + 0.3 * X["x"] + 0.4 * rng.normal(size=400)), rng.uniform(0, 15, 400)
    X, time, cutoff = (values[time <= cutoff] for values in (X, time, cutoff))
    y = sb.TruncSurv.from_arrays(time > 0, time, referral=time, cutoff=cutoff)
    plain, moved = (
        sb.TruncatedParametricAFT("lognormal", formula=formula).fit(X, y) for formula in ("x", "x + offset(2 * x)")
    )
    assert moved.likelihood_ == "exact"
    assert_same(moved.summary()["coef"], plain.summary()["coef"] - [0, 2, 0])
    assert_same(moved.weighter_.truncation_probability_, plain.weighter_.truncation_probability_)
    vague = sb.TruncSurv.extend(y, origin_width=0.5)
    assert_same(moved.score(X, vague), plain.score(X, vague))
    drawn = [plotting.plot_distribution(model, X, y).lines[-1].get_ydata() for model in (moved, plain)]
    pyplot.close("all")
    assert_same(*drawn)


@pytest.mark.parametrize("variance", ["perturbation", None])
def test_the_other_variances_leave_the_offset_out(variance):
    model, X, y = case("aft")
    model.set_params(variance=variance, n_resamples=10, random_state=0)
    plain, moved = (clone(model).set_params(formula=terms).fit(X, y) for terms in (".", ". + x0 + offset(x0)"))
    assert_same(moved.contrast(X[1:4], X[:1]), plain.contrast(X[1:4], X[:1]))


def test_a_column_with_no_finite_root_is_named_and_the_offset_stays():
    model, X, y = case("cox")
    X = X.assign(never=~y["event"], known=3 * X["x0"]).drop(columns="x0")
    with pytest.warns(ConvergenceWarning, match=r"column\(s\) \['never'\].*the offset is on a log scale"):
        model.set_params(offset="known").fit(X, y)
    assert_same(model.predict(X), X.drop(columns="known").to_numpy(float) @ model.coef_ + X["known"])


@pytest.mark.parametrize("name", ["cox", "odds", "pairwise", "mean_rate", "aft", "weibull"])
def test_an_offset_alone_refits_the_baseline_of_a_known_score(name):
    model, X, y = case(name)
    plain = clone(model).fit(X, y)
    score = pd.DataFrame({"score": X.to_numpy() @ plain.coef_})
    for options in ({"offset": "score"}, {"formula": "offset(score)"}):
        alone = clone(model).set_params(**options).fit(score, y)
        assert alone.coef_.shape == (0,)
        survival = alone.predict_survival_function(score[:3], times=TIMES)
        assert_same(survival, plain.predict_survival_function(X[:3], times=TIMES))
        lower, upper = alone.predict_survival_interval(score[:3], TIMES)
        assert ((lower < survival) & (survival < upper)).all()
        contrast = alone.contrast(score[:3], {"score": 0})
        assert_same(contrast[["lower", "upper"]], np.c_[score[:3], score[:3]])


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "x0 + x1 + offset(a) + offset(2 * log(`the b`))"},
        {"formula": "offset(a + log(`the b`)) + x0 + offset (log(`the b`)) + x1"},
        {"formula": "x0 + x1 + offset(2 * log(`the b`))", "offset": "a"},
        {"formula": ". + offset(a) + offset(2 * log(`the b`)) - x2"},  # the dot leaves out the columns of offsets
    ],
)
def test_offsets_add_up(options):
    model, X, y = case("cox")
    a, b = np.random.default_rng(0).uniform(1, 2, (2, len(y)))
    summed = X[["x0", "x1"]].assign(known=a + 2 * np.log(b))
    expected = clone(model).set_params(offset="known").fit(summed, y)
    apart = X.assign(**{"a": a, "the b": b})
    model.set_params(**options).fit(apart, y)
    pd.testing.assert_frame_equal(model.summary(), expected.summary())
    assert_same(model.predict(apart), expected.predict(summed))
    assert model.anova().index.tolist() == ["x0", "x1"]


def test_an_offset_may_have_any_name_and_come_from_levels_or_an_array():
    model, X, y = case("cox")
    expected = clone(model).set_params(offset="x2").fit(X, y).coef_
    named = X.rename(columns={"x2": "offset"})
    before = named.copy()
    levels = X.assign(x2=np.where(X["x2"], "offset(a)", "other"))
    for options, data in [
        ({"formula": "x0 + x1 + offset(offset)"}, named),
        ({"formula": ".", "offset": "offset"}, named),
        ({"formula": "x0 + x1 + offset(1.0 * (x2 == 'offset(a)'))"}, levels),
        ({"offset": 2}, X.to_numpy()),
        ({"offset": 2}, sparse.csr_array(X.to_numpy())),
        ({"formula": "x0 + x1 + offset(x2)"}, X.to_numpy()),
    ]:
        assert_same(clone(model).set_params(**options).fit(data, y).coef_, expected)
    pd.testing.assert_frame_equal(named, before)


def test_setting_a_column_moves_the_offset_that_is_made_from_it():
    model, X, y = case("cox")
    plain, moved = (
        clone(model).set_params(formula=terms).fit(X, y) for terms in ("x0 + x1", "x0 + x1 + offset(2 * x1)")
    )
    assert_same(moved.standardized_contrast(X, y, "x1", TIMES), plain.standardized_contrast(X, y, "x1", TIMES))
    assert_same(moved.contrast(X[:3], {"x1": 0.5}), plain.contrast(X[:3], {"x1": 0.5}))


@pytest.mark.parametrize("name", ["cox", "weibull"])
def test_the_likelihood_ratio_tests_a_coefficient_against_an_offset(name):
    X, y = clinic("entry")

    def fit(formula):
        return make(name, formula=formula, check=False).fit(X, y)

    large = fit("x0 + x1")
    at_estimate = diagnostics.likelihood_ratio_test(fit(f"x1 + offset({large.coef_[0]} * x0)"), large)
    assert (at_estimate.statistic, at_estimate.df) == (pytest.approx(0, abs=1e-7), 1)
    at_zero = diagnostics.likelihood_ratio_test(fit("x1"), fit("x0 + x1 + offset(x0)"))
    assert_same(at_zero, diagnostics.likelihood_ratio_test(fit("x1"), large))
    for small, other in [(fit("x1 + offset(x2)"), large), (fit("x1"), fit("x0 + x1 + offset(x2)"))]:
        with pytest.raises(ValueError, match="difference in offset"):
            diagnostics.likelihood_ratio_test(small, other)


def test_the_null_cox_model_keeps_the_offset():
    X, y = clinic("entry")
    alone, large = (make("cox", formula=terms).fit(X, y) for terms in ("offset(x2)", "x0 + offset(x2)"))
    assert_same(diagnostics.likelihood_ratio_test(None, large), diagnostics.likelihood_ratio_test(alone, large))
    varying = make("cox", formula="x1", time_varying=LOG_TIME).fit(X, y)
    with pytest.raises(ValueError, match="difference in offset"):
        diagnostics.likelihood_ratio_test(alone, varying)


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray, sparse.csr_array])
def test_a_lasso_without_a_penalty_is_the_cox_fit_with_that_offset(form):
    X, y = clinic("right")
    X = X.assign(known=np.random.default_rng(0).normal(2, 0.5, len(y)))
    cox = make("cox", offset="known", strata="x2", check=False).fit(X, y)
    data = form(X)
    net = sb.TruncatedCoxnet(alphas=[0], offset=3, strata=2, tol=1e-10, check=False).fit(data, y)
    assert_same(net.coef_[:, 0], cox.coef_)
    assert_same(net.predict(data), cox.predict(X) - cox.predict(X).mean())
    assert_same(net.predict_survival_function(data, times=TIMES), cox.predict_survival_function(X, times=TIMES))


def test_the_path_and_the_folds_of_a_lasso_allow_for_the_offset():
    X, y = clinic("right", n_features=6)
    net = sb.TruncatedCoxnetCV(n_alphas=6, alpha_min_ratio=0.05, penalty_factor={"x0": 0}, tol=1e-10, cv=3, check=False)
    plain = clone(net).fit(X, y)
    with_known = X.assign(known=1.5 * X["x0"] + 4)
    moved = net.set_params(offset="known").fit(with_known, y)
    assert_same(moved.cv_results_[["alpha", "score", "se"]], plain.cv_results_[["alpha", "score", "se"]])
    assert_same(moved.coef_path_, plain.coef_path_ - 1.5 * np.eye(6, 1))
    assert_same(moved.predict(with_known), plain.predict(X))
    assert_same(moved.predict_survival_function(with_known, True), plain.predict_survival_function(X, True))


def test_each_cause_gets_the_offset():
    X, y = clinic("right+cause")
    with_known = X.assign(known=X["x0"])
    plain = sb.CauseSpecificEstimator(make("cox", check=False)).fit(X, y)
    moved = sb.CauseSpecificEstimator(make("cox", check=False, offset="known")).fit(with_known, y)
    assert_same(moved.estimators_["other"].coef_, plain.estimators_["other"].coef_ - [1, 0, 0])
    assert_same(
        moved.predict_cumulative_incidence(with_known, TIMES, "other"),
        plain.predict_cumulative_incidence(X, TIMES, "other"),
    )
    assert_same(
        moved.standardized_incidence(with_known, y, "x1", TIMES, cause="other"),
        plain.standardized_incidence(X, y, "x1", TIMES, cause="other"),
    )


def test_a_prognosis_sees_the_offset():
    X, y = followed_for(12, n=150)

    def completed(X, **options):
        return sb.CompletedEstimator(make("cox", check=False, **options), sb.PrognosisModel("spline")).fit(X, y)

    # The prognosis standardises its columns, so a multiple of x0 tells it the same as x0.
    plain = completed(X)
    effect = plain.coef_[0]
    by_column = completed(X.assign(x0=effect * X["x0"]), offset="x0")
    by_formula = completed(X, formula=f"x1 + x2 + offset({effect} * x0)")
    assert_same(by_column.coef_, plain.coef_[1:], 1e-5)
    assert_same(by_formula.coef_, plain.coef_[1:], 1e-5)
    assert_same(by_formula.predict_survival_function(X, times=TIMES), plain.predict_survival_function(X, times=TIMES))
    check_influence(clone(by_formula), X, y, case_weights(len(y)))


def test_an_offset_follows_its_rows_into_the_folds():
    model, X, y = case("cox")
    scorer = metrics.BrierScorer(TIMES, check=False)
    expected = cross_val_score(model, X, y, scoring=scorer, cv=2)
    found = cross_val_score(model.set_params(offset="known"), X.assign(known=X["x0"]), y, scoring=scorer, cv=2)
    assert_same(found, expected)


def test_a_function_that_returns_the_other_columns_keeps_their_names():
    model, X, y = case("function")
    model.set_params(time_varying=lambda X, t: X.to_numpy()[:, 1:], offset="x0").fit(X, y)
    assert model.summary().index.tolist() == ["x1", "x2"]


ROW = np.arange(120)


@pytest.mark.parametrize(
    ("options", "known", "message"),
    [
        ({"offset": "dose"}, 0, "offset cannot find the column 'dose'"),
        ({"offset": 7}, 0, "offset cannot find the column 7"),
        ({"offset": ROW / 100}, 0, "name or the position of one column.*Put the values in X"),
        ({"offset": ["x0", "x1"]}, 0, "To add up several columns"),
        ({"offset": True}, 0, "name or the position of one column"),
        ({"offset": "known"}, np.where(ROW % 2, "a", "b"), "offset 'known' must hold numbers"),
        ({"offset": "known"}, pd.Categorical(ROW % 2), "offset 'known' must hold numbers"),
        ({"offset": "known"}, pd.to_timedelta(ROW, "D"), "offset 'known' must hold numbers"),
        ({"offset": "known"}, np.where(ROW == 3, np.nan, 1), r"offset 'known' is missing \(NaN\) in"),
        ({"offset": "known"}, np.where(ROW == 3, -np.inf, 1), "offset 'known' is infinite in"),
        ({"offset": "known"}, 1e4 * np.sin(ROW), "must be on a log scale"),
        ({"offset": "x2", "strata": "x2"}, 0, "as strata or as an offset, not as both"),
        ({"formula": "x0 + offset(2 * x2)", "strata": "x2"}, 0, "as strata or as an offset, not as both"),
        ({"offset": "x1", "time_varying": LOG_TIME}, 0, "has the coefficient 1 at every time"),
        ({"offset": "id", "time_varying": HISTORY}, 0, "names the subjects of the history"),
        ({"offset": "treated", "time_varying": HISTORY}, 0, "An offset is fixed in time"),
        ({"formula": "x0 + offset(treated)", "time_varying": HISTORY}, 0, "An offset is fixed in time"),
        ({"formula": "x0 + offset(x1)", "offset": "x1"}, 0, "would count twice"),
        ({"formula": "x0 + offset(dose)"}, 0, r"offset\(dose\) names no column of X"),
        ({"formula": "x0 + offset(x1 * dose)"}, 0, r"'x0 \+ offset\(x1 \* dose\)' cannot be built from X"),
        ({"formula": "x0 + offset(known)"}, np.where(ROW % 2, "a", "b"), "must give one number for each row"),
        ({"formula": "x0 + offset(poly(known, 2))"}, ROW, "must give one number for each row"),
        ({"formula": "x0 + offset(log(known))"}, ROW, r"no finite value of 'offset\(log\(known\)\)'"),
        ({"formula": "x0 + offset(known)"}, np.where(ROW == 3, np.nan, 1), r"NaN or infinite.*\['known'\]"),
        ({"formula": "x0 + offset(known - known.mean())"}, ROW / 100, "depends on the other rows"),
        ({"formula": "x0 + offset(2)"}, 0, "names no column of X"),
        ({"formula": "x0 + offset()"}, 0, "names no column of X"),
        ({"formula": "x0 - offset(x1)"}, 0, "a term of its own"),
        ({"formula": "x0 * offset(x1)"}, 0, "a term of its own"),
        ({"formula": "offset(x1):x0"}, 0, "a term of its own"),
        ({"formula": "x0 + log(1 + offset(x1))"}, 0, "a term of its own"),
        ({"formula": "x0 + offset(x1"}, 0, "never closed"),
    ],
)
def test_a_bad_offset_is_refused(options, known, message):
    X, y = clinic("none", 120)
    X = X.assign(known=known, id=ROW) if "time_varying" in options else X.assign(known=known)
    with pytest.raises(ValueError, match=message):
        make("cox", **options).fit(X, y)


@pytest.mark.parametrize("model", [make("cox"), make("aft"), sb.TruncatedCoxnet(n_alphas=2)], ids=type)
def test_a_prediction_needs_the_offset(model):
    X, y = clinic("none", 120)
    model = clone(model).set_params(formula="x0 + offset(x2)").fit(X, y)
    assert_same(model.predict(X[["x0", "x2"]]), model.predict(X))
    with pytest.raises(ValueError, match="x2"):
        model.predict(X[["x0", "x1"]])
    with pytest.raises(ValueError, match=r"NaN or infinite.*\['x2'\]"):
        model.predict(X.assign(x2=np.nan))


def test_a_lasso_refuses_an_offset_that_overflows():
    X, y = clinic("none", 120)
    with pytest.raises(ValueError, match="must be on a log scale"):
        sb.TruncatedCoxnet(offset="known").fit(X.assign(known=1e4 * np.sin(ROW)), y)
