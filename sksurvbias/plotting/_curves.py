"""Plots of estimated curves."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.completion.completed import clone_with, innermost, not_completed
from .._estimators.core.docs import documented
from .._estimators.curves.bivariate import BivariateKaplanMeier
from .._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from .._estimators.regressions.parametric_aft import TruncatedParametricAFT
from .._inputs.columns import as_times
from .._inputs.outcome.fields import uncorrected
from .._inputs.outcome.reading import read_outcome
from .._typing import Array, Data
from .._weights.selection import Selection
from ._style import FAINT, MAIN, SECOND, Axes, axes, band, legend, literal, some_times, styles


@documented
def plot_survival(
    y: Data,
    sample_weight: Data = None,
    *,
    estimator: Any = None,
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Draw the corrected survival curve against the uncorrected one, with pointwise bands.

    Parameters
    ----------
    {y}
    estimator : TruncatedKaplanMeier, optional
        The settings for both curves. It is cloned. Put it in a CompletedEstimator to complete the corrected one.
    {level}
    {ax}

    {axes}
    """
    ax, y = axes(ax, xlabel="Time", ylabel="Survival"), read_outcome(y)
    template = TruncatedKaplanMeier() if estimator is None else estimator
    corrected = innermost(clone_with(template).fit(None, y, sample_weight))[0]
    plain = clone_with(corrected, unseen_share=0).fit(None, uncorrected(y), sample_weight)
    for model, label, color, line in ((corrected, "Corrected", MAIN, "-"), (plain, "Uncorrected", SECOND, "--")):
        start = max(corrected._start, corrected._curve.sample.start)
        times = np.r_[
            start,
            some_times(model.unique_times_[model.unique_times_ >= start]),
            min(y["time"].max(), model._horizon.time),
        ]
        band(ax, times, model.survival_function(times), model.conf_int(times, level), label, color, line)
    ax.set_ylim(0, 1.02)
    legend(ax, title=f"With {100 * level:g}% bands")
    return ax


def _interval_plot(ax: Axes, estimator: Any, method: str, times: Data, level: float) -> Axes:
    model = innermost(estimator)[0]
    if not hasattr(model, method):
        raise TypeError(f"This plot needs a model with {method}, which {type(model).__name__} lacks.")
    check_is_fitted(model)
    if times is None:  # the last few events have intervals that would dwarf the rest
        times = some_times(model._fit.curves.times[: int(0.98 * len(model._fit.curves.times)) + 1])
    tables = getattr(model, method)(np.sort(as_times(times)), level)
    strata = (
        tables.groupby(level=list(range(tables.index.nlevels - 1)), sort=False)
        if model._fit.encoder.strata
        else [(("Estimate",), tables)]
    )
    for (label, table), (color, line) in zip(strata, styles(), strict=False):
        name = ", ".join(map(str, label if isinstance(label, tuple) else [label]))
        at = table.index.get_level_values("time")
        band(
            ax,
            at,
            table["estimate"],
            (table["lower"], table["upper"]),
            literal(f"{name}, with {100 * level:g}% band"),
            color,
            line,
        )
    legend(ax, loc="upper left")
    return ax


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
    return _interval_plot(ax, estimator, "baseline_cumulative_hazard", times, level)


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
    return _interval_plot(ax, estimator, "transformation_interval", times, level)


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
    ax = axes(ax, xlabel="First time, t1", ylabel="Second time, t2", title="P(T1 > t1, T2 > t2)")
    check_is_fitted(estimator)
    t1, t2 = (
        np.linspace(0, deciles.max(), 41)[1:] if t is None else as_times(t)
        for t, deciles in zip((t1, t2), estimator._pairs.grid(), strict=True)
    )
    surface, levels = estimator._at(t1, t2[:, None]).survival, np.linspace(0, 1, 11)
    ax.contourf(t1, t2, surface, levels, cmap="Blues", vmax=1.6)
    contours = ax.contour(t1, t2, surface, levels[1:-1], colors="black", linewidths=0.7)
    # Labels go on the diagonal, where the edges cannot cut them.
    x, y = (np.linspace(t[0], t[-1], 100)[3:-3] for t in (t1, t2))
    falling = np.fmin.accumulate(np.nan_to_num(estimator._at(x, y).survival, nan=1.0))
    crossed = np.flatnonzero(np.diff(np.digitize(falling, levels[1:-1])))
    ax.clabel(contours, fmt="%.1f", manual=list(zip(x[crossed], y[crossed], strict=True)))
    return ax


@documented
def plot_distribution(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, level: float = 0.95, ax: Axes = None
) -> Axes:
    """Draw a fitted parametric survival curve over the corrected Kaplan-Meier curve, to judge the distribution.

    With covariates, the fitted curve is the population's mean. Under the exact likelihood it is also drawn among those
    who fail between the outermost cutoffs, which is all that Kaplan-Meier can see.

    Parameters
    ----------
    estimator : TruncatedParametricAFT
        A fitted model, or a Pipeline that ends in one.
    {X}
    {y}
    {level}
    {ax}

    {axes}
    """
    model, X = not_completed(estimator, X)
    if not isinstance(model, TruncatedParametricAFT) or model.cause is not None:
        raise TypeError("This plot needs a TruncatedParametricAFT without a cause.")
    data, d = model._training(X, y, sample_weight), model.resolution or 0
    if "origin_width" in (read_outcome(data.y).dtype.names or ()):
        raise ValueError("With such wide origins there is no curve to compare with. Compare distributions by score.")
    curve, sample = (
        TruncatedKaplanMeier(check=False).fit(None, data.y, sample_weight),
        replace(data, model=model).sample,
    )
    start = sample.start
    ax = axes(ax, xlabel="Time", ylabel="Survival", ylim=(0, 1.02))
    steps = np.r_[start, some_times(curve.unique_times_)]
    label = "Corrected Kaplan-Meier" if curve._curve.sample.last_free is None else "Turnbull, stepping at visits"
    # A time rounded to t stands, on average, for those up to t + d / 2.
    band(ax, steps + d / 2, curve.survival_function(steps), curve.conf_int(steps, level), label, FAINT)
    rows = slice(None, None, -(-len(sample) // 2000))
    weights, X = (sample.v * Selection(sample).referral_weights())[rows], data.matrix.values[sample.rows[rows]]

    def mean_curve(times: Array, low: float, high: float) -> Array:
        """Each row's curve is taken among those who fail between two times."""
        S = np.exp(-model._curves.cumulative_hazard(X, np.r_[low, high, times][None]))
        return weights @ np.clip((S[:, 2:] - S[:, 1:2]) / (S[:, :1] - S[:, 1:2]), 0, 1) / weights.sum()

    times, name = np.linspace(start, sample.time[-1] + d, 200), model.distribution.capitalize()
    ax.plot(times, mean_curve(times, start, np.inf), color=MAIN, linewidth=2, label=name)
    if model.likelihood_ == "exact" and sample.design.has_referral:
        names = data.y.dtype.names or ()
        low = data.y["left_cutoff"].min() if "left_cutoff" in names else 0
        high = data.y["cutoff"].max() + d / 2 if "cutoff" in names else np.inf
        ax.plot(times, mean_curve(times, low, high), "--", color=SECOND, label=f"{name}, among those who could be seen")
    legend(ax)
    return ax
