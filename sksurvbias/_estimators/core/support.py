"""Warnings about intervals that the data cannot support."""

import numpy as np

from ..._inputs.messages import warn
from ..._inputs.sample import Sample
from ..._typing import Array
from ...exceptions import ShortFollowUpWarning

_FEW_CLUSTERS = 20


def check_clusters(sample: Sample) -> None:
    """Raise or warn if there are too few clusters for a variance."""
    if sample.cluster is None:
        return
    if (n_clusters := len(np.unique(sample.cluster))) == 1:
        raise ValueError(
            "y has one cluster, so nothing in it is independent and there is no variance. Leave cluster out."
        )
    if n_clusters < _FEW_CLUSTERS:
        warn(
            f"y has only {n_clusters} clusters, so standard errors are noisy and tend to be too small. If the effects "
            "vary within them, leave cluster out and make them strata or covariates.",
            UserWarning,
        )


def check_followed(times: Array, end: float) -> None:
    """Warn of intervals for times that nobody was followed to."""
    if np.any(times > end):
        warn(
            f"Follow-up ends at time {end:.6g}. After it the estimate and its interval only repeat the last ones, and "
            "say nothing new. Ask for times up to that end.",
            ShortFollowUpWarning,
        )
