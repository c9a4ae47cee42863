"""X as a regression takes it: in the fitted order, with categories coded, and strata and any offset set apart."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array

from ..._typing import Array, Data
from ..messages import MOST_CELLS, name_some, refuse_rows
from ..tables import as_pandas, column_names, positions
from .coding import Coding, warn_of_spellings
from .covariates import refuse_missing, refuse_text
from .formula import Formula, columns_named
from .history import CovariateHistory
from .offset import Offset, split_offsets
from .time_varying import TimeInteraction


def _group_labels(table: pd.DataFrame, columns: list[int]) -> pd.Index:
    """Each row's label in some columns, which is a tuple if there are several."""
    names = column_names(table)
    part = table.iloc[:, columns].set_axis([names[k] for k in columns], axis=1)
    problem = f"X is missing (NaN) in the column(s) {list(part.columns)}, which form the groups,"
    refuse_rows(part.isna().any(axis=1).to_numpy(), problem, "Give those rows a level, or drop them.")
    if len(columns) > 1:
        return pd.MultiIndex.from_frame(part)
    return pd.Index(part.iloc[:, 0])


@dataclass(frozen=True)
class Strata:
    """The columns of X that split the rows into groups, and the groups that a fit saw."""

    columns: list[int]
    labels: pd.Index

    @classmethod
    def of(cls, table: pd.DataFrame, columns: Any, argument: str) -> Self:
        """Find the groups, in their declared order or else sorted. Errors name the `argument` that gave the columns."""
        places = positions(columns, column_names(table), argument)
        labels = _group_labels(table, places).unique()
        for k in range(labels.nlevels):
            warn_of_spellings(labels.unique(k), f"The column {labels.names[k]!r} of X")
        if labels.inferred_type == "mixed-integer":  # numbers and text have no order
            labels = labels.sort_values(key=lambda values: values.astype(str))
        else:
            labels = labels.sort_values()
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.astype(object)
        return cls(places, labels)

    def codes(self, table: pd.DataFrame) -> Array:
        """Each row's group, or -1 for one that the fit did not see."""
        return self.labels.get_indexer(_group_labels(table, self.columns))

    def code_of(self, label: Any, argument: str) -> int:
        """The place of one group, which the caller gave as `argument`."""
        with suppress(KeyError, TypeError, pd.errors.InvalidIndexError):
            place = self.labels.get_loc(label)
            if isinstance(place, int | np.integer):  # a part of a tuple would give several
                return int(place)
        # A list also finds equal labels of another type, such as 1 for True.
        labels = self.labels.tolist()
        if label not in labels:
            raise ValueError(f"{argument} must be one of {name_some(self.labels, 10)}; got {label!r}.")
        return labels.index(label)


@dataclass(frozen=True)
class ModelMatrix:
    """An X that has been coded."""

    raw: Data  # as the caller's functions expect it
    values: Array  # a column for each coefficient; it need not be a copy
    stratum: Array | None
    offset: Array | None = None

    @property
    def with_offset(self) -> Array:
        """The columns of the linear predictor: any offset, and then `values`. Equations and curves take these."""
        if self.offset is None:
            return self.values
        return np.column_stack([self.offset, self.values])


def _dense_columns(X: Data, places: list[int]) -> pd.DataFrame:
    """Some columns of a sparse X as a table, under the names that they have in X."""
    return pd.DataFrame(X[:, places].toarray(), columns=[f"x{k}" for k in places])


def _as_table(X: Data) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    if sparse.issparse(X):
        X = X.toarray()
    return pd.DataFrame(X).infer_objects()


def _is_real(dtype: Any) -> bool:
    """Whether a column's type is one of NumPy's own for real numbers."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _own_labels(X: Data) -> Array | None:
    """The names of the columns, if X is a table that has text for all of them."""
    names = column_names(X)
    if isinstance(X, pd.DataFrame) and names == list(X.columns):
        return np.array(names, dtype=object)
    return None


def _history_id(time_varying: Any, labels: Array | None) -> Any:
    """The column of X that names the subject of a history, or None if there is no history."""
    if not isinstance(time_varying, CovariateHistory):
        return None
    if labels is None or time_varying.id not in list(labels):
        raise ValueError(f"With a CovariateHistory, X must be a DataFrame that has its column {time_varying.id!r}.")
    return time_varying.id


def _refuse_columns_of_history(formula: str | None, offset: Any, history: CovariateHistory, names: list[str]) -> None:
    """Raise if a formula or an offset, which are made from the columns `names` of X, reads a column of the history."""
    in_terms: set[str] = set()
    in_offsets = {offset} if isinstance(offset, str) else set()
    if formula is not None:
        terms, offsets = split_offsets(formula)
        columns = [*names, *history._coding.columns]
        in_terms = columns_named(terms, columns, formula)
        for expression in offsets:
            in_offsets |= columns_named(f"I({expression})", columns, formula)
    for name in history._coding.columns:
        if name in in_offsets:
            raise ValueError(
                f"The offset names {name!r}, a column of the history. An offset is fixed in time, and is made from X."
            )
        if name in in_terms:
            raise ValueError(
                f"formula names {name!r}, a column of the history, which is in the model already. Put any spline or "
                "product of it in the history's table."
            )


@dataclass(frozen=True)
class Encoder:
    """How a fit turned its X into numbers."""

    labels: Array | None  # the names of the columns, if X had any
    coding: Coding | Formula | None = None  # None if X is numbers, and each column has a coefficient
    strata: Strata | None = None
    allows_infinity: bool = False
    id: Any = None  # the column that names the subject of a history
    keeps_sparse: bool = False
    offset: Offset | None = None

    @classmethod
    def of(
        cls,
        X: Data,
        strata: Any = None,
        formula: Any = None,
        time_varying: Any = None,
        keeps_sparse: bool = False,
        offset: Any = None,
        count: Array | None = None,
    ) -> Self:
        """Learn the levels, the strata and the offset of a table, a two-dimensional array or a sparse matrix.

        A formula learns its knots and centres as if each row were there `count` times.
        """
        if not (formula is None or isinstance(formula, str)):
            raise ValueError(f'formula must be None or text, such as "bs(age, df=4) + arm * sex"; got {formula!r}.')
        labels = _own_labels(X)
        encoder = cls(labels, id=_history_id(time_varying, labels))
        if keeps_sparse and sparse.issparse(X) and formula is None:
            return encoder._for_sparse(X, strata, offset)
        if sparse.issparse(X) and X.shape[0] * X.shape[1] > MOST_CELLS:
            raise ValueError(
                f"This model makes a sparse X dense, up to {MOST_CELLS:,} values. TruncatedCoxnet keeps it sparse."
            )

        # A custom function may use infinity for the time of a change that never happens.
        allows_infinity = callable(time_varying) and not isinstance(time_varying, TimeInteraction)
        if not isinstance(X, pd.DataFrame) and strata is None and formula is None and offset is None:
            return replace(encoder, allows_infinity=allows_infinity, keeps_sparse=keeps_sparse)

        table = _as_table(X).set_axis(column_names(X), axis=1)
        if strata is not None and np.size(strata):
            encoder = replace(encoder, strata=Strata.of(table, strata, "strata"))
        if isinstance(time_varying, CovariateHistory):
            _refuse_columns_of_history(formula, offset, time_varying, list(table))
        encoder = encoder._with_offset(table, offset, formula, count)
        if formula is None:
            return replace(encoder._with_levels(table, keeps_sparse), allows_infinity=allows_infinity)
        return encoder._with_formula(table, formula, count)

    def _with_offset(self, X: Data, column: Any, formula: str | None, count: Array | None = None) -> Self:
        """This encoder, with the offset from a column of X and from the terms offset(...) of a formula."""
        offset = Offset.of(X, column, formula, count)
        if offset is None:
            return self
        names = column_names(X)
        columns = [names[k] for k in offset.reads]
        if self.id in columns:
            raise ValueError(f"{self.id!r} names the subjects of the history, so it cannot be an offset.")
        if set(columns) <= set(self._set_apart(names)):
            raise ValueError(
                f"{offset.name} is the same throughout each of the strata, whose own baselines would undo it. Use "
                f"{columns[0]!r} as strata or as an offset, not as both."
            )
        return replace(self, offset=offset)

    def _with_levels(self, table: pd.DataFrame, keeps_sparse: bool) -> Self:
        """This encoder, with the levels of the columns that have coefficients."""
        names = list(table)
        kept = self._with_coefficients(names)
        if self.strata and not kept and self.id is None and self.offset is None:
            raise ValueError("X needs at least one covariate besides the strata. For curves, use TruncatedKaplanMeier.")
        coding = Coding.of(table.iloc[:, kept], [names[k] for k in kept])
        coding.warn_of_spellings()
        has_levels = any(levels is not None for levels in coding.levels)
        if has_levels or len(kept) < len(names):
            return replace(self, coding=coding, keeps_sparse=keeps_sparse and not has_levels)
        return replace(self, keeps_sparse=keeps_sparse)

    def _with_formula(self, table: pd.DataFrame, text: str, count: Array | None) -> Self:
        """This encoder, with the terms of a formula that get coefficients."""
        others = self._set_apart(list(table))
        formula = Formula.of(split_offsets(text).terms, table, others=others, text=text, count=count)
        if not formula.terms and self.offset is None:
            raise ValueError(f"formula={text!r} needs at least one covariate, and must not remove the intercept.")
        formula.levels.warn_of_spellings()
        return replace(self, coding=formula)

    def _for_sparse(self, X: Data, strata: Any, offset: Any) -> Self:
        """This encoder, for an X that stays sparse and so has no levels but those of the strata."""
        names = column_names(X)
        encoder = replace(self, keeps_sparse=True)
        places = [] if strata is None else positions(strata, names, "strata")
        if places:
            found = Strata.of(_dense_columns(X, places), range(len(places)), "strata")
            encoder = replace(encoder, strata=Strata(places, found.labels))
        encoder = encoder._with_offset(X, offset, formula=None)
        kept = [names[k] for k in encoder._with_coefficients(names)]
        if len(kept) == len(names):
            return encoder
        return replace(encoder, coding=Coding(kept, [None] * len(kept)))

    def _places_set_apart(self, names: list[str]) -> set[int]:
        """The places of the columns that have a part of their own, and no coefficient."""
        places = set(self.strata.columns) if self.strata else set()
        if self.id is not None:
            places.add(names.index(self.id))
        if self.offset is not None:
            places.update(self.offset.reads)
        return places

    def _set_apart(self, names: list[str]) -> list[str]:
        """The names of the columns that have a part of their own, and no coefficient."""
        return [names[k] for k in self._places_set_apart(names)]

    def _with_coefficients(self, names: list[str]) -> list[int]:
        """The places of the columns that get coefficients, unless a formula says otherwise."""
        set_apart = self._places_set_apart(names)
        return [k for k in range(len(names)) if k not in set_apart]

    def _column_names(self, X: Data) -> list[str]:
        """The names that the columns of X had in the fit."""
        return column_names(X) if self.labels is None else list(self.labels)

    def _named_table(self, X: Data) -> pd.DataFrame:
        return _as_table(X).set_axis(self._column_names(X), axis=1)

    def names(self, X: Data) -> list[str]:
        """The names of the coded columns."""
        return self.coding.names if self.coding else self._column_names(X)

    def names_with_offset(self, X: Data) -> list[str]:
        """The names of the columns of the linear predictor: any offset, and then the coded columns."""
        if self.offset is None:
            return self.names(X)
        return [self.offset.name, *self.names(X)]

    def unused(self, names: list[str]) -> list[str]:
        """The columns of X that the model does not read. Only a formula leaves any."""
        if not isinstance(self.coding, Formula):
            return []
        used = [*self.coding.columns, *self._set_apart(names)]
        return [name for name in names if name not in used]

    def with_unused(self, X: Data) -> Data:
        """A table with the fit's unused columns in place of its own, since a formula ignores all that it does not name.

        Any other X is given back as it is. A table that lacks a used column keeps its own, for the error to list.
        """
        if self.labels is None or not isinstance(self.coding, Formula):
            return X
        X = as_pandas(X)
        if not isinstance(X, pd.DataFrame):
            return X
        fitted = list(self.labels)
        if list(X.columns) == fitted:
            return X
        X = X.assign(**{name: 0 for name in self.unused(fitted) if name not in X})
        if all(name in X for name in fitted):
            return X[fitted]
        return X

    def for_checks(self, X: Data) -> Data:
        """X with its unused columns made constant, since they may hold an identifier or the outcome itself."""
        if self.id is None and not isinstance(self.coding, Formula):
            return X
        table = self._named_table(X)
        hidden = self.unused(list(table))
        if self.id is not None:
            hidden.append(self.id)
        table = table.assign(**dict.fromkeys(hidden, 0))
        if self.labels is None:
            return table.set_axis(range(table.shape[1]), axis=1)
        return table

    def matrix(self, X: Data) -> ModelMatrix:
        """Code an X that has the fitted columns."""
        if sparse.issparse(X):
            if self.keeps_sparse:
                return self._sparse_matrix(X)
            X = X.toarray()
        if self.coding is None:
            values = self._as_numbers(X)
            raw = X if isinstance(X, pd.DataFrame) else values
            return ModelMatrix(self._as_in_fit(raw), values, stratum=None)

        table = self._named_table(X)
        stratum = self.strata.codes(table) if self.strata else None
        offset = self.offset.values(table) if self.offset else None
        if isinstance(self.coding, Formula):
            coded = self.coding.apply(table)
        else:
            coded = self.coding.apply(table.iloc[:, self._with_coefficients(list(table))])
        return ModelMatrix(self._as_in_fit(X), self._as_numbers(coded), stratum, offset)

    def _sparse_matrix(self, X: Data) -> ModelMatrix:
        offset = self.offset.values(X) if self.offset else None
        values = check_array(X, accept_sparse="csr", dtype=float, input_name="X")
        stratum = None
        if self.strata:
            columns = _dense_columns(values, self.strata.columns)
            stratum = Strata(list(range(columns.shape[1])), self.strata.labels).codes(columns)
        if self.coding:
            values = values[:, self._with_coefficients(self._column_names(X))]
        return ModelMatrix(X, values, stratum, offset)

    def _as_numbers(self, coded: Data) -> Array:
        """The coded columns as an array of floats, with none missing."""
        if not coded.shape[1]:
            return np.empty(coded.shape)
        refuse_text(coded)
        if isinstance(coded, pd.DataFrame) and all(_is_real(dtype) for dtype in set(coded.dtypes)):
            coded = coded.to_numpy(float)  # scikit-learn would look at each column, which is slow for a wide table
        values = check_array(coded, dtype=float, ensure_all_finite=False)
        refuse_missing(values, self.names(values), self.allows_infinity)
        return values

    def _as_in_fit(self, X: Data) -> Data:
        """X as a table with the fitted names, if the fit had them. The caller's functions expect that."""
        if isinstance(X, pd.DataFrame) or self.labels is None:
            return X
        return pd.DataFrame(X, columns=self.labels, copy=False).infer_objects()
