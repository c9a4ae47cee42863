"""The product limit in one time, and its derivative in the case weights."""

from functools import cached_property

import numpy as np

from .._kernels.walk import steps
from .._typing import Array
from .arrays import BLOCK_CELLS, count_before, group_sums, head_sums, pieces, tail_sums


class ProductLimit:
    """A Kaplan-Meier curve in which a factor of zero is skipped. `reverse` picks the tie rule of the walk kernel."""

    def __init__(self, enter: Array, leave: Array, failed: Array, v: Array, *, reverse: bool) -> None:
        self.enter, self.leave, self.failed, self.reverse = enter, leave, failed, reverse
        i, o = np.argsort(enter), np.argsort(leave)
        found = np.empty((3, len(v)))
        n_steps = steps(enter[i], v[i], leave[o], v[o], failed[o], reverse, found)
        self.points, self.gone, self.stay = found[:, :n_steps].copy()
        self.skipped = self.stay <= 0
        self._log = head_sums(-np.log1p(self.gone / np.where(self.skipped, np.inf, self.stay)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_spans"}

    def passed(self, x: Array, *, inclusive: bool = False) -> Array:
        """How many factors lie before each x."""
        return count_before(self.points, x, inclusive=inclusive)

    def log(self, passed: Array) -> Array:
        """The log of the curve after so many factors."""
        return self._log[passed]

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """The factors that each row is at risk for and survives."""
        last = self.passed(self.leave)
        if not self.reverse:
            last += ~self.failed & (np.r_[self.points, np.nan][last] == self.leave)
        return self.passed(self.enter, inclusive=not self.reverse), last

    def derivative(self, passed: Array, adjoint: Array) -> Array:
        """The derivative of `log(passed) @ adjoint` in each case weight."""
        first, last = self._spans
        on_factor = tail_sums(group_sums(passed, adjoint, len(self.points) + 1))[1:]
        # A new array, because `take` would copy the reversed view whole for every block.
        on_factor = on_factor * np.where(self.skipped, 0, 1 / (self.gone + self.stay))[:, None]
        so_far = head_sums(on_factor * (self.gone / np.where(self.skipped, np.inf, self.stay))[:, None])
        out = np.empty((len(first), adjoint.shape[1]))
        for block in pieces(len(out), BLOCK_CELLS // 8):
            out[block] = so_far.take(last[block], axis=0) - so_far.take(first[block], axis=0)
            failed = block.start + np.flatnonzero(self.failed[block])
            out[failed] -= on_factor.take(last[failed], axis=0)
        return out
