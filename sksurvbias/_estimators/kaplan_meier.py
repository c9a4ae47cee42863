"""The population's survival curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks.review import Assumes
from .._inputs.columns import as_points, as_shares, check_number, critical_value
from .._inputs.covariates import check_ignored
from .._inputs.reading import read_outcome, read_placed
from .._inputs.sample import Sample
from .._solvers.kaplan_meier import WeightedProductLimit, log_log_interval
from .._solvers.prediction import first_reaching, step_values
from .._typing import Array, Data
from .._weights.checks import check_stability
from .._weights.scores import event_quantiles
from .._weights.selection import Selection
from .base import Weighted
from .docs import documented
from .transformer import fit_weighter
from .unseen_share import unknown_beyond, unseen_horizon


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedKaplanMeier(Weighted):
    """The population's survival curve, from a referral cohort, delayed entry or plain censored data.

    Under referral, a subject at risk at time t has the weight 1 / G(R-, t-). Otherwise this is Kaplan-Meier's curve.

    Parameters
    ----------
    start_time : float, optional
        Estimate survival among those who are event-free just before this time. Use it when few are at risk early on.
    {weighting}
    {unseen_share}

    Attributes
    ----------
    unique_times_ : ndarray of shape (n_times,)
        The distinct event times.
    survival_ : ndarray of shape (n_times,)
        The curve at those times.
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

    start_time: float | None = None
    unseen_share: float = 0.0
    _ignores_X = True
    _horizon, _unseen = np.inf, 0.0

    def _assumes(self) -> Assumes:
        return Assumes(unseen=None) if self.unseen_share else Assumes()

    @documented
    def fit(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> Self:
        """Estimate the curve.

        Parameters
        ----------
        {no_X}
        {y}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        start = 0.0 if self.start_time is None else self.start_time
        check_number("start_time", start, 0)
        y = read_placed(read_outcome, X, y)
        check_ignored(X, y)
        sample = Sample.of(y, sample_weight)
        if start > (last := sample.time[sample.event][-1]):
            raise ValueError(f"start_time={start} is after the last event, at time {last:g}. Choose an earlier one.")
        self._horizon, self._unseen = unseen_horizon(self.unseen_share, sample), self.unseen_share
        if start and self._unseen:
            raise ValueError("unseen_share is a share of everyone, so it cannot go with start_time. Leave one out.")
        risk = fit_weighter(self, X, y, sample, start).risk_sets()
        check_stability(sample.v[risk.events], risk.own)
        self._start, self._curve = start, WeightedProductLimit(risk, start)
        known = risk.times <= self._horizon
        self.unique_times_, self.survival_ = risk.times[known], self._with_unseen(self._curve.survival[known])
        return self

    def _with_unseen(self, survival: Array) -> Array:
        return self._unseen + (1 - self._unseen) * survival

    def survival_function(self, times: Data) -> Array:
        """Give P(T > t).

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
        times = as_points(times, "times")
        return unknown_beyond(
            self._horizon, times > self._horizon, step_values(self.unique_times_, self.survival_, times, 1.0)
        )

    @documented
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
        survival, z = self.survival_function(times), critical_value(level)
        index, place = np.unique(np.searchsorted(self.unique_times_, times, "right") - 1, return_inverse=True)
        seen = (survival - self._unseen) / (1 - self._unseen)
        return self._with_unseen(log_log_interval(seen, self._curve.log_errors(index)[place].reshape(seen.shape), z))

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
        check_is_fitted(self)
        q = as_shares(q, "q")
        first, last = (first_reaching(self.unique_times_, 1 - self.survival_, q * (1 + e)) for e in (-1e-12, 1e-12))
        return unknown_beyond(
            self._horizon, np.isinf(first), np.where(np.isfinite(last), (first + last) / 2, first)[()]
        )

    @documented
    def score(self, X: Data = None, y: Data = None, sample_weight: Data = None) -> float:
        """Compare the curve with the axis estimate from other outcomes, at quantiles of their event times.

        Parameters
        ----------
        {no_X}
        {y}

        Returns
        -------
        score : float
            Minus the mean squared difference.
        """
        test = Sample.of(read_placed(read_outcome, X, y), sample_weight)
        times = event_quantiles(test, test.time, np.linspace(0.05, 0.95, 19))
        check_is_fitted(self)
        times = np.minimum(times, self._horizon)
        fitted, risk = self.survival_function(times), Selection(test).risk_sets()
        target = step_values(risk.times, WeightedProductLimit(risk, self._start).survival, times, 1.0)
        return -float(np.mean((fitted - self._with_unseen(target)) ** 2))
