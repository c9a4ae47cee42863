"""What the estimators that take `unseen_share` have in common."""

from typing import Any

import numpy as np

from ..._inputs.columns import is_number
from ..._inputs.messages import name_rows, warn
from ..._inputs.sample import Sample
from ..._typing import Array
from ...exceptions import LimitedRangeWarning, SamplingBiasWarning


def unseen_horizon(share: Any, sample: Sample) -> float:
    """The time up to which a fit holds: the largest cutoff if a share is unseen, and otherwise infinity."""
    if not (is_number(share, 0) and share < 1):
        raise ValueError(f"unseen_share must be at least 0 and below 1; got {share!r}.")
    if share == 0:
        return np.inf
    if sample.kind != "referral" or sample.mirror is not None or np.isinf(largest := float(sample.cutoff.max())):
        raise ValueError(
            "unseen_share stands for those referred after the largest cutoff, so y needs referral and finite cutoffs. "
            "Leave it at 0: under delayed entry or a lone opening, results hold for those who could be seen."
        )
    if (smallest := min(level.cutoff.max() for _, level in sample.by_level())) < 0.9 * largest:
        raise ValueError(
            f"The levels of within have largest cutoffs from {smallest:.4g} to {largest:.4g}, so one unseen_share "
            "cannot serve them all. Fit each level apart, with its own share."
        )
    if not (sample.event & (sample.time <= largest)).any():
        raise ValueError(f"unseen_share uses the events up to the largest cutoff, {largest:.4g}, and y has none.")
    if (early := sample.event & (sample.time < sample.referral)).any():
        warn(
            f"The event precedes referral in {name_rows(sample.restore(early) > 0)}, but unseen_share takes those who "
            "are referred late to have outlived the largest cutoff. Check those rows, or leave unseen_share at 0.",
            SamplingBiasWarning,
        )
    return largest


def unknown_beyond(horizon: float, beyond: Array, values: Array) -> Array:
    """The values, with NaN and a warning where they depend on what the unseen do after the largest cutoff."""
    if horizon == np.inf or not np.any(beyond):
        return values
    warn(
        f"With unseen_share, nothing is known after the largest cutoff, {horizon:.4g}, so results beyond it are NaN. "
        "Ask for earlier times.",
        LimitedRangeWarning,
    )
    return np.where(beyond, np.nan, values)[()]
