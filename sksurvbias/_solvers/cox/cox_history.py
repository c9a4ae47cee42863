"""The weighted Cox score along covariate histories, in time linear in their rows.

Each episode is a row that enters late, with its subject's weights. A subject's derivative is the sum of its episodes'.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._inputs.indexing import order_by
from ..._inputs.matrix.history import Episodes, HistoryPath
from ..._inputs.sample import Sample
from ..._typing import Array, Data
from ..._weights.arrays import count_before, group_sums, head_sums, pieces
from ..._weights.selection import Selection
from ..prediction import SAFE_EXPONENT, VaryingCurves
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation, CoxPoint
from .cox_varying import median_event_time

_MOST_CELLS = 2**22  # of an array of episodes by times


class Followed(NamedTuple):
    """Episodes that have been cut to the follow-up of a sample's rows, in the order of a sample."""

    kept: Array  # the place of each among the uncut episodes
    owner: Array  # the sample's row that it belongs to
    entry: Array
    time: Array
    last: Array  # True for the episode in which its owner's follow-up ends

    @classmethod
    def of(cls, episodes: Episodes, sample: Sample) -> Self:
        """Keep the episodes in which an event time falls, and the last of each row of the sample."""
        place_in_sample = np.full(sample.n_input, -1)  # stays -1 for a row that the sample leaves out
        place_in_sample[sample.rows] = np.arange(len(sample))
        owner = place_in_sample[episodes.owner]

        exit_time = sample.time[owner]
        entry = np.maximum(episodes.start, sample.entry_or(-1.0)[owner])
        time = np.minimum(episodes.stop, exit_time)
        last = (episodes.start < exit_time) & (exit_time <= episodes.stop)

        event_times = np.unique(sample.time[sample.event])
        passed_at_entry = count_before(event_times, entry, inclusive=True)
        in_a_risk_set = passed_at_entry < count_before(event_times, time, inclusive=True)
        kept = np.flatnonzero((owner >= 0) & (last | in_a_risk_set))

        # A sample is sorted by stratum and then by time, with events before censorings.
        ends_in_event = last & sample.event[owner]
        kept = kept[order_by(time[kept], ~ends_in_event[kept])]
        if sample.stratum is not None:
            kept = kept[np.argsort(sample.stratum[owner[kept]], kind="stable")]
        return cls(kept, owner[kept], entry[kept], time[kept], last[kept])


@dataclass(frozen=True)
class HistoryCovariates:
    """The covariates of the episodes of a sample's rows. `owner`, `entry`, `time` and `last` are as in `Followed`."""

    path: HistoryPath
    owner: Array
    entry: Array
    time: Array
    last: Array
    scaled: ScaledCovariates

    @classmethod
    def of(cls, path: HistoryPath, X: Data, sample: Sample, *, from_origin: bool = False) -> Self:
        """Cut each row's history to its follow-up. `from_origin` keeps the part that an uncorrected fit needs too."""
        episodes = path.prepare(X)
        path.check(X, sample)
        followed = Followed.of(episodes, sample.without_design() if from_origin else sample)
        weights = sample.v[followed.owner]
        scaled = ScaledCovariates.of(episodes.values, followed.kept, weights, has_offset=path.offset is not None)
        return cls(path, followed.owner, followed.entry, followed.time, followed.last, scaled)


def episode_sample(subjects: Sample, episodes: Followed | HistoryCovariates) -> Sample:
    """The episodes as rows that enter late. One that ends before its subject's own entry is never at risk."""
    rows = subjects.without_design().take(episodes.owner)
    entry = np.clip(subjects.entry_or(-1.0)[episodes.owner], episodes.entry, episodes.time)
    return replace(rows, event=rows.event & episodes.last, time=episodes.time, entry=entry)


class _EpisodeHazards(NamedTuple):
    """An episode e has the hazard relative[e] * steps[j] at each of the event times first[e] <= j < stop[e]."""

    relative: Array
    steps: Array
    first: Array
    stop: Array

    def cumulative(self, n_passed: Array) -> Array:
        """Each episode's hazard, summed over the first `n_passed` event times, which is (1 or episodes, times)."""
        baseline = head_sums(self.steps)
        at_start = baseline[self.first, None]
        at_stop = baseline[self.stop, None]
        rise = np.clip(baseline[n_passed], at_start, at_stop) - at_start
        return self.relative[:, None] * rise

    def by_time(self, weights: Array) -> Array:
        """The sum of the episodes' hazards at each event time under `weights` (episodes, sums), as (times, sums)."""
        n_times = len(self.steps)
        weighted = self.relative[:, None] * weights
        changes = group_sums(self.first, weighted, n_times + 1) - group_sums(self.stop, weighted, n_times + 1)
        return self.steps[:, None] * head_sums(changes)[1:-1]


class HistoryCurves(VaryingCurves):
    """`VaryingCurves` with one centre, whose sums run over episodes and not over event times, and so are linear."""

    def _hazards(self, episodes: Episodes) -> _EpisodeHazards:
        """The hazards of some episodes, for curves that have at least one event time."""
        # The largest step moves from the baseline to the relative hazards, so that neither overflows.
        largest = self.log_steps.max()
        log_relative = (episodes.values - self.centers[0]) @ self.coef + largest
        return _EpisodeHazards(
            relative=np.exp(np.minimum(log_relative, SAFE_EXPONENT)),
            steps=np.exp(self.log_steps - largest),
            first=np.searchsorted(self.times, episodes.start, "right"),
            stop=np.searchsorted(self.times, episodes.stop, "right"),
        )

    def cumulative_hazard(self, X: Data, t: Array) -> Array:
        if not len(self.times):
            return np.zeros((len(X), t.shape[1]))
        episodes = self.path.prepare(X)
        hazards = self._hazards(episodes)
        n_passed = np.searchsorted(self.times, t, "right")
        out = np.empty((len(X), t.shape[1]))
        for run in pieces(t.shape[1], _MOST_CELLS // len(episodes.owner)):
            reached = n_passed[:, run] if len(t) == 1 else n_passed[episodes.owner, run]
            out[:, run] = group_sums(episodes.owner, hazards.cumulative(reached), len(X))
        return out

    def _on_steps(self, X: Data, t: Array, on: Array) -> tuple[Array, Array]:
        seeds = np.zeros((len(self.times), len(t)))
        slope = np.zeros((len(t), len(self.coef)))
        if not len(self.times):
            return seeds, slope
        episodes = self.path.prepare(X)
        hazards = self._hazards(episodes)
        n_passed = np.searchsorted(self.times, t, "right")
        for run in pieces(len(t), _MOST_CELLS // len(episodes.owner)):
            weights = on[episodes.owner, run]
            # An episode without an event time up to t adds nothing, but a huge one would leave its rounding error.
            weights *= hazards.first[:, None] < np.minimum(hazards.stop[:, None], n_passed[run])
            has_passed = self.times[:, None] <= t[run]
            seeds[:, run] = hazards.by_time(weights) * has_passed
            slope[run] = (weights * hazards.cumulative(n_passed[None, run])).T @ episodes.values
        return seeds, slope

    def without_training_data(self) -> Self:
        return replace(self, path=self.path.along(None))


class HistoryCoxEquation(CoxEquation):
    """`CoxEquation` over episodes. Its residuals, derivatives and leverages are summed for each subject."""

    def __init__(
        self, selection: Selection, covariates: HistoryCovariates, cause: Any, *, efron: bool, stabilize: bool
    ) -> None:
        self._subjects = selection.sample.of_cause(cause)
        self._history = covariates
        episodes = episode_sample(self._subjects, covariates)
        risk = selection.risk_sets(episodes, stabilize=stabilize, owner=covariates.owner)
        super().__init__(risk, covariates.scaled, efron=efron)

    def _by_subject(self, values: Array) -> Array:
        """Sum the episodes' values for each subject."""
        return group_sums(self._history.owner, values, len(self._subjects))

    def episode_weights(self) -> Array:
        """Each subject's case weight, shared among its episodes by their lengths from the origin on."""
        history = self._history
        lengths = np.maximum(history.time - np.maximum(history.entry, 0), 1e-300)  # follow-up may end at time 0
        return self.risk.v * lengths / self._by_subject(lengths)[history.owner]

    @property
    def event_rows(self) -> Array:
        return self._history.owner[self.risk.events]

    def martingale(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        return self._by_subject(super().martingale(point, g))

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        return self._by_subject(super().score_derivative(point, g))

    def leverage(self, point: CoxPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        return self._by_subject(super().leverage(point, inverse, g))

    def ridge_derivative(self) -> Array:
        return self._by_subject(super().ridge_derivative())

    def _centred_steps(self, point: CoxPoint, shares: Array) -> tuple[Array, Array]:
        direct, slope = super()._centred_steps(point, shares)
        return self._by_subject(direct), slope

    def steps_derivative(self, point: CoxPoint, seeds: Array) -> tuple[Array, Array]:
        direct, slope = self._centred_steps(point, seeds)
        return direct, slope - np.outer(seeds.sum(axis=0), self._covariates.center / self.scale)

    def curves(self, point: CoxPoint) -> Any:
        return HistoryCurves(
            times=self.risk.times,
            log_steps=np.log(self._gather(point.hazard)) - point.shift,
            centers=np.broadcast_to(self._covariates.center, (self.n_times, len(self.scale))),
            coef=point.beta / self.scale,
            path=self._history.path,
            median_time=median_event_time(self._subjects),
        )
