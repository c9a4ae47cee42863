"""Differences and ratios between groups whose estimates are correlated."""

from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.columns import as_times
from ..._inputs.messages import warn
from ..._solvers.estimate import Estimate
from ..._typing import Data
from .table import Table


def contrast_table(groups: dict[Any, Estimate], reference: Any, level: float, times: Data = None) -> pd.DataFrame:
    """Compare each group with the reference. Each has one value, or one for each of a list of times."""
    reference, tables = next(iter(groups)) if reference is None else reference, {}
    if reference not in groups:
        raise ValueError(f"reference must be one of the levels {list(groups)}; got {reference!r}.")
    base, names = (
        groups.pop(reference),
        [x + end for x in ("difference", "ratio") for end in ("", "_lower", "_upper", "_p")],
    )
    if all(np.allclose([one.value * (1 - one.value), one.se], 0, atol=1e-12) for one in (base, *groups.values())):
        warn(
            "Every curve is exactly 0 or 1 there, so there is nothing to compare. Times count from the origin, and not "
            "from entry or from conditional_after.",
            UserWarning,
        )
    for label, estimate in groups.items():
        with np.errstate(all="ignore"):  # a survival of 0 has no ratio
            difference, log_ratio = estimate - base, estimate.log() - base.log()
            ratio = np.exp([log_ratio.value, *log_ratio.interval(level)])
        columns = difference.value, *difference.interval(level), difference.pvalues, *ratio, log_ratio.pvalues
        tables[label] = np.column_stack(columns)
    index = pd.Index(as_times(times) if np.ndim(times) else [0], name="time")
    table = Table(pd.concat({label: pd.DataFrame(values, index, names) for label, values in tables.items()}))
    table.attrs["level"] = level  # so that `pool` can read the errors from the limits
    return table if np.ndim(times) else table.droplevel("time")
