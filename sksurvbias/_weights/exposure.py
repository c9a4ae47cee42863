"""Follow-up cut into short intervals, in each of which a row has one weight k(t) / G(R-, t-)."""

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


def _time_after_events(sample: Sample) -> Array | float:
    """For whole-number times, the time at risk that each event did not live: it came at some point in its last unit.

    If a share q fails in a unit, this makes their rate -log(1 - q), as it is in Kaplan-Meier's curve.
    """
    if not len((risk := RiskSets(sample)).events):
        return 0.0
    q = risk.at_events(risk.per_time(risk.mass) / risk.sums(risk.v)[:, 0])
    steps = np.diff(risk.times) / np.diff(risk.times).min(initial=np.inf)
    typical = np.quantile(np.c_[q, risk.at_events(risk.n_tied)], 0.5, axis=0, weights=risk.mass, method="inverted_cdf")
    if typical[0] < _COARSE or not (typical[1] >= _MANY_TIED or np.allclose(steps, steps.round(), 0, 1e-6)):
        return 0.0
    times, q, ends = np.r_[0, np.unique(sample.time)], np.minimum(q, 0.99), sample.time[risk.events]
    before = np.maximum(times[np.searchsorted(times, ends) - 1], sample.entry_or(0.0)[risk.events])
    return np.bincount(risk.events, (ends - before) * (1 / q + 1 / np.log1p(-q)), len(sample))[:, None]


class Exposure:
    """Interval q runs from edges[q] to edges[q + 1], its end included. `cuts` are made to be among the edges.

    `risk` has one time for each interval, at which all who enter that interval are at risk. Weights are read at the
    interval's middle time: at its start they would lower late hazards.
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
        times = distinct(sample.time)
        first = rank_bins(len(times), n_intervals if sample.weights_differ else 1)[0]
        ends = np.union1d(times[np.r_[first[1:], len(times)] - 1], [] if cuts is None else cuts[cuts < times[-1]])
        self.edges = np.r_[0.0, ends]
        # The middle one of an interval's times, or the end of an interval that has none.
        low, high = np.searchsorted(times, np.r_[-1.0, ends[:-1]], "right"), np.searchsorted(times, ends, "right")
        middles = np.where(high > low, times[np.minimum((low + high) // 2, len(times) - 1)], ends)
        self.last = np.searchsorted(ends, sample.time)
        entry = (
            np.r_[-1.0, middles][np.searchsorted(ends, sample.entry, "right")]
            if sample.design.has_entry
            else sample.entry
        )
        self.risk = selection.risk_sets(
            replace(sample, time=middles[self.last], entry=entry), stabilize=True, times=middles
        )
        self.start = sample.entry if sample.design.has_entry else np.zeros(len(sample))

    def weights(self, block: Block) -> Array:
        """The weights of the rows of a block of one interval, without their case weights."""
        return block.w[0] * self.risk.k[block.times.start]

    def pieces(self) -> Iterator[tuple[int, slice, Array, Array, Array]]:
        """For each interval: the rows that last until it, and their start, their stop and their weight in it."""
        for block in self.risk.blocks(single=True):
            q, rows = block.times.start, block.rows
            start, stop = (np.clip(self.edges[k], self.start[rows], self.sample.time[rows]) for k in (q, q + 1))
            yield q, rows, start, stop, self.weights(block)

    def tabulated(self, cuts: Array) -> tuple[Array, Array]:
        """The weighted events and the weighted time at risk between 0 and the `cuts`, each as (rows, cuts)."""
        events, time = np.zeros((2, len(cuts), len(self.sample)))
        for q, rows, start, stop, weight in self.pieces():
            if (k := np.searchsorted(cuts, self.edges[q + 1])) < len(cuts):
                time[k, rows] += weight * (stop - start)
                events[k, rows] += weight * (self.sample.event[rows] & (self.last[rows] == q))
        time = time.T - events.T * _time_after_events(self.sample)
        return events.T * self.sample.v[:, None], time * self.sample.v[:, None]


def event_cuts(sample: Sample, shares: Array) -> Array:
    """The distinct positive quantiles of the event times."""
    cuts = np.unique(event_quantiles(sample, sample.time, shares)) if len(shares) else shares
    return cuts[cuts > 0]
