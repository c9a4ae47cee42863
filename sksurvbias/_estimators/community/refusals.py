"""The models and the samples for which the rows of a community would give a wrong answer."""

from typing import Any

import numpy as np

from ..._inputs.design import name_setting
from ..._inputs.matrix.history import CovariateHistory
from ..._inputs.matrix.time_varying import TimeInteraction
from ..._inputs.messages import name_rows, refuse_rows, warn
from ..._inputs.sample import Sample
from ..._solvers.community.hazards import HazardBefore
from ..._typing import Array
from ...exceptions import SamplingBiasWarning
from ..curves.bivariate import BivariateKaplanMeier
from ..lasso.coxnet_cv import TruncatedCoxnetCV
from ..regressions.cox import MeanRateCoxPH
from ..wrappers.competing import CauseSpecificEstimator
from ..wrappers.learners import final_step

# The parameters that must keep one value, with that value and the reason.
_FIXED = {
    "unseen_share": (0, "It takes the unseen to survive, where rate and community say what becomes of them."),
    "shrink": (False, "The uncorrected fit is of the referred alone, and so answers another question."),
    "zeta": ("axis", "The chance of being followed is estimated along the axis alone."),
    "resolution": (None, "It needs the exact likelihood of real rows."),
}


def refuse_model(model: Any, *, has_community: bool, has_ratio: bool) -> None:
    """Raise for a model, or a setting of one, that cannot be fitted to the rows of a community."""
    if isinstance(model, CauseSpecificEstimator):
        model, _ = final_step(model.estimator)
    if isinstance(model, BivariateKaplanMeier):
        raise ValueError("BivariateKaplanMeier needs a time of referral, which the unseen lack. Fit it on its own.")
    name = type(model).__name__
    params = model.get_params(deep=False)
    for option, (fixed, reason) in _FIXED.items():
        if params.get(option, fixed) != fixed:
            setting = name_setting(option, params[option])
            raise ValueError(f"{setting} cannot go with CommunityEstimator. {reason} Leave it out.")
    if params.get("likelihood") == "exact":
        raise ValueError('The rows of a community are weighted, and have no exact likelihood. Use likelihood="auto".')
    if isinstance(model, MeanRateCoxPH):
        raise ValueError("MeanRateCoxPH needs each row's own cutoff, which the unseen lack. Use TruncatedCoxPH.")

    time_varying = params.get("time_varying")
    if isinstance(time_varying, CovariateHistory):
        raise ValueError("The unseen have no history, so a CovariateHistory cannot go with CommunityEstimator.")
    if has_ratio and not isinstance(time_varying, TimeInteraction | None):
        raise ValueError("ratio needs covariates that are fixed in time. Give rate, or use a TimeInteraction.")

    if has_community and model._takes.every_event:
        raise ValueError(
            f"{name} must see every event, but the never referred are censored at the horizon. Use "
            "TruncatedParametricAFT, TruncatedCoxPH or PiecewiseHazardEstimator, or leave community out."
        )
    if has_community and isinstance(model, TruncatedCoxnetCV):
        raise ValueError(
            "TruncatedCoxnetCV leaves rows out of each fold, and they would count as never referred. Choose the "
            "penalty without community, and then give it to TruncatedCoxnet as alphas."
        )


def check_events_before_referral(
    subjects: Sample, referral: Array, hazards: list[HazardBefore], *, has_community: bool
) -> None:
    """Refuse, or warn of, subjects who were seen although their event came first."""
    is_early = subjects.event & (subjects.time < referral)
    if not is_early.any():
        return
    cause = np.zeros(len(subjects), dtype=np.int64) if subjects.cause is None else subjects.cause
    keeps_away = np.array([hazard.cumulative(referral[:, None]).any() for hazard in hazards])
    refuse_rows(
        subjects.restore(is_early & keeps_away[cause]) > 0,
        "The event precedes referral",
        "So it does not keep people from being seen, and a hazard before referral would count them twice. Give that "
        "event the rate 0; or if those subjects were found only by chance, drop them.",
    )
    if has_community:
        warn(
            f"The event precedes referral in {name_rows(subjects.restore(is_early) > 0)}, but with the rate 0 none of "
            "the never referred has it, so the risk is too low. Check those rows, or leave community out.",
            SamplingBiasWarning,
        )
