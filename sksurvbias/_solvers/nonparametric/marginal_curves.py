"""The Kaplan-Meier and Aalen-Johansen curves over weighted risk sets, with their derivatives in the case weights.

At each event time, the *hazard* is the weight of the events over the weight at risk. Survival is the product of one
minus the hazards. See "Survival curve and Cox model" and "Competing risks" in doc/methods.md.

An `index` counts a curve's own event times, and -1 stands for any time before the first. A `joint` estimate keeps every
subject's influence, so that it can be combined with others. Any other keeps only its standard errors.
"""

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

_FINAL_ROWS = 20_000  # subjects that are enough to show where a curve ends


class WeightedProductLimit:
    """The marginal survival curve at the event times, given survival up to `start_time`.

    With strata, the risk sets hold the event times of one stratum after another, and `of` gives the curve of each.
    With the mask `among`, it is the curve of only those rows, under the weights that were estimated from all.
    """

    _span = slice(None)  # which of the risk sets' event times are this curve's
    _stratum = -1  # the stratum whose curve this is, if `of` made it
    _among: Array | None = None

    def __init__(self, risk: RiskSets, start_time: float = 0.0, among: Array | None = None) -> None:
        self._risk = risk
        self._among = among
        if among is None:
            self._at_risk = risk.sums(risk.v)[:, 0]
            self._hazard = risk.per_time(risk.mass) / self._at_risk
        else:
            at_risk = risk.sums(risk.v * among)[:, 0]
            self._at_risk = np.where(at_risk > 0, at_risk, np.inf)  # once those rows have all left, the hazard is 0
            self._hazard = self._hazard_of(among[risk.events])
        self._hazard[self._hazard > 1 - 1e-12] = 1  # everyone at risk failed, whatever the rounding
        self._hazard[risk.times < start_time] = 0
        self.survival = np.cumprod(1 - self._hazard)

    def of(self, stratum: int) -> Self:
        """The curve of one stratum. It shares this object's risk sets."""
        bounds = self._risk.bounds
        assert bounds is not None
        last = len(bounds) - 1  # a stratum after the last that has rows gets no event times
        curve = copy(self)
        curve._stratum = stratum
        curve._span = slice(bounds[min(stratum, last)], bounds[min(stratum + 1, last)])
        curve.survival = np.cumprod(1 - self._hazard[curve._span])
        return curve

    @property
    def times(self) -> Array:
        """The event times."""
        return self._risk.times[self._span]

    @property
    def sample(self) -> Sample:
        """The curve's own rows."""
        sample = self._risk.sample
        if sample.stratum is None:
            return sample
        return sample.take(sample.rows_of(self._stratum))

    def _from_own_rows(self) -> "WeightedProductLimit | None":
        """This stratum's curve with risk sets of its own, which makes its errors cheap. None unless it is small."""
        if self._stratum < 0:
            return None
        risk = self._risk.apart(self._stratum)
        if risk is None:
            return None
        # The start time is not kept, but the first event time that counts has the same effect.
        counted_times = self.times[self._hazard[self._span] > 0]
        return WeightedProductLimit(risk, start_time=counted_times[0] if len(counted_times) else np.inf)

    def _hazard_of(self, counted: Array) -> Array:
        """At each of the risk sets' times, the hazard of only those events that the mask `counted` marks."""
        return self._risk.per_time(self._risk.mass * counted) / self._at_risk

    def _coefficients(self, slopes: Array, index: Array) -> Array:
        """What `_derivative` takes, for outputs that are sums of `slopes` times hazards up to each time in `index`.

        `slopes` has a value for each of this curve's times. The result is (all the risk sets' times, outputs): the
        slope over the weight at risk up to the output's time, and zero at later times and in other strata.
        """
        values = np.zeros(len(self._hazard))
        values[self._span] = slopes / self._at_risk[self._span]
        first = np.full(len(index), self._span.start or 0)
        return spans_of(values, first, first + index, np.ones(len(index)))

    def _derivative(self, coefficients: Array, of_cause: tuple[Array, Array] | None = None) -> Array:
        """The derivatives of some outputs in the case weights, as (rows, outputs).

        `coefficients` (times, outputs) is each output's slope in each hazard, over the weight at risk. If the outputs
        also depend on one cause's hazards, `of_cause` is the mask of its events and the coefficients of its hazards.
        """
        risk = self._risk
        n_rows = len(risk.v)
        if not len(self.times):
            return np.zeros((n_rows, coefficients.shape[1]))
        # A hazard changes by (the change in its events - hazard * the change in the weight at risk) / weight at risk.
        on_events = risk.at_events(coefficients)
        on_at_risk = coefficients * -self._hazard[:, None]
        if of_cause is not None:
            counted, cause_coefficients = of_cause
            on_events = on_events + counted[:, None] * risk.at_events(cause_coefficients)
            on_at_risk -= self._hazard_of(counted)[:, None] * cause_coefficients
        is_counted = np.ones(n_rows)
        if self._among is not None:
            is_counted *= self._among
            on_events = on_events * is_counted[risk.events, None]
        return risk.derivative([Term(scale=is_counted, Z=np.ones((n_rows, 1)), Y=on_at_risk)], on_events)

    def _estimate(self, value: Array, derivative: Callable[[Array], Array], index: Array, *, joint: bool) -> Estimate:
        """Attach errors to the values at the times `index`. `derivative` gives theirs for any part of `index`."""
        sample = self._risk.sample
        units = sample.units()
        if joint:
            terms = units.factor[:, None] * sample.pull_back(derivative(index))
            return Estimate(value, by_cluster(units.cluster, terms))
        se = np.empty(len(index))
        doubt_variance = np.empty(len(index))
        for batch in batches(len(index), len(sample)):  # so that no array is rows by all times
            by_unit = sample.pull_back(derivative(index[batch]))
            se[batch] = standard_errors(units.cluster, units.factor, by_unit)
            doubt_variance[batch] = np.sum(units.doubt_terms(by_unit) ** 2, axis=0)
        estimate = Estimate.with_errors(value, se)
        return estimate.with_doubt(doubt_variance) if units.has_doubts else estimate

    def _log_survival_slopes(self) -> Array:
        """The slope of log(1 - hazard) in each hazard. It is 0 for a hazard of 0 or 1, which no weight can move."""
        hazard = self._hazard[self._span]
        return np.divide(-1, 1 - hazard, out=np.zeros(len(hazard)), where=(hazard > 0) & (hazard < 1))

    def survival_at(self, index: Array, *, joint: bool = False) -> Estimate:
        """The curve and its errors at the event times `index`, where -1 is before the first."""
        alone = None if joint else self._from_own_rows()
        if alone is not None:
            return alone.survival_at(index)
        survival = np.r_[self.survival, 1.0][index]
        slopes = self._log_survival_slopes()

        def derivative_of_log(index: Array) -> Array:
            return self._derivative(self._coefficients(slopes, index))

        with_errors_of_log = self._estimate(survival, derivative_of_log, index, joint=joint)
        return replace(with_errors_of_log, terms=with_errors_of_log.terms * survival)  # since dS = S d(log S)

    def area(self, start: float, horizon: float) -> Estimate:
        """The area under the curve between two times, as a joint estimate of one value."""
        widths = np.diff(np.clip(np.r_[start, self.times, horizon], start, horizon))
        area_from = tail_sums(np.r_[1.0, self.survival] * widths)  # from the start, and then from each event time
        # A factor of the product limit multiplies all the area after its time.
        slopes = self._log_survival_slopes() * area_from[1:]

        def derivative(index: Array) -> Array:
            return self._derivative(self._coefficients(slopes, index))

        last_time = np.array([len(self.times) - 1])
        return self._estimate(area_from[:1], derivative, last_time, joint=True)

    def _events_of(self, cause: int) -> Array:
        """Mark the risk sets' events that have this cause, and do not come before the start time."""
        risk = self._risk
        assert risk.sample.cause is not None
        return (risk.sample.cause[risk.events] == cause) & (self._hazard[risk.at] > 0)

    def _survival_before(self) -> Array:
        """The curve just before each of its event times."""
        return np.r_[1.0, self.survival][:-1]

    def incidence(self, cause: int) -> Array:
        """The chance of having failed from one cause by each event time (Aalen and Johansen)."""
        alone = self._from_own_rows()
        if alone is not None:
            return alone.incidence(cause)
        cause_hazard = self._hazard_of(self._events_of(cause))[self._span]
        return np.cumsum(self._survival_before() * cause_hazard)

    def incidence_at(self, cause: int, index: Array, *, joint: bool = False) -> Estimate:
        """The cumulative incidence of one cause and its errors at the event times `index`, where -1 is before all."""
        alone = None if joint else self._from_own_rows()
        if alone is not None:
            return alone.incidence_at(cause, index)
        counted = self._events_of(cause)
        incidence = self.incidence(cause)
        incidence_or_zero = np.r_[incidence, 0]  # so that the index -1 gives 0

        def derivative(index: Array) -> Array:
            # The hazard of all causes at a time scales the incidence that is added after that time.
            of_all_causes = self._coefficients(self._log_survival_slopes(), index)
            of_all_causes[self._span] *= incidence_or_zero[index] - incidence[:, None]
            # This cause's hazard adds to the incidence in proportion to the survival just before.
            of_this_cause = self._coefficients(self._survival_before(), index)
            return self._derivative(of_all_causes, of_cause=(counted, of_this_cause))

        return self._estimate(incidence_or_zero[index], derivative, index, joint=joint)


def final_survival(sample: Sample) -> float:
    """Where the corrected curve ends: the share of the target population that follow-up does not see fail.

    A few late events after most rows were censored could take the curve to zero, and so hide the end of a study. So up
    to 5 last events are left out, provided that for each of them 20 censorings follow the last event that is kept.
    """
    if sample.opening is None or sample.counts.sum() <= _FINAL_ROWS:  # leaving rows out could disconnect windows
        sample = sample.thinned(_FINAL_ROWS)
    if not sample.event.any():
        return 1.0
    risk = Selection(sample).risk_sets()
    candidates = risk.events[::-1][:6]  # the rows that may be the last event kept, latest first
    n_later_events = np.arange(len(candidates))
    n_later_censorings = len(sample) - 1 - candidates - n_later_events
    n_left_out = np.flatnonzero(n_later_censorings >= 20 * n_later_events)[-1]
    last_time = risk.at[-1 - n_left_out]
    return float(WeightedProductLimit(risk).survival[last_time])
