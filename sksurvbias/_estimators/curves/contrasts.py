"""Differences and ratios between groups whose estimates are correlated."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..._inputs.columns import critical_value
from ..._typing import Array


def contrast_table(groups: dict[Any, tuple[float, Array]], reference: Any, level: float) -> pd.DataFrame:
    """Compare each group with one. A group has an estimate, and the independent terms of its variance."""
    reference, z, rows = next(iter(groups)) if reference is None else reference, critical_value(level), {}
    if reference not in groups:
        raise ValueError(f"reference must be one of the levels {list(groups)}; got {reference!r}.")
    base, base_terms = groups.pop(reference)
    for label, (estimate, terms) in groups.items():
        with np.errstate(all="ignore"):  # a survival of 0 has no ratio
            scales: dict[str, tuple[Any, Array, Any]] = {
                "difference": (estimate - base, terms - base_terms, lambda x: x),
                "ratio": (np.log(estimate) - np.log(base), terms / estimate - base_terms / base, np.exp),
            }
            row: dict[str, float] = {}
            for name, (value, spread, back) in scales.items():
                se = np.linalg.norm(spread)
                row |= {name: back(value), f"{name}_lower": back(value - z * se), f"{name}_upper": back(value + z * se)}
                row[f"{name}_p"] = 2 * ndtr(-abs(value) / se)
        rows[label] = row
    return pd.DataFrame.from_dict(rows, orient="index")
