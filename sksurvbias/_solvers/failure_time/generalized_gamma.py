"""The generalised gamma distribution in Prentice's form, computed so that it is smooth through Q = 0.

The error z is log(G) / Q, where G has a gamma law with the mean 1 and the shape k = 1 / Q^2. It is normal at Q = 0,
extreme-value at Q = 1, and T is gamma at Q = sigma. See "Smooth hazards" in doc/methods.md.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import digamma, erfcx, exprel, gammainc, gammaincc, gammaln, log_ndtr, polygamma

from ..._typing import Array
from .families import (
    SHAPE_STEP,
    SMALLEST_TAIL,
    AcceleratedFamily,
    Guess,
    chain_rule,
    five_point_derivatives,
    gamma_cumulative_hazard,
    over_sigma,
)
from .jets import Jet
from .special import bisect, tilted_moments

_NEARLY_NORMAL = 0.01  # for a smaller |Q|, Temme's expansion is exact to 1e-12, and takes the place of the gamma's tail
_HALF_LOG_2PI = np.log(2 * np.pi) / 2

# Stirling's series in Q, which is exact to rounding up to the range given.
_STIRLING = Polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])(Polynomial.basis(4)) * Polynomial.basis(2)
_STIRLING_SERIES = _STIRLING, _STIRLING.deriv(), _STIRLING.deriv(2)
_STIRLING_RANGE = 0.2

# The power series in eta of the first two coefficients of Temme's expansion, whose closed forms cancel near 0.
_TEMME_0 = Polynomial([-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515])
_TEMME_1 = Polynomial([-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860])
_TEMME_RANGE = 0.3


def _stirling_error(q: float) -> list[float]:
    """What Stirling's formula leaves out of log Gamma(k) at k = 1 / q^2, with its first and second derivatives in q."""
    if abs(q) < _STIRLING_RANGE:
        return [series(q) for series in _STIRLING_SERIES]
    k = q**-2
    value = gammaln(k) - (k - 0.5) * np.log(k) + k - _HALF_LOG_2PI
    on_k = digamma(k) - np.log(k) + 1 / (2 * k)
    k_k = polygamma(1, k) - 1 / k - 1 / (2 * k**2)
    # k has the derivatives -2 k / q and 6 k^2.
    return [value, -2 * k / q * on_k, 4 * k**3 * k_k + 6 * k**2 * on_k]


def _exp_remainder(u: Array, n_derivatives: int = 0) -> list[Array]:
    """(exp(u) - 1 - u) / u^2, which is 1/2 at 0, followed by some of its derivatives.

    It is the integral of (1 - s) exp(u s) over s in (0, 1), and each derivative puts another s into the integrand.
    """
    log_integral, moments = tilted_moments(u, n_derivatives + 1)
    integral = np.exp(log_integral)
    return [integral * (lower - higher) for lower, higher in zip([1.0, *moments], moments, strict=False)]


def _nearly_normal_cumulative(z: Array, q: float) -> Array:
    """The error's cumulative hazard for a small q, by Temme's uniform expansion of the incomplete gamma function."""
    normal = z * np.sqrt(2 * _exp_remainder(q * z)[0])  # the normal deviate that has the same log density, nearly
    eta = q * normal
    is_small = np.abs(eta) < _TEMME_RANGE
    over_eta = 1 / np.where(is_small, 1, eta)
    over_excess = 1 / np.where(is_small, 1, np.expm1(q * z))
    first = np.where(is_small, _TEMME_0(eta), over_excess - over_eta)
    second = np.where(is_small, _TEMME_1(eta), over_eta**3 - over_excess**3 - over_excess**2 - over_excess / 12)
    # Survival is the normal's, plus the normal density times (q * first + q^3 * second).
    normal_hazard = np.sqrt(2 / np.pi) / erfcx(normal / np.sqrt(2))
    correction = np.maximum(normal_hazard * q * (first + q * q * second), -1)
    return -log_ndtr(-normal) - np.log1p(correction)


def _minus_log_lower_tail(x: Array, k: float) -> Array:
    """-log P(G < exp(x)), where G has a gamma law with the mean 1 and the shape k."""
    unit_time = k * np.exp(x)  # of a gamma law with the rate 1
    out = np.empty(x.shape)
    is_high = unit_time >= k
    out[is_high] = -np.log1p(-gammaincc(k, unit_time[is_high]))

    low = unit_time[~is_high]
    tail = gammainc(k, low)
    # Where the tail underflows, its power series is summed as if it were geometric.
    asymptotic = low - k * (np.log(k) + x[~is_high]) + gammaln(k + 1) + np.log1p(-low / (k + 1))
    out[~is_high] = np.where(tail > SMALLEST_TAIL, -np.log(np.maximum(tail, SMALLEST_TAIL)), asymptotic)
    return out


def _error_cumulative(z: Array, q: float) -> Array:
    """The error's cumulative hazard at z."""
    if abs(q) < _NEARLY_NORMAL:
        return _nearly_normal_cumulative(z, q)
    if q > 0:
        return gamma_cumulative_hazard(q * z, q**-2)
    return _minus_log_lower_tail(q * z, q**-2)  # a late failure is then a small G


def _error_log_density(z: Array, q: float) -> Jet:
    """The error's log density, as a jet in z and q. It is -log(2 pi) / 2 - stirling(q) - z^2 remainder(q z)."""
    stirling, stirling_slope, stirling_curvature = _stirling_error(q)
    remainder, remainder_slope, remainder_curvature = _exp_remainder(q * z, n_derivatives=2)
    square = z * z
    on_z = -z * exprel(q * z)
    on_q = -stirling_slope - square * z * remainder_slope
    z_z = -np.exp(q * z)
    z_q = -square * (exprel(q * z) - remainder)
    q_q = -stirling_curvature - square * square * remainder_curvature
    return Jet(-_HALF_LOG_2PI - stirling - square * remainder, [on_z, on_q], [z_z, z_q, q_q])


def _in_parameters(z: Array, s: float, of_error: Jet) -> Jet:
    """Turn a jet in z and q into one in mu, s and q, where z = (log t - mu) / exp(s)."""
    on_z, on_q = of_error.slopes
    z_z, z_q, q_q = of_error.curvatures
    at_fixed_q = chain_rule(z, s, of_error.value, on_z, z_z)
    mu_mu, mu_s, s_s = at_fixed_q.curvatures
    mu_q = -np.exp(-s) * z_q
    s_q = -z * z_q
    return Jet(of_error.value, [*at_fixed_q.slopes, on_q], [mu_mu, mu_s, mu_q, s_s, s_q, q_q])


class GeneralizedGamma(AcceleratedFamily):
    """The shape is s = log sigma, and Q."""

    name = "gengamma"

    @property
    def shape_labels(self) -> list[str]:
        return [*super().shape_labels, "Q"]

    def guess(self, log_times: Array, v: Array) -> Guess:
        intercept, log_scale = super().guess(log_times, v)
        return Guess(intercept, np.r_[log_scale, 0.5])  # halfway from the lognormal to the Weibull

    def _cumulative_at(self, x: Array, shape: Array) -> Array:
        s, q = shape
        return _error_cumulative(x * np.exp(-s), q)

    def cumulative(self, log_time: Array | float, mu: Array, shape: Array) -> Jet:
        s, q = shape
        z = (log_time - mu) * np.exp(-s)
        # The incomplete gamma function has no closed derivative in its shape, so five-point differences stand in.
        nearby = [_error_cumulative(z, q + steps * SHAPE_STEP) for steps in range(-2, 3)]
        H = nearby[2]
        on_q, q_q = five_point_derivatives(nearby)
        # The slope in z is the hazard, whose log is that of the density plus H.
        log_density = _error_log_density(z, q)
        density_on_z, density_on_q = log_density.slopes
        hazard = np.exp(log_density.value + H)
        is_positive = hazard > 0  # where the density underflows, its log's slopes may overflow
        z_z = np.where(is_positive, hazard * (density_on_z + hazard), 0)
        z_q = np.where(is_positive, hazard * (density_on_q + on_q), 0)
        return _in_parameters(z, s, Jet(H, [hazard, on_q], [z_z, z_q, q_q]))

    def log_density(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        s, q = shape
        z = (log_time - mu) * np.exp(-s)
        return over_sigma(_in_parameters(z, s, _error_log_density(z, q)), s)

    def log_quantile(self, cumulative: Array, mu: Array, shape: Array) -> Array:
        s, q = shape
        # The search is in asinh(z), so that its range holds any z, and small ones keep their digits.
        bound = np.full(cumulative.shape, 12.0)
        with np.errstate(all="ignore"):
            z = np.sinh(bisect(lambda point: _error_cumulative(np.sinh(point), q), cumulative, -bound, bound))
        z[cumulative == 0] = -np.inf
        z[cumulative == np.inf] = np.inf
        return mu + np.exp(s) * z

    def log_mean(self, mu: Array, shape: Array) -> Array:
        s, q = shape
        sigma = np.exp(s)
        factor = 1 + sigma * q
        if factor <= 0:  # the tail is then too heavy
            return mu + np.inf
        # The mean of exp(sigma z) is Gamma(k factor) / Gamma(k) / k^(sigma / q). Stirling's formula cancels its large
        # terms, which leaves a form that holds at q = 0 too.
        log_factor = np.log1p(sigma * q)
        remainder = _exp_remainder(np.array([-log_factor]))[0].item()
        leading = sigma**2 * factor * remainder / exprel(log_factor) ** 2
        stirling = _stirling_error(q / np.sqrt(factor))[0] - _stirling_error(q)[0]
        return mu + leading - log_factor / 2 + stirling
