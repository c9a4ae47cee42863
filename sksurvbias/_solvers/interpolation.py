"""Interpolation of smooth functions of the linear predictor, so that they are computed at a few nodes, not every row.

Each function here gives *nodes* and a *basis* of shape (rows, nodes), for which f(x) is nearly basis @ f(nodes).
See "Smooth sums" in doc/methods.md.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._inputs.indexing import split_by
from .._typing import Array

MAX_RANGE = 150.0  # of the linear predictor; a hazard ratio of exp(150) is a runaway
SMALL = 300  # rows up to which a sum over every row at every time is no slower


def _chebyshev(x: Array, n_nodes: int) -> tuple[Array, Array]:
    """The nodes and basis of the polynomial through `n_nodes` Chebyshev points that span x.

    If x has no more distinct values than that, they are the nodes themselves, and the basis is exact.
    """
    values = np.unique(x)
    if len(values) <= n_nodes:
        return values, (x[:, None] == values).astype(float)
    middle = (values[-1] + values[0]) / 2
    half_width = (values[-1] - values[0]) / 2
    points = chebpts1(n_nodes)  # on (-1, 1)
    # Chebyshev polynomials are orthogonal over these points, so this takes values there to their coefficients.
    to_coefficients = chebvander(points, n_nodes - 1).T * (2 / n_nodes)
    to_coefficients[0] /= 2
    basis = chebvander((x - middle) / half_width, n_nodes - 1) @ to_coefficients
    return middle + half_width * points, basis


def _piecewise(x: Array, widest: float, n_nodes: Callable[[float], float]) -> tuple[Array, Array]:
    """The nodes and basis of a polynomial in each of some equal pieces of the range of x, none wider than `widest`.

    `n_nodes` gives the number of nodes for a piece, from half the range of the x in it. An empty piece gets none.
    """
    span = np.ptp(x)
    if span <= widest:
        return _chebyshev(x, int(n_nodes(span / 2)))
    n_pieces = int(np.ceil(span / widest))
    piece_of_row = np.minimum((x - x.min()) * (n_pieces / span), n_pieces - 1).astype(int)
    rows_by_piece = [rows for rows in split_by(piece_of_row) if len(rows)]
    polynomials = [_chebyshev(x[rows], int(n_nodes(np.ptp(x[rows]) / 2))) for rows in rows_by_piece]

    nodes = np.concatenate([piece_nodes for piece_nodes, _ in polynomials])
    basis = np.zeros((len(x), len(nodes)))  # a row uses only the nodes of its own piece
    first_node = 0
    for rows, (piece_nodes, piece_basis) in zip(rows_by_piece, polynomials, strict=True):
        basis[rows, first_node : first_node + len(piece_nodes)] = piece_basis
        first_node += len(piece_nodes)
    return nodes, basis


def analytic(x: Array, strip: float) -> tuple[Array, Array]:
    """Nodes and a (rows, nodes) basis with f(x) = basis @ f(nodes), if f is analytic within `strip` of the real line.

    The error is about 1e-12 of the size of f nearby, and 1e-6 in a sample so large that nodes are dear. In a sum over
    the rows it mostly cancels.
    """
    digits = 12 if len(x) <= 5000 else 6

    def n_nodes(half_width: float) -> float:
        # By Bernstein's theorem, each further node divides the error by exp(arcsinh(strip / half_width)).
        return 3 + digits * np.log(10) / np.arcsinh(strip / max(half_width, 1e-300))

    return _piecewise(x, widest=12, n_nodes=n_nodes)


def too_wide(b: Array, g: Array) -> bool:
    """Whether a hazard ratio exp(b_i g_j) varies too widely to be interpolated, or is NaN."""
    return not np.ptp(b) * np.ptp(g) <= 4 * MAX_RANGE


def exponential(a: Array, b: Array, g: Array) -> tuple[Array, Array, Array]:
    """Split exp(a_i + b_i g_j), for rows i and times j, into a part for the rows and a part for the times.

    The result is `level` (rows,), `basis` (rows, nodes) and `by_time` (times, nodes). The exponential is then
    exp(level_i) basis_i @ by_time_j, to about 1e-11 of its own size.
    """
    # With g mapped onto [-1, 1], the nodes that are needed depend only on the range of the rescaled b.
    middle = (g.max() + g.min()) / 2
    half_width = np.ptp(g) / 2 or 1.0
    nodes, basis = _piecewise(b * half_width, widest=6, n_nodes=lambda half_range: 6 + 7 * np.sqrt(half_range))
    level = a + b * middle
    by_time = np.exp(np.outer((g - middle) / half_width, nodes))
    return level, basis, by_time
