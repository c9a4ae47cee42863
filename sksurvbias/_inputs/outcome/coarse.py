"""Times that are known only roughly: an event between two visits, and an origin within a period."""

import numpy as np
from numpy.lib.recfunctions import repack_fields

from ..._typing import Array
from .fields import COARSE, FIELDS, Kind, field_of, names_in

_NARROW = 0.05  # of the median time: an origin that is known more closely may be taken at its middle


def without(y: Array, *names: str) -> Array:
    """A copy of the outcomes that lacks some fields."""
    kept = [name for name in names_in(y) if name not in names]
    return repack_fields(y[kept]).copy()


def is_coarse(y: Array) -> bool:
    """Whether the outcomes have a field that says that a time is known only roughly, such as `last_free`."""
    return any(name in COARSE for name in names_in(y))


def simplified(y: Array) -> Array:
    """The outcomes without coarseness that is too slight to matter.

    `last_free` is dropped if every event is exact. `origin_width` is dropped if every width is narrow, and the times
    then count from the middle of the origin's period.
    """
    if "last_free" in names_in(y) and np.array_equal(y["last_free"], y["time"]):
        y = without(y, "last_free")
    if "origin_width" in names_in(y) and len(y) > 0 and y["origin_width"].max() <= _NARROW * np.median(y["time"]):
        y = _from_middle_of_origin(y)
    return y


def _from_middle_of_origin(y: Array) -> Array:
    """A copy of the outcomes without `origin_width`, in which times count from the middle of the origin's period."""
    # The origin comes before all that was seen of a subject, which may cut its period short.
    latest_origin = np.minimum(y["origin_width"], y["time"])
    if "referral" in names_in(y):
        latest_origin = np.minimum(latest_origin, y["referral"])
    middle = latest_origin / 2

    shifted = without(y, "origin_width")
    for name in names_in(shifted):
        field = field_of(name)
        if field.kind is Kind.TIME:
            shifted[name] -= middle
            if not field.may_be_negative:
                shifted[name] = np.maximum(shifted[name], 0)
    return shifted


def seen_between(y: Array, rows: Array) -> Array:
    """The earliest and the latest event time at which each of `rows` would be in the sample, of shape (2, len(rows)).

    This holds where only the event time decides who is seen: see `selected_by_event`. An open end is infinite.
    """
    names = names_in(y)
    earliest = np.full(len(rows), -np.inf)
    if "left_cutoff" in names:
        earliest = y["left_cutoff"][rows]
    elif "entry" in names:
        earliest = y["entry"][rows]
    latest = np.full(len(rows), np.inf)
    if "cutoff" in names:
        latest = y["cutoff"][rows]
    return np.array([earliest, latest])


def selected_by_event(y: Array) -> bool:
    """Whether only the event time decides who is seen: there is no referral, or it is always the event itself."""
    if "referral" not in names_in(y):
        return True
    return bool(y["event"].all() and np.array_equal(y["referral"], y["time"]))


def advice_for_exact_likelihood(name: str, y: Array, cause: object) -> str:
    """What to do with the coarse field `name`, where a parametric model cannot use its exact likelihood."""
    if cause is not None:
        return FIELDS[name].advice_for_causes
    if not selected_by_event(y):
        return FIELDS[name].advice
    return 'Use likelihood="auto", with no within or given in y.'
