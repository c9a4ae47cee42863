"""Who was seen beside who they stand for, and a corrected fit beside the uncorrected one."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.community.community import refit_arguments
from .._estimators.core.docs import documented
from .._estimators.core.population import describe_population
from .._estimators.core.table import for_population
from .._estimators.curves.marginal import Marginal
from .._estimators.regressions.cox import TruncatedCoxPH
from .._estimators.regressions.regression import Regression
from .._estimators.regressions.transformation import BiasedSamplingTransformationModel, TruncatedTransformationModel
from .._estimators.unwrapping import clone_with, innermost, weights_for_refit
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.matrix.coding import Coding, refuse_repeated
from .._inputs.matrix.covariates import check_rows
from .._inputs.messages import warns_once
from .._inputs.outcome.fields import uncorrected
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import as_table
from .._typing import Array, Data
from .._weights.selection import Selection


class _Variable(NamedTuple):
    """What one row of the table of `describe_cohort` summarises."""

    values: Array  # one for each row of X, with NaN for a blank
    is_indicator: bool  # its values are 0 and 1, so its mean is a share, and no standard deviation is shown


def _variables(table: pd.DataFrame) -> dict[str, _Variable]:
    """A variable for each numeric column, and an indicator named "column[level]" for each level of the others."""
    variables = {}
    for name, levels in zip(table, Coding.of(table, list(table)).levels, strict=True):
        column = table[name]
        if levels is None:
            values = column.to_numpy(float, na_value=np.nan)
            variables[name] = _Variable(values, is_indicator=pd.api.types.is_bool_dtype(column))
        else:
            for level in levels:
                values = np.where(column.isna(), np.nan, column.isin([level]))
                variables[f"{name}[{level}]"] = _Variable(values, is_indicator=True)
    return variables


def _mean_and_sd(variable: _Variable, rows: Array, weights: Array) -> tuple[float, float]:
    """The weighted mean and standard deviation of a variable's known values in `rows`. An indicator's sd is NaN.

    `weights` has one value for each of `rows`.
    """
    values = variable.values[rows]
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan
    mean = np.average(values[known], weights=weights[known])
    if variable.is_indicator:
        return mean, np.nan
    variance = np.average((values[known] - mean) ** 2, weights=weights[known])
    return mean, np.sqrt(variance)


@documented
def describe_cohort(X: Data, y: Data, sample_weight: Data = None) -> pd.DataFrame:
    """Describe the sample beside the target population: under referral, those who would be referred.

    Each row stands for one over its chance of being recruited. Under delayed entry that chance is unknown, since the
    covariates may affect survival to entry, so the table has the sample alone and says so.

    Parameters
    ----------
    {X}
    {y}

    Returns
    -------
    table : DataFrame
        A row for each number and for each level of a category, and for the time to referral. Under ``sample`` and
        ``population`` are its ``mean``, which for a level is its share, and its ``sd``. ``missing`` counts the rows
        that a mean leaves out.
    """
    table = as_table(X, "X")
    y = read_outcome(y)
    check_rows(len(table), y)
    sample = Sample.of(y, sample_weight, needs_events=False, coarse=True)
    variables = _variables(table)
    if sample.design.has_referral:
        refuse_repeated([*variables, "time to referral"])
        variables["time to referral"] = _Variable(y["referral"], is_indicator=False)

    def moments(weights: Array) -> pd.DataFrame:
        records = [_mean_and_sd(variable, sample.rows, weights) for variable in variables.values()]
        return pd.DataFrame(records, index=list(variables), columns=["mean", "sd"])

    of_sample = moments(sample.v)
    blanks = [np.isnan(variable.values[sample.rows]) for variable in variables.values()]
    of_sample["missing"] = [sample.counts[is_blank].sum() for is_blank in blanks]
    if sample.design.has_entry:
        return pd.concat({"sample": of_sample}, axis=1).rename_axis("no population under delayed entry")
    of_population = moments(sample.v * Selection(sample).referral_weights())
    both = pd.concat({"sample": of_sample, "population": of_population}, axis=1)
    return for_population(both, describe_population(sample))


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
        times = corrected_curve._usual_times()
        summaries = {name: fit.summary(times, level=level) for name, fit in fits.items()}
    else:
        summaries = {name: fit.summary(level=level) for name, fit in fits.items()}
    table = for_population(pd.concat(summaries, axis=1), fits["corrected"].population_)
    table.attrs["note"] = "That is for the corrected fit. The uncorrected one is of people like those who were seen."
    if "note" in summaries["corrected"].attrs:
        table.attrs["note"] += " " + summaries["corrected"].attrs["note"]
    if shrink:
        table.attrs["shrinkage"] = fits["shrunk"].shrinkage_
    return table
