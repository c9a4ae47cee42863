"""Smooth functions of the linear predictor, evaluated at a few nodes and not at every row."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._inputs.sample import split_by
from .._typing import Array

MAX_RANGE = 150.0  # of the linear predictor; a hazard ratio of exp(150) is a runaway
SMALL = 300  # rows up to which a sum over every row at every time is no slower


def _chebyshev(x: Array, n_nodes: int) -> tuple[Array, Array]:
    values = np.unique(x)
    if len(values) <= n_nodes:
        return values, (x[:, None] == values).astype(float)
    middle, half, points = (values[-1] + values[0]) / 2, (values[-1] - values[0]) / 2, chebpts1(n_nodes)
    to_coefficients = chebvander(points, n_nodes - 1).T * (2 / n_nodes)
    to_coefficients[0] /= 2
    return middle + half * points, chebvander((x - middle) / half, n_nodes - 1) @ to_coefficients


def _piecewise(x: Array, widest: float, n_nodes: Callable[[float], float]) -> tuple[Array, Array]:
    """A polynomial for each stretch of x that holds rows. `n_nodes` gets half the width of those rows."""
    low, span = x.min(), np.ptp(x)
    if span <= widest:
        return _chebyshev(x, int(n_nodes(span / 2)))
    n_pieces = int(np.ceil(span / widest))
    pieces = [
        rows for rows in split_by(np.minimum((x - low) * (n_pieces / span), n_pieces - 1).astype(int)) if len(rows)
    ]
    found = [_chebyshev(x[rows], int(n_nodes(np.ptp(x[rows]) / 2))) for rows in pieces]
    nodes = np.concatenate([own for own, _ in found])
    basis, first = np.zeros((len(x), len(nodes))), 0
    for rows, (own, block) in zip(pieces, found, strict=True):
        basis[rows, first : first + len(own)] = block
        first += len(own)
    return nodes, basis


def analytic(x: Array, strip: float) -> tuple[Array, Array]:
    """Nodes and a (rows, nodes) basis with f(x) = basis @ f(nodes), if f is analytic within `strip` of the real line.

    The error is about 1e-12 of the size of f nearby, and 1e-6 in a sample so large that nodes are dear. In a sum over
    the rows it mostly cancels.
    """
    digits = 12 if len(x) <= 5000 else 6
    return _piecewise(x, 12, lambda half: 3 + digits * np.log(10) / np.arcsinh(strip / max(half, 1e-300)))


def too_wide(b: Array, g: Array) -> bool:
    """Whether a hazard ratio exp(b_i g_j) varies too widely to be interpolated."""
    return not np.ptp(b) * np.ptp(g) <= 4 * MAX_RANGE


def exponential(a: Array, b: Array, g: Array) -> tuple[Array, Array, Array]:
    """Write exp(a_i + b_i g_j) as exp(level_i) basis_i @ by_time_j, to about 1e-11 of its own size."""
    middle, half = (g.max() + g.min()) / 2, np.ptp(g) / 2 or 1.0
    nodes, basis = _piecewise(b * half, 6, lambda width: 6 + 7 * np.sqrt(width))
    return a + b * middle, basis, np.exp(np.outer((g - middle) / half, nodes))
