"""Plots of the weights, and of the paths along which they are estimated."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from .._estimators.core.docs import documented
from .._inputs.curves import Zeta, read_curve
from .._inputs.outcome.reading import named_columns, read_outcome, read_pairs
from .._typing import Data
from ..diagnostics._weights import weighter_of, weights_report, weights_used
from ._style import MAIN, SECOND, Axes, axes, dots


@documented
def plot_weights(estimator: Any, *, ax: Axes = None) -> Axes:
    """Draw each event's inverse-probability weight against its time; after completion, each subject's.

    Parameters
    ----------
    estimator : estimator
        As in :func:`~sksurvbias.diagnostics.weights_report`.
    {ax}

    {axes}
    """
    ax, weighter = axes(ax, xlabel="Time", ylabel="Weight, 1 / G (log scale)", yscale="log"), weighter_of(estimator)
    dots(ax, weighter._fitted.event_points[1], weights_used(estimator))
    ticks = np.outer(10.0 ** np.arange(int(np.log10(ax.get_ylim()[1])) + 1), [1, 2, 5]).ravel()
    ticks = ticks[ticks <= ax.get_ylim()[1]]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_title(
        f"{weighter.n_events_} events, effective sample size {weights_report(estimator).effective_sample_size:.0f}"
    )
    return ax


@documented
def plot_zeta(y: Data, zetas: Sequence[Zeta] | None = None, *, point: Data = None, ax: Axes = None) -> Axes:
    """Draw paths over the data. A good path stays where subjects are at risk.

    A subject in a referral cohort is at risk below its line, which runs from its referral to its cutoff.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes with referral and cutoff, or pairs.
    zetas : list, optional
        The paths. By default "sqrt", "linear" and "square", and for a referral cohort "axis".
    point : (float, float), optional
        Where the paths end. By default, at the upper quartile of each time.
    {ax}

    {axes}
    """
    ax, columns = axes(ax), named_columns(y) or {}
    zetas = asked = [zetas] if isinstance(zetas, str) else zetas
    origin = 0.0
    if "time1" in columns:
        y, zetas = read_pairs(y), zetas or ["sqrt", "linear", "square"]
        first, second = y["time1"], y["time2"]
        ax.set(xlabel="First time, t1", ylabel="Second time, t2")
    else:
        y, zetas = read_outcome(y), zetas or ["sqrt", "linear", "square", "axis"]
        names = list(y.dtype.names or ())
        if "referral" not in names:
            raise ValueError("zeta matters only for a referral cohort or for pairs, and y is neither.")
        first, second = y["referral"], y["time"]
        if {"cutoff", "left_cutoff"} <= set(names):  # a window has no other path
            zetas = asked or ["axis"]
            if list(zetas) != ["axis"]:
                raise ValueError('In a window, G is estimated along the axis alone. Use zetas=["axis"].')
        origin = first.max() if "cutoff" not in names else 0.0
        some = y[:: -(-len(y) // 150)]
        ends = np.clip(some[names[3]], 0, first.max())
        ax.hlines(some["time"], some["referral"], ends, color="0.82", linewidth=0.6, zorder=0, label="To cutoff (some)")
        ax.set(xlabel="Referral time", ylabel="Time")
    dots(ax, first, second, "Subjects")
    r, t = (np.quantile(first, 0.75), np.quantile(second, 0.75)) if point is None else point
    u = np.linspace(0, 1, 201)
    for zeta, line, color in zip(zetas, cycle(["--", "-", ":", "-."]), cycle([MAIN, "black", SECOND]), strict=False):
        curve = read_curve(zeta, "axis")
        across, up = (np.array([0, 1, 1]), np.array([0, 0, 1])) if curve is None else (u, curve.shape(u))
        label = getattr(zeta, "__name__", zeta)
        ax.plot(origin + (r - origin) * across, t * up, line, color=color, linewidth=2, label=f"zeta = {label}")
    ax.legend()
    return ax
