"""The target population's concordance, Brier score and AUC, from a biased sample by inverse-probability weights.

The formulas are under "Scores" in doc/errors_and_scores.md. G always comes from the axis path, so that a score cannot
reward the weights of the model that it judges. Predictions (`risk`, `survival`) are in the caller's order of rows.
The mass of a row is its case weight times its inverse-probability weight.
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


def _dense_ranks(values: Array) -> Array:
    """The rank of each value among the distinct ones, from 0."""
    return np.unique(values, return_inverse=True)[1]


def concordant_share(risk_sets: RiskSets, risk: Array, weight: Array, other_pairs: Array | float = 0.0) -> float:
    """Of the pairs of an event and a row that outlives it, the weighted share in which the event has the higher risk.

    Tied risks count half. A pair has the event's `weight` times the other row's weight in the risk set. `other_pairs`
    adds to the three sums of `RiskSets.outlived_by`. With no pairs, this warns and gives NaN.
    """
    rank = _dense_ranks(risk[risk_sets.sample.rows])
    lower, lower_or_tied, total = weight @ risk_sets.outlived_by(rank) + other_pairs
    rounding_error = 1e-12 * weight.sum() * risk_sets.v.min()
    if not total > rounding_error:
        warn(
            "Nobody in y is seen to outlive an event, so the concordance is NaN. Score more rows.",
            UndefinedMetricWarning,
        )
        return np.nan
    return float(np.clip((lower + lower_or_tied) / 2 / total, 0, 1))


def _pairs_with_other_causes(sample: Sample, is_of_cause: Array, risk: Array, masses: Array) -> Array:
    """Sum the weights of the pairs of an event of the scored cause and an earlier failure from another cause.

    The three sums are of the pairs in which that other failure has a lower risk, has at most the same risk, and of all
    pairs. `is_of_cause` and `masses` have a value for each event of any cause.
    """
    rank = _dense_ranks(risk[sample.rows[sample.event]])
    n_ranks = rank.max() + 1
    time = sample.time[sample.event]
    own_rank = rank[is_of_cause]
    other_rank, other_mass = rank[~is_of_cause], masses[~is_of_cause]
    n_others_before = np.searchsorted(time[~is_of_cause], time[is_of_cause])
    in_order = np.arange(len(own_rank))  # the events are sorted by time already

    sums = []
    for rank_limit in (own_rank, own_rank + 1, np.full(len(own_rank), n_ranks)):
        mass_under_limit = dominated(other_rank, other_mass, n_ranks, in_order, n_others_before, rank_limit)
        sums.append(masses[is_of_cause] @ mass_under_limit)
    return np.array(sums)


def concordance(sample: Sample, risk: Array, selection: Selection | None = None, cause: Any = None) -> float:
    """The weighted share of comparable pairs in which the earlier event, of `cause` if any, has the higher `risk`.

    G comes from `selection`, or else is estimated from the sample.
    """
    selection = selection or Selection(sample)
    of_cause = sample.of_cause(cause)
    risk_sets = selection.risk_sets(of_cause)
    weight = risk_sets.mass
    if not sample.weights_differ:
        # The risk sets are then unweighted. Both members of a pair have the same weight, that of the event's time.
        events = of_cause.event
        weight = weight * selection.weights(sample.subjects.take(events), sample.time[events]) ** 2
    if cause is None:
        return concordant_share(risk_sets, risk, weight)
    other_pairs = _pairs_with_other_causes(sample, of_cause.event[sample.event], risk, event_masses(sample, selection))
    return concordant_share(risk_sets, risk, weight, other_pairs)


def event_masses(sample: Sample, selection: Selection) -> Array:
    """How many of the target population each event stands for: its case weight over G(R-, X-)."""
    events = sample.event
    return sample.v[events] * selection.weights(sample.subjects.take(events), sample.time[events])


def event_concordance(sample: Sample, risk: Array, event_weights: Array) -> float:
    """The concordance among the events alone, each of which stands for its case weight times its `event_weights`."""
    v = np.zeros(len(sample))
    v[sample.event] = sample.v[sample.event] * event_weights
    risk_sets = RiskSets(sample.reweighted(v))
    return concordant_share(risk_sets, risk, risk_sets.mass)


def _survivors(sample: Sample, selection: Selection, t: float) -> tuple[Array, Array]:
    """A mask of the rows that stand for those who outlive t, and the mass of each of them."""
    end = sample.time[-1]
    if t == end:  # nobody is followed further, but those censored now have outlived the events
        alive = (sample.time == t) & ~sample.event
        followed_to = t
    else:  # they were followed just past t: by more than rounding, but not beyond the next time
        alive = sample.time > t
        followed_to = min(t + 1e-9 * end, sample.time[alive].min(initial=np.inf))
    if sample.design.has_entry:
        alive &= sample.entry <= t
    weights = selection.weights(sample.subjects.take(alive), np.full(alive.sum(), followed_to))
    return alive, sample.v[alive] * weights


def _warn_if_many_outlive_follow_up(sample: Sample, selection: Selection, event_mass: float) -> None:
    """Warn, for Brier scores beyond the end of follow-up, if many are still event-free by then."""
    end = sample.time[-1]
    _, survivor_masses = _survivors(sample, selection, end)
    share = survivor_masses.sum() / (survivor_masses.sum() + event_mass)
    if share > UNSEEN_SHARE:
        warn(
            f"Follow-up ends at time {end:g} with {share:.0%} of subjects still event-free. Later Brier scores "
            "cover only those who had failed, and so reward pessimism. Use times up to that end.",
            ShortFollowUpWarning,
        )


def brier(
    sample: Sample, survival: Array, times: Array, selection: Selection | None = None, cause: Any = None
) -> Array:
    """The Brier score at each of `times`: the weighted mean squared error of the predicted `survival` (rows, times).

    With a `cause`, `survival` is the chance of not having failed from it. G comes from `selection`, or else is
    estimated from the sample.
    """
    selection = selection or Selection(sample)
    events = np.flatnonzero(sample.event)
    masses = event_masses(sample, selection)
    truth = ~sample.of_cause(cause).event[events]  # after an event: 0, but 1 if it was of another cause
    if (times > sample.time[-1]).any():
        _warn_if_many_outlive_follow_up(sample, selection, masses.sum())

    out = np.empty(len(times))
    for k, t in enumerate(times):
        n_failed = np.searchsorted(sample.time[events], t, "right")
        failed, failed_masses = events[:n_failed], masses[:n_failed]
        alive, alive_masses = _survivors(sample, selection, t)
        if not n_failed and not alive.any():  # before the first entry, everyone who is ever seen is alive
            alive, alive_masses = np.ones(len(sample), dtype=bool), sample.v
        error_of_failed = failed_masses @ (survival[sample.rows[failed], k] - truth[:n_failed]) ** 2
        error_of_alive = alive_masses @ (1 - survival[sample.rows[alive], k]) ** 2
        out[k] = (error_of_failed + error_of_alive) / (failed_masses.sum() + alive_masses.sum())
    return out


def event_quantiles(sample: Sample, values: Array, shares: Array) -> Array:
    """The quantiles at `shares` of the rows' `values` among the events, under the case weights alone."""
    return np.quantile(values[sample.event], shares, weights=sample.v[sample.event], method="inverted_cdf")


def _weighted_auc(case_risk: Array, case_masses: Array, control_risk: Array, control_masses: Array) -> float:
    """The weighted share of case-control pairs in which the case has the higher risk. Ties count half."""
    order = np.argsort(control_risk)
    sorted_risk = control_risk[order]
    mass_so_far = head_sums(control_masses[order])
    lower = mass_so_far[np.searchsorted(sorted_risk, case_risk, "left")]
    lower_or_tied = mass_so_far[np.searchsorted(sorted_risk, case_risk, "right")]
    return case_masses @ (lower + lower_or_tied) / (2 * control_masses.sum() * case_masses.sum())


def dynamic_auc(sample: Sample, risk: Array, times: Array, selection: Selection) -> Array:
    """The cumulative/dynamic AUC of `risk` (rows, times) at each time: the events so far against those who outlive it.

    Where either group is empty it is NaN, with a warning.
    """
    events = np.flatnonzero(sample.event)
    masses = event_masses(sample, selection)
    out = np.full(len(times), np.nan)
    for k, (t, risk_at_t) in enumerate(zip(times, risk[sample.rows].T, strict=True)):
        n_failed = np.searchsorted(sample.time[events], t, "right")
        alive, alive_masses = _survivors(sample, selection, t)
        if n_failed and alive.any():
            out[k] = _weighted_auc(risk_at_t[events[:n_failed]], masses[:n_failed], risk_at_t[alive], alive_masses)
    if np.isnan(out).any():
        warn(
            f"At the time(s) {times[np.isnan(out)][:5].tolist()}, y has no event so far or nobody left, so the AUC is "
            "NaN. Use times between the first event and the end of follow-up.",
            UndefinedMetricWarning,
        )
    return out
