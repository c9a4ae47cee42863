"""What `last_free` means where it is blank, and in the rows that have no event."""

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ...exceptions import SamplingBiasWarning
from ..columns import as_numbers, is_duration, is_numeric
from ..messages import name_rows, refuse_rows, warn
from .rounding import from_single, is_single

_ROUND_OFF = 1e-6  # a relative difference between two times that single precision can explain


def _as_floats(values: Data) -> Array:
    """A column as floats, with time differences in days. Whatever is not a number becomes NaN."""
    column = pd.Series(values)
    if is_duration(values):
        column = pd.to_timedelta(column) / pd.Timedelta(days=1)
    floats = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return from_single(floats) if is_single(values) else floats


def _refuse_open_events(is_open_event: Array) -> None:
    """Raise for the events whose interval has no upper end."""
    refuse_rows(
        is_open_event,
        "time is blank or infinite for an event",
        "If no visit found the event, make event False there, and the row is censored at its last_free.",
    )


def refuse_blank_last_free(last_free: Data, event: Array) -> None:
    """Raise for the events whose interval has no lower end, which is R's code for one that the first visit found."""
    if np.shape(last_free) != event.shape:
        return  # a later step refuses the shapes
    is_open = pd.Series(last_free).isna().to_numpy() | (_as_floats(last_free) == -np.inf)
    refuse_rows(
        is_open & event,
        "last_free is missing for an event",
        "If the first visit found the event, write 0, or the time of entry or referral if the subject was then "
        "event-free. Keep those rows, as survival would be too high without them.",
    )


def censored_at_last_free(time: Data, last_free: Data, event: Array) -> Data:
    """The column `time`, with `last_free` in the censored rows where it is blank or infinite.

    That is how a table of intervals writes a subject whose event no visit found.
    """
    if np.shape(time) != event.shape or np.shape(last_free) != event.shape:
        return time  # a later step refuses the shapes
    if not (is_numeric(np.asarray(time)) or is_duration(time)):
        return time  # and text
    ends = _as_floats(time)
    is_open = np.isnan(ends) | (ends == np.inf)
    if not is_open.any():
        return time
    _refuse_open_events(is_open & event)
    ends = np.where(is_open, _as_floats(last_free), ends)
    refuse_rows(~np.isfinite(ends), "Neither time nor last_free has a value", "Give one of them, or drop those rows.")
    as_numbers(np.where(is_open, ends, 0), "last_free")  # refuses a negative one by its own name
    if is_duration(time):
        return pd.to_timedelta(ends, unit="D")
    return ends


def warn_of_unmarked_events(time: Array, last_free: Data, event: Array) -> None:
    """Warn of censored rows whose `last_free` is before their `time`. A blank or a 0 there is taken for a filler."""
    if np.shape(last_free) != event.shape or time.shape != event.shape:
        return
    last_visit = _as_floats(last_free)
    is_interval = ~event & (last_visit > 0) & (last_visit < time * (1 - _ROUND_OFF))
    if is_interval.any():
        warn(
            f"last_free is before the end of follow-up in the censored {name_rows(is_interval)}. They count as "
            "event-free until that end, so survival may be too high. If the event came in between, make event True. "
            "Otherwise end their follow-up at last_free.",
            SamplingBiasWarning,
        )
