"""The outcome as predictors of a missing covariate."""

import numpy as np
import pandas as pd

from ..._typing import Array
from .fields import COARSE, TIMES


def outcome_columns(y: Array) -> pd.DataFrame:
    """The work of `TruncSurv.imputation_columns`."""
    names, out = y.dtype.names or (), dict[str, Array]()
    count = y["count"] if "count" in names else np.ones(len(y))
    times, place = np.unique(y["time"], return_inverse=True)
    first = np.searchsorted(times, np.where(y["entry"] > 0, y["entry"], -1), "right") if "entry" in names else 0 * place
    at_risk = np.cumsum(np.bincount(first, count, len(times) + 1) - np.bincount(place + 1, count, len(times) + 1))[:-1]
    causes = np.unique(y["cause"][y["event"]]).tolist() if "cause" in names else [None]
    for cause in causes:
        event, label = (y["event"], "") if cause is None else (y["event"] & (y["cause"] == cause), f"[{cause}]")
        hazard = np.r_[0, np.cumsum(np.bincount(place, count * event) / np.maximum(at_risk, 1))]
        out |= {f"event{label}": event.astype(float), f"cumulative_hazard{label}": hazard[place + 1] - hazard[first]}
    for name in names:
        if name in (*TIMES[1:], *COARSE) and len(finite := y[name][np.isfinite(y[name])]):
            out[name] = np.clip(y[name], finite.min(), finite.max())
    return pd.DataFrame(out)
