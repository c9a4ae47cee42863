"""G estimated apart in each level of `within`, with a surface for each."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ..._inputs.indexing import split_by
from ..._inputs.sample import Sample, Subjects
from ..._kernels.rows import scatter_rows
from ..._typing import Array
from ..arrays import BLOCK_CELLS, count_before, pieces
from .surface import Surface, Table, all_values, snap

_LEVELS_WITH_ALL_PATHS = 4  # so many levels get `n_paths` each. More levels share that total.
_FEWEST_PATHS = 16


class LevelSurface(Surface):
    """`surfaces[k]`, of any kind, is G in level k, and was estimated from the rows `rows[k]` of the sample.

    A surface needs its rows in order of time. So a sample that is sorted by stratum comes here even with one level.
    """

    def __init__(self, sample: Sample, surfaces: list[Surface], rows: list[Array], n_paths: int | None = None) -> None:
        self.sample = sample
        self.surfaces = surfaces
        self._rows = rows
        self.n_paths = n_paths

    def _split(self, who: Subjects) -> Iterator[tuple[Surface, Array, Array]]:
        """For each level that occurs in `who`: its surface, its rows in the sample, and its indices in `who`."""
        if who.level is None:
            points_by_level = [np.arange(len(who.referral))]
        else:
            points_by_level = split_by(who.level, len(self.surfaces))
        for surface, rows, points in zip(self.surfaces, self._rows, points_by_level, strict=True):
            if len(points):
                yield surface, rows, points

    def log(self, who: Subjects, t: Array) -> Array:
        """log G at each point, from the surface of its subject's level."""
        out = np.empty(len(who.referral))
        for surface, _, points in self._split(who):
            out[points] = surface.log(who.take(points), t[points])
        return out

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight. A row acts on its own level alone."""
        out = np.zeros((len(self.sample), adjoint.shape[1]))
        for surface, rows, points in self._split(who):
            out[rows] = surface.derivative(who.take(points), t[points], adjoint[points])
        return out

    def recruited(self, who: Subjects) -> Array:
        """Each subject's log chance of being in the sample, from the surface of its level."""
        out = np.empty(len(who.referral))
        for surface, _, points in self._split(who):
            out[points] = surface.recruited(who.take(points))
        return out

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        """The derivative of `recruited(who) @ adjoint` in each case weight. A row acts on its own level alone."""
        out = np.zeros((len(self.sample), adjoint.shape[1]))
        for surface, rows, points in self._split(who):
            out[rows] = surface.recruited_derivative(who.take(points), adjoint[points])
        return out

    def with_paths(self, n_paths: int) -> Surface:
        """This estimate with at most `n_paths` paths in each level, and fewer if there are many levels."""
        equal_share = _LEVELS_WITH_ALL_PATHS * n_paths // len(self.surfaces)
        paths_per_level = min(n_paths, max(equal_share, _FEWEST_PATHS))
        surfaces = [surface.with_paths(paths_per_level) for surface in self.surfaces]
        return LevelSurface(self.sample, surfaces, self._rows, n_paths)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """Each level's table, at times that they all share, with their columns side by side."""
        n_slots = len(times)
        if self.n_paths:
            n_slots = min(surface.n_slots(self.n_paths) for surface in self.surfaces)
        slot_times, slot = snap(times, n_slots)
        # A row must reach the time that stands for its last slot, even if that comes later.
        last_time = np.maximum(count_before(times, reach, inclusive=True) - 1, 0)
        reach = slot_times[slot[last_time]]

        levels = []
        are_own_rows = who.referral is self.sample.referral and who.level is self.sample.level
        if are_own_rows:
            # Given its own sample's arrays, a surface reuses their order, and can differentiate for them in place.
            for surface, rows in zip(self.surfaces, self._rows, strict=True):
                table = surface.table(surface.sample.subjects, reach[rows], slot_times, whole=whole)
                levels.append((table, rows, rows))
        else:
            for surface, rows, points in self._split(who):
                table = surface.table(who.take(points), reach[points], slot_times, whole=whole)
                levels.append((table, rows, points))

        grid = _SideBySide(levels, len(self.sample))
        column = np.empty(len(reach), dtype=np.int64)
        log_row = np.zeros(len(reach))
        for (table, _, points), columns in zip(levels, grid.columns, strict=True):
            column[points] = columns.start + table.column
            if table.log_row is not None:
                log_row[points] = table.log_row
        in_place = grid.add_rows if are_own_rows else None
        return Table(grid, column, slot, log_row, row_derivative=grid.row_derivative, in_place=in_place)


class _SideBySide:
    """A `Grid` that joins the tables of the levels. Level k has the columns `columns[k]`.

    Each of `levels` is a table, the rows of the sample from which it was estimated, and the points that it serves.
    Slot j of the joint grid is the slot `table.slot[j]` of each level's own, which may have fewer.
    """

    def __init__(self, levels: list[tuple[Table, Array, Array]], n_rows: int) -> None:
        self._levels = levels
        self._n_rows = n_rows
        tables = [table for table, _, _ in levels]
        edges = np.cumsum([0] + [table.grid.shape[1] for table in tables])
        self.columns = [slice(start, stop) for start, stop in pairwise(edges)]
        n_slots, n_columns = len(tables[0].slot), int(edges[-1])
        self.shape = (n_slots, n_columns)
        # Each part costs a loop over the levels, so many levels get longer parts.
        slots_per_part = max(BLOCK_CELLS // n_columns, min(len(tables), 64))
        self.parts = list(pieces(n_slots, slots_per_part))
        self._values = [all_values(table.grid) for table in tables]

    def values(self, part: slice) -> Array:
        """log G in one part, as (slots, the columns of all levels)."""
        by_level = []
        for (table, _, _), level_values in zip(self._levels, self._values, strict=True):
            by_level.append(level_values[table.slot[part]])
        return np.hstack(by_level)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` the derivative of the cells times their adjoint, from each level to its own rows."""
        # The levels' parts differ from ours, so first gather the whole adjoint of each level's cells.
        width = out.shape[1]
        on_levels = [np.zeros((*level_values.shape, width)) for level_values in self._values]
        for part in reversed(self.parts):
            on_cells = adjoint(part)
            for (table, _, _), on_level, columns in zip(self._levels, on_levels, self.columns, strict=True):
                level_slots, run_starts = np.unique(table.slot[part], return_index=True)
                on_level[level_slots] += np.add.reduceat(on_cells[:, columns], run_starts)

        for (table, rows, _), on_level in zip(self._levels, on_levels, strict=True):
            on_rows = np.zeros((len(rows), width))
            table.grid.add_derivative(on_level.__getitem__, on_rows)
            scatter_rows(rows, np.ones(len(rows)), on_rows, out)

    def add_rows(self, scale: Array, out: Array) -> None:
        """`Table.add_rows`, level by level. The points must be the sample's own rows."""
        out_by_level = [out.take(rows, axis=0) for _, rows, _ in self._levels]
        out[:] = 0
        for (table, rows, _), level_out in zip(self._levels, out_by_level, strict=True):
            table.add_rows(scale[rows], level_out)
            scatter_rows(rows, np.ones(len(rows)), level_out, out)

    def row_derivative(self, adjoint: Array) -> Array:
        """The derivative in each case weight of the points' row terms, times `adjoint` (points, width)."""
        out = np.zeros((self._n_rows, adjoint.shape[1]))
        for table, rows, points in self._levels:
            if table.row_derivative is not None:
                out[rows] = table.row_derivative(adjoint[points])
        return out
