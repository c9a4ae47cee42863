"""The futures of censored rows: events at quantiles of their prognosis, which share each row's weight.

The times come from the pilot, so the case weights do not move them. Each stands for a cell between two quantiles, and
has the chance that the fitted prognosis gives to that cell. So even a rank statistic is smooth in the prognosis.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..._inputs.outcome.coarse import without
from ..._inputs.outcome.rounding import tied_with
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import Mended, Replacement
from ..._renamed import renaming
from ..._typing import Array
from ..._weights.selection import Selection
from ..._weights.surfaces.recruitment import RecruitmentSurface
from .law import Patients
from .mixture import Prognosis, PrognosisFit

_N_CELLS = 10
_N_TABULATED = 24  # the points at which a curve is read, to find its quantiles
_LEAST_CHANCE = 1e-18  # keeps every row in the sample, whatever the case weights
_ALL_FAILED = 12.0  # the cumulative hazard at which a future without a horizon ends
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples, less their whole parts, fill (0, 1) evenly


def rows_to_fill(subjects: Sample, horizon: float) -> Array:
    """The rows that are censored, and also referred, before the horizon; and the events between visits."""
    start = np.maximum(subjects.time, subjects.oriented(subjects.origin_or_referral()))
    between_visits = subjects.last_free is not None and subjects.last_free < subjects.time
    return np.flatnonzero(np.where(subjects.event, between_visits, start < horizon))


def censored_at(y: Array, horizon: float) -> Array:
    """A copy of outcomes in which every row with no event by the horizon is censored there."""
    y = y.copy()
    y["event"] &= y["time"] <= horizon
    if horizon < np.inf:  # without one, the rows that stay censored have no weight
        y["time"][~y["event"]] = horizon
    return y


@dataclass(frozen=True)
class _Censored:
    """Rows that are event-free at `patients.since`. After its `reach`, each one's hazard is multiplied by `tail`."""

    patients: Patients
    reach: Array
    tail: float

    def cumulative_hazard(self, prognosis: Prognosis, since: Array) -> Array:
        """From each row's own start, as (value and slopes, rows, times)."""
        start = self.patients.since[:, None]
        edge = np.maximum(start, self.reach[:, None])
        at_start, at_edge, at = np.split(
            prognosis.cumulative_hazard(self.patients, np.c_[start, edge, since]), [1, 2], 2
        )
        return at - at_start + (self.tail - 1) * (at - at_edge) * (since > edge)

    def lifetimes(self, prognosis: Prognosis) -> Array:
        """A time by which nearly all like each row have failed."""
        span, rows = np.full(len(self.patients.since), 0.25), np.arange(len(self.patients.since))
        while len(rows) and span.max() < 1e6:
            span[rows] *= 2
            some = replace(self, patients=self.patients.take(rows), reach=self.reach[rows])
            rows = rows[
                some.cumulative_hazard(prognosis, np.c_[some.patients.since + span[rows]])[0, :, 0] < _ALL_FAILED
            ]
        return self.patients.since + span

    def quantiles(self, prognosis: Prognosis, end: Array, shares: Array) -> Array:
        """The times by which these `shares` (rows, shares) of the failures up to `end` have come."""
        start, scale = self.patients.since[:, None], min(self.reach.max() / 10, 0.1) or 0.1
        grid = start + scale * np.expm1(np.log1p((end[:, None] - start) / scale) * np.linspace(0, 1, _N_TABULATED))
        table = np.maximum.accumulate(np.maximum(self.cumulative_hazard(prognosis, grid)[0], 0), axis=1)
        target = -np.log1p(shares * np.expm1(-np.minimum(table[:, -1:], 30)))
        below = sum((column[:, None] < target for column in table.T[1:-1]), np.zeros(target.shape, dtype=np.int64))
        (t0, t1), (h0, h1) = ([np.take_along_axis(x, below + k, 1) for k in (0, 1)] for x in (grid, table))
        return t0 + (t1 - t0) * (target - h0) / np.maximum(h1 - h0, 1e-300)


@dataclass(frozen=True)
class Futures:
    """The cells of each censored row, between `edges` and with an event at each of `times`, since referral.

    A last cell has no width. It holds all who are left, if the row `dies_out`; otherwise those are censored.
    An event between visits has cells too, up to the visit that found it.
    """

    censored: _Censored
    edges: Array
    times: Array
    dies_out: Array

    @classmethod
    def of(cls, fit: PrognosisFit, rows: Array, horizon: float, reach: Array, tail: float) -> Self:
        """Lay out the futures of some `rows_to_fill`."""
        patients, pilot = fit.patients.take(rows), fit.pilot
        found_at, known = patients.since, patients.cause >= 0
        patients = patients._replace(since=np.maximum(patients.since - patients.width, 0))
        stops = tail in (0, np.inf)  # then no event comes after the reach
        censored = _Censored(patients, np.where(known, found_at, reach[rows] / pilot.unit), 1.0 if stops else tail)
        last = np.maximum(horizon / pilot.unit - patients.referral, patients.since)
        if stops:
            end = np.clip(censored.reach, patients.since, last)
        else:
            end = last if horizon < np.inf else censored.lifetimes(pilot)
        end = np.where(known, found_at, end)
        # Each row has its event at another point of the cells, so that together they cover all quantiles.
        stagger = (0.5 + _GOLDEN * np.unique(fit.rank[rows], return_inverse=True)[1]) % 1
        shares = (np.arange(_N_CELLS)[:, None] + np.c_[stagger, np.ones(len(rows))][:, None]) / _N_CELLS
        found = censored.quantiles(pilot, end, shares.reshape(len(rows), -1))
        return cls(
            censored, np.c_[found[:, 1:-1:2], end], np.c_[found[:, ::2], end], (end < last) & (tail > 0) & ~known
        )

    def chances(self, prognosis: Prognosis) -> Array:
        """As (value and slopes, rows, outcomes): the chance of outliving the horizon, then of each cell and cause."""
        hazard = self.censored.cumulative_hazard(prognosis, self.edges)
        survival = np.exp(-hazard[0]) * np.concatenate([np.ones_like(hazard[:1]), -hazard[1:]])
        start, left = np.zeros_like(survival[..., :1]), survival[..., -1:] * ~self.dies_out[:, None]
        start[0] = 1
        cells = -np.diff(np.concatenate([start, survival, left], axis=2))[..., None]
        causes, cause = prognosis.log_chances(self.censored.patients, self.times), self.censored.patients.cause
        if (known := cause >= 0).any():  # these rows fail within their cells, and from their own cause
            total = np.maximum(cells[0, known].sum(axis=1, keepdims=True), 1e-300)
            shares = cells[:, known] / total
            shares[1:] -= shares[0] * shares[1:].sum(axis=2, keepdims=True)
            cells[:, known], left[:, known], causes[1:, known] = shares, 0, 0
            causes[0, known] = np.where(np.arange(causes.shape[-1]) == cause[known, None, None], 0, -np.inf)
        events = np.exp(causes[0]) * np.concatenate([cells + np.zeros(causes.shape[1:]), cells[0] * causes[1:]])
        left = np.concatenate([left, np.zeros((len(causes) - 1, *left.shape[1:]))])
        return np.concatenate([left, events.reshape(*events.shape[:2], -1)], axis=2)


@dataclass(frozen=True)
class FilledIn(Replacement[Sample]):
    """A completion by a prognosis. `kept` marks the outcomes of `futures` that have rows, which are at `places`."""

    seen: list[int] | None  # the columns of X that the prognosis saw; None for all
    filled: Array  # whether a row's outcome comes from the prognosis
    fit: PrognosisFit
    futures: Futures
    kept: Array
    places: Array
    __setstate__ = renaming(subjects="base", subject="parent")

    @classmethod
    def of(
        cls,
        subjects: Sample,
        y: Array,
        seen: list[int] | None,
        fit: PrognosisFit,
        horizon: float,
        reach: Array,
        tail: float,
    ) -> Self:
        """Fill in every row of `subjects` that is censored before the horizon."""
        rows = rows_to_fill(subjects, horizon)
        futures = Futures.of(fit, rows, horizon, reach, tail)
        kept = futures.chances(fit.pilot)[0] > 0
        places = np.empty(kept.shape, dtype=np.int64)
        places[:, 0] = subjects.rows[rows]
        places[:, 1:][kept[:, 1:]] = len(y) + np.arange(kept[:, 1:].sum())
        subject = np.full(len(y), -1)
        subject[subjects.rows] = np.arange(len(subjects))
        subject = np.r_[subject, rows[np.nonzero(kept[:, 1:])[0]]]
        filled = np.zeros(len(subject), dtype=bool)
        filled[places[:, 0]] = filled[len(y) :] = True
        return cls(subjects, subject, y, seen, filled, fit, futures, kept, places[kept])

    def outcomes(self, horizon: float) -> Array:
        """The `y` of all the rows."""
        subjects, n, n_causes = self.base, len(self.y), len(self.fit.causes)
        out, (row, outcome) = without(self.y, "count", "last_free")[self.source], np.nonzero(self.kept[:, 1:])
        since = self.futures.times[row, outcome // n_causes] * self.fit.pilot.unit
        times, event, end = out["referral"][n:] + since, out["event"][n:], out["time"][n:]
        times = np.where(event, np.minimum(times, end), np.clip(times, end, horizon))
        if step := self.fit.pilot.interval:  # as the real events are recorded
            times = out["referral"][n:] + step * np.ceil((times - out["referral"][n:]) / step - 1e-7)
            times = tied_with(times, np.r_[self.y["time"], self.y["referral"], horizon])
        out["time"][n:], out["event"][n:] = times, True
        if subjects.causes is not None:
            out["cause"][n:] = subjects.causes[self.fit.causes[outcome % n_causes]]
        return censored_at(out, horizon)

    @cached_property
    def _chances(self) -> Array:
        """Each row's share of its subject's weight, and then that share's slope in each linear predictor."""
        found = self.futures.chances(self.fit.prognosis)[:, self.kept]
        out = np.zeros((len(found), len(self.parent)))
        out[0] = (self.parent >= 0) & ~self.filled
        out[:, self.places] = found
        out[0, self.places] = np.maximum(found[0], _LEAST_CHANCE)
        return out

    @property
    def weights(self) -> Array:
        return self._chances[0] * self.base.v[self.parent]

    @property
    def mended(self) -> Mended:
        return Mended(follow_up=True, censoring_on=self.seen)

    def surface(self, selection: Selection) -> RecruitmentSurface:
        return RecruitmentSurface(selection.sample, selection.observed.surface, selection.weighting.cap)

    def remade_from(self, base: Sample) -> Self:
        return replace(self, base=base, fit=self.fit.reweighted(base.v))

    def to_base(self, rows: Array, derivative: Array) -> Array:
        subjects, (chances, *slopes) = self.base, self._chances[:, rows]

        def by_subject(factor: Array) -> Array:
            layout = factor, self.parent[rows], np.arange(len(rows) + 1)
            return sparse.csc_array(layout, shape=(len(subjects), len(rows))) @ derivative

        columns = self.fit.prognosis.columns(self.fit.patients)
        on_coefs = np.vstack([(X.T * subjects.v) @ by_subject(s) for X, s in zip(columns, slopes, strict=True)])
        return by_subject(chances) + self.fit.influence @ on_coefs
