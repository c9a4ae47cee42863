"""Numbers such as 9999 and -999, which registries write where they have no value."""

import numpy as np

from .._typing import Array, Data
from .messages import name_rows, warn

_NINES = [10.0**digits - 1 for digits in range(3, 10)]
_MOST_ROWS = 20_000


def warn_of_placeholders(values: Array, names: Data, advice: str) -> None:
    """Warn if a column's largest or smallest value is all nines, and over five times the size of any other."""
    some = values[:: -(-len(values) // _MOST_ROWS) or 1]
    for k in np.flatnonzero(
        np.isin(np.abs([some.min(axis=0, initial=0), some.max(axis=0, initial=0)]), _NINES).any(axis=0)
    ):
        sizes = np.abs(values[:, k])
        found = np.isin(sizes, _NINES) & (
            sizes > 5 * sizes[~np.isin(sizes, _NINES) & np.isfinite(sizes)].max(initial=0)
        )
        if found.any():
            warn(
                f"{names[k]} is {values[found, k][0]:.0f} in {name_rows(found)}, which looks like a code for no value, "
                f"but is read as a number. {advice}",
                UserWarning,
            )
