"""Every public estimator on the same awkward and ordinary cohorts. A new class joins by itself."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import followed_for, make, public_estimators
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias import TruncSurv
from sksurvbias._inputs.design import Design

MODELS = public_estimators() | {"TruncatedCoxnetCV": sb.TruncatedCoxnetCV(n_alphas=8)}
MODELS |= {"BiasedSamplingTransformationModel": sb.BiasedSamplingTransformationModel(weight=lambda t, X: 1 + 0 * t)}
ROW = np.arange(600)

# The classes that some test does not apply to. These name the exceptions, so that a new class joins every test.
WITHOUT_ENTRY = {name for name, model in MODELS.items() if Design.ENTRY not in model._takes.designs}
WITHOUT_CURVE = {"InverseWeightedEstimator", "TruncCensTransformer"}
MARGINAL_CURVES = {"TruncatedKaplanMeier", "TruncatedAalenJohansen"}
WITHOUT_EFFECTS = MARGINAL_CURVES | {"TruncCensTransformer"}
WITHOUT_SUMMARY = WITHOUT_CURVE | {"PiecewiseHazardEstimator", "PrognosisModel", "TruncatedCoxnet", "TruncatedCoxnetCV"}
FIT_FOR_COARSE_TIMES = MARGINAL_CURVES | {"PiecewiseHazardEstimator", "TruncatedCoxPH"}

every_model = pytest.mark.parametrize("name", MODELS)


def every_model_but(left_out):
    return pytest.mark.parametrize("name", [name for name in MODELS if name not in left_out])


def cohort(name, *, age=0.0, unit=None):
    """Weibull times that are all seen, with one effect. A model that needs referral gets one that selects nobody."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": ROW % 2 * 1.0, "noise": rng.normal(size=600)})
    time = 3 * (rng.exponential(size=600) * np.exp(-0.7 * X["x"])) ** (1 / 1.2)
    time = time if unit is None else unit * np.ceil(time / unit)
    if not age and Design.PLAIN not in MODELS[name]._takes.designs:
        return X, TruncSurv.from_arrays(ROW >= 0, time, referral=np.minimum(time, 0.01), cutoff=np.inf)
    return X, TruncSurv.from_arrays(ROW >= 0, age + time, entry=age + 0.01 * (ROW > 0) * time.min() if age else None)


def fitted(name, X, y, **options):
    """A fit with those of the options that the model has, and the text of its warnings."""
    model = clone(MODELS[name])
    model.set_params(**{key: value for key, value in options.items() if key in model.get_params()})
    with warnings.catch_warnings(record=True, action="always") as caught:
        return model.fit(X, y), " ".join(str(warning.message) for warning in caught)


def mean_survival(model, X, times, start=None):
    """The survival curve averaged over the rows of X, or None for a class that has no curve."""
    if isinstance(model, sb.PrognosisModel):
        return model.predict_survival_function(X, times, referral=0.01).mean(axis=0)
    if hasattr(model, "predict_survival_function"):
        return model.predict_survival_function(X, times=times, conditional_after=start).mean(axis=0)
    return model.survival_function(times) if hasattr(model, "survival_function") else None


def numbers(model, X, y):
    """The score, then two points of the mean curve if there is one."""
    with warnings.catch_warnings(action="ignore"):
        found = mean_survival(model, X, [1, 3])
        return np.r_[model.score(X, y), [] if found is None else found]


def assert_mean_curve_is_kaplan_meiers(model, X, y, *, tolerance, age=0, start=None):
    times = age + np.array([1, 2, 4])
    expected = make("curve", check=False).fit(None, y).survival_function(times)
    assert_allclose(mean_survival(model, X, times, start), expected, atol=tolerance)


@every_model
def test_an_ordinary_cohort_earns_no_warning_and_has_kaplan_meiers_mean_curve(name):
    X, y = cohort(name)
    model, told = fitted(name, X, y, ties="efron")
    assert not told
    if name not in WITHOUT_CURVE:
        assert_mean_curve_is_kaplan_meiers(model, X, y, tolerance=0.04)


@every_model_but(WITHOUT_CURVE)
def test_whole_numbers_give_kaplan_meiers_mean_curve_or_a_warning(name):
    X, y = cohort(name, unit=1)
    model, told = fitted(name, X, y, ties="efron")
    if name in FIT_FOR_COARSE_TIMES:
        assert not told
        assert_mean_curve_is_kaplan_meiers(model, X, y, tolerance=0.04)
    else:
        assert "so coarse" in told


@every_model_but(WITHOUT_CURVE | WITHOUT_ENTRY)
def test_the_age_scale_gives_kaplan_meiers_mean_curve(name):
    X, y = cohort(name, age=60)
    start = None
    if "AFT" in name:
        X = X[["noise"]]  # no ratio of ages describes the effect of x
    if "AFT" in name or "Parametric" in name:
        start = 60  # their curves count from the origin, before anyone has entered
    model, _ = fitted(name, X, y, ties="efron", weight="length")  # the only weight that goes with entry
    # A law of two parameters follows the shape less closely, and least of all far from its origin.
    tolerance = 0.08 if name == "TruncatedParametricAFT" else 0.04
    assert_mean_curve_is_kaplan_meiers(model, X, y, tolerance=tolerance, age=60, start=start)


@pytest.mark.parametrize("name", sorted(WITHOUT_ENTRY))
def test_the_age_scale_is_refused_by_a_model_that_takes_no_entry(name):
    X, y = cohort("TruncatedCoxPH", age=60)
    with pytest.raises(ValueError, match=f"{name} cannot take delayed entry"):
        fitted(name, X, y)


@every_model_but(WITHOUT_EFFECTS)
def test_a_log_hazard_ratio_is_coxs_and_another_effect_has_its_direction(name):
    X, y = cohort(name)
    model, _ = fitted(name, X, y)
    unexposed_and_exposed = pd.DataFrame({"x": [0.0, 1.0], "noise": 0.0})
    has_hazard_ratios = hasattr(model, "summary") and "hazard_ratio" in model.summary()
    if has_hazard_ratios or isinstance(model, sb.TruncatedCoxnet):
        effect = np.ravel(model.coef_[0])[-1]  # of a lasso's path, at the smallest penalty
        assert effect == pytest.approx(make("cox").fit(X, y).coef_[0], abs=0.08)
    elif isinstance(model, sb.PrognosisModel):
        unexposed, exposed = model.predict_survival_function(unexposed_and_exposed, [1, 3], referral=0.01)
        assert (exposed < unexposed).all()
    else:
        unexposed, exposed = model.predict(unexposed_and_exposed)
        predicts_risk = getattr(model, "_predict_risk_score", True)  # scikit-survival's convention
        assert (exposed > unexposed) == predicts_risk


@every_model
def test_matched_sets_as_clusters_change_no_estimate(name):
    X, y = cohort(name)
    X, y = X[:200], y[:200]
    found = []
    for outcomes in (y, TruncSurv.extend(y, cluster=ROW[:200] // 2)):
        # Clusters do change the folds that pick a penalty or stop the boosting, so neither is left to choose.
        if name == "PiecewiseHazardEstimator":
            model = clone(MODELS[name]).set_params(estimator__early_stopping=False).fit(X, outcomes)
        else:
            model, _ = fitted(name, X, outcomes, alphas=[0.01])
        found.append(numbers(model, X, y))
    assert_allclose(*found, atol=1e-6)


@every_model_but(WITHOUT_SUMMARY)
def test_one_cluster_in_a_group_has_no_tiny_error(name):
    X, y = cohort(name)
    X = X.assign(x=1.0 * (ROW < 20))
    y = TruncSurv.extend(y, cluster=ROW // 20)
    model, told = fitted(name, X, y, by="x")
    assert "holds" in told
    if isinstance(model, sb.CauseSpecificEstimator):
        (model,) = model.estimators_.values()
    # The row of a regression's term x, or the rows of a curve's group 1.0.
    errors = model.summary().filter(regex=r"^(x|\(1.0)", axis=0)["se"]
    assert len(errors) and (errors > 0.02).all()


@every_model
def test_a_level_without_events_is_named_or_has_a_finite_fit(name):
    X, y = cohort(name)
    X, y = X.assign(rare=1.0 * (ROW < 30)), TruncSurv.extend(y, event=ROW >= 30)
    model, told = fitted(name, X, y, check=False)
    assert np.isfinite(numbers(model, X, y)).all()
    if hasattr(model, "wald_test"):
        assert "'rare'" in told


@every_model
def test_no_events_give_a_flat_curve_or_an_error_that_says_so(name):
    X, y = cohort(name)
    y = TruncSurv.extend(y, event=ROW < 0)
    if name in MARGINAL_CURVES:
        model, _ = fitted(name, X, y)
        assert (mean_survival(model, X, [1, 3]) == 1).all()
    else:
        with pytest.raises(ValueError, match="no event"):
            fitted(name, X, y)


@every_model
def test_arrow_polars_and_odd_labels_give_the_same_fit_and_leave_the_data_alone(name):
    if name == "BiasedSamplingTransformationModel":
        X, y = cohort(name)
        X, y = X[:80], y[:80]
    else:
        X, y = followed_for(30, n=80)
    takes_categories = name != "InverseWeightedEstimator"  # its learner takes only numbers
    if takes_categories:
        X = X.assign(z=pd.Categorical.from_codes(ROW[:80] % 2, ["b", "a"], ordered=True))
    before = X.copy(), y.copy()
    expected = numbers(fitted(name, X, y)[0], X, y)

    arrow = pa.Table.from_pandas(X)
    polars = pl.from_arrow(arrow)
    odd_names = ["time", "$_", "a b]", "é"][-X.shape[1] :]
    odd = X.set_axis(odd_names, axis=1).set_axis(["row"] * 80)
    if takes_categories:
        polars = polars.cast({"z": pl.Enum(["b", "a"])})
        odd = odd.assign(é=odd["é"].cat.rename_categories(["", "1, 2"]))
    for table in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), polars, polars.lazy(), odd):
        assert_allclose(numbers(fitted(name, table, pl.DataFrame(y))[0], table, y), expected, atol=1e-7)
    assert X.equals(before[0]) and np.array_equal(y, before[1])
