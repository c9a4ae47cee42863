"""Numbers such as 9999 and -999, which registries write where they have no value."""

import numpy as np

from .._typing import Array, Data
from .indexing import evenly
from .messages import name_rows, warn

_NINES = [10.0**digits - 1 for digits in range(3, 10)]  # 999, 9999, and so on
_SCREENED_ROWS = 20_000


def is_placeholder(column: Array) -> Array:
    """Mark the values that are all nines, and over five times the size of any that is not."""
    sizes = np.abs(column)
    is_nines = np.isin(sizes, _NINES)
    largest_other = sizes[~is_nines & np.isfinite(sizes)].max(initial=0)
    return is_nines & (sizes > 5 * largest_other)


def warn_of_placeholders(values: Array, names: Data, advice: str) -> None:
    """Warn if a column's largest or smallest value is all nines, and over five times the size of any other.

    `values` has the shape (n_rows, n_columns), and `names` says what the message calls each column.
    """
    if len(values) == 0:
        return
    # Some of the rows rule out nearly every column at little cost.
    screened = values[evenly(len(values), _SCREENED_ROWS)]
    extremes = np.array([screened.min(axis=0, initial=0), screened.max(axis=0, initial=0)])
    is_suspect = np.isin(np.abs(extremes), _NINES).any(axis=0)

    for k in np.flatnonzero(is_suspect):
        is_code = is_placeholder(values[:, k])
        if is_code.any():
            example = values[is_code, k][0]
            warn(
                f"{names[k]} is {example:.0f} in {name_rows(is_code)}, which looks like a code for no value, "
                f"but is read as a number. {advice}",
                UserWarning,
            )


def warn_of_codes(values: Array, names: list[str]) -> None:
    """Warn of covariates such as -999."""
    warn_of_placeholders(
        values, [f"The column {name!r} of X" for name in names], "If it is one, replace it by NaN and impute."
    )
