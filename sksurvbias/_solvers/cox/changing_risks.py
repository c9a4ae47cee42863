"""The concordance of risks that change with time: each pair is compared by the risks in force at its earlier event.

One score for each subject would rank those who failed early by covariates that they did not live to have.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._inputs.matrix.history import Episodes
from ..._inputs.sample import Sample
from ..._kernels.ranks import dominated
from ..._typing import Array, Data
from ..._weights.scores import concordant_share, event_masses
from ..._weights.selection import Selection
from ..prediction import VaryingCurves
from .cox_history import Followed, HistoryCurves, episode_sample

_MOST_EPISODES = 2**18  # into which a function of time is cut, unless that leaves too few intervals
_FEWEST_INTERVALS = 10


def _risk_episodes(curves: VaryingCurves, X: Data, event_times: Array) -> Episodes:
    """The episodes of the rows of X, whose `values` are their linear predictors.

    A function of time is read at each of the distinct `event_times`. If that would make too many episodes, runs of
    event times share the value at their middle one.
    """
    prepared = curves.path.prepare(X)
    if isinstance(curves, HistoryCurves):
        return prepared._replace(values=prepared.values @ curves.coef)

    n_intervals = min(len(event_times), max(_MOST_EPISODES // len(X), _FEWEST_INTERVALS))
    runs = np.array_split(event_times, n_intervals)
    middles = np.array([run[len(run) // 2] for run in runs])
    middles[middles == 0] = curves.times.min()  # a function such as the log may have no value at 0
    risks = np.column_stack([curves.path.at(prepared, time) @ curves.coef for time in middles])
    edges = np.r_[-np.inf, [run[-1] for run in runs[:-1]], np.inf]
    return Episodes(
        owner=np.repeat(np.arange(len(X)), n_intervals),
        start=np.tile(edges[:-1], len(X)),
        stop=np.tile(edges[1:], len(X)),
        values=risks.ravel(),
    )


def _pairs_with_other_causes(episodes: Episodes, events: Followed, sample: Sample, masses: Array, cause: Any) -> Array:
    """Sum the weights of the pairs of an event of `cause` and an earlier failure from another cause.

    The three sums are of the pairs in which that other failure has a lower risk at the event, has at most the same
    risk, and of all pairs. `events` are the episodes that end in `cause`, and `masses` has a value for each row of the
    sample.
    """
    is_other_cause = sample.event & ~sample.of_cause(cause).event
    other_mass = sample.restore(masses * is_other_cause)[episodes.owner]
    begins = np.maximum(episodes.start, sample.restore(sample.time)[episodes.owner])
    after_failure = np.flatnonzero((other_mass > 0) & (begins < episodes.stop))

    # Such an episode adds its subject's mass when it begins, and takes it away when it stops.
    _, rank = np.unique(episodes.values, return_inverse=True)
    change_time = np.r_[begins[after_failure], episodes.stop[after_failure]]
    order = np.argsort(change_time)
    change = np.r_[other_mass[after_failure], -other_mass[after_failure]][order]
    change_rank = np.tile(rank[after_failure], 2)[order]
    n_changes_before = np.searchsorted(change_time[order], events.time)

    n_ranks = rank.max() + 1
    own_rank = rank[events.kept]
    in_order = np.arange(len(own_rank))  # the events are sorted by time already
    sums = []
    for rank_limit in (own_rank, own_rank + 1, np.full(len(own_rank), n_ranks)):
        mass_under_limit = dominated(change_rank, change, n_ranks, in_order, n_changes_before, rank_limit)
        sums.append(masses[events.owner] @ mass_under_limit)
    return np.array(sums)


def changing_concordance(curves: VaryingCurves, X: Data, sample: Sample, selection: Selection, cause: Any) -> float:
    """The concordance of a Cox model whose covariates change with time. Pairs have the same weights as for fixed risks.

    X is in the form that the `curves` take, with a row for each of the caller's outcomes. G comes from `selection`.
    """
    of_cause = sample.of_cause(cause)
    episodes = _risk_episodes(curves, X, np.unique(sample.time[of_cause.event]))
    followed = Followed.of(episodes, of_cause)
    rows = replace(episode_sample(of_cause, followed), rows=followed.kept)  # so that each finds its own risk
    events = Followed(*(values[rows.event] for values in followed))

    risk_sets = selection.risk_sets(rows, owner=followed.owner, subjects=sample)
    weight = risk_sets.mass
    if not sample.weights_differ:
        # The risk sets are then unweighted. Both members of a pair have the same weight, that of the event's time.
        weight = weight * selection.weights(sample.subjects.take(events.owner), events.time) ** 2
    if cause is None:
        return concordant_share(risk_sets, episodes.values, weight)
    masses = np.zeros(len(sample))
    masses[sample.event] = event_masses(sample, selection)
    other_pairs = _pairs_with_other_causes(episodes, events, sample, masses, cause)
    return concordant_share(risk_sets, episodes.values, weight, other_pairs)
