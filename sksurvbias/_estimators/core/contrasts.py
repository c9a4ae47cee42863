"""Differences and ratios between groups whose estimates are correlated."""

from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.arguments import shown
from ..._inputs.columns import as_times
from ..._inputs.messages import warn
from ..._solvers.estimate import Estimate
from ..._typing import Array, Data
from .table import Table


def _is_surely_0_or_1(estimate: Estimate) -> bool:
    """Whether every value of an estimate is 0 or 1, with no error."""
    return np.allclose([estimate.value * (1 - estimate.value), estimate.se], 0, atol=1e-12)


def _contrast_columns(estimate: Estimate, reference: Estimate, level: float) -> dict[str, Array]:
    """The difference and the ratio of two estimates, with limits and p-values. The ratio's come from its log."""
    with np.errstate(all="ignore"):  # a survival of 0 has no ratio
        difference = estimate - reference
        log_ratio = estimate.log() - reference.log()
        ratio = np.exp(log_ratio.value)
        ratio_lower, ratio_upper = np.exp(log_ratio.interval(level))
    difference_lower, difference_upper = difference.interval(level)
    return {
        "difference": difference.value,
        "difference_lower": difference_lower,
        "difference_upper": difference_upper,
        "difference_p": difference.pvalues,
        "ratio": ratio,
        "ratio_lower": ratio_lower,
        "ratio_upper": ratio_upper,
        "ratio_p": log_ratio.pvalues,
    }


def contrast_table(
    groups: dict[Any, Estimate], reference: Any, level: float, times: Data = None, *, of: str
) -> pd.DataFrame:
    """Compare the estimate of each other group with that of the group `reference`, which is by default the first.

    Each estimate has one value. Or, if `times` is a list, it has one for each time, and the table has a row for each.
    `of` says in words what the estimates are.
    """
    labels = list(groups)
    if reference is None:
        reference = labels[0]
    if reference not in groups:
        raise ValueError(f"reference must be one of the levels {labels}; got {shown(reference)}.")
    if all(_is_surely_0_or_1(estimate) for estimate in groups.values()):
        warn(
            "Every curve is exactly 0 or 1 there, so there is nothing to compare. Times count from the origin, and not "
            "from entry or from conditional_after.",
            UserWarning,
        )
    others = dict(groups)
    reference_estimate = others.pop(reference)
    has_times = np.ndim(times) > 0
    index = pd.Index(as_times(times) if has_times else [0], name="time")
    by_group = {
        label: pd.DataFrame(_contrast_columns(estimate, reference_estimate, level), index)
        for label, estimate in others.items()
    }
    table = Table(pd.concat(by_group))
    table.attrs["level"] = level  # so that `pool` can read the errors from the limits
    table.attrs["reference"] = reference
    table.attrs["contrast_of"] = of
    return table if has_times else table.droplevel("time")
