"""The futures of censored rows: events at quantiles of their prognosis, which share each row's weight.

The times come from the pilot, so the case weights do not move them. Each stands for a cell between two quantiles, and
has the chance that the fitted prognosis gives to that cell. So even a rank statistic is smooth in the prognosis.
See "Completion" in doc/methods.md. The pilot is defined in mixture.py, and "value and slopes" in law.py.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._inputs.indexing import staggered
from ..._inputs.outcome.coarse import without
from ..._inputs.outcome.rounding import tied_with
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import Mended, Replacement
from ..._renamed import renaming
from ..._typing import Array
from ..._weights.arrays import pieces
from ..._weights.selection import Selection
from ..._weights.surfaces.recruitment import RecruitmentSurface
from ..cells import Layout, scatter
from .law import Patients
from .mixture import Prognosis, PrognosisFit

_LAYOUT = Layout(n_cells=10, n_tabulated=24)
_LAYOUT_IF_LARGE = Layout(n_cells=4, n_tabulated=12, is_antithetic=True, n_parts=16)
_ROWS_AT_ONCE = 4_000  # their slopes at every time stay in the cache
_LEAST_CHANCE = 1e-18  # keeps every row in the sample, whatever the case weights
_ALL_FAILED = 12.0  # the cumulative hazard at which a future without a horizon ends
_LONGEST_FUTURE = 1e6  # in the prognosis's unit of time, if the cumulative hazard never gets there


def rows_to_fill(subjects: Sample, horizon: float) -> Array:
    """The places of the rows that are censored and referred before the horizon, and of the events between visits."""
    referral = subjects.oriented(subjects.origin_or_referral())
    needs_filling = ~subjects.event & (subjects.time < horizon) & (referral < horizon)
    if subjects.last_free is not None:
        needs_filling |= subjects.event & (subjects.last_free < subjects.time)
    return np.flatnonzero(needs_filling)


def censored_at(y: Array, horizon: float) -> Array:
    """A copy of outcomes in which every row with no event by the horizon is censored there."""
    y = y.copy()
    y["event"] &= y["time"] <= horizon
    if horizon < np.inf:  # without one, the rows that stay censored have no weight
        y["time"][~y["event"]] = horizon
    return y


@dataclass(frozen=True)
class _Censored:
    """Rows that are known to be event-free at their start, which is `patients.since`.

    After its `reach`, each one's hazard is multiplied by `tail`. Times count from referral, in the prognosis's unit.
    """

    patients: Patients
    reach: Array
    tail: float

    def take(self, rows: Array | slice) -> Self:
        """Some of the rows."""
        return replace(self, patients=self.patients.take(rows), reach=self.reach[rows])

    def cumulative_hazard(self, prognosis: Prognosis, since: Array, *, rough: bool = False) -> Array:
        """The hazard from each row's start to the times `since` (rows, times), as (value and slopes, rows, times).

        The first slope is that in log `tail`, and those in the prognosis's predictors follow, unless it is `rough`.
        """
        start = self.patients.since[:, None]
        tail_start = np.maximum(start, self.reach[:, None])
        from_referral = prognosis.cumulative_hazard(self.patients, np.c_[start, tail_start, since], rough=rough)
        at_start, at_tail_start, at_times = np.split(from_referral, [1, 2], axis=2)
        in_tail = (at_times - at_tail_start) * (since > tail_start)
        hazard = at_times - at_start + (self.tail - 1) * in_tail
        return np.insert(hazard, 1, self.tail * in_tail[0], axis=0)

    def survival(self, prognosis: Prognosis, since: Array) -> Array:
        """The chance of outliving the times `since`, in the form of `cumulative_hazard`."""
        hazard = self.cumulative_hazard(prognosis, since)
        survival = np.exp(-hazard[0])
        return np.concatenate([survival[None], -survival * hazard[1:]])

    def time_all_failed(self, prognosis: Prognosis) -> Array:
        """For each row, a time by which nearly all like it have failed. It is found by doubling a span of time."""
        start = self.patients.since
        span = np.full(len(start), 0.25)
        too_short = np.arange(len(start))  # the rows whose span is still to grow
        while len(too_short) and span.max() < _LONGEST_FUTURE:
            span[too_short] *= 2
            end = start[too_short] + span[too_short]
            hazard = self.take(too_short).cumulative_hazard(prognosis, end[:, None])[0, :, 0]
            too_short = too_short[hazard < _ALL_FAILED]
        return start + span

    def _grid(self, end: Array, n_times: int) -> Array:
        """Times from each row's start to its `end`, as (rows, times), evenly spaced in log(scale + time from start)."""
        start = self.patients.since[:, None]
        scale = min(self.reach.max() / 10, 0.1) or 0.1
        log_span = np.log1p((end[:, None] - start) / scale)
        return start + scale * np.expm1(log_span * np.linspace(0, 1, n_times))

    def table(self, prognosis: Prognosis, end: Array, n_times: int, *, rough: bool) -> tuple[Array, Array]:
        """Times from each row's start to its `end`, and its cumulative hazard at them. Both are (rows, times)."""
        times = self._grid(end, n_times)
        hazard = np.zeros(times.shape)
        for rows in pieces(len(end), _ROWS_AT_ONCE):
            hazard[rows, 1:] = self.take(rows).cumulative_hazard(prognosis, times[rows, 1:], rough=rough)[0]
        return times, np.maximum.accumulate(hazard, axis=1)  # rounding must not make it fall


def _as_shares(chances: Array) -> Array:
    """Divide each row's chances by their total. They are (value and slopes, rows, cells)."""
    total = np.maximum(chances[0].sum(axis=1, keepdims=True), 1e-300)
    shares = chances / total
    shares[1:] -= shares[0] * shares[1:].sum(axis=2, keepdims=True)  # the quotient rule
    return shares


def _rank_by_future(times: Array, hazard: Array) -> Array:
    """Rank rows so that neighbours have like futures, from a table of each one's cumulative hazard.

    Neighbours get points far apart in the cells, so their noises then cancel in the risk at any time. The rows are put
    in bands by when their futures start, and within a band in order of their mean time left.
    """
    n_rows = len(times)
    start_rank = np.argsort(np.argsort(times[:, 0], kind="stable"))
    band = start_rank // int(np.sqrt(n_rows))
    time_left = np.sum(np.diff(times) * np.exp(-hazard[:, 1:]), axis=1)
    return np.argsort(np.lexsort((time_left, band)))


@dataclass(frozen=True)
class Futures:
    """The time ahead of each censored row, cut into cells that each get one event. Times are as in `_Censored`.

    One more cell, of no width, is at the end. If the row `dies_out`, all who are left fail there; otherwise they are
    censored. An event between visits has cells too, from its last event-free visit to the one that found it.
    """

    censored: _Censored
    edges: Array  # (rows, cells): where each cell ends
    times: Array  # (rows, cells + 1): the time of each cell's event
    dies_out: Array  # (rows,)
    starts: Array | None = None  # (rows, cells): if given, each cell is known only by its part from here to its edge

    @classmethod
    def of(cls, fit: PrognosisFit, rows: Array, horizon: float, reach: Array, tail: float) -> Self:
        """Lay out the futures of some `rows` of the fit, which `rows_to_fill` has picked, up to the `horizon`.

        `reach` is the time after referral up to which follow-up reaches, for each row of the fit, and `tail` multiplies
        the hazard after it. `horizon` and `reach` are in the caller's unit.
        """
        pilot = fit.pilot
        patients = fit.patients.take(rows)
        has_event = patients.cause >= 0  # between visits
        last_seen = patients.since  # the censoring, or the visit that found the event
        start = np.maximum(last_seen - patients.width, 0)  # when last known to be event-free; no width if censored
        reach = np.where(has_event, last_seen, reach[rows] / pilot.unit)
        at_horizon = np.maximum(horizon / pilot.unit - patients.referral, start)

        # With a tail of 0 or of infinity, no event comes after the reach. So the cells end there, and have no tail.
        ends_at_reach = tail in (0, np.inf)
        censored = _Censored(patients._replace(since=start), reach, tail=1.0 if ends_at_reach else tail)
        if ends_at_reach:
            end = np.clip(reach, start, at_horizon)
        elif horizon < np.inf:
            end = at_horizon
        else:
            end = censored.time_all_failed(pilot)
        end = np.where(has_event, last_seen, end)

        layout = _LAYOUT_IF_LARGE if fit.is_large else _LAYOUT
        times, hazard = censored.table(pilot, end, layout.n_tabulated, rough=fit.is_large)
        # Distinct rows have their events at different points of the cells, so that together they cover all quantiles.
        # Copies of a row have them at the same.
        _, distinct, number = np.unique(fit.rank[rows], return_index=True, return_inverse=True)
        if fit.is_large:
            from_origin = patients.referral[distinct, None] + times[distinct]
            number = _rank_by_future(from_origin, hazard[distinct])[number]
        cells = layout.cut(times, hazard, staggered(number))
        return cls(
            censored,
            edges=cells.ends,
            times=np.c_[cells.events, end],
            dies_out=(end < at_horizon) & (tail > 0) & ~has_event,
            starts=cells.starts if layout.n_parts > 1 else None,
        )

    def _from_edges(self, prognosis: Prognosis) -> tuple[Array, Array]:
        """The chance of reaching the end, and that of failing in each cell before it, from survival at the edges."""
        at_edges = self.censored.survival(prognosis, self.edges)
        at_start = np.zeros_like(at_edges[..., :1])
        at_start[0] = 1
        return at_edges[..., -1:], -np.diff(np.concatenate([at_start, at_edges], axis=2))

    def _from_parts(self, prognosis: Prognosis) -> tuple[Array, Array]:
        """What `_from_edges` gives, if the cells share the failures as their parts do.

        The chance of a wide cell misses any shift of the failures inside it, and the errors would miss that too. The
        chance of a narrow part follows the density at the event.
        """
        survival = self.censored.survival(prognosis, np.c_[self.starts, self.edges, self.times[:, -1]])
        at_end = survival[..., -1:]
        at_starts, at_edges = np.split(survival[..., :-1], 2, axis=2)
        in_parts = at_starts - at_edges
        shares = _as_shares(in_parts * (in_parts[0] > 0))  # rounding must not make one negative
        in_cell = shares * (1 - at_end[0])
        in_cell[1:] -= shares[0] * at_end[1:]  # the product rule
        return at_end, in_cell

    def _chances_of_cells(self, prognosis: Prognosis) -> tuple[Array, Array]:
        """The chance of outliving all the cells, and that of failing in each, from any cause.

        They are (value and slopes, rows, 1) and (value and slopes, rows, cells + 1).
        """
        if self.starts is None:
            at_end, before_end = self._from_edges(prognosis)
        else:
            at_end, before_end = self._from_parts(prognosis)
        outlives = np.where(self.dies_out[:, None], 0.0, at_end)
        in_cell = np.concatenate([before_end, at_end - outlives], axis=2)

        # An event between visits is known to be in one of its cells.
        has_event = self.censored.patients.cause >= 0
        in_cell[:, has_event] = _as_shares(in_cell[:, has_event])
        outlives[:, has_event] = 0
        return outlives, in_cell

    def _log_chances_of_causes(self, prognosis: Prognosis) -> Array:
        """The log chance of each cause for each cell's event, as (value and slopes, rows, cells + 1, causes)."""
        log_chances = prognosis.log_chances(self.censored.patients, self.times)
        # The cause of an event between visits is known.
        cause = self.censored.patients.cause
        has_event = cause >= 0
        is_own_cause = np.arange(log_chances.shape[-1]) == cause[has_event, None, None]
        log_chances[0, has_event] = np.where(is_own_cause, 0, -np.inf)
        log_chances[1:, has_event] = 0
        return log_chances

    def chances(self, prognosis: Prognosis) -> Array:
        """The chance of each outcome, as (value and slopes, rows, outcomes).

        Outcome 0 is to outlive the cells. Outcome 1 + cell * n_causes + cause is to fail in that cell from that cause.
        The slopes are in log `tail`, then in the predictors of the laws of time, and then in those of the causes.
        """
        runs = pieces(len(self.times), _ROWS_AT_ONCE)
        return np.concatenate([self._take(rows)._chances(prognosis) for rows in runs], axis=1)

    def _take(self, rows: slice) -> Self:
        """The futures of some of the rows."""
        starts = None if self.starts is None else self.starts[rows]
        return type(self)(self.censored.take(rows), self.edges[rows], self.times[rows], self.dies_out[rows], starts)

    def _chances(self, prognosis: Prognosis) -> Array:
        """The `chances`, of all the rows at once."""
        outlives, in_cell = self._chances_of_cells(prognosis)
        log_cause = self._log_chances_of_causes(prognosis)
        n_cause_slopes = len(log_cause) - 1
        n_rows = len(self.times)

        # The product rule, for the chance of the cell times that of the cause.
        in_cell = np.broadcast_to(in_cell[..., None], (len(in_cell), *log_cause.shape[1:]))
        events = np.concatenate([in_cell, in_cell[0] * log_cause[1:]])
        events *= np.exp(log_cause[0])
        outlives = np.concatenate([outlives, np.zeros((n_cause_slopes, n_rows, 1))])
        return np.concatenate([outlives, events.reshape(len(events), n_rows, -1)], axis=2)


@dataclass(frozen=True)
class FilledIn(Replacement[Sample]):
    """The stand-ins of completion: a subject in `rows_to_fill` is replaced by a row for each outcome of its future.

    The subject's own row becomes the outcome that outlives the horizon, and a row is added for each possible event.
    """

    seen: list[int] | None  # the columns of X that the prognosis saw; None for all
    filled: Array  # whether a row's outcome comes from the prognosis
    fit: PrognosisFit
    futures: Futures
    kept: Array  # (rows to fill, outcomes): whether the pilot gives that outcome of `futures` any chance
    places: Array  # the row of each kept outcome
    doubt: float = 0.0  # the standard deviation of log `tail`; at 0 the laws' disagreement is left out too
    known_chances: Array | None = None  # (value and slopes, kept outcomes) under the fitted prognosis, if at hand

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. Format 3 had other names for two attributes, and kept chances that lacked a slope."""
        state = {name: value for name, value in state.items() if name != "_chances"}
        renaming(subjects="base", subject="parent")(self, state)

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
        doubt: float,
    ) -> Self:
        """Fill in the `rows_to_fill` of `subjects`, the sample of `y`. `Futures` explains the horizon and the tail."""
        to_fill = rows_to_fill(subjects, horizon)
        futures = Futures.of(fit, to_fill, horizon, reach, tail)
        pilot_chances = futures.chances(fit.pilot)
        kept = pilot_chances[0] > 0
        future, event_outcome = np.nonzero(kept[:, 1:])  # of each row that is added
        n_real = len(y)
        n_added = len(future)
        own_rows = subjects.rows[to_fill]

        places = np.empty(kept.shape, dtype=np.int64)
        places[:, 0] = own_rows
        places[future, 1 + event_outcome] = n_real + np.arange(n_added)

        parent = np.full(n_real + n_added, -1)
        parent[subjects.rows] = np.arange(len(subjects))
        parent[n_real:] = to_fill[future]

        filled = np.zeros(n_real + n_added, dtype=bool)
        filled[own_rows] = True
        filled[n_real:] = True
        return cls(
            base=subjects,
            parent=parent,
            y=y,
            seen=seen,
            filled=filled,
            fit=fit,
            futures=futures,
            kept=kept,
            places=places[kept],
            doubt=doubt,
            known_chances=pilot_chances[:, kept] if fit.prognosis is fit.pilot else None,
        )

    def outcomes(self, horizon: float) -> Array:
        """The `y` of all the rows: first the caller's own, and then the events that are added."""
        y = without(self.y, "count", "last_free")[self.source]
        added = y[len(self.y) :]  # a view, whose rows are so far copies of their subjects'
        future, event_outcome = np.nonzero(self.kept[:, 1:])
        cell, cause = np.divmod(event_outcome, len(self.fit.causes))
        referral = added["referral"]
        times = referral + self.futures.times[future, cell] * self.fit.pilot.unit

        # Rounding must not put an event after the visit that found it, before the censoring, or after the horizon.
        recorded = added["time"]
        times = np.where(added["event"], np.minimum(times, recorded), np.clip(times, recorded, horizon))
        visit_interval = self.fit.pilot.interval
        if visit_interval:  # the real events are recorded at the next regular visit, so these are too
            n_visits = np.ceil((times - referral) / visit_interval - 1e-7)
            times = tied_with(referral + visit_interval * n_visits, np.r_[self.y["time"], self.y["referral"], horizon])

        added["time"] = times
        added["event"] = True
        if self.base.causes is not None:
            added["cause"] = self.base.causes[self.fit.causes[cause]]
        return censored_at(y, horizon)

    @cached_property
    def _shares(self) -> Array:
        """Each row's share of its subject's weight, as (value and slopes, rows)."""
        of_outcomes = self.known_chances
        if of_outcomes is None:
            of_outcomes = self.futures.chances(self.fit.prognosis)[:, self.kept]
        chances = np.zeros((len(of_outcomes), len(self.parent)))
        is_unchanged_subject = (self.parent >= 0) & ~self.filled
        chances[0, is_unchanged_subject] = 1
        chances[0, self.places] = np.maximum(of_outcomes[0], _LEAST_CHANCE)
        chances[1:, self.places] = of_outcomes[1:]
        return chances

    @property
    def weights(self) -> Array:
        return self._shares[0] * self.base.v[self.parent]

    @property
    def doubt_factors(self) -> Array:
        """The factors of the two `_doubtful_changes`."""
        return np.array([self.doubt, 1.0]) if self.doubt else np.empty(0)

    @cached_property
    def _doubtful_changes(self) -> Array:
        """Two ways in which the weights may be wrong, as (2, rows). See "Doubt" in doc/methods.md.

        The first is their derivative in log `tail`. The second is their change if the first law of time, the spline,
        replaced the mixture; it is 0 for a prognosis that has one law.
        """
        changes = np.zeros((2, len(self.parent)))
        changes[0] = self._shares[1]
        mixture = self.fit.prognosis
        if len(mixture.of_time) > 1:
            of_cause = mixture.coefs[len(mixture.of_time) :]
            spline = replace(mixture, of_time=mixture.of_time[:1], coefs=[mixture.coefs[0], *of_cause])
            changes[1, self.places] = self.futures.chances(spline)[0, self.kept] - self._shares[0, self.places]
        return changes * self.base.v[self.parent]

    def pull_back(self, rows: Array, derivative: Array) -> Array:
        of_subjects = super().pull_back(rows, derivative)
        if not self.doubt:
            return of_subjects
        return np.concatenate([of_subjects, self._doubtful_changes[:, rows] @ derivative])

    @property
    def weights_differ(self) -> bool:
        return True  # each row keeps its subject's referral time

    @property
    def mended(self) -> Mended:
        return Mended(follow_up=True, censoring_on=self.seen)

    def surface(self, selection: Selection) -> RecruitmentSurface:
        return RecruitmentSurface(selection.sample, selection.observed.surface, selection.weighting.cap)

    def remade_from(self, base: Sample) -> Self:
        return replace(self, base=base, fit=self.fit.reweighted(base.v), known_chances=None)

    def to_base(self, rows: Array, derivative: Array) -> Array:
        """Turn derivatives in the weights of some `rows` into derivatives in the subjects' case weights.

        A row's weight is its subject's case weight times a chance. So a case weight acts directly on the subject's own
        rows, and through the coefficients of the prognosis on the chances of all.
        """
        subjects = self.base
        chances, _, *slopes = self._shares
        # Back in the rows' own order, those of a subject are together, so the sums below read memory in turn.
        on_weights = np.zeros((len(self.parent), derivative.shape[1]))
        on_weights[rows] = derivative
        subject = np.maximum(self.parent, 0)[:, None]  # a row that is left out has no chance, and adds nothing
        membership = scatter(subject, chances[:, None], len(subjects))

        def sum_by_subject(factor: Array) -> Array:
            """The sum of factor * derivative over each subject's rows, as a product with a sparse matrix."""
            membership.data = factor
            return membership @ on_weights

        model_matrices = self.fit.prognosis.columns(self.fit.patients)  # one for each linear predictor
        in_coefficients = []
        for model_matrix, slope in zip(model_matrices, slopes, strict=True):
            in_coefficients.append((model_matrix.T * subjects.v) @ sum_by_subject(slope))
        return sum_by_subject(chances) + self.fit.influence @ np.vstack(in_coefficients)
