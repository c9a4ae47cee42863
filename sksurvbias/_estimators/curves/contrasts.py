"""Differences and ratios between groups whose estimates are correlated."""

from typing import Any

import numpy as np
import pandas as pd

from ..._solvers.estimate import Estimate


def contrast_table(groups: dict[Any, Estimate], reference: Any, level: float) -> pd.DataFrame:
    """Compare each group's one value with that of the reference."""
    reference, rows = next(iter(groups)) if reference is None else reference, {}
    if reference not in groups:
        raise ValueError(f"reference must be one of the levels {list(groups)}; got {reference!r}.")
    base = groups.pop(reference)
    for label, estimate in groups.items():
        with np.errstate(all="ignore"):  # a survival of 0 has no ratio
            difference, log_ratio = estimate - base, estimate.log() - base.log()
            ratio = np.exp([log_ratio.value, *log_ratio.interval(level)])
        rows[label] = [difference.value, *difference.interval(level), difference.pvalues, *ratio, log_ratio.pvalues]
    names = [name + end for name in ("difference", "ratio") for end in ("", "_lower", "_upper", "_p")]
    return pd.DataFrame.from_dict(rows, orient="index", columns=names)
