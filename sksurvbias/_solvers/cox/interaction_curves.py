"""The curves of a Cox model with a time interaction, in time linear in the rows and in the event times."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..._weights.arrays import head_sums, row_products
from ..interpolation import hazard_ratios
from ..prediction import SAFE_EXPONENT, VaryingCurves
from ..scaled import Product


class _Steps(NamedTuple):
    """The hazard of row i at event time j is `by_row[i] @ by_time[j]`. Both have a column for each node."""

    by_row: Array
    by_time: Array
    product: Product


class InteractionCurves(VaryingCurves):
    """`VaryingCurves`, which it falls back on for rows too extreme to interpolate between."""

    def _steps(self, X: Array) -> _Steps | None:
        """The steps of the rows' cumulative hazards, or None if they cannot be interpolated."""
        product = Product.of(self.path, self.path.prepare(X), self.times)
        if product is None:
            return None
        a, b, g = product.predictor(self.coef)

        # The middle of b goes into the baseline, and the baseline's largest step into the rows, so that neither of
        # the two factors overflows where their product does not.
        middle = (b.max(axis=0) + b.min(axis=0)) / 2
        ratios = hazard_ratios(a, b - middle, g)
        if ratios is None:
            return None
        level, by_row, by_time = ratios
        log_steps = self.log_steps - self.centers @ self.coef + g @ middle
        largest = log_steps.max()
        level += largest
        if np.abs(level).max() > SAFE_EXPONENT:
            return None
        return _Steps(by_row * np.exp(level)[:, None], by_time * np.exp(log_steps - largest)[:, None], product)

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        steps = self._steps(X)
        if steps is None:
            return super().cumulative_hazard(X, t)
        cumulative = head_sums(steps.by_time)
        n_passed = np.searchsorted(self.times, t, "right")
        if len(t) == 1:
            return steps.by_row @ cumulative[n_passed[0]].T
        return np.column_stack([row_products(steps.by_row, cumulative[column]) for column in n_passed.T])

    def quantile(self, X: Array, hazard: Array) -> Array:
        steps = self._steps(X)
        if steps is None:
            return super().quantile(X, hazard)
        cumulative = np.cumsum(steps.by_time, axis=0)
        n_times = len(self.times)
        jumps = 2 ** np.arange(n_times.bit_length())[::-1]
        times = np.r_[self.times, np.inf]
        out = np.empty((len(X), len(hazard)))
        for k, target in enumerate(hazard):
            # A binary search, in all rows at once, for the number of event times that fall short of the target.
            n_short = np.zeros(len(X), dtype=int)
            for jump in jumps:
                trial = np.minimum(n_short + jump, n_times)
                falls_short = row_products(steps.by_row, cumulative[trial - 1]) < target
                np.copyto(n_short, trial, where=falls_short)
            out[:, k] = times[n_short]
        return out

    def _on_steps(self, X: Array, t: Array, on: Array) -> tuple[Array, Array]:
        steps = self._steps(X)
        if steps is None:
            return super()._on_steps(X, t, on)
        by_row, by_time, product = steps
        has_passed = self.times[:, None] <= t
        seeds = by_time @ (by_row.T @ on) * has_passed

        # A coefficient's slope sums the steps times its column's factor in time.
        n_passed = np.searchsorted(self.times, t, "right")
        slopes = np.empty((len(t), len(self.coef)))
        for kind, columns in product.columns_by_kind.items():
            cumulative = head_sums(by_time * product.factors[:, [kind]])[n_passed]
            slopes[:, columns] = (on * (by_row @ cumulative.T)).T @ product.U[:, columns]
        return seeds, slopes
