"""What every estimate of G offers: values at points, a table for risk sets, and derivatives of both."""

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
    """log G as a (slots, columns) table that comes in parts."""

    shape: tuple[int, int]
    parts: list[slice]

    def values(self, part: slice) -> Array:
        """One of `parts`."""

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Pull back to the case weights. `adjoint(part)` is (slots, columns, width), and is asked for latest first."""


@dataclass
class Table:
    """log G(r[i]-, t[j]-) = grid[slot[j], column[i]], plus `log_row[i]` if there is one."""

    grid: Grid
    column: Array
    slot: Array
    log_row: Array | None = None
    row_derivative: Callable[[Array], Array] | None = None
    in_place: Callable[[Array, Array], None] | None = None  # `add_rows` without copies

    def add_rows(self, scale: Array, out: Array) -> None:
        """Take the scaled rows of `out` as adjoints of `log_row`, and add their derivative to it."""
        if self.in_place is not None:
            self.in_place(scale, out)
        elif self.row_derivative is not None:
            out += self.row_derivative(scale[:, None] * out)


def first_leg(sample: Sample) -> ProductLimit:
    """P(L >= r), from cutoffs that referral truncates."""
    return ProductLimit(sample.referral, sample.cutoff, np.ones(len(sample), dtype=bool), sample.v, reverse=True)


class Surface(ABC):
    """An estimate of G(r-, t-) = P(L >= r, C >= t) from a sample. `who` holds r, and whatever else G depends on."""

    sample: Sample
    n_paths: int | None = None

    @abstractmethod
    def log(self, who: Subjects, t: Array) -> Array:
        """log G at points."""

    @abstractmethod
    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight."""

    @cached_property
    def first(self) -> ProductLimit:
        """P(L >= r), which is G(r-, 0) on every curve."""
        return first_leg(self.sample)

    def recruited(self, who: Subjects) -> Array:
        """In a referral cohort, the log chance of being in the sample."""
        return self.first.log(self.first.passed(who.referral))

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        """The derivative of `recruited(who) @ adjoint` in each case weight."""
        return self.first.derivative(self.first.passed(who.referral), adjoint)

    def n_slots(self, n_paths: int) -> int:
        """The number of times at which a table with so many paths is read."""
        return n_paths * SLOTS_PER_PATH

    def with_paths(self, n_paths: int) -> "Surface":
        """The same estimate, whose tables have at most so many paths."""
        return self

    def columns(self, r: Array, reach: Array, n_paths: int) -> tuple[Array, Array]:
        """The referral times at which a table is read, and the one that stands for each row."""
        return snap(r, n_paths)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """log G for some rows, at the sorted `times` up to their `reach`. `whole` forbids a row term."""
        n_paths = self.n_paths or max(len(reach), len(times))
        nodes, column = self.columns(who.referral, reach, n_paths)
        slot_times, slot = snap(times, self.n_slots(n_paths))
        last = np.zeros(len(nodes), dtype=np.int64)
        np.maximum.at(last, column, slot[np.maximum(np.searchsorted(times, reach, "right") - 1, 0)])
        return Table(_PointGrid(self, nodes, slot_times, last), column, slot)


def snap(x: Array, n_bins: int) -> tuple[Array, Array]:
    """At most `n_bins` of the values of x, and the one that stands for each x."""
    values = np.unique(x)
    first, middle = rank_bins(len(values), n_bins)
    return values[middle], np.searchsorted(values[first], x, "right") - 1


class _PointGrid:
    """A table filled point by point, in the cells that some row reaches."""

    def __init__(self, surface: Surface, nodes: Array, slot_times: Array, last: Array) -> None:
        self.shape = (len(slot_times), len(nodes))
        self.parts = [slice(0, len(slot_times))]
        self._surface = surface
        self._slot, self._column = np.nonzero(np.arange(len(slot_times))[:, None] <= last)
        self._points = nodes[self._column], slot_times[self._slot]
        self._values = np.zeros(self.shape)
        self._values[self._slot, self._column] = surface.log(Subjects(self._points[0]), self._points[1])

    def values(self, part: slice) -> Array:
        return self._values[part]

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        r, t = self._points
        out += self._surface.derivative(Subjects(r), t, adjoint(self.parts[0])[self._slot, self._column])
