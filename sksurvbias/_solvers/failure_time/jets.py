"""A function's values with their first and second derivatives, which together are called a *jet*.

The variables are a row's linear predictor mu, and then the shape parameters of its distribution.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from math import isqrt
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array


@cache
def pairs(n_variables: int) -> list[tuple[int, int]]:
    """The two variables of each second derivative, in the order of `Jet.curvatures`: (0, 0), (0, 1), ... (1, 1), ..."""
    return list(combinations_with_replacement(range(n_variables), 2))


def jet_size(n_variables: int) -> int:
    """The number of arrays in a jet."""
    return 1 + n_variables + len(pairs(n_variables))


def products(slopes: Sequence[Array] | Array) -> Array:
    """The product of each of the `pairs` of first derivatives, stacked along the first axis."""
    return np.array([slopes[i] * slopes[j] for i, j in pairs(len(slopes))])


class Jet(NamedTuple):
    """Values, with an array of the same shape for each variable in `slopes`, and for each pair in `curvatures`."""

    value: Array
    slopes: Sequence[Array] | Array
    curvatures: Sequence[Array] | Array

    @classmethod
    def of(cls, stacked: Array) -> Self:
        """The jet whose `parts` lie along the first axis of an array. It shares that array's memory."""
        n_variables = (isqrt(8 * len(stacked) + 1) - 3) // 2  # the inverse of `jet_size`
        return cls(stacked[0], stacked[1 : 1 + n_variables], stacked[1 + n_variables :])

    def parts(self) -> list[Array]:
        """The values, the slopes and the curvatures in one list."""
        return [self.value, *self.slopes, *self.curvatures]

    def stacked(self) -> Array:
        """The `parts` as one new array, in which form jets can be added and weighted."""
        return np.array(self.parts())
