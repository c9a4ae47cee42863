"""What the root finder and the variances need from an estimating equation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._kernels.rows import narrow_gram
from .._threads import MANY_ROWS, in_threads
from .._typing import Array
from .._weights.arrays import pieces, row_blocks


@dataclass
class Point:
    """An equation at some coefficients. `information` is minus the Jacobian of `score`; subclasses keep more."""

    beta: Array
    score: Array
    information: Array


P = TypeVar("P", bound=Point)


class Equation(ABC, Generic[P]):
    """U(beta; v) = 0 on standardised covariates, where v are the case weights."""

    W: Array  # covariates by which to judge the size of a step
    scale: Array  # a coefficient in the caller's units is beta / scale
    size: float  # the weight of the events, on the scale of the equation
    ridge_scale: float = 1.0  # puts alpha on the scale of the equation
    n_times: int  # the number of steps in the baseline, if there is one
    linear = False  # True if the score is linear in beta, so that one full step solves it
    offset: Array | float = 0.0  # what beta = 0 stands for
    center: Array | None = None  # of the covariates, if the first parameter is an intercept
    extra: tuple[str, ...] = ()  # the names of any parameters after the coefficients
    bounds: Array | None = None  # of each stratum's event times

    def inverse_weights(self) -> tuple[Array, Array] | None:
        """The weighted rows, and the inverse probabilities that they get. None stands for the events' own."""
        return None

    @property
    def penalized(self) -> Array:
        """1 for each parameter that a ridge acts on, which an intercept and the extra parameters are not."""
        first, n_slopes = self.center is not None, len(self.scale) - len(self.extra)
        return np.r_[np.arange(n_slopes) >= first, np.zeros(len(self.extra))]

    def log_likelihood(self, point: P) -> float:
        """The function whose gradient is the score, if there is one."""
        raise NotImplementedError

    def truncation_probability(self, point: P) -> float:
        """The share of the population that is seen, for a likelihood that allows for the design itself."""
        raise NotImplementedError

    @abstractmethod
    def evaluate(self, beta: Array) -> P | None:
        """The equation at `beta`, or None where it cannot be computed."""

    @abstractmethod
    def score_derivative(self, point: P) -> Array:
        """dU / dv for each row, with everything that the case weights decide re-estimated."""

    def pilot(self) -> "Equation | None":
        """A better-behaved equation for the same effects, if this one can have false roots."""
        return None

    def origin(self) -> Point | None:
        """The equation at zero, whose information shows which columns count and measures the steps."""
        return self.evaluate(np.zeros(len(self.scale)))

    def start(self, penalty: Array, active: Array) -> Array | None:
        """Coefficients near the root, if Newton's method cannot be trusted to get there from zero."""
        return None

    def original(self, beta: Array) -> Array:
        """The coefficients in the caller's units."""
        return self.to_original() @ (beta + self.offset)

    def ridge_derivative(self) -> Array | float:
        """The derivative of `ridge_scale` in each case weight, as a column."""
        return 0.0

    @abstractmethod
    def leverage(self, point: P, inverse: Array) -> Array:
        """trace(inverse @ I_i) for each row's term I_i of the information."""

    def curves(self, point: P) -> Any:
        """What is needed to predict survival, or None if the model has no curves."""
        return None

    def transformation_derivative(self, point: P, index: Array) -> tuple[Array, Array]:
        """The derivatives of H, at zero covariates and the event times `index`: in v (rows, times) and in beta."""
        raise NotImplementedError

    def apart(self, stratum: int) -> "Equation | None":
        """The equation of one small stratum alone, if that gives nearly the same errors of its baseline."""
        return None

    def steps_derivative(self, point: P, seeds: Array) -> tuple[Array, Array]:
        """The same for `seeds` times the logs of the steps from which the fitted curves are summed."""
        raise NotImplementedError

    def to_original(self) -> Array:
        """The matrix that takes beta to the caller's units."""
        matrix = np.diag(1 / self.scale)
        if self.center is not None:
            matrix[0, 1 : 1 + len(self.center)] = -self.center / self.scale[1 : 1 + len(self.center)]
        return matrix


def weighted_gram(W: Array, weight: Array) -> Array:
    """W' diag(weight) W, in pieces that stay in the cache."""
    if len(W) >= 4 * MANY_ROWS and W.shape[1] <= 24:
        return np.sum(in_threads(lambda rows: narrow_gram(W[rows], weight[rows]), pieces(len(W), MANY_ROWS)), axis=0)
    return sum((W[rows].T * weight[rows]) @ W[rows] for rows in row_blocks(W))  # type: ignore[return-value]
