"""Any regressor as a model of the hazard, which is constant within intervals of time."""

from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import MetaEstimatorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_shares, check_choice, check_number
from ..._inputs.design import Takes
from ..._inputs.matrix.coding import Coding
from ..._inputs.matrix.covariates import check_rows
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._inputs.tables import column_names
from ..._solvers.prediction import PiecewiseCurves, quantile_hazard
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ..._weights.exposure import Exposure, event_cuts
from ..._weights.risk_sets import RiskSets
from ..core.base import Weighted, fitting
from ..core.docs import documented
from ..core.predicted import (
    predict_cumulative_hazard_function,
    predict_curves,
    predict_survival_function,
    read_conditions,
)
from ..core.preparation import prepare
from ..core.support import check_log_time, warn_of_times_of_one_cause
from ..core.transformer import fitted_weighter
from .learners import check_for_learner, final_step, is_sklearn_regressor
from .rate_learners import INTERVAL, check_interval_is_kept, default_learner, fit_rates, with_interval
from .subsampling import sampling_weights

_CHUNK = 2**18  # rows of subject and interval that are predicted at once


def _start_of_hazard(sample: Sample, first_end: float) -> float:
    """Where the hazard of the first interval, which ends at `first_end`, begins.

    Under delayed entry that is the first entry. But if hardly anyone is at risk early, the interval's rate comes from
    its late part, and would add up to too much over the whole. The hazard then begins later.
    """
    if not sample.design.has_entry:
        return 0.0
    risk = RiskSets(sample)
    in_interval = risk.times <= first_end
    events = risk.per_time(risk.mass)[in_interval]
    at_risk = risk.sums(risk.v)[in_interval, 0]
    nelson_aalen = np.sum(events / at_risk)
    time_at_risk = np.maximum(np.minimum(sample.time, first_end) - sample.entry_or(0.0), 0)
    # The width over which the interval's rate, events over time at risk, adds up to the Nelson-Aalen estimate.
    width = nelson_aalen * (sample.v @ time_at_risk) / events.sum()
    if width < (first_end - sample.start) / 2:
        return first_end - width
    return sample.start


def _interval_values(edges: Array) -> Array:
    """The value by which the learner knows each interval: the standardised log of its middle."""
    log_middles = np.log(edges[:-1] + edges[1:])  # standardising removes the factor of 2
    standardised = (log_middles - log_middles.mean()) / (log_middles.std() or 1)
    return standardised.round(10)  # so that not even the last digits depend on the unit of time


def _refuse_empty_columns(X: Data) -> None:
    """Raise if a column of X is missing in every row, which the default learner cannot take."""
    if sparse.issparse(X):
        return
    is_empty = np.asarray(pd.isna(X)).all(axis=0)
    if is_empty.any():
        raise ValueError(f"The column {column_names(X)[is_empty.argmax()]!r} of X has no value at all. Drop it.")


@documented
@dataclass(repr=False, eq=False)
class PiecewiseHazardEstimator(MetaEstimatorMixin, Weighted):
    """Learn the hazard with any regressor of rates, for every design. Follow-up need not outlast every event.

    Time is cut at quantiles of the events. Each subject gets a row for each interval that it entered, whose target is
    its weighted event over its weighted time at risk, and whose weight is that time. The learner sees X and one more
    column, ``interval``: the standardised log of the interval's middle. After the last interval, its hazard goes on.

    Parameters
    ----------
    estimator : estimator, optional
        A regressor that takes ``sample_weight``, best with a Poisson loss, or a Pipeline that ends in one. The default
        is histogram boosting, which takes text, categories and missing values, and is tunable as ``estimator__*``. Its
        early stopping, and any inner cross-validation, are given whole subjects.
    n_intervals : int, default=20
        The most intervals. Tied events can make them fewer.
    {cause}
    {weighting}
    subsample : bool or "auto", default="auto"
        If there are over 100,000 rows without an event, give the learner a weighted sample of them: two for each event,
        and about 100,000 at least. The seed is fixed. "auto" does so for histogram boosting alone.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone. It predicts rates as multiples of the mean rate.
    edges_ : ndarray of shape (n_intervals + 1,)
        The edges of the intervals. Under delayed entry there is no hazard before the first, where few or none are at
        risk.
    {inputs}

    Examples
    --------
    >>> from sksurvbias import PiecewiseHazardEstimator
    >>> from sksurvbias.datasets import make_short_follow_up
    >>> X, y, truth = make_short_follow_up(random_state=0)
    >>> PiecewiseHazardEstimator().fit(X, y).predict_survival_function(X, [5, 10]).shape
    (600, 2)
    """

    estimator: Any = None
    n_intervals: int = 20
    _: KW_ONLY
    cause: Any = None
    subsample: bool | str = "auto"

    _takes = Takes(hazard=True)

    @property
    def _learner(self) -> Any:
        """The unfitted regressor: the one that was passed, or the default."""
        return default_learner() if self.estimator is None else self.estimator

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self._learner).input_tags
        tags.input_tags.allow_nan = inner.allow_nan
        tags.input_tags.sparse = inner.sparse
        tags.target_tags.positive_only = True
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Setting one of the default learner's, as ``estimator__*``, makes that learner `estimator`.

        {set_params}
        """
        uses_default = params.get("estimator", self.estimator) is None
        if uses_default and any(name.startswith("estimator__") for name in params):
            params["estimator"] = default_learner()
        return super().set_params(**params)

    def _read(self, X: Data, *, reset: bool = False) -> Data:
        """X, checked, and with text as categories, which is how the boosting libraries take it.

        With `reset`, note its columns and their levels.
        """
        X = self._validated(X, reset=reset)
        check_for_learner(self._learner, X)
        if reset:
            if INTERVAL in column_names(X):
                raise ValueError(f"X has a column named {INTERVAL!r}, which this estimator adds itself. Rename it.")
            self._coding = self._coding_of(X)
            if self.estimator is None:
                _refuse_empty_columns(X)
        if self._coding is None:
            return X
        return self._coding.as_categories(pd.DataFrame(X))

    def _coding_of(self, X: Data) -> Coding | None:
        """The levels of a DataFrame's text. None for any other X, or if the learner has a Pipeline to encode it."""
        parts = [self._learner, *self._learner.get_params().values()]
        has_pipeline = any(hasattr(part, "steps") for part in parts)  # scikit-learn's, or another library's
        if has_pipeline or not isinstance(X, pd.DataFrame):
            return None
        coding = Coding.of(X, column_names(X))
        coding.warn_of_spellings()
        return coding

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, and fit a clone of the learner to the rates.

        {fit}
        """
        check_number("n_intervals", self.n_intervals, 1, whole=True)
        check_choice("subsample", self.subsample, ("auto", True, False))
        model, _ = final_step(self._learner)
        if not is_sklearn_regressor(model):
            raise ValueError(
                f"estimator must be a scikit-learn regressor, or a Pipeline that ends in one; got {model!r}."
            )
        X = self._read(X, reset=True)
        y = read_outcome(y)
        check_rows(X.shape[0], y)
        sample = Sample.of(y, sample_weight, model=self)
        cause_sample = sample.of_cause(self.cause)  # the other causes are censored
        check_log_time(cause_sample)
        prepared = prepare(sample, self._assumes(), self._options, X=X, y=y)
        self.weighter_ = fitted_weighter(self._options, prepared.selection, y)
        self.population_ = prepared.population
        self._follow_up = prepared.follow_up
        if sample.weights_differ:
            prepared.check_weights()

        cuts = event_cuts(cause_sample, np.arange(1, self.n_intervals) / self.n_intervals)
        edges = np.unique(np.r_[0.0, cuts, sample.time[-1]])
        events, time_at_risk = Exposure(prepared.selection, sample, self.cause, cuts).tabulated(edges[1:])
        self._intervals = _interval_values(edges)
        self._mean_rate = events.sum() / time_at_risk.sum()
        if self._subsamples(model):
            time_at_risk *= sampling_weights(events, time_at_risk)
        self.estimator_ = self._fit_learner(X, sample, events, time_at_risk)
        check_interval_is_kept(self.estimator_, X, self._intervals)

        self.edges_ = np.r_[_start_of_hazard(cause_sample, edges[1]), edges[1:]]
        self.unique_times_ = np.unique(cause_sample.time[cause_sample.event])
        return self

    def compact(self) -> Self:
        """Give a copy without the outcomes of the training rows, so that it can be shared.

        The distinct event times remain, and so does whatever the learner keeps: for boosting, its trees and the edges
        of each column's bins. The copy predicts and scores as this model does, and has no ``weighter_``.

        {compact}
        """
        check_is_fitted(self)
        other = copy(self)
        other.population_ = self.population_  # a stored fit needs its rows to tell
        other.__dict__.pop("weighter_", None)
        return deepcopy(other)

    def _subsamples(self, model: Any) -> bool:
        """Whether the learner, whose final step is `model`, may be given a sample of the rows without an event."""
        if self.subsample == "auto":  # boosting passes over its rows hundreds of times, and is approximate anyway
            return isinstance(model, HistGradientBoostingRegressor)
        return bool(self.subsample)

    def _fit_learner(self, X: Data, sample: Sample, events: Array, time_at_risk: Array) -> Any:
        """Fit a clone of the learner to one row for each subject and each interval in which it was at risk.

        The weighted `events` and `time_at_risk` are (the sample's rows, intervals). See "Models fitted through hazards"
        in doc/methods.md.
        """
        # The caller's order is kept, since a learner that splits its rows must not find them sorted by time.
        order = np.argsort(sample.rows)
        position, interval = np.nonzero(time_at_risk[order] > 0)
        subject = order[position]
        # Time is counted in the events expected at the mean rate, so that its unit cannot matter.
        expected = time_at_risk[subject, interval] * self._mean_rate
        n_subjects = sample.observed.counts.sum()
        _, unit = np.unique(sample.unit[subject], return_inverse=True)
        return fit_rates(
            self._learner,
            with_interval(X, sample.rows[subject], self._intervals[interval]),
            rate=events[subject, interval] / expected,
            weight=expected * n_subjects / sample.v.sum(),  # as if the mean case weight were 1
            unit=unit,
        )

    @property
    def _curves(self) -> PiecewiseCurves:
        """What turns the hazards in the intervals into curves."""
        return PiecewiseCurves(self.unique_times_, self.edges_)

    def _rates_by_batch(self, X: Data) -> Iterator[tuple[slice, Array]]:
        """Yield slices of the rows of an X from `_read`, each with its predicted hazards as (rows, intervals)."""
        n_intervals = len(self._intervals)
        for batch in pieces(X.shape[0], _CHUNK // n_intervals):
            rows = np.arange(batch.start, batch.stop)
            # Every row in every interval.
            multiples = self.estimator_.predict(
                with_interval(X, np.repeat(rows, n_intervals), np.tile(self._intervals, len(rows)))
            )
            multiples = np.maximum(multiples, 0, dtype=float)  # a squared error can predict a negative rate
            yield batch, multiples.reshape(-1, n_intervals) * self._mean_rate

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X = self._read(X)
        survived = read_conditions(after, X.shape[0])
        parts = []
        for batch, rates in self._rates_by_batch(X):
            batch_survived = None if survived is None else survived[batch]
            parts.append(predict_curves(self._curves, rates, times, batch_survived, survival=survival))
        return np.concatenate(parts)

    predict_survival_function = predict_survival_function
    predict_cumulative_hazard_function = predict_cumulative_hazard_function

    def predict(self, X: Data) -> Array:
        """Give a risk score: the mean time lost to the event before follow-up ends.

        {risk}
        """
        X = self._read(X)
        return np.concatenate([self._curves.time_lost(rates) for _, rates in self._rates_by_batch(X)])

    def predict_quantile(self, X: Data, q: Data = 0.5) -> Array:
        """Give the time by which a share of subjects like each row has failed.

        Parameters
        ----------
        {X}
        q : float or array-like of shape (n_shares,), default=0.5
            The share.

        Returns
        -------
        time : ndarray of shape (n_samples,) or (n_samples, n_shares)
            Infinity where the curve does not get there before follow-up ends.
        """
        q = as_shares(q, "q")
        X = self._read(X)
        if self.cause is not None:
            warn_of_times_of_one_cause()
        hazard = quantile_hazard(q.ravel())
        times = np.concatenate([self._curves.quantile(rates, hazard) for _, rates in self._rates_by_batch(X)])
        return times.reshape(len(times), *q.shape)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the model's concordance in the target population. ``HazardLogLossScorer`` is better for tuning.

        {concordance}
        """
        return self._concordance(self.predict(X), y, sample_weight)
