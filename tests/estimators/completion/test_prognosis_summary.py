"""The effects of a prognosis, against its own predictions and finite differences."""

import numpy as np
import pytest
from helpers import followed_for
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import sksurvbias as sb

X, y = followed_for(5, n=200)


@pytest.fixture(scope="module")
def model():
    return sb.PrognosisModel().fit(X, y)


def risk(model, rows, after, referral):
    return 1 - model.predict_survival_function(rows, [referral + after], referral=referral).mean()


def test_the_default_compares_predictions_for_the_mean_patient_at_the_reach(model):
    table = model.summary()
    mean, spread = X["x0"].mean(), X["x0"].std(ddof=0)
    assert_allclose(table[["from", "to"]], [[mean, mean + spread], [0, 1], [0, 1]])
    referral = float(f"{y['referral'].mean():.3g}")
    for name, row in table.iterrows():
        patients = [X.mean().to_frame().T.assign(**{name: value}) for value in row[["from", "to"]]]
        low, high = (risk(model, patient, model.reach_, referral) for patient in patients)
        assert_allclose(row[["risk_from", "risk_to", "difference", "risk_ratio"]], [low, high, high - low, high / low])
    printed = " ".join(repr(table).split())  # its notes are wrapped
    assert f"within {model.reach_:.4g} of referral" in printed and model.population_ in printed
    assert "wrong law" in repr(model.summary(20)) and "wrong law" not in repr(table)


def test_levels_are_compared_with_the_first_over_the_given_patients():
    table = X.assign(site=np.array(list("abc"))[np.arange(200) % 3])
    model = sb.PrognosisModel("spline").fit(table, y)
    found = model.summary(3, X=table, referral=9).loc[["site[b]", "site[c]"], ["risk_from", "risk_to"]]
    a, b, c = (risk(model, table.assign(site=level), 3, 9) for level in "abc")
    assert_allclose(found, [[a, b], [a, c]])


@pytest.mark.filterwarnings("ignore:y has only 8 clusters")
def test_the_errors_are_finite_differences_in_the_weights_of_clusters(monkeypatch):
    monkeypatch.setattr("sksurvbias._estimators.completion.prognosis_model.adjusted", lambda sample, *_: sample.v)
    cluster = np.arange(200) % 8
    clustered = sb.TruncSurv.extend(y, cluster=cluster)

    def table(v):
        return sb.PrognosisModel().fit(X, clustered, v).summary(3, 0.9, X=X[:5], referral=y["referral"][:5])[1:]

    def effects(table):
        return np.array([table["difference"], np.log(table["risk_ratio"])])

    found = table(np.ones(200))
    slopes = [(effects(table(1 + 1e-4 * (cluster == k))) - effects(found)) / 1e-4 for k in range(8)]
    se, se_of_log_ratio = np.linalg.norm(slopes, axis=0)
    assert_allclose(found["se"], se, rtol=2e-3)
    assert_allclose(found["upper"] - found["difference"], 1.645 * se, rtol=2e-3)
    assert_allclose(np.log(found["risk_ratio"] / found["ratio_lower"]), 1.645 * se_of_log_ratio, rtol=2e-3)


def test_units_change_no_effect_and_a_redundant_column_has_none(model):
    other = X.assign(x0=1950 + 10 * X["x0"], twice=2 * X["x2"], constant=1.0)
    table = sb.PrognosisModel().fit(other, y).summary(3)
    assert_allclose(table.iloc[:2, 2:], model.summary(3).iloc[:2, 2:], rtol=1e-5)
    assert table[2:].isna().all(axis=None) and "no effect of its own" in repr(table)


def test_the_prognosis_of_a_completed_fit_with_causes_has_the_same_effects(model):
    causes = sb.TruncSurv.extend(y, cause=np.arange(200) % 2)
    completed = sb.CompletedEstimator(sb.TruncatedCoxPH(cause=0, check=False)).fit(X, causes)
    assert_allclose(completed.prognosis_.summary(3), model.summary(3), rtol=0.03)


def test_refusals(model):
    for after in (0, -1, np.inf, [1, 2], "3"):
        with pytest.raises(ValueError, match="after must be"):
            model.summary(after)
    with pytest.raises(ValueError, match="one for each of the 3 rows"):
        model.summary(3, X=X[:3], referral=[8, 9])
    with pytest.raises(NotFittedError):
        sb.PrognosisModel().summary()
