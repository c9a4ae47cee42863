"""Who was seen beside who they stand for, and a corrected fit beside the uncorrected one."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.completion.completed import clone_with, innermost
from .._estimators.core.docs import documented
from .._estimators.core.table import Table
from .._estimators.curves.marginal import Marginal
from .._estimators.regressions.transformation import BiasedSamplingTransformationModel, TruncatedTransformationModel
from .._estimators.wrappers.learners import final_step, through_new_steps
from .._inputs.matrix.coding import Coding, refuse_repeated
from .._inputs.matrix.covariates import check_rows
from .._inputs.outcome.fields import uncorrected
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import as_table
from .._typing import Array, Data
from .._weights.selection import Selection


def _moments(values: Array, weights: Array, spread: bool) -> tuple[float, float]:
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan
    mean = np.average(values[known], weights=weights[known])
    return mean, np.sqrt(np.average((values[known] - mean) ** 2, weights=weights[known])) if spread else np.nan


@documented
def describe_cohort(X: Data, y: Data, sample_weight: Data = None) -> pd.DataFrame:
    """Describe the sample beside the population that it stands for.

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
    table, y = as_table(X, "X"), read_outcome(y)
    check_rows(len(table), y)
    sample, columns = Sample.of(y, sample_weight, needs_events=False, coarse=True), {}
    for name, levels in zip(table, Coding.of(table, list(table)).levels, strict=True):
        if levels is None:
            columns[name] = table[name].to_numpy(float, na_value=np.nan), not pd.api.types.is_bool_dtype(table[name])
        for level in levels or ():
            columns[f"{name}[{level}]"] = np.where(table[name].isna(), np.nan, table[name].isin([level])), False
    if sample.design.has_referral:
        refuse_repeated([*columns, "time to referral"])
        columns["time to referral"] = y["referral"], True
    weights = {"sample": sample.v, "population": sample.v * Selection(sample).referral_weights()}
    if sample.design.has_entry:
        del weights["population"]
    parts = {
        whom: pd.DataFrame(
            [_moments(x[sample.rows], w, sd) for x, sd in columns.values()], list(columns), ["mean", "sd"]
        )
        for whom, w in weights.items()
    }
    out = pd.concat(parts, axis=1)
    out["sample", "missing"] = [sample.counts[np.isnan(x[sample.rows])].sum() for x, _ in columns.values()]
    out = out[list(weights)]
    return out.rename_axis("no population under delayed entry" if sample.design.has_entry else None)


@documented
def compare_fits(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, level: float = 0.95, shrink: bool = False
) -> pd.DataFrame:
    """Fit a model with and without its correction.

    Parameters
    ----------
    estimator : estimator
        One with a ``summary``, or a Pipeline that ends in one. It is cloned. A CompletedEstimator is part of the
        correction.
    {X}
    {y}
    {level}
    shrink : bool, default=False
        For a TruncatedCoxPH, add the fit with ``shrink=True``, under ``shrunk``. Its ``shrinkage_`` is in the table's
        ``attrs``.

    Returns
    -------
    table : DataFrame
        The two summaries side by side, under ``corrected`` and ``uncorrected``. The uncorrected fit keeps any clusters
        and causes. :func:`~sksurvbias.plotting.plot_forest` draws it.
    """
    model, y = innermost(estimator)[0], read_outcome(y)
    if not hasattr(model, "summary"):
        raise TypeError(f"{type(model).__name__} has no summary to compare. Use a regression or a curve.")
    X, plain = through_new_steps(estimator, X, y), clone(model)
    if isinstance(model, BiasedSamplingTransformationModel):  # its bias is in a parameter, and not in y
        plain = TruncatedTransformationModel(**{k: v for k, v in model.get_params().items() if k != "weight"})
    plain.set_params(check=False, **({"unseen_share": 0} if hasattr(plain, "unseen_share") else {}))
    outer, shrunk = final_step(estimator)[0], {}
    if "last_free" in (y.dtype.names or ()) and "last_free" not in model._takes.fields:
        raise ValueError(
            f"{type(model).__name__} has no uncorrected fit of events between visits. Compare the fits of a "
            "TruncatedParametricAFT or a TruncatedKaplanMeier."
        )
    if shrink:
        if not hasattr(model, "shrink"):
            raise TypeError(f"{type(model).__name__} cannot shrink. Use TruncatedCoxPH.")
        shrunk = {"shrunk": clone_with(outer, shrink=True, check=False).fit(X, y, sample_weight)}
    if hasattr(model, "shrink"):
        outer, plain = clone_with(outer, shrink=False), plain.set_params(shrink=False)
    fits = {
        "corrected": clone(outer).fit(X, y, sample_weight),
        **shrunk,
        "uncorrected": plain.fit(X, uncorrected(y), sample_weight),
    }
    times = [innermost(fits["corrected"])[0]._usual_times()] if isinstance(model, Marginal) else []
    table = Table(pd.concat({name: fit.summary(*times, level=level) for name, fit in fits.items()}, axis=1))
    if shrink:
        table.attrs["shrinkage"] = fits["shrunk"].shrinkage_
    return table
