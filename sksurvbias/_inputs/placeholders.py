"""Numbers such as 9999 and -999, which registries write where they have no value."""

import numpy as np

from .._typing import Array, Data
from .indexing import evenly
from .messages import name_rows, warn

_NINES = [10.0**digits - 1 for digits in range(3, 10)]  # 999, 9999, and so on
_SCREENED_ROWS = 20_000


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
        sizes = np.abs(values[:, k])
        is_nines = np.isin(sizes, _NINES)
        largest_other = sizes[~is_nines & np.isfinite(sizes)].max(initial=0)
        is_placeholder = is_nines & (sizes > 5 * largest_other)
        if is_placeholder.any():
            example = values[is_placeholder, k][0]
            warn(
                f"{names[k]} is {example:.0f} in {name_rows(is_placeholder)}, which looks like a code for no value, "
                f"but is read as a number. {advice}",
                UserWarning,
            )
