"""The population's concordance and Brier score, estimated from a biased sample.

G always comes from the axis path, so that a score cannot reward the weights of the model that it judges.
"""

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._inputs.messages import warn
from .._inputs.sample import Sample
from .._typing import Array
from .risk_sets import RiskSets
from .selection import Selection


def _concordant_share(risk_sets: RiskSets, risk: Array, weight: Array) -> float:
    rank = np.unique(risk[risk_sets.sample.rows], return_inverse=True)[1]
    lower, not_higher, total = weight @ risk_sets.outlived_by(rank)
    if not total > 1e-12 * weight.sum() * risk_sets.v.min():
        warn(
            "Nobody in y is seen to outlive an event, so the concordance is NaN. Score more rows.",
            UndefinedMetricWarning,
        )
        return np.nan
    return float(np.clip((lower + not_higher) / 2 / total, 0, 1))


def concordance(sample: Sample, risk: Array, selection: Selection | None = None) -> float:
    """The weighted share of comparable pairs in which the earlier event has the higher `risk`."""
    selection = selection or Selection(sample)
    risk_sets = selection.risk_sets(sample)
    weight = risk_sets.mass
    if sample.kind != "referral":  # both members of a pair have the weight of its time
        times = sample.time[risk_sets.events]
        weight = weight * selection.weights(np.zeros(len(times)), times) ** 2
    return _concordant_share(risk_sets, risk, weight)


def event_concordance(sample: Sample, risk: Array, event_weights: Array) -> float:
    """The concordance among the events alone, each weighted to stand for the population."""
    v = np.zeros(len(sample))
    v[sample.event] = sample.v[sample.event] * event_weights
    risk_sets = RiskSets(sample.reweighted(v))
    return _concordant_share(risk_sets, risk, risk_sets.mass)


def brier(sample: Sample, survival: Array, times: Array, selection: Selection | None = None) -> Array:
    """The weighted mean squared error of `survival` (rows, times) at each time."""
    selection = selection or Selection(sample)
    r = sample.origin_or_referral()
    events = np.flatnonzero(sample.event)
    at_event = sample.v[events] * selection.weights(r[events], sample.time[events])
    out = np.empty(len(times))
    for k, t in enumerate(times):
        n_failed = np.searchsorted(sample.time[events], t, "right")
        alive = sample.time > t
        if sample.kind == "entry":
            alive &= sample.entry <= t
        weight = sample.v[alive] * selection.weights(r[alive], np.full(alive.sum(), np.nextafter(t, np.inf)))
        total = at_event[:n_failed].sum() + weight.sum()
        if total == 0:
            raise ValueError(f"Nobody in y has failed by, or is under observation at, time {t:g}. Use later times.")
        failed = at_event[:n_failed] @ survival[sample.rows[events[:n_failed]], k] ** 2
        out[k] = (failed + weight @ (1 - survival[sample.rows[alive], k]) ** 2) / total
    return out


def event_quantiles(sample: Sample, values: Array, shares: Array) -> Array:
    """Quantiles of the events' `values` under the case weights: points chosen by a test fold alone."""
    return np.quantile(values[sample.event], shares, weights=sample.v[sample.event], method="inverted_cdf")
