"""The prognosis of a referred patient, against literal laws, finite differences and a known truth."""

import pickle

import numpy as np
import pytest
from helpers import case_weights, clinic, finite_differences, followed_for, rescaled, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import ndtri
from sklearn.model_selection import GridSearchCV

import sksurvbias as sb
from sksurvbias._inputs.sample import Sample
from sksurvbias._solvers.prognosis.law import Patients
from sksurvbias._solvers.prognosis.mixture import PrognosisFit
from sksurvbias._solvers.prognosis.share import ShareLaw
from sksurvbias._solvers.prognosis.spline import CauseLaw, SplineLaw
from sksurvbias.datasets import make_aft, make_hepatitis
from sksurvbias.exceptions import AssumptionWarning, ShortFollowUpWarning

RNG = np.random.default_rng(0)
PATIENTS = Patients(
    RNG.normal(size=(40, 1)), RNG.uniform(0.2, 1.5, 40), RNG.uniform(0.01, 1, 40), np.arange(40) % 3 - 1, np.zeros(40)
)
LAWS = {"spline": (SplineLaw(PATIENTS), 3), "share": (ShareLaw(PATIENTS), 4), "cause": (CauseLaw(PATIENTS, 2), 6)}


@pytest.fixture(scope="module")
def fitted():
    X, y = followed_for(5, n=200)
    return sb.PrognosisModel().fit(X, y), X, y


@pytest.mark.parametrize(("scale", "k", "a", "b"), [(0.7, 3, 2.5, 1.3), (1.5, 0.8, 0.6, 3), (0.2, 1.5, 4, 0.9)])
def test_the_share_law_is_its_definition(scale, k, a, b):
    def density(t, r):
        return t ** (k - 1) * np.exp(-scale * t**k) * (r / t) ** (a - 1) * (1 - (r / t) ** a) ** (b - 1) / t

    some = PATIENTS.take(slice(6))
    expected = [
        (density(r + u, r) if cause >= 0 else quad(density, r + u, np.inf, r)[0]) / quad(density, r, np.inf, r)[0]
        for r, u, cause in zip(*some[1:4], strict=True)
    ]
    eta = np.tile(np.log([[scale], [k], [a], [b]]), 6)
    eta[1::2] = 3 * np.arctanh(eta[1::2] / 3)
    found = LAWS["share"][0].log_likelihood(eta, some)[0]
    assert_allclose(np.exp(found), expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["spline", "share"])
def test_each_density_is_the_fall_of_its_survival(name):
    (law, size), events = LAWS[name], PATIENTS._replace(cause=np.zeros(40))
    eta = np.random.default_rng(1).normal(0.3, 0.3, (size, 40))
    before, after = np.exp(law.log_survival(eta, events.referral, events.since[:, None] + [-1e-5, 1e-5])[0]).T
    assert_allclose(np.exp(law.log_likelihood(eta, events)[0]), (before - after) / 2e-5, rtol=2e-3)


@pytest.mark.parametrize("name", LAWS)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_the_slopes_are_finite_differences(name, seed):
    (law, size), patients = LAWS[name], PATIENTS._replace(width=PATIENTS.since / 2 * (np.arange(40) % 6 == 1))
    eta = np.random.default_rng(seed).normal(0, 0.5, (size, 40))
    slopes = finite_differences(
        lambda s: law.log_likelihood(eta + s[:, None], patients)[0], np.zeros(size), slice(None)
    )
    assert_allclose(law.log_likelihood(eta, patients)[1:], slopes, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("name", ["spline", "share"])
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_the_second_derivatives_are_finite_differences(name, seed):
    (law, size), patients = LAWS[name], PATIENTS._replace(width=PATIENTS.since / 2 * (np.arange(40) % 6 == 1))
    eta = np.random.default_rng(seed).normal(0, 0.8, (size, 40))
    for found, expected in zip(law.to_second_order(eta, patients), law.by_differences(eta, patients), strict=True):
        assert_allclose(found, expected, atol=1e-6, rtol=1e-6)


def test_the_influences_are_finite_differences():
    X, y = followed_for(5, "right+cause", 80)
    sample, direction = Sample.of(y, case_weights(80)), np.random.default_rng(2).uniform(-1, 1, 80)
    fit = PrognosisFit.of(sample, X.to_numpy()[sample.rows], "both", causes=True)
    slope = finite_differences(
        lambda s: np.concatenate(fit.reweighted(sample.v + s * direction).prognosis.coefs), np.zeros(1), [0]
    )
    assert_allclose(direction @ fit.influence, slope[0], atol=1e-6)


def test_the_intervals_are_those_of_the_delta_method():
    X, y = followed_for(5, "right+cluster", 400)
    model, pairs = sb.PrognosisModel("spline"), np.repeat(np.eye(200), 2, axis=1)

    def log_hazard(v):
        return np.log(-np.log(model.fit(X, y, v).predict_survival_function(X[:1], [13], referral=10)[0, 0]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sksurvbias._estimators.completion.prognosis_model.adjusted", lambda sample, *_: sample.v)
        centre = log_hazard(np.ones(400))
        lower, upper = model.predict_survival_interval(X[:1], [13], 0.9, referral=10)
    # Each refit moves half of the clusters, so that the mean square of the slopes estimates the variance.
    signs = np.random.default_rng(0).choice([-1, 1], (60, 200)) @ pairs
    se = np.sqrt(np.mean([((log_hazard(1 + 1e-4 * s) - centre) / 1e-4) ** 2 for s in signs]))
    assert np.log(-np.log([lower[0, 0], upper[0, 0]])) - centre == pytest.approx(ndtri([0.95, 0.05]) * se, rel=0.25)


def test_it_finds_the_true_prognosis_where_the_population_curve_does_not():
    X, y, truth = make_hepatitis(4000, random_state=0)
    true, model = truth.prognosis(X[:4], [17, 19], 15), sb.PrognosisModel().fit(X, y)
    assert_allclose(model.predict_survival_function(X[:4], [17, 19], referral=15), true, atol=0.05)
    assert (truth.survival(X[:4], [19]) / truth.survival(X[:4], [15]) > true[:, 1:] + 0.1).all()


def test_both_is_the_equal_mixture(fitted):
    model, X, y = fitted
    parts = [sb.PrognosisModel(law).fit(X, y) for law in ("spline", "share")]
    curves = [one.predict_survival_function(X[:5], [9, 12, 30], referral=8) for one in (model, *parts)]
    assert_allclose(curves[0], np.mean(curves[1:], axis=0))
    for row in range(4):
        scores = np.exp([one.score(X.iloc[[row, row]], y[[row, row]]) for one in (model, *parts)])
        assert scores[0] == pytest.approx(scores[1:].mean())


def test_the_score_is_the_log_likelihood_of_the_curves(fitted):
    model, X, y = fitted
    terms = []
    for row, (event, time, referral, _) in enumerate(y[:12].tolist()):
        before, after = model.predict_survival_function(X[row : row + 1], time + np.r_[-1e-5, 1e-5], referral=referral)[
            0
        ]
        terms.append(np.log((before - after) / 2e-5 if event else after))
    v = case_weights(12)
    assert model.score(X[:12], y[:12], v) == pytest.approx(np.average(terms, weights=v), abs=1e-3)


@settings(max_examples=20)
@given(referral=st.floats(0, 50), later=st.floats(0, 10))
@pytest.mark.filterwarnings("ignore:Follow-up ends.*so far after it")
def test_a_curve_is_one_until_referral_and_then_falls(fitted, referral, later):
    model, X, _ = fitted
    times = referral + np.array([0, later, later + 1, later + 5, np.inf])
    S = model.predict_survival_function(X[:3], times, referral=referral)
    assert (S[:, 0] == 1).all() and (np.diff(S) <= 1e-9).all() and (S[:, -1] == 0).all()
    lower, upper = model.predict_survival_interval(X[:3], times, referral=referral)
    assert (lower <= S + 1e-12).all() and (upper + 1e-12 >= S).all()
    known = model.predict_survival_function(X[:3], times, referral=referral, conditional_after=times[1])
    assert_allclose(known[:, 1:] * S[:, 1:2], S[:, 1:], atol=1e-9)


def test_referral_is_one_time_or_one_for_each_row(fitted):
    model, X, _ = fitted
    each = model.predict_survival_function(X[:2], [14], referral=[8, 11])
    assert each[1] == pytest.approx(model.predict_survival_function(X[1:2], [14], referral=11)[0])
    assert model.predict_survival_function(X[:1], [14], referral=[8, 11])[0] == pytest.approx(each[0])
    for referral, message in (
        ([8, 9, 10], "one for each of the 2 rows"),
        (None, "pass it as referral"),
        (-1, "negative"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict_survival_function(X[:2], [14], referral=referral)


def test_units_order_and_early_failures_change_nothing(fitted):
    model, X, y = fitted
    early = y[:5].copy()
    early["event"], early["time"] = True, early["referral"] * [1, 1, 0.5, 0.5, 0.2]
    expected = model.predict_survival_function(X[:5], [10, 14], referral=8)
    other = sb.PrognosisModel().fit(X[::-1] * 7 + 1, rescaled(y[::-1], 365))
    assert_allclose(other.predict_survival_function(X[:5] * 7 + 1, [3650, 5110], referral=2920), expected, atol=1e-6)
    # They move the centring of the columns, and so the prior, by a little.
    other.fit(X.iloc[np.r_[:200, :5]], np.r_[y, early])
    assert other.n_events_ == model.n_events_ == y["event"].sum()
    assert_allclose(other.predict_survival_function(X[:5], [10, 14], referral=8), expected, atol=2e-3)


def test_referral_at_the_origin_and_no_covariates():
    y = followed_for(5, n=200)[1]
    y["time"][:20] -= y["referral"][:20]
    y["referral"][:20] = 0
    lower, upper = sb.PrognosisModel().fit(None, y).predict_survival_interval(None, [2], referral=[0, 1])
    assert ((lower > 0) & (lower < upper) & (upper < 1)).all()


def test_the_share_law_has_a_maximum_where_referral_says_nothing_of_the_event():
    X, y, _ = make_aft(random_state=0)
    spline, share = (sb.PrognosisModel(law).fit(X, y).score(X, y) for law in ("spline", "share"))
    assert -np.inf < share < spline


def test_a_search_compares_the_laws_and_a_pickle_holds_no_rows(fitted):
    model, X, y = fitted
    search = GridSearchCV(sb.PrognosisModel(), {"law": ["spline", "share"]}, cv=2, refit=False).fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    stored = pickle.dumps(model)
    assert X["x0"].to_numpy()[:1].tobytes() not in stored and y["cutoff"][:1].tobytes() not in stored
    curves = [one.predict_survival_function(X, [20], referral=9) for one in (model, pickle.loads(stored))]
    assert_array_equal(*curves)


@small_sample
def test_refusals():
    X, y = followed_for(5, n=60)
    for model, data, message in [
        (sb.PrognosisModel("weibull"), (X, y), "law must be"),
        (sb.PrognosisModel(), clinic("entry", 60), "y has no referral"),
        (sb.PrognosisModel(), (X, sb.TruncSurv.for_referral(y)), "no event after referral"),
        (sb.PrognosisModel(), (np.eye(60, 201), y), "limit of 200 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(*data)
        assert not hasattr(model, "n_features_in_")


def test_times_that_do_not_count_from_the_origin_are_noticed(fitted):
    model, X, y = fitted
    for times, referral in (([1, 5], 15), ([6000], 5500)):
        with pytest.warns(UserWarning, match="counts from the origin"):
            model.predict_survival_function(X[:1], times, referral=referral)
    with pytest.raises(ValueError, match="before referral"):
        model.predict_survival_function(X[:1], [20], referral=15, conditional_after=2)
    with pytest.warns(ShortFollowUpWarning, match="count from the origin"):
        sb.PrognosisModel("spline").fit(None, sb.TruncSurv.extend(y, time=y["time"] - y["referral"]))


def test_doubtful_data_gets_a_warning():
    X, y = followed_for(5, "right+within", 150)
    with pytest.warns(AssumptionWarning, match="within.*Add them to X"):
        sb.PrognosisModel("spline").fit(X[["x0"]], y)
    with pytest.warns(UserWarning, match="'rare'.*constant among the events"):
        sb.PrognosisModel("spline").fit(X.assign(rare=~y["event"] & (X["x0"] > 0.5)), y)
    y["event"] &= np.cumsum(y["event"]) <= 6
    with pytest.warns(ShortFollowUpWarning, match="only 6 event"):
        sb.PrognosisModel("spline").fit(X, y)


@pytest.mark.parametrize(("name", "sd"), [("spline", 1), ("share", 2)])
def test_the_priors_are_those_of_the_manual(name, sd):
    assert_allclose(LAWS[name][0].precision[1:], 1 / sd**2)
