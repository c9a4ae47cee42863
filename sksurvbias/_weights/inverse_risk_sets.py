"""Risk sets in which row i has the weight 1 / G(R_i-, t-)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._inputs.sample import Sample
from .._kernels.ranks import rank_sums
from .._kernels.risk import cell_sums, scatter_pairs, scatter_points, weighted_sums, weighted_totals
from .._typing import Array
from .arrays import as_int32
from .risk_sets import Block, Pairs, RiskSets, Term
from .surfaces.surface import Table

_KEPT_CELLS = 2**23


class _Pass(NamedTuple):
    """Rows that count up to some event time. Delayed entry is a second pass, which takes away the times before it."""

    sign: float
    rows: Array | slice
    start: Array
    end: Array
    group: Array


class _KnownGrid:
    """A table of log G that does not depend on the case weights."""

    def __init__(self, values: Array) -> None:
        self.values, self.shape, self.parts = values.__getitem__, values.shape, [slice(0, len(values))]

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        pass


class InverseRiskSets(RiskSets):
    """w_ij is a factor of the row times a cell of a table, at most `cap`. `stabilize` makes k_j mean(w_ij) one."""

    def __init__(
        self, sample: Sample, table_at: Callable[[Array], Table], cap: float, *, stabilize: bool, times: Array | None
    ) -> None:
        """`table_at` gives log G for the rows at some sorted times."""
        super().__init__(sample, times)
        self._cap, self._stabilize = cap, stabilize
        times, place = (self.times, slice(None)) if self.bounds is None else np.unique(self.times, return_inverse=True)
        table = table_at(times)
        self._factor = np.ones(len(sample)) if table.log_row is None else np.exp(-table.log_row)
        self._table = table = replace(
            table, slot=as_int32(table.slot[place]), column=as_int32(table.column), log_row=None
        )
        self._grid, self._column = table.grid, table.column
        self._only: Array | None = None
        if self._grid.shape[0] * self._grid.shape[1] <= _KEPT_CELLS:
            self._only = np.concatenate([self._cells(part) for part in self._grid.parts])
        slot = table.slot[self.at]
        for part in self._grid.parts:
            which = np.flatnonzero((slot >= part.start) & (slot < part.stop))
            rows = self.events[which]
            self.own[which] = self._factor[rows] * self._cells(part)[slot[which] - part.start, self._column[rows]]
        if stabilize:
            plain = super().sums(self.v)[:, 0]
            held = plain > 0  # given times may have nobody at risk
            self._weighted = np.where(held, self.sums(self.v)[:, 0], 1)
            self.k = np.where(held, plain, 1) / self._weighted

    @property
    def stabilized(self) -> bool:  # type: ignore[override]
        return self._stabilize

    def _cells(self, part: slice) -> Array:
        return np.minimum(np.exp(-self._grid.values(part)), self._cap) if self._only is None else self._only[part]

    def _of_rows(self, sample: Sample, rows: slice) -> RiskSets | None:
        if self._only is None or not sample.event.any():
            return None if sample.event.any() else RiskSets(sample)
        slots = self._table.slot[slice(*np.searchsorted(self.start[:-1], [rows.start, rows.stop]))]
        (kept, slot), (columns, column) = (np.unique(x, return_inverse=True) for x in (slots, self._column[rows]))
        grid: Any = _KnownGrid(-np.log(self._only[np.ix_(kept, columns)]))
        table = Table(grid, column, slot, -np.log(self._factor[rows]))
        return InverseRiskSets(sample, lambda _: table, np.inf, stabilize=False, times=None)

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array]:
        """Rows with one stratum and column form a group. Give each row's group, each group's column, and the runs."""
        slot, n_columns, stratum = self._table.slot, self._grid.shape[1], self.sample.stratum
        own = np.zeros(len(slot), dtype=np.int64) if stratum is None else stratum[self.start[:-1]]
        first = np.flatnonzero(np.r_[True, (np.diff(slot) != 0) | (np.diff(own) != 0)])
        keys, group = np.arange(n_columns), self._column
        if stratum is not None:
            group = stratum * n_columns + self._column
            if (n_keys := (stratum[-1] + 1) * n_columns) <= len(stratum) / 4:  # empty groups cost less than gaps
                keys = np.arange(n_keys)
            else:
                keys, group = np.unique(group, return_inverse=True)
        lo, hi = (np.searchsorted(keys, (own[first] + k) * n_columns) for k in (0, 1))
        return group, keys % n_columns, np.c_[first, np.r_[first[1:], len(slot)], slot[first], lo, hi]

    @cached_property
    def _passes(self) -> list[_Pass]:
        group, stratum, start, end = self._groups[0], self.sample.stratum, self.start[:-1], self.start[1:]
        opening: Array | int = 0
        if stratum is not None and self.bounds is not None:
            end, opening = np.minimum(end, np.searchsorted(stratum, stratum[start], "right")), self.bounds[stratum]
        passes = [_Pass(1.0, slice(None), start, end, group)]
        if self.sample.design.has_entry and self.first is not None:
            late = np.flatnonzero(self.first > opening)
            rows = late[np.argsort(self.first[late])]
            edges = np.searchsorted(self.first[rows], np.arange(len(self.start)), "right")
            passes.append(_Pass(-1.0, rows, edges[:-1], edges[1:], group[rows]))
        return passes

    def _runs(self, part: slice) -> Array:
        runs = self._groups[2]
        if len(self._grid.parts) == 1:
            return runs
        return runs[(runs[:, 2] >= part.start) & (runs[:, 2] < part.stop)] - [0, 0, part.start, 0, 0]

    def _layout(self, one: _Pass, part: slice) -> tuple[Array, ...]:
        return one.start, one.end, one.group, self._groups[1], self._runs(part)

    def _running(self, width: int) -> Array:
        return np.zeros((width, len(self._groups[1]) | 1))  # an odd length keeps a group's sums apart in the cache

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        Z = np.empty((len(scale), 0)) if Z is None else Z
        out = np.zeros((len(self.times), Z.shape[1] + 1))
        for one in self._passes:
            rows = one.sign * (scale * self._factor)[one.rows], Z[one.rows]
            running = np.zeros((len(self._groups[1]), out.shape[1]))
            for part in reversed(self._grid.parts):
                weighted_sums(*rows, self._layout(one, part), self._cells(part), running, out)
        return out

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        Y, scale = np.ascontiguousarray(Y), scale * self._factor
        for one in self._passes:
            rows = (scale, self.events[:0]) if isinstance(one.rows, slice) else (one.sign * scale[one.rows], one.rows)
            running = self._running(Y.shape[1])
            for part in self._grid.parts:
                weighted_totals(Y, *rows, self._layout(one, part), self._cells(part), running, out)

    def outlived_by(self, rank: Array) -> Array:
        out, scale = np.empty((len(rank), 3)), self.v * self._factor
        for part in self._grid.parts:
            table = (
                self._column,
                np.searchsorted(self._table.slot, np.arange(part.start, part.stop + 1)),
                self._cells(part),
            )
            rank_sums(rank, self.sample.event, scale, self.start, *self._late, *table, out)
        return out[self.events]

    def _through_weights(self, on_cells: Callable[[slice], Array], out: Array) -> None:
        """Add the derivative through the table, from the adjoints of the log of each cell of G."""

        def uncapped(part: slice) -> Array:
            cells = on_cells(part)
            return cells if self._cap == np.inf else cells * (self._cells(part) < self._cap)[:, :, None]

        self._grid.add_derivative(uncapped, out)

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        n, width, at_event = len(self.v), at_event.shape[1], np.ascontiguousarray(at_event)
        steady = None if per_time is None or not self._stabilize else per_time / -self._weighted[:, None]
        if steady is not None:
            ones = np.broadcast_to(1.0, (n, 1))
            terms, per_time = [*terms, Term(ones[:, 0], ones, steady)], None
        out = super().derivative(terms, at_event)
        self._table.add_rows(-self.v, out)
        running: dict[int, Array] = {}

        def on_cells(part: slice) -> Array:
            cells, table = np.zeros((part.stop - part.start, self._grid.shape[1], width)), self._cells(part)
            by_output = np.zeros((len(cells), width, cells.shape[1]))
            sweeps = ((one, layer) for term in terms for layer in term.layers() for one in self._passes)
            for k, (one, (scale, Z, Y, _)) in enumerate(sweeps):
                if k not in running:
                    running[k] = self._running(Z.shape[1])
                weight = (self.v * self._factor * scale)[one.rows]
                weight *= one.sign
                cell_sums(
                    weight, Z[one.rows], np.ascontiguousarray(Y), self._layout(one, part), table, running[k], by_output
                )
            cells += by_output.swapaxes(1, 2)
            scatter_points(*events, part.start, cells)
            return np.negative(cells, out=cells)  # a weight falls as G rises

        events = self._table.slot[self.at], self._column[self.events], self.mass, at_event
        self._through_weights(on_cells, out)
        if steady is not None:
            del terms, events
            steady /= -self.k[:, None]
            super()._add_totals(steady, np.ones(n), out)
        return out

    def stabilizer_derivative(self, per_time: Array) -> Array | float:
        if not self._stabilize:
            return 0.0
        return self.derivative([], np.zeros((len(self.events), per_time.shape[1])), per_time)

    def _part_blocks(self, part: slice, reverse: bool, single: bool) -> Iterator[Block]:
        cells = self._cells(part)
        first, end = self._runs(part)[:, :2].T
        deviations = np.flatnonzero(first[1:] != end[:-1])
        spans = list(map(slice, np.r_[first[:1], first[deviations + 1]], np.r_[end[deviations], end[-1:]]))
        for block in (one for span in spans[:: -1 if reverse else 1] for one in self._masks(span, reverse, single)):
            block.w[:] *= cells[self._table.slot[block.times] - part.start].take(self._column[block.rows], axis=1)
            block.w[:] *= self._factor[block.rows]
            yield block

    def blocks(self, *, single: bool = False) -> Iterator[Block]:
        for part in self._grid.parts:
            yield from self._part_blocks(part, False, single)

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        on_rows = np.zeros((len(self.v), width))

        def on_cells(part: slice) -> Array:
            cells = np.zeros((part.stop - part.start, self._grid.shape[1], width))
            for block in self._part_blocks(part, True, single):
                pairs = pairs_of(block)
                self._add_rows(block, pairs, on_rows)
                slot = self._table.slot[block.times] - part.start
                scatter_pairs(*map(np.ascontiguousarray, pairs), slot, self._column[block.rows], cells)
            return np.negative(cells, out=cells)

        self._through_weights(on_cells, out := np.zeros_like(on_rows))
        on_rows /= self.v[:, None]
        self._table.add_rows(-self.v, on_rows)
        return out + on_rows
