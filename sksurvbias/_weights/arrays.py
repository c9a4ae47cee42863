"""Small operations on arrays that the weights and the solvers share: sums, searches, bins, and cutting work in pieces.

A piece, run or block is a slice of consecutive rows or columns.
"""

from collections.abc import Callable, Iterator
from math import ceil
from typing import Literal

import numpy as np
from scipy import sparse

from .._kernels.ranks import search_few
from .._kernels.rows import add_squares, running_sums
from .._threads import MANY_ROWS, in_threads
from .._typing import Array

BLOCK_CELLS = 2**18  # the size of working arrays: large enough to hide Python's overhead, small enough for the cache
_WORKING_CELLS = 3 * 2**20  # the size of those that must have every row
_FITS_CACHE = 5000  # a search among fewer numbers than this seldom waits for memory


def pieces(length: int, size: int, first: int = 0) -> Iterator[slice]:
    """Consecutive slices of at most `size` items that cover range(first, length). A size under 1 counts as 1."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(first, length, size))


def group_sums(group: Array, values: Array, n_groups: int) -> Array:
    """The sums of the rows of `values` in each of the groups 0, ..., n_groups - 1. Row i is in `group[i]`."""
    n_rows = len(group)
    # A product with the sparse (groups, rows) matrix of indicators is much faster than np.add.at.
    membership = sparse.csc_array((np.ones(n_rows), group, np.arange(n_rows + 1)), shape=(n_groups, n_rows))
    return membership @ values


def head_sums(values: Array) -> Array:
    """The sums of the first 0, 1, 2, ... rows: cumulative sums after a row of zeros, so with one more row."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    if values.ndim == 2:  # NumPy is slow down the columns of a tall array
        running_sums(np.ascontiguousarray(values, dtype=float), np.array([0, len(values)]), out[1:])
    else:
        np.cumsum(values, axis=0, out=out[1:])
    return out


def tail_sums(values: Array) -> Array:
    """The sum of each row and all later ones, in the shape of `values`."""
    sums_from_the_end = head_sums(values[::-1])[1:]
    return sums_from_the_end[::-1]


def by_rows(function: Callable[[slice], Array], n_rows: int) -> Array:
    """`function(all rows)`. For many rows it is called on runs of them, which threads may share, and is joined.

    The arrays that `function` makes on the way are then short. They stay in the cache, and their memory is used again,
    whereas a long array gets new pages from the operating system, which can cost more than the arithmetic.
    """
    if n_rows < MANY_ROWS:
        return function(slice(None))
    first_row = function(slice(0, 1))  # it shows the shape and the type
    out = np.empty((n_rows, *first_row.shape[1:]), dtype=first_row.dtype)

    def fill(rows: slice) -> None:
        out[rows] = function(rows)

    in_threads(fill, pieces(n_rows, MANY_ROWS))
    return out


def zeros_in_threads(n_rows: int, width: int) -> Array:
    """A matrix of zeros, for a kernel to fill. Threads write them, and so share the wait for new pages of memory."""
    if n_rows < MANY_ROWS:
        return np.zeros((n_rows, width))
    out = np.empty((n_rows, width))
    in_threads(lambda rows: out[rows].fill(0), pieces(n_rows, MANY_ROWS))
    return out


def count_before(points: Array, x: Array, *, inclusive: bool = False) -> Array:
    """How many of the sorted `points` are below each x, or with `inclusive` at or below it.

    This is `np.searchsorted`, by whichever route is fastest for the sizes.
    """
    side: Literal["left", "right"] = "right" if inclusive else "left"
    if 0 < len(points) < _FITS_CACHE and len(x) > 4 * MANY_ROWS and points.dtype == x.dtype == float:
        return by_rows(lambda rows: search_few(points, x[rows], inclusive), len(x))
    if min(len(points), len(x)) < _FITS_CACHE or (x[:-1] <= x[1:]).all():
        return by_rows(lambda rows: np.searchsorted(points, x[rows], side), len(x))
    # Searching in order avoids a cache miss at every probe, which repays the sort.
    order = np.argsort(x)
    out = np.empty(len(x), dtype=np.int64)
    out[order] = np.searchsorted(points, x[order], side)
    return out


def as_int32(index: Array) -> Array:
    """Row indices in 32 bits, which halves their memory, unless there are too many rows."""
    return index.astype(np.int32) if len(index) < 2**30 else index


def distinct(values: Array) -> Array:
    """The distinct values of a sorted array. Unlike `np.unique`, this does not sort again."""
    if not len(values):
        return values
    is_new = np.r_[True, values[1:] != values[:-1]]
    return values[is_new]


def unique_codes(codes: Array, n_codes: int) -> tuple[Array, Array]:
    """`np.unique(codes, return_inverse=True)` for whole numbers in range(n_codes), with no sort."""
    occurs = np.bincount(codes, minlength=n_codes) > 0
    new_code = np.cumsum(occurs) - 1
    return np.flatnonzero(occurs), new_code[codes]


def rank_bins(n_values: int, n_bins: int) -> tuple[Array, Array]:
    """Split the ranks 0, ..., n_values - 1 into at most `n_bins` bins. Return the first and the middle rank of each.

    The bins shrink geometrically towards both ends, and most towards the top, where risk sets are small and weights
    large. They depend on neither the unit of time nor the case weights.
    """
    if n_values <= n_bins:
        return np.arange(n_values), np.arange(n_values)
    # The bins are of equal width on a scale from 0 to 1. It is tabulated at ranks that crowd towards both ends.
    distance_from_end = np.geomspace(1, n_values, 512)
    rank = np.unique(np.r_[distance_from_end - 1, n_values - distance_from_end].round())
    # 60% of the scale is linear in the rank, 10% logarithmic from the bottom, and 30% logarithmic from the top.
    from_bottom = np.log1p(rank)
    from_top = -np.log1p(-rank / n_values)
    scale = 0.6 * rank / n_values + (0.1 * from_bottom + 0.3 * from_top) / np.log(n_values)

    edges = np.interp(np.arange(n_bins) / n_bins, scale, rank)
    first = np.unique(edges.round()).astype(np.int64)
    last = np.r_[first[1:], n_values] - 1
    return first, (first + last) // 2


def column_runs(n_rows: int, width: int) -> list[slice]:
    """Split `width` columns into nearly equal runs, the wider ones first, so that an array of one run stays small.

    Each run costs a pass over the rows, so there are as few as memory allows.
    """
    most_columns = max(_WORKING_CELLS // n_rows, 3)
    n_runs = ceil(width / most_columns)
    if n_rows >= MANY_ROWS:  # two threads can then share the work
        n_runs = max(n_runs, 2)
    runs = np.array_split(np.arange(width), min(n_runs, width))
    return [slice(run[0], run[-1] + 1) for run in runs]


def by_columns(function: Callable[[slice], Array], n_rows: int, width: int) -> Array:
    """The (n_rows, width) array whose columns are `function(columns)`, computed for one of `column_runs` at a time."""
    runs = column_runs(n_rows, width)
    if len(runs) == 1:
        return function(runs[0])
    out = np.empty((n_rows, width), order="F")  # so that memory is taken only as it is filled

    def fill(columns: slice) -> None:
        out[:, columns] = function(columns)

    in_threads(fill, runs)
    return out


def by_cluster(cluster: Array | None, values: Array) -> Array:
    """The sums of the rows' values over each independent unit: a cluster, or else the row itself."""
    if cluster is None:
        return values
    return group_sums(cluster, values, cluster.max() + 1)


def standard_errors(cluster: Array | None, factor: Array, derivative: Array) -> Array:
    """The sandwich standard error of each of some estimates, from their (rows, estimates) derivatives in case weights.

    Row i is multiplied by `factor[i]`, and the rows of a cluster are added up. The error is the root sum of squares.
    """
    if cluster is not None:
        return np.linalg.norm(by_cluster(cluster, factor[:, None] * derivative), axis=0)
    variances = np.zeros(derivative.shape[1])
    add_squares(factor, np.ascontiguousarray(derivative), variances)
    return np.sqrt(variances)


def batches(n_columns: int, n_rows: int) -> list[slice]:
    """Split estimates into runs whose (rows, columns) derivatives are found in one pass.

    Wider runs would leave the cache, or fill memory.
    """
    return list(pieces(n_columns, min(2**23 // n_rows, 32)))


def row_blocks(values: Array) -> Iterator[slice]:
    """Split the rows of a matrix into runs that stay in the cache."""
    n_columns = max(values.shape[1], 1)
    return pieces(len(values), max(2**17 // n_columns, 512))


def row_products(A: Array, B: Array) -> Array:
    """The inner product of each row of A with that row of B."""
    return np.einsum("ij,ij->i", A, B)


def multiply_in_place(values: Array, matrix: Array) -> Array:
    """Overwrite `values` with `values @ matrix.T`, for a square matrix, and return them. No full copy is made."""

    def multiply(rows: slice) -> None:
        values[rows] = values[rows] @ matrix.T

    in_threads(multiply, row_blocks(values))
    return values
