"""G along the curves `zeta` for large samples: each curve is followed along the lines of one shared grid.

The grid has lines at some referral times r and follow-up times t. They cross at nodes, and an edge joins two
neighbouring nodes, either across (along r) or up (along t). Any rising path gives a valid product limit, and so does
the staircase of edges beside a curve. Every edge has its exact log product limit, found in two sweeps, so a path is a
sum of edges, whatever the curve's shape. Where few rows are at risk, the curve itself is walked: see `ThinPart`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._inputs.curves import Curve
from ..._inputs.sample import Sample, Subjects
from ..._kernels.sweeps import climb
from ..._typing import Array
from ..arrays import BLOCK_CELLS, pieces, rank_bins, unique_codes
from ..paths.legs import Legs
from ..paths.thin import ThinPart
from .surface import Surface, all_values, snap

_SMOOTH = 0.05  # the most that the thin part of log G may vary over a cell in which it is interpolated


def _lines(values: Array, n_lines: int) -> Array:
    """Places for lines of the grid: at most `n_lines` of the values, spread by rank, and then the largest."""
    values = np.unique(values)
    first, _ = rank_bins(len(values), n_lines)
    return np.r_[values[first], values[-1:]]


def _with_origin(lines: Array) -> Array:
    """The distinct lines and one at 0, in order. There are at least two, so that every point has a cell."""
    lines = np.unique(np.r_[0.0, lines])
    if len(lines) == 1:
        return np.array([0.0, np.finfo(float).tiny])
    return lines


def _bracket(lines: Array, x: Array) -> tuple[Array, Array]:
    """The index of the line below each x, and the share of the way from there to the next line."""
    below = np.clip(np.searchsorted(lines, x, "right") - 1, 0, len(lines) - 2)
    share = (x - lines[below]) / np.diff(lines)[below]
    return below, np.clip(share, 0, 1)


def _edges_of(legs: Legs) -> Array:
    """The log product limit over each edge of some lines, as (nodes on a line, lines), at the node that it leads to."""
    return np.diff(all_values(legs), axis=0, prepend=0)


def _add_edge_derivative(legs: Legs, on_edges: Array, out: Array) -> None:
    """Add to `out` the derivative in each case weight of the sum of `_edges_of(legs)` times their adjoint."""
    # A value on a line is added in the edge that ends at its node, and subtracted in the next.
    on_values = -np.diff(on_edges, axis=0, append=0)
    legs.add_derivative(lambda part: on_values[part], out)


class StaircaseSurface(Surface):
    """G from staircases that end at the nodes of a grid of about `n_paths` lines each way.

    Between nodes, log G is interpolated. An array `nodes` is (2, nodes): the index of each one's line of r, and of t.
    """

    _thin: ThinPart | None = None  # a pickle of format 1 has none, and its edges cover the whole plane

    def __init__(self, sample: Sample, curve: Curve, n_paths: int) -> None:
        self.sample = sample
        self.n_paths = n_paths
        self._curve = curve
        # Beyond the last referral G still falls at each cutoff, so a few more lines go there.
        late_cutoffs = sample.cutoff[(sample.cutoff > sample.referral.max()) & np.isfinite(sample.cutoff)]
        self._r = _with_origin(np.r_[_lines(sample.referral, n_paths), _lines(late_cutoffs, n_paths // 16 + 1)])
        self._t = _with_origin(_lines(sample.time, n_paths))

        self._thin = ThinPart(sample, curve, self._r, self._t)
        share_across, share_up = self._thin.shares
        across = _edges_of(self._legs_across()) * share_across
        up = _edges_of(self._legs_up()).T * share_up
        self._edges = across[:, :, None].copy(), up[:, :, None].copy()  # (lines of r, lines of t, 1) for the kernel

    def with_paths(self, n_paths: int) -> Surface:
        """This estimate on a grid of about `n_paths` lines each way."""
        if n_paths == self.n_paths:
            return self
        return StaircaseSurface(self.sample, self._curve, n_paths)

    def _legs_across(self) -> Legs:
        """The product limits along each line of t, read at each line of r."""
        return Legs.across(self.sample, nodes=self._t, slot_times=self._r)

    def _legs_up(self) -> Legs:
        """The product limits up each line of r, read at each line of t."""
        return Legs.upward(self.sample, nodes=self._r, slot_times=self._t)

    def _interpolation(self, r: Array, t: Array) -> tuple[Array, sparse.csr_array]:
        """The nodes at the corners of these points' cells, and the (points, nodes) matrix of bilinear interpolation."""
        n_t_lines = len(self._t)
        left_line, a = _bracket(self._r, r)
        lower_line, b = _bracket(self._t, t)
        # Nodes are numbered up each line of r in turn.
        from_lower_left = np.array([0, 1, n_t_lines, n_t_lines + 1])
        corners = (left_line * n_t_lines + lower_line)[:, None] + from_lower_left
        shares = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
        node_numbers, corner_index = unique_codes(corners.ravel(), len(self._r) * n_t_lines)
        row_starts = 4 * np.arange(len(r) + 1)
        matrix = sparse.csr_array((shares.ravel(), corner_index, row_starts), shape=(len(r), len(node_numbers)))
        return np.array(np.divmod(node_numbers, n_t_lines)), matrix

    def _routes(self, nodes: Array) -> Iterator[tuple[slice, Array, Array]]:
        """The staircases to the nodes, in batches. Yield a batch's slice of the nodes, its routes, and those nodes.

        A route is the line of t on which a staircase crosses each column: the nearest to its curve at mid-column.
        """
        middle_r = (self._r[1:] + self._r[:-1]) / 2
        middle_t = (self._t[1:] + self._t[:-1]) / 2
        middle_t *= 1 + 1e-9  # so that ties are broken the same way in any unit of time
        # At [k, c], the share of its final height that a curve to line k of r has at the middle of column c.
        with np.errstate(divide="ignore"):
            share_of_height = self._curve.shape(np.minimum(middle_r / self._r[:, None], 1))
        for batch in pieces(nodes.shape[1], BLOCK_CELLS // len(self._r)):
            ends = np.ascontiguousarray(nodes[:, batch])
            r_line, t_line = ends
            routes = np.searchsorted(middle_t, share_of_height[r_line] * self._t[t_line, None])
            yield batch, routes, ends

    def columns(self, r: Array, reach: Array, n_paths: int) -> tuple[Array, Array]:
        """As `Surface.columns`, but up to 2 * `n_paths` referral times whose rows last longest get a column each.

        Late in time, G changes fast with r.
        """
        if self._thin is None:
            return snap(r, n_paths)
        referrals, referral_of_row = np.unique(r, return_inverse=True)
        longest_reach = np.zeros(len(referrals))
        np.maximum.at(longest_reach, referral_of_row, reach)
        threshold = np.sort(longest_reach)[-(2 * n_paths + 1) :].min()
        bin_middles, referral_bin = snap(referrals, n_paths)
        read_at = np.where(longest_reach > threshold, referrals, bin_middles[referral_bin])
        nodes, column_of_referral = np.unique(read_at, return_inverse=True)
        return nodes, column_of_referral[referral_of_row]

    def _coordinates(self, nodes: Array) -> tuple[Array, Array]:
        """The r and the t of each node."""
        return self._r[nodes[0]], self._t[nodes[1]]

    def log(self, who: Subjects, t: Array) -> Array:
        """log G at each point: the sums of edges to the nodes around it, interpolated, plus the thin part."""
        nodes, interpolate = self._interpolation(who.referral, t)
        across, up = self._edges
        edge_sums = np.zeros((nodes.shape[1], 1))
        for batch, routes, ends in self._routes(nodes):
            climb(routes, ends, across, up, edge_sums[batch], transpose=False)
        if self._thin is None:
            return interpolate @ edge_sums[:, 0]

        # The thin part is interpolated too, except at the points around which it is rough.
        thin_at_nodes = self._thin.log(*self._coordinates(nodes))
        from_thin_part = interpolate @ thin_at_nodes
        rough = _is_rough(thin_at_nodes, interpolate)
        from_thin_part[rough] = self._thin.log(who.referral[rough], t[rough])
        return interpolate @ edge_sums[:, 0] + from_thin_part

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight, by the steps of `log` in reverse."""
        width = adjoint.shape[1]
        nodes, interpolate = self._interpolation(who.referral, t)
        on_nodes = np.ascontiguousarray(interpolate.T @ adjoint)
        on_across, on_up = np.zeros((2, len(self._r), len(self._t), width))
        for batch, routes, ends in self._routes(nodes):
            climb(routes, ends, on_across, on_up, on_nodes[batch], transpose=True)

        out = np.zeros((len(self.sample), width))
        if self._thin is not None:
            node_r, node_t = self._coordinates(nodes)
            rough = _is_rough(self._thin.log(node_r, node_t), interpolate)
            on_nodes_from_smooth_points = on_nodes - interpolate[rough].T @ adjoint[rough]
            self._thin.add_derivative(node_r, node_t, on_nodes_from_smooth_points, out)
            self._thin.add_derivative(who.referral[rough], t[rough], adjoint[rough], out)
            share_across, share_up = self._thin.shares
            on_across *= share_across[:, :, None]
            on_up *= share_up[:, :, None]
        _add_edge_derivative(self._legs_across(), on_across, out)
        _add_edge_derivative(self._legs_up(), on_up.transpose(1, 0, 2), out)
        return out


def _is_rough(at_nodes: Array, interpolate: sparse.csr_array) -> Array:
    """For each point, whether the values at the four corners of its cell differ too much to be interpolated."""
    corners = interpolate.indices.reshape(-1, 4).T
    return np.ptp(at_nodes[corners], axis=0) > _SMOOTH
