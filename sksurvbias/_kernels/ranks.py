"""Sums of the weights of the rows that rank below another, for concordance and Kendall's tau; and a binary search.

The sums use a Fenwick (binary indexed) tree over the ranks 0, 1, ..., in which an update or a sum takes log n steps.
Node k, counted from 1, holds the weight of the `k & -k` ranks below k. That number is the lowest set bit of k.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, inner, kernel


@inner
def _insert(tree: Array, rank: int, weight: float) -> None:
    """Add a weight at one rank of a Fenwick tree."""
    node = rank + 1
    while node < len(tree):
        tree[node] += weight
        node += node & -node


@inner
def _weight_below(tree: Array, rank: int) -> float:
    """The total weight in a Fenwick tree at the ranks under `rank`."""
    total = 0.0
    node = rank
    while node > 0:
        total += tree[node]
        node -= node & -node
    return total


@kernel
def rank_sums(
    rank: Array,
    event: Array,
    scale: Array,
    start: Array,
    by_entry: Array,
    n_entered: Array,
    column: Array,
    slot_bounds: Array,
    table: Array,
    out: Array,
) -> None:
    """For each row i that is an event, write to out[i] the weight of the rows at risk then that outlive it.

    The three columns of `out` count those of lower `rank`, those of at most its rank, and all of them.

    The rows are sorted by time. The risk set at event time j is the rows from start[j] on, less
    by_entry[n_entered[j]:], which have not entered by then. At the times slot_bounds[s] <= j < slot_bounds[s + 1],
    row i has the weight scale[i] * table[s, column[i]].
    """
    n_rows = len(rank)
    tree = np.empty(n_rows + 1)
    for s in range(len(table) - 1, -1, -1):
        first_time, end_time = slot_bounds[s], slot_bounds[s + 1]

        # The weights are new, so build the tree afresh, from the risk set that follows the slot.
        tree[:] = 0.0
        for i in range(start[end_time], n_rows):
            tree[rank[i] + 1] += scale[i] * table[s, column[i]]
        for i in by_entry[n_entered[end_time] :]:
            tree[rank[i] + 1] -= scale[i] * table[s, column[i]]
        for node in range(1, n_rows + 1):  # each node has its own rank's weight, and now adds itself to its parent
            parent = node + (node & -node)
            if parent <= n_rows:
                tree[parent] += tree[node]

        for j in range(end_time - 1, first_time - 1, -1):
            for i in by_entry[n_entered[j] : n_entered[j + 1]]:
                _insert(tree, rank[i], -scale[i] * table[s, column[i]])
            # Rows that are censored now outlive the events, but tied events do not outlive each other.
            for i in range(start[j], start[j + 1]):
                if not event[i]:
                    _insert(tree, rank[i], scale[i] * table[s, column[i]])
            for i in range(start[j], start[j + 1]):
                if event[i]:
                    out[i, 0] = _weight_below(tree, rank[i])
                    out[i, 1] = _weight_below(tree, rank[i] + 1)
                    out[i, 2] = _weight_below(tree, n_rows)
            for i in range(start[j], start[j + 1]):
                if event[i]:
                    _insert(tree, rank[i], scale[i] * table[s, column[i]])


@deferred
def dominated(rank: Array, v: Array, n_ranks: int, order: Array, n_leading: Array, below: Array) -> Array:
    """For each query q, the sum of v[i] over the points i < n_leading[q] that have rank[i] < below[q].

    Ranks are in range(n_ranks). `order` lists the queries by increasing `n_leading`.
    """
    tree = np.zeros(n_ranks + 1)
    out = np.empty(len(n_leading))
    n_inserted = 0
    for q in order:
        while n_inserted < n_leading[q]:
            _insert(tree, rank[n_inserted], v[n_inserted])
            n_inserted += 1
        out[q] = _weight_below(tree, below[q])
    return out


@kernel
def search_few(points: Array, x: Array, inclusive: bool) -> Array:
    """How many of the sorted `points`, of which there is at least one, are below each x, or with `inclusive` at most x.

    This is NumPy's `searchsorted` without branches. When the points fit in the cache, wrong guesses at those take most
    of its time.
    """
    out = np.empty(len(x), np.int64)
    for i in range(len(x)):
        limit = x[i]
        # The points before `first` count, and those from first + size on do not.
        first, size = 0, len(points)
        while size > 1:
            half = size >> 1
            probe = points[first + half - 1]
            counts = (probe < limit) | (inclusive & (probe == limit))
            first += half * counts
            size -= half
        last_counts = (points[first] < limit) | (inclusive & (points[first] == limit))
        out[i] = first + last_counts
    return out
