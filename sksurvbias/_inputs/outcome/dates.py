"""Calendar dates turned into times since an origin."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...exceptions import SamplingBiasWarning
from ..columns import check_choice, is_numeric
from ..messages import name_rows, refuse_rows, warn

_DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_NAMED_MONTH = r"(\d\d?[ /-]?[A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?),?[ /-]?\d{4}"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DAY = np.timedelta64(1, "D")
_SHARED = "one date"  # the name of a column that repeats a single date


def read_formats(date_format: Any, data: pd.DataFrame) -> dict[Any, str | None]:
    """The format of each column that has one. That of the others, and of a single date, is under None."""
    formats = date_format.values() if isinstance(date_format, dict) else [date_format]
    if not all(isinstance(one, str | None) for one in formats):
        raise ValueError(f"date_format must be one format, or a dict with one for each column; got {date_format!r}.")
    if not isinstance(date_format, dict):
        return {None: date_format}
    if unknown := [name for name in date_format if name not in data.columns]:
        raise ValueError(f"date_format names {unknown[0]!r}, which is not among the columns {list(data.columns)}.")
    return date_format


def _parsed(values: pd.Series, date_format: str | None) -> pd.Series:
    parsed = pd.to_datetime(values, format=date_format or "ISO8601", utc=True, errors="coerce")
    if (left := parsed.isna() & values.notna()).any():
        # These can be read in only one way, unless the format itself begins with the year.
        plain = _NAMED_MONTH if str(date_format).startswith("%Y") else rf"{_NAMED_MONTH}|\d{{4}}-(0\d|1[0-2])-\d\d"
        named = values[left][values[left].astype(str).str.fullmatch(plain)]
        parsed = parsed.dt.as_unit("us").fillna(pd.to_datetime(named, format="mixed", utc=True, errors="coerce"))
    return parsed


def _tidied(values: pd.Series, name: str, date_format: str | None) -> pd.Series:
    """The column in a form that pandas parses: without stray spaces, and with whole numbers as text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(values.to_numpy(object, na_value=None), name=values.name).infer_objects()
    values = values.reset_index(drop=True)
    if values.dtype.kind == "M" or values.isna().all():
        return values
    if is_numeric(values.dropna().to_numpy()):
        if date_format is None:
            raise ValueError(f"{name} holds numbers, not dates. Use TruncSurv.from_dataframe, or give a date_format.")
        return values.astype(object).map(lambda x: str(int(x) if x % 1 == 0 else x), na_action="ignore")
    return values.astype(object).map(lambda x: (x.strip() or None) if isinstance(x, str) else x)


def _doubt(bad: Array, values: pd.Series, problem: str, advice: str) -> None:
    if bad.any():
        warn(f"{problem}, such as {str(values[bad].iloc[0])!r}, in {name_rows(bad)}. {advice}", SamplingBiasWarning)


def _instants(values: pd.Series, name: str, date_format: str | None) -> pd.Series:
    parsed = _parsed(values, date_format)
    if (bad := (parsed.isna() & values.notna()).to_numpy()).any():
        refuse_rows(
            bad,
            f"{name} has text such as {values[bad].iloc[0]!r} that is not a date as {date_format or 'YYYY-MM-DD'}",
            'Give the date_format that the column uses, such as date_format="%d/%m/%Y".',
        )
    if date_format is None and values.dtype.kind != "M":
        partial = values.astype(str).str.fullmatch(r"\d{4}(-\d\d?)?").fillna(False).to_numpy(bool)
        _doubt(
            partial,
            values,
            f"{name} has dates without a day",
            "They are read as the first day. Write the day that you mean, such as the middle one."
            + " Or pass partial_origin=True, which allows for any day of that period." * name.startswith("origin"),
        )
    if date_format == "mixed":
        day_first = pd.to_datetime(values, format="mixed", dayfirst=True, utc=True, errors="coerce")
        unclear = (day_first != parsed) & values.astype(str).str.match(r"\d\d?\D")
        advice = 'They are read with the month first. Give a date_format with the order, such as "%d/%m/%Y".'
        _doubt(unclear.to_numpy(bool), values, f"{name} has dates that could have the day or the month first", advice)
    if not name.startswith("cutoff"):  # there, a far date does mean that recruitment has not closed
        advice = (
            "They are read as real dates. If they stand for no date, make them blank; end_of_study then fills a blank "
            "end."
        )
        _doubt((parsed.dt.year >= 2200).to_numpy(), values, f"{name} has dates that look like placeholders", advice)
    return parsed.dt.tz_localize(None).dt.as_unit("us")  # nanoseconds end in the year 2262


def _wall_clock(values: pd.Series, instants: pd.Series) -> pd.Series:
    """The same moments as local clocks showed them."""
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None).dt.as_unit("us")
    text = values.astype(str)
    zoned = text.str.count(_OFFSET) > 0
    local = pd.to_datetime(text[zoned].str.replace(_OFFSET, "", regex=True), format="ISO8601", errors="coerce")
    return local.reindex(instants.index).fillna(instants)


def _at_midnight(dates: pd.Series) -> bool:
    return bool((dates.dropna() == dates.dropna().dt.normalize()).all())


def _end_follow_up(dates: dict[str, pd.Series], event: Array) -> Array:
    """Fill each blank end, and bring any after the end of the study back to it. Give the events that remain."""
    blank = dates["end"].isna().to_numpy()
    refuse_rows(blank & event, "end has no date for the event", "Fill in when it happened.")
    if "end_of_study" in dates and "last_free" in dates:  # nothing is known after the last visit
        dates["end"] = dates["end"].fillna(dates["last_free"])
    if "end_of_study" in dates:
        close = dates.pop("end_of_study")
        late = (dates["end"].dt.normalize() > close).to_numpy()
        advice = "They are censored there, as the others are. If follow-up did go on, give a later end_of_study."
        _doubt(late, dates["end"], "end is after end_of_study", advice)
        dates["end"], event = dates["end"].fillna(close).mask(late, close), event & ~late
    advice = "If those subjects were still followed, pass the date on which follow-up stopped as end_of_study."
    refuse_rows(dates["end"].isna().to_numpy(), "end has no date", advice)
    return event


def _periods(values: pd.Series, date_format: str | None) -> tuple[pd.Series, Array]:
    """The dates, with the first day in place of each year or month that has no day; and the days in those periods."""
    text = values.astype(str).str.strip().str.removesuffix(".0")
    out, days = values.astype(object), np.zeros(len(values))
    advice = "Write a whole year or a date. For years with decimals, subtract them and use TruncSurv.from_arrays."
    refuse_rows(text.str.fullmatch(r"\d{4}\.\d+").to_numpy(bool), "origin is a year with decimals", advice)
    for pattern, frequency in ((r"\d{4}", "Y"), (rf"\d{{4}}-(0?[1-9]|1[0-2])|(?i:{_MONTHS})[a-z]* \d{{4}}", "M")):
        if (found := text.str.fullmatch(pattern).fillna(False).to_numpy(bool)).any():
            periods = pd.PeriodIndex(text[found], freq=frequency)
            out[found] = periods.start_time.strftime(date_format if "%" in str(date_format) else "%Y-%m-%d")
            days[found] = ((periods + 1).start_time - periods.start_time).days
    return (out if days.any() else values), days


def elapsed(
    columns: dict[str, pd.Series], event: Array, unit: str, formats: dict[Any, str | None], partial_origin: bool
) -> dict[str, Array]:
    """The time from "origin" to each other column but "end_of_study", which ends follow-up; and the event."""
    check_choice("unit", unit, _DAYS)
    labels = {name: f"{name} ({values.name!r})" for name, values in columns.items()}
    format_of, widths = {name: formats.get(x.name, formats.get(None)) for name, x in columns.items()}, {}
    if partial_origin:
        origin, days = _periods(columns["origin"], format_of["origin"])
        columns, widths = columns | {"origin": origin}, {"origin_width": days / _DAYS[unit]}
    columns = {name: _tidied(values, labels[name], format_of[name]) for name, values in columns.items()}
    # A single date may be ISO text whatever the format of the columns.
    dates = {
        name: _instants(x, labels[name], None if x.name == _SHARED else format_of[name]) for name, x in columns.items()
    }
    local = {name: _wall_clock(columns[name], values) for name, values in dates.items()}
    # Midnight everywhere means calendar dates, which summer time must not move by an hour.
    if all(map(_at_midnight, local.values())):
        dates = local
    if {"referral", "cutoff"} <= set(dates) and _at_midnight(local["cutoff"]):
        # A closing date without a time of day lasts until that day ends.
        on_the_day = (dates["referral"] > dates["cutoff"]) & (local["referral"].dt.normalize() <= local["cutoff"])
        if on_the_day.any():
            dates["cutoff"] = dates["cutoff"] + max(
                _DAY - np.timedelta64(1, "us"), (dates["referral"] - dates["cutoff"])[on_the_day].max()
            )
    event = _end_follow_up(dates, event)
    if "last_free" in dates:
        dates["last_free"] = dates["last_free"].fillna(dates["origin"]).where(event, dates["end"])
    for name, values in dates.items():
        refuse_rows(values.isna().to_numpy(), f"{labels[name]} has no date", "Fill in those rows.")
    origin = dates.pop("origin")
    times = {name: ((values - origin) / _DAY).to_numpy() / _DAYS[unit] for name, values in dates.items()}
    advice = "Correct those rows."
    if "%y" in str(formats):
        advice = "Two-digit years from 00 to 68 are read as 2000 to 2068. Write the years with four digits, and use %Y."
    for name in {"end", "referral", "last_free"} & set(times):
        refuse_rows(times[name] < 0, f"{name} is before origin", advice)
    return times | widths | {"event": event}


def single_date(name: str, value: object, n_rows: int, date_format: str | None) -> pd.Series:
    """One date as a column."""
    if date_format and isinstance(value, int | float | np.number) and not float(value) % 1:
        value = str(int(value))
    value = value.strip() if isinstance(value, str) else value
    for pattern in (date_format, "mixed" if re.fullmatch(_NAMED_MONTH, str(value)) else "ISO8601"):
        if pattern is not None and not isinstance(value, int | float):
            date = pd.to_datetime(value, format=pattern, errors="coerce")
            if isinstance(date, pd.Timestamp):  # ISO text stays text, so that a date without a day is noticed
                return pd.Series(
                    value if pattern == "ISO8601" and isinstance(value, str) else date, range(n_rows), name=_SHARED
                )
    raise ValueError(
        f"{name}={value!r} is neither a column of data nor a date. Write a date as YYYY-MM-DD, or give its date_format."
    )
