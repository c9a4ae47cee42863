"""What every estimate of G offers: values at points, a table for risk sets, and derivatives of both.

G(r-, t-) = P(L >= r, C >= t) is the chance that a subject referred at r is recruited, and is still followed at t.
A surface is an estimate of it over the plane of (r, t). In a table, event times that share their values of G share a
slot, and rows that do so share a column. A part is a run of slots. An adjoint is the derivative of some `width` final
results in a quantity, and has them on its last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..arrays import rank_bins
from ..product_limit import ProductLimit

SLOTS_PER_PATH = 8  # a table's times are cheap beside its paths, so they are read more finely


class Grid(Protocol):
    """The cells of a table of log G, of `shape` (slots, columns). They come in `parts`, which are runs of slots."""

    shape: tuple[int, int]
    parts: list[slice]

    def values(self, part: slice) -> Array:
        """log G in one of `parts`, as (slots, columns)."""

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` (rows, width) the derivative in each case weight of the sum of the cells times their adjoint.

        `adjoint(part)` gives (slots, columns, width), and is called once for each part, latest first.
        """


def all_values(grid: Grid) -> Array:
    """Every part of a grid, joined into one (slots, columns) array."""
    return np.concatenate([grid.values(part) for part in grid.parts])


@dataclass
class Table:
    """log G for some rows i and times j: the cell [slot[j], column[i]] of `grid`, plus `log_row[i]` if there is one.

    `log_row`, the row term, holds what does not change with time, so that it is exact even for rows that share a
    column. It comes with `row_derivative`, which takes an adjoint and gives the derivative of `log_row @ adjoint` in
    each case weight, or with `in_place`, which does the work of `add_rows` without copies.
    """

    grid: Grid
    column: Array
    slot: Array
    log_row: Array | None = None
    row_derivative: Callable[[Array], Array] | None = None
    in_place: Callable[[Array, Array], None] | None = None

    def add_rows(self, scale: Array, out: Array) -> None:
        """Add to `out` the derivative of `log_row @ adjoint` in each case weight, for adjoint = scale[:, None] * out.

        `out` (rows, width) is thus both input and result, which saves an array of that size.
        """
        if self.in_place is not None:
            self.in_place(scale, out)
        elif self.row_derivative is not None:
            out += self.row_derivative(scale[:, None] * out)


def first_leg(sample: Sample) -> ProductLimit:
    """The estimate of P(L >= r): the product limit of the cutoffs, each of which is at risk from its referral on."""
    all_fail = np.ones(len(sample), dtype=bool)
    return ProductLimit(enter=sample.referral, leave=sample.cutoff, failed=all_fail, v=sample.v, reverse=True)


class Surface(ABC):
    """An estimate of G(r-, t-) = P(L >= r, C >= t) from a `sample`.

    A point is a subject and a time t. `who` holds each subject's referral time r, and whatever else G depends on.
    `n_paths` is the most referral times at which a table is computed, or None for all of them.
    """

    sample: Sample
    n_paths: int | None = None

    @abstractmethod
    def log(self, who: Subjects, t: Array) -> Array:
        """log G at each point."""

    @abstractmethod
    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight: (rows, width) from (points, width)."""

    @cached_property
    def first(self) -> ProductLimit:
        """The first leg, P(L >= r). It is G(r-, 0), whatever the path."""
        return first_leg(self.sample)

    def recruited(self, who: Subjects) -> Array:
        """In a referral cohort, each subject's log chance of being in the sample."""
        return self.first.log(self.first.passed(who.referral))

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        """The derivative of `recruited(who) @ adjoint` in each case weight."""
        return self.first.derivative(self.first.passed(who.referral), adjoint)

    def n_slots(self, n_paths: int) -> int:
        """The number of times at which a table with so many paths is read."""
        return n_paths * SLOTS_PER_PATH

    def with_paths(self, n_paths: int) -> "Surface":
        """This estimate, with tables of at most so many paths. A surface that has no paths returns itself."""
        return self

    def columns(self, r: Array, reach: Array, n_paths: int) -> tuple[Array, Array]:
        """The referral times at which a table is computed, and the index of the one that stands for each r.

        `reach` is the last time at which each row needs G, for a subclass that chooses by it.
        """
        return snap(r, n_paths)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """log G for the rows `who` at the sorted `times`. A row needs it only up to its time `reach`.

        With `whole`, the cells must hold all of log G, with no row term, so that the caller can cap the weights there.
        """
        n_paths = self.n_paths or max(len(reach), len(times))
        nodes, column = self.columns(who.referral, reach, n_paths)
        slot_times, slot = snap(times, self.n_slots(n_paths))
        last_time_of_row = np.maximum(np.searchsorted(times, reach, "right") - 1, 0)
        last_slot_of_column = np.zeros(len(nodes), dtype=np.int64)
        np.maximum.at(last_slot_of_column, column, slot[last_time_of_row])
        return Table(_PointGrid(self, nodes, slot_times, last_slot_of_column), column, slot)


def snap(x: Array, n_bins: int) -> tuple[Array, Array]:
    """Bin x by rank into at most `n_bins` bins. Return the middle value of each bin, and the bin of each x."""
    values = np.unique(x)
    first, middle = rank_bins(len(values), n_bins)
    return values[middle], np.searchsorted(values[first], x, "right") - 1


class _PointGrid:
    """A `Grid` that any surface can fill, point by point. Column k is at the referral time `nodes[k]`.

    It is filled up to `last_slot[k]`. No row needs the cells beyond, which stay 0.
    """

    def __init__(self, surface: Surface, nodes: Array, slot_times: Array, last_slot: Array) -> None:
        self.shape = (len(slot_times), len(nodes))
        self.parts = [slice(0, len(slot_times))]
        self._surface = surface
        is_needed = np.arange(len(slot_times))[:, None] <= last_slot
        self._slot, self._column = np.nonzero(is_needed)
        r, t = nodes[self._column], slot_times[self._slot]
        self._points = r, t
        self._values = np.zeros(self.shape)
        self._values[self._slot, self._column] = surface.log(Subjects(r), t)

    def values(self, part: slice) -> Array:
        return self._values[part]

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` the derivative of the filled cells times their adjoint, which the surface gives for points."""
        r, t = self._points
        on_points = adjoint(self.parts[0])[self._slot, self._column]
        out += self._surface.derivative(Subjects(r), t, on_points)
