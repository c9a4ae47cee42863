"""Plots of a regression's coefficients and residuals."""

from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.completion.completed import innermost
from .._estimators.core.docs import documented
from .._estimators.lasso.coxnet import TruncatedCoxnet
from .._estimators.regressions.transformation_base import TransformationRegression
from .._inputs.columns import critical_value
from .._inputs.tables import positions
from .._solvers.failure_time.parametric import ParametricCurves
from .._typing import Array, Data
from ..diagnostics import schoenfeld_residuals, transformation_residuals
from ._style import FAINT, MAIN, Axes, axes, dots, legend, literal, styles


@documented
def plot_coefficients(estimator: Any, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Draw the coefficients and their intervals as a forest plot, without an intercept.

    Parameters
    ----------
    {model}
    {level}
    {ax}

    {axes}
    """
    ax = axes(ax, xlabel=f"Coefficient, with {100 * level:g}% interval", ylabel="Covariate")
    model = innermost(estimator)[0]
    table = model.summary(level).iloc[model._fit.slopes]
    rows = np.arange(len(table))
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.errorbar(table["coef"], rows, xerr=table["upper"] - table["coef"], fmt="s", color=MAIN, capsize=3)
    ax.set_yticks(rows, [literal(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


def _smooth(times: Array, values: Array) -> tuple[Array, Array]:
    """A least-squares cubic in the rank of time, and its standard error, adjusted for leverage."""
    basis = orth(np.polynomial.legendre.legvander(2 * rankdata(times) / len(times) - 1, min(3, len(times) // 5)))
    fitted = basis @ (basis.T @ values)
    terms = basis * ((values - fitted) / np.maximum(1 - np.sum(basis**2, axis=1), 0.25))[:, None]
    return fitted, np.sqrt(np.sum(basis @ (terms.T @ terms) * basis, axis=1))


@documented
def plot_schoenfeld(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    *,
    column: str | int = 0,
    ax: Axes = None,
    level: float = 0.95,
    stratum: Any = None,
) -> Axes:
    """Draw one covariate's scaled Schoenfeld residuals, and a smooth that is flat if hazards are proportional.

    The smooth is a cubic in the rank of time. Its pointwise band takes the weights as known and the events as
    independent.

    Parameters
    ----------
    {cox}
    {X}
    {y}
    column : str or int, default=0
        The covariate's name or position.
    {ax}
    {level}
    stratum : label, optional
        Draw only the events of this stratum.

    {axes}
    """
    ax, table = axes(ax, xlabel="Time"), schoenfeld_residuals(estimator, X, y, sample_weight, stratum=stratum)
    residuals = table.iloc[:, positions(column, list(table), "column")[0]]
    smooth, error = _smooth(table.index.to_numpy(), residuals.to_numpy())
    half = critical_value(level) * error
    dots(ax, table.index, residuals, "Residuals")
    ax.fill_between(table.index, smooth - half, smooth + half, color=MAIN, alpha=0.2, linewidth=0)
    ax.plot(table.index, smooth, color=MAIN, linewidth=2, label=f"Smooth, with {100 * level:g}% band")
    # A few heavy events would otherwise flatten the smooth.
    low, high = np.quantile(residuals, [0.02, 0.98])
    low, high = min(low, (smooth - half).min()), max(high, (smooth + half).max())
    if high > low:
        ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    ax.axhline(residuals.mean(), color="black", linestyle="--", linewidth=1, label="Constant effect")
    ax.set_ylabel(literal(f"Coefficient of {residuals.name}"))
    legend(ax)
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

    {axes}
    """
    ax = axes(ax, xlabel="Quantile of the error law", ylabel="Weighted quantile of the residuals")
    table = transformation_residuals(estimator, X, y, sample_weight).query("weight > 0").sort_values("residual")
    residual, share = table["residual"].to_numpy(), table["weight"].to_numpy() / table["weight"].sum()
    below, model = np.cumsum(share) - share / 2, innermost(estimator)[0]
    if isinstance(model, TransformationRegression):
        expected = model._fit.curves.law.inverse(-np.log1p(-below))
    elif isinstance(curves := model._fit.curves, ParametricCurves):
        expected = curves.family.inverse(-np.log1p(-below), curves.s)
    else:
        expected = ndtri(below) * np.sqrt(share @ residual**2)
        ax.set_xlabel("Quantile of a normal law")
    dots(ax, expected, residual, "Events (area shows weight)", 10 * np.minimum(share * len(share), 20))
    ax.axline((0, 0), slope=1, color="black", linestyle="--", linewidth=1, label="Perfect fit")
    legend(ax)
    return ax


@documented
def plot_calibration(table: pd.DataFrame, *, label: str | None = None, ax: Axes = None) -> Axes:
    """Draw observed against predicted survival. Call it again on the same axes to add a model.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sksurvbias.metrics.calibration_curve`.
    label : str, optional
        The model's name in the legend.
    {ax}

    {axes}
    """
    if not {"predicted", "observed"} <= set(getattr(table, "columns", ())):
        raise TypeError("This plot takes the table that metrics.calibration_curve returns.")
    ax = axes(
        ax, xlabel="Predicted survival", ylabel="Observed survival, corrected", xlim=(0, 1), ylim=(0, 1), aspect=1
    )
    if not ax.containers:
        ax.axline((0, 0), slope=1, color="black", linestyle=":", linewidth=1, label="Perfect calibration")
    color, line = next(islice(styles(), len(ax.containers), None))
    reach = np.abs(table[["lower", "upper"]].to_numpy().T - table["observed"].to_numpy())
    ax.errorbar(
        table["predicted"],
        table["observed"],
        reach,
        color=color,
        linestyle=line,
        marker="o",
        capsize=3,
        label=label and literal(label),
    )
    legend(ax, loc="upper left")
    return ax


@documented
def plot_path(estimator: Any, *, n_labelled: int = 6, ax: Axes = None) -> Axes:
    """Draw each coefficient of an elastic net against the penalty, and mark any that cross-validation picked.

    Parameters
    ----------
    estimator : TruncatedCoxnet or TruncatedCoxnetCV
        A fitted model, or a Pipeline that ends in one.
    n_labelled : int, default=6
        How many coefficients to name: those that enter first.
    {ax}

    {axes}
    """
    if not isinstance(model := innermost(estimator)[0], TruncatedCoxnet):
        raise TypeError("This plot needs a TruncatedCoxnet or a TruncatedCoxnetCV.")
    check_is_fitted(model)
    ax = axes(ax, xlabel="Penalty, alpha", ylabel="Coefficient", xscale="log")
    path, names = model._path, model.coef_names_
    if isinstance(estimator, Pipeline) and len(estimator) > 1 and not hasattr(model, "feature_names_in_"):
        with suppress(AttributeError):
            names = found if len(found := estimator[:-1].get_feature_names_out()) == len(names) else names
    order = [k for k in np.argsort((path != 0).argmax(axis=0), kind="stable") if path[:, k].any()]
    ax.plot(model.alphas_, path[:, order[n_labelled:]], color=FAINT, linewidth=0.5)
    for k, (color, line) in zip(order[:n_labelled], styles(), strict=False):
        ax.plot(model.alphas_, path[:, k], color=color, linestyle=line, label=literal(names[k]))
    if hasattr(model, "alpha_"):
        ax.axvline(model.alpha_, color="black", linewidth=1, label="Picked by cross-validation")
    ax.xaxis.set_inverted(True)
    if order:
        legend(ax)
    return ax
