"""A fit to first order in the case weights, from which the error of anything that it predicts follows.

A predicted quantity depends on the case weights in two ways. Its *direct* derivative, of shape (rows, quantities),
holds the coefficients fixed. Its *slope*, of shape (quantities, coefficients), is its derivative in the standardised
coefficients, which have influences of their own.
"""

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
        """The whole derivative in each subject's case weight, as (subjects, quantities). `direct` may be just 0."""
        if isinstance(direct, np.ndarray):
            direct = self.sample.pull_back(direct)
        return direct + self.of_beta.rows @ slope.T

    def errors(self, derivative: Array) -> Array:
        """The standard error of each quantity, from its whole derivative, which is (subjects, quantities)."""
        return standard_errors(self.of_beta.cluster, self.of_beta.factor, derivative)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """A matrix M (subjects, coefficients), and the covariance of the coefficients.

        The covariance of any quantity with the coefficients is its derivative in the case weights times M.
        """
        of_beta = self.of_beta
        terms = of_beta.terms(of_beta.rows)
        by_subject = terms if of_beta.cluster is None else terms[of_beta.cluster]
        return of_beta.factor[:, None] * by_subject, terms.T @ terms

    def errors_of_sums(
        self, direct: Array, slope: Array, other: Array | None = None, rows: slice = slice(None)
    ) -> Array:
        """The standard errors of `total(direct, slope)`, found from variances and covariances without forming it.

        `other` (further slopes, coefficients) asks for the errors with each of its rows added to every quantity's
        slope, such as a new subject's covariates to a baseline's. The result is then (further slopes, quantities).
        If `direct` is zero outside some `rows`, it may hold only those.
        """
        to_covariance, beta_covariance = self._moments
        direct = self.sample.pull_back(direct)
        cluster = None if self.of_beta.cluster is None else self.of_beta.cluster[rows]
        direct_variance = standard_errors(cluster, self.of_beta.factor[rows], direct) ** 2
        direct_with_beta = direct.T @ to_covariance[rows]

        # var(direct + slope beta) = var(direct) + 2 slope cov(beta, direct) + slope var(beta) slope'
        variance = direct_variance + row_products(2 * direct_with_beta + slope @ beta_covariance, slope)
        if other is not None:  # the same rule again, to add `other` times beta
            total_with_beta = direct_with_beta + slope @ beta_covariance
            variance = variance + 2 * other @ total_with_beta.T
            variance += row_products(other @ beta_covariance, other)[:, None]
        return np.sqrt(np.maximum(variance, 0))

    def batches(self, n_times: int) -> list[slice]:
        """Runs of times whose derivatives fit in memory."""
        return batches(n_times, len(self.sample))

    def transformation_errors(self, index: Array) -> Array:
        """The standard errors of the transformation H at the event times `index`, which are all of one stratum."""
        equation = self.equation
        point = self.point
        rows = slice(None)
        if equation.bounds is not None and len(index):
            stratum = int(np.searchsorted(equation.bounds, index[0], "right")) - 1
            alone = equation.apart(stratum)
            if alone is not None:  # a small stratum's errors cost only its own rows
                index = index - equation.bounds[stratum]
                rows = self.sample.rows_of(stratum)
                equation = alone
                point = alone.evaluate(point.beta) or point
        errors = np.empty(len(index))
        for batch in self.batches(len(index)):
            # Left unnamed, so that one batch's derivatives are freed before the next batch's are made.
            errors[batch] = self.errors_of_sums(*equation.transformation_derivative(point, index[batch]), rows=rows)
        return errors
