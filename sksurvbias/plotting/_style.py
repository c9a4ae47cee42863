"""The axes and the marks that the plots share."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array, Data

Axes: TypeAlias = Any  # matplotlib is optional, and is imported only to draw

MAIN, SECOND, FAINT = "#0b4f8a", "#b3541e", "0.55"
_NO_WIDTH = "\u200b"


def styles() -> Iterator[tuple[str, Any]]:
    """Colours for any number of groups, each with a line that tells it apart in grey too."""
    colors = MAIN, SECOND, "#1b7f5c", "#7b3f9e", "#8a7400", "#333333", "#c2407f"
    return zip(cycle(colors), cycle(["-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2))]), strict=False)


def axes(ax: Axes, size: tuple[float, float] | None = None, **labels: Any) -> Axes:
    """The caller's axes or new ones, labelled."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                'Plots need matplotlib, which comes with the extra "plot" (sksurvbias[plot]). '
                'In a clone, run: pip install ".[plot]"'
            ) from error
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set(**{name: literal(value) if name.endswith("label") else value for name, value in labels.items()})
    return ax


def literal(text: Any) -> str:
    """A user's text, which matplotlib must neither read as mathematics nor, for a leading "_", keep from a legend."""
    return _NO_WIDTH * str(text).startswith("_") + str(text).replace("$", r"\$")


def legend(ax: Axes, title: Any = None, **options: Any) -> None:
    """The legend of labels that are `literal`."""
    for text in ax.legend(title=title and literal(title), **options).get_texts():
        text.set_text(text.get_text().removeprefix(_NO_WIDTH))


def band(
    ax: Axes, x: Data, y: Data, limits: Data, label: str, color: str = MAIN, line: Any = "-", shade: float = 0.17
) -> None:
    """A step function with its interval."""
    if limits is not None:
        ax.fill_between(x, *limits, step="post", color=color, alpha=shade, linewidth=0)
    ax.step(x, y, where="post", color=color, linestyle=line, label=label)


def dots(ax: Axes, x: Data, y: Data, label: str | None = None, size: Data = 10) -> None:
    """Open circles, as pixels if there are many."""
    ax.scatter(x, y, s=size, facecolors="none", edgecolors=FAINT, linewidths=0.7, label=label, rasterized=len(x) > 5000)


def some_times(times: Array) -> Array:
    """As many of the sorted times as the eye can tell apart."""
    if len(times) <= 300:
        return times
    by_time = np.searchsorted(times, np.linspace(times[0], times[-1], 200), "right") - 1
    return times[np.union1d(by_time, np.linspace(0, len(times) - 1, 100).astype(int))]


def ratio_label(kind: str) -> str:
    """The words for a summary's column of ratios."""
    return "exp(coefficient)" if kind == "exp_coef" else kind.replace("_", " ").capitalize()


def plain_log_ticks(axis: Any) -> None:
    """Mark a log axis with a few plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_major_locator(
        MaxNLocator(6, steps=[1, 2, 5, 10]) if decades < 1 else LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,))
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
