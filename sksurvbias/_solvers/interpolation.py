"""Smooth functions of the linear predictor, evaluated at a few nodes and not at every row."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .._typing import Array

MAX_RANGE = 150.0  # of the linear predictor; a hazard ratio of exp(150) is a runaway


def chebyshev(eta: Array, density: float) -> tuple[Array, Array]:
    """Nodes and a (rows, nodes) basis with f(eta) = basis @ f(nodes) to about 1e-12.

    `density` is the number of nodes per unit of eta: 5 if f is analytic within pi of the real line, 10 within pi / 2.
    """
    middle, half = (eta.max() + eta.min()) / 2, np.ptp(eta) / 2
    if half == 0:
        return np.array([middle]), np.ones((len(eta), 1))
    points = chebpts1(int(12 + 2 * half * density))
    to_coefficients = chebvander(points, len(points) - 1).T * (2 / len(points))
    to_coefficients[0] /= 2
    return middle + half * points, chebvander((eta - middle) / half, len(points) - 1) @ to_coefficients
