"""The step that a time-varying fit repeats at every event time."""

import numpy as np

from .._typing import Array
from .compile import vector_kernel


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
