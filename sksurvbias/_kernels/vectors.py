"""Small steps that several kernels share."""

import numpy as np

from .._typing import Array
from .compile import inner, inner_loop_of


@inner
def add_exactly(total: float, error: float, x: float) -> tuple[float, float]:
    """Add x to a total, and what rounding loses to its error. A risk set is a small difference of large sums."""
    new = total + x
    part = new - total
    return new, error + ((total - (new - part)) + (x - part))


def _weighted_sum(factors: Array, rows: Array, out: Array) -> None:
    out[:] = np.cumsum(factors[:, None] * rows, axis=0)[-1] if len(rows) else 0


@inner_loop_of(_weighted_sum)
def weighted_sum(factors: Array, rows: Array, out: Array) -> None:
    """Write factors @ rows to `out`."""
    for c in range(len(out)):
        total = 0.0
        for k in range(len(factors) if len(out) < 4 else 0):  # too few columns for vector instructions
            total += factors[k] * rows[k, c]
        out[c] = total
    for k in range(0 if len(out) < 4 else len(factors)):
        factor = factors[k]
        for c in range(len(out)):
            out[c] += factor * rows[k, c]


@inner_loop_of(lambda factor, values, out: np.add(out, factor * values, out=out))
def add_multiple(factor: float, values: Array, out: Array) -> None:
    """Add factor * values to `out`."""
    for k in range(len(values)):
        out[k] += factor * values[k]
