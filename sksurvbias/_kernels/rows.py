"""Passes over tall arrays of a few columns, which NumPy would make by column or through copies.

A `scale` has a factor for each row.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, deferred_loop_of, vector_kernel
from .prefetch import prefetch

_GRAM_ROWS = 256  # so many rows of a few columns stay in the fastest cache


@deferred
def running_sums(values: Array, bounds: Array, out: Array) -> None:
    """Write to `out` the cumulative sums of `values` by row, apart in each run bounds[s] <= j < bounds[s + 1]."""
    total = np.empty(values.shape[1])
    for s in range(len(bounds) - 1):
        total[:] = 0.0
        for j in range(bounds[s], bounds[s + 1]):
            for c in range(len(total)):
                total[c] += values[j, c]
                out[j, c] = total[c]


@deferred
def scatter_rows(place: Array, scale: Array, values: Array, out: Array) -> None:
    """Add scale[i] * values[i] to out[place[i]], for each row i. Places may repeat."""
    for i in range(len(place)):
        k, factor = place[i], scale[i]
        for c in range(out.shape[1]):
            out[k, c] += factor * values[i, c]


def _add_spans_in_numpy(so_far: Array, first: Array, stop: Array, scale: Array, out: Array) -> None:
    """`add_spans` in NumPy: add to each row the scaled rise of the cumulative sums over its span."""
    at_first = so_far[first] if len(first) else so_far[0]
    out += scale[:, None] * (so_far[stop] - at_first)


@deferred_loop_of(_add_spans_in_numpy)
def add_spans(so_far: Array, first: Array, stop: Array, scale: Array, out: Array) -> None:
    """Add scale[i] * (so_far[stop[i]] - so_far[first[i]]) to each row i of `out`. An empty `first` stands for zeros.

    `so_far` holds cumulative sums, so this adds the sum over each row's span from first[i] to stop[i].
    """
    for i in range(len(out)):
        span_first = 0
        if len(first):
            span_first = first[i]
            prefetch(so_far, first[min(i + 16, len(out) - 1)])
        span_stop, factor = stop[i], scale[i]
        for c in range(out.shape[1]):
            out[i, c] += factor * (so_far[span_stop, c] - so_far[span_first, c])


@deferred
def add_scaled(scale: Array, values: Array, out: Array) -> None:
    """Add scale[i] * values[i] to each row i of `out`."""
    for i in range(len(out)):
        factor = scale[i]
        for c in range(out.shape[1]):
            out[i, c] += factor * values[i, c]


@deferred
def add_squares(scale: Array, values: Array, out: Array) -> None:
    """Add to out[c] the sum over the rows i of (scale[i] * values[i, c])^2, for each column c."""
    for i in range(len(values)):
        factor = scale[i]
        for c in range(len(out)):
            term = factor * values[i, c]
            out[c] += term * term


@vector_kernel
def narrow_gram(W: Array, weight: Array) -> Array:
    """The matrix W' diag(weight) W. For a few columns, this is several times as fast as BLAS."""
    n_columns = W.shape[1]
    out = np.zeros((n_columns, n_columns))
    block = np.empty((n_columns, _GRAM_ROWS))  # some rows of W, transposed so that sums over them take vectors
    weighted = np.empty(_GRAM_ROWS)
    for first in range(0, len(W), _GRAM_ROWS):
        size = min(_GRAM_ROWS, len(W) - first)
        for i in range(size):
            for c in range(n_columns):
                block[c, i] = W[first + i, c]
        for c in range(n_columns):
            for i in range(size):
                weighted[i] = block[c, i] * weight[first + i]
            for d in range(c + 1):
                total = 0.0
                for i in range(size):
                    total += weighted[i] * block[d, i]
                out[c, d] += total
                out[d, c] = out[c, d]
    return out


@deferred
def spans_of(values: Array, first: Array, last: Array, factor: Array) -> Array:
    """A matrix whose column c holds values[j] * factor[c] in the rows first[c] <= j <= last[c], and zeros elsewhere."""
    out = np.empty((len(values), len(factor)))
    for j in range(len(out)):
        for c in range(len(factor)):
            in_span = (first[c] <= j) & (j <= last[c])
            out[j, c] = values[j] * factor[c] * in_span
    return out


@deferred
def limit_derivative(
    spans: tuple[Array, ...], failed: Array, gone: Array, stay: Array, on_factors: Array, scale: Array, out: Array
) -> None:
    """Add to `out` (rows, width) the derivative of `log(factors) @ on_factors` in each case weight.

    Factor k of a product limit is stay[k] / (gone[k] + stay[k]), and is skipped if that is 0. `spans` has four arrays:
    the rows in order of entry, and the first factor for which each is at risk; then the rows in order of exit, and the
    first factor that each does not survive. `failed` says, in that last order, whether a row fails at that factor.

    If `on_factors` is empty, the work is in place: scale[i] * out[i] is the adjoint of the log of the curve where row i
    enters. The adjoint of a factor is then the sum of those over the rows that enter after it.
    """
    by_entry, first, by_exit, last = spans
    n_rows, width = out.shape
    in_place = len(on_factors) == 0
    on_factor = np.zeros(width)  # the adjoint of the present factor's log
    if in_place:
        for i in range(n_rows):
            for c in range(width):
                on_factor[c] += scale[i] * out[i, c]

    # `so_far` is the effect of a unit of weight that survives all the factors so far. A row's derivative is the rise of
    # that from its entry to its exit, and if it fails, its effect on that one factor.
    so_far = np.zeros(width)
    n_entered = n_left = 0
    for k in range(len(gone) + 1):
        while n_entered < n_rows and first[n_entered] == k:
            i = by_entry[n_entered]
            n_entered += 1
            soon = by_entry[min(n_entered + 12, n_rows - 1)]
            prefetch(out, soon)
            prefetch(scale, soon)
            row_scale = scale[i] if in_place else 0.0
            for c in range(width):
                on_factor[c] -= row_scale * out[i, c]
                out[i, c] -= so_far[c]

        # The log factor falls by `if_failing` with the weight that fails, and rises by `if_staying` with the rest.
        if_failing = if_staying = 0.0
        only_rounding_is_left = in_place and n_entered == n_rows  # of `on_factor`
        if k < len(gone) and stay[k] > 0 and not only_rounding_is_left:
            if_failing = 1 / (gone[k] + stay[k])
            if_staying = if_failing * gone[k] / stay[k]
            if not in_place:
                for c in range(width):
                    on_factor[c] = on_factors[k, c]

        while n_left < n_rows and last[n_left] == k:
            i = by_exit[n_left]
            fall = if_failing * failed[n_left]
            n_left += 1
            prefetch(out, by_exit[min(n_left + 12, n_rows - 1)])
            for c in range(width):
                out[i, c] += so_far[c] - fall * on_factor[c]
        for c in range(width):
            so_far[c] += if_staying * on_factor[c]


@vector_kernel
def centred_columns(X: Array, rows: Array, weights: Array, scale: Array, center: Array) -> Array:
    """X[rows] / scale, less its mean under `weights`, as (columns, rows) so that each column is contiguous.

    Here `scale` has a value for each column. The mean is written to `center`.
    """
    out = np.empty((X.shape[1], len(rows)))
    total_weight = 0.0
    for i in range(len(rows)):
        total_weight += weights[i]
        for c in range(X.shape[1]):
            # Measuring from the first row gives exact zeros for a column that is the same for everyone.
            out[c, i] = X[rows[i], c] - X[rows[0], c]
    for c in range(X.shape[1]):
        column = out[c]
        inverse_scale = 1 / scale[c]
        mean = 0.0
        for i in range(len(rows)):
            mean += weights[i] * column[i]
        mean /= total_weight
        for i in range(len(rows)):
            column[i] = (column[i] - mean) * inverse_scale
        center[c] = (X[rows[0], c] + mean) * inverse_scale
    return out
