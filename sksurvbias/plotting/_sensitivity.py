"""Plots of how results move with what is assumed."""

from typing import Any

import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.regressions.parametric import baseline_parameters
from ._style import Axes, axes, bar_lengths, dodge, legend, literal, marker, style, styles

# The columns in which a table of a sensitivity analysis may hold its estimates, and their words for an axis.
AXIS_LABELS = {"coef": "Coefficient", "survival": "Survival", "incidence": "Cumulative incidence"}


@documented
def plot_unseen_sensitivity(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Draw each coefficient, or survival at each time, against the share that could never be seen.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.diagnostics.unseen_sensitivity`, or some of its rows.
    {ax}

    {axes}
    """
    if not isinstance(table, pd.DataFrame) or table.index.names[0] != "unseen_share":
        raise TypeError("This plot takes the table that diagnostics.unseen_sensitivity returns.")
    of_coefficients = "coef" in table
    column = "coef" if of_coefficients else "estimate"
    ax = axes(ax, xlabel="Share never seen", ylabel="Coefficient" if of_coefficients else "Survival")
    series = table.groupby(level=1, sort=False)  # one for each term, or for each time
    for (term_or_time, rows), (color, line) in zip(series, styles(), strict=False):
        shares = rows.index.get_level_values("unseen_share")
        label = literal(term_or_time) if of_coefficients else f"At time {term_or_time:.3g}"
        ax.fill_between(shares, rows["lower"], rows["upper"], color=color, alpha=0.15, linewidth=0)
        ax.plot(shares, rows[column], color=color, linestyle=line, marker="o", markersize=4, label=label)
    if of_coefficients:
        ax.axhline(0, color="black", linestyle=":", linewidth=1)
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
    """Draw each coefficient, or a curve at each time, with its interval under each fit.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.diagnostics.follow_up_sensitivity`, or some of its rows. An intercept is left out.
    {ax}

    {axes}
    """
    if not isinstance(table, pd.DataFrame) or table.index.names[0] != "fit" or table.index.nlevels < 2:
        raise TypeError("This plot takes the table that diagnostics.follow_up_sensitivity returns.")
    column = [name for name in AXIS_LABELS if name in table][0]
    fits = table.index.unique("fit")  # each gets one row, from the top down
    if column == "coef":
        table = table.drop(baseline_parameters(table.index.unique("term")), level="term")
    # A series is one quantity under every fit: a term, or a time with any group and cause.
    quantities = table.index.droplevel("fit")
    series = table.groupby(quantities.to_flat_index(), sort=False)

    row_height = min(max(0.42, 0.12 * len(series)), 2)  # in inches
    ax = axes(ax, size=(7.5, 1.3 + len(fits) * row_height), xlabel=f"{AXIS_LABELS[column]}, with interval")
    for position, (key, rows) in enumerate(series):
        color, _ = style(position)
        heights = fits.get_indexer(rows.index.get_level_values("fit")) + dodge(position, len(series), width=0.7)
        ax.errorbar(
            rows[column],
            heights,
            xerr=bar_lengths(rows, column),
            fmt=marker(position),
            color=color,
            markersize=5,
            label=_series_label(key, quantities.names),
        )
    if column == "coef":
        ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.set_yticks(range(len(fits)), fits)
    ax.set_ylim(len(fits) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(series), 4), frameon=False)
    return ax
