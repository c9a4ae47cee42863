"""Product limits along parallel legs, read at given points, without holding them all at once."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from ..._inputs.sample import Sample, order_by
from ..._kernels.rows import add_spans
from ..._kernels.sweeps import FAIL, JOIN, QUIT, leg_derivative, leg_factors
from ..._typing import Array
from ..arrays import BLOCK_CELLS, as_int32, count_before, head_sums, pieces

_KEPT_CELLS = 2**20


def upward_moves(sample: Sample, nodes: Array) -> tuple[Array, Array, Array, Array]:
    """The moves of the legs that rise from each node: a row with R <= node <= L leaves at its time."""
    lo, hi = count_before(nodes, sample.referral), count_before(nodes, sample.cutoff, inclusive=True)
    return as_int32(lo), as_int32(hi), np.where(sample.event, JOIN, FAIL).astype(np.int8), sample.time


def across_moves(sample: Sample) -> tuple[Array, Array, Array]:
    """The row, the kind and the place of each move along the referral axis."""
    place = np.r_[sample.referral, sample.cutoff]
    order = order_by(place, np.arange(len(place)) >= len(sample))
    return order % len(sample), np.where(order < len(sample), QUIT, FAIL).astype(np.int8), place[order]


class Legs:
    """The log product limit of each leg just before each of `slot_times`, as a (slots, legs) table that comes in parts.

    A large table is not kept. The state at each part's edge is, so that any part can be swept again.
    """

    def __init__(self, moves: tuple[Array, ...], rows: Array | None, slot_times: Array, n_legs: int) -> None:
        self._moves, self._rows = moves, rows
        place = moves[3]
        self._bounds = np.r_[0, np.searchsorted(place, slot_times), len(place)]
        self.shape = (len(slot_times), n_legs)
        keep = len(slot_times) * n_legs <= _KEPT_CELLS
        self.parts = list(pieces(len(slot_times), max(BLOCK_CELLS // n_legs, isqrt(len(slot_times)))))
        state = np.zeros((2, n_legs))
        leg_factors(*moves, self._bounds[-2:], state)
        self._states, self._kept, falls = {}, {}, []
        for part in reversed(self.parts):
            self._states[part.start] = state.copy()
            values = self._sweep(part, state)
            falls.append(values[-1].copy())
            if keep:
                self._kept[part.start] = values
        self._before = dict(zip((part.start for part in self.parts), head_sums(np.array(falls[::-1])), strict=False))

    @classmethod
    def upward(cls, sample: Sample, nodes: Array, slot_times: Array) -> "Legs":
        """P(C >= slot time | L >= node), from the rows with R <= node <= L."""
        return cls((*upward_moves(sample, nodes), sample.v), None, slot_times, len(nodes))

    @classmethod
    def across(cls, sample: Sample, nodes: Array, slot_times: Array) -> "Legs":
        """P(L >= slot time | C >= node), from the rows with X >= node."""
        rows, kind, place = across_moves(sample)
        hi = np.searchsorted(nodes, sample.time, "right")[rows]
        return cls((np.zeros_like(hi), hi, kind, place, sample.v[rows]), rows, slot_times, len(nodes))

    def _sweep(self, part: slice, state: Array) -> Array:
        return np.cumsum(np.log(leg_factors(*self._moves, self._bounds[part.start : part.stop + 1], state)), axis=0)

    def values(self, part: slice) -> Array:
        """One of `parts` of the table."""
        within = self._kept[part.start] if self._kept else self._sweep(part, self._states[part.start].copy())
        return within + self._before[part.start]

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Pull back to the case weights. `adjoint(part)` is (slots, legs, width), and is asked for latest first."""
        (lo, hi), n_legs, width = self._moves[:2], self.shape[1], out.shape[1]
        rows = np.empty(0, dtype=np.int64) if self._rows is None else self._rows
        state, carried = np.zeros((2, n_legs)), np.zeros((2, n_legs + 1, width))
        leg_factors(*self._moves, self._bounds[-2:], state)
        for part in reversed(self.parts):
            bounds = self._bounds[part.start : part.stop + 1]
            leg_derivative(self._moves, rows, bounds, state, np.ascontiguousarray(adjoint(part)), carried, out)
        if self._rows is None:  # these rows are never censored
            add_spans(carried[1], lo, hi, np.ones(len(lo)), out)
