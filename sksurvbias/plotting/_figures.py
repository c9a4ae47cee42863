"""Figures for a paper: curves by group with their numbers at risk, and several fits in one forest plot."""

from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.completion.completed import innermost
from .._estimators.core.docs import documented
from .._estimators.curves.marginal import Marginal
from .._typing import Array, Data
from ._style import Axes, axes, band, literal, plain_log_ticks, ratio_label, some_times, styles

_LABEL_WIDTH = 26
_MOST_MARKS = 300


def _label(value: Any) -> str:
    return literal(fill(", ".join(map(str, value)) if isinstance(value, tuple) else str(value), _LABEL_WIDTH))


def _risk_table(ax: Axes, curves: dict[str, Any], ticks: Array) -> None:
    """Rows of text under the axis, spaced in points so that they keep their size in any figure."""
    size = ax.xaxis.label.get_fontsize()
    below = -4.2 * size
    place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "annotation_clip": False, "va": "top"}
    side = place | {"xycoords": "axes fraction", "ha": "right"}
    ax.annotate("Number at risk", (0, 0), (-2.2 * size, below), weight="bold", **side)
    below -= 1.5 * size
    for (label, curve), (color, _) in zip(curves.items(), styles(), strict=False):
        ax.annotate(label, (0, 0), (-2.2 * size, below), color=color, **side)
        for time, count in zip(ticks, curve._curve.sample.observed.at_risk(ticks), strict=True):
            ax.annotate(f"{count:,.0f}", (time, 0), (0, below), color=color, ha="center", **place)
        below -= size * (1.45 + 1.2 * label.count("\n"))


def _drawn(model: Any, curves: dict[str, Any], cause: Any) -> dict[str, tuple[Any, Any, Any]]:
    """Each line's fitted curve, and the functions of time that give its value and its limits."""
    if not hasattr(model, "causes_"):
        if cause is not None:
            raise ValueError("A Kaplan-Meier curve has no causes. Fit TruncatedAalenJohansen.")
        return {label: (curve, curve.survival_function, curve.conf_int) for label, curve in curves.items()}
    lines = {label: (curve, cause) for label, curve in curves.items()}
    if cause is None and not hasattr(model, "curves_"):
        lines = {_label(one): (model, one) for one in model.causes_.tolist()}
    return {
        label: (curve, partial(curve.cumulative_incidence, cause=one), partial(curve.conf_int, cause=one))
        for label, (curve, one) in lines.items()
    }


@documented
def plot_curves(
    estimator: Any,
    *,
    cause: Any = None,
    level: float | None = 0.95,
    censored: bool = True,
    at_risk: Data = True,
    ax: Axes = None,
) -> Axes:
    """Draw a fitted curve, or that of each group, with bands, marks for censoring and the numbers at risk.

    Parameters
    ----------
    estimator : TruncatedKaplanMeier or TruncatedAalenJohansen
        A fitted estimator. The second has its cumulative incidence drawn. After completion, the marks and the numbers
        at risk are those of the real subjects.
    cause : label, optional
        The one cause to draw. Groups need it; without groups, all causes are drawn by default.
    level : float or None, default=0.95
        The coverage of the pointwise bands. None leaves them out.
    censored : bool, default=True
        Mark the times of censoring, or 300 of them in a larger group.
    at_risk : bool or array-like, default=True
        Print the numbers at risk under the axis: at its ticks, or at these times.
    {ax}

    {axes}
    """
    model = innermost(estimator)[0]
    if not isinstance(model, Marginal):
        raise TypeError(
            f"This plot needs a fitted TruncatedKaplanMeier or TruncatedAalenJohansen, not a {type(model).__name__}."
        )
    check_is_fitted(model)
    curves: dict[str, Any] = {_label(key): one for key, one in getattr(model, "curves_", {"All": model}).items()}
    drawn = _drawn(model, curves, cause)
    lines = sum(1 + label.count("\n") for label in curves) * (at_risk is not False)
    ylabel = (
        "Cumulative incidence" + ("" if cause is None else f" of {cause}") if hasattr(model, "causes_") else "Survival"
    )
    ax = axes(ax, (7.5, 4.8 + 0.28 * lines), xlabel="Time", ylabel=ylabel)
    start = max(model._start, model._curve.sample.start)
    for (label, (curve, value, limits)), (color, line) in zip(drawn.items(), styles(), strict=False):
        sample = curve._curve.sample
        end = max(start, min(sample.time[-1], curve._horizon.time))
        times = np.r_[start, some_times(curve.unique_times_[curve.unique_times_ >= start]), end]
        shade = 0.3 / (1 + len(drawn))
        band(ax, times, value(times), None if level is None else limits(times, level=level), label, color, line, shade)
        lost = sample.observed.time[~sample.observed.event]
        marks = np.unique(lost[(lost >= start) & (lost <= end)])
        if censored and len(marks):
            marks = marks[:: -(-len(marks) // _MOST_MARKS)]
            ax.plot(marks, value(marks), "|", color=color, markersize=6, markeredgewidth=0.8)
    ax.set_ylim(0, None if hasattr(model, "causes_") else 1.02)
    ax.set_xlim(left=start)
    ax.spines[["top", "right"]].set_visible(False)
    if len(drawn) > 1:
        roomy = len(drawn) <= 3 and not any("\n" in label for label in drawn)
        above = {} if roomy else {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "fontsize": "small"}
        ax.legend(
            frameon=False, title=", ".join(map(str, getattr(model, "_group_names", ["Cause"]))), handlelength=3, **above
        )
    if at_risk is not False:
        ticks = ax.get_xticks() if at_risk is True else np.asarray(at_risk, dtype=float)
        ticks = ticks[(ticks >= start) & (ticks <= ax.get_xlim()[1])]
        ax.set_xticks(ticks)
        _risk_table(ax, curves, ticks)
    return ax


def _summaries(fits: Any, level: float) -> dict[str, pd.DataFrame]:
    if isinstance(fits, pd.DataFrame):
        return {name: fits[name] for name in fits.columns.unique(0)} if fits.columns.nlevels > 1 else {"": fits}
    models = {name: innermost(fit)[0] for name, fit in (fits if isinstance(fits, dict) else {"": fits}).items()}
    if not models or not all(hasattr(model, "wald_test") for model in models.values()):
        raise TypeError("This plot needs a fitted regression, a dict of them by name, or the table of compare_fits.")
    return {name: model.summary(level) for name, model in models.items()}


@documented
def plot_forest(fits: Any, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Draw the ratios of one fit or several side by side, on a log scale, with their values in the margin.

    Parameters
    ----------
    fits : estimator, dict or DataFrame
        A fitted regression, a dict of them by name, or the table of :func:`~sksurvbias.reporting.compare_fits`.
    level : float, default=0.95
        The coverage of the intervals. A table has its own.
    {ax}

    {axes}
    """
    tables = {
        name: table.drop(["intercept", "log_scale"], errors="ignore") for name, table in _summaries(fits, level).items()
    }
    if len(kinds := {table.columns[5] for table in tables.values()}) > 1:
        raise ValueError(f"The fits have different kinds of ratio, {sorted(kinds)}, which cannot share an axis.")
    terms, kind = list(dict.fromkeys(term for table in tables.values() for term in table.index)), kinds.pop()
    name = ratio_label(kind)
    interval = "interval" if isinstance(fits, pd.DataFrame) else f"{100 * level:g}% interval"
    height = 1.3 + len(terms) * max(0.42, 0.12 + 0.2 * len(tables))
    ax = axes(ax, (7.5, height), xlabel=f"{name}, with {interval} (log scale)", xscale="log")
    ax.axvline(1, color="black", linestyle=":", linewidth=1)
    for k, ((label, table), (color, _)) in enumerate(zip(tables.items(), styles(), strict=False)):
        rows = np.array([terms.index(term) for term in table.index]) + 0.8 * ((k + 0.5) / len(tables) - 0.5)
        ratio, lower, upper = table[[kind, "ratio_lower", "ratio_upper"]].to_numpy().T
        ax.errorbar(
            ratio, rows, xerr=[ratio - lower, upper - ratio], fmt="so^Dv<>"[k % 7], color=color, label=_label(label)
        )
        for row, *values in zip(rows, ratio, lower, upper, strict=True):
            text = "{:.2f} ({:.2f} to {:.2f})".format(*values) if np.isfinite(values[1]) else f"{values[0]:.2f}"
            ax.annotate(text, (1.02, row), xycoords=ax.get_yaxis_transform(), va="center", color=color, size="small")
    ax.set_yticks(range(len(terms)), [_label(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    plain_log_ticks(ax.xaxis)
    ax.spines[["top", "right"]].set_visible(False)
    if len(tables) > 1:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(tables), 3), frameon=False)
    return ax
