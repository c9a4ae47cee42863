"""Building y."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import followed_for
from numpy.testing import assert_allclose, assert_array_equal

from sksurvbias import TruncatedAFT, TruncSurv
from sksurvbias.datasets import make_hepatitis

DATES = pd.DataFrame(
    {
        "infected": ["1990-01-15", "1992-07-01"],
        "referred": ["1995-06-15", "1999-04-03"],
        "last": ["2001-01-15", "2005-12-31"],
        "ill": [1, 0],
    }
)
COLUMNS = ["infected", "referred", "last"]


def from_dates(data, cutoff="2000-01-01", **options):
    return TruncSurv.from_dates(
        data, origin="infected", end="last", event="ill", referral="referred", cutoff=cutoff, **options
    )


def test_fields_say_how_the_data_was_sampled():
    base = ([1, 0], [3, 4])
    assert TruncSurv.from_arrays(*base).dtype == [("event", bool), ("time", float)]
    assert TruncSurv.from_arrays(*base, entry=[0, 1]).dtype.names[2:] == ("entry",)
    assert TruncSurv.from_arrays(*base, referral=[1, 2], cutoff=2).dtype.names[2:] == ("referral", "cutoff")
    left = TruncSurv.from_arrays(*base, referral=[1, 2], cutoff=[-1, 2], truncation="left")
    assert left.dtype.names[2:] == ("referral", "left_cutoff")
    names = {"event": "event", "time": "time", "referral": "referral", "cutoff": "left_cutoff"}
    assert_array_equal(TruncSurv.from_dataframe(pd.DataFrame(left), **names, truncation="left"), left)


@pytest.mark.parametrize("dtype", [int, float, bool, object, "Int64", "boolean", "Float64", "category"])
def test_event_codes(dtype):
    assert TruncSurv.from_arrays(pd.Series([1, 0, 1]).astype(dtype), [1, 2, 3])["event"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event": [1, 2, 2]}, "which code is the event"),
        ({"event": ["dead", "alive", "dead"]}, "which code is the event"),
        ({"event": pd.array([1, None, 0])}, "event is missing .* row 1 "),
        ({"time": [1, np.nan, 3]}, "time is missing .* row 1 "),
        ({"time": np.ma.masked_equal([1, 2, 3], 2)}, "time is missing .* row 1 "),
        ({"time": [1, 2, -3]}, "time is negative in row 2 "),
        ({"time": [1, 2, np.inf]}, "time is infinite"),
        ({"time": ["1", "2", "3"]}, "time must hold numbers"),
        ({"time": [1, 2]}, "one length"),
        ({"referral": [1, 1, 1]}, "referral and cutoff go together"),
        ({"referral": [1, 1, 1], "cutoff": 2, "entry": [0, 0, 0]}, "not both"),
        ({"referral": [1, 3, 1], "cutoff": 2}, "R > L.* row 1 .*drop"),
        ({"referral": [3, 3, 3], "cutoff": 2}, 'truncation="left".*swapped'),
        ({"entry": [0, 5, 0]}, "row 1 .*one origin.*length of follow-up"),
        ({"truncation": "top"}, "truncation must be"),
    ],
)
def test_bad_outcomes(change, message):
    with pytest.raises(ValueError, match=message):
        TruncSurv.from_arrays(**{"event": [1, 0, 1], "time": [1, 2, 3]} | change)


def test_a_missing_column_is_named():
    with pytest.raises(ValueError, match="time must name a column.*'days'"):
        TruncSurv.from_dataframe(DATES, event="ill", time="days")


def test_dates_in_each_unit():
    days = from_dates(DATES, unit="days")
    assert days[0].tolist() == (True, 4018, 1977, 3638)
    assert_allclose(from_dates(DATES)["time"], days["time"] / 365.25)


@pytest.mark.parametrize(
    "convert",
    [
        pd.to_datetime,
        lambda column: pd.to_datetime(column).dt.date,
        lambda column: pd.to_datetime(column).dt.tz_localize("Europe/London"),
        lambda column: pd.to_datetime(column).dt.tz_localize("UTC").dt.tz_convert("UTC"),
        lambda column: column + "T00:00:00+02:00",
    ],
)
@pytest.mark.parametrize("cutoff", ["2000-01-01", datetime.date(2000, 1, 1), np.datetime64("2000-01-01"), "closed"])
def test_every_form_of_date_gives_the_same_y(convert, cutoff):
    data = DATES.assign(closed="2000-01-01", **{name: convert(DATES[name]) for name in COLUMNS}).set_axis([7, 3])
    assert_array_equal(from_dates(data, cutoff), from_dates(DATES))


def test_the_same_instants_in_other_zones_give_the_same_y():
    data = DATES.assign(**{name: pd.to_datetime(DATES[name], utc=True).dt.tz_convert("Asia/Tokyo") for name in COLUMNS})
    assert_array_equal(from_dates(data), from_dates(DATES))


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas 2 parses no date beyond 2262")
def test_a_far_cutoff():
    stamps = DATES.assign(**{name: pd.to_datetime(DATES[name]).dt.as_unit("ns") for name in COLUMNS})
    assert_array_equal(from_dates(stamps, "9999-12-31"), from_dates(DATES, "9999-12-31"))


def test_dates_as_numbers():
    numbers = DATES.assign(**{name: DATES[name].str.replace("-", "").astype(int) for name in COLUMNS})
    assert_array_equal(from_dates(numbers, 20000101, date_format="%Y%m%d"), from_dates(DATES))


def test_ambiguous_dates_need_a_format():
    data = DATES.assign(**{name: pd.to_datetime(DATES[name]).dt.strftime("%d/%m/%Y") for name in COLUMNS})
    with pytest.raises(ValueError, match="date_format"):
        from_dates(data)
    with pytest.raises(ValueError, match="date_format"):
        from_dates(DATES, "03/04/1999")
    assert_array_equal(from_dates(data, "01/01/2000", date_format="%d/%m/%Y"), from_dates(DATES))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([None, "2005-12-31"], "no date for the event in row 0"),
        (["1980-01-01"] * 2, "before origin"),
        ([1, 2], "numbers"),
    ],
)
def test_bad_dates(last, message):
    with pytest.raises(ValueError, match=message):
        from_dates(DATES.assign(last=last))


def test_within_and_given_reach_y_by_every_builder():
    data = DATES.assign(site=["b", "a"], arm=pd.Categorical(["new", "old"], ["old", "unused", "new"]), age=[61, 48])
    y = from_dates(data, within="site", given=["age", "arm"])
    assert y.dtype.names[4:] == ("within", "given_age", "given_arm[new]")
    assert y[["within", "given_age", "given_arm[new]"]].tolist() == [("b", 61, 1), ("a", 48, 0)]
    plain = from_dates(data)
    by_age = TruncSurv.extend(plain, given=data["age"])
    assert_array_equal(TruncSurv.extend(by_age, given=data[["arm"]], within=data["site"]), y)
    names = {name: name for name in plain.dtype.names} | {"within": "site", "given": ["age", "arm"]}
    assert_array_equal(TruncSurv.from_dataframe(data.join(pd.DataFrame(plain)), **names), y)
    assert_array_equal(TruncSurv.extend(pd.DataFrame(y)), y)
    assert from_dates(data, within=["site", "age"])["within"].tolist() == ["b, 61", "a, 48"]
    assert plain.dtype.names == ("event", "time", "referral", "cutoff")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"within": ["a", None]}, "within is missing .* row 1 "),
        ({"within": ["a"]}, "within has 1 values, but y has 2"),
        ({"within": "site"}, "one row per subject"),
        ({"given": [[1.0], [np.nan]]}, r"given \('x0'\) is missing .* row 1 "),
        ({"given": pd.to_datetime(DATES["last"])}, "'last' of given holds dates"),
        ({"centre": [1, 2]}, "no field 'centre'"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TruncSurv.extend(from_dates(DATES), **fields)


@pytest.mark.parametrize("kind", ["right+given+cause", "left+cluster", "window+within"])
def test_referral_as_the_endpoint_keeps_the_design(kind):
    y = followed_for(3, kind, 50)[1]
    before, new = y.copy(), TruncSurv.for_referral(y)
    assert new.dtype.names == tuple(name for name in y.dtype.names if name != "cause") and (y == before).all()
    assert new["event"].all() and (new["time"] == y["referral"]).all()
    assert all((new[name] == y[name]).all() for name in new.dtype.names[2:])
    with pytest.raises(ValueError, match="no referral"):
        TruncSurv.for_referral(y[["event", "time"]])


def test_referral_as_the_endpoint_says_who_is_referred_sooner():
    X, y, truth = make_hepatitis(5000, random_state=0)
    table = TruncatedAFT().fit(X, TruncSurv.for_referral(y)).summary()[1:]
    assert (abs(table["coef"] + truth.coef / 3) < 3 * table["se"]).all()  # R is T times a share that ignores X
