"""The distributions of log T = mu + sigma * error, with derivatives in mu and in s = log sigma."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammainc, gammaincc, gammainccinv, gammaln, log_ndtr, polygamma

from ..._kernels.error_hazards import NORMAL
from ..._typing import Array
from ..laws import ErrorLaw

_SMALLEST_TAIL = 1e-290  # under this, the incomplete gamma function loses its digits
_SHAPE_STEP = 2e-3  # in s, of the finite differences of the gamma's cumulative hazard


class Jet(NamedTuple):
    """A function's values, with its first and second derivatives in mu and s. Stacked, they are a (6, rows) array."""

    value: Array
    on_mu: Array
    on_s: Array
    mu_mu: Array
    mu_s: Array
    s_s: Array


class Family(ABC):
    """Functions of x = log t - mu."""

    free_scale = True  # False if s is 0, and so is no parameter

    @abstractmethod
    def cumulative(self, x: Array, s: float) -> Jet:
        """The cumulative hazard, for finite x."""

    @abstractmethod
    def log_density(self, x: Array, s: float) -> Jet:
        """The log density of log T, for finite x."""

    @abstractmethod
    def inverse(self, cumulative: Array, s: float) -> Array:
        """The x at which the cumulative hazard has these values."""

    @abstractmethod
    def log_mean(self, s: float) -> float:
        """The log of the mean of T at mu = 0."""

    def value(self, x: Array, s: float) -> Array:
        """The cumulative hazard alone, at any x. It is 0 at minus infinity, and infinite at infinity."""
        is_finite = np.isfinite(x)
        with np.errstate(all="ignore"):
            cumulative = self.cumulative(np.where(is_finite, x, 0), s).value
            return np.where(is_finite, cumulative, np.maximum(x, 0))


def _chain_rule(z: Array, s: float, value: Array, first: Array, second: Array) -> Jet:
    """The jet of a function of z = (log t - mu) / exp(s), from its `first` and `second` derivatives in z."""
    rate = np.exp(-s)  # dz / dmu is -rate, and dz / ds is -z
    mixed = first + z * second
    return Jet(
        value=value,
        on_mu=first * -rate,
        on_s=-z * first,
        mu_mu=second * rate**2,
        mu_s=mixed * rate,
        s_s=z * mixed,
    )


@dataclass(frozen=True)
class LocationScale(Family):
    """The error has one of the laws of the transformation models: extreme-value, normal or logistic."""

    law: ErrorLaw
    free_scale: bool = True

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

    def cumulative(self, x: Array, s: float) -> Jet:
        z = x * np.exp(-s)
        return _chain_rule(z, s, *self._hazards(z))

    def log_density(self, x: Array, s: float) -> Jet:
        z = x * np.exp(-s)
        if self.law.r == NORMAL:
            of_error = _chain_rule(z, s, value=-(z * z + np.log(2 * np.pi)) / 2, first=-z, second=-np.ones_like(z))
        else:
            # The hazard exp(z) / (1 + r exp(z)) has the log z - r * cumulative.
            cumulative, hazard, slope = self._hazards(z)
            power = 1 + self.law.r
            of_error = _chain_rule(z, s, value=z - power * cumulative, first=1 - power * hazard, second=-power * slope)
        # The density of log T is that of the error over sigma.
        return of_error._replace(value=of_error.value - s, on_s=of_error.on_s - 1)

    def inverse(self, cumulative: Array, s: float) -> Array:
        return self.law.inverse(cumulative) * np.exp(s)

    def log_mean(self, s: float) -> float:
        sigma = np.exp(s)
        if self.law.r == 0:
            return float(gammaln(1 + sigma))
        if self.law.r == NORMAL:
            return float(sigma**2 / 2)
        if sigma >= 1:  # the log-logistic tail is then too heavy
            return np.inf
        return float(gammaln(1 + sigma) + gammaln(1 - sigma))


class Gamma(Family):
    """T has the mean exp(mu) and the shape 1 / sigma^2."""

    @staticmethod
    def _cumulative(x: Array, s: float) -> Array:
        """The cumulative hazard, from whichever tail is the smaller and so keeps its digits."""
        shape = np.exp(-2 * s)
        unit_time = shape * np.exp(x)  # the time of a gamma law with the rate 1
        out = np.empty(x.shape)
        is_early = unit_time < shape
        out[is_early] = -np.log1p(-gammainc(shape, unit_time[is_early]))

        is_late = unit_time >= shape
        late = unit_time[is_late]
        tail = gammaincc(shape, late)
        # Where the tail underflows, its continued fraction is cut off after the first term.
        asymptotic = late - (shape - 1) * np.log(late) + gammaln(shape) + np.log1p((1 - shape) / (late + 1))
        out[is_late] = np.where(tail > _SMALLEST_TAIL, -np.log(np.maximum(tail, _SMALLEST_TAIL)), asymptotic)
        return out

    def cumulative(self, x: Array, s: float) -> Jet:
        # The incomplete gamma function has no closed derivative in its shape, so five-point differences stand in.
        down_2, down_1, H, up_1, up_2 = (self._cumulative(x, s + k * _SHAPE_STEP) for k in range(-2, 3))
        on_s = (down_2 - up_2 + 8 * (up_1 - down_1)) / (12 * _SHAPE_STEP)
        s_s = (16 * (down_1 + up_1) - down_2 - up_2 - 30 * H) / (12 * _SHAPE_STEP**2)
        # The slope in mu is minus the hazard of log T, whose log is that of the density plus H.
        log_density = self.log_density(x, s)
        hazard = np.exp(log_density.value + H)
        return Jet(
            value=H,
            on_mu=-hazard,
            on_s=on_s,
            mu_mu=hazard * (hazard - log_density.on_mu),
            mu_s=-hazard * (log_density.on_s + on_s),
            s_s=s_s,
        )

    def log_density(self, x: Array, s: float) -> Jet:
        shape = np.exp(-2 * s)  # its derivative in s is -2 * shape
        ratio = np.exp(x)  # of the time to its mean
        on_shape = np.log(shape) + 1 + x - ratio - digamma(shape)
        return Jet(
            value=shape * (np.log(shape) + x - ratio) - gammaln(shape),
            on_mu=shape * (ratio - 1),
            on_s=-2 * shape * on_shape,
            mu_mu=-shape * ratio,
            mu_s=2 * shape * (1 - ratio),
            s_s=4 * shape * on_shape + 4 * shape * (1 - shape * polygamma(1, shape)),
        )

    def value(self, x: Array, s: float) -> Array:
        with np.errstate(all="ignore"):  # exp(x) overflows not far beyond 600
            return np.where(x < 600, self._cumulative(np.minimum(x, 600), s), np.inf)

    def inverse(self, cumulative: Array, s: float) -> Array:
        shape = np.exp(-2 * s)
        unit_time = gammainccinv(shape, np.exp(-cumulative))
        with np.errstate(divide="ignore"):
            return np.log(unit_time) + 2 * s

    def log_mean(self, s: float) -> float:
        return 0.0


FAMILIES: dict[str, Family] = {
    "weibull": LocationScale(ErrorLaw()),
    "exponential": LocationScale(ErrorLaw(), free_scale=False),
    "lognormal": LocationScale(ErrorLaw(NORMAL)),
    "loglogistic": LocationScale(ErrorLaw(1.0)),
    "gamma": Gamma(),
}
