"""The score test of whether the hazard of an exit depends on some columns, beyond those that are allowed for.

An *exit* is whatever an `ExitModel` takes for its event: a cutoff, an entry in reverse time, a censoring, or the event
itself. The *spread* measures the size of a dependence. It is the standard deviation of what the tested columns add to
the log hazard. See "The checks at fit" in doc/diagnostics.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.sample import Sample
from .._solvers.estimate import chi_squared
from .._typing import Array
from .._weights.arrays import by_cluster
from .._weights.exit_model import ExitModel, standardised
from .findings import STRONG

NOTABLE_SPREAD = 0.15  # a smaller spread gets a warning only if it is seen to move the answer
FIXING_SPREAD = 1.25  # columns with a larger spread all but sort the exits


@dataclass
class ScoreTest:
    """The score test for adding the columns `tested` to a Cox model of an exit that holds the columns `allowed`.

    Each statistic is the smaller of the robust and the model-based one. With a rare level, either alone can be huge.
    `statistic`, `df` and `pvalue` are those of all tested columns together. `by_column` has each one's own statistic,
    which is NaN unless it is `testable`: unless it varies among those at risk together, beyond the allowed columns.
    """

    model: ExitModel
    sample: Sample
    allowed: Array
    tested: Array

    def __post_init__(self) -> None:
        v = self.sample.v
        self._V, self._to_original = standardised(np.c_[self.allowed, self.tested], v)
        self._ridge = np.full(self._V.shape[1], v.mean())
        score_terms, self._information = self._efficient_score()
        self.testable = np.diag(self._information) > 1e-8 * max(self.model.exit_weight, v.mean())

        score_terms = score_terms[:, self.testable]
        score = score_terms.sum(axis=0)
        independent_terms = by_cluster(self.sample.cluster, score_terms)
        robust = independent_terms.T @ independent_terms
        model_based = self._information[np.ix_(self.testable, self.testable)] * self.model.dispersion
        self.statistic, self.df, self.pvalue = min(chi_squared(score, robust), chi_squared(score, model_based))
        self.by_column = np.full(len(self.testable), np.nan)
        self.by_column[self.testable] = score**2 / np.maximum(np.diag(robust), np.diag(model_based))

    def _efficient_score(self) -> tuple[Array, Array]:
        """Each row's term of the tested columns' score, and their information, in the fit of the allowed columns.

        Both are net of what estimating the allowed columns' coefficients accounts for.
        """
        allowed = slice(None, self.allowed.shape[1])
        tested = slice(self.allowed.shape[1], None)
        null_fit = np.zeros(self._V.shape[1])
        null_fit[allowed] = self.model.fit(self._V[:, allowed], self._ridge[allowed])
        residuals, information = self.model.residuals(self._V, null_fit)
        # The regression of the tested columns' scores on those of the allowed ones.
        regression = np.linalg.pinv(information[allowed, allowed], 1e-10, hermitian=True) @ information[allowed, tested]
        score_terms = self.sample.v[:, None] * (residuals[:, tested] - residuals[:, allowed] @ regression)
        return score_terms, information[tested, tested] - information[tested, allowed] @ regression

    @cached_property
    def _standardised_coef(self) -> Array:
        """The tested columns' standardised coefficients, in a fit with all columns. 0 for one that is not testable."""
        n_allowed = self.allowed.shape[1]
        used = np.r_[np.ones(n_allowed, dtype=bool), self.testable]
        coef = np.zeros(len(used))
        coef[used] = self.model.fit(self._V[:, used], self._ridge[used])
        return coef[n_allowed:]

    @property
    def coef(self) -> Array:
        """The log hazard ratios of the tested columns, in a fit with all columns. NaN for one that is not testable."""
        coef = self._standardised_coef * self._to_original[self.allowed.shape[1] :]
        return np.where(self.testable, coef, np.nan)

    @property
    def spread(self) -> float:
        """The standard deviation, among those at risk together, of what the tested columns add to the log hazard."""
        if not self.df:
            return 0.0
        # The information is the sum over the exits of the columns' covariance in each one's risk set.
        coef = self._standardised_coef
        return float(np.sqrt(abs(coef @ self._information @ coef) / self.model.exit_weight))

    @property
    def is_large(self) -> bool:
        """Whether the evidence is strong, and the dependence so large that it is presumed to matter."""
        return self.pvalue < STRONG and self.spread > NOTABLE_SPREAD

    @property
    def determines_exit(self) -> bool:
        """Whether the tested columns nearly fix the time of exit."""
        return self.spread > FIXING_SPREAD

    @property
    def size_in_words(self) -> str:
        """The spread, as a clause for a message."""
        return f"the log hazard varies with a standard deviation of {self.spread:.2f}"
