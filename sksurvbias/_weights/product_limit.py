"""The product limit (Kaplan-Meier) curve in one time, with delayed entry, and its derivative in the case weights."""

from functools import cached_property

import numpy as np

from .._inputs.indexing import order_by
from .._kernels.rows import limit_derivative
from .._kernels.walk import steps
from .._threads import together
from .._typing import Array
from .arrays import as_int32, count_before, group_sums, head_sums, tail_sums


class ProductLimit:
    """A Kaplan-Meier curve of rows that `enter` and `leave` at some times, with the case weights `v`.

    At each of the sorted failure times `points`, the weight `gone` fails and `stay` stays, which gives the factor
    stay / (gone + stay). A factor of zero is `skipped`, so that one over the curve stays finite.

    Without `reverse`, a row is at risk on (enter, leave]. With it, the failures are ends of observation, as in a
    reverse Kaplan-Meier curve: a row is at risk at its entry, and is not at its exit unless it `failed` there.

    The curve is read in two steps, as `log(passed(x))`, so that one search can serve its value and its derivative.
    """

    def __init__(self, enter: Array, leave: Array, failed: Array, v: Array, *, reverse: bool) -> None:
        self.enter = enter
        self.leave = leave
        self.failed = failed
        self.reverse = reverse
        by_entry, by_exit = self.orders
        entries, exits = together(
            lambda: (enter[by_entry], v[by_entry]),
            lambda: (leave[by_exit], v[by_exit], failed[by_exit]),
        )
        found = np.empty((3, len(v)))
        n_steps = steps(*entries, *exits, reverse, found)
        if n_steps < len(v):
            found = found[:, :n_steps].copy()  # so that the unused room is freed
        self.points, self.gone, self.stay = found
        self.skipped = self.stay <= 0
        # The log of a factor is -log(1 + gone / stay). Dividing by infinity makes that 0 for a skipped one.
        self._log = head_sums(-np.log1p(self.gone / np.where(self.skipped, np.inf, self.stay)))

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached orders out of a pickle. They are large, and are found again when needed."""
        return {name: value for name, value in vars(self).items() if name not in ("orders", "_first", "_last")}

    def passed(self, x: Array, *, inclusive: bool = False) -> Array:
        """How many of the curve's factors come before each x, or with `inclusive` at or before it."""
        if x is self.enter and inclusive != self.reverse:  # `_first` holds just this, so no search is needed
            by_entry, _ = self.orders
            out = np.empty(len(x), dtype=np.int64)
            out[by_entry] = self._first
            return out
        return count_before(self.points, x, inclusive=inclusive)

    def log(self, passed: Array) -> Array:
        """The log of the curve after each of the numbers of factors `passed`."""
        return self._log[passed]

    @cached_property
    def orders(self) -> tuple[Array, Array]:
        """The rows in order of entry, and of exit. Of tied exits, those that survive fewer factors come first."""
        # A row that leaves without failing survives the failures that it ties with, except in a reverse curve.
        survives_tie = np.zeros(len(self.leave), dtype=bool) if self.reverse else ~self.failed
        by_entry, by_exit = together(lambda: np.argsort(self.enter), lambda: order_by(self.leave, survives_tie))
        return as_int32(by_entry), as_int32(by_exit)

    @cached_property
    def _first(self) -> Array:
        """For the rows in order of entry, the index of the first factor for which each is at risk."""
        by_entry, _ = self.orders
        return as_int32(self.passed(self.enter[by_entry], inclusive=not self.reverse))

    @cached_property
    def _last(self) -> tuple[Array, Array]:
        """For the rows in order of exit, the index of the first factor that each does not survive, and if it failed."""
        _, by_exit = self.orders
        leave, failed = self.leave[by_exit], self.failed[by_exit]
        last = self.passed(leave)
        if not self.reverse:
            ties_with_failure = np.r_[self.points, np.nan][last] == leave
            last += ~failed & ties_with_failure
        return as_int32(last), failed

    def _add_derivative(self, on_factors: Array, scale: Array, out: Array) -> None:
        """Run the kernel `limit_derivative` on this curve. One of `on_factors` and `scale` is empty."""
        by_entry, by_exit = self.orders
        last, failed = self._last
        spans = by_entry, self._first, by_exit, last
        limit_derivative(spans, failed, self.gone, self.stay, on_factors, scale, out)

    def derivative(self, passed: Array, adjoint: Array) -> Array:
        """The derivative of `log(passed) @ adjoint` in each case weight: (rows, width) from (len(passed), width)."""
        out = np.zeros((len(self.enter), adjoint.shape[1]))
        if len(self.points):
            on_values = group_sums(passed, adjoint, len(self.points) + 1)
            on_factors = tail_sums(on_values)[1:]  # a factor is part of every later value of the curve
            self._add_derivative(np.ascontiguousarray(on_factors), scale=np.empty(0), out=out)
        return out

    def add_at_entry(self, scale: Array, out: Array) -> None:
        """Add to `out` the derivative of `log_at_entry @ adjoint` in each case weight, where adjoint = scale * out.

        `log_at_entry` is the log of the curve where each row enters. `scale` has a factor for each row, and `out`
        (rows, width) is both input and result, which saves an array of that size.
        """
        self._add_derivative(np.empty((0, out.shape[1])), scale, out)
