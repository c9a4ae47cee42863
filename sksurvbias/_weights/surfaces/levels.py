"""G estimated apart in each level of `within`."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._inputs.sample import Sample, Subjects, split_by
from ..._kernels.rows import scatter_rows
from ..._typing import Array
from ..arrays import BLOCK_CELLS, count_before, pieces
from .surface import Surface, Table, snap

_SHARED = 4  # so many levels get all the paths each; more levels share that many
_FEWEST_PATHS = 16


class LevelSurface(Surface):
    """One surface of any kind for each level, and its `rows` in the sample. So it also serves a sample in strata."""

    def __init__(self, sample: Sample, surfaces: list[Surface], rows: list[Array], n_paths: int | None = None) -> None:
        self.sample, self.surfaces, self._rows, self.n_paths = sample, surfaces, rows, n_paths

    def _split(self, who: Subjects) -> Iterator[tuple[Surface, Array, Array]]:
        """For each level that has points: its surface, its rows in the sample, and its points."""
        points = [np.arange(len(who.referral))] if who.level is None else split_by(who.level, len(self.surfaces))
        levels = zip(self.surfaces, self._rows, points, strict=True)
        return (level for level in levels if len(level[2]))

    def _values(self, who: Subjects, value: Callable[[Surface, Array], Array]) -> Array:
        out = np.empty(len(who.referral))
        for surface, _, points in self._split(who):
            out[points] = value(surface, points)
        return out

    def _slopes(self, who: Subjects, width: int, slope: Callable[[Surface, Array], Array]) -> Array:
        out = np.zeros((len(self.sample), width))
        for surface, rows, points in self._split(who):
            out[rows] = slope(surface, points)
        return out

    def log(self, who: Subjects, t: Array) -> Array:
        return self._values(who, lambda surface, k: surface.log(who.take(k), t[k]))

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self._slopes(who, adjoint.shape[1], lambda surface, k: surface.derivative(who.take(k), t[k], adjoint[k]))

    def recruited(self, who: Subjects) -> Array:
        return self._values(who, lambda surface, k: surface.recruited(who.take(k)))

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        return self._slopes(who, adjoint.shape[1], lambda of, k: of.recruited_derivative(who.take(k), adjoint[k]))

    def with_paths(self, n_paths: int) -> Surface:
        each = min(n_paths, max(_SHARED * n_paths // len(self.surfaces), _FEWEST_PATHS))
        return LevelSurface(self.sample, [surface.with_paths(each) for surface in self.surfaces], self._rows, n_paths)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        n_slots = min(surface.n_slots(self.n_paths) for surface in self.surfaces) if self.n_paths else len(times)
        slot_times, slot = snap(times, n_slots)
        # A row must reach the time that stands for its last slot, even if that comes later.
        reach = slot_times[slot[np.maximum(count_before(times, reach, inclusive=True) - 1, 0)]]
        # A surface has its own subjects in order already, and can differentiate for them in place.
        own = who.referral is self.sample.referral and who.level is self.sample.level
        asked = (
            [
                (surface, surface.sample.subjects, rows, rows)
                for surface, rows in zip(self.surfaces, self._rows, strict=True)
            ]
            if own
            else [(surface, who.take(points), rows, points) for surface, rows, points in self._split(who)]
        )
        levels = [
            (surface.table(some, reach[points], slot_times, whole=whole), rows, points)
            for surface, some, rows, points in asked
        ]
        grid = _SideBySide(levels, len(self.sample))
        column, log_row = np.empty(len(reach), dtype=np.int64), np.zeros(len(reach))
        for (table, _, points), columns in zip(levels, grid.columns, strict=True):
            column[points] = columns.start + table.column
            log_row[points] = 0.0 if table.log_row is None else table.log_row
        return Table(grid, column, slot, log_row, grid.row_derivative, grid.add_rows if own else None)


class _SideBySide:
    """The levels' tables as one. Each comes with its rows in the sample, and with the rows that it was made for."""

    def __init__(self, levels: list[tuple[Table, Array, Array]], n_rows: int) -> None:
        self._levels, self._n_rows = levels, n_rows
        tables = [table for table, _, _ in levels]
        edges = np.cumsum([0, *(table.grid.shape[1] for table in tables)])
        self.columns = [slice(*ends) for ends in zip(edges[:-1], edges[1:], strict=True)]
        self.shape = (len(tables[0].slot), int(edges[-1]))
        self.parts = list(pieces(self.shape[0], max(BLOCK_CELLS // self.shape[1], min(len(tables), 64))))
        self._values = [np.concatenate([table.grid.values(part) for part in table.grid.parts]) for table in tables]

    def values(self, part: slice) -> Array:
        return np.hstack([own[table.slot[part]] for own, (table, _, _) in zip(self._values, self._levels, strict=True)])

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        sums = [np.zeros((*own.shape, out.shape[1])) for own in self._values]
        for part in reversed(self.parts):
            cells = adjoint(part)
            for total, (table, _, _), columns in zip(sums, self._levels, self.columns, strict=True):
                slots, first = np.unique(table.slot[part], return_index=True)
                total[slots] += np.add.reduceat(cells[:, columns], first)
        for total, (table, rows, _) in zip(sums, self._levels, strict=True):
            table.grid.add_derivative(total.__getitem__, own := np.zeros((len(rows), out.shape[1])))
            scatter_rows(rows, np.ones(len(rows)), own, out)

    def add_rows(self, scale: Array, out: Array) -> None:
        parts = [out.take(rows, axis=0) for _, rows, _ in self._levels]
        out[:] = 0
        for own, (table, rows, _) in zip(parts, self._levels, strict=True):
            table.add_rows(scale[rows], own)
            scatter_rows(rows, np.ones(len(rows)), own, out)

    def row_derivative(self, adjoint: Array) -> Array:
        out = np.zeros((self._n_rows, adjoint.shape[1]))
        for table, rows, points in self._levels:
            if table.row_derivative is not None:
                out[rows] = table.row_derivative(adjoint[points])
        return out
