"""The factors of G in the "thin" part of the plane, where so few rows are at risk that each one moves a product limit.

`StaircaseSurface` follows curves along the lines of a grid. No grid is fine enough where risk sets are small, but few
rows make an exact walk cheap. Risk sets shrink as t grows, so that part is covered by blocks: rectangles that are open
at the top. The lower side of a block is its floor.
"""

from collections.abc import Iterator

import numpy as np

from ..._inputs.curves import Curve
from ..._inputs.sample import Sample
from ..._typing import Array
from .walks import Walker

_FEW = 48  # a cell of the grid is thin if at most so many different rows are at risk in it


class _Block:
    """The factors of G that fall in left <= r < right and t >= floor. `rows` are those that are ever at risk there."""

    def __init__(self, sample: Sample, curve: Curve, left: float, right: float, floor: float) -> None:
        self._curve = curve
        self._bounds = (left, right, floor)
        first_row = int(np.searchsorted(sample.time, floor))
        overlaps = (sample.referral[first_row:] < right) & (sample.cutoff[first_row:] >= left)
        self.rows = first_row + np.flatnonzero(overlaps)

        # Identical rows are walked as one, with the sum of their case weights.
        fields = sample.referral, sample.cutoff, sample.time, sample.event
        outcomes = np.column_stack([field[self.rows] for field in fields])
        different, copy_of = np.unique(outcomes, axis=0, return_inverse=True)
        self._copy_of = copy_of.ravel()
        referral, cutoff, time, event = different.T

        # Everyone leaves at the right edge, so a censoring on it is a factor of zero, and counts in the next block.
        self._walker = Walker(
            entries=(np.maximum(referral, left), np.full(len(different), floor)),
            exits=(np.minimum(cutoff, right), time),
            fails=(cutoff < right, event == 0),
            v=np.bincount(self._copy_of, sample.v[self.rows]),
            reverse=True,
        )

    def _crossing(self, r: Array, t: Array) -> Array:
        """The indices of the points (r, t) whose curves pass through the block."""
        left, right, floor = self._bounds
        candidates = np.flatnonzero((r >= left) & (t >= floor))
        r, t = r[candidates], t[candidates]
        # A curve rises, so it is highest over the block at the right edge, or at its own end if that comes first.
        share_of_width = np.divide(right, r, out=np.ones(len(r)), where=r > right)
        height = t * self._curve.shape(share_of_width)
        return candidates[height >= floor * (1 - 1e-9)]

    def add_log(self, r: Array, t: Array, out: Array) -> None:
        """Add to `out` the log of the product of the block's factors on the curve to each point."""
        points = self._crossing(r, t)
        if len(points):
            walks = self._walker.walk(self._curve, r[points], t[points], closed=False)
            out[points] += np.log(walks.value)

    def add_derivative(self, r: Array, t: Array, adjoint: Array, out: Array) -> None:
        """Add to `out` (rows, width) the derivative in each case weight of the logs of `add_log`, times `adjoint`."""
        points = self._crossing(r, t)
        if len(points):
            on_different_rows = self._walker.derivative(self._curve, r[points], t[points], adjoint[points])
            out[self.rows] += on_different_rows[self._copy_of]


def _count_left_and_above(x: Array, time: Array, r_lines: Array, t_lines: Array) -> Array:
    """At [k, j], the number of rows with x < r_lines[k] and time >= t_lines[j]."""
    column = np.searchsorted(r_lines, x, "right")
    line_below = np.searchsorted(t_lines, time, "right") - 1
    shape = len(r_lines) + 1, len(t_lines)
    in_cell = np.bincount(column * len(t_lines) + line_below, minlength=shape[0] * shape[1]).reshape(shape)
    to_the_left = in_cell[:-1].cumsum(axis=0)
    return to_the_left[:, ::-1].cumsum(axis=1)[:, ::-1]


def _block_sides(sample: Sample, r_lines: Array, t_lines: Array) -> Iterator[tuple[int, int, int]]:
    """Cover the thin cells of a grid with blocks. Yield the indices of each one's left line, right line and floor."""
    different = sample.original
    time = sample.time[different]
    referred = _count_left_and_above(sample.referral[different], time, r_lines, t_lines)
    cut_off = _count_left_and_above(sample.cutoff[different], time, r_lines, t_lines)
    # Between the lines a and b of r, and above line j of t, referred[b, j] - cut_off[a, j] rows are ever at risk.
    at_risk = referred[1:] - cut_off[:-1]
    floors = (at_risk > _FEW).sum(axis=1)  # the first thin cell of each column
    n_columns = len(floors)

    left = 0
    while left < n_columns:
        right = left + 1
        floor = floors[left]
        if floor < len(t_lines):  # the column has a thin cell
            # A wider block saves walks, as long as it has few rows.
            while right < n_columns:
                wider_floor = min(floor, floors[right])
                if referred[right + 1, wider_floor] - cut_off[left, wider_floor] > 2 * _FEW:
                    break
                right += 1
                floor = wider_floor
            yield left, right, floor
        left = right


def _edge_shares(floors: Array, n_t_lines: int) -> tuple[Array, Array]:
    """The share (0, 1/2 or 1) of each edge of the grid that is outside the blocks: for the edges across, and up.

    `floors[k]` is the floor of the column to the right of line k of r. An edge stands for half of the cell on each of
    its sides, and is stored at the node that it leads to, so both results are (lines of r, lines of t).
    """
    outside_blocks = np.arange(n_t_lines) < floors[:, None]
    # Pad, so that the nodes on the first lines too have cells to their left and below.
    half = np.pad(outside_blocks, ((1, 0), (1, 0)), "edge") / 2
    below_left, above_left, below_right = half[:-1, :-1], half[:-1, 1:], half[1:, :-1]
    return below_left + above_left, below_left + below_right


class ThinPart:
    """The blocks of the grid whose lines are at `r` and `t`.

    `shares` says how much of each edge of the grid they leave over, so that no factor of G is counted twice.
    """

    def __init__(self, sample: Sample, curve: Curve, r: Array, t: Array) -> None:
        sides = np.r_[r, np.inf]
        floors = np.full(len(r), len(t))  # a column with no block has its floor above the grid
        self._blocks = []
        for left, right, floor in _block_sides(sample, sides, t):
            floors[left:right] = floor
            block = _Block(sample, curve, sides[left], sides[right], t[floor])
            if len(block.rows):
                self._blocks.append(block)
        self.shares = _edge_shares(floors, len(t))

    def log(self, r: Array, t: Array) -> Array:
        """The sum of the log factors of G in the blocks, on the curve to each point."""
        out = np.zeros(len(r))
        for block in self._blocks:
            block.add_log(r, t, out)
        return out

    def add_derivative(self, r: Array, t: Array, adjoint: Array, out: Array) -> None:
        """Add to `out` (rows, width) the derivative of `log(r, t) @ adjoint` in each case weight."""
        for block in self._blocks:
            block.add_derivative(r, t, adjoint, out)
