"""The population's survival curve."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_numbers, as_points, as_shares, as_times, check_number
from ..._inputs.design import LABELS, Takes
from ..._inputs.matrix.model_matrix import Strata
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.outcome.reading import read_outcome, read_X_or_y
from ..._inputs.sample import split_by
from ..._inputs.tables import as_pandas, as_table
from ..._solvers.estimate import Estimate, Interval
from ..._solvers.nonparametric.marginal_curves import WeightedProductLimit
from ..._solvers.nonparametric.turnbull import Turnbull
from ..._solvers.prediction import first_reaching, step_values
from ..._typing import Array, Data
from ..._weights.scores import event_quantiles
from ...exceptions import SamplingBiasWarning
from ..core.contrasts import contrast_table
from ..core.docs import documented
from ..core.predicted import read_conditions, refuse_all_times, step_functions
from ..core.preparation import prepare_score
from .marginal import Marginal


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedKaplanMeier(Marginal):
    """The population's survival curve, from a referral cohort, delayed entry or plain censored data.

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
        return self._steps(self.survival_, times, 1.0)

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
        limits = seen.interval(level, "survival")
        if isinstance(self._curve, Turnbull):  # it may have fallen already
            limits[0] = self._seen(self._curve.after_fall(as_points(times, "times"))).interval(level, "survival")[0]
        return self._horizon.with_unseen(limits)

    def _seen(self, times: Data, *, joint: bool = False) -> Estimate:
        """The curve of those who could be seen."""
        check_is_fitted(self)
        return self._at(as_points(times, "times"), partial(self._curve.survival_at, joint=joint))

    def summary(self, times: Data = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the curve with its numbers at risk, or with `by` each group's.

        Parameters
        ----------
        times : array-like of shape (n_times,), optional
            By default, four times spread over follow-up.
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by time, after any group. ``at_risk`` and the ``events`` since any `start_time` count the sample's
            rows by their case weights. ``survival``, ``se``, ``lower`` and ``upper`` are the population's.
        """
        if (kept := self._kept_summary(times, level)) is not None:
            return kept
        at = self._usual_times() if times is None else as_times(times)

        def table(curve: TruncatedKaplanMeier) -> pd.DataFrame:
            sample, seen, mix = curve._curve.sample.observed, curve._seen(at), curve._horizon.with_unseen
            events = step_values(
                sample.time, np.cumsum(sample.v * sample.event * (sample.time >= self._start)), at, 0.0
            )
            lower, upper = curve._limits(seen, at, level)
            columns = {"at_risk": sample.at_risk(at), "events": events, "survival": mix(seen.value), "se": mix(seen).se}
            return pd.DataFrame(columns | {"lower": lower, "upper": upper}, pd.Index(at, name="time"))

        return self._for_each(table)

    def _warn_if_pooled(self) -> None:
        check_is_fitted(self)
        if hasattr(self, "curves_"):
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
        at, n_rows = self.unique_times_ if times is None else as_times(times), np.shape(X := as_pandas(X))[0]
        refuse_all_times(n_rows, len(at) * (times is None))
        curves, codes, out = [self], np.zeros(n_rows, dtype=np.int64), np.empty((n_rows, len(at)))
        if hasattr(self, "curves_"):
            curves, groups = list(self.curves_.values()), Strata.of(table := as_table(X, "X"), self.by, "by")
            known = pd.Index(list(self.curves_), dtype=object, tupleize_cols=False)
            codes = known.get_indexer(pd.Index(groups.labels.tolist(), dtype=object, tupleize_cols=False))[
                groups.codes(table)
            ]
            refuse_rows(codes < 0, "X has a group that the fit did not see", "Predict only for those in curves_.")
        after = read_conditions(conditional_after, n_rows)
        for curve, rows in zip(curves, split_by(codes, len(curves)), strict=True):
            with np.errstate(all="ignore"):
                out[rows] = np.minimum(
                    curve.survival_function(at) / (1 if after is None else curve.survival_function(after[rows, None])),
                    1,
                )
        return step_functions(at, out) if times is None else out

    def _area(self, horizon: float) -> Estimate:
        check_is_fitted(self)
        check_number("horizon", horizon, self._start)
        self._check_followed(np.array(horizon))
        area, unseen = self._curve.area(self._start, horizon)[0], self._horizon.unseen
        return (area * (1 - unseen) + unseen * horizon) * self._horizon.mask_beyond(np.array(1.0), horizon)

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
        return Interval(*map(float, self._area(horizon).columns(level).values()))

    def compare_restricted_means(self, horizon: float, reference: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Contrast the groups' restricted means.

        Parameters
        ----------
        horizon : float
            The time at which to stop.
        {contrast}

        {contrasts}
        """
        return contrast_table(
            {label: curve._area(horizon) for label, curve in self._groups().items()}, reference, level
        )

    def compare_survival(self, time: Data, reference: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Contrast the groups' survival at one time or several.

        Parameters
        ----------
        time : float or array-like of shape (n_times,)
            The times.
        {contrast}

        {contrasts}
        """
        at = as_numbers(np.atleast_1d(time), "time")
        found = {label: curve._seen(at, joint=True) for label, curve in self._groups().items()}
        for label, curve in self.curves_.items() if isinstance(self._curve, Turnbull) else ():
            if np.any(found[label].value - curve.survival_function(curve._curve.after_fall(at)) > found[label].se):
                warn(
                    f"The group {label!r} was not seen at that time, so its curve may have fallen further than it "
                    "shows. Compare at a time when every group had a visit, or use TruncatedParametricAFT.",
                    SamplingBiasWarning,
                )
        return contrast_table(found, reference, level, time)

    def quantile(self, q: Data = 0.5) -> Array:
        """Give the time by which a share of the population has failed.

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
        first, last = (first_reaching(self.unique_times_, 1 - self.survival_, q * (1 + e)) for e in (-1e-12, 1e-12))
        return self._horizon.mask_beyond(np.where(np.isfinite(last), (first + last) / 2, first)[()], first)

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
        q, times = as_shares(q, "q"), self.unique_times_
        # Each round narrows, for each limit, the event times between one where it is above the target and one below.
        target, m = 1 - q.ravel() * (1 - 1e-12), len(times)
        above, below = np.full((2, q.size), -1), np.full((2, q.size), m)
        # The upper limit can rise again in the tail, so the first round looks most closely there.
        extra = m - np.geomspace(1, m + 1, 16)
        while (below - above > 1).any():
            trials = np.r_[np.linspace(above + 1, below - 1, 8).ravel(), extra].round().clip(0, m - 1)
            trials, extra = np.unique(trials.astype(np.int64)), extra[:0]
            limits = self.conf_int(times[trials], level)
            limits[1, self.survival_[trials] == 0] = 1  # a curve that has fallen to 0 has no upper limit
            inside = (above[..., None] < trials) & (trials < below[..., None])
            below = np.minimum(below, np.where(inside & (limits[:, None] <= target[:, None]), trials, m).min(axis=2))
            above = np.maximum(above, np.where(inside & (trials < below[..., None]), trials, -1).max(axis=2))
        earliest = self._curve.earliest if isinstance(self._curve, Turnbull) else times
        return np.array([np.r_[earliest, np.inf][below[0]], np.r_[times, np.inf][below[1]]]).reshape(2, *q.shape)

    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the curve with the axis estimate from other outcomes, at quantiles of their event times.

        {curve_score}
        """
        check_is_fitted(self)
        scored = prepare_score(read_X_or_y(read_outcome, X, y), sample_weight, check=self.check)
        times = event_quantiles(scored.sample, scored.sample.time, np.linspace(0.05, 0.95, 19))
        times = np.minimum(times, self._horizon.time)
        fitted, risk = self.survival_function(times), scored.selection.risk_sets()
        target = step_values(risk.times, WeightedProductLimit(risk, self._start).survival, times, 1.0)
        return -float(np.mean((fitted - self._horizon.with_unseen(target)) ** 2))
