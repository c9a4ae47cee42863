"""Interpolation of exp(b_i @ g_j) between the rows, where b_i and g_j are vectors. See "Smooth sums" in doc/methods.md.

A grid of nodes in b would grow as a power of its dimension. But the g_j lie on a curve, so the matrix of these
exponentials has a low rank. A few of its rows, its *skeleton*, then give all the others as linear combinations.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.linalg import qr, solve_triangular

from .._inputs.indexing import evenly
from .._typing import Array
from .._weights.arrays import BLOCK_CELLS, pieces

_WIDEST = 4.0  # the largest exponent about the centre of a group of rows, so that small values keep their digits
_CANDIDATES = 300  # rows that are added at a time to those from which the nodes are chosen
_CELLS = 64  # along each coordinate of g
_MOST_VALUES = 10**8  # in a basis: 0.8 GB


def probes_of(g: Array) -> Array:
    """Some rows of g (times, dimensions) that trace its whole curve, where the times are crowded and where sparse."""
    spans = np.ptp(g, axis=0)
    cells = np.floor((g - g.min(axis=0)) / np.where(spans > 0, spans, 1) * _CELLS)
    one_in_each_cell = _distinct_rows(cells)[0]
    return np.vstack([g[one_in_each_cell], g[evenly(len(g), _CELLS)]])


def _distinct_rows(values: Array) -> tuple[Array, Array]:
    """The place of one row of each kind, and for every row the number of its kind."""
    kind = pd.DataFrame(values).groupby(list(range(values.shape[1])), sort=False).ngroup().to_numpy()
    example = np.empty(kind.max() + 1, dtype=np.int64)
    example[kind] = np.arange(len(kind))
    return example, kind


def _narrow_groups(b: Array, probes: Array) -> Iterator[tuple[Array, Array]]:
    """Yield groups of rows, each with a centre about which no b_i @ probe exceeds `_WIDEST`. Wide groups are halved."""
    waiting = [np.arange(len(b))]
    while waiting:
        rows = waiting.pop()
        own = b[rows]
        center = (own.max(axis=0) + own.min(axis=0)) / 2
        largest = np.zeros(len(probes))  # the largest exponent at each probe
        for block in pieces(len(own), BLOCK_CELLS // len(probes)):
            largest = np.maximum(largest, np.abs((own[block] - center) @ probes.T).max(axis=0))
        if largest.max() <= _WIDEST:
            yield rows, center
        else:
            # Cut across the coordinate that adds most to the largest exponent.
            widest = np.argmax(np.ptp(own, axis=0) * np.abs(probes[largest.argmax()]))
            is_low = own[:, widest] < center[widest]
            waiting += [rows[is_low], rows[~is_low]]


def _skeleton_of_group(b: Array, probes: Array, tolerance: float) -> tuple[Array, Array]:
    """The places of the nodes among the rows of b, and the basis (rows, nodes), for a narrow and centred group.

    The nodes are chosen among some candidates. Rows that they do not reproduce join those, until none is left.
    """
    candidates = np.arange(len(b))[evenly(len(b), _CANDIDATES)]
    while True:
        # Pivoting takes in turn the candidate that those before it reproduce worst. R's diagonal holds that error.
        Q, R, order = qr(np.exp(probes @ b[candidates].T), mode="economic", pivoting=True)
        n_nodes = np.count_nonzero(np.abs(np.diag(R)) > tolerance / 10)
        Q = Q[:, :n_nodes]
        coordinates = np.empty((len(b), n_nodes))
        error = np.empty(len(b))
        for block in pieces(len(b), BLOCK_CELLS // 8 // len(probes)):
            values = np.exp(b[block] @ probes.T)
            coordinates[block] = values @ Q
            values -= coordinates[block] @ Q.T
            error[block] = np.linalg.norm(values, axis=1)

        missed = np.setdiff1d(np.flatnonzero(error > tolerance), candidates)
        if len(missed) == 0:
            basis = solve_triangular(R[:n_nodes, :n_nodes], coordinates.T, check_finite=False).T
            return candidates[order[:n_nodes]], basis
        worst_first = missed[np.argsort(-error[missed])]
        candidates = np.r_[
            candidates, worst_first[: _CANDIDATES // 2], worst_first[evenly(len(missed), _CANDIDATES // 2)]
        ]


def skeleton(b: Array, probes: Array, tolerance: float) -> tuple[Array, Array] | None:
    """Nodes among the rows of b, and a basis (rows, nodes), with exp(b @ g) = basis @ exp(nodes @ g) at each probe g.

    The error is at most about `tolerance`, relative to the value at the centre of a group of like rows. The result is
    None if the exponents range so widely that the basis would not fit in memory.
    """
    examples, kind = _distinct_rows(b)  # categories give few kinds of row
    distinct = b[examples]
    groups = []
    n_nodes = 0
    for rows, center in _narrow_groups(distinct, probes):
        places, group_basis = _skeleton_of_group(distinct[rows] - center, probes, tolerance)
        groups.append((rows, rows[places], group_basis))
        n_nodes += len(places)
        if n_nodes * len(b) > _MOST_VALUES:
            return None

    basis = np.zeros((len(distinct), n_nodes))  # a row uses only the nodes of its own group
    first_node = 0
    for rows, node_rows, group_basis in groups:
        basis[rows, first_node : first_node + len(node_rows)] = group_basis
        first_node += len(node_rows)
    nodes = distinct[np.concatenate([node_rows for _, node_rows, _ in groups])]
    return nodes, basis[kind]
