"""G along curves for large samples: each curve is followed along the lines of one shared grid.

Any rising path gives a valid product limit, and so does the staircase beside a curve. Every edge of the grid has its
exact product limit, found in two sweeps; a path is then a sum of edges, whatever the curve's shape. Where few rows
are at risk, the curve itself is walked instead: see `ThinPart`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._inputs.curves import Curve
from ..._inputs.sample import Sample, Subjects
from ..._kernels.sweeps import climb
from ..._typing import Array
from ..arrays import BLOCK_CELLS, pieces, rank_bins, used
from ..paths.legs import Legs
from ..paths.thin import ThinPart
from .surface import Surface, snap

_SMOOTH = 0.05  # the most that the thin part of log G may vary over a cell in which it is interpolated


def _lines(values: Array, n_lines: int) -> Array:
    values = np.unique(values)
    return np.r_[values[rank_bins(len(values), n_lines)[0]], values[-1:]]


def _bracket(lines: Array, x: Array) -> tuple[Array, Array]:
    """The line below each x, and the share of the way to the next."""
    below = np.clip(np.searchsorted(lines, x, "right") - 1, 0, len(lines) - 2)
    return below, np.clip((x - lines[below]) / np.diff(lines)[below], 0, 1)


def _with_origin(lines: Array) -> Array:
    lines = np.unique(np.r_[0.0, lines])
    return lines if len(lines) > 1 else np.array([0.0, np.finfo(float).tiny])


class StaircaseSurface(Surface):
    """Paths end at the nodes of the grid, and log G is interpolated between nodes."""

    _thin: ThinPart | None = None  # a pickle of format 1 has none, and its edges cover the whole plane

    def __init__(self, sample: Sample, curve: Curve, n_paths: int) -> None:
        self.sample, self.n_paths, self._curve = sample, n_paths, curve
        beyond = sample.cutoff[(sample.cutoff > sample.referral.max()) & np.isfinite(sample.cutoff)]
        self._r = _with_origin(np.r_[_lines(sample.referral, n_paths), _lines(beyond, n_paths // 16 + 1)])
        self._t = _with_origin(_lines(sample.time, n_paths))
        across, up = (
            np.diff(np.concatenate([legs.values(part) for part in legs.parts]), axis=0, prepend=0)
            for legs in self._legs()
        )
        self._thin = ThinPart(sample, curve, self._r, self._t)
        across, up = across * self._thin.shares[0], up.T * self._thin.shares[1]
        self._edges = across[:, :, None].copy(), up[:, :, None].copy()

    def with_paths(self, n_paths: int) -> Surface:
        return self if n_paths == self.n_paths else StaircaseSurface(self.sample, self._curve, n_paths)

    def _legs(self) -> tuple[Legs, Legs]:
        return Legs.across(self.sample, self._t, self._r), Legs.upward(self.sample, self._r, self._t)

    def _interpolation(self, r: Array, t: Array) -> tuple[Array, sparse.csr_array]:
        """The nodes around these points, and the matrix that takes values at those nodes to the points."""
        (k, a), (j, b), height = _bracket(self._r, r), _bracket(self._t, t), len(self._t)
        corners = (k * height + j)[:, None] + np.array([0, 1, height, height + 1])
        shares = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
        nodes, index = used(corners.ravel(), len(self._r) * height)
        matrix = sparse.csr_array((shares.ravel(), index, 4 * np.arange(len(r) + 1)), shape=(len(r), len(nodes)))
        return np.array(np.divmod(nodes, height)), matrix

    def _routes(self, nodes: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Cross each column of the grid on the line nearest to the curve at the column's middle."""
        middle_r, middle_t = (self._r[1:] + self._r[:-1]) / 2, (self._t[1:] + self._t[:-1]) / 2
        with np.errstate(divide="ignore"):
            heights = self._curve.shape(np.minimum(middle_r / self._r[:, None], 1))
        for batch in pieces(nodes.shape[1], BLOCK_CELLS // len(self._r)):
            ends = np.ascontiguousarray(nodes[:, batch])
            # The nudge breaks ties the same way in any unit of time.
            yield batch, np.searchsorted(middle_t * (1 + 1e-9), heights[ends[0]] * self._t[ends[1], None]), ends

    def columns(self, r: Array, reach: Array, n_paths: int) -> tuple[Array, Array]:
        """The rows that last longest get columns of their own, since late in time G changes fast with r."""
        if self._thin is None:
            return snap(r, n_paths)
        values, index = np.unique(r, return_inverse=True)
        longest = np.zeros(len(values))
        np.maximum.at(longest, index, reach)
        own = longest > np.sort(longest)[-2 * n_paths - 1 :][0]
        shared, column = snap(values, n_paths)
        nodes, column = np.unique(np.where(own, values, shared[column]), return_inverse=True)
        return nodes, column[index]

    def _rough(self, thin: ThinPart, nodes: Array, matrix: sparse.csr_array) -> tuple[Array, Array]:
        """The thin part's value at each node, and the points around which it varies too much to be interpolated."""
        values = thin.log(self._r[nodes[0]], self._t[nodes[1]])
        return values, np.ptp(values[matrix.indices.reshape(-1, 4).T], axis=0) > _SMOOTH

    def log(self, who: Subjects, t: Array) -> Array:
        nodes, matrix = self._interpolation(who.referral, t)
        values = np.zeros((nodes.shape[1], 1))
        for batch, routes, ends in self._routes(nodes):
            climb(routes, ends, *self._edges, values[batch], False)
        if self._thin is None:
            return matrix @ values[:, 0]
        at_nodes, rough = self._rough(self._thin, nodes, matrix)
        thin = matrix @ at_nodes
        thin[rough] = self._thin.log(who.referral[rough], t[rough])
        return matrix @ values[:, 0] + thin

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        nodes, matrix = self._interpolation(who.referral, t)
        on_nodes, width = np.ascontiguousarray(matrix.T @ adjoint), adjoint.shape[1]
        across, up = np.zeros((2, len(self._r), len(self._t), width))
        for batch, routes, ends in self._routes(nodes):
            climb(routes, ends, across, up, on_nodes[batch], True)
        out = np.zeros((len(self.sample), width))
        if self._thin is not None:
            rough = self._rough(self._thin, nodes, matrix)[1]
            smooth = on_nodes - matrix[rough].T @ adjoint[rough]
            self._thin.add_derivative(self._r[nodes[0]], self._t[nodes[1]], smooth, out)
            self._thin.add_derivative(who.referral[rough], t[rough], adjoint[rough], out)
            across *= self._thin.shares[0][:, :, None]
            up *= self._thin.shares[1][:, :, None]
        for legs, edges in zip(self._legs(), (across, up.transpose(1, 0, 2)), strict=True):
            # An edge is the difference of two neighbouring values on its leg.
            legs.add_derivative((-np.diff(edges, axis=0, append=0)).__getitem__, out)
        return out
