"""The plot of how results move with the stated hazard before referral."""

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from ._sensitivity import Shown, mark_ratios
from ._style import FAINT, Axes, axes, bar_lengths, legend, literal, marker, style

_VALUE_LABELS = {
    "rate": "Hazard before referral",
    "ratio": "Hazard before referral, as a multiple of that after it",
    "rate_multiple": "Hazard before referral, as a multiple of the stated rate",
    "ratio_multiple": "Hazard before referral, as a multiple of the stated ratio",
}
_CROSSINGS = {"estimate_crosses_at": "estimate", "lower_crosses_at": "lower limit", "upper_crosses_at": "upper limit"}


def _label(key: tuple, level_names: list[str]) -> str:
    """The label of one row of the summaries, such as "age" or "arm 1, time 2"."""
    parts = []
    for name, value in zip(level_names, key, strict=True):
        if name == "term":
            parts.append(str(value))
        elif name == "time":
            parts.append(f"time {value:g}")
        else:
            parts.append(f"{name} {value}")
    return literal(", ".join(parts))


def _mark_crossings(ax: Axes, rows: pd.DataFrame, color: str, whose: str) -> None:
    """Draw a vertical line at each value where a conclusion about one series changes."""
    for column, part in _CROSSINGS.items():
        if column not in rows or rows[column].isna().all():
            continue
        value = rows[column].iloc[0]
        ax.axvline(value, color=color, linewidth=0.8, label=f"{whose}: {part} crosses at {value:.3g}")


@documented
def plot_community_sensitivity(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Draw each ratio, or a curve at each time, with its limits against the hazard before referral.

    A vertical line marks each value at which a conclusion changes, and a cross on the axis each value without a fit.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.diagnostics.community_sensitivity`, or some of its rows. An intercept is left out.
    {ax}

    {axes}
    """
    if not isinstance(table, pd.DataFrame) or table.index.names[0] not in _VALUE_LABELS or table.index.nlevels < 2:
        raise TypeError(
            "This plot takes the table that diagnostics.community_sensitivity returns, with its whole index."
        )
    varied, *series_names = table.index.names
    threshold = table.attrs.get("threshold")
    shown = Shown.of(table)
    table = shown.table
    ax = axes(ax, size=(7.5, 5), xlabel=_VALUE_LABELS[varied], ylabel=shown.axis_label)

    labels = [_label(key[1:], series_names) for key in table.index]
    for position, (label, rows) in enumerate(table.groupby(pd.Index(labels), sort=False)):
        color, line = style(position)
        values = rows.index.get_level_values(varied)
        ax.fill_between(values, rows["lower"], rows["upper"], color=color, alpha=0.15, linewidth=0)
        ax.plot(
            values, rows["estimate"], color=color, linestyle=line, marker=marker(position), markersize=4, label=label
        )
        if rows["estimate"].count() == 1:  # one value makes no band
            ax.errorbar(values, rows["estimate"], yerr=bar_lengths(rows, "estimate"), fmt="none", color=color)
        is_of_difference = "difference" in table and threshold is None
        _mark_crossings(ax, rows, color, whose=f"{label}, difference" if is_of_difference else str(label))

    n_estimates = table["estimate"].groupby(level=varied).count()
    unfitted = n_estimates.index[n_estimates == 0]
    if len(unfitted):
        on_axis = ax.get_xaxis_transform()
        ax.plot(unfitted, [0.03] * len(unfitted), "x", color=FAINT, transform=on_axis, label="No fit")
    if shown.is_ratio:
        mark_ratios(ax, line=np.exp(threshold or 0))
    elif threshold is not None:
        ax.axhline(threshold, color="black", linestyle=":", linewidth=1)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax
