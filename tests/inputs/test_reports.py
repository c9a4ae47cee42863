"""Line lists and tables of counts, read into reporting triangles."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from feeds import COLUMNS, day, line_list, table, triangle
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sksurvbias._inputs.reports import read_reports
from sksurvbias._inputs.triangle import Calendar, Triangle

COUNTS = triangle(10, n_origins=12)
SEEN = COUNTS * (np.indices(COUNTS.shape).sum(axis=0) <= 11)
TABLE = table(COUNTS)


def read(data, period="day", max_delay=4, **options):
    reports = read_reports(data, **(COLUMNS | {"by": None, "now": day(11), "date_format": None} | options))
    return Triangle.of(reports, Calendar.of(period, reports.origin), max_delay)


def with_dates(change, data=TABLE):
    return data.assign(origin=change(data["origin"]), report=change(data["report"]))


def with_value(column, row, value, data=TABLE):
    return data.assign(**{column: data[column].mask(data.index == row, value)})


FORMS = {
    "shuffled, with repeated labels": lambda: TABLE.sample(frac=1, random_state=0).set_axis([0] * len(TABLE)),
    "polars": lambda: pl.from_pandas(TABLE).with_columns(pl.col("origin", "report").cast(pl.Date)),
    "lazy polars": lambda: pl.from_pandas(TABLE).lazy(),
    "Arrow": lambda: pa.Table.from_pandas(with_dates(lambda dates: dates.dt.date)),
    "text": lambda: with_dates(lambda dates: dates.dt.strftime(" %Y-%m-%d")),
    "categories": lambda: with_dates(lambda dates: dates.astype(str).astype("category")),
    "periods": lambda: with_dates(lambda dates: dates.dt.to_period("D")),
    "a zone east of UTC": lambda: with_dates(lambda dates: dates.dt.tz_localize("Asia/Tokyo")),
    "text with a zone": lambda: with_dates(lambda dates: dates.dt.strftime("%Y-%m-%dT23:30:00-05:00")),
    "an origin later in the day": lambda: TABLE.assign(origin=TABLE["origin"] + pd.Timedelta(hours=20)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_triangle(form):
    found = read(FORMS[form]())
    assert_array_equal(found.counts[0], SEEN)
    assert list(found.origins) == list(day(np.arange(12)))


def test_a_line_list_and_a_date_format():
    cases = with_dates(lambda dates: dates.dt.strftime("%d/%m/%Y"), line_list(COUNTS))
    assert_array_equal(read(cases, count=None, date_format="%d/%m/%Y", now="12/01/2024").counts[0], SEEN)


@given(
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 70), st.sampled_from("ab")), max_size=30),
    st.sampled_from(["day", "week", "month"]),
    st.integers(0, 270),
)
def test_a_triangle_is_the_count_of_its_cases_one_by_one(cases, period, now):
    cases = [(0, 0, "a"), (1, 0, "b"), *cases]
    now = max(now, 1)
    rows = [(day(origin), day(origin + delay), group) for origin, delay, group in cases]
    found = read(pd.DataFrame(rows, columns=["origin", "report", "g"]), period, 2, count=None, by="g", now=day(now))
    expected = np.zeros_like(found.counts)
    for origin, report, group in rows:
        first, last = (np.sum(found.origins <= date) - 1 for date in (origin, report))
        if report <= day(now) and last - first <= 2:
            expected["ab".index(group), first, last - first] += 1
    assert_array_equal(found.counts, expected)
    assert found.origins[0] <= day(0) and found.origins[-1] <= day(now)


def test_periods_with_no_rows_are_zeros_up_to_now():
    found = read(TABLE[TABLE["origin"] != day(5)], now=day(17))
    assert_array_equal(found.reported[0], np.r_[COUNTS.sum(axis=1) * (np.arange(12) != 5), np.zeros(6)])
    assert_array_equal(np.flatnonzero(found.is_open), [14, 15, 16, 17])


@pytest.mark.parametrize("shift", range(7))
def test_weeks_start_on_the_weekday_of_the_data(shift):
    weekly = with_dates(lambda dates: dates + pd.Timedelta(days=shift), table(COUNTS, n_days=7))
    found = read(weekly, "week", now=day(77 + shift))
    assert_array_equal(found.counts[0], SEEN)
    assert list(found.origins) == list(day(7 * np.arange(12) + shift)) and found.is_open.sum() == 4
    stray = pd.DataFrame({"origin": [day(shift - 3)], "report": [day(shift)], "count": [1]})
    assert read(pd.concat([stray, weekly]), "week", now=day(77 + shift)).origins[0] == day(shift - 7)


def test_part_of_a_week_has_the_share_that_earlier_weeks_had_by_that_day():
    daily = table(np.full((80, 15), 100))
    found = read(daily, "week", now=day(72))  # a Wednesday
    assert_allclose(np.fliplr(found.arrived[-5:]).diagonal()[::-1][:2], [6 / 28, 3 / 7], atol=1e-3)
    assert found.is_open.sum() == 5
    assert set(read(daily, "week", now=day(76)).arrived.ravel()) == {0, 1}


def test_a_time_of_day_in_now_hides_the_rest_of_that_day():
    evening = TABLE.assign(report=(TABLE["report"] + pd.Timedelta(hours=18)).dt.tz_localize("Asia/Tokyo"))
    assert_array_equal(read(evening).counts[0], SEEN)
    assert_array_equal(read(evening, now=pd.Timestamp("2024-01-12 10:00", tz="UTC")).counts[0], SEEN)
    assert read(evening, now="2024-01-12 12:00").counts.sum() == read(TABLE, now=day(10)).counts.sum()


def test_rows_reported_after_now_are_not_read():
    faults = {"origin": ["soon", None, "2030-01-01"], "count": [1, np.nan, 0.5], "g": ["new", None, "total"]}
    later = pd.DataFrame(faults).assign(report="2024-01-13")
    found = read(pd.concat([with_dates(lambda dates: dates.astype(str)).assign(g="old"), later]), by="g")
    assert_array_equal(found.counts, SEEN[None])
    assert found.labels.tolist() == ["old"]


def test_a_correction_is_taken_from_the_latest_earlier_reports():
    assert read(table(np.array([[5, 2, -4, 1, 0]]))).counts[0, 0].tolist() == [3, 0, 0, 1, 0]


def test_the_callers_table_is_left_as_it_was():
    data = with_dates(lambda dates: dates.astype(str)).assign(g="a")
    before = data.copy()
    read(data, by="g")
    pd.testing.assert_frame_equal(data, before)


TEXT = with_dates(lambda dates: dates.astype(str))
REFUSALS = {
    r"report \('report'\) is before origin \('origin'\) in row 21 ": lambda: read(with_value("report", 21, day(1))),
    "label each period by its first day": lambda: read(TABLE.assign(origin=day(TABLE.index // 35 * 7 + 6)), "week"),
    r"report \('report'\) has no date in row 7 ": lambda: read(with_value("report", 7, pd.NaT)),
    r"origin \('origin'\) has no date in row 7 ": lambda: read(with_value("origin", 7, " ", TEXT)),
    "'soon' that is not a date .* in row 33 ": lambda: read(with_value("report", 33, "soon", TEXT)),
    "holds numbers, not dates": lambda: read(TABLE.assign(origin=1)),
    "count is not a whole number in row 3 ": lambda: read(with_value("count", 3, 0.5)),
    r"count is missing \(NaN\) in row 3 ": lambda: read(with_value("count", 3, np.nan)),
    r"by \('g'\) is blank in row 2 ": lambda: read(with_value("g", 2, None, TABLE.assign(g="a")), by="g"),
    "has a group named 'total'": lambda: read(TABLE.assign(g="total"), by="g"),
    "origin must name one column": lambda: read(TABLE, origin="onset"),
    "by must name one column": lambda: read(TABLE, by=["a", "b"]),
    "data has no rows": lambda: read(TABLE[:0]),
    "data must be a table": lambda: read(COUNTS),
    "now must be one date": lambda: read(TABLE, now=11),
    "Nothing was reported by": lambda: read(TABLE, now="2023-01-01"),
    "no case had been reported within": lambda: read(TABLE.assign(count=0)),
    "more cases than had been reported for the origin 2024-01-02": lambda: read(with_value("count", 6, -99)),
    "correct any that is wrong": lambda: read(TEXT, max_delay=100, now=np.datetime64("9999-12-31")),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()
