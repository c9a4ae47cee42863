"""Cumulative hazards of leaving observation, read at any points of many straight paths.

Rows may have relative hazards, as in a Cox model. The result is then the baseline of Kalbfleisch and Prentice: see
"G that depends on covariates" in doc/methods.md. If they are all 1, it is minus the log of the product limit.
"""

import numpy as np

from ..._kernels.paths import path_derivative, path_hazards
from ..._typing import Array
from ..arrays import group_sums
from .moves import Moves


def _is_sorted(path: Array, at: Array) -> bool:
    """Whether the points are in order of their path, and then of their place on it."""
    later_path = path[1:] > path[:-1]
    further_on_same_path = (path[1:] == path[:-1]) & (at[1:] >= at[:-1])
    return bool((later_path | further_on_same_path).all())


class PathHazards:
    """The baseline cumulative hazard at some points. Point q lies on the path `path[q]`, just before the place `at[q]`.

    `rows` says which row makes each of the `moves`. `v` and `scale` are each row's case weight and relative hazard.
    """

    def __init__(self, moves: Moves, rows: Array, v: Array, scale: Array, path: Array, at: Array) -> None:
        self._rows = rows
        self._v = v
        self._scale = scale
        self._order: Array | slice = slice(None) if _is_sorted(path, at) else np.lexsort((at, path))
        first_point = np.r_[0, np.cumsum(np.bincount(path))]  # of each path, among the sorted points
        sorted_at = np.ascontiguousarray(at[self._order])
        self._arguments = tuple(moves), (v * scale)[rows], v[rows], first_point, sorted_at  # of both kernels

    def values(self) -> Array:
        """The cumulative hazard at each point."""
        sorted_hazards = path_hazards(*self._arguments)
        out = np.empty(len(sorted_hazards))
        out[self._order] = sorted_hazards
        return out

    def derivative(self, adjoint: Array) -> tuple[Array, Array]:
        """The derivatives of `values() @ adjoint` in each row's case weight, and in the log of its relative hazard.

        `adjoint` is (points, width), and both results are (rows, width).
        """
        # The kernel takes u = v * scale and v as separate inputs, and differentiates in each, move by move.
        on_moves = path_derivative(*self._arguments, np.ascontiguousarray(adjoint[self._order]))
        through_u = group_sums(self._rows, on_moves[0], len(self._v))
        through_u *= self._scale[:, None]
        direct = group_sums(self._rows, on_moves[1], len(self._v))
        return through_u + direct, through_u * self._v[:, None]
