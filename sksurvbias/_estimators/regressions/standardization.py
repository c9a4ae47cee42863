"""Predictions that are averaged over the population, with one column set for everyone."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._inputs.sample import Sample
from ..._inputs.tables import column_names, positions
from ..._solvers.estimate import Estimate
from ..._solvers.linearised import Linearised
from ..._typing import Array, Data
from ..._weights.arrays import by_cluster
from ..._weights.selection import Selection
from .fitted import Fit

_MOST_VALUES = 20
# How many of the population each row stands for, and the derivative of `log(that) @ adjoint` in the case weights.
Population: TypeAlias = tuple[Array, Callable[[Array], Array]]


def _same_rows(one: Sample, other: Sample) -> bool:
    """Whether `other` holds all the rows of `one`, which may have left out some for their case weights."""
    if one.n_input != other.n_input or one.design != other.design:
        return False
    return all(np.array_equal(other.restore(getattr(other, x))[one.rows], getattr(one, x)) for x in ("time", "event"))


def selection_for(fit: Fit, sample: Sample) -> Selection:
    """G for the rows to average over. It is the fit's own if they are its rows."""
    if fit.horizon.unseen:
        raise ValueError("With unseen_share, X does not hold the population's covariates. Use TruncatedKaplanMeier.")
    own = fit.problem.selection.observed
    return own if _same_rows(own.sample, sample) else Selection(sample, own.weighting)


def with_each_value(X: Data, rows: Array, column: Any, values: Data) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Each value, and some rows of X in which one column has been set to it."""
    table = pd.DataFrame(X).iloc[rows]
    (place,) = positions([column], column_names(table), "column")
    if values is None:
        values = table.iloc[:, place].drop_duplicates().sort_values()
        if len(values) > _MOST_VALUES:
            raise ValueError(f"The column {column!r} has {len(values)} values. Choose some, as values=[...].")
    for value in values:
        table.isetitem(place, [value] * len(table))
        yield value, table


def population_mean(
    fit: Fit, linear: Linearised | None, selection: Selection, population: Population, X: Data, times: Array
) -> Estimate:
    """The mean survival of the population that the rows of `selection` stand for, if they had the covariates X."""
    (stands_for, through_weights), sample = population, selection.sample
    share = sample.v * stands_for / (sample.v @ stands_for)
    survival = np.exp(-fit.curves.cumulative_hazard(X, times[None]))
    mean = share @ survival
    if linear is None:
        return Estimate(mean, np.full((1, len(times)), np.nan))
    deviations = share[:, None] * (survival - mean)
    by_rows = deviations / sample.v[:, None] + through_weights(deviations)
    by_model = fit.curves.pull_back(linear, X, times, -share[:, None] * survival)
    if selection is fit.problem.selection.observed:
        return Estimate(mean, linear.of_beta.terms(by_model + by_rows))
    return Estimate(
        mean, np.r_[linear.of_beta.terms(by_model), by_cluster(sample.cluster, sample.v[:, None] * by_rows)]
    )
