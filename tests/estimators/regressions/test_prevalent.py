"""`BiasedSamplingTransformationModel` on a prevalent cohort: with `entry`, and censored only after it."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import case_weights, check_influence, finite_differences, flchain, make, rescaled, small_sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import sksurvbias
from sksurvbias import TruncSurv, diagnostics
from sksurvbias._solvers.laws import ErrorLaw
from sksurvbias.datasets import load_channing
from sksurvbias.exceptions import AssumptionWarning, EntryWarning

COEF = np.array([0.5, 0.7])
CUMULATIVE_HAZARD = {0: np.exp, 1: lambda x: np.logaddexp(0, x), "normal": lambda x: -norm.logsf(x)}


def cohort(n, seed=0, *, error=0, growth=(0, 0), since=20, unit=None):
    """Those event-free at a survey, under 3 log T = -X @ COEF + error. Follow-up after entry is shorter where x1 is 1.

    Origins arose over the time `since`, at a rate with an exponential `growth` for each value of x1.
    """
    rng = np.random.default_rng(seed)
    size = 100 * n
    X = np.c_[rng.normal(size=size), rng.integers(2, size=size)]
    time = np.exp((ErrorLaw.of(error).inverse(rng.exponential(size=size)) - X @ COEF) / 3)
    entry = rng.uniform(0, since, size)
    has_origin = rng.random(size) < np.exp(-np.where(X[:, 1], growth[1], growth[0]) * entry)
    follow_up = rng.uniform(0, 2 - X[:, 1])
    if unit is not None:
        entry = unit * np.floor(entry / unit)
        time, follow_up = unit * np.ceil(np.array([time, follow_up]) / unit)
    seen = np.flatnonzero(has_origin & (entry < time))[:n]
    end = entry + follow_up
    y = TruncSurv.from_arrays((time <= end)[seen], np.minimum(time, end)[seen], entry=entry[seen])
    return pd.DataFrame(X[seen], columns=["x0", "x1"]), y


@small_sample
@pytest.mark.parametrize("error", CUMULATIVE_HAZARD)
@pytest.mark.parametrize(("n", "unit"), [(50, None), (50, 0.125), (320, 0.125)])
def test_the_fit_is_that_of_delayed_entry_with_each_event_entered_twice(error, n, unit):
    X, y = cohort(n, unit=unit)
    v, W = case_weights(n), X.to_numpy()
    model = make("known", error=error).fit(X, y, v)
    times = model.unique_times_[:, None]
    entered = (y["entry"] < times) & (times <= y["time"])
    reflected = y["event"] & (y["time"] - y["entry"] < times) & (times <= y["time"])
    died = y["event"] & (times == y["time"])
    steps = np.diff(CUMULATIVE_HAZARD[error](model.transformation(times) + W @ model.coef_), axis=0, prepend=0)
    residuals = v * (1.0 * entered + reflected) * (died - steps)
    assert_allclose(residuals.sum(axis=1), 0, atol=1e-6)
    assert_allclose(residuals.sum(axis=0) @ W, 0, atol=1e-6)


@small_sample
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), unit=st.sampled_from([0.1, 1 / 365.25, 7.0]))
def test_it_is_coxs_fit_to_the_doubled_rows_with_their_errors_and_in_any_unit(seed, unit):
    X, y = cohort(60, seed, unit=0.125)
    twice = np.flatnonzero(y["event"] & (y["entry"] > 0))
    rows = np.r_[np.arange(60), twice]
    entry = np.r_[y["entry"], (y["time"] - y["entry"])[twice]]
    doubled = TruncSurv.extend(y[rows], entry=entry, cluster=rows)
    expected = make("cox", variance="sandwich", ties="breslow").fit(X.iloc[rows], doubled).summary()
    found = make("known", variance="sandwich").fit(X, rescaled(y, unit)).summary()
    assert_allclose(found[["coef", "se"]], expected[["coef", "se"]], rtol=1e-6)


@small_sample
@pytest.mark.parametrize(("n", "params"), [(60, {"alpha": 2}), (60, {"error": "normal"}), (320, {"error": 1})])
def test_influences(n, params):
    check_influence(make("known", **params), *cohort(n, unit=0.125), case_weights(n))


@small_sample
def test_the_interval_of_h_follows_from_finite_differences():
    X, y = cohort(25)
    v, model = case_weights(25), make("known", error=1, variance="sandwich", check=False)
    table = model.fit(X, y, v).transformation_interval([0.9])
    slopes = finite_differences(lambda v: model.fit(X, y, v).transformation([0.9]), v, slice(None))
    assert_allclose((table["upper"] - table["estimate"]) / norm.ppf(0.975), np.sqrt(v**2 @ slopes**2), rtol=1e-5)


@pytest.mark.parametrize("error", CUMULATIVE_HAZARD)
def test_it_finds_the_truth_more_precisely_than_delayed_entry_and_does_not_warn(error):
    X, y = cohort(3000, error=error)
    model = make("known", error=error).fit(X, y)
    se = model.summary()["se"]
    assert (np.abs(model.coef_ - COEF) < 3 * se).all()
    assert model.transformation([0.7, 1]) == pytest.approx(3 * np.log([0.7, 1]), abs=0.2)
    assert (se < 0.95 * make("counting", error=error, check=False).fit(X, y).summary()["se"]).all()
    assert "steady rate" in model.population_


@pytest.mark.filterwarnings("ignore:The times are so coarse")
def test_rounding_and_added_incident_cases_are_no_trend():
    X, y = cohort(5000, unit=0.125)
    X_new, y_new = cohort(2000, seed=1, since=1e-9)
    y_new["entry"] = 0
    make("known", variance=None).fit(pd.concat([X, X_new]), np.r_[y, y_new])  # any warning is an error here


def growing():
    return cohort(1500, growth=(1, 1), since=5)


def with_opposite_trends():
    """Origins grow where x1 is 1 and fall elsewhere, so that the two nearly cancel overall."""
    X, y = cohort(8000, since=3)
    kept = np.random.default_rng(1).random(8000) < np.exp(np.where(X["x1"], -y["entry"], (y["entry"] - 3) / 3))
    return X[kept], y[kept]


@pytest.mark.parametrize(
    ("simulate", "shifted"), [(growing, r"the hazard by about \+"), (with_opposite_trends, "'x1'")]
)
def test_unsteady_origins_are_told_with_a_remedy_that_works(simulate, shifted):
    X, y = simulate()
    with pytest.warns(AssumptionWarning, match=f"steady rate.*{shifted}.*Use TruncatedTransformationModel"):
        make("known").fit(X, y)
    with warnings.catch_warnings(action="ignore", category=EntryWarning):  # which the advice foretells
        mended = make("counting", error=0).fit(X, y)
    assert (np.abs(mended.coef_ - COEF) < 3 * mended.summary()["se"]).all()


@pytest.mark.parametrize("load", [load_channing, flchain])
def test_cohorts_that_enter_at_old_ages_are_not_steady(load):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make("known").fit(*load())
    assert any("did not arise at a steady rate" in str(warning.message) for warning in caught)


@small_sample
def test_counts_are_repeated_rows_and_the_score_is_that_of_delayed_entry():
    X, y = cohort(80)
    y = TruncSurv.extend(y, cluster=np.arange(80) // 2)
    count = 1 + np.arange(80) % 3
    rows = np.repeat(np.arange(80), count)
    counted = make("known", variance="sandwich").fit(X[["x0"]], TruncSurv.extend(y, count=count))
    repeated = make("known", variance="sandwich").fit(X[["x0"]].iloc[rows], y[rows])
    assert_allclose(counted.summary(), repeated.summary(), rtol=1e-6)
    assert counted.score(X[["x0"]], y) == pytest.approx(make("cox").fit(X[["x0"]], y).score(X[["x0"]], y))


def test_another_weight_and_within_are_refused():
    X, y = cohort(80)
    with pytest.raises(ValueError, match='weight must be "length".*TruncatedTransformationModel'):
        make("known", weight=lambda t, X: np.sqrt(t)).fit(X, y)
    with pytest.raises(ValueError, match="cannot take within.*put that column in X"):
        make("known").fit(X, TruncSurv.extend(y, within=X["x1"]))


@small_sample
def test_a_subject_in_several_rows_is_refused_but_a_cluster_with_tied_times_is_not():
    X, y = cohort(80, unit=0.125)
    make("known").fit(X, TruncSurv.extend(y, cluster=np.arange(80) % 20))
    y = TruncSurv.extend(y, cluster=np.arange(80))
    middle = (y["entry"] + y["time"]) / 2
    halves = np.r_[TruncSurv.extend(y, time=middle, event=middle < 0), TruncSurv.extend(y, entry=middle)]
    with pytest.raises(ValueError, match="continues an earlier row.*80, 81.*TruncatedTransformationModel"):
        make("known").fit(pd.concat([X, X]), halves)
    assert_allclose(make("counting").fit(pd.concat([X, X]), halves).coef_, make("counting").fit(X, y).coef_, rtol=1e-6)


@small_sample
def test_a_cohort_in_which_nobody_is_a_prevalent_case_is_refused():
    X, y = cohort(80)
    incident = TruncSurv.extend(y, entry=0)
    with pytest.raises(ValueError, match="entry is 0 in every row.*without entry.*TruncatedTransformationModel"):
        make("known").fit(X, incident)
    with pytest.raises(ValueError, match="entry is 0 in every row"):
        make("known", check=False).fit(X, np.r_[incident[:70], y[70:]], np.arange(80) < 70)
    make("counting").fit(X, incident)


def test_a_column_that_varies_only_where_nobody_is_at_risk_is_not_compared():
    y = TruncSurv.from_arrays([1, 1, 1, 0], [2, 3, 4, 6], entry=[1, 1, 1, 5])
    with np.errstate(divide="raise", invalid="raise"):
        table = diagnostics.check_design(np.c_[[0.0, 0, 0, 1]], y).table
    assert table.loc["Origins arose at a steady rate", "verdict"] == "pass"


def test_the_entry_warning_tells_a_prevalent_cohort_how_to_go_on():
    X, _ = cohort(300)
    rng = np.random.default_rng(0)
    time = rng.gamma(2, size=300)  # exponential times, drawn in proportion to their length
    y = TruncSurv.from_arrays(time > 0, time, entry=time * rng.random(300))
    with pytest.warns(EntryWarning, match="prevalent cohort.*keep the fit") as caught:
        make("counting").fit(X, y)
    (message,) = [str(warning.message) for warning in caught if warning.category is EntryWarning]
    with warnings.catch_warnings(record=True, action="always") as caught:
        exec(re.search(r"warnings\.simplefilter\(.*\)", message)[0], {"warnings": warnings, "sksurvbias": sksurvbias})
        make("counting").fit(X, y)
    assert not any(warning.category is EntryWarning for warning in caught)


def test_a_report_has_a_line_on_steady_origins_that_never_fails():
    claim = "Origins arose at a steady rate"
    assert diagnostics.check_design(*cohort(300)).table.loc[claim, "verdict"] == "pass"
    X, y = load_channing()
    for columns in (X, None):
        line = diagnostics.check_design(columns, y).table.loc[claim]
        assert line["verdict"] == "caution"
        assert "Only BiasedSamplingTransformationModel" in line["message"]
    assert claim not in diagnostics.check_design(X, y[["event", "time"]]).table.index
