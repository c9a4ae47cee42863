"""The scores as callables for ``scoring=``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .._checks.review import Assumes, Purpose
from .._estimators.community.community import NO_SCORE, CommunityEstimator
from .._estimators.core.docs import documented
from .._estimators.core.follow_up import FAR_TIMES
from .._estimators.core.preparation import prepare, prepare_score
from .._estimators.regressions.regression import Regression
from .._estimators.regressions.subdistribution import TruncatedFineGray
from .._estimators.unwrapping import innermost
from .._estimators.wrappers.competing import CauseSpecificEstimator
from .._estimators.wrappers.learners import final_step, gives_curves, learner_curves, risk_scores
from .._inputs.columns import as_times, check_number
from .._inputs.messages import ignoring, warn, warns_once
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.split_rows import total_by_subject
from .._solvers.cox.cox_history import HistoryCurves
from .._typing import Array, Data
from .._weights.exposure import Exposure, event_cuts
from .._weights.scores import event_quantiles
from ..exceptions import SamplingBiasWarning, ShortFollowUpWarning
from ._functions import concordance_index, cumulative_dynamic_auc, integrated_brier_score

_FEW_CHANGES = 10  # with fewer in a history, it may be chance that none comes after an exit


def _refuse_community(estimator: Any, y: Data) -> None:
    """Raise if a model of a whole community is to be scored on the referred. A whole cohort can score it."""
    last_step, _ = final_step(estimator)
    is_for_everyone = isinstance(last_step, CommunityEstimator) and last_step._has_community
    if is_for_everyone and "referral" in (read_outcome(y).dtype.names or ()):
        raise ValueError(NO_SCORE)


def _own_cause(estimator: Any) -> Any:
    """The cause that a model is of, or None for failure from any."""
    model, _ = innermost(estimator)
    return getattr(model, "cause", None)  # the model may come from any library


def _cause_to_score(asked: Any, estimator: Any) -> Any:
    """The cause that the scorer was `asked` for, or else the model's own. If both name one, they must agree."""
    own = _own_cause(estimator)
    if asked is None:
        return own
    if own is not None and own != asked:
        raise ValueError(f"The scorer is for the cause {asked!r}, but the model is of {own!r}. Make them the same.")
    return asked


def _times_to_score(asked: Data, y: Data, sample_weight: Data, reference: Data) -> Array:
    """The times `asked` for; or else up to 17 quantiles, from 10% to 90%, of the event times in `reference` or in y."""
    if asked is not None:
        return as_times(asked)
    source = Sample.of(read_outcome(y), sample_weight) if reference is None else Sample.of(read_outcome(reference))
    return np.unique(event_quantiles(source, source.time, np.linspace(0.1, 0.9, 17)))


def _ranking_model(cause: Any, estimator: Any, X: Data) -> tuple[Any, Data]:
    """The model that ranks the subjects for a cause if their covariates change with time, and X as it reaches that."""
    model, X = innermost(estimator, X)
    if not isinstance(model, CauseSpecificEstimator):
        return model, X
    if cause is None:
        model._warn_of_one_ranking()
        return model, X
    label = model.causes_.tolist()[model._cause_index(cause)]
    return final_step(model.estimators_[label], X)


def _warn_of_hindsight(estimator: Any, X: Data, y: Data) -> None:
    """Warn a score of curves if they follow a history that stops at each subject's exit, and so gives that away."""
    model, X = innermost(estimator, X)
    if isinstance(model, CauseSpecificEstimator):
        model, X = final_step(model.estimators_[model.causes_.tolist()[0]], X)  # all causes have the same history
    if not isinstance(model, Regression):
        return
    curves = model._fitted.unstratified_curves
    if not isinstance(curves, HistoryCurves):
        return
    data = model._training(X, y, None)
    episodes = curves.path.prepare(data.matrix.raw)
    is_change = episodes.start > 0
    is_after_exit = episodes.start > data.y["time"][episodes.owner]
    if is_change.sum() >= _FEW_CHANGES and not is_after_exit.any():
        warn(
            "The history changes only while a subject is followed, so a curve along it gives away who survived, which "
            "biases this score. Use ConcordanceScorer, which reads the covariates as they were at each event.",
            SamplingBiasWarning,
        )


def _risk_of(cause: Any, estimator: Any, X: Data) -> Array:
    """Each row's predicted risk of failing from a cause, or for None from any. Higher means sooner."""
    if cause is not None:
        model, transformed_X = innermost(estimator, X)
        if isinstance(model, CauseSpecificEstimator):
            # It has no one risk score, since a cause's incidence depends on the hazards of all causes.
            median_time = np.median(model.unique_times_)
            return model.predict_cumulative_incidence(transformed_X, [median_time], cause)[:, 0]
    return risk_scores(estimator, X)


def _survival(estimator: Any, X: Data, times: Array) -> Array:
    """The predicted survival, as rows of X by times. The scored rows may be followed for longer than the fit's."""
    with ignoring(ShortFollowUpWarning, FAR_TIMES):
        return learner_curves(estimator, X, times, None, survival=True)


def _free_of(cause: Any, estimator: Any, X: Data, times: Data) -> Array:
    """The predicted chance of not having failed from a cause, or for None from any, as rows of X by times."""
    if cause is None:
        return _survival(estimator, X, times)
    model, X = innermost(estimator, X)
    if not hasattr(model, "predict_cumulative_incidence"):  # the model may come from any library
        raise TypeError(
            f"{type(model).__name__} gives no cumulative incidence, which a score for one cause needs. Wrap it in "
            "CauseSpecificEstimator, or use TruncatedFineGray."
        )
    with ignoring(ShortFollowUpWarning, FAR_TIMES):
        return 1 - model.predict_cumulative_incidence(X, times, cause)


@dataclass(eq=False)
class _Scorer(ABC):
    """A callable for ``scoring=`` that takes part in metadata routing."""

    _weight_request: bool | str | None = field(default=True, init=False, repr=False)

    @abstractmethod
    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""

    def _accept_sample_weight(self) -> bool:
        """Tell scikit-learn that this scorer takes case weights. A search with several scorers asks each one."""
        return True

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether metadata routing gives this scorer the case weights, as it does by default.

        Parameters
        ----------
        sample_weight : bool, str or None
            As in scikit-learn.

        Returns
        -------
        self : object
            The scorer.
        """
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Give scikit-learn the request for case weights.

        Returns
        -------
        request : MetadataRequest
            The request.
        """
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request


@documented
@dataclass(eq=False)
class ConcordanceScorer(_Scorer):
    """:func:`concordance_index` for ``scoring=``. It knows which models predict a time and which a risk.

    Parameters
    ----------
    {reference}
    {scorer_cause}
    {score_check}
    """

    reference: Data = field(default=None, repr=False)
    cause: Any = None
    check: bool = True

    @warns_once
    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""
        _refuse_community(estimator, y)
        cause = _cause_to_score(self.cause, estimator)
        model, model_X = _ranking_model(cause, estimator, X)
        if isinstance(model, Regression) and model._options.time_varying is not None:
            data = model._training(model_X, y, sample_weight)
            return model._changing_concordance(data, cause, reference=self.reference, check=self.check)
        risk = _risk_of(cause, estimator, X)
        return concordance_index(y, risk, sample_weight, reference=self.reference, cause=cause, check=self.check)


@documented
@dataclass(eq=False)
class BrierScorer(_Scorer):
    """Minus :func:`integrated_brier_score`, for ``scoring=``.

    Parameters
    ----------
    times : array-like of shape (n_times,), optional
        By default, 17 quantiles from 10% to 90% of the event times in `reference`, or else in the test fold.
    {reference}
    check : bool, default=True
        Test what the score's weights assume: under referral, of follow-up; and under delayed entry, of X, which a model
        of the hazard has not tested, as it needs less.
    {scorer_cause}
    """

    times: Data = None
    reference: Data = field(default=None, repr=False)
    check: bool = True
    cause: Any = None

    @warns_once
    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""
        _refuse_community(estimator, y)
        y = read_outcome(y)
        times = _times_to_score(self.times, y, sample_weight, self.reference)
        if self.check and "entry" in (y.dtype.names or ()):
            # This is called for its warnings. The score's weights need entry to be independent of X.
            instead = "That biases the Brier score: give y those columns, cut into bins, as within."
            assumes = Assumes(purpose=Purpose.TEST, instead=instead, hazard_before_entry=False)  # the fit checks that
            prepare(Sample.of(y, sample_weight), assumes, X=X, y=y)
        cause = _cause_to_score(self.cause, estimator)
        _warn_of_hindsight(estimator, X, y)
        survival = _free_of(cause, estimator, X, times)
        return -integrated_brier_score(
            y, survival, times, sample_weight, reference=self.reference, cause=cause, check=self.check
        )


@documented
@dataclass(eq=False)
class AUCScorer(_Scorer):
    """The mean of :func:`cumulative_dynamic_auc`, for ``scoring=``. A model with curves is judged by them at each time.

    Parameters
    ----------
    times : array-like of shape (n_times,), optional
        As in :class:`BrierScorer`.
    {reference}
    {score_check}
    """

    times: Data = None
    reference: Data = field(default=None, repr=False)
    check: bool = True

    @warns_once
    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""
        _refuse_community(estimator, y)
        if _own_cause(estimator) is not None:
            raise TypeError(
                "AUCScorer is for failure from any cause. For one cause, use ConcordanceScorer or BrierScorer."
            )
        times = _times_to_score(self.times, y, sample_weight, self.reference)
        if gives_curves(estimator):
            _warn_of_hindsight(estimator, X, y)
            risk = -_survival(estimator, X, times)
        else:
            risk = risk_scores(estimator, X)
        _, mean_auc = cumulative_dynamic_auc(y, risk, times, sample_weight, reference=self.reference, check=self.check)
        return mean_auc


@documented
@dataclass(eq=False)
class HazardLogLossScorer(_Scorer):
    """The weighted log likelihood of a model's hazards, per subject, for ``scoring=``. It need not see every event.

    The intervals and the weights come from the outcomes alone, and any model's hazard in an interval is read from its
    survival curve, so that all candidates share one scale. Hazards are in units of the mean rate, and are kept between
    a thousandth and a thousand. A model with a `cause` is scored on that cause's hazard.

    Parameters
    ----------
    n_intervals : int, default=10
        The intervals have equal shares of the first 95% of the events, in `reference` or else in the test fold.
    {reference}
    {score_check}
    """

    n_intervals: int = 10
    reference: Data = field(default=None, repr=False)
    check: bool = True

    @warns_once
    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""
        _refuse_community(estimator, y)
        check_number("n_intervals", self.n_intervals, 1, whole=True)
        cause = _own_cause(estimator)
        scored = prepare_score(y, sample_weight, reference=self.reference, check=self.check)
        sample = scored.sample
        model, _ = innermost(estimator)
        if cause is not None and isinstance(model, TruncatedFineGray):
            raise TypeError("TruncatedFineGray models no cause-specific hazard. Score it with BrierScorer.")

        # The intervals end at quantiles of the event times in any reference, unless that lacks the causes.
        source = scored.selection.sample
        if cause is not None and source.causes is None:
            source = sample
        shares = np.linspace(0, 0.95, self.n_intervals + 1)[1:]
        cuts = event_cuts(source.of_cause(cause), shares)
        # The weighted events and the weighted time at risk, each as rows by intervals.
        events, time_at_risk = Exposure(scored.selection, sample, cause, cuts).tabulated(cuts)
        if not (events.sum() > 0 and time_at_risk.sum() > 0):
            raise ValueError("y has no event after time 0 in the intervals to score. Score more rows.")
        mean_rate = events.sum() / time_at_risk.sum()

        # Intervals are open on the left, but the first holds any event at time 0. So the curves are read from before 0.
        survival = _survival(estimator, X, np.r_[-1.0, cuts])
        if len(survival) != sample.n_input:
            raise ValueError(f"X has {len(survival)} rows, but y has {sample.n_input}.")
        log_survival = np.log(np.maximum(survival[sample.rows], 1e-300))
        hazards = -np.diff(log_survival) / np.diff(cuts, prepend=0)
        relative_hazards = np.clip(hazards / mean_rate, 1e-3, 1e3)

        # The log likelihood of piecewise constant hazards, less a constant that depends on the unit of time.
        expected_events = time_at_risk * mean_rate * relative_hazards
        log_likelihood = np.sum(events * np.log(relative_hazards) - expected_events)
        return float(log_likelihood / total_by_subject(sample, sample.v))
