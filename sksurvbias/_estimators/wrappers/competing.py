"""The cumulative incidence of competing causes, from a model of each one's hazard."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_times
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.messages import warn, warns_once
from ..._inputs.outcome.labels import cause_place
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._inputs.tables import as_pandas
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ...exceptions import SamplingBiasWarning
from ..core.base import Supervised, fitting
from ..core.docs import documented
from ..core.estimand import poolable
from ..core.follow_up import FollowUp
from ..core.predicted import read_conditions, refuse_all_times, step_functions
from ..lasso.coxnet import TruncatedCoxnet
from ..regressions.cox import TruncatedCoxPH
from ..regressions.parametric import ParametricRegression
from ..regressions.regression import Regression
from ..regressions.standardization import Standardizer
from .compacting import compact
from .learners import CELLS_AT_ONCE, final_step, learner_curves
from .piecewise import PiecewiseHazardEstimator
from .weighted_fit import fit_weighted

_CAUSE_SPECIFIC = TruncatedCoxPH, ParametricRegression, TruncatedCoxnet, PiecewiseHazardEstimator
_MOST_KNOTS = 2_000  # the event times over which an incidence is summed


@documented
@dataclass(repr=False, eq=False)
class CauseSpecificEstimator(MetaEstimatorMixin, Supervised):
    """One model of the hazard for each cause, which together give each subject's cumulative incidence.

    Survival is exp(-the sum of the cumulative hazards), and each of its falls is shared among the causes as their
    hazards are.

    Parameters
    ----------
    estimator : estimator
        :class:`TruncatedCoxPH`, :class:`TruncatedParametricAFT`, :class:`TruncatedParametricPH` or
        :class:`PiecewiseHazardEstimator`, or a Pipeline that ends in one. Its `cause` is set for each fit.

    Attributes
    ----------
    {population}
    causes_ : ndarray of shape (n_causes,)
        The labels of the causes that have events. A `y` without causes has the one cause 1.
    estimators_ : dict
        The fitted clone for each cause.
    unique_times_ : ndarray of shape (n_times,)
        The distinct event times.
    """

    estimator: Any

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags = inner.input_tags
        tags.target_tags.positive_only = inner.target_tags.positive_only
        return tags

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit a clone of the model for each cause.

        {fit}
        """
        model, _ = final_step(self.estimator)
        if not isinstance(model, _CAUSE_SPECIFIC):
            raise ValueError(
                "estimator must model a cause-specific hazard: TruncatedCoxPH, a parametric model or "
                f"PiecewiseHazardEstimator. A CompletedEstimator goes around this class. Got {model!r}."
            )
        y = read_outcome(y)
        sample = Sample.of(y, sample_weight, model=self)
        self.causes_ = np.array([1]) if sample.causes is None else sample.causes
        self.unique_times_ = np.unique(sample.time[sample.event])
        self._follow_up = FollowUp.of(sample)
        self.estimators_ = {}
        for position, cause in enumerate(self.causes_.tolist()):
            estimator = clone(self.estimator)
            hazard_model, _ = final_step(estimator)
            hazard_model.set_params(
                cause=None if sample.causes is None else cause,
                check=model.check and position == 0,  # the weights are the same for every cause
            )
            if sample_weight is None:
                estimator.fit(X, y)
            else:
                fit_weighted(estimator, X, y, sample_weight)
            self.estimators_[cause] = estimator

        # By scikit-learn's convention, a fit lacks these attributes where it does not know their values.
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(estimator, name):
                setattr(self, name, getattr(estimator, name))
        return self

    @property
    def population_(self) -> str:
        """Who the answer is for, in one sentence."""
        check_is_fitted(self)
        first_cause = self.causes_.tolist()[0]  # every cause is fitted to the same rows
        return final_step(self.estimators_[first_cause])[0].population_

    def compact(self) -> Self:
        """Give a copy in which each cause's model is compact, and so holds nothing by subject but the event times.

        {compact}
        """
        check_is_fitted(self)
        other = copy(self)
        other.estimators_ = {cause: compact(fitted) for cause, fitted in self.estimators_.items()}
        return other

    def _cumulative_hazards(self, X: Data, times: Array, after: Array | None = None) -> Array:
        """The cumulative hazard of each cause, as (causes, rows, times). It counts from each row's time `after`."""
        models = self.estimators_.values()
        return np.array([learner_curves(model, X, times, conditional_after=after, survival=False) for model in models])

    @warns_once
    def predict_survival_function(self, X: Data, times: Data = None, *, conditional_after: Data = None) -> Array:
        """Give each row's chance of being free of every cause.

        Parameters
        ----------
        {X}
        {times_or_functions}
        """
        check_is_fitted(self)
        if times is not None:
            return self._survival(X, as_times(times), conditional_after)
        n_rows = len(X) if isinstance(X, list) else np.shape(as_pandas(X))[0]
        refuse_all_times(n_rows, len(self.unique_times_))
        return step_functions(self.unique_times_, self._survival(X, self.unique_times_, conditional_after))

    def _survival(self, X: Data, times: Array, conditional_after: Data) -> Array:
        """The chance of being free of every cause, as (rows, times): the product of each cause's exp(-hazard)."""
        first, *others = self.estimators_.values()
        survival = learner_curves(first, X, times, conditional_after, survival=True)
        for model in others:
            survival *= learner_curves(model, X, times, conditional_after, survival=True)
        return survival

    @warns_once
    def predict_cumulative_incidence(
        self, X: Data, times: Data, cause: Any = None, *, conditional_after: Data = None
    ) -> Array:
        """Give each row's chance of having failed from one cause by each time.

        Parameters
        ----------
        {X}
        {times}
        {asked_cause}
        conditional_after : float or array-like of shape (n_samples,), optional
            A time until which the subject is known to have been free of every cause.

        Returns
        -------
        incidence : ndarray of shape (n_samples, n_times)
            The chances. Over the causes they add up to one less survival.
        """
        check_is_fitted(self)
        cause_index = self._cause_index(cause)
        times = as_times(times)
        knots = self._knots(until=times.max(initial=0))
        X = as_pandas(X)
        if X is None:  # a model without covariates has one curve
            return self._incidence(None, times, knots, cause_index, read_conditions(conditional_after, 1))
        if not hasattr(X, "shape"):
            X = np.asarray(X)
        rows_at_once = CELLS_AT_ONCE // (len(knots) + len(times)) // len(self.causes_)
        after = read_conditions(conditional_after, X.shape[0])
        parts = []
        for rows in pieces(max(X.shape[0], 1), rows_at_once):  # an empty X goes on to the models, which refuse it
            rows_after = None if after is None else after[rows]
            parts.append(self._incidence(take_rows(X, rows), times, knots, cause_index, rows_after))
        return np.concatenate(parts)

    def _knots(self, until: float) -> Array:
        """The times up to `until` over which an incidence is summed. The first is -inf, where every hazard is 0."""
        stride = ceil(len(self.unique_times_) / _MOST_KNOTS)
        event_times = self.unique_times_[::stride]
        later_times = self.unique_times_[-1] * 1.05 ** np.arange(100)  # a smooth model goes on after the last event
        knots = np.r_[event_times, later_times]
        return np.r_[-np.inf, knots[knots <= until]]

    def _incidence(self, X: Data, times: Array, knots: Array, cause_index: int, after: Array | None) -> Array:
        """One cause's incidence, as (rows, times): the sum of its shares of the falls in survival from knot to knot.

        See "Competing risks" in doc/methods.md.
        """
        hazards = np.minimum(self._cumulative_hazards(X, np.r_[knots, times], after), 1e300)  # since inf - inf is NaN
        at_knots, at_times = np.split(hazards, [len(knots)], axis=2)
        previous_knot = np.maximum(np.arange(len(knots)) - 1, 0)
        by_knot = np.cumsum(_fall_from_cause(at_knots[..., previous_knot], at_knots, cause_index), axis=1)

        last_knot = np.searchsorted(knots, times, "right") - 1
        since_last_knot = _fall_from_cause(at_knots[..., last_knot], at_times, cause_index)
        return by_knot[:, last_knot] + since_last_knot

    def _standardized(
        self, X: Data, y: Data, column: Any, values: Data, start: Data, cause: Any, sample_weight: Data
    ) -> tuple[Standardizer, Callable]:
        """What averages the fitted models over the target population, and its function for the incidence of `cause`."""
        check_is_fitted(self)
        if not all(isinstance(model, Regression) for model in self.estimators_.values()):
            raise TypeError(
                "Standardising needs a bare TruncatedCoxPH or TruncatedParametricAFT, which may have a formula."
            )
        standardizer = Standardizer(list(self.estimators_.values()), X, y, column, values, start, sample_weight)
        return standardizer, partial(standardizer.incidence, self._cause_index(cause))

    def _cause_index(self, cause: Any) -> int:
        """The position of a cause's label in `causes_`. If there is only one cause, None stands for it."""
        if cause is None and len(self.causes_) == 1:
            return 0
        return cause_place(self.causes_, cause)

    @poolable
    def standardized_incidence(
        self,
        X: Data,
        y: Data,
        column: str | int,
        times: Data,
        cause: Any = None,
        level: float = 0.95,
        *,
        values: Data = None,
        conditional_after: float | None = None,
        sample_weight: Data = None,
    ) -> pd.DataFrame:
        """Give the target population's incidence of one cause if everyone had each value of one column.

        Parameters
        ----------
        {X}
        {standardized}
        {times}
        {asked_cause}
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by value and time, with the columns ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        standardizer, incidence = self._standardized(X, y, column, values, conditional_after, cause, sample_weight)
        return standardizer.table(incidence, as_times(times), level, "incidence")

    @poolable
    def standardized_contrast(
        self,
        X: Data,
        y: Data,
        column: str | int,
        times: Data = None,
        *,
        horizon: float | None = None,
        reference: Any = None,
        values: Data = None,
        level: float = 0.95,
        conditional_after: float | None = None,
        cause: Any = None,
        sample_weight: Data = None,
    ) -> pd.DataFrame:
        """Contrast the target population's incidence of one cause if everyone had each value of one column.

        Parameters
        ----------
        {X}
        {standardized}
        {standardized_contrast}
        {level}
        {asked_cause}

        {contrasts}
        """
        standardizer, incidence = self._standardized(X, y, column, values, conditional_after, cause, sample_weight)
        return standardizer.contrast(incidence, times, horizon, reference, level)

    @warns_once
    def predict(self, X: Data) -> Array:
        """Give a risk score for any cause: the sum of the cumulative hazards at the median event time.

        {risk}
        """
        check_is_fitted(self)
        median_time = np.median(self.unique_times_, keepdims=True)
        return self._cumulative_hazards(X, median_time).sum(axis=0)[:, 0]

    def _warn_of_one_ranking(self) -> None:
        """Warn a concordance for any cause if `predict` reads covariates that some subjects did not live to have."""
        check_is_fitted(self)
        model, _ = final_step(self.estimators_[self.causes_.tolist()[0]])
        if isinstance(model, Regression) and model._reads_later_values:
            warn(
                "This concordance ranks everyone at one time, so under time_varying those who failed earlier are "
                "judged by their future, which biases it. Score each cause with metrics.ConcordanceScorer(cause=...).",
                SamplingBiasWarning,
            )

    @warns_once
    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the concordance for failure from any cause. The scorers take a `cause`.

        {concordance}
        """
        self._warn_of_one_ranking()
        model, _ = final_step(self.estimator)
        of_any_cause = clone(model).set_params(cause=None)
        return of_any_cause._concordance(self.predict(X), y, sample_weight)


def _fall_from_cause(before: Array, after: Array, cause_index: int) -> Array:
    """The part of the fall in survival over some intervals that is due to one cause, as (rows, intervals).

    `before` and `after` are the cumulative hazards at the two ends of each interval, as (causes, rows, intervals).
    """
    rise = after - before
    total_rise = rise.sum(axis=0)
    # The chance of reaching the interval, times that of then failing in it from any cause.
    fall = np.exp(-before.sum(axis=0)) * -np.expm1(-total_rise)
    return fall * rise[cause_index] / np.where(total_rise > 0, total_rise, 1)
