"""Coordinate descent on a quadratic in the rows' linear predictors, with an elastic-net penalty."""

import numpy as np

from .._typing import Array
from .compile import vector_kernel

_SETTLED = 0.1  # of the first sweep's steps: closer than that, the quadratic no longer describes the loss
_WORK = 2e6  # sweeps over more numbers than this take longer than making a new quadratic


@vector_kernel
def _moments(x: Array, rows: Array, slope: Array, curvature: Array, change: Array) -> tuple[float, float, float]:
    """A column's product with the quadratic's slope; and its sum, and sum of squares, weighted by the curvature."""
    product = total = squares = 0.0
    for k in range(len(x) - len(rows)):  # a dense column
        weighted = curvature[k] * x[k]
        product += x[k] * slope[k] - weighted * change[k]
        total += weighted
        squares += weighted * x[k]
    for k in range(len(rows)):
        weighted = curvature[rows[k]] * x[k]
        product += x[k] * slope[rows[k]] - weighted * change[rows[k]]
        total += weighted
        squares += weighted * x[k]
    return product, total, squares


@vector_kernel
def descend(
    columns: tuple[Array, Array, Array],
    working: Array,
    penalties: tuple[Array, Array],
    slope: Array,
    curvature: Array,
    beta: Array,
    change: Array,
) -> float:
    """Update `beta` in the `working` columns, and add what that does to the linear predictors to `change`.

    The quadratic has a free intercept, since a partial likelihood ignores one. `columns` are the values, rows and
    bounds of a compressed matrix, whose rows are empty if it is dense. Returns the largest step of the first sweep, as
    the change that it made in that column's slope, per standard deviation of the column.
    """
    (values, rows, bounds), (l1, l2) = columns, penalties
    whole, shift, first = curvature.sum(), 0.0, 0.0
    for sweep in range(30):
        largest = 0.0
        for j in working:
            if sweep and beta[j] == 0:
                continue
            x, own = values[bounds[j] : bounds[j + 1]], rows[bounds[j] : bounds[j + 1]]
            product, total, squares = _moments(x, own, slope, curvature, change)
            spread = squares - total * total / whole
            if spread <= 1e-12 * squares:
                continue
            target = product + shift * total + spread * beta[j]
            excess = abs(target) - l1[j]  # of the size of round-off for the twin of a column that is in
            step = (np.sign(target) * excess / (spread + l2[j]) if excess > 1e-9 * l1[j] else 0.0) - beta[j]
            if step != 0:
                beta[j] += step
                shift += step * total / whole
                largest = max(largest, abs(step) * (spread + l2[j]) * np.sqrt(whole / spread))
                for k in range(len(x) - len(own)):
                    change[k] += step * x[k]
                for k in range(len(own)):
                    change[own[k]] += step * x[k]
        first = first if sweep else largest
        if largest <= _SETTLED * first or len(working) * (bounds[-1] / len(beta)) * (sweep + 1) > _WORK:
            break
    return first
