"""The population's concordance and Brier score, estimated from a biased sample.

G always comes from the axis path, so that a score cannot reward the weights of the model that it judges.
"""

from typing import Any

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._inputs.messages import warn
from .._inputs.sample import Sample
from .._kernels.ranks import dominated
from .._typing import Array
from ..exceptions import ShortFollowUpWarning
from .arrays import head_sums
from .checks import UNSEEN_SHARE
from .risk_sets import RiskSets
from .selection import Selection

_SIDES: tuple[Any, ...] = "left", "right"  # tied risks count half


def _concordant_share(risk_sets: RiskSets, risk: Array, weight: Array, others: Array | float = 0.0) -> float:
    rank = np.unique(risk[risk_sets.sample.rows], return_inverse=True)[1]
    lower, not_higher, total = weight @ risk_sets.outlived_by(rank) + others
    if not total > 1e-12 * weight.sum() * risk_sets.v.min():
        warn(
            "Nobody in y is seen to outlive an event, so the concordance is NaN. Score more rows.",
            UndefinedMetricWarning,
        )
        return np.nan
    return float(np.clip((lower + not_higher) / 2 / total, 0, 1))


def _against_other_causes(sample: Sample, own: Array, risk: Array, weights: Array) -> Array:
    """The sums of `_concordant_share` over the pairs of an event and an earlier failure from another cause."""
    rank = np.unique(risk[sample.rows[sample.event]], return_inverse=True)[1]
    time, n_ranks = sample.time[sample.event], rank.max() + 1
    before = np.searchsorted(time[~own], time[own])
    limits = rank[own], rank[own] + 1, np.full(own.sum(), n_ranks)
    return np.array(
        [weights[own] @ dominated(rank[~own], weights[~own], n_ranks, np.arange(own.sum()), before, x) for x in limits]
    )


def concordance(sample: Sample, risk: Array, selection: Selection | None = None, cause: Any = None) -> float:
    """The weighted share of comparable pairs in which the earlier event, of `cause` if any, has the higher `risk`."""
    selection, own = selection or Selection(sample), sample.of_cause(cause)
    risk_sets = selection.risk_sets(own)
    weight = risk_sets.mass
    if not sample.weights_differ:  # both members of a pair have the weight of its time
        weight = weight * selection.weights(sample.subjects.take(own.event), sample.time[own.event]) ** 2
    others = (
        0.0
        if cause is None
        else _against_other_causes(sample, own.event[sample.event], risk, event_masses(sample, selection))
    )
    return _concordant_share(risk_sets, risk, weight, others)


def event_masses(sample: Sample, selection: Selection) -> Array:
    """How many of the population each event stands for, case weight included."""
    return sample.v[sample.event] * selection.weights(sample.subjects.take(sample.event), sample.time[sample.event])


def event_concordance(sample: Sample, risk: Array, event_weights: Array) -> float:
    """The concordance among the events alone, each weighted to stand for the population."""
    v = np.zeros(len(sample))
    v[sample.event] = sample.v[sample.event] * event_weights
    risk_sets = RiskSets(sample.reweighted(v))
    return _concordant_share(risk_sets, risk, risk_sets.mass)


def _survivors(sample: Sample, selection: Selection, t: float) -> tuple[Array, Array]:
    """The rows that stand for those who outlive t, and their weights."""
    if t == sample.time[-1]:  # nobody is followed further, but those censored now have outlived the events
        alive, followed_to = (sample.time == t) & ~sample.event, t
    else:
        alive = sample.time > t  # they were followed just past t, by more than rounding and less than the next time
        followed_to = min(t + 1e-9 * sample.time[-1], sample.time[alive].min(initial=np.inf))
    if sample.design.has_entry:
        alive &= sample.entry <= t
    return alive, sample.v[alive] * selection.weights(sample.subjects.take(alive), np.full(alive.sum(), followed_to))


def brier(
    sample: Sample, survival: Array, times: Array, selection: Selection | None = None, cause: Any = None
) -> Array:
    """The weighted mean squared error of `survival` (rows, times) at each time."""
    selection = selection or Selection(sample)
    events = np.flatnonzero(sample.event)
    at_event, spared = event_masses(sample, selection), ~sample.of_cause(cause).event[events]
    if (times > (end := sample.time[-1])).any():
        unknown = _survivors(sample, selection, end)[1].sum()
        if (share := unknown / (unknown + at_event.sum())) > UNSEEN_SHARE:
            warn(
                f"Follow-up ends at time {end:g} with {share:.0%} of subjects still event-free. Later Brier scores "
                "cover only those who had failed, and so reward pessimism. Use times up to that end.",
                ShortFollowUpWarning,
            )
    out = np.empty(len(times))
    for k, t in enumerate(times):
        n_failed = np.searchsorted(sample.time[events], t, "right")
        alive, weight = _survivors(sample, selection, t)
        if not n_failed and not alive.any():  # before the first entry, everyone who is ever seen is alive
            alive, weight = ~alive, sample.v
        total = at_event[:n_failed].sum() + weight.sum()
        failed = at_event[:n_failed] @ (survival[sample.rows[events[:n_failed]], k] - spared[:n_failed]) ** 2
        out[k] = (failed + weight @ (1 - survival[sample.rows[alive], k]) ** 2) / total
    return out


def event_quantiles(sample: Sample, values: Array, shares: Array) -> Array:
    """Quantiles of the events' `values` under the case weights: points chosen by a test fold alone."""
    return np.quantile(values[sample.event], shares, weights=sample.v[sample.event], method="inverted_cdf")


def dynamic_auc(sample: Sample, risk: Array, times: Array, selection: Selection) -> Array:
    """At each time, the weighted share of pairs of an earlier event and a survivor that `risk` orders rightly."""
    events, masses, out = np.flatnonzero(sample.event), event_masses(sample, selection), np.full(len(times), np.nan)
    for k, (t, scores) in enumerate(zip(times, risk[sample.rows].T, strict=True)):
        n_failed, (alive, weight) = np.searchsorted(sample.time[events], t, "right"), _survivors(sample, selection, t)
        if n_failed and alive.any():
            cases, order = scores[events[:n_failed]], np.argsort(scores[alive])
            below = sum(head_sums(weight[order])[np.searchsorted(scores[alive][order], cases, side)] for side in _SIDES)
            out[k] = masses[:n_failed] @ below / (2 * weight.sum() * masses[:n_failed].sum())
    if np.isnan(out).any():
        warn(
            f"At the time(s) {times[np.isnan(out)][:5].tolist()}, y has no event so far or nobody left, so the AUC is "
            "NaN. Use times between the first event and the end of follow-up.",
            UndefinedMetricWarning,
        )
    return out
