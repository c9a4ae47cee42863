"""A fit to first order in the case weights, from which the error of anything that it predicts follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .._weights.arrays import batches, row_products, standard_errors
from .equation import Equation, Point
from .variance import Influence


@dataclass
class Linearised:
    """An equation at its root, and the influences on the standardised coefficients."""

    equation: Equation
    point: Point
    of_beta: Influence
    sample: Sample

    def total(self, direct: Array | float, slope: Array) -> Array:
        """The whole derivative for each subject, from the rows' at fixed coefficients and that in the coefficients."""
        direct = self.sample.pull_back(direct) if isinstance(direct, np.ndarray) else direct
        return direct + self.of_beta.rows @ slope.T

    def errors(self, derivative: Array) -> Array:
        """The standard error of each column's quantity."""
        return standard_errors(self.of_beta.cluster, self.of_beta.factor, derivative)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """What a derivative is multiplied by to give its covariance with the coefficients, and their own covariance."""
        of_beta = self.of_beta
        terms = of_beta.terms(of_beta.rows)
        return of_beta.factor[:, None] * (terms if of_beta.cluster is None else terms[of_beta.cluster]), terms.T @ terms

    def errors_of_sums(
        self, direct: Array, slope: Array, other: Array | None = None, rows: slice = slice(None)
    ) -> Array:
        """The errors of `total(direct, slope)`. With `other`, a row for each further slope that is added to all.

        `direct` may be that of some `rows`, and 0 for the rest.
        """
        (weights, covariance), direct, of_beta = self._moments, self.sample.pull_back(direct), self.of_beta
        with_beta = direct.T @ weights[rows]
        own = standard_errors(None if of_beta.cluster is None else of_beta.cluster[rows], of_beta.factor[rows], direct)
        variance = own**2 + row_products(2 * with_beta + slope @ covariance, slope)
        if other is not None:
            variance = variance + 2 * other @ (with_beta + slope @ covariance).T
            variance += row_products(other @ covariance, other)[:, None]
        return np.sqrt(np.maximum(variance, 0))

    def batches(self, n_times: int) -> list[slice]:
        """Runs of times whose derivatives fit in memory."""
        return batches(n_times, len(self.sample))

    def transformation_errors(self, index: Array) -> Array:
        """The standard errors of H at the event times `index`, which are of one stratum."""
        out, equation, point, rows = np.empty(len(index)), self.equation, self.point, slice(None)
        if equation.bounds is not None and len(index):
            stratum = int(np.searchsorted(equation.bounds, index[0], "right")) - 1
            if alone := equation.apart(stratum):
                index, rows = index - equation.bounds[stratum], self.sample.rows_of(stratum)
                equation, point = alone, alone.evaluate(point.beta) or point
        for batch in self.batches(len(index)):
            out[batch] = self.errors_of_sums(*equation.transformation_derivative(point, index[batch]), rows=rows)
        return out
