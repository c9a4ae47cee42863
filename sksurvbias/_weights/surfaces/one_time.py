"""G where there is no referral, so that it depends on t alone."""

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..arrays import count_before, group_sums, head_sums
from ..product_limit import ProductLimit
from .surface import Surface


class CensoringSurface(Surface):
    """P(C >= t): the reverse Kaplan-Meier curve."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.curve = ProductLimit(np.zeros(len(sample)), sample.time, ~sample.event, sample.v, reverse=True)

    def log(self, who: Subjects, t: Array) -> Array:
        return self.curve.log(self.curve.passed(t))

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.curve.derivative(self.curve.passed(t), adjoint)


class EntrySurface(Surface):
    """P(entry < t <= C): the weight at risk, over S(t-) and over the size of the population behind the sample."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.curve = ProductLimit(sample.entry, sample.time, sample.event, sample.v, reverse=False)
        self._at_entry = self.curve.passed(sample.entry, inclusive=True)
        self._stands_for = np.exp(-self.curve.log(self._at_entry))
        self.population = float(sample.v @ self._stands_for)
        order = self.curve.orders[0]
        self.entries = sample.entry[order]
        self._entered, self._left = head_sums(sample.v[order]), head_sums(sample.v)

    def _at_risk(self, t: Array) -> Array:
        """Never less than the lightest row, so that weights stay finite at times that the sample does not cover."""
        at_risk = self._entered[count_before(self.entries, t)] - self._left[count_before(self.sample.time, t)]
        return np.maximum(at_risk, self.sample.v.min())

    def log(self, who: Subjects, t: Array) -> Array:
        return np.minimum(np.log(self._at_risk(t) / self.population) - self.curve.log(self.curve.passed(t)), 0)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        sample, total = self.sample, adjoint.sum(axis=0) / self.population
        order = np.argsort(t)
        so_far = head_sums((adjoint / self._at_risk(t)[:, None])[order])
        out = so_far[count_before(t[order], sample.time, inclusive=True)]
        out -= so_far[count_before(t[order], sample.entry, inclusive=True)]
        out -= np.outer(self._stands_for, total)
        n_places = len(self.curve.points) + 1
        on_curve = np.outer(np.bincount(self._at_entry, sample.v * self._stands_for, n_places), total)
        on_curve -= group_sums(self.curve.passed(t), adjoint, n_places)
        return out + self.curve.derivative(np.arange(n_places), on_curve)
