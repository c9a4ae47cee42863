"""What every estimate of G offers: values at points, a table for risk sets, and derivatives of both."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .arrays import rank_bins

SLOTS_PER_PATH = 8  # a table's times are cheap beside its paths, so they are read more finely


class Grid(Protocol):
    """log G as a (slots, columns) table that comes in parts."""

    shape: tuple[int, int]
    parts: list[slice]

    def values(self, part: slice) -> Array:
        """One of `parts`."""

    def derivative(self, adjoint: Callable[[slice], Array], width: int) -> Array:
        """Pull back to the case weights. `adjoint(part)` is (slots, width, columns), and is asked for latest first."""


@dataclass
class Table:
    """log G(r[i]-, t[j]-) = grid[slot[j], column[i]], plus `log_row[i]` if there is one."""

    grid: Grid
    column: Array
    slot: Array
    log_row: Array | None = None
    row_derivative: Callable[[Array], Array] | None = None


class Surface(ABC):
    """An estimate of G(r-, t-) = P(L >= r, C >= t) from a sample."""

    sample: Sample
    n_paths: int | None = None

    @abstractmethod
    def log(self, r: Array, t: Array) -> Array:
        """log G at points."""

    @abstractmethod
    def derivative(self, r: Array, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(r, t) @ adjoint` in each case weight."""

    def table(self, r: Array, reach: Array, times: Array, *, whole: bool) -> Table:
        """log G for rows referred at `r`, at the sorted `times` up to their `reach`. `whole` forbids a row term."""
        n_paths = self.n_paths or max(len(r), len(times))
        nodes, column = _snap(r, n_paths)
        stops, slot = _snap(times, n_paths * SLOTS_PER_PATH)
        last = np.zeros(len(nodes), dtype=np.int64)
        np.maximum.at(last, column, slot[np.maximum(np.searchsorted(times, reach, "right") - 1, 0)])
        return Table(_PointGrid(self, nodes, stops, last), column, slot)


def _snap(x: Array, n_bins: int) -> tuple[Array, Array]:
    values = np.unique(x)
    first, middle = rank_bins(len(values), n_bins)
    return values[middle], np.searchsorted(values[first], x, "right") - 1


class _PointGrid:
    """A table filled point by point, in the cells that some row reaches."""

    def __init__(self, surface: Surface, nodes: Array, stops: Array, last: Array) -> None:
        self.shape = (len(stops), len(nodes))
        self.parts = [slice(0, len(stops))]
        self._surface = surface
        self._slot, self._column = np.nonzero(np.arange(len(stops))[:, None] <= last)
        self._points = nodes[self._column], stops[self._slot]
        self._values = np.zeros(self.shape)
        self._values[self._slot, self._column] = surface.log(*self._points)

    def values(self, part: slice) -> Array:
        return self._values[part]

    def derivative(self, adjoint: Callable[[slice], Array], width: int) -> Array:
        return self._surface.derivative(*self._points, adjoint(self.parts[0])[self._slot, :, self._column])
