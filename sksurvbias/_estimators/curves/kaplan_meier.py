"""The survival curve, corrected for the design."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_listed_numbers, as_points, as_shares, as_times, check_number
from ..._inputs.design import LABELS, Takes
from ..._inputs.indexing import split_by
from ..._inputs.matrix.model_matrix import Strata
from ..._inputs.messages import refuse_rows, warn, warns_once
from ..._inputs.outcome.reading import read_outcome, read_X_or_y
from ..._inputs.split_rows import is_first_of_subject
from ..._inputs.tables import as_pandas, as_table
from ..._solvers.estimate import Estimate, Interval
from ..._solvers.nonparametric.marginal_curves import WeightedProductLimit
from ..._solvers.nonparametric.turnbull import Turnbull
from ..._solvers.prediction import first_reaching, step_values
from ..._typing import Array, Data
from ..._weights.scores import event_quantiles
from ...exceptions import SamplingBiasWarning
from ..core.docs import documented
from ..core.estimand import poolable, poolable_interval
from ..core.predicted import read_conditions, refuse_all_times, step_functions
from ..core.preparation import prepare_score
from ..core.scale import is_risk, on_scale
from .marginal import Marginal

_ROUNDING = 1e-12  # a curve within this share of a target counts as being at it


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedKaplanMeier(Marginal):
    """The corrected survival curve, from a referral cohort, delayed entry or plain censored data.

    Under referral it is the curve of those who would be referred, and live to be. Under delayed entry it is that of
    everyone with an origin, if the hazard before entry equals the hazard after it.

    Under referral, a subject at risk at time t has the weight 1 / G(R-, t-). Otherwise this is Kaplan-Meier's curve.
    If `y` has causes, the event is failure from any of them.

    With events between visits, `last_free`, it is Turnbull's curve: on plain data, under delayed entry, and where
    referral is the event itself. Its limits then come from 200 perturbations, and are approximate.

    Parameters
    ----------
    start_time : float, optional
        Estimate survival among those who are event-free just before this time. Use it when few are at risk early on.
    {weighting}
    {unseen_share}
    {by}

    Attributes
    ----------
    {population}
    unique_times_ : ndarray of shape (n_times,)
        The distinct event times.
    survival_ : ndarray of shape (n_times,)
        The curve at those times, of all groups pooled.
    curves_ : dict
        With `by`, each level's fitted curve, which has this class's methods.
    weighter_ : TruncCensTransformer
        The fitted weights.

    Examples
    --------
    >>> from sksurvbias import TruncatedKaplanMeier
    >>> from sksurvbias.datasets import load_rotterdam
    >>> X, y = load_rotterdam()
    >>> print(f"{TruncatedKaplanMeier().fit(None, y).quantile(0.5):.2f}")
    6.01
    """

    unseen_share: float = 0.0
    _takes = Takes(fields=(*LABELS, "last_free"))

    def survival_function(self, times: Data) -> Array:
        """Give P(T > t). With `by`, it is of all the groups pooled.

        Parameters
        ----------
        times : array-like
            Any times. The curve is 1 before the first event and flat after the last.

        Returns
        -------
        survival : ndarray
            Of the shape of `times`.
        """
        check_is_fitted(self)
        self._warn_of_far_times(times)
        return self._steps(self.survival_, times, before=1.0)

    @warns_once
    def conf_int(self, times: Data, level: float = 0.95) -> Array:
        """Give pointwise intervals that allow for the estimated weights, symmetric in log(-log S).

        Parameters
        ----------
        {times}
        {level}

        Returns
        -------
        limits : ndarray of shape (2, n_times)
            The lower and the upper limits: ``lower, upper = model.conf_int(times)``.
        """
        return self._limits(self._seen(times), times, level)

    def _limits(self, seen: Estimate, times: Data, level: float) -> Array:
        """The lower and the upper limits at the times, from `seen`, the curve there of those who could be seen."""
        limits = seen.interval(level, "survival")
        if isinstance(self._curve, Turnbull):
            # Between two visits the curve may have fallen already, so the lower limit is that after the fall.
            after_fall = self._curve.after_fall(as_points(times, "times"))
            limits[0] = self._seen(after_fall).interval(level, "survival")[0]
        return self._horizon.with_unseen(limits)

    def _seen(self, times: Data, *, joint: bool = False) -> Estimate:
        """The curve of those who could be seen. If `joint`, it can be contrasted with another group's."""
        check_is_fitted(self)
        return self._at(as_points(times, "times"), partial(self._curve.survival_at, joint=joint))

    @poolable
    def summary(self, times: Data = None, level: float = 0.95, *, scale: str = "survival") -> pd.DataFrame:
        """Tabulate the curve with its numbers at risk, or with `by` each group's.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            By default, four times spread over follow-up.
        {level}
        {scale}

        Returns
        -------
        table : DataFrame
            Indexed by time, after any group. ``at_risk`` and the ``events`` since any `start_time` count the sample's
            rows by their case weights. ``survival`` or ``risk``, ``se``, ``lower`` and ``upper`` are for
            ``population_``.
        """
        kept = self._kept_summary(times, level)
        if kept is not None:
            return on_scale(kept, scale)
        times = self._summary_times(times)
        return on_scale(self._for_each(lambda curve: curve._table(times, level)), scale)

    def _table(self, times: Array, level: float) -> pd.DataFrame:
        """The summary of this curve alone."""
        subjects = self._curve.sample.observed
        seen = self._seen(times)
        survival = self._horizon.with_unseen(seen)
        lower, upper = self._limits(seen, times, level)
        columns = {
            "at_risk": subjects.at_risk(times),
            "events": self._events_by(times),
            "survival": survival.value,
            "se": survival.se,
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns | seen.assumed_column(), index=pd.Index(times, name="time"))

    def _warn_if_pooled(self) -> None:
        check_is_fitted(self)
        if self._has_groups:
            warn(
                "This is of all the groups pooled. For one group, use its curve in curves_; for all, fit without by.",
                UserWarning,
            )

    def predict_survival_function(self, X: Data, times: Data = None, *, conditional_after: Data = None) -> Array:
        """Give each row the curve, or with `by` that of its group. So it can be the null model of a scorer.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Any rows. With `by`, they need that column.
        {times_or_functions}
        """
        check_is_fitted(self)
        X = as_pandas(X)
        n_rows = np.shape(X)[0]
        if times is None:
            at = self.unique_times_
            refuse_all_times(n_rows, len(at))
        else:
            at = as_times(times)

        if self._has_groups:
            curves = list(self.curves_.values())
            rows_by_curve = split_by(self._group_of_rows(X), len(curves))
        else:
            curves = [self]
            rows_by_curve = [np.arange(n_rows)]
        after = read_conditions(conditional_after, n_rows)

        predicted = np.empty((n_rows, len(at)))
        for curve, rows in zip(curves, rows_by_curve, strict=True):
            if times is not None and len(rows):
                curve._warn_of_far_times(at)
            survival = curve._steps(curve.survival_, at, before=1.0)
            if after is not None:
                with np.errstate(all="ignore"):  # a row that is conditioned on a survival of 0 gets NaN
                    survival = survival / curve.survival_function(after[rows, None])
            predicted[rows] = np.minimum(survival, 1)
        return step_functions(at, predicted) if times is None else predicted

    def _group_of_rows(self, X: Data) -> Array:
        """For each row of X, the place of its group among `curves_`."""
        table = as_table(X, "X")
        groups = Strata.of(table, self.by, "by")
        # The labels of several columns are tuples, which must be matched whole.
        fitted_labels = pd.Index(list(self.curves_), dtype=object, tupleize_cols=False)
        new_labels = pd.Index(groups.labels.tolist(), dtype=object, tupleize_cols=False)
        places = fitted_labels.get_indexer(new_labels)[groups.codes(table)]
        refuse_rows(places < 0, "X has a group that the fit did not see", "Predict only for those in curves_.")
        return places

    def _area(self, horizon: float) -> Estimate:
        """The area under the curve from its start to `horizon`. It is NaN if the fit has no estimates that far."""
        check_is_fitted(self)
        check_number("horizon", horizon, self._start)
        self._check_followed(np.array(horizon))
        area_of_seen = self._curve.area(self._start, horizon)[0]  # the estimate's only value
        if isinstance(self._curve, Turnbull):
            self._warn_if_area_is_vague(horizon, float(area_of_seen.se))
        limit_of_fit = self._horizon  # the last time that has estimates, and the share who are unseen and outlive it
        unseen = limit_of_fit.unseen
        # The unseen are event-free throughout. If there are any, the curve starts at 0, as `start_time` is refused.
        area = area_of_seen * (1 - unseen) + unseen * horizon
        one_or_nan = limit_of_fit.mask_beyond(np.array(1.0), horizon)
        return area * one_or_nan

    def _warn_if_area_is_vague(self, horizon: float, se: float) -> None:
        """Warn if the area under Turnbull's curve depends more on when it falls between visits than on chance."""
        # The bounds are far apart for most visits. So judge by another way to fall that is as natural as the even one.
        if self._curve.area_lost_at_constant_hazard(self._start, horizon) > se:
            least, most = self._curve.area_bounds(self._start, horizon)
            warn(
                f"The visits are so far apart that the restricted mean may be anything from {least:.3g} to {most:.3g}. "
                "The estimate and its limits assume that events are spread evenly between visits. Report survival at "
                "a visit instead, or use TruncatedParametricAFT.",
                SamplingBiasWarning,
            )

    @poolable_interval
    def restricted_mean(self, horizon: float, level: float = 0.95) -> Interval:
        """Give the mean time free of the event up to a horizon: the area under the curve, from any `start_time`.

        Parameters
        ----------
        horizon : float
            The time at which to stop.
        {level}

        Returns
        -------
        result : Interval
            The ``estimate``, its ``se``, and its limits ``lower`` and ``upper``.
        """
        self._warn_if_pooled()
        area = self._area(horizon)
        lower, upper = area.interval(level)
        return Interval(float(area.value), float(area.se), float(lower), float(upper))

    @poolable
    def compare_restricted_means(self, horizon: float, reference: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Contrast the groups' restricted means.

        Parameters
        ----------
        horizon : float
            The time at which to stop.
        {contrast}

        {contrasts}
        """
        areas = {label: curve._area(horizon) for label, curve in self._groups().items()}
        return self._contrast(areas, reference, level, of=f"the restricted mean to time {horizon:g}")

    @poolable
    def compare_survival(
        self, time: Data, reference: Any = None, level: float = 0.95, *, scale: str = "survival"
    ) -> pd.DataFrame:
        """Contrast the groups' survival at one time or several.

        Parameters
        ----------
        time : float or array-like of shape (n_times,)
            The times.
        {contrast}
        {scale}

        {contrasts}
        """
        at = as_listed_numbers(time, "time")
        survivals = {label: curve._seen(at, joint=True) for label, curve in self._groups().items()}
        if isinstance(self._curve, Turnbull):
            self._warn_if_between_visits(survivals, at)
        if is_risk(scale):
            risks = {label: 1 - survival for label, survival in survivals.items()}
            return self._contrast(risks, reference, level, time, of="the risk")
        return self._contrast(survivals, reference, level, time, of="survival")

    def _warn_if_between_visits(self, survivals: dict[Any, Estimate], times: Array) -> None:
        """Warn of each group whose Turnbull curve falls by over a standard error at its next visit after a time."""
        for label, curve in self.curves_.items():
            after_fall = curve.survival_function(curve._curve.after_fall(times))
            if np.any(survivals[label].value - after_fall > survivals[label].se):
                warn(
                    f"The group {label!r} was not seen at that time, so its curve may have fallen further than it "
                    "shows. Compare at a time when every group had a visit, or use TruncatedParametricAFT.",
                    SamplingBiasWarning,
                )

    def quantile(self, q: Data = 0.5) -> Array:
        """Give the time by which a share of the target population has failed.

        Parameters
        ----------
        q : float or array-like, default=0.5
            The share.

        Returns
        -------
        time : float or ndarray
            Infinity if the curve never gets there. If it stays at exactly 1 - q between two events, this is their
            midpoint, as in R.
        """
        self._warn_if_pooled()
        q = as_shares(q, "q")
        failed = 1 - self.survival_
        reaches = first_reaching(self.unique_times_, failed, q * (1 - _ROUNDING))
        passes = first_reaching(self.unique_times_, failed, q * (1 + _ROUNDING))
        quantile = np.where(np.isfinite(passes), (reaches + passes) / 2, reaches)[()]
        return self._horizon.mask_beyond(quantile, reaches)

    @warns_once
    def quantile_interval(self, q: Data = 0.5, level: float = 0.95) -> Array:
        """Give limits for a quantile: the times at which the limits of `conf_int` fall to 1 - q.

        Parameters
        ----------
        q : float or array-like, default=0.5
            The share.
        {level}

        Returns
        -------
        limits : ndarray of shape (2, ...)
            The lower and the upper limits. One that is not reached is infinite.
        """
        self._warn_if_pooled()
        q = as_shares(q, "q")
        targets = 1 - q.ravel() * (1 - _ROUNDING)
        lower_place, upper_place = self._where_limits_reach(targets, level)
        # Turnbull's curve may fall as early as the visit before each of its times.
        earliest = self._curve.earliest if isinstance(self._curve, Turnbull) else self.unique_times_
        lower = np.append(earliest, np.inf)[lower_place]
        upper = np.append(self.unique_times_, np.inf)[upper_place]
        return np.array([lower, upper]).reshape(2, *q.shape)

    @poolable
    def median_summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the median time with its limits, or with `by` each group's.

        Parameters
        ----------
        {level}

        Returns
        -------
        table : DataFrame
            A row for each group, with its numbers of ``subjects`` and ``events``, and the ``median``, ``lower`` and
            ``upper``, as from `quantile` and `quantile_interval`. One that is not reached is infinite.
        """

        def table_of(curve: TruncatedKaplanMeier) -> pd.DataFrame:
            lower, upper = curve.quantile_interval(0.5, level)
            subjects = curve._curve.sample.observed
            n_subjects = subjects.counts[is_first_of_subject(subjects)].sum()
            sizes = {"subjects": n_subjects, "events": subjects.counts[subjects.event].sum()}
            is_reached = np.any(curve.survival_ <= 0.5 * (1 + _ROUNDING))  # before any horizon
            median = curve.quantile(0.5) if is_reached else np.inf
            return pd.DataFrame(sizes | {"median": median, "lower": lower, "upper": upper}, index=["All"])

        table = self._for_each(table_of)
        return table.droplevel(-1) if self._has_groups else table

    def _where_limits_reach(self, targets: Array, level: float) -> Array:
        """The places among the event times at which the lower and the upper limit fall to each target, as (2, targets).

        A limit that never gets there has the place after the last. Each limit costs a pass over the rows, so the places
        are found by a search. Each round narrows a bracket from a place that is `above` the target to one `below` it.
        """
        n_times = len(self.unique_times_)
        above = np.full((2, len(targets)), -1)
        below = np.full((2, len(targets)), n_times)
        # The upper limit can rise again in the tail, so the first round looks most closely there.
        in_tail = n_times - np.geomspace(1, n_times + 1, 16)
        while (below - above > 1).any():
            in_brackets = np.linspace(above + 1, below - 1, 8).ravel()
            trials = np.concatenate([in_brackets, in_tail]).round().clip(0, n_times - 1)
            trials = np.unique(trials.astype(np.int64))
            in_tail = np.empty(0)

            limits = self.conf_int(self.unique_times_[trials], level)
            limits[1, self.survival_[trials] == 0] = 1  # a curve that has fallen to 0 has no upper limit

            # These masks are (2, targets, trials).
            is_inside = (above[..., None] < trials) & (trials < below[..., None])
            has_reached = is_inside & (limits[:, None] <= targets[:, None])
            below = np.minimum(below, np.where(has_reached, trials, n_times).min(axis=2))
            is_earlier = is_inside & (trials < below[..., None])
            above = np.maximum(above, np.where(is_earlier, trials, -1).max(axis=2))
        return below

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the curve with the axis estimate from other outcomes, at quantiles of their event times.

        {curve_score}
        """
        check_is_fitted(self)
        y = read_X_or_y(read_outcome, X, y)
        scored = prepare_score(y, sample_weight, check=self.check)
        times = event_quantiles(scored.sample, scored.sample.time, np.linspace(0.05, 0.95, 19))
        times = np.minimum(times, self._horizon.time)
        fitted = self.survival_function(times)

        test_curve = WeightedProductLimit(scored.selection.risk_sets(), self._start)
        target_of_seen = step_values(test_curve.times, test_curve.survival, times, 1.0)
        target = self._horizon.with_unseen(target_of_seen)
        return -float(np.mean((fitted - target) ** 2))
