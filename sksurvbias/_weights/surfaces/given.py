"""G along the axis, where the hazard of leaving each leg is multiplied by exp(gamma @ V) for the covariates `given`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._kernels.paths import fold_rows
from ..._typing import Array
from ..arrays import BLOCK_CELLS, pieces
from ..exit_model import ExitModel, standardised
from ..paths.legs import across_moves, upward_moves
from ..paths.path_hazards import PathHazards
from .axis import AxisSurface
from .surface import Table

_LARGEST = 60.0  # of a leg's hazard or a log relative hazard. Only a broken design gets there, and must stay finite.


class Effects:
    """The relative hazards of one way of leaving, with a ridge of one row's weight on the standardised covariates."""

    def __init__(self, model: ExitModel, sample: Sample) -> None:
        assert sample.given is not None
        self._center, n_rows = np.average(sample.given, axis=0, weights=sample.v), sample.original.sum()
        self._V, self._unit = standardised(sample.given, sample.v)
        penalty = np.full(len(self._unit), sample.v.sum() / n_rows)
        self.gamma = model.fit(self._V, penalty)
        residuals, information = model.residuals(self._V, self.gamma)
        residuals -= self._V**2 * self.gamma / n_rows  # each row has a part in the spread, and so in the ridge
        self._influence = residuals @ np.linalg.inv(information + np.diag(penalty))
        self.own = self.scale(sample.given)

    def _standard(self, given: Array | None) -> Array:
        assert given is not None
        return (given - self._center) * self._unit

    def scale(self, given: Array | None) -> Array:
        """The relative hazard of each row of covariates."""
        return np.exp(np.clip(self._standard(given) @ self.gamma, -_LARGEST, _LARGEST))

    def derivative(self, path: PathHazards, on_hazard: Array, given: Array | None, on_scale: Array) -> Array:
        """Pull adjoints of a path's hazards, and of the log relative hazards of `given`, back to the case weights."""
        on_v, on_own = path.derivative(on_hazard)
        return on_v + self._influence @ (self._V.T @ on_own + self._standard(given).T @ on_scale)


class _Leg:
    """The cumulative hazard of one leg at some points, each times its own relative hazard."""

    def __init__(self, effects: Effects, path: PathHazards, given: Array | None) -> None:
        self._effects, self._path, self._given = effects, path, given
        self._scale = effects.scale(given)
        self.values = np.minimum(self._scale * path.values(), _LARGEST)

    def derivative(self, adjoint: Array) -> Array:
        on_hazard, on_scale = adjoint * self._scale[:, None], adjoint * self.values[:, None]
        return self._effects.derivative(self._path, on_hazard, self._given, on_scale)


class GivenSurface(AxisSurface):
    """With plain censoring, everyone is taken as referred at once and never cut off, which leaves the second leg."""

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        if not sample.design.is_truncated:
            sample = replace(sample, referral=np.zeros(len(sample)), cutoff=np.full(len(sample), np.inf))
        super().__init__(sample, n_paths)
        together = np.zeros(len(sample), dtype=np.int64)
        self.cutoffs = Effects(ExitModel.of_cutoffs(sample, together), sample)
        self.censoring = Effects(ExitModel.of_censoring(sample, together), sample)

    def n_slots(self, n_paths: int) -> int:
        return max(n_paths // 2, 32)  # each row has a column of its own, so more times would cost much memory

    def _across(self, who: Subjects) -> _Leg:
        rows, kind, place = across_moves(self.sample)
        moves = np.zeros_like(rows), np.ones_like(rows), kind, place
        path = np.zeros(len(who.referral), dtype=np.int64)
        return _Leg(
            self.cutoffs, PathHazards(moves, rows, self.sample.v, self.cutoffs.own, path, who.referral), who.given
        )

    def _rising(self, nodes: Array, column: Array, t: Array) -> PathHazards:
        sample = self.sample
        return PathHazards(upward_moves(sample, nodes), np.arange(len(sample)), sample.v, self.censoring.own, column, t)

    def _up(self, who: Subjects, t: Array) -> _Leg:
        return _Leg(self.censoring, self._rising(*self._columns(who.referral), t), who.given)

    def recruited(self, who: Subjects) -> Array:
        return -self._across(who).values

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        return -self._across(who).derivative(adjoint)

    def log(self, who: Subjects, t: Array) -> Array:
        return self.recruited(who) - self._up(who, t).values

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.recruited_derivative(who, adjoint) - self._up(who, t).derivative(adjoint)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        (nodes, column), (slot_times, slot) = self._columns(who.referral), self._slots(times)
        rising = self._rising(nodes, np.repeat(np.arange(len(nodes)), len(slot_times)), np.tile(slot_times, len(nodes)))
        grid = _RowGrid(self._across(who), self.censoring, rising, len(slot_times), column, who.given)
        return Table(grid, np.arange(len(column)), slot)


class _RowGrid:
    """A table of both legs with a column for each row. Only the second leg's hazards are kept, by path."""

    def __init__(
        self, first: _Leg, effects: Effects, rising: PathHazards, n_slots: int, column: Array, given: Array | None
    ) -> None:
        self._first, self._effects, self._rising, self._column, self._given = first, effects, rising, column, given
        self._hazard, self._scale = np.ascontiguousarray(rising.values().reshape(-1, n_slots).T), effects.scale(given)
        self.shape = (n_slots, len(column))
        self.parts = list(pieces(n_slots, BLOCK_CELLS // len(column)))

    def values(self, part: slice) -> Array:
        return -np.minimum(self._hazard[part].take(self._column, axis=1) * self._scale, _LARGEST) - self._first.values

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        on_hazard = np.zeros((*self._hazard.shape, out.shape[1]))
        on_first, on_scale = np.zeros((2, self.shape[1], out.shape[1]))
        for part in reversed(self.parts):
            cells = np.ascontiguousarray(adjoint(part))
            for one in cells:
                on_first += one
            fold_rows(cells, self._column, self._scale, self._hazard[part], on_hazard[part], on_scale)
        on_points = on_hazard.transpose(1, 0, 2).reshape(-1, out.shape[1])
        out -= self._effects.derivative(self._rising, on_points, self._given, on_scale)
        out -= self._first.derivative(on_first)
