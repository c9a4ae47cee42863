"""Cumulative hazards of leaving observation, read at any points of many paths."""

import numpy as np

from ..._kernels.paths import path_derivative, path_hazards
from ..._typing import Array
from ..arrays import group_sums


class PathHazards:
    """Minus the log product limit of path[q] just before at[q], for rows whose relative hazards are `scale`.

    `moves` are as the kernel takes them, and `rows` says whose each is.
    """

    def __init__(self, moves: tuple[Array, ...], rows: Array, v: Array, scale: Array, path: Array, at: Array) -> None:
        self._rows, self._v, self._scale = rows, v, scale
        ordered = bool(((path[1:] > path[:-1]) | ((path[1:] == path[:-1]) & (at[1:] >= at[:-1]))).all())
        self._order: Array | slice = slice(None) if ordered else np.lexsort((at, path))
        first = np.r_[0, np.cumsum(np.bincount(path))]
        self._arguments = moves, (v * scale)[rows], v[rows], first, np.ascontiguousarray(at[self._order])

    def values(self) -> Array:
        """The cumulative hazard at each point."""
        out = np.empty(len(self._arguments[-1]))
        out[self._order] = path_hazards(*self._arguments)
        return out

    def derivative(self, adjoint: Array) -> tuple[Array, Array]:
        """The derivatives of `values() @ adjoint` in each case weight, and in the log of each relative hazard."""
        on_moves = path_derivative(*self._arguments, np.ascontiguousarray(adjoint[self._order]))
        on_u, on_v = (group_sums(self._rows, values, len(self._v)) for values in on_moves)
        on_u *= self._scale[:, None]
        return on_u + on_v, on_u * self._v[:, None]
