"""A fit to first order in the case weights, from which the error of anything that it predicts follows."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .._weights.arrays import pieces
from .equation import Equation, Point
from .variance import Influence


@dataclass
class Linearised:
    """An equation at its root, and the influences on the standardised coefficients."""

    equation: Equation
    point: Point
    of_beta: Influence

    def total(self, direct: Array | float, slope: Array) -> Array:
        """The whole derivative in the case weights, from that at fixed coefficients and that in the coefficients."""
        return direct + self.of_beta.rows @ slope.T

    def errors(self, derivative: Array) -> Array:
        """The standard error of each column's quantity."""
        return np.sqrt(np.sum(self.of_beta.terms(derivative) ** 2, axis=0))

    def batches(self, n_times: int) -> list[slice]:
        """Runs of times whose derivatives fit in memory."""
        return list(pieces(n_times, min(2**23 // len(self.of_beta.rows), 64)))

    def transformation_errors(self, index: Array) -> Array:
        """The standard errors of H at the event times `index`."""
        out = np.empty(len(index))
        for batch in self.batches(len(index)):
            out[batch] = self.errors(self.total(*self.equation.transformation_derivative(self.point, index[batch])))
        return out
