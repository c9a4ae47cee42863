"""The subdistribution hazard of one cause: a Cox score in which those who fail from another stay at risk.

See "Competing risks" in doc/methods.md. The rows that failed from another cause are called the others here.
"""

from typing import Any

import numpy as np

from ..._typing import Array
from ..._weights.arrays import group_sums, tail_sums
from ..._weights.selection import Selection
from ..risk_equation import hazard_shares
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation, CoxPoint, CoxTerms


class FineGrayEquation(CoxEquation):
    """A row that failed from another cause keeps the weight k(t) / G(R-, X-). Only the event-free enter k.

    Without referral k(t) is G(t-), which gives the weights of Fine and Gray, and under delayed entry those of Geskus.
    """

    def __init__(self, selection: Selection, covariates: ScaledCovariates, cause: Any) -> None:
        sample = selection.sample
        of_cause = sample.of_cause(cause)
        super().__init__(selection.inverse_risk_sets(of_cause, stabilize=True), covariates)
        self._selection = selection
        self._others = np.flatnonzero(sample.event & ~of_cause.event)
        self._failures = sample.subjects.take(self._others), sample.time[self._others]  # where G is read
        self._weights = selection.weights(*self._failures)
        self._columns = np.c_[np.ones(len(self._others)), self.W[self._others]]

        # Each of the others stays from the first event time after its failure to the end of its stratum's times.
        self._from = self.risk.stop[self._others]
        if self.bounds is None or sample.stratum is None:
            self._until = np.full(len(self._others), self.n_times)
        else:
            self._until = self.bounds[sample.stratum[self._others] + 1]

    def _weighted_relative(self, relative: Array) -> Array:
        """What each of the others adds to the total of a risk set in which it stays."""
        return (self.risk.v * relative)[self._others] * self._weights

    def _later(self, per_time: Array) -> Array:
        """For each of the others, the sum over the times after its failure."""
        tails = tail_sums(np.r_[per_time, np.zeros((1, per_time.shape[1]))])
        return tails.take(self._from, axis=0) - tails.take(self._until, axis=0)

    def _risk_sums(self, beta: Array, relative: Array) -> Array:
        stays = self._from < self._until
        weight = np.where(stays, self._weighted_relative(relative), 0.0)
        # The extra group takes those who fail after the last event time.
        joining = group_sums(self._from, weight[:, None] * self._columns, self.n_times + 1)
        return super()._risk_sums(beta, relative) + self.risk.running(joining[:-1])

    def _at_risk(self, point: CoxTerms, per_term: Array) -> Array:
        out = super()._at_risk(point, per_term)
        out[self._others] += self._weighted_relative(point.relative)[:, None] * self._later(per_term)
        return out

    def _through_others(self, point: CoxPoint, per_weight: Array) -> Array:
        """The derivative in the case weights of `_weighted_relative @ per_weight`, which is (others, outputs).

        A case weight acts on its own row's term, and through G on the weights of all the others.
        """
        terms = self._weighted_relative(point.relative)[:, None] * per_weight
        if len(terms) == 0:
            return np.zeros((len(self.W), terms.shape[1]))
        out = self._selection.derivative(*self._failures, self._weights, terms)
        out[self._others] += terms / self.risk.v[self._others, None]
        return out

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        step = (self.risk.k * g * point.hazard)[:, None]
        # The sum of -step * (W - mean) over the risk sets in which each of the others stays.
        per_weight = self._later(step * point.mean) - self._later(step) * self._columns[:, 1:]
        return super().score_derivative(point, g) + self._through_others(point, per_weight)

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        direct, slope = super().transformation_derivative(point, index)
        # A unit more in a risk set lowers the log of its step by one over its total, which is hazard / deaths.
        shares = hazard_shares(np.log(point.hazard), index, self.risk)
        fall = shares * (point.hazard / self.deaths)[:, None]
        return direct + self._through_others(point, -self._later(fall)), slope
