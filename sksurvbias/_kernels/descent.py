"""Coordinate descent with an elastic-net penalty: the inner loop of "Elastic net" in doc/methods.md.

The log likelihood is replaced by a quadratic in the `change` of the rows' linear predictors:
the sum over the rows of slope * change - curvature * change^2 / 2.
"""

import numpy as np

from .._typing import Array
from .compile import vector_kernel

_MOST_SWEEPS = 30
_SETTLED = 0.1  # of the first sweep's steps: closer than that, the quadratic no longer describes the loss
_WORK = 2e6  # sweeps over more numbers than this take longer than making a new quadratic


@vector_kernel
def _moments(x: Array, rows: Array, slope: Array, curvature: Array, change: Array) -> tuple[float, float, float]:
    """For a column, the quadratic's slope in its coefficient, and the sums of curvature * x and of curvature * x^2.

    The column has the values x in its `rows`, or in every row if `rows` is empty.
    """
    gradient = total = squares = 0.0
    if len(rows) == 0:
        for k in range(len(x)):
            weighted = curvature[k] * x[k]
            gradient += x[k] * slope[k] - weighted * change[k]
            total += weighted
            squares += weighted * x[k]
    else:
        for k in range(len(rows)):
            row = rows[k]
            weighted = curvature[row] * x[k]
            gradient += x[k] * slope[row] - weighted * change[row]
            total += weighted
            squares += weighted * x[k]
    return gradient, total, squares


@vector_kernel
def inner_products(columns: tuple[Array, Array, Array], places: Array, by_row: Array) -> Array:
    """The inner product of each of the columns `places` with the vector `by_row`. `columns` is as for `descend`."""
    values, rows, bounds = columns
    out = np.empty(len(places))
    for place, j in enumerate(places):
        x = values[bounds[j] : bounds[j + 1]]
        x_rows = rows[bounds[j] : bounds[j + 1]]
        total = 0.0
        if len(x_rows) == 0:
            for k in range(len(x)):
                total += x[k] * by_row[k]
        else:
            for k in range(len(x_rows)):
                total += x[k] * by_row[x_rows[k]]
        out[place] = total
    return out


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

    `columns` holds the values, the rows and the column bounds of a compressed sparse column matrix. The rows are empty
    if it is dense. `penalties` holds each column's weights on |beta| and on beta^2 / 2. The quadratic has a free
    intercept, since a partial likelihood ignores one, so each column acts as if it were centred.

    Returns the largest step of the first sweep, which is small at the optimum. A step is measured by the change that it
    made in that column's slope, per standard deviation of the column.
    """
    values, rows, bounds = columns
    l1, l2 = penalties
    total_curvature = curvature.sum()
    numbers_per_sweep = len(working) * (bounds[-1] / len(beta))
    mean_change = 0.0  # weighted by the curvature. The intercept takes it away.
    largest_of_first_sweep = 0.0
    for sweep in range(_MOST_SWEEPS):
        largest = 0.0
        for j in working:
            if sweep > 0 and beta[j] == 0:  # after the first sweep, only the active columns are visited
                continue
            x = values[bounds[j] : bounds[j + 1]]
            x_rows = rows[bounds[j] : bounds[j + 1]]
            gradient, total, squares = _moments(x, x_rows, slope, curvature, change)
            spread = squares - total * total / total_curvature  # the curvature in beta[j], for the centred column
            if spread <= 1e-12 * squares:  # a constant column
                continue

            # Soft thresholding. For the twin of an active column, the excess is round-off, and must not let it in.
            gradient_at_zero = gradient + mean_change * total + spread * beta[j]
            excess = abs(gradient_at_zero) - l1[j]
            new_beta = 0.0
            if excess > 1e-9 * l1[j]:
                new_beta = np.sign(gradient_at_zero) * excess / (spread + l2[j])
            step = new_beta - beta[j]
            if step == 0:
                continue

            beta[j] += step
            mean_change += step * total / total_curvature
            largest = max(largest, abs(step) * (spread + l2[j]) * np.sqrt(total_curvature / spread))
            if len(x_rows) == 0:
                for k in range(len(x)):
                    change[k] += step * x[k]
            else:
                for k in range(len(x_rows)):
                    change[x_rows[k]] += step * x[k]
        if sweep == 0:
            largest_of_first_sweep = largest
        if largest <= _SETTLED * largest_of_first_sweep or numbers_per_sweep * (sweep + 1) > _WORK:
            break
    return largest_of_first_sweep
