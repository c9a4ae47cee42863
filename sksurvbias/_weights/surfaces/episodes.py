"""G for episodes, which are parts of their subjects' follow-up."""

from collections.abc import Callable

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..arrays import group_sums
from .surface import Surface, Table


class _Grid:
    """The subjects' table, whose derivative in each subject's case weight goes to one of its episodes."""

    def __init__(self, table: Table, owner: Array, n_subjects: int) -> None:
        self._table, self._owner, self._one = table, owner, np.empty(n_subjects, dtype=np.int64)
        self._one[owner] = np.arange(len(owner))
        self.shape, self.parts, self.values = table.grid.shape, table.grid.parts, table.grid.values

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        self._table.grid.add_derivative(adjoint, found := np.zeros((len(self._one), out.shape[1])))
        out[self._one] += found

    def add_rows(self, scale: Array, out: Array) -> None:
        adjoint = group_sums(self._owner, scale[:, None] * out, len(self._one))
        self._table.add_rows(np.ones(len(adjoint)), found := adjoint.copy())
        out[self._one] += found - adjoint


def episode_table(surface: Surface, subjects: Sample, owner: Array, times: Array, *, whole: bool) -> Table:
    """log G for episodes, each of which is a part of the row `owner` of the surface's `subjects`."""
    table = surface.table(subjects.subjects, subjects.time, times, whole=whole)
    grid, log_row = _Grid(table, owner, len(subjects)), None if table.log_row is None else table.log_row[owner]
    return Table(grid, table.column[owner], table.slot, log_row, in_place=grid.add_rows)  # type: ignore[arg-type]
