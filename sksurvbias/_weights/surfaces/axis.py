"""G along the referral axis to r, then up to t."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._kernels.risk import scatter_points
from ..._typing import Array
from ..arrays import count_before, distinct, rank_bins, used
from ..paths.legs import Legs
from ..product_limit import ProductLimit
from .surface import Surface, Table


class AxisSurface(Surface):
    """The first leg is exact. With `n_paths`, the second is read at the nearest of that many referral times."""

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample, self.n_paths = sample, n_paths
        self._lay_out()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(
            {"_slot_times" if name == "_stops" else name: value for name, value in state.items()}
        )  # format 1

    def _lay_out(self) -> None:
        # The second leg changes only at censoring times, so a slot is needed for each number of them passed.
        censorings = distinct(self.sample.time[~self.sample.event])
        first, middle = rank_bins(len(censorings), self.n_slots(self.n_paths) if self.n_paths else len(censorings))
        self._slot_edges = censorings[first]
        self._slot_times = np.r_[0.0, np.r_[censorings, np.inf][middle + 1]]
        referrals = np.unique(self.sample.referral)
        if self.n_paths is None:
            self._referrals = referrals
        else:
            first, middle = rank_bins(len(referrals), self.n_paths)
            self._node_edges, self._nodes = referrals[first[1:]], referrals[middle]

    def with_paths(self, n_paths: int) -> "AxisSurface":
        other = copy(self)
        other.n_paths = n_paths
        other._lay_out()
        return other

    def _columns(self, r: Array) -> tuple[Array, Array]:
        """The referral times of the second legs that these points need, and each point's leg."""
        if self.n_paths is None:  # referral times with the same risk set share a leg
            key = np.searchsorted(self._referrals, r, "right") + self.first.passed(r)
            _, example, column = np.unique(key, return_index=True, return_inverse=True)
            return r[example], column
        kept, column = used(count_before(self._node_edges, r, inclusive=True), len(self._nodes))
        return self._nodes[kept], column

    def _slots(self, t: Array) -> tuple[Array, Array]:
        """The times at which those legs are read, and each point's."""
        kept, slot = used(np.searchsorted(self._slot_edges, t), len(self._slot_times))
        return self._slot_times[kept], slot

    def _cells(self, r: Array, t: Array) -> tuple[Legs, Array, Array, Array]:
        """The legs that these points need, their referral times, and each point's column and slot."""
        (nodes, column), (slot_times, slot) = self._columns(r), self._slots(t)
        return Legs.upward(self.sample, nodes, slot_times), nodes, column, slot

    def log(self, who: Subjects, t: Array) -> Array:
        out = self.recruited(who)
        if (t > 0).any():
            legs, _, column, slot = self._cells(who.referral, t)
            for part in legs.parts:
                inside = _within(slot, part)
                out[inside] += legs.values(part)[slot[inside] - part.start, column[inside]]
        return out

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        out = self.recruited_derivative(who, adjoint)
        if (t > 0).any():
            legs, nodes, column, slot = self._cells(who.referral, t)
            legs.add_derivative(partial(_cell_adjoint, slot, column, np.ascontiguousarray(adjoint), len(nodes)), out)
        return out

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        legs, nodes, column, slot = self._cells(who.referral, times)
        if whole:
            return Table(_BothLegs(self.first, self.first.passed(nodes), legs), column, slot)
        in_place = self.first.add_at_entry if who.referral is self.sample.referral else None
        derivative = partial(self.recruited_derivative, who)
        return Table(legs, column, slot, self.recruited(who), derivative, in_place)


def _within(slot: Array, part: slice) -> Array | slice:
    inside = (slot >= part.start) & (slot < part.stop)
    return slice(None) if inside.all() else np.flatnonzero(inside)


def _cell_adjoint(slot: Array, column: Array, adjoint: Array, n_columns: int, part: slice) -> Array:
    """The adjoints of points, summed into the cells of one part of a table as (slots, columns, width)."""
    cells = np.zeros((part.stop - part.start, n_columns, adjoint.shape[1]))
    scatter_points(slot, column, np.ones(len(slot)), adjoint, part.start, cells)
    return cells


class _BothLegs:
    """A table of the whole path, which a cap on the weights needs."""

    def __init__(self, first: ProductLimit, passed: Array, legs: Legs) -> None:
        self._first, self._passed, self._legs = first, passed, legs
        self.shape, self.parts = legs.shape, legs.parts

    def values(self, part: slice) -> Array:
        return self._legs.values(part) + self._first.log(self._passed)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        on_first = np.zeros((self.shape[1], out.shape[1]))

        def noted(part: slice) -> Array:
            cells = adjoint(part)
            on_first[:] += cells.sum(axis=0)
            return cells

        self._legs.add_derivative(noted, out)
        out += self._first.derivative(self._passed, on_first)
