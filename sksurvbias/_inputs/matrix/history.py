"""Covariates that change with time, from a table with a row for each change."""

from collections.abc import Hashable
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ...exceptions import SamplingBiasWarning
from ..columns import as_numbers
from ..messages import name_rows, refuse_rows, warn
from ..outcome.rounding import from_single, is_single, short_decimals
from ..placeholders import warn_of_placeholders
from ..sample import Sample
from ..tables import as_table
from .coding import Coding
from .covariates import refuse_missing
from .offset import Offset

FROM_HISTORY = "from_history"  # in the `attrs` of a table for the checks, the columns that are not in the caller's X


class CovariateHistory:
    """Covariates that change with time, as the ``time_varying`` of :class:`TruncatedCoxPH`.

    X keeps one row for each subject, with the column `id`, which gets no coefficient, and any covariates that never
    change. So splitters work as before, and the table may hold subjects that X lacks. The cost of a fit is n log n in
    the rows of the table. To predict along another history, use the model's ``with_history``.

    Parameters
    ----------
    table : DataFrame
        The columns `id` and `start`, and the covariates. Each row holds after its start, until that subject's next; a
        subject's first row holds from the origin. Text and categories are coded against their first level.
    id : str, default="id"
        The column that names the subject, here and in X.
    start : str, default="start"
        The column of times, which count from the origin in the unit of `y`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sksurvbias import CovariateHistory
    >>> CovariateHistory(pd.DataFrame({"id": ["a", "a", "b"], "start": [0, 3.5, 0], "treated": [0, 1, 0]}))
    CovariateHistory(3 rows of 2 subjects, with ['treated'])
    """

    # The table is stored sorted by subject and start. Subject k has the rows _bounds[k]:_bounds[k + 1].
    _ids: pd.Index  # of each subject
    _bounds: Array
    _starts: Array  # of each row; minus infinity for a subject's first, which holds from the origin
    _first_starts: Array  # of each subject, the start that the table gave its first row
    _values: Array  # the coded covariates, of shape (n_rows, n_covariates)

    def __init__(self, table: Data, id: Hashable = "id", start: Hashable = "start") -> None:
        self.id = id
        self.start = start
        table = self._checked(table)
        names = [name for name in table if name not in (id, start)]
        if not names:
            raise ValueError(f"The history has no covariate besides {id!r} and {start!r}.")
        self._coding = Coding.of(table[names], names, "the history")
        self._store(table)
        self._coding.warn_of_spellings()

    def with_first_values(self, X: Data) -> pd.DataFrame:
        """Give X with each subject's first values of the history as further columns, which is what a fit checks.

        Parameters
        ----------
        X : DataFrame
            It has the column `id`.

        Returns
        -------
        table : DataFrame
            A copy of X, in which the history's columns are coded and named as their coefficients are.
        """
        X = as_table(X, "X")
        if self.id not in X:
            raise ValueError(f"X has no column {self.id!r}, which names the subjects of the history.")
        return X.assign(**self._first_values(X))

    def _first_values(self, X: pd.DataFrame) -> dict[str, Array]:
        """By name, each coded covariate's value from the origin, for the subject of each row of X."""
        first_rows = self._bounds[self._subjects_of(X)]
        return dict(zip(self._coding.names, self._values[first_rows].T, strict=True))

    def _for_checks(self, checked: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
        """The columns of X that are `checked`, and the first values, which are marked so that advice can name them."""
        table = checked.assign(**self._first_values(X))
        table.attrs[FROM_HISTORY] = tuple(self._coding.names)
        return table

    def _subjects_of(self, X: pd.DataFrame) -> Array:
        """For each row of X, the place of its id among the subjects of the history."""
        ids = X[self.id]
        subject = self._ids.get_indexer(np.asarray(ids))
        is_unknown = subject < 0
        if is_unknown.any():
            refuse_rows(
                is_unknown,
                f"The history has no row for the {self.id} {ids[is_unknown].tolist()[0]!r} of X,",
                "Give everyone a row that starts at 0, with the same type of id. For new ids, use with_history.",
            )
        return subject

    def _checked(self, table: Data, *covariates: str) -> pd.DataFrame:
        """The table as a DataFrame, if it has the columns of the id, of the start and of these covariates."""
        table = as_table(table, "The history")
        for name in (self.id, self.start, *covariates):
            if name not in table:
                raise ValueError(f"The history has no column {name!r}; its columns are {list(table)}.")
        return table

    def _read_starts(self, table: pd.DataFrame) -> Array:
        """The table's starts, mended of round-off as the times of `y` are, so that they can tie with those."""
        starts = as_numbers(table[self.start], f"The history's {self.start!r}", negative=True)
        if is_single(table[self.start]):
            starts = from_single(starts)
        return short_decimals({"start": starts})["start"]

    def _read_values(self, table: pd.DataFrame) -> Array:
        """The table's coded covariates as a matrix, if all are finite."""
        names = self._coding.names
        values = self._coding.apply(table[self._coding.columns]).to_numpy(float, na_value=np.nan)
        is_blank = ~np.isfinite(values)
        if is_blank.any():
            first_with_blanks = names[is_blank.any(axis=0).argmax()]
            refuse_rows(
                is_blank.any(axis=1),
                f"The history has no finite value of {first_with_blanks!r}",
                "Carry each subject's last value forward, with groupby and ffill.",
            )
        labels = [f"The column {name!r} of the history" for name in names]
        warn_of_placeholders(values, labels, "If it is one, carry the last known value forward in its place.")
        return values

    def _store(self, table: pd.DataFrame) -> None:
        """Validate the table, and keep it sorted by subject and start."""
        refuse_rows(table[self.id].isna().to_numpy(), f"The history has no {self.id!r}", "Fill in or drop those rows.")
        starts = self._read_starts(table)
        values = self._read_values(table)
        subject, ids = pd.factorize(table[self.id])
        order = np.lexsort((starts, subject))

        is_repeat = np.zeros(len(order), dtype=bool)
        is_repeat[order[1:]] = (np.diff(subject[order]) == 0) & (np.diff(starts[order]) == 0)
        refuse_rows(is_repeat, "The history repeats a subject's start", "Keep the one row that holds from then on.")

        self._ids = pd.Index(np.asarray(ids))
        self._bounds = np.r_[0, np.cumsum(np.bincount(subject))]
        self._values = values[order]
        self._starts = starts[order]
        first_rows = self._bounds[:-1]
        self._first_starts = self._starts[first_rows]
        self._starts[first_rows] = -np.inf

    def _replaced(self, table: Data) -> Self:
        """A history of another table, with the same columns and levels as this one. For None, it has no subjects."""
        other = copy(self)
        if table is None:
            other._ids = pd.Index([])
            other._bounds = np.zeros(1, dtype=np.int64)
            other._starts = other._first_starts = np.empty(0)
            other._values = np.empty((0, self._values.shape[1]))
        else:
            other._store(self._checked(table, *self._coding.columns))
        return other

    def _holds_next_start(self) -> Array:
        """For each covariate, whether it equals the start of the subject's next row, as a column of stops would."""
        later_rows = np.flatnonzero(np.isfinite(self._starts))[:100]  # some that are not a subject's first
        starts = self._starts[later_rows]
        matches = np.isclose(self._values[later_rows - 1], starts[:, None]).all(axis=0)
        rules_out_chance = len(np.unique(starts)) > 2
        return np.asarray(matches & rules_out_chance)

    def __repr__(self) -> str:
        return (
            f"CovariateHistory({len(self._starts):,} rows of {len(self._ids):,} subjects, with {self._coding.columns})"
        )


class Episodes(NamedTuple):
    """The stretches (start, stop] in which a row of X has constant covariates, sorted by that row and then by time."""

    owner: Array  # the row of X
    start: Array  # minus infinity for an owner's first
    stop: Array  # infinity for an owner's last
    values: Array  # of shape (n_episodes, n_covariates): the fixed covariates of X, then those of the history


class HistoryPath:
    """A `CovariateHistory` as fitted, with the `coding` of the fixed columns of X. Any `offset` is the first covariate.

    Like a `CovariatePath`, it has the `names` of the covariates, and gives their values by `prepare` and `at`.
    """

    is_interaction = False
    offset: Offset | None = None

    def __init__(self, history: CovariateHistory, coding: Any, offset: Offset | None) -> None:
        self.history = history
        self._coding = coding
        self.offset = offset
        self.names = [*coding.names, *history._coding.names]
        if offset is not None:
            self.names.insert(0, offset.name)
        for name in coding.names:
            if name in history._coding.names:
                raise ValueError(f"Both X and the history have {name!r}. Drop it from X.")

    def prepare(self, X: pd.DataFrame) -> Episodes:
        """The episodes of the rows of X: one for each row that their subject has in the history."""
        history = self.history
        subject = history._subjects_of(X)
        n_episodes = np.diff(history._bounds)[subject]
        owner = np.repeat(np.arange(len(X)), n_episodes)
        last_episode = np.cumsum(n_episodes) - 1
        first_episode = last_episode + 1 - n_episodes

        # An owner's episodes and its rows in the history both come one after another, so one shift maps them all.
        shift = history._bounds[subject] - first_episode
        history_rows = np.arange(len(owner)) + shift[owner]
        start = history._starts[history_rows]
        stop = np.append(start[1:], np.inf)
        stop[last_episode] = np.inf

        fixed = self._coding.apply(X[self._coding.columns]).to_numpy(float, na_value=np.nan)
        refuse_missing(fixed, self._coding.names, infinite=False)
        if self.offset is not None:
            fixed = np.column_stack([self.offset.values(X), fixed])
        return Episodes(owner, start, stop, values=np.hstack([fixed[owner], history._values[history_rows]]))

    def check(self, X: pd.DataFrame, sample: Sample) -> None:
        """Warn of repeated ids, and of a table that has another unit, holds its stops, or lacks its first rows."""
        subject = self.history._subjects_of(X)
        self._warn_of_repeated_ids(subject, sample.observed)
        self._warn_of_other_unit(sample)
        self._warn_of_stops()
        self._warn_of_late_beginnings(subject[sample.rows], sample)

    def _warn_of_repeated_ids(self, subject: Array, sample: Sample) -> None:
        """Warn if rows with the same id are at risk together. `subject` is the place in the history of each row of X.

        Copies of a row, as in a bootstrap sample, have the same time and are let pass.
        """
        subject = subject[sample.rows]
        if np.bincount(subject).max() == 1:
            return
        order = np.lexsort((sample.time, subject))
        earlier, later = order[:-1], order[1:]
        is_repeat = (subject[earlier] == subject[later]) & (sample.time[earlier] < sample.time[later])
        overlaps = is_repeat & (sample.entry_or(-1.0)[later] < sample.time[earlier])
        if overlaps.any():
            is_at_fault = np.zeros(sample.n_input, dtype=bool)
            is_at_fault[sample.rows[earlier[overlaps]]] = True
            warn(
                f"The {self.history.id!r} of {name_rows(is_at_fault)} of X comes again with a later time, so that "
                "subject is at risk twice over, which biases the fit. Keep only each subject's last row in X and y. "
                "Separate units each need their own id.",
                SamplingBiasWarning,
            )

    def _warn_of_other_unit(self, sample: Sample) -> None:
        """Warn if the covariates change only long after the times of `y`, or only long before them."""
        history = self.history
        changes = history._starts[history._starts > 0]
        if len(changes) > 0 and np.quantile(changes, 0.1) > sample.time.max():
            warn(
                f"Nearly every {history.start!r} of the history is after the end of follow-up, at time "
                f"{sample.time.max():.4g}. Count it from each subject's origin, in the unit of y.",
                SamplingBiasWarning,
            )
        elif len(changes) >= 20 and 10 * changes.max() < np.quantile(sample.time[sample.event], 0.05):
            warn(
                f"Every {history.start!r} of the history is at most {changes.max():.4g}, long before nearly all "
                "events, so the last value of each subject holds throughout. Give it in the unit of y.",
                SamplingBiasWarning,
            )

    def _warn_of_stops(self) -> None:
        """Warn if a table of (start, stop] rows still has its stops, which then count as a covariate."""
        is_stop = self.history._holds_next_start()
        if is_stop.any():
            name = self.history._coding.names[is_stop.argmax()]
            warn(
                f"The history's column {name!r} holds the start of each subject's next "
                "row, but is used as a covariate, which lets the model see the future. Drop it from the table.",
                SamplingBiasWarning,
            )

    def _warn_of_late_beginnings(self, subject: Array, sample: Sample) -> None:
        """Warn if those whose history begins after their entry have other first values than the rest.

        The table then probably lists only their changes. `subject` is the place in the history of each sample row.
        """
        history = self.history
        is_late = history._first_starts[subject] > sample.entry_or(0.0)
        if is_late.all() or not is_late.any():
            return
        first_values = history._values[history._bounds[subject]]
        gap = np.abs(first_values[is_late].mean(axis=0) - first_values[~is_late].mean(axis=0))

        # The gap between the two means must exceed one standard deviation, and four of its standard errors.
        deviation = first_values.std(axis=0)
        standard_error = deviation * np.sqrt(1 / is_late.sum() + 1 / (~is_late).sum())
        differs = gap > np.maximum(deviation, 4 * standard_error) + 1e-12
        if differs.any():
            name = history._coding.names[differs.argmax()]
            warn(
                f"The history begins late for {name_rows(sample.restore(is_late) > 0)} of X, and with other values of "
                f"{name!r} than the rest. A first row holds from the origin, so "
                "they count as changed before they were. Add a row with a start of 0 for each.",
                SamplingBiasWarning,
            )

    def at(self, episodes: Episodes, t: float) -> Array:
        """The covariates just before t, with one row for each owner of the episodes."""
        is_current = (episodes.start < t) & (t <= episodes.stop)
        return episodes.values[is_current]

    def along(self, table: Data) -> Self:
        """A path with the same coding, whose history is another table."""
        return type(self)(self.history._replaced(table), self._coding, self.offset)
