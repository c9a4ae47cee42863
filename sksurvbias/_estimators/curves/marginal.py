"""What the Kaplan-Meier and Aalen-Johansen estimators share: one fit of the weights, and a curve for each group."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, Self, cast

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
from ..._solvers.nonparametric.turnbull import Turnbull, order_by_content
from ..._solvers.prediction import step_values
from ..._typing import Array, Data
from ..._weights.checks import check_group_entries
from ..._weights.selection import Selection
from ...exceptions import EmptyRiskSetWarning, SamplingBiasWarning
from ..core.base import Weighted, fitting
from ..core.compact import Removed, refuse_compact
from ..core.contrasts import contrast_table
from ..core.docs import documented
from ..core.follow_up import FollowUp
from ..core.horizon import NO_HORIZON, Horizon
from ..core.population import NOT_RECORDED, describe_population, population_of_group
from ..core.preparation import prepare
from ..core.support import check_clusters, check_followed, with_clusters_for_groups
from ..core.table import for_population, summary_html
from ..core.transformer import fitted_weighter, unit_weighter

_USUAL_SHARES = np.array([0.1, 0.25, 0.5, 0.75])  # of follow-up, at which a summary is given by default
_SHOWN_GROUPS = 10  # the most that a notebook shows
_KEPT_LEVEL = 0.95  # the coverage of the summary that a compact copy keeps


def check_turnbull(curve: Turnbull, start: float) -> None:
    """Warn of a curve that starts between visits, that did not converge, or that fell to zero while few had entered."""
    falls_across_start = (curve.earliest < start) & (start < curve.times) & (curve.survival < 0.95)
    if falls_across_start.any():
        before = curve.earliest[falls_across_start][0]
        after = curve.times[falls_across_start][0]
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

    times_at_zero = curve.times[curve.survival < 1e-6]
    if not len(times_at_zero):
        return
    end = times_at_zero[0]
    sample = curve.sample
    enters_later = sample.entry_or(0.0) >= end
    if sample.v[enters_later].sum() > 0.05 * sample.v.sum():
        warn(
            f"The curve falls to zero at time {end:.6g}, before later subjects enter. Condition on a later time, "
            f"with a start_time above {end:.6g}, or use TruncatedParametricAFT.",
            EmptyRiskSetWarning,
        )


class _Curves(NamedTuple):
    """The curves of one fit. Each is a `WeightedProductLimit` or a `Turnbull`."""

    pooled: Any
    of_group: Callable[[int], Any]  # gives the curve of the group with a code


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class Marginal(Weighted, ABC):
    """A product limit over weighted risk sets, pooled and `by` group."""

    start_time: float | None = None
    by: Any = None

    _ignores_X = True
    _horizon = NO_HORIZON
    _kept = cast(tuple[Array, pd.DataFrame] | None, None)  # in a compact copy, some times and the summary at them

    def _adapted(self, sample: Sample) -> Sample:
        """The sample as the class needs it."""
        return sample

    def _store(self, curve: Any) -> None:
        """Become this fitted curve, up to the horizon."""
        is_known = curve.times <= self._horizon.time
        self._curve = curve
        self._follow_up = FollowUp.of(curve.sample)
        self.unique_times_ = curve.times[is_known]
        self.survival_ = self._horizon.with_unseen(curve.survival[is_known])

    @property
    def _has_groups(self) -> bool:
        """Whether it was fitted with `by`. A group's own curve was not."""
        return "curves_" in vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_unseen" in state:  # format 2
            state["_horizon"] = Horizon(state["_horizon"], state.pop("_unseen"))
        super().__setstate__(state)
        if self._has_groups and "population_" not in state:  # formats 2 and 3
            self._name_group_populations()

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
        self._start = 0.0 if self.start_time is None else self.start_time
        check_number("start_time", self._start, 0)
        y = read_X_or_y(read_outcome, X, y)
        X = as_pandas(X)
        check_ignored(X, y)
        if self.by is not None and (X is None or np.ndim(X) == 0):
            raise ValueError(f"by={self.by!r} names a column of X, so X must be given: fit(X, y).")
        sample = self._read_sample(y, sample_weight)

        if self.by is None:
            self._store(self._fit_curves(X, y, sample, codes=None).pooled)
            return self

        table = as_table(X, "X")
        groups = Strata.of(table, self.by, "by")
        codes = groups.codes(table)
        sample = with_clusters_for_groups(sample, codes[sample.rows])
        curves = self._fit_curves(X, y, sample, codes)
        self._store(curves.pooled)
        labels = groups.labels.tolist()
        fitted_groups = {}
        for code in np.unique(codes[sample.rows]):
            group = copy(self).set_params(by=None)
            group._store(curves.of_group(code))
            if sample.design.has_entry:
                check_group_entries(group._curve.sample, self._start, labels[code])
            fitted_groups[labels[code]] = group
        self.curves_ = fitted_groups
        self._group_names = groups.labels.names
        self._name_group_populations()
        return self

    def _name_group_populations(self) -> None:
        """Give each group's curve its own `population_`."""
        for label, group in self.curves_.items():
            population = self.population_
            if self._kept is None and self._curve.sample.design.has_entry:  # its curve starts at its own first entry
                population = describe_population(group._curve.sample, self._options)
            if population != NOT_RECORDED:
                population = population_of_group(population, self._group_names, label)
            group.population_ = population

    def _stored_population(self) -> str:
        if self._kept is not None:
            return NOT_RECORDED
        return describe_population(self._curve.sample, self._options)

    def _read_sample(self, y: Array, sample_weight: Data) -> Sample:
        """The rows that count, as the class needs them."""
        sample = Sample.of(y, sample_weight, model=self, needs_events=False)
        event_times = sample.time[sample.event]
        if len(event_times) and self._start > event_times[-1]:
            raise ValueError(
                f"start_time={self._start} is after the last event, at time {event_times[-1]:g}. Choose an earlier one."
            )
        sample = self._adapted(sample)
        check_clusters(sample.observed)
        return sample

    def _fit_curves(self, X: Data, y: Array, sample: Sample, codes: Array | None) -> _Curves:
        """Check the sample, and estimate its curves. `codes` holds the group of each of the caller's rows."""
        if sample.last_free is None:
            return self._product_limits(X, y, sample, codes)
        return self._turnbull(X, y, sample, codes)

    def _product_limits(self, X: Data, y: Array, sample: Sample, codes: Array | None) -> _Curves:
        """The weighted product limits of exact event times. All groups share one estimate of G."""
        assumes = replace(self._assumes(), pooled_curve=codes is None)
        prepared = prepare(sample, assumes, self._options, X=X, y=y)
        selection = prepared.selection
        self._horizon = prepared.horizon
        self.population_ = prepared.population
        self.weighter_ = fitted_weighter(self._options, selection, y)
        risk = selection.risk_sets()
        prepared.check_weights((risk.events, risk.own))
        pooled = WeightedProductLimit(risk, self._start)
        if codes is None:
            return _Curves(pooled, pooled.of)
        risk_by_group = Selection(sample.stratified(codes), selection.weighting).risk_sets()
        return _Curves(pooled, WeightedProductLimit(risk_by_group, self._start).of)

    def _turnbull(self, X: Data, y: Array, sample: Sample, codes: Any) -> _Curves:
        """Turnbull's curves of events between visits. They maximise a likelihood, and so need no weights."""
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
        self.population_ = prepared.population

        seen = seen_between(y, sample.rows)
        group = None if codes is None else codes[sample.rows]
        order = order_by_content(sample, seen, group)

        def curve_of(rows: Array | slice) -> Turnbull:
            curve = Turnbull(sample, seen, self._start, rows, order)
            check_turnbull(curve, self._start)
            return curve

        pooled = curve_of(slice(None))
        stands_for = sample.v / np.maximum(pooled.chances_of_being_seen, 1e-300)
        share_seen = sample.v.sum() / stands_for.sum()
        self.weighter_ = unit_weighter(prepared, y, share_seen)
        return _Curves(pooled, lambda code: curve_of(np.asarray(group == code)))

    def _check_followed(self, times: Array) -> None:
        """Warn of an interval after follow-up has ended, unless everyone had failed by then."""
        if self._horizon.time < np.inf:  # it has a warning of its own
            return
        all_failed = len(self.survival_) > 0 and self.survival_[-1] <= 0
        if not all_failed:
            check_followed(times, self._curve.sample.time[-1])

    def _warn_of_far_times(self, times: Data) -> None:
        all_failed = len(self.survival_) > 0 and self.survival_[-1] <= 0
        if self._horizon.time == np.inf and not all_failed:
            super()._warn_of_far_times(times)

    def _at(self, times: Array, estimate_at: Callable[[Array], Estimate]) -> Estimate:
        """A step function's estimate at any times, which is NaN beyond the horizon.

        `estimate_at` gives it at some places among the event times, where -1 stands for the time before the first.
        """
        last_event = np.searchsorted(self.unique_times_, times, "right") - 1
        distinct, place = np.unique(last_event, return_inverse=True)  # errors are dear, so each is computed once
        self._check_followed(times)
        estimate = estimate_at(distinct)[place.reshape(times.shape)]
        one_or_nan = self._horizon.mask_beyond(np.ones(times.shape), times)
        return estimate * one_or_nan

    def _steps(self, values: Array, times: Data, before: float) -> Array:
        """Read a step function at some times. It has `values` at the event times, and `before` until the first."""
        times = as_points(times, "times")
        at_times = step_values(self.unique_times_, values, times, before)
        return self._horizon.mask_beyond(at_times, times)

    def _events_by(self, times: Array, cause: Any = None) -> Array:
        """The real subjects' events from the start up to each time, or those of one `cause`, by their case weights."""
        subjects = self._curve.sample.observed
        counted_events = subjects.v * subjects.of_cause(cause).event * (subjects.time >= self._start)
        return step_values(subjects.time, np.cumsum(counted_events), times, 0.0)

    def _groups(self) -> dict[Any, Self]:
        """The groups' curves by label, for a contrast."""
        check_is_fitted(self)
        if not self._has_groups or len(self.curves_) < 2:
            raise ValueError("A contrast needs two groups. Fit with by, a column of X that has at least two levels.")
        return self.curves_

    def _contrast(
        self, groups: dict[Any, Estimate], reference: Any, level: float, times: Data = None, *, of: str
    ) -> pd.DataFrame:
        """The table that compares each group's estimate with the reference's. `of` says what those are, in words."""
        return for_population(contrast_table(groups, reference, level, times, of=of), self.population_)

    def _for_each(self, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        """The table of this curve, or with `by` those of the groups one under another."""
        check_is_fitted(self)
        if not self._has_groups:
            return for_population(table_of(self), self.population_)
        tables = {label: table_of(group) for label, group in self.curves_.items()}
        return for_population(pd.concat(tables, names=self._group_names), self.population_)

    def _usual_times(self) -> Array:
        """A few round times that every curve reaches."""
        check_is_fitted(self)
        curves = list(self.curves_.values()) if self._has_groups else [self]
        ends_of_follow_up = [curve._curve.sample.time[-1] for curve in curves]
        first = max(self._start, self._curve.sample.start)
        last = min(self._horizon.time, *ends_of_follow_up)
        times = first + (last - first) * _USUAL_SHARES
        return np.unique([float(f"{time:.3g}") for time in times])

    def _summary_times(self, times: Data) -> Array:
        """The times that the caller asked for, or else the usual ones."""
        return self._usual_times() if times is None else as_times(times)

    @abstractmethod
    def summary(self, times: Data = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the curves."""

    def _results_html(self) -> str:
        """The summary, of the first few groups if there are many."""
        if not self._has_groups or len(self.curves_) <= _SHOWN_GROUPS:
            return summary_html(self.summary())
        shown = copy(self)
        shown.curves_ = dict(islice(self.curves_.items(), _SHOWN_GROUPS))
        return f"<p>The first {_SHOWN_GROUPS} of {len(self.curves_):,} groups:</p>" + summary_html(shown.summary())

    def _kept_summary(self, times: Data, level: float) -> pd.DataFrame | None:
        """The table that a compact copy kept; None for a full model."""
        if self._kept is None:
            return None
        kept_times, table = self._kept
        has_the_times = times is None or np.array_equal(as_times(times), kept_times)
        if level != _KEPT_LEVEL or not has_the_times:
            refuse_compact(f"A summary other than that at the times {kept_times.tolist()} and the level {_KEPT_LEVEL}")
        return for_population(table.copy(), self.population_)

    def _incidences(self) -> list[Array]:
        """Each cause's incidence at the event times, for a class that gives those."""
        return []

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
            self._kept_summary(times, _KEPT_LEVEL)  # refuses other times than it has
            return deepcopy(self)
        times = self._summary_times(times)
        other = copy(self)
        other.population_ = self.population_  # a stored fit needs its rows to tell
        del other.weighter_
        other._curve = Removed(incidence=self._incidences().__getitem__)  # a lambda could not be pickled
        other._kept = (times, self.summary(times))
        if self._has_groups:
            other.curves_ = {label: curve.compact(times) for label, curve in self.curves_.items()}
        return deepcopy(other)
