"""How many people like each subject are never referred, so that the community has its known totals.

With d_i people like subject i who are due to be referred, n_i = d_i exp(V_i @ g) are not. V holds a constant and the
columns that the community's table has, and g makes the totals of V under d + n the table's. This is the raking of
Deville and Särndal (1992), "Calibration estimators in survey sampling".
"""

import numpy as np

from ..._inputs.stand_ins import NoStandIns
from ..._typing import Array
from ..equation import weighted_gram

_MAX_ITERATIONS = 50
_LARGEST_STEP = 3.0  # in the log of any subject's number


def never_referred(due: Array, V: Array, totals: Array) -> Array:
    """The numbers n, by Newton's method. The first column of V is the constant, and V has full rank where d > 0.

    Raises `NoStandIns` if no positive numbers have the totals that are left.
    """
    left = totals - due @ V
    if left[0] <= 0:
        raise NoStandIns
    never = due * left[0] / due.sum()
    is_due = due > 0
    for _ in range(_MAX_ITERATIONS):
        try:
            step = np.linalg.solve(weighted_gram(V, never), left - never @ V)
        except np.linalg.LinAlgError:  # some numbers have fallen to zero, and would have to fall further
            break
        change = (V @ step) * is_due
        largest = np.abs(change).max()
        never = never * np.exp(change / max(1, largest / _LARGEST_STEP))
        if largest < 1e-8:  # the error after the step is about its square
            return never
    raise NoStandIns


def raking_adjoints(due: Array, never: Array, V: Array, on_log_never: Array) -> tuple[Array, Array]:
    """Turn adjoints of log n into those of log d and of the totals, by the implicit function theorem."""
    on_totals = np.linalg.solve(weighted_gram(V, never), V.T @ on_log_never)
    on_log_due = on_log_never - (due + never)[:, None] * (V @ on_totals)
    return on_log_due, on_totals
