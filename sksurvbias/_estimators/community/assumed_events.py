"""The warning that so many of a community's events come from the stated hazard that it decides a column's effect."""

from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.messages import name_some, warn
from ..._typing import Data
from ...exceptions import AssumptionWarning
from .stated_hazard import stated_values


def _may_depend_on(rate: Any, X: Data, column: str, time: float) -> bool:
    """Whether one stated rate may differ by a column. A function is tried with that column's values moved by a row."""
    if not callable(rate):
        return isinstance(rate, str)  # a column of rates does not show what it was made from
    if not isinstance(X, pd.DataFrame) or column not in X:
        return True
    moved = X.assign(**{column: X[column].array.take(np.arange(len(X)) - 1)})
    return not np.array_equal(rate(X.copy(), time), rate(moved, time))


def warn_of_assumed_effects(share: float, rate: Any, X: Data, columns: list[str], time: float) -> None:
    """Warn if most events come from a `rate` that takes some of the model's columns to have no effect."""
    if rate is None or share <= 0.5:
        return
    ignored = [name for name in columns if not any(_may_depend_on(one, X, name, time) for one in stated_values(rate))]
    if ignored:
        warn(
            f"{share:.0%} of the events come before referral, at a rate that is the same for every value of "
            f"{name_some(np.array(ignored))}. So most of their effect is assumed to be nothing, and the intervals do "
            "not allow for that. Give a rate that depends on them, as a column or a function, or give ratio.",
            AssumptionWarning,
        )
