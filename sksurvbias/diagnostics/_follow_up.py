"""How results move with what is assumed of the time after follow-up ends."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.completion.completed import CompletedEstimator, clone_with, innermost
from .._estimators.core.docs import documented
from .._estimators.curves.marginal import Marginal
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.columns import as_numbers
from .._inputs.outcome.reading import read_outcome
from .._typing import Data
from ..exceptions import ShortFollowUpWarning, UnstableWeightsWarning


def _variants(settings: CompletedEstimator, tails: Data) -> dict[str, CompletedEstimator]:
    """The completed fits by name. Only the first runs the checks, which are the same for all."""
    laws = {"both laws": "both", "spline law": "spline", "share law": "share"}
    changes: dict[str, dict] = {name: {"prognosis__law": law} for name, law in laws.items()}
    tails = np.unique(as_numbers(np.atleast_1d(tails), "tails", infinite=True)).tolist()
    changes |= {f"tail={tail:g}": {"tail": tail} for tail in tails if tail > 0 or settings._has_horizon}
    return {
        name: clone_with(settings, check=settings.estimator.check and not k).set_params(**change)
        for k, (name, change) in enumerate(changes.items())
    }


@documented
def follow_up_sensitivity(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    *,
    times: Data = None,
    tails: Data = (0, 0.5, 2, np.inf),
    level: float = 0.95,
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

    Returns
    -------
    table : DataFrame
        The ``summary`` of each fit, under the index level ``fit``: "not completed", "both laws", "spline law", "share
        law", and such as "tail=2". :func:`~sksurvbias.plotting.plot_follow_up_sensitivity` draws it.

    Examples
    --------
    >>> from sksurvbias import TruncatedKaplanMeier
    >>> from sksurvbias.datasets import make_hepatitis
    >>> from sksurvbias.diagnostics import follow_up_sensitivity
    >>> X, y, truth = make_hepatitis(random_state=0)
    >>> follow_up_sensitivity(TruncatedKaplanMeier(), None, y, times=[20], tails=[0]).index.unique("fit").tolist()
    ['not completed', 'both laws', 'spline law', 'share law', 'tail=0']
    """
    outer, model = final_step(estimator)[0], innermost(estimator)[0]
    if not hasattr(model, "summary"):
        raise TypeError(
            f"{type(model).__name__} has no summary to compare. Use a regression or a curve; or compare its "
            "predictions inside CompletedEstimator, with several values of tail."
        )
    if times is not None and not isinstance(model, Marginal):
        raise ValueError(
            "times says where to read a curve. A regression is compared by its coefficients: leave it out."
        )
    settings = clone(outer) if isinstance(outer, CompletedEstimator) else CompletedEstimator(clone(model))
    settings._check_parameters()
    X, variants, tables = through_new_steps(estimator, X, y), _variants(settings, tails), {}
    at = [] if not isinstance(model, Marginal) else [times]
    for name, variant in variants.items():
        fitted = innermost(variant.fit(X, y, sample_weight))[0]
        at = [fitted._usual_times() if one is None else one for one in at]
        tables[name] = fitted.summary(*at, level=level)
    if "last_free" not in (read_outcome(y).dtype.names or ()):  # which only completion can take
        with warnings.catch_warnings(action="ignore", category=ShortFollowUpWarning):  # the table shows how much
            warnings.simplefilter("ignore", UnstableWeightsWarning)
            as_it_is = clone_with(model, check=False).fit(X, y, sample_weight).summary(*at, level=level)
        tables = {"not completed": as_it_is} | tables
    table = pd.concat(tables, names=["fit"])
    return table if at else table.rename_axis(["fit", "term"])
