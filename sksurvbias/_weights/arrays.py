"""Index arithmetic that the weights share."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from .._typing import Array

BLOCK_CELLS = 2**18  # the size of working arrays: large enough to hide Python's overhead, small enough for the cache


def pieces(length: int, size: int, first: int = 0) -> Iterator[slice]:
    """Consecutive slices of at most `size` items that cover range(first, length)."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(first, length, size))


def group_sums(group: Array, values: Array, n_groups: int) -> Array:
    """The sums of the rows of `values` by group."""
    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), shape=(n_groups, n)) @ values


def tail_sums(values: Array, axis: int = 0) -> Array:
    """The sum of each item and all later ones."""
    return np.flip(np.cumsum(np.flip(values, axis), axis), axis)


def head_sums(values: Array) -> Array:
    """The sums of the first 0, 1, 2, ... rows."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=out[1:])
    return out


def count_before(points: Array, x: Array, *, inclusive: bool = False) -> Array:
    """How many of the sorted `points` lie before each x."""
    search = (lambda x: np.searchsorted(points, x, "right")) if inclusive else (lambda x: np.searchsorted(points, x))
    if min(len(points), len(x)) < 5000 or (x[:-1] <= x[1:]).all():
        return search(x)
    # Searching in order avoids a cache miss at every probe.
    order = np.argsort(x)
    out = np.empty(len(x), dtype=np.int64)
    out[order] = search(x[order])
    return out


def distinct(values: Array) -> Array:
    """The distinct values of a sorted array."""
    return values[np.r_[True, values[1:] != values[:-1]]] if len(values) else values


def used(label: Array, n_labels: int) -> tuple[Array, Array]:
    """The labels that occur, and each item's place among them."""
    occurs = np.bincount(label, minlength=n_labels) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[label]


def rank_bins(n_values: int, n_bins: int) -> tuple[Array, Array]:
    """Split ranks into at most `n_bins` runs, and give the first and the middle rank of each.

    The runs shrink geometrically towards both ends, and most towards the top, where risk sets are small and weights
    large. They depend on neither the unit of time nor the case weights.
    """
    if n_values <= n_bins:
        return np.arange(n_values), np.arange(n_values)
    depth = np.geomspace(1, n_values, 512)
    rank = np.unique(np.r_[depth - 1, n_values - depth].round())
    scale = 0.6 * rank / n_values + (0.1 * np.log1p(rank) - 0.3 * np.log1p(-rank / n_values)) / np.log(n_values)
    first = np.unique(np.interp(np.arange(n_bins) / n_bins, scale, rank).round()).astype(np.int64)
    return first, (first + np.r_[first[1:], n_values] - 1) // 2


def by_columns(function: Callable[[slice], Array], n_rows: int, width: int, cells: int) -> Array:
    """Fill a large array some `cells` of whole columns at a time, which bounds the working arrays behind them."""
    out = np.empty((n_rows, width))
    for columns in pieces(width, cells // n_rows):
        out[:, columns] = function(columns)
    return out


def by_cluster(cluster: Array | None, values: Array) -> Array:
    """The sums of the rows' values over each independent unit: a cluster, or else the row itself."""
    return values if cluster is None else group_sums(cluster, values, cluster.max() + 1)


def row_products(A: Array, B: Array) -> Array:
    """The inner product of each row of A with that row of B."""
    return np.einsum("ij,ij->i", A, B)
