"""The survival curve of times that are known to lie in intervals, and may be truncated (Turnbull, 1976; Frydman, 1994).

See "Coarse times" in doc/methods.md. Each row has two sets of times: those at which its event may have come, and those
at which an event would have let it be seen. The likelihood is the product of the first's chance over the second's.

The curve falls only in the *innermost intervals*, each of which runs from a point where mass may begin to the next
where it must end. There are m of them, and a row's set is a *range* of them, from `lo` to `hi - 1`. With L_k the
cumulative hazard before the k-th, a range has the chance exp(-L_lo) - exp(-L_hi). L_0 is 0 and L_m is infinite, so
the parameters are the m - 1 *steps* of L in between, none of which is negative.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import tail_sums
from ..estimate import Estimate
from ..variance import multipliers

N_RESAMPLES = 200
_MAX_ITERATIONS = 300


class _Innermost(NamedTuple):
    """The innermost intervals, and ranges of them: first those of the rows' events, then those of being seen."""

    starts: Array  # (m,)
    ends: Array  # (m,); the last may be infinite
    lo: Array  # (2 * rows,)
    hi: Array  # (2 * rows,)


def _innermost(sample: Sample, seen: Array) -> _Innermost:
    """Find the innermost intervals. `seen` (2, rows) has the times between which each row's event had to come."""
    assert sample.last_free is not None
    event_from = np.where(sample.event, sample.last_free, sample.time)
    event_to = np.where(sample.event, sample.time, np.inf)
    seen_from, seen_to = seen

    # Each time gets an even key, and the gap after it the next odd one. Then every set is a closed run of keys.
    values, rank = np.unique([event_from, event_to, seen_from, seen_to], return_inverse=True)
    event_first, event_last, seen_first, seen_last = 2 * rank.reshape(4, -1)
    # A set leaves out a time at which the row was seen free of the event. The origin is not such a time.
    between_visits = (event_from < event_to) & (event_from > 0)
    event_first[~sample.event | between_visits] += 1
    if sample.design.has_entry:
        seen_first[seen_from > 0] += 1
    event_first = np.maximum(event_first, seen_first)

    # Mass may begin with an event's set, and end with one. Frydman adds the keys just outside the sets of being seen.
    start_keys = np.unique(np.r_[event_first, seen_last + 1])
    end_keys = np.unique(np.r_[event_last, seen_first - 1])
    next_end = np.searchsorted(end_keys, start_keys[start_keys <= end_keys[-1]])
    last_keys = end_keys[np.unique(next_end)]  # of the innermost intervals: each is the first end after some start

    # An interval in which no row's event can have come gets no mass.
    n_begun = np.searchsorted(np.sort(event_first), last_keys, "right")
    n_ended = np.searchsorted(np.sort(event_last), last_keys, "left")
    last_keys = last_keys[n_begun > n_ended]
    first_keys = start_keys[np.searchsorted(start_keys, last_keys, "right") - 1]

    return _Innermost(
        starts=values[first_keys // 2],  # a gap begins at the time before it
        ends=values[(last_keys + 1) // 2],  # and ends at the time after it
        lo=np.searchsorted(last_keys, np.concatenate([event_first, seen_first]), "left"),
        hi=np.searchsorted(last_keys, np.concatenate([event_last, seen_last]), "right"),
    )


@dataclass
class _Likelihood:
    """The sum of `w` times the log chance of each range, as a function of the steps of L.

    `w` is negative for a range in which rows are seen. A log chance is -L_lo + log(1 - exp(-gap)), where the *gap* is
    L_hi - L_lo. The first part is linear in L. The second is 0 for a range that is open to the right, with hi = m.
    """

    lo: Array
    hi: Array
    w: Array
    m: int

    def __post_init__(self) -> None:
        self._linear_part = -np.bincount(self.lo, self.w, self.m)  # the coefficient of each L_k
        closed = (self.hi < self.m) & (self.w != 0)
        self._closed_lo = self.lo[closed]
        self._closed_hi = self.hi[closed]
        self._closed_w = self.w[closed]

    def _gaps(self, steps: Array) -> Array:
        """L_hi - L_lo for each closed range."""
        L = np.r_[0, np.cumsum(steps)]
        return L[self._closed_hi] - L[self._closed_lo]

    def _sums_by_end(self, values: Array) -> tuple[Array, Array]:
        """For each k, sum the values of the closed ranges that have hi = k, and of those that have lo = k."""
        return np.bincount(self._closed_hi, values, self.m), np.bincount(self._closed_lo, values, self.m)

    def _sums_by_step(self, values: Array) -> Array:
        """For each step, sum the values of the closed ranges whose gap includes it."""
        at_hi, at_lo = self._sums_by_end(values)
        return tail_sums(at_hi - at_lo)[1:]

    def value(self, steps: Array) -> float:
        """The log likelihood, or minus infinity if some range has no chance."""
        with np.errstate(all="ignore"):
            total = self._linear_part[1:] @ np.cumsum(steps) + self._closed_w @ np.log(-np.expm1(-self._gaps(steps)))
        return total if np.isfinite(total) else -np.inf

    def _derivatives(self, steps: Array) -> tuple[Array, Array]:
        """The gradient in L_1, ..., L_(m-1), and minus the second derivative of each closed range's term in its gap."""
        slope = 1 / np.expm1(np.minimum(self._gaps(steps), 700))  # of log(1 - exp(-gap)); exp overflows after 700
        at_hi, at_lo = self._sums_by_end(self._closed_w * slope)
        gradient = (self._linear_part + (at_hi - at_lo))[1:]
        return gradient, self._closed_w * slope * (1 + slope)

    def _minorant_move(self, steps: Array) -> Array:
        """The change in the steps by the iterative convex minorant algorithm, which finds the intervals without mass.

        It is Newton's move in L with only the diagonal of the Hessian, projected onto the L that never fall.
        """
        gradient, curvature = self._derivatives(steps)
        at_hi, at_lo = self._sums_by_end(np.abs(curvature))
        diagonal = np.maximum((at_hi + at_lo)[1:], 1e-3 * np.abs(gradient) + 1e-12)
        L = isotonic_regression(np.cumsum(steps) + gradient / diagonal, weights=diagonal).x
        return np.diff(np.maximum(L, 0), prepend=0) - steps

    def _newton_move(self, steps: Array) -> Array:
        """The change in the positive steps by Newton's method.

        Preconditioned conjugate gradients solve for it, so that no m by m Hessian is formed. Under truncation the
        likelihood need not be concave, and they stop at the first direction in which it is not.
        """
        gradient, curvature = self._derivatives(steps)
        diagonal = np.maximum(self._sums_by_step(np.abs(curvature)), 1e-12)
        preconditioner = (steps > 0) / diagonal  # its zeros hold the empty intervals still
        move = np.zeros(len(steps))
        residual = tail_sums(gradient)  # the gradient in the steps, each of which raises all later L
        direction = preconditioner * residual
        first_norm = norm = residual @ direction
        for iteration in range(60):
            hessian_times_direction = self._sums_by_step(curvature * self._gaps(direction))  # with its sign turned
            concavity = direction @ hessian_times_direction
            if not concavity > 0:
                return direction if iteration == 0 else move
            length = norm / concavity
            move = move + length * direction
            residual = residual - length * hessian_times_direction
            previous_norm = norm
            norm = residual @ (preconditioner * residual)
            if norm < 1e-6 * first_norm:
                break
            direction = preconditioner * residual + norm / previous_norm * direction
        return move

    def _line_search(self, steps: Array, value: float, move: Array) -> tuple[Array, float]:
        """Halve a move until it does not lower the likelihood's `value`. Give the new steps and their value."""
        first_share = min(1, 3 / (np.abs(move).max() or 1))  # no step changes by over 3
        for share in first_share * 0.5 ** np.arange(20):
            trial = np.maximum(steps + share * move, 0)
            trial_value = self.value(trial)
            if trial_value >= value:
                return trial, trial_value
        return steps, value

    def maximise(self, steps: Array, tolerance: float) -> tuple[Array, bool]:
        """Alternate the two kinds of move from these steps. Give the last steps, and whether they had converged."""
        if self.m < 2:  # there are no steps to fit
            return steps, True
        value = self.value(steps)
        for _ in range(_MAX_ITERATIONS):
            previous_value = value
            steps, value = self._line_search(steps, value, self._minorant_move(steps))
            steps, value = self._line_search(steps, value, self._newton_move(steps))
            if value - previous_value <= tolerance * np.abs(self.w).sum():
                return steps, True
        return steps, False


def order_by_content(sample: Sample, seen: Array, group: Array | None) -> Array:
    """An order of the rows that depends on what they hold, and not on their order in the caller's data."""
    assert sample.last_free is not None
    keys = [sample.time, sample.event, sample.last_free, *seen, sample.v, sample.counts]
    if group is not None:
        keys.append(group)
    return np.lexsort(keys[::-1])


class Turnbull:
    """The curve of some `rows` of a sample, given survival up to `start_time`. It has a product limit's methods.

    The data cannot place a fall inside its innermost interval. `times` are the intervals' right ends, at which the
    curve steps down to `survival`, and `earliest` are their left ends. `seen` is (2, rows of the whole sample), with
    the times between which each row's event had to come for it to be seen. The resamples' random weights are dealt to
    the rows of the whole sample in the `order` given.
    """

    _order: Array | None = None  # up to format 3, they were dealt in the caller's order

    def __init__(self, whole: Sample, seen: Array, start_time: float, rows: Array | slice, order: Array | None) -> None:
        self._whole = whole
        self._order = order
        self._rows = rows
        self.sample = whole.take(rows)
        starts, ends, lo, hi = _innermost(self.sample, seen[:, rows])
        self._m = len(ends)
        self.times = ends[np.isfinite(ends)]
        self.earliest = np.maximum(starts[np.isfinite(ends)], 0)
        # The number of falls that come before the start time, and are left out of the curve.
        self._start = np.count_nonzero((self.times <= start_time) & (self.earliest < start_time))

        # Equal ranges share one term of the likelihood. `_range` says which is each row's.
        codes, self._range = np.unique(lo * (self._m + 1) + hi, return_inverse=True)
        self._lo, self._hi = np.divmod(codes, self._m + 1)

        nearly_equal_masses = 1 / np.arange(self._m, 1, -1)
        self._steps, self.converged = self._fit(self.sample.v, start=nearly_equal_masses, tolerance=1e-15)
        self.survival = self._curve(self._steps)

    def _fit(self, v: Array, start: Array, tolerance: float) -> tuple[Array, bool]:
        """The steps of L under the case weights v, and whether they converged."""
        # A row adds the log chance of its event's range, and takes away that of the range in which it is seen.
        w = np.bincount(self._range, np.r_[v, -v]) / v.mean()
        w = np.where(np.abs(w) > 1e-12, w, 0)  # where the two cancel but for rounding
        return _Likelihood(self._lo, self._hi, w, self._m).maximise(start, tolerance)

    def _curve(self, steps: Array) -> Array:
        """Survival at `times`, for these steps of L."""
        steps = np.r_[steps, np.inf]  # the last interval takes all who are left
        steps[: self._start] = 0
        return np.exp(-np.cumsum(steps))[: len(self.times)]

    @property
    def chances_of_being_seen(self) -> Array:
        """For each row, the fitted chance that an event comes at a time at which that row would be seen."""
        survival_before = np.r_[1, np.exp(-np.cumsum(self._steps)), 0]  # each interval, and after the last
        seen_range = self._range[len(self.sample) :]
        return survival_before[self._lo[seen_range]] - survival_before[self._hi[seen_range]]

    def _multipliers(self, seed: int) -> Array:
        """One resample's random weights. They are drawn for the whole sample, so that groups can be contrasted."""
        if self._order is None:
            return multipliers(self._whole, seed)[self._rows]
        drawn = np.empty(len(self._whole))
        drawn[self._order] = multipliers(self._whole_in_order, seed)
        return drawn[self._rows]

    @cached_property
    def _whole_in_order(self) -> Sample:
        """The whole sample, as if the caller had given its rows in `_order`."""
        assert self._order is not None
        n_rows = len(self._whole)
        return replace(self._whole.take(self._order), rows=np.arange(n_rows), n_input=n_rows)

    @cached_property
    def _terms(self) -> Array:
        """The terms of the variance, as (resamples, times + 1), from curves refitted under random case weights.

        The last column is zero, and serves the index -1.
        """
        curves = np.empty((N_RESAMPLES, len(self.times)))
        for seed in range(N_RESAMPLES):
            v = self.sample.v * self._multipliers(seed)
            steps, _ = self._fit(v, start=self._steps, tolerance=1e-9)
            curves[seed] = self._curve(steps)
        return np.c_[curves - curves.mean(axis=0), np.zeros(N_RESAMPLES)] / np.sqrt(N_RESAMPLES - 1)

    def after_fall(self, times: Array) -> Array:
        """The times, each moved to the end of any innermost interval that it is inside."""
        following = np.searchsorted(self.times, times, "right")  # the first interval that ends after each time
        start = np.r_[self.earliest, np.inf][following]
        end = np.r_[self.times, np.inf][following]
        return np.where(start < times, end, times)

    def survival_at(self, index: Array, *, joint: bool = True) -> Estimate:
        """The curve at the `times` with this index, where -1 is before the first. The estimate is always joint."""
        return Estimate(np.r_[self.survival, 1.0][index], self._terms[:, index])

    def area(self, start: float, horizon: float) -> Estimate:
        """The area between two times, as one value. Each fall is spread evenly over its interval."""
        # The part of each interval that lies between the two times, and its share of the interval.
        low, high = np.clip([self.earliest, self.times], start, horizon)
        share = np.divide(high - low, self.times - self.earliest, out=np.zeros(len(low)), where=high > low)
        # A whole fall at this time takes away as much area as that share of it does when spread over that part.
        equivalent_time = high - share * (high - low) / 2
        widths = np.diff(np.r_[start, equivalent_time, horizon])
        return self.survival_at(np.arange(-1, len(self.times))) @ widths[:, None]

    def area_lost_at_constant_hazard(self, start: float, horizon: float) -> float:
        """About how much smaller `area` would be if the hazard, and not the fall, were even within each interval."""
        before = np.r_[1, self.survival[:-1]]
        falls = before - self.survival
        widths = np.diff(np.clip([self.earliest, self.times], start, horizon), axis=0)[0]
        is_notable = falls > 1e-6 * before
        with np.errstate(divide="ignore"):  # a fall to 0 has an infinite hazard
            hazard = -np.log(self.survival[is_notable] / before[is_notable])
        mean_place = 1 / hazard - 1 / np.expm1(hazard)  # of an event, as a share of its interval
        return float((falls * widths)[is_notable] @ (0.5 - mean_place))

    def area_bounds(self, start: float, horizon: float) -> Array:
        """The area between two times if every fall comes as early as the visits allow, and if as late."""
        falls = -np.diff(self.survival, prepend=1)
        fall_times = np.clip([self.earliest, self.times], start, horizon)
        return horizon - start - (horizon - fall_times) @ falls
