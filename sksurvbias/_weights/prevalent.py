"""The risk sets of a prevalent cohort whose origins arose at a steady rate, and which is censored only after entry.

The time from origin to entry and the time from entry to the event are then exchangeable. So a subject whose event is
seen could as well have entered at its time less its entry: its *reflected* entry. See "A prevalent cohort" in
doc/methods.md.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._inputs.messages import refuse_rows
from .._inputs.sample import Sample
from .._typing import Array
from .risk_sets import Block, RiskSets

_ROUNDING = 1e-10  # a reflected entry that falls short of an event time by this share of its own time ties with it


def refuse_split_subjects(sample: Sample) -> None:
    """Raise if the clusters are subjects in (start, stop] rows, whose later starts would be taken for entries.

    They are if some row starts where a censored row of its cluster ends, and no two rows of any cluster overlap.
    """
    if sample.cluster is None:
        return
    order = np.lexsort((sample.entry, sample.cluster))
    earlier, later = order[:-1], order[1:]
    in_one_cluster = sample.cluster[earlier] == sample.cluster[later]
    if np.any(in_one_cluster & (sample.entry[later] < sample.time[earlier])):
        return
    continues = np.zeros(len(sample), dtype=bool)
    continues[later] = in_one_cluster & ~sample.event[earlier] & (sample.entry[later] == sample.time[earlier])
    refuse_rows(
        sample.restore(continues) > 0,
        "entry continues an earlier row of the same cluster",
        "A prevalent cohort needs one row for each subject. For rows from start to stop, use "
        "TruncatedTransformationModel.",
    )


def reflected_risk_sets(sample: Sample) -> RiskSets:
    """The risk sets in which each event enters at its time less its entry. A censored row is never at risk."""
    time_after_entry = sample.time - sample.entry + _ROUNDING * sample.time
    entry = sample.time.copy()
    is_reflected = sample.event & (time_after_entry < sample.time)
    entry[is_reflected] = time_after_entry[is_reflected]
    return RiskSets(replace(sample, entry=entry))


class PrevalentRiskSets(RiskSets):
    """The mean of the risk sets of delayed entry and the reflected ones (Huang and Qin, 2012).

    With A for the entry, w_ij = (1(A_i < t_j <= X_i) + delta_i 1(X_i - A_i < t_j <= X_i)) / 2. No weight is estimated.
    """

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._reflected = reflected_risk_sets(sample)
        assert self._reflected.first is not None
        # A subject who entered at its origin has no time at risk after its reflected entry, and so no second event.
        counts_twice = self._reflected.first[self.events] <= self.at
        self.own = (1 + counts_twice) / 2

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        """sum_i w_ij scale_i (1, Z_i) for each time j."""
        return (super().sums(scale, Z) + self._reflected.sums(scale, Z)) / 2

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        """Add scale_i sum_j w_ij Y_j to each row i of `out`."""
        super()._add_totals(Y, scale / 2, out)
        self._reflected._add_totals(Y, scale / 2, out)

    def _blocks_in(self, times: slice, *, reverse: bool, single: bool) -> Iterator[Block]:
        """Blocks that cover some event times, with the weights w_ij.

        `reverse` gives the latest first, and `single` gives one time to a block.
        """
        own_blocks = super()._blocks_in(times, reverse=reverse, single=single)
        reflected_blocks = self._reflected._blocks_in(times, reverse=reverse, single=single)
        for own, reflected in zip(own_blocks, reflected_blocks, strict=True):
            yield own._replace(w=(own.w + reflected.w) / 2)
