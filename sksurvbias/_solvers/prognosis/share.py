"""The law in which referral comes at a random share of the way to the event (Tom, Farewell and Bird, 2014)."""

import numpy as np

from ..._typing import Array
from .law import Patients, TimeLaw, gauss_points

_ROOTS, _WEIGHTS = gauss_points(24)
_NODES, _WEIGHTS = _ROOTS**2, 2 * _ROOTS * _WEIGHTS  # crowded at the start, where the density may be infinite
_DEPTH = 25.0  # an integral stops once the Weibull's cumulative hazard has risen by so much
_EARLIEST = 0.01  # an earlier referral is taken to come then, in median times, as a share of 0 has no density
_PRIOR_SD = 2.0
_LIMIT = 3.0  # of log k and log b. A sharper density would slip between the nodes, and so seem to fit without bound


def _limited(eta: Array) -> tuple[Array, Array]:
    """The predictors with log k and log b bent towards their limits; and the factors of a value and of its slopes."""
    bent, factors = eta.copy(), np.ones((5, eta.shape[1]))
    bent[1::2] = _LIMIT * np.tanh(eta[1::2] / _LIMIT)
    factors[2::2] -= (bent[1::2] / _LIMIT) ** 2
    return bent, factors


class ShareLaw(TimeLaw):
    """T has the cumulative hazard exp(eta) t^k, and V = R / T is independent of it, with P(V > v) = (1 - v^a)^b.

    The four predictors are eta, log k, log a and log b, of which eta and log a depend on W. Given R = r, the density
    of x = log(T / r) is proportional to exp((k - a) x - exp(eta) (T^k - r^k)) (1 - exp(-a x))^(b - 1).
    """

    def __init__(self, patients: Patients) -> None:
        self.precision = np.full(2 * patients.W.shape[1] + 4, _PRIOR_SD**-2)

    def columns(self, W: Array, referral: Array) -> list[Array]:
        ones = np.ones((len(W), 1))
        return [np.c_[ones, W], ones, np.c_[ones, W], ones]

    @staticmethod
    def _kernel(eta: Array, log_r: Array, x: Array) -> tuple[list[Array], Array]:
        """The log of that expression with its four slopes, and its slope in x."""
        k, a, b = np.exp(eta[1:])
        at_referral, kx, ax = np.exp(eta[0] + k * log_r), k * x, a * x
        rise, beyond = at_referral * np.expm1(kx), -np.expm1(-ax)
        log_beyond, on_k, on_a = np.log(beyond), 1 - at_referral - rise, (b - 1) / beyond - b
        value = kx - ax - rise + (b - 1) * log_beyond
        return [value, -rise, kx * on_k - k * log_r * rise, ax * on_a, b * log_beyond], k * on_k + a * on_a

    def _log_tail(self, eta: Array, log_r: Array, x: Array) -> Array:
        """The log of its integral from x on, where x is (rows, times)."""
        eta, log_r = eta[..., None], log_r[:, None]
        k, log_t = np.exp(eta[1]), log_r + x
        so_far = np.exp(eta[0] + k * log_t)
        width = np.log1p(_DEPTH / so_far) / k
        (value, *slopes), on_x = self._kernel(
            eta[..., None], log_r[..., None], x[..., None] + width[..., None] * _NODES
        )
        top = value.max(axis=-1)
        mass = np.exp(value - top[..., None]) * _WEIGHTS
        total = mass.sum(axis=-1)
        *slopes, on_width = (np.einsum("itn,itn->it", mass, slope) / total for slope in (*slopes, on_x * _NODES))
        # The nodes move with the width, and so with eta and k.
        on_width, shrink = on_width + 1 / width, _DEPTH / (_DEPTH + so_far)
        slopes[0] -= on_width * shrink / k
        slopes[1] -= on_width * (shrink * log_t + width)
        return np.array([top + np.log(total * width), *slopes])

    def log_survival(self, eta: Array, referral: Array, since: Array) -> Array:
        r, (eta, factors) = np.maximum(referral, _EARLIEST), _limited(eta)
        tails = self._log_tail(eta, np.log(r), np.c_[np.zeros(len(r)), np.log1p(since / r[:, None])])
        return (tails[..., 1:] - tails[..., :1]) * factors[..., None]

    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        r, event = np.maximum(patients.referral, _EARLIEST), patients.cause >= 0
        log_r, x, (eta, factors) = np.log(r), np.log1p(patients.since / r), _limited(eta)
        out = -self._log_tail(eta, log_r, np.zeros((len(r), 1)))[..., 0]
        out[:, ~event] += self._log_tail(eta[:, ~event], log_r[~event], x[~event, None])[..., 0]
        out[:, event] += self._kernel(eta[:, event], log_r[event], x[event])[0]
        out[0, event] -= (log_r + x)[event]  # from the density of x to that of T
        return out * factors
