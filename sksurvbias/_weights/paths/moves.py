"""Where the rows of a sample enter and leave the risk sets of parallel straight paths, or legs.

A move is one such entry or exit. The legs are numbered in order, so that a row is at risk on a range of them.
"""

from typing import NamedTuple

import numpy as np

from ..._inputs.indexing import order_by
from ..._inputs.sample import Sample
from ..._kernels.sweeps import FAIL, JOIN, QUIT
from ..._typing import Array
from ..arrays import as_int32, count_before


class Moves(NamedTuple):
    """Move i happens at `place[i]` along each of the legs lo[i] <= k < hi[i]. They are sorted by place.

    `kind` is one of the codes of `_kernels.sweeps`. A row that has no entry among the moves is at risk from the start.
    """

    lo: Array
    hi: Array
    kind: Array
    place: Array


def exit_kinds(event: Array) -> Array:
    """The kind of each row's exit from follow-up. For G, a censoring is a failure, and an event is not."""
    return np.where(event, JOIN, FAIL).astype(np.int8)


def upward_moves(sample: Sample, nodes: Array) -> Moves:
    """The moves on the legs that rise in t from the sorted referral times `nodes`. Move i is the exit of row i.

    A row is at risk on the legs with R <= node <= L, from their start to its time X.
    """
    lo = count_before(nodes, sample.referral)
    hi = count_before(nodes, sample.cutoff, inclusive=True)
    return Moves(as_int32(lo), as_int32(hi), exit_kinds(sample.event), sample.time)


def across_moves(sample: Sample, nodes: Array) -> tuple[Moves, Array]:
    """The moves on the legs that run along r at the sorted times `nodes`, and the row that makes each move.

    A row is at risk on the legs with node <= X. It enters them at its referral R, and fails at its cutoff L.
    """
    n_rows = len(sample)
    place = np.r_[sample.referral, sample.cutoff]
    is_cutoff = np.arange(2 * n_rows) >= n_rows
    order = order_by(place, is_cutoff)  # a row that is referred at some cutoff is at risk there
    rows = order % n_rows
    kind = np.where(is_cutoff[order], FAIL, QUIT).astype(np.int8)
    hi = np.searchsorted(nodes, sample.time, "right")[rows]
    return Moves(np.zeros_like(hi), hi, kind, place[order]), rows
