"""How results move with the share of the population that could never be seen."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.completion.completed import clone_with, innermost
from .._estimators.core.docs import documented
from .._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.columns import as_numbers, as_times
from .._typing import Data


@documented
def unseen_sensitivity(
    estimator: Any,
    X: Data,
    y: Data,
    shares: Data,
    sample_weight: Data = None,
    *,
    times: Data = None,
    level: float = 0.95,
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

    Returns
    -------
    table : DataFrame
        For a Cox model, its ``summary`` for each share, indexed by ``unseen_share`` and ``term``. For a curve, the
        ``estimate``, ``lower`` and ``upper``, indexed by ``unseen_share`` and ``time``.
    """
    if not hasattr(model := innermost(estimator)[0], "unseen_share"):
        raise TypeError(f"{type(model).__name__} has no unseen_share. Use TruncatedKaplanMeier or TruncatedCoxPH.")
    if not len(shares := np.unique(as_numbers(np.atleast_1d(shares), "shares"))):
        raise ValueError("shares must hold at least one share, such as [0, 0.1, 0.2].")
    X, outer = through_new_steps(estimator, X, y), final_step(estimator)[0]
    tables: dict[float, pd.DataFrame] = {}
    for share in shares:
        # A share too small to see stands for 0, whose own fit would go on past the cutoff. One check is enough.
        refit = clone_with(outer, unseen_share=max(share, 1e-15), check=model.check and not tables)
        fitted = innermost(refit.fit(X, y, sample_weight))[0]
        if isinstance(fitted, TruncatedKaplanMeier):
            at = as_times(fitted._horizon.time * np.array([0.25, 0.5, 0.75]) if times is None else times)
            columns = np.c_[fitted.survival_function(at), fitted.conf_int(at, level).T]
            tables[share] = pd.DataFrame(columns, pd.Index(at, name="time"), ["estimate", "lower", "upper"])
        else:
            tables[share] = fitted.summary(level).rename_axis("term")
    return pd.concat(tables, names=["unseen_share"])
