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

    def __init__(self, table: Data, id: Hashable = "id", start: Hashable = "start") -> None:
        self.id, self.start = id, start
        table = self._checked(table)
        names = [name for name in table if name not in (id, start)]
        if not names:
            raise ValueError(f"The history has no covariate besides {id!r} and {start!r}.")
        self._coding = Coding.of(table[names], names, "the history")
        self._store(table)
        self._coding.warn_of_spellings()

    def _checked(self, table: Data, *needed: str) -> pd.DataFrame:
        table = as_table(table, "The history")
        if lacking := [name for name in (self.id, self.start, *needed) if name not in table]:
            raise ValueError(f"The history has no column {lacking[0]!r}; its columns are {list(table)}.")
        return table

    def _store(self, table: pd.DataFrame) -> None:
        refuse_rows(table[self.id].isna().to_numpy(), f"The history has no {self.id!r}", "Fill in or drop those rows.")
        start = as_numbers(table[self.start], f"The history's {self.start!r}", negative=True)
        start = short_decimals({"": from_single(start) if is_single(table[self.start]) else start})[""]
        values = self._coding.apply(table[self._coding.columns]).to_numpy(float, na_value=np.nan)
        if (blank := ~np.isfinite(values)).any():
            problem = f"The history has no finite value of {self._coding.names[blank.any(axis=0).argmax()]!r}"
            refuse_rows(blank.any(axis=1), problem, "Carry each subject's last value forward, with groupby and ffill.")
        labels = [f"The column {name!r} of the history" for name in self._coding.names]
        warn_of_placeholders(values, labels, "If it is one, carry the last known value forward in its place.")
        subject, ids = pd.factorize(table[self.id])
        order = np.lexsort((start, subject))
        repeated = np.zeros(len(order), dtype=bool)
        repeated[order[1:]] = (np.diff(subject[order]) == 0) & (np.diff(start[order]) == 0)
        refuse_rows(repeated, "The history repeats a subject's start", "Keep the one row that holds from then on.")
        self._ids, self._bounds = pd.Index(np.asarray(ids)), np.r_[0, np.cumsum(np.bincount(subject))]
        self._starts, self._values = start[order], values[order]
        self._first_starts, self._starts[self._bounds[:-1]] = self._starts[self._bounds[:-1]], -np.inf

    def _replaced(self, table: Data) -> Self:
        """The history in another table, with these levels; or for None, that of nobody."""
        other = copy(self)
        if table is None:
            other._ids, other._bounds = pd.Index([]), np.zeros(1, dtype=np.int64)
            other._starts = other._first_starts = np.empty(0)
            other._values = np.empty((0, self._values.shape[1]))
        else:
            other._store(self._checked(table, *self._coding.columns))
        return other

    def _ends(self) -> Array:
        """Which covariates repeat the next start, as the stop of (start, stop] rows does."""
        changes = np.flatnonzero(np.isfinite(self._starts))[:100]
        same = np.isclose(self._values[changes - 1], self._starts[changes, None]).all(axis=0)
        return same & (len(np.unique(self._starts[changes])) > 2)

    def __repr__(self) -> str:
        return (
            f"CovariateHistory({len(self._starts):,} rows of {len(self._ids):,} subjects, with {self._coding.columns})"
        )


class Episodes(NamedTuple):
    """The stretches (start, stop] in which a row of X, its `owner`, has constant covariates. They come in order."""

    owner: Array
    start: Array
    stop: Array
    values: Array


class HistoryPath:
    """A history as fitted, beside the `coding` of the other columns of X. It serves as a `CovariatePath` does."""

    is_interaction = False

    def __init__(self, history: CovariateHistory, coding: Any) -> None:
        self.history, self._coding, self.names = history, coding, [*coding.names, *history._coding.names]
        if both := set(coding.names) & set(history._coding.names):
            raise ValueError(f"Both X and the history have {both.pop()!r}. Drop it from X.")

    def prepare(self, X: pd.DataFrame) -> Episodes:
        """The episodes of some rows."""
        history = self.history
        subject = history._ids.get_indexer(np.asarray(ids := X[history.id]))
        if (unknown := subject < 0).any():
            advice = "Give everyone a row that starts at 0, with the same type of id. For new ids, use with_history."
            refuse_rows(
                unknown, f"The history has no row for the {history.id} {ids[unknown].tolist()[0]!r} of X,", advice
            )
        first, sizes = history._bounds[subject], np.diff(history._bounds)[subject]
        owner = np.repeat(np.arange(len(X)), sizes)
        rows = np.arange(len(owner)) + (first + sizes - np.cumsum(sizes))[owner]
        stop = np.r_[history._starts[rows[1:]], np.inf]
        stop[np.cumsum(sizes) - 1] = np.inf
        fixed = self._coding.apply(X[self._coding.columns]).to_numpy(float, na_value=np.nan)
        refuse_missing(fixed, self._coding.names, False)
        return Episodes(owner, history._starts[rows], stop, np.hstack([fixed[owner], history._values[rows]]))

    def check(self, X: pd.DataFrame, sample: Sample) -> None:
        """Warn of a table that lacks the rows before a change, holds its stops, or has another unit of time."""
        history = self.history
        subject = history._ids.get_indexer(np.asarray(X[history.id]))[sample.rows]
        if len(changes := history._starts[history._starts > 0]) and np.quantile(changes, 0.1) > sample.time.max():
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
        if (ends := history._ends()).any():
            warn(
                f"The history's column {history._coding.names[ends.argmax()]!r} holds the start of each subject's next "
                "row, but is used as a covariate, which lets the model see the future. Drop it from the table.",
                SamplingBiasWarning,
            )
        late, first = history._first_starts[subject] > sample.entry_or(0.0), history._values[history._bounds[subject]]
        if 0 < late.sum() < len(late):
            gap = np.abs(first[late].mean(axis=0) - first[~late].mean(axis=0))
            if (differs := gap > first.std(axis=0) * max(1, 4 / np.sqrt(late.sum() * (~late).mean())) + 1e-12).any():
                warn(
                    f"The history begins late for {name_rows(sample.restore(late) > 0)} of X, and with other values of "
                    f"{history._coding.names[differs.argmax()]!r} than the rest. A first row holds from the origin, so "
                    "they count as changed before they were. Add a row with a start of 0 for each.",
                    SamplingBiasWarning,
                )

    def at(self, episodes: Episodes, t: float) -> Array:
        """The covariates just before t."""
        return episodes.values[(episodes.start < t) & (t <= episodes.stop)]

    def along(self, table: Data) -> Self:
        """The same for another table."""
        return type(self)(self.history._replaced(table), self._coding)
