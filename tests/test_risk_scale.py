"""Every table and plot of a curve gives risks in place of survival when asked."""

from functools import partial

import numpy as np
import pytest
from helpers import clinic, followed_for, make, small_sample, veteran
from numpy.testing import assert_allclose

import sksurvbias as sb
from sksurvbias import diagnostics, plotting, reporting

pytestmark = small_sample
X, y = clinic(n=80)
TIMES = [8, 14]


def curves():
    return make("curve", by="x1").fit(X, y)


def completed(scale):
    model = sb.CompletedEstimator(make("curve"), sb.PrognosisModel("spline"))
    return diagnostics.follow_up_sensitivity(model, *followed_for(15, n=60), times=TIMES, tails=[], scale=scale)


def pooled(scale):
    fits = [make("curve").fit(None, y[start : start + 76]) for start in (0, 4)]
    return reporting.pool([fit.summary(TIMES, scale=scale) for fit in fits])


TABLES = {
    "summary": lambda scale: curves().summary(TIMES, scale=scale),
    "compact": lambda scale: curves().compact(TIMES).summary(scale=scale),
    "standardised": lambda scale: make("cox").fit(X, y).standardized_survival(X, y, "x1", TIMES, scale=scale),
    "compared": lambda scale: reporting.compare_fits(make("curve"), X, y, times=TIMES, scale=scale)["uncorrected"],
    "unseen": partial(diagnostics.unseen_sensitivity, make("curve"), X, y, [0.1]),
    "community": partial(diagnostics.community_sensitivity, make("curve"), X, y, rates=[0, 0.01], times=TIMES),
    "follow-up": completed,
    "pooled": pooled,
}


@pytest.mark.parametrize("name", TABLES)
def test_a_risk_is_one_minus_survival_with_the_limits_swapped(name):
    survival, risk = (TABLES[name](scale=scale) for scale in ("survival", "risk"))
    estimate, renamed = ("survival", "risk") if "survival" in survival else ("estimate", "estimate")
    assert_allclose(risk[[renamed, "lower", "upper"]], 1 - survival[[estimate, "upper", "lower"]], atol=1e-12)


def test_contrasts_of_risks_have_the_ratio_of_risks():
    cox = make("cox").fit(X, y)
    pairs = [
        (curves().compare_survival(14, scale="risk"), curves().summary([14])["survival"]),
        (
            cox.standardized_contrast(X, y, "x1", [14], scale="risk"),
            cox.standardized_survival(X, y, "x1", [14])["estimate"],
        ),
    ]
    for contrast, survival in pairs:
        reference, exposed = 1 - survival
        assert_allclose(contrast[["difference", "ratio"]], [[exposed - reference, exposed / reference]])
        assert contrast.attrs["contrast_of"].endswith("risk")


PLOTS = {
    "curves": lambda scale: plotting.plot_curves(curves(), scale=scale),
    "survival": partial(plotting.plot_survival, y),
    "standardised": lambda scale: plotting.plot_standardized(make("cox").fit(X, y), X, y, "x1", scale=scale),
    "distribution": lambda scale: plotting.plot_distribution(make("weibull").fit(X, y), X, y, scale=scale),
    "unseen": lambda scale: plotting.plot_unseen_sensitivity(TABLES["unseen"](scale=scale)),
}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_of_risks_is_that_of_survival_upside_down(name):
    survival, risk = (PLOTS[name](scale=scale) for scale in ("survival", "risk"))
    assert "risk" in risk.get_ylabel().lower() and len(risk.lines) > 0
    for falling, rising in zip(survival.lines, risk.lines, strict=True):
        assert_allclose(rising.get_ydata(), 1 - np.asarray(falling.get_ydata()), atol=1e-12)


def test_a_plot_of_risks_counts_the_events():
    ax = plotting.plot_curves(make("curve").fit(X, y), at_risk=[14], scale="risk")
    at_risk, events = np.sum(y["time"] >= 14), np.sum(y["event"] & (y["time"] <= 14))
    assert [text.get_text() for text in ax.texts] == ["At risk (events)", "All", f"{at_risk} ({events})"]


def test_another_scale_is_refused():
    with pytest.raises(ValueError, match="scale must be"):
        curves().summary(scale="hazard")


def test_medians_come_by_group_as_in_r():
    data, outcomes = veteran()
    table = make("curve", by="trt").fit(data, outcomes).median_summary()
    # survfit(Surv(time, status) ~ trt, veteran, conf.type = "log-log")
    assert_allclose(table, [[69, 64, 103, 54, 126], [68, 64, 52.5, 43, 90]])
    assert reporting.publication_table(table, 1).loc["trt: 2"].item() == "52.5 (43.0 to 90.0)"


def test_a_median_beyond_the_horizon_is_not_reached():
    table = sb.CommunityEstimator(make("curve"), rate=0).fit(None, y, community=5000).median_summary()
    assert reporting.publication_table(table).iloc[0, 0] == "not reached (not reached to not reached)"
