"""`BivariateKaplanMeier` on a referral cohort: the joint distribution of referral and the endpoint."""

import numpy as np
import pytest
from helpers import case_weights, clinic, counted, finite_differences, followed, followed_for, make, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias import BivariateKaplanMeier, TruncSurv, datasets, plotting
from sksurvbias.exceptions import AssumptionWarning, LimitedRangeWarning, SamplingBiasWarning, ShortFollowUpWarning

R, T = np.array([3.0, 8, 8, 11, 500]), np.array([9.0, 4, 13, 16, 10])


def fit(y, v=None, **params):
    return BivariateKaplanMeier(**params).fit(None, y, v)


def literal(weighter, y, v, r, t):
    """The weighted share referred after r, times the weighted product limit of those subjects at t."""
    fields = {"within": y["within"]} if "within" in y.dtype.names else {}
    people = v / weighter.selection_probability(y["referral"], 0, **fields)
    is_later = (y["referral"] > r) & (v > 0)
    survival = people[is_later].sum() / people.sum()
    for time in np.unique(y["time"][is_later & y["event"] & (y["time"] <= t)]):
        at_risk = v * is_later * (y["time"] >= time) / weighter.selection_probability(y["referral"], time, **fields)
        survival *= 1 - at_risk[y["event"] & (y["time"] == time)].sum() / at_risk.sum()
    return survival


@small_sample
@pytest.mark.parametrize("kind", ["right", "left", "window", "right+within", "right+cause"])
def test_it_is_the_share_referred_later_times_their_curve(kind):
    _, y = clinic(kind, 60, whole=True)
    v = counted(y, case_weights(60))
    model = fit(y, v)
    expected = [literal(model.weighter_, y, v, r, t) for r, t in zip(R, T, strict=True)]
    assert_allclose(model.survival_function(R, T), expected, atol=1e-12)
    curve = make("curve").fit(None, y, v)
    assert_allclose(model.survival_function(-1, T), curve.survival_function(T))
    assert_allclose(model.conf_int(-1, T), curve.conf_int(T))
    assert model.population_ == curve.population_


@small_sample
@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), whole=st.booleans())
def test_without_censoring_it_is_equation_2_3(seed, whole):
    _, y = clinic("right", 40, seed, whole=whole)
    y["event"] = True
    weights = make("weights").fit(y).weights_
    outlasts = (y["referral"] > R[:, None]) & (y["time"] > T[:, None])
    assert_allclose(fit(y).survival_function(R, T), outlasts @ weights / weights.sum(), atol=1e-12)


@small_sample
@pytest.mark.parametrize(
    ("kind", "params"),
    [("right+cluster", {}), ("left+given", {}), ("window", {}), ("right", {"max_weight": 2})],
)
def test_the_covariance_is_that_of_finite_differences(kind, params):
    _, y = clinic(kind, 40, whole=True)
    v = counted(y, case_weights(40))
    y, v = y[v > 0], v[v > 0]
    slopes = finite_differences(lambda v: fit(y, v, check=False, **params).survival_function(R, T), v, slice(None))
    terms = v[:, None] * slopes
    if "cluster" in kind:
        terms = terms[::2] + terms[1::2]
    model = fit(y, v, **params)
    assert_allclose(model.covariance(R, T), terms.T @ terms, atol=1e-9)
    assert_allclose(model.standard_error(R, T), np.linalg.norm(terms, axis=0), atol=1e-8)


@small_sample
def test_zeta_is_the_path_of_the_weights():
    _, y = clinic("right", 25)
    expected = make("curve", zeta="polar").fit(None, y).survival_function(T)
    assert_allclose(fit(y, zeta="polar").survival_function(-1, T), expected)
    assert fit(y).zeta_ == "axis"


@small_sample
def test_counts_are_repeated_rows():
    _, y = clinic("right", 60)
    count = 1 + np.arange(60) % 3
    with_counts, repeated = fit(TruncSurv.extend(y, count=count)), fit(np.repeat(y, count))
    assert_allclose(with_counts.conf_int(R, T), repeated.conf_int(R, T))
    assert with_counts.total_mse_ == pytest.approx(repeated.total_mse_)


def test_it_finds_the_truth_of_a_clinic_and_draws_it():
    X, y, truth = datasets.make_clinic(3000, random_state=0)
    everyone = datasets.make_clinic(5000, sampling="none", random_state=1)[0]
    share_of_event_time = 0.3 + 0.7 * (np.arange(50) + 0.5) / 50  # R = T U(0.3, 1)
    expected = truth.survival(everyone, np.maximum(14, 8 / share_of_event_time)).mean()
    model = BivariateKaplanMeier().fit(X, y)  # any warning is an error here
    assert abs(model.survival_function(8, 14) - expected) < 3 * model.standard_error(8, 14) < 0.05
    assert fit(TruncSurv.extend(y, cutoff=np.inf), check=False).survival_function(8, 14) < expected - 0.1
    assert -1e-3 < model.score(*datasets.make_clinic(3000, random_state=2)[:2]) < 0

    ax = plotting.plot_bivariate(model)
    assert (ax.get_xlabel(), ax.get_title()) == ("Time to referral, t1", "P(R > t1, T > t2)")
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_cutoffs_that_depend_on_covariates_are_told_with_their_remedy():
    X, y, _ = datasets.make_dependent(500, random_state=0)
    with pytest.warns(AssumptionWarning, match="depends on the covariates") as caught:
        BivariateKaplanMeier().fit(X, y)
    BivariateKaplanMeier().fit(X, followed(caught[0], X, y))


def test_short_follow_up_is_told_and_completion_is_taken():
    X, y = followed_for(4, n=400)
    _, long = followed_for(1000, n=400)  # the same patients
    with pytest.warns(SamplingBiasWarning) as caught:
        plain = fit(y)
    assert any("Wrap the model in CompletedEstimator" in str(warning.message) for warning in caught)
    completed = sb.CompletedEstimator(BivariateKaplanMeier(), horizon=25).fit(X, y)
    lower, upper = completed.conf_int(5, 20)
    assert lower < fit(long).survival_function(5, 20) < upper
    assert_allclose(completed.conf_int(R, 0), plain.conf_int(R, 0))  # the margin of referral owes nothing to follow-up
    curve = sb.CompletedEstimator(make("curve"), horizon=25).fit(X, y)
    assert_allclose(completed.conf_int(-1, [10, 20]), curve.conf_int([10, 20]))
    with pytest.warns(LimitedRangeWarning, match="horizon"):
        assert np.isnan(completed.survival_function(5, [20, 26])).tolist() == [False, True]


@small_sample
def test_what_does_not_apply_is_refused():
    X, y = clinic("right", 60)
    pairs = datasets.make_bivariate(60, random_state=0)[1]
    for call, message in [
        (lambda: fit(clinic("entry")[1]), "pairs, or a referral cohort"),
        (lambda: fit(y, truncation="either"), "is for pairs"),
        (lambda: fit(TruncSurv.extend(y, last_free=y["time"] / 2)), "cannot take last_free"),
        (lambda: fit(pairs, max_weight=5), "pairs have none"),
        (lambda: sb.CommunityEstimator(BivariateKaplanMeier(), rate=0).fit(X, y), "needs a time of referral"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(ShortFollowUpWarning, match="Follow-up ends"):
        fit(y).conf_int(5, 1000)
