"""Times that are known only roughly: an event between two visits, and an origin within a period."""

import numpy as np
from numpy.lib.recfunctions import repack_fields

from ..._typing import Array
from .fields import COARSE, TIMES

_NARROW = 0.05  # of the median time: an origin that is known more closely may be taken at its middle


def without(y: Array, *names: str) -> Array:
    """A copy of the outcomes that lacks some fields."""
    return repack_fields(y[[name for name in y.dtype.names or () if name not in names]]).copy()


def is_coarse(y: Array) -> bool:
    """Whether the outcomes have either field."""
    return bool(set(COARSE) & set(y.dtype.names or ()))


def simplified(y: Array) -> Array:
    """The outcomes without a `last_free` that is always exact, and counted from the middle of a narrow origin."""
    names = y.dtype.names or ()
    if "last_free" in names and np.array_equal(y["last_free"], y["time"]):
        y = without(y, "last_free")
    if "origin_width" not in names or not len(y) or y["origin_width"].max() > _NARROW * np.median(y["time"]):
        return y
    # The origin comes before all that was seen of a subject.
    shift = np.min([y[name] for name in ("origin_width", "time", "referral") if name in names], axis=0) / 2
    y = without(y, "origin_width")
    for name in {*TIMES, "last_free"} & set(y.dtype.names or ()):
        y[name] = np.maximum(y[name] - shift, 0) if name == "last_free" else y[name] - shift
    return y


def seen_between(y: Array, rows: Array) -> Array:
    """For some rows, the two times between which an event had to come for the row to be seen, if it is the referral."""
    lower = next((y[name][rows] for name in ("left_cutoff", "entry") if name in (y.dtype.names or ())), -np.inf)
    return np.array(
        np.broadcast_arrays(lower, y["cutoff"][rows] if "cutoff" in (y.dtype.names or ()) else np.inf, rows)[:2]
    )


def selected_by_event(y: Array) -> bool:
    """Whether only the event time decides who is seen: there is no referral, or it is always the event itself."""
    return "referral" not in (y.dtype.names or ()) or bool(
        y["event"].all() and np.array_equal(y["referral"], y["time"])
    )
