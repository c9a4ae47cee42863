"""G for the rows of a community, in which only those whom the clinic saw can be lost to follow-up.

The others are stand-ins whose outcomes are all known. The seen are the sicker, so their censoring is informative, and
each is weighted by the inverse chance of still being followed. Their chance of being seen at all is in their case
weights already, and is left out here.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..product_limit import ProductLimit
from ..selection import Selection, Weighting
from .levels import LevelSurface
from .surface import Grid, Surface, Table

_AUTO_PATHS = 128  # a community has many more event times than subjects, so exact tables are dear even if it is small


class SinceEntrySurface(Surface):
    """The chance that a subject who entered at r is still followed at t: K(t-) / K(r-), and 1 before r.

    K is the reverse Kaplan-Meier curve under delayed entry. The entry times are passed as `who.referral`.
    """

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample = sample
        self.n_paths = n_paths
        self._curve = ProductLimit(sample.entry_or(0.0), sample.time, ~sample.event, sample.v, reverse=True)

    def _factors_passed(self, who: Subjects, t: Array) -> tuple[Array, Array]:
        """How many factors of K lie before each subject's entry, and before its time."""
        return self._curve.passed(np.minimum(who.referral, t)), self._curve.passed(t)

    def log(self, who: Subjects, t: Array) -> Array:
        at_entry, at_time = self._factors_passed(who, t)
        return self._curve.log(at_time) - self._curve.log(at_entry)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        at_entry, at_time = self._factors_passed(who, t)
        return self._curve.derivative(at_time, adjoint) - self._curve.derivative(at_entry, adjoint)

    def recruited(self, who: Subjects) -> Array:
        return np.zeros(len(who.referral))

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        return np.zeros((len(self.sample), adjoint.shape[1]))


def _surface_of(seen: Sample, n_paths: int | None) -> tuple[Surface, Subjects]:
    """G for the seen under their own design, and what it depends on for each of them."""
    if seen.design.has_referral:
        surface = Selection(seen, Weighting(n_paths=n_paths)).surface
        if isinstance(surface, LevelSurface) and n_paths is not None:
            surface = surface.with_paths(n_paths)
        return surface, seen.subjects
    levels = seen.by_level()
    surfaces: list[Surface] = [SinceEntrySurface(level, n_paths) for _, level in levels]
    surface = LevelSurface(seen, surfaces, [rows for rows, _ in levels], n_paths)
    return surface, Subjects(seen.entry_or(0.0), seen.level)


class FollowedSurface(Surface):
    """G(r, t) / G(r, 0) for the rows of the seen, and 1 for the rest.

    `subject` has an item for each stand-in: its place among `subjects` if it is one of the seen, and otherwise -1. G is
    estimated under the rows' own case weights, so that its derivative is one in those, as solvers expect.
    """

    def __init__(self, sample: Sample, subjects: Sample, subject: Array, n_paths: int | str | None) -> None:
        self.sample = sample
        subject_of_row = subject[sample.rows]
        seen_rows = np.flatnonzero(subject_of_row >= 0)
        self._seen_rows = seen_rows[np.argsort(subject_of_row[seen_rows])]  # as the subjects are: in order of time
        seen = subjects.take(subject_of_row[self._seen_rows]).without_empty_levels()
        seen = seen.reweighted(sample.v[self._seen_rows])
        self._of_seen, self._who = _surface_of(seen, _AUTO_PATHS if isinstance(n_paths, str) else n_paths)
        self._place_among_seen = np.full(len(subject), -1)
        self._place_among_seen[sample.rows[self._seen_rows]] = np.arange(len(seen))

    def _seen(self, who: Subjects) -> tuple[Array, Subjects]:
        """Which of some stand-ins are the seen, and what G depends on for those."""
        assert who.stand_in is not None
        place = self._place_among_seen[who.stand_in]
        is_seen = place >= 0
        return is_seen, self._who.take(place[is_seen])

    def _to_rows(self, of_seen: Array) -> Array:
        """A derivative in the case weights of the seen, as one in those of all the rows."""
        of_rows = np.zeros((len(self.sample), of_seen.shape[1]))
        of_rows[self._seen_rows] = of_seen
        return of_rows

    def log(self, who: Subjects, t: Array) -> Array:
        is_seen, seen = self._seen(who)
        log_followed = np.zeros(len(t))
        if is_seen.any():
            log_followed[is_seen] = self._of_seen.log(seen, t[is_seen]) - self._of_seen.recruited(seen)
        return log_followed

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        is_seen, seen = self._seen(who)
        if not is_seen.any():
            return np.zeros((len(self.sample), adjoint.shape[1]))
        of_whole = self._of_seen.derivative(seen, t[is_seen], adjoint[is_seen])
        of_recruited = self._of_seen.recruited_derivative(seen, adjoint[is_seen])
        return self._to_rows(of_whole - of_recruited)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        # Any cap then acts on the cells alone. Those hold the follow-up, as the terms of the rows cancel.
        is_seen, seen = self._seen(who)
        of_seen = self._of_seen.table(seen, reach[is_seen], times, whole=False)
        grid = _WithColumnOfZeros(of_seen.grid, self._seen_rows)
        column = np.full(len(reach), grid.shape[1] - 1)
        column[is_seen] = of_seen.column
        log_row = np.zeros(len(reach))
        log_row[is_seen] = -self._of_seen.recruited(seen)
        if of_seen.log_row is not None:
            log_row[is_seen] += of_seen.log_row
        return Table(grid, column, of_seen.slot, log_row, partial(self._row_derivative, of_seen, is_seen, seen))

    def _row_derivative(self, of_seen: Table, is_seen: Array, seen: Subjects, adjoint: Array) -> Array:
        """The derivative of `log_row @ adjoint` in each case weight, for a table made from that `of_seen`."""
        derivative = -self._of_seen.recruited_derivative(seen, adjoint[is_seen])
        if of_seen.row_derivative is not None:
            derivative += of_seen.row_derivative(adjoint[is_seen])
        return self._to_rows(derivative)


class _WithColumnOfZeros:
    """The table of log G of the seen, who are in `seen_rows`, with a last column for those who cannot be lost."""

    def __init__(self, of_seen: Grid, seen_rows: Array) -> None:
        self._of_seen = of_seen
        self._seen_rows = seen_rows
        n_slots, n_columns = of_seen.shape
        self.shape = n_slots, n_columns + 1
        self.parts = of_seen.parts

    def values(self, part: slice) -> Array:
        return np.pad(self._of_seen.values(part), [(0, 0), (0, 1)])

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        of_seen = np.zeros((len(self._seen_rows), out.shape[1]))
        self._of_seen.add_derivative(lambda part: np.ascontiguousarray(adjoint(part)[:, :-1]), of_seen)
        out[self._seen_rows] += of_seen
