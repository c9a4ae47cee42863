"""A Cox model's coefficient as a function of time."""

import numpy as np
import pandas as pd

from ..._inputs.columns import as_times
from ..._inputs.matrix.time_varying import CovariatePath, coded_columns
from ..._inputs.tables import column_names
from ..._solvers.cox.cox_history import HistoryCurves
from ..._solvers.prediction import VaryingCurves
from ..._typing import Array, Data
from ..core.docs import documented
from ..core.estimand import poolable
from ..core.table import Table, for_population
from .base import RegressionBase
from .fitted import Fit

_LOG_OF = {"hazard_ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}


def interaction_path(fit: Fit) -> CovariatePath | None:
    """The fitted form of the model's `TimeInteraction`, or None if it has none."""
    curves = fit.unstratified_curves
    if isinstance(curves, VaryingCurves) and curves.path.is_interaction:
        return curves.path
    return None


def _refuse_own_function(fit: Fit) -> None:
    """Raise for a `time_varying` function of the caller's own, which may spread one effect over several covariates."""
    curves = fit.unstratified_curves
    if isinstance(curves, VaryingCurves) and not isinstance(curves, HistoryCurves) and not curves.path.is_interaction:
        raise ValueError(
            "coefficient_curve cannot tell how a time_varying function of your own makes an effect change with time. "
            "Use a TimeInteraction."
        )


def _coefficient_names(fit: Fit, column: str | int, n_features: int) -> list[str]:
    """The names of the coefficients for which `column` stands, as it would in a `TimeInteraction`."""
    names = fit.names.tolist()
    encoder = fit.encoder
    columns_of_X = column_names(np.empty((0, n_features))) if encoder.labels is None else list(encoder.labels)
    if isinstance(fit.unstratified_curves, HistoryCurves) and column not in columns_of_X:
        # The covariates of a history are no columns of X, but they are terms.
        if column in fit.terms:
            return [names[place] for place in fit.terms[str(column)]]
        if column in names:
            return [str(column)]
    found = coded_columns(column, columns_of_X, encoder.coding, "coefficient_curve")
    if not set(found) <= set(names):
        raise ValueError(
            f"The column {column!r} has no coefficient, as strata, offsets and columns outside a formula have none. "
            f"The model's terms are {list(fit.terms)}."
        )
    return found


def _unit_differences(fit: Fit, name: str, times: Array) -> Array:
    """What one unit more of a coded column adds to each covariate at each time, as (times, coefficients)."""
    place = fit.names.tolist().index(name)
    path = interaction_path(fit)
    if path is None:
        return np.tile(np.arange(len(fit.names)) == place, (len(times), 1)).astype(float)

    n_offsets = 0 if fit.encoder.offset is None else 1  # the path has any offset as its first column
    differences = path.unit_differences(n_offsets + place, times)[:, n_offsets:]
    is_undefined = ~np.isfinite(differences).all(axis=1)
    if is_undefined.any():
        raise ValueError(
            f"The coefficient of {name!r} has no value at time {times[is_undefined][0]:g}, where the function of time "
            f"is not finite. Ask for times from the first event, at {fit.event_times[0]:.6g}, to the last."
        )
    return differences


@documented
@poolable
def coefficient_curve(self: RegressionBase, column: str | int, times: Data, level: float = 0.95) -> pd.DataFrame:
    """Give the log hazard ratio of one unit of a column at each time, with pointwise intervals.

    It changes with time if the column is in a :class:`TimeInteraction`, and is otherwise flat. ``anova`` tests that
    it is constant, in the row of its interaction with time, such as ``"age:spline(t)"``.

    Parameters
    ----------
    column : str or int
        A coefficient, named as in `summary`; a term of a formula; or a column of X. A category has a curve for each
        level but the reference, and a term has one for each of its coefficients.
    times : array-like of shape (n_times,)
        The times. For a spline or a logarithm they must be above 0.
    {level}

    Returns
    -------
    table : DataFrame
        Indexed by time, after the coefficient if there are several, with the columns ``estimate``, ``se``, ``lower``
        and ``upper``, and for exp(estimate) ``hazard_ratio``, ``ratio_lower`` and ``ratio_upper``.
    """
    fit = self._fitted
    if np.ndim(column) > 0:
        raise ValueError(f"column must be one name or position; got {column!r}. Ask for each in turn.")
    _refuse_own_function(fit)
    times = as_times(times)
    tables = {}
    changes_with_time = False
    for name in _coefficient_names(fit, column, self.n_features_in_):
        differences = _unit_differences(fit, name, times)
        if np.count_nonzero(differences.any(axis=0)) > 1:  # the column has an interaction
            changes_with_time = True
        columns = fit.contrast(differences).columns(level)
        with np.errstate(over="ignore"):
            columns |= {ratio: np.exp(columns[log]) for ratio, log in _LOG_OF.items()}
        tables[name] = Table(columns, pd.Index(times, name="time"))
    table = pd.concat(tables, names=["coefficient"])
    if len(tables) == 1:
        table = table.droplevel("coefficient")

    notes = []
    first, last = fit.event_times[[0, -1]]
    if changes_with_time and ((times < first) | (times > last)).any():
        notes.append(f"The events are at times {first:.4g} to {last:.4g}. Outside those, the curve is extrapolated.")
    if self.alpha > 0:
        notes.append("With alpha > 0, the intervals are for the penalised values, not the true ones.")
    if notes:
        table.attrs["note"] = " ".join(notes)
    return for_population(table, self.population_)
