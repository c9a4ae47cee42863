"""G for episodes: the (start, stop] rows into which a subject's follow-up is split when its covariates change.

G is estimated from the subjects, and an episode has the G of its subject, or owner. Only the sum of a subject's
derivatives over its episodes matters, so the derivative through G is all put on one of them.
"""

from collections.abc import Callable

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..arrays import group_sums
from .surface import Surface, Table


class _Grid:
    """A `Grid` with the cells of the subjects' `table`, whose derivatives have a row for each episode."""

    def __init__(self, table: Table, owner: Array, n_subjects: int) -> None:
        self._table = table
        self._owner = owner
        self._one = np.empty(n_subjects, dtype=np.int64)  # the episode that takes each subject's derivative
        self._one[owner] = np.arange(len(owner))
        self.shape = table.grid.shape
        self.parts = table.grid.parts

    def values(self, part: slice) -> Array:
        return self._table.grid.values(part)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add each subject's derivative through the cells to the row of `out` of one of its episodes."""
        on_subjects = np.zeros((len(self._one), out.shape[1]))
        self._table.grid.add_derivative(adjoint, on_subjects)
        out[self._one] += on_subjects

    def add_rows(self, scale: Array, out: Array) -> None:
        """`Table.add_rows`, for a `scale` and an `out` that have a row for each episode."""
        n_subjects = len(self._one)
        adjoint = group_sums(self._owner, scale[:, None] * out, n_subjects)
        adjoint_plus_derivative = adjoint.copy()
        self._table.add_rows(np.ones(n_subjects), adjoint_plus_derivative)
        out[self._one] += adjoint_plus_derivative - adjoint


def episode_table(surface: Surface, subjects: Sample, owner: Array, times: Array, *, whole: bool) -> Table:
    """`Surface.table` for episodes. Episode i is a part of the row `owner[i]` of `subjects`, the surface's sample."""
    table = surface.table(subjects.subjects, subjects.time, times, whole=whole)
    grid = _Grid(table, owner, len(subjects))
    log_row = None if table.log_row is None else table.log_row[owner]
    return Table(grid, table.column[owner], table.slot, log_row, in_place=grid.add_rows)
