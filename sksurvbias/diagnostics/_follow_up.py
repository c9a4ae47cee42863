"""How results move with what is assumed of the time after follow-up ends."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.community.community import CommunityEstimator
from .._estimators.completion.completed import CompletedEstimator
from .._estimators.core.docs import documented
from .._estimators.core.scale import on_scale
from .._estimators.curves.marginal import Marginal
from .._estimators.regressions.regression import Regression
from .._estimators.unwrapping import clone_with, innermost, refuse_times_without_curve, weights_for_refit
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.columns import as_listed_numbers
from .._inputs.messages import ignoring, warns_once
from .._inputs.outcome.reading import read_outcome
from .._typing import Data
from ..exceptions import ShortFollowUpWarning, UnstableWeightsWarning


def _variants(settings: CompletedEstimator, tails: Data) -> dict[str, CompletedEstimator]:
    """Unfitted clones of `settings` by name: one for each law of the prognosis, and one for each of the `tails`."""
    changes: dict[str, dict[str, Any]] = {
        "both laws": {"prognosis__law": "both"},
        "spline law": {"prognosis__law": "spline"},
        "share law": {"prognosis__law": "share"},
    }
    tails = as_listed_numbers(tails, "tails", infinite=True)
    for tail in np.unique(tails).tolist():
        if tail > 0 or settings._has_horizon:  # at 0 some subjects never fail, so a horizon must censor them
            changes[f"tail={tail:g}"] = {"tail": tail}
    variants = {}
    for position, (name, change) in enumerate(changes.items()):
        check = settings.estimator.check and position == 0  # the checks would be the same for all
        variants[name] = clone_with(settings, check=check).set_params(**change)
    return variants


@documented
@warns_once
def follow_up_sensitivity(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    *,
    times: Data = None,
    tails: Data = (0, 0.5, 2, np.inf),
    level: float = 0.95,
    scale: str = "survival",
) -> pd.DataFrame:
    """Show what the data of a referral cohort says, and what is assumed of the time after follow-up ends.

    The model is fitted as it is; completed by each law of :class:`~sksurvbias.PrognosisModel`; and completed with the
    hazard beyond the reach of follow-up multiplied by each of `tails`. A result that holds in all the completed fits
    comes from the data. The curves at 0 and at infinity bound the truth. Coefficients have no such bound.

    Parameters
    ----------
    estimator : estimator
        A curve or a regression, or a Pipeline that ends in one. It is cloned. If it is in a CompletedEstimator, each
        fit changes one setting of that, and keeps the others.
    X : array-like of shape (n_samples, n_features) or None
        Covariates. A curve needs none.
    {y}
    times : array-like of shape (n_times,), optional
        Where to read a curve. By default, at the times of its ``summary``.
    tails : array-like, default=(0, 0.5, 2, inf)
        The values of ``tail``. A model that must see every event has no fit at 0, where some subjects never fail.
    {level}
    {scale}

    Returns
    -------
    table : DataFrame
        The ``summary`` of each fit, with the estimator's `doubt`, under the index level ``fit``: "not completed", "both
        laws", "spline law", "share law", and such as "tail=2".
        :func:`~sksurvbias.plotting.plot_follow_up_sensitivity` draws it.

    Examples
    --------
    >>> from sksurvbias import TruncatedKaplanMeier
    >>> from sksurvbias.datasets import make_hepatitis
    >>> from sksurvbias.diagnostics import follow_up_sensitivity
    >>> X, y, truth = make_hepatitis(random_state=0)
    >>> follow_up_sensitivity(TruncatedKaplanMeier(), None, y, times=[20], tails=[0]).index.unique("fit").tolist()
    ['not completed', 'both laws', 'spline law', 'share law', 'tail=0']
    """
    last_step, _ = final_step(estimator)  # the model, still inside any CompletedEstimator
    model, _ = innermost(estimator)
    if isinstance(last_step, CommunityEstimator):
        raise TypeError(
            "follow_up_sensitivity is of the referred, so pass the estimator inside CommunityEstimator. For the whole "
            "community, fit that again with each value of estimator__tail."
        )
    if not isinstance(model, Regression | Marginal):
        raise TypeError(
            f"{type(model).__name__} has no summary to compare. Use a regression or a curve; or compare its "
            "predictions inside CompletedEstimator, with several values of tail."
        )
    is_curve = isinstance(model, Marginal)
    refuse_times_without_curve(model, times)
    settings = clone(last_step) if isinstance(last_step, CompletedEstimator) else CompletedEstimator(clone(model))
    settings._check_parameters()
    sample_weight = weights_for_refit(estimator, X, y, sample_weight)
    X = through_new_steps(estimator, X, y)

    def summary(fitted: Any) -> pd.DataFrame:
        if is_curve:
            return on_scale(fitted.summary(times, level=level), scale)
        return fitted.summary(level=level).rename_axis("term")

    tables = {}
    for name, variant in _variants(settings, tails).items():
        with ignoring(ShortFollowUpWarning, "follow_up_sensitivity"):  # this table is what that warning asks for
            fitted, _ = innermost(variant.fit(X, y, sample_weight))
        if is_curve and times is None:
            times = fitted._usual_times()  # the first fit chooses the times for all
        tables[name] = summary(fitted)
    # In a referral cohort, only completion can take events between visits.
    if "last_free" not in (read_outcome(y).dtype.names or ()):
        # The table itself shows how much these faults matter.
        with ignoring(ShortFollowUpWarning), ignoring(UnstableWeightsWarning):
            not_completed = clone_with(model, check=False).fit(X, y, sample_weight)
            tables = {"not completed": summary(not_completed)} | tables
        if "assumed" in tables["both laws"]:
            tables["not completed"]["assumed"] = 0.0
    return pd.concat(tables, names=["fit"])
