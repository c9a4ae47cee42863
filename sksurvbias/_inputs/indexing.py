"""Small ways to sort, group, thin and stagger the rows of arrays."""

import numpy as np

from .._typing import Array


def order_by(time: Array, late: Array) -> Array:
    """The indices that sort non-negative times. Among ties, the rows for which `late` is true come last."""
    # The bits of a non-negative float, read as an integer, sort as the float does. Shifting out the sign bit leaves
    # room for `late`, so one sort does the work of two. Adding 0.0 turns -0.0 into 0.0.
    key = (time + 0.0).view(np.uint64)
    key <<= np.uint64(1)
    key |= late
    return np.argsort(key)


def split_by(code: Array, n_codes: int = 0) -> list[Array]:
    """For each of the codes 0, 1, ..., the indices of the rows that have it. The list has at least `n_codes` items."""
    order = np.argsort(code, kind="stable")
    ends = np.cumsum(np.bincount(code, minlength=n_codes))
    return np.split(order, ends[:-1])


def step_for(n_rows: int, most: int) -> int:
    """The smallest step that picks at most `most` of `n_rows` rows: their quotient, rounded up."""
    return (n_rows + most - 1) // most


def evenly(n_rows: int, most: int) -> slice:
    """A slice that picks at most `most` of `n_rows` rows, evenly spread."""
    return slice(None, None, step_for(n_rows, most))


def staggered(number: Array) -> Array:
    """A point in (0, 1) for each of the numbers 0, 1, ..., so that any run of them covers that interval evenly.

    They are the fractional parts of multiples of the golden ratio, which need no random numbers.
    """
    return (0.5 + (np.sqrt(5) - 1) / 2 * number) % 1
