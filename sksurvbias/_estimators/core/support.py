"""Warnings and errors for what the data cannot support."""

from typing import Any

import numpy as np

from ..._inputs.design import Design
from ..._inputs.messages import refuse_rows, warn
from ..._inputs.sample import Sample
from ..._solvers.nonparametric.marginal_curves import final_survival
from ..._typing import Array
from ..._weights.checks import UNSEEN_SHARE
from ...exceptions import ShortFollowUpWarning

_FEW_CLUSTERS = 20
_SOUND = (
    "Use a model of the hazard, which does not need to see every event: TruncatedParametricAFT for time ratios, "
    "PiecewiseHazardEstimator for any learner, TruncatedCoxPH or TruncatedTransformationModel. In a referral cohort, "
    "CompletedEstimator can also fill in the events that were not seen."
)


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


def check_follow_up(model: Any, sample: Sample) -> None:
    """Warn a model in which the events stand for everyone, if the corrected survival curve ends well above zero."""
    if (share := final_survival(sample)) > UNSEEN_SHARE:
        advice = _SOUND if Design.CUTOFF in model._takes.designs else model._takes.instead
        warn(
            f"Follow-up ends with {share:.0%} of subjects still event-free. {type(model).__name__} lets the observed "
            "events stand for everyone, so its effects are biased towards zero. "
            + ("Leave the horizon of CompletedEstimator at None." if sample.completion else advice),
            ShortFollowUpWarning,
        )


def check_log_time(sample: Sample, advice: str = "Give a positive time, or use TruncatedCoxPH.") -> None:
    """Raise if an event has no log time."""
    if sample.time[0] == 0:
        bad = sample.restore(sample.event & (sample.time == 0)).astype(np.bool_)
        refuse_rows(bad, "time is 0, which has no log, at the event", advice)
