"""Calendar dates turned into times since an origin."""

import numpy as np
import pandas as pd

from ..._typing import Array
from ..arguments import shown
from ..columns import check_choice
from ..messages import refuse_rows
from .dates import Formats, first_days_of_periods, parse_dates, tidy_dates, wall_clock, warn_of_dates
from .fields import FIELDS

_DAYS_PER_UNIT = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_DAY = np.timedelta64(1, "D")


def times_since_origin(
    columns: dict[str, pd.Series], event: Array, *, unit: str, formats: Formats, partial_origin: bool
) -> dict[str, Array]:
    """The event and the times, as arguments of `TruncSurv.from_arrays`.

    `columns` holds the unparsed dates, under the names of the arguments of `TruncSurv.from_dates`. The event comes
    back too, as one after `end_of_study` is censored.
    """
    check_choice("unit", unit, _DAYS_PER_UNIT)
    labels = {name: f"{name} ({shown(values.name)})" for name, values in columns.items()}
    arguments = {}
    if partial_origin:
        origins, n_days = first_days_of_periods(columns["origin"], formats.of_column(columns["origin"]))
        columns = columns | {"origin": origins}
        arguments["origin_width"] = n_days / _DAYS_PER_UNIT[unit]

    dates = _read_dates(columns, labels, formats)
    end_of_study = dates.pop("end_of_study", None)
    dates["end"], arguments["event"] = _end_follow_up(dates["end"], event, end_of_study, dates.get("last_free"))
    if "last_free" in dates:  # with no such visit, the subject was last known to be event-free at the origin
        last_free = dates["last_free"].fillna(dates["origin"])
        # A censored row may have any date there. One during follow-up is kept, for `from_arrays` to warn of.
        is_kept = arguments["event"] | last_free.between(dates["origin"], dates["end"])
        dates["last_free"] = last_free.where(is_kept, dates["end"])
    for name in dates:
        refuse_rows(dates[name].isna().to_numpy(), f"{labels[name]} has no date", "Fill in those rows.")

    for name in ("entry", "last_free"):
        if name in dates:
            is_late = (dates[name] > dates["end"]).to_numpy()
            refuse_rows(is_late, f"{name} is after end", "Correct those dates, or drop those rows.")

    origin = dates.pop("origin")
    for name, values in dates.items():
        field = FIELDS["time" if name == "end" else name]
        days = ((values - origin) / _DAY).to_numpy()
        if not field.may_be_negative:
            refuse_rows(days < 0, f"{name} is before origin", _advice_for_early_dates(formats))
        arguments[field.name] = days / _DAYS_PER_UNIT[unit]
    return arguments


def _advice_for_early_dates(formats: Formats) -> str:
    """What to do about dates that come before their origin."""
    if formats.has_two_digit_years:
        return "Two-digit years from 00 to 68 are read as 2000 to 2068. Write the years with four digits, and use %Y."
    return "Correct those rows."


def _read_dates(columns: dict[str, pd.Series], labels: dict[str, str], formats: Formats) -> dict[str, pd.Series]:
    """The columns as datetimes that can be subtracted: all calendar dates, or else all instants in UTC."""
    tidied = {name: tidy_dates(values, labels[name], formats.of_column(values)) for name, values in columns.items()}
    instants = {
        name: parse_dates(values, name, labels[name], formats.of_column(values)) for name, values in tidied.items()
    }
    local = {name: wall_clock(tidied[name], instants[name]) for name in columns}

    # Midnight everywhere means calendar dates, which summer time must not move by an hour.
    if all(_is_always_midnight(values) for values in local.values()):
        return local
    if "referral" in columns and "cutoff" in columns and _is_always_midnight(local["cutoff"]):
        instants["cutoff"] = _end_of_closing_day(instants, local)
    return instants


def _is_always_midnight(dates: pd.Series) -> bool:
    """Whether no date has a time of day."""
    present = dates.dropna()
    return bool((present == present.dt.normalize()).all())


def _end_of_closing_day(instants: dict[str, pd.Series], local: dict[str, pd.Series]) -> pd.Series:
    """The cutoffs, which have no time of day, moved to the end of their day if anyone was referred during it.

    `instants` and `local` hold the same dates, in UTC and as local clocks showed them.
    """
    referral, cutoff = instants["referral"], instants["cutoff"]
    on_closing_day = (referral > cutoff) & (local["referral"].dt.normalize() <= local["cutoff"])
    if not on_closing_day.any():
        return cutoff
    whole_day = _DAY - np.timedelta64(1, "us")
    latest_referral = (referral - cutoff)[on_closing_day].max()  # west of Greenwich, the day ends later than in UTC
    return cutoff + max(whole_day, latest_referral)


def _end_follow_up(
    end: pd.Series, event: Array, end_of_study: pd.Series | None, last_free: pd.Series | None
) -> tuple[pd.Series, Array]:
    """Each row's end and event, once blank ends are filled and those after the end of the study are censored there."""
    refuse_rows(end.isna().to_numpy() & event, "end has no date for the event", "Fill in when it happened.")
    if last_free is not None:  # nothing is known after the last visit
        end = end.fillna(last_free)
    if end_of_study is not None:
        is_late = (end.dt.normalize() > end_of_study).to_numpy()
        warn_of_dates(
            is_late,
            end,
            "end is after end_of_study",
            "They are censored there, as the others are. If follow-up did go on, give a later end_of_study.",
        )
        end = end.fillna(end_of_study).mask(is_late, end_of_study)
        event = event & ~is_late
    refuse_rows(
        end.isna().to_numpy(),
        "end has no date",
        "If those subjects were still followed, pass the date on which follow-up stopped as end_of_study.",
    )
    return end, event
