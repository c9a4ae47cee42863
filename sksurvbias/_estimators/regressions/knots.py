"""Where a smooth baseline is centred, and where its knots go."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.columns import as_numbers
from ..._inputs.messages import warn
from ..._inputs.sample import Sample
from ..._solvers.failure_time.likelihoods import typical_event_times
from ..._typing import Array, Data

_EVENTS_PER_SPAN = 5  # between two neighbouring knots; fewer leave the spline's slope there to chance
_MOST_OUTSIDE = 0.25  # of the events, beyond the outer knots; knots at the 10th and 90th percentiles are in common use
_MOST_OUTSIDE_LINE = 0.05  # that share for only two knots, which are more likely meant as inner ones
_SAME_KNOT = 1e-6  # log times that are nearer than this count as one
_MOST_SPREADS = 20  # from the events' centre to the last time, so that a first guess cannot overflow


class EventTimes(NamedTuple):
    """The sorted times of the observed events, the number of events at each, and the last time of any row."""

    times: Array
    repeats: Array
    last_time: float

    @classmethod
    def of(cls, sample: Sample, cause: Any, resolution: float) -> Self:
        """The real subjects' events of one cause. One between visits stands at the middle of its interval.

        Counts are repeated rows, and so are case weights if all are whole numbers. Other weights are ignored, as are
        the weights of the design: a knot belongs where there are events to learn from.
        """
        subjects = sample.observed.of_cause(cause)
        times = typical_event_times(subjects, resolution)
        are_whole = np.array_equal(subjects.case_weight, np.round(subjects.case_weight))
        repeats = subjects.v if are_whole else subjects.counts
        order = np.argsort(times, kind="stable")
        return cls(times[order], repeats[subjects.event][order], float(max(sample.time.max(), times.max())))

    def center_and_spread(self, *, log: bool) -> tuple[float, float]:
        """The mean and the standard deviation of the times or of their logs. The second is always positive."""
        values = np.log(self.times) if log else self.times
        last = np.log(self.last_time) if log else self.last_time
        center = float(np.average(values, weights=self.repeats))
        spread = float(np.sqrt(np.average((values - center) ** 2, weights=self.repeats)))
        unit = 1.0 if log else center
        if spread < _SAME_KNOT * unit:
            spread = unit
        return center, max(spread, (last - center) / _MOST_SPREADS)

    def log_quantiles(self, shares: Array) -> Array:
        """The quantiles of the log times, as NumPy and R would interpolate them if each event had a row of its own."""
        n_so_far = np.cumsum(self.repeats)
        rank = shares * (n_so_far[-1] - 1)  # counted from 0
        below = np.log(self.times[np.searchsorted(n_so_far, np.floor(rank), "right")])
        above = np.log(self.times[np.searchsorted(n_so_far, np.ceil(rank), "right")])
        return below + (rank - np.floor(rank)) * (above - below)


def _distinct(log_times: Array) -> Array:
    """The sorted log times, without any that is as good as equal to the one before it."""
    return log_times[np.r_[True, np.diff(log_times) > _SAME_KNOT]]


def place_knots(events: EventTimes, n_knots: int) -> Array:
    """The log times of the first and the last event, and of `n_knots` equal quantiles between.

    With a warning, there are fewer if some would be equal, or if the events have too few distinct times.
    """
    n_events = int(events.repeats.sum())
    n_times = len(_distinct(np.log(events.times)))
    n_possible = max(n_times - 2, 0)
    n_advised = min(max(n_events // _EVENTS_PER_SPAN - 1, 0), n_possible)
    knots = _distinct(events.log_quantiles(np.linspace(0, 1, min(n_knots, n_possible) + 2)))
    n_used = max(len(knots) - 2, 0)

    if n_knots > n_advised:
        result = f"the fit uses {n_used}" if n_used < n_knots else "the spline follows chance"
        warn(
            f"n_knots={n_knots} is too many knots for {n_events} events at {n_times} distinct time(s), so {result}. "
            f"Use n_knots={_most_without_ties(events, n_advised)}.",
            ConvergenceWarning,
        )
    elif n_used < n_knots:
        warn(
            f"So many events are tied that some of the n_knots={n_knots} knots are equal. Those are merged, which "
            f"leaves {n_used} and a stiffer spline. Use n_knots={_most_without_ties(events, n_knots)}, or give the "
            "knots as knots=[...].",
            ConvergenceWarning,
        )
    return knots


def _most_without_ties(events: EventTimes, at_most: int) -> int:
    """The largest number of inner knots, up to a limit, at which no two knots are equal."""
    for n_knots in range(at_most, 0, -1):
        knots = events.log_quantiles(np.linspace(0, 1, n_knots + 2))
        if len(_distinct(knots)) == len(knots):
            return n_knots
    return 0


def _warn_of_events_outside(knots: Array, events: EventTimes) -> None:
    """Warn if many events lie beyond the outer ones of the sorted `knots`, which are times."""
    log_times = np.log(events.times)
    is_outside = (log_times < np.log(knots[0]) - _SAME_KNOT) | (log_times > np.log(knots[-1]) + _SAME_KNOT)
    share = np.average(is_outside, weights=events.repeats)
    is_line = len(knots) == 2
    if share <= (_MOST_OUTSIDE_LINE if is_line else _MOST_OUTSIDE):
        return
    result = "Two knots alone give the Weibull" if is_line else "The spline cannot bend there"
    warn(
        f"{share:.0%} of the events lie outside the knots, which run from {knots[0]:.6g} to {knots[-1]:.6g}. {result}. "
        "Give knots as times, not as their logs, and with outer knots at the first and the last event, "
        f"{events.times[0]:.6g} and {events.times[-1]:.6g}.",
        UserWarning,
    )


def read_knots(knots: Data, events: EventTimes) -> Array:
    """The sorted log times of the caller's `knots`, which include the two outer ones."""
    times = np.sort(as_numbers(np.atleast_1d(knots), "knots"))
    if len(times) < 2 or times[0] <= 0:
        raise ValueError(f"knots must be two or more positive times, with the two outer knots; got {knots!r}.")
    log_times = np.log(times)
    if len(_distinct(log_times)) < len(times):
        raise ValueError(f"knots has equal knots, between which no spline is defined. Give each once; got {knots!r}.")
    inner = times[1:-1]
    if len(inner) and (inner[0] <= events.times[0] or inner[-1] >= events.times[-1]):
        raise ValueError(
            f"The inner knots must lie between the first event, at {events.times[0]:.6g}, and the last, at "
            f"{events.times[-1]:.6g}. Give knots as times, and not as their logs; got {knots!r}."
        )
    _warn_of_events_outside(times, events)
    n_events = int(events.repeats.sum())
    if len(inner) and n_events < _EVENTS_PER_SPAN * (len(inner) + 1):
        warn(
            f"knots has too many knots for {n_events} events, so the spline follows chance. Leave at least "
            f"{_EVENTS_PER_SPAN} events between each two.",
            ConvergenceWarning,
        )
    return log_times
