"""The thin part of the plane, where so few rows are at risk that one more or less moves a product limit.

No grid is fine enough there, but few rows make an exact walk cheap. The part is covered by blocks: rectangles that
are open at the top, each with the rows that are ever at risk in it.
"""

from collections.abc import Iterator

import numpy as np

from ..._inputs.curves import Curve
from ..._inputs.sample import Sample
from ..._typing import Array
from .walks import Walker

_FEW = 48  # a cell of the grid is thin if at most so many different rows reach it


class _Block:
    """The factors of G that fall in left <= r < right and t >= floor."""

    def __init__(self, sample: Sample, curve: Curve, left: float, right: float, floor: float) -> None:
        self._curve, self._bounds = curve, (left, right, floor)
        late = slice(first := int(np.searchsorted(sample.time, floor)), None)
        self.rows = first + np.flatnonzero((sample.referral[late] < right) & (sample.cutoff[late] >= left))
        own = np.column_stack([x[self.rows] for x in (sample.referral, sample.cutoff, sample.time, sample.event)])
        own, copy_of = np.unique(own, axis=0, return_inverse=True)
        (referral, cutoff, time, event), self._copy_of = own.T, copy_of.ravel()
        # Everyone leaves at the right edge, so a censoring on it is a factor of zero, and counts in the next block.
        self._walker = Walker(
            (np.maximum(referral, left), np.full(len(own), floor)),
            (np.minimum(cutoff, right), time),
            (cutoff < right, event == 0),
            np.bincount(self._copy_of, sample.v[self.rows]),
            reverse=True,
        )

    def _met(self, r: Array, t: Array) -> Array:
        """The points whose curves pass through the block."""
        left, right, floor = self._bounds
        near = np.flatnonzero((r >= left) & (t >= floor))
        share = np.divide(right, r[near], out=np.ones(len(near)), where=r[near] > right)
        return near[t[near] * self._curve.shape(share) >= floor * (1 - 1e-9)]

    def add_log(self, r: Array, t: Array, out: Array) -> None:
        if len(met := self._met(r, t)):
            out[met] += np.log(self._walker.walk(self._curve, r[met], t[met], closed=False).value)

    def add_derivative(self, r: Array, t: Array, adjoint: Array, out: Array) -> None:
        if len(met := self._met(r, t)):
            out[self.rows] += self._walker.derivative(self._curve, r[met], t[met], adjoint[met])[self._copy_of]


def _spans(sample: Sample, r: Array, t: Array) -> Iterator[tuple[int, int, int]]:
    """The lines of r on each side of each block, and the line of t beneath it."""
    original = sample.original
    line = np.searchsorted(t, sample.time[original], "right") - 1

    def before(x: Array) -> Array:
        """How many rows have x below each line of r, and a time on or above each line of t."""
        cell = np.searchsorted(r, x[original], "right") * len(t) + line
        counts = np.bincount(cell, minlength=(len(r) + 1) * len(t)).reshape(-1, len(t))
        return counts[:-1, ::-1].cumsum(axis=0).cumsum(axis=1)[:, ::-1]

    entered, gone = before(sample.referral), before(sample.cutoff)
    floors = (entered[1:] - gone[:-1] > _FEW).sum(axis=1)
    first = 0
    while first < len(floors):
        last, floor = first + 1, floors[first]
        if floor < len(t):
            # A wider block saves walks, as long as it stays small.
            while last < len(floors):
                low = min(floor, floors[last])
                if entered[last + 1, low] - gone[first, low] > 2 * _FEW:
                    break
                last, floor = last + 1, low
            yield first, last, floor
        first = last


class ThinPart:
    """The blocks of the grid with the lines r and t, and the share of each edge that they leave to the grid."""

    def __init__(self, sample: Sample, curve: Curve, r: Array, t: Array) -> None:
        sides, self._blocks = np.r_[r, np.inf], []
        floors = np.full(len(r), len(t))  # for the column to the right of each line
        for first, last, floor in _spans(sample, sides, t):
            floors[first:last] = floor
            if len((block := _Block(sample, curve, sides[first], sides[last], t[floor])).rows):
                self._blocks.append(block)
        # An edge stands for the cells on both its sides, and is stored at the node that it leads to.
        thick = np.pad(np.arange(len(t)) < floors[:, None], ((1, 0), (1, 0)), "edge") / 2
        self.shares = thick[:-1, :-1] + thick[:-1, 1:], thick[:-1, :-1] + thick[1:, :-1]

    def log(self, r: Array, t: Array) -> Array:
        """The sum of the log factors of G in the blocks, on the curve to each point."""
        out = np.zeros(len(r))
        for block in self._blocks:
            block.add_log(r, t, out)
        return out

    def add_derivative(self, r: Array, t: Array, adjoint: Array, out: Array) -> None:
        """Add the derivative of `log(r, t) @ adjoint` in each case weight."""
        for block in self._blocks:
            block.add_derivative(r, t, adjoint, out)
