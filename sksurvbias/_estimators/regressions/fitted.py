"""What follows from a regression's variance: its table, tests of terms, and intervals for what it predicts."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr
from sklearn.utils.validation import check_is_fitted

from ..._checks.findings import quadratic_form
from ..._inputs.columns import as_times, critical_value
from ..._inputs.sample import Sample
from ..._inputs.tables import column_names, positions
from ..._solvers.linearised import Linearised
from ..._solvers.nonparametric.marginal_curves import log_log_interval
from ..._typing import Array, Data
from ..._weights.arrays import by_cluster
from ..._weights.selection import Selection
from ..core.base import Summarised
from ..core.docs import documented
from ..core.support import check_followed
from ..core.unseen_share import unknown_beyond

_MOST_VALUES = 20


class ChiSquaredResult(NamedTuple):
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        Its p-value.
    """

    statistic: float
    df: int
    pvalue: float


class Interval(NamedTuple):
    """An estimate with its interval.

    Attributes
    ----------
    estimate : float
        The estimate.
    se : float
        Its standard error.
    lower, upper : float
        Its limits.
    """

    estimate: float
    se: float
    lower: float
    upper: float


def _same_rows(one: Sample, other: Sample) -> bool:
    """Whether `other` holds all the rows of `one`, which may have left out some for their case weights."""
    if one.n_given != other.n_given or one.kind != other.kind:
        return False
    return all(np.array_equal(other.restore(getattr(other, x))[one.rows], getattr(one, x)) for x in ("time", "event"))


class Inference(Summarised):
    """The part of `Regression` that reads its variance."""

    def _notebook_table(self: Any) -> pd.DataFrame:
        return self.summary()

    def _linearised(self: Any, times: Array) -> Linearised | None:
        """The fit to first order, for intervals at these times."""
        if self._horizon == np.inf and not self._extrapolates:
            check_followed(times, self._problem.selection.sample.time.max())
        return self._problem.linearised(adjust=self.variance != "sandwich")

    @documented
    def summary(self: Any, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients with Wald intervals and p-values.

        Parameters
        ----------
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by name, with the columns ``coef``, ``se``, ``lower``, ``upper``, ``p``, and exp(coef) as
            ``hazard_ratio``, ``odds_ratio``, ``time_ratio`` or ``exp_coef``. Those limits are of ``coef``, and
            ``ratio_lower`` and ``ratio_upper`` are of the ratio.
        """
        check_is_fitted(self)
        coef, se, z = self._estimate, np.sqrt(np.diag(self.covariance_)), critical_value(level)
        with np.errstate(all="ignore"):
            columns = {"lower": coef - z * se, "upper": coef + z * se, "p": 2 * ndtr(-np.abs(coef / se))}
            columns |= {self._ratio_name(): np.exp(coef)} | {
                f"ratio_{end}": np.exp(columns[end]) for end in ("lower", "upper")
            }
        return pd.DataFrame({"coef": coef, "se": se, **columns}, self._names)

    def wald_test(self: Any, terms: Any) -> ChiSquaredResult:
        """Test that some coefficients are all zero.

        Parameters
        ----------
        terms : str or list of str
            Names of coefficients, as in `summary`. The name of a categorical column stands for all its levels.

        Returns
        -------
        result : ChiSquaredResult
            The ``statistic``, its ``df`` and its ``pvalue``. Coefficients without a standard error are left out.
        """
        check_is_fitted(self)
        names, coded = list(self._names), self._coding.terms if self._coding else {}
        asked = [terms] if isinstance(terms, str) or not np.iterable(terms) else terms
        places = positions([name for term in asked for name in coded.get(term, [term])], names, "wald_test")
        if not (places := [k for k in sorted(set(places)) if self.covariance_[k, k] > 0]):
            raise ValueError(
                f"There is no standard error for {terms!r}. Fit with a variance, and name an estimated term."
            )
        se = np.sqrt(np.diag(self.covariance_)[places])
        statistic, df = quadratic_form(
            self._estimate[places] / se, self.covariance_[np.ix_(places, places)] / np.outer(se, se)
        )
        return ChiSquaredResult(statistic, df, float(chdtrc(df, statistic)))

    @documented
    def predict_survival_interval(self: Any, X: Data, times: Data, level: float = 0.95) -> tuple[Array, Array]:
        """Give pointwise intervals for each row's survival, symmetric in log(-log S).

        They allow for the estimated coefficients, baseline and weights. Under `time_varying`, and for least squares,
        each row costs a pass over the training data.

        Parameters
        ----------
        {X}
        {times}
        {level}

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
            The limits.
        """
        X, times, z = self._for_curves(self._read(X)), as_times(times), critical_value(level)
        survival = np.exp(-self._curves.cumulative_hazard(X, times[None]))
        self._check_times(times)
        errors = np.full(survival.shape, np.nan)
        if (fit := self._linearised(times)) is not None:
            for batch in fit.batches(len(times)):
                errors[:, batch] = self._curves.hazard_errors(fit, X, times[batch])
        lower, upper = unknown_beyond(self._horizon, times > self._horizon, log_log_interval(survival, errors, z))
        return lower, upper

    @documented
    def standardized_survival(
        self: Any, X: Data, y: Data, column: str | int, times: Data, level: float = 0.95, *, values: Data = None
    ) -> pd.DataFrame:
        """Give the population's mean survival if everyone had each value of one column.

        The rows are weighted to stand for the population. Under delayed entry the mean can only be over the sample.

        Parameters
        ----------
        {X}
        y : structured array or DataFrame of shape (n_samples,)
            Their outcomes. Those of the fit keep its case weights, and any others are taken as independent of it.
        column : str or int
            The column to set.
        {times}
        {level}
        values : array-like, optional
            The values to set it to. By default all that it has, if those are at most 20.

        Returns
        -------
        table : DataFrame
            Indexed by value and time, with the columns ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        data, times, z = self._training(X, y, None), as_times(times), critical_value(level)
        if self._horizon < np.inf:
            raise ValueError(
                "With unseen_share, X does not hold the population's covariates. Use TruncatedKaplanMeier."
            )
        own = self._problem.selection.observed
        selection = own if _same_rows(own.sample, data.sample) else Selection(data.sample, own.weighting)
        sample, fit = selection.sample, self._linearised(times)
        stands_for, through_weights = self._population(selection, data)
        share = sample.v * stands_for / (sample.v @ stands_for)
        table = pd.DataFrame(data.matrix.given).iloc[sample.rows]
        (place,) = positions([column], column_names(table), "standardized_survival")
        if values is None:
            values = table.iloc[:, place].drop_duplicates().sort_values()
            if len(values) > _MOST_VALUES:
                raise ValueError(f"The column {column!r} has {len(values)} values. Choose some, as values=[...].")
        found = {}
        for value in values:
            table.isetitem(place, [value] * len(table))
            rows = self._for_curves(self._read(table if hasattr(self, "feature_names_in_") else table.to_numpy()))
            survival = np.exp(-self._curves.cumulative_hazard(rows, times[None]))
            mean, se = share @ survival, np.full(len(times), np.nan)
            if fit is not None:
                apart = share[:, None] * (survival - mean)
                by_rows = apart / sample.v[:, None] + through_weights(apart)
                by_model = self._curves.pull_back(fit, rows, times, -share[:, None] * survival)
                independent = np.sqrt(np.sum(by_cluster(sample.cluster, sample.v[:, None] * by_rows) ** 2, axis=0))
                se = fit.errors(by_model + by_rows) if selection is own else np.hypot(fit.errors(by_model), independent)
            limits = log_log_interval(np.minimum(mean, 1), se / np.maximum(mean, 1e-300), z)
            found[value] = pd.DataFrame(np.c_[mean, se, limits.T], times, ["estimate", "se", "lower", "upper"])
        out = pd.concat(found, names=[column_names(table)[place], "time"])
        return out.rename_axis(columns="mean of the sample" if sample.kind == "entry" else None)


class CurveAlone:
    """A regression that can also be fitted with X=None."""

    _takes_no_X: ClassVar[bool] = True

    @documented
    def survival_function(self: Any, times: Data) -> Array:
        """Give P(T > t), for a model that was fitted with ``X=None``.

        Parameters
        ----------
        {times}

        Returns
        -------
        survival : ndarray of shape (n_times,)
            The curve.
        """
        return self.predict_survival_function(None, times=times)[0]

    @documented
    def conf_int(self: Any, times: Data, level: float = 0.95) -> Array:
        """Give pointwise intervals for that curve, symmetric in log(-log S).

        Parameters
        ----------
        {times}
        {level}

        Returns
        -------
        limits : ndarray of shape (2, n_times)
            The lower and the upper limits.
        """
        return np.concatenate(self.predict_survival_interval(None, times, level))
