"""Several fits in one forest plot."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.core.table import by_fit
from .._estimators.regressions.parametric import baseline_parameters
from .._estimators.regressions.regression import Regression
from .._estimators.unwrapping import innermost
from .._inputs.matrix.naming import coefficients_of_terms
from .._typing import Array
from ._style import Axes, axes, dodge, legend, marker, plain_log_ticks, ratio_column, ratio_label, style, wrapped_label


def _summaries(fits: Any, level: float) -> dict[str, pd.DataFrame]:
    """Each fit's summary by its name, from a regression, a dict of them or a table. A lone fit's name is empty."""
    if isinstance(fits, pd.DataFrame):
        return by_fit(fits)
    if not isinstance(fits, dict):
        fits = {"": fits}
    models = {name: innermost(fit)[0] for name, fit in fits.items()}
    if not models or not all(isinstance(model, Regression) for model in models.values()):
        raise TypeError("This plot needs a fitted regression, a dict of them by name, or the table of compare_fits.")
    return {name: model.summary(level) for name, model in models.items()}


def _slopes(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary without any intercept and shape parameters, which are no ratios."""
    return summary.drop(baseline_parameters(summary.index))


def _ratio_text(ratio: float) -> str:
    """A ratio with two decimals, or in scientific notation if it is tiny or huge."""
    return f"{ratio:.2f}" if 0.005 <= ratio < 1000 else f"{ratio:.1e}"


def _draw_ratios(ax: Axes, summary: pd.DataFrame, heights: Array, label: str, position: int) -> None:
    """Draw one fit's ratios with their intervals at these heights, and print their values in the right margin.

    `position` is the fit's place among the fits, which sets its colour and its marker.
    """
    color, _ = style(position)
    ratios, lowers, uppers = summary[[ratio_column(summary), "ratio_lower", "ratio_upper"]].to_numpy().T
    ax.errorbar(
        ratios, heights, xerr=[ratios - lowers, uppers - ratios], fmt=marker(position), color=color, label=label
    )
    holds_only = summary.attrs.get("holds_only", {})
    for name, height, ratio, lower, upper in zip(summary.index, heights, ratios, lowers, uppers, strict=True):
        text = _ratio_text(ratio)
        if np.isfinite(lower):
            text += f" ({_ratio_text(lower)} to {_ratio_text(upper)})"
        if name in holds_only:
            text += f"\nonly {holds_only[name]}"
        ax.annotate(text, (1.02, height), xycoords=ax.get_yaxis_transform(), va="center", color=color, size="small")


@documented
def plot_forest(fits: Any, *, level: float = 0.95, ax: Axes = None, terms: Any = None) -> Axes:
    """Draw the ratios of one fit or several side by side, on a log scale, with their values in the margin.

    Under a :class:`~sksurvbias.TimeInteraction`, a column's own ratio holds at one time, which the margin gives. Draw
    the others with :func:`plot_coefficient_curve`.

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
    summaries = {name: _slopes(summary) for name, summary in _summaries(fits, level).items()}
    kinds = sorted({ratio_column(summary) for summary in summaries.values()})
    if len(kinds) > 1:
        raise ValueError(f"The fits have different kinds of ratio, {kinds}, which cannot share an axis.")
    in_any_fit = [coefficient for summary in summaries.values() for coefficient in summary.index]
    coefficients = coefficients_of_terms(terms, in_any_fit)  # each gets one row, from the top down

    n_fits = len(summaries)
    n_lines = 2 if any("holds_only" in summary.attrs for summary in summaries.values()) else 1  # of a value's text
    row_height = max(0.42, 0.12 + 0.2 * n_fits * n_lines)  # in inches
    interval = "interval" if isinstance(fits, pd.DataFrame) else f"{100 * level:g}% interval"
    xlabel = f"{ratio_label(kinds[0])}, with {interval} (log scale)"
    ax = axes(ax, size=(7.5, 1.3 + len(coefficients) * row_height), xlabel=xlabel, xscale="log")
    ax.axvline(1, color="black", linestyle=":", linewidth=1)
    for position, (name, summary) in enumerate(summaries.items()):
        shown = summary[summary.index.isin(coefficients)]
        rows = np.array([coefficients.index(coefficient) for coefficient in shown.index])
        heights = rows + dodge(position, n_fits, width=0.8)
        _draw_ratios(ax, shown, heights, wrapped_label(name), position)
    ax.set_yticks(range(len(coefficients)), [wrapped_label(coefficient) for coefficient in coefficients])
    ax.set_ylim(len(coefficients) - 0.5, -0.5)
    plain_log_ticks(ax.xaxis)
    ax.spines[["top", "right"]].set_visible(False)
    if n_fits > 1:
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(n_fits, 3), frameon=False)
    return ax
