"""The distributions of log T = mu + sigma * error, with derivatives in mu and in s = log sigma.

A jet is a function with those derivatives: (f, f_mu, f_s, f_mu_mu, f_mu_s, f_s_s).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import digamma, expit, gammainc, gammaincc, gammainccinv, gammaln, log_ndtr, polygamma

from ..._kernels.error_hazards import NORMAL
from ..._typing import Array
from ..laws import ErrorLaw

Jet: TypeAlias = tuple[Array, ...]


class Family(ABC):
    """Functions of x = log t - mu."""

    free_scale = True

    @abstractmethod
    def cumulative(self, x: Array, s: float) -> Jet:
        """The cumulative hazard."""

    @abstractmethod
    def log_density(self, x: Array, s: float) -> Jet:
        """The log density of log T."""

    @abstractmethod
    def inverse(self, cumulative: Array, s: float) -> Array:
        """The x at which the cumulative hazard has these values."""

    @abstractmethod
    def log_mean(self, s: float) -> float:
        """The log of the mean of T at mu = 0."""

    def value(self, x: Array, s: float) -> Array:
        """The cumulative hazard alone, at any x."""
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(x), self.cumulative(np.where(np.isfinite(x), x, 0), s)[0], np.maximum(x, 0))


@dataclass(frozen=True)
class LocationScale(Family):
    """The error has one of the laws of the transformation models."""

    law: ErrorLaw
    free_scale: bool = True

    def _hazards(self, z: Array) -> tuple[Array, Array, Array]:
        """The error's cumulative hazard, its hazard, and the slope of that."""
        if self.law.r == 0:
            return (hazard := np.exp(z)), hazard, hazard
        if self.law.r == NORMAL:
            cumulative = -log_ndtr(-z)
            hazard = np.exp(cumulative - z * z / 2) / np.sqrt(2 * np.pi)
            return cumulative, hazard, hazard * (hazard - z)
        return np.logaddexp(0, z), (hazard := expit(z)), hazard * (1 - hazard)

    @staticmethod
    def _jet(z: Array, s: float, f: Array, first: Array, second: Array) -> Jet:
        rate, mixed = np.exp(-s), first + z * second
        return f, first * -rate, -z * first, second * rate**2, mixed * rate, z * mixed

    def cumulative(self, x: Array, s: float) -> Jet:
        z = x * np.exp(-s)
        return self._jet(z, s, *self._hazards(z))

    def log_density(self, x: Array, s: float) -> Jet:
        z = x * np.exp(-s)
        if self.law.r == NORMAL:
            parts = -(z * z + np.log(2 * np.pi)) / 2, -z, -np.ones_like(z)
        else:
            (cumulative, hazard, slope), times = self._hazards(z), 1 + self.law.r
            parts = z - times * cumulative, 1 - times * hazard, -times * slope
        f, on_mu, on_s, *second = self._jet(z, s, *parts)
        return f - s, on_mu, on_s - 1, *second

    def inverse(self, cumulative: Array, s: float) -> Array:
        return self.law.inverse(cumulative) * np.exp(s)

    def log_mean(self, s: float) -> float:
        sigma = np.exp(s)
        if self.law.r == 1:
            return float(gammaln(1 + sigma) + gammaln(1 - sigma)) if sigma < 1 else np.inf
        return float(sigma**2 / 2 if self.law.r == NORMAL else gammaln(1 + sigma))


class Gamma(Family):
    """T has the mean exp(mu) and the shape 1 / sigma^2."""

    @staticmethod
    def _cumulative(x: Array, s: float) -> Array:
        shape = np.exp(-2 * s)
        u, out = shape * np.exp(x), np.empty(x.shape)
        early, late = u < shape, u >= shape
        out[early] = -np.log1p(-gammainc(shape, u[early]))
        tail = gammaincc(shape, u := u[late])
        far = (
            u - (shape - 1) * np.log(u) + gammaln(shape) + np.log1p((1 - shape) / (u + 1))
        )  # where the tail underflows
        out[late] = np.where(tail > 1e-290, -np.log(np.maximum(tail, 1e-290)), far)
        return out

    def cumulative(self, x: Array, s: float) -> Jet:
        # The incomplete gamma function has no closed derivative in its shape.
        step, (log_f, on_mu, on_s, *_) = 2e-3, self.log_density(x, s)
        a, b, H, c, d = (self._cumulative(x, s + k * step) for k in range(-2, 3))
        first, second = (a - d + 8 * (c - b)) / (12 * step), (16 * (b + c) - a - d - 30 * H) / (12 * step**2)
        hazard = np.exp(log_f + H)
        return H, -hazard, first, hazard * (hazard - on_mu), -hazard * (on_s + first), second

    def log_density(self, x: Array, s: float) -> Jet:
        k, u = np.exp(-2 * s), np.exp(x)
        on_k = np.log(k) + 1 + x - u - digamma(k)
        curved = 4 * k * on_k + 4 * k * (1 - k * polygamma(1, k))
        return k * (np.log(k) + x - u) - gammaln(k), k * (u - 1), -2 * k * on_k, -k * u, 2 * k * (1 - u), curved

    def value(self, x: Array, s: float) -> Array:
        with np.errstate(all="ignore"):
            return np.where(x < 600, self._cumulative(np.minimum(x, 600), s), np.inf)

    def inverse(self, cumulative: Array, s: float) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(gammainccinv(np.exp(-2 * s), np.exp(-cumulative))) + 2 * s

    def log_mean(self, s: float) -> float:
        return 0.0


FAMILIES: dict[str, Family] = {
    "weibull": LocationScale(ErrorLaw()),
    "exponential": LocationScale(ErrorLaw(), free_scale=False),
    "lognormal": LocationScale(ErrorLaw(NORMAL)),
    "loglogistic": LocationScale(ErrorLaw(1.0)),
    "gamma": Gamma(),
}
