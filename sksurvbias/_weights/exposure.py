"""Weighted time at risk, or exposure: follow-up cut into short intervals, in each of which a row has one weight.

That weight is k(t) / G(R-, t-), where G is the chance of being observed, and k makes the mean weight of a risk set 1.
See "Models fitted through hazards" in doc/methods.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .arrays import distinct, rank_bins
from .risk_sets import Block, RiskSets
from .scores import event_quantiles
from .selection import Selection

N_INTERVALS = 100
_COARSE = 0.02  # the share of its risk set that fails with the typical event, from which rounding matters
_MANY_TIED = 10  # so many events at one time show rounding, also if the times are not evenly spaced


def _rounding_matters(risk: RiskSets, share_failing: Array) -> bool:
    """Whether the event times look rounded, and coarsely. `share_failing` is that of each event's risk set."""

    def at_median_event(values: Array) -> float:
        return np.quantile(values, 0.5, weights=risk.mass, method="inverted_cdf")

    if at_median_event(share_failing) < _COARSE:
        return False
    if at_median_event(risk.at_events(risk.n_tied)) >= _MANY_TIED:
        return True
    gaps = np.diff(risk.times)
    multiples = gaps / gaps.min(initial=np.inf)
    return np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6)


def _time_after_events(sample: Sample) -> Array | float:
    """If times are rounded, the part of its last unit of time that each event did not live, as (rows, 1). Otherwise 0.

    Such an event came at some point since the time before it. If a share q of a risk set fails in that unit, taking
    this off their time at risk makes the rate -log(1 - q), as it is in Kaplan-Meier's curve.
    """
    risk = RiskSets(sample)
    if not len(risk.events):
        return 0.0
    share_failing = risk.at_events(risk.per_time(risk.mass) / risk.sums(risk.v)[:, 0])
    if not _rounding_matters(risk, share_failing):
        return 0.0
    times = np.r_[0, np.unique(sample.time)]
    unit_end = sample.time[risk.events]
    previous_time = times[np.searchsorted(times, unit_end) - 1]
    unit_start = np.maximum(previous_time, sample.entry_or(0.0)[risk.events])
    q = np.minimum(share_failing, 0.99)
    share_not_lived = 1 / q + 1 / np.log1p(-q)  # its mean among those who fail, under a constant hazard
    return np.bincount(risk.events, (unit_end - unit_start) * share_not_lived, len(sample))[:, None]


def _interval_ends(times: Array, n_intervals: int, cuts: Array | None) -> Array:
    """The ends of at most `n_intervals` bins of the sorted distinct `times`, with any `cuts` before the last."""
    first, _ = rank_bins(len(times), n_intervals)
    last = np.r_[first[1:], len(times)] - 1
    if cuts is None:
        return times[last]
    return np.union1d(times[last], cuts[cuts < times[-1]])


def _middle_times(times: Array, ends: Array) -> Array:
    """The middle one of the sorted `times` in each interval, or the end of an interval that holds none."""
    stop = np.searchsorted(times, ends, "right")
    first = np.r_[0, stop[:-1]]
    middle = np.minimum((first + stop) // 2, len(times) - 1)
    return np.where(stop > first, times[middle], ends)


class Exposure:
    """The follow-up of a sample in intervals, with each row's weight in each. `selection` gives G.

    Weights are read at an interval's middle time: at its start they would lower late hazards.

    Attributes
    ----------
    sample
        The rows, of which only those that failed from `cause`, if there is one, are events.
    edges
        Interval q is (edges[q], edges[q + 1]]. The `cuts` are among the edges.
    start, last
        The time at which each row's follow-up starts, and the interval in which it ends.
    risk
        Risk sets with one time for each interval, which hold every row that spends any time in it.
    """

    def __init__(
        self,
        selection: Selection,
        sample: Sample,
        cause: Any = None,
        cuts: Array | None = None,
        n_intervals: int = N_INTERVALS,
    ) -> None:
        self.sample = sample.of_cause(cause)
        if not sample.weights_differ:  # every weight is then 1
            n_intervals = 1
        times = distinct(sample.time)
        ends = _interval_ends(times, n_intervals, cuts)
        middles = _middle_times(times, ends)
        self.edges = np.r_[0.0, ends]
        self.start = sample.entry if sample.design.has_entry else np.zeros(len(sample))
        self.last = np.searchsorted(ends, sample.time)

        # Move a row's exit to the middle of its last interval, and its entry to the middle of the one before its first.
        at_middles = replace(sample, time=middles[self.last])
        if sample.design.has_entry:
            first_interval = np.searchsorted(ends, sample.entry, "right")
            previous_middles = np.r_[-1.0, middles]
            at_middles = replace(at_middles, entry=previous_middles[first_interval])
        self.risk = selection.risk_sets(at_middles, stabilize=True, times=middles)

    def weights(self, block: Block) -> Array:
        """The weights k / G of the rows of a block of `risk` that has one interval, without their case weights."""
        return block.w[0] * self.risk.k[block.times.start]

    def pieces(self) -> Iterator[tuple[int, slice, Array, Array, Array]]:
        """For each interval, yield its index, the rows that last until it, and their start, stop and weight in it."""
        for block in self.risk.blocks(single=True):
            q, rows = block.times.start, block.rows
            entry, time = self.start[rows], self.sample.time[rows]
            start = np.clip(self.edges[q], entry, time)
            stop = np.clip(self.edges[q + 1], entry, time)
            yield q, rows, start, stop, self.weights(block)

    def tabulated(self, cuts: Array) -> tuple[Array, Array]:
        """Each row's weighted events, and its weighted time at risk, in (0, cuts[0]], (cuts[0], cuts[1]], and so on.

        Both are (rows, cuts), and include the case weights.
        """
        events, time = np.zeros((2, len(cuts), len(self.sample)))
        for q, rows, start, stop, weight in self.pieces():
            k = np.searchsorted(cuts, self.edges[q + 1])
            if k < len(cuts):
                fails_here = self.sample.event[rows] & (self.last[rows] == q)
                time[k, rows] += weight * (stop - start)
                events[k, rows] += weight * fails_here
        time = time.T - events.T * _time_after_events(self.sample)
        return events.T * self.sample.v[:, None], time * self.sample.v[:, None]


def event_cuts(sample: Sample, shares: Array) -> Array:
    """The quantiles of the event times at `shares`, without repeats or zeros, for use as the ends of intervals."""
    if not len(shares):
        return np.empty(0)
    cuts = np.unique(event_quantiles(sample, sample.time, shares))
    return cuts[cuts > 0]
