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
from .hazards import HazardBefore

_N_CELLS = 8
_N_TABULATED = 33  # the times at which a subject's hazard is read, to find its quantiles


def _quantiles(hazards: Sequence[HazardBefore], end: Array, shares: Array) -> Array:
    """For each subject, the times by which these `shares` (subjects, shares) of its failures up to `end` have come."""
    grid = end[:, None] * np.linspace(0, 1, _N_TABULATED) ** 2  # finer at first, where a hazard may fall fast
    table = np.sum([hazard.cumulative(grid) for hazard in hazards], axis=0)
    chance_of_failing = -np.expm1(-table[:, -1:])
    wanted = -np.log1p(-np.minimum(shares * chance_of_failing, 1 - 1e-15))
    left = np.zeros(wanted.shape, dtype=np.int64)
    for column in table.T[1:-1]:
        left += column[:, None] < wanted

    def between(values: Array) -> tuple[Array, Array]:
        start = np.take_along_axis(values, left, axis=1)
        return start, np.take_along_axis(values, left + 1, axis=1) - start

    hazard_before, hazard_rise = between(table)
    time_before, width = between(grid)
    share_of_width = np.divide(wanted - hazard_before, hazard_rise, out=np.zeros(wanted.shape), where=hazard_rise > 0)
    return time_before + width * np.clip(share_of_width, 0, 1)


class _Rises(NamedTuple):
    """The cumulative hazards over the cells."""

    by_cause: Array  # the rise in each cell, as (subjects, cells, causes)
    total: Array  # its sum over the causes
    survival: Array  # at the start of each cell


@dataclass(frozen=True)
class Failures:
    """Each subject's cells, which lie between `edges`, and the time of each one's events.

    A cell has a row for each cause that can act in it. `kept` marks those, as (subjects, cells, causes).
    """

    edges: Array
    times: Array
    kept: Array

    @classmethod
    def of(cls, pilots: Sequence[HazardBefore], end: Array, stagger: Array) -> Self:
        """Lay out the failures up to each subject's `end`. Its events are the share `stagger` into each cell."""
        cells = np.arange(_N_CELLS)
        inner_edges = np.broadcast_to(cells[1:] / _N_CELLS, (len(end), _N_CELLS - 1))
        event_shares = (cells + stagger[:, None]) / _N_CELLS
        found = _quantiles(pilots, end, np.hstack([inner_edges, event_shares]))
        edges = np.column_stack([np.zeros(len(end)), found[:, : _N_CELLS - 1], end])
        kept = np.stack([np.diff(pilot.cumulative(edges)) > 0 for pilot in pilots], axis=2)
        return cls(edges, found[:, _N_CELLS - 1 :], kept)

    def _rises(self, hazards: Sequence[HazardBefore]) -> _Rises:
        at_edges = np.stack([hazard.cumulative(self.edges) for hazard in hazards], axis=2)
        by_cause = np.diff(at_edges, axis=1)
        return _Rises(by_cause, by_cause.sum(axis=2), np.exp(-at_edges[:, :-1].sum(axis=2)))

    def hazard_to_end(self, hazards: Sequence[HazardBefore]) -> Array:
        """Each subject's cumulative hazard of all causes at its end."""
        return np.sum([hazard.cumulative(self.edges[:, -1:])[:, 0] for hazard in hazards], axis=0)

    def chances(self, hazards: Sequence[HazardBefore]) -> Array:
        """The chance of failing in each cell from each cause, as (subjects, cells, causes).

        With D the rise of the total hazard in a cell, (1 - exp(-D)) of those who reach it fail there. The causes share
        them as they share D.
        """
        rises = self._rises(hazards)
        return (rises.survival * exprel(-rises.total))[..., None] * rises.by_cause

    def derivative(self, hazards: Sequence[HazardBefore], on_chances: Array, on_hazard_to_end: Array) -> Array:
        """The derivative in each case weight through the hazards, from the adjoints of the two methods above.

        Each adjoint has the shape of that method's result, and then the width of the derivative.
        """
        by_cause, total, survival = self._rises(hazards)
        per_rise = exprel(-total)
        # The slope of (1 - exp(-D)) / D, whose formula loses its digits where D is tiny.
        per_rise_slope = np.where(total > 1e-5, (np.exp(-total) - per_rise) / np.maximum(total, 1e-5), total / 3 - 0.5)
        on_product = np.einsum("ikcw,ikc->ikw", on_chances, by_cause)
        on_start = -on_product * (survival * per_rise)[..., None]
        on_total = on_product * (survival * per_rise_slope)[..., None]

        n_subjects, width = on_hazard_to_end.shape
        derivative = np.zeros((n_subjects, width))
        for cause, hazard in enumerate(hazards):
            if not hazard.is_estimated:
                continue
            on_rise = on_total + on_chances[:, :, cause] * (survival * per_rise)[..., None]
            on_edges = np.zeros((*self.edges.shape, width))
            on_edges[:, :-1] = on_start - on_rise
            on_edges[:, 1:] += on_rise
            on_edges[:, -1] += on_hazard_to_end
            derivative += hazard.derivative(self.edges, on_edges)
        return derivative
