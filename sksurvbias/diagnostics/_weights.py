"""A short report on fitted weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.core.transformer import TruncCensTransformer
from .._estimators.curves.marginal import Marginal
from .._estimators.unwrapping import innermost
from .._typing import Array
from .._weights.checks import FEW_EFFECTIVE_EVENTS, skipped_factors
from .._weights.selection import effective_size


@dataclass(frozen=True)
class WeightsReport:
    """The outcome of :func:`weights_report`. Print it.

    Attributes
    ----------
    n_events : int
        The number of events. Each has a weight; after completion, so has every other subject. In a community, each
        subject's weight is the number of people that it stands for.
    effective_sample_size : float
        The number of equally weighted rows that would be as informative.
    largest_weight : float
        The largest 1 / G.
    largest_share : float
        The largest share of the total weight on one event.
    truncation_probability : float
        The share of the target population that the design lets into the sample.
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
        if self.effective_sample_size < FEW_EFFECTIVE_EVENTS:
            lines["Caution"] = f"Under {FEW_EFFECTIVE_EVENTS} effective events, so a few rows may decide the fit"
        return "\n".join(f"{name:<29}{value}" for name, value in lines.items())


def weighter_of(estimator: Any) -> TruncCensTransformer:
    """The `weighter_` of a fitted estimator, Pipeline or search. A fitted TruncCensTransformer is its own."""
    model, _ = innermost(estimator)
    check_is_fitted(model)
    if isinstance(model, TruncCensTransformer):
        return model
    if not hasattr(model, "weighter_"):  # not every estimator sets this fitted attribute, and `compact` removes it
        raise TypeError(
            f"{type(model).__name__} has no weighter_. Pass an estimator that has one, and that is not compact."
        )
    return model.weighter_


def weights_used(estimator: Any) -> Array:
    """The inverse-probability weight that a fit gave each event, in the order of its sample."""
    model, _ = innermost(estimator)
    weighter = weighter_of(estimator)
    sample = weighter._fitted.sample
    uses_risk_sets = isinstance(model, Marginal) or model._takes.hazard
    if uses_risk_sets and not sample.weights_differ and weighter._people is None:
        return np.ones(sample.event.sum())  # all rows at risk at one time share a weight, which cancels
    return weighter._event_weights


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
    sample = selection.sample
    weights = weights_used(estimator)
    whole_weights = sample.v[sample.event] * weights  # with the case weights and the counts
    heaviest_subject = np.max(whole_weights / sample.counts[sample.event])
    # Under left truncation the sample's referral times are mirrored, and this mirrors them back.
    referral = sample.oriented(sample.referral)
    has_referral = len(referral) > 0
    return WeightsReport(
        n_events=weighter.n_events_,
        effective_sample_size=effective_size(sample, sample.event, weights),
        largest_weight=float(weights.max()),
        largest_share=float(heaviest_subject / whole_weights.sum()),
        truncation_probability=weighter.truncation_probability_,
        skipped_factors=skipped_factors(selection),
        smallest_referral=float(referral.min()) if has_referral else None,
        largest_referral=float(referral.max()) if has_referral else None,
        n_disconnected=weighter.n_disconnected_,
    )
