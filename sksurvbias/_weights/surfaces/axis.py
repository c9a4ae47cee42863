"""G on the default path, the "axis": along the axis of referral times to (r, 0), and then straight up to (r, t).

The path has two legs. The first gives the chance of being recruited at r, from the cutoffs. The second gives that of
then being followed to t: the reverse Kaplan-Meier curve of the rows with R <= r <= L. A node is a referral time from
which a second leg rises. See "The chance of being observed" in doc/methods.md.
"""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._kernels.risk import scatter_points
from ..._renamed import renaming
from ..._typing import Array
from ..arrays import count_before, distinct, rank_bins, unique_codes
from ..paths.legs import Legs
from ..product_limit import ProductLimit
from .surface import Surface, Table


class AxisSurface(Surface):
    """G on the axis. The first leg is exact. With `n_paths`, near referral times share one of that many second legs."""

    __setstate__ = renaming(_stops="_slot_times")

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample = sample
        self.n_paths = n_paths
        self._choose_slots()
        self._choose_nodes()

    def _choose_slots(self) -> None:
        """Bin the censoring times, which are the only times at which a second leg changes."""
        censorings = distinct(self.sample.time[~self.sample.event])
        n_bins = self.n_slots(self.n_paths) if self.n_paths else len(censorings)
        first, middle = rank_bins(len(censorings), n_bins)
        self._slot_edges = censorings[first]
        # Legs are read just before a time. So to count a bin's middle censoring, read them at the censoring after it.
        next_censoring = np.r_[censorings, np.inf][middle + 1]
        self._slot_times = np.r_[0.0, next_censoring]  # slot 0 is for the times up to the first censoring

    def _choose_nodes(self) -> None:
        """With `n_paths`, bin the referral times. Each bin's second leg rises from its middle."""
        referrals = np.unique(self.sample.referral)
        if self.n_paths is None:
            self._referrals = referrals
        else:
            first, middle = rank_bins(len(referrals), self.n_paths)
            self._node_edges = referrals[first[1:]]
            self._nodes = referrals[middle]

    def with_paths(self, n_paths: int) -> "AxisSurface":
        """A copy with at most `n_paths` second legs, which shares the first leg."""
        other = copy(self)
        other.n_paths = n_paths
        other._choose_slots()
        other._choose_nodes()
        return other

    def _columns(self, r: Array) -> tuple[Array, Array]:
        """The nodes of the second legs that the referral times r need, and the index of each r's node."""
        if self.n_paths is None:
            # Two values of r with no referral and no cutoff between them have the same risk set, and share a leg.
            n_changes = np.searchsorted(self._referrals, r, "right") + self.first.passed(r)
            _, example, column = np.unique(n_changes, return_index=True, return_inverse=True)
            return r[example], column
        node = count_before(self._node_edges, r, inclusive=True)
        needed, column = unique_codes(node, len(self._nodes))
        return self._nodes[needed], column

    def _slots(self, t: Array) -> tuple[Array, Array]:
        """The times at which the second legs must be read for the times t, and the index of each t's one."""
        needed, slot = unique_codes(np.searchsorted(self._slot_edges, t), len(self._slot_times))
        return self._slot_times[needed], slot

    def _second_legs(self, r: Array, t: Array) -> tuple[Legs, Array, Array, Array]:
        """The table of second legs that r and t need, the node of each leg, each r's column, and each t's slot."""
        nodes, column = self._columns(r)
        slot_times, slot = self._slots(t)
        return Legs.upward(self.sample, nodes, slot_times), nodes, column, slot

    def log(self, who: Subjects, t: Array) -> Array:
        """log G at each point: the first leg at its referral, plus the second leg at its time t."""
        out = self.recruited(who)
        if (t > 0).any():
            legs, _, column, slot = self._second_legs(who.referral, t)
            for part in legs.parts:
                points = _points_in(part, slot)
                out[points] += legs.values(part)[slot[points] - part.start, column[points]]
        return out

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight, through both legs.

        Point q is the referral of subject q of `who`, with the time t[q]. `adjoint` is (points, width), and the result
        is (rows, width).
        """
        out = self.recruited_derivative(who, adjoint)  # the first leg
        if (t > 0).any():
            # Each point reads one cell of the table of second legs. That comes in parts, so the legs are given a
            # function that sums the points' adjoints into the cells of any one part.
            legs, nodes, column, slot = self._second_legs(who.referral, t)
            adjoint_of_part = partial(_cell_adjoint, slot, column, np.ascontiguousarray(adjoint), len(nodes))
            legs.add_derivative(adjoint_of_part, out)
        return out

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """The second legs are the cells. The first leg is the row term, or with `whole` is added to the cells."""
        legs, nodes, column, slot = self._second_legs(who.referral, times)
        if whole:
            return Table(_BothLegs(self.first, self.first.passed(nodes), legs), column, slot)
        are_own_rows = who.referral is self.sample.referral
        return Table(
            legs,
            column,
            slot,
            log_row=self.recruited(who),
            row_derivative=partial(self.recruited_derivative, who),
            in_place=self.first.add_at_entry if are_own_rows else None,
        )


def _points_in(part: slice, slot: Array) -> Array | slice:
    """An index of the points whose slot is in this part of a table. If all are, it is a slice, which copies nothing."""
    inside = (slot >= part.start) & (slot < part.stop)
    return slice(None) if inside.all() else np.flatnonzero(inside)


def _cell_adjoint(slot: Array, column: Array, adjoint: Array, n_columns: int, part: slice) -> Array:
    """Sum the adjoints of points into their cells, in one part of a table. The result is (slots, columns, width)."""
    cells = np.zeros((part.stop - part.start, n_columns, adjoint.shape[1]))
    scatter_points(slot, column, np.ones(len(slot)), adjoint, part.start, cells)
    return cells


class _BothLegs:
    """A `Grid` whose cells hold the sum of both legs, which a cap on the weights needs.

    `passed` is the number of factors of the first leg that come before the node of each second leg.
    """

    def __init__(self, first: ProductLimit, passed: Array, legs: Legs) -> None:
        self._first = first
        self._passed = passed
        self._legs = legs
        self.shape = legs.shape
        self.parts = legs.parts

    def values(self, part: slice) -> Array:
        return self._legs.values(part) + self._first.log(self._passed)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` the derivative of the cells times their adjoint in each case weight, through both legs."""
        on_first = np.zeros((self.shape[1], out.shape[1]))

        def on_second_legs(part: slice) -> Array:
            # A part's adjoint can be asked for only once, so the first leg takes its sum on the way.
            on_cells = adjoint(part)
            on_first[:] += on_cells.sum(axis=0)
            return on_cells

        self._legs.add_derivative(on_second_legs, out)
        out += self._first.derivative(self._passed, on_first)
