"""Columns of X that give the outcome away: its time, a monotone function of that, or its event.

Every fit looks for them, so the search starts with a few rows, which clear almost any sound column.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln

from .._inputs.indexing import evenly
from .._inputs.matrix.covariates import take_rows
from .._inputs.matrix.history import FROM_HISTORY
from .._inputs.messages import name_some
from .._inputs.outcome.groups import FEW_VALUES
from .._inputs.sample import Sample
from .._inputs.tables import column_names
from .._typing import Array, Data
from .._weights.arrays import pieces
from ..exceptions import SamplingBiasWarning
from .findings import CHECKED_ROWS, WARNINGS_PAGE, Finding

_FIRST_ROWS = 32
_FEW_CELLS = 10_000  # a smaller table is converted whole, which is faster than taking some of its rows
_SPARSE_COLUMNS = 5_000
_BY_CHANCE = 1e-6  # the chance that some sound column of X is taken for the outcome
_FEWEST_OF_EACH = 5  # events and censored rows, to tell that a column gives the event


def _as_numbers(X: Data, rows: Array) -> Array:
    """Some rows of X as a matrix of floats, with NaN for a blank. A column that is not numbers gets codes."""
    if sparse.issparse(X):
        return X.tocsr()[rows].toarray().astype(float)
    if isinstance(X, pd.DataFrame) and X.size <= _FEW_CELLS:
        X = X.to_numpy()
    part = take_rows(X, rows)
    try:
        return np.asarray(part, dtype=float)
    except (TypeError, ValueError):
        return np.column_stack([_codes(column) for column in np.asarray(part, dtype=object).T])


def _codes(column: Array) -> Array:
    """A column of objects as floats: its numbers, or else a code for each level in order of appearance."""
    try:
        return np.where(pd.isna(column), np.nan, column).astype(float)
    except (TypeError, ValueError):
        return pd.factorize(column.astype(str))[0].astype(float)


def _is_beyond_chance(values: Array, n_columns: int) -> bool:
    """Whether these values can come in so many orders that none of `n_columns` sound ones would hit a given order."""
    _, n_tied = np.unique(values, return_counts=True)
    log_orders = gammaln(len(values) + 1) - gammaln(n_tied + 1).sum()  # of the multinomial coefficient
    return bool(log_orders > np.log(n_columns / _BY_CHANCE))


def may_follow_time(values: Array, time: Array) -> Array:
    """Mark the columns that vary, and that never rise or never fall from one of the sorted times to the next."""
    steps = np.diff(values, axis=0)[np.diff(time) > 0]
    return (steps > 0).any(axis=0) != (steps < 0).any(axis=0)


def _may_give_event(values: Array, event: Array) -> Array:
    """Mark the columns in which the censored rows share one value or are blank, as no event is."""
    if event.all() or not event.any():
        return np.zeros(values.shape[1], dtype=bool)
    of_censored = values[np.argmin(event)]
    as_if_censored = (values == of_censored) | (np.isnan(values) & np.isnan(of_censored))
    return (as_if_censored != event[:, None]).all(axis=0)


def _is_monotone_function(values: Array, of: Array) -> bool:
    """Whether the values never rise, or never fall, as `of` rises, and are equal wherever that is."""
    order = np.argsort(of)
    steps = np.diff(values[order])
    is_tie = np.diff(of[order]) == 0
    return not steps[is_tie].any() and bool(np.all(steps >= 0) or np.all(steps <= 0))


def follows_time(column: Array, time: Array, n_columns: int = 1) -> bool:
    """Whether a column is a monotone function of the time, or the time of it, beyond chance among `n_columns`."""
    is_known = np.isfinite(column)
    column = column[is_known]
    time = time[is_known]
    if not (_is_monotone_function(column, of=time) or _is_monotone_function(time, of=column)):
        return False
    return _is_beyond_chance(column, n_columns) and _is_beyond_chance(time, n_columns)


def _gives_event(column: Array, event: Array, n_columns: int) -> bool:
    """Whether the column tells the censored rows from the events, beyond chance among `n_columns`."""
    if min(event.sum(), (~event).sum()) < _FEWEST_OF_EACH or not _is_beyond_chance(event, n_columns):
        return False
    return bool(_may_give_event(column[:, None], event)[0])


def _first_rows(sample: Sample) -> Array:
    """A few of the sample's rows in order of time, with events and censored rows if it has both."""
    spread = np.linspace(0, len(sample) - 1, _FIRST_ROWS).astype(int)
    rows = np.append(spread, [np.argmax(sample.event), np.argmin(sample.event)])
    return rows[np.argsort(sample.time[rows])]


def _leaks(sample: Sample, X: Data, n_columns: int) -> Array:
    """Mark the columns of X that restate the outcome, beyond chance among `n_columns`."""
    first = _first_rows(sample)
    values = _as_numbers(X, sample.rows[first])
    values = np.where(np.isinf(values), np.nan, values)
    is_suspect = may_follow_time(values, sample.time[first]) | _may_give_event(values, sample.event[first])
    if not is_suspect.any():
        return is_suspect

    suspects = np.flatnonzero(is_suspect)
    columns = X.iloc[:, suspects] if isinstance(X, pd.DataFrame) else X[:, suspects]
    rows = evenly(len(sample), CHECKED_ROWS)  # a row with a count is one row here, as its copies are no evidence
    time = sample.time[rows]
    event = sample.event[rows]
    is_leak = []
    for column in _as_numbers(columns, sample.rows[rows]).T:
        # With events between visits, the time is that of a visit, and each of a few groups may have its own.
        may_set_visits = sample.last_free is not None and len(np.unique(column)) <= FEW_VALUES
        is_time = not may_set_visits and follows_time(column, time, n_columns)
        is_leak.append(is_time or _gives_event(column, event, n_columns))
    is_suspect[suspects] = is_leak
    return is_suspect


def check_leaks(sample: Sample, X: Data) -> list[Finding]:
    """A finding that names the columns of X that restate the outcome of the real subjects `sample`, if any do."""
    is_table = isinstance(X, pd.DataFrame | np.ndarray) or sparse.issparse(X)
    if not is_table or X.ndim != 2 or X.shape[1] == 0:
        return []
    n_columns = X.shape[1]
    parts = [X]
    if sparse.issparse(X):  # its rows are made dense, so few columns are taken at a time
        by_column = X.tocsc()
        parts = [by_column[:, columns] for columns in pieces(n_columns, _SPARSE_COLUMNS)]
    is_leak = np.concatenate([_leaks(sample, part, n_columns) for part in parts])
    if not is_leak.any():
        return []
    names = np.array(column_names(X))[is_leak]
    from_history = X.attrs.get(FROM_HISTORY, ()) if isinstance(X, pd.DataFrame) else ()
    source = "X or the history" if any(name in from_history for name in names) else "X"
    message = (
        f"The column(s) {name_some(names)} of {source} restate the outcome: each follows its time or gives away its "
        f"event. Effects and scores are then meaningless, as the model sees the answer. Drop them from {source}."
    )
    return [Finding("No column restates the outcome", message, SamplingBiasWarning, page=WARNINGS_PAGE)]
