"""The rows of people who fail before referral: a few events for each subject, which share the chance of failing.

The time from the origin to an `end` is cut into cells at quantiles of a pilot hazard, and each cell has one event time.
The case weights do not move those times. They move only the chance of each cell, so a fit is smooth in them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel

from ..._typing import Array
from ..cells import Layout
from .hazards import HazardBefore, Readings, total_hazard

_LAYOUT = Layout(n_cells=8, n_tabulated=33)
# In a large sample most subjects get fewer cells. See "Stand-ins in large samples" in doc/methods.md.
_IF_LIKELY = Layout(n_cells=4, n_tabulated=17, is_antithetic=True, n_parts=4)
_IF_UNLIKELY = Layout(n_cells=2, n_tabulated=17, is_antithetic=True, n_parts=8)
_UNLIKELY = 0.25  # the cumulative hazard over all the cells, up to which failure is unlikely
_HEAVY = 0.5  # the cumulative hazard by referral, from which a subject stands for too many to have fewer cells


def _layouts(pilots: Sequence[HazardBefore], end: Array, referral: Array) -> list[tuple[Layout, Array]]:
    """The layouts of a large sample's failures up to each `end`, each with a mask of the subjects who get it."""
    is_heavy = total_hazard(pilots, referral) > _HEAVY
    is_unlikely = total_hazard(pilots, end) <= _UNLIKELY
    lighter = [(_IF_LIKELY, ~is_heavy & ~is_unlikely), (_IF_UNLIKELY, ~is_heavy & is_unlikely)]
    # A wide cell would smooth an estimated hazard, and hide its noise from the errors. A stated one has none to hide.
    if not any(pilot.is_estimated for pilot in pilots):
        lighter = [(layout._replace(n_parts=1), has_it) for layout, has_it in lighter]
    return [(_LAYOUT, is_heavy), *lighter]


class _Rises(NamedTuple):
    """The cumulative hazards over the cells."""

    by_cause: Array  # the rise in each cell, as (cells, causes)
    total: Array  # its sum over the causes
    survival: Array  # at the start of each cell


@dataclass(frozen=True)
class Failures:
    """The cells of all the subjects, and the time of each one's events.

    A cell has a row for each cause that can act in it. `kept` marks those, as (cells, causes).
    """

    subject: Array  # (cells,)
    bounds: Array  # (cells, 2): the start and the end
    times: Array  # (cells,)
    multiple: Array  # (cells,): each stands for so many like it, of which the others were left out
    kept: Array

    @classmethod
    def of(cls, pilots: Sequence[HazardBefore], end: Array, stagger: Array, *, referral: Array, is_large: bool) -> Self:
        """Lay out the failures up to each subject's `end`. `stagger` says where in the cells its events are."""
        layouts = _layouts(pilots, end, referral) if is_large else [(_LAYOUT, np.ones(len(end), dtype=bool))]
        groups = []
        for layout, has_it in layouts:
            subjects = np.flatnonzero(has_it & (end > 0))
            # The times are finer at first, where a hazard may fall fast.
            grid = end[subjects, None] * np.linspace(0, 1, layout.n_tabulated) ** 2
            table = np.sum([pilot.cumulative(grid, subjects) for pilot in pilots], axis=0)
            cells = layout.cut(grid, table, stagger[subjects])
            bounds = np.c_[cells.starts.ravel(), cells.ends.ravel()]
            multiple = np.full(len(bounds), layout.n_parts)
            groups.append((subjects.repeat(layout.n_cells), bounds, cells.events.ravel(), multiple))

        subject, bounds, times, multiple = map(np.concatenate, zip(*groups, strict=True))
        kept = np.hstack([np.diff(pilot.cumulative(bounds, subject)) > 0 for pilot in pilots])
        return cls(subject, bounds, times, multiple, kept)

    @property
    def subject_of_rows(self) -> Array:
        """The subject of each of the kept rows."""
        return self.subject.repeat(self.kept.sum(axis=1))

    def _rises(self, hazards: Sequence[HazardBefore]) -> _Rises:
        at_bounds = np.stack([hazard.cumulative(self.bounds, self.subject) for hazard in hazards], axis=2)
        by_cause = at_bounds[:, 1] - at_bounds[:, 0]
        return _Rises(by_cause, by_cause.sum(axis=1), np.exp(-at_bounds[:, 0].sum(axis=1)))

    def weights(self, hazards: Sequence[HazardBefore], people: Array) -> Array:
        """How many of the `people` like its subject fail in each kept row's cell, from its cause.

        With D the rise of the total hazard in a cell, (1 - exp(-D)) of those who reach it fail there. The causes share
        them as they share D.
        """
        rises = self._rises(hazards)
        reaching = people[self.subject] * self.multiple * rises.survival
        return ((reaching * exprel(-rises.total))[:, None] * rises.by_cause)[self.kept]

    def slopes(self, hazards: Sequence[HazardBefore], people: Array) -> list[Readings]:
        """For each hazard, how the `weights` move with it at the two ends of their cells."""
        cell, cause = np.nonzero(self.kept)
        rises = self._rises(hazards)
        own_rise = rises.by_cause[self.kept]
        total = rises.total[cell]
        reaching = (people[self.subject] * self.multiple * rises.survival)[cell]
        per_rise = exprel(-total)
        # The slope of (1 - exp(-D)) / D, whose formula loses its digits where D is tiny.
        per_rise_slope = np.where(total > 1e-5, (np.exp(-total) - per_rise) / np.maximum(total, 1e-5), total / 3 - 0.5)
        weight = reaching * per_rise * own_rise

        readings = []
        for code in range(len(hazards)):
            at_end = reaching * (per_rise_slope * own_rise + np.where(cause == code, per_rise, 0))
            at_start = -at_end - weight  # the hazard before the cell also lets fewer reach it
            readings.append(Readings(self.subject[cell], self.bounds[cell], slopes=np.c_[at_start, at_end]))
        return readings
