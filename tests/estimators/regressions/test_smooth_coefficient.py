"""A coefficient that is a spline in log time, and the curve of any coefficient."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import case_weights, check_influence, clinic, followed_for, make, small_sample, switch, veteran
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sksurvbias as sb
from sksurvbias import TimeInteraction, TruncSurv, diagnostics, plotting, reporting
from sksurvbias._inputs.matrix.time_spline import _percentiles

pytestmark = small_sample
DATA, Y = veteran()
SMOOTH = TimeInteraction("x1", "spline")
TIMES = [10, 100, 300]


@pytest.fixture(autouse=True)
def smooth_sums_at_any_size(monkeypatch):
    """They are faster here than the exact sums, with which the tests of the solvers compare them."""
    monkeypatch.setattr("sksurvbias._solvers.cox.choice.SMALL", 0)


def lung(formula="trt + karno", columns="karno", knots=None, y=Y, **params):
    interaction = TimeInteraction(columns, "spline", knots)
    return sb.TruncatedCoxPH(formula=formula, time_varying=interaction, **params).fit(DATA, y)


def advised(message):
    """The value of `knots` that a message advises."""
    return eval(re.findall(r"knots=(\[.*?\]|\d+)", str(message))[-1])


def truncated_powers(t, knots):
    """A textbook basis of the natural splines in log time, without the constant."""
    u, k = np.log(t), np.log(knots)
    cubes = [(max(u - knot, 0) ** 3 - max(u - k[-1], 0) ** 3) / (k[-1] - knot) for knot in k[:-1]]
    return np.array([u, *(cube - cubes[-1] for cube in cubes[:-1])])


@pytest.mark.parametrize("small", [0, 300])
def test_the_veterans_curve_is_that_of_r(small, monkeypatch):
    """The values are from coxph, with ns(log(t)) in a tt term, Breslow's ties and robust errors."""
    monkeypatch.setattr("sksurvbias._solvers.cox.choice.SMALL", small)
    model = lung(variance="sandwich")
    curve = model.coefficient_curve("karno", TIMES)
    assert_allclose(model.knots_, [7, 35.45, 111, 390.95])
    assert_allclose(model.coef_[0], -0.02520957, atol=1e-8)
    assert_allclose(curve["estimate"], [-0.05593691, -0.00780415, -0.01057347], atol=1e-8)
    assert_allclose(curve["se"], [0.00887012, 0.00919533, 0.01193792], atol=1e-8)
    assert_allclose(model.anova().loc["karno:spline(t)", ["statistic", "df"]], [12.3880748, 3], rtol=1e-7)
    assert model.wald_test("karno:spline(t)").df == 3
    assert list(curve)[:4] == ["estimate", "se", "lower", "upper"] and curve.index.name == "time"
    at_knots = model.coefficient_curve("karno", model.knots_)["estimate"]
    assert_allclose(at_knots, model.coef_[1] + np.r_[0, model.coef_[2:]])


def test_the_mean_rate_curve_solves_the_equations_as_printed():
    X, y = clinic(n=320, whole=True, interaction=1.0)
    v, T = case_weights(320), y["time"]
    model = make("mean_rate", time_varying=TimeInteraction("x0", "spline")).fit(X, y, v)
    G = model.weighter_.selection_probability
    pi = v / G(y["referral"], 0)
    used = y["event"] & (y["cutoff"] >= T)
    times = np.unique(T[used])[: len(model._fit.curves.times)]
    hazard, gradient, score = 0, 0, 0
    for t, coefficient in model.coefficient_curve("x0", times)["estimate"].items():
        W = np.c_[X, np.outer(X["x0"], truncated_powers(t, model.knots_))]
        W = W - pi @ W / pi.sum()
        ratio = np.exp(W[:, :3] @ np.r_[coefficient, model.coef_[1:3]])
        dN = v * (used & (t == T))
        weight = pi * ratio * np.exp(-hazard)
        score += dN @ (W - gradient - weight @ (W - gradient) / weight.sum())
        rise = ratio * dN.sum() / (weight.sum() * G(t, t))
        hazard, gradient = hazard + rise, gradient + rise[:, None] * W
    assert_allclose(score, 0, atol=1e-5)
    assert_allclose(model.predict_cumulative_hazard_function(X, times=[t])[:, 0], hazard, rtol=1e-6)


def test_predictions_are_those_of_the_spline_written_out():
    X, y = clinic(whole=True)
    knots = [6, 12, 15, 22]
    model = make("cox", time_varying=TimeInteraction("x1", "spline", knots)).fit(X, y)
    written = make("cox", time_varying=lambda X, t: np.c_[X, np.outer(X["x1"], truncated_powers(t, knots))]).fit(X, y)
    for predict in (
        lambda fit: fit.predict_survival_interval(X[:3], [4, 13, 30]),
        lambda fit: fit.standardized_survival(X, y, "x1", [4, 13]),
    ):
        assert_allclose(predict(model), predict(written), rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "kind", "params"),
    [("cox", "right", {}), ("cox", "window+cause", {"cause": "disease", "strata": "x2"}), ("mean_rate", "right", {})],
)
def test_influences_are_derivatives(name, kind, params):
    model = make(name, time_varying=TimeInteraction(["x0", "x1"], "spline", 3), **params)
    check_influence(model, *clinic(kind, n=330), case_weights(330))


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 5)), min_size=1, max_size=12), st.integers(2, 6))
def test_knots_are_percentiles_of_the_repeated_times(rows, n_knots):
    times, counts = np.array(rows).T
    expected = np.quantile(np.repeat(times, counts), np.linspace(0.05, 0.95, n_knots))
    assert_allclose(_percentiles(times, counts, n_knots), expected)


@pytest.mark.parametrize("name", ["cox", "mean_rate"])
def test_counts_are_repeated_rows_and_weights_move_no_knot(name):
    X, y = clinic(n=320)
    count = 1 + np.arange(320) % 3
    repeats = np.repeat(np.arange(320), count)
    model = make(name, time_varying=SMOOTH)
    counted = clone(model).fit(X, TruncSurv.extend(y, count=count))
    repeated = clone(model).fit(X.iloc[repeats], y[repeats])
    assert_allclose(counted.summary(), repeated.summary(), rtol=1e-6)
    assert_allclose(model.fit(X, y, count).knots_, np.quantile(y["time"][y["event"]], [0.05, 0.35, 0.65, 0.95]))


def test_two_knots_are_an_interaction_with_log_time():
    in_log = sb.TruncatedCoxPH(formula="trt + karno", time_varying=TimeInteraction("karno", "log")).fit(DATA, Y)
    curve = in_log.coefficient_curve("karno", TIMES)
    assert_allclose(curve["estimate"], in_log.coef_[1] + in_log.coef_[2] * np.log(TIMES))
    assert_allclose(lung(knots=2).coefficient_curve("karno", TIMES), curve, rtol=1e-6)


def test_a_constant_coefficient_is_flat():
    history = pd.DataFrame({"id": DATA.index, "start": 0.0, "cell": DATA["celltype"]})
    with_history = sb.TruncatedCoxPH(time_varying=sb.CovariateHistory(history))
    with_history.fit(DATA[["trt"]].assign(id=DATA.index), Y)
    for model in (lung(), sb.TruncatedCoxPH(formula="trt").fit(DATA, Y), with_history):
        row = model.summary(0.8).loc["trt", ["coef", "se", "lower", "upper"]]
        assert_allclose(model.coefficient_curve("trt", [0, 50], 0.8).iloc[:, :4], [row, row])
    assert len(with_history.coefficient_curve("cell", [50])) == 3


def test_a_category_has_a_curve_for_each_level_and_one_test():
    model = lung("celltype + offset(-0.03 * karno)", "celltype", knots=3)
    table = model.coefficient_curve("celltype", TIMES)
    assert table.index.names == ["coefficient", "time"] and len(table) == 9
    assert_allclose(table.loc["celltype[large]"], model.coefficient_curve("celltype[large]", TIMES))
    assert_allclose(model.coefficient_curve("celltype", model.knots_[0])["estimate"], model.coef_[:3])
    assert model.anova()["df"].to_dict() == {"celltype": 3, "celltype:spline(t)": 6}


def test_copies_arrays_and_fits_without_a_variance_give_the_curve():
    model = lung()
    expected = model.coefficient_curve("karno", TIMES)
    for other in (pickle.loads(pickle.dumps(model)).compact(), lung(variance=None)):
        assert_allclose(other.coefficient_curve("karno", TIMES), expected, rtol=1e-6)
    on_array = sb.TruncatedCoxPH(time_varying=TimeInteraction(1, "spline")).fit(DATA[["trt", "karno"]].to_numpy(), Y)
    assert_allclose(on_array.coefficient_curve(-1, TIMES), expected, rtol=1e-6)
    assert model.time_varying.knots is None
    assert "note" not in expected.attrs and "extrapolated" in model.coefficient_curve("karno", 5000).attrs["note"]


@pytest.mark.parametrize(
    "wrapper",
    [
        sb.CompletedEstimator(make("cox", time_varying=SMOOTH)),
        sb.CommunityEstimator(make("cox", time_varying=SMOOTH), rate=0.002),
    ],
)
def test_wrappers_place_the_knots_among_the_real_events(wrapper):
    X, y = followed_for(25, n=200)
    model = clone(wrapper).fit(X, y)
    assert_allclose(model.knots_, np.quantile(y["time"][y["event"]], [0.05, 0.35, 0.65, 0.95]))
    curve = model.coefficient_curve("x1", model.knots_)
    assert_allclose(curve.iloc[0, :4], model.summary().loc["x1", ["coef", "se", "lower", "upper"]])
    assert model.anova().loc["x1:spline(t)", "df"] == 3
    pyplot.close(plotting.plot_coefficient_curve(model, "x1").figure)


def test_only_fits_with_the_same_knots_are_pooled():
    first = lung()
    drawn = TruncSurv.extend(Y, time=Y["time"] + np.random.default_rng(0).random(len(Y)))
    with pytest.raises(ValueError, match="first fit's knots_"):
        reporting.pool([first, lung(y=drawn)])
    pooled = reporting.pool([first, lung(y=drawn, knots=first.knots_)])
    assert_allclose(pooled["coef"], first.coef_, atol=0.02)


def test_only_splines_with_nested_knots_have_a_likelihood_ratio():
    small = lung(knots=3)
    with pytest.raises(ValueError, match="not nested"):
        diagnostics.likelihood_ratio_test(small, lung())
    assert diagnostics.likelihood_ratio_test(small, lung(knots=[*small.knots_, 150])).df == 1
    assert diagnostics.likelihood_ratio_test(lung(knots=2), lung()).df == 2


def test_the_plot_draws_the_table():
    model = lung("celltype + karno", ["celltype", "karno"], knots=2)
    ax = plotting.plot_coefficient_curve(model, "karno", TIMES[::-1], level=0.8)
    table = model.coefficient_curve("karno", TIMES, 0.8)
    assert_allclose(ax.get_lines()[-1].get_xydata(), np.c_[TIMES, table["estimate"]])
    assert_allclose(np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]), np.unique(table[["lower", "upper"]]))
    assert ax.get_legend() is None
    plotting.plot_coefficient_curve(model, "celltype", label="A", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [f"A: {name}" for name in model._fit.names[:3]]
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("formula", "before", "columns"),
    [
        ("trt + karno", None, ["karno"]),
        ("trt + I(karno / 10)", None, ["I(karno / 10)"]),
        ("trt + karno", TimeInteraction("trt"), ["trt", "karno"]),
    ],
)
def test_a_failed_hazards_test_names_a_remedy_that_works(formula, before, columns):
    model = sb.TruncatedCoxPH(formula=formula, time_varying=before).fit(DATA, Y)
    printed = repr(diagnostics.proportional_hazards_test(model, DATA, Y))
    remedy = eval(re.search(r"time_varying=(.*\)),", printed)[1])
    assert remedy == TimeInteraction(columns, "spline")
    model.set_params(time_varying=remedy).fit(DATA, Y)
    assert diagnostics.proportional_hazards_test(model, DATA, Y).advice == ""


def test_no_spline_is_advised_to_a_model_that_takes_none():
    y = TruncSurv.extend(Y, cause=np.where(DATA.index % 9, "cancer", "other"))
    model = sb.TruncatedFineGray("cancer", formula="karno").fit(DATA, y)
    advice = diagnostics.proportional_hazards_test(model, DATA, y).advice
    assert "karno" in advice and "TimeInteraction" not in advice


@pytest.mark.parametrize(
    ("message", "knots", "time"),
    [
        ("equal knots", None, np.maximum(Y["time"], 100)),
        ("too many knots for the events", None, np.digitize(Y["time"], [0, 30, 100])),
        ("too many knots where there are no events", [0.1, 0.3, 0.5, 1], Y["time"]),
    ],
)
def test_knots_that_cannot_serve_are_refused_with_some_that_can(message, knots, time):
    y = TruncSurv.extend(Y, time=time)
    with pytest.raises(ValueError, match=message) as caught:
        lung(knots=knots, y=y, ties="efron", check=False)
    model = lung(knots=advised(caught.value), y=y, ties="efron", check=False)
    assert np.isfinite(model.covariance_).all()


def test_a_group_without_late_events_does_not_converge_until_knots_are_fewer():
    X = pd.DataFrame({"group": DATA.index % 4 == 0})
    y = TruncSurv.extend(Y, event=Y["event"] & ~(X["group"] & (Y["time"] > 25)))
    with pytest.warns(ConvergenceWarning, match="did not converge.*use fewer knots"):
        make("cox", time_varying=TimeInteraction("group", "spline", 6), check=False).fit(X, y)
    make("cox", time_varying=TimeInteraction("group", "spline", 2), check=False).fit(X, y)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("event at time 0.*row 3 ", lambda: lung(y=TruncSurv.extend(Y, time=Y["time"] * (DATA.index != 3)))),
        ("are equal", lambda: lung(knots=[10, 50, 10])),
        ("above 0", lambda: lung(knots=[0, 10, 50])),
        *[("at least 2", lambda knots=knots: lung(knots=knots)) for knots in (1, True, 3.5, "4", [9], ["a", "b"])],
        ("only a spline", lambda: make("cox", time_varying=TimeInteraction(0, "log", 3)).fit(*clinic())),
        ("needs the times of its knots", lambda: SMOOTH(clinic()[0], 1.0)),
        ("no value at time 0", lambda: lung().coefficient_curve("karno", [0, 1])),
        ("cannot find", lambda: lung().coefficient_curve("weight", 1)),
        ("has no coefficient", lambda: lung().coefficient_curve("age", 1)),
        ("one name", lambda: lung().coefficient_curve(["trt", "karno"], 1)),
        ("of your own", lambda: make("cox", time_varying=switch).fit(*clinic()).coefficient_curve("x0", 1)),
    ],
)
def test_bad_input_is_refused(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("func", "when"),
    [
        ("spline", "at time 7, the first knot"),
        ("log", "at time 1"),
        ("identity", "at time 0"),
        (np.sqrt, "where the function of time is 0"),
    ],
)
def test_tables_and_the_forest_say_when_a_columns_own_coefficient_holds(func, when):
    model = sb.TruncatedCoxPH(formula="trt + karno", time_varying=TimeInteraction("karno", func), alpha=1).fit(DATA, Y)
    for table in (model.summary(), model.anova(), reporting.publication_table(model, terms="karno")):
        assert re.search(f"'karno'.* only {when}.*coefficient_curve", str(table).replace("\n", " "))
    assert "alpha > 0" in model.summary().attrs["note"]
    for fits in (model, model.summary()):
        ax = plotting.plot_forest(fits, terms=["trt", "karno"])
        assert [text.get_text().endswith(f"only {when}") for text in ax.texts] == [False, True]
        pyplot.close(ax.figure)


def test_a_column_stands_for_its_spline_and_another_interaction_is_noted():
    model = lung("celltype + karno", ["celltype", "karno"], knots=2)
    assert [model.wald_test(term).df for term in ("karno", "celltype", "karno:spline(t)")] == [2, 6, 1]
    line = sb.TruncatedCoxPH(formula="celltype + karno", time_varying=TimeInteraction(["celltype", "karno"], "log"))
    line.fit(DATA, Y)
    whole = line.wald_test(["karno", "karno:log(t)"])
    assert_allclose(model.wald_test("karno"), whole, rtol=1e-5)  # two knots make a line in log time
    assert "only" not in repr(whole)
    assert line.wald_test("karno").df == 1
    assert re.search(r"only at time 1.*\['karno:log\(t\)'\]", line.wald_test("karno").note)


def test_a_test_of_a_spline_that_one_subject_decides_says_so():
    formula = "trt + celltype + karno + age"
    model = lung(formula)
    assert model.anova().loc["karno:spline(t)", "p"] > 0.05
    for note in (model.anova().attrs["note"], model.wald_test("karno:spline(t)").note):
        assert re.search("One subject gives.*likelihood_ratio_test", note)
    assert diagnostics.likelihood_ratio_test(sb.TruncatedCoxPH(formula=formula).fit(DATA, Y), model).pvalue < 0.01
    assert "weak" not in repr(model.wald_test("age"))
    assert "weak" not in repr(model.wald_test("karno"))  # which rejects all the same

    clustered = lung(formula, y=TruncSurv.extend(Y, cluster=np.arange(len(Y)) // 2))
    assert re.search("One cluster gives.*Read coefficient_curve", clustered.anova().attrs["note"])
    counted = lung(formula, "trt", y=TruncSurv.extend(Y, count=np.full(len(Y), 2)))  # no subject can give over half
    assert "weak" not in counted.anova().attrs["note"]


@pytest.mark.parametrize("formula", [None, "karno"])
def test_an_interaction_with_a_stratum_is_refused_as_that(formula):
    model = sb.TruncatedCoxPH(formula=formula, strata="celltype", time_varying=TimeInteraction("celltype", "spline"))
    with pytest.raises(ValueError, match="'celltype', which is in strata"):
        model.fit(DATA[["celltype", "karno"]], Y)


def test_the_curve_has_hazard_ratios_and_draws_them():
    model = lung()
    table = model.coefficient_curve("karno", TIMES)
    assert list(table)[4:] == ["hazard_ratio", "ratio_lower", "ratio_upper"]
    assert_allclose(np.log(table.iloc[:, 4:]), table[["estimate", "lower", "upper"]])
    assert any("Hazard ratio" in heading for heading in reporting.publication_table(table, pvalues=True))
    ax = plotting.plot_coefficient_curve(model, "karno", TIMES, ratio=True)
    assert ax.get_yscale() == "log"
    assert_allclose(ax.lines[0].get_ydata(), 1)
    assert_allclose(ax.lines[1].get_ydata(), table["hazard_ratio"])
    pyplot.close(ax.figure)
