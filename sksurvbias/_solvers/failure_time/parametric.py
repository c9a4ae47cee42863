"""Maximum likelihood for log T = intercept + W beta + sigma * error, and the curves that it gives."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import row_products
from ..equation import Equation, Point, weighted_gram
from ..linearised import Linearised
from ..newton import climb
from ..prediction import LinearPredictor, ModelCurves
from ..scaled import ScaledCovariates
from .families import Family


@dataclass
class LikelihoodPoint(Point):
    """`jets` (6, rows) holds each row's log likelihood with its derivatives in mu and s, without its case weight."""

    jets: Array
    value: float


class ParametricEquation(Equation[LikelihoodPoint]):
    """The score in (intercept, beta, log sigma). The first and the last count from a rough guess, so that 0 is sane."""

    def __init__(self, sample: Sample, covariates: ScaledCovariates, family: Family, log_times: Array) -> None:
        self.sample, self._covariates, self.family, p = sample, covariates, family, len(covariates.scale)
        self._X, extra = np.c_[np.ones(len(sample)), covariates.W], int(family.free_scale)
        self.W = np.c_[self._X, np.ones((len(sample), extra))]
        self.scale = np.r_[1.0, covariates.scale, np.ones(extra)]
        self.size, v = float(sample.v[sample.event].sum()), sample.v[sample.event]
        mean = float(np.average(log_times, weights=v))
        spread = np.sqrt(np.average((log_times - mean) ** 2, weights=v))
        self.offset: Array = np.r_[mean, np.zeros(p), np.full(extra, np.log(spread) if spread > 1e-6 else 0.0)]
        self.center, self.extra = covariates.center, ("log_scale",) * extra
        self._last: LikelihoodPoint | None = None

    @abstractmethod
    def jets(self, mu: Array, s: float) -> Array:
        """Each row's log likelihood and its derivatives."""

    def located(self, beta: Array) -> tuple[Array, float]:
        """Each row's mu, and s."""
        theta = beta + self.offset
        return self._X @ theta[: self._X.shape[1]], float(theta[-1]) if self.family.free_scale else 0.0

    def _gradients(self, on_mu: Array, on_s: Array) -> Array:
        return np.c_[on_mu[:, None] * self._X, on_s][:, : len(self.scale)]

    def evaluate(self, beta: Array) -> LikelihoodPoint:
        if self._last is None or not np.array_equal(self._last.beta, beta):
            jets = self.jets(*self.located(beta))
            f, on_mu, on_s, mu_mu, mu_s, s_s = jets * self.sample.v
            cross, size = mu_s @ self._X, len(beta)
            hessian = np.block([[weighted_gram(self._X, mu_mu), cross[:, None]], [cross, s_s.sum()]])
            score = np.r_[on_mu @ self._X, on_s.sum()]
            self._last = LikelihoodPoint(beta, score[:size], -hessian[:size, :size], jets, float(f.sum()))
        return LikelihoodPoint(**vars(self._last))

    def climb(self, beta: Array, penalty: Array, free: Array) -> tuple[Array, float]:
        """Raise the penalised likelihood in the `free` parameters, and give them with its value."""
        point, height = climb(lambda beta: (at := self.evaluate(beta), at.value), beta, penalty, free, self.size)
        return point.beta, height

    def log_likelihood(self, point: LikelihoodPoint) -> float:
        return point.value

    def start(self, penalty: Array, active: Array) -> Array:
        return self.climb(np.zeros(len(active)), penalty, active)[0]

    def origin(self) -> Point:
        # The likelihood's own curvature may have either sign here, so least squares judges columns and steps.
        information = np.eye(len(self.scale)) * self.size
        information[: self._X.shape[1], : self._X.shape[1]] = weighted_gram(self._X, self.sample.v)
        return Point(np.zeros(len(self.scale)), self.evaluate(np.zeros(len(self.scale))).score, information)

    def leverage(self, point: LikelihoodPoint, inverse: Array) -> Array:
        q, (mu_mu, mu_s, s_s) = self._X.shape[1], point.jets[3:]
        out = mu_mu * row_products(self._X @ inverse[:q, :q], self._X)
        if self.family.free_scale:
            out += 2 * mu_s * (self._X @ inverse[:q, q]) + s_s * inverse[q, q]
        return -self.sample.v * out

    def curves(self, point: LikelihoodPoint) -> "ParametricCurves":
        theta, covariates = point.beta + self.offset, self._covariates
        eta = LinearPredictor(theta[1 : self._X.shape[1]] / covariates.scale, covariates.center)
        times = np.unique(self.sample.time[self.sample.event])
        return ParametricCurves(times, self.family, float(theta[0]), eta, self.located(point.beta)[1], point.value)


@dataclass
class ParametricCurves(ModelCurves):
    """Smooth curves with mu = intercept + eta(x), and the log likelihood of the fit that gave them."""

    times: Array
    family: Family
    intercept: float
    eta: LinearPredictor
    s: float
    log_likelihood: float
    smooth = extrapolates = True
    ratio_name = "time_ratio"

    def predict(self, X: Array) -> Array:
        return np.exp(self.intercept + self.eta(X))

    def _x(self, X: Array, t: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(t, 0)) - (self.intercept + self.eta(X))[:, None]

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        return self.family.value(self._x(X, t), self.s)

    def quantile(self, X: Array, hazard: Array) -> Array:
        return self.predict(X)[:, None] * np.exp(self.family.inverse(hazard, self.s))

    def _slopes(self, fit: Linearised, X: Array, t: Array) -> tuple[Array, Array, Array]:
        """The columns of mu, and the slopes of the cumulative hazards in mu and in s."""
        x, scale = self._x(X, t[None]), fit.equation.scale[1 : 1 + X.shape[1]]
        with np.errstate(all="ignore"):
            slopes: Any = self.family.cumulative(np.where(np.isfinite(x), x, 0), self.s)[1:3]
        on_mu, on_s = np.where(np.isfinite(x) & np.isfinite(slopes), slopes, 0)
        return np.c_[np.ones(len(X)), (X - self.eta.center) / scale], on_mu, on_s

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        W, on_mu, on_s = self._slopes(fit, X, t)
        return fit.total(0.0, np.c_[(on * on_mu).T @ W, np.sum(on * on_s, axis=0)][:, : len(fit.equation.scale)])

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        (W, on_mu, on_s), covariance = self._slopes(fit, X, t), fit.of_beta.covariance()
        q = W.shape[1]
        variance = on_mu**2 * row_products(W @ covariance[:q, :q], W)[:, None]
        if self.family.free_scale:
            variance = variance + 2 * on_mu * on_s * (W @ covariance[:q, q])[:, None] + on_s**2 * covariance[q, q]
        return np.sqrt(np.maximum(variance, 0))
