"""What the estimators of a population's curves share: one fit of the weights, and a curve for each group."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._checks.review import Purpose
from ..._inputs.columns import as_points, as_times, check_number
from ..._inputs.design import FIELD_ADVICE
from ..._inputs.matrix.covariates import check_ignored
from ..._inputs.matrix.model_matrix import Strata
from ..._inputs.messages import warn
from ..._inputs.outcome.coarse import seen_between, selected_by_event
from ..._inputs.outcome.reading import read_outcome, read_X_or_y
from ..._inputs.sample import Sample
from ..._inputs.tables import as_pandas, as_table
from ..._solvers.estimate import Estimate
from ..._solvers.nonparametric.marginal_curves import WeightedProductLimit
from ..._solvers.nonparametric.turnbull import Turnbull
from ..._solvers.prediction import step_values
from ..._typing import Array, Data
from ..._weights.checks import check_group_entries
from ..._weights.selection import Selection
from ...exceptions import EmptyRiskSetWarning, SamplingBiasWarning
from ..core.base import Weighted, fitting
from ..core.compact import Removed, refuse_compact
from ..core.docs import documented
from ..core.horizon import NO_HORIZON, Horizon
from ..core.preparation import prepare
from ..core.support import check_clusters, check_followed, with_clusters_for_groups
from ..core.transformer import fitted_weighter, unit_weighter


def check_turnbull(curve: Turnbull, start: float) -> None:
    """Warn of a curve that did not converge, that starts between visits, or that fell to zero while few had entered."""
    if (inside := (curve.earliest < start) & (start < curve.times) & (curve.survival < 0.95)).any():
        before, after = curve.earliest[inside][0], curve.times[inside][0]
        warn(
            f"Nobody was seen between the times {before:.6g} and {after:.6g}, so all who failed then count as having "
            f"failed after start_time. Start at a visit, with start_time={before}.",
            SamplingBiasWarning,
        )
    if not curve.converged:
        warn(
            "Turnbull's curve did not converge, as happens when the truncation leaves it unidentified. Use "
            "TruncatedParametricAFT.",
            ConvergenceWarning,
        )
    sample, ends = curve.sample, curve.times[curve.survival < 1e-6]
    if len(ends) and sample.v[sample.entry_or(0.0) >= ends[0]].sum() > 0.05 * sample.v.sum():
        warn(
            f"The curve falls to zero at time {ends[0]:.6g}, before later subjects enter. Condition on a later time, "
            f"with a start_time above {ends[0]:.6g}, or use TruncatedParametricAFT.",
            EmptyRiskSetWarning,
        )


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class Marginal(Weighted, ABC):
    """A product limit over weighted risk sets, pooled and `by` group."""

    start_time: float | None = None
    by: Any = None
    _ignores_X, _horizon = True, NO_HORIZON
    _kept = cast(tuple[Array, pd.DataFrame] | None, None)

    def _adapted(self, sample: Sample) -> Sample:
        """The sample as the class needs it."""
        return sample

    def _store(self, curve: Any) -> None:
        known = curve.times <= self._horizon.time
        self._curve, self.unique_times_ = curve, curve.times[known]
        self.survival_ = self._horizon.with_unseen(curve.survival[known])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_unseen" in state:  # format 2
            state["_horizon"] = Horizon(state["_horizon"], state.pop("_unseen"))
        super().__setstate__(state)

    @fitting
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Estimate the curve, and with `by` that of each group.

        Parameters
        ----------
        X : array-like or None
            Covariates, which only `by` and the checks look at. A grid search needs a placeholder, such as `y` itself.
        {y}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._kept = None
        self._start = start = 0.0 if self.start_time is None else self.start_time
        check_number("start_time", start, 0)
        y = read_X_or_y(read_outcome, X, y)
        check_ignored(X := as_pandas(X), y)
        if self.by is not None and (X is None or np.ndim(X) == 0):
            raise ValueError(f"by={self.by!r} names a column of X, so X must be given: fit(X, y).")
        sample = Sample.of(y, sample_weight, model=self, needs_events=False)
        if sample.event.any() and start > (last := sample.time[sample.event][-1]):
            raise ValueError(f"start_time={start} is after the last event, at time {last:g}. Choose an earlier one.")
        sample = self._adapted(sample)
        check_clusters(sample.observed)
        groups = None if self.by is None else Strata.of(table := as_table(X, "X"), self.by, "by")
        codes = None if groups is None else groups.codes(table)
        sample = sample if codes is None else with_clusters_for_groups(sample, codes[sample.rows])
        fit = self._product_limits if sample.last_free is None else self._turnbull
        pooled, of_group = fit(X, y, sample, codes)
        self._store(pooled)
        if groups is not None and codes is not None:
            labels, curves = groups.labels.tolist(), {}
            for k in np.unique(codes[sample.rows]):
                curves[labels[k]] = group = copy(self).set_params(by=None)
                group._store(of_group(k))
                if sample.design.has_entry:
                    check_group_entries(group._curve.sample, self._start, labels[k])
            self.curves_, self._group_names = curves, groups.labels.names
        return self

    def _product_limits(self, X: Data, y: Array, sample: Sample, codes: Array | None) -> tuple[Any, Callable]:
        """The pooled curve, and the function that gives that of the group with one of the `codes`."""
        prepared = prepare(sample, self._assumes(), self._options, X=X, y=y)
        selection, self._horizon = prepared.selection, prepared.horizon
        self.weighter_ = fitted_weighter(self._options, selection, y)
        risk = selection.risk_sets()
        prepared.check_weights((risk.events, risk.own))
        pooled = WeightedProductLimit(risk, self._start)
        if codes is None:
            return pooled, pooled.of
        by_group = Selection(sample.stratified(codes), selection.weighting).risk_sets()
        return pooled, WeightedProductLimit(by_group, self._start).of

    def _turnbull(self, X: Data, y: Array, sample: Sample, codes: Any) -> tuple[Any, Callable]:
        """The same for events between visits, which need no weights."""
        if not selected_by_event(y):
            raise ValueError(
                f"y has last_free, and referrals that are not the event itself. {FIELD_ADVICE['last_free']}"
            )
        if sample.conditional:
            raise ValueError("Turnbull's curve has no weights, so it cannot take within or given. Use by for groups.")
        unseen = "TruncatedParametricAFT reaches further, by trusting its distribution."
        assumes = replace(self._assumes(), purpose=Purpose.LIKELIHOOD, unseen=unseen)
        prepared = prepare(sample, assumes, self._options, X=X, y=y)
        self._horizon = prepared.horizon

        def curve(code: int | None = None) -> Turnbull:
            rows = slice(None) if code is None else codes[sample.rows] == code
            check_turnbull(found := Turnbull(sample, seen_between(y, sample.rows), self._start, rows), self._start)
            return found

        seen = sample.v.sum() / np.sum(sample.v / np.maximum((pooled := curve()).chances_of_being_seen, 1e-300))
        self.weighter_ = unit_weighter(prepared.selection, y, seen)
        return pooled, curve

    def _check_followed(self, times: Array) -> None:
        """Warn of an interval after follow-up has ended, unless everyone had failed by then."""
        if self._horizon.time == np.inf and (not len(self.survival_) or self.survival_[-1] > 0):
            check_followed(times, self._curve.sample.time[-1])

    def _at(self, times: Array, estimate: Callable[[Array], Estimate]) -> Estimate:
        """An estimate at any times, from that at the last event time by each."""
        index, place = np.unique(np.searchsorted(self.unique_times_, times, "right") - 1, return_inverse=True)
        self._check_followed(times)
        found = estimate(index)[place.reshape(times.shape)]
        return found * self._horizon.mask_beyond(np.ones(times.shape), times)

    def _steps(self, values: Array, times: Data, before: float) -> Array:
        """A curve that has these values at the event times."""
        times = as_points(times, "times")
        return self._horizon.mask_beyond(step_values(self.unique_times_, values, times, before), times)

    def _groups(self) -> dict[Any, Self]:
        check_is_fitted(self)
        if len(curves := getattr(self, "curves_", {})) < 2:
            raise ValueError("A contrast needs two groups. Fit with by, a column of X that has at least two levels.")
        return curves

    def _for_each(self, table_of: Any) -> pd.DataFrame:
        """One table, or with `by` those of the groups one under another."""
        check_is_fitted(self)
        if not hasattr(self, "curves_"):
            return table_of(self)
        return pd.concat({label: table_of(group) for label, group in self.curves_.items()}, names=self._group_names)

    def _usual_times(self) -> Array:
        """A few round times that every curve reaches."""
        check_is_fitted(self)
        curves = getattr(self, "curves_", {None: self}).values()
        first = max(self._start, self._curve.sample.start)
        last = min(self._horizon.time, *(curve._curve.sample.time[-1] for curve in curves))
        return np.unique([float(f"{t:.3g}") for t in first + (last - first) * np.array([0.1, 0.25, 0.5, 0.75])])

    @abstractmethod
    def summary(self, times: Data = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the curves."""

    def _kept_summary(self, times: Data, level: float) -> pd.DataFrame | None:
        """The table that a compact copy kept; None for a full model."""
        if self._kept is None:
            return None
        if level != 0.95 or not (times is None or np.array_equal(as_times(times), self._kept[0])):
            refuse_compact(f"A summary other than that at the times {self._kept[0].tolist()} and the level 0.95")
        return self._kept[1].copy()

    def compact(self, times: Data = None) -> Self:
        """Give a copy that holds no outcomes by subject, so that it can be shared.

        The distinct event times remain, with the curve's value at each. The copy gives its curves and quantiles at any
        time, and `summary` at the times named here. It gives no other intervals, and has no ``weighter_``.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            The times of the summary to keep. By default, those of ``summary()``.

        {compact}
        """
        if self._kept is not None:
            self._kept_summary(times, 0.95)
            return deepcopy(self)
        times, other = self._usual_times() if times is None else as_times(times), copy(self)
        del other.weighter_
        causes = range(len(getattr(self, "causes_", ())))
        other._curve = cast(Any, Removed(incidence=[self._curve.incidence(k) for k in causes].__getitem__))
        other._kept = times, self.summary(times)
        if hasattr(self, "curves_"):
            other.curves_ = {label: curve.compact(times) for label, curve in self.curves_.items()}
        return deepcopy(other)
