"""Maximum likelihood for log T = intercept + W beta + sigma * error, and the curves that it gives.

mu is the linear predictor with its intercept, and s is log sigma. A *jet* is a function's value with its first and
second derivatives in mu and s: a `Jet` by name, or *stacked* as the six rows of an array.
"""

from abc import abstractmethod
from copy import copy
from dataclasses import dataclass

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import row_products
from ..equation import Equation, Point, weighted_gram
from ..linearised import Linearised
from ..newton import climb
from ..parameters import ParameterBlock, Parameters, predictor_blocks
from ..prediction import LinearPredictor, ModelCurves
from ..scaled import ScaledCovariates
from .families import Family, Jet


@dataclass
class LikelihoodPoint(Point):
    """The score and the information, with the log likelihood that they are the derivatives of."""

    jet: Jet  # each row's log likelihood and its derivatives, without its case weight
    value: float


def _parameters(covariates: ScaledCovariates, family: Family, log_times: Array, v: Array) -> Parameters:
    """The blocks of a parametric model. The events' log times, with the weights v, give guesses that make 0 sane."""
    mean = float(np.average(log_times, weights=v))
    spread = np.sqrt(np.average((log_times - mean) ** 2, weights=v))
    log_spread = np.log(spread) if spread > 1e-6 else 0.0
    labels = ["log_scale"] if family.free_scale else []
    return Parameters(
        *predictor_blocks(covariates, intercept=mean), ParameterBlock.unscaled("scale", labels, log_spread)
    )


class ParametricEquation(Equation[LikelihoodPoint]):
    """The score in the parameters of mu, and in s. The block "scale" holds s, and is empty if the family fixes it."""

    def __init__(self, sample: Sample, covariates: ScaledCovariates, family: Family, log_times: Array) -> None:
        self.sample = sample
        self.family = family
        self._covariates = covariates
        event_v = sample.v[sample.event]
        self.size = float(event_v.sum())
        self.parameters = _parameters(covariates, family, log_times, event_v)
        self._of_mu = self.parameters.predictor
        self._of_s = self.parameters["scale"]

        self._X = np.c_[np.ones(len(sample)), covariates.W]  # the columns of mu
        self.W = np.ones((len(sample), len(self.parameters)))
        self.W[:, self._of_mu] = self._X
        self._last: LikelihoodPoint | None = None

    @abstractmethod
    def jets(self, mu: Array, s: float) -> Array:
        """Each row's log likelihood and its derivatives, as a stacked `Jet`."""

    def located(self, beta: Array) -> tuple[Array, float]:
        """Each row's mu, and s."""
        theta = beta + self.parameters.guess
        s = theta[self._of_s].item() if self.family.free_scale else 0.0
        return self._X @ theta[self._of_mu], s

    def _scores_by_row(self, point: LikelihoodPoint) -> Array:
        """Each row's term of the score, without its case weight."""
        out = np.empty((len(self.sample), len(self.parameters)))
        np.multiply(point.jet.on_mu[:, None], self._X, out=out[:, self._of_mu])
        out[:, self._of_s] = point.jet.on_s[:, None]
        return out

    def _point(self, beta: Array) -> LikelihoodPoint:
        """The log likelihood at beta, with its score and information, by the chain rule from each row's jet."""
        of_mu, of_s = self._of_mu, self._of_s  # slices of the parameters
        mu, s = self.located(beta)
        jets = self.jets(mu, s)
        weighted = Jet(*(jets * self.sample.v))

        score = np.empty(len(beta))
        score[of_mu] = weighted.on_mu @ self._X
        score[of_s] = weighted.on_s.sum()

        hessian = np.empty((len(beta), len(beta)))
        hessian[of_mu, of_mu] = weighted_gram(self._X, weighted.mu_mu)
        hessian[of_s, of_mu] = weighted.mu_s @ self._X
        hessian[of_mu, of_s] = hessian[of_s, of_mu].T
        hessian[of_s, of_s] = weighted.s_s.sum()
        return LikelihoodPoint(beta, score, -hessian, Jet(*jets), float(weighted.value.sum()))

    def evaluate(self, beta: Array) -> LikelihoodPoint:
        # Newton's method starts where the climb ended, so the last point is kept. It gets a copy, which it may change.
        if self._last is None or not np.array_equal(self._last.beta, beta):
            self._last = self._point(beta)
        return copy(self._last)

    def climb(self, beta: Array, penalty: Array, free: Array) -> tuple[Array, float]:
        """Raise the penalised likelihood from `beta`, in the `free` parameters. Give the new beta and that height."""

        def point_and_value(beta: Array) -> tuple[Point, float]:
            point = self.evaluate(beta)
            return point, point.value

        point, height = climb(point_and_value, beta, penalty, free, self.size)
        return point.beta, height

    def log_likelihood(self, point: LikelihoodPoint) -> float:
        return point.value

    def start(self, neutral: Array, penalty: Array, active: Array) -> Array:
        beta, _ = self.climb(neutral, penalty, active)
        return beta

    def _least_squares_information(self) -> Array:
        """A stand-in for the information that is never indefinite, as the likelihood's own may be far from its top."""
        information = np.eye(len(self.parameters)) * self.size
        information[self._of_mu, self._of_mu] = weighted_gram(self._X, self.sample.v)
        return information

    def origin(self) -> Point:
        zeros = np.zeros(len(self.parameters))
        return Point(zeros, self.evaluate(zeros).score, self._least_squares_information())

    def leverage(self, point: LikelihoodPoint, inverse: Array) -> Array:
        of_mu, of_s = self._of_mu, self._of_s
        jet = point.jet
        trace = jet.mu_mu * row_products(self._X @ inverse[of_mu, of_mu], self._X)
        if self.family.free_scale:
            trace += 2 * jet.mu_s * (self._X @ inverse[of_mu, of_s].ravel()) + jet.s_s * inverse[of_s, of_s].item()
        return -self.sample.v * trace

    def curves(self, point: LikelihoodPoint) -> "ParametricCurves":
        theta = point.beta + self.parameters.guess
        coef = theta[self.parameters.columns] / self._covariates.scale
        _, s = self.located(point.beta)
        return ParametricCurves(
            times=np.unique(self.sample.time[self.sample.event]),
            family=self.family,
            intercept=theta[self.parameters["intercept"]].item(),
            eta=LinearPredictor(coef, self._covariates.center),
            s=s,
            log_likelihood=point.value,
        )


@dataclass
class ParametricCurves(ModelCurves):
    """Smooth curves with mu = intercept + eta(x), and the log likelihood of the fit that gave them."""

    times: Array
    family: Family
    intercept: float
    eta: LinearPredictor
    s: float
    log_likelihood: float
    smooth = True
    extrapolates = True
    ratio_name = "time_ratio"

    def predict(self, X: Array) -> Array:
        return np.exp(self.intercept + self.eta(X))

    def _log_time_less_mu(self, X: Array, t: Array) -> Array:
        """The x of a `Family`, for each row and time. It is minus infinity up to time 0."""
        mu = self.intercept + self.eta(X)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(t, 0)) - mu[:, None]

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        return self.family.value(self._log_time_less_mu(X, t), self.s)

    def quantile(self, X: Array, hazard: Array) -> Array:
        return self.predict(X)[:, None] * np.exp(self.family.inverse(hazard, self.s))

    def _columns_of_mu(self, parameters: Parameters, X: Array) -> Array:
        """The derivative of each row's mu in the parameters of the predictor."""
        standardised = (X - self.eta.center) / parameters.scale[parameters.columns]
        return np.c_[np.ones(len(X)), standardised]

    def _slopes(self, X: Array, t: Array) -> tuple[Array, Array]:
        """The slopes of the cumulative hazards in mu and in s, each as (rows, times). They are 0 where not finite."""
        x = self._log_time_less_mu(X, t[None])
        is_finite = np.isfinite(x)
        with np.errstate(all="ignore"):
            jet = self.family.cumulative(np.where(is_finite, x, 0), self.s)
        on_mu = np.where(is_finite & np.isfinite(jet.on_mu), jet.on_mu, 0)
        on_s = np.where(is_finite & np.isfinite(jet.on_s), jet.on_s, 0)
        return on_mu, on_s

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        parameters = fit.equation.parameters
        on_mu, on_s = self._slopes(X, t)
        slope = np.empty((len(t), len(parameters)))
        slope[:, parameters.predictor] = (on * on_mu).T @ self._columns_of_mu(parameters, X)
        slope[:, parameters["scale"]] = np.sum(on * on_s, axis=0)[:, None]
        return fit.total(0.0, slope)

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        # The delta method, in mu and s.
        parameters = fit.equation.parameters
        of_mu, of_s = parameters.predictor, parameters["scale"]
        covariance = fit.of_beta.covariance()
        W = self._columns_of_mu(parameters, X)
        on_mu, on_s = self._slopes(X, t)
        variance = on_mu**2 * row_products(W @ covariance[of_mu, of_mu], W)[:, None]
        if self.family.free_scale:
            variance += 2 * on_mu * on_s * (W @ covariance[of_mu, of_s])
            variance += on_s**2 * covariance[of_s, of_s]
        return np.sqrt(np.maximum(variance, 0))
