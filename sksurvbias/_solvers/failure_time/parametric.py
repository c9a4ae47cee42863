"""Maximum likelihood for a parametric model, and the curves that it gives.

mu is the linear predictor with its intercept, and the *shape* holds the distribution's other parameters. A *jet* is a
function's value with its first and second derivatives in those: a `Jet` by name, or *stacked* as the rows of an array.
"""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import row_products
from ..equation import Equation, Point, weighted_gram
from ..linearised import Linearised
from ..newton import climb
from ..parameters import Parameters, predictor_blocks
from ..prediction import LinearPredictor, ModelCurves
from ..scaled import ScaledCovariates
from .families import Family
from .jets import Jet, pairs

_NEAR_ORIGIN = np.array([-400.0, -500.0])  # log times by which a hazard shows its limit at time 0
_LEVELLED_OFF = 1e12  # times the last event


@dataclass
class LikelihoodPoint(Point):
    """The score and the information, with the log likelihood that they are the derivatives of."""

    jet: Jet  # each row's log likelihood and its derivatives, without its case weight
    value: float


def covariances_of_variables(columns: Array, covariance: Array) -> list[Array]:
    """The covariance of each of the `pairs` of mu and the shape parameters, for every row.

    mu is `columns` (rows, columns) times the first parameters, and the shape is the rest of those of `covariance`.
    """
    n_rows, n_columns = columns.shape
    with_mu = columns @ covariance[:n_columns]
    of_shape = covariance[n_columns:, n_columns:]
    among_shape = [np.broadcast_to(of_shape[pair], n_rows) for pair in pairs(len(of_shape))]
    return [row_products(with_mu[:, :n_columns], columns), *with_mu[:, n_columns:].T, *among_shape]


def delta_errors(slopes: Sequence[Array] | Array, columns: Array, covariance: Array) -> Array:
    """The standard errors (rows, times) of quantities with these `slopes` in mu and the shape, by the delta method.

    `columns` and `covariance` are as for `covariances_of_variables`.
    """
    variance = np.zeros(slopes[0].shape)
    for (i, j), of_pair in zip(pairs(len(slopes)), covariances_of_variables(columns, covariance), strict=True):
        n_terms = 1 if i == j else 2
        variance += n_terms * slopes[i] * slopes[j] * of_pair[:, None]
    return np.sqrt(np.maximum(variance, 0))


class ParametricEquation(Equation[LikelihoodPoint]):
    """The score in the parameters of mu, and in the block "shape", which follows them and may be empty.

    The events' `log_times` give the guesses that make beta = 0 sane.
    """

    def __init__(self, sample: Sample, covariates: ScaledCovariates, family: Family, log_times: Array) -> None:
        self.sample = sample
        self.family = family
        self._covariates = covariates
        event_v = sample.v[sample.event]
        self.size = float(event_v.sum())
        guess = family.guess(log_times, event_v)
        self.parameters = Parameters(
            *predictor_blocks(covariates, intercept=guess.intercept), family.shape_block(guess.shape)
        )
        self._of_mu = self.parameters.predictor
        self._of_shape = self.parameters["shape"]
        self._n_variables = 1 + len(guess.shape)  # of a jet

        self._X = np.c_[np.ones(len(sample)), covariates.W]  # the columns of mu
        self.W = np.ones((len(sample), len(self.parameters)))
        self.W[:, self._of_mu] = self._X
        self._last: LikelihoodPoint | None = None

    @abstractmethod
    def jets(self, mu: Array, shape: Array) -> Array:
        """Each row's log likelihood and its derivatives, as a stacked `Jet`."""

    def located(self, beta: Array) -> tuple[Array, Array]:
        """Each row's mu, and the shape."""
        theta = beta + self.parameters.guess
        return self._X @ theta[self._of_mu], theta[self._of_shape]

    def _by_parameter(self, slopes: Sequence[Array] | Array, rows: slice = slice(None)) -> Array:
        """Turn some rows' slopes in mu and the shape into slopes in the parameters, as (rows, parameters)."""
        on_mu, *on_shape = slopes
        out = np.empty((len(on_mu), len(self.parameters)))
        np.multiply(on_mu[:, None], self._X[rows], out=out[:, self._of_mu])
        for column, slope in zip(out[:, self._of_shape].T, on_shape, strict=True):
            column[:] = slope
        return out

    def _point(self, beta: Array) -> LikelihoodPoint:
        """The log likelihood at beta, with its score and information, by the chain rule from each row's jet."""
        of_mu, of_shape = self._of_mu, self._of_shape  # slices of the parameters
        v = self.sample.v
        jets = self.jets(*self.located(beta))
        jet = Jet.of(jets)
        total = Jet.of(jets @ v)

        score = np.empty(len(beta))
        score[of_mu] = (jet.slopes[0] * v) @ self._X
        score[of_shape] = total.slopes[1:]

        hessian = np.empty((len(beta), len(beta)))
        shape_places = range(len(beta))[of_shape]
        for pair, (i, j) in enumerate(pairs(self._n_variables)):
            if j == 0:
                hessian[of_mu, of_mu] = weighted_gram(self._X, jet.curvatures[pair] * v)
            elif i == 0:
                place = shape_places[j - 1]
                hessian[place, of_mu] = hessian[of_mu, place] = (jet.curvatures[pair] * v) @ self._X
            else:
                first, second = shape_places[i - 1], shape_places[j - 1]
                hessian[first, second] = hessian[second, first] = total.curvatures[pair]
        return LikelihoodPoint(beta, score, -hessian, jet, float(total.value))

    def evaluate(self, beta: Array) -> LikelihoodPoint:
        # Newton's method starts where the climb ended, so the last point is kept. It gets a copy, which it may change.
        if self._last is None or not np.array_equal(self._last.beta, beta):
            with np.errstate(all="ignore"):  # a tail may overflow on the way to a finite result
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
        trace = np.zeros(len(self.sample))
        covariances = covariances_of_variables(self._X, inverse)
        for (i, j), curvature, of_pair in zip(pairs(self._n_variables), point.jet.curvatures, covariances, strict=True):
            n_terms = 1 if i == j else 2
            trace += n_terms * curvature * of_pair
        return -self.sample.v * trace

    def curves(self, point: LikelihoodPoint) -> "ParametricCurves":
        theta = point.beta + self.parameters.guess
        coef = theta[self.parameters.columns] / self._covariates.scale
        return ParametricCurves(
            times=np.unique(self.sample.time[self.sample.event]),
            family=self.family,
            intercept=theta[self.parameters["intercept"]].item(),
            eta=LinearPredictor(coef, self._covariates.center),
            shape=theta[self._of_shape],
            log_likelihood=point.value,
        )


class LogPrediction(NamedTuple):
    """The log of a prediction, as (rows, times), and an array of its slopes for mu and for each shape parameter."""

    value: Array
    slopes: Array


def _log_times(t: Array) -> Array:
    """The logs of some times, with minus infinity up to time 0."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(t, 0))


@dataclass
class ParametricCurves(ModelCurves):
    """Smooth curves with mu = intercept + eta(x), and the log likelihood of the fit that gave them."""

    times: Array
    family: Family
    intercept: float
    eta: LinearPredictor
    shape: Array
    log_likelihood: float
    smooth = True
    extrapolates = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "s" in state:  # up to format 3 the only shape was the log scale, and it was stored even if fixed
            state["shape"] = np.full(len(state["family"].shape_labels), state.pop("s"))
        vars(self).update(state)

    @property
    def ratio_name(self) -> str:  # type: ignore[override]
        return "hazard_ratio" if self.family.is_proportional else "time_ratio"

    def mu(self, X: Array) -> Array:
        """Each row's linear predictor, with its intercept."""
        return self.intercept + self.eta(X)

    def predict(self, X: Array) -> Array:
        if self.family.is_proportional:
            return X @ self.eta.coef
        return np.exp(self.mu(X))

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        return self.family.value(_log_times(t), self.mu(X)[:, None], self.shape)

    def quantile(self, X: Array, hazard: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.family.log_quantile(hazard, self.mu(X)[:, None], self.shape))

    def never_fails(self, X: Array) -> Array:
        """Each row's chance of never failing. It is 0 but for a Gompertz distribution with a negative slope."""
        return np.exp(-self.cumulative_hazard(X, np.array([[np.inf]]))[:, 0])

    def residuals(self, X: Array, time: Array) -> Array:
        """Each row's log cumulative hazard at its own time, under proportional hazards; or else log time less mu."""
        if self.family.is_proportional:
            return _log_times(self.cumulative_hazard(X, time[:, None])[:, 0])
        return _log_times(time) - self.mu(X)

    def residual_quantiles(self, hazard: Array) -> Array:
        """The values of the `residuals` at which, if the model holds, their cumulative hazard reaches `hazard`."""
        if self.family.is_proportional:
            return np.log(hazard)
        return self.family.log_quantile(hazard, np.zeros(1), self.shape)

    def log_hazard(self, X: Array, t: Array) -> LogPrediction:
        """The log of each row's hazard at the times `t`. The hazard is 0 before time 0, and at 0 it is its limit."""
        mu = self.mu(X)[:, None]
        log_time = np.maximum(_log_times(t), _NEAR_ORIGIN[0])[None]
        with np.errstate(all="ignore"):
            jet = self.family.log_hazard(log_time, mu, self.shape)
            value = jet.value - log_time
            # A hazard that still changes so near the origin runs off to 0 or to infinity.
            near, nearer = self.family.log_hazard(_NEAR_ORIGIN, np.zeros(1), self.shape).value - _NEAR_ORIGIN
        if not np.isfinite(nearer) or nearer < near - 1e-9:
            value[:, t == 0] = -np.inf
        elif nearer > near + 1e-9:
            value[:, t == 0] = np.inf
        value[:, t < 0] = -np.inf
        return LogPrediction(value, np.where(np.isfinite(value), jet.slopes, 0))

    def _columns_of_mu(self, parameters: Parameters, X: Array) -> Array:
        """The derivative of each row's mu in the parameters of the predictor."""
        standardised = (X - self.eta.center) / parameters.scale[parameters.columns]
        return np.c_[np.ones(len(X)), standardised]

    def _slopes(self, X: Array, t: Array) -> list[Array]:
        """The slopes of the cumulative hazards in mu and in each shape parameter, as (rows, times).

        They are 0 where they are not finite.
        """
        log_time = _log_times(t)[None]
        if self.never_fails(X[:1]).any():  # the curves then level off, and infinity is any time that is late enough
            log_time = np.minimum(log_time, np.log(_LEVELLED_OFF * self.times[-1]))
        is_finite = np.isfinite(log_time)
        with np.errstate(all="ignore"):
            jet = self.family.cumulative(np.where(is_finite, log_time, 0), self.mu(X)[:, None], self.shape)
        return [np.where(is_finite & np.isfinite(slope), slope, 0) for slope in jet.slopes]

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        parameters = fit.equation.parameters
        on_mu, *on_shape = self._slopes(X, t)
        of_predictor = (on * on_mu).T @ self._columns_of_mu(parameters, X)
        of_shape = [np.sum(on * slope, axis=0) for slope in on_shape]
        return fit.total(0.0, np.column_stack([of_predictor, *of_shape]))

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        columns = self._columns_of_mu(fit.equation.parameters, X)
        return delta_errors(self._slopes(X, t), columns, fit.of_beta.covariance())
