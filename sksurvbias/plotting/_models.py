"""Plots of a regression's coefficients and residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.core.docs import documented
from .._estimators.lasso.coxnet import TruncatedCoxnet
from .._estimators.lasso.coxnet_cv import TruncatedCoxnetCV
from .._estimators.regressions.transformation_base import TransformationRegression
from .._estimators.unwrapping import innermost
from .._inputs.columns import critical_value
from .._inputs.tables import positions
from .._solvers.failure_time.parametric import ParametricCurves
from .._typing import Array, Data
from ..diagnostics import schoenfeld_residuals, transformation_residuals
from ._style import FAINT, MAIN, Axes, axes, bar_lengths, dots, legend, literal, style, styles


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
    model, _ = innermost(estimator)
    table = model.summary(level).iloc[model._fit.slopes]
    rows = np.arange(len(table))
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.errorbar(table["coef"], rows, xerr=table["upper"] - table["coef"], fmt="s", color=MAIN, capsize=3)
    ax.set_yticks(rows, [literal(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


def _smooth(times: Array, values: Array) -> tuple[Array, Array]:
    """Fit `values` by a least-squares cubic in the rank of time, and give the fitted values and their standard errors.

    The degree is lower for fewer than 15 points. The errors are sandwich ones, adjusted for leverage.
    """
    degree = min(3, len(times) // 5)
    ranks = 2 * rankdata(times) / len(times) - 1  # scaled to (-1, 1], where Legendre polynomials are well conditioned
    # The columns are orthonormal, so the coefficients are basis.T @ values.
    basis = orth(np.polynomial.legendre.legvander(ranks, degree))
    fitted = basis @ (basis.T @ values)
    leverage = np.sum(basis**2, axis=1)
    adjusted_residuals = (values - fitted) / np.maximum(1 - leverage, 0.25)
    influence = basis * adjusted_residuals[:, None]  # of each point on the coefficients
    covariance = influence.T @ influence
    variance = np.sum((basis @ covariance) * basis, axis=1)
    return fitted, np.sqrt(variance)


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
    ax = axes(ax, xlabel="Time")
    table = schoenfeld_residuals(estimator, X, y, sample_weight, stratum=stratum)
    times = table.index
    residuals = table.iloc[:, positions(column, list(table), "column")[0]]
    smooth, se = _smooth(times.to_numpy(), residuals.to_numpy())
    half_width = critical_value(level) * se
    lower = smooth - half_width
    upper = smooth + half_width
    dots(ax, times, residuals, "Residuals")
    ax.fill_between(times, lower, upper, color=MAIN, alpha=0.2, linewidth=0)
    ax.plot(times, smooth, color=MAIN, linewidth=2, label=f"Smooth, with {100 * level:g}% band")
    # The view holds the band and all but the extreme residuals. A few heavy events would otherwise flatten the smooth.
    bottom = min(np.quantile(residuals, 0.02), lower.min())
    top = max(np.quantile(residuals, 0.98), upper.max())
    if top > bottom:
        margin = 0.1 * (top - bottom)
        ax.set_ylim(bottom - margin, top + margin)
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
    events = transformation_residuals(estimator, X, y, sample_weight).query("weight > 0").sort_values("residual")
    residuals = events["residual"].to_numpy()
    shares = events["weight"].to_numpy() / events["weight"].sum()
    # Each event stands at the middle of its step in the weighted distribution function.
    probabilities = np.cumsum(shares) - shares / 2
    cumulative_hazards = -np.log1p(-probabilities)

    model, _ = innermost(estimator)
    curves = model._fit.curves
    if isinstance(model, TransformationRegression):
        expected = curves.law.inverse(cumulative_hazards)
    elif isinstance(curves, ParametricCurves):
        expected = curves.residual_quantiles(cumulative_hazards)
    else:
        spread = np.sqrt(shares @ residuals**2)
        expected = ndtri(probabilities) * spread
        ax.set_xlabel("Quantile of a normal law")

    relative_weights = shares * len(shares)  # with a mean of 1
    dots(ax, expected, residuals, "Events (area shows weight)", size=10 * np.minimum(relative_weights, 20))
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
    if not (isinstance(table, pd.DataFrame) and "predicted" in table and "observed" in table):
        raise TypeError("This plot takes the table that metrics.calibration_curve returns.")
    ax = axes(
        ax, xlabel="Predicted survival", ylabel="Observed survival, corrected", xlim=(0, 1), ylim=(0, 1), aspect=1
    )
    n_earlier = len(ax.containers)  # each earlier call left one set of error bars
    if n_earlier == 0:
        ax.axline((0, 0), slope=1, color="black", linestyle=":", linewidth=1, label="Perfect calibration")
    color, line = style(n_earlier)
    ax.errorbar(
        table["predicted"],
        table["observed"],
        yerr=bar_lengths(table, "observed"),
        color=color,
        linestyle=line,
        marker="o",
        capsize=3,
        label=literal(label) if label else None,
    )
    legend(ax, loc="upper left")
    return ax


def _coefficient_names(estimator: Any, model: TruncatedCoxnet) -> Array:
    """The names of the model's coefficients. If a Pipeline gave it a bare array, they come from the earlier steps."""
    has_earlier_steps = isinstance(estimator, Pipeline) and len(estimator) > 1
    if not has_earlier_steps or hasattr(model, "feature_names_in_"):
        return model.coef_names_
    try:
        names = estimator[:-1].get_feature_names_out()
    except AttributeError:  # some step does not name its output
        return model.coef_names_
    return names if len(names) == len(model.coef_names_) else model.coef_names_


def _in_order_of_entry(path: Array) -> list[int]:
    """The columns of a path (penalties by coefficients) in the order in which they leave zero, if they ever do."""
    selected = path != 0
    first_selected = selected.argmax(axis=0)
    return [column for column in np.argsort(first_selected, kind="stable") if selected[:, column].any()]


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
    model, _ = innermost(estimator)
    if not isinstance(model, TruncatedCoxnet):
        raise TypeError("This plot needs a TruncatedCoxnet or a TruncatedCoxnetCV.")
    check_is_fitted(model)
    ax = axes(ax, xlabel="Penalty, alpha", ylabel="Coefficient", xscale="log")
    path = model._path  # penalties by coefficients
    names = _coefficient_names(estimator, model)
    entered = _in_order_of_entry(path)
    ax.plot(model.alphas_, path[:, entered[n_labelled:]], color=FAINT, linewidth=0.5)
    for column, (color, line) in zip(entered[:n_labelled], styles(), strict=False):
        ax.plot(model.alphas_, path[:, column], color=color, linestyle=line, label=literal(names[column]))
    if isinstance(model, TruncatedCoxnetCV):
        ax.axvline(model.alpha_, color="black", linewidth=1, label="Picked by cross-validation")
    ax.xaxis.set_inverted(True)
    if entered:
        legend(ax)
    return ax
