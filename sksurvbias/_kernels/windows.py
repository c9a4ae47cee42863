"""Loops over recruitment windows, each of which runs from a row's opening to its cutoff.

The points are the distinct referral times, in order. Window j holds the points lo[j] <= a < hi[j].
"""

import numpy as np

from .._typing import Array
from .compile import kernel


@kernel
def close_reach(lo: Array, hi: Array) -> None:
    """The transitive closure, in place, of a graph in which point a leads to the points lo[a] <= b < hi[a].

    Each range holds its own point, and is widened to all the points that a chain of such links leads to.
    """
    # From the left, each point takes over the ranges of the earlier points in its own. Those are finished, so the
    # points inside them can be jumped.
    for a in range(len(lo)):
        b = a - 1
        while b >= lo[a]:
            lo[a] = min(lo[a], lo[b])
            hi[a] = max(hi[a], hi[b])
            b = lo[b] - 1
    # The same from the right, for the later points.
    for a in range(len(lo) - 1, -1, -1):
        b = a + 1
        while b < hi[a]:
            lo[a] = min(lo[a], lo[b])
            hi[a] = max(hi[a], hi[b])
            b = hi[b]


@kernel
def window_sums(values: Array, lo: Array, hi: Array) -> Array:
    """For each window, the sum of the `values` of the points that it holds."""
    so_far = np.empty(len(values) + 1)
    so_far[0] = total = 0.0
    for a in range(len(values)):
        total += values[a]
        so_far[a + 1] = total
    out = np.empty(len(lo))
    for j in range(len(lo)):
        out[j] = so_far[hi[j]] - so_far[lo[j]]
    return out


@kernel
def point_sums(values: Array, lo: Array, hi: Array, n_points: int) -> Array:
    """For each point, the sum of the `values` of the windows that hold it."""
    # First note how the sum changes at each point, and then accumulate that in place.
    out = np.zeros(n_points + 1)
    for j in range(len(lo)):
        out[lo[j]] += values[j]
        out[hi[j]] -= values[j]
    total = 0.0
    for a in range(n_points):
        total += out[a]
        out[a] = total
    return out[:-1]


@kernel
def window_pairs(
    referral: Array, opening: Array, cutoff: Array, strata: Array, end: Array, Z: Array, v: Array
) -> Array:
    """The sums for Kendall's tau between `end` and each column of Z, under double truncation, as (3, rows, columns).

    Rows are sorted by referral. Two rows of one stratum are comparable if both their windows hold both their referrals.
    Their concordance is the sign of their difference in `end` times the sign of that in Z. For each row, the sums are
    over those comparable with it, under the case weights v: of the concordance, of its square, and of 1.
    """
    out = np.zeros((3, len(v), Z.shape[1]))
    for i in range(len(v)):
        for j in range(i + 1, len(v)):
            if referral[j] > cutoff[i]:
                break
            if opening[j] <= referral[i] and strata[i] == strata[j]:
                sign_in_end = int(end[i] > end[j]) - int(end[i] < end[j])
                for c in range(Z.shape[1]):
                    sign_in_Z = int(Z[i, c] > Z[j, c]) - int(Z[i, c] < Z[j, c])
                    concordance = sign_in_end * sign_in_Z
                    for row, other_weight in ((i, v[j]), (j, v[i])):
                        out[0, row, c] += concordance * other_weight
                        out[1, row, c] += concordance * concordance * other_weight
                        out[2, row, c] += other_weight
    return out
