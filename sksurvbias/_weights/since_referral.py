"""Follow-up on the referral clock, whose time u = t - R counts from each subject's own referral."""

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .product_limit import ProductLimit

_STILL_FOLLOWED = 0.05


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


def share_out_of_reach(sample: Sample, mass: Array, reach: float, t: float) -> float:
    """The share of the population that was referred over `reach` before t, and was event-free when that ran out.

    `mass` is how many of the population each row stands for.
    """
    times, survival = _kaplan_meier(time_since_referral(sample), sample.event, mass, reverse=False)
    early = sample.oriented(sample.referral) + reach < t * (1 - 1e-9)
    return float(survival[times <= reach].min(initial=1) * mass[early].sum() / mass.sum())
