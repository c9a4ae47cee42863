"""The kernel of the share law and its integral, in logs, with their first and second derivatives.

share.py defines the kernel. Here each function is of *points*, and a point is one patient at one x. The derivatives are
found in the kernel's own *arguments*, which are log H(r), log(k x), log(a x) and log b, since each acts in only a part
of it. An integral has a fifth, the log of its width. The chain rule then leads to the four linear predictors.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._kernels.share_law import AX, HAZARD, KX, WIDTH, log_integral_derivatives
from ..._typing import Array
from .law import gauss_points


def _squared_gauss_points(n_points: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1). The nodes crowd at the start of an integral, where the kernel may be infinite."""
    nodes, weights = gauss_points(n_points)
    return nodes**2, 2 * nodes * weights


_RULE = _squared_gauss_points(24)
ROUGH_RULE = _squared_gauss_points(12)
_DEPTH = 25.0  # an integral stops once the Weibull's cumulative hazard has risen by so much

# The places of the first two linear predictors. The other two, log a and log b, act only through their own arguments.
_LEVEL, _LOG_K = range(2)


class _Parts(NamedTuple):
    """The functions of x in which the log kernel's slopes are linear. So their means give the mean slopes."""

    x: Array
    rise: Array  # H(T) - H(r)
    x_rise: Array  # x times the rise
    x_over_complement: Array  # the complement is 1 - V^a
    log_complement: Array


@dataclass(frozen=True)
class _Parameters:
    """The law's parameters at some points. All are (points,)."""

    k: Array
    a: Array
    b: Array
    k_log_r: Array  # log H(r) less the level
    hazard_at_referral: Array  # H(r)

    @classmethod
    def of(cls, eta: Array, log_r: Array) -> Self:
        """The parameters from the limited predictors (4, points)."""
        k, a, b = np.exp(eta[1:])
        return cls(k, a, b, k_log_r=k * log_r, hazard_at_referral=np.exp(eta[0] + k * log_r))

    def slopes(self, parts: _Parts) -> list[Array]:
        """The slopes of the log kernel in its four arguments."""
        in_kx = self.k * (parts.x * (1 - self.hazard_at_referral) - parts.x_rise)
        in_ax = self.a * ((self.b - 1) * parts.x_over_complement - self.b * parts.x)
        return [-parts.rise, in_kx, in_ax, self.b * parts.log_complement]

    def in_predictors(self, in_arguments: Array) -> Array:
        """Turn derivatives in the four arguments, on the first axis, into those in the predictors."""
        derivatives = in_arguments.copy()
        derivatives[_LOG_K] += self.k_log_r * in_arguments[HAZARD]  # k acts through H(r) too
        return derivatives


class LogKernel:
    """The log of the kernel at x, which is (points,). Inside an integral it is (nodes, points)."""

    def __init__(self, eta: Array, log_r: Array, x: Array) -> None:
        self.law = law = _Parameters.of(eta, log_r)
        self.x = x
        self.rise = law.hazard_at_referral * np.expm1(law.k * x)
        self.complement = -np.expm1(-law.a * x)
        self.log_complement = np.log(self.complement)
        self.value = (law.k - law.a) * x - self.rise + (law.b - 1) * self.log_complement

    def value_and_slopes(self) -> Array:
        """The value and its slopes in the predictors, as (5, points)."""
        parts = _Parts(self.x, self.rise, self.x * self.rise, self.x / self.complement, self.log_complement)
        return np.vstack([self.value, self.law.in_predictors(np.array(self.law.slopes(parts)))])

    def derivatives_of_sum(self, start: Array, share: Array) -> tuple[Array, Array]:
        """The first and second derivatives in the five arguments, of the log of a sum over the nodes after `start`."""
        law = self.law
        by_node = map(np.atleast_2d, (self.x, self.rise, self.complement, self.log_complement, share))
        return log_integral_derivatives((law.k, law.a, law.b, law.hazard_at_referral), start, *by_node)

    def to_second_order(self) -> tuple[Array, Array]:
        """The `value_and_slopes`, and the second derivatives in the predictors as (4, 4, points)."""
        law = self.law
        slopes, in_arguments = self.derivatives_of_sum(start=self.x, share=np.ones(len(self.x)))  # of a single node
        second = law.in_predictors(law.in_predictors(in_arguments[:WIDTH, :WIDTH]).swapaxes(0, 1))
        second[_LOG_K, _LOG_K] += slopes[HAZARD] * law.k_log_r  # log H(r) is curved in log k
        return np.vstack([self.value, law.in_predictors(slopes[:WIDTH])]), second


class LogTail:
    """The log of the kernel's integral from each x (points,) onwards, by quadrature.

    Its derivatives are exactly those of the quadrature, whose nodes move with the level and with k.
    """

    def __init__(self, eta: Array, log_r: Array, x: Array, rule: tuple[Array, Array] = _RULE) -> None:
        self._nodes, self._weights = rule
        k = np.exp(eta[_LOG_K])
        self._start = x
        self._k_log_t = k * (log_r + x)
        hazard_so_far = np.exp(eta[_LEVEL] + self._k_log_t)
        self._depth_share = _DEPTH / (_DEPTH + hazard_so_far)
        self._k_width = np.log1p(_DEPTH / hazard_so_far)
        self._width = self._k_width / k  # the further x over which H rises by _DEPTH
        self._width_in_level = -self._depth_share / self._k_width  # the slope of the log width

        # The nodes are on the first axis, so that NumPy's inner loops are long, and sums over them are matrix products.
        self._kernel = LogKernel(eta, log_r, x + self._width * self._nodes[:, None])
        largest = self._kernel.value.max(axis=0)  # taken out, so that exp cannot overflow
        self._mass = np.exp(self._kernel.value - largest)
        self._total = self._weights @ self._mass
        self.value = largest + np.log(self._total * self._width)

    def _in_predictors(self, in_arguments: Array) -> Array:
        """Turn derivatives in the five arguments, on the first axis, into those in the predictors."""
        derivatives = self._kernel.law.in_predictors(in_arguments[:WIDTH])
        derivatives[_LEVEL] += in_arguments[WIDTH] * self._width_in_level
        derivatives[_LOG_K] += in_arguments[WIDTH] * (self._width_in_level * self._k_log_t - 1)
        return derivatives

    def value_and_slopes(self) -> Array:
        """The value and its slopes in the predictors, as (5, points)."""
        # The slope of a log integral is the mean slope of the log integrand. Taking the means of the `_Parts` first
        # leaves little to do at each node. A node's x is the start plus a step, which is the width times the node.
        kernel, start, width = self._kernel, self._start, self._width
        rules = np.array([self._weights, self._weights * self._nodes])  # to sum a function, and it times the node
        step = width * (rules[1] @ self._mass) / self._total
        rise, node_rise = rules @ (self._mass * kernel.rise) / self._total
        over_complement, node_over_complement = rules @ (self._mass / kernel.complement) / self._total
        log_complement = self._weights @ (self._mass * kernel.log_complement) / self._total

        of_step = _Parts(step, rise, width * node_rise, width * node_over_complement, log_complement)
        of_x = of_step._replace(
            x=start + step,
            x_rise=start * rise + of_step.x_rise,
            x_over_complement=start * over_complement + of_step.x_over_complement,
        )
        # The width multiplies the whole integral, and the steps in both k x and a x.
        by_steps = kernel.law.slopes(of_step)
        in_width = 1 + by_steps[KX] + by_steps[AX]
        in_arguments = np.array([*kernel.law.slopes(of_x), in_width])
        return np.vstack([self.value, self._in_predictors(in_arguments)])

    def to_second_order(self) -> tuple[Array, Array]:
        """The `value_and_slopes`, and the second derivatives in the predictors as (4, 4, points)."""
        share = self._mass * self._weights[:, None] / self._total
        slopes, in_arguments = self._kernel.derivatives_of_sum(self._start, share)
        slopes[WIDTH] += 1  # the width multiplies the whole integral too
        second = self._in_predictors(self._in_predictors(in_arguments).swapaxes(0, 1))

        # Two arguments are themselves curved in the predictors: log H(r) in log k, and the log width in log H(t).
        k_log_t = self._k_log_t
        width_bend = -self._width_in_level * (1 - self._depth_share + self._width_in_level)
        through_width = slopes[WIDTH] * width_bend
        second[_LEVEL, _LEVEL] += through_width
        second[_LEVEL, _LOG_K] += through_width * k_log_t
        second[_LOG_K, _LEVEL] += through_width * k_log_t
        second[_LOG_K, _LOG_K] += (through_width * k_log_t + slopes[WIDTH] * self._width_in_level) * k_log_t
        second[_LOG_K, _LOG_K] += slopes[HAZARD] * self._kernel.law.k_log_r
        return np.vstack([self.value, self._in_predictors(slopes)]), second
