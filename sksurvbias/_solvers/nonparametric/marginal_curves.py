"""The product limit over weighted risk sets."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ..._inputs.sample import Sample
from ..._kernels.rows import spans_of
from ..._typing import Array
from ..._weights.arrays import batches, by_cluster, standard_errors, tail_sums
from ..._weights.risk_sets import RiskSets, Term
from ..._weights.selection import Selection
from ..estimate import Estimate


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
        return sample if sample.stratum is None else sample.take(sample.rows_of(self._stratum))

    def _alone(self) -> "WeightedProductLimit | None":
        """One of many groups, from its own rows."""
        if self._stratum < 0 or (risk := self._risk.apart(self._stratum)) is None:
            return None
        return WeightedProductLimit(risk, np.r_[self.times[self._hazard[self._span] > 0], np.inf][0])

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

    def _estimate(self, value: Array, derivative: Callable[[Array], Array], index: Array, joint: bool) -> Estimate:
        """Values at the event times `index`, from their derivatives in the case weights."""
        subjects = (sample := self._risk.sample).observed
        if joint:
            terms = subjects.error_weight[:, None] * sample.pull_back(derivative(index))
            return Estimate(value, by_cluster(subjects.cluster, terms))
        se = np.empty(len(index))
        for batch in batches(len(index), len(sample)):
            se[batch] = standard_errors(
                subjects.cluster, subjects.error_weight, sample.pull_back(derivative(index[batch]))
            )
        return Estimate.with_errors(value, se)

    def _up_to(self, on_hazard: Array, index: Array) -> Array:
        """A `per_weight` with a column for each of this curve's event times `index`, which counts the times so far."""
        values, first = np.zeros(len(self._hazard)), np.full(len(index), self._span.start or 0)
        values[self._span] = on_hazard / self._at_risk[self._span]
        return spans_of(values, first, first + index, np.ones(len(index)))

    def _log_slopes(self) -> Array:
        """The slope of each factor's log in its hazard, for those that count."""
        hazard = self._hazard[self._span]
        return np.divide(-1, 1 - hazard, out=np.zeros(len(hazard)), where=(hazard > 0) & (hazard < 1))

    def survival_at(self, index: Array, *, joint: bool = False) -> Estimate:
        """The curve at the event times `index`, where -1 is before the first."""
        if not joint and (alone := self._alone()):
            return alone.survival_at(index)
        S, slopes = np.r_[self.survival, 1.0][index], self._log_slopes()
        of_log = self._estimate(S, lambda index: self._derivative(self._up_to(slopes, index)), index, joint)
        return replace(of_log, terms=of_log.terms * S)

    def area(self, start: float, horizon: float) -> Estimate:
        """The area under the curve between two times, as one value."""
        widths = np.diff(np.clip(np.r_[start, self.times, horizon], start, horizon))
        later = tail_sums(np.r_[1.0, self.survival] * widths)
        slopes, last = self._log_slopes() * later[1:], np.array([len(self.times) - 1])
        return self._estimate(later[:1], lambda index: self._derivative(self._up_to(slopes, index)), last, True)

    def _of_cause(self, cause: int) -> tuple[Array, Array]:
        """The events of one cause that count, and survival just before each time."""
        risk = self._risk
        assert risk.sample.cause is not None
        return (risk.sample.cause[risk.events] == cause) & (self._hazard[risk.at] > 0), np.r_[1.0, self.survival[:-1]]

    def incidence(self, cause: int) -> Array:
        """The chance of having failed from one cause by each event time (Aalen and Johansen)."""
        if alone := self._alone():
            return alone.incidence(cause)
        counted, before = self._of_cause(cause)
        return np.cumsum(
            before[: len(self.times)] * (self._risk.per_time(self._risk.mass * counted) / self._at_risk)[self._span]
        )

    def incidence_at(self, cause: int, index: Array, *, joint: bool = False) -> Estimate:
        """The same at the event times `index`, with its errors."""
        if not joint and (alone := self._alone()):
            return alone.incidence_at(cause, index)
        (counted, before), incidence = self._of_cause(cause), self.incidence(cause)

        def derivative(index: Array) -> Array:
            per_weight = self._up_to(self._log_slopes(), index)
            per_weight[self._span] *= np.r_[incidence, 0][index] - incidence[:, None]
            return self._derivative(per_weight, (counted, self._up_to(before[: len(incidence)], index)))

        return self._estimate(np.r_[incidence, 0][index], derivative, index, joint)


def final_survival(sample: Sample) -> float:
    """Where the corrected curve ends: the share of the population that follow-up does not see fail.

    A few late events after most rows were censored could take the curve to zero, and so hide the end of a study. So up
    to 5 last events are left out, if each has 20 censorings after it.
    """
    if sample.opening is None or sample.counts.sum() <= 20_000:  # leaving rows out could disconnect windows
        sample = sample.thinned(20_000)
    if not sample.event.any():
        return 1.0
    risk = Selection(sample).risk_sets()
    last = risk.events[::-1][:6]
    n_passed = np.flatnonzero(len(sample) - 1 - last >= 21 * np.arange(len(last)))[-1]
    return float(WeightedProductLimit(risk).survival[risk.at[-1 - n_passed]])
