"""Plots of what one column does: its ratio along its range or over time, and the target population's curves."""

import re
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.core.delegating import Delegating
from .._estimators.core.docs import documented
from .._estimators.core.scale import is_risk
from .._estimators.regressions.cox import MeanRateCoxPH, TruncatedCoxPH
from .._estimators.regressions.regression import Regression
from .._estimators.wrappers.competing import CauseSpecificEstimator
from .._inputs.columns import as_times, check_choice
from .._inputs.tables import as_table, positions
from .._typing import Array, Data
from ._style import Axes, axes, legend, literal, plain_log_ticks, ratio_column, ratio_label, style, styles

_FEW_VALUES = 5  # a numeric column with no more distinct values than this is drawn as levels


def _typical(column: pd.Series) -> Any:
    """A numeric column's median, as the lower of two middle values; any other's first level. None if all are blank."""
    known = column.dropna().sort_values()
    if known.empty:
        return None
    if column.dtype.kind in "iuf":
        return known.iloc[(len(known) - 1) // 2]
    return known.iloc[0]


def _unwrapped(estimator: Any, accepted: tuple[type, ...], method: str) -> Any:
    """The estimator, or the model inside its wrappers of stand-ins, which must be of an `accepted` class.

    A Pipeline is refused, since these plots set a column of X as the model itself sees it. The error names the `method`
    that the plot needs.
    """
    model = estimator
    while isinstance(model, Delegating):
        model = model._model
    if not isinstance(model, accepted):
        raise TypeError(
            f"This plot needs a fitted model with {method}. Of a Pipeline, pass the last step with X as the others "
            "transform it; of a CauseSpecificEstimator, one of its estimators_."
        )
    return model


def _is_continuous(column: pd.Series, formula: str | None) -> bool:
    """Whether a column is drawn as a curve: it has many numeric values, and the formula does not wrap it in C()."""
    made_categorical = re.search(rf"\bC\(\s*`?{re.escape(column.name)}`?\s*[,)]", formula or "")
    return column.dtype.kind in "iuf" and column.nunique() > _FEW_VALUES and not made_categorical


def _contrast_along(model: Regression, base: dict, name: str, values: pd.Series, level: float) -> pd.DataFrame:
    """The model's `contrast` of the row `base`, with its column `name` set to each of `values`, against `base`."""
    reference = pd.DataFrame([base])
    rows = pd.DataFrame([base] * len(values))
    rows[name] = values.to_numpy()
    if hasattr(model, "feature_names_in_"):
        return model.contrast(rows, reference, level)
    return model.contrast(rows.to_numpy(), reference.to_numpy(), level)  # it was fitted to an array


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
    model = _unwrapped(model, (Regression,), "contrast")
    check_is_fitted(model)
    table = as_table(X, "X")
    name = table.columns[positions([column], list(table), "column")[0]]
    at = at or {}
    positions(list(at), list(table), "at")  # raises for a key that is no column
    if name in model._fit.encoder.unused(list(table)):
        raise ValueError(f"The column {name!r} is not in the formula, so it has no effect to draw.")

    continuous = _is_continuous(table[name], model.formula)
    if continuous:
        values = pd.Series(np.linspace(table[name].quantile(0.01), table[name].quantile(0.99), 100))
    else:
        values = table[name].dropna().drop_duplicates().sort_values()

    # The row whose ratio is 1.
    base = {key: _typical(table[key]) for key in table} | at
    if reference is not None:
        base[name] = reference
    elif not continuous:
        base[name] = values.iloc[0]

    contrasts = _contrast_along(model, base, name, values, level)
    kind = ratio_column(contrasts)
    ratio, lower, upper = contrasts[[kind, "ratio_lower", "ratio_upper"]].to_numpy().T

    against = f"{base[name]:.4g}" if continuous else base[name]
    ax = axes(ax, xlabel=name, ylabel=f"{ratio_label(kind)} against {against} (log scale)", yscale="log")
    n_earlier = len(ax.collections)  # each earlier call left one band, or one set of error bars
    color, line = style(n_earlier)
    if label:
        label = literal(label)
    ax.axhline(1, color="black", linestyle=":", linewidth=1)
    if continuous:
        ax.fill_between(values, lower, upper, color=color, alpha=0.17, linewidth=0)
        ax.plot(values, ratio, color=color, linestyle=line, label=label)
    else:
        places = np.arange(len(values)) + 0.08 * n_earlier
        ax.errorbar(places, ratio, yerr=[ratio - lower, upper - ratio], fmt="s", color=color, label=label)
        ax.set_xticks(range(len(values)), [literal(value) for value in values])
    plain_log_ticks(ax.yaxis)
    if label:
        legend(ax, frameon=False)
    return ax


def _times_to_draw(event_times: Array) -> Array:
    """Times from the 1st to the 95th percentile of the events, which are close where the events are."""
    by_rank = np.quantile(event_times, np.linspace(0.01, 0.95, 60))  # the last few lie far out, under a vast band
    evenly_spaced = np.linspace(by_rank[0], by_rank[-1], 60)
    return np.union1d(by_rank, evenly_spaced)


@documented
def plot_coefficient_curve(
    model: Any,
    column: str | int,
    times: Data = None,
    *,
    level: float = 0.95,
    label: str | None = None,
    ax: Axes = None,
    ratio: bool = False,
) -> Axes:
    """Draw a Cox model's coefficient against time, with a pointwise band.

    Parameters
    ----------
    model : estimator
        A fitted TruncatedCoxPH or MeanRateCoxPH, usually with a :class:`~sksurvbias.TimeInteraction`.
    column : str or int
        A column, as for the model's ``coefficient_curve``. A category has a curve for each level but the reference.
    times : array-like of shape (n_times,), optional
        Where to draw. By default, from the 1st to the 95th percentile of the distinct event times.
    {level}
    label : str, optional
        A name for the legend. Call it again on the same axes to add the curve of another model.
    {ax}
    ratio : bool, default=False
        Draw the hazard ratio on a log axis, in place of its log.

    {axes}
    """
    check_choice("ratio", ratio, (True, False))
    model = _unwrapped(model, (TruncatedCoxPH, MeanRateCoxPH), "coefficient_curve")
    check_is_fitted(model)
    times = _times_to_draw(model.unique_times_) if times is None else np.sort(as_times(times))
    table = model.coefficient_curve(column, times, level)
    curves = {label: table}  # by their names in the legend
    if table.index.nlevels > 1:
        prefix = f"{label}: " if label else ""
        curves = {prefix + name: curve for name, curve in table.groupby("coefficient", sort=False)}

    name = column if isinstance(column, str) else f"column {column}"
    if ratio:
        ax = axes(ax, xlabel="Time", ylabel=f"Hazard ratio of {name} (log scale)", yscale="log")
        drawn = ["hazard_ratio", "ratio_lower", "ratio_upper"]
    else:
        ax = axes(ax, xlabel="Time", ylabel=f"Log hazard ratio of {name}")
        drawn = ["estimate", "lower", "upper"]
    ax.axhline(1 if ratio else 0, color="black", linestyle=":", linewidth=1)
    shade = 0.34 / (1 + len(curves))  # bands overlap, so the more there are, the paler each is
    for legend_name, curve in curves.items():
        color, line = style(len(ax.collections))  # each earlier curve left one band
        estimate, lower, upper = curve[drawn].to_numpy().T
        ax.fill_between(times, lower, upper, color=color, alpha=shade, linewidth=0)
        shown_name = literal(legend_name) if legend_name else None
        ax.plot(times, estimate, color=color, linestyle=line, label=shown_name)
    if ratio:
        plain_log_ticks(ax.yaxis)
    if any(curves):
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
    sample_weight: Data = None,
    scale: str = "survival",
) -> Axes:
    """Draw the mean curve if everyone had each value of one column: survival, or for a cause its incidence.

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
    {scale}

    {axes}
    """
    model = _unwrapped(model, (Regression, CauseSpecificEstimator), "standardized_contrast")
    if isinstance(model, CauseSpecificEstimator):
        standardizer, curves_at = model._standardized(X, y, column, values, conditional_after, cause, sample_weight)
        is_incidence = True
    else:
        if cause not in (None, model._options.cause):
            raise ValueError(
                f"This model is not of the cause {cause!r}. Fit TruncatedFineGray({cause!r}), or a "
                "CauseSpecificEstimator."
            )
        standardizer, curves_at = model._standardized(X, y, column, values, conditional_after, sample_weight)
        cause = model._options.cause
        is_incidence = cause is not None

    quantity = "cumulative incidence" if is_incidence else scale
    if is_risk(scale) and not is_incidence:
        curves_at = standardizer.failure
        is_incidence = True
    if cause is not None:
        quantity += f" of {cause}"
    ax = axes(ax, xlabel="Time", ylabel=f"Standardised {quantity}")
    first_at_risk = standardizer.rows.sample.start if standardizer.rows.are_unweighted else 0.0
    start = conditional_after or first_at_risk
    times = np.linspace(start, model.unique_times_[-1], 40)
    curves = curves_at(times)  # an Estimate for each value of the column
    shade = 0.3 / (1 + len(curves))  # bands overlap, so the more there are, the paler each is
    for (value, curve), (color, line) in zip(curves.items(), styles(), strict=False):
        lower, upper = curve.interval(level, scale="incidence" if is_incidence else "survival")
        ax.fill_between(times, lower, upper, color=color, alpha=shade, linewidth=0)
        ax.plot(times, curve.value, color=color, linestyle=line, label=literal(value))
    top = None if is_incidence else 1.02
    ax.set(xlim=(start, None), ylim=(0, top))
    legend(ax, title=standardizer.name, frameon=False)
    return ax
