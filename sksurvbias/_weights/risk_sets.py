"""Risk sets as linear operators: row i has the weight w_ij at event time j, which is 0 unless it is at risk then.

Solvers see only sums over rows (`sums`), sums over times (`totals`), dense `blocks` of w, and derivatives of those in
the case weights v. They never learn how the weights arose. Here w_ij is 0 or 1, and subclasses give other weights.
The case weights are no part of w. A derivative is of several outputs at once, and their number is its `width`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._inputs.sample import Sample
from .._kernels.ranks import rank_sums
from .._kernels.risk import plain_sums
from .._kernels.rows import add_scaled, add_spans, running_sums, scatter_rows
from .._typing import Array
from .arrays import (
    BLOCK_CELLS,
    as_int32,
    count_before,
    group_sums,
    head_sums,
    pieces,
    row_products,
    zeros_in_threads,
)

_SMALL_SHARE = 0.005  # a stratum with at most this share of the rows may take its weights as known


class Term(NamedTuple):
    """A double sum to be differentiated: over the rows i and times j, of v_i w_ij scale_i Z_i Y_j.

    Z is (rows, width) and Y is (times, width), but one of them has a single column, which serves every output.
    With `by_time` (times, q), `scale` is (rows, q), and the factor scale_i becomes scale_i @ by_time_j.
    """

    scale: Array
    Z: Array
    Y: Array
    by_time: Array | None = None

    def layers(self) -> Iterator["Term"]:
        """The terms without `by_time` that add up to this one."""
        if self.by_time is None:
            yield self
        else:
            for scale, factor in zip(self.scale.T, self.by_time.T, strict=True):
                yield Term(scale, self.Z, self.Y * factor[:, None])


class Pairs(NamedTuple):
    """A double sum to be differentiated: over the times j and rows i of a `Block`, of r_ji (k_j left_i - right_j).

    `r` (times, rows) must be proportional to v_i w_ij. `left` is (rows, width), and `right` is (times, width).
    """

    r: Array
    left: Array
    k: Array
    right: Array


class Block(NamedTuple):
    """The weights `w` (times, rows) at some consecutive event `times`. Rows that ended earlier are left out."""

    times: slice
    rows: slice
    w: Array


def _first_row_at_each_event_time(sample: Sample) -> Array:
    """For each distinct event time of each stratum, the first of the rows that have that time."""
    is_new = np.ones(len(sample), dtype=bool)
    is_new[1:] = sample.time[1:] != sample.time[:-1]
    if sample.stratum is not None:
        is_new[1:] |= sample.stratum[1:] != sample.stratum[:-1]
    first_rows = np.flatnonzero(is_new)
    has_event = np.logical_or.reduceat(sample.event, first_rows)
    return first_rows[has_event]


def _stratum_and_time(stratum: Array, time: Array) -> Array:
    """Keys that sort by stratum and then by time, so that one binary search serves all strata, however many.

    They are complex numbers, which NumPy orders by their real part and then by their imaginary part. Unlike a sum of
    the time and an offset for its stratum, that loses no digit of the time.
    """
    return stratum + 1j * time


class RiskSets:
    """Unweighted risk sets, with or without delayed entry and strata. The rows are sorted by stratum and time.

    Attributes
    ----------
    times
        The distinct event times. Each stratum has its own: stratum s has those from `bounds[s]` to `bounds[s + 1]`.
    start
        For each time, the first row of its stratum that lasts until then; and at the end, the number of rows.
    first, stop
        Row i is at risk at the times first[i] <= j < stop[i]. `first` is None if that is 0 for everyone.
    events, at, own
        For each event: its row i, the index j of its time, and its weight w_ij.
    k
        A factor on each time's term of an estimating equation: k(t) in doc/methods.md.
    """

    bounds: Array | None = None
    stabilized = False  # True if k is estimated, and so has a derivative
    linear = True  # False if only the block methods carry the weights, and `sums` and `totals` cannot be used

    def __init__(self, sample: Sample, times: Array | None = None) -> None:
        """Any sorted `times` stand in for the event times of a sample without strata. There are then no events."""
        self.sample = sample
        self.v = sample.v
        if times is None:
            self.events = as_int32(np.flatnonzero(sample.event))
            first_rows = _first_row_at_each_event_time(sample)
            self.times = sample.time[first_rows]
        else:
            self.events = np.empty(0, dtype=np.int32)
            first_rows = np.searchsorted(sample.time, times)
            self.times = times
        self.start = np.r_[first_rows, len(sample)]
        # The rows from start[j - 1] to start[j] have reached j of the times.
        self.stop = np.repeat(as_int32(np.arange(len(self.start))), np.diff(self.start, prepend=0))
        if sample.stratum is not None:
            n_strata = sample.stratum[-1] + 1
            self.bounds = np.searchsorted(sample.stratum[first_rows], np.arange(n_strata + 1))
        self.first = self._first_times_at_risk()
        self.at = self.stop[self.events] - 1
        self.own = np.ones(len(self.events))
        self.k = np.ones(len(self.times))

    def _first_times_at_risk(self) -> Array | None:
        """For each row, the index of the first time of its stratum after its entry. None without strata or entry."""
        sample = self.sample
        if not sample.design.has_entry:
            return None if self.bounds is None else self.bounds[sample.stratum]
        if sample.stratum is None:
            return count_before(self.times, sample.entry, inclusive=True)
        times = _stratum_and_time(sample.stratum[self.start[:-1]], self.times)
        entries = _stratum_and_time(sample.stratum, sample.entry)
        return count_before(times, entries, inclusive=True)

    @cached_property
    def _late(self) -> tuple[Array, Array]:
        """The rows in order of entry, and for each time the number of them that have entered, as the kernels need.

        A later stratum counts as not having entered yet. Without strata or delayed entry, no rows are listed.
        """
        if self.first is None:
            return np.empty(0, dtype=np.int64), np.zeros(len(self.start), dtype=np.int64)
        # With strata alone `first` is in order already, and a stable sort is then the fastest.
        by_entry = np.argsort(self.first, kind=None if self.sample.design.has_entry else "stable")
        n_entered = np.cumsum(np.bincount(self.first, minlength=len(self.start)))
        return by_entry, n_entered

    @cached_property
    def mass(self) -> Array:
        """The whole weight of each event: v_i w_ij at its own time."""
        return self.v[self.events] * self.own

    @property
    def n_tied(self) -> Array:
        """The number of events at each time. A row with a count is so many events."""
        return np.bincount(self.at, self.sample.counts[self.events], len(self.times))

    def running(self, values: Array) -> Array:
        """The cumulative sums of `values` (times, ...) over the event times, which start again in each stratum."""
        if self.bounds is None:
            return np.cumsum(values, axis=0)
        n_columns = values[:1].size  # all the other axes, as one
        out = np.empty((len(values), n_columns))
        running_sums(np.ascontiguousarray(values).reshape(out.shape), self.bounds, out)
        return out.reshape(values.shape)

    def opening(self, index: Array) -> Array:
        """For each index of an event time, the index of the first event time of the same stratum."""
        if self.bounds is None:
            return np.zeros_like(index)
        stratum = np.searchsorted(self.bounds, index, "right") - 1
        return self.bounds[stratum]

    def apart(self, stratum: int) -> "RiskSets | None":
        """The risk sets of one small stratum alone, with its weights taken as known. None if that will not do.

        The standard errors of its curve then need a pass over its own rows only. Estimating the weights adds to a
        variance about as much as the stratum's share of the rows, so that must be negligible.
        """
        rows = self.sample.rows_of(stratum)
        is_small = rows.stop - rows.start <= _SMALL_SHARE * len(self.sample)
        if not (is_small and self.sample.has_own_weights):
            return None
        return self._of_stratum(replace(self.sample.take(rows), stratum=None), rows)

    def _of_stratum(self, sample: Sample, rows: slice) -> "RiskSets | None":
        """For `apart`, the risk sets of the `sample` of one stratum, which has the `rows` of the whole."""
        return RiskSets(sample)

    @property
    def _no_ties(self) -> bool:
        """Whether each time has just one event, so that arrays by event and by time are the same."""
        return len(self.at) == len(self.times)

    def at_events(self, per_time: Array) -> Array:
        """The value at each event's time. It is `per_time` itself, not a copy, if no events tie."""
        return per_time if self._no_ties else per_time.take(self.at, axis=0)

    def per_time(self, values: Array) -> Array:
        """The sum of the events' values at each event time. It is `values` itself, not a copy, if no events tie."""
        return values if self._no_ties else group_sums(self.at, values, len(self.times))

    def weighted_per_time(self, values: Array) -> Array:
        """A new array of the sum at each event time of the events' `values` (events, width), each times its mass."""
        out = np.zeros((len(self.times), values.shape[1]))
        scatter_rows(self.at, self.mass, np.ascontiguousarray(values), out)
        return out

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        """sum_i w_ij scale_i (1, Z_i) for each time j, as (times, 1 + columns of Z)."""
        if Z is None:
            Z = np.empty((len(scale), 0))
        by_entry, n_entered = self._late
        return plain_sums(np.ascontiguousarray(scale), Z, self.start, by_entry, n_entered)

    def totals(self, Y: Array, scale: Array | None = None) -> Array:
        """sum_j w_ij Y_j for each row i, times any scale_i, as (rows, columns of Y)."""
        n_rows = len(self.v)
        out = zeros_in_threads(n_rows, Y.shape[1])
        self._add_totals(Y, np.ones(n_rows) if scale is None else scale, out)
        return out

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        """Add `totals(Y, scale)` to `out`. A row's total is the difference of two cumulative sums of Y."""
        if self.bounds is None:
            first = np.empty(0, dtype=self.stop.dtype) if self.first is None else self.first
            add_spans(head_sums(Y), first, self.stop, scale, out)
            return
        assert self.first is not None and self.sample.stratum is not None
        # The sums start again in each stratum, since the strata may differ hugely in scale.
        so_far = np.zeros((len(Y) + 1, Y.shape[1]))
        running_sums(np.ascontiguousarray(Y), self.bounds, so_far[1:])
        # At the opening of a stratum, `so_far` holds the total of the one before. Read its row of zeros instead.
        # Multiplying by the condition does that faster than np.where.
        opening = self.bounds[self.sample.stratum]
        first = self.first * (self.first > opening)
        stop = self.stop * (self.stop > opening)
        add_spans(so_far, first, stop, scale, out)

    def smooth_sums(self, by_row: Array, Z: Array, *by_time: Array) -> Array:
        """`sums` for a scale that changes with time: sum_i w_ij (by_row_i @ by_time_j) (1, Z_i) for each time j.

        `by_row` is (rows, q) and each of `by_time` is (times, q), as in "Smooth sums" in doc/methods.md. The result is
        (len(by_time), times, 1 + columns of Z).
        """
        out = np.empty((len(by_time), len(self.times), Z.shape[1] + 1))
        for c, column in enumerate([np.ones(len(Z)), *Z.T]):
            sums = self.sums(np.ascontiguousarray(column), by_row)[:, 1:]
            for k, factors in enumerate(by_time):
                out[k, :, c] = row_products(sums, factors)
        return out

    def smooth_totals(self, by_row: Array, by_time: Array, Y: Array) -> Array:
        """`totals` for a scale that changes with time: sum_j w_ij (by_row_i @ by_time_j) Y_j for each row i."""
        # Each call of `totals` is a pass over the rows, so loop over whichever has fewer columns.
        if by_time.shape[1] < Y.shape[1]:
            out = np.zeros((len(self.v), Y.shape[1]))
            for q in range(by_time.shape[1]):
                out += self.totals(Y * by_time[:, [q]]) * by_row[:, [q]]
            return out
        columns = [row_products(self.totals(by_time * y[:, None]), by_row) for y in Y.T]
        return np.column_stack(columns)

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        """The derivative in each case weight of the sum of the `terms` plus `mass @ at_event`, as (rows, width).

        It comes through v and w alone: the arrays of the terms, and `at_event` (events, width), are held fixed.
        `per_time` (times, width) is the part of that sum that is proportional to each k_j, for when k is estimated too.
        It may be overwritten.
        """
        width = at_event.shape[1]
        out = np.zeros((len(self.v), width))
        scatter_rows(self.events, self.own, np.ascontiguousarray(at_event), out)
        for scale, Z, Y, by_time in terms:
            if by_time is not None:
                out += Z * self.smooth_totals(scale, by_time, Y)
            elif Y.shape[1] == width:
                assert Z.shape[1] == 1
                self._add_totals(Y, scale * Z[:, 0], out)
            else:  # Y has the single column
                add_scaled(self.totals(Y, scale)[:, 0], np.broadcast_to(Z, out.shape), out)
        return out

    def stabilizer_derivative(self, per_time: Array) -> Array | float:
        """The derivative in each case weight, through k alone, of a sum whose term `per_time[j]` has the factor k_j."""
        return 0.0

    def outlived_by(self, rank: Array) -> Array:
        """For each event at time j, the sum of v_i w_ij over the rows that outlive it, as (events, 3).

        The columns count the rows of lower `rank` than the event, those of at most its rank, and all of them.
        """
        by_entry, n_entered = self._late
        # The kernel takes a table of weights. Here that is a single cell of 1, for all rows and times.
        column = np.zeros(len(rank), dtype=np.int64)
        slot_bounds = np.array([0, len(self.times)])
        cells = np.ones((1, 1))
        out = np.empty((len(rank), 3))
        rank_sums(rank, self.sample.event, self.v, self.start, by_entry, n_entered, column, slot_bounds, cells, out)
        return out[self.events]

    def _blocks_in(self, times: slice, *, reverse: bool, single: bool) -> Iterator[Block]:
        """Blocks that cover some event times, with w = 1 where a row is at risk.

        `reverse` gives the latest first, and `single` gives one time to a block.
        """
        times_per_block = 1 if single else 4 * BLOCK_CELLS // len(self.v)
        runs = list(pieces(times.stop, times_per_block, first=times.start))
        if reverse:
            runs.reverse()
        for run in runs:
            rows = slice(self.start[run.start], None)
            j = np.arange(run.start, run.stop)[:, None]
            at_risk = j < self.stop[rows]
            if self.first is not None:
                at_risk &= j >= self.first[rows]
            yield Block(run, rows, at_risk.astype(float))

    def blocks(self, *, single: bool = False) -> Iterator[Block]:
        """All the weights w, in dense blocks, earliest first. `single` gives one time to a block."""
        return self._blocks_in(slice(0, len(self.times)), reverse=False, single=single)

    def events_in(self, block: Block) -> tuple[slice, tuple[Array, Array]]:
        """The slice of `events` that fall in a block's times, and the index of their cells in `block.w`."""
        first, stop = np.searchsorted(self.at, [block.times.start, block.times.stop])
        which = slice(first, stop)
        cells = self.at[which] - block.times.start, self.events[which] - block.rows.start
        return which, cells

    @staticmethod
    def _add_row_sums(block: Block, pairs: Pairs, out: Array) -> None:
        """Add to each row of `out` its share of the double sum `pairs`, summed over the block's times."""
        out[block.rows] += (pairs.k @ pairs.r)[:, None] * pairs.left - pairs.r.T @ pairs.right

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        """The derivative in each case weight of the sum of `pairs_of(block)` over all blocks, as (rows, width).

        It comes through v and w alone. `pairs_of` is called once for each block, latest first.
        """
        row_sums = np.zeros((len(self.v), width))
        for block in self._blocks_in(slice(0, len(self.times)), reverse=True, single=single):
            self._add_row_sums(block, pairs_of(block), row_sums)
        return row_sums / self.v[:, None]  # a row's sum is proportional to its case weight
