"""The covariates that the checks look at: whatever in the caller's X can be tested, as finite numbers.

A model that ignores X, or hands it on, may be given any table at all. So a column that cannot be tested is passed over,
and is no error. A *term* is one of the caller's columns, known by its position in X. It is *coded* as one column of
numbers, or as an indicator for each level after the first.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import rankdata

from .._inputs.indexing import evenly, split_by
from .._inputs.matrix.coding import Coding
from .._inputs.matrix.covariates import refuse_missing, take_rows
from .._inputs.matrix.history import FROM_HISTORY
from .._inputs.outcome.fields import TIMES
from .._inputs.outcome.groups import FEW_VALUES
from .._inputs.outcome.reading import is_outcome
from .._inputs.tables import as_pandas, column_names
from .._typing import Array, Data
from .leaks import follows_time, may_follow_time

_MOST_COLUMNS = 200  # a wider X is not checked
_MOST_LEVELS = 50  # a column with more is taken for an identifier
_ALIKE = 0.95  # the agreement with the outcome above which a column restates it
_FEWEST_TO_TELL = 5  # the rows that it takes to show that
_COMPARED_ROWS = 400  # of the events, and of the other rows


def _coded(values: pd.Series, name: str) -> dict[str, Array]:
    """One term as named columns of finite numbers, with its blanks filled in. Empty if it cannot be tested."""
    if values.dtype.kind == "c":
        return {}
    try:
        if values.dtype.kind != "f":
            coding = Coding.of(values.to_frame(), [name])
            levels = coding.levels[0]
            if levels:
                if len(levels) > _MOST_LEVELS:
                    return {}
                indicators = coding.apply(values.fillna(levels[0]).to_frame())
                return {label: column.to_numpy() for label, column in indicators.items()}
        numbers = values.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):  # such as dates, or objects of mixed types
        return {}
    finite = numbers[np.isfinite(numbers)]
    if not len(finite):
        return {}
    if len(finite) == len(numbers):
        return {name: numbers}
    return {name: np.nan_to_num(numbers, nan=finite.mean(), posinf=finite.max(), neginf=finite.min())}


def _forms(coded: dict[str, Array], blank: Array) -> list[Array]:
    """The forms in which a term could give the outcome away: its coded columns, its level, and where it is blank."""
    forms = list(coded.values())
    if len(coded) > 1:  # number the levels, with 0 for the first
        forms.append(np.arange(1.0, len(coded) + 1) @ np.array(forms))
    if blank.any():
        forms.append(blank.astype(float))
    return forms


def _unit_ranks(values: Array) -> Array:
    """Each column's centred ranks at length 1, whose inner products are Spearman's correlations. 0 for a constant."""
    ranks = rankdata(values, axis=0) - (len(values) + 1) / 2
    lengths = np.linalg.norm(ranks, axis=0)
    return ranks / np.where(lengths > 0, lengths, 1)


def _some_rows(mask: Array) -> Array:
    """Up to `_COMPARED_ROWS` of the rows that a mask marks, evenly spread."""
    rows = np.flatnonzero(mask)
    return rows[evenly(len(rows) or 1, _COMPARED_ROWS)]


class _Outcome:
    """Enough of some outcomes to tell whether a column restates them.

    Such a column is linked to the censoring even in a sound cohort, and must not be advised as a remedy.
    """

    def __init__(self, y: Array) -> None:
        fields = y.dtype.names or ()
        self._time = y["time"]
        self._events = _some_rows(y["event"])
        self._censored = _some_rows(~y["event"])
        # The event's time, as counted from the origin and from any later start.
        times = [y["time"]] + [y["time"] - y[start] for start in ("entry", "referral") if start in fields]
        self._time_ranks = np.array([_unit_ranks(time[self._events]) for time in times])

        self._rows_by_cause: list[Array] = []  # with the censored rows as one more group
        if "cause" in fields:
            codes, _ = pd.factorize(np.where(y["event"], y["cause"].astype(str), ""))
            groups = split_by(codes)
            if len(groups) > 1 and all(len(rows) >= _FEWEST_TO_TELL for rows in groups):
                self._rows_by_cause = groups

    def _is_code_of_cause(self, values: Array) -> Array:
        """Mark the columns that vary, but not among the rows of any one cause."""
        if not self._rows_by_cause:
            return np.zeros(values.shape[1], dtype=bool)
        spreads_by_cause = [np.ptp(values[rows], axis=0) for rows in self._rows_by_cause]
        return (np.ptp(values, axis=0) > 0) & ~np.any(spreads_by_cause, axis=0)

    def _is_code_of_event(self, values: Array) -> Array:
        """Mark the columns in which nearly all censored rows share one value, which nearly no event has."""
        if min(len(self._events), len(self._censored)) < _FEWEST_TO_TELL:
            return np.zeros(values.shape[1], dtype=bool)
        usual = np.median(values[self._censored], axis=0)
        censored_have_it = np.mean(values[self._censored] == usual, axis=0)
        events_lack_it = np.mean(values[self._events] != usual, axis=0)
        return np.minimum(censored_have_it, events_lack_it) > _ALIKE

    def _is_time_of_event(self, values: Array) -> Array:
        """Mark the columns that sort the events nearly as their own times do, or in reverse."""
        if len(self._events) < _FEWEST_TO_TELL:
            return np.zeros(values.shape[1], dtype=bool)
        correlations = self._time_ranks @ _unit_ranks(values[self._events])
        return np.abs(correlations).max(axis=0) > _ALIKE

    def _is_function_of_time(self, values: Array) -> Array:
        """Mark the columns that are a monotone function of the time, such as whether it is over a year."""
        some = np.argsort(self._time)[evenly(len(values), _COMPARED_ROWS)]
        values = values[some]
        time = self._time[some]
        is_function = may_follow_time(values, time)
        is_function[is_function] = [follows_time(column, time) for column in values.T[is_function]]
        return is_function

    def is_restated_by(self, values: Array) -> Array:
        """Mark the columns of a matrix that are a status code, or that follow the outcome's time."""
        is_code = self._is_code_of_cause(values) | self._is_code_of_event(values)
        return is_code | self._is_time_of_event(values) | self._is_function_of_time(values)


def _terms_that_restate(y: Array, coded_terms: list[dict[str, Array]], blanks: Array) -> set[int]:
    """The terms that give the outcomes away in any of their forms. `blanks` is a mask of shape (terms, rows)."""
    forms = []
    term_of_form = []
    for term, coded in enumerate(coded_terms):
        of_term = _forms(coded, blanks[term])
        forms += of_term
        term_of_form += [term] * len(of_term)
    if not forms:
        return set()
    restates = _Outcome(y).is_restated_by(np.array(forms).T)
    return set(np.array(term_of_form)[restates].tolist())


@dataclass(frozen=True)
class Covariates:
    """The coded columns of X, for a sample's rows."""

    values: Array  # (rows, coded columns)
    names: list[str]  # of the coded columns
    term: Array  # for each coded column, the position in X of the term that it comes from
    terms: list[str]  # the names of all columns of X, whether they can be tested or not
    named: bool  # whether those names are the caller's own
    is_frame: bool = False  # whether X is a DataFrame
    with_blanks: tuple[int, ...] = ()  # the terms that have blanks in X
    from_history: tuple[str, ...] = ()  # the names of the terms that are the first values of a history

    @classmethod
    def of(cls, X: Data, y: Array, rows: Array, *, copies: bool = False) -> Self:
        """Take these rows of the terms that can be tested.

        Terms that restate the outcome or are a copy of one of its times are left out, unless `copies` is True.
        """
        X = as_pandas(X)
        if isinstance(X, list) and len(X) and np.ndim(X[0]) == 1:
            X = np.asarray(X)
        is_table = len(getattr(X, "shape", ())) == 2 and not is_outcome(X)
        if not is_table or X.shape[1] > _MOST_COLUMNS:
            return cls(np.empty((len(rows), 0)), names=[], term=np.empty(0, dtype=np.int64), terms=[], named=False)

        terms = column_names(X)
        table = pd.DataFrame(X.tocsr()[rows].toarray() if sparse.issparse(X) else take_rows(X, rows)).infer_objects()
        coded_terms = [_coded(column, name) for name, (_, column) in zip(terms, table.items(), strict=True)]
        blanks = table.isna().to_numpy().T
        restating = set() if copies else _terms_that_restate(y[rows], coded_terms, blanks)
        outcome_fields = [y[name][rows] for name in y.dtype.names or () if name in ("event", *TIMES)]

        columns, names, term_of_column, with_blanks = [], [], [], []
        for term, coded in enumerate(coded_terms):
            if term in restating:
                continue
            if blanks[term].any():
                with_blanks.append(term)
            for name, values in coded.items():
                if copies or not any(np.array_equal(values, field) for field in outcome_fields):
                    columns.append(values)
                    names.append(name)
                    term_of_column.append(term)
        return cls(
            values=np.array(columns).reshape(len(columns), len(rows)).T,
            names=names,
            term=np.array(term_of_column, dtype=np.int64),
            terms=terms,
            named=terms == list(getattr(X, "columns", [])),
            is_frame=isinstance(X, pd.DataFrame),
            with_blanks=tuple(with_blanks),
            from_history=X.attrs.get(FROM_HISTORY, ()) if isinstance(X, pd.DataFrame) else (),
        )

    @classmethod
    def strictly(cls, table: pd.DataFrame, rows: Array) -> Self:
        """Take these rows of every term, and raise for one that cannot be tested."""
        coding = Coding.of(table, list(table.columns))
        values = coding.apply(table).to_numpy(float, na_value=np.nan)
        refuse_missing(values, coding.names, False)
        n_columns_by_term = [len(names) for names in coding.terms.values()]
        term = np.repeat(np.arange(table.shape[1]), n_columns_by_term)
        return cls(values[rows], names=coding.names, term=term, terms=coding.columns, named=True, is_frame=True)

    def of_terms(self, terms: list[int]) -> Array:
        """The coded columns of some terms, in the order of X."""
        return self.values[:, np.isin(self.term, terms)]

    def is_measurement(self, term: int) -> bool:
        """Whether a term is a number with too many values for each to be a level of `within`."""
        return any(len(np.unique(column)) > FEW_VALUES for column in self.of_terms([term]).T)

    def _by_position(self, index: int | list[int]) -> str:
        """How the caller would take a column of X, or a list of them, by position."""
        return f"X.iloc[:, {index}]" if self.is_frame else f"X[:, {index}]"

    def as_code(self, terms: list[int]) -> str:
        """How the caller would take these terms from X, such as "X[['age', 'sex']]"."""
        names = [self.terms[term] for term in sorted(terms)]
        if any(name in self.from_history for name in names):
            return f"history.with_first_values(X)[{names}]"
        if self.named:
            return f"X[{names}]"
        return self._by_position(sorted(terms))

    @property
    def meaning_of_x(self) -> str:
        """A sentence on the X of `as_code`, as the caller's may have another type or have gone through a Pipeline."""
        form = "a DataFrame" if self.is_frame else "an array"
        return f"Here X is what reaches the model, as {form}."

    def source_of(self, term: int) -> str:
        """Where the caller has a term, in words."""
        return "the history" if self.terms[term] in self.from_history else "X"

    def in_words(self, terms: list[int]) -> str:
        """These terms as a message names them, such as "'age' and 'sex'"."""
        if self.named:
            return " and ".join(repr(self.terms[term]) for term in sorted(terms))
        return " and ".join(self._by_position(term) for term in sorted(terms))
