"""Inverse weighting for any learner that takes case weights."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.recfunctions import repack_fields
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sksurv.ensemble import ComponentwiseGradientBoostingSurvivalAnalysis, GradientBoostingSurvivalAnalysis

from ..._inputs.design import Takes
from ..._inputs.matrix.covariates import check_rows, take_rows
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._solvers.cox.cox_fixed import breslow_curves
from ..._solvers.prediction import Curves
from ..._typing import Array, Data
from ..._weights.risk_sets import RiskSets
from ..._weights.selection import Selection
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
    is_sklearn_regressor,
    learner_curves,
    naming_text,
    predicts_time,
    risk_scores,
    takes_outcomes,
    weight_argument,
)
from .weighted_fit import check_weights_act, fit_weighted, fold_whole_units, parts_of, teach_levels

# These leave case weights out of their gradients, their risk sets or their baseline hazard, according to the loss.
_BOOSTING = GradientBoostingSurvivalAnalysis, ComponentwiseGradientBoostingSurvivalAnalysis


def _weighted_events(sample: Sample, selection: Selection) -> tuple[Array, Array]:
    """The caller's rows that are events, and their weights v / G, scaled to the events' total case weight.

    The caller's order is kept, since a learner that splits its rows must not find them sorted by time.
    """
    rows = sample.rows[sample.event]
    case_weights = sample.v[sample.event]
    order = np.argsort(rows)
    weights = (case_weights * selection.event_weights)[order]
    weights *= case_weights.sum() / weights.sum()
    return rows[order], weights


def _systematic_resample(sample: Sample) -> Array:
    """Draw as many of the caller's rows as there are, each in proportion to its weight, without random numbers."""
    n_rows = len(sample)
    cumulative_weight = np.cumsum(sample.v)  # along time
    even_steps = (np.arange(n_rows) + 0.5) * cumulative_weight[-1] / n_rows
    drawn = np.searchsorted(cumulative_weight, even_steps)
    return np.sort(sample.rows[drawn])


def _fit_boosting(learner: Any, X: Data, events: Array, weights: Array) -> Curves | None:
    """Fit scikit-survival's boosting in place, to events that are repeated in proportion to their weights.

    Returns Breslow's baseline under the exact weights, or None for a loss that predicts times and so has none.
    """
    sample = Sample.of(events, weights)
    drawn = _systematic_resample(sample)
    with naming_text(X, learner):
        learner.fit(take_rows(X, drawn), events[drawn])
    if predicts_time(learner):
        return None
    return breslow_curves(RiskSets(sample), learner.predict(X))


def _check_learner(learner: Any) -> Any:
    """Give the model at the end of a learner, or raise if case weights cannot correct it."""
    model, _ = final_step(learner)
    if not takes_outcomes(model) and not is_sklearn_regressor(model):
        raise ValueError(f"estimator must be a scikit-learn regressor or a scikit-survival model; got {model!r}.")
    weight_argument(learner)  # raises if there is none
    parts = list(parts_of(learner))
    objectives = [str(getattr(part, "objective", "")) for part in parts]  # a parameter of XGBoost's
    if any(objective.startswith("survival:") for objective in objectives):
        raise ValueError(
            "A survival objective would take log time for a censored outcome. Use a squared error here, or "
            "PiecewiseHazardEstimator."
        )
    boosting = [part for part in parts if isinstance(part, _BOOSTING)]
    has_search = any(is_search(part) for part in parts)
    stops_early = any(part.get_params().get("n_iter_no_change") for part in boosting)
    if boosting and (has_search or stops_early):
        raise ValueError(
            "scikit-survival's boosting is corrected by repeating rows, which would leak across an inner search or "
            "early stopping. Put the search around InverseWeightedEstimator, and leave n_iter_no_change out; or use "
            "PiecewiseHazardEstimator."
        )
    return model


def _has_curves(wrapper: "InverseWeightedEstimator") -> bool:
    return gives_curves(wrapper._learner)


@documented
@dataclass(repr=False, eq=False)
class InverseWeightedEstimator(MetaEstimatorMixin, Weighted):
    """Correct any learner that takes ``sample_weight``, by fitting it to the inverse-weighted events.

    The weights are scaled so that the events keep their total case weight. Follow-up must be able to outlast every
    event time.

    scikit-survival's boosting models do not heed case weights in full. They are fitted to events that are repeated in
    proportion to their weights instead, and any baseline hazard is then refitted with the weights. A learner from
    outside scikit-learn is tried on a few rows, and refused if the weights have no effect. An inner search is scored
    with the weights, on folds that keep any clusters whole, and a Pipeline's encoders are given the levels of the
    censored rows too.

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
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator).input_tags
        tags.input_tags.allow_nan = inner.allow_nan
        tags.input_tags.sparse = inner.sparse
        model, _ = final_step(self.estimator)
        tags.target_tags.positive_only = not takes_outcomes(model)  # a regressor is fitted to log time
        return tags

    @property
    def _learner(self) -> Any:
        """The fitted learner, or before a fit the one that was passed."""
        return vars(self).get("estimator_", self.estimator)

    @property
    def _predict_risk_score(self) -> bool:
        return not predicts_time(self._learner)

    def _read(self, X: Data, *, reset: bool = False) -> Data:
        """X, checked but not coded: that is left to the learner. With `reset`, note its columns."""
        X = self._validated(X, reset=reset)
        check_for_learner(self.estimator, X)
        return X

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the weights, and fit a clone of the learner to the events.

        {fit}
        """
        model = _check_learner(self.estimator)
        X = self._read(X, reset=True)
        y = read_outcome(y)
        check_rows(X.shape[0], y)
        sample = Sample.of(y, sample_weight, model=self)
        if takes_outcomes(model):
            target = repack_fields(y[["event", "time"]])
        else:
            check_log_time(sample)
            target = np.log(np.maximum(y["time"], np.finfo(float).tiny))  # a censored row may have the time 0
        prepared = prepare(sample, self._assumes(), self._options, X=X, y=y)
        self.weighter_ = fitted_weighter(self._options, prepared.selection, y)
        self.population_ = prepared.population
        self._follow_up = prepared.follow_up
        prepared.check_weights()

        learner = clone(self.estimator)
        teach_levels(learner, X, target)
        rows, weights = _weighted_events(sample, prepared.selection)
        unit = sample.unit[sample.event][np.argsort(sample.rows[sample.event])]  # in the order of `rows`
        if len(np.unique(unit)) < len(unit):
            fold_whole_units(learner, unit)
        X_events = take_rows(X, rows)
        event_times = y["time"][rows]
        if isinstance(model, _BOOSTING):
            self._baseline = _fit_boosting(learner, X_events, target[rows], weights)
        else:
            self._baseline = None
            fit_weighted(learner, X_events, target[rows], weights)
            check_weights_act(learner, X_events, event_times)
        self.estimator_ = learner
        self.unique_times_ = np.unique(event_times)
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
        model, _ = final_step(self.estimator_)
        if takes_outcomes(model):
            return prediction
        return np.exp(prediction)

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        X = self._read(X)
        if self._baseline is None:
            return learner_curves(self.estimator_, X, times, after, survival=survival)
        log_hazard_ratios = self.estimator_.predict(X)
        return predict_curves(self._baseline, log_hazard_ratios[:, None], times, after, survival=survival)

    predict_survival_function = available_if(_has_curves)(predict_survival_function)
    predict_cumulative_hazard_function = available_if(_has_curves)(predict_cumulative_hazard_function)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Estimate the learner's concordance in the target population behind a sample.

        {concordance}
        """
        return self._concordance(risk_scores(self, X), y, sample_weight)
