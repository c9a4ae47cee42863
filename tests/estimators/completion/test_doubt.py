"""The doubt in a completed fit's prognosis: against refits, and in every kind of interval."""

import numpy as np
import pandas as pd
import pytest
from helpers import followed_for, small_sample
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias import CompletedEstimator
from sksurvbias.exceptions import ShortFollowUpWarning

X, y = followed_for(3, n=300)
COX, CURVE = sb.TruncatedCoxPH(check=False), sb.TruncatedKaplanMeier(check=False)
TIMES = [12.0, 18.0]


def table(estimator, y=y, **settings):
    """The estimates of a summary under `value`, with its other columns."""
    fitted = CompletedEstimator(estimator, **settings).fit(X, y)
    summary = fitted.summary() if hasattr(fitted, "coef_") else fitted.summary(TIMES)
    return summary.rename(columns=dict.fromkeys(["coef", "survival", "incidence"], "value"))


@small_sample
@pytest.mark.parametrize(
    ("estimator", "kind"),
    [
        (COX, "right"),
        (CURVE, "right+cluster"),
        (sb.TruncatedParametricAFT(check=False), "window"),
        (sb.TruncatedAalenJohansen(check=False), "right+cause"),
    ],
    ids=repr,
)
def test_the_added_variance_is_that_of_refits_under_another_tail_and_another_law(estimator, kind):
    _, y = followed_for(3, kind, n=300)
    sampling = table(estimator, y, doubt=0)
    higher, lower = (table(estimator, y, doubt=0, tail=tail)["value"] for tail in (1.2, 1 / 1.2))
    tail_slope = (higher - lower) / (2 * np.log(1.2))
    law_gap = table(estimator, y, doubt=0, prognosis=sb.PrognosisModel("spline"))["value"] - sampling["value"]

    found = table(estimator, y, doubt=0.7)
    added = found["se"] ** 2 - sampling["se"] ** 2
    # A refit moves the filled-in times too, and is not linear, so it agrees only to a small part of an error.
    assert_allclose(np.sqrt(added), np.hypot(0.7 * tail_slope, law_gap), rtol=0.05, atol=0.1 * sampling["se"].min())
    assert added.max() > 0.2 * sampling["se"].min() ** 2
    assert_allclose(found["value"], sampling["value"], rtol=1e-12)
    assert_allclose(found["assumed"], added / found["se"] ** 2, atol=1e-9)
    assert "assumed" not in sampling


@pytest.mark.parametrize("tail", [0, np.inf])
def test_a_tail_that_is_a_bound_has_no_doubt_of_its_own(tail):
    assert_allclose(*(table(CURVE, tail=tail, doubt=doubt)["se"] for doubt in (0.1, 2)), rtol=1e-12)


def test_one_law_has_no_gap():
    one_law = {"prognosis": sb.PrognosisModel("spline")}
    assert_allclose(table(COX, doubt=1e-9, **one_law)["se"], table(COX, doubt=0, **one_law)["se"], rtol=1e-9)


def width(limits):
    lower, upper = np.asarray(limits)
    return upper - lower


WIDTHS = {
    "band": (CURVE, lambda fit: width(fit.conf_int(TIMES))),
    "mean": (CURVE, lambda fit: fit.restricted_mean(20).upper - fit.restricted_mean(20).lower),
    "groups": (
        sb.TruncatedKaplanMeier(by="x1", check=False),
        lambda fit: width(fit.compare_survival(15)[["difference_lower", "difference_upper"]].T),
    ),
    "test": (COX, lambda fit: 1 / fit.wald_test("x1").statistic),
    "contrast": (COX, lambda fit: fit.contrast(X[:1].assign(x1=1), {"x1": 0})["se"]),
    "curve": (COX, lambda fit: width(fit.predict_survival_interval(X[:2], TIMES))),
    "standardised": (COX, lambda fit: fit.standardized_survival(X, y, "x1", TIMES)["se"]),
    "compact": (COX, lambda fit: fit.compact().summary()["se"]),
}


@pytest.mark.parametrize("name", WIDTHS)
def test_more_doubt_widens_every_kind_of_interval(name):
    estimator, width_of = WIDTHS[name]
    none, some, much = (width_of(CompletedEstimator(estimator, doubt=doubt).fit(X, y)) for doubt in (0, 0.5, 2))
    assert np.all(none < some) and np.all(some < much)


def test_perturbation_adds_the_same_doubt():
    perturbed = clone(COX).set_params(variance="perturbation", n_resamples=5, random_state=0)
    added = [
        CompletedEstimator(model).fit(X, y).covariance_ - CompletedEstimator(model, doubt=0).fit(X, y).covariance_
        for model in (perturbed, COX)
    ]
    assert_allclose(*added, rtol=1e-8)


def test_doubt_moves_no_influence_and_no_shrinkage():
    model = clone(COX).set_params(shrink=True)
    sure, doubtful = (CompletedEstimator(model, doubt=doubt).fit(X, y) for doubt in (0, 1))
    assert_allclose(doubtful.influence_, sure.influence_, rtol=1e-12)
    assert doubtful.shrinkage_ == pytest.approx(sure.shrinkage_)


def test_a_community_around_a_completion_has_its_doubt():
    def curve(**settings):
        model = sb.CommunityEstimator(CompletedEstimator(CURVE, **settings), rate=0.002, horizon=25)
        return model.fit(None, y, community=1000).summary(TIMES)

    one_law = {"prognosis": sb.PrognosisModel("spline")}
    # The step is long, as a refit moves the filled-in times, which a short one would mistake for a slope.
    higher, lower = (curve(doubt=0, tail=tail, **one_law)["survival"] for tail in (1.5, 1 / 1.5))
    added = curve(doubt=1, **one_law)["se"] ** 2 - curve(doubt=0, **one_law)["se"] ** 2
    assert_allclose(np.sqrt(added), (lower - higher) / (2 * np.log(1.5)), rtol=0.05)


@pytest.mark.parametrize("doubt", [-1, np.inf, None])
def test_a_doubt_that_is_no_standard_deviation_is_refused(doubt):
    with pytest.raises(ValueError, match="doubt is a standard deviation"):
        CompletedEstimator(CURVE, doubt=doubt).fit(X, y)


def screened(follow_up):
    """A clinic in which `screened` brings referral forward and does nothing else, and `noise` does nothing."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"screened": rng.integers(2, size=1500), "noise": rng.normal(size=1500)})
    time = 28 * rng.exponential(size=1500) ** 0.4
    referral = time * np.where(X["screened"], rng.beta(2, 2, 1500), rng.beta(4, 1.4, 1500))
    cutoff = rng.uniform(0, 70, 1500)
    end = referral + follow_up * rng.uniform(0.2, 1, 1500)
    seen = referral <= cutoff
    outcomes = (time <= end)[seen], np.minimum(time, end)[seen]
    return X[seen], sb.TruncSurv.from_arrays(*outcomes, referral=referral[seen], cutoff=cutoff[seen])


def test_an_exposure_that_only_hastens_referral_is_named_unless_follow_up_is_long():
    model = CompletedEstimator(sb.TruncatedCoxPH())
    with pytest.warns(ShortFollowUpWarning, match=r"\['screened'\] have a large effect.*follow_up_sensitivity"):
        model.fit(*screened(follow_up=5))
    assert model.fit(*screened(follow_up=100)).summary()["assumed"].max() < 0.05  # and with no warning
