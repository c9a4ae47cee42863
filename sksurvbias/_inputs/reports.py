"""A line list or a table of counts, read into the cases of each day of origin and day of report."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._typing import Array, Data
from .columns import as_numbers, is_numeric
from .messages import refuse_rows
from .outcome.dates import Formats, parse_dates, single_date, tidy_dates, wall_clock
from .tables import as_pandas

TOTAL = "total"  # the label of all the groups together
DAY = "datetime64[D]"


@dataclass(frozen=True)
class Reports:
    """What had been reported by the end of the day `now`, with one row for each group, origin and report.

    `origin` and `report` are days, and `group` is a place in `labels`. Without groups it is 0, and `labels` is None.
    """

    group: Array
    origin: Array
    report: Array
    count: Array
    labels: pd.Index | None
    now: np.datetime64

    def as_of(self, day: np.datetime64) -> Self:
        """What had been reported by an earlier day."""
        known = self.report <= day
        group, labels = self.group[known], self.labels
        if labels is not None:
            present, group = np.unique(group, return_inverse=True)
            labels = labels[present]
        return replace(
            self,
            group=group,
            origin=self.origin[known],
            report=self.report[known],
            count=self.count[known],
            labels=labels,
            now=day,
        )


def read_reports(
    data: Data,
    *,
    origin: Hashable,
    report: Hashable,
    count: Hashable | None,
    by: Hashable | None,
    now: Any,
    date_format: Any,
) -> Reports:
    """Check and count the rows of the caller's table. Of a row reported after `now`, only that date is read."""
    table = as_pandas(data)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"data must be a table, such as a DataFrame of pandas or polars, not {type(data)}.")
    formats = Formats.of(date_format, table)
    origins = _column(table, "origin", origin)
    reports = _column(table, "report", report)
    if table.empty:
        raise ValueError("data has no rows. Give at least one reported case.")

    report_times = read_times(reports, f"report ({report!r})", formats.of_column(reports))
    refuse_rows(np.isnat(report_times), f"report ({report!r}) has no date", "Fill in or drop those rows.")
    report_days = report_times.astype(DAY)
    last_moment = report_days.max() if now is None else _last_moment(now, reports, formats)
    today = last_moment.astype(DAY)
    known = report_days <= today if last_moment == today else report_times <= last_moment
    if not known.any():
        raise ValueError(f"Nothing was reported by now={now!r}. The first report is of {report_days.min()}.")

    if not known.all():
        origins = origins.where(known)
    origin_days = read_times(origins, f"origin ({origin!r})", formats.of_column(origins)).astype(DAY)
    refuse_rows(known & np.isnat(origin_days), f"origin ({origin!r}) has no date", "Fill in or drop those rows.")
    refuse_rows(
        report_days < origin_days,
        f"report ({report!r}) is before origin ({origin!r})",
        "Correct or drop those rows. If the origins are the last days of weeks or months, label each period by its "
        "first day instead.",
    )
    rows = slice(None) if known.all() else known  # a slice copies nothing
    cases = None if count is None else _read_counts(_column(table, "count", count), known)[rows]
    if by is None:
        groups = np.zeros(known.sum(), dtype=np.int8)
        labels = None
    else:
        groups, labels = _read_groups(_column(table, "by", by), known)
    return Reports(*_counted(groups, origin_days[rows], report_days[rows], cases), labels=labels, now=today)


def rows_reported_after(table: pd.DataFrame, report: Hashable, date_format: Any, day: np.datetime64) -> Array:
    """Whether each row of the caller's table was reported after a day."""
    reports = _column(table, "report", report)
    times = read_times(reports, f"report ({report!r})", Formats.of(date_format, table).of_column(reports))
    return times.astype(DAY) > day


def _counted(groups: Array, origins: Array, reports: Array, cases: Array | None) -> tuple[Array, Array, Array, Array]:
    """The distinct groups, origins and reports, in order, and the cases of each. Without `cases`, a row is one case."""
    first = origins.min()
    n_days = (reports.max() - first).astype(int) + 1
    shape = (int(groups.max()) + 1, n_days, n_days)
    keys = np.ravel_multi_index((groups, (origins - first).view(np.int64), (reports - first).view(np.int64)), shape)
    codes, distinct = pd.factorize(keys, sort=True)
    group, origin, report = np.unravel_index(distinct, shape)
    return group, first + origin, first + report, np.bincount(codes, cases).astype(np.int64)


def _column(table: pd.DataFrame, argument: str, name: Any) -> pd.Series:
    """The one column of this name, indexed from 0."""
    if not isinstance(name, Hashable) or list(table.columns).count(name) != 1:
        raise ValueError(f"{argument} must name one column of data, among {list(table.columns)}; got {name!r:.60}.")
    return table[name].reset_index(drop=True)


def read_times(values: pd.Series, label: str, date_format: str | None) -> Array:
    """The dates and times as local clocks showed them, with NaT for a blank."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_localize(None)
    if values.dtype.kind == "M":
        return values.to_numpy()

    # A long list has few distinct dates, and text is slow to parse.
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    if date_format is None and distinct.notna().any() and is_numeric(distinct.dropna().to_numpy()):
        raise ValueError(
            f"{label} holds numbers, not dates. Give their date_format, such as '%Y%m%d'. If they count days from some "
            "start, convert them with pandas.to_datetime(column, unit='D', origin=start)."
        )
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            return _parse(pd.Series(distinct), label, date_format)[codes]
    except (ValueError, UserWarning):
        pass  # the same again on the whole column, so that the message names the caller's rows
    return _parse(values, label, date_format)


def _parse(values: pd.Series, label: str, date_format: str | None) -> Array:
    tidied = tidy_dates(values, label, date_format)
    # As for a cutoff, a far date is no fault: it is a report that is still to come.
    return wall_clock(tidied, parse_dates(tidied, "cutoff", label, date_format)).to_numpy()


def _last_moment(now: Any, reports: pd.Series, formats: Formats) -> np.datetime64:
    """The caller's `now` on the clock of the reports."""
    if isinstance(now, pd.Period):
        now = now.end_time
    try:
        column = single_date("now", now, 1, formats.of_column(reports))
    except (ValueError, TypeError):
        raise ValueError(f"now must be one date, such as '2024-03-31'; got {now!r:.60}.") from None
    if isinstance(column.dtype, pd.DatetimeTZDtype) and isinstance(reports.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(reports.dtype.tz)
    return read_times(column, "now", None)[0]


def _read_counts(values: pd.Series, known: Array) -> Array:
    """Whole numbers of cases, and 0 for the rows that are not yet known."""
    counts = as_numbers(values.where(known, 0) if not known.all() else values, "count", negative=True)
    refuse_rows(counts % 1 != 0, "count is not a whole number", "Give numbers of cases, not rates or averages.")
    return counts.astype(np.int64)


def _read_groups(values: pd.Series, known: Array) -> tuple[Array, pd.Index]:
    """Each known row's place among the sorted labels, and those labels."""
    refuse_rows(known & values.isna().to_numpy(), f"by ({values.name!r}) is blank", "Give those rows a group.")
    groups, labels = pd.factorize(values[known], sort=True)
    labels = pd.Index(labels.tolist(), name=values.name, dtype=object)
    if TOTAL in labels:
        raise ValueError(
            f"by ({values.name!r}) has a group named {TOTAL!r}, which is the label of the sum of the groups. If its "
            "rows are such a sum, drop them. If not, rename it."
        )
    return groups, labels
