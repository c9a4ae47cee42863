"""Newton's step in a lasso's active coefficients, which keep their signs. See "Elastic net" in doc/methods.md."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._typing import Array

_RIDGE = 1e-10  # of the diagonal, as there may be more active columns than the rows can tell apart


def step_keeping_signs(beta: Array, gradient: Array, hessian: Array, has_kink: Array) -> Array:
    """The coefficients after a descent from `beta` on the quadratic with this gradient and Hessian.

    The step heads for the quadratic's minimum. A coefficient whose penalty `has_kink` at 0 is held there once it gets
    there, and the others go on to the minimum under that constraint. Raises LinAlgError if there is no minimum.
    """
    factor = cho_factor(hessian + _RIDGE * np.diag(np.diag(hessian)), check_finite=False)
    remaining = -cho_solve(factor, gradient, check_finite=False)
    beta = beta.copy()
    is_held = np.zeros(len(beta), dtype=bool)
    # The inverse Hessian under the constraints so far is the whole one less downdates' @ downdates.
    downdates = np.empty((0, len(beta)))
    while True:
        crossing = np.flatnonzero(has_kink & (beta * (beta + remaining) < 0))
        if len(crossing) == 0:
            return beta + remaining
        shares = -beta[crossing] / remaining[crossing]
        first = crossing[shares.argmin()]
        beta += shares.min() * remaining
        remaining *= 1 - shares.min()

        # Gaussian elimination takes that coefficient out of the rest of the step, without a new factorisation.
        unit = np.zeros(len(beta))
        unit[first] = 1
        column = cho_solve(factor, unit, check_finite=False) - downdates[:, first] @ downdates
        is_held[first] = True
        beta[first] = 0
        if column[first] <= 0:  # it was lost in rounding
            return beta
        remaining -= column * (remaining[first] / column[first])
        remaining[is_held] = 0
        downdates = np.vstack([downdates, column / np.sqrt(column[first])])
