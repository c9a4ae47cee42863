"""The subdistribution hazard of one cause: a Cox score in which those who fail from another stay at risk."""

from typing import Any

import numpy as np

from ..._typing import Array
from ..._weights.arrays import group_sums, tail_sums
from ..._weights.selection import Selection
from ..risk_equation import hazard_shares
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation, CoxPoint


class FineGrayEquation(CoxEquation):
    """A row that failed from another cause keeps the weight k(t) / G(R-, X-). Only the event-free enter k.

    Without referral k(t) is G(t-), which gives the weights of Fine and Gray, and under delayed entry those of Geskus.
    """

    def __init__(self, selection: Selection, covariates: ScaledCovariates, cause: Any) -> None:
        sample, own = selection.sample, selection.sample.of_cause(cause)
        super().__init__(selection.inverse_risk_sets(own, stabilize=True), covariates)
        self._selection, self._others = selection, np.flatnonzero(sample.event & ~own.event)
        self._points = sample.subjects.take(self._others), sample.time[self._others]
        self._weights = selection.weights(*self._points)
        self._from = self.risk.stop[self._others]  # the first event time after each has failed
        self._until = np.full(len(self._others), len(self.deaths))  # and the end of its stratum's times
        if self.bounds is not None and sample.stratum is not None:
            self._until = self.bounds[sample.stratum[self._others] + 1]
        self._columns = np.c_[np.ones(len(self._others)), self.W[self._others]]

    def _kept(self, relative: Array) -> Array:
        return (self.risk.v * relative)[self._others] * self._weights

    def _later(self, per_time: Array) -> Array:
        """For each of the others, the sum over the times after its failure."""
        tails = tail_sums(np.r_[per_time, np.zeros((1, per_time.shape[1]))])
        return tails.take(self._from, axis=0) - tails.take(self._until, axis=0)

    def _risk_sums(self, beta: Array, relative: Array) -> Array:
        kept = self._kept(relative) * (self._from < self._until)
        joining = group_sums(self._from, kept[:, None] * self._columns, len(self.deaths) + 1)
        return super()._risk_sums(beta, relative) + self.risk.running(joining[:-1])

    def _at_risk(self, point: CoxPoint, per_term: Array) -> Array:
        out = super()._at_risk(point, per_term)
        out[self._others] += self._kept(point.relative)[:, None] * self._later(per_term)
        return out

    def _through_others(self, point: CoxPoint, per_weight: Array) -> Array:
        """The derivative of a sum over the others, each of whose terms is its weighted relative hazard times a row."""
        terms = self._kept(point.relative)[:, None] * per_weight
        out = self._selection.derivative(*self._points, self._weights, terms) if len(terms) else 0.0
        out = out + np.zeros((len(self.W), terms.shape[1]))
        out[self._others] += terms / self.risk.v[self._others, None]
        return out

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        step = (self.risk.k * g * point.hazard)[:, None]
        per_weight = self._later(step * point.mean) - self._later(step) * self._columns[:, 1:]
        return super().score_derivative(point, g) + self._through_others(point, per_weight)

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        direct, slope = super().transformation_derivative(point, index)
        on_risk = hazard_shares(np.log(point.hazard), index, self.risk) * (point.hazard / self.deaths)[:, None]
        return direct + self._through_others(point, -self._later(on_risk)), slope
