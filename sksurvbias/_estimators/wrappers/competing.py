"""The cumulative incidence of competing causes, from a model of each one's hazard."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_times
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.outcome.labels import cause_place
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._inputs.tables import as_pandas
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ..core.base import Supervised, fitting
from ..core.docs import documented
from ..core.predicted import refuse_all_times, step_functions
from ..regressions.regression import Regression
from ..regressions.standardization import Standardizer
from ..regressions.subdistribution import TruncatedFineGray
from .learners import final_step, learner_curves
from .weighted_fit import fit_weighted

_MOST_KNOTS = 2_000


@documented
@dataclass(repr=False, eq=False)
class CauseSpecificEstimator(MetaEstimatorMixin, Supervised):
    """One model of the hazard for each cause, which together give each subject's cumulative incidence.

    Survival is exp(-the sum of the cumulative hazards), and each of its falls is shared among the causes as their
    hazards are.

    Parameters
    ----------
    estimator : estimator
        :class:`TruncatedCoxPH`, :class:`TruncatedParametricAFT` or :class:`PiecewiseHazardEstimator`, or a Pipeline
        that ends in one. Its `cause` is set for each fit.

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The labels of the causes that have events. A `y` without causes has the one cause 1.
    estimators_ : dict
        The fitted clone for each cause.
    unique_times_ : ndarray of shape (n_times,)
        The distinct event times.
    """

    estimator: Any

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags, tags.target_tags.positive_only = inner.input_tags, inner.target_tags.positive_only
        return tags

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit a clone of the model for each cause.

        {fit}
        """
        model = final_step(self.estimator)[0]
        if not hasattr(model, "cause") or isinstance(model, TruncatedFineGray):
            raise ValueError(
                "estimator must model a cause-specific hazard: TruncatedCoxPH, TruncatedParametricAFT or "
                f"PiecewiseHazardEstimator. A CompletedEstimator goes around this class. Got {model!r}."
            )
        y = read_outcome(y)
        sample, fits = Sample.of(y, sample_weight, model=self), {}
        self.causes_ = np.array([1]) if sample.causes is None else sample.causes
        for k, cause in enumerate(self.causes_.tolist()):
            fits[cause] = one = clone(self.estimator)
            # The weights are the same for every cause, so one check is enough.
            final_step(one)[0].set_params(cause=None if sample.causes is None else cause, check=model.check and not k)
            if sample_weight is None:
                one.fit(X, y)
            else:
                fit_weighted(one, X, y, sample_weight)
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(one, name):
                setattr(self, name, getattr(one, name))
        self.estimators_, self.unique_times_ = fits, np.unique(sample.time[sample.event])
        return self

    def compact(self) -> Self:
        """Give a copy in which each cause's model is compact, and so holds nothing by subject but the event times.

        {compact}
        """
        check_is_fitted(self)
        other = copy(self)
        other.estimators_ = {cause: compacted(one) for cause, one in self.estimators_.items()}
        return other

    def _hazards(self, X: Data, times: Array) -> Array:
        """The cumulative hazards, as (causes, rows, times)."""
        check_is_fitted(self)
        return np.array([learner_curves(one, X, times, None, survival=False) for one in self.estimators_.values()])

    def predict_survival_function(self, X: Data, times: Data = None, *, conditional_after: Data = None) -> Array:
        """Give each row's chance of being free of every cause.

        Parameters
        ----------
        {X}
        {times_or_functions}
        """
        check_is_fitted(self)
        at = self.unique_times_ if times is None else as_times(times)
        if times is None:
            refuse_all_times(len(X) if isinstance(X, list) else np.shape(as_pandas(X))[0], len(at))
        parts = (learner_curves(one, X, at, conditional_after, survival=True) for one in self.estimators_.values())
        survival = reduce(np.multiply, parts)
        return step_functions(at, survival) if times is None else survival

    def predict_cumulative_incidence(self, X: Data, times: Data, cause: Any = None) -> Array:
        """Give each row's chance of having failed from one cause by each time.

        Parameters
        ----------
        {X}
        {times}
        {asked_cause}

        Returns
        -------
        incidence : ndarray of shape (n_samples, n_times)
            The chances. Over the causes they add up to one less survival.
        """
        check_is_fitted(self)
        which = self._place(cause)
        times = as_times(times)
        knots = self.unique_times_[:: -(-len(self.unique_times_) // _MOST_KNOTS)]
        knots = np.r_[knots, self.unique_times_[-1] * 1.05 ** np.arange(100)]  # a smooth model goes on
        knots = np.r_[-np.inf, knots[knots <= times.max(initial=0)]]
        last, X = np.searchsorted(knots, times, "right") - 1, as_pandas(X)
        X = X if X is None or hasattr(X, "shape") else np.asarray(X)
        parts = []
        for rows in pieces(
            1 if X is None else max(X.shape[0], 1), 2**22 // (len(knots) + len(times)) // len(self.causes_)
        ):
            hazards = np.minimum(self._hazards(X if X is None else take_rows(X, rows), np.r_[knots, times]), 1e300)
            at_knots, asked = np.split(hazards, [len(knots)], axis=2)
            so_far = np.cumsum(_falls(at_knots[..., np.maximum(np.arange(len(knots)) - 1, 0)], at_knots, which), axis=1)
            parts.append(so_far[:, last] + _falls(at_knots[..., last], asked, which))
        return np.concatenate(parts)

    def _standardized(
        self, X: Data, y: Data, column: Any, values: Data, start: Data, cause: Any
    ) -> tuple[Standardizer, Callable]:
        check_is_fitted(self)
        if not all(isinstance(model, Regression) for model in self.estimators_.values()):
            raise TypeError(
                "Standardising needs a bare TruncatedCoxPH or TruncatedParametricAFT, which may have a formula."
            )
        means = Standardizer(list(self.estimators_.values()), X, y, column, values, start)
        return means, partial(means.incidence, self._place(cause))

    def _place(self, cause: Any) -> int:
        return 0 if cause is None and len(self.causes_) == 1 else cause_place(self.causes_, cause)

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
    ) -> pd.DataFrame:
        """Give the population's incidence of one cause if everyone had each value of one column.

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
        means, curve = self._standardized(X, y, column, values, conditional_after, cause)
        return means.table(curve, as_times(times), level, "incidence")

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
    ) -> pd.DataFrame:
        """Contrast the population's incidence of one cause if everyone had each value of one column.

        Parameters
        ----------
        {X}
        {standardized}
        {standardized_contrast}
        {level}
        {asked_cause}

        {contrasts}
        """
        means, curve = self._standardized(X, y, column, values, conditional_after, cause)
        return means.contrast(curve, times, horizon, reference, level)

    def predict(self, X: Data) -> Array:
        """Give a risk score for any cause: the sum of the cumulative hazards at the median event time.

        {risk}
        """
        check_is_fitted(self)
        return self._hazards(X, np.median(self.unique_times_, keepdims=True)).sum(axis=0)[:, 0]

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the concordance for failure from any cause. The scorers take a `cause`.

        {concordance}
        """
        return (
            clone(final_step(self.estimator)[0]).set_params(cause=None)._concordance(self.predict(X), y, sample_weight)
        )


def compacted(estimator: Any) -> Any:
    """A compact model, or a Pipeline that ends in one."""
    if isinstance(estimator, Pipeline):
        return Pipeline([*estimator.steps[:-1], (estimator.steps[-1][0], compacted(estimator[-1]))])
    if not hasattr(estimator, "compact"):
        raise TypeError(f"{type(estimator).__name__} has no compact form, as its learner may hold the training rows.")
    return estimator.compact()


def _falls(before: Array, after: Array, cause: int) -> Array:
    """One cause's share of the fall in survival between two sets of cumulative hazards."""
    rise = after - before
    total = rise.sum(axis=0)
    return np.exp(-before.sum(axis=0)) * -np.expm1(-total) * rise[cause] / np.where(total > 0, total, 1)
