"""Exact product limits along curved paths, for G and for the bivariate survival function alike.

A walk follows a `Curve` from the origin to one point (r, t) of the plane. On the way it passes each row's times, and
where it does is their position, on a log scale that ends at 0. So two times become one, and the estimate is an ordinary
product limit with delayed entry. See "The chance of being observed" and "Bivariate survival" in doc/methods.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs.curves import LINE, START, Curve
from ..._inputs.indexing import order_by
from ..._kernels.walk import walk_curves
from ..._typing import Array
from ..arrays import BLOCK_CELLS, pieces

# A row's four times, in the order in which the kernel takes them.
_ENTRY_R, _ENTRY_T, _EXIT_R, _EXIT_T = range(4)


class Walks(NamedTuple):
    """What the walk to each point found."""

    value: Array  # the product limit
    relative_variance: Array  # the sum over its steps of the weight that fails, over the squared weight at risk
    usable: Array  # the case weight that is at risk somewhere on the whole curve, even beyond the point
    first_entry: Array  # the position of the first entry, which is negative if anybody is at risk before the point
    entered_after_zero: Array  # the case weight that enters after the estimate has fallen to zero
    skipped: Array  # the number of factors of zero that were left out


def _tiles(r: Array, t: Array, side: int, most_points: int) -> Iterator[Array]:
    """The indices of the points (r, t), in batches that have at most `side` different values of each coordinate.

    Positions are computed once for each different value in a batch, so this bounds their memory.
    """
    tile_r = np.unique(r, return_inverse=True)[1] // side
    tile_t = np.unique(t, return_inverse=True)[1] // side
    order = np.lexsort((t, r, tile_t, tile_r))
    tile_changes = (np.diff(tile_r[order]) != 0) | (np.diff(tile_t[order]) != 0)
    for tile in np.split(order, 1 + np.flatnonzero(tile_changes)):
        for batch in pieces(len(tile), most_points):
            yield tile[batch]


class Walker:
    """The rows of a sample, sorted once by each of their times, so that any number of walks need no further sort.

    `entries`, `exits` and `fails` are pairs: for the coordinate r, and for t. A row is at risk once the walk has passed
    both its entries, or with `either` one of them. An absent entry time is None. The row leaves at the first of its
    exits, and `fails` says whether that is a failure. `v` holds the case weights.

    `reverse` is True for G, whose failures are ends of observation, and False for a survival function. It picks the
    rules for ties and for factors of zero: see `_kernels.walk`.
    """

    def __init__(
        self,
        entries: tuple[Array | None, Array | None],
        exits: tuple[Array, Array],
        fails: tuple[Array, Array],
        v: Array,
        *,
        reverse: bool,
        either: bool = False,
    ) -> None:
        self._fails = np.array(fails)
        self._v = v
        self._reverse = reverse
        self._either = either
        self._times: list[Array | None] = []  # each of the four times, sorted
        orders = []
        for entry in entries:
            order = np.arange(len(v)) if entry is None else np.argsort(entry)
            orders.append(order)
            self._times.append(None if entry is None else entry[order])
        for exit_time, failed in zip(exits, fails, strict=True):
            order = order_by(exit_time, ~failed)
            orders.append(order)
            self._times.append(exit_time[order])
        self._rows = np.array(orders)  # the rows in order of each of the four times

    def _positions(self, which: int, curve: Curve, ends: Array) -> Array:
        """Where the walks that end at `ends` in one coordinate pass the times `which`, as (ends, sorted rows)."""
        times = self._times[which]
        if times is None:
            # Everyone has entered before the walk starts. For G, an array with no ends tells the kernel as much.
            n_ends = 0 if self._reverse else len(ends)
            return np.full((n_ends, len(self._v)), -np.inf)
        if which in (_ENTRY_R, _ENTRY_T):
            return curve.entries(times, ends)
        position = curve.positions(times, ends)
        if not self._reverse:  # even a walk along the other axis starts after the events at time 0
            failed = self._fails[which - _EXIT_R, self._rows[which]]
            position[np.ix_(ends >= 0, (times == 0) & failed)] = START
        return position

    def _batches(
        self, curve: Curve, r: Array, t: Array, *, closed: bool, with_gradient: bool
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Walk to the points, a batch at a time. Yield its indices, the fields of `Walks`, and the gradient.

        The gradient (points, rows) is that of the log estimates in the case weights. It is empty unless asked for.
        """
        n_rows = len(self._v)
        side = max(2 * BLOCK_CELLS // n_rows, 1)
        most_points = side if with_gradient else len(r)
        for points in _tiles(r, t, side, most_points):
            r_ends, r_index = np.unique(r[points], return_inverse=True)
            t_ends, t_index = np.unique(t[points], return_inverse=True)
            # A position is the log of the share of its height that the walk has reached. So only r needs the curve.
            positions = (
                self._positions(_ENTRY_R, curve, r_ends),
                self._positions(_ENTRY_T, LINE, t_ends),
                self._positions(_EXIT_R, curve, r_ends),
                self._positions(_EXIT_T, LINE, t_ends),
            )
            walks = np.array([r_index, t_index])
            gradient = np.zeros((len(points) if with_gradient else 0, n_rows))
            found = walk_curves(
                positions, self._rows, walks, self._fails, self._v, self._reverse, self._either, closed, gradient
            )
            yield points, found, gradient

    def walk(self, curve: Curve, r: Array, t: Array, *, closed: bool) -> Walks:
        """The product limit along the curve to each point (r, t). `closed` counts the failures at the point itself."""
        out = np.empty((len(Walks._fields), len(r)))
        for points, found, _ in self._batches(curve, r, t, closed=closed, with_gradient=False):
            out[:, points] = found
        return Walks(*out)

    def derivative(self, curve: Curve, r: Array, t: Array, adjoint: Array, *, closed: bool = False) -> Array:
        """The derivative of `log(walk(...).value) @ adjoint` in each case weight, as (rows, width)."""
        out = np.zeros((len(self._v), adjoint.shape[1]))
        for points, _, gradient in self._batches(curve, r, t, closed=closed, with_gradient=True):
            out += gradient.T @ adjoint[points]
        return out
