"""A prognosis, and a completed fit, depend on the span of the columns and not on how they are written."""

import numpy as np
import pandas as pd
import pytest
from helpers import followed_for
from numpy.testing import assert_allclose, assert_array_equal

import sksurvbias as sb
from sksurvbias._estimators.completion.groupings import groupings
from sksurvbias._inputs.sample import Sample
from sksurvbias._solvers.prognosis.mixture import PrognosisFit

N = 240
SPLINE = sb.PrognosisModel("spline")


def cohort(*, tied=False):
    """Patients with a year of birth, two flags, a dose and a site. At the site "a" follow-up is the shortest."""
    X, y = followed_for(6, n=N)
    site = np.array(list("abc"))[np.arange(N) % 3]
    end = y["referral"] + np.where(site == "a", 2, np.inf)
    y["event"] &= y["time"] <= end
    y["time"] = np.minimum(y["time"], end)
    if tied:  # many rows then differ only in their covariates
        referral = np.ceil(y["referral"] / 3) * 3
        time = referral + np.where(y["event"], y["time"] - y["referral"], np.ceil(y["time"] - y["referral"]))
        y = sb.TruncSurv.from_arrays(y["event"], time, referral=referral, cutoff=np.inf)
    columns = {"born": 1950 + 10 * X["x0"], "alcohol": X["x1"], "male": X["x2"], "dose": np.arange(N) % 4, "site": site}
    return pd.DataFrame(columns), y


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("born * alcohol", "center(born) * alcohol"),
        ("born * alcohol", "I(1 - alcohol) * I((2000 - born) / 10)"),
        ("born + I(born**2) + I(born**3)", "poly(born, 3)"),
        ("site + male", "C(site, contr.treatment('c')) + male"),
        ("site * male", "C(site, contr.sum) * center(male)"),
        ("dose * male", "center(dose) * I(1 - male)"),
    ],
)
def test_two_formulas_with_one_span_give_one_completed_fit(one, other, tied):
    X, y = cohort(tied=tied)
    found = []
    for formula in (one, other):
        # A tail other than 1 makes each group's reach matter.
        model = sb.CompletedEstimator(sb.TruncatedCoxPH(formula=formula, check=False), SPLINE, tail=3).fit(X, y)
        found.append(model.predict_survival_interval(X[:6], [10, 16]))
    assert_allclose(*found, atol=2e-6)


@pytest.mark.parametrize("law", ["spline", "share"])
def test_any_mixing_of_the_columns_gives_the_same_prognosis(law):
    X, y = followed_for(6, n=N)
    mixing = np.random.default_rng(0).normal(size=(3, 4))  # so that one column is redundant
    found = []
    for columns in (X.to_numpy(), X.to_numpy() @ mixing + 100):
        model = sb.PrognosisModel(law).fit(columns, y)
        found.append(model.predict_survival_interval(columns[:6], [10, 14], referral=8))
    assert_allclose(*found, atol=1e-6)


def test_uncorrelated_columns_are_only_standardised():
    sample = Sample.of(followed_for(6, n=N)[1], None)
    W = np.c_[np.arange(N) % 2, 5 * (np.arange(N) // 2 % 3)]
    assert_allclose(PrognosisFit.of(sample, W, "spline").patients.W, (W - W.mean(axis=0)) / W.std(axis=0), atol=1e-12)


def test_repeating_a_row_is_weighting_it():
    X, y = cohort(tied=True)
    copies = 1 + np.arange(N) % 3
    rows = np.repeat(np.arange(N), copies)
    model = sb.CompletedEstimator(sb.TruncatedCoxPH(formula="born * alcohol", check=False), SPLINE)
    assert_allclose(model.fit(X.iloc[rows], y[rows]).coef_, model.fit(X, y, copies).coef_, rtol=1e-6)


@pytest.mark.parametrize("reference", "abc")
def test_the_groups_are_a_factors_levels_whichever_has_no_column(reference):
    X, _ = cohort()
    table = pd.get_dummies(X["site"]).drop(columns=reference).assign(born=X["born"], dose=X["dose"], male=X["male"])
    found = groupings(table, table.to_numpy(float))
    assert_array_equal(found, [pd.factorize(X[name])[0] for name in ("dose", "site", "male")])
