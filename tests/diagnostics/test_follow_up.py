"""The table of what is data and what is assumption, and the other tools around a completed fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import followed_for, small_sample
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import CompletedEstimator as Completed
from sksurvbias import diagnostics, plotting, reporting
from sksurvbias.datasets import make_hepatitis
from sksurvbias.metrics import BrierScorer, HazardLogLossScorer

pyplot = pytest.importorskip("matplotlib.pyplot")
SPLINE = sb.PrognosisModel("spline")
X, y = followed_for(5, "right+cause", 200)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def cox():
    return Completed(sb.TruncatedCoxPH(), SPLINE).fit(X, y)


def test_the_ends_of_the_tail_bound_the_truth():
    _, y, truth = make_hepatitis(1500, random_state=0)
    table = diagnostics.follow_up_sensitivity(sb.TruncatedKaplanMeier(), None, y, times=[20, 30])
    S = table["survival"].unstack("time")
    assert (S.loc["tail=inf"] < truth.survival(None, [20, 30])[0]).all()
    assert (S.loc["tail=0"] > truth.survival(None, [20, 30])[0]).all()
    assert (S.loc[["tail=0", "tail=0.5", "both laws", "tail=2", "tail=inf"]].diff()[1:] < 0).all(axis=None)


@pytest.mark.filterwarnings("ignore:.*large effect on when referral comes")
def test_each_row_is_the_fit_that_it_names():
    model, scaled = Completed(sb.TruncatedCoxPH(), SPLINE, horizon=25), StandardScaler().fit_transform(X)
    table = diagnostics.follow_up_sensitivity(make_pipeline(StandardScaler(), model), X, y, tails=[3], level=0.9)
    fits = {
        "not completed": sb.TruncatedCoxPH(check=False),
        "spline law": model,
        "share law": Completed(sb.TruncatedCoxPH(), sb.PrognosisModel("share"), horizon=25),
        "tail=3": Completed(sb.TruncatedCoxPH(), SPLINE, 3, 25),
    }
    for name, fit in fits.items():
        expected = fit.fit(scaled, y).summary(0.9)
        assert_allclose(table.loc[name], expected.reindex(columns=table.columns, fill_value=0))
    assert table.index.names == ["fit", "term"]


@pytest.mark.parametrize(
    ("model", "value"), [(sb.TruncatedAFT(), "coef"), (sb.TruncatedAalenJohansen(by="x1"), "incidence")]
)
def test_the_plot_draws_the_table(model, value):
    table = diagnostics.follow_up_sensitivity(model, X, y, tails=[0], times=None if value == "coef" else [12])
    assert ("tail=0" in table.index) == (value != "coef")
    ax = plotting.plot_follow_up_sensitivity(table)
    ax.figure.canvas.draw()
    drawn = np.concatenate([container[0].get_xdata() for container in ax.containers]).astype(float)
    if value == "coef":
        assert ax.get_xscale() == "log" and " ratio, with interval" in ax.get_xlabel()
        drawn = np.log(drawn)
    assert_allclose(np.sort(drawn), np.sort(table[value].drop("intercept", level=1, errors="ignore")))
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index.unique("fit"))


def test_refusals(cox):
    for call, message in [
        (lambda: diagnostics.follow_up_sensitivity(sb.PiecewiseHazardEstimator(), X, y), "has no summary"),
        (lambda: diagnostics.follow_up_sensitivity(cox, X, y, times=[5]), "leave it out"),
        (lambda: diagnostics.follow_up_sensitivity(cox, X, y, tails=[-1]), "tails"),
        (lambda: diagnostics.follow_up_sensitivity(cox, X, y[["event", "time"]]), "no referral"),
        (lambda: plotting.plot_follow_up_sensitivity(cox.summary()), "takes the table"),
        (lambda: diagnostics.proportional_hazards_test(cox, X, y), "Filled-in rows"),
        (lambda: diagnostics.transformation_residuals(cox, X, y), "Filled-in rows"),
        (lambda: BrierScorer(cause="other")(Completed(sb.TruncatedCoxPH(cause="disease")), X, y), "the same"),
        (lambda: HazardLogLossScorer(check=False)(Completed(sb.TruncatedFineGray("other")), X, y), "no cause-specific"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_tables_take_a_completed_fit(cox):
    table = reporting.compare_fits(cox, X, y)
    pd.testing.assert_frame_equal(table["corrected"], cox.summary())
    assert_allclose(table["uncorrected"], sb.TruncatedCoxPH().fit(X, y[["event", "time"]]).summary())
    report, plain = diagnostics.weights_report(cox), sb.TruncCensTransformer(zeta="axis")
    assert report.n_events == y["event"].sum()
    assert report.largest_weight == pytest.approx(plain.fit_transform(sb.TruncSurv.for_referral(y)).max())
    expected = Completed(sb.TruncatedCoxPH(unseen_share=0.2), SPLINE).fit(X, y).summary()
    assert_allclose(diagnostics.unseen_sensitivity(cox, X, y, [0.2]), expected)


@small_sample
def test_plots_take_a_completed_fit_and_mark_the_real_subjects(cox):
    for plot in (
        plotting.plot_forest,
        plotting.plot_coefficients,
        plotting.plot_weights,
        plotting.plot_baseline_hazard,
    ):
        assert plot(cox).has_data()
    curve = Completed(sb.TruncatedKaplanMeier(), SPLINE)
    line = plotting.plot_survival(y, estimator=curve).get_lines()[0]
    assert_allclose(line.get_ydata(), curve.fit(None, y).survival_function(line.get_xdata()))
    ax = plotting.plot_curves(curve, at_risk=[10])
    assert_allclose(ax.get_lines()[1].get_xdata(), np.sort(y["time"][~y["event"]]))
    assert ax.texts[-1].get_text() == str(np.sum(y["time"] >= 10))
