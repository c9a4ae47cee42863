"""Predictions that are averaged over the target population, with one column set for everyone."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..._inputs.columns import as_times, check_number
from ..._inputs.indexing import evenly
from ..._inputs.messages import warn
from ..._inputs.tables import column_names, positions
from ..._solvers.estimate import Estimate
from ..._solvers.linearised import Linearised
from ..._typing import Array, Data
from ..._weights.arrays import batches, by_cluster, pieces, tail_sums
from ..core.contrasts import contrast_table
from ..core.table import for_population
from .fitted import Fit
from .standard_rows import StandardRows

_MOST_VALUES = 20
_MOST_STEPS = 500  # a curve with more steps is summed over so many intervals
_CELLS_AT_ONCE = 2**18  # of an array of rows by intervals, unless that leaves under four intervals
_MOST_PRODUCTS = 200  # of pairs of columns that are compared with a third


class _Model(NamedTuple):
    """A fit, with its first-order form if it has a root, and with the rows in the form that its curves take."""

    fit: Fit
    linear: Linearised | None
    X: Data


def _warn_of_products(table: pd.DataFrame, place: int) -> None:
    """Warn if another column is the one that is set, times itself or times a third: setting it would miss that one."""
    some = table.iloc[evenly(len(table), 200)]
    numeric = {k: some.iloc[:, k].to_numpy(float) for k in range(some.shape[1]) if some.dtypes.iloc[k].kind in "biuf"}
    if place in numeric:
        factors = [numeric[place]]
    else:
        factors = list(pd.get_dummies(some.iloc[:, place]).to_numpy(float).T)
    if len(numeric) * len(factors) > _MOST_PRODUCTS:
        return
    for factor, (k, suspect), (j, third) in product(factors, numeric.items(), numeric.items()):
        is_another = k not in (place, j) and np.ptp(suspect) > 0 and not np.array_equal(suspect, factor)
        if is_another and np.allclose(suspect, factor * third, rtol=1e-9, atol=0):
            warn(
                f"The column {column_names(table)[k]!r} is a product with the column that is set, but keeps its "
                'values, so the results are wrong. Drop it, and write the product in formula, as in formula="a * b".',
                UserWarning,
            )
            return


def _cumulative_hazards(models: list[_Model], knots: Array) -> Array:
    """Each model's cumulative hazards, as (causes, rows, knots). They are finite, since inf - inf would be NaN."""
    H = np.array([model.fit.curves.cumulative_hazard(model.X, knots[None]) for model in models])
    return np.minimum(H, 1e300, out=H)


def _falls(H: Array, H_at_start: Array, cause: int) -> tuple[Array, list[Array]]:
    """One cause's part of the fall in survival over each interval, and its slope in each cause's rise of H there.

    H holds the cumulative hazards, as (causes, rows, knots). Survival counts from where they are `H_at_start`. Of those
    who reach an interval over which the total rises by D, the share 1 - exp(-D) fail, and the causes divide that as
    they divide D.
    """
    own_rise = np.diff(H[cause])
    total_rise = np.diff(H.sum(axis=0))
    reaching = np.exp((H_at_start - H[..., :-1]).sum(axis=0))
    per_rise = exprel(-total_rise)  # (1 - exp(-D)) / D
    per_rise_slope = np.where(total_rise > 1e-6, (np.exp(-total_rise) - per_rise) / np.maximum(total_rise, 1e-6), -0.5)
    slopes = [reaching * per_rise_slope * own_rise] * len(H)
    slopes[cause] = slopes[cause] + reaching * per_rise
    return reaching * per_rise * own_rise, slopes


def _on_hazards(falls: Array, slope: Array, count: Array, after: Array) -> Array:
    """The slope of `falls @ count + after` in one cause's H at each knot, as (rows, knots).

    `slope` is that of each fall in that H's rise, and `after` is each row's sum of the counted falls after these knots.
    """
    counted = falls * count
    later = tail_sums(counted.T).T - counted + after[:, None]
    on_rises = slope * count - later  # a rise also leaves fewer people for all the later falls
    return -np.diff(on_rises, prepend=0, append=0)


def _incidences(models: list[_Model], cause: int, knots: Array, counts: Array, share: Array) -> tuple[Array, list]:
    """Sums of each row's falls in survival from one cause, and the derivatives of their means through each model.

    `counts` (intervals, sums) says how much the fall between two knots counts in each sum, and `share` weights the
    rows. The sums are (rows, sums), and each derivative is (units, sums). Only a few intervals are held at once. They
    go from the last to the first, since a rise of the hazard acts on all the falls after it.
    """
    n_intervals, n_sums = counts.shape
    H_at_start = _cumulative_hazards(models, knots[:1])
    sums = np.zeros((len(share), n_sums))
    derivatives = [np.zeros((len(model.linear.of_beta.rows) if model.linear else 0, n_sums)) for model in models]
    intervals_at_once = int(np.clip(_CELLS_AT_ONCE // len(share), 4, 31))
    for run in reversed(list(pieces(n_intervals, intervals_at_once))):
        edges = knots[run.start : run.stop + 1]
        falls, slopes = _falls(_cumulative_hazards(models, edges), H_at_start, cause)
        reaches_run = counts[run.start :].any(axis=0)  # a sum that ends earlier does not depend on these intervals
        for model, slope, derivative in zip(models, slopes, derivatives, strict=True):
            if model.linear is None:
                continue
            for k in np.flatnonzero(reaches_run):
                on_hazards = share[:, None] * _on_hazards(falls, slope, counts[run, k], after=sums[:, k])
                derivative[:, k] += model.fit.curves.pull_back(model.linear, model.X, edges, on_hazards).sum(axis=1)
        sums += falls @ counts[run]
    return sums, derivatives


class Standardizer:
    """Means over a population, for one regression or for one of each cause's hazard.

    `survival`, `failure` and `incidence` each give an estimate for every value of the column. With `weights`, of shape
    (times, sums), they give those sums over the times, as an area needs. Where `start` is a time, each subject's curve
    is that given survival to then.
    """

    def __init__(
        self, models: list[Any], X: Data, y: Data, column: Any, values: Data, start: Data, sample_weight: Data
    ) -> None:
        first = models[0]
        if first._fitted.horizon.unseen:
            raise ValueError(
                "With unseen_share, X does not hold the target population's covariates. Use TruncatedKaplanMeier."
            )
        if start is not None:
            check_number("conditional_after", start, 0)
        after = first._conditions(start, 1)  # a model may refuse to condition
        for model in models:
            model._warn_of_late_start(after)
        self.start = start
        self._first_model = first
        self._fits = [model._fit for model in models]
        data = first._training(X, y, sample_weight)
        self.rows = StandardRows.of(first, data)
        self._population = self._averaged_over(first.population_)
        self._table = pd.DataFrame(self.rows.X).iloc[self.rows.sample.rows]

        names = column_names(data.matrix.raw)
        (self._place,) = positions([column], names, "Standardising")
        self.name = names[self._place]
        unused = first._fit.encoder.unused(names)
        if self.name in unused:
            raise ValueError(f"The column {self.name!r} is not in the formula, so setting it changes nothing.")
        only_used = self._table.set_axis(names, axis=1).assign(**dict.fromkeys(unused, 0))
        _warn_of_products(only_used, self._place)

        self.values = values
        if values is None:
            self.values = self._table.iloc[:, self._place].drop_duplicates().sort_values()
            if len(self.values) > _MOST_VALUES:
                raise ValueError(f"The column {column!r} has {len(self.values)} values. Choose some, as values=[...].")

    def _averaged_over(self, population: str) -> str:
        """The model's population, and whose covariates the means are over if they are not that population's."""
        if self.rows.are_unweighted:
            return f"{population}; averaged over the covariates of those who entered"
        if not self.rows.are_fitted:
            return f"{population}; averaged over the covariates of those for whom the given rows stand"
        return population

    def _with_each_value(self, times: Array) -> Iterator[tuple[Any, list[_Model]]]:
        """Each value of the column, with every model on the rows in which the column has that value."""
        self._first_model._warn_of_far_limits(times)
        linearised = [fit.linearised(times) for fit in self._fits]
        for value in self.values:
            self._table.isetitem(self._place, [value] * len(self._table))
            models = [
                _Model(fit, linear, fit.rows(fit.encoder.matrix(self._table)))
                for fit, linear in zip(self._fits, linearised, strict=True)
            ]
            yield value, models

    def _mean(self, values: Array, models: list[_Model], through_models: list[Array], cause: int = 0) -> Estimate:
        """The mean of the rows' values, given its derivative through each model. Without those it has no error.

        Each model has leverages of its own. The rows' part of the error takes those of the model at the place `cause`.
        """
        rows = self.rows
        mean = rows.share @ values
        influences = [model.linear.of_beta for model in models if model.linear is not None]
        if len(influences) < len(models):
            return Estimate(mean, np.full((1, len(mean)), np.nan))
        of_models = np.sum([one.terms(by) for one, by in zip(influences, through_models, strict=True)], axis=0)
        through_rows = rows.derivative(values - mean)
        if rows.are_fitted:
            n_further_units = len(influences[cause].rows) - len(through_rows)  # doubt in a prognosis moves no share
            through_rows = np.pad(through_rows, [(0, n_further_units), (0, 0)])
            return Estimate(mean, of_models + influences[cause].terms(through_rows))
        # Other rows are independent of the fit's, so theirs are further terms of the variance.
        of_rows = by_cluster(rows.sample.cluster, rows.sample.error_weight[:, None] * through_rows)
        return Estimate(mean, np.concatenate([of_models, of_rows]))

    def survival(self, times: Array, weights: Array | None = None) -> dict[Any, Estimate]:
        """The mean survival at the times, under the one model."""
        if weights is None:
            weights = np.eye(len(times))
        if self.start is not None:
            all_times = np.maximum(times, self.start)
        else:
            all_times = times
        means = {}
        for value, models in self._with_each_value(times):
            [(fit, linear, X)] = models
            values = np.zeros((len(X), weights.shape[1]))
            through_model = np.zeros(())
            at_start = 0 if self.start is None else fit.curves.cumulative_hazard(X, np.array([[self.start]]))
            for batch in batches(len(times), len(X)):
                t = all_times[batch]
                survival = np.exp(at_start - fit.curves.cumulative_hazard(X, t[None]))
                values += survival @ weights[batch]
                if linear is None:
                    continue
                on_hazard = self.rows.share[:, None] * survival
                derivative = -fit.curves.pull_back(linear, X, t, on_hazard)
                if self.start is not None:
                    derivative += fit.curves.pull_back(linear, X, np.full(len(t), self.start), on_hazard)
                through_model = through_model + derivative @ weights[batch]
            means[value] = self._mean(values, models, [through_model])
        return means

    def failure(self, times: Array, weights: Array | None = None) -> dict[Any, Estimate]:
        """One less the mean survival, which for the Fine-Gray model is the incidence."""
        if_all_failed = 1 if weights is None else weights.sum(axis=0)
        return {value: if_all_failed - mean for value, mean in self.survival(times, weights).items()}

    def incidence(self, cause: int, times: Array, weights: Array | None = None) -> dict[Any, Estimate]:
        """The mean cumulative incidence at the times, of the cause whose model has the place `cause`."""
        if weights is None:
            weights = np.eye(len(times))
        first_knot = -np.inf if self.start is None else self.start
        knots = np.union1d(np.r_[first_knot, self._steps(times.max())], np.maximum(times, first_knot))
        counts = (knots[1:, None] <= times) @ weights  # how much each interval's fall counts in each result
        means = {}
        for value, models in self._with_each_value(times):
            values, through_models = _incidences(models, cause, knots, counts, self.rows.share)
            means[value] = self._mean(values, models, through_models, cause)
        return means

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
            last = as_times(times)
            found = curve(last)
        else:
            start = self.start or 0
            check_number("horizon", horizon, start)
            self._fits[0].check_followed(np.array(horizon))
            last = np.array([horizon])
            # The area is the sum, over the intervals between steps, of each one's width times its middle value.
            edges = np.r_[start, self._steps(horizon), horizon]
            found = curve((edges[:-1] + edges[1:]) / 2, np.diff(edges)[:, None])
        known = self._fits[0].horizon.mask_beyond(np.ones(len(last)), last)  # NaN after the fit's own horizon
        quantity = "survival" if curve == self.survival else "risk"
        of = f"the standardised {quantity}"
        if horizon is not None:
            of = f"the area under {of} up to time {horizon:g}"
        table = contrast_table({value: one * known for value, one in found.items()}, reference, level, times, of=of)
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
        table = table.rename_axis(columns="mean of the sample" if self.rows.are_unweighted else None)
        return for_population(table, self._population)
