"""Methods and functions that take X and y again know the fit's rows in any order, with their case weights."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, case_weights, clinic, followed_for, make, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias import diagnostics, reporting

pytestmark = small_sample
N = 60
SHUFFLE = np.random.default_rng(0).permutation(N)
LOST = "does not know the weights"


def tied(kind, seed=0):
    """A cohort in which many rows share their outcomes, and many their covariates."""
    X, y = clinic(kind, N, seed, whole=True)
    return X.assign(x0=X["x0"].round()), y


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["none", "right+cluster", "entry+within"]), st.booleans(), st.booleans())
def test_the_order_of_the_rows_changes_no_standardised_curve(seed, kind, has_ties, has_weights):
    X, y = tied(kind, seed) if has_ties else clinic(kind, N, seed)
    weights = case_weights(N) * (np.arange(N) != seed % N) if has_weights else None
    model = make("cox", check=False, alpha=0.1, ties="efron", formula="x0 + x1").fit(X, y, weights)
    order = np.random.default_rng(seed).permutation(N)
    expected = model.standardized_survival(X, y, "x1", [10], sample_weight=weights)
    assert_allclose(model.standardized_survival(X.iloc[order], y[order], "x1", [10]), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "kind", "options"),
    [
        (make("cox", strata="x2"), "right", {}),
        (make("known"), "none", {}),
        (sb.CauseSpecificEstimator(make("cox")), "right+cause", {"cause": "other"}),
        (sb.CompletedEstimator(make("cox"), sb.PrognosisModel("spline")), "short", {}),
        (sb.CommunityEstimator(make("cox"), rate=0.01), "right", {}),
    ],
)
def test_every_kind_of_model_knows_its_rows(model, kind, options):
    X, y = followed_for(8, n=N) if kind == "short" else tied(kind)
    model = clone(model).fit(X, y, sample_weight=case_weights(N))
    found = model.standardized_contrast(X.iloc[SHUFFLE], y[SHUFFLE], "x1", [10], **options)
    assert_allclose(found, model.standardized_contrast(X, y, "x1", [10], **options), rtol=1e-9)


def test_a_standardised_curve_is_the_weighted_mean_of_the_predictions():
    X, y = tied("none")
    weights = case_weights(N)
    model = make("cox").fit(X, y, weights)
    survival = model.predict_survival_function(X.assign(x1=1), times=[10])[:, 0]

    def mean(rows, **options):
        return model.standardized_survival(X.iloc[rows], y[rows], "x1", [10], values=[1], **options)["estimate"].item()

    some = SHUFFLE[:40]
    assert mean(SHUFFLE) == pytest.approx(np.average(survival, weights=weights))
    assert mean(SHUFFLE, sample_weight=np.ones(N)) == pytest.approx(survival.mean())
    assert mean(some, sample_weight=weights[some]) == pytest.approx(np.average(survival[some], weights=weights[some]))
    with pytest.warns(UserWarning, match=LOST):
        assert mean(some) == pytest.approx(survival[some].mean())


def test_an_exact_likelihood_keeps_its_weights():
    X, y = clinic("right", N)
    y = sb.TruncSurv.from_arrays(np.ones(N), y["referral"], referral=y["referral"], cutoff=y["cutoff"])
    model = make("weibull", likelihood="exact").fit(X, y, case_weights(N))
    expected = model.standardized_survival(X, y, "x1", [5], sample_weight=case_weights(N))
    assert_allclose(model.standardized_survival(X[::-1], y[::-1], "x1", [5]), expected)
    equal = model.standardized_survival(X, y, "x1", [5], sample_weight=np.ones(N))
    assert not np.allclose(equal["estimate"], expected["estimate"], rtol=1e-5)


@pytest.mark.parametrize(
    "result",
    [
        lambda *arguments: diagnostics.proportional_hazards_test(*arguments).table,
        lambda *arguments: diagnostics.martingale_residuals(*arguments),
        lambda *arguments: diagnostics.schoenfeld_residuals(*arguments),
        lambda *arguments: diagnostics.transformation_residuals(*arguments)["weight"],
        lambda *arguments: reporting.compare_fits(*arguments),
        lambda model, X, y, *weights: diagnostics.unseen_sensitivity(model, X, y, [0.1], *weights),
    ],
)
def test_checks_and_refits_use_the_weights_of_the_fit(result):
    X, y = tied("right")
    weights = case_weights(N)
    model = make("cox").fit(X, y, weights)
    X, y, weights = X.iloc[SHUFFLE], y[SHUFFLE], weights[SHUFFLE]
    found = result(model, X, y)
    assert_allclose(found, result(model, X, y, weights))
    assert not np.allclose(found, result(model, X, y, np.ones(N)))
    with pytest.warns(UserWarning, match=LOST):
        result(model, X[:50], y[:50])


def test_a_fitted_curve_gives_its_weights_to_a_refit():
    X, y = clinic("right", N)
    curve = make("curve").fit(X, y, case_weights(N))
    assert_allclose(
        reporting.compare_fits(curve, X[::-1], y[::-1]), reporting.compare_fits(make("curve"), X, y, case_weights(N))
    )


def test_only_a_fit_with_unequal_weights_warns_of_other_rows():
    X, y = clinic("none", N)
    for weights in (None, np.full(N, 2.0)):
        model = make("cox").fit(X, y, weights)
        diagnostics.martingale_residuals(model, X[:50], y[:50])
        diagnostics.martingale_residuals(model.compact(), X, y)
    for weights in (case_weights(N), 1.0 * (np.arange(N) > 5)):
        with pytest.warns(UserWarning, match=LOST):
            diagnostics.martingale_residuals(make("cox").fit(X, y, weights).compact(), X, y)


def test_subjects_that_differ_only_in_their_histories_are_told_apart():
    data = pd.read_csv(DATA / "heart.csv")
    last = data.groupby("id").last().reset_index()
    X = last[["id", "surgery"]]
    y = sb.TruncSurv.from_arrays(last["event"], np.ceil(last["stop"] / 20) * 20)
    weights = case_weights(len(y))
    history = sb.CovariateHistory(data[["id", "start", "transplant"]])
    model = make("cox", time_varying=history, ties="efron").fit(X, y, weights)
    found = diagnostics.martingale_residuals(model, X[::-1], y[::-1])
    assert_allclose(found[::-1], diagnostics.martingale_residuals(model, X, y, weights))


def test_a_completed_parametric_fit_takes_its_events_between_visits_again():
    X, y = followed_for(8, n=N)
    y = sb.TruncSurv.extend(y, last_free=np.maximum(y["referral"], y["time"] - 1))
    model = sb.CompletedEstimator(make("weibull"), sb.PrognosisModel("spline")).fit(X, y)
    weights = sb.TruncCensTransformer(zeta="axis").fit_transform(sb.TruncSurv.for_referral(y))
    expected = np.average(model.predict_survival_function(X.assign(x1=1), times=[10])[:, 0], weights=weights)
    assert model.standardized_survival(X, y, "x1", [10]).loc[(1, 10), "estimate"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="middle of its interval"):
        model.score(X, y)
    middle = np.where(y["event"], (y["last_free"] + y["time"]) / 2, y["time"])
    at_middle = sb.TruncSurv.extend(y[["event", "time", "referral", "cutoff"]], time=middle)
    assert model.score(X, at_middle) > 0.5


@pytest.mark.parametrize(
    "result",
    [
        diagnostics.proportional_hazards_test,
        lambda model, X, y: diagnostics.martingale_residuals(model.compact(), X, y),
        lambda model, X, y: model.standardized_survival(X[:50], y[:50], "x1", [10]),
        reporting.compare_fits,
    ],
)
def test_lost_counts_get_a_warning(result):
    X, y = clinic("right", N)
    counted = sb.TruncSurv.extend(y, count=1 + np.arange(N) % 3)
    model = make("cox", check=False).fit(X, counted)
    with pytest.warns(UserWarning, match=r"lacks \['count'\]"):
        result(model, X, y)
    result(model, X, counted)
    result(model, X, sb.TruncSurv.extend(y, count=np.ones(N)))


def test_the_same_subjects_under_other_covariates_keep_their_weights():
    X, y = tied("none")
    model = make("cox").fit(X, y, case_weights(N))
    other = X.assign(x0=X["x0"] + 1)
    expected = model.standardized_survival(other, y, "x1", [10], sample_weight=case_weights(N))
    assert_allclose(model.standardized_survival(other, y, "x1", [10]), expected)
