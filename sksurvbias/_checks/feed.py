"""The warnings about a feed of reports that a nowcast cannot be trusted on."""

import re

import numpy as np
import pandas as pd

from .._inputs.messages import name_rows, warn
from .._inputs.reports import DAY, Reports
from .._inputs.triangle import Calendar, Triangle
from .._typing import Array
from ..exceptions import LimitedRangeWarning, SamplingBiasWarning

_MOST_LATE = 0.05  # the share of the cases that may come after max_delay
_MOST_CORRECTED = 0.02  # and the share that corrections may take back
_FEWEST_DATES = 8  # from which to tell that the dates are those of weeks or months
_MOST_STRAY_DATES = 10  # the latest dates of report that may all be strays
_RECENT_DATES = 60  # the dates of report before a gap that show which gaps the feed has
_FEW_CASES, _FEW_SHARE = 3, 0.01  # strays have at most so many cases, or this share of a usual date's
_COUNT_NAME = re.compile(r"n|freq|frequency|confirm|(n|num|number|new|total|case)?(of)?(counts?|cases|deaths)")


def late_share(reports: Reports, calendar: Calendar, max_delay: int) -> float:
    """The share of the reported cases that came later than `max_delay` periods."""
    is_late = calendar.number(reports.report) - calendar.number(reports.origin) > max_delay
    cases = np.maximum(reports.count, 0)
    return float(cases[is_late].sum() / cases.sum())


def check_unused_count(table: pd.DataFrame) -> None:
    """Warn if a table that is read as a line list has a column that is plainly a count of cases."""
    for name, column in table.items():
        letters = re.sub(r"[\W_]", "", str(name).lower())
        if not _COUNT_NAME.fullmatch(letters) or column.dtype.kind not in "iuf":
            continue
        values = column.dropna().to_numpy()
        numbers_the_rows = len(values) > 2 and np.all(np.diff(values) == 1)
        if np.any(values != 1) and not numbers_the_rows:
            warn(
                f"count is not given, so each row is taken as one case, but the column {name!r} looks like a count. "
                f"If it is, pass count={name!r}. If not, drop that column.",
                SamplingBiasWarning,
            )
            return


def check_feed(reports: Reports, calendar: Calendar, max_delay: int) -> None:
    """Warn of dates that do not suit the period, of many late reports, and of corrections that a nowcast misses."""
    _check_spacing(reports, calendar)
    delay = calendar.number(reports.report) - calendar.number(reports.origin)
    share = late_share(reports, calendar, max_delay)
    if share > _MOST_LATE:
        cases_by_delay = np.bincount(delay, np.maximum(reports.count, 0))
        enough = np.searchsorted(cases_by_delay.cumsum(), 0.99 * cases_by_delay.sum())
        warn(
            f"{share:.1%} of the cases were reported later than max_delay={max_delay} {calendar.period}s. They are "
            f"left out, so the counts and the nowcast are low by about that share. max_delay={enough} takes in 99%.",
            LimitedRangeWarning,
        )

    corrections = np.maximum(-reports.count, 0)
    too_late = corrections[delay > max_delay].sum()
    if too_late:
        warn(
            f"Negative counts that take back {too_late:,} case(s) came later than max_delay={max_delay}, and are left "
            "out. Give a longer max_delay, or subtract them from the reports that they correct.",
            SamplingBiasWarning,
        )
    corrected = corrections.sum() / np.maximum(reports.count, 0).sum()
    if corrected > _MOST_CORRECTED:
        warn(
            f"Negative counts take back {corrected:.1%} of the cases. They are subtracted, but the nowcast does not "
            "foresee more of them, so it may be too high. If you can, count only the cases that have been confirmed.",
            SamplingBiasWarning,
        )


def _check_spacing(reports: Reports, calendar: Calendar) -> None:
    """Warn if the dates of origin are evenly spaced by more than one period, as those of quarters or fortnights are."""
    days = np.unique(reports.origin)
    if len(days) <= _FEWEST_DATES:
        return
    gaps = np.diff(days).astype(int)
    n_months = np.gcd.reduce(np.diff(days.astype("datetime64[M]")).astype(int))
    n_periods = np.gcd.reduce(np.diff(calendar.number(days)))
    is_by_month = gaps.min() >= 28

    if is_by_month and n_months > 1:
        _warn_of_spacing(f"{n_months} months")
    elif is_by_month and np.median(gaps) <= 31 and calendar.period != "month":
        _warn_of_short_period(calendar.period, "month")
    elif calendar.period == "day" and n_periods == 7:
        _warn_of_short_period(calendar.period, "week")
    elif n_periods > 1:
        _warn_of_spacing(f"{n_periods} {calendar.period}s")


def _warn_of_spacing(spacing: str) -> None:
    """Say that the origins have a spacing that no `period` has."""
    warn(
        f"All the dates of origin are a multiple of {spacing} apart, so the periods between them are taken to have no "
        "cases. Number your own periods 0, 1, 2 and so on in both columns, convert those with "
        "pandas.to_datetime(numbers, unit='D'), pass period='day' and cycle=None, and count max_delay in your periods.",
        SamplingBiasWarning,
    )


def _warn_of_short_period(period: str, longer: str) -> None:
    """Say that the origins are those of a `longer` period."""
    warn(
        f"The dates of origin are a {longer} apart, but period={period!r}. Pass period={longer!r}, and count max_delay "
        f"in {longer}s.",
        SamplingBiasWarning,
    )


def check_part_period(reports: Reports, calendar: Calendar) -> None:
    """Warn if `now` is inside a period, and the dates of report are only labels of periods."""
    start, end = calendar.first_day(calendar.number(reports.now) + np.arange(2))
    if not start < reports.now < end - 1:  # the first day is the period's label, and stands for all of it
        return
    days = np.unique(reports.report)
    if np.all(days == calendar.first_day(calendar.number(days))):
        period = calendar.period
        warn(
            f"now={reports.now} is inside a {period}, but every report is dated the first day of its {period}, so the "
            f"{period} of {start} is taken as whole. If more of its reports are to come, the nowcast is too low: give "
            f"daily dates of report, or pass now='{start - 1}' to end with the {period} before. If they are all in, "
            f"pass now='{end - 1}'.",
            SamplingBiasWarning,
        )


def last_day_before_strays(reports: Reports) -> np.datetime64 | None:
    """The last day of the feed proper, if only a few isolated reports follow it, after an unusual gap; or else None."""
    has_cases = reports.count != 0
    days, places = np.unique(reports.report[has_cases], return_inverse=True)
    cases = np.bincount(places, np.abs(reports.count[has_cases]))
    gaps = np.diff(days).astype(int)
    for first_stray in range(max(len(days) - _MOST_STRAY_DATES, 3), len(days)):
        last = first_stray - 1
        start = max(last - _RECENT_DATES, 0)
        # The margin allows for months of unequal lengths, and for a long weekend.
        is_unusual_gap = gaps[last] > 1.5 * gaps[start:last].max()

        n_strays = cases[first_stray:].sum()
        are_few = n_strays <= max(_FEW_CASES, _FEW_SHARE * np.median(cases[start:first_stray]))

        # In a feed that is thin, or dying out, a long gap comes by chance.
        lately = max(last - 7, 0)
        daily_rate = np.median(cases[lately:first_stray]) / gaps[lately:last].mean()
        n_expected = daily_rate * gaps[last:].sum()
        if is_unusual_gap and are_few and n_expected >= 10 * n_strays:
            return days[last]
    return None


def warn_of_strays(reports: Reports, last_day: np.datetime64, is_stray: Array) -> None:
    """Say that `now` was set by a few reports after the feed's `last_day`. `is_stray` marks the caller's rows."""
    warn(
        f"now is taken as {reports.now}, the date of the last report, but the feed seems to end on {last_day}. After "
        f"an unusual gap there are only stray reports, in {name_rows(is_stray)}, so the nowcast may be far too low. "
        f"Pass now='{last_day}', or correct those dates.",
        SamplingBiasWarning,
    )


def check_present(triangle: Triangle, reports: Reports) -> None:
    """Warn if the last report, which stands for `now`, is so late that it leaves no case's period open."""
    if reports.origin.max() < triangle.origins[triangle.is_open][0]:
        warn(
            f"The last report, of {reports.now}, is over max_delay after every origin, so no recent period has a case. "
            "Correct that date if it is wrong, or give the date of the nowcast as now.",
            SamplingBiasWarning,
        )


def warn_of_stop(reports: Reports, silent_from: pd.Timestamp) -> None:
    """Say that the reports stopped all at once, and for too long to pass for a holiday."""
    is_earlier = reports.report < silent_from.to_datetime64().astype(DAY)
    last_report = reports.report[is_earlier & (reports.count > 0)].max()
    warn(
        f"The reports stop abruptly on {last_report}, too long before now for a holiday. The nowcast takes it that "
        f"the cases stopped too. If it is the feed that stopped, pass now='{last_report}'.",
        SamplingBiasWarning,
    )


def periods_of_silence(reports: Reports, calendar: Calendar) -> int:
    """How many periods `now` is after the last report of a case."""
    last_report = reports.report[reports.count > 0].max()
    return int(calendar.number(reports.now) - calendar.number(last_report))


def warn_of_distant_now(reports: Reports, calendar: Calendar) -> None:
    """Say that `now` is so long after the reports that the nowcast is of periods with no cases."""
    last_report = reports.report[reports.count > 0].max()
    warn(
        f"now is {reports.now}, which is {periods_of_silence(reports, calendar):,} {calendar.period}s after the last "
        "report of a case. The nowcast takes it that there have been no cases since. If it is the feed that stopped, "
        f"or now is wrong, pass now='{last_report}'.",
        SamplingBiasWarning,
    )


def warn_of_short_history(n_complete: int, n_needed: int, period: str) -> None:
    """Say that the limits rest on the priors."""
    warn(
        f"There is too little history for the nowcast to judge its own errors: {n_complete} {period}(s) with cases are "
        f"fully reported, and it needs {n_needed}. Its limits are wide, and rest on the assumption that few reports "
        "take as long as max_delay. Add earlier reports if there are any.",
        SamplingBiasWarning,
    )
