"""Product limits along parallel straight paths, or legs, as a table that need not be held all at once.

The table has a column for each leg, and a slot for each place at which the legs are read. A part is a run of slots.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from ..._inputs.sample import Sample
from ..._kernels.rows import add_spans
from ..._kernels.sweeps import leg_derivative, leg_factors
from ..._typing import Array
from ..arrays import BLOCK_CELLS, head_sums, pieces
from .moves import Moves, across_moves, upward_moves

_KEPT_CELLS = 2**20  # a table of up to so many cells is kept in memory


class Legs:
    """The log product limit of each leg just before each of `slot_times`, as a (slots, legs) table that comes in parts.

    The kernels sweep from the end of the legs to their start, and their "state" is each leg's risk set. Of a large
    table only the state at the end of each part is kept, from which that part can be swept again.
    """

    def __init__(self, moves: Moves, v: Array, rows: Array | None, slot_times: Array, n_legs: int) -> None:
        """`v` and `rows` are the case weight and the row of each move. None says that move i is the exit of row i."""
        n_slots = len(slot_times)
        self._moves = (*moves, v)
        self._rows = rows
        # Slot s adds the moves from _bounds[s] to _bounds[s + 1]. The last stretch comes after every slot.
        self._bounds = np.r_[0, np.searchsorted(moves.place, slot_times), len(moves.place)]
        self.shape = (n_slots, n_legs)
        # With at least the root of the slots in a part, the saved states take about as much memory as one part.
        self.parts = list(pieces(n_slots, max(BLOCK_CELLS // n_legs, isqrt(n_slots))))

        # These three are keyed by the first slot of a part.
        self._states: dict[int, Array] = {}
        self._kept: dict[int, Array] = {}
        self._before: dict[int, Array] = {}  # the log product over all the earlier parts

        state = self._state_at_last_slot()
        part_totals = []
        for part in reversed(self.parts):
            self._states[part.start] = state.copy()
            within_part = self._sweep(part, state)
            part_totals.append(within_part[-1].copy())
            if n_slots * n_legs <= _KEPT_CELLS:
                self._kept[part.start] = within_part
        earlier_totals = head_sums(np.array(part_totals[::-1]))
        for k, part in enumerate(self.parts):
            self._before[part.start] = earlier_totals[k]

    @classmethod
    def upward(cls, sample: Sample, nodes: Array, slot_times: Array) -> "Legs":
        """Legs that rise from the referral times `nodes`. They estimate P(C >= slot time | L >= node)."""
        return cls(upward_moves(sample, nodes), sample.v, None, slot_times, len(nodes))

    @classmethod
    def across(cls, sample: Sample, nodes: Array, slot_times: Array) -> "Legs":
        """Legs that run along r at the follow-up times `nodes`. They estimate P(L >= slot time | C >= node)."""
        moves, rows = across_moves(sample, nodes)
        return cls(moves, sample.v[rows], rows, slot_times, len(nodes))

    def _state_at_last_slot(self) -> Array:
        """The weight and the number at risk on each leg at the last slot, as (2, legs)."""
        state = np.zeros((2, self.shape[1]))
        leg_factors(*self._moves, self._bounds[-2:], state)
        return state

    def _bounds_of(self, part: slice) -> Array:
        """The first move of each slot of a part, and the end of the last slot's moves."""
        return self._bounds[part.start : part.stop + 1]

    def _sweep(self, part: slice, state: Array) -> Array:
        """The log product from the start of a part to each of its slots. `state` moves from its end to its start."""
        factors = leg_factors(*self._moves, self._bounds_of(part), state)
        return np.cumsum(np.log(factors), axis=0)

    def values(self, part: slice) -> Array:
        """The log product limits in one of `parts`, as (slots, legs)."""
        if self._kept:
            within_part = self._kept[part.start]
        else:
            state = self._states[part.start].copy()
            within_part = self._sweep(part, state)
        return within_part + self._before[part.start]

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` (rows, width) the derivative in each case weight of the sum of the table times its adjoint.

        `adjoint(part)` gives (slots, legs, width), and is called once for each part, latest first.
        """
        n_legs, width = self.shape[1], out.shape[1]
        rows = np.empty(0, dtype=np.int64) if self._rows is None else self._rows
        state = self._state_at_last_slot()
        carried = np.zeros((2, n_legs + 1, width))  # the kernel's running sums, from one part to the next
        for part in reversed(self.parts):
            bounds = self._bounds_of(part)
            leg_derivative(self._moves, rows, bounds, state, np.ascontiguousarray(adjoint(part)), carried, out)
        if self._rows is None:
            # The rows are at risk from the start of their legs, so the kernel met no move for their entry. Add it.
            lo, hi = self._moves[:2]
            effect_of_weight = carried[1]
            add_spans(effect_of_weight, lo, hi, np.ones(len(lo)), out)
