"""The axes and the marks that the plots share."""

from collections.abc import Iterator
from itertools import count
from math import ceil
from textwrap import fill
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._typing import Array, Data

Axes: TypeAlias = Any  # matplotlib is optional, and is imported only to draw

MAIN = "#0b4f8a"  # blue
SECOND = "#b3541e"  # orange
FAINT = "0.55"  # grey

_COLORS = MAIN, SECOND, "#1b7f5c", "#7b3f9e", "#8a7400", "#333333", "#c2407f"
_LINE_STYLES = "-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2))
_MARKERS = "so^Dv<>"
_ZERO_WIDTH_SPACE = "\u200b"


def style(position: int) -> tuple[str, Any]:
    """The colour of the series at this position on the axes, and a line style that tells it apart in grey too."""
    return _COLORS[position % len(_COLORS)], _LINE_STYLES[position % len(_LINE_STYLES)]


def styles() -> Iterator[tuple[str, Any]]:
    """The colour and the line style of each series in turn, without end."""
    return map(style, count())


def marker(position: int) -> str:
    """The marker of the series at this position, for a plot of points without lines."""
    return _MARKERS[position % len(_MARKERS)]


def axes(ax: Axes, size: tuple[float, float] | None = None, **settings: Any) -> Axes:
    """The caller's axes, or if `ax` is None those of a new figure of `size` inches, after `ax.set(**settings)`."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                'Plots need matplotlib, which comes with the extra "plot" (sksurvbias[plot]). '
                'In a clone, run: pip install ".[plot]"'
            ) from error
        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    for name in ("xlabel", "ylabel"):
        if name in settings:
            settings[name] = literal(settings[name])
    ax.set(**settings)
    return ax


def literal(text: Any) -> str:
    """A user's text, escaped so that matplotlib shows it as typed."""
    escaped = str(text).replace("$", r"\$")  # a dollar sign would start mathematics
    if escaped.startswith("_"):
        # matplotlib leaves such a label out of the legend. `legend` takes the space off again.
        return _ZERO_WIDTH_SPACE + escaped
    return escaped


def wrapped_label(value: Any) -> str:
    """The `literal` label of a group or a term, broken into short lines. A tuple's parts are joined by commas."""
    text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return literal(fill(text, width=26))


def legend(ax: Axes, title: Any = None, **options: Any) -> None:
    """Draw the legend, and take from its labels the zero-width space that `literal` may have put in front."""
    if title:
        title = literal(title)
    for text in ax.legend(title=title, **options).get_texts():
        text.set_text(text.get_text().removeprefix(_ZERO_WIDTH_SPACE))


def band(
    ax: Axes, x: Data, y: Data, limits: Data, label: str, color: str = MAIN, line: Any = "-", shade: float = 0.17
) -> None:
    """Draw a step function, and shade between its lower and upper `limits`, unless those are None.

    `line` is the line style, and `shade` the opacity of the band.
    """
    if limits is not None:
        ax.fill_between(x, *limits, step="post", color=color, alpha=shade, linewidth=0)
    ax.step(x, y, where="post", color=color, linestyle=line, label=label)


def dots(ax: Axes, x: Data, y: Data, label: str | None = None, size: Data = 10) -> None:
    """Draw points as open circles. Over 5,000 are rasterised, which keeps a vector file small."""
    ax.scatter(x, y, s=size, facecolors="none", edgecolors=FAINT, linewidths=0.7, label=label, rasterized=len(x) > 5000)


def some_times(times: Array) -> Array:
    """At most 300 of the sorted times, which is as many steps of a curve as the eye can tell apart."""
    if len(times) <= 300:
        return times
    # Some are evenly spaced in time, and some in rank, so that neither sparse nor crowded stretches lose their shape.
    even_in_time = np.searchsorted(times, np.linspace(times[0], times[-1], 200), "right") - 1
    even_in_rank = np.linspace(0, len(times) - 1, 100).astype(int)
    return times[np.union1d(even_in_time, even_in_rank)]


def thinned(values: Array, at_most: int) -> Array:
    """Every k-th row of a non-empty array, for the smallest k that leaves at most that many."""
    return values[:: ceil(len(values) / at_most)]


def bar_lengths(table: pd.DataFrame, column: str) -> Array:
    """How far a table's `lower` and `upper` lie from its `column`, with the shape (2, n_rows) that `errorbar` takes."""
    limits = table[["lower", "upper"]].to_numpy().T
    return np.abs(limits - table[column].to_numpy())


def dodge(position: int, n_series: int, width: float) -> float:
    """The offset of one of several series that share a row, such that they spread evenly over `width` around it."""
    return width * ((position + 0.5) / n_series - 0.5)


def ratio_column(summary: pd.DataFrame) -> str:
    """The name of the column of exp(coef) in a regression's summary or contrast, such as "hazard_ratio"."""
    ratios = [name for name in summary.columns if str(name).endswith("_ratio")]
    return ratios[0] if ratios else "exp_coef"


def ratio_label(kind: str) -> str:
    """The name of a summary's column of ratios as words for an axis, such as "Hazard ratio" for "hazard_ratio"."""
    if kind == "exp_coef":
        return "exp(coefficient)"
    return kind.replace("_", " ").capitalize()


def plain_log_ticks(axis: Any) -> None:
    """Mark a log axis with a few plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 1:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < 2.5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(LogLocator(subs=(1,)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
