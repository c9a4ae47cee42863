"""Recurrences over the event times."""

import math

import numpy as np

from .._typing import Array
from .compile import kernel, vector_kernel


@kernel
def carry(source: Array, factor: Array) -> Array:
    """Solve x[j] = source[j] + factor[j] * x[j - 1], where x[0] = source[0]."""
    out = source.copy()
    for j in range(1, len(out)):
        for c in range(out.shape[1]):
            out[j, c] += factor[j] * out[j - 1, c]
    return out


@vector_kernel
def mean_rate_steps(events: Array, by_time: Array, relative: Array, weight: Array) -> Array:
    """The steps of the baseline that make the target population's expected rate equal `events` at each time.

    The node (b, a) has the weight `weight[b, a]` and at time j the relative hazard `by_time[j, b] * relative[a]`.
    """
    steps, hazard, alive = np.empty(len(events)), np.zeros(len(weight)), weight * relative
    for j in range(len(events)):
        rate = 0.0
        for b in range(len(weight)):
            total = 0.0
            for a in range(len(relative)):
                total += alive[b, a]
            rate += by_time[j, b] * total
        steps[j] = events[j] / rate
        for b in range(len(weight)):
            rise = steps[j] * by_time[j, b]
            hazard[b] += rise
            if abs(rise) * relative[-1] < 0.02:  # a series is as exact as exp, and takes vector instructions
                for a in range(len(relative)):
                    x = -rise * relative[a]
                    series = 1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040))))
                    alive[b, a] *= 1 + x * (1 + x * (1 / 2 + x * series))
            else:
                for a in range(len(relative)):
                    alive[b, a] = weight[b, a] * relative[a] * math.exp(-hazard[b] * relative[a])
    return steps


@vector_kernel
def mean_rate_adjoints(source: Array, offset: Array, rate: Array, rises: Array, fall: Array) -> Array:
    """Solve x[j] = source[j] + the sum over l > j of (rises[j] @ fall[l]) (x[l] - offset[l]) / rate[l]."""
    out, later = source.copy(), np.zeros((rises.shape[1], source.shape[1]))
    for j in range(len(out) - 1, -1, -1):
        for b in range(len(later)):
            for c in range(out.shape[1]):
                out[j, c] += rises[j, b] * later[b, c]
        for b in range(len(later)):
            share = fall[j, b] / rate[j]
            for c in range(out.shape[1]):
                later[b, c] += share * (out[j, c] - offset[j, c])
    return out
