"""Figures for a paper: curves by group with their numbers at risk, and several fits in one forest plot."""

import re
from functools import partial
from itertools import islice
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.completion.completed import innermost
from .._estimators.core.docs import documented
from .._estimators.curves.marginal import Marginal
from .._typing import Array, Data
from ._style import Axes, axes, band, legend, literal, plain_log_ticks, ratio_label, some_times, styles

_LABEL_WIDTH = 26
_MOST_MARKS, _MOST_CURVES = 300, 50
_AT_RISK, _CURVE = "at risk", "curve"  # they mark what an earlier call drew


def _label(value: Any) -> str:
    return literal(fill(", ".join(map(str, value)) if isinstance(value, tuple) else str(value), _LABEL_WIDTH))


def _short(count: float) -> str:
    """A number at risk in at most five characters."""
    return f"{count:,.0f}" if count < 9999.5 else f"{count / 1e3:.3g}k" if count < 999_500 else f"{count / 1e6:.3g}M"


def _risk_table(ax: Axes, curves: dict[str, Any], ticks: Array, colors: list[str]) -> None:
    """Rows of text under the axis and any earlier table, spaced in points so that they keep their size."""
    size, earlier = ax.xaxis.label.get_fontsize(), [text for text in ax.texts if text.get_gid() == _AT_RISK]
    place = {"textcoords": "offset points", "va": "top", "gid": _AT_RISK}
    side = place | {"xycoords": "axes fraction", "ha": "right", "annotation_clip": False}
    under = place | {"xycoords": ax.get_xaxis_transform(), "ha": "center", "annotation_clip": True}
    texts = earlier or [ax.annotate("Number at risk", (0, 0), (-2.2 * size, -4.2 * size), weight="bold", **side)]
    for (label, curve), color in zip(curves.items(), colors, strict=False):
        below = min(text.xyann[1] - size * (1.45 + 1.2 * text.get_text().count("\n")) for text in texts)
        texts.append(ax.annotate(label, (0, 0), (-2.2 * size, below), color=color, **side))
        for time, count in zip(ticks, curve._curve.sample.observed.at_risk(ticks), strict=True):
            ax.annotate(_short(count), (time, 1e-9), (0, below), color=color, **under)
    if ax.figure.get_layout_engine() is None:  # nothing else will make room
        boxes = [text.get_window_extent().transformed(ax.figure.transFigure.inverted()) for text in texts]
        box = ax.get_position()
        left, bottom = (np.clip(0.02 - min(one.min[k] for one in boxes), 0, box.size[k] / 2) for k in (0, 1))
        ax.set_position([box.x0 + left, box.y0 + bottom, box.width - left, box.height - bottom])


def _ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.005 <= ratio < 1000 else f"{ratio:.1e}"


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
    if len(curves) > _MOST_CURVES:
        raise ValueError(f"This plot has a limit of {_MOST_CURVES} groups. Draw some of curves_, one at a time.")
    drawn = _drawn(model, curves, cause)
    lines = sum(1 + label.count("\n") for label in curves) * (at_risk is not False)
    ylabel = (
        "Cumulative incidence" + ("" if cause is None else f" of {cause}") if hasattr(model, "causes_") else "Survival"
    )
    ax = axes(ax, (7.5, 4.8 + 0.28 * lines), xlabel="Time", ylabel=ylabel)
    start = max(model._start, model._curve.sample.start)
    n_earlier = sum(line.get_gid() == _CURVE for line in ax.lines)
    own = list(islice(styles(), n_earlier, n_earlier + len(drawn)))
    for (label, (curve, value, limits)), (color, line) in zip(drawn.items(), own, strict=True):
        sample = curve._curve.sample
        end = max(start, min(sample.time[-1], curve._horizon.time))
        times = np.r_[start, some_times(curve.unique_times_[curve.unique_times_ >= start]), end]
        shade = 0.3 / (1 + len(drawn))
        band(ax, times, value(times), None if level is None else limits(times, level=level), label, color, line, shade)
        ax.lines[-1].set_gid(_CURVE)
        lost = sample.observed.time[~sample.observed.event]
        marks = np.unique(lost[(lost >= start) & (lost <= end)])
        if censored and len(marks):
            marks = marks[:: -(-len(marks) // _MOST_MARKS)]
            ax.plot(marks, value(marks), "|", color=color, markersize=6, markeredgewidth=0.8)
    ax.set_ylim(0, None if hasattr(model, "causes_") else 1.02)
    ax.set_xlim(left=min(start, ax.get_xlim()[0]) if n_earlier else start)
    ax.spines[["top", "right"]].set_visible(False)
    if len(drawn) > 1:
        roomy = len(drawn) <= 3 and not any("\n" in label for label in drawn)
        above = {} if roomy else {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "fontsize": "small"}
        legend(
            ax,
            frameon=False,
            title=", ".join(map(str, getattr(model, "_group_names", ["Cause"]))),
            handlelength=3,
            **above,
        )
    if at_risk is not False:
        ticks = ax.get_xticks() if at_risk is True else np.asarray(at_risk, dtype=float)
        ticks = ticks[(ticks >= start) & (ticks <= ax.get_xlim()[1])]
        ax.set_xticks(ticks)
        _risk_table(ax, curves, ticks, [color for color, _ in own])
    return ax


def _summaries(fits: Any, level: float) -> dict[str, pd.DataFrame]:
    if isinstance(fits, pd.DataFrame):
        return {name: fits[name] for name in fits.columns.unique(0)} if fits.columns.nlevels > 1 else {"": fits}
    models = {name: innermost(fit)[0] for name, fit in (fits if isinstance(fits, dict) else {"": fits}).items()}
    if not models or not all(hasattr(model, "wald_test") for model in models.values()):
        raise TypeError("This plot needs a fitted regression, a dict of them by name, or the table of compare_fits.")
    return {name: model.summary(level) for name, model in models.items()}


def _picked(names: list[str], terms: Any) -> list[str]:
    """The coefficients of some terms, or all, once each."""
    picked = names if terms is None else []
    for term in [] if terms is None else [terms] if isinstance(terms, str) else terms:
        if not (found := [name for name in names if term in (name, re.sub(r"\[[^\]]*\](?=:|$)", "", name))]):
            raise ValueError(f"terms names {term!r}, which is not among {list(dict.fromkeys(names))}.")
        picked += found
    return list(dict.fromkeys(picked))


@documented
def plot_forest(fits: Any, *, level: float = 0.95, ax: Axes = None, terms: Any = None) -> Axes:
    """Draw the ratios of one fit or several side by side, on a log scale, with their values in the margin.

    Parameters
    ----------
    fits : estimator, dict or DataFrame
        A fitted regression, a dict of them by name, or the table of :func:`~sksurvbias.reporting.compare_fits`.
    level : float, default=0.95
        The coverage of the intervals. A table has its own.
    {ax}
    terms : str or list of str, optional
        The rows to draw, in this order: each a coefficient, or a column or term with several. Use it to leave out
        those of a spline, which mean little one by one.

    {axes}
    """
    tables = {
        name: table.drop(["intercept", "log_scale"], errors="ignore") if "time_ratio" in table else table
        for name, table in _summaries(fits, level).items()
    }
    if len(kinds := {table.columns[5] for table in tables.values()}) > 1:
        raise ValueError(f"The fits have different kinds of ratio, {sorted(kinds)}, which cannot share an axis.")
    terms, kind = _picked([term for table in tables.values() for term in table.index], terms), kinds.pop()
    tables = {name: table[table.index.isin(terms)] for name, table in tables.items()}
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
            text = ("{} ({} to {})" if np.isfinite(values[1]) else "{}").format(*map(_ratio_text, values))
            ax.annotate(text, (1.02, row), xycoords=ax.get_yaxis_transform(), va="center", color=color, size="small")
    ax.set_yticks(range(len(terms)), [_label(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    plain_log_ticks(ax.xaxis)
    ax.spines[["top", "right"]].set_visible(False)
    if len(tables) > 1:
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(tables), 3), frameon=False)
    return ax
