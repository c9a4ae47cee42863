"""The outcome as predictors of a missing covariate."""

import numpy as np
import pandas as pd

from ..._typing import Array
from .fields import field_of, names_in


def outcome_columns(y: Array) -> pd.DataFrame:
    """The columns of `TruncSurv.imputation_columns`: events, cumulative hazards, and every time of `y` but `time`."""
    names = names_in(y)
    columns = {}
    if "cause" in names:
        for cause in np.unique(y["cause"][y["event"]]).tolist():
            event = y["event"] & (y["cause"] == cause)
            columns[f"event[{cause}]"] = event.astype(float)
            columns[f"cumulative_hazard[{cause}]"] = _hazard_while_at_risk(y, event)
    else:
        columns["event"] = y["event"].astype(float)
        columns["cumulative_hazard"] = _hazard_while_at_risk(y, y["event"])

    for name in names:
        if field_of(name).is_in_time_units and name != "time":
            finite = y[name][np.isfinite(y[name])]
            if len(finite) > 0:  # an imputer cannot take infinity, so it becomes the outermost finite time
                columns[name] = np.clip(y[name], finite.min(), finite.max())
    return pd.DataFrame(columns)


def _hazard_while_at_risk(y: Array, event: Array) -> Array:
    """For each row, the Nelson-Aalen cumulative hazard of `event` from its entry, or the origin, to its time."""
    count = y["count"] if "count" in names_in(y) else np.ones(len(y))

    # A row is at risk at times[first:stop].
    times, own_time = np.unique(y["time"], return_inverse=True)
    stop = own_time + 1
    first = np.zeros_like(stop)
    if "entry" in names_in(y):
        enters_late = y["entry"] > 0
        first[enters_late] = np.searchsorted(times, y["entry"][enters_late], side="right")

    n_entering = np.bincount(first, weights=count, minlength=len(times) + 1)
    n_leaving = np.bincount(stop, weights=count, minlength=len(times) + 1)
    n_at_risk = np.cumsum(n_entering - n_leaving)[:-1]
    n_events = np.bincount(own_time, weights=count * event)
    hazard_before = np.r_[0, np.cumsum(n_events / np.maximum(n_at_risk, 1))]  # element k sums over times[:k]
    return hazard_before[stop] - hazard_before[first]
