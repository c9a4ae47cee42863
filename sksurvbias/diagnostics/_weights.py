"""A short report on fitted weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.completion.completed import innermost
from .._estimators.core.transformer import TruncCensTransformer
from .._estimators.curves.marginal import Marginal
from .._typing import Array
from .._weights.checks import skipped_factors
from .._weights.selection import effective_size


@dataclass(frozen=True)
class WeightsReport:
    """The outcome of :func:`weights_report`. Print it.

    Attributes
    ----------
    n_events : int
        The number of events. Each has a weight; after completion, so has every other subject.
    effective_sample_size : float
        The number of equally weighted rows that would be as informative.
    largest_weight : float
        The largest 1 / G.
    largest_share : float
        The largest share of the total weight on one event.
    truncation_probability : float
        The share of the population that the design lets into the sample.
    skipped_factors : int
        The factors of zero that were skipped, each of which is a risk set that emptied before others entered. Off the
        axis, this is the most on the path to any one of up to 500 events.
    smallest_referral, largest_referral : float or None
        The earliest and the latest referral seen. All results are conditional on referral within this range.
    n_disconnected : int
        In a window, the rows that were left out because no chain of windows joins them to the rest.
    """

    n_events: int
    effective_sample_size: float
    largest_weight: float
    largest_share: float
    truncation_probability: float
    skipped_factors: int
    smallest_referral: float | None = None
    largest_referral: float | None = None
    n_disconnected: int = 0

    def __str__(self) -> str:
        lines = {
            "Events": f"{self.n_events}",
            "Effective sample size": f"{self.effective_sample_size:.1f}",
            "Largest weight": f"{self.largest_weight:.4g}",
            "Largest share of the weight": f"{self.largest_share:.1%}",
            "Truncation probability": f"{self.truncation_probability:.3f}",
            "Skipped factors": f"{self.skipped_factors}",
        }
        if self.n_disconnected:
            lines["Disconnected rows left out"] = f"{self.n_disconnected}"
        if self.largest_referral is not None:
            lines["Speaks for referral times"] = f"{self.smallest_referral:.4g} to {self.largest_referral:.4g}"
        return "\n".join(f"{name:<29}{value}" for name, value in lines.items())


def weighter_of(estimator: Any) -> TruncCensTransformer:
    """The fitted weights of an estimator, a Pipeline or a search."""
    model = innermost(estimator)[0]
    check_is_fitted(model)
    weighter = getattr(model, "weighter_", model)
    if not isinstance(weighter, TruncCensTransformer):
        raise TypeError(
            f"{type(model).__name__} has no weighter_. Pass an estimator that has one, and that is not compact."
        )
    return weighter


def weights_used(estimator: Any) -> Array:
    """The inverse weight that a fit gave each event. A model of the hazard needs none if all share one."""
    model, selection = innermost(estimator)[0], weighter_of(estimator)._fitted
    cancels = not selection.sample.weights_differ and (isinstance(model, Marginal) or model._takes.hazard)
    return np.ones(selection.sample.event.sum()) if cancels else selection.event_weights


def weights_report(estimator: Any) -> WeightsReport:
    """Summarise how far a fit leans on the weights that it used.

    Under delayed entry or plain censoring, a curve and a model of the hazard give every row the weight 1.

    Parameters
    ----------
    estimator : estimator
        A fitted :class:`~sksurvbias.TruncCensTransformer`, an estimator with a ``weighter_``, or a Pipeline that ends
        in one.

    Returns
    -------
    report : WeightsReport
        The figures, which print as a table.
    """
    weighter = weighter_of(estimator)
    selection = weighter._fitted
    sample, weights = selection.sample, weights_used(estimator)
    mass, referral = sample.v[sample.event] * weights, sample.oriented(sample.referral)
    return WeightsReport(
        weighter.n_events_,
        effective_size(sample, sample.event, weights),
        float(weights.max()),
        float(np.max(mass / sample.counts[sample.event]) / mass.sum()),
        weighter.truncation_probability_,
        skipped_factors(selection),
        float(np.min(referral)) if len(referral) else None,
        float(np.max(referral)) if len(referral) else None,
        weighter.n_disconnected_,
    )
