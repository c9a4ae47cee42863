"""What a parametric model needs of a distribution, and the distributions of log T = mu + sigma * error.

mu is a row's linear predictor with its intercept. The distribution's other parameters are its *shape*, an array that
all rows share. For log T = mu + sigma * error, the first of them is s = log sigma.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammainc, gammaincc, gammainccinv, gammaln, log_ndtr, polygamma

from ..._kernels.error_hazards import NORMAL
from ..._typing import Array
from ..laws import ErrorLaw
from ..parameters import ParameterBlock
from .jets import Jet

SMALLEST_TAIL = 1e-290  # under this, the incomplete gamma function loses its digits
SHAPE_STEP = 2e-3  # of the finite differences of a cumulative hazard that has no closed derivative in its shape
FAR = 1000  # the factor by which times are longer, or the hazard lower, at the far end of a ridge


class Guess(NamedTuple):
    """Where the search for a distribution's parameters starts."""

    intercept: float
    shape: Array


class Family(ABC):
    """A distribution of T. Its functions take `log_time` and `mu` as arrays that broadcast against each other.

    A subclass gives `log_density`, `log_hazard` or both, as each follows from the other.
    """

    is_proportional = False  # True if mu adds to the log hazard, and False if it adds to the log time
    knots: tuple[float, ...] = ()  # of a spline, as log times

    @property
    @abstractmethod
    def name(self) -> str:
        """The distribution's name, as the estimator's parameter has it."""

    @property
    @abstractmethod
    def shape_labels(self) -> list[str]:
        """The name of each shape parameter in a summary."""

    def shape_block(self, guess: Array | float = 0.0) -> ParameterBlock:
        """The block of the shape parameters, which says how they return to the caller's units."""
        return ParameterBlock.unscaled("shape", self.shape_labels, guess)

    @abstractmethod
    def guess(self, log_times: Array, v: Array) -> Guess:
        """Sane parameters for events at these log times, with the weights v."""

    @abstractmethod
    def cumulative(self, log_time: Array | float, mu: Array, shape: Array) -> Jet:
        """The cumulative hazard, at finite log times."""

    def log_density(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        """The log density of log T, at finite log times."""
        return Jet.of(self.log_hazard(log_time, mu, shape).stacked() - self.cumulative(log_time, mu, shape).stacked())

    def log_hazard(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        """The log hazard of log T, at finite log times. The hazard of T is that of log T over t."""
        return Jet.of(self.log_density(log_time, mu, shape).stacked() + self.cumulative(log_time, mu, shape).stacked())

    @abstractmethod
    def value(self, log_time: Array, mu: Array, shape: Array) -> Array:
        """The cumulative hazard without its derivatives, at any log times. It is 0 at minus infinity."""

    @abstractmethod
    def log_quantile(self, cumulative: Array, mu: Array, shape: Array) -> Array:
        """The log time at which the cumulative hazard has these values. It is infinite if that is never."""

    @abstractmethod
    def log_mean(self, mu: Array, shape: Array) -> Array:
        """The log of the mean of T, for a vector mu."""

    @abstractmethod
    def far_mu(self, time: float, shape: Array) -> float:
        """A mu at which nearly everyone fails after `time`, by the factor `FAR`."""

    def negative_hazard(self, shape: Array) -> tuple[float, float] | None:
        """The first and the last time at which the hazard is negative, or None. Only a spline's can be."""
        return None


class AcceleratedFamily(Family):
    """log T = mu + sigma * error, so that the functions of time depend only on x = log t - mu."""

    @property
    def shape_labels(self) -> list[str]:
        return ["log_scale"]

    def guess(self, log_times: Array, v: Array) -> Guess:
        mean = float(np.average(log_times, weights=v))
        spread = np.sqrt(np.average((log_times - mean) ** 2, weights=v))
        log_spread = np.log(spread) if spread > 1e-6 else 0.0
        return Guess(mean, np.array([log_spread]))

    def log_scale(self, shape: Array) -> float:
        """s, the log of sigma."""
        return float(shape[0])

    @abstractmethod
    def _cumulative_at(self, x: Array, shape: Array) -> Array:
        """The cumulative hazard without its derivatives, at finite x."""

    def value(self, log_time: Array, mu: Array, shape: Array) -> Array:
        x = log_time - mu
        is_finite = np.isfinite(x)
        with np.errstate(all="ignore"):
            cumulative = self._cumulative_at(np.where(is_finite, x, 0), shape)
            return np.where(is_finite, cumulative, np.maximum(x, 0))

    def far_mu(self, time: float, shape: Array) -> float:
        return float(np.log(FAR * time))


def chain_rule(z: Array, s: float, value: Array, first: Array, second: Array) -> Jet:
    """The jet in mu and s of a function of z = (log t - mu) / exp(s), from its `first` and `second` slopes in z."""
    rate = np.exp(-s)  # dz / dmu is -rate, and dz / ds is -z
    mixed = first + z * second
    return Jet(value, slopes=[first * -rate, -z * first], curvatures=[second * rate**2, mixed * rate, z * mixed])


def over_sigma(log_function: Jet, s: float) -> Jet:
    """Turn the log density or the log hazard of the error into that of log T, which is smaller by s."""
    on_mu, on_s, *on_others = log_function.slopes
    return Jet(log_function.value - s, [on_mu, on_s - 1, *on_others], log_function.curvatures)


def five_point_derivatives(values: list[Array]) -> tuple[Array, Array]:
    """The first and second derivatives at the middle one of five values that are `SHAPE_STEP` apart."""
    down_2, down_1, middle, up_1, up_2 = values
    first = (down_2 - up_2 + 8 * (up_1 - down_1)) / (12 * SHAPE_STEP)
    second = (16 * (down_1 + up_1) - down_2 - up_2 - 30 * middle) / (12 * SHAPE_STEP**2)
    return first, second


@dataclass(frozen=True)
class LocationScale(AcceleratedFamily):
    """The error has one of the laws of the transformation models: extreme-value, normal or logistic."""

    law: ErrorLaw
    free_scale: bool = True  # False if s is 0, and so is no parameter

    @property
    def name(self) -> str:
        if not self.free_scale:
            return "exponential"
        return {0.0: "weibull", NORMAL: "lognormal", 1.0: "loglogistic"}[self.law.r]

    @property
    def shape_labels(self) -> list[str]:
        return super().shape_labels if self.free_scale else []

    def guess(self, log_times: Array, v: Array) -> Guess:
        guess = super().guess(log_times, v)
        return guess if self.free_scale else Guess(guess.intercept, np.empty(0))

    def log_scale(self, shape: Array) -> float:
        return float(shape[0]) if self.free_scale else 0.0

    def _in_free_variables(self, jet: Jet) -> Jet:
        """A jet in mu and s, without its derivatives in s if that is fixed."""
        if self.free_scale:
            return jet
        return Jet(jet.value, jet.slopes[:1], jet.curvatures[:1])

    def _hazards(self, z: Array) -> tuple[Array, Array, Array]:
        """The error's cumulative hazard, its hazard, and the slope of that."""
        if self.law.r == 0:  # extreme-value
            hazard = np.exp(z)
            return hazard, hazard, hazard
        if self.law.r == NORMAL:
            cumulative = -log_ndtr(-z)
            hazard = np.exp(cumulative - z * z / 2) / np.sqrt(2 * np.pi)
            return cumulative, hazard, hazard * (hazard - z)
        hazard = expit(z)
        return np.logaddexp(0, z), hazard, hazard * (1 - hazard)

    def _cumulative_at(self, x: Array, shape: Array) -> Array:
        return self._hazards(x * np.exp(-self.log_scale(shape)))[0]

    def cumulative(self, log_time: Array | float, mu: Array, shape: Array) -> Jet:
        s = self.log_scale(shape)
        z = (log_time - mu) * np.exp(-s)
        return self._in_free_variables(chain_rule(z, s, *self._hazards(z)))

    def _z_less_cumulative(self, z: Array, s: float, multiple: float) -> Jet:
        """The jet of z - s, less a `multiple` of the error's cumulative hazard."""
        cumulative, hazard, slope = self._hazards(z)
        of_error = chain_rule(z, s, z - multiple * cumulative, first=1 - multiple * hazard, second=-multiple * slope)
        return self._in_free_variables(over_sigma(of_error, s))

    def log_density(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        s = self.log_scale(shape)
        z = (log_time - mu) * np.exp(-s)
        if self.law.r == NORMAL:
            of_error = chain_rule(z, s, value=-(z * z + np.log(2 * np.pi)) / 2, first=-z, second=-np.ones_like(z))
            return over_sigma(of_error, s)
        return self._z_less_cumulative(z, s, multiple=1 + self.law.r)

    def log_hazard(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        if self.law.r == NORMAL:
            return super().log_hazard(log_time, mu, shape)
        s = self.log_scale(shape)
        z = (log_time - mu) * np.exp(-s)
        if self.law.r == 0:  # the extreme-value hazard is exp(z)
            of_error = chain_rule(z, s, value=z, first=np.ones(z.shape), second=np.zeros(z.shape))
            return self._in_free_variables(over_sigma(of_error, s))
        # The hazard exp(z) / (1 + r exp(z)) has the log z - r * cumulative.
        return self._z_less_cumulative(z, s, multiple=self.law.r)

    def log_quantile(self, cumulative: Array, mu: Array, shape: Array) -> Array:
        return mu + self.law.inverse(cumulative) * np.exp(self.log_scale(shape))

    def log_mean(self, mu: Array, shape: Array) -> Array:
        sigma = np.exp(self.log_scale(shape))
        if self.law.r == 0:
            return mu + gammaln(1 + sigma)
        if self.law.r == NORMAL:
            return mu + sigma**2 / 2
        if sigma >= 1:  # the log-logistic tail is then too heavy
            return mu + np.inf
        return mu + gammaln(1 + sigma) + gammaln(1 - sigma)


def gamma_cumulative_hazard(x: Array, k: float) -> Array:
    """-log P(G > exp(x)), where G has a gamma law with the mean 1 and the shape k.

    It comes from whichever tail is the smaller, and so keeps its digits.
    """
    unit_time = k * np.exp(np.minimum(x, 600))  # of a gamma law with the rate 1; it overflows not far beyond 600
    out = np.empty(x.shape)
    is_early = unit_time < k
    out[is_early] = -np.log1p(-gammainc(k, unit_time[is_early]))

    late = unit_time[~is_early]
    tail = gammaincc(k, late)
    # Where the tail underflows, its continued fraction is cut off after the first term.
    asymptotic = late - (k - 1) * np.log(late) + gammaln(k) + np.log1p((1 - k) / (late + 1))
    out[~is_early] = np.where(tail > SMALLEST_TAIL, -np.log(np.maximum(tail, SMALLEST_TAIL)), asymptotic)
    out[x >= 600] = np.inf
    return out


class Gamma(AcceleratedFamily):
    """T has the mean exp(mu), and a gamma law's shape k = 1 / sigma^2."""

    name = "gamma"

    def _cumulative_at(self, x: Array, shape: Array) -> Array:
        return gamma_cumulative_hazard(x, np.exp(-2 * shape[0]))

    def cumulative(self, log_time: Array | float, mu: Array, shape: Array) -> Jet:
        # The incomplete gamma function has no closed derivative in k, so five-point differences stand in.
        x = log_time - mu
        nearby = [self._cumulative_at(x, shape + steps * SHAPE_STEP) for steps in range(-2, 3)]
        H = nearby[2]
        on_s, s_s = five_point_derivatives(nearby)
        # The slope in mu is minus the hazard of log T, whose log is that of the density plus H.
        log_density = self._log_density_at(x, shape)
        density_on_mu, density_on_s = log_density.slopes
        hazard = np.exp(log_density.value + H)
        mu_mu = hazard * (hazard - density_on_mu)
        mu_s = -hazard * (density_on_s + on_s)
        return Jet(H, slopes=[-hazard, on_s], curvatures=[mu_mu, mu_s, s_s])

    def log_density(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        return self._log_density_at(log_time - mu, shape)

    def _log_density_at(self, x: Array, shape: Array) -> Jet:
        k = np.exp(-2 * shape[0])  # its derivative in s is -2 * k
        ratio = np.exp(x)  # of the time to its mean
        on_k = np.log(k) + 1 + x - ratio - digamma(k)
        s_s = 4 * k * on_k + 4 * k * (1 - k * polygamma(1, k))
        return Jet(
            value=k * (np.log(k) + x - ratio) - gammaln(k),
            slopes=[k * (ratio - 1), -2 * k * on_k],
            curvatures=[-k * ratio, 2 * k * (1 - ratio), s_s],
        )

    def log_quantile(self, cumulative: Array, mu: Array, shape: Array) -> Array:
        s = shape[0]
        unit_time = gammainccinv(np.exp(-2 * s), np.exp(-cumulative))
        with np.errstate(divide="ignore"):
            return mu + np.log(unit_time) + 2 * s

    def log_mean(self, mu: Array, shape: Array) -> Array:
        return mu
