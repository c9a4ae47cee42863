"""Plots of estimated curves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.community.community import refit_arguments
from .._estimators.core.docs import documented
from .._estimators.core.scale import is_risk
from .._estimators.curves.bivariate import BivariateKaplanMeier
from .._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from .._estimators.regressions.cox import MeanRateCoxPH, TruncatedCoxPH
from .._estimators.regressions.parametric import ParametricRegression
from .._estimators.regressions.transformation_base import TransformationRegression
from .._estimators.unwrapping import clone_with, fitted_to_real_rows, innermost, weights_for_refit
from .._inputs.columns import as_times
from .._inputs.outcome.fields import uncorrected
from .._inputs.outcome.reading import read_outcome
from .._typing import Array, Data
from .._weights.selection import Selection
from ._grouped_curves import survival_line
from ._style import FAINT, MAIN, SECOND, Axes, axes, band, legend, literal, some_times, styles, thinned


@documented
def plot_survival(
    y: Data,
    sample_weight: Data = None,
    *,
    estimator: Any = None,
    level: float = 0.95,
    ax: Axes = None,
    community: Data = None,
    scale: str = "survival",
) -> Axes:
    """Draw the corrected survival curve against the uncorrected one, with pointwise bands.

    Parameters
    ----------
    {y}
    estimator : TruncatedKaplanMeier, optional
        The settings for both curves. It is cloned. A CompletedEstimator or a CommunityEstimator around it acts on the
        corrected one.
    {level}
    {ax}
    community : int or DataFrame, optional
        For a CommunityEstimator, as in its ``fit``. There is no X here, so a table may have only counts and cutoffs.
    {scale}

    {axes}
    """
    as_risk = is_risk(scale)
    ax = axes(ax, xlabel="Time", ylabel=scale.capitalize())
    y = read_outcome(y)
    template = TruncatedKaplanMeier() if estimator is None else estimator
    sample_weight = weights_for_refit(template, None, y, sample_weight)
    told = refit_arguments(template, community, sample_weight)
    corrected, _ = innermost(clone_with(template).fit(None, y, **told))
    plain = clone_with(corrected, unseen_share=0).fit(None, uncorrected(y), sample_weight)
    start = max(corrected._start, corrected._curve.sample.start)

    def draw(curve: TruncatedKaplanMeier, label: str, color: str, line: str) -> None:
        steps = some_times(curve.unique_times_[curve.unique_times_ >= start])
        end = min(y["time"].max(), curve._horizon.time)
        times = np.r_[start, steps, end]
        drawn = survival_line(curve, as_risk)
        band(ax, times, drawn.values(times), drawn.limits(times, level), label, color, line)

    draw(corrected, "Corrected", MAIN, "-")
    draw(plain, "Uncorrected", SECOND, "--")
    ax.set_ylim(0, None if as_risk else 1.02)
    legend(ax, title=f"With {100 * level:g}% bands")
    return ax


def _baseline_times(model: TransformationRegression, times: Data) -> Array:
    """The sorted times at which to draw a fitted model's baseline: the caller's, or else most of its event times."""
    check_is_fitted(model)
    if times is None:
        event_times = model._fit.curves.times
        n_kept = int(0.98 * len(event_times)) + 1  # the last few events have intervals that would dwarf the rest
        times = some_times(event_times[:n_kept])
    return np.sort(as_times(times))


def _draw_baselines(ax: Axes, table: pd.DataFrame, level: float) -> None:
    """Draw a table's `estimate` against time, with its band. Any levels of the index before time name the strata."""
    stratum_levels = list(range(table.index.nlevels - 1))
    strata = table.groupby(level=stratum_levels, sort=False) if stratum_levels else [("Estimate", table)]
    for (stratum, rows), (color, line) in zip(strata, styles(), strict=False):
        name = ", ".join(map(str, stratum)) if isinstance(stratum, tuple) else str(stratum)
        label = literal(f"{name}, with {100 * level:g}% band")
        times = rows.index.get_level_values("time")
        band(ax, times, rows["estimate"], (rows["lower"], rows["upper"]), label, color, line)
    legend(ax, loc="upper left")


@documented
def plot_baseline_hazard(estimator: Any, times: Data = None, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Draw a Cox model's cumulative hazard at zero covariates, with a pointwise band.

    Parameters
    ----------
    {model}
    times : array-like of shape (n_times,), optional
        By default, the event times but for the last 2%.
    {level}
    {ax}

    {axes}
    """
    ax = axes(ax, xlabel="Time", ylabel="Baseline cumulative hazard")
    model, _ = innermost(estimator)
    if not isinstance(model, TruncatedCoxPH | MeanRateCoxPH):
        raise TypeError(f"This plot needs a model with baseline_cumulative_hazard, which {type(model).__name__} lacks.")
    times = _baseline_times(model, times)
    _draw_baselines(ax, model.baseline_cumulative_hazard(times, level), level)
    return ax


@documented
def plot_transformation(estimator: Any, times: Data = None, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Draw the estimated h(t) of a transformation or Cox model, with a pointwise band.

    Parameters
    ----------
    {model}
    times : array-like of shape (n_times,), optional
        As in :func:`plot_baseline_hazard`.
    {level}
    {ax}

    {axes}
    """
    ax = axes(ax, xlabel="Time", ylabel="Transformation h(t)")
    model, _ = innermost(estimator)
    if not isinstance(model, TransformationRegression):
        raise TypeError(f"This plot needs a model with transformation_interval, which {type(model).__name__} lacks.")
    times = _baseline_times(model, times)
    _draw_baselines(ax, model.transformation_interval(times, level), level)
    return ax


def _grid_times(times: Data, deciles: Array) -> Array:
    """The times along one side of a contour plot: the caller's, or else 40 positive ones up to the last decile."""
    if times is None:
        return np.linspace(0, deciles.max(), 41)[1:]
    return as_times(times)


def _diagonal_crossings(estimator: BivariateKaplanMeier, t1: Array, t2: Array, levels: Array) -> list[tuple]:
    """The points (t1, t2) at which joint survival passes each of the `levels`, along the diagonal of the grid."""
    # The ends are left out, where the edge of the plot would cut a label.
    across = np.linspace(t1[0], t1[-1], 100)[3:-3]
    up = np.linspace(t2[0], t2[-1], 100)[3:-3]
    survival = np.nan_to_num(estimator._at(across, up).survival, nan=1.0)
    falling = np.fmin.accumulate(survival)  # the estimate need not be monotone, but each level is to be passed once
    crossed = np.flatnonzero(np.diff(np.digitize(falling, levels)))
    return list(zip(across[crossed], up[crossed], strict=True))


@documented
def plot_bivariate(estimator: BivariateKaplanMeier, t1: Data = None, t2: Data = None, *, ax: Axes = None) -> Axes:
    """Draw the joint survival surface as labelled contours. It is blank where there is no estimate.

    Parameters
    ----------
    estimator : BivariateKaplanMeier
        A fitted estimator.
    t1, t2 : array-like, optional
        The increasing times of the grid. By default, 40 up to the ninth decile of each observed time.
    {ax}

    {axes}
    """
    estimator, _ = innermost(estimator)
    ax = axes(ax, **estimator._plot_labels())
    deciles1, deciles2 = estimator._joint.grid()
    t1 = _grid_times(t1, deciles1)
    t2 = _grid_times(t2, deciles2)
    surface = estimator._at(t1, t2[:, None]).survival  # t2 by t1
    levels = np.linspace(0, 1, 11)
    inner_levels = levels[1:-1]
    ax.contourf(t1, t2, surface, levels, cmap="Blues", vmax=1.6)  # pale enough for black labels
    contours = ax.contour(t1, t2, surface, inner_levels, colors="black", linewidths=0.7)
    ax.clabel(contours, fmt="%.1f", manual=_diagonal_crossings(estimator, t1, t2, inner_levels))
    return ax


def _mean_survival(
    model: ParametricRegression, X: Array, weights: Array, times: Array, *, after: float, before: float
) -> Array:
    """The weighted mean of the rows' fitted curves at `times`, each given that its event is between two times.

    X holds the coded covariates. A row's curve is (S(t) - S(before)) / (S(after) - S(before)), kept within [0, 1].
    """
    survival = np.exp(-model._curves.cumulative_hazard(X, np.r_[after, before, times][None]))
    at_start, at_end, at_times = np.split(survival, [1, 2], axis=1)
    conditional = np.clip((at_times - at_end) / (at_start - at_end), 0, 1)
    return weights @ conditional / weights.sum()


@documented
def plot_distribution(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    *,
    level: float = 0.95,
    ax: Axes = None,
    scale: str = "survival",
) -> Axes:
    """Draw a fitted parametric survival curve over the corrected Kaplan-Meier curve, to judge the distribution.

    With covariates, the fitted curve is their weighted mean. Under the exact likelihood it is also drawn among those
    who fail between the outermost cutoffs, which is all that Kaplan-Meier can see.

    Parameters
    ----------
    estimator : TruncatedParametricAFT or TruncatedParametricPH
        A fitted model, or a Pipeline that ends in one.
    {X}
    {y}
    {level}
    {ax}
    {scale}

    {axes}
    """
    model, X = fitted_to_real_rows(estimator, X)
    if not isinstance(model, ParametricRegression) or model.cause is not None:
        raise TypeError("This plot needs a TruncatedParametricAFT or a TruncatedParametricPH, without a cause.")
    data = model._to_check(X, y, sample_weight)
    fields = read_outcome(data.y).dtype.names or ()
    if "origin_width" in fields:
        raise ValueError("With such wide origins there is no curve to compare with. Compare distributions by score.")
    curve = TruncatedKaplanMeier(check=False).fit(None, data.y, data.sample_weight)
    sample = replace(data, model=model).sample  # the rows as this model reads them
    resolution = model.resolution or 0
    as_risk = is_risk(scale)
    ax = axes(ax, xlabel="Time", ylabel=scale.capitalize(), ylim=(0, 1.02))

    # The nonparametric curve. A time rounded to t stands, on average, for those up to t + resolution / 2.
    steps = np.r_[sample.start, some_times(curve.unique_times_)]
    label = "Corrected Kaplan-Meier" if curve._curve.sample.last_free is None else "Turnbull, stepping at visits"
    drawn = survival_line(curve, as_risk)
    band(ax, steps + resolution / 2, drawn.values(steps), drawn.limits(steps, level), label, FAINT)

    # The fitted curve, as a mean over the target population for which some of the rows stand.
    weights = thinned(sample.v * Selection(sample).referral_weights(), at_most=2000)
    covariates = data.matrix.with_offset[thinned(sample.rows, at_most=2000)]
    times = np.linspace(sample.start, sample.time[-1] + resolution, 200)
    name = model._curves.family.name.capitalize()
    fitted = _mean_survival(model, covariates, weights, times, after=sample.start, before=np.inf)
    ax.plot(times, 1 - fitted if as_risk else fitted, color=MAIN, linewidth=2, label=name)

    if model.likelihood_ == "exact" and sample.design.has_referral:
        earliest = data.y["left_cutoff"].min() if "left_cutoff" in fields else 0
        latest = data.y["cutoff"].max() + resolution / 2 if "cutoff" in fields else np.inf
        visible = _mean_survival(model, covariates, weights, times, after=earliest, before=latest)
        ax.plot(
            times,
            1 - visible if as_risk else visible,
            "--",
            color=SECOND,
            label=f"{name}, among those who could be seen",
        )
    legend(ax)
    return ax
