"""Standardised contrasts and conditional intervals, against means of predictions and finite differences."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, case_weights, clinic, followed_for, make, small_sample
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb
from sksurvbias import plotting

pytestmark = [small_sample, pytest.mark.filterwarnings("ignore:y has only 5 clusters")]
SANDWICH = {"variance": "sandwich", "check": False, "formula": "x0 * x1"}
CASES = [
    (make("cox", **SANDWICH, strata="x2"), "right", {"times": [8, 14]}),
    (make("cox", **SANDWICH), "entry", {"horizon": 16, "conditional_after": 6}),
    (make("weibull", **SANDWICH), "window", {"horizon": 16}),
    (sb.TruncatedFineGray("disease", **SANDWICH, strata="x2"), "left+cause", {"horizon": 16}),
    (sb.CauseSpecificEstimator(make("cox", **SANDWICH)), "right+cause", {"times": [8, 14], "cause": "other"}),
    (
        sb.CauseSpecificEstimator(make("weibull", **SANDWICH)),
        "entry+cause",
        {"horizon": 16, "conditional_after": 5, "cause": "disease"},
    ),
    (sb.CompletedEstimator(make("cox", **SANDWICH), sb.PrognosisModel("spline"), doubt=0), "short", {"times": [12]}),
]
each_case = pytest.mark.parametrize(("model", "kind", "options"), CASES, ids=[kind for _, kind, _ in CASES])


def cohort(kind):
    X, y = followed_for(6, n=80) if kind == "short" else clinic(kind, 80)
    return X, sb.TruncSurv.extend(y, cluster=np.arange(80) % 5)


@each_case
def test_the_errors_are_finite_differences(model, kind, options):
    (X, y), v = cohort(kind), case_weights(80)

    def table(v):
        return clone(model).fit(X, y, v).standardized_contrast(X, y, "x1", **options)

    found = table(v)
    moved = [table(v * (1 + 1e-6 * (y["cluster"] == k))) for k in range(5)]
    for name, scale in (("difference", lambda x: x), ("ratio", np.log)):
        slopes = [(scale(one[name]) - scale(found[name])) / 1e-6 for one in moved]
        se = (scale(found[f"{name}_upper"]) - scale(found[name])) / 1.959964
        assert_allclose(se, np.linalg.norm(slopes, axis=0), rtol=1e-3)


@each_case
def test_the_estimate_is_the_populations_mean_prediction(model, kind, options):
    X, y = cohort(kind)
    model, start = clone(model).fit(X, y), options.get("conditional_after")
    fine = np.linspace(start or 0, options.get("horizon", 1), 4001)
    times = np.array(options.get("times", (fine[1:] + fine[:-1]) / 2), dtype=float)
    weights = (
        None if "entry" in kind else sb.TruncCensTransformer(zeta="axis").fit_transform(sb.TruncSurv.for_referral(y))
    )

    def curve(X):
        if "cause" not in kind:
            return model.predict_survival_function(X, times=times, conditional_after=start)
        before, *later = model.predict_cumulative_incidence(X, np.r_[start or 0, times], options.get("cause")).T
        return ((later - before) / model.predict_survival_function(X, times=[start or 0])[:, 0]).T

    first, second = (np.average(curve(X.assign(x1=value)), axis=0, weights=weights) for value in (0, 1))
    expected = second - first if "times" in options else np.mean(second - first) * np.ptp(fine)
    assert_allclose(model.standardized_contrast(X, y, "x1", **options)["difference"], expected, atol=1e-3)


def test_the_limits_of_an_incidence_do_not_depend_on_the_names_of_the_causes():
    X, y = clinic("right+cause", 80)
    tables = []
    for name in ("a", "z"):
        named = sb.TruncSurv.extend(y, cause=np.where(y["cause"] == "disease", name, "b"))
        model = sb.CauseSpecificEstimator(make("cox")).fit(X, named)
        tables.append(model.standardized_incidence(X, named, "x1", [8, 14], name))
    assert_allclose(*tables, rtol=1e-10)


def test_an_incidence_does_not_depend_on_how_many_intervals_are_held_at_once(monkeypatch):
    X, y = clinic("right+cause", 80)
    model = sb.CauseSpecificEstimator(make("cox")).fit(X, y)
    expected = model.standardized_incidence(X, y, "x1", [8, 14], "other", conditional_after=3)
    monkeypatch.setattr("sksurvbias._estimators.regressions.standardization._CELLS_AT_ONCE", 1)
    assert_allclose(model.standardized_incidence(X, y, "x1", [8, 14], "other", conditional_after=3), expected)


def test_a_subject_in_many_rows_counts_once():
    whole = pd.read_csv(DATA / "veteran.csv")
    rows = whole.loc[whole.index.repeat(np.ceil(whole["time"] / 30).astype(int))]
    rows = rows.assign(start=30 * rows.groupby(level=0).cumcount()).sample(frac=1, random_state=0)
    stop = np.minimum(rows["start"] + 30, rows["time"])
    cut = sb.TruncSurv.from_arrays(rows["status"] & (stop == rows["time"]), stop, entry=rows["start"])

    def table(data, y):
        model = make("cox", variance="sandwich", check=False).fit(data[["karno", "trt"]], y)
        return model.standardized_survival(data[["karno", "trt"]], y, "trt", [90])

    expected = table(whole, sb.TruncSurv.from_arrays(whole["status"], whole["time"]))
    assert_allclose(table(rows, sb.TruncSurv.extend(cut, cluster=rows.index.to_numpy())), expected)
    for y in (cut, sb.TruncSurv.extend(cut, cluster=rows.index.to_numpy() % 30)):
        with pytest.warns(UserWarning, match="count many times"):
            table(rows, y)


@pytest.mark.filterwarnings("error:Many rows enter")
def test_rounded_entries_are_not_taken_for_the_rows_of_one_subject():
    for X, y in (sb.datasets.load_channing(), sb.datasets.load_abortion(), clinic("entry+cluster", 600, whole=True)):
        model = make("cox", ties="efron").fit(X, y)
        time = np.median(y["time"])
        found = model.standardized_survival(X, y, 0, [time], values=[1])["estimate"]
        everyone = model.predict_survival_function(X.assign(**{X.columns[0]: 1}), times=[time])
        assert_allclose(found, everyone[y["entry"] < y["time"]].mean())


def test_the_table_and_the_plot():
    X, y = clinic()
    model = make("cox", formula="x0 * x1").fit(X, y)
    table = model.standardized_contrast(X, y, "x0", [9, 12], values=[-1, 1], reference=0)
    assert table.index.tolist() == [(-1, 9), (-1, 12), (1, 9), (1, 12)] and table.index.names == ["x0", "time"]
    assert list(table) == list(make("curve", by="x1").fit(X, y).compare_survival(9))
    line = plotting.plot_standardized(model, X, y, "x1", conditional_after=5).get_lines()[1]
    expected = model.standardized_survival(X, y, "x1", line.get_xdata(), conditional_after=5).loc[1, "estimate"]
    assert_allclose(line.get_ydata(), expected)
    pytest.importorskip("matplotlib.pyplot").close("all")
    for options, message in [
        ({}, "either times"),
        ({"times": 5, "horizon": 5}, "either times"),
        ({"times": 5, "values": [1]}, "two values"),
        ({"times": 5, "column": "x2"}, "not in the formula"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.standardized_contrast(X, y, **{"column": "x1"} | options)


def test_curves_that_would_mislead_get_a_warning_whose_advice_works():
    X, y = clinic("right+cause")
    by_hand = X.assign(product=X["x0"] * X["x1"])
    with pytest.warns(UserWarning, match="'product' is a product.*formula"):
        make("cox").fit(by_hand, y).standardized_survival(by_hand, y, "x1", [9])
    make("cox", formula="x0 * x1").fit(by_hand, y).standardized_survival(by_hand, y, "x1", [9])
    each = sb.CauseSpecificEstimator(make("cox")).fit(X, y)
    risks = each.standardized_incidence(X, y, "x1", [12], "other")["estimate"]
    assert_allclose(np.diff(risks), each.standardized_contrast(X, y, "x1", 12, cause="other")["difference"])
    with pytest.warns(UserWarning, match="count from the origin"):
        each.standardized_contrast(X, y, "x1", [2, 5], cause="other", conditional_after=10)
    model = make("cox", cause="other").fit(X, y)
    with pytest.warns(UserWarning, match="CauseSpecificEstimator"):
        model.standardized_survival(X, y, "x1", [9])
    with pytest.raises(ValueError, match="CauseSpecificEstimator"):
        model.standardized_contrast(X, y, "x1", [9])
    with pytest.raises(ValueError, match="cannot condition"):
        sb.TruncatedFineGray("other").fit(X, y).predict_survival_function(X, times=[15], conditional_after=10)


@pytest.mark.parametrize("model", [make("cox", **SANDWICH, strata="x2"), make("weibull", **SANDWICH)])
def test_a_conditional_interval_is_that_of_finite_differences(model):
    (X, y), after = cohort("right"), [6, 10]

    def log_hazard(v):
        S = clone(model).fit(X, y, v).predict_survival_function(X[:2], times=[13, 16], conditional_after=after)
        return np.log(-np.log(S))

    centre = log_hazard(None)
    se = np.linalg.norm([(log_hazard(1 + 1e-6 * (y["cluster"] == k)) - centre) / 1e-6 for k in range(5)], axis=0)
    lower, upper = clone(model).fit(X, y).predict_survival_interval(X[:2], [5, 13, 16], conditional_after=after)
    assert_allclose(np.log(-np.log(lower[:, 1:])), centre + 1.959964 * se, atol=1e-4)
    assert (lower[:, 0] == 1).all() and (upper[:, 0] == 1).all()
