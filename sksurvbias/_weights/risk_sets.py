"""Risk sets as linear operators: row i has weight w_ij at event time j.

Solvers see only sums over rows, sums over times, dense blocks of w, and derivatives of those in the case weights.
They never learn how the weights arose.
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
from .arrays import BLOCK_CELLS, as_int32, count_before, distinct, group_sums, head_sums, pieces, row_products

_SMALL_SHARE = 0.005


class Term(NamedTuple):
    """The sum over rows i and times j of v_i w_ij scale_i Z_i Y_j. Z or Y has one column, which serves every output.

    With `by_time`, the factor scale_i becomes scale_i @ by_time_j, and both may have many.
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
    """The sum over a block of r_ji (k_j left_i - right_j), where r_ji is proportional to v_i w_ij."""

    r: Array
    left: Array
    k: Array
    right: Array


class Block(NamedTuple):
    """The weights of some consecutive event times, as (times, rows), for the rows that last until the first."""

    times: slice
    rows: slice
    w: Array


class RiskSets:
    """Unweighted risk sets, with or without delayed entry.

    Attributes: the distinct event `times`; the rows of the `events`, the index `at` of each one's time and its `own`
    weight there; and `k`, a factor on each time's term of an equation. With strata, each has
    times of its own: those from `bounds[s]` to `bounds[s + 1]`.
    """

    bounds: Array | None = None
    stabilized = False  # True if k is estimated
    linear = True  # False if only the block methods carry the weights

    def __init__(self, sample: Sample, times: Array | None = None) -> None:
        """Given `times` stand in for the event times, and there are then no events."""
        self.sample, self.v = sample, sample.v
        self.events = as_int32(np.flatnonzero(sample.event & (times is None)))
        if times is None:
            is_new = np.r_[True, sample.time[1:] != sample.time[:-1]]
            is_new[1:] |= False if sample.stratum is None else sample.stratum[1:] != sample.stratum[:-1]
            start = distinct(np.maximum.accumulate(np.arange(len(sample)) * is_new)[self.events])
        self.start = np.r_[start if times is None else np.searchsorted(sample.time, times), len(sample)]
        self.times = sample.time[self.start[:-1]] if times is None else times
        # Row i is at risk at the times first[i] <= j < stop[i].
        self.stop = np.repeat(as_int32(np.arange(len(self.start))), np.diff(self.start, prepend=0))
        self.first = None
        if sample.stratum is not None:
            self.bounds = np.searchsorted(sample.stratum[self.start[:-1]], np.arange(sample.stratum[-1] + 2))
            self.first = self.bounds[sample.stratum]
        if sample.design.has_entry:
            offset, unit = (0, 1) if sample.stratum is None else (sample.stratum, 1j)  # a real part sorts first
            places = (offset + unit * sample.time)[start] if times is None else times
            self.first = count_before(places, offset + unit * sample.entry, inclusive=True)
        self.at = self.stop[self.events] - 1
        self.own, self.k = np.ones(len(self.events)), np.ones(len(self.times))

    @cached_property
    def _late(self) -> tuple[Array, Array]:
        """The rows in order of entry, and for each time where those begin who have not entered yet."""
        if self.first is None:
            return np.empty(0, dtype=np.int64), np.zeros(len(self.start), dtype=np.int64)
        entered = np.cumsum(np.bincount(self.first, minlength=len(self.start)))
        return np.argsort(self.first, kind=None if self.sample.design.has_entry else "stable"), entered

    @cached_property
    def mass(self) -> Array:
        """The whole weight of each event."""
        return self.v[self.events] * self.own

    @property
    def n_tied(self) -> Array:
        """The number of events at each time."""
        return np.bincount(self.at, self.sample.counts[self.events], len(self.times))

    def running(self, values: Array) -> Array:
        """The cumulative sums over the event times of each stratum."""
        if self.bounds is None:
            return np.cumsum(values, axis=0)
        out = np.empty((len(values), values[:1].size))
        running_sums(np.ascontiguousarray(values).reshape(out.shape), self.bounds, out)
        return out.reshape(values.shape)

    def opening(self, index: Array) -> Array:
        """The first event time of the stratum of each of the event times `index`."""
        return 0 * index if self.bounds is None else self.bounds[np.searchsorted(self.bounds, index, "right") - 1]

    def apart(self, stratum: int) -> "RiskSets | None":
        """A small stratum alone, with its weights taken as known, so that an error costs only its own rows.

        Estimating the weights adds to a variance about as much as the stratum's share of the rows. None if that
        matters.
        """
        rows = self.sample.rows_of(stratum)
        if not self.sample.has_own_weights or rows.stop - rows.start > _SMALL_SHARE * len(self.sample):
            return None
        return self._of_rows(replace(self.sample.take(rows), stratum=None), rows)

    def _of_rows(self, sample: Sample, rows: slice) -> "RiskSets | None":
        return RiskSets(sample)

    def at_events(self, per_time: Array) -> Array:
        """The value at each event's time. It is `per_time` itself if no events tie."""
        return per_time if len(self.at) == len(self.times) else per_time.take(self.at, axis=0)

    def per_time(self, values: Array) -> Array:
        """Sum the events' values by event time."""
        return values if len(self.at) == len(self.times) else group_sums(self.at, values, len(self.times))

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        """sum_i w_ij scale_i (1, Z_i) for each time j."""
        return plain_sums(
            np.ascontiguousarray(scale), np.empty((len(scale), 0)) if Z is None else Z, self.start, *self._late
        )

    def totals(self, Y: Array, scale: Array | None = None) -> Array:
        """sum_j w_ij Y_j for each row i, times any scale_i."""
        out = np.zeros((len(self.v), Y.shape[1]))
        self._add_totals(Y, np.ones(len(out)) if scale is None else scale, out)
        return out

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        if self.bounds is None:
            add_spans(head_sums(Y), self.stop[:0] if self.first is None else self.first, self.stop, scale, out)
            return
        assert self.first is not None and self.sample.stratum is not None
        # Summed apart, since the strata may differ hugely in scale.
        so_far, opening = np.zeros((len(Y) + 1, Y.shape[1])), self.bounds[self.sample.stratum]
        running_sums(np.ascontiguousarray(Y), self.bounds, so_far[1:])
        add_spans(so_far, self.first * (self.first > opening), self.stop * (self.stop > opening), scale, out)

    def smooth_sums(self, by_row: Array, Z: Array, *by_time: Array) -> Array:
        """sum_i w_ij (by_row_i @ by_time_j) (1, Z_i), as (by_time, times, columns)."""
        out = np.empty((len(by_time), len(self.times), Z.shape[1] + 1))
        for c, scale in enumerate([np.ones(len(Z)), *Z.T]):
            sums = self.sums(np.ascontiguousarray(scale), by_row)[:, 1:]
            for found, factors in zip(out, by_time, strict=True):
                found[:, c] = row_products(sums, factors)
        return out

    def smooth_totals(self, by_row: Array, by_time: Array, Y: Array) -> Array:
        """sum_j w_ij (by_row_i @ by_time_j) Y_j for each row i."""
        if by_time.shape[1] < Y.shape[1]:
            return sum(self.totals(Y * by_time[:, [q]]) * by_row[:, [q]] for q in range(by_time.shape[1]))  # type: ignore[return-value]
        return np.column_stack([row_products(self.totals(by_time * y[:, None]), by_row) for y in Y.T])

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        """The derivative in each case weight of the terms plus `mass @ at_event`, with their factors held fixed.

        `per_time` is the part of the whole that is proportional to each k_j, for when k is estimated too.
        """
        out = np.zeros((len(self.v), at_event.shape[1]))
        scatter_rows(self.events, self.own, np.ascontiguousarray(at_event), out)
        for scale, Z, Y, by_time in terms:
            if by_time is not None:
                out += Z * self.smooth_totals(scale, by_time, Y)
            elif Y.shape[1] == out.shape[1]:
                assert Z.shape[1] == 1
                self._add_totals(Y, scale * Z[:, 0], out)
            else:
                add_scaled(self.totals(Y, scale)[:, 0], np.broadcast_to(Z, out.shape), out)
        return out

    def stabilizer_derivative(self, per_time: Array) -> Array | float:
        """The part of a derivative that comes through k alone."""
        return 0.0

    def outlived_by(self, rank: Array) -> Array:
        """For each event, the weight that outlives it: of lower rank, of at most its rank, and in all."""
        out = np.empty((len(rank), 3))
        one_cell = np.zeros(len(rank), dtype=np.int64), np.array([0, len(self.times)]), np.ones((1, 1))
        rank_sums(rank, self.sample.event, self.v, self.start, *self._late, *one_cell, out)
        return out[self.events]

    def _masks(self, times: slice, reverse: bool, single: bool) -> Iterator[Block]:
        runs = list(pieces(times.stop, 1 if single else 4 * BLOCK_CELLS // len(self.v), times.start))
        for run in reversed(runs) if reverse else runs:
            rows, j = slice(self.start[run.start], None), np.arange(run.start, run.stop)[:, None]
            at_risk = j < self.stop[rows]
            if self.first is not None:
                at_risk &= j >= self.first[rows]
            yield Block(run, rows, at_risk.astype(float))

    def blocks(self, *, single: bool = False) -> Iterator[Block]:
        """All the weights, earliest first. `single` gives one time to a block."""
        return self._masks(slice(0, len(self.times)), False, single)

    def events_in(self, block: Block) -> tuple[slice, tuple[Array, Array]]:
        """The events of a block, and their cells in it."""
        which = slice(*np.searchsorted(self.at, [block.times.start, block.times.stop]))
        return which, (self.at[which] - block.times.start, self.events[which] - block.rows.start)

    @staticmethod
    def _add_rows(block: Block, pairs: Pairs, out: Array) -> None:
        out[block.rows] += (pairs.k @ pairs.r)[:, None] * pairs.left - pairs.r.T @ pairs.right

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        """The derivative in each case weight of the sum of all blocks' pairs, which are asked for latest first."""
        out = np.zeros((len(self.v), width))
        for block in self._masks(slice(0, len(self.times)), True, single):
            self._add_rows(block, pairs_of(block), out)
        return out / self.v[:, None]
