"""Plots of how results move with what is assumed."""

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from ._style import Axes, axes, legend, literal, styles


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
    if getattr(table, "index", pd.Index([])).names[0] != "unseen_share":
        raise TypeError("This plot takes the table that diagnostics.unseen_sensitivity returns.")
    value = "coef" if "coef" in table else "estimate"
    ax = axes(ax, xlabel="Share never seen", ylabel="Coefficient" if value == "coef" else "Survival")
    for (name, rows), (color, line) in zip(table.groupby(level=1, sort=False), styles(), strict=False):
        shares = rows.index.get_level_values(0)
        ax.fill_between(shares, rows["lower"], rows["upper"], color=color, alpha=0.15, linewidth=0)
        label = literal(name) if value == "coef" else f"At time {name:.3g}"
        ax.plot(shares, rows[value], color=color, linestyle=line, marker="o", markersize=4, label=label)
    if value == "coef":
        ax.axhline(0, color="black", linestyle=":", linewidth=1)
    legend(ax)
    return ax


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
    if getattr(table, "index", pd.Index([])).names[0] != "fit" or table.index.nlevels < 2:
        raise TypeError("This plot takes the table that diagnostics.follow_up_sensitivity returns.")
    labels = {"coef": "Coefficient", "survival": "Survival", "incidence": "Cumulative incidence"}
    value, fits, names = next(name for name in labels if name in table), table.index.unique("fit"), table.index.names
    if value == "coef":
        table = table.drop(["intercept", "log_scale"], level="term", errors="ignore")
    series = table.groupby(table.index.droplevel("fit").to_flat_index(), sort=False)
    height = 1.3 + len(fits) * min(max(0.42, 0.12 * len(series)), 2)
    ax = axes(ax, (7.5, height), xlabel=f"{labels[value]}, with interval")
    for k, ((key, rows), (color, _)) in enumerate(zip(series, styles(), strict=False)):
        places = fits.get_indexer(rows.index.get_level_values("fit")) + 0.7 * ((k + 0.5) / len(series) - 0.5)
        parts = zip(names[1:], key if len(names) > 2 else [key], strict=True)
        label = literal(", ".join(f"time {part:g}" if name == "time" else str(part) for name, part in parts))
        reach = np.abs(rows[["lower", "upper"]].to_numpy().T - rows[value].to_numpy())
        ax.errorbar(rows[value], places, xerr=reach, fmt="so^Dv<>"[k % 7], color=color, markersize=5, label=label)
    if value == "coef":
        ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.set_yticks(range(len(fits)), fits)
    ax.set_ylim(len(fits) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(series), 4), frameon=False)
    return ax
