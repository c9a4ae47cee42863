"""G along the referral axis to r, then up to t."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .arrays import distinct, group_sums, rank_bins, used
from .legs import Legs
from .product_limit import ProductLimit
from .surface import SLOTS_PER_PATH, Surface, Table


def first_leg(sample: Sample) -> ProductLimit:
    """P(L >= r), from cutoffs that referral truncates."""
    return ProductLimit(sample.referral, sample.cutoff, np.ones(len(sample), dtype=bool), sample.v, reverse=True)


class AxisSurface(Surface):
    """The first leg is exact. With `n_paths`, the second is read at the nearest of that many referral times."""

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample, self.n_paths = sample, n_paths
        self.first = first_leg(sample)
        self._referrals = np.unique(sample.referral)
        # The second leg changes only at censoring times, so a stop is needed for each number of them passed.
        censorings = distinct(sample.time[~sample.event])
        n_slots = len(censorings) if n_paths is None else n_paths * SLOTS_PER_PATH
        first, middle = rank_bins(len(censorings), n_slots)
        self._slot_edges = censorings[first]
        self._stops = np.r_[0.0, np.r_[censorings, np.inf][middle + 1]]
        if n_paths is not None:
            first, middle = rank_bins(len(self._referrals), n_paths)
            self._node_edges, self._nodes = self._referrals[first[1:]], self._referrals[middle]

    def _cells(self, r: Array, t: Array) -> tuple[Legs, Array, Array, Array]:
        """The legs that these points need, their referral times, and each point's column and slot."""
        if self.n_paths is None:  # referral times with the same risk set share a leg
            key = np.searchsorted(self._referrals, r, "right") + self.first.passed(r)
            _, example, column = np.unique(key, return_index=True, return_inverse=True)
            nodes = r[example]
        else:
            kept, column = used(np.searchsorted(self._node_edges, r, "right"), len(self._nodes))
            nodes = self._nodes[kept]
        kept, slot = used(np.searchsorted(self._slot_edges, t), len(self._stops))
        return Legs.upward(self.sample, nodes, self._stops[kept]), nodes, column, slot

    def log(self, r: Array, t: Array) -> Array:
        out = self.first.log(self.first.passed(r))
        if len(r) and (t > 0).any():
            legs, _, column, slot = self._cells(r, t)
            for part in legs.parts:
                inside = _within(slot, part)
                out[inside] += legs.values(part)[slot[inside] - part.start, column[inside]]
        return out

    def derivative(self, r: Array, t: Array, adjoint: Array) -> Array:
        out = self.first.derivative(self.first.passed(r), adjoint)
        if (t > 0).any():
            legs, nodes, column, slot = self._cells(r, t)
            out += legs.derivative(partial(cell_adjoint, slot, column, adjoint, len(nodes)), adjoint.shape[1])
        return out

    def table(self, r: Array, reach: Array, times: Array, *, whole: bool) -> Table:
        legs, nodes, column, slot = self._cells(r, times)
        if whole:
            return Table(_BothLegs(self.first, self.first.passed(nodes), legs), column, slot)
        passed = self.first.passed(r)
        return Table(legs, column, slot, self.first.log(passed), partial(self.first.derivative, passed))


def _within(slot: Array, part: slice) -> Array | slice:
    inside = (slot >= part.start) & (slot < part.stop)
    return slice(None) if inside.all() else np.flatnonzero(inside)


def cell_adjoint(slot: Array, column: Array, adjoint: Array, n_columns: int, part: slice) -> Array:
    """The adjoints of points, summed into the cells of one part of a table as (slots, width, columns)."""
    inside, n_slots = _within(slot, part), part.stop - part.start
    sums = group_sums((slot[inside] - part.start) * n_columns + column[inside], adjoint[inside], n_slots * n_columns)
    return np.ascontiguousarray(sums.reshape(n_slots, n_columns, -1).transpose(0, 2, 1))


class _BothLegs:
    """A table of the whole path, which a cap on the weights needs."""

    def __init__(self, first: ProductLimit, passed: Array, legs: Legs) -> None:
        self._first, self._passed, self._legs = first, passed, legs
        self.shape, self.parts = legs.shape, legs.parts

    def values(self, part: slice) -> Array:
        return self._legs.values(part) + self._first.log(self._passed)

    def derivative(self, adjoint: Callable[[slice], Array], width: int) -> Array:
        on_first = np.zeros((self.shape[1], width))

        def noted(part: slice) -> Array:
            cells = adjoint(part)
            on_first[:] += cells.sum(axis=0).T
            return cells

        return self._legs.derivative(noted, width) + self._first.derivative(self._passed, on_first)
