"""The standard errors of a fit to a community, against finite differences and perturbation."""

import numpy as np
import pytest
from communities import cohort, community, rate
from helpers import case_weights, finite_differences, small_sample
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb

pytestmark = small_sample
BY_CAUSE = {"disease": 0, "other": rate}
COX = sb.TruncatedCoxPH(variance="sandwich", check=False)
WITH_CUTOFFS = ["sick", "age", "cutoff"]


def cox(**params):
    return clone(COX).set_params(**params)


def without_variance(model):
    """A copy that finds only its estimates, however deeply it wraps its estimator."""
    names = [name for name in model.get_params() if name.split("__")[-1] == "variance"]
    return clone(model).set_params(**dict.fromkeys(names))


# The kind of cohort, the table's columns or None, the estimator, and the stated hazard.
CASES = {
    "size": ("right", [], COX, {}),
    "columns": ("right", ["sick", "age"], COX, {}),
    "cutoffs": ("right", WITH_CUTOFFS, COX, {}),
    "no table": ("right", None, COX, {}),
    "ratio": ("right", WITH_CUTOFFS, COX, {"ratio": 0.1}),
    "ratio in strata": ("right", ["sick", "age"], cox(strata="sick"), {"ratio": 0.1}),
    "ratios by cause": ("entry+cause", None, cox(cause="disease"), {"ratio": {"disease": 0.1, "other": 0.6}}),
    "entry": ("entry", None, COX, {}),
    "entry within": ("entry+within", None, COX, {"ratio": 0.3}),
    "opening": ("left", None, COX, {}),
    "window": ("window", ["sick", "age"], COX, {}),
    "window's ends": ("window", [*WITH_CUTOFFS, "left_cutoff"], COX, {}),
    "within": ("right+within", ["sick", "age"], COX, {}),
    "given": ("right+given", ["sick", "age"], COX, {}),
    "counts": ("right+count", [*WITH_CUTOFFS, "count"], COX, {"ratio": 0.1}),
    "cap": ("right", WITH_CUTOFFS, cox(max_weight=1.8), {}),
    "formula": ("right", WITH_CUTOFFS, cox(formula="sick * age", ties="efron", alpha=0.5), {}),
    "in time": ("right", WITH_CUTOFFS, cox(time_varying=sb.TimeInteraction("sick")), {}),
    "offset": ("right", WITH_CUTOFFS, cox(offset="age"), {"ratio": 0.1}),
    "Fine-Gray": ("right+cause", WITH_CUTOFFS, sb.TruncatedFineGray(cause="disease"), {"rate": BY_CAUSE}),
    "parametric": ("right", WITH_CUTOFFS, sb.TruncatedParametricAFT(), {}),
    "odds": ("right", WITH_CUTOFFS, sb.TruncatedTransformationModel(error="logistic"), {}),
    "least squares": ("entry", None, sb.TruncatedAFT(), {"ratio": 0.2, "horizon": None}),
    "pairwise": ("right", None, sb.PairwiseTransformationModel(), {"horizon": None}),
    "completed": ("right", WITH_CUTOFFS, sb.CompletedEstimator(COX), {"ratio": 0.1}),
    "completed causes": ("right+cause", ["sick", "age"], sb.CompletedEstimator(COX), {"rate": BY_CAUSE}),
}


def told(table, columns):
    """The table with some of its columns, and with counts."""
    if columns is None:
        return None
    return table[columns].assign(count=table.get("count", 1.0) * 1.3)


@pytest.mark.parametrize("case", CASES)
def test_the_influences_are_the_derivatives_in_the_sample_and_in_the_table(case):
    kind, columns, estimator, stated = CASES[case]
    X, y, table, *_ = cohort(kind, 200)
    table = told(table, columns)
    v = np.random.default_rng(0).uniform(0.8, 1.2, len(y))
    model = community(estimator, **stated)
    bare = without_variance(model)

    def estimates(weights=v, count=None):
        counted = table if count is None else table.assign(count=count)
        return bare.fit(X, y, counted, weights).summary()["coef"].to_numpy()

    fitted = clone(model).fit(X, y, table, v)
    rows = [0, 7, int(np.argmax(y["time"])), int(np.argmin(y["event"]))]
    assert_allclose(fitted.influence_[rows], finite_differences(estimates, v, rows), rtol=2e-4, atol=2e-7)
    if table is not None:
        in_table = finite_differences(lambda count: estimates(count=count), table["count"].to_numpy(), [0, 1, 2])
        assert_allclose(fitted.community_influence(table)[:3], in_table, rtol=2e-4, atol=2e-7)


@pytest.mark.parametrize("kind", ["right", "window", "right+cluster"])
def test_the_variance_is_that_of_the_linked_tables(kind):
    X, y, table, *_ = cohort(kind, 250)
    fitted = community(COX).fit(X, y, table)
    in_sample = table["age"].isin(X["age"]).to_numpy()  # which a user could not tell
    of_table = fitted.community_influence(table)
    of_sample = fitted.influence_ + of_table[in_sample]
    if "cluster" in kind:
        of_sample = np.array([of_sample[y["cluster"] == k].sum(axis=0) for k in np.unique(y["cluster"])])
    terms = np.concatenate([of_sample, of_table[~in_sample]])
    assert_allclose(fitted.covariance_, terms.T @ terms, rtol=1e-7)


def test_near_cutoffs_may_share_a_bin():
    X, y, table, *_ = cohort("right", 4000)
    fitted = community(COX).fit(X, y, table)
    terms = fitted.community_influence(table)
    terms[table["age"].isin(X["age"])] += fitted.influence_
    assert_allclose(np.diag(fitted.covariance_), np.sum(terms**2, axis=0), rtol=2e-3)


@pytest.mark.parametrize("quantity", ["curve", "standardised"])
def test_the_errors_of_curves_follow_from_their_finite_differences(quantity):
    X, y, table, *_ = cohort("right", 70)
    X, counts = X[["sick"]], table[["sick"]].value_counts().sort_index().reset_index().astype({"count": float})

    def result(v=None, count=counts["count"]):
        estimator = sb.TruncatedKaplanMeier(check=False) if quantity == "curve" else COX
        fitted = community(estimator, horizon=3.0).fit(X, y, counts.assign(count=count), v)
        if quantity == "curve":
            return fitted.summary([2.5]).rename(columns={"survival": "estimate"})
        return fitted.standardized_survival(X, y, "sick", [2.5], values=[1])

    ones = np.ones(len(y))
    phi = finite_differences(lambda v: result(v)["estimate"].to_numpy()[:1], ones, range(len(y)))[:, 0]
    psi = finite_differences(lambda n: result(ones, n)["estimate"].to_numpy()[:1], counts["count"].to_numpy(), [0, 1])
    variance = counts["count"] @ psi[:, 0] ** 2 + np.sum(phi**2 + 2 * phi * psi[X["sick"], 0])
    assert result()["se"].iloc[0] == pytest.approx(np.sqrt(variance), rel=1e-4)


def test_perturbation_agrees_with_the_sandwich_on_any_number_of_jobs():
    X, y, table, *_ = cohort("right", 800)
    sandwich = community(COX).fit(X, y, table).summary()["se"]
    perturbed = community(cox(variance="perturbation", n_resamples=150, random_state=0)).fit(X, y, table)
    assert_allclose(perturbed.summary()["se"], sandwich, rtol=0.18)  # three times the error of 150 resamples
    few = [cox(variance="perturbation", n_resamples=4, random_state=0, n_jobs=n_jobs) for n_jobs in (1, 2)]
    assert_allclose(*(community(model).fit(X, y, table).covariance_ for model in few))


def test_the_perturbed_totals_vary_as_those_of_a_resampled_table():
    X, y, table, *_ = cohort("right", 300)
    rows = community(COX).fit(X, y, table).estimator_._fit.problem.selection.sample.stand_ins
    totals, rng = rows.numbers.totals, np.random.default_rng(0)
    draws = [
        totals.perturbed(rng.exponential(size=len(y)), rng.normal(size=len(totals.factors))).values for _ in range(3000)
    ]
    variances = np.var(draws, axis=0)
    assert variances[0] == pytest.approx(300, rel=0.1)
    assert_allclose(variances[-len(totals.referrals) :], totals.n_recruiting, rtol=0.1)


def test_counts_are_repeated_rows_and_the_order_of_rows_is_nothing():
    X, y, table, *_ = cohort("right+count", 300)
    model = community(sb.TruncatedCoxPH(check=False), ratio=0.1)
    expected = clone(model).fit(X, y, table).summary()
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.repeat(np.arange(len(y)), y["count"].astype(int)))
    one_by_one = y[rows][["event", "time", "referral", "cutoff"]]
    people = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    assert_allclose(model.fit(X.iloc[rows], one_by_one, people).summary(), expected, rtol=1e-6)


def test_case_weights_of_zero_leave_rows_out():
    X, y, table, *_ = cohort("right", 300)
    v = case_weights(len(y)).clip(0, 1) * (np.arange(len(y)) % 5 > 0)
    model = community(COX, ratio=0.1)
    expected = clone(model).fit(X[v > 0], y[v > 0], table, v[v > 0]).summary()
    assert_allclose(model.fit(X, y, table, v).summary(), expected, rtol=1e-7)
