"""The product limit in one time, and its derivative in the case weights."""

from functools import cached_property, partial

import numpy as np

from .._inputs.sample import order_by
from .._kernels.rows import limit_derivative
from .._kernels.walk import steps
from .._threads import together
from .._typing import Array
from .arrays import as_int32, count_before, group_sums, head_sums, tail_sums


class ProductLimit:
    """A Kaplan-Meier curve in which a factor of zero is skipped. `reverse` picks the tie rule of the walk kernel."""

    def __init__(self, enter: Array, leave: Array, failed: Array, v: Array, *, reverse: bool) -> None:
        self.enter, self.leave, self.failed, self.reverse = enter, leave, failed, reverse
        (i, o), found = self.orders, np.empty((3, len(v)))
        entries, exits = together(lambda: (enter[i], v[i]), lambda: (leave[o], v[o], failed[o]))
        n_steps = steps(*entries, *exits, reverse, found)
        self.points, self.gone, self.stay = found if n_steps == len(v) else found[:, :n_steps].copy()
        self.skipped = self.stay <= 0
        self._log = head_sums(-np.log1p(self.gone / np.where(self.skipped, np.inf, self.stay)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("orders", "_first", "_last")}

    def passed(self, x: Array, *, inclusive: bool = False) -> Array:
        """How many factors lie before each x."""
        if x is self.enter and inclusive != self.reverse:  # these have been sorted already
            out = np.empty(len(x), dtype=np.int64)
            out[self.orders[0]] = self._first
            return out
        return count_before(self.points, x, inclusive=inclusive)

    def log(self, passed: Array) -> Array:
        """The log of the curve after so many factors."""
        return self._log[passed]

    @cached_property
    def orders(self) -> tuple[Array, Array]:
        """The rows in order of entry, and of exit. Of tied exits, those that survive fewer factors come first."""
        late = np.zeros(len(self.leave), dtype=bool) if self.reverse else ~self.failed
        entering, leaving = together(partial(np.argsort, self.enter), partial(order_by, self.leave, late))
        return as_int32(entering), as_int32(leaving)

    @cached_property
    def _first(self) -> Array:
        """In order of entry, the first factor that each row is at risk for."""
        return as_int32(self.passed(self.enter[self.orders[0]], inclusive=not self.reverse))

    @cached_property
    def _last(self) -> tuple[Array, Array]:
        """In order of exit, the end of the factors that each row survives, and whether it fails at the next."""
        leave, failed = self.leave[self.orders[1]], self.failed[self.orders[1]]
        last = self.passed(leave)
        if not self.reverse:
            last += ~failed & (np.r_[self.points, np.nan][last] == leave)
        return as_int32(last), failed

    def _add(self, on_factors: Array, scale: Array, out: Array) -> None:
        spans = self.orders[0], self._first, self.orders[1], self._last[0]
        limit_derivative(spans, self._last[1], self.gone, self.stay, on_factors, scale, out)

    def derivative(self, passed: Array, adjoint: Array) -> Array:
        """The derivative of `log(passed) @ adjoint` in each case weight."""
        out, later = np.zeros((len(self.enter), adjoint.shape[1])), group_sums(passed, adjoint, len(self.points) + 1)
        if len(self.points):
            self._add(np.ascontiguousarray(tail_sums(later)[1:]), np.empty(0), out)
        return out

    def add_at_entry(self, scale: Array, out: Array) -> None:
        """Take the scaled rows of `out` as adjoints of the log curve where each enters, and add their derivative."""
        self._add(np.empty((0, out.shape[1])), scale, out)
