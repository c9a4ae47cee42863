"""The rows that count in a fit, in order of time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._typing import Array, Data
from ..exceptions import SamplingBiasWarning
from .columns import as_case_weights
from .messages import name_rows, warn


def order_by(time: Array, late: Array) -> Array:
    """The order of non-negative times, with the `late` rows last among ties."""
    # The bits of a non-negative float sort as it does, and leave room for the tie-break: one sort, not two.
    return np.argsort((time + 0.0).view(np.uint64) << np.uint64(1) | late)


def check_enough(n_rows: int, any_event: bool) -> None:
    """Raise unless there is something to estimate."""
    if n_rows < 2:
        raise ValueError(f"y has {n_rows} sample(s) with a positive weight and follow-up; at least 2 rows are needed.")
    if not any_event:
        raise ValueError(
            "y has no events: every row is censored. Check that event is True where the endpoint was seen."
        )


@dataclass(frozen=True)
class Sample:
    """Outcomes sorted by time, with events ahead of the censorings that they tie with.

    Rows with no weight or no follow-up are left out. Left truncation is stored as its mirror image, so that
    `referral <= cutoff` always holds. Times that the design does not have are empty arrays.
    """

    kind: str  # "referral", "entry" or "plain"
    event: Array
    time: Array
    referral: Array
    cutoff: Array
    entry: Array
    v: Array  # case weights
    rows: Array  # each row's position in the caller's data
    n_given: int
    mirror: float | None  # the largest referral time, under left truncation

    @classmethod
    def of(cls, y: Array, sample_weight: Data = None, *, like: Self | None = None) -> Self:
        """Prepare a validated `y`. With `like`, it is mirrored as that sample was."""
        v = as_case_weights(sample_weight, len(y))
        names = y.dtype.names or ()
        kind = "referral" if "referral" in names else "entry" if "entry" in names else "plain"
        if like is not None:
            like.check_design(y)
        keep = v > 0
        if kind == "entry" and (instant := keep & (y["entry"] == y["time"])).any():
            keep &= ~instant
            warn(
                f"entry equals time in {name_rows(instant)}: never at risk, so ignored. "
                "To keep such a row, move its time to just after its entry.",
                SamplingBiasWarning,
            )
        rows = np.flatnonzero(keep)
        event = y["event"][rows]
        check_enough(len(rows), bool(event.any()))
        rows = rows[order_by(y["time"][rows], ~event)]
        kept = y.take(rows)
        column = {name: np.ascontiguousarray(kept[name]) for name in names}
        mirror = None
        if "left_cutoff" in names:
            mirror = float(column["referral"].max()) if like is None else like.mirror
            column["cutoff"] = np.maximum(mirror - column["left_cutoff"], 0)
            column["referral"] = np.maximum(mirror - column["referral"], 0)
        times = {name: column.get(name, np.empty(0)) for name in ("time", "referral", "cutoff", "entry")}
        return cls(kind, column["event"], **times, v=v[rows], rows=rows, n_given=len(y), mirror=mirror)

    def __len__(self) -> int:
        return len(self.time)

    def check_design(self, y: Array) -> None:
        """Raise unless `y` was sampled as this sample was."""
        limit = "cutoff" if self.mirror is None else "left_cutoff"
        fields = ("event", "time", *{"referral": ("referral", limit), "entry": ("entry",), "plain": ()}[self.kind])
        if y.dtype.names != fields:
            raise ValueError(f"y has the fields {y.dtype.names}, but the weights come from one with {fields}.")

    def oriented(self, referral: Array) -> Array:
        """The caller's referral times on the scale of `referral`."""
        return np.maximum(referral if self.mirror is None else self.mirror - referral, 0)

    def origin_or_referral(self) -> Array:
        """Each row's referral time, which is 0 in the designs that have none."""
        return self.referral if self.kind == "referral" else np.zeros(len(self))

    def reweighted(self, v: Array) -> Self:
        """The same rows under other positive case weights."""
        return replace(self, v=v)

    def thinned(self, n_rows: int) -> Self:
        """At most `n_rows` rows, evenly spread."""
        step = -(-len(self) // n_rows)
        columns = ("event", "time", "referral", "cutoff", "entry", "v", "rows")
        return replace(self, **{name: getattr(self, name)[::step].copy() for name in columns})

    def has_more_than(self, n_rows: int) -> bool:
        """Whether there are over `n_rows` different outcomes, so that repeating rows acts as weighting them does."""
        if not n_rows < len(self) <= 20 * n_rows:
            return len(self) > n_rows
        return len(np.unique(np.column_stack([self.time, self.event, self.referral, self.cutoff]), axis=0)) > n_rows

    def restore(self, values: Array) -> Array:
        """Per-row values in the caller's order, with 0 for the rows that were left out."""
        out = np.zeros((self.n_given, *values.shape[1:]))
        out[self.rows] = values
        return out
