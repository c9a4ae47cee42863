"""The weighted Cox score along covariate histories, in time linear in their rows.

Each episode is a row that enters late, with its subject's weights. A subject's derivative is the sum of its episodes'.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._inputs.matrix.history import HistoryPath
from ..._inputs.sample import Sample, order_by
from ..._typing import Array, Data
from ..._weights.arrays import count_before, group_sums, pieces
from ..._weights.scores import event_quantiles
from ..._weights.selection import Selection
from ..prediction import VaryingCurves
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation, CoxPoint


@dataclass(frozen=True)
class HistoryCovariates:
    """The episodes of a sample's rows in which an event time falls, in the order of a sample."""

    path: HistoryPath
    owner: Array
    entry: Array
    time: Array
    last: Array
    scaled: ScaledCovariates

    @classmethod
    def of(cls, path: HistoryPath, X: Data, sample: Sample) -> Self:
        """Cut each row's history to its follow-up."""
        owner, start, stop, values = path.prepare(X)
        path.check(X, sample)
        place = np.full(len(X), -1)
        place[sample.rows] = np.arange(len(sample))
        owner = place[owner]
        end, times = sample.time[owner], np.unique(sample.time[sample.event])
        entry, last = np.maximum(start, sample.entry_or(-1.0)[owner]), (start < end) & (end <= stop)
        time = np.minimum(stop, end)
        has_event_time = count_before(times, entry, inclusive=True) < count_before(times, time, inclusive=True)
        rows = np.flatnonzero((owner >= 0) & (last | has_event_time))
        rows = rows[order_by(time[rows], ~(last & sample.event[owner])[rows])]
        if sample.stratum is not None:
            rows = rows[np.argsort(sample.stratum[owner[rows]], kind="stable")]
        scaled = ScaledCovariates.of(values, rows, sample.v[owner[rows]])
        return cls(path, owner[rows], entry[rows], time[rows], last[rows], scaled)


class HistoryCurves(VaryingCurves):
    """`VaryingCurves` with one centre, whose cumulative hazard is a sum over episodes and not over event times."""

    def cumulative_hazard(self, X: Data, t: Array) -> Array:
        if not len(self.times):
            return np.zeros((len(X), t.shape[1]))
        owner, start, stop, values = self.path.prepare(X)
        top, out = self.log_steps.max(), np.empty((len(X), t.shape[1]))
        H, relative = (
            np.r_[0, np.cumsum(np.exp(self.log_steps - top))],
            np.exp((values - self.centers[0]) @ self.coef + top),
        )
        low, high, at = (H[np.searchsorted(self.times, x, "right")] for x in (start[:, None], stop[:, None], t))
        for run in pieces(t.shape[1], 2**22 // len(owner)):
            spent = np.clip(at[:, run] if len(t) == 1 else at[owner, run], low, high) - low
            out[:, run] = group_sums(owner, relative[:, None] * spent, len(X))
        return out

    def without_training_data(self) -> Self:
        return replace(self, path=self.path.along(None))


class HistoryCoxEquation(CoxEquation):
    """`CoxEquation` over episodes. All that it gives by row is by subject."""

    def __init__(
        self, selection: Selection, covariates: HistoryCovariates, cause: Any, *, efron: bool, stabilize: bool
    ) -> None:
        self._subjects, self._history, owner = selection.sample.of_cause(cause), covariates, covariates.owner
        episodes = self._subjects.without_design().take(owner)
        episodes = replace(
            episodes, event=episodes.event & covariates.last, time=covariates.time, entry=covariates.entry
        )
        super().__init__(
            selection.risk_sets(episodes, stabilize=stabilize, owner=owner), covariates.scaled, efron=efron
        )

    def _by_subject(self, values: Array) -> Array:
        return group_sums(self._history.owner, values, len(self._subjects))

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
        centers = np.broadcast_to(self._covariates.center, (self.n_times, len(self.scale)))
        log_steps, sample = np.log(self._gather(point.hazard)) - point.shift, self._subjects
        median = float(event_quantiles(sample, sample.time, np.array(0.5)))
        return HistoryCurves(self.risk.times, log_steps, centers, point.beta / self.scale, self._history.path, median)
