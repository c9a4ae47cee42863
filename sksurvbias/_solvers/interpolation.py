"""Interpolation of smooth functions of the linear predictor, so that they are computed at a few nodes, not every row.

Each function here gives *nodes* and a *basis* of shape (rows, nodes), for which f(x) is nearly basis @ f(nodes).
See "Smooth sums" in doc/methods.md.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._inputs.indexing import evenly, split_by
from .._typing import Array
from .skeleton import probes_of, skeleton

MAX_RANGE = 150.0  # of the linear predictor; a hazard ratio of exp(150) is a runaway
SMALL = 300  # rows up to which a sum over every row at every time is no slower
_LARGE = 5000  # with more rows, fewer digits are kept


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
    digits = 12 if len(x) <= _LARGE else 6

    def n_nodes(half_width: float) -> float:
        # By Bernstein's theorem, each further node divides the error by exp(arcsinh(strip / half_width)).
        return 3 + digits * np.log(10) / np.arcsinh(strip / max(half_width, 1e-300))

    return _piecewise(x, widest=12, n_nodes=n_nodes)


def exponential(a: Array, b: Array, g: Array) -> tuple[Array, Array, Array]:
    """Split exp(a_i + b_i g_j), for rows i and times j, into a part for the rows and a part for the times.

    The result is `level` (rows,), `basis` (rows, nodes) and `by_time` (times, nodes). The exponential is then
    exp(level_i) basis_i @ by_time_j, to about 1e-11 of its own size.
    """
    # With g mapped onto [-1, 1], the nodes that are needed depend only on the range of the rescaled b.
    middle = (g.max() + g.min()) / 2
    half_width = np.ptp(g) / 2
    nodes, basis = _piecewise(b * half_width, widest=6, n_nodes=lambda half_range: 6 + 7 * np.sqrt(half_range))
    level = a + b * middle
    by_time = np.exp(np.outer((g - middle) / (half_width or 1.0), nodes))
    return level, basis, by_time


class HazardRatios(NamedTuple):
    """The hazard ratio of row i at time j, as exp(level[i]) basis[i] @ by_time[j]."""

    level: Array  # (rows,)
    basis: Array  # (rows, nodes)
    by_time: Array  # (times, nodes)


def _along_one_direction(b: Array) -> tuple[Array, Array] | None:
    """Multiples (rows,) and a direction (functions,) whose outer product is b, or None if b has no such form."""
    row, function = np.unravel_index(np.abs(b).argmax(), b.shape)
    largest = b[row, function]
    if largest == 0:
        return b[:, function], b[row]
    multiples = b[:, function]
    direction = b[row] / largest
    if np.abs(b - np.outer(multiples, direction)).max() > 1e-13 * abs(largest):
        return None
    return multiples, direction


def _sums_of_probes(probes: Array, n_terms: int) -> Array:
    """Every sum of `n_terms` among a dozen of the probes, which are spread along their curve."""
    some = probes[evenly(len(probes), 12)]
    return np.array([sum(terms) for terms in combinations_with_replacement(some, n_terms)])


def hazard_ratios(a: Array, b: Array, g: Array, *, for_survival: bool = False) -> HazardRatios | None:
    """Split exp(a_i + b_i @ g_j) into a part for the rows and a part for the times. None if it varies too widely.

    b is (rows, functions) and g is (times, functions). With `for_survival`, the basis must also interpolate the rows'
    survival, which depends on b through the hazard ratios at all earlier times.
    """
    if not np.isfinite(b).all():
        return None
    # With one function of time, or one column that has several, the exponent is a product of two numbers.
    single = _along_one_direction(b)
    if single is not None:
        multiples, direction = single
        of_time = g @ direction
        if np.ptp(multiples) * np.ptp(of_time) > 4 * MAX_RANGE:
            return None
        return HazardRatios(*exponential(a, multiples, of_time))

    middle = (g.max(axis=0) + g.min(axis=0)) / 2
    g = g - middle
    if np.max(np.ptp(b, axis=0) * np.ptp(g, axis=0)) > 4 * MAX_RANGE:
        return None
    probes = probes_of(g)
    tolerance = 1e-9
    if for_survival:
        # Its series has products of hazard ratios, whose exponents are sums. In a large sample, where nodes are dear,
        # the errors mostly cancel.
        is_large = len(b) > _LARGE
        probes = np.vstack([probes, _sums_of_probes(probes, n_terms=2 if is_large else 3)])
        tolerance = 1e-5 if is_large else 1e-9
    found = skeleton(b, probes, tolerance)
    if found is None:
        return None
    nodes, basis = found
    return HazardRatios(a + b @ middle, basis, np.exp(g @ nodes.T))
