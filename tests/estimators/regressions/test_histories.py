"""Covariate histories, against R and against a function that looks each value up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, case_weights, check_influence, clinic, make, small_sample
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import sksurvbias as sb
from sksurvbias import CovariateHistory, diagnostics


def heart():
    data = pd.read_csv(DATA / "heart.csv")
    last = data.groupby("id").last().reset_index()
    y = sb.TruncSurv.from_arrays(last["event"], last["stop"])
    return last[["id", "age", "surgery"]], y, data[["id", "start", "transplant"]]


def test_heart_against_r():
    X, y, table = heart()
    found = make("cox", time_varying=CovariateHistory(table), variance="sandwich").fit(X, y).summary()
    assert_allclose(found["coef"], [0.03053221, -0.77161000, 0.01441962], atol=1e-8)
    assert_allclose(found["se"], [0.01430694, 0.33264821, 0.30804321], atol=1e-8)
    assert list(found.index) == ["age", "surgery", "transplant"]


def with_visits(kind, n=60):
    """A cohort with four measurements of each subject, as a shuffled table and as a function."""
    (X, y), rng = clinic(kind, n, whole=True), np.random.default_rng(0)
    starts, values = np.sort(rng.permuted(np.tile(np.arange(1, 25), (n, 1)), axis=1)[:, :4]), rng.normal(size=(n, 4))
    table = pd.DataFrame({"id": np.repeat(np.arange(n), 4), "start": starts.ravel(), "lab": values.ravel()})

    def function(X, t):
        ids = X["id"].to_numpy()
        last = np.maximum((starts[ids] < t).sum(axis=1) - 1, 0)
        return np.column_stack([X["x0"].to_numpy(), X["x1"].to_numpy(), values[ids, last]])

    return X.assign(id=np.arange(n)), y, CovariateHistory(table.sample(frac=1, random_state=0)), function


@small_sample
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("right+cluster", {}),
        ("right+given+cause", {"cause": "disease", "max_weight": 3}),
        ("left", {"zeta": "linear", "alpha": 1}),
        ("window+within", {"stabilize": False}),
        ("entry+within", {"strata": "x2"}),
        ("right", {"strata": "x2", "n_paths": 8}),
        ("none", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:This time is from one cause")
def test_it_is_the_fit_of_a_function_under_every_design(kind, options):
    (X, y, history, function), v = with_visits(kind), case_weights(60)
    X, v[3] = X if "strata" in options else X.drop(columns="x2"), 0
    fast, slow = (
        make("cox", time_varying=one, ties="efron", check=False, **options).fit(X, y, v) for one in (history, function)
    )

    def results(model):
        yield from (model.summary(), model.influence_, model.predict(X), model.predict_quantile(X[:4], 0.3))
        yield model.predict_survival_function(X, times=[8, 15], conditional_after=np.arange(60) % 9)
        yield from (model.predict_survival_interval(X[:2], [8, 15]), model.baseline_cumulative_hazard([12]))
        yield from (
            diagnostics.martingale_residuals(model, X, y),
            diagnostics.proportional_hazards_test(model, X, y).table,
        )
        if "cause" not in options:
            yield model.standardized_contrast(X, y, "x1", [8, 15], conditional_after=3)
        yield np.sort(diagnostics.schoenfeld_residuals(model, X, y), axis=0)

    for found, expected in zip(results(fast), results(slow), strict=True):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@small_sample
def test_influences_formulas_splitters_and_text():
    X, y, history, _ = with_visits("right")
    check_influence(make("cox", time_varying=history, formula="x0 * x1", ties="efron"), X, y, case_weights(60))
    X, y, table = heart()
    X, table = X.assign(id="p" + X["id"].astype(str)), table.assign(id="p" + table["id"].astype(str))
    model = make(
        "cox", time_varying=CovariateHistory(table.assign(transplant=np.where(table["transplant"], "yes", "no")))
    )
    assert np.isfinite(cross_val_score(model, X, y, cv=2)).all()
    assert model.fit(X[["id"]], y).wald_test("transplant").df == 1
    assert (
        diagnostics.likelihood_ratio_test(model, sb.TruncatedCoxPH(time_varying=model.time_varying).fit(X, y)).df == 2
    )


def test_prediction_along_a_given_history_also_from_a_compact_copy():
    X, y, table = heart()
    model, new = make("cox", time_varying=CovariateHistory(table)).fit(X, y), X[:1].assign(id="new")
    plan = pd.DataFrame({"id": "new", "start": [0, 30], "transplant": [0, 1]})
    before, after = np.diff(model.baseline_cumulative_hazard([0, 30, 200])["estimate"])
    expected = np.exp(X.iloc[0, 1:] @ model.coef_[:2]) * (before + after * np.exp(model.coef_[2]))
    small = pickle.loads(pickle.dumps(model.compact()))
    for one in (model, small):
        assert one.with_history(plan).predict_cumulative_hazard_function(new, times=[200]) == pytest.approx(expected)
    assert "0 rows" in repr(small.time_varying) and "172 rows" in repr(model.time_varying)
    with pytest.raises(ValueError, match="no row for the id 'new'.*with_history"):
        model.predict(new)


def test_an_id_may_repeat_only_in_copies_or_in_rows_that_follow_each_other():
    data = pd.read_csv(DATA / "heart.csv")
    X, y, table = heart()
    model = make("cox", time_varying=CovariateHistory(table), check=False)
    expected = model.fit(X, y).coef_
    twice = np.tile(np.arange(len(y)), 2)
    assert_allclose(model.fit(X.iloc[twice], y[twice]).coef_, expected)
    long = sb.TruncSurv.from_arrays(data["event"], data["stop"])
    assert_allclose(model.fit(data[list(X)], sb.TruncSurv.extend(long, entry=data["start"])).coef_, expected)
    with pytest.warns(sb.exceptions.SamplingBiasWarning, match="'id' of rows 2, 4, .* at risk twice"):
        model.fit(data[list(X)], long)


def test_refusals():
    X, y, table = heart()
    for bad, message in [
        (table.iloc[[0, 1, 1]], "repeats a subject's start in row 2"),
        (table.drop(columns="start"), "no column 'start'"),
        (table[["id", "start"]], "no covariate"),
        (table.assign(transplant=np.nan), "no finite value of 'transplant'"),
        (table[1:], "no row for the id 1 of X, in row 0"),
        (table.assign(age=1), "Both X and the history have 'age'"),
    ]:
        with pytest.raises(ValueError, match=message):
            make("cox", time_varying=CovariateHistory(bad)).fit(X, y)
    for model, columns, message in (("cox", X[["age"]], "its column 'id'"), ("mean_rate", X, "after a subject's exit")):
        with pytest.raises(ValueError, match=message):
            make(model, time_varying=CovariateHistory(table)).fit(columns, y)


@pytest.mark.filterwarnings("ignore:The column")
def test_a_table_without_its_first_rows_or_in_days_warns():
    X, y, table = heart()
    for wrong, message in (
        (table.drop_duplicates("id", keep="last"), "begins late.*'transplant'.*start of 0"),
        (table.assign(start=table["start"] * 86400), "after the end of follow-up"),
    ):
        with pytest.warns(sb.exceptions.SamplingBiasWarning, match=message):
            make("cox", time_varying=CovariateHistory(wrong)).fit(X, y)
    with pytest.raises(ValueError, match="a column of the history"):
        make("cox", time_varying=CovariateHistory(table), formula="age * transplant").fit(X, y)
