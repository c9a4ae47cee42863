"""Data as users bring it, and the remedies that our messages name."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import ESTIMATORS, REGRESSIONS, clinic, each, make, outputs, small_sample, veteran
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sksurvbias import CovariateHistory, PiecewiseHazardEstimator, TruncSurv
from sksurvbias._inputs.sample import Sample
from sksurvbias._weights.checks import instability
from sksurvbias.diagnostics import martingale_residuals, proportional_hazards_test, schoenfeld_residuals, weights_report
from sksurvbias.exceptions import SamplingBiasWarning, ShortFollowUpWarning, UnstableWeightsWarning
from sksurvbias.model_selection import SurvivalKFold

DATES = pd.DataFrame(
    {
        "born": ["1990-01-15", "1992-07-01"],
        "seen": ["1995-06-15", "2000-01-01"],
        "last": ["2001-04-03", "2005-12-31"],
        "ill": [1, 0],
    }
)
COLUMNS = ["born", "seen", "last"]


def from_dates(data=DATES, **options):
    names = {
        "origin": "born",
        "end": "last",
        "event": "ill",
        "referral": "seen",
        "cutoff": "2000-01-01",
        "unit": "days",
    }
    return TruncSurv.from_dates(data, **names | options)


def converted(table, library):
    return (
        pytest.importorskip("polars").from_pandas(table)
        if library == "polars"
        else pytest.importorskip("pyarrow").table(table)
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("unit", [1, 1e-9, 1e9 / 7])
def test_times_that_differ_by_round_off_tie(dtype, unit):
    entry, wait = (unit * np.array(x) for x in ([0, 0, 0, 0.3, 0.3, 0.1], [0.3, 0.7, 0.9, 0.3, 0.5, 0.2]))
    y = TruncSurv.from_arrays(np.ones(6), entry.astype(dtype) + wait.astype(dtype), entry=entry.astype(dtype))
    assert make("curve").fit(None, y).survival_function(0.35 * unit) == pytest.approx(0.5)


def test_round_off_breaks_no_design_and_distinct_times_stay_distinct():
    y = TruncSurv.from_arrays([1], [5], referral=[0.1], cutoff=[8 - 7.9])
    assert y["referral"] == y["cutoff"]
    for times in ([1e15, 1e15 + 1], [1e-20, 2e-20], [1, 1 + 1e-10], np.float32([1e7, 1e7 + 1])):
        assert_array_equal(TruncSurv.from_arrays([1, 1], times)["time"], times)
    pairs = TruncSurv.from_pairs([1, 1], [0.3, 0.1 + 0.2], [1, 1], [1, 2])
    assert pairs["time1"][0] == pairs["time1"][1]


@each(REGRESSIONS, first=True)
def test_a_list_after_x_is_the_times(name, kind):
    X, y = clinic(kind, n=300)
    model = make(name).fit(X, y)
    for method in (model.predict_survival_function, model.predict_cumulative_hazard_function):
        assert_array_equal(method(X[:2], [10, 20]), method(X[:2], times=[10, 20]))
        assert method(X[:2], 10).shape == (2, 1) and method(X[:2], True).shape == (2, len(model.unique_times_))


def test_a_stray_row_is_named_and_dropping_it_helps():
    rng = np.random.default_rng(0)
    T, L = np.ceil(rng.gamma(4, 1, 400)), rng.integers(1, 16, 400)
    T, L = np.r_[T[T <= L], 370], np.r_[L[T <= L], 380]
    y = TruncSurv.from_arrays(T > 0, T, referral=T, cutoff=L)
    with pytest.warns(UnstableWeightsWarning, match=f"row {len(y) - 1} .*370.*drop it") as caught:
        assert make("curve", check=False).fit(None, y).quantile(0.97) == 370
    assert len(caught) == 1 and make("curve").fit(None, y[:-1]).quantile(0.97) < 11
    nearer = TruncSurv.from_arrays([True], [60], referral=[60], cutoff=[375])
    with pytest.warns(UnstableWeightsWarning, match=f"time 60 or later.*end at {T[:-1].max():g}[.]"):
        make("curve", check=False).fit(None, np.r_[y, nearer])


def test_each_rule_for_unstable_weights_has_its_threshold():
    def unstable(n_heavy, weight, n=91):
        return bool(
            instability(
                Sample.of(TruncSurv.from_arrays(np.ones(n), np.ones(n))),
                np.arange(n),
                np.r_[np.full(n_heavy, weight), np.ones(n - n_heavy)],
            )
        )

    assert unstable(9, 80.0) and not unstable(9, 30.0)  # effective sizes of 11 and 15
    assert unstable(5, 400.0, 2000) and not unstable(5, 120.0, 2000) and not unstable(20, 400.0, 2000)
    assert unstable(1, 1.01 * 11, 12) and not unstable(1, 0.99 * 11, 12) and not unstable(2, 1e3, 7)


def test_coarse_times_name_efrons_rule():
    X, y = clinic("none", 2000)
    y["time"] = np.ceil(y["time"] / 5)
    with pytest.warns(SamplingBiasWarning, match='% of a risk set fails at once.*ties="efron"'):
        breslow = make("cox").fit(X, y)
    assert abs(make("cox", ties="efron").fit(X, y).coef_[1] - 0.8) < 0.1 < abs(breslow.coef_[1] - 0.8)


def test_the_report_describes_the_weights_that_the_fit_used():
    X, y = clinic("entry", 300)
    for name in ("cox", "curve", "weibull"):
        report = weights_report(make(name).fit(X, y))
        assert report.largest_weight == 1 and report.effective_sample_size == pytest.approx(y["event"].sum())
    assert weights_report(make("aft").fit(X, y)).largest_weight > 2


@small_sample
def test_the_mean_rate_diagnostics_come_from_its_own_equation():
    X, y = clinic(n=120)
    model = make("mean_rate").fit(X, y)
    residuals = schoenfeld_residuals(model, X, y)
    assert_allclose(residuals.mean(), model.coef_)
    assert len(residuals) < y["event"].sum() and martingale_residuals(model, X, y).sum() == pytest.approx(0, abs=1e-9)
    samples = (clinic(n=100, seed=seed) for seed in range(120))
    # The test solves the model's equation on the sample that it is given, so one fit serves as the start for all.
    model.set_params(check=False)
    statistics = [proportional_hazards_test(model, X, y).table["statistic"] for X, y in samples]
    assert 0.5 < np.mean(statistics) < 1  # chi-squared has the mean 1, and leverage makes the test cautious here


def test_a_mean_rate_baseline_beyond_its_last_event_warns():
    X, y = clinic(n=300)
    final = np.argmax(y["time"] * y["event"])
    y["cutoff"][final] = y["referral"][final]  # so that the last event comes after its cutoff
    model, last = make("mean_rate").fit(X, y), y["time"][y["event"]].max()
    for ask in (model.baseline_cumulative_hazard, lambda times: model.predict_survival_function(X, times)):
        with pytest.warns(ShortFollowUpWarning, match="no event after time.*TruncatedCoxPH"):
            ask([last])
        ask([15])
    make("cox").fit(X, y).baseline_cumulative_hazard([last])


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@each(ESTIMATORS, first=True)
def test_tables_of_other_libraries_give_the_same_fit(library, name, kind):
    X, y = clinic(kind, n=300)
    model = make(name).fit(converted(X, library), converted(pd.DataFrame(y), library))
    assert_allclose(outputs(model), outputs(make(name).fit(X, y)))
    assert_array_equal(
        TruncSurv.from_dataframe(converted(pd.DataFrame(y), library), **{k: k for k in y.dtype.names}), y
    )


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_their_categories_are_coded_and_their_dates_read_or_refused(library):
    X, y = clinic(n=300)
    digits = X.assign(x2=pd.Categorical((X["x1"] + X["x2"]).astype(int).astype(str)))[["x0", "x2"]]
    assert make("cox").fit(converted(digits, library), y).summary().index.tolist() == ["x0", "x2[1]", "x2[2]"]
    assert list(make("curve", by="x2").fit(converted(digits, library), y).curves_) == ["0", "1", "2"]
    for model in (make("cox"), make("wrapper"), PiecewiseHazardEstimator()):
        with pytest.raises(ValueError, match="dates"):
            model.fit(converted(X.assign(day=datetime.date(2020, 1, 1)), library), y)
    dates = DATES.assign(**{name: pd.to_datetime(DATES[name]).dt.date for name in COLUMNS})
    assert_array_equal(from_dates(converted(dates, library)), from_dates())
    assert_array_equal(from_dates(converted(dates, "pyarrow").to_pandas(types_mapper=pd.ArrowDtype)), from_dates())


def test_time_differences_are_days():
    y, dates = from_dates(), DATES[COLUMNS].apply(pd.to_datetime)
    time, referral = dates["last"] - dates["born"], (dates["seen"] - dates["born"]).tolist()
    assert_array_equal(
        TruncSurv.from_arrays([1, 0], time, referral=referral, cutoff=pd.Timestamp(2000, 1, 1) - dates["born"]), y
    )
    with pytest.raises(ValueError, match="read as days.*one way"):
        TruncSurv.from_arrays([1, 0], time, entry=[1.5, 2])


def test_dates_as_they_are_typed():
    assert_array_equal(from_dates(DATES.assign(last=[" 2001-04-03", "2005-12-31 "])), from_dates())
    numbers = DATES.assign(**{name: DATES[name].str.replace("-", "").astype(float) for name in COLUMNS})
    assert_array_equal(from_dates(numbers, date_format="%Y%m%d", cutoff=20000101.0), from_dates())
    y = from_dates(DATES.assign(seen=["1995-06-15 09:00", "2000-01-01 16:30"]))
    assert y["referral"][1] < y["cutoff"][1] < from_dates()["cutoff"][1] + 1
    with pytest.raises(ValueError, match="R > L.* row 1 "):
        from_dates(DATES.assign(seen=["1995-06-15 09:00", "2000-01-02 00:30"]))


@pytest.mark.parametrize(
    ("text", "message"), [("2006", "without a day"), ("2020-03", "without a day"), ("9999-12-31", "placeholders")]
)
def test_dates_that_are_not_exact_are_named(text, message):
    if text.startswith("9") and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 parses no date beyond 2262")
    with pytest.warns(SamplingBiasWarning, match=f"'last'.*{message}.*'{text}'.* row 1 "):
        from_dates(DATES.assign(last=["2001-04-03", text]))


def test_mistyped_values_name_their_row_and_cause():
    short = DATES.assign(born=["15/01/90", "01/07/62"], seen=["15/06/95"] * 2, last=["03/04/01"] * 2)
    with pytest.raises(ValueError, match="before origin in row 1 .*Two-digit.*%Y"):
        from_dates(short, date_format="%d/%m/%y")
    with pytest.raises(ValueError, match="time .*'>60' in row 2 "):
        TruncSurv.from_arrays([1, 1, 0], ["12", "30.5", ">60"])
    X, y = clinic()
    with pytest.raises(ValueError, match="'age' of X .*'>60' in row 7 "):
        make("cox").fit(X.assign(age=[">60" if k == 7 else str(20 + k % 40) for k in range(150)]), y)


@pytest.mark.parametrize("blank", [None, "", " "])
def test_the_end_of_study_fills_a_blank_end(blank):
    with pytest.raises(ValueError, match="end has no date in row 1 .*end_of_study") as caught:
        from_dates(DATES.assign(last=["2001-04-03", blank]))
    assert "drop" not in str(caught.value)
    assert_array_equal(from_dates(DATES.assign(last=["2001-04-03", blank]), end_of_study="2005-12-31"), from_dates())
    with pytest.raises(ValueError, match="no date for the event in row 0 "):
        from_dates(DATES.assign(last=blank), end_of_study="2005-12-31")


def test_values_may_stand_in_for_column_names():
    data = DATES.assign(status=["dead", "alive"], days=[5, 9], sent=[1, 2]).set_axis([8, 3])
    assert_array_equal(from_dates(data, event=data["status"] == "dead"), from_dates())
    y = TruncSurv.from_dataframe(data, event=data["status"] == "dead", time="days", referral="sent", cutoff=4)
    assert y.tolist() == [(True, 5, 1, 4), (False, 9, 2, 4)]
    assert from_dates(referral=None, cutoff=None, entry="1991-01-15")["entry"].tolist() == [365, -533]
    with pytest.raises(ValueError, match="in their order"):
        TruncSurv.from_dataframe(data, event=data["ill"][::-1], time="days")


@small_sample
@each(ESTIMATORS, ("entry",))
def test_an_entry_at_or_before_the_origin_truncates_nothing(name, kind):
    X, y = clinic("none")
    if name in ("cox", "counting", "curve", "weights"):
        y[0] = True, 0
    for entry in (0, -np.arange(150.0)):
        assert_allclose(
            outputs(make(name).fit(X, TruncSurv.extend(y, entry=entry))), outputs(make(name).fit(X, y)), rtol=1e-6
        )
    curve = make("curve").fit(None, TruncSurv.from_arrays(np.ones(4), [1, 2, 3, 4], entry=[-1, 0, -2, 1]))
    assert_allclose(curve.survival_, [2 / 3, 4 / 9, 2 / 9, 0])


@each(REGRESSIONS, first=True)
def test_the_sparse_output_of_an_encoder_is_accepted(name, kind):
    X, y = clinic(kind, n=300)
    pipeline = make_pipeline(OneHotEncoder(drop="first"), make(name)).fit(X[["x1", "x2"]], y)
    assert_allclose(pipeline.predict(X[["x1", "x2"]]), make(name).fit(X[["x1", "x2"]], y).predict(X[["x1", "x2"]]))


@pytest.mark.parametrize("seed", [None, 0])
def test_folds_balance_the_events_and_keep_clusters_whole(seed):
    X, y = clinic("right+cluster+cause", 400)
    tests = [test for _, test in SurvivalKFold(4, random_state=seed).split(X, y)]
    assert_array_equal(np.sort(np.concatenate(tests)), np.arange(400))
    assert sum(len(set(y["cluster"][test])) for test in tests) == 200
    assert np.ptp([y["event"][test].sum() for test in tests]) <= 2
    assert cross_val_score(make("cox"), X, y, cv=SurvivalKFold(4, random_state=seed)).min() > 0.55


@pytest.mark.parametrize("fill", [0, np.nan])
def test_sparse_columns_of_a_table(fill):
    X, y = clinic()
    assert_allclose(make("cox").fit(X.astype(pd.SparseDtype(float, fill)), y).coef_, make("cox").fit(X, y).coef_)
    with pytest.raises(ValueError, match="to_coo"):
        make("cox").fit(pd.DataFrame.sparse.from_spmatrix(sparse.csc_array((10**7, 101))), y)


@pytest.mark.parametrize("time", [np.array([1903.4, 1907.7]) - 1900.1, np.float32([3.3, 7.6])])
def test_times_become_the_decimals_that_were_meant(time):
    y = TruncSurv.from_arrays([1, 0], [9, 7.6], last_free=time)
    assert y["last_free"].tolist() == TruncSurv.from_arrays([1, 1], time)["time"].tolist() == [3.3, 7.6]
    history = CovariateHistory(pd.DataFrame({"id": 0, "start": np.append(0 * time[:1], time), "z": [0, 1, 2]}))
    assert history._starts[1:].tolist() == [3.3, 7.6]


@pytest.mark.parametrize("time", [[3.3 + 1e-8, 7.6], [1e-13, 3e-13], [1e6 + 1e-6, 1e300]])
def test_other_times_keep_every_digit(time):
    assert TruncSurv.from_arrays([1, 1], time)["time"].tolist() == time


@pytest.mark.parametrize("term", ["I(x0 > np.median(x0))", "I(x0 < x0.quantile(0.1))", "I(x0 - x0.mean())"])
def test_a_term_that_depends_on_the_other_rows_is_refused(term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        make("cox", formula=f"x1 + {term}").fit(*clinic())


def days_since(origins, **options):
    table = pd.DataFrame({"a": origins, "b": "1990-05-01", "event": 1})
    return TruncSurv.from_dates(table, origin="a", end="b", event="event", unit="days", **options)


def test_dates_in_several_styles_in_one_column():
    assert days_since(["03/04/1990", "1990-04-03", "3 Apr 1990"], date_format="%d/%m/%Y")["time"].tolist() == [28] * 3
    with pytest.warns(SamplingBiasWarning, match="day or the month first, such as '03/04/1990', in row 0 "):
        days_since(["03/04/1990", "1990-04-03", "23/04/1990", "3 Apr 1990"], date_format="mixed")
    with pytest.raises(ValueError, match="one format"):
        days_since(["03/04/1990"], date_format=["%d/%m/%Y", "%Y"])
    for date_format in (None, "ISO8601", "%d/%m/%Y"):
        y = days_since(["Apr 1990", "march 1990", "1990"], partial_origin=True, date_format=date_format)
        assert y[["time", "origin_width"]].tolist() == [(30, 30), (61, 31), (120, 365)]


def test_a_batch_and_an_array_of_arrow_are_read_as_a_table_and_its_column():
    pa = pytest.importorskip("pyarrow")
    data, y = veteran()
    X = data[["age", "celltype"]]
    batch = pa.RecordBatch.from_pandas(data)
    outcomes = TruncSurv.from_arrays(batch["status"], batch["time"])
    found = make("cox").fit(batch.select(list(X)), outcomes)
    expected = make("cox").fit(X, y)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert_array_equal(found.predict(batch.select(list(X))), expected.predict(X))
    assert_array_equal(TruncSurv.from_dataframe(batch, event="status", time="time"), y)


@pytest.mark.parametrize("blank", [np.nan, None, pd.NA, -np.inf])
def test_an_event_without_last_free_is_not_to_be_dropped(blank):
    with pytest.raises(ValueError, match=r"last_free is missing for an event in row 1 .*write 0.*Keep those rows"):
        TruncSurv.from_arrays([1, 1, 0], [4, 3, 5], last_free=[2, blank, blank])


@pytest.mark.parametrize("text", ["9999-99-99", "31/12/9999", "9999-12-31", "0001-01-01"])
def test_a_placeholder_that_pandas_cannot_read_gets_advice_on_placeholders(text):
    if pd.notna(pd.to_datetime(text, format="ISO8601", errors="coerce")):
        pytest.skip("this pandas reads it")
    with pytest.raises(ValueError, match=f"placeholders.*'{text}'.* row 1 .*make them blank"):
        from_dates(DATES.assign(last=["2001-04-03", text]))
