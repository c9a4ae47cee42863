"""Counting the members of a risk set that rank below a row, with a Fenwick tree."""

import numpy as np

from .._typing import Array
from .compile import deferred, inner, kernel


@inner
def _insert(tree: Array, rank: int, weight: float) -> None:
    rank += 1
    while rank < len(tree):
        tree[rank] += weight
        rank += rank & -rank


@inner
def _below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def rank_sums(
    rank: Array,
    event: Array,
    scale: Array,
    start: Array,
    late_rows: Array,
    late_start: Array,
    column: Array,
    slots: Array,
    table: Array,
    out: Array,
) -> None:
    """For each event, the weight of those who outlive it: with a lower rank, with at most its rank, and in all.

    The layout is that of the risk-set kernels. The tree is rebuilt whenever the weights change.
    """
    n = len(rank)
    tree = np.empty(n + 1)
    for s in range(len(table) - 1, -1, -1):
        tree[:] = 0.0
        for i in range(start[slots[s + 1]], n):
            tree[rank[i] + 1] += scale[i] * table[s, column[i]]
        for i in late_rows[late_start[slots[s + 1]] :]:
            tree[rank[i] + 1] -= scale[i] * table[s, column[i]]
        for node in range(1, n + 1):
            parent = node + (node & -node)
            if parent <= n:
                tree[parent] += tree[node]
        for j in range(slots[s + 1] - 1, slots[s] - 1, -1):
            for i in late_rows[late_start[j] : late_start[j + 1]]:
                _insert(tree, rank[i], -scale[i] * table[s, column[i]])
            for events in (False, True):  # tied events do not outlive each other
                for i in range(start[j], start[j + 1]):
                    if event[i] and events:
                        out[i, 0] = _below(tree, rank[i])
                        out[i, 1] = _below(tree, rank[i] + 1)
                        out[i, 2] = _below(tree, n)
                for i in range(start[j], start[j + 1]):
                    if event[i] == events:
                        _insert(tree, rank[i], scale[i] * table[s, column[i]])


@deferred
def dominated(rank: Array, v: Array, n_ranks: int, order: Array, first: Array, below: Array) -> Array:
    """For each query q, the weight of the `first[q]` leading points that rank under `below[q]`.

    `order` sorts `first`.
    """
    tree, out, inserted = np.zeros(n_ranks + 1), np.empty(len(first)), 0
    for q in order:
        while inserted < first[q]:
            _insert(tree, rank[inserted], v[inserted])
            inserted += 1
        out[q] = _below(tree, below[q])
    return out


@kernel
def search_few(points: Array, x: Array, inclusive: bool) -> Array:
    """NumPy's `searchsorted` for at least one point. It has no branch to guess, which is most of that one's time."""
    out = np.empty(len(x), np.int64)
    for i in range(len(x)):
        first, size, limit = 0, len(points), x[i]
        while size > 1:
            half = size >> 1
            first += half * ((points[first + half - 1] < limit) | (inclusive & (points[first + half - 1] == limit)))
            size -= half
        out[i] = first + ((points[first] < limit) | (inclusive & (points[first] == limit)))
    return out
