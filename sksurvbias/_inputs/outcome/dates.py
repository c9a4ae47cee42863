"""Columns of text, numbers or datetimes, parsed into dates."""

import re
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ...exceptions import SamplingBiasWarning
from ..arguments import shown
from ..columns import is_numeric
from ..messages import name_rows, refuse_rows, warn

_ISO_DATE = r"\d{4}-(0\d|1[0-2])-\d\d"
_NAMED_MONTH = r"(\d\d?[ /-]?[A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?),?[ /-]?\d{4}"  # 3 Apr 1999, or April 3, 1999
_UTC_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"  # the Z or +02:00 after a time of day
_YEAR = r"\d{4}"
_MONTH_OF_YEAR = r"\d{4}-(0?[1-9]|1[0-2])|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]* \d{4}"
# The years 1 and 9999, or another after 2299, in any format. pandas 2 parses only those from 1677 to 2262.
_FAR_YEAR = r"^9999|9999$|(?<!\d)(?:0001|2[3-9]\d\d|[3-9]\d{3})(?!\d)"
_IF_PLACEHOLDERS = "If they stand for no date, make them blank; end_of_study then fills a blank end."
_IF_STILL_OPEN = "If recruitment has not closed, write a nearer date, such as one in the year 2200."
_ONE_DATE = "one date"  # the name of a column that repeats a single date


class Formats(NamedTuple):
    """The `date_format` of `from_dates`. A format of None stands for ISO 8601."""

    by_column: dict[Any, str | None]
    default: str | None  # of the other columns, and of a single date

    @classmethod
    def of(cls, date_format: Any, data: pd.DataFrame) -> Self:
        """Check the caller's argument, which is one format or a dict of them for some columns of `data`."""
        formats = date_format.values() if isinstance(date_format, dict) else [date_format]
        if not all(isinstance(one, str | None) for one in formats):
            raise ValueError(
                f"date_format must be one format, or a dict with one for each column; got {date_format!r}."
            )
        if not isinstance(date_format, dict):
            return cls(by_column={}, default=date_format)
        for name in date_format:
            if name not in data.columns:
                raise ValueError(f"date_format names {name!r}, which is not among the columns {list(data.columns)}.")
        return cls(by_column=date_format, default=None)

    def of_column(self, column: pd.Series) -> str | None:
        """The format in which to parse a column."""
        if column.name == _ONE_DATE:  # `single_date` has parsed it, or found it to be ISO text
            return None
        return self.by_column.get(column.name, self.default)

    @property
    def has_two_digit_years(self) -> bool:
        """Whether any format leaves the century to be guessed."""
        return any("%y" in one for one in (self.default, *self.by_column.values()) if one is not None)


def single_date(name: str, value: object, n_rows: int, date_format: str | None) -> pd.Series:
    """A column that repeats one date. The date is written in `date_format` or ISO 8601, or it names its month."""
    if date_format and isinstance(value, int | float | np.number) and float(value) % 1 == 0:
        value = str(int(value))  # such as 19991231
    if isinstance(value, str):
        value = value.strip()

    if isinstance(value, int | float):
        formats = []  # pandas would read a number as nanoseconds since 1970
    else:
        fallback = "mixed" if re.fullmatch(_NAMED_MONTH, str(value)) else "ISO8601"
        formats = [fallback] if date_format is None else [date_format, fallback]
    for attempt in formats:
        date = pd.to_datetime(value, format=attempt, errors="coerce")
        if not isinstance(date, pd.Timestamp):
            continue
        if attempt == "ISO8601" and isinstance(value, str):
            date = value  # it stays text, so that `parse_dates` notices a date without a day
        return pd.Series(date, index=range(n_rows), name=_ONE_DATE)
    if name == "cutoff" and isinstance(value, str) and re.search(_FAR_YEAR, value):
        raise ValueError(f"cutoff={shown(value)} looks like a placeholder, and cannot be read. {_IF_STILL_OPEN}")
    raise ValueError(
        f"{name}={shown(value)} is neither a column of data nor a date. Write a date as YYYY-MM-DD, or give its "
        "date_format."
    )


def first_days_of_periods(origins: pd.Series, date_format: str | None) -> tuple[pd.Series, Array]:
    """Replace each origin that is only a year or a month, such as 1985 or "1985-03", by the first day of that period.

    Returns the origins, and the length of each one's period in days, which is 0 for a full date.
    """
    text = origins.astype(str).str.strip().str.removesuffix(".0")
    refuse_rows(
        text.str.fullmatch(r"\d{4}\.\d+").to_numpy(bool),
        "origin is a year with decimals",
        "Write a whole year or a date. For years with decimals, subtract them and use TruncSurv.from_arrays.",
    )
    # The first days are written as the column's full dates are, since they are parsed together.
    written_as = date_format if "%" in str(date_format) else "%Y-%m-%d"
    replaced = origins.astype(object)
    n_days = np.zeros(len(origins))
    for pattern, frequency in ((_YEAR, "Y"), (_MONTH_OF_YEAR, "M")):
        is_period = text.str.fullmatch(pattern).fillna(False).to_numpy(bool)
        if is_period.any():
            periods = pd.PeriodIndex(text[is_period], freq=frequency)
            replaced[is_period] = periods.start_time.strftime(written_as)
            n_days[is_period] = ((periods + 1).start_time - periods.start_time).days
    if not n_days.any():
        return origins, n_days
    return replaced, n_days


def _number_as_text(number: Any) -> str:
    """A date such as 19991231 as text, without the ".0" that it has in a column of floats."""
    return str(int(number)) if number % 1 == 0 else str(number)


def _stripped(value: Any) -> Any:
    """Text without spaces at its ends, and None for blank text. Any other value stays as it is."""
    if isinstance(value, str):
        return value.strip() or None
    return value


def tidy_dates(values: pd.Series, label: str, date_format: str | None) -> pd.Series:
    """The column in a form that pandas parses: without stray spaces, and with numbers as text. It is indexed from 0."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(values.to_numpy(object, na_value=None), name=values.name).infer_objects()
    values = values.reset_index(drop=True)
    if values.dtype.kind == "M" or values.isna().all():
        return values
    if not is_numeric(values.dropna().to_numpy()):
        return values.astype(object).map(_stripped)
    if date_format is None:
        raise ValueError(f"{label} holds numbers, not dates. Use TruncSurv.from_dataframe, or give a date_format.")
    return values.astype(object).map(_number_as_text, na_action="ignore")


def warn_of_dates(doubtful: Array, values: pd.Series, problem: str, advice: str) -> None:
    """Warn if any row is doubtful, and quote the first such value."""
    if doubtful.any():
        example = str(values[doubtful].iloc[0])
        warn(f"{problem}, such as {example!r}, in {name_rows(doubtful)}. {advice}", SamplingBiasWarning)


def _parse_what_fits(values: pd.Series, date_format: str | None) -> pd.Series:
    """The dates in UTC. One that does not fit the format is NaT, unless there is only one way to read it."""
    parsed = pd.to_datetime(values, format=date_format or "ISO8601", utc=True, errors="coerce")
    unparsed = values[parsed.isna() & values.notna()]
    if unparsed.empty:
        return parsed
    unambiguous = _NAMED_MONTH
    if not str(date_format).startswith("%Y"):  # under a format such as "%Y-%d-%m", 1999-04-03 is not clear
        unambiguous += f"|{_ISO_DATE}"
    readable = unparsed[unparsed.astype(str).str.fullmatch(unambiguous)]
    return parsed.dt.as_unit("us").fillna(pd.to_datetime(readable, format="mixed", utc=True, errors="coerce"))


def _refuse_placeholders(values: pd.Series, failed: Array, argument: str, label: str) -> None:
    """Raise if all the values that `failed` to parse have a year such as 9999, which no date_format would mend."""
    unread = values[failed].astype(str)
    if unread.str.contains(_FAR_YEAR).all():
        problem = f"{label} has dates that look like placeholders and cannot be read, such as {unread.iloc[0]!r},"
        refuse_rows(failed, problem, _IF_STILL_OPEN if argument == "cutoff" else _IF_PLACEHOLDERS)


def parse_dates(values: pd.Series, argument: str, label: str, date_format: str | None) -> pd.Series:
    """A tidied column as instants in UTC, with no time zone attached. Blanks are NaT, and doubtful dates get a warning.

    `argument` is the one of `from_dates` that gave the column, and `label` is what messages call it.
    """
    parsed = _parse_what_fits(values, date_format)
    failed = (parsed.isna() & values.notna()).to_numpy()
    if failed.any():
        _refuse_placeholders(values, failed, argument, label)
        refuse_rows(
            failed,
            f"{label} has text such as {values[failed].iloc[0]!r} that is not a date as {date_format or 'YYYY-MM-DD'}",
            'Give the date_format that the column uses, such as date_format="%d/%m/%Y".',
        )
    if date_format is None and values.dtype.kind != "M":
        _warn_of_missing_days(values, argument, label)
    if date_format == "mixed":
        _warn_of_unclear_order(values, parsed, label)
    if argument != "cutoff":  # there, a far date does mean that recruitment has not closed
        warn_of_dates(
            (parsed.dt.year >= 2200).to_numpy(),
            values,
            f"{label} has dates that look like placeholders",
            f"They are read as real dates. {_IF_PLACEHOLDERS}",
        )
    return parsed.dt.tz_localize(None).dt.as_unit("us")  # nanoseconds end in the year 2262


def _warn_of_missing_days(values: pd.Series, argument: str, label: str) -> None:
    """Warn of ISO text such as "1985" or "1985-03"."""
    has_no_day = values.astype(str).str.fullmatch(r"\d{4}(-\d\d?)?").fillna(False).to_numpy(bool)
    advice = "They are read as the first day. Write the day that you mean, such as the middle one."
    if argument == "origin":
        advice += " Or pass partial_origin=True, which allows for any day of that period."
    warn_of_dates(has_no_day, values, f"{label} has dates without a day", advice)


def _warn_of_unclear_order(values: pd.Series, month_first: pd.Series, label: str) -> None:
    """Warn of text such as "03/04/1999", which was parsed into `month_first` but could have its day first."""
    day_first = pd.to_datetime(values, format="mixed", dayfirst=True, utc=True, errors="coerce")
    starts_with_day_or_month = values.astype(str).str.match(r"\d\d?\D")
    is_unclear = (day_first != month_first) & starts_with_day_or_month
    warn_of_dates(
        is_unclear.to_numpy(bool),
        values,
        f"{label} has dates that could have the day or the month first",
        'They are read with the month first. Give a date_format with the order, such as "%d/%m/%Y".',
    )


def wall_clock(values: pd.Series, instants: pd.Series) -> pd.Series:
    """The dates and times that local clocks showed, for the tidied `values` that were parsed into `instants` in UTC."""
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None).dt.as_unit("us")
    text = values.astype(str)
    has_offset = text.str.count(_UTC_OFFSET) > 0
    without_offset = text[has_offset].str.replace(_UTC_OFFSET, "", regex=True)
    local = pd.to_datetime(without_offset, format="ISO8601", errors="coerce")
    return local.reindex(instants.index).fillna(instants)
