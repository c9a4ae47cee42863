"""Plots of a regression's coefficients and residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from .._estimators.docs import documented
from .._estimators.learners import final_step
from .._estimators.transformation_base import TransformationRegression
from .._typing import Data
from ..diagnostics import schoenfeld_residuals, transformation_residuals
from ._style import MAIN, Axes, axes, dots, styles


@documented
def plot_coefficients(estimator: Any, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Draw the coefficients and their intervals as a forest plot, without an intercept.

    Parameters
    ----------
    {model}
    {level}
    {ax}

    Returns
    -------
    {axes}
    """
    ax, model = (
        axes(ax, xlabel=f"Coefficient, with {100 * level:g}% interval", ylabel="Covariate"),
        final_step(estimator)[0],
    )
    table = model.summary(level).tail(len(model.coef_))
    rows = np.arange(len(table))
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.errorbar(table["coef"], rows, xerr=table["upper"] - table["coef"], fmt="s", color=MAIN, capsize=3)
    ax.set_yticks(rows, table.index)
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


@documented
def plot_schoenfeld(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, column: str | int = 0, ax: Axes = None
) -> Axes:
    """Draw one covariate's scaled Schoenfeld residuals. Their running mean is flat if hazards are proportional.

    Parameters
    ----------
    {cox}
    {X}
    {y}
    column : str or int, default=0
        The covariate's name or position.
    {ax}

    Returns
    -------
    {axes}
    """
    ax, table = axes(ax, xlabel="Time"), schoenfeld_residuals(estimator, X, y, sample_weight)
    residuals = table[column] if isinstance(column, str) else table.iloc[:, column]
    width = len(residuals) // 8 * 2 + 1
    dots(ax, table.index, residuals, "Residuals")
    ax.plot(table.index, uniform_filter1d(residuals.to_numpy(), width), color=MAIN, linewidth=2, label="Running mean")
    ax.axhline(residuals.mean(), color="black", linestyle="--", linewidth=1, label="Constant effect")
    ax.set_ylabel(f"Coefficient of {residuals.name}")
    ax.legend()
    return ax


@documented
def plot_residual_qq(estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, ax: Axes = None) -> Axes:
    """Draw the events' weighted residual quantiles against those of the error's law.

    The AFT model leaves that law free, so its residuals are set against a normal law with their own spread.

    Parameters
    ----------
    {model}
    {X}
    {y}
    {ax}

    Returns
    -------
    {axes}
    """
    ax = axes(ax, xlabel="Quantile of the error law", ylabel="Weighted quantile of the residuals")
    table = transformation_residuals(estimator, X, y, sample_weight).query("weight > 0").sort_values("residual")
    residual, share = table["residual"].to_numpy(), table["weight"].to_numpy() / table["weight"].sum()
    below, model = np.cumsum(share) - share / 2, final_step(estimator)[0]
    if isinstance(model, TransformationRegression):
        expected = model._law.inverse(-np.log1p(-below))
    else:
        expected = ndtri(below) * np.sqrt(share @ residual**2)
        ax.set_xlabel("Quantile of a normal law")
    dots(ax, expected, residual, "Events (area shows weight)", 10 * np.minimum(share * len(share), 20))
    ax.axline((0, 0), slope=1, color="black", linestyle="--", linewidth=1, label="Perfect fit")
    ax.legend()
    return ax


@documented
def plot_unseen_sensitivity(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Draw each coefficient, or survival at each time, against the share that could never be seen.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.diagnostics.unseen_sensitivity`, or some of its rows.
    {ax}

    Returns
    -------
    {axes}
    """
    if getattr(table, "index", pd.Index([])).names[0] != "unseen_share":
        raise TypeError("This plot takes the table that diagnostics.unseen_sensitivity returns.")
    value = "coef" if "coef" in table else "estimate"
    ax = axes(ax, xlabel="Share never seen", ylabel="Coefficient" if value == "coef" else "Survival")
    for (name, rows), (color, line) in zip(table.groupby(level=1, sort=False), styles(), strict=False):
        shares = rows.index.get_level_values(0)
        ax.fill_between(shares, rows["lower"], rows["upper"], color=color, alpha=0.15, linewidth=0)
        label = name if value == "coef" else f"At time {name:.3g}"
        ax.plot(shares, rows[value], color=color, linestyle=line, marker="o", markersize=4, label=label)
    if value == "coef":
        ax.axhline(0, color="black", linestyle=":", linewidth=1)
    ax.legend()
    return ax
