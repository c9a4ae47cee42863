"""The check for the methods in which the observed events stand for everyone."""

from ..._inputs.messages import warn
from ..._inputs.sample import Sample
from ..._solvers.nonparametric.marginal_curves import final_survival
from ..._weights.checks import UNSEEN_SHARE
from ...exceptions import ShortFollowUpWarning

_SOUND = (
    "Use a model of the hazard, which does not need to see every event: TruncatedParametricAFT for time ratios, "
    "PiecewiseHazardEstimator for any learner, TruncatedCoxPH or TruncatedTransformationModel. In a referral cohort, "
    "CompletedEstimator can also fill in the events that were not seen."
)


def check_follow_up(estimator: object, sample: Sample, advice: str | None = None) -> None:
    """Warn if the corrected survival curve ends well above zero."""
    if (share := final_survival(sample)) > UNSEEN_SHARE:
        advice = "Leave the horizon of CompletedEstimator at None." if sample.completion else advice
        warn(
            f"Follow-up ends with {share:.0%} of subjects still event-free. {type(estimator).__name__} lets the "
            "observed events stand for everyone, so its effects are biased towards zero. " + (advice or _SOUND),
            ShortFollowUpWarning,
        )
