"""Plots of the weights, and of the paths along which they are estimated."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from .._estimators.core.docs import documented
from .._inputs.curves import Zeta, read_curve
from .._inputs.outcome.reading import named_columns, read_outcome, read_pairs
from .._typing import Array, Data
from ..diagnostics._weights import weighter_of, weights_report, weights_used
from ._style import MAIN, SECOND, Axes, axes, dots, thinned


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
    ax = axes(ax, xlabel="Time", ylabel="Weight, 1 / G (log scale)", yscale="log")
    weighter = weighter_of(estimator)
    _, event_times = weighter._fitted.event_points
    dots(ax, event_times, weights_used(estimator))
    # The ticks are 1, 2, 5, 10, 20, 50, ... up to the top of the axis.
    _, top = ax.get_ylim()
    powers_of_ten = 10.0 ** np.arange(int(np.log10(top)) + 1)
    ticks = np.outer(powers_of_ten, [1, 2, 5]).ravel()
    ticks = ticks[ticks <= top]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    effective_size = weights_report(estimator).effective_sample_size
    ax.set_title(f"{weighter.n_events_} events, effective sample size {effective_size:.0f}")
    return ax


def _referral_zetas(asked: Sequence[Zeta] | None, fields: Sequence[str]) -> Sequence[Zeta]:
    """The paths to draw over a referral cohort with these fields of y: those asked for, or else all the named ones."""
    is_window = "cutoff" in fields and "left_cutoff" in fields
    if not is_window:
        return asked or ["sqrt", "linear", "square", "axis"]
    if asked and list(asked) != ["axis"]:
        raise ValueError('In a window, G is estimated along the axis alone. Use zetas=["axis"].')
    return ["axis"]


def _draw_lines_to_cutoffs(ax: Axes, y: Array, cutoff_field: str) -> None:
    """For at most 150 subjects, draw a line from referral to cutoff, at the height of the subject's time."""
    some = thinned(y, at_most=150)
    ends = np.clip(some[cutoff_field], 0, y["referral"].max())
    ax.hlines(some["time"], some["referral"], ends, color="0.82", linewidth=0.6, zorder=0, label="To cutoff (some)")


def _unit_path(zeta: Zeta) -> tuple[Array, Array]:
    """The horizontal and the vertical coordinates of points along the path `zeta` from (0, 0) to (1, 1)."""
    curve = read_curve(zeta, "axis")
    if curve is None:  # "axis" runs along the horizontal axis, and then straight up
        return np.array([0, 1, 1]), np.array([0, 0, 1])
    across = np.linspace(0, 1, 201)
    return across, curve.shape(across)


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
    ax = axes(ax)
    if isinstance(zetas, str):
        zetas = [zetas]
    origin = 0.0  # where the paths start on the horizontal axis
    is_pairs = "time1" in (named_columns(y) or {})
    if is_pairs:
        y = read_pairs(y)
        zetas = zetas or ["sqrt", "linear", "square"]
        horizontal = y["time1"]
        vertical = y["time2"]
        ax.set(xlabel="First time, t1", ylabel="Second time, t2")
    else:
        y = read_outcome(y)
        fields = y.dtype.names or ()
        if "referral" not in fields:
            raise ValueError("zeta matters only for a referral cohort or for pairs, and y is neither.")
        zetas = _referral_zetas(zetas, fields)
        horizontal = y["referral"]
        vertical = y["time"]
        if "cutoff" in fields:
            _draw_lines_to_cutoffs(ax, y, "cutoff")
        else:
            _draw_lines_to_cutoffs(ax, y, "left_cutoff")
            origin = horizontal.max()  # under left truncation the paths run back from the latest referral
        ax.set(xlabel="Referral time", ylabel="Time")
    dots(ax, horizontal, vertical, "Subjects")

    if point is None:
        point = np.quantile(horizontal, 0.75), np.quantile(vertical, 0.75)
    end_across, end_up = point
    for zeta, line, color in zip(zetas, cycle(["--", "-", ":", "-."]), cycle([MAIN, "black", SECOND]), strict=False):
        unit_across, unit_up = _unit_path(zeta)
        across = origin + (end_across - origin) * unit_across
        up = end_up * unit_up
        name = getattr(zeta, "__name__", zeta)  # a function goes by its name, if it has one
        ax.plot(across, up, line, color=color, linewidth=2, label=f"zeta = {name}")
    ax.legend()
    return ax
