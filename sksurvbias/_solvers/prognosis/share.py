"""The law in which referral comes at a random share of the way to the event (Tom, Farewell and Bird, 2014).

This is the "share" law of "Prognosis" in doc/methods.md. The time T of the event is Weibull, with the cumulative hazard
H(t) = exp(level) t^k. The share V = R / T is independent of it, with P(V > v) = (1 - v^a)^b. Given a referral at r,
the density of x = log(T / r) is then proportional to the *kernel*

    exp((k - a) x - (H(T) - H(r))) (1 - exp(-a x))^(b - 1),    x > 0.

The four linear predictors are the level, log k, log a and log b. "Value and slopes" is defined in law.py.
"""

import numpy as np

from ..._typing import Array
from .law import Patients, TimeLaw, gauss_points

# Gauss points, squared so that they crowd at the start of an integral, where the kernel may be infinite.
_GAUSS_NODES, _GAUSS_WEIGHTS = gauss_points(24)
_NODES = _GAUSS_NODES**2
_WEIGHTS = 2 * _GAUSS_NODES * _GAUSS_WEIGHTS

_DEPTH = 25.0  # an integral stops once the Weibull's cumulative hazard has risen by so much
_EARLIEST = 0.01  # an earlier referral is taken to come then, in median times, as a share of 0 has no density
_PRIOR_SD = 2.0
_LIMIT = 3.0  # of log k and log b. A sharper density would slip between the nodes, and so seem to fit without bound


def _limited(eta: Array) -> tuple[Array, Array]:
    """Keep log k and log b within their limit, smoothly, by a tanh.

    Give the new predictors, and the factors (5, rows) that turn a value and its slopes in those into a value and its
    slopes in `eta`.
    """
    limited = eta.copy()
    chain_rule = np.ones((1 + len(eta), eta.shape[1]))
    for predictor in (1, 3):  # log k and log b
        limited[predictor] = _LIMIT * np.tanh(eta[predictor] / _LIMIT)
        chain_rule[1 + predictor] = 1 - (limited[predictor] / _LIMIT) ** 2
    return limited, chain_rule


def _log_kernel(eta: Array, log_r: Array, x: Array) -> tuple[Array, list[Array], Array]:
    """The log of the kernel at x, its slopes in the four predictors, and its slope in x. The arguments broadcast."""
    k, a, b = np.exp(eta[1:])
    kx = k * x
    ax = a * x
    hazard_at_referral = np.exp(eta[0] + k * log_r)  # H(r)
    rise = hazard_at_referral * np.expm1(kx)  # H(T) - H(r)
    complement = -np.expm1(-ax)  # 1 - V^a
    log_complement = np.log(complement)
    value = kx - ax - rise + (b - 1) * log_complement

    in_kx = 1 - hazard_at_referral - rise
    in_ax = (b - 1) / complement - b
    in_level = -rise
    in_log_k = kx * in_kx - k * log_r * rise  # k acts through k x, and through H(r)
    in_log_a = ax * in_ax
    in_log_b = b * log_complement
    return value, [in_level, in_log_k, in_log_a, in_log_b], k * in_kx + a * in_ax


def _log_tail(eta: Array, log_r: Array, x: Array) -> Array:
    """The log of the kernel's integral from each x (rows, times) onwards, as (value and slopes, rows, times)."""
    eta = eta[..., None]
    log_r = log_r[:, None]
    k = np.exp(eta[1])
    log_t = log_r + x
    hazard_so_far = np.exp(eta[0] + k * log_t)
    width = np.log1p(_DEPTH / hazard_so_far) / k  # of the integral: the further x over which H rises by _DEPTH

    nodes = x[..., None] + width[..., None] * _NODES  # (rows, times, nodes)
    log_kernel, kernel_slopes, kernel_in_x = _log_kernel(eta[..., None], log_r[..., None], nodes)
    largest = log_kernel.max(axis=-1)  # taken out, so that exp cannot overflow
    mass = np.exp(log_kernel - largest[..., None]) * _WEIGHTS
    total = mass.sum(axis=-1)
    value = largest + np.log(total * width)

    def mean_over_nodes(values: Array) -> Array:
        return np.einsum("itn,itn->it", mass, values) / total

    # The slope of a log integral is the mean slope of the log integrand.
    in_level, in_log_k, in_log_a, in_log_b = (mean_over_nodes(slope) for slope in kernel_slopes)
    # The width depends on the level and on k too. Allowing for that makes these the exact slopes of the quadrature.
    in_width = mean_over_nodes(kernel_in_x * _NODES) + 1 / width
    depth_share = _DEPTH / (_DEPTH + hazard_so_far)
    in_level -= in_width * depth_share / k
    in_log_k -= in_width * (depth_share * log_t + width)
    return np.array([value, in_level, in_log_k, in_log_a, in_log_b])


class ShareLaw(TimeLaw):
    """The law of the time after referral, when that comes at a random share of T. The level and log a depend on W."""

    def __init__(self, patients: Patients) -> None:
        n_columns = 2 * patients.W.shape[1] + 4  # of the four model matrices together
        self.precision = np.full(n_columns, _PRIOR_SD**-2)

    def columns(self, W: Array, referral: Array) -> list[Array]:
        ones = np.ones((len(W), 1))
        return [np.c_[ones, W], ones, np.c_[ones, W], ones]  # the level, log k, log a and log b

    def log_survival(self, eta: Array, referral: Array, since: Array) -> Array:
        eta, chain_rule = _limited(eta)
        r = np.maximum(referral, _EARLIEST)
        x = np.log1p(since / r[:, None])
        # Survival is the integral from x over the whole integral, which is that from 0.
        tails = _log_tail(eta, np.log(r), np.c_[np.zeros(len(r)), x])
        return (tails[..., 1:] - tails[..., :1]) * chain_rule[..., None]

    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        eta, chain_rule = _limited(eta)
        r = np.maximum(patients.referral, _EARLIEST)
        log_r = np.log(r)
        x = np.log1p(patients.since / r)
        event = patients.cause >= 0
        censored = ~event

        # A censored row has the integral from its x, and an event the kernel there. The whole integral divides both.
        terms = -_log_tail(eta, log_r, np.zeros((len(r), 1)))[..., 0]
        terms[:, censored] += _log_tail(eta[:, censored], log_r[censored], x[censored, None])[..., 0]
        value, slopes, _ = _log_kernel(eta[:, event], log_r[event], x[event])
        terms[:, event] += [value, *slopes]
        terms[0, event] -= (log_r + x)[event]  # the density of T is that of x over T
        return terms * chain_rule
