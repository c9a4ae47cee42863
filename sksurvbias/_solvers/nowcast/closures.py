"""Holidays and outages: periods in which next to nothing was reported, and whose reports came afterwards."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .work_queue import waiting

_FEWEST_USUAL = 8  # where fewer reports are usual, a period may have none by chance
_CLOSED_SHARE = 0.05  # of the usual reports


def find_closures(totals: Array, cycle: int | None) -> Array:
    """Whether each period was closed, given the number of reports in each. Only earlier periods decide that."""
    closed = np.zeros(len(totals), dtype=bool)
    for period in range(cycle or 1, len(totals)):
        usual, recent = _usual_reports(totals[:period], period, cycle)
        is_unusual = usual >= _FEWEST_USUAL and totals[period] <= _CLOSED_SHARE * usual
        # A holiday lasts through a weekend that never has reports.
        is_weekend = usual < _FEWEST_USUAL <= recent and totals[period] <= _CLOSED_SHARE * recent
        closed[period] = is_unusual or (closed[period - 1] and is_weekend and cycle is not None)
    return closed


def _usual_reports(earlier: Array, period: int, cycle: int | None) -> tuple[float, float]:
    """The reports that are usual in a period, going by some `earlier` totals, and the mean of the latest of those."""
    step = cycle or 1
    same_weekday = earlier[period % step :: step][-3:]
    recent = earlier[-max(2 * step, 3) :].mean()
    return min(np.median(same_weekday), recent), recent


def find_stop(totals: Array, closed: Array, cycle: int | None) -> int | None:
    """The first period of a silence that has outlasted a closure and still goes on, or None if there is none."""
    if closed[-1]:
        return None
    starts = np.flatnonzero(np.diff(closed.astype(int), prepend=0) == 1)
    for start in starts.tolist():
        # Within the longest closure, a trickle of reports is a reopening.
        if len(totals) - start <= 2 * (cycle or 1) and totals[-1] > 0:
            continue
        if all(_is_silent(totals, period, start, cycle) for period in range(start, len(totals))):
            return start
    return None


def _is_silent(totals: Array, period: int, start: int, cycle: int | None) -> bool:
    """Whether a period has next to no reports, beside the periods before `start`."""
    usual, recent = _usual_reports(totals[:start], period, cycle)
    expected = usual if usual >= _FEWEST_USUAL else recent
    return bool(totals[period] <= _CLOSED_SHARE * expected)


class Backlog(NamedTuple):
    """The log of the multiple that a closure puts on each cell's mean, in the two ways that its backlog may clear."""

    gradually: Array
    at_once: Array


def backlogs(closed: Array, means: Array) -> list[Backlog]:
    """The backlog of each closure that has ended, given the `means` that the cells would have had without it."""
    origin, delay = np.indices(means.shape)
    report = origin + delay
    changes = np.diff(closed.astype(int), prepend=0)
    starts = np.flatnonzero(changes == 1)
    reopenings = np.flatnonzero(changes == -1)
    left = waiting(means)[:, :-1]
    found = []
    for start, reopening in zip(starts, reopenings, strict=False):  # the last may not have ended
        # A gradual backlog adds to those who were left at the reopening, and a sudden one to that period's own cell.
        held_up = np.sum(means, axis=1, where=(start <= report) & (report < reopening), keepdims=True)
        left_then = np.sum(left, axis=1, where=report == reopening, keepdims=True)
        gradually = np.where(report >= reopening, np.log1p(held_up / np.maximum(left_then, left)), 0)
        at_once = np.where(report == reopening, np.log1p(held_up / means), 0)
        found.append(Backlog(gradually, at_once))
    return found
