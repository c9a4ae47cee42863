"""Plots of what one column does: its ratio along its range, and the population's curves."""

import re
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.completion.completed import innermost
from .._estimators.core.docs import documented
from .._estimators.wrappers.competing import CauseSpecificEstimator
from .._inputs.tables import as_table, positions
from .._typing import Data
from ._style import Axes, axes, legend, literal, plain_log_ticks, ratio_label, styles

_FEW_VALUES = 5


def _typical(values: pd.Series) -> Any:
    """The median of numbers, and the first level of anything else."""
    known = values.dropna().sort_values()
    return None if known.empty else known.iloc[(len(known) - 1) // 2 if values.dtype.kind in "iuf" else 0]


def _bare(estimator: Any, method: str) -> Any:
    if not hasattr(estimator, method):
        raise TypeError(
            f"This plot needs a fitted model with {method}. Of a Pipeline, pass the last step with X as the others "
            "transform it; of a CauseSpecificEstimator, one of its estimators_."
        )
    return innermost(estimator)[0]


@documented
def plot_effect(
    model: Any,
    X: Data,
    column: str | int,
    *,
    reference: Any = None,
    at: dict | None = None,
    level: float = 0.95,
    label: str | None = None,
    ax: Axes = None,
) -> Axes:
    """Draw the ratio of each value of one column against a reference, such as the hazard ratio along a spline.

    Parameters
    ----------
    model : estimator
        A fitted regression.
    X : array-like of shape (n_samples, n_features)
        Covariates, which give the column's range. Numbers are drawn from their 1st to their 99th percentile.
    column : str or int
        The column.
    reference : object, optional
        The value whose ratio is 1. By default the median, or the first level.
    at : dict, optional
        The values of other columns, which matter if they interact with this one. By default as for `reference`.
    {level}
    label : str, optional
        A name for the legend. Call it again on the same axes to add the curve at other values.
    {ax}

    {axes}
    """
    model, table = _bare(model, "contrast"), as_table(X, "X")
    name = table.columns[positions([column], list(table), "column")[0]]
    positions(list(at or ()), list(table), "at")
    values = table[name].dropna().drop_duplicates().sort_values()
    if name in model._fit.encoder.unused(list(table)):
        raise ValueError(f"The column {name!r} is not in the formula, so it has no effect to draw.")
    as_levels = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", model.formula or "")
    if smooth := values.dtype.kind in "iuf" and len(values) > _FEW_VALUES and not as_levels:
        values = pd.Series(np.linspace(table[name].quantile(0.01), table[name].quantile(0.99), 100))
    base = {key: _typical(table[key]) for key in table} | (at or {})
    base[name] = reference if reference is not None else base[name] if smooth else values.iloc[0]
    rows = pd.DataFrame([base] * len(values)).assign(**{name: values.to_numpy()})
    rows, one = (
        part if hasattr(model, "feature_names_in_") else part.to_numpy() for part in (rows, pd.DataFrame([base]))
    )
    found = model.contrast(rows, one, level)
    ratio, lower, upper = found.iloc[:, 5:].to_numpy().T
    against = f"{base[name]:.4g}" if smooth else base[name]
    ax = axes(
        ax,
        xlabel=name,
        ylabel=f"{ratio_label(found.columns[5])} against {against} (log scale)",
        yscale="log",
    )
    color, line = next(islice(styles(), len(ax.collections), None))
    ax.axhline(1, color="black", linestyle=":", linewidth=1)
    if smooth:
        ax.fill_between(values, lower, upper, color=color, alpha=0.17, linewidth=0)
        ax.plot(values, ratio, color=color, linestyle=line, label=label and literal(label))
    else:
        places = np.arange(len(values)) + 0.08 * len(ax.collections)
        ax.errorbar(places, ratio, [ratio - lower, upper - ratio], fmt="s", color=color, label=label and literal(label))
        ax.set_xticks(range(len(values)), [literal(str(value)) for value in values])
    plain_log_ticks(ax.yaxis)
    if label:
        legend(ax, frameon=False)
    return ax


@documented
def plot_standardized(
    model: Any,
    X: Data,
    y: Data,
    column: str | int,
    *,
    values: Data = None,
    cause: Any = None,
    conditional_after: float | None = None,
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Draw the population's curve if everyone had each value of one column: survival, or for a cause its incidence.

    Parameters
    ----------
    model : estimator
        A fitted regression, or a CauseSpecificEstimator.
    {X}
    {standardized}
    cause : label, optional
        For a CauseSpecificEstimator, the cause.
    {level}
    {ax}

    {axes}
    """
    model = _bare(model, "standardized_contrast")
    of_causes = isinstance(model, CauseSpecificEstimator)
    if not of_causes and cause not in (None, getattr(model, "cause", None)):
        raise ValueError(
            f"This model is not of the cause {cause!r}. Fit TruncatedFineGray({cause!r}), or a CauseSpecificEstimator."
        )
    means, curve = model._standardized(X, y, column, values, conditional_after, *[cause] * of_causes)
    start, end = conditional_after or means.sample.start, model.unique_times_[-1]
    cause = getattr(model, "cause", cause)
    rises = of_causes or cause is not None
    name = "survival" if not rises else "cumulative incidence" + f" of {cause}" * (cause is not None)
    ax = axes(ax, xlabel="Time", ylabel=f"Standardised {name}")
    found = curve(times := np.linspace(start, end, 40))
    for (value, estimate), (color, line) in zip(found.items(), styles(), strict=False):
        limits = estimate.interval(level, "incidence" if rises else "survival")
        ax.fill_between(times, *limits, color=color, alpha=0.3 / (1 + len(found)), linewidth=0)
        ax.plot(times, estimate.value, color=color, linestyle=line, label=literal(str(value)))
    ax.set(xlim=(start, None), ylim=(0, None if rises else 1.02))
    legend(ax, title=means.name, frameon=False)
    return ax
