"""Index arithmetic that the weights share."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from .._kernels.ranks import search_few
from .._kernels.rows import add_squares, running_sums
from .._threads import MANY_ROWS, in_threads
from .._typing import Array

BLOCK_CELLS = 2**18  # the size of working arrays: large enough to hide Python's overhead, small enough for the cache
_WORKING_CELLS = 3 * 2**20  # the size of those that must have every row


def pieces(length: int, size: int, first: int = 0) -> Iterator[slice]:
    """Consecutive slices of at most `size` items that cover range(first, length)."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(first, length, size))


def group_sums(group: Array, values: Array, n_groups: int) -> Array:
    """The sums of the rows of `values` by group."""
    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), shape=(n_groups, n)) @ values


def tail_sums(values: Array) -> Array:
    """The sum of each item and all later ones."""
    return head_sums(values[::-1])[:0:-1]


def head_sums(values: Array) -> Array:
    """The sums of the first 0, 1, 2, ... rows."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    if values.ndim == 2:
        running_sums(np.ascontiguousarray(values, dtype=float), np.array([0, len(values)]), out[1:])
    else:
        np.cumsum(values, axis=0, out=out[1:])
    return out


def by_rows(function: Callable[[slice], Array], n_rows: int) -> Array:
    """Join a function's values for runs of rows, which threads may share."""
    if n_rows < MANY_ROWS:
        return function(slice(None))
    return np.concatenate(in_threads(function, pieces(n_rows, MANY_ROWS)))


def count_before(points: Array, x: Array, *, inclusive: bool = False) -> Array:
    """How many of the sorted `points` lie before each x."""
    search = (lambda x: np.searchsorted(points, x, "right")) if inclusive else (lambda x: np.searchsorted(points, x))
    if 0 < len(points) < 5000 and len(x) > 4 * MANY_ROWS and points.dtype == x.dtype == float:
        return by_rows(lambda rows: search_few(points, x[rows], inclusive), len(x))
    if min(len(points), len(x)) < 5000 or (x[:-1] <= x[1:]).all():
        return by_rows(lambda rows: search(x[rows]), len(x))
    # Searching in order avoids a cache miss at every probe.
    order = np.argsort(x)
    out = np.empty(len(x), dtype=np.int64)
    out[order] = search(x[order])
    return out


def as_int32(index: Array) -> Array:
    """Row indices in 32 bits, which halves their memory, unless there are too many rows."""
    return index.astype(np.int32) if len(index) < 2**30 else index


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


def column_runs(n_rows: int, width: int) -> list[slice]:
    """Even runs of columns that keep working arrays small, with the wider ones first. Each run costs a pass."""
    n_runs = max(-(-width // max(_WORKING_CELLS // n_rows, 3)), 2 * (n_rows >= MANY_ROWS))
    runs = np.array_split(np.arange(width), min(n_runs, width))
    return [slice(run[0], run[-1] + 1) for run in runs]


def by_columns(function: Callable[[slice], Array], n_rows: int, width: int) -> Array:
    """Fill a large array one of `column_runs` at a time."""
    if len(runs := column_runs(n_rows, width)) == 1:
        return function(runs[0])
    out = np.empty((n_rows, width), order="F")  # so that memory is taken only as it is filled
    in_threads(lambda columns: np.copyto(out[:, columns], function(columns)), runs)
    return out


def by_cluster(cluster: Array | None, values: Array) -> Array:
    """The sums of the rows' values over each independent unit: a cluster, or else the row itself."""
    return values if cluster is None else group_sums(cluster, values, cluster.max() + 1)


def standard_errors(cluster: Array | None, factor: Array, derivative: Array) -> Array:
    """The root sum of squares of the independent terms, for each column of derivatives in the case weights."""
    if cluster is not None:
        return np.linalg.norm(by_cluster(cluster, factor[:, None] * derivative), axis=0)
    add_squares(factor, np.ascontiguousarray(derivative), out := np.zeros(derivative.shape[1]))
    return np.sqrt(out)


def batches(n_columns: int, n_rows: int) -> list[slice]:
    """Runs of columns whose derivatives are found in one sweep. Wider ones would leave the cache, or fill memory."""
    return list(pieces(n_columns, min(2**23 // n_rows, 32)))


def row_blocks(values: Array) -> Iterator[slice]:
    """Runs of rows that stay in the cache."""
    return pieces(len(values), max(2**17 // max(values.shape[1], 1), 512))


def row_products(A: Array, B: Array) -> Array:
    """The inner product of each row of A with that row of B."""
    return np.einsum("ij,ij->i", A, B)


def multiply_in_place(values: Array, matrix: Array) -> Array:
    """Overwrite `values` with `values @ matrix.T`, for a square matrix, and give them."""
    in_threads(lambda rows: np.copyto(values[rows], values[rows] @ matrix.T), row_blocks(values))
    return values
