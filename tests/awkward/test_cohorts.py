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
every_model = pytest.mark.parametrize("name", MODELS)


def cohort(name, *, age=0.0, unit=None):
    """Weibull times that are all seen, with one effect. A model that needs referral gets one that selects nobody."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": ROW % 2 * 1.0, "noise": rng.normal(size=600)})
    time = 3 * (rng.exponential(size=600) * np.exp(-0.7 * X["x"])) ** (1 / 1.2)
    time = time if unit is None else unit * np.ceil(time / unit)
    if Design.PLAIN not in MODELS[name]._takes.designs:
        return X, TruncSurv.from_arrays(ROW >= 0, time, referral=np.minimum(time, 0.01), cutoff=np.inf)
    return X, TruncSurv.from_arrays(ROW >= 0, age + time, entry=age + 0.01 * (ROW > 0) * time.min() if age else None)


def fitted(name, X, y, **options):
    """A fit, and the text of its warnings."""
    model = clone(MODELS[name])
    model.set_params(**{key: value for key, value in options.items() if key in model.get_params()})
    with warnings.catch_warnings(record=True, action="always") as caught:
        return model.fit(X, y), " ".join(str(warning.message) for warning in caught)


def mean_survival(model, X, times, start=None):
    """That of the population, or None for a class that has none."""
    if isinstance(model, sb.PrognosisModel):
        return model.predict_survival_function(X, times, referral=0.01).mean(axis=0)
    if hasattr(model, "predict_survival_function"):
        return model.predict_survival_function(X, times=times, conditional_after=start).mean(axis=0)
    return model.survival_function(times) if hasattr(model, "survival_function") else None


def numbers(model, X, y):
    with warnings.catch_warnings(action="ignore"):
        found = mean_survival(model, X, [1, 3])
        return np.r_[model.score(X, y), [] if found is None else found]


@every_model
@pytest.mark.parametrize("kind", [{}, {"unit": 1}, {"age": 60}], ids=["ordinary", "whole numbers", "age scale"])
def test_the_mean_curve_is_kaplan_meiers_or_the_model_says_why_not(name, kind):
    if "age" in kind and Design.ENTRY not in MODELS[name]._takes.designs:
        return
    X, y = cohort(name, **kind)
    X = X[["noise"]] if "AFT" in name and "age" in kind else X  # no ratio of ages describes this effect
    model, told = fitted(name, X, y, ties="efron")
    times = kind.get("age", 0) + np.array([1, 2, 4])
    start = kind.get("age") if "AFT" in name else None  # they count from the origin, before anyone has entered
    assert kind or not told
    if (found := mean_survival(model, X, times, start)) is not None and "so coarse" not in told:
        # A law of two parameters follows the shape less closely, and least of all far from its origin.
        is_smooth = "Parametric" in name or "Prognosis" in name
        assert_allclose(
            found,
            make("curve", check=False).fit(None, y).survival_function(times),
            atol=0.08 if is_smooth and kind else 0.04,
        )


@every_model
def test_a_log_hazard_ratio_is_coxs(name):
    model, cox = fitted(name, *cohort(name))[0], make("cox").fit(*cohort(name))
    if isinstance(model, sb.TruncatedCoxnet) or "hazard_ratio" in getattr(model, "summary", dict)():
        assert model.coef_[0].ravel()[-1] == pytest.approx(cox.coef_[0], abs=0.08)
    elif hasattr(model, "predict"):
        risk = model.predict(pd.DataFrame({"x": [0.0, 1.0], "noise": 0.0}))
        assert (risk[1] > risk[0]) == getattr(model, "_predict_risk_score", True)


@every_model
def test_matched_sets_as_clusters_change_no_estimate(name):
    X, y = (part[:200] for part in cohort(name))
    options = {"alphas": [0.01], "estimator__early_stopping": False}
    model = clone(MODELS[name]).set_params(estimator__early_stopping=False) if "Piecewise" in name else None
    fits = [
        clone(model).fit(X, z) if model else fitted(name, X, z, **options)[0]
        for z in (y, TruncSurv.extend(y, cluster=ROW[:200] // 2))
    ]
    assert_allclose(*(numbers(fit, X, y) for fit in fits), atol=1e-6)


@every_model
def test_one_cluster_in_a_group_has_no_tiny_error(name):
    X, y = cohort(name)
    X, y = X.assign(x=1.0 * (ROW < 20)), TruncSurv.extend(y, cluster=ROW // 20)
    model, told = fitted(name, X, y, by="x")
    if hasattr(model, "summary"):
        assert "holds" in told and (model.summary().filter(regex="^(x|\\(1.0)", axis=0)["se"] > 0.02).all()


@every_model
def test_a_level_without_events_is_named_or_has_a_finite_fit(name):
    X, y = cohort(name)
    X, y = X.assign(rare=1.0 * (ROW < 30)), TruncSurv.extend(y, event=ROW >= 30)
    model, told = fitted(name, X, y, check=False)
    assert np.isfinite(numbers(model, X, y)).all()
    assert "'rare'" in told or not hasattr(model, "wald_test")


@every_model
def test_no_events_give_a_flat_curve_or_an_error_that_says_so(name):
    X, y = cohort(name)
    try:
        model = fitted(name, X, TruncSurv.extend(y, event=ROW < 0))[0]
    except ValueError as error:
        assert "no event" in str(error)
    else:
        assert (found := mean_survival(model, X, [1, 3])) is None or (found == 1).all()


@every_model
def test_arrow_polars_and_odd_labels_give_the_same_fit_and_leave_the_data_alone(name):
    X, y = followed_for(30, n=80) if "Biased" not in name else (part[:80] for part in cohort(name))
    codes = name != "InverseWeightedEstimator"  # its learner takes only numbers
    X = X.assign(z=pd.Categorical(np.array(["b", "a"])[ROW[:80] % 2], ["b", "a"], ordered=True)) if codes else X
    expected, before = numbers(fitted(name, X, y)[0], X, y), (X.copy(), y.copy())
    arrow = pa.Table.from_pandas(X)
    odd = X.set_axis(["time", "$_", "a b]", "é"][-X.shape[1] :], axis=1).set_axis(["row"] * 80)
    odd = odd.assign(é=odd["é"].cat.rename_categories(["", "1, 2"])) if codes else odd
    polars = pl.from_arrow(arrow).cast({"z": pl.Enum(["b", "a"])} if codes else {})
    for table in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), polars, polars.lazy(), odd):
        assert_allclose(numbers(fitted(name, table, pl.DataFrame(y))[0], table, y), expected, atol=1e-7)
    assert X.equals(before[0]) and np.array_equal(y, before[1])
