"""How a subject's unknown time of failure is cut into cells, each of which gets one stand-in with an event.

Completion and the community both do that. See "Stand-ins in large samples" in doc/methods.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from .._weights.arrays import pieces

LARGE = 5_000  # a sample with more distinct rows is large
_ROWS_AT_ONCE = 2_000  # their tables stay in the cache
_SURE_FAILURE = 30.0  # a cumulative hazard that stands for any higher one, and keeps the quantiles finite


def is_large(n_distinct: int) -> bool:
    """Whether a sample has so many distinct rows that each gets only a few stand-ins."""
    return bool(n_distinct > LARGE)


def _antithetic_edges(n_cells: int, chance_of_failing: Array) -> Array:
    """The shares of each subject's failures that come before each edge, for equal steps in the square root of survival.

    Each such cell adds about the same noise to the cumulative hazard at the event, which is what a score sums.
    `chance_of_failing` is each subject's over all its cells, as a column. The result is (subjects, cells + 1).
    """
    fall_of_root = 1 - np.sqrt(1 - chance_of_failing)
    progress = np.linspace(0, 1, n_cells + 1)
    # This is 1 - (1 - progress * fall_of_root)^2 over the chance of failing, in a form that holds if that chance is 0.
    return progress * (2 - progress * fall_of_root) / (2 - fall_of_root)


def _interpolate_rows(x: Array, known_x: Array, known_y: Array) -> Array:
    """Like `np.interp` in each row. No row of `known_x` may fall."""
    # The rows are put on the last axis, so that NumPy's inner loops are long.
    inner_points = np.ascontiguousarray(known_x.T[1:-1, None])
    step = np.sum(inner_points < np.ascontiguousarray(x.T), axis=0, dtype=np.int16).T
    place = step + known_x.shape[1] * np.arange(len(x))[:, None]  # in a flattened table

    def start_and_rise(known: Array) -> tuple[Array, Array]:
        start = known.take(place)
        return start, known.take(place + 1) - start

    x_before, x_rise = start_and_rise(known_x)
    y_before, y_rise = start_and_rise(known_y)
    share_of_step = np.divide(x - x_before, x_rise, out=np.zeros(x.shape), where=x_rise > 0)
    return y_before + y_rise * np.clip(share_of_step, 0, 1)


class Cells(NamedTuple):
    """The times of each cell's start, event and end. All are (subjects, cells)."""

    starts: Array
    events: Array
    ends: Array


class Layout(NamedTuple):
    """How many cells each subject gets, and how they are found.

    Cells are equally likely, with the event at the same point of each, unless they are antithetic. Then an event that
    is early in one cell is as late in the next. Their noises cancel in pairs, so that a few cells are enough.
    """

    n_cells: int
    n_tabulated: int  # the times at which a subject's cumulative hazard is read, to find its quantiles
    is_antithetic: bool = False
    n_parts: int = 1  # each cell is cut into so many, and only the part that holds the event is kept

    def _shares(self, chance_of_failing: Array, stagger: Array) -> list[Array]:
        """The shares of each subject's failures that come before each cell's start, its event and its end."""
        if self.is_antithetic:
            edges = _antithetic_edges(self.n_cells, chance_of_failing)
            point = np.tile(np.c_[stagger, 1 - stagger], self.n_cells // 2)
        else:
            edges = np.tile(np.linspace(0, 1, self.n_cells + 1), (len(stagger), 1))
            point = stagger[:, None]
        part = np.minimum(np.floor(point * self.n_parts), self.n_parts - 1)
        within_cell = part / self.n_parts, point, (part + 1) / self.n_parts
        return [edges[:, :-1] * (1 - share) + edges[:, 1:] * share for share in within_cell]

    def cut(self, times: Array, hazard: Array, stagger: Array) -> Cells:
        """Cut each subject's time at quantiles of its failures.

        `hazard` is its cumulative hazard at its `times`, which run from the start of its first cell to the end of its
        last. `stagger` says where in the cells its events are, from 0 to 1.
        """
        chance_of_failing = -np.expm1(-np.minimum(hazard[:, -1:], _SURE_FAILURE))
        shares = np.hstack(self._shares(chance_of_failing, stagger))
        target = -np.log1p(-shares * chance_of_failing)  # the H for which 1 - exp(-H) is that share of the chance
        quantiles = np.empty(shares.shape)
        for rows in pieces(len(times), _ROWS_AT_ONCE):
            quantiles[rows] = _interpolate_rows(target[rows], hazard[rows], times[rows])
        quantiles = np.where(shares < 1, quantiles, times[:, -1:])  # the last cell holds any flat stretch at the end
        return Cells(*np.hsplit(quantiles, 3))


def scatter(places: Array, values: Array, n_places: int) -> sparse.csc_array:
    """The sparse matrix whose column j has `values[j]` in the rows `places[j]`. Both are (columns, entries).

    A product with it sums a derivative over the rows of each subject, without a weighted copy of the derivative.
    """
    n_columns, n_entries = places.shape
    first_entries = n_entries * np.arange(n_columns + 1)
    return sparse.csc_array((values.ravel(), places.ravel(), first_entries), shape=(n_places, n_columns))
