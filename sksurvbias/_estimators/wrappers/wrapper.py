"""Inverse weighting for any learner that takes case weights."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone, is_regressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sksurv.ensemble import ComponentwiseGradientBoostingSurvivalAnalysis, GradientBoostingSurvivalAnalysis

from ..._inputs.design import Takes
from ..._inputs.matrix.covariates import check_rows, take_rows
from ..._inputs.outcome.outcomes import TruncSurv
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._solvers.cox.cox_fixed import breslow_curves
from ..._typing import Array, Data
from ..._weights.risk_sets import RiskSets
from ..core.base import Weighted, fitting
from ..core.docs import documented
from ..core.predicted import predict_cumulative_hazard_function, predict_curves, predict_survival_function
from ..core.preparation import prepare
from ..core.support import check_log_time
from ..core.transformer import fitted_weighter
from .learners import (
    check_for_learner,
    final_step,
    gives_curves,
    is_search,
    learner_curves,
    naming_text,
    predicts_time,
    risk_scores,
    takes_outcomes,
    weight_argument,
)
from .weighted_fit import check_weights_act, fit_weighted, parts_of, teach_levels

# These leave case weights out of their gradients, their risk sets or their baseline hazard, according to the loss.
_BOOSTING = GradientBoostingSurvivalAnalysis, ComponentwiseGradientBoostingSurvivalAnalysis


def _in_proportion(sample: Sample) -> Array:
    """As many rows as there are, each repeated in proportion to its weight: a systematic sample along time."""
    total = np.cumsum(sample.v)
    return np.sort(sample.rows[np.searchsorted(total, (np.arange(len(total)) + 0.5) * total[-1] / len(total))])


def _check_learner(learner: Any) -> Any:
    """Give the final model, or raise if it cannot be corrected."""
    model, parts = final_step(learner)[0], list(parts_of(learner))
    if not (takes_outcomes(model) or (hasattr(model, "__sklearn_tags__") and is_regressor(model))):
        raise ValueError(f"estimator must be a scikit-learn regressor or a scikit-survival model; got {model!r}.")
    weight_argument(learner)
    if any(str(getattr(part, "objective", "")).startswith("survival:") for part in parts):
        raise ValueError(
            "A survival objective would take log time for a censored outcome. Use a squared error here, or "
            "PiecewiseHazardEstimator."
        )
    boosting = [part for part in parts if isinstance(part, _BOOSTING)]
    if boosting and (any(map(is_search, parts)) or any(getattr(part, "n_iter_no_change", None) for part in boosting)):
        raise ValueError(
            "scikit-survival's boosting is corrected by repeating rows, which would leak across an inner search or "
            "early stopping. Put the search around InverseWeightedEstimator, and leave n_iter_no_change out; or use "
            "PiecewiseHazardEstimator."
        )
    return model


def _has_curves(wrapper: "InverseWeightedEstimator") -> bool:
    return gives_curves(getattr(wrapper, "estimator_", wrapper.estimator))


@documented
@dataclass(repr=False, eq=False)
class InverseWeightedEstimator(MetaEstimatorMixin, Weighted):
    """Correct any learner that takes ``sample_weight``, by fitting it to the inverse-weighted events.

    The weights are scaled so that the events keep their total case weight. Follow-up must be able to outlast every
    event time.

    scikit-survival's boosting models do not heed case weights in full. They are fitted to events that are repeated in
    proportion to their weights instead, and any baseline hazard is then refitted with the weights. A learner from
    outside scikit-learn is tried on a few rows, and refused if the weights have no effect. An inner search is scored
    with the weights, and a Pipeline's encoders are given the levels of the censored rows too.

    Parameters
    ----------
    estimator : estimator
        A scikit-learn regressor, which is fitted to log time; a scikit-survival model, such as a random survival
        forest; or a Pipeline that ends in either.
    {weighting}

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    {inputs}

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sksurvbias import InverseWeightedEstimator
    >>> from sksurvbias.datasets import make_aft
    >>> X, y, truth = make_aft(2000, random_state=0)
    >>> InverseWeightedEstimator(LinearRegression()).fit(X, y).estimator_.coef_.round(1).tolist()[1:]
    [-0.3, -0.1]
    """

    estimator: Any
    _takes = Takes(every_event=True)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator).input_tags
        tags.input_tags.allow_nan, tags.input_tags.sparse = inner.allow_nan, inner.sparse
        tags.target_tags.positive_only = not takes_outcomes(final_step(self.estimator)[0])
        return tags

    @property
    def _predict_risk_score(self) -> bool:
        return not predicts_time(getattr(self, "estimator_", self.estimator))

    def _read(self, X: Data, *, reset: bool = False) -> Data:
        return check_for_learner(self.estimator, self._validated(X, reset=reset))

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, and fit a clone of the learner to the events.

        {fit}
        """
        model = _check_learner(self.estimator)
        X, y = self._read(X, reset=True), read_outcome(y)
        check_rows(X.shape[0], y)
        sample = Sample.of(y, sample_weight, model=self)
        if not takes_outcomes(model):
            check_log_time(sample)
        prepared = prepare(sample, self._assumes(), self._options, X=X, y=y)
        selection = prepared.selection
        self.weighter_ = fitted_weighter(self._options, selection, y)
        v = sample.v[sample.event]
        prepared.check_weights()

        # The caller's order is kept, since a learner that splits its rows must not find them sorted by time.
        order = np.argsort(sample.rows[sample.event])
        rows, weights = sample.rows[sample.event][order], (v * selection.event_weights)[order]
        weights *= v.sum() / weights.sum()
        fitted, self._baseline = clone(self.estimator), None
        positive = np.maximum(y["time"], np.finfo(float).tiny)
        teach_levels(fitted, X, y[["event", "time"]] if takes_outcomes(model) else np.log(positive))
        X, events = take_rows(X, rows), TruncSurv.from_arrays(y["event"][rows], y["time"][rows])
        if isinstance(model, _BOOSTING):
            weighted = Sample.of(events, weights)
            drawn = _in_proportion(weighted)
            with naming_text(X, fitted):
                fitted.fit(take_rows(X, drawn), events[drawn])
            self._baseline = None if predicts_time(model) else breslow_curves(RiskSets(weighted), fitted.predict(X))
        else:
            fit_weighted(fitted, X, events if takes_outcomes(model) else np.log(events["time"]), weights)
            check_weights_act(fitted, X, events["time"])
        self.estimator_, self.unique_times_ = fitted, np.unique(events["time"])
        return self

    def predict(self, X: Data) -> Array:
        """Give the learner's prediction.

        Parameters
        ----------
        {X}

        Returns
        -------
        prediction : ndarray of shape (n_samples,)
            That of a survival model as it is. That of a regressor is turned from log time into a time.
        """
        X = self._read(X)
        prediction = self.estimator_.predict(X)
        return prediction if takes_outcomes(final_step(self.estimator_)[0]) else np.exp(prediction)

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X = self._read(X)
        if self._baseline is None:
            return learner_curves(self.estimator_, X, times, after, survival=survival)
        return predict_curves(self._baseline, self.estimator_.predict(X)[:, None], times, after, survival=survival)

    predict_survival_function = available_if(_has_curves)(predict_survival_function)
    predict_cumulative_hazard_function = available_if(_has_curves)(predict_cumulative_hazard_function)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the learner's concordance in the population behind a sample.

        {concordance}
        """
        return self._concordance(risk_scores(self, X), y, sample_weight)
