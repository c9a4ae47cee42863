"""Predictions that are averaged over the population, with one column set for everyone."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..._inputs.columns import as_times, check_number
from ..._inputs.indexing import evenly
from ..._inputs.messages import warn
from ..._inputs.sample import Sample
from ..._inputs.tables import column_names, positions
from ..._solvers.estimate import Estimate
from ..._solvers.linearised import Linearised
from ..._typing import Array, Data
from ..._weights.arrays import batches, by_cluster, tail_sums
from ..._weights.selection import Selection
from ..core.contrasts import contrast_table
from ..core.table import for_population
from .fitted import Fit

_MOST_VALUES = 20
_MOST_STEPS = 500  # a curve with more steps is summed over so many intervals
# How many of the population each row stands for, and the derivative of `log(that) @ adjoint` in the case weights.
Population: TypeAlias = tuple[Array, Callable[[Array], Array]]


def _same_rows(one: Sample, other: Sample) -> bool:
    """Whether `other` holds all the rows of `one`, which may have left out some for their case weights."""
    if one.n_input != other.n_input or one.design != other.design:
        return False
    return all(np.array_equal(other.restore(getattr(other, x))[one.rows], getattr(one, x)) for x in ("time", "event"))


def _warn_of_products(table: pd.DataFrame, place: int) -> None:
    """Warn if another column is the one that is set, times itself or times a third: setting it would miss that one."""
    some = table.iloc[evenly(len(table), 200)]
    numbers = {k: some.iloc[:, k].to_numpy(float) for k in range(some.shape[1]) if some.dtypes.iloc[k].kind in "biuf"}
    own = [numbers[place]] if place in numbers else pd.get_dummies(some.iloc[:, place]).to_numpy(float).T
    if len(numbers) * len(own) > 200:
        return
    for x, (k, other), (j, third) in product(own, numbers.items(), numbers.items()):
        is_new = k not in (place, j) and np.ptp(other) > 0 and not np.array_equal(other, x)
        if is_new and np.allclose(other, x * third, rtol=1e-9, atol=0):
            warn(
                f"The column {column_names(table)[k]!r} is a product with the column that is set, but keeps its "
                "values, "
                'so the results are wrong. Drop it, and write the product in formula, such as formula="a * b".',
                UserWarning,
            )
            return


def _falls(H: Array, cause: int) -> tuple[Array, list[Array]]:
    """One cause's share of each fall in survival, from the cumulative hazards H (causes, rows, knots).

    Also its slope in each cause's rise of H over that same interval.
    """
    rise, total = np.diff(H[cause]), np.diff(H.sum(axis=0))
    before, mean = np.exp((H[..., :1] - H[..., :-1]).sum(axis=0)), exprel(-total)
    slope = np.where(total > 1e-6, (np.exp(-total) - mean) / np.maximum(total, 1e-6), -0.5)
    return before * mean * rise, [before * (slope * rise + (k == cause) * mean) for k in range(len(H))]


def _on_hazards(falls: Array, slope: Array, count: Array) -> Array:
    """The slope of `falls @ count` in one cause's H at each knot. A rise of H also lowers all the later falls."""
    later = tail_sums((falls * count).T).T - falls * count
    return -np.diff(slope * count - later, prepend=0, append=0)


def _pulled(fit: Fit, linear: Linearised, X: Data, knots: Array, on: Array) -> Array:
    """The derivative in the case weights of the sum of `on` times H, over the rows and the knots."""
    parts = [fit.curves.pull_back(linear, X, knots[run], on[:, run]).sum(axis=1) for run in batches(len(knots), len(X))]
    return np.sum(parts, axis=0)


class Standardizer:
    """Means over a population, for one regression or for one of each cause's hazard.

    Each method gives an estimate for every value of the column. Where `start` is a time, each subject's curve is that
    given survival to then.
    """

    def __init__(self, models: list[Any], X: Data, y: Data, column: Any, values: Data, start: Data) -> None:
        first = models[0]
        if first._fitted.horizon.unseen:
            raise ValueError(
                "With unseen_share, X does not hold the population's covariates. Use TruncatedKaplanMeier."
            )
        if start is not None:
            check_number("conditional_after", start, 0)
            first._conditions(start, 1)
        data, own = first._training(X, y, None), first._fit.problem.selection.observed
        sample = Sample.of(data.y, coarse=True)
        self._is_own = _same_rows(own.sample, sample)
        selection = own if self._is_own else Selection(sample, own.weighting)
        self.sample, self._fits, self.start = selection.sample, [model._fit for model in models], start
        self._population = self._averaged_over(first.population_)
        stands_for, self._through_weights = first._population(selection, data)
        self._share = self.sample.v * stands_for / (self.sample.v @ stands_for)
        self._table, names = pd.DataFrame(data.matrix.raw).iloc[self.sample.rows], column_names(data.matrix.raw)
        (self._place,) = positions([column], names, "Standardising")
        self.name = names[self._place]
        if self.name in (unused := first._fit.encoder.unused(names)):
            raise ValueError(f"The column {self.name!r} is not in the formula, so setting it changes nothing.")
        _warn_of_products(self._table.set_axis(names, axis=1).assign(**dict.fromkeys(unused, 0)), self._place)
        self.values = self._table.iloc[:, self._place].drop_duplicates().sort_values() if values is None else values
        if values is None and len(self.values) > _MOST_VALUES:
            raise ValueError(f"The column {column!r} has {len(self.values)} values. Choose some, as values=[...].")

    def _averaged_over(self, population: str) -> str:
        """The model's population, and whose covariates the means are over if they are not that population's."""
        if self.sample.design.has_entry:
            return f"{population}; averaged over the covariates of those who entered"
        if not self._is_own:
            return f"{population}; averaged over the covariates of those for whom the given rows stand"
        return population

    def _each(self, times: Array) -> Iterator[tuple[Any, list[tuple[Fit, Linearised | None, Data]]]]:
        """Each value; and every fit, with its first-order form and with the rows as its curves take them."""
        linear = [fit.linearised(times) for fit in self._fits]
        for value in self.values:
            self._table.isetitem(self._place, [value] * len(self._table))
            rows = [fit.rows(fit.encoder.matrix(self._table)) for fit in self._fits]
            yield value, list(zip(self._fits, linear, rows, strict=True))

    def _mean(self, values: Array, by_models: list[tuple[Linearised | None, Array]]) -> Estimate:
        """The mean of the rows' values, whose derivatives in the case weights through each model are known."""
        mean, sample = self._share @ values, self.sample
        if not (terms := [linear.of_beta.terms(by) for linear, by in by_models if linear]) or len(terms) < len(
            by_models
        ):
            return Estimate(mean, np.full((1, len(mean)), np.nan))
        deviations = self._share[:, None] * (values - mean)
        by_rows = deviations / sample.v[:, None] + self._through_weights(deviations)
        if self._is_own and (linear := by_models[0][0]):
            return Estimate(mean, sum(terms, linear.of_beta.terms(by_rows)))
        return Estimate(mean, np.r_[sum(terms), by_cluster(sample.cluster, sample.error_weight[:, None] * by_rows)])

    def survival(self, times: Array, weights: Array | None = None) -> dict[Any, Estimate]:
        """Survival at the times, of one model; or its sums over them, with a column of `weights` for each."""
        out, weights = {}, np.eye(len(times)) if weights is None else weights
        for value, [(fit, linear, X)] in self._each(times):
            values, by_model = np.zeros((len(X), weights.shape[1])), np.zeros(())
            spent = 0 if self.start is None else fit.curves.cumulative_hazard(X, np.array([[self.start]]))
            for batch in batches(len(times), len(X)):
                t = times[batch] if self.start is None else np.maximum(times[batch], self.start)
                S = np.exp(spent - fit.curves.cumulative_hazard(X, t[None]))
                values += S @ weights[batch]
                if linear is None:
                    continue
                on = self._share[:, None] * S
                by_model = by_model - fit.curves.pull_back(linear, X, t, on) @ weights[batch]
                if self.start is not None:
                    by_model += fit.curves.pull_back(linear, X, np.full(len(t), self.start), on) @ weights[batch]
            out[value] = self._mean(values, [(linear, by_model)])
        return out

    def failure(self, times: Array, weights: Array | None = None) -> dict[Any, Estimate]:
        """The same for one less that curve."""
        whole = 1 if weights is None else weights.sum(axis=0)
        return {value: whole - one for value, one in self.survival(times, weights).items()}

    def incidence(self, cause: int, times: Array, weights: Array | None = None) -> dict[Any, Estimate]:
        """The same for the incidence of the cause of one of the models."""
        out, weights = {}, np.eye(len(times)) if weights is None else weights
        knots = np.r_[-np.inf if self.start is None else self.start, self._steps(times.max())]
        knots = np.union1d(knots, np.maximum(times, knots[0]))
        counts = (knots[1:, None] <= times) @ weights  # how much each interval's fall counts in each result
        for value, fits in self._each(times):
            H = np.minimum([fit.curves.cumulative_hazard(X, knots[None]) for fit, _, X in fits], 1e300)
            falls, slopes = _falls(H, cause)
            by_models = []
            for (fit, linear, X), slope in zip(fits, slopes, strict=True):
                on = (self._share[:, None] * _on_hazards(falls, slope, count) for count in counts.T)
                by_models.append((linear, np.transpose([_pulled(fit, linear, X, knots, one) for one in on if linear])))
            out[value] = self._mean(falls @ counts, by_models)
        return out

    def _steps(self, end: float) -> Array:
        """Times from the start to `end`, between which the curves are constant, or nearly so."""
        start = self.start or 0.0
        if self._fits[0].curves.extrapolates:
            return np.linspace(start, end, _MOST_STEPS // 2)[1:-1]
        times = np.unique(np.concatenate([fit.event_times for fit in self._fits]))
        times = times[(start < times) & (times < end)]
        return times[evenly(len(times) or 1, _MOST_STEPS)]

    def contrast(
        self, curve: Callable[..., dict[Any, Estimate]], times: Data, horizon: Any, reference: Any, level: float
    ) -> pd.DataFrame:
        """Each value against the reference: in a `curve` at the times, or in the area under it up to the horizon."""
        if (times is None) == (horizon is None):
            raise ValueError("Give either times, to contrast the curves there, or horizon, to contrast their areas.")
        if reference is not None and reference not in list(self.values):
            self.values = [reference, *self.values]
        if len(self.values) < 2:
            raise ValueError(f"A contrast needs two values of {self.name!r}. Give them as values=[...].")
        if horizon is None:
            found, last = curve(at := as_times(times)), at
        else:
            check_number("horizon", horizon, self.start or 0)
            self._fits[0].check_followed(np.array(horizon))
            edges, last = np.r_[self.start or 0, self._steps(horizon), horizon], np.array([horizon])
            found = curve((edges[:-1] + edges[1:]) / 2, np.diff(edges)[:, None])
        known = self._fits[0].horizon.mask_beyond(np.ones(len(last)), last)
        table = contrast_table({value: one * known for value, one in found.items()}, reference, level, times)
        return self._labelled(table)

    def table(self, curve: Callable[..., dict[Any, Estimate]], times: Array, level: float, scale: str) -> pd.DataFrame:
        """A `curve` for each value, with its limits on a scale."""
        known = self._fits[0].horizon.mask_beyond(np.ones(len(times)), times)
        tables = {
            value: pd.DataFrame((one * known).columns(level, scale), times) for value, one in curve(times).items()
        }
        table = self._labelled(pd.concat(tables))
        table.attrs["scale"] = scale  # for `pool`
        return table

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.rename_axis([self.name, "time"][: table.index.nlevels])
        table = table.rename_axis(columns="mean of the sample" if self.sample.design.has_entry else None)
        return for_population(table, self._population)
