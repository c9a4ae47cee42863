"""Linear recurrences over the event times."""

from .._typing import Array
from .compile import kernel


@kernel
def carry(source: Array, factor: Array) -> Array:
    """Solve x[j] = source[j] + factor[j] * x[j - 1], where x[0] = source[0]."""
    out = source.copy()
    for j in range(1, len(out)):
        for c in range(out.shape[1]):
            out[j, c] += factor[j] * out[j - 1, c]
    return out
