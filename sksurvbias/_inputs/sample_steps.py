"""The steps by which `Sample.of` turns a validated `y` into the columns of a sample."""

import numpy as np

from .._typing import Array, Data
from ..exceptions import SamplingBiasWarning
from .columns import as_case_weights
from .design import Design
from .indexing import order_by
from .messages import name_rows, warn
from .outcome.fields import names_in
from .stand_ins import Replacement

_JUST_BEFORE_ZERO = -1e-300


def row_weights(y: Array, sample_weight: Data) -> Array:
    """The weight of each row of `y`: its case weight, times its count if it has one."""
    if isinstance(sample_weight, Replacement):
        weights = sample_weight.weights
    else:
        weights = as_case_weights(sample_weight, len(y))
    if "count" in names_in(y):
        return weights * y["count"]
    return weights


def rows_in_time_order(y: Array, weights: Array, *, needs_events: bool) -> Array:
    """The rows of `y` that have weight and are ever at risk, sorted by time, with events first among ties."""
    is_kept = weights > 0
    if "entry" in names_in(y):
        never_at_risk = is_kept & (y["entry"] == y["time"]) & (y["entry"] > 0)
        if never_at_risk.any():
            is_kept &= ~never_at_risk
            warn(
                f"entry equals time in {name_rows(never_at_risk)}: never at risk, so ignored. "
                "To keep such a row, move its time to just after its entry.",
                SamplingBiasWarning,
            )
    rows = np.flatnonzero(is_kept)
    event = y["event"][rows]
    n_subjects = y["count"][rows].sum() if "count" in names_in(y) else len(rows)
    check_enough(n_subjects, any_event=bool(event.any()) or not needs_events)
    return rows[order_by(y["time"][rows], late=~event)]


def check_enough(n_rows: int, any_event: bool) -> None:
    """Raise unless there is something to estimate: two rows, and an event."""
    if n_rows < 2:
        raise ValueError(f"y has {n_rows} sample(s) with a positive weight and follow-up; at least 2 rows are needed.")
    if not any_event:
        raise ValueError(
            "y has no events: every row is censored. Check that event is True where the endpoint was seen."
        )


def columns_of(y: Array, rows: Array) -> dict[str, Array]:
    """Each column of `y[rows]` as a contiguous array, by its name."""
    taken = y.take(rows)  # one pass at random over whole records is faster than one for each column
    return {name: np.ascontiguousarray(taken[name]) for name in names_in(y)}


def effective_design(columns: dict[str, Array]) -> Design:
    """The design of these columns of `y`. A window with one end that excludes nobody counts as the other end alone."""
    design = Design.of(columns)
    if design is not Design.WINDOW:
        return design
    if (columns["left_cutoff"] <= 0).all():
        return Design.CUTOFF
    if np.isinf(columns["cutoff"]).all():
        return Design.OPENING
    return Design.WINDOW


def mirrored(times: Array, mirror: float) -> Array:
    """The times counted backwards from `mirror`, and at least 0. This turns R >= U into the form R <= L."""
    return np.maximum(mirror - times, 0)


def entries_from_origin(entry: Array, earliest_time: float) -> Array:
    """The entries, with 0 for those at or before the origin.

    A row is at risk on (entry, time]. So if some time is 0, those entries go just below 0, to be at risk for it.
    """
    origin = _JUST_BEFORE_ZERO if earliest_time == 0 else 0.0
    return np.where(entry > 0, entry, origin)
