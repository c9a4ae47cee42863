"""Slips in putting the data together are read as they were meant, or named in the caller's own terms."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, clinic, followed_for, make
from numpy.testing import assert_array_equal
from scipy import sparse

import sksurvbias as sb
from sksurvbias import TruncSurv, datasets, diagnostics
from sksurvbias._checks.covariates import Covariates
from sksurvbias.exceptions import SamplingBiasWarning

DATES = pd.DataFrame({"a": ["1990-01-01"] * 2, "visit": ["1990-01-11"] * 2, "b": ["1990-01-21", "1990-01-31"]})
INTERVALS = pd.read_csv(DATA / "bcdeter.csv")


def from_dates(data=DATES, **options):
    return TruncSurv.from_dates(data, origin="a", end="b", unit="days", **options)


def test_a_censored_row_with_an_interval_is_warned_of():
    lower, upper = INTERVALS["lower"], INTERVALS["upper"].fillna(INTERVALS["lower"])
    with pytest.warns(SamplingBiasWarning, match="last_free is before the end of follow-up in the censored rows"):
        TruncSurv.from_arrays(lower == upper, upper, last_free=lower)
    with pytest.warns(SamplingBiasWarning, match="in the censored row 1 "):
        from_dates(event=[1, 0], last_free="visit")
    for filler in (0, np.nan, 3, 9):
        assert TruncSurv.from_arrays([1, 0], [2, 3], last_free=[1, filler])["last_free"].tolist() == [1, 3]


@pytest.mark.parametrize("open_end", [np.nan, np.inf, None])
def test_an_interval_with_no_end_is_censored_at_its_start(open_end):
    lower, upper = INTERVALS["lower"], INTERVALS["upper"]
    time = [open_end if np.isnan(end) else end for end in upper]
    y = TruncSurv.from_arrays(upper.notna(), time, last_free=lower)
    assert_array_equal(y, TruncSurv.from_arrays(upper.notna(), upper.fillna(lower), last_free=lower))
    assert make("curve").fit(None, y).survival_function(30) == pytest.approx(0.516, abs=1e-3)
    with pytest.raises(ValueError, match="blank or infinite for an event.*make event False"):
        TruncSurv.from_arrays(True, time, last_free=lower)
    with pytest.raises(ValueError, match="Neither time nor last_free has a value in row 1"):
        TruncSurv.from_arrays([1, 0], [2, open_end], last_free=[1, None])


def test_dates_and_time_differences_with_no_end_are_censored_at_last_free():
    expected = [(True, 20, 10), (False, 10, 10)]
    assert from_dates(DATES.assign(b=["1990-01-21", None]), event=[1, 0], last_free="visit").tolist() == expected
    time, last_free = pd.to_timedelta([20, None], unit="D"), pd.to_timedelta([10, 10], unit="D")
    assert TruncSurv.from_arrays([1, 0], time, last_free=last_free).tolist() == expected


@pytest.mark.parametrize("event", [True, np.True_, False])
def test_one_event_serves_for_every_row(event):
    expected = [(event, 20), (event, 30)]
    assert TruncSurv.from_arrays(event, [20, 30]).tolist() == expected
    assert TruncSurv.from_dataframe(pd.DataFrame({0: [20, 30], 1: [1, 0]}), event=event, time=0).tolist() == expected
    assert from_dates(event=event).tolist() == expected
    assert TruncSurv.from_pairs(event, [1, 2], [1, 0], [3, 4])["event1"].tolist() == [event, event]


def test_a_column_named_by_the_greek_letter_is_the_event():
    X, y = clinic()
    table = pd.DataFrame({"R": y["referral"], "L": y["cutoff"], "X": y["time"], "δ": y["event"]})
    assert_array_equal(make("cox").fit(X, table).coef_, make("cox").fit(X, y).coef_)
    assert make("curve").fit(table).quantile() == make("curve").fit(None, y).quantile()


def test_statuses_are_read_in_any_spelling_and_unknown_ones_refused():
    status = pd.Series(["dead", "Dead", "dead ", "ALIVE", " lost  contact"], dtype="category")
    found = TruncSurv.read_status(status, event="Dead", censored=["alive", "lost contact"])
    assert found.tolist() == [True, True, True, False, False]
    assert TruncSurv.read_status([1.0, 2.0], event=2, censored=1).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"unknown value\(s\) \['died'\] in row 1 "):
        TruncSurv.read_status(["dead", "died"], event="dead", censored="alive")
    with pytest.raises(ValueError, match="status is blank in row 0"):
        TruncSurv.read_status([None, "dead"], event="dead", censored="alive")
    with pytest.raises(ValueError, match="both have"):
        TruncSurv.read_status(["dead"], event="dead", censored=["Dead"])


LEAKS = {
    "time": lambda y: y["time"],
    "falling": lambda y: -np.log(y["time"]),
    "long-lived": lambda y: y["time"] > 12,
    "event": lambda y: y["event"],
    "status": lambda y: np.where(y["event"], "dead", "alive"),
    "cause": lambda y: y["event"] * (1 + np.arange(len(y)) % 2),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_column_that_restates_the_outcome_is_named(leak):
    X, y = clinic("none")
    X = X.assign(z=LEAKS[leak](y))
    with pytest.warns(SamplingBiasWarning, match=r"\['z'\] of X restate the outcome"):
        make("cox", alpha=1, variance=None).fit(X, y)
    assert diagnostics.check_design(X, y).table.loc["No column restates the outcome", "verdict"] == "caution"
    make("cox", formula="x0 + x1").fit(X, y)  # it is not used
    make("curve").fit(X, y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        sb.TruncatedParametricAFT(),
        sb.TruncatedAFT(),
        sb.TruncatedCoxnet(alphas=[0.1]),
        sb.PiecewiseHazardEstimator(),
        sb.PrognosisModel("spline"),
        sb.CompletedEstimator(sb.TruncatedCoxPH(alpha=1, variance=None), prognosis=sb.PrognosisModel("spline")),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_kind_of_model_names_the_outcomes_own_time(model):
    X, y = followed_for(12, n=150)
    with pytest.warns(SamplingBiasWarning, match=r"\['z'\] of X restate the outcome"):
        model.fit(X.assign(z=y["time"]), y)


def test_arms_that_are_seen_at_different_visits_do_not_restate_the_outcome():
    X, y = clinic("none")
    visit = np.where(X["x1"], 10, 20)
    found = TruncSurv.from_arrays(y["time"] < visit, visit, last_free=np.zeros(len(y)))
    make("weibull", distribution="exponential").fit(X[["x1"]], found)


def test_rare_columns_are_not_taken_for_the_outcome():
    X, y = clinic("none", 300)
    ended = TruncSurv.from_arrays(y["event"] & (y["time"] < 12), np.minimum(y["time"], 12))
    only_at_the_end = np.isin(np.arange(300), np.flatnonzero(ended["time"] == 12)[:9])
    make("cox", alpha=1).fit(X.assign(z=only_at_the_end), ended)

    y = y[:100]
    one_row_each = sparse.eye(100, format="csr")
    sb.TruncatedCoxnet(alphas=[0.1]).fit(one_row_each, y)
    with pytest.warns(SamplingBiasWarning, match=r"\['x100'\] of X restate"):
        sb.TruncatedCoxnet(alphas=[0.1]).fit(sparse.hstack([one_row_each, y["time"][:, None] // 9]), y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # as whole weeks, the times hardly vary
def test_a_resolution_in_another_unit_is_warned_of():
    days = datasets.make_outbreak(300, random_state=0)[1]
    weeks = TruncSurv.extend(days, **{name: days[name] / 7 for name in days.dtype.names if name != "event"})
    with pytest.warns(SamplingBiasWarning, match="resolution=1 says.*pass resolution=0.142857"):
        sb.TruncatedParametricAFT("lognormal", resolution=1).fit(None, weeks)
    in_weeks = sb.TruncatedParametricAFT("lognormal", resolution=0.142857).fit(None, weeks)
    in_days = sb.TruncatedParametricAFT("lognormal", resolution=1).fit(None, days)
    assert in_weeks.survival_function(1) == pytest.approx(in_days.survival_function(7), rel=1e-4)


@pytest.mark.parametrize("kind", ["right", "left", "window"])
def test_many_events_dated_at_referral_are_warned_of(kind):
    _, y = clinic(kind, 400)
    is_found_at_referral = y["event"] & (np.arange(400) % 4 == 0)
    dated = TruncSurv.extend(y, time=np.where(is_found_at_referral, y["referral"], y["time"]))
    share = is_found_at_referral.sum() / y["event"].sum()
    with pytest.warns(SamplingBiasWarning, match=f"{share:.0%} of the events are dated at referral"):
        make("curve").fit(None, dated)


def test_rounding_and_an_event_that_is_the_referral_are_no_slips():
    _, y = clinic(n=400)
    rounded = TruncSurv.extend(y, **{name: y[name] // 4 for name in ("time", "referral", "cutoff")})
    assert np.mean(rounded["time"] == rounded["referral"]) > 0.1
    for sound in (rounded, TruncSurv.for_referral(y)):
        assert "Few events are dated at referral" not in diagnostics.check_design(None, sound).table.index


def test_errors_name_the_callers_own_arguments():
    X, y = clinic()
    calls = {
        "^shares=0.1 cannot go with by": lambda: diagnostics.unseen_sensitivity(make("curve", by="x1"), X, y, [0.1]),
        "^shares must": lambda: diagnostics.unseen_sensitivity(make("curve"), X, y, [1.5]),
        "^entry is after end": lambda: from_dates(event=True, entry="1990-01-25"),
        "^last_free is after end": lambda: from_dates(DATES.assign(visit="1991-01-01"), event=True, last_free="visit"),
        "^referral is before left_cutoff": lambda: TruncSurv.from_arrays(True, [5], referral=[1], left_cutoff=[2]),
        "^cutoff is missing": lambda: TruncSurv.from_arrays(1, [5], referral=[1], cutoff=[np.nan], truncation="left"),
        r"got 0\.1\.$": lambda: make("cox", max_weight=np.float64(0.1)).fit(X, y),
        r"got -1\.0\.$": lambda: make("cox", alpha=np.float64(-1)).fit(X, y),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_a_column_that_is_blank_just_for_the_censored_is_left_out_of_the_checks():
    X, y = clinic("none")
    at_death = np.where(y["event"], 1.0, np.nan)  # only its blanks tell anything
    X = X.assign(at_death=at_death, blank_at_random=np.roll(at_death, 1))
    assert Covariates.of(X, y, np.arange(len(y))).names == ["x0", "x1", "x2", "blank_at_random"]


def test_a_position_just_past_the_last_column_does_not_wrap_round():
    X, y = clinic("none")
    with pytest.raises(ValueError, match="strata cannot find the column 3"):
        make("cox", strata=3).fit(X, y)


def test_a_measurement_that_only_the_events_have_gives_the_outcome_away():
    X, y = clinic("none", 200)
    at_autopsy = X.assign(x0=X["x0"].where(y["event"]))
    with pytest.warns(UserWarning, match=r"\['x0'\] of X restate the outcome"):
        sb.PiecewiseHazardEstimator().set_params(estimator__max_iter=2).fit(at_autopsy, y)
