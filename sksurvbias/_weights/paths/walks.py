"""Exact product limits along curves, for G and for the bivariate survival function alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs.curves import LINE, START, Curve
from ..._inputs.sample import order_by
from ..._kernels.walk import walk_curves
from ..._typing import Array
from ..arrays import BLOCK_CELLS, pieces


class Walks(NamedTuple):
    """What the walk to each point found."""

    value: Array
    relative_variance: Array
    usable: Array  # the case weight that is at risk somewhere on the whole curve
    first_entry: Array  # negative if anybody is at risk before the point
    entered_after_zero: Array  # the case weight that enters after the estimate has fallen to zero
    skipped: Array  # the number of zero factors


def _tiles(r: Array, t: Array, side: int, most: int) -> Iterator[Array]:
    """Batches of points with at most `side` values of each coordinate, so that they share their positions."""
    across, up = (np.unique(x, return_inverse=True)[1] // side for x in (r, t))
    order = np.lexsort((t, r, up, across))
    for tile in np.split(order, 1 + np.flatnonzero(np.diff(across[order]) | np.diff(up[order]))):
        yield from (tile[part] for part in pieces(len(tile), most))


class Walker:
    """Rows with two entry and two exit times, each sorted once. An absent entry time is None."""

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
        self._fails, self._v, self._reverse, self._either = np.array(fails), v, reverse, either
        orders = [np.arange(len(v)) if x is None else np.argsort(x) for x in entries]
        orders += [order_by(x, ~failed) for x, failed in zip(exits, fails, strict=True)]
        self._rows = np.array(orders)
        self._times = [None if x is None else x[order] for x, order in zip((*entries, *exits), orders, strict=True)]

    def _positions(self, which: int, curve: Curve, ends: Array) -> Array:
        x = self._times[which]
        if x is None:
            return np.full((0 if self._reverse else len(ends), len(self._v)), -np.inf)
        if which < 2:
            return curve.entries(x, ends)
        position = curve.positions(x, ends)
        if not self._reverse:  # even a walk along the other axis starts after the events at time 0
            position[np.ix_(ends >= 0, (x == 0) & self._fails[which - 2, self._rows[which]])] = START
        return position

    def _batches(self, curve: Curve, r: Array, t: Array, closed: bool, slopes: bool) -> Iterator[tuple[Array, ...]]:
        side = max(2 * BLOCK_CELLS // len(self._v), 1)
        for points in _tiles(r, t, side, side if slopes else len(r)):
            ends, walks = zip(*(np.unique(x[points], return_inverse=True) for x in (r, t)), strict=True)
            positions = tuple(self._positions(k, LINE if k % 2 else curve, ends[k % 2]) for k in range(4))
            gradient = np.zeros((len(points) * slopes, len(self._v)))
            rules = self._reverse, self._either, closed
            found = walk_curves(positions, self._rows, np.array(walks), self._fails, self._v, *rules, gradient)
            yield points, found, gradient

    def walk(self, curve: Curve, r: Array, t: Array, *, closed: bool) -> Walks:
        """Walk to each point. `closed` counts the failures at the point itself."""
        out = np.empty((len(Walks._fields), len(r)))
        for points, found, _ in self._batches(curve, r, t, closed, False):
            out[:, points] = found
        return Walks(*out)

    def derivative(self, curve: Curve, r: Array, t: Array, adjoint: Array, *, closed: bool = False) -> Array:
        """The derivative of `log(walk(...).value) @ adjoint` in each case weight."""
        out = np.zeros((len(self._v), adjoint.shape[1]))
        for points, _, gradient in self._batches(curve, r, t, closed, True):
            out += gradient.T @ adjoint[points]
        return out
