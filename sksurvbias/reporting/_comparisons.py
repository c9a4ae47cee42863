"""A corrected fit beside the uncorrected one."""

from typing import Any

import pandas as pd
from sklearn.base import clone

from .._estimators.community.community import refit_arguments
from .._estimators.core.docs import documented
from .._estimators.core.scale import on_scale
from .._estimators.core.table import for_population
from .._estimators.curves.marginal import Marginal
from .._estimators.regressions.cox import TruncatedCoxPH
from .._estimators.regressions.regression import Regression
from .._estimators.regressions.transformation import BiasedSamplingTransformationModel, TruncatedTransformationModel
from .._estimators.unwrapping import clone_with, innermost, refuse_times_without_curve, weights_for_refit
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.messages import warns_once
from .._inputs.outcome.fields import uncorrected
from .._inputs.outcome.reading import read_outcome
from .._typing import Data


def _without_correction(model: Regression | Marginal) -> Any:
    """An unfitted copy of the model, with its checks off and with every parameter that corrects a bias switched off.

    The corrections that the fields of `y` call for are left to the caller, who fits it to `uncorrected(y)`.
    """
    if isinstance(model, BiasedSamplingTransformationModel):
        # Its bias is in the parameter `weight`, and not in y. Without that it is the ordinary transformation model.
        params = {name: value for name, value in model.get_params().items() if name != "weight"}
        return TruncatedTransformationModel(**params).set_params(check=False)
    plain = clone(model).set_params(check=False)
    if "unseen_share" in plain.get_params():
        plain.set_params(unseen_share=0)
    if isinstance(plain, TruncatedCoxPH):
        plain.set_params(shrink=False)
    return plain


@documented
@warns_once
def compare_fits(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    *,
    level: float = 0.95,
    shrink: bool = False,
    community: Data = None,
    times: Data = None,
    scale: str = "survival",
) -> pd.DataFrame:
    """Fit a model with and without its correction.

    Parameters
    ----------
    estimator : estimator
        One with a ``summary``, or a Pipeline that ends in one. It is cloned. A CompletedEstimator or a
        CommunityEstimator is part of the correction.
    {X}
    {y}
    {level}
    shrink : bool, default=False
        For a TruncatedCoxPH, add the fit with ``shrink=True``, under ``shrunk``. Its ``shrinkage_`` is in the table's
        ``attrs``.
    community : int or DataFrame, optional
        For a CommunityEstimator, as in its ``fit``.
    times : array-like of shape (n_times,), optional
        Where to read a curve. By default, at the times of its ``summary``.
    {scale}

    Returns
    -------
    table : DataFrame
        The two summaries side by side, under ``corrected`` and ``uncorrected``. The uncorrected fit keeps any clusters
        and causes. :func:`~sksurvbias.plotting.plot_forest` draws it.
    """
    model, _ = innermost(estimator)
    y = read_outcome(y)
    if not isinstance(model, Regression | Marginal):
        raise TypeError(f"{type(model).__name__} has no summary to compare. Use a regression or a curve.")
    if "last_free" in (y.dtype.names or ()) and "last_free" not in model._takes.fields:
        raise ValueError(
            f"{type(model).__name__} has no uncorrected fit of events between visits. Compare the fits of a "
            "TruncatedParametricAFT or a TruncatedKaplanMeier."
        )
    refuse_times_without_curve(model, times)
    if shrink and not isinstance(model, TruncatedCoxPH):
        raise TypeError(f"{type(model).__name__} cannot shrink. Use TruncatedCoxPH.")

    sample_weight = weights_for_refit(estimator, X, y, sample_weight)
    # A Pipeline's earlier steps are fitted once, so that all the fits see the same columns.
    X = through_new_steps(estimator, X, y)
    last_step, _ = final_step(estimator)  # the model, still inside any CompletedEstimator
    told = refit_arguments(last_step, community, sample_weight)
    if isinstance(model, TruncatedCoxPH):
        last_step = clone_with(last_step, shrink=False)
    fits = {"corrected": clone(last_step).fit(X, y, **told)}
    if shrink:
        fits["shrunk"] = clone_with(last_step, shrink=True, check=False).fit(X, y, **told)
    _, model_X = innermost(last_step, X)  # without any columns of rates
    fits["uncorrected"] = _without_correction(model).fit(model_X, uncorrected(y), sample_weight)

    if isinstance(model, Marginal):
        # Left to itself, each curve would choose its own times.
        corrected_curve, _ = innermost(fits["corrected"])
        times = corrected_curve._summary_times(times)
        summaries = {name: fit.summary(times, level=level) for name, fit in fits.items()}
    else:
        summaries = {name: fit.summary(level=level) for name, fit in fits.items()}
    summaries = {name: on_scale(summary, scale) for name, summary in summaries.items()}
    table = for_population(pd.concat(summaries, axis=1), fits["corrected"].population_)
    table.attrs["of_fits"] = {name: summary.attrs for name, summary in summaries.items()}
    table.attrs["note"] = "That is for the corrected fit. The uncorrected one is of people like those who were seen."
    if "note" in summaries["corrected"].attrs:
        table.attrs["note"] += " " + summaries["corrected"].attrs["note"]
    if shrink:
        table.attrs["shrinkage"] = fits["shrunk"].shrinkage_
    return table
