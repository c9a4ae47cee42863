"""How results move with the share of the target population that could never be seen."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.community.community import CommunityEstimator
from .._estimators.core.docs import documented
from .._estimators.core.scale import on_scale
from .._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from .._estimators.regressions.cox import TruncatedCoxPH
from .._estimators.unwrapping import clone_with, innermost, weights_for_refit
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.arguments import renamed_in_errors
from .._inputs.columns import as_listed_numbers, as_times
from .._inputs.messages import warns_once
from .._typing import Data


def _survival_table(curve: TruncatedKaplanMeier, times: Data, level: float) -> pd.DataFrame:
    """A fitted curve with its limits at `times`, which by default are the quarters of its largest cutoff."""
    if times is None:
        times = curve._horizon.time * np.array([0.25, 0.5, 0.75])
    times = as_times(times)
    estimate = curve.survival_function(times)
    lower, upper = curve.conf_int(times, level)
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index=pd.Index(times, name="time"))


@documented
@warns_once
def unseen_sensitivity(
    estimator: Any,
    X: Data,
    y: Data,
    shares: Data,
    sample_weight: Data = None,
    *,
    times: Data = None,
    level: float = 0.95,
    scale: str = "survival",
) -> pd.DataFrame:
    """Refit a curve or a Cox model for each share that might be referred after the largest cutoff.

    Every fit stops at that cutoff, also for a share of 0, so that the table has no jump.

    Parameters
    ----------
    estimator : TruncatedKaplanMeier or TruncatedCoxPH
        The settings, which may be inside a CompletedEstimator or a Pipeline. It is cloned.
    X : array-like of shape (n_samples, n_features) or None
        Covariates. The curve needs none.
    shares : array-like of shape (n_shares,)
        The values of ``unseen_share``.
    {y}
    times : array-like of shape (n_times,), optional
        Where to read a curve. By default, at a quarter, a half and three quarters of the largest cutoff.
    {level}
    {scale}

    Returns
    -------
    table : DataFrame
        For a Cox model, its ``summary`` for each share, indexed by ``unseen_share`` and ``term``. For a curve, the
        ``estimate``, ``lower`` and ``upper``, indexed by ``unseen_share`` and ``time``.
    """
    model, _ = innermost(estimator)
    if not isinstance(model, TruncatedKaplanMeier | TruncatedCoxPH):
        raise TypeError(f"{type(model).__name__} cannot add the unseen. Use TruncatedKaplanMeier or TruncatedCoxPH.")
    shares = np.unique(as_listed_numbers(shares, "shares", infinite=True, negative=True))
    if not len(shares) or shares[0] < 0 or shares[-1] >= 1:
        raise ValueError("shares must hold at least one share, each from 0 to below 1, such as [0, 0.1, 0.2].")
    sample_weight = weights_for_refit(estimator, X, y, sample_weight)
    X = through_new_steps(estimator, X, y)
    last_step, _ = final_step(estimator)  # the model, still inside any CompletedEstimator
    if isinstance(last_step, CommunityEstimator):
        raise TypeError("A CommunityEstimator has no unseen_share, as it adds the unseen. Use community_sensitivity.")
    tables = {}
    for position, share in enumerate(shares.tolist()):
        check = model.check and position == 0  # the checks would be the same for all
        # A share too small to see stands for 0, whose own fit would go on past the cutoff.
        refit = clone_with(last_step, unseen_share=max(share, 1e-15), check=check)
        with renamed_in_errors(unseen_share="shares"):
            fitted, _ = innermost(refit.fit(X, y, sample_weight=sample_weight))
        if isinstance(fitted, TruncatedKaplanMeier):
            tables[share] = _survival_table(fitted, times, level)
        else:
            tables[share] = fitted.summary(level).rename_axis("term")
    table = on_scale(pd.concat(tables, names=["unseen_share"]), scale, column="estimate")
    table.attrs["curve"] = scale  # for the plot's axis
    return table
