"""G, the chance of being under observation, where there is no referral, so that it depends on t alone.

Both estimates are in "The chance of being observed" in doc/methods.md.
"""

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..arrays import count_before, group_sums, head_sums
from ..product_limit import ProductLimit
from .surface import Surface


class CensoringSurface(Surface):
    """P(C >= t), under censoring alone. `curve` is the reverse Kaplan-Meier curve, in which censorings fail."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        origin = np.zeros(len(sample))
        self.curve = ProductLimit(enter=origin, leave=sample.time, failed=~sample.event, v=sample.v, reverse=True)

    def log(self, who: Subjects, t: Array) -> Array:
        return self.curve.log(self.curve.passed(t))

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.curve.derivative(self.curve.passed(t), adjoint)


class EntrySurface(Surface):
    """P(entry < t <= C), under delayed entry. It is Y(t) / (N S(t-)).

    Y is the case weight at risk, and S the Kaplan-Meier `curve`. N is the size of the `population` behind the sample,
    in which each row stands for 1 / S(entry) subjects. `entries` are the sorted entry times.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.curve = ProductLimit(enter=sample.entry, leave=sample.time, failed=sample.event, v=sample.v, reverse=False)
        self._at_entry = self.curve.passed(sample.entry, inclusive=True)  # the factors of S up to each row's entry
        self._stands_for = np.exp(-self.curve.log(self._at_entry))
        self.population = float(sample.v @ self._stands_for)
        by_entry, _ = self.curve.orders
        self.entries = sample.entry[by_entry]
        # The case weight of the first 0, 1, 2, ... rows to enter, and to leave.
        self._entered = head_sums(sample.v[by_entry])
        self._left = head_sums(sample.v)

    def _at_risk(self, t: Array) -> Array:
        """Y(t), the case weight with entry < t <= X.

        It is never less than the lightest row, so that weights stay finite at times that the sample does not cover.
        """
        entered = self._entered[count_before(self.entries, t)]
        left = self._left[count_before(self.sample.time, t)]
        return np.maximum(entered - left, self.sample.v.min())

    def log(self, who: Subjects, t: Array) -> Array:
        """log G at the times t, but at most 0. It is the same for every subject."""
        log_survival = self.curve.log(self.curve.passed(t))
        log_chance = np.log(self._at_risk(t) / self.population) - log_survival
        return np.minimum(log_chance, 0)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight."""
        # log G = log Y(t) - log N - log S(t-), term by term.
        sample = self.sample

        # A row is in Y(t) for the t in (entry, X].
        order = np.argsort(t)
        sorted_t = t[order]
        on_at_risk_so_far = head_sums((adjoint / self._at_risk(t)[:, None])[order])
        out = on_at_risk_so_far[count_before(sorted_t, sample.time, inclusive=True)]
        out -= on_at_risk_so_far[count_before(sorted_t, sample.entry, inclusive=True)]

        # N is the sum of v / S(entry). It depends on a case weight directly, and through S.
        total_over_population = adjoint.sum(axis=0) / self.population
        out -= np.outer(self._stands_for, total_over_population)
        n_values = len(self.curve.points) + 1  # that S takes
        population_by_value = np.bincount(self._at_entry, sample.v * self._stands_for, n_values)
        on_log_survival = np.outer(population_by_value, total_over_population)

        # The last term, log S(t-).
        on_log_survival -= group_sums(self.curve.passed(t), adjoint, n_values)
        return out + self.curve.derivative(np.arange(n_values), on_log_survival)
