"""Follow-up on the referral clock, whose time u = t - R counts from each subject's own referral.

The reach is the longest u for which subjects are still followed. No weight can stand for those who are event-free
beyond it. See "Short follow-up after referral" in doc/methods.md.
"""

from collections.abc import Iterable

import numpy as np

from .._inputs.indexing import split_by
from .._inputs.sample import Sample
from .._typing import Array
from .product_limit import ProductLimit

_STILL_FOLLOWED = 0.05  # the reach ends where the chance of still being followed falls below this
_FINE_STEPS = 20  # with so many intervals to the median event, times count as exact


def _unrounded_time_since_referral(sample: Sample) -> Array:
    """X - R for each row. A sample may store R mirrored, and mirroring it again gives the caller's."""
    return sample.time - sample.oriented(sample.origin_or_referral())


def time_since_referral(sample: Sample) -> Array:
    """X - R for each row, rounded so that equal differences tie in any unit of time."""
    unit = float(sample.time.max()) or 1.0
    rounded = (_unrounded_time_since_referral(sample) / unit).round(10) * unit
    return rounded + 0.0  # which turns -0.0 into 0.0


def _kaplan_meier(u: Array, failed: Array, v: Array, *, reverse: bool) -> tuple[Array, Array]:
    """The failure times among u, and the Kaplan-Meier curve just after each. `reverse` is as in `ProductLimit`."""
    # The times may be negative, which `ProductLimit` does not take. So it gets their ranks, from 1.
    values, rank = np.unique(u, return_inverse=True)
    curve = ProductLimit(enter=np.zeros(len(u)), leave=rank + 1.0, failed=failed, v=v, reverse=reverse)
    failure_times = values[curve.points.astype(np.int64) - 1]
    return failure_times, np.cumprod(curve.stay / (curve.gone + curve.stay))


def follow_up_reach(sample: Sample) -> float:
    """The longest time since referral for which one subject in twenty would still be followed, if event-free.

    It comes from the reverse Kaplan-Meier curve. If that never falls so low, it is the longest time observed.
    """
    u = time_since_referral(sample)
    times, followed = _kaplan_meier(u, ~sample.event, sample.v, reverse=True)
    too_few = followed < _STILL_FOLLOWED * (1 - 1e-9)
    reach = float(times[too_few].min(initial=u.max()))
    return max(reach, 0.0)


def reach_by_row(sample: Sample, groupings: Iterable[Array]) -> Array:
    """For each row, the least of the `follow_up_reach` of the whole sample and of each group that the row is in.

    Each of `groupings` gives every row the code of a group, from 0.
    """
    reach = np.full(len(sample), follow_up_reach(sample))
    for codes in groupings:
        for rows in split_by(codes):
            if len(rows):
                reach[rows] = np.minimum(reach[rows], follow_up_reach(sample.take(rows)))
    return reach


def visit_interval(sample: Sample) -> float:
    """The interval, such as a year, at whose multiples after referral all events are recorded.

    It is 0 if there is none, or if it is so short that the times count as exact.
    """
    rounded = time_since_referral(sample)
    events = sample.event & (rounded > 0)
    values = np.unique(rounded[events])
    if not events.any() or len(values) > events.sum() / 2:  # regular visits would make many ties
        return 0.0
    exact = _unrounded_time_since_referral(sample)[events]
    shortest_gap = np.diff(values, prepend=0).min()
    n_intervals = exact / shortest_gap
    are_whole = np.allclose(n_intervals, n_intervals.round(), rtol=0, atol=1e-6)
    if not (are_whole and np.median(n_intervals) < _FINE_STEPS):
        return 0.0
    return float(exact.sum() / n_intervals.round().sum())  # the shortest gap, without the error of its rounding


def share_out_of_reach(sample: Sample, mass: Array, reach: float, t: float) -> float:
    """The share of the target population that was referred over `reach` before t, and was event-free when that ran out.

    `mass` is how many of the target population each row stands for.
    """
    times, survival = _kaplan_meier(time_since_referral(sample), sample.event, mass, reverse=False)
    survival_at_reach = survival[times <= reach].min(initial=1)
    referred_early = sample.oriented(sample.referral) + reach < t * (1 - 1e-9)
    return float(survival_at_reach * mass[referred_early].sum() / mass.sum())
