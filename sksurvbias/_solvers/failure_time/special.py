"""Numerical tools that several distributions share."""

from collections.abc import Callable
from math import factorial

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import exprel

from ..._typing import Array

_SERIES_RANGE = 0.5  # nearer to 0, the upward recurrence of `tilted_moments` loses digits
_SERIES_TERMS = 15
_HALVINGS = 60


def tilted_moments(u: Array, order: int) -> tuple[Array, list[Array]]:
    """For the function exp(u s) of s in (0, 1): the log of its integral, and the means of s, s^2, ... s^order under it.

    The means times the integral are its derivatives in u. All keep their digits through u = 0, and none overflows.
    """
    u = np.asarray(u, dtype=float)
    log_integral = np.maximum(u, 0) + np.log(exprel(-np.abs(u)))
    density_at_one = 1 / exprel(-u)

    # Integration by parts gives u m(k) = density_at_one - k m(k - 1), for the mean m(k) of s^k.
    is_small = np.abs(u) < _SERIES_RANGE
    divisor = np.where(is_small, 1, u)
    moments = [np.ones(u.shape)]
    for k in range(1, order + 1):
        moments.append((density_at_one - k * moments[-1]) / divisor)

    # Near 0 the highest moment comes from its power series, and the same recurrence is run downward.
    small = u[is_small]
    series = [1 / (factorial(j) * (j + order + 1)) for j in range(_SERIES_TERMS)]
    moment = polyval(small, series) / exprel(small)
    for k in range(order, 0, -1):
        moments[k][is_small] = moment
        moment = (density_at_one[is_small] - small * moment) / k
    return log_integral, moments[1:]


def bisect(function: Callable[[Array], Array], target: Array, low: Array, high: Array) -> Array:
    """Where a rising function reaches each `target`, between `low` and `high`, which have the targets' shape."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_reached = function(middle) >= target
        low = np.where(is_reached, low, middle)
        high = np.where(is_reached, middle, high)
    return (low + high) / 2
