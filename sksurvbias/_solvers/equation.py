"""What the root finder and the variances need from an estimating equation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._kernels.rows import narrow_gram
from .._threads import MANY_ROWS, in_threads
from .._typing import Array
from .._weights.arrays import pieces, row_blocks
from .parameters import Parameters

_FEW_COLUMNS = 24  # up to so many, `narrow_gram` is faster than BLAS


@dataclass
class Point:
    """An equation at some coefficients. `information` is minus the Jacobian of `score`; subclasses keep more."""

    beta: Array
    score: Array
    information: Array

    @property
    def relative_hazards(self) -> Array | None:
        """Each row's hazard, up to a common factor, in a model whose hazards are proportional."""
        return None


P = TypeVar("P", bound=Point)


class Equation(ABC, Generic[P]):
    """U(beta; v) = 0 on standardised covariates, where v are the case weights.

    A subclass sets `parameters`, `W` and `size`, and gives the three abstract methods. The rest is optional.
    """

    parameters: Parameters  # what beta holds
    W: Array  # a column for each of beta, by which to judge the size of a step
    size: float  # the weight of the events, on the scale of the equation
    ridge_scale: float = 1.0  # puts alpha on the scale of the equation
    linear = False  # True if the score is linear in beta, so that one full step solves it
    n_times: int  # the number of steps in the baseline, if there is one
    bounds: Array | None = None  # of each stratum's event times

    @property
    def scale(self) -> Array:
        """A coefficient in the caller's units is beta / scale."""
        return self.parameters.scale

    @abstractmethod
    def evaluate(self, beta: Array) -> P | None:
        """The equation at `beta`, or None where it cannot be computed."""

    @abstractmethod
    def score_derivative(self, point: P) -> Array:
        """dU / dv for each row, with everything that the case weights decide re-estimated."""

    @abstractmethod
    def leverage(self, point: P, inverse: Array) -> Array:
        """trace(inverse @ I_i) for each row's term I_i of the information."""

    # What guides Newton's method.

    def origin(self) -> Point | None:
        """The equation at zero, even for an offset. Its information shows which columns count, and measures steps."""
        return self.evaluate(np.zeros(len(self.parameters)))

    def pilot(self) -> "Equation | None":
        """A better-behaved equation for the same effects, if this one can have false roots."""
        return None

    def start(self, neutral: Array, penalty: Array, active: Array) -> Array | None:
        """Coefficients near the root, if Newton's method cannot be trusted to get there from `neutral`."""
        return None

    # What a fit reports.

    def inverse_weights(self) -> tuple[Array, Array] | None:
        """The weighted rows, and the inverse probabilities that they get. None stands for the events' own."""
        return None

    def log_likelihood(self, point: P) -> float:
        """The function whose gradient is the score, if there is one."""
        raise NotImplementedError

    def truncation_probability(self, point: P) -> float:
        """The share of the target population that is seen, for a likelihood that allows for the design itself."""
        raise NotImplementedError

    def curves(self, point: P) -> Any:
        """What is needed to predict survival, or None if the model has no curves."""
        return None

    # What the standard errors need.

    def ridge_derivative(self) -> Array | float:
        """The derivative of `ridge_scale` in each case weight, as a column."""
        return 0.0

    def transformation_derivative(self, point: P, index: Array) -> tuple[Array, Array]:
        """The derivatives of H, at zero covariates and the event times `index`.

        That in the case weights is (rows, index), and that in beta is (index, parameters).
        """
        raise NotImplementedError

    def steps_derivative(self, point: P, seeds: Array) -> tuple[Array, Array]:
        """The derivatives of `log(steps) @ seeds`, for the steps of the baseline hazard at zero covariates.

        `seeds` is (event times, outputs). The derivative in the case weights is (rows, outputs), and that in beta is
        (outputs, parameters).
        """
        raise NotImplementedError

    def apart(self, stratum: int) -> "Equation | None":
        """The equation of one small stratum alone, if that gives nearly the same errors of its baseline."""
        return None


def weighted_gram(W: Array, weight: Array) -> Array:
    """W' diag(weight) W, in pieces that stay in the cache."""
    n_rows, width = W.shape
    if n_rows >= 4 * MANY_ROWS and width <= _FEW_COLUMNS:
        parts = in_threads(lambda rows: narrow_gram(W[rows], weight[rows]), pieces(n_rows, MANY_ROWS))
        return np.sum(parts, axis=0)
    gram = np.zeros((width, width))
    for rows in row_blocks(W):
        gram += (W[rows].T * weight[rows]) @ W[rows]
    return gram
