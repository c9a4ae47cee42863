"""Loops over recruitment windows."""

import numpy as np

from .._typing import Array
from .compile import kernel


@kernel
def close_reach(lo: Array, hi: Array) -> None:
    """Point a leads to the points lo[a] <= b < hi[a], itself among them. Widen each range to all that it leads to."""
    for a in range(len(lo)):
        b = a - 1
        while b >= lo[a]:
            lo[a], hi[a], b = min(lo[a], lo[b]), max(hi[a], hi[b]), lo[b] - 1
    for a in range(len(lo) - 1, -1, -1):
        b = a + 1
        while b < hi[a]:
            lo[a], hi[a], b = min(lo[a], lo[b]), max(hi[a], hi[b]), hi[b]


@kernel
def window_sums(values: Array, lo: Array, hi: Array) -> Array:
    """Each window's sum of the values of its points, lo <= a < hi."""
    so_far, out = np.empty(len(values) + 1), np.empty(len(lo))
    so_far[0] = total = 0.0
    for a in range(len(values)):
        total += values[a]
        so_far[a + 1] = total
    for j in range(len(lo)):
        out[j] = so_far[hi[j]] - so_far[lo[j]]
    return out


@kernel
def point_sums(values: Array, lo: Array, hi: Array, n_points: int) -> Array:
    """Each point's sum of the values of the windows that hold it."""
    out, total = np.zeros(n_points + 1), 0.0
    for j in range(len(lo)):
        out[lo[j]] += values[j]
        out[hi[j]] -= values[j]
    for a in range(n_points):
        total += out[a]
        out[a] = total
    return out[:-1]


@kernel
def window_pairs(
    referral: Array, opening: Array, cutoff: Array, strata: Array, end: Array, Z: Array, v: Array
) -> Array:
    """Sum over each row's partners, those in its stratum whose window and its own each hold both referrals.

    The sums are (3, rows, columns): of the sign of the difference in `end` times that in Z, of its square, and of 1.
    Rows are sorted by referral.
    """
    out = np.zeros((3, len(v), Z.shape[1]))
    for i in range(len(v)):
        for j in range(i + 1, len(v)):
            if referral[j] > cutoff[i]:
                break
            if opening[j] <= referral[i] and strata[i] == strata[j]:
                order = int(end[i] > end[j]) - int(end[i] < end[j])
                for c in range(Z.shape[1]):
                    sign = order * (int(Z[i, c] > Z[j, c]) - int(Z[i, c] < Z[j, c]))
                    for row, weight in ((i, v[j]), (j, v[i])):
                        out[0, row, c] += sign * weight
                        out[1, row, c] += sign * sign * weight
                        out[2, row, c] += weight
    return out
