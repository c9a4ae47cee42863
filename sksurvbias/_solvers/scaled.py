"""Covariates on the scale on which equations are solved.

With `has_offset`, the first column is an offset. It is scaled like the rest, and only its coefficient differs: see
`predictor_blocks`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from .._inputs.matrix.time_varying import CovariatePath, PathWithOffset
from .._kernels.rows import centred_columns
from .._threads import in_threads
from .._typing import Array, Data
from .._weights.arrays import row_blocks, row_products

_ROWS_FOR_SCALE = 4096  # the quantiles come from at most so many rows, evenly spaced


def robust_scale(W: Array, v: Array) -> tuple[Array, Array]:
    """A centre and a spread for each column that an outlier cannot move. A constant column has the spread 0.

    They are the weighted median, and the 90th percentile of the distances from it.
    """
    if not W.shape[1]:
        return np.empty(0), np.empty(0)
    some = slice(None, None, math.ceil(len(W) / _ROWS_FOR_SCALE))
    center = np.quantile(W[some], 0.5, axis=0, weights=v[some], method="inverted_cdf")
    spread = np.quantile(np.abs(W[some] - center), 0.9, axis=0, weights=v[some], method="inverted_cdf")
    round_off = 1e-13 * np.abs(center)
    for k in np.flatnonzero(spread <= round_off):  # as for the indicator of a rare level
        spread[k] = np.abs(W[:, k] - center[k]).max()
    return center, np.where(spread > round_off, spread, 0.0)


@dataclass(frozen=True)
class ScaledCovariates:
    """Time-fixed covariates of a sample's rows, as W = (X - center) / scale."""

    W: Array
    center: Array
    scale: Array
    has_offset: bool = False

    @classmethod
    def of(cls, X: Array, rows: Array, v: Array, *, has_offset: bool = False) -> Self:
        """Standardise the given rows of X, whose case weights are v."""
        X = np.ascontiguousarray(X)
        W = np.empty((len(rows), X.shape[1]))
        # In its default mode, `take` would write through a buffer.
        in_threads(lambda part: X.take(rows[part], axis=0, out=W[part], mode="clip"), row_blocks(W))
        center, spread = robust_scale(W, v)
        divisor = np.where(spread > 0, spread, np.inf)  # a constant column becomes exact zeros
        in_threads(lambda part: np.divide(W[part] - center, divisor, out=W[part]), row_blocks(W))
        return cls(W, center, scale=np.where(spread > 0, spread, 1.0), has_offset=has_offset)


class KindPair(NamedTuple):
    """Two kinds of column of a `Product`, and the weight of each row in a sum of the products of their columns."""

    left: int
    right: int
    weight: Array


@dataclass(frozen=True)
class Product:
    """Covariates that are a product of a row's value and a function of time: W_i(t_j) = U_i * factors[j, kind]."""

    U: Array  # (rows, columns), less `center`
    center: Array
    kind: Array  # of each column: 0 if it is constant in time, and k if it has the factor g_k(t)
    factors: Array  # (times, kinds): 1, and then each g_k(t)

    @classmethod
    def of(cls, path: CovariatePath | PathWithOffset, X: Data, times: Array) -> Self | None:
        """The covariates of a prepared X, neither centred nor scaled; or None if they are no interaction."""
        found = path.product(X, times)
        if found is None:
            return None
        factors = np.c_[np.ones(len(times)), found.factors]
        return cls(found.columns, center=np.zeros(len(found.kind)), kind=found.kind, factors=factors)

    def in_time(self, at: Array | slice = slice(None), columns: slice = slice(None)) -> Array:
        """Each column's factor at some times, as (times, columns)."""
        return self.factors[at][:, self.kind[columns]]

    def predictor(self, beta: Array) -> tuple[Array, Array, Array]:
        """The a (rows,), b (rows, functions) and g (times, functions) of the predictor eta_ij = a_i + b_i @ g_j."""
        is_of_kind = self.kind[:, None] == np.arange(self.factors.shape[1])
        by_kind = (beta * is_of_kind.T) @ self.U.T
        return by_kind[0], by_kind[1:].T, self.factors[:, 1:]

    @cached_property
    def columns_by_kind(self) -> dict[int, Array]:
        """For each kind that occurs, the places of the columns of that kind."""
        return {kind: np.flatnonzero(self.kind == kind) for kind in np.unique(self.kind).tolist()}

    @cached_property
    def _U_by_kind(self) -> dict[int, Array]:
        return {kind: self.U[:, columns] for kind, columns in self.columns_by_kind.items()}

    def pairs_of_kinds(self) -> list[tuple[int, int]]:
        """Each unordered pair of the kinds that occur, a kind with itself included."""
        return list(combinations_with_replacement(self.columns_by_kind, 2))

    def gram(self, pairs: list[KindPair]) -> Array:
        """The sum over the rows of U U', in which the block of each unordered pair of kinds has weights of its own."""
        columns = self.columns_by_kind
        out = np.zeros((len(self.kind), len(self.kind)))
        for left, right, weight in pairs:
            # The later kind has the fewer columns, so it is the cheaper to weight.
            block = self._U_by_kind[left].T @ (weight[:, None] * self._U_by_kind[right])
            out[np.ix_(columns[left], columns[right])] = block
            out[np.ix_(columns[right], columns[left])] = block.T
        return out

    def quadratic_forms(self, pairs: list[KindPair], matrix: Array) -> Array:
        """For each row, the trace of `matrix` times that row's term of `gram(pairs)`."""
        columns = self.columns_by_kind
        out = np.zeros(len(self.U))
        for left, right, weight in pairs:
            block = matrix[np.ix_(columns[left], columns[right])]
            if left != right:  # the pair stands for both its orders
                block = block + matrix[np.ix_(columns[right], columns[left])].T
            out += weight * row_products(self._U_by_kind[left] @ block, self._U_by_kind[right])
        return out


class VaryingCovariates:
    """Time-varying covariates of a sample's rows. `W` stacks them at a few times, to show their size."""

    has_offset = False

    def __init__(
        self,
        path: CovariatePath | PathWithOffset,
        X: Data,
        rows: Array,
        v: Array,
        times: Array,
        *,
        has_offset: bool = False,
    ) -> None:
        self.path = path
        self.has_offset = has_offset
        self._X: Data = path.prepare(X.copy())
        self._rows = rows

        # Each column's scale is its largest spread at a few times. Each function of a spline peaks near a knot.
        some_times = path.knots or np.unique(np.quantile(times, np.linspace(0, 1, 5), method="inverted_cdf"))
        centred = np.empty((len(some_times), len(rows), len(path.names)))
        spreads = []
        for t, values in zip(some_times, centred, strict=True):
            path.at(self._X, t).take(rows, axis=0, out=values, mode="clip")  # the default mode would use a buffer
            center, spread = robust_scale(values, v)
            values -= center
            spreads.append(spread)
        largest = np.max(spreads, axis=0)
        self.scale = np.where(largest > 0, largest, 1.0)
        centred /= self.scale
        self.W = centred.reshape(-1, len(path.names))

    def product(self, times: Array, weights: Array) -> Product | None:
        """The scaled covariates about their weighted mean; or None if they are no interaction."""
        unscaled = Product.of(self.path, self._X, times)
        if unscaled is None:
            return None
        U = unscaled.U.take(self._rows, axis=0) / self.scale
        first_row = U[0].copy()
        U -= first_row  # exact zeros for a column that is the same for everyone
        mean = weights @ U / weights.sum()
        return replace(unscaled, U=U - mean, center=first_row + mean)

    def at(self, t: float, rows: slice, weights: Array) -> tuple[Array, Array]:
        """The scaled covariates of some rows about their weighted mean at time t, and that mean on the same scale.

        A shift that is common to all rows goes into the baseline, so each time can have a centre of its own.
        """
        X = np.ascontiguousarray(self.path.at(self._X, t))
        center = np.empty(len(self.scale))  # the kernel fills it
        by_column = centred_columns(X, self._rows[rows], weights, self.scale, center)
        return by_column.T, center
