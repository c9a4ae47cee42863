"""Passes over tall arrays of a few columns, which NumPy would make by column or through copies.

A `scale` has a factor for each row.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, deferred_loop_of, vector_kernel
from .prefetch import prefetch


@deferred
def running_sums(values: Array, bounds: Array, out: Array) -> None:
    """The cumulative sums of the rows, which start again at each of `bounds`."""
    total = np.empty(values.shape[1])
    for s in range(len(bounds) - 1):
        total[:] = 0.0
        for j in range(bounds[s], bounds[s + 1]):
            for c in range(len(total)):
                total[c] += values[j, c]
                out[j, c] = total[c]


@deferred
def scatter_rows(place: Array, scale: Array, values: Array, out: Array) -> None:
    """Add each scaled row to the row of `out` at its place."""
    for i in range(len(place)):
        k, factor = place[i], scale[i]
        for c in range(out.shape[1]):
            out[k, c] += factor * values[i, c]


def _add_spans(so_far: Array, first: Array, stop: Array, scale: Array, out: Array) -> None:
    out += scale[:, None] * (so_far[stop] - so_far[first if len(first) else 0])


@deferred_loop_of(_add_spans)
def add_spans(so_far: Array, first: Array, stop: Array, scale: Array, out: Array) -> None:
    """Add so_far[stop[i]] - so_far[first[i]], scaled, to row i. An empty `first` stands for zeros."""
    for i in range(len(out)):
        a, b, factor = first[i] if len(first) else 0, stop[i], scale[i]
        if len(first):
            prefetch(so_far, first[min(i + 16, len(out) - 1)])
        for c in range(out.shape[1]):
            out[i, c] += factor * (so_far[b, c] - so_far[a, c])


@deferred
def add_scaled(scale: Array, values: Array, out: Array) -> None:
    """Add each scaled row to that of `out`."""
    for i in range(len(out)):
        factor = scale[i]
        for c in range(out.shape[1]):
            out[i, c] += factor * values[i, c]


@deferred
def add_squares(scale: Array, values: Array, out: Array) -> None:
    """Add up the squares of the scaled rows."""
    for i in range(len(values)):
        factor = scale[i]
        for c in range(len(out)):
            term = factor * values[i, c]
            out[c] += term * term


@vector_kernel
def narrow_gram(W: Array, weight: Array) -> Array:
    """W' diag(weight) W. For a few columns, this is several times as fast as BLAS."""
    out, block, scaled = np.zeros((W.shape[1], W.shape[1])), np.empty((W.shape[1], 256)), np.empty(256)
    for first in range(0, len(W), 256):
        size = min(256, len(W) - first)
        for i in range(size):
            for c in range(len(out)):
                block[c, i] = W[first + i, c]
        for c in range(len(out)):
            for i in range(size):
                scaled[i] = block[c, i] * weight[first + i]
            for d in range(c + 1):
                total = 0.0
                for i in range(size):
                    total += scaled[i] * block[d, i]
                out[c, d] = out[d, c] = out[c, d] + total
    return out


@deferred
def spans_of(values: Array, first: Array, last: Array, factor: Array) -> Array:
    """Column c holds values[j] * factor[c] for first[c] <= j <= last[c], and zeros elsewhere."""
    out = np.empty((len(values), len(factor)))
    for j in range(len(out)):
        for c in range(len(factor)):
            out[j, c] = values[j] * factor[c] * ((first[c] <= j) & (j <= last[c]))
    return out


@deferred
def limit_derivative(
    spans: tuple[Array, ...], failed: Array, gone: Array, stay: Array, on_factors: Array, scale: Array, out: Array
) -> None:
    """Add the derivative of a product limit in the case weights, for the adjoints `on_factors` of the factors' logs.

    If that is empty, the scaled rows of `out` are the adjoints of the log limit where each row enters. `spans` has the
    rows in order of entry with the first factor that each survives, then in order of exit with the end of those.
    """
    entering, first, leaving, last = spans
    n, width, own = len(out), out.shape[1], len(on_factors) == 0
    ahead, so_far = np.zeros(width), np.zeros(width)
    for i in range(n * own):
        for c in range(width):
            ahead[c] += scale[i] * out[i, c]
    a = b = 0
    for k in range(len(gone) + 1):
        while a < n and first[a] == k:
            i, a = entering[a], a + 1
            soon = entering[min(a + 12, n - 1)]
            prefetch(out, soon)
            prefetch(scale, soon)
            factor = scale[i] if own else 0.0
            for c in range(width):
                ahead[c] -= factor * out[i, c]
                out[i, c] -= so_far[c]
        counts = k < len(gone) and stay[k] > 0 and not (own and a == n)
        on_self = 1 / (gone[k] + stay[k]) if counts else 0.0
        on_others = on_self * gone[k] / stay[k] if counts else 0.0
        for c in range(width * (counts and not own)):
            ahead[c] = on_factors[k, c]
        while b < n and last[b] == k:
            i, factor, b = leaving[b], on_self * failed[b], b + 1
            prefetch(out, leaving[min(b + 12, n - 1)])
            for c in range(width):
                out[i, c] += so_far[c] - factor * ahead[c]
        for c in range(width):
            so_far[c] += on_others * ahead[c]


@vector_kernel
def centred_columns(X: Array, rows: Array, weights: Array, scale: Array, center: Array) -> Array:
    """X[rows] / scale about its weighted mean, transposed so that each column is contiguous. `center` gets the mean."""
    out, total = np.empty((X.shape[1], len(rows))), 0.0
    for i in range(len(rows)):
        total += weights[i]
        for c in range(X.shape[1]):
            out[c, i] = X[rows[i], c] - X[rows[0], c]  # exact zeros for a column that is the same for everyone
    for c in range(X.shape[1]):
        column, mean, inverse = out[c], 0.0, 1 / scale[c]
        for i in range(len(rows)):
            mean += weights[i] * column[i]
        mean /= total
        for i in range(len(rows)):
            column[i] = (column[i] - mean) * inverse
        center[c] = (X[rows[0], c] + mean) * inverse
    return out
