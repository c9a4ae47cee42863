"""The plot of a nowcast."""

from collections.abc import Hashable

import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.nowcasting.nowcaster import Nowcaster
from .._inputs.columns import check_number
from .._inputs.reports import TOTAL
from ._style import MAIN, Axes, axes, legend


@documented
def plot_nowcast(model: Nowcaster, *, group: Hashable = None, n_periods: int | None = None, ax: Axes = None) -> Axes:
    """Draw the reported counts as bars, under the nowcast's median and its 50% and 95% limits.

    Parameters
    ----------
    model : Nowcaster
        A fitted one.
    group : label, optional
        One of the groups of a fit with ``by``. By default, the total.
    n_periods : int, optional
        How many of the latest periods to show. By default, twice ``max_delay``, and at least 26.
    {ax}

    {axes}
    """
    if not isinstance(model, Nowcaster):
        raise TypeError(f"plot_nowcast takes a fitted Nowcaster; got {type(model).__name__}.")
    table = _of_group(model.predict(), group)
    max_delay, period, _ = model._settings
    if n_periods is None:
        n_periods = max(2 * max_delay, 26)
    check_number("n_periods", n_periods, 1, whole=True)
    table = table.tail(n_periods)

    ax = axes(ax, (8, 4), xlabel=f"{period.capitalize()} of origin", ylabel="Cases")
    n_days = {"day": 1, "week": 7, "month": 30}[period]
    ax.bar(table.index, table["reported"], width=0.8 * n_days, color="0.75", label=f"Reported by {model.now_:%Y-%m-%d}")
    recent = table.tail(max_delay + 1)
    for lower, upper, shade, label in ((0.025, 0.975, 0.17, "95% limits"), (0.25, 0.75, 0.35, "50% limits")):
        ax.fill_between(recent.index, recent[lower], recent[upper], color=MAIN, alpha=shade, linewidth=0, label=label)
    ax.plot(recent.index, recent[0.5], color=MAIN, marker="o", markersize=3, label="Nowcast")
    _mark_dates(ax)
    highest = max(table[0.975].max(), 1)
    ax.set_ylim(0, 1.3 * highest)  # the legend goes above the bars, even where they are all as high
    legend(ax, loc="upper left", ncols=2)
    return ax


def _of_group(table: pd.DataFrame, group: Hashable) -> pd.DataFrame:
    """One group's rows of a nowcast's table, indexed by their origin."""
    if table.index.nlevels == 1:
        if group is not None:
            raise ValueError(f"This Nowcaster was fitted without by, so it has no group {group!r}.")
        return table
    groups = table.index.unique(0).tolist()
    label = TOTAL if group is None else group
    if label not in groups:
        raise ValueError(f"group must be one of {groups}; got {group!r}.")
    return table.xs(label, level=0)


def _mark_dates(ax: Axes) -> None:
    """Mark the x axis with dates that are short enough not to overlap."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
