"""Risk sets in which row i has the inverse-probability weight w_ij = 1 / G(R_i-, t_j-) at event time j.

G comes as a `Table`. Event times that share their values of G share a slot of it, and rows that do so share a column.
So w_ij is a factor of the row, times the cell at j's slot and i's column. The table comes in parts, which are runs of
slots. One running sum for each column then gives the sums over all risk sets, in time that is linear in the rows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._inputs.sample import Sample
from .._kernels.ranks import rank_sums
from .._kernels.risk import cell_sums, scatter_pairs, scatter_points, weighted_sums, weighted_totals
from .._renamed import renaming
from .._typing import Array
from .arrays import as_int32, by_rows, zeros_in_threads
from .risk_sets import Block, Pairs, RiskSets, Term
from .surfaces.surface import Table

_KEPT_CELLS = 2**23  # a table of up to so many cells is kept in memory
_FIRST_TIME, _END_TIME, _SLOT = range(3)  # the first columns of `_Groups.runs`


class _Groups(NamedTuple):
    """The rows that share a stratum and a column of the table form a group, and have one running sum in the kernels."""

    of_row: Array  # each row's group
    column: Array  # each group's column
    # A row for each run of event times that share a stratum and a slot. It holds the run's first time, its end, its
    # slot, and the first and the end of the groups of its stratum.
    runs: Array


class _Pass(NamedTuple):
    """One pass of a kernel, which counts rows at every event time from the first of their stratum to a last one.

    A first pass counts each row up to its exit. Under delayed entry, a second one with a `sign` of -1 takes away the
    times before its entry.
    """

    sign: float
    rows: Array | slice  # in order of their last time
    start: Array  # those from start[j] to end[j] have j as their last time
    end: Array
    group: Array  # of each of the `rows`


class _KnownGrid:
    """A `Grid` of given values of log G, which do not depend on the case weights."""

    def __init__(self, values: Array) -> None:
        n_slots, n_columns = values.shape
        self._values = values
        self.shape = (n_slots, n_columns)
        self.parts = [slice(0, n_slots)]

    def values(self, part: slice) -> Array:
        return self._values[part]

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add nothing, as the values are taken as known."""


class InverseRiskSets(RiskSets):
    """Risk sets with the weights 1 / G, which are at most `cap`. `table_at(times)` gives log G at any sorted times.

    With `stabilize`, k_j is one over the mean weight in risk set j. See "Survival curve and Cox model" in
    doc/methods.md.
    """

    __setstate__ = renaming(_stabilize="stabilized", _only="_kept_cells", _weighted="_weighted_at_risk")

    def __init__(
        self, sample: Sample, table_at: Callable[[Array], Table], cap: float, *, stabilize: bool, times: Array | None
    ) -> None:
        super().__init__(sample, times)
        self._cap = cap
        self.stabilized = stabilize
        if self.bounds is None:
            table = table_at(self.times)
        else:  # the times start again in each stratum, and a table needs them sorted
            sorted_times, place = np.unique(self.times, return_inverse=True)
            table = table_at(sorted_times)
            table = replace(table, slot=table.slot[place])
        self._factor = np.ones(len(sample)) if table.log_row is None else np.exp(-table.log_row)  # of each row
        # To save memory, keep short indices, and drop the row terms, which are in `_factor` now.
        table = replace(table, slot=as_int32(table.slot), column=as_int32(table.column), log_row=None)
        self._table = table
        self._grid = table.grid
        self._column = table.column

        self._kept_cells: Array | None = None
        n_slots, n_columns = self._grid.shape
        if n_slots * n_columns <= _KEPT_CELLS:
            self._kept_cells = np.concatenate([self._cells(part) for part in self._grid.parts])
        self.own = self._weights_of_events()

        if stabilize:
            at_risk = super().sums(self.v)[:, 0]
            anyone = at_risk > 0  # given times may have nobody at risk
            self._weighted_at_risk = np.where(anyone, self.sums(self.v)[:, 0], 1)
            self.k = np.where(anyone, at_risk, 1) / self._weighted_at_risk

    def _cells(self, part: slice) -> Array:
        """The cells of one part of the table as capped inverse weights, (slots, columns)."""
        if self._kept_cells is not None:
            return self._kept_cells[part]
        return np.minimum(np.exp(-self._grid.values(part)), self._cap)

    def _weights_of_events(self) -> Array:
        """The weight w_ij of each event at its own time."""
        if self._kept_cells is not None:
            return by_rows(self._kept_weights_of_events, len(self.events))
        out = np.ones(len(self.events))
        slot = self._table.slot[self.at]
        for part in self._grid.parts:
            in_part = np.flatnonzero((slot >= part.start) & (slot < part.stop))
            rows = self.events[in_part]
            out[in_part] = self._factor[rows] * self._cells(part)[slot[in_part] - part.start, self._column[rows]]
        return out

    def _kept_weights_of_events(self, events: slice) -> Array:
        """`_weights_of_events` for some of them, from a table that is kept whole."""
        assert self._kept_cells is not None
        rows = self.events[events]
        slot = self._table.slot[self.at[events]]
        return self._factor[rows] * self._kept_cells[slot, self._column[rows]]

    def _of_stratum(self, sample: Sample, rows: slice) -> RiskSets | None:
        """The risk sets of one stratum's `rows`, with their weights as known numbers. None if the table is not kept."""
        if not sample.event.any():
            return RiskSets(sample)
        if self._kept_cells is None:
            return None
        # Cut the stratum's own slots and columns out of the table.
        first_time, end_time = np.searchsorted(self.start[:-1], [rows.start, rows.stop])
        own_slots, slot = np.unique(self._table.slot[first_time:end_time], return_inverse=True)
        own_columns, column = np.unique(self._column[rows], return_inverse=True)
        grid = _KnownGrid(-np.log(self._kept_cells[np.ix_(own_slots, own_columns)]))
        table = Table(grid, column, slot, log_row=-np.log(self._factor[rows]))
        return InverseRiskSets(sample, lambda times: table, cap=np.inf, stabilize=False, times=None)

    def _group_keys(self) -> tuple[Array, Array]:
        """The sorted key of each group, which is stratum * n_columns + column, and each row's group."""
        stratum, n_columns = self.sample.stratum, self._grid.shape[1]
        if stratum is None:
            return np.arange(n_columns), self._column
        key_of_row = stratum * n_columns + self._column
        n_keys = (stratum[-1] + 1) * n_columns
        if n_keys <= len(stratum) / 4:  # a few empty groups cost less than gaps among a stratum's columns
            return np.arange(n_keys), key_of_row
        return np.unique(key_of_row, return_inverse=True)

    @cached_property
    def _grouping(self) -> _Groups:
        """The groups of rows, and the runs of event times."""
        slot, n_columns = self._table.slot, self._grid.shape[1]
        if self.sample.stratum is None:
            stratum_of_time = np.zeros(len(slot), dtype=np.int64)
        else:
            stratum_of_time = self.sample.stratum[self.start[:-1]]
        starts_run = np.r_[True, (np.diff(slot) != 0) | (np.diff(stratum_of_time) != 0)]
        first_time = np.flatnonzero(starts_run)
        end_time = np.r_[first_time[1:], len(slot)]

        keys, group_of_row = self._group_keys()
        stratum_of_run = stratum_of_time[first_time]
        first_group = np.searchsorted(keys, stratum_of_run * n_columns)
        end_group = np.searchsorted(keys, (stratum_of_run + 1) * n_columns)
        runs = np.c_[first_time, end_time, slot[first_time], first_group, end_group]
        return _Groups(of_row=group_of_row, column=keys % n_columns, runs=runs)

    @cached_property
    def _passes(self) -> list[_Pass]:
        """The one or two passes that together count each row at just the times when it is at risk."""
        group, stratum = self._grouping.of_row, self.sample.stratum
        start, end = self.start[:-1], self.start[1:]
        opening: Array | int = 0  # the first time of each row's stratum
        if stratum is not None and self.bounds is not None:
            # After a stratum's last event time come rows of later strata that reach no event time. Leave those out.
            end_of_stratum = np.searchsorted(stratum, stratum[start], "right")
            end = np.minimum(end, end_of_stratum)
            opening = self.bounds[stratum]
        passes = [_Pass(sign=1.0, rows=slice(None), start=start, end=end, group=group)]

        if self.sample.design.has_entry and self.first is not None:
            late = np.flatnonzero(self.first > opening)
            rows = late[np.argsort(self.first[late])]
            # The last time that a row misses is first - 1.
            edges = np.searchsorted(self.first[rows], np.arange(len(self.start)), "right")
            passes.append(_Pass(sign=-1.0, rows=rows, start=edges[:-1], end=edges[1:], group=group[rows]))
        return passes

    def _runs(self, part: slice) -> Array:
        """The runs of event times whose slots are in one part of the table, with slots counted from its start."""
        runs = self._grouping.runs
        if len(self._grid.parts) == 1:
            return runs
        in_part = runs[(runs[:, _SLOT] >= part.start) & (runs[:, _SLOT] < part.stop)]
        in_part[:, _SLOT] -= part.start
        return in_part

    def _layout(self, one_pass: _Pass, part: slice) -> tuple[Array, ...]:
        """The `layout` that the kernels of `_kernels.risk` take, for one pass over one part of the table."""
        return one_pass.start, one_pass.end, one_pass.group, self._grouping.column, self._runs(part)

    def _scale_of_pass(self, one_pass: _Pass, *scales: Array) -> Array:
        """For the rows of a pass, the product of its sign, their factors and the `scales`."""

        def product(rows: slice) -> Array:
            out = one_pass.sign * self._factor[rows]
            for scale in scales:
                out *= scale[rows]
            return out

        return by_rows(product, len(self.v))[one_pass.rows]

    def _new_running_sums(self, width: int) -> Array:
        """Zeros for a kernel's running sums, as (width, groups), perhaps with one group to spare."""
        # With an even length such as a power of 2, the sums of one group would compete for one place in the cache.
        odd_length = len(self._grouping.column) | 1
        return np.zeros((width, odd_length))

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        """sum_i w_ij scale_i (1, Z_i) for each time j, as (times, 1 + columns of Z)."""
        if Z is None:
            Z = np.empty((len(scale), 0))
        out = zeros_in_threads(len(self.times), Z.shape[1] + 1)
        for one_pass in self._passes:
            pass_scale = self._scale_of_pass(one_pass, scale)
            pass_Z = Z[one_pass.rows]
            running = np.zeros((len(self._grouping.column), out.shape[1]))
            for part in reversed(self._grid.parts):
                weighted_sums(pass_scale, pass_Z, self._layout(one_pass, part), self._cells(part), running, out)
        return out

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        """Add scale_i sum_j w_ij Y_j to each row i of `out`."""
        Y = np.ascontiguousarray(Y)
        for one_pass in self._passes:
            pass_scale = self._scale_of_pass(one_pass, scale)
            rows = one_pass.rows
            if isinstance(rows, slice):  # all rows in order, which an empty index tells the kernel
                rows = np.empty(0, dtype=self.events.dtype)
            running = self._new_running_sums(Y.shape[1])
            for part in self._grid.parts:
                weighted_totals(Y, pass_scale, rows, self._layout(one_pass, part), self._cells(part), running, out)

    def outlived_by(self, rank: Array) -> Array:
        """For each event, the weight that outlives it: of lower `rank`, of at most its rank, and in all."""
        by_entry, n_entered = self._late
        event, scale = self.sample.event, self.v * self._factor
        out = np.empty((len(rank), 3))
        for part in self._grid.parts:
            slot_bounds = np.searchsorted(self._table.slot, np.arange(part.start, part.stop + 1))  # among the times
            cells = self._cells(part)
            rank_sums(rank, event, scale, self.start, by_entry, n_entered, self._column, slot_bounds, cells, out)
        return out[self.events]

    def _add_through_cells(self, sums_by_cell: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` the derivative of some sum in each case weight, through the cells of the table.

        `sums_by_cell(part)` gives the share of that sum that is proportional to each cell's weight, as a new array
        (slots, columns, width). It is called once for each part, latest first.
        """

        def on_log_g(part: slice) -> Array:
            adjoint = sums_by_cell(part)
            np.negative(adjoint, out=adjoint)  # a weight is exp(-log G)
            if self._cap < np.inf:  # a capped weight does not move
                adjoint *= (self._cells(part) < self._cap)[:, :, None]
            return adjoint

        self._grid.add_derivative(on_log_g, out)

    def _add_terms_through_cells(self, terms: Sequence[Term], at_event: Array, out: Array) -> None:
        """Add to `out` the part of `derivative(terms, at_event)` that comes through the cells of the table."""
        n_columns, width = self._grid.shape[1], at_event.shape[1]
        event_slot, event_column = self._table.slot[self.at], self._column[self.events]
        running: dict[int, Array] = {}  # the sums that each sweep carries from one part to the next

        def sums_by_cell(part: slice) -> Array:
            cells = self._cells(part)
            n_slots = len(cells)
            of_terms = np.zeros((n_slots, width, n_columns))
            for sweep, (term, one_pass) in enumerate(self._sweeps(terms)):
                if sweep not in running:
                    running[sweep] = self._new_running_sums(term.Z.shape[1])
                scale = self._scale_of_pass(one_pass, self.v, term.scale)
                layout = self._layout(one_pass, part)
                Y = np.ascontiguousarray(term.Y)
                cell_sums(scale, term.Z[one_pass.rows], Y, layout, cells, running[sweep], of_terms)
            sums = of_terms.swapaxes(1, 2).copy()
            scatter_points(event_slot, event_column, self.mass, at_event, part.start, sums)
            return sums

        self._add_through_cells(sums_by_cell, out)

    def _sweeps(self, terms: Sequence[Term]) -> Iterator[tuple[Term, _Pass]]:
        """Every layer of every term, with every pass. Each such pair is one sweep of a kernel over the rows."""
        for term in terms:
            for layer in term.layers():
                for one_pass in self._passes:
                    yield layer, one_pass

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        """The derivative of the `terms` plus `mass @ at_event` in each case weight, with G and k estimated again."""
        n_rows = len(self.v)
        at_event = np.ascontiguousarray(at_event)
        # k_j is the plain size of risk set j over its weighted size. The denominator is one more term of the same kind.
        on_size = None
        if self.stabilized and per_time is not None:
            on_size = np.divide(per_time, -self._weighted_at_risk[:, None], out=per_time)
            ones = np.broadcast_to(1.0, (n_rows, 1))
            terms = [*terms, Term(scale=ones[:, 0], Z=ones, Y=on_size)]

        # A case weight acts on its own row's share of the sum, and through G on the rows' factors and on the cells.
        out = super().derivative(terms, at_event)
        # That share is v * out, and is proportional to exp(-log_row). So the adjoint of log_row is -v * out.
        self._table.add_rows(-self.v, out)
        self._add_terms_through_cells(terms, at_event, out)

        if on_size is not None:  # the numerator of k_j
            on_size /= -self.k[:, None]  # now per_time over the plain size
            super()._add_totals(on_size, np.ones(n_rows), out)
        return out

    def stabilizer_derivative(self, per_time: Array) -> Array | float:
        """The derivative in each case weight, through k alone, of a sum whose term `per_time[j]` has the factor k_j."""
        if not self.stabilized:
            return 0.0
        nothing_at_events = np.zeros((len(self.events), per_time.shape[1]))
        return self.derivative([], nothing_at_events, per_time.copy())

    def _times_of(self, part: slice) -> list[slice]:
        """The event times whose slots are in one part of the table, as stretches. Each stratum may have its own."""
        runs = self._runs(part)
        first, end = runs[:, _FIRST_TIME], runs[:, _END_TIME]
        before_gap = np.flatnonzero(first[1:] != end[:-1])
        starts = np.r_[first[:1], first[before_gap + 1]]
        stops = np.r_[end[before_gap], end[-1:]]
        return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]

    def _blocks_of_part(self, part: slice, *, reverse: bool, single: bool) -> Iterator[Block]:
        """The weighted blocks for the event times of one part of the table. `reverse` gives the latest first."""
        cells = self._cells(part)
        stretches = self._times_of(part)
        if reverse:
            stretches.reverse()
        for times in stretches:
            for block in self._blocks_in(times, reverse=reverse, single=single):
                slot = self._table.slot[block.times] - part.start
                block.w[:] *= cells[slot].take(self._column[block.rows], axis=1)
                block.w[:] *= self._factor[block.rows]
                yield block

    def blocks(self, *, single: bool = False) -> Iterator[Block]:
        """All the weights w in dense blocks, part by part of the table, and in each part earliest first."""
        for part in self._grid.parts:
            yield from self._blocks_of_part(part, reverse=False, single=single)

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        """The derivative of the sum of `pairs_of(block)` in each case weight, with G estimated again and k fixed."""
        by_row = np.zeros((len(self.v), width))

        def sums_by_cell(part: slice) -> Array:
            # Each block's pairs can be asked for only once, so they are summed by row on the way.
            sums = np.zeros((part.stop - part.start, self._grid.shape[1], width))
            for block in self._blocks_of_part(part, reverse=True, single=single):
                pairs = pairs_of(block)
                self._add_row_sums(block, pairs, by_row)
                r, left, k, right = (np.ascontiguousarray(array) for array in pairs)
                slot = self._table.slot[block.times] - part.start
                scatter_pairs(r, left, k, right, slot, self._column[block.rows], sums)
            return sums

        through_cells = np.zeros_like(by_row)
        self._add_through_cells(sums_by_cell, through_cells)
        # A row's sum is proportional to its case weight, and to exp(-log_row).
        by_row /= self.v[:, None]
        self._table.add_rows(-self.v, by_row)
        return through_cells + by_row
