"""The product limit over weighted risk sets."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from ..._inputs.sample import Sample
from ..._kernels.rows import spans_of
from ..._typing import Array
from ..._weights.arrays import batches, by_cluster, standard_errors, tail_sums
from ..._weights.risk_sets import RiskSets, Term
from ..._weights.selection import Selection


class WeightedProductLimit:
    """The marginal survival curve at the event times, given survival up to `start_time`.

    With strata, `of` gives the curve of each.
    """

    _span, _stratum = slice(None), -1  # the event times and the rows that are this curve's

    def __init__(self, risk: RiskSets, start_time: float = 0.0) -> None:
        self._risk = risk
        self._at_risk = risk.sums(risk.v)[:, 0]
        self._hazard = risk.per_time(risk.mass) / self._at_risk
        self._hazard[self._hazard > 1 - 1e-12] = 1
        self._hazard[risk.times < start_time] = 0
        self.survival = np.cumprod(1 - self._hazard)

    def of(self, stratum: int) -> Self:
        """The curve of one stratum."""
        part, bounds = copy(self), self._risk.bounds
        assert bounds is not None
        part._span, part._stratum = slice(*bounds[np.minimum([stratum, stratum + 1], len(bounds) - 1)]), stratum
        part.survival = np.cumprod(1 - self._hazard[part._span])
        return part

    @property
    def times(self) -> Array:
        """The event times."""
        return self._risk.times[self._span]

    @property
    def sample(self) -> Sample:
        """The curve's own rows."""
        sample = self._risk.sample
        return sample if sample.stratum is None else sample.take(sample.stratum == self._stratum)

    def _derivative(self, per_weight: Array, of_cause: tuple[Array, Array] | None = None) -> Array:
        """The derivative of the hazards in the case weights. `per_weight` is their adjoint over the weight at risk.

        `of_cause` adds the same for the hazard of some events: which they are, and a `per_weight` of their own.
        """
        risk, n = self._risk, len(self._risk.v)
        if not len(self.times):
            return np.zeros((n, per_weight.shape[1]))
        at_event, on_risk = risk.at_events(per_weight), per_weight * -self._hazard[:, None]
        if of_cause:
            counted, own = of_cause
            at_event = at_event + counted[:, None] * risk.at_events(own)
            on_risk -= (risk.per_time(risk.mass * counted) / self._at_risk)[:, None] * own
        return risk.derivative([Term(np.ones(n), np.ones((n, 1)), on_risk)], at_event)

    def _terms(self, derivative: Array) -> Array:
        subjects = (sample := self._risk.sample).observed
        return by_cluster(subjects.cluster, subjects.v[:, None] * sample.pull_back(derivative))

    def _errors(self, derivative: Callable[[Array], Array], index: Array) -> Array:
        sample, out = self._risk.sample, np.empty(len(index))
        subjects = sample.observed
        for batch in batches(len(index), len(sample)):
            out[batch] = standard_errors(subjects.cluster, subjects.v, sample.pull_back(derivative(index[batch])))
        return out

    def _up_to(self, on_hazard: Array, index: Array) -> Array:
        """A `per_weight` with a column for each of this curve's event times `index`, which counts the times so far."""
        values, first = np.zeros(len(self._hazard)), np.full(len(index), self._span.start or 0)
        values[self._span] = on_hazard / self._at_risk[self._span]
        return spans_of(values, first, first + index, np.ones(len(index)))

    def _log_slopes(self) -> Array:
        """The slope of each factor's log in its hazard, for those that count."""
        hazard = self._hazard[self._span]
        return np.divide(-1, 1 - hazard, out=np.zeros(len(hazard)), where=(hazard > 0) & (hazard < 1))

    def _log_derivative(self, index: Array) -> Array:
        return self._derivative(self._up_to(self._log_slopes(), index))

    def log_terms(self, index: Array) -> Array:
        """The independent terms of the variance of log S at the event times `index`, where S is positive."""
        return self._terms(self._log_derivative(index))

    def log_errors(self, index: Array) -> Array:
        """The standard errors of log S there."""
        return self._errors(self._log_derivative, index)

    def area(self, start: float, horizon: float) -> tuple[float, Array]:
        """The area under the curve between two times, and the independent terms of its variance."""
        widths = np.diff(np.clip(np.r_[start, self.times, horizon], start, horizon))
        later = tail_sums(np.r_[1.0, self.survival] * widths)
        per_weight = self._up_to(self._log_slopes() * later[1:], np.array([len(self.times) - 1]))
        return float(later[0]), self._terms(self._derivative(per_weight))[:, 0]

    def _of_cause(self, cause: int) -> tuple[Array, Array]:
        """The events of one cause that count, and survival just before each time."""
        risk = self._risk
        assert risk.sample.cause is not None
        return (risk.sample.cause[risk.events] == cause) & (self._hazard[risk.at] > 0), np.r_[1.0, self.survival[:-1]]

    def incidence(self, cause: int) -> Array:
        """The chance of having failed from one cause by each event time (Aalen and Johansen)."""
        counted, before = self._of_cause(cause)
        return np.cumsum(
            before[: len(self.times)] * (self._risk.per_time(self._risk.mass * counted) / self._at_risk)[self._span]
        )

    def incidence_errors(self, cause: int, index: Array) -> Array:
        """Its standard errors at the event times `index`."""
        (counted, before), incidence = self._of_cause(cause), self.incidence(cause)

        def derivative(index: Array) -> Array:
            per_weight = self._up_to(self._log_slopes(), index)
            per_weight[self._span] *= np.r_[incidence, 0][index] - incidence[:, None]
            return self._derivative(per_weight, (counted, self._up_to(before[: len(incidence)], index)))

        return self._errors(derivative, index)


def final_survival(sample: Sample) -> float:
    """Where the corrected curve ends: the share of the population that follow-up does not see fail.

    Up to 5 last events are passed over if each comes with 20 censorings, for such stragglers can hide an end of study.
    """
    sample = sample.thinned(20_000) if sample.opening is None else sample  # thinning could disconnect windows
    if not sample.event.any():
        return 1.0
    risk = Selection(sample).risk_sets()
    last = risk.events[::-1][:6]
    n_passed = np.flatnonzero(len(sample) - 1 - last >= 21 * np.arange(len(last)))[-1]
    return float(WeightedProductLimit(risk).survival[risk.at[-1 - n_passed]])


def log_log_interval(survival: Array, log_error: Array, z: float) -> Array:
    """The lower and upper limits for a probability, symmetric in log(-log S). One of 0 or 1 has no width."""
    inside = (survival > 0) & (survival < 1)
    spread = np.where(inside, z * log_error / -np.log(np.where(inside, survival, 0.5)), 0)
    with np.errstate(over="ignore"):
        return np.array([survival ** np.exp(spread), survival ** np.exp(-spread)])
