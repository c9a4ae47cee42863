"""The curves of a Cox model with a time interaction, in time linear in the rows and in the event times."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..._weights.arrays import head_sums, row_products
from ..interpolation import exponential, too_wide
from ..prediction import VaryingCurves
from ..scaled import Product


class _Steps(NamedTuple):
    """The hazard of row i at event time j is `by_row[i] @ by_time[j]`."""

    by_row: Array
    by_time: Array
    product: Product


class InteractionCurves(VaryingCurves):
    """`VaryingCurves`, which it falls back on for rows too extreme to interpolate between."""

    def _steps(self, X: Array) -> _Steps | None:
        if (product := Product.of(self.path, self.path.prepare(X), self.times)) is None:
            return None
        a, b, g = product.predictor(self.coef)
        if too_wide(b, g):
            return None
        middle = (b.max() + b.min()) / 2
        level, by_row, by_time = exponential(a, b - middle, g)
        log_steps = self.log_steps - self.centers @ self.coef + middle * g
        level += log_steps.max()
        if np.abs(level).max() > 300:
            return None
        return _Steps(by_row * np.exp(level)[:, None], by_time * np.exp(log_steps - log_steps.max())[:, None], product)

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        if (steps := self._steps(X)) is None:
            return super().cumulative_hazard(X, t)
        so_far, passed = head_sums(steps.by_time), np.searchsorted(self.times, t, "right")
        if len(t) == 1:
            return steps.by_row @ so_far[passed[0]].T
        return np.column_stack([row_products(steps.by_row, so_far[own]) for own in passed.T])

    def quantile(self, X: Array, hazard: Array) -> Array:
        if (steps := self._steps(X)) is None:
            return super().quantile(X, hazard)
        so_far, m = np.cumsum(steps.by_time, axis=0), len(self.times)
        short = np.zeros((len(hazard), len(X)), dtype=int)  # how many event times fall short, found bit by bit
        for count, target in zip(short, hazard, strict=True):
            for jump in 2 ** np.arange(m.bit_length())[::-1]:
                last = np.minimum(count + jump, m) - 1
                np.copyto(count, last + 1, where=row_products(steps.by_row, so_far[last]) < target)
        return np.r_[self.times, np.inf][short.T]

    def _on_steps(self, X: Array, t: Array, on: Array) -> tuple[Array, Array]:
        if (steps := self._steps(X)) is None:
            return super()._on_steps(X, t, on)
        (by_row, by_time, product), passed = steps, np.searchsorted(self.times, t, "right")
        slopes = [(on * (by_row @ head_sums(by_time * f[:, None])[passed].T)).T @ product.U for f in product.factors.T]
        return by_time @ (by_row.T @ on) * (self.times[:, None] <= t), np.choose(product.kind, slopes)
