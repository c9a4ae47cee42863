"""Any regressor as a model of the hazard, which is constant within intervals of time."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import MetaEstimatorMixin, is_regressor
from sklearn.utils import Tags, get_tags

from ..._inputs.columns import as_shares, check_number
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
from ..core.support import check_log_time
from ..core.transformer import fitted_weighter
from .learners import check_for_learner, final_step
from .rate_learners import INTERVAL, check_interval_is_kept, default_learner, fit_rates, with_interval

_CHUNK = 2**18  # rows of subject and interval that are predicted at once


def _first_at_risk(sample: Sample, first_edge: float) -> float:
    """Where the first interval's hazard begins: at the first entry, or later if hardly anyone is at risk early."""
    if not sample.design.has_entry:
        return 0.0
    risk, start = RiskSets(sample), sample.start
    early, lived = risk.times <= first_edge, np.maximum(np.minimum(sample.time, first_edge) - sample.entry_or(0.0), 0)
    deaths = risk.per_time(risk.mass)[early]
    # The width over which the interval's rate adds up to the Nelson-Aalen estimate.
    width = np.sum(deaths / risk.sums(risk.v)[early, 0]) * (sample.v @ lived) / deaths.sum()
    return first_edge - width if width < (first_edge - start) / 2 else start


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

    _takes, _predict_risk_score = Takes(hazard=True), True

    @property
    def _learner(self) -> Any:
        return default_learner() if self.estimator is None else self.estimator

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self._learner).input_tags
        tags.input_tags.allow_nan, tags.input_tags.sparse = inner.allow_nan, inner.sparse
        tags.target_tags.positive_only = True
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Setting one of the default learner's, as ``estimator__*``, makes that learner `estimator`.

        {set_params}
        """
        if params.get("estimator", self.estimator) is None and any(key.startswith("estimator__") for key in params):
            params["estimator"] = default_learner()
        return super().set_params(**params)

    def _read(self, X: Data, *, reset: bool = False) -> Data:
        """X as it came, but with text as categories, which is how the boosting libraries take it."""
        X = check_for_learner(self._learner, self._validated(X, reset=reset))
        if reset:
            self._coding = None
            if INTERVAL in column_names(X):
                raise ValueError(f"X has a column named {INTERVAL!r}, which this estimator adds itself. Rename it.")
            encodes = any(hasattr(part, "steps") for part in (self._learner, *self._learner.get_params().values()))
            if isinstance(X, pd.DataFrame) and not encodes:
                self._coding = Coding.of(X, column_names(X))
                self._coding.warn_of_spellings()
            if (
                self.estimator is None
                and not sparse.issparse(X)
                and (empty := np.asarray(pd.isna(X)).all(axis=0)).any()
            ):
                raise ValueError(f"The column {column_names(X)[empty.argmax()]!r} of X has no value at all. Drop it.")
        return X if self._coding is None else self._coding.as_categories(pd.DataFrame(X))

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, and fit a clone of the learner to the rates.

        {fit}
        """
        check_number("n_intervals", self.n_intervals, 1, whole=True)
        if not (hasattr(model := final_step(self._learner)[0], "__sklearn_tags__") and is_regressor(model)):
            raise ValueError(
                f"estimator must be a scikit-learn regressor, or a Pipeline that ends in one; got {model!r}."
            )
        X, y = self._read(X, reset=True), read_outcome(y)
        check_rows(X.shape[0], y)
        sample = Sample.of(y, sample_weight, model=self)
        own = sample.of_cause(self.cause)
        check_log_time(own)
        prepared = prepare(sample, self._assumes(), self._options, X=X, y=y)
        selection = prepared.selection
        self.weighter_ = fitted_weighter(self._options, selection, y)
        cuts = event_cuts(own, np.arange(1, self.n_intervals) / self.n_intervals)
        if sample.weights_differ:
            prepared.check_weights()
        self.edges_ = np.unique(np.r_[0.0, cuts, sample.time[-1]])
        events, time = Exposure(selection, sample, self.cause, cuts).tabulated(self.edges_[1:])
        middles = np.log(self.edges_[:-1] + self.edges_[1:])
        self.edges_[0] = _first_at_risk(own, self.edges_[1])
        # The caller's order is kept, and the mean rate is made 1, so that the unit of time cannot matter.
        order = np.argsort(sample.rows)
        subject, interval = np.nonzero(time[order] > 0)
        subject, self._mean_rate = order[subject], events.sum() / time.sum()
        weight = time[subject, interval] * self._mean_rate
        self._intervals = ((middles - middles.mean()) / (middles.std() or 1)).round(10)
        unit = np.unique(sample.unit[subject], return_inverse=True)[1]
        rows = with_interval(X, sample.rows[subject], self._intervals[interval])
        fitted = fit_rates(
            self._learner,
            rows,
            events[subject, interval] / weight,
            weight * sample.observed.counts.sum() / sample.v.sum(),
            unit,
        )
        check_interval_is_kept(fitted, X, self._intervals)
        self.estimator_, self.unique_times_ = fitted, np.unique(own.time[own.event])
        return self

    def _by_chunk(self, X: Data, function: Any) -> Array:
        """Join what `function(curves, rates, rows)` gives for each run of rows."""
        X, k = self._read(X), len(self._intervals)
        curves, parts = PiecewiseCurves(self.unique_times_, self.edges_), []
        for part in pieces(X.shape[0], _CHUNK // k):
            rows = np.arange(part.start, part.stop)
            rates = self.estimator_.predict(with_interval(X, np.repeat(rows, k), np.tile(self._intervals, len(rows))))
            parts.append(function(curves, np.maximum(rates, 0, dtype=float).reshape(-1, k) * self._mean_rate, part))
        return np.concatenate(parts)

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        after = None if after is None else read_conditions(after, self._read(X).shape[0])

        def curves_of(curves: PiecewiseCurves, rates: Array, rows: slice) -> Array:
            return predict_curves(curves, rates, times, None if after is None else after[rows], survival=survival)

        return self._by_chunk(X, curves_of)

    predict_survival_function = predict_survival_function
    predict_cumulative_hazard_function = predict_cumulative_hazard_function

    def predict(self, X: Data) -> Array:
        """Give a risk score: the mean time lost to the event before follow-up ends.

        {risk}
        """
        return self._by_chunk(X, lambda curves, rates, _: curves.time_lost(rates))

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
        times = self._by_chunk(X, lambda curves, rates, _: curves.quantile(rates, quantile_hazard(q.ravel())))
        return times.reshape(len(times), *q.shape)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the model's concordance in the population. ``HazardLogLossScorer`` is better for tuning.

        {concordance}
        """
        return self._concordance(self.predict(X), y, sample_weight)
