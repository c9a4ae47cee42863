"""A known sampling weight W(t, X), such as length bias, and the risk sets that undo it.

A subject with the event time T and the covariates X is sampled with a chance that is proportional to W(T, X). The
weights are those of "By counting processes" in doc/methods.md.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._inputs.matrix.covariates import take_rows
from .._inputs.messages import refuse_rows
from .._inputs.sample import Sample
from .._typing import Array, Data
from .inverse_risk_sets import InverseRiskSets
from .risk_sets import Block, Pairs, RiskSets, Term
from .selection import Selection
from .surfaces.one_time import CensoringSurface
from .surfaces.surface import Grid, Table


def check_weight(weight: Any) -> None:
    """Raise unless `weight` is "length" or a function."""
    if not (callable(weight) or (isinstance(weight, str) and weight == "length")):
        raise ValueError(f'weight must be "length" or a function weight(t, X); got {weight!r}.')


class SamplingWeight:
    """The weight function for the events of a sample: `own` holds it at their own times, and `at` gives earlier ones.

    `weight` is "length", for W = t, or a function `weight(t, X)`. X and `time` are in the caller's order of rows.
    """

    def __init__(self, weight: str | Callable[[Array, Any], Any], X: Data, time: Array, sample: Sample) -> None:
        self._function = weight if callable(weight) else None
        self._n_given = sample.n_input
        self._rows = sample.rows[sample.event]  # the caller's rows of the events, in order of time
        self._X = take_rows(X, self._rows)
        # The function gets copies, so that it cannot change the caller's data.
        of_all_rows = self._evaluate(time.copy(), X.copy(), np.arange(self._n_given), when="at the row's own time")
        self.own = of_all_rows[self._rows]
        self._refuse(
            self.own == 0,
            self._rows,
            "weight is zero at the observed event",
            "Such an event could not have been sampled: correct the weight, or drop the row.",
        )

    @property
    def is_length(self) -> bool:
        """Whether the weight is t."""
        return self._function is None

    def _refuse(self, bad: Array, rows: Array, problem: str, advice: str) -> None:
        """Raise an error that names the caller's rows `rows[bad]`, if there are any."""
        if bad.any():
            bad_in_input = np.bincount(rows[bad], minlength=self._n_given) > 0
            refuse_rows(bad_in_input, problem, advice)

    def _evaluate(self, t: Array, X: Data, rows: Array, when: str) -> Array:
        """W(t, X) for each row, checked. The caller's `rows` and the phrase `when` serve only for an error."""
        values = t if self._function is None else np.asarray(self._function(t, X), dtype=float)
        if values.shape not in ((), t.shape):
            raise ValueError(f"weight(t, X) must give one value for each of the {len(t)} rows, not {values.shape}.")
        values = np.broadcast_to(values, t.shape)
        bad = ~np.isfinite(values) | (values < 0)
        self._refuse(bad, rows, f"weight is negative or not finite {when}", "It must be a finite number, at least 0.")
        return values

    def at(self, t: float, first: int) -> Array:
        """W(t, X) for the events from the index `first` on, in order of time."""
        rows = self._rows[first:]
        X = take_rows(self._X, slice(first, None))
        return self._evaluate(np.full(len(rows), t), X, rows, when=f"at time {t:g}")


class _OneCurveRiskSets(RiskSets):
    """Risk sets with w_ij = delta_i S_C(t_j-) / (W(T_i, X_i) S_C(T_i-)), for one reverse Kaplan-Meier curve S_C.

    `own_weight` is W(T_i, X_i) for each event. w_ij is a factor of the row times one of the time, so this needs no
    table, and is twice as fast as risk sets from `_censoring_table`.
    """

    def __init__(self, censoring: CensoringSurface, own_weight: Array) -> None:
        super().__init__(censoring.sample)
        self._curve = censoring.curve
        self._passed = self._curve.passed(self.times)
        self._uncensored = np.exp(self._curve.log(self._passed))[:, None]  # S_C(t_j-)
        self._factor = np.zeros(len(self.v))  # delta_i / (W(T_i, X_i) S_C(T_i-))
        self._factor[self.events] = 1 / (own_weight * self._uncensored[self.at, 0])
        self.own = 1 / own_weight

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        """sum_i w_ij scale_i (1, Z_i) for each time j."""
        return self._uncensored * super().sums(scale * self._factor, Z)

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        """Add scale_i sum_j w_ij Y_j to each row i of `out`."""
        super()._add_totals(self._uncensored * Y, scale * self._factor, out)

    def _with_censoring(self, direct: Array, by_time: Array) -> Array:
        """The whole derivative of a sum in each case weight: `direct`, which holds S_C fixed, plus that through S_C.

        `by_time` (times, width) is each event time's share of the sum.
        """
        # Time j's share is proportional to S_C(t_j-), and row i's share, v_i direct_i, to 1 / S_C(T_i-).
        by_event = (self.v[:, None] * direct)[self.events]
        on_log_uncensored = by_time - self.per_time(by_event)
        return direct + self._curve.derivative(self._passed, on_log_uncensored)

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        """The derivative of the `terms` plus `mass @ at_event` in each case weight, with S_C estimated again."""
        by_time = self.per_time(self.mass[:, None] * at_event)
        for term in terms:
            of_row = self.v[:, None] * term.scale.reshape(len(self.v), -1)
            of_time = np.ones((len(self.times), 1)) if term.by_time is None else term.by_time
            (sums,) = self.smooth_sums(of_row, term.Z, of_time)
            by_time += term.Y * sums[:, 1:]
        return self._with_censoring(super().derivative(terms, at_event), by_time)

    def _blocks_in(self, times: slice, *, reverse: bool, single: bool) -> Iterator[Block]:
        """Blocks that cover some event times, with the weights w_ij.

        `reverse` gives the latest first, and `single` gives one time to a block.
        """
        for block in super()._blocks_in(times, reverse=reverse, single=single):
            block.w[:] *= self._factor[block.rows]
            block.w[:] *= self._uncensored[block.times]
            yield block

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        """The derivative of the sum of `pairs_of(block)` in each case weight, with S_C estimated again."""
        by_time = np.zeros((len(self.times), width))

        def pairs_noted_by_time(block: Block) -> Pairs:
            # Each block's pairs can be asked for only once, so they are summed by time on the way.
            pairs = pairs_of(block)
            r, left, k, right = pairs
            by_time[block.times] = k[:, None] * (r @ left) - r.sum(axis=1)[:, None] * right
            return pairs

        direct = super().block_derivative(pairs_noted_by_time, width, single=single)
        return self._with_censoring(direct, by_time)


class _Negated:
    """A `Grid` of minus the values of another. Risk sets that divide by its exponential multiply by the other's."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.shape = grid.shape
        self.parts = grid.parts

    def values(self, part: slice) -> Array:
        return -self._grid.values(part)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        self._grid.add_derivative(lambda part: -adjoint(part), out)


def _censoring_table(selection: Selection, own_weight: Array, times: Array) -> Table:
    """The table whose inverse weights are delta_i S_C(t- | i) / (W(T_i, X_i) S_C(T_i- | i)), at the sorted `times`.

    `own_weight` is W(T_i, X_i) for each event. A large sample reads S_C(t- | i) at fewer times, which adds no bias: it
    multiplies a row's event and its time at risk alike. The denominator must be exact, and is.
    """
    sample = selection.sample
    subjects, event_times = selection.event_points
    log_chance = np.full(len(sample), np.inf)  # of being sampled and uncensored. Infinity gives a weight of 0.
    log_chance[sample.event] = np.log(own_weight / selection.event_weights)

    def row_derivative(adjoint: Array) -> Array:
        return selection.surface.derivative(subjects, event_times, adjoint[sample.event])

    uncensored = selection.surface_for_tables().table(sample.subjects, sample.time, times, whole=True)
    return Table(_Negated(uncensored.grid), uncensored.column, uncensored.slot, log_chance, row_derivative)


def _estimated_part(selection: Selection, own_weight: Array) -> RiskSets:
    """Risk sets with w_ij = delta_i S_C(t_j- | i) / (W(T_i, X_i) S_C(T_i- | i)), in the fastest form that serves."""
    if isinstance(selection.surface, CensoringSurface):
        return _OneCurveRiskSets(selection.surface, own_weight)
    table_at = partial(_censoring_table, selection, own_weight)
    return InverseRiskSets(selection.sample, table_at, cap=np.inf, stabilize=False, times=None)


class KnownWeightRiskSets(RiskSets):
    """Risk sets with w_ij = delta_i W(t_j, X_i) S_C(t_j- | i) / (W(T_i, X_i) S_C(T_i- | i)): only events are at risk.

    S_C( . | i) is row i's chance of being uncensored, from the `selection`, and so follows any `within` or `given`.
    Other risk sets hold all of w_ij but the known factor W(t_j, X_i). Under length bias that is a factor of the time
    alone, so `sums` and `totals` work as usual. Only the block methods carry any other weight.
    """

    def __init__(self, selection: Selection, weight: SamplingWeight) -> None:
        super().__init__(selection.sample)
        self._weight = weight
        self.linear = weight.is_length
        self._estimated = _estimated_part(selection, weight.own)
        self.own = weight.own * self._estimated.own

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        """sum_i w_ij scale_i (1, Z_i) for each time j. Only for length bias."""
        assert self.linear
        return self.times[:, None] * self._estimated.sums(scale, Z)

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        """Add scale_i sum_j w_ij Y_j to each row i of `out`. Only for length bias."""
        assert self.linear
        self._estimated._add_totals(self.times[:, None] * Y, scale, out)

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        """The derivative of the `terms` plus `mass @ at_event` in each case weight, with S_C estimated again."""
        assert self.linear or not terms
        with_lengths = [term._replace(Y=self.times[:, None] * term.Y) for term in terms]
        return self._estimated.derivative(with_lengths, self._weight.own[:, None] * at_event)

    def _with_known_weight(self, block: Block) -> Block:
        """Multiply a block of the estimated part of w by W(t_j, X_i), in place, and return it."""
        times = self.times[block.times]
        if self._weight.is_length:
            block.w[:] *= times[:, None]
            return block
        # The events are in order of time, so those at risk at a time are the ones from its first event on.
        first_events = np.searchsorted(self.at, np.arange(block.times.start, block.times.stop))
        for weights, time, first in zip(block.w, times, first_events, strict=True):
            weights[self.events[first:] - block.rows.start] *= self._weight.at(time, first)
        return block

    def blocks(self, *, single: bool = False) -> Iterator[Block]:
        """All the weights w, in dense blocks, earliest first. `single` gives one time to a block."""
        return map(self._with_known_weight, self._estimated.blocks(single=single))

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        """The derivative of the sum of `pairs_of(block)` in each case weight, with S_C estimated again."""

        def weighted_pairs(block: Block) -> Pairs:
            return pairs_of(self._with_known_weight(block))

        return self._estimated.block_derivative(weighted_pairs, width, single=single)
