"""Small steps that several kernels share."""

import numpy as np

from .._typing import Array
from .compile import inner, inner_loop_of


@inner
def add_exactly(total: float, error: float, x: float) -> tuple[float, float]:
    """Compensated summation (Knuth's two-sum): return total + x, and `error` plus what rounding lost in that sum.

    A late risk set is a small difference of large sums, so it would otherwise be mostly rounding error.
    """
    new_total = total + x
    x_as_added = new_total - total
    total_as_added = new_total - x_as_added
    lost = (total - total_as_added) + (x - x_as_added)
    return new_total, error + lost


def _weighted_sum_in_numpy(factors: Array, rows: Array, out: Array) -> None:
    """`weighted_sum` in NumPy: write `factors @ rows` to `out`."""
    if len(rows):
        out[:] = np.cumsum(factors[:, None] * rows, axis=0)[-1]  # unlike sum, cumsum adds in the order of the loop
    else:
        out[:] = 0


@inner_loop_of(_weighted_sum_in_numpy)
def weighted_sum(factors: Array, rows: Array, out: Array) -> None:
    """Write `factors @ rows` to `out`."""
    if len(out) < 4:  # too few columns for vector instructions, so keep each total in a register
        for c in range(len(out)):
            total = 0.0
            for k in range(len(factors)):
                total += factors[k] * rows[k, c]
            out[c] = total
    else:
        for c in range(len(out)):
            out[c] = 0.0
        for k in range(len(factors)):
            factor = factors[k]
            for c in range(len(out)):
                out[c] += factor * rows[k, c]


def _add_multiple_in_numpy(factor: float, values: Array, out: Array) -> None:
    """`add_multiple` in NumPy."""
    out += factor * values


@inner_loop_of(_add_multiple_in_numpy)
def add_multiple(factor: float, values: Array, out: Array) -> None:
    """Add `factor * values` to the vector `out`."""
    for k in range(len(values)):
        out[k] += factor * values[k]
