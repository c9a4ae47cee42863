"""The survival curve of times that are known to lie in intervals, and may be truncated (Turnbull, 1976; Frydman, 1994).

The curve falls only in the innermost intervals. With L_k the cumulative hazard before the k-th of them, a set that
covers those from lo to hi - 1 has the chance exp(-L_lo) - exp(-L_hi). Each row adds the log of that for its event, and
takes away the same for the times at which it would have been seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import tail_sums
from ..estimate import Estimate
from ..variance import multipliers

N_RESAMPLES = 200
_MAX_ITERATIONS = 300


def _innermost(sample: Sample, seen: Array) -> tuple[Array, Array, Array]:
    """The two ends of each innermost interval; and their range in each row's event, then in its truncation."""
    assert sample.last_free is not None
    start, end = np.where(sample.event, sample.last_free, sample.time), np.where(sample.event, sample.time, np.inf)
    values, rank = np.unique([start, end, *seen], return_inverse=True)
    # A time has an even key, and the gap after it the next odd one.
    start_key, end_key, low_key, high_key = 2 * rank.reshape(4, -1)
    start_key += ~sample.event | ((start < end) & (start > 0))
    low_key += sample.design.has_entry & (seen[0] > 0)
    start_key = np.maximum(start_key, low_key)
    starts, ends = np.unique(np.r_[start_key, high_key + 1]), np.unique(np.r_[end_key, low_key - 1])
    following = np.searchsorted(ends, starts[starts <= ends[-1]])
    keys = ends[np.unique(following)]  # the first end after a start
    inside = np.searchsorted(np.sort(start_key), keys, "right") > np.searchsorted(np.sort(end_key), keys)
    keys = keys[inside]
    lo: Array = keys.searchsorted(np.concatenate([start_key, low_key]))
    limits = values[starts[starts.searchsorted(keys, "right") - 1] // 2], values[(keys + 1) // 2]
    return np.array(limits), lo, keys.searchsorted(np.concatenate([end_key, high_key]), "right")


@dataclass
class _Likelihood:
    """The sum of `w` times the log chance of each range, as a function of the m - 1 finite steps of L."""

    lo: Array
    hi: Array
    w: Array
    m: int

    def __post_init__(self) -> None:
        self._on_L = -np.bincount(self.lo, self.w, self.m)
        closed = (self.hi < self.m) & (self.w != 0)
        self._lo, self._hi, self._w = self.lo[closed], self.hi[closed], self.w[closed]

    def _gaps(self, steps: Array) -> Array:
        L = np.r_[0, np.cumsum(steps)]
        return L[self._hi] - L[self._lo]

    def _by_end(self, values: Array, sign: int = -1) -> Array:
        return np.bincount(self._hi, values, self.m) + sign * np.bincount(self._lo, values, self.m)

    def value(self, steps: Array) -> float:
        with np.errstate(all="ignore"):
            found = self._on_L[1:] @ np.cumsum(steps) + self._w @ np.log(-np.expm1(-self._gaps(steps)))
        return found if np.isfinite(found) else -np.inf

    def _slopes(self, steps: Array) -> tuple[Array, Array]:
        """The gradient in L, and minus each range's second derivative."""
        odds = 1 / np.expm1(np.minimum(self._gaps(steps), 700))
        return (self._on_L + self._by_end(self._w * odds))[1:], self._w * odds * (1 + odds)

    def _minorant_step(self, steps: Array) -> Array:
        """That of the iterative convex minorant algorithm, which finds the intervals that have no mass."""
        gradient, curvature = self._slopes(steps)
        weights = np.maximum(self._by_end(np.abs(curvature), 1)[1:], 1e-3 * np.abs(gradient) + 1e-12)
        L = isotonic_regression(np.cumsum(steps) + gradient / weights, weights=weights).x
        return np.diff(np.maximum(L, 0), prepend=0) - steps

    def _newton_step(self, steps: Array) -> Array:
        """Newton's, among the intervals with mass, by conjugate gradients that stop where it is not concave."""
        gradient, curvature = self._slopes(steps)
        scale = (steps > 0) / np.maximum(tail_sums(self._by_end(np.abs(curvature)))[1:], 1e-12)
        step, residual = np.zeros(len(steps)), tail_sums(gradient)
        direction = scale * residual
        size = first = residual @ direction
        for k in range(60):
            product = tail_sums(self._by_end(curvature * self._gaps(direction)))[1:]
            if not (bend := direction @ product) > 0:
                return step if k else direction
            step, residual = step + size / bend * direction, residual - size / bend * product
            previous, size = size, residual @ (scale * residual)
            if size < 1e-6 * first:
                break
            direction = scale * residual + size / previous * direction
        return step

    def maximise(self, steps: Array, tolerance: float) -> tuple[Array, bool]:
        """Alternate the two kinds of step, and say whether they stopped gaining."""
        now = self.value(steps)
        for _ in range(_MAX_ITERATIONS * (self.m > 1)):
            before = now
            for kind in (self._minorant_step, self._newton_step):
                step = kind(steps)
                for share in min(1, 3 / (np.abs(step).max() or 1)) * 0.5 ** np.arange(20):
                    if (then := self.value(trial := np.maximum(steps + share * step, 0))) >= now:
                        steps, now = trial, then
                        break
            if now - before <= tolerance * np.abs(self.w).sum():
                return steps, True
        return steps, self.m < 2


class Turnbull:
    """The curve of some `rows` of a sample, given survival up to `start_time`. It has a product limit's methods.

    It steps at the right end of each innermost interval, inside which the data cannot place its fall.
    """

    def __init__(self, whole: Sample, seen: Array, start_time: float, rows: Array | slice = slice(None)) -> None:
        self._whole, self._rows, self.sample = whole, rows, whole.take(rows)
        (starts, ends), lo, hi = _innermost(self.sample, seen[:, rows])
        self._m, self.times = len(ends), ends[np.isfinite(ends)]
        self.earliest = np.maximum(starts[np.isfinite(ends)], 0)  # at which each fall can have come
        self._start = np.count_nonzero((self.times <= start_time) & (self.earliest < start_time))
        ranges, self._range = np.unique(lo * (self._m + 1) + hi, return_inverse=True)
        self._lo, self._hi = np.divmod(ranges, self._m + 1)
        self._steps, self.converged = self._fit(self.sample.v, 1 / np.arange(self._m, 1, -1), 1e-15)
        self.survival = self._curve(self._steps)

    def _fit(self, v: Array, start: Array, tolerance: float) -> tuple[Array, bool]:
        w = np.bincount(self._range, np.r_[v, -v]) / v.mean()
        return _Likelihood(self._lo, self._hi, np.where(np.abs(w) > 1e-12, w, 0), self._m).maximise(start, tolerance)

    def _curve(self, steps: Array) -> Array:
        steps = np.r_[steps, np.inf] * 1.0
        steps[: self._start] = 0
        return np.exp(-np.cumsum(steps))[: len(self.times)]

    @property
    def chances_of_being_seen(self) -> Array:
        """Each row's, under the fitted curve."""
        S, own = np.r_[1, np.exp(-np.cumsum(self._steps)), 0], self._range[len(self.sample) :]
        return S[self._lo[own]] - S[self._hi[own]]

    @cached_property
    def _terms(self) -> Array:
        """The curves under random case weights, as terms of a variance. All groups share each set of weights."""
        weights = (self.sample.v * multipliers(self._whole, seed)[self._rows] for seed in range(N_RESAMPLES))
        curves = np.array([self._curve(self._fit(v, self._steps, 1e-9)[0]) for v in weights])
        return np.c_[curves - curves.mean(axis=0), np.zeros(N_RESAMPLES)] / np.sqrt(N_RESAMPLES - 1)

    def after_fall(self, times: Array) -> Array:
        """The times, each moved to the end of any innermost interval that it is inside."""
        k = np.searchsorted(self.times, times, "right")
        return np.where(np.r_[self.earliest, np.inf][k] < times, np.r_[self.times, np.inf][k], times)

    def survival_at(self, index: Array, *, joint: bool = True) -> Estimate:
        """The curve at the `times` with this index, where -1 is before the first."""
        return Estimate(np.r_[self.survival, 1.0][index], self._terms[:, index])

    def area(self, start: float, horizon: float) -> Estimate:
        """The area between two times, as one value. Each fall is spread evenly over its interval."""
        low, high = np.clip([self.earliest, self.times], start, horizon)
        share = np.divide(high - low, self.times - self.earliest, out=np.zeros(len(low)), where=high > low)
        widths = np.diff(np.r_[start, high - share * (high - low) / 2, horizon])
        return self.survival_at(np.arange(-1, len(self.times))) @ widths[:, None]
