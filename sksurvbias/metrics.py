"""Scores that estimate the population's values from a biased sample.

The weights always come from the axis path, whatever a model's own ``zeta``, so that a search cannot reward weights
that flatter themselves. These scores see only ``y``: they cannot undo the known ``weight`` of a
:class:`~sksurvbias.BiasedSamplingTransformationModel`, whose own ``score`` does.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._checks.review import Assumes, check_assumptions
from ._estimators.competing import CauseSpecificEstimator
from ._estimators.docs import documented
from ._estimators.learners import final_step, learner_curves, risk_scores
from ._inputs.columns import as_numbers, as_times
from ._inputs.messages import refuse_rows
from ._inputs.reading import read_outcome
from ._inputs.sample import Sample
from ._typing import Array, Data
from ._weights.scores import brier, concordance, event_quantiles
from ._weights.selection import Selection

__all__ = ["BrierScorer", "ConcordanceScorer", "brier_score", "concordance_index", "integrated_brier_score"]


def _weighted(y: Data, sample_weight: Data, reference: Data) -> tuple[Sample, Selection]:
    """The rows to score, and the estimate of G."""
    source = None if reference is None else Sample.of(read_outcome(reference))
    sample = Sample.of(read_outcome(y), sample_weight, like=source)
    return sample, Selection(sample if source is None else source)


@documented
def concordance_index(
    y: Data, risk: Data, sample_weight: Data = None, *, reference: Data = None, cause: Any = None
) -> float:
    """Estimate the population's share of pairs in which the earlier event has the higher risk.

    A pair with X_i > X_j and an event at X_j has the weight 1 / (G(R_i-, X_j-) G(R_j-, X_j-)). Tied risks count half,
    and a censoring tied with an event is the later. Under delayed entry, only those at risk together are compared.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes from :class:`~sksurvbias.TruncSurv`.
    risk : array-like of shape (n_samples,)
        Higher for sooner. Negate a predicted time.
    {score_options}
    {scored_cause}

    Returns
    -------
    concordance : float
        1 for a perfect order, and 0.5 for a guess.
    """
    sample, selection = _weighted(y, sample_weight, reference)
    risk = as_numbers(risk, "risk", infinite=True, negative=True)
    if len(risk) != sample.n_given:
        raise ValueError(f"risk has {len(risk)} values, but y has {sample.n_given} rows.")
    return concordance(sample, risk, selection, cause)


@documented
def brier_score(
    y: Data, survival: Data, times: Data, sample_weight: Data = None, *, reference: Data = None, cause: Any = None
) -> Array:
    """Estimate the population's mean squared error of predicted survival at each time.

    An event by time t has the weight 1 / G(R-, X-), and a subject still at risk after t has 1 / G(R-, t).

    Parameters
    ----------
    {brier}
    {score_options}
    {scored_cause}

    Returns
    -------
    score : ndarray of shape (n_times,)
        Lower is better.
    """
    sample, selection = _weighted(y, sample_weight, reference)
    times, survival = as_times(times), np.asarray(survival, dtype=float)
    survival = survival[:, None] if survival.ndim == 1 else survival
    if survival.shape != (sample.n_given, len(times)):
        raise ValueError(f"survival must be rows by times, {(sample.n_given, len(times))}; it is {survival.shape}.")
    bad = ~((survival >= -1e-9) & (survival <= 1 + 1e-9)).all(axis=1)
    refuse_rows(bad, "survival is NaN or outside [0, 1]", "Pass predict_survival_function(X, times=times).")
    if cause is not None and len(times) > 1 and np.diff(survival[:, np.argsort(times)]).mean() > 0:
        raise ValueError("survival rises with time. With a cause, pass 1 - predict_cumulative_incidence(X, times).")
    return brier(sample, survival, times, selection, cause)


@documented
def integrated_brier_score(
    y: Data, survival: Data, times: Data, sample_weight: Data = None, *, reference: Data = None, cause: Any = None
) -> float:
    """Average the Brier score over the span of `times`, by the trapezoid rule.

    Parameters
    ----------
    {brier}
    {score_options}
    {scored_cause}

    Returns
    -------
    score : float
        Lower is better. With one time it is that time's score.
    """
    scores, times = brier_score(y, survival, times, sample_weight, reference=reference, cause=cause), as_times(times)
    if not len(times) or np.isinf(times).any():
        raise ValueError("times must hold at least one time, and all must be finite, to average over their span.")
    order = np.argsort(times)
    return float(np.trapezoid(scores[order], times[order]) / np.ptp(times) if np.ptp(times) else scores[0])


def _cause(asked: Any, estimator: Any) -> Any:
    """The cause to score: the scorer's, or else the model's own."""
    own = getattr(final_step(estimator)[0], "cause", None)
    if None not in (asked, own) and asked != own:
        raise ValueError(f"The scorer is for the cause {asked!r}, but the model is of {own!r}. Make them the same.")
    return own if asked is None else asked


def _free_of(cause: Any, estimator: Any, X: Data, times: Data) -> Array:
    """Each row's predicted chance of not having failed from a cause, or from any."""
    if cause is None:
        return learner_curves(estimator, X, times, None, survival=True)
    model, X = final_step(estimator, X)
    if not hasattr(model, "predict_cumulative_incidence"):
        raise TypeError(
            f"{type(model).__name__} gives no cumulative incidence, which a score for one cause needs. Wrap it in "
            "CauseSpecificEstimator, or use TruncatedFineGray."
        )
    return 1 - model.predict_cumulative_incidence(X, times, cause)


@dataclass(eq=False)
class _Scorer(ABC):
    """A callable for ``scoring=`` that takes part in metadata routing."""

    _weight_request: bool | str | None = field(default=True, init=False, repr=False)

    @abstractmethod
    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""

    def _accept_sample_weight(self) -> bool:
        """A search with several scorers asks each one this."""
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
    """

    reference: Data = field(default=None, repr=False)
    cause: Any = None

    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""
        cause = _cause(self.cause, estimator)
        model, inner = final_step(estimator, X) if cause is not None else (None, X)
        if isinstance(model, CauseSpecificEstimator):
            risk = model.predict_cumulative_incidence(inner, [np.median(model.unique_times_)], cause)[:, 0]
        else:
            risk = risk_scores(estimator, X)
        return concordance_index(y, risk, sample_weight, reference=self.reference, cause=cause)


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
        Under delayed entry, test what the score's weights assume. A model of the hazard has not, as it needs less.
    {scorer_cause}
    """

    times: Data = None
    reference: Data = field(default=None, repr=False)
    check: bool = True
    cause: Any = None

    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Score a fitted model, Pipeline or search. Higher is better."""
        y, times = read_outcome(y), self.times
        if times is None:
            source = Sample.of(y, sample_weight) if self.reference is None else Sample.of(read_outcome(self.reference))
            times = np.unique(event_quantiles(source, source.time, np.linspace(0.1, 0.9, 17)))
        if self.check and "entry" in (y.dtype.names or ()):
            instead = "That biases the Brier score: give y those columns, cut into bins, as within."
            check_assumptions(Selection(Sample.of(y, sample_weight)), X, y, Assumes(instead=instead))
        survival = _free_of(cause := _cause(self.cause, estimator), estimator, X, times)
        return -integrated_brier_score(y, survival, times, sample_weight, reference=self.reference, cause=cause)
