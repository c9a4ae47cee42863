"""G on the axis path, when it depends on the covariates `given`.

The path has two legs: recruitment at r, which a cutoff prevents, and then follow-up to t, which censoring ends. Each
has a Cox model, so a leg is exp(-exp(gamma @ V) * baseline cumulative hazard) for the standardised covariates V.
A `scale` is such a relative hazard, exp(gamma @ V). See "G that depends on covariates" in doc/methods.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._kernels.paths import fold_rows
from ..._renamed import renaming
from ..._typing import Array
from ..arrays import BLOCK_CELLS, pieces
from ..exit_model import ExitModel, standardised
from ..paths.moves import across_moves, upward_moves
from ..paths.path_hazards import PathHazards
from .axis import AxisSurface
from .surface import Table

_LARGEST = 60.0  # of a leg's hazard or a log relative hazard. Only a broken design gets there, and must stay finite.


class Effects:
    """The fitted Cox model of one way of leaving observation, on the covariates `given`.

    `gamma` holds the coefficients of the standardised covariates, and `own` the relative hazards of the sample's rows.
    """

    def __init__(self, model: ExitModel, sample: Sample) -> None:
        assert sample.given is not None
        self._center = np.average(sample.given, axis=0, weights=sample.v)
        self._V, self._unit = standardised(sample.given, sample.v)
        # The ridge is the mean weight of a distinct row, so that neither scaling nor repeating rows changes the fit.
        n_distinct = sample.original.sum()
        penalty = np.full(len(self._unit), sample.v.sum() / n_distinct)
        self.gamma = model.fit(self._V, penalty)
        self.own = self.scale(sample.given)

        # The derivative of gamma in each case weight.
        on_score, information = model.residuals(self._V, self.gamma)
        on_score -= self._V**2 * self.gamma / n_distinct  # each row has a part in the spread, and so in the ridge
        self._influence = on_score @ np.linalg.inv(information + np.diag(penalty))

    def _standardised(self, given: Array | None) -> Array:
        """Any rows of covariates, centred and scaled as the sample's were."""
        assert given is not None
        return (given - self._center) * self._unit

    def scale(self, given: Array | None) -> Array:
        """The relative hazard of each row of covariates."""
        linear_predictor = self._standardised(given) @ self.gamma
        return np.exp(np.clip(linear_predictor, -_LARGEST, _LARGEST))

    def derivative(self, baseline: PathHazards, on_baseline: Array, given: Array | None, on_log_scale: Array) -> Array:
        """Differentiate `baseline.values() @ on_baseline + log(scale(given)) @ on_log_scale` in each case weight."""
        # The baseline depends on the case weights directly, and on gamma through the sample's own relative hazards.
        direct, on_log_own = baseline.derivative(on_baseline)
        on_gamma = self._V.T @ on_log_own + self._standardised(given).T @ on_log_scale
        return direct + self._influence @ on_gamma


class _Leg:
    """The cumulative hazard of one leg at some points: the `baseline` there, times the relative hazard of `given`."""

    __setstate__ = renaming(_path="_baseline")

    def __init__(self, effects: Effects, baseline: PathHazards, given: Array | None) -> None:
        self._effects = effects
        self._baseline = baseline
        self._given = given
        self._scale = effects.scale(given)
        self.values = np.minimum(self._scale * baseline.values(), _LARGEST)

    def derivative(self, adjoint: Array) -> Array:
        """The derivative of `values @ adjoint` in each case weight."""
        on_baseline = adjoint * self._scale[:, None]
        on_log_scale = adjoint * self.values[:, None]
        return self._effects.derivative(self._baseline, on_baseline, self._given, on_log_scale)


class GivenSurface(AxisSurface):
    """G on the axis, with `Effects` of the covariates on `cutoffs` (the first leg) and `censoring` (the second)."""

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        if not sample.design.is_truncated:
            # Take everyone as referred at once and never cut off, which leaves only the second leg.
            sample = replace(sample, referral=np.zeros(len(sample)), cutoff=np.full(len(sample), np.inf))
        super().__init__(sample, n_paths)
        one_stratum = np.zeros(len(sample), dtype=np.int64)
        self.cutoffs = Effects(ExitModel.of_cutoffs(sample, one_stratum), sample)
        self.censoring = Effects(ExitModel.of_censoring(sample, one_stratum), sample)

    def n_slots(self, n_paths: int) -> int:
        """The number of times at which a table is read. It is far fewer than without covariates."""
        return max(n_paths // 2, 32)  # each row has a column of its own, so more times would cost much memory

    def _first_leg(self, who: Subjects) -> _Leg:
        """Each subject's cumulative hazard of a cutoff before its referral."""
        moves, rows = across_moves(self.sample, nodes=np.zeros(1))  # there is one path, at t = 0
        path = np.zeros(len(who.referral), dtype=np.int64)
        baseline = PathHazards(moves, rows, self.sample.v, self.cutoffs.own, path, at=who.referral)
        return _Leg(self.cutoffs, baseline, who.given)

    def _censoring_baseline(self, nodes: Array, column: Array, t: Array) -> PathHazards:
        """The baseline cumulative hazard of censoring before each t[q], for a referral at nodes[column[q]]."""
        moves = upward_moves(self.sample, nodes)
        rows = np.arange(len(self.sample))
        return PathHazards(moves, rows, self.sample.v, self.censoring.own, path=column, at=t)

    def _second_leg(self, who: Subjects, t: Array) -> _Leg:
        """Each subject's cumulative hazard of censoring before its time t."""
        nodes, column = self._columns(who.referral)
        return _Leg(self.censoring, self._censoring_baseline(nodes, column, t), who.given)

    def recruited(self, who: Subjects) -> Array:
        return -self._first_leg(who).values

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        return -self._first_leg(who).derivative(adjoint)

    def log(self, who: Subjects, t: Array) -> Array:
        """log G at each point: minus the cumulative hazards of both legs, for the subject's covariates."""
        return self.recruited(who) - self._second_leg(who, t).values

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.recruited_derivative(who, adjoint) - self._second_leg(who, t).derivative(adjoint)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """Each row has its own covariates, and so its own column. The cells hold both legs."""
        nodes, node_of_row = self._columns(who.referral)
        slot_times, slot = self._slots(times)
        # Read the baseline at every slot of the first node, then at every slot of the second, and so on.
        node_of_point = np.repeat(np.arange(len(nodes)), len(slot_times))
        baseline = self._censoring_baseline(nodes, node_of_point, np.tile(slot_times, len(nodes)))
        grid = _RowGrid(self._first_leg(who), self.censoring, baseline, len(slot_times), node_of_row, who.given)
        return Table(grid, np.arange(len(node_of_row)), slot)


class _RowGrid:
    """A `Grid` of both legs, with a column for each row. The cells are computed when they are asked for.

    `first` is the rows' first leg. The second is their relative hazard of censoring, from `effects` and `given`, times
    the `baseline` of their node. That has `n_slots` values for each node in turn.
    """

    __setstate__ = renaming(_rising="_baseline", _column="_node")

    def __init__(
        self, first: _Leg, effects: Effects, baseline: PathHazards, n_slots: int, node: Array, given: Array | None
    ) -> None:
        self._first = first
        self._effects = effects
        self._baseline = baseline
        self._node = node
        self._given = given
        self._hazard = np.ascontiguousarray(baseline.values().reshape(-1, n_slots).T)  # (slots, nodes)
        self._scale = effects.scale(given)
        self.shape = (n_slots, len(node))
        self.parts = list(pieces(n_slots, BLOCK_CELLS // len(node)))

    def values(self, part: slice) -> Array:
        """log G as (slots, rows): minus the cumulative hazards of both legs."""
        second_leg = np.minimum(self._hazard[part].take(self._node, axis=1) * self._scale, _LARGEST)
        return -second_leg - self._first.values

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        """Add to `out` the derivative of the cells times their adjoint, through both baselines and both Cox models."""
        n_rows, width = self.shape[1], out.shape[1]
        on_baseline = np.zeros((*self._hazard.shape, width))
        on_log_scale = np.zeros((n_rows, width))
        on_first_leg = np.zeros((n_rows, width))
        for part in reversed(self.parts):
            on_cells = np.ascontiguousarray(adjoint(part))
            for on_slot in on_cells:
                on_first_leg += on_slot
            fold_rows(on_cells, self._node, self._scale, self._hazard[part], on_baseline[part], on_log_scale)
        on_points = on_baseline.transpose(1, 0, 2).reshape(-1, width)  # node by node, as the baseline has them
        # log G is minus the cumulative hazards.
        out -= self._effects.derivative(self._baseline, on_points, self._given, on_log_scale)
        out -= self._first.derivative(on_first_leg)
