"""Follow-up on the referral clock, whose time u = t - R counts from each subject's own referral."""

from collections.abc import Iterable

import numpy as np

from .._inputs.sample import Sample, split_by
from .._typing import Array
from .product_limit import ProductLimit

_STILL_FOLLOWED = 0.05
_FINE_STEPS = 20  # with so many intervals to the median event, times count as exact


def time_since_referral(sample: Sample) -> Array:
    """X - R for each row, rounded so that equal differences tie in any unit of time."""
    unit = float(sample.time.max()) or 1.0
    return ((sample.time - sample.oriented(sample.origin_or_referral())) / unit).round(10) * unit + 0.0


def _kaplan_meier(u: Array, failed: Array, v: Array, *, reverse: bool) -> tuple[Array, Array]:
    """The times of the steps, and the curve after each. The times may be negative."""
    values, rank = np.unique(u, return_inverse=True)
    curve = ProductLimit(np.zeros(len(u)), rank + 1.0, failed, v, reverse=reverse)
    return values[curve.points.astype(np.int64) - 1], np.cumprod(curve.stay / (curve.gone + curve.stay))


def follow_up_reach(sample: Sample) -> float:
    """The longest time since referral for which one subject in twenty would still be followed."""
    u = time_since_referral(sample)
    times, followed = _kaplan_meier(u, ~sample.event, sample.v, reverse=True)
    return max(float(times[followed < _STILL_FOLLOWED * (1 - 1e-9)].min(initial=u.max())), 0.0)


def reach_by_row(sample: Sample, groupings: Iterable[Array]) -> Array:
    """For each row, the shortest reach among all rows and among those in each of its groups, which are coded from 0."""
    reach = np.full(len(sample), follow_up_reach(sample))
    for rows in (rows for codes in groupings for rows in split_by(codes) if len(rows)):
        reach[rows] = np.minimum(reach[rows], follow_up_reach(sample.take(rows)))
    return reach


def visit_interval(sample: Sample) -> float:
    """The interval, such as a year, at whose multiples after referral all events are recorded. 0 if there is none."""
    exact = (sample.time - sample.oriented(sample.origin_or_referral()))[sample.event]
    exact = exact[(u := time_since_referral(sample)[sample.event]) > 0]
    if len(values := np.unique(u[u > 0])) > len(exact) / 2:
        return 0.0
    steps = exact / np.diff(values, prepend=0).min(initial=np.inf)
    coarse = len(steps) and np.median(steps) < _FINE_STEPS and np.allclose(steps, steps.round(), rtol=0, atol=1e-6)
    return float(exact.sum() / steps.round().sum()) if coarse else 0.0


def share_out_of_reach(sample: Sample, mass: Array, reach: float, t: float) -> float:
    """The share of the population that was referred over `reach` before t, and was event-free when that ran out.

    `mass` is how many of the population each row stands for.
    """
    times, survival = _kaplan_meier(time_since_referral(sample), sample.event, mass, reverse=False)
    early = sample.oriented(sample.referral) + reach < t * (1 - 1e-9)
    return float(survival[times <= reach].min(initial=1) * mass[early].sum() / mass.sum())
