"""The hazards of the error in a transformation model, H(T) = -W beta + error, and the steps of H that they imply.

An error law is named by a number r. For r >= 0 its hazard is e^x / (1 + r e^x), so that r = 0 is Cox's model and r = 1
is proportional odds. The value NORMAL stands for the standard normal. See "Transformation models" in doc/methods.md.
"""

import math

import numpy as np

from .._typing import Array
from .compile import kernel

NORMAL = -1.0
_CUMULATIVE, _HAZARD = 0, 1  # the first axis of an array that holds both


@kernel
def _normal_hazards(x: float) -> tuple[float, float]:
    """The cumulative hazard and the hazard of the standard normal law at x, accurate in both tails."""
    log_density = -x * x / 2 - math.log(2 * math.pi) / 2
    if x > 30:  # erfc is about to underflow, and the asymptotic series of Mills' ratio is exact to rounding
        u = 1 / (x * x)
        hazard = x / (1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u)))))
        cumulative = math.log(hazard) - log_density if x < math.inf else math.inf
        return cumulative, hazard
    smaller_tail = math.erfc(abs(x) / math.sqrt(2)) / 2
    cumulative = -math.log(smaller_tail) if x > 0 else -math.log1p(-smaller_tail)
    return cumulative, math.exp(log_density + cumulative)


@kernel
def _hazards(x: float, r: float) -> tuple[float, float]:
    """The cumulative hazard and the hazard of the error law r at x."""
    if r == 0:
        return math.exp(x), math.exp(x)
    if r > 0:
        # With e^z = r e^x, they are log(1 + e^z) / r and e^z / (1 + e^z) / r. Using e^-|z| avoids overflow.
        z = x + math.log(r)
        small = math.exp(-abs(z))
        log_one_plus_exp = max(z, 0.0) + math.log1p(small)
        logistic = (1.0 if z > 0 else small) / (1 + small)
        return log_one_plus_exp / r, logistic / r
    return _normal_hazards(x)


@kernel
def hazards(x: Array, r: float) -> Array:
    """The cumulative hazard and the hazard of the error law r at each x, as (2, len(x))."""
    out = np.empty((2, len(x)))
    for i in range(len(x)):
        out[_CUMULATIVE, i], out[_HAZARD, i] = _hazards(x[i], r)
    return out


@kernel
def transformation_steps(risk: Array, events: Array, nodes: Array, r: float, h: float, values: Array) -> Array:
    """The transformation H at each event time j in turn, such that the expected weight of events there is `events[j]`.

    The `nodes` are values of the linear predictor, and `risk` (times, nodes) is the weight at risk at each. With Lambda
    the cumulative hazard of the error law r, H_j solves

        sum_q risk[j, q] (Lambda(H_j + nodes[q]) - Lambda(H_{j-1} + nodes[q])) = events[j].

    `h` is H before the first time, and may be minus infinity. `values` (2, times + 1, nodes) holds Lambda and the
    hazard at H + nodes. The caller fills values[:, 0] for `h`, and the rest is filled here.
    """
    out = np.empty(len(events))
    for j in range(len(events)):
        for q in range(len(nodes)):
            values[_CUMULATIVE, j + 1, q] = values[_CUMULATIVE, j, q]
            values[_HAZARD, j + 1, q] = values[_HAZARD, j, q]
        # The left side is convex in H_j, so Newton's method from H_{j-1} is safe once its step is bounded.
        for iteration in range(200):
            expected = slope = 0.0
            for q in range(len(nodes)):
                expected += risk[j, q] * (values[_CUMULATIVE, j + 1, q] - values[_CUMULATIVE, j, q])
                slope += risk[j, q] * values[_HAZARD, j + 1, q]
            step = (events[j] - expected) / slope if slope > 0 else math.inf
            if iteration > 0 and abs(step) < 1e-13 * (1 + abs(h)):
                break
            if h == -math.inf:  # start where the first node's error is 0
                h = -nodes[0]
            else:
                h += min(step, 2.0 + iteration)
            for q in range(len(nodes)):
                values[_CUMULATIVE, j + 1, q], values[_HAZARD, j + 1, q] = _hazards(h + nodes[q], r)
            if abs(step) < 1e-7:  # the next step would be its square
                break
        out[j] = h
    return out
