"""Mistyped covariates and large clusters, for a prognosis alone and inside a completed fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

import sksurvbias as sb
from sksurvbias.datasets import load_rotterdam, make_hepatitis

X, y, _ = make_hepatitis(random_state=0)
ROW = np.arange(len(y))
SPLINE = sb.PrognosisModel("spline")
MODELS = {
    "alone": SPLINE,
    "Cox": sb.CompletedEstimator(sb.TruncatedCoxPH(check=False), SPLINE),
    "formula": sb.CompletedEstimator(sb.TruncatedCoxPH(formula="center(age) + hiv", check=False), SPLINE),
    "learner": sb.CompletedEstimator(sb.PiecewiseHazardEstimator(PoissonRegressor(), check=False), SPLINE),
}


def messages(model, X, y):
    with pytest.warns(UserWarning) as caught:
        model.fit(X, y)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("age", "n_rows", "rows"), [(2200, 1, "row 0 "), (220, 1, "row 0 "), (-300, 6, "rows 0, 1")])
def test_a_mistyped_value_is_named_with_its_rows(model, age, n_rows, rows):
    found = messages(MODELS[model], X.assign(age=X["age"].mask(n_rows > ROW, age)), y)
    (message,) = [text for text in found if "decide its effect" in text]
    assert "age" in message and rows in message


@pytest.mark.parametrize("model", ["alone", "Cox", "learner"])
def test_a_code_gets_one_warning(model):
    found = messages(MODELS[model], X.assign(age=X["age"].mask(ROW == 0, 999)), y)
    (message,) = [text for text in found if "'age'" in text]
    assert "code for no value" in message


def test_skewed_columns_their_splines_and_rows_without_weight_get_no_warning():
    patients, outcomes = load_rotterdam()
    SPLINE.fit(patients, outcomes).predict_survival_function(patients, [10], referral=3)
    skewed = X.assign(age=np.where(ROW == 0, 130, X["age"]))  # the spline's last column is near 0 in all other rows
    sb.CompletedEstimator(sb.TruncatedCoxPH(formula="bs(age, df=4)", check=False, alpha=1), SPLINE).fit(skewed, y)
    SPLINE.fit(X.assign(age=X["age"].mask(ROW == 0, 2200)), y, ROW > 0)


@pytest.mark.parametrize("age", [2200, -200])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_prediction_far_outside_the_data_is_warned_of(age, is_wrapped):
    model = MODELS["Cox"].fit(X, y).prognosis_ if is_wrapped else SPLINE.fit(X, y)
    patients = X[:2].assign(age=[70, age])
    with pytest.warns(UserWarning, match=f"'age' of X is {age} in row 1 .* far outside"):
        model.predict_survival_interval(patients, [20], referral=15)
    with pytest.warns(UserWarning, match="far outside"):
        model.summary(X=patients)


@pytest.mark.parametrize("model", MODELS)
def test_a_cluster_that_holds_a_whole_level_is_warned_of_once(model):
    clustered = sb.TruncSurv.extend(y, cluster=np.where(X["hiv"], -1, ROW % 40))
    assert sum("of what is known" in text for text in messages(MODELS[model], X, clustered)) == 1


def test_the_rows_of_such_a_cluster_are_taken_as_independent():
    def interval(cluster):
        model = SPLINE.fit(X, sb.TruncSurv.extend(y, cluster=cluster))
        return model.predict_survival_interval(X[:1].assign(hiv=1), [20], referral=15)

    with pytest.warns(UserWarning, match="rows as independent"):
        found = interval(np.where(X["hiv"], -1, ROW % 40))
    assert_allclose(found, interval(np.where(X["hiv"], 40 + ROW, ROW % 40)))


@pytest.mark.parametrize("wrapper", [sb.CompletedEstimator, lambda model: sb.CommunityEstimator(model, rate=0)])
def test_a_function_as_zeta_is_refused_in_words(wrapper):
    with pytest.raises(ValueError, match=r"^A function as zeta cannot go with"):
        wrapper(sb.TruncatedCoxPH(zeta=lambda u: u**2)).fit(X, y)
