"""Each mark of a figure stands at the value of the table that it shows, beside the right label."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_equal_to_rounding, clinic, make
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvbias as sb
from sksurvbias import diagnostics, metrics, plotting

X, y = clinic("none+cause", 200)
ANY_CAUSE = y[["event", "time"]]


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def edges(band):
    """The lower and the upper edge of a band that has no steps."""
    return pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"]).to_numpy().T


def bars(container):
    """The points of error bars, and their two ends, each as rows of (x, y)."""
    return container[0].get_xydata(), *np.transpose(container[2][0].get_segments(), (1, 0, 2))


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend(ax):
    return ax.get_legend().get_title().get_text(), texts(ax.get_legend().get_texts())


def test_an_effect_along_a_number_has_the_others_at_their_median_or_first_level():
    data = X.assign(x1=np.where(X["x1"], "b", "a"), x2=np.arange(200.0))
    model = make("cox", formula="x0 * (x1 + x2)").fit(data, y)
    ax, values = plotting.plot_effect(model, data, "x0", level=0.8), np.linspace(*X["x0"].quantile([0.01, 0.99]), 100)
    base = pd.DataFrame({"x0": [np.sort(X["x0"])[99]], "x1": "a", "x2": 99.0})
    table = model.contrast(base.loc[[0] * 100].assign(x0=values), base, 0.8)
    assert_allclose(ax.lines[0].get_ydata(), 1)
    assert_allclose(ax.lines[1].get_xydata(), np.c_[values, table["hazard_ratio"]])
    assert_allclose(edges(ax.collections[0]), table[["ratio_lower", "ratio_upper"]].T)
    assert ax.get_ylabel() == f"Hazard ratio against {base['x0'][0]:.4g} (log scale)" and not ax.get_legend()


@pytest.mark.parametrize("as_array", [False, True])
def test_an_effect_of_up_to_five_values_has_a_bar_for_each(as_array):
    data = X.assign(x2=np.arange(200) % 5).to_numpy() if as_array else X.assign(x2=np.arange(200) % 5)
    model = make("cox").fit(data, y)
    ax = plotting.plot_effect(model, data, 2, label="first")
    ratios = model.summary().loc["x2", ["hazard_ratio", "ratio_lower", "ratio_upper"]].to_numpy()
    assert_allclose(bars(ax.containers[0]), [np.c_[np.arange(5), ratio ** np.arange(5)] for ratio in ratios])
    plotting.plot_effect(model, data, 2, reference=4, label="second", ax=ax)
    beside = bars(ax.containers[1])[0]
    assert_equal_to_rounding(beside[4, 1], 1)
    assert 4 < beside[4, 0] < 4.5 and legend(ax)[1] == ["first", "second"]


@pytest.mark.parametrize("model", [sb.TruncatedFineGray("other"), sb.CauseSpecificEstimator(make("cox")), make("cox")])
def test_standardised_curves(model):
    cause = None if isinstance(model, sb.TruncatedCoxPH) else "other"
    ax = plotting.plot_standardized(model.fit(X, y), X, y, "x1", cause=cause, level=0.8)
    times = ax.lines[1].get_xdata()
    if isinstance(model, sb.CauseSpecificEstimator):
        expected = model.standardized_incidence(X, y, "x1", times, cause, level=0.8).loc[1.0].to_numpy()
    else:
        expected = model.standardized_survival(X, y, "x1", times, level=0.8).loc[1.0].to_numpy()
        expected = 1 - expected[:, [0, 1, 3, 2]] if cause else expected
    assert_allclose(ax.lines[1].get_ydata(), expected[:, 0], atol=1e-12)
    assert_allclose(edges(ax.collections[1]), expected[:, 2:].T, atol=1e-12)
    assert times[0] == ax.get_xlim()[0] == ax.get_ylim()[0] == 0 and times[-1] == model.unique_times_[-1]
    assert ax.get_ylabel() == "Standardised " + ("cumulative incidence of other" if cause else "survival")
    assert legend(ax) == ("x1", ["0.0", "1.0"])


def test_a_forest_has_each_fit_in_the_row_of_its_term():
    fits = {"all": make("cox").fit(X, y), "one": make("cox").fit(X[["x2"]], y)}
    ax = plotting.plot_forest(fits, level=0.8)
    for container, fit, rows in zip(ax.containers, fits.values(), ([-0.2, 0.8, 1.8], [2.2]), strict=True):
        table = fit.summary(0.8)[["hazard_ratio", "ratio_lower", "ratio_upper"]]
        assert_allclose(bars(container), [np.c_[table[name], rows] for name in table])
    assert ax.texts[-1].get_text() == "{:.2f} ({:.2f} to {:.2f})".format(*table.iloc[0])
    assert_equal_to_rounding(ax.texts[-1].xy[1], 2.2)
    assert texts(ax.get_yticklabels()) == list(X) and ax.get_ylim() == (2.5, -0.5) and legend(ax)[1] == list(fits)
    assert ax.get_xlabel() == "Hazard ratio, with 80% interval (log scale)" and ax.lines[0].get_xdata() == [1, 1]
    bare = plotting.plot_forest(make("cox", variance=None).fit(X, y))
    assert texts(bare.texts) == [f"{x:.2f}" for x in np.exp(fits["all"].coef_)] and not bare.get_legend()


def test_curves_run_from_their_start_to_the_last_time_with_marks_and_numbers_at_risk():
    model = make("curve", by="x1", start_time=5).fit(X, y)
    ax = plotting.plot_curves(model, at_risk=[0, 5, 12, 999])
    for k, (curve, own) in enumerate((model.curves_[level], y[X["x1"] == level]) for level in (0, 1)):
        later = own[own["time"] >= 5]
        steps = np.r_[5, np.sort(later["time"][later["event"]]), own["time"].max()]
        for line, times in zip(ax.lines[2 * k :], (steps, np.sort(later["time"][~later["event"]])), strict=False):
            assert_allclose(line.get_xydata(), np.c_[times, curve.survival_function(times)])
        assert texts(ax.texts[1 + 3 * k : 4 + 3 * k]) == [f"{k}.0", str(len(later)), str(np.sum(own["time"] >= 12))]
    assert ax.get_xticks().tolist() == [5, 12] and ax.get_xlim()[0] == 5 and ax.get_ylim() == (0, 1.02)
    assert ax.get_ylabel() == "Survival" and legend(ax) == ("x1", ["0.0", "1.0"]) and len(ax.collections) == 2
    bare = plotting.plot_curves(make("curve").fit(X, y), level=None, censored=False, at_risk=False)
    assert len(bare.lines) == 1 and not (bare.collections or bare.texts or bare.get_legend())
    causes = plotting.plot_curves(sb.TruncatedAalenJohansen().fit(X, y))
    assert causes.get_ylabel() == "Cumulative incidence" and legend(causes) == ("Cause", ["disease", "other"])


def test_the_numbers_at_risk_stay_on_the_callers_figure_after_tight_layout():
    ax = Figure().subplots()
    plotting.plot_curves(make("curve", by="x1").fit(X, y), ax=ax)
    ax.figure.tight_layout()
    corners = np.array([text.get_window_extent().min for text in ax.texts])
    assert len(corners) > 10 and (corners >= 0).all()


@pytest.mark.parametrize(("count", "text"), [(9999, "9,999"), (12_345, "12.3k"), (999_499, "999k"), (999_500, "1M")])
def test_large_numbers_at_risk_are_short(count, text):
    model = make("curve").fit(None, sb.TruncSurv.from_arrays([1, 0], [1, 2], count=[1, count - 1]))
    assert plotting.plot_curves(model, at_risk=[0]).texts[-1].get_text() == text


def test_a_sensitivity_plot_has_each_fit_in_a_row():
    index = pd.MultiIndex.from_product([["a", "b", "c"], [20.0, 30.0]], names=["fit", "time"])
    table = pd.DataFrame(np.linspace(0.2, 0.7, 6)[:, None] + [0, -0.1, 0.2], index, ["survival", "lower", "upper"])
    ax = plotting.plot_follow_up_sensitivity(table)
    for container, time, shift in zip(ax.containers, (20, 30), (-0.175, 0.175), strict=True):
        assert_allclose(bars(container), [np.c_[table[x].xs(time, level=1), np.arange(3) + shift] for x in table])
    assert texts(ax.get_yticklabels()) == ["a", "b", "c"] and ax.get_ylim() == (2.5, -0.5)
    assert legend(ax)[1] == ["time 20", "time 30"] and ax.get_xlabel() == "Survival, with interval"
    table.index = pd.MultiIndex.from_product([["a", "b", "c"], ["intercept", "age"]], names=["fit", "term"])
    ax = plotting.plot_follow_up_sensitivity(table.rename(columns={"survival": "coef"}))
    assert legend(ax)[1] == ["age"] and ax.lines[-1].get_xdata() == [1, 1]


def test_a_path_names_the_columns_that_enter_first_as_a_pipeline_does():
    data = X.set_axis(["age", "arm", "sex"], axis=1).assign(constant=1.0)
    pipeline = make_pipeline(StandardScaler(), sb.TruncatedCoxnetCV(n_alphas=12)).fit(data, y)
    ax, net = plotting.plot_path(pipeline, n_labelled=2), pipeline[-1]
    order = np.argsort(-np.count_nonzero(net.coef_path_, axis=1), kind="stable")
    assert legend(ax)[1][:2] == list(data.columns[order[:2]]) and ax.xaxis_inverted()
    assert_allclose([line.get_ydata() for line in ax.lines[:-1]], net.coef_path_[order[[2, 0, 1]]])
    assert_allclose(ax.lines[-1].get_xdata(), net.alpha_)


def test_calibration_has_its_limits_and_one_diagonal():
    table = metrics.calibration_curve(ANY_CAUSE, 1 / (1 + np.exp(X["x0"])), 15)
    ax = plotting.plot_calibration(table, label="b", ax=plotting.plot_calibration(table, label="a"))
    assert_allclose(bars(ax.containers[1]), [table[["predicted", name]] for name in ("observed", "lower", "upper")])
    assert legend(ax)[1] == ["Perfect calibration", "a", "b"] and ax.get_xlim() == ax.get_ylim() == (0, 1)


def test_the_residuals_of_a_weibull_fit_stand_against_its_own_law():
    model = make("weibull").fit(X, ANY_CAUSE)
    table = diagnostics.transformation_residuals(model, X, ANY_CAUSE).query("weight > 0").sort_values("residual")
    below = (table["weight"].cumsum() - table["weight"] / 2) / table["weight"].sum()
    points = plotting.plot_residual_qq(model, X, ANY_CAUSE).collections[0].get_offsets()
    assert_allclose(points, np.c_[model.scale_ * np.log(-np.log(1 - below)), table["residual"]])


def test_a_sensitivity_plot_of_ratios_has_plain_numbers_on_its_log_axis():
    index = pd.MultiIndex.from_product([["a", "b"], ["age"]], names=["fit", "term"])
    table = pd.DataFrame(np.log([[1, 0.4, 2.5], [2, 0.7, 6]]), index, ["coef", "lower", "upper"])
    ax = plotting.plot_follow_up_sensitivity(table)
    assert ax.get_xscale() == "log" and {"0.5", "1", "2", "5"} <= set(texts(ax.get_xticklabels()))


def test_small_risks_fill_their_axes_and_survival_has_the_whole_range():
    rare = sb.TruncSurv.from_arrays(np.arange(100) < 10, 1 + np.arange(100))
    model = make("curve").fit(None, rare)
    assert plotting.plot_curves(model).get_ylim() == (0, 1.02)
    assert 0.1 < plotting.plot_curves(model, scale="risk").get_ylim()[1] < 0.3


def test_neither_bands_nor_the_frame_hide_the_curves():
    ax = plotting.plot_curves(make("curve", by="x1").fit(X, ANY_CAUSE))
    opacities = [band.get_alpha() for band in ax.collections]
    assert len(opacities) == 2 and sum(opacities) < 0.5  # where they overlap
    assert [side for side, spine in ax.spines.items() if spine.get_visible()] == ["left", "bottom"]
