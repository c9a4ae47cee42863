"""Recurrences over the event times j, in which each value needs the ones before it, so that NumPy cannot find them.

For "Mean-rate Cox model" in doc/methods.md, the rows are replaced by a grid of nodes, as in "Smooth sums" there.
"""

import math

import numpy as np

from .._typing import Array
from .compile import kernel, vector_kernel


@kernel
def carry(source: Array, factor: Array) -> Array:
    """The x (times, columns) with x[0] = source[0], and x[j] = source[j] + factor[j] * x[j - 1]."""
    out = source.copy()
    for j in range(1, len(out)):
        for c in range(out.shape[1]):
            out[j, c] += factor[j] * out[j - 1, c]
    return out


@vector_kernel
def mean_rate_steps(events: Array, by_time: Array, relative: Array, weight: Array) -> Array:
    """The steps of the baseline hazard at which the target population expects the weight `events[j]` to fail at time j.

    That population is a grid of nodes (b, a), of the weights `weight[b, a]`. At time j a node has the relative hazard
    by_time[j, b] * relative[a], where `relative` increases. Step j is events[j] over the sum, over the nodes, of the
    weight times the relative hazard times the survival through the earlier steps.
    """
    steps = np.empty(len(events))
    cumulative = np.zeros(len(weight))  # the sum of steps * by_time[:, b] so far
    surviving = weight * relative  # times each node's survival so far, which is exp(-cumulative[b] * relative[a])
    for j in range(len(events)):
        rate = 0.0
        for b in range(len(weight)):
            total = 0.0
            for a in range(len(relative)):
                total += surviving[b, a]
            rate += by_time[j, b] * total
        steps[j] = events[j] / rate

        for b in range(len(weight)):
            rise = steps[j] * by_time[j, b]
            cumulative[b] += rise
            if abs(rise) * relative[-1] < 0.02:
                # Multiply by exp(x) through its Taylor series, which is as exact here, and takes vector instructions.
                for a in range(len(relative)):
                    x = -rise * relative[a]
                    from_cube_on = 1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040))))
                    surviving[b, a] *= 1 + x * (1 + x * (1 / 2 + x * from_cube_on))
            else:
                for a in range(len(relative)):
                    surviving[b, a] = weight[b, a] * relative[a] * math.exp(-cumulative[b] * relative[a])
    return steps


@vector_kernel
def mean_rate_adjoints(source: Array, offset: Array, rate: Array, rises: Array, fall: Array) -> Array:
    """The backward pass of `mean_rate_steps`, in which a step acts on all later ones by lowering survival.

    It returns the x (times, width) that solves

        x[j] = source[j] + the sum over l > j of (rises[j] @ fall[l]) (x[l] - offset[l]) / rate[l].

    `rises` (times, b) is what each step adds to the cumulative hazards, `rate` is the divisor of each step, and `fall`
    (times, b) is how fast that falls with the cumulative hazards.
    """
    out = source.copy()
    later = np.zeros((rises.shape[1], source.shape[1]))  # the sum over l > j, before its product with rises[j]
    for j in range(len(out) - 1, -1, -1):
        for b in range(len(later)):
            for c in range(out.shape[1]):
                out[j, c] += rises[j, b] * later[b, c]
        for b in range(len(later)):
            relative_fall = fall[j, b] / rate[j]
            for c in range(out.shape[1]):
                later[b, c] += relative_fall * (out[j, c] - offset[j, c])
    return out
