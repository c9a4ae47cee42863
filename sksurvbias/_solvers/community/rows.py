"""The rows that stand in for a whole community, in which nobody is truncated.

They come in four runs:
1. The base's own rows, which are subjects or their completion, weighted to stand for all who are referred.
2. The failures of those who would have been referred later.
3. The failures of those who would not be referred by the horizon.
4. The rest of those, who are censored at the horizon.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..._inputs.indexing import staggered
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import Mended, Replacement
from ..._typing import Array
from ..._weights.selection import Selection
from ..._weights.surfaces.followed import FollowedSurface
from ..._weights.surfaces.one_time import CensoringSurface
from ..._weights.surfaces.surface import Surface
from ..cells import is_large, scatter
from .failures import Failures
from .hazards import Readings, total_hazard
from .numbers import Numbers

_NEGLIGIBLE = 1e-18  # a row with this share of its subject's weight counts for nothing, but stays in the sample


def _outcome_ranks(subjects: Sample, referral: Array) -> Array:
    """Each subject's rank among the distinct outcomes, so that copies of a row share one, in any order of the rows."""
    outcomes = np.stack([subjects.event, subjects.time, referral])
    order = np.lexsort(outcomes)
    is_new = np.r_[False, np.diff(outcomes[:, order]).any(axis=0)]
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.cumsum(is_new)
    return ranks


@dataclass(frozen=True)
class CommunityRows(Replacement[Sample]):
    """The community's rows. The `parent` of an added row is any one of its subject's rows in the base."""

    numbers: Numbers
    horizon: float
    before_referral: Failures  # run 2
    unreferred: Failures  # run 3
    outlives: Array  # whether each subject has a row in run 4
    population: str = ""
    cause: Any = None  # the label of the only cause that the model counts, if it has one

    @classmethod
    def of(cls, base: Sample, y: Array, numbers: Numbers, horizon: float, *, population: str, cause: Any) -> Self:
        """Lay out the rows. `y` holds the real outcomes."""
        ranks = _outcome_ranks(numbers.subjects, numbers.referral)
        # Every distinct outcome has the weight 1 in the pilot. So the layout is free of the case weights.
        pilots = [hazard.reweighted(1 / np.bincount(ranks)[ranks]) for hazard in numbers.hazards]
        # Each subject has its events at another point of the cells, so that together they cover all quantiles.
        stagger = staggered(ranks)
        outlives = numbers.is_due & (numbers.totals is not None)
        referral = numbers.referral * numbers.is_due
        failures_up_to = partial(
            Failures.of, pilots, stagger=stagger, referral=referral, is_large=is_large(ranks.max() + 1)
        )
        before_referral = failures_up_to(referral)
        unreferred = failures_up_to(np.where(outlives, horizon, 0.0))

        own_parent = np.full(base.n_input, -1)
        own_parent[base.rows] = np.arange(len(base))
        row_of_subject = np.empty(len(numbers.subjects), dtype=np.int64)
        row_of_subject[base.subject] = np.arange(len(base))
        added = [before_referral.subject_of_rows, unreferred.subject_of_rows, np.flatnonzero(outlives)]
        parent = np.concatenate([own_parent, row_of_subject[np.concatenate(added)]])
        return cls(base, parent, y, numbers, horizon, before_referral, unreferred, outlives, population, cause)

    def outcomes(self) -> Array:
        """The `y` of all the rows. It has no design, as the case weights and `surface` allow for that."""
        base = self.base
        labels = [name for name in ("cause", "cluster") if name in (self.y.dtype.names or ())]
        dtype = [("event", bool), ("time", float), *((name, self.y.dtype[name]) for name in labels)]
        outcomes = np.zeros(len(self.parent), dtype)
        for name in labels:
            outcomes[name] = self.y[name][self.source]
        own, *of_failures, survivors = self._runs(outcomes)

        own["time"] = 1.0  # for the rows without a case weight, which no fit reads
        own["time"][base.rows] = np.minimum(base.time, self.horizon)
        own["event"][base.rows] = base.event & (base.time <= self.horizon)
        if base.causes is not None:
            own["cause"][base.rows[base.event]] = base.causes[np.asarray(base.cause)[base.event]]
        for rows, failures in zip(of_failures, (self.before_referral, self.unreferred), strict=True):
            cell, cause = np.nonzero(failures.kept)
            rows["event"] = True
            rows["time"] = failures.times[cell]
            if self.subjects.causes is not None:
                rows["cause"] = self.subjects.causes[cause]
        survivors["time"] = self.horizon
        return outcomes

    def _runs(self, by_row: Array) -> list[Array]:
        """Views of the four runs of an array that has a row for each of the rows."""
        lengths = self.base.n_input, self.before_referral.kept.sum(), self.unreferred.kept.sum()
        return np.split(by_row, np.cumsum(lengths))

    @cached_property
    def weights(self) -> Array:
        """The case weight of each row, run by run: the number of people in the community that it stands for."""
        base, numbers = self.base, self.numbers
        # Of the people like a subject, `due` would be referred when it is if they lived, and `never` would not be by
        # the horizon. Those numbers are shared out by the chances of failing.
        surviving = numbers.never * np.exp(-total_hazard(numbers.hazards, self._end_if_unreferred))
        weights = np.concatenate(
            [
                base.restore(base.v * self._factor_of_base_rows),  # in the caller's order
                self.before_referral.weights(numbers.hazards, numbers.due),
                self.unreferred.weights(numbers.hazards, numbers.never),
                surviving[self.outlives],
            ]
        )
        # A weight of 0 would drop a row from the sample. Only the rows that the base has left out get it.
        is_left_out = self.parent < 0
        least = _NEGLIGIBLE * base.v[self.parent]
        return np.where(is_left_out, 0, np.maximum(weights, least))

    def _is_counted(self, sample: Sample, codes: Array) -> Array:
        """Whether each of some codes of the sample's causes is of an event that the model counts."""
        if self.cause is None or sample.causes is None:
            return np.ones(len(codes), dtype=bool)
        return (sample.causes == self.cause)[codes]

    @cached_property
    def assumed_share(self) -> float:
        """The share of the counted events that come before referral, and so were not observed."""
        base = self.base
        of_own, *of_failures, _ = self._runs(self.weights)
        events = np.flatnonzero(base.event & (base.time <= self.horizon))
        codes = np.zeros_like(events) if base.cause is None else base.cause[events]
        observed = of_own[base.rows[events]] @ self._is_counted(base, codes)
        assumed = 0.0
        for weights, failures in zip(of_failures, (self.before_referral, self.unreferred), strict=True):
            _, codes = np.nonzero(failures.kept)
            assumed += weights @ self._is_counted(self.subjects, codes)
        return float(assumed / (assumed + observed)) if assumed else 0.0

    @property
    def _end_if_unreferred(self) -> Array:
        """How long the never referred who are like each subject are followed; 0 if there are none."""
        return np.where(self.outlives, self.horizon, 0.0)

    @property
    def _factor_of_base_rows(self) -> Array:
        """What the case weight of each of the base's rows is multiplied by."""
        return (self.numbers.referral_weights * self.numbers.is_due)[self.base.subject]

    def remade_from(self, base: Sample) -> Self:
        return replace(self, base=base, numbers=self.numbers.reweighted(base.observed))

    def perturbed(self, by: Array) -> Self:
        rows = super().perturbed(by)
        totals = self.numbers.totals
        if totals is None:
            return rows
        moved = totals.perturbed(by[: len(self.subjects)], normal=by[-len(totals.factors) :])
        return replace(rows, numbers=replace(rows.numbers, totals=moved))

    def _derivatives(self, rows: Array, derivative: Array) -> tuple[Array, Array]:
        """Turn derivatives in the case weights of some `rows` into those in the base's and in the table's totals."""
        base, numbers = self.base, self.numbers
        n_subjects = len(numbers.subjects)
        on_weights = np.zeros((len(self.parent), derivative.shape[1]))
        on_weights[rows] = derivative
        on_own, on_failing_first, on_failing_unreferred, _ = on_runs = self._runs(on_weights)

        # Every weight of a run is proportional to one number of its subject: w, d, n and n.
        runs = zip(self._runs(np.maximum(self.subject, 0)), self._runs(self.weights), on_runs, strict=True)
        on_log_w, on_log_due, on_log_failing, on_log_surviving = (
            scatter(subject[:, None], weights[:, None], n_subjects) @ on_run for subject, weights, on_run in runs
        )
        through_raking, on_totals = numbers.through_raking(on_log_failing + on_log_surviving)
        on_log_due = on_log_due + through_raking

        # d is the subject's case weight, times w, times the exponential of its hazard up to referral.
        through_w, totals_through_w = numbers.through_weights(on_log_w + on_log_due)
        of_subjects = on_log_due / numbers.subjects.v[:, None] + through_w
        if any(hazard.is_estimated for hazard in numbers.hazards):
            of_subjects += self._through_hazards(on_failing_first, on_failing_unreferred, on_log_due, on_log_surviving)

        # A subject's case weight is the sum of those of its rows in the base.
        of_base = on_own[base.rows] * self._factor_of_base_rows[:, None] + of_subjects[base.subject]
        return of_base, on_totals + totals_through_w

    def _readings(self) -> list[list[Readings]]:
        """For each cause, how its hazard moves the weights of runs 2 and 3, log d, and the log chance of run 4."""
        numbers = self.numbers
        everyone = np.arange(len(numbers.subjects))
        of_due = Readings(everyone, numbers.referral[:, None], slopes=1.0 * numbers.is_due[:, None])
        of_surviving = Readings(everyone, self._end_if_unreferred[:, None], slopes=-1.0 * self.outlives[:, None])
        failing_first = self.before_referral.slopes(numbers.hazards, numbers.due)
        failing_unreferred = self.unreferred.slopes(numbers.hazards, numbers.never)
        return [[*failing, of_due, of_surviving] for failing in zip(failing_first, failing_unreferred, strict=True)]

    def _through_hazards(self, *adjoints: Array) -> Array:
        """The derivative in the subjects' case weights through the hazards, from the adjoints of the `_readings`."""
        derivatives = []
        for hazard, readings in zip(self.numbers.hazards, self._readings(), strict=True):
            if hazard.is_estimated:
                derivatives.append(hazard.derivative(list(zip(readings, adjoints, strict=True))))
        return np.sum(derivatives, axis=0)

    def to_base(self, rows: Array, derivative: Array) -> Array:
        of_base, _ = self._derivatives(rows, derivative)
        return of_base

    def pull_back(self, rows: Array, derivative: Array) -> Array:
        totals = self.numbers.totals
        if totals is None:
            return super().pull_back(rows, derivative)
        of_base, on_totals = self._derivatives(rows, derivative)
        return totals.by_unit(self.base.pull_back(of_base), on_totals)

    @property
    def doubt_factors(self) -> Array:
        return np.empty(0) if self.base.stand_ins is None else self.base.stand_ins.doubt_factors

    @property
    def table_factors(self) -> Array:
        return np.empty(0) if self.numbers.totals is None else self.numbers.totals.factors

    def in_subjects(self, by_unit: Array) -> Array:
        if self.numbers.totals is None:
            return super().in_subjects(by_unit)
        of_subjects, _ = self.numbers.totals.split(by_unit)
        return of_subjects

    @property
    def mended(self) -> Mended:
        return self.base.mended._replace(
            before_entry=True, population=self.population, assumed_share=self.assumed_share
        )

    @cached_property
    def weights_differ(self) -> bool:
        """Whether any of the seen is lost to follow-up before the horizon. After completion, none is."""
        is_lost = ~self.base.event & (self.base.time < self.horizon) & self.numbers.is_due[self.base.subject]
        return not self.base.mended.follow_up and bool(is_lost.any())

    def surface(self, selection: Selection) -> Surface:
        if not self.weights_differ:
            return CensoringSurface(selection.sample)
        is_seen = (self.parent >= 0) & self.numbers.is_due[self.subject]
        is_seen[self.base.n_input :] = False
        seen_subject = np.where(is_seen, self.subject, -1)
        return FollowedSurface(selection.sample, self.subjects, seen_subject, selection.weighting.n_paths)
