"""Hazards of the error laws, and the steps of H that they imply. The family is r >= 0; NORMAL stands for the normal."""

import math

import numpy as np

from .._typing import Array
from .compile import kernel

NORMAL = -1.0


@kernel
def _hazards(x: float, r: float) -> tuple[float, float]:
    """The cumulative hazard and the hazard at x."""
    if r == 0:
        return math.exp(x), math.exp(x)
    if r > 0:
        z = x + math.log(r)
        small = math.exp(-abs(z))
        return (max(z, 0.0) + math.log1p(small)) / r, (1.0 if z > 0 else small) / (1 + small) / r
    log_density = -x * x / 2 - math.log(2 * math.pi) / 2
    if x > 30:  # erfc is about to underflow, and Mills' series is exact to rounding
        u = 1 / (x * x)
        hazard = x / (1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u)))))
        return (math.log(hazard) - log_density if x < math.inf else x), hazard
    tail = math.erfc(abs(x) / math.sqrt(2)) / 2
    cumulative = -math.log(tail) if x > 0 else -math.log1p(-tail)
    return cumulative, math.exp(log_density + cumulative)


@kernel
def hazards(x: Array, r: float) -> Array:
    """The cumulative hazard and the hazard at each x, as two rows."""
    out = np.empty((2, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = _hazards(x[i], r)
    return out


@kernel
def transformation_steps(risk: Array, events: Array, nodes: Array, r: float, h: float, values: Array) -> Array:
    """Solve sum_q risk[j, q] (Lambda(H_j + nodes[q]) - Lambda(H_{j-1} + nodes[q])) = events[j] for each H_j in turn.

    `h` precedes the first step. `values` (2, times + 1, nodes) holds the hazards there, and receives those after each
    step. The left side is convex in H_j, so Newton's method is safe once its step is bounded.
    """
    out = np.empty(len(events))
    for j in range(len(events)):
        for q in range(len(nodes)):
            values[0, j + 1, q], values[1, j + 1, q] = values[0, j, q], values[1, j, q]
        for iteration in range(200):
            rise = slope = 0.0
            for q in range(len(nodes)):
                rise += risk[j, q] * (values[0, j + 1, q] - values[0, j, q])
                slope += risk[j, q] * values[1, j + 1, q]
            step = (events[j] - rise) / slope if slope > 0 else math.inf
            if iteration and abs(step) < 1e-13 * (1 + abs(h)):
                break
            h = -nodes[0] if h == -math.inf else h + min(step, 2.0 + iteration)
            for q in range(len(nodes)):
                values[0, j + 1, q], values[1, j + 1, q] = _hazards(h + nodes[q], r)
            if abs(step) < 1e-7:  # the next step would be its square
                break
        out[j] = h
    return out
