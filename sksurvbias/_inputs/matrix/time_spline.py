"""The natural cubic spline in log time that makes a coefficient smooth, and where its knots go.

See "A smooth coefficient" in doc/methods.md.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..._typing import Array
from ..columns import is_numeric
from ..messages import name_some, refuse_rows, warn
from ..sample import Sample

SPLINE_LABEL = "spline(t)"
_DEFAULT_KNOTS = 4
_OUTER_SHARES = 0.05, 0.95  # of the events that come before the first knot, and before the last
_EVENTS_PER_KNOT = 5  # with fewer, Wald's intervals and test cannot be trusted
_NUMBERED_COLUMN = re.compile(rf"(.*:{re.escape(SPLINE_LABEL)})\[\d+\]", re.DOTALL)


def without_knot_number(name: str) -> str:
    """The name that a spline's coefficients share, such as "age:spline(t)" for "age:spline(t)[2]". Others stay."""
    match = _NUMBERED_COLUMN.fullmatch(name)
    return match[1] if match else name


def advice_on_knots(names: Array) -> str:
    """A sentence to end a warning about coefficients that could not be estimated, if any of them is a spline's."""
    if all(without_knot_number(name) == name for name in names):
        return ""
    return " For a spline in time, use fewer knots: each group needs events between them."


@lru_cache(maxsize=16)  # a small fit asks for the basis at one time after another
def _cardinal_splines(knots: tuple[float, ...]) -> CubicSpline:
    """For each knot but the first, the natural spline in log time that is 1 there and 0 at the other knots."""
    return CubicSpline(np.log(knots), np.eye(len(knots))[:, 1:], bc_type="natural")


def spline_basis(times: Array | float, knots: tuple[float, ...]) -> Array:
    """The spline's functions at the times, as (*times.shape, knots - 1). They are not finite at a time of 0.

    Function k is 1 at knot k, counting from 0, and is 0 at the others. So its coefficient is the change in the effect
    from the first knot to that one.
    """
    splines = _cardinal_splines(knots)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_times = np.log(times)
        nearest = np.clip(log_times, splines.x[0], splines.x[-1])
        # Beyond its outer knots, a natural spline goes on as a straight line.
        overshoot = np.asarray(log_times - nearest)[..., None]
        return splines(nearest) + overshoot * splines(nearest, nu=1)


def checked_places(knots: Any) -> tuple[float, ...]:
    """The times that a caller gave as knots, in order, if they can serve."""
    if np.ndim(knots) != 1 or len(knots) < 2 or not is_numeric(np.asarray(knots)):
        raise ValueError(f"knots must be a whole number of at least 2, or a list of at least 2 times; got {knots!r}.")
    places = np.sort(np.asarray(knots, dtype=float))
    if not (np.isfinite(places) & (places > 0)).all():
        raise ValueError(f"knots must be finite times above 0, as the spline is in log time; got {name_some(places)}.")
    if _has_equal(places):
        raise ValueError(f"Some of the knots {name_some(places)} are equal. Give each time once.")
    return tuple(places.tolist())


def _has_equal(knots: Array) -> bool:
    """Whether any two of the sorted knots are the same but for rounding."""
    return bool((np.diff(np.log(knots)) < 1e-9).any())


def _percentiles(times: Array, counts: Array, n_knots: int) -> Array:
    """Evenly spaced percentiles of the times, as `np.quantile` would give if each were repeated by its count."""
    order = np.argsort(times, kind="stable")
    n_so_far = np.cumsum(counts[order])
    rank = np.linspace(*_OUTER_SHARES, n_knots) * (n_so_far[-1] - 1)  # among the repeated times, counting from 0
    below = times[order[np.searchsorted(n_so_far, np.floor(rank), "right")]]
    above = times[order[np.searchsorted(n_so_far, np.ceil(rank), "right")]]
    return below + (rank % 1) * (above - below)


def _as_text(knots: Sequence[float] | Array) -> str:
    """Knots as a list that can be typed in again."""
    return "[" + ", ".join(f"{knot:.6g}" for knot in knots) + "]"


def _refuse_too_few_times(n_knots: int, n_times: int) -> None:
    """Raise if a spline has more coefficients than there are distinct event times."""
    if n_knots <= n_times:
        return
    advice = f"Use knots={min(n_times, _DEFAULT_KNOTS)}." if n_times > 1 else "Leave time_varying out."
    raise ValueError(
        f"The spline has too many knots for the events: {n_knots} knots, and only {n_times} distinct event time(s), "
        f"so its coefficients cannot be told apart. {advice}"
    )


def _at_percentiles(subjects: Sample, n_knots: int) -> tuple[float, ...]:
    """So many knots at percentiles of the subjects' event times, if ties leave those distinct."""
    times = subjects.time[subjects.event]
    distinct = np.unique(times)
    _refuse_too_few_times(n_knots, len(distinct))
    knots = _percentiles(times, subjects.counts[subjects.event], n_knots)
    if _has_equal(knots):
        untied = _percentiles(distinct, np.ones(len(distinct)), n_knots)
        raise ValueError(
            f"So many event times are tied that their percentiles {_as_text(knots)} give the spline equal knots. "
            f"Place them among the distinct times instead, with knots={_as_text(untied)}."
        )
    return tuple(knots.tolist())


def _check_support(knots: tuple[float, ...], used: Sample) -> None:
    """Raise unless the events that a model uses determine the spline, and warn if they barely do."""
    times = np.unique(used.time[used.event])
    _refuse_too_few_times(len(knots), len(times))
    columns = np.column_stack([np.ones(len(times)), spline_basis(times, knots)])
    # The fit's information is made of the squares of these columns, and so resolves only half of their digits.
    if np.linalg.matrix_rank(columns.T @ columns, rtol=1e-12, hermitian=True) < len(knots):
        among_events = _percentiles(times, np.ones(len(times)), len(knots))
        raise ValueError(
            f"The spline has too many knots where there are no events to fit it: they are at {_as_text(knots)}, and "
            f"the events at {times[0]:.6g} to {times[-1]:.6g}. Use knots={_as_text(among_events)}."
        )

    n_events = int(used.real_events.sum())
    most_knots = n_events // _EVENTS_PER_KNOT
    if len(knots) > most_knots:
        advice = f"Use knots={min(most_knots, _DEFAULT_KNOTS)}." if most_knots > 1 else "Leave time_varying out."
        warn(
            f"The spline has too many knots for the events: {len(knots)} knots for {n_events} events, where each needs "
            f"about {_EVENTS_PER_KNOT}. The curve will follow noise, and its limits cannot be trusted. {advice}",
            UserWarning,
        )


def fitted_knots(knots: Any, subjects: Sample, used: Sample) -> tuple[float, ...]:
    """The times of the knots, from the `knots` of a `TimeInteraction`: None, their number, or the times themselves.

    A number of knots is spread over the events of the real `subjects`. Their counts act as repeated rows. Case weights
    do not act, so that the model stays the same when those change, as the influences assume.
    `used` holds the rows of the fit, with the events that its equation uses.
    """
    for sample in (subjects, used):
        is_at_zero = sample.restore(sample.event & (sample.time <= 0)) > 0
        refuse_rows(
            is_at_zero,
            "The spline is in log time, which an event at time 0 does not have. y has such events",
            "Give them a small positive time, such as half the unit in which times were recorded.",
        )
    if knots is None:
        knots = _DEFAULT_KNOTS
    if isinstance(knots, Integral) and int(knots) >= 2:
        places = _at_percentiles(subjects, int(knots))
    else:
        places = checked_places(knots)
    _check_support(places, used)
    return places
