"""The checks that the functions share which learn from a column."""

from typing import Any

import numpy as np

from ..._typing import Array
from ..columns import is_number
from ..matrix.coding import most_columns
from .errors import FormulaError


def one_column(x: Any) -> Array:
    """A function's argument as a 1-D array of floats."""
    values = np.asarray(x, dtype=float)
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.ndim != 1:
        raise FormulaError("the first argument must be one column. Give each column a term of its own.")
    return values


def finite_rows(values: Array, count: Array) -> tuple[Array, Array]:
    """The rows to learn from, and their counts. The others are refused later, when the error can name them."""
    is_finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    is_usable = is_finite & (count > 0)
    if not is_usable.any():
        raise FormulaError("no value is finite. Change the term, such as log(x) to log(x + 1).")
    return values[is_usable], count[is_usable]


def check_n_columns(argument: str, value: Any, minimum: int, n_rows: int) -> None:
    """Raise unless an argument that sets a function's number of columns is a whole number, and not too large."""
    maximum = most_columns(n_rows)
    if not is_number(value, minimum, whole=True) or value > maximum:
        raise FormulaError(f"{argument} must be a whole number from {minimum} to {maximum:,}; got {value!r:.40}.")
