"""Whether the hazard of an exit depends on some columns, beyond those that are allowed for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.sample import Sample
from .._solvers.estimate import chi_squared
from .._typing import Array
from .._weights.arrays import by_cluster
from .._weights.exit_model import ExitModel, standardised
from .findings import STRONG

NOTABLE_SPREAD = 0.15  # the standard deviation of a fitted log hazard that is worth a warning
FIXING_SPREAD = 1.25  # and that which all but sorts the exits


@dataclass
class ScoreTest:
    """The score test for adding the columns `tested` to a Cox model of an exit that holds the columns `allowed`.

    Each statistic is the smaller of the robust and the model-based one. With a rare level, either alone can be huge.
    """

    model: ExitModel
    sample: Sample
    allowed: Array
    tested: Array

    def __post_init__(self) -> None:
        v, q = self.sample.v, self.allowed.shape[1]
        self._V, self._unit = standardised(np.c_[self.allowed, self.tested], v)
        self._ridge = np.full(self._V.shape[1], v.mean())
        gamma = np.r_[self.model.fit(self._V[:, :q], self._ridge[:q]), np.zeros(self.tested.shape[1])]
        rows, information = self.model.residuals(self._V, gamma)
        through = np.linalg.pinv(information[:q, :q], 1e-10, hermitian=True) @ information[:q, q:]
        rows = v[:, None] * (rows[:, q:] - rows[:, :q] @ through)
        self._information = information[q:, q:] - information[q:, :q] @ through
        self.testable = np.diag(self._information) > 1e-8 * max(self.model.exit_weight, v.mean())
        rows, left = rows[:, self.testable], self._information[np.ix_(self.testable, self.testable)]
        score = rows.sum(axis=0)
        variances = ((terms := by_cluster(self.sample.cluster, rows)).T @ terms, left * self.model.dispersion)
        self.statistic, self.df, self.pvalue = min(chi_squared(score, variance) for variance in variances)
        self.by_column = np.full(len(self.testable), np.nan)
        self.by_column[self.testable] = score**2 / np.maximum(*map(np.diag, variances))

    @cached_property
    def _gamma(self) -> Array:
        used = np.r_[np.ones(self.allowed.shape[1], dtype=bool), self.testable]
        gamma = np.zeros(len(used))
        gamma[used] = self.model.fit(self._V[:, used], self._ridge[used])
        return gamma

    @property
    def coef(self) -> Array:
        """The log hazard ratios of the tested columns, in a fit with all of them."""
        return np.where(self.testable, (self._gamma * self._unit)[self.allowed.shape[1] :], np.nan)

    @property
    def spread(self) -> float:
        """The standard deviation, among those at risk together, of what the tested columns add to the log hazard."""
        gamma = self._gamma[self.allowed.shape[1] :]
        return float(np.sqrt(abs(gamma @ self._information @ gamma) / self.model.exit_weight)) if self.df else 0.0

    @property
    def fails(self) -> bool:
        """Whether the evidence is strong and the effect large enough to matter."""
        return self.pvalue < STRONG and self.spread > NOTABLE_SPREAD

    @property
    def determines_exit(self) -> bool:
        """Whether the tested columns nearly fix the time of exit."""
        return self.spread > FIXING_SPREAD

    @property
    def evidence(self) -> str:
        """The size and the strength of the dependence, in words."""
        return f"the log hazard varies with a standard deviation of {self.spread:.2f} (p = {self.pvalue:.1g})"
