"""Plots of how results move with what is assumed."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.regressions.parametric import baseline_parameters
from ._style import (
    Axes,
    axes,
    bar_lengths,
    dodge,
    legend,
    literal,
    marker,
    plain_log_ticks,
    ratio_column,
    ratio_label,
    style,
    styles,
)

# The columns in which a table of a sensitivity analysis may hold its estimates, and their words for an axis.
_AXIS_LABELS = {"survival": "Survival", "risk": "Risk", "incidence": "Cumulative incidence"}


class Shown(NamedTuple):
    """What a plot shows of a table: a curve as it is, and a regression's effects as ratios."""

    table: pd.DataFrame  # with the columns estimate, lower and upper
    words: str  # for the axis
    is_ratio: bool

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Read the table of a sensitivity analysis. Any intercept and shape parameters are left out."""
        if "coef" in table:
            words = ratio_label(ratio_column(table))
            table = table.drop(baseline_parameters(table.index.unique("term")), level="term")
            with np.errstate(over="ignore"):
                ratios = np.exp(table[["coef", "lower", "upper"]])
            return cls(table.assign(estimate=ratios["coef"], lower=ratios["lower"], upper=ratios["upper"]), words, True)
        for name, words in _AXIS_LABELS.items():
            if name in table:
                return cls(table.assign(estimate=table[name]), words, is_ratio=False)
        return cls(table, _AXIS_LABELS[table.attrs.get("curve", "survival")], is_ratio=False)

    @property
    def axis_label(self) -> str:
        """The label of the estimates' axis."""
        return f"{self.words}, with interval (log scale)" if self.is_ratio else f"{self.words}, with interval"


def mark_ratios(ax: Axes, line: float = 1) -> None:
    """Make the vertical axis one of ratios, after they are drawn, with a dotted line at no effect or at another."""
    ax.set_yscale("log")
    ax.axhline(line, color="black", linestyle=":", linewidth=1)
    plain_log_ticks(ax.yaxis)


@documented
def plot_unseen_sensitivity(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Draw each ratio, or survival at each time, against the share that could never be seen.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.diagnostics.unseen_sensitivity`, or some of its rows.
    {ax}

    {axes}
    """
    if not isinstance(table, pd.DataFrame) or table.index.names[0] != "unseen_share":
        raise TypeError("This plot takes the table that diagnostics.unseen_sensitivity returns.")
    shown = Shown.of(table)
    ax = axes(ax, xlabel="Share never seen", ylabel=shown.axis_label)
    series = shown.table.groupby(level=1, sort=False)  # one for each term, or for each time
    for (term_or_time, rows), (color, line) in zip(series, styles(), strict=False):
        shares = rows.index.get_level_values("unseen_share")
        label = literal(term_or_time) if shown.is_ratio else f"At time {term_or_time:.3g}"
        ax.fill_between(shares, rows["lower"], rows["upper"], color=color, alpha=0.15, linewidth=0)
        ax.plot(shares, rows["estimate"], color=color, linestyle=line, marker="o", markersize=4, label=label)
    if shown.is_ratio:
        mark_ratios(ax)
    legend(ax)
    return ax


def _series_label(key: Any, level_names: list[str]) -> str:
    """The label of the rows that have this `key` in these levels of an index, such as "female, time 20"."""
    values = key if len(level_names) > 1 else [key]  # only several levels give a tuple
    parts = []
    for name, value in zip(level_names, values, strict=True):
        parts.append(f"time {value:g}" if name == "time" else str(value))
    return literal(", ".join(parts))


@documented
def plot_follow_up_sensitivity(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Draw each ratio, or a curve at each time, with its interval under each fit.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.diagnostics.follow_up_sensitivity`, or some of its rows. An intercept is left out.
    {ax}

    {axes}
    """
    if not isinstance(table, pd.DataFrame) or table.index.names[0] != "fit" or table.index.nlevels < 2:
        raise TypeError("This plot takes the table that diagnostics.follow_up_sensitivity returns.")
    shown = Shown.of(table)
    table = shown.table
    fits = table.index.unique("fit")  # each gets one row, from the top down
    # A series is one quantity under every fit: a term, or a time with any group and cause.
    quantities = table.index.droplevel("fit")
    series = table.groupby(quantities.to_flat_index(), sort=False)

    row_height = min(max(0.42, 0.12 * len(series)), 2)  # in inches
    ax = axes(ax, size=(7.5, 1.3 + len(fits) * row_height), xlabel=shown.axis_label)
    for position, (key, rows) in enumerate(series):
        color, _ = style(position)
        heights = fits.get_indexer(rows.index.get_level_values("fit")) + dodge(position, len(series), width=0.7)
        ax.errorbar(
            rows["estimate"],
            heights,
            xerr=bar_lengths(rows, "estimate"),
            fmt=marker(position),
            color=color,
            markersize=5,
            label=_series_label(key, quantities.names),
        )
    if shown.is_ratio:
        ax.set_xscale("log")
        ax.axvline(1, color="black", linestyle=":", linewidth=1)
        plain_log_ticks(ax.xaxis)
    ax.set_yticks(range(len(fits)), fits)
    ax.set_ylim(len(fits) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(series), 4), frameon=False)
    return ax
