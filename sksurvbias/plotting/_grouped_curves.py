"""Fitted curves by group or by cause, with their numbers at risk."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.core.docs import documented
from .._estimators.core.scale import is_risk
from .._estimators.curves.aalen_johansen import TruncatedAalenJohansen
from .._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from .._estimators.curves.marginal import Marginal
from .._estimators.unwrapping import innermost
from .._inputs.messages import warns_once
from .._typing import Array, Data
from ._style import Axes, axes, band, legend, some_times, style, thinned, wrapped_label

_MOST_MARKS = 300
_MOST_CURVES = 50

# The group ids by which a second call on the same axes finds what the first one drew.
_AT_RISK_GID = "at risk"
_CURVE_GID = "curve"


class _Line(NamedTuple):
    """One line of the plot: a group's survival, or its incidence of one cause."""

    curve: Marginal  # the group's fitted estimator
    values: Callable[..., Array]  # values(times)
    limits: Callable[..., Array]  # limits(times, level=level), the lower and the upper


def _lines(model: Marginal, groups: dict[str, Any], cause: Any, as_risk: bool) -> dict[str, _Line]:
    """The lines to draw, by label: one for each of the `groups`; or with no groups and no `cause`, one per cause."""
    if not isinstance(model, TruncatedAalenJohansen):
        if cause is not None:
            raise ValueError("A Kaplan-Meier curve has no causes. Fit TruncatedAalenJohansen.")
        return {label: survival_line(curve, as_risk) for label, curve in groups.items()}
    if cause is None and model.by is None:
        return {wrapped_label(each): _incidence_line(model, each) for each in model.causes_.tolist()}
    return {label: _incidence_line(curve, cause) for label, curve in groups.items()}


def survival_line(curve: TruncatedKaplanMeier, as_risk: bool) -> _Line:
    """The line of a curve's survival, or of one minus that."""
    if not as_risk:
        return _Line(curve, curve.survival_function, curve.conf_int)

    def limits(times: Array, level: float) -> Array:
        return 1 - curve.conf_int(times, level)[::-1]

    return _Line(curve, lambda times: 1 - curve.survival_function(times), limits)


def _incidence_line(curve: TruncatedAalenJohansen, cause: Any) -> _Line:
    """The line of one cause's cumulative incidence."""
    return _Line(curve, partial(curve.cumulative_incidence, cause=cause), partial(curve.conf_int, cause=cause))


def _mark_censoring(ax: Axes, line: _Line, start: float, end: float, color: str) -> None:
    """Put a tick on the line at each time from `start` to `end` at which a real subject was censored."""
    observed = line.curve._curve.sample.observed
    censored = observed.time[~observed.event]
    times = np.unique(censored[(censored >= start) & (censored <= end)])
    if len(times):
        times = thinned(times, at_most=_MOST_MARKS)
        ax.plot(times, line.values(times), "|", color=color, markersize=6, markeredgewidth=0.8)


def _draw_legend(ax: Axes, model: Marginal, labels: list[str]) -> None:
    """Name the lines: inside the axes if a few short labels do it, and otherwise above them."""
    title = "Cause" if model.by is None else ", ".join(map(str, model._group_names))
    fits_inside = len(labels) <= 3 and not any("\n" in label for label in labels)
    placement: dict[str, Any] = {}
    if not fits_inside:
        placement = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "fontsize": "small"}
    legend(ax, title=title, frameon=False, handlelength=3, **placement)


def _short_count(count: float) -> str:
    """A number at risk in at most five characters, such as 9,999 or 12.3k."""
    if count < 9999.5:
        return f"{count:,.0f}"
    if count < 999_500:
        return f"{count / 1e3:.3g}k"
    return f"{count / 1e6:.3g}M"


def _offset_below(text: Any, font_size: float) -> float:
    """The vertical offset, in points, at which a new row can start under an annotation of one or more lines."""
    _, top = text.xyann
    n_extra_lines = text.get_text().count("\n")
    return top - font_size * (1.45 + 1.2 * n_extra_lines)


def _draw_risk_table(
    ax: Axes, groups: dict[str, Any], times: Array, colors: list[str], cause: Any, *, with_events: bool
) -> None:
    """Print a row of numbers at risk at `times` for each group, under the axis and under any earlier table.

    `with_events` adds the events so far in brackets, or those of any `cause`.
    The text is placed by offsets in points, so that its spacing does not change with the size of the figure.
    """
    font_size = ax.xaxis.label.get_fontsize()
    shared = {"textcoords": "offset points", "va": "top", "gid": _AT_RISK_GID}
    # A row's label hangs from the lower left corner of the axes. A count hangs from its time, and is hidden with it.
    as_label = shared | {"xycoords": "axes fraction", "ha": "right", "annotation_clip": False}
    as_count = shared | {"xycoords": ax.get_xaxis_transform(), "ha": "center", "annotation_clip": True}
    widest_half = 3.4 if with_events else 2.2  # of the first count, in font sizes
    label_offset = -widest_half * font_size
    just_inside = 1e-9  # a point on the very edge of the axes could be clipped

    texts = [text for text in ax.texts if text.get_gid() == _AT_RISK_GID]
    if not texts:
        heading = "At risk (events)" if with_events else "Number at risk"
        heading_offsets = label_offset, -4.2 * font_size
        texts.append(ax.annotate(heading, xy=(0, 0), xytext=heading_offsets, weight="bold", **as_label))
    for (label, curve), color in zip(groups.items(), colors, strict=False):
        row_offset = min(_offset_below(text, font_size) for text in texts)
        texts.append(ax.annotate(label, xy=(0, 0), xytext=(label_offset, row_offset), color=color, **as_label))
        counts = [_short_count(count) for count in curve._curve.sample.observed.at_risk(times)]
        if with_events:
            events = curve._events_by(times, cause)
            counts = [f"{count} ({_short_count(n_events)})" for count, n_events in zip(counts, events, strict=True)]
        for time, count in zip(times, counts, strict=True):
            ax.annotate(count, xy=(time, just_inside), xytext=(0, row_offset), color=color, **as_count)
    if ax.figure.get_layout_engine() is None:  # nothing else will make room
        _make_room(ax, texts)


def _make_room(ax: Axes, texts: list[Any]) -> None:
    """Move the left and the bottom edge of the axes inward until the texts are on the figure, by half at most."""
    margin = 0.02  # like the boxes, a share of the figure's size
    to_figure = ax.figure.transFigure.inverted()
    text_boxes = [text.get_window_extent().transformed(to_figure) for text in texts]
    box = ax.get_position()
    from_left = np.clip(margin - min(text_box.xmin for text_box in text_boxes), 0, box.width / 2)
    from_bottom = np.clip(margin - min(text_box.ymin for text_box in text_boxes), 0, box.height / 2)
    if ax.get_subplotspec() is None:
        ax.set_position([box.x0 + from_left, box.y0 + from_bottom, box.width - from_left, box.height - from_bottom])
        return
    # A subplot must keep its place in the grid, from which a later tight_layout measures.
    grid = ax.figure.subplotpars
    ax.figure.subplots_adjust(left=grid.left + from_left, bottom=grid.bottom + from_bottom)


@documented
@warns_once
def plot_curves(
    estimator: Any,
    *,
    cause: Any = None,
    level: float | None = 0.95,
    censored: bool = True,
    at_risk: Data = True,
    ax: Axes = None,
    scale: str = "survival",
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
    scale : {"survival", "risk"}, default="survival"
        ``"risk"`` draws one minus survival, and prints the events so far beside the numbers at risk.

    {axes}
    """
    model, _ = innermost(estimator)
    if not isinstance(model, Marginal):
        raise TypeError(
            f"This plot needs a fitted TruncatedKaplanMeier or TruncatedAalenJohansen, not a {type(model).__name__}."
        )
    check_is_fitted(model)
    curves = {"All": model} if model.by is None else model.curves_
    groups = {wrapped_label(key): curve for key, curve in curves.items()}
    if len(groups) > _MOST_CURVES:
        raise ValueError(f"This plot has a limit of {_MOST_CURVES} groups. Draw some of curves_, one at a time.")
    as_risk = is_risk(scale)
    lines = _lines(model, groups, cause, as_risk)

    is_incidence = isinstance(model, TruncatedAalenJohansen)
    ylabel = "Cumulative incidence" if is_incidence else scale.capitalize()
    if cause is not None:
        ylabel += f" of {cause}"
    height = 4.8
    if at_risk is not False:
        n_table_lines = sum(1 + label.count("\n") for label in groups)
        height += 0.28 * n_table_lines
    ax = axes(ax, size=(7.5, height), xlabel="Time", ylabel=ylabel)

    start = max(model._start, model._curve.sample.start)
    n_earlier = sum(drawn.get_gid() == _CURVE_GID for drawn in ax.lines)
    shade = 0.3 / (1 + len(lines))  # bands overlap, so the more there are, the paler each is
    colors = []
    for position, (label, line) in enumerate(lines.items(), start=n_earlier):
        color, line_style = style(position)
        colors.append(color)
        curve = line.curve
        last_known = min(curve._curve.sample.time[-1], curve._horizon.time)
        end = max(start, last_known)
        steps = some_times(curve.unique_times_[curve.unique_times_ >= start])
        times = np.r_[start, steps, end]
        limits = None if level is None else line.limits(times, level=level)
        band(ax, times, line.values(times), limits, label, color, line_style, shade)
        ax.lines[-1].set_gid(_CURVE_GID)
        if censored:
            _mark_censoring(ax, line, start, end, color)

    ax.set_ylim(0, None if is_incidence or as_risk else 1.02)
    left = min(start, ax.get_xlim()[0]) if n_earlier else start  # earlier curves stay in view
    ax.set_xlim(left=left)
    ax.spines[["top", "right"]].set_visible(False)
    if len(lines) > 1:
        _draw_legend(ax, model, list(lines))
    if at_risk is not False:
        if as_risk:
            ax.locator_params(axis="x", nbins=5)  # the events make each count twice as wide
        ticks = ax.get_xticks() if at_risk is True else np.asarray(at_risk, dtype=float)
        ticks = ticks[(ticks >= start) & (ticks <= ax.get_xlim()[1])]
        ax.set_xticks(ticks)
        _draw_risk_table(ax, groups, ticks, colors, cause, with_events=as_risk)
    return ax
