"""A known sampling weight W(t, X), such as length bias, and the risk sets that undo it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._inputs.matrix.covariates import take_rows
from .._inputs.messages import refuse_rows
from .._inputs.sample import Sample
from .._typing import Array, Data
from .risk_sets import Block, Pairs, RiskSets, Term
from .surfaces.one_time import CensoringSurface


class SamplingWeight:
    """The weight function at the events of a sample: `own` at their times, and `at` earlier ones."""

    def __init__(self, weight: str | Callable[[Array, Any], Any], X: Data, time: Array, sample: Sample) -> None:
        if not (callable(weight) or (isinstance(weight, str) and weight == "length")):
            raise ValueError(f'weight must be "length" or a function weight(t, X); got {weight!r}.')
        self._function = weight if callable(weight) else None
        self._n_given, self._rows = sample.n_input, sample.rows[sample.event]
        self._X = take_rows(X, self._rows)
        self.own = self._call(time.copy(), X.copy(), np.arange(self._n_given), "at the row's own time")[self._rows]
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
        if bad.any():
            refuse_rows(np.bincount(rows[bad], minlength=self._n_given) > 0, problem, advice)

    def _call(self, t: Array, X: Data, rows: Array, when: str) -> Array:
        values = t if self._function is None else np.asarray(self._function(t, X), dtype=float)
        if values.shape not in ((), t.shape):
            raise ValueError(f"weight(t, X) must give one value for each of the {len(t)} rows, not {values.shape}.")
        values = np.broadcast_to(values, t.shape)
        bad = ~((values >= 0) & (values < np.inf))
        self._refuse(bad, rows, f"weight is negative or not finite {when}", "It must be a finite number, at least 0.")
        return values

    def at(self, t: float, first: int) -> Array | float:
        """The weight at time t of the events from the `first` on."""
        if self._function is None:
            return t
        rows = self._rows[first:]
        return self._call(np.full(len(rows), t), take_rows(self._X, slice(first, None)), rows, f"at time {t:g}")


class KnownWeightRiskSets(RiskSets):
    """w_ij = delta_i W(t_j, X_i) S_C(t_j-) / (W(T_i, X_i) S_C(T_i-)).

    A length is a factor of the time alone, so sums can run. Only the block methods carry any other weight.
    """

    def __init__(self, sample: Sample, censoring: CensoringSurface, weight: SamplingWeight) -> None:
        super().__init__(sample)
        self._curve, self._weight = censoring.curve, weight
        self._passed = self._curve.passed(self.times)
        self._uncensored = np.exp(self._curve.log(self._passed))
        self._factor = np.zeros(len(sample))
        self._factor[self.events] = 1 / (weight.own * self._uncensored[self.at])
        self.linear, self._of_time = weight.is_length, (self._uncensored * self.times)[:, None]

    def sums(self, scale: Array, Z: Array | None = None) -> Array:
        assert self.linear
        return self._of_time * super().sums(scale * self._factor, Z)

    def _add_totals(self, Y: Array, scale: Array, out: Array) -> None:
        assert self.linear
        super()._add_totals(self._of_time * Y, scale * self._factor, out)

    def _through_censoring(self, on_times: Array, direct: Array) -> Array:
        """Add the part of a derivative that comes through S_C. `on_times` is each time's share of the whole."""
        on_times = on_times - self.per_time((self.v[:, None] * direct)[self.events])
        return direct + self._curve.derivative(self._passed, on_times)

    def derivative(self, terms: Sequence[Term], at_event: Array, per_time: Array | None = None) -> Array:
        on_times = self.per_time(self.mass[:, None] * at_event)
        for scale, Z, Y, by_time in terms:
            factors = np.ones((len(Y), 1)) if by_time is None else by_time
            on_times += Y * self.smooth_sums(self.v[:, None] * scale.reshape(len(Z), -1), Z, factors)[0, :, 1:]
        return self._through_censoring(on_times, super().derivative(terms, at_event))

    def _masks(self, times: slice, reverse: bool, single: bool) -> Iterator[Block]:
        first_event = np.searchsorted(self.at, np.arange(len(self.times)))
        for block in super()._masks(times, reverse, single):
            block.w[:] *= self._factor[block.rows]
            for w, j in zip(block.w, range(block.times.start, block.times.stop), strict=True):
                value = self._uncensored[j] * self._weight.at(self.times[j], first_event[j])
                w[slice(None) if np.ndim(value) == 0 else self.events[first_event[j] :] - block.rows.start] *= value
            yield block

    def block_derivative(self, pairs_of: Callable[[Block], Pairs], width: int, *, single: bool = False) -> Array:
        on_times = np.zeros((len(self.times), width))

        def noted(block: Block) -> Pairs:
            pairs = r, left, k, right = pairs_of(block)
            on_times[block.times] = k[:, None] * (r @ left) - r.sum(axis=1)[:, None] * right
            return pairs

        direct = super().block_derivative(noted, width, single=single)
        return self._through_censoring(on_times, direct)
