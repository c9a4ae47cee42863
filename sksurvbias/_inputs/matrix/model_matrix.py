"""X as a regression takes it: in the fitted order, with categories coded and strata set apart."""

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
from .formula import Formula, mentions
from .history import CovariateHistory
from .time_varying import TimeInteraction


@dataclass(frozen=True)
class Strata:
    """The columns of X that split the rows into groups, and the groups that a fit saw."""

    columns: list[int]
    labels: pd.Index

    @staticmethod
    def _labels(table: pd.DataFrame, columns: list[int]) -> pd.Index:
        part = table.iloc[:, columns].set_axis([column_names(table)[k] for k in columns], axis=1)
        problem = f"X is missing (NaN) in the column(s) {list(part.columns)}, which form the groups,"
        refuse_rows(part.isna().any(axis=1).to_numpy(), problem, "Give those rows a level, or drop them.")
        return pd.MultiIndex.from_frame(part) if len(columns) > 1 else pd.Index(part.iloc[:, 0])

    @classmethod
    def of(cls, table: pd.DataFrame, columns: Any, argument: str) -> Self:
        """Find the groups, in their declared order or else sorted."""
        places = positions(columns, column_names(table), argument)
        labels = cls._labels(table, places).unique()
        for k in range(labels.nlevels):
            warn_of_spellings(labels.unique(k), f"The column {labels.names[k]!r} of X")
        labels = labels.sort_values(key=(lambda x: x.astype(str)) if labels.inferred_type == "mixed-integer" else None)
        return cls(places, labels.astype(object) if isinstance(labels, pd.CategoricalIndex) else labels)

    def codes(self, table: pd.DataFrame) -> Array:
        """Each row's group, or -1 for one that the fit did not see."""
        return self.labels.get_indexer(self._labels(table, self.columns))

    def code_of(self, label: Any, argument: str) -> int:
        """The place of one group."""
        with suppress(KeyError, TypeError, pd.errors.InvalidIndexError):
            if isinstance(place := self.labels.get_loc(label), int | np.integer):
                return int(place)
        if label not in (labels := self.labels.tolist()):
            raise ValueError(f"{argument} must be one of {name_some(self.labels, 10)}; got {label!r}.")
        return labels.index(label)


@dataclass(frozen=True)
class ModelMatrix:
    """X as the caller's functions expect it, as numbers, and each row's stratum. `values` need not be a copy."""

    raw: Data
    values: Array
    stratum: Array | None
    coding: Coding | Formula | None


def _some_columns(X: Data, places: list[int]) -> pd.DataFrame:
    return pd.DataFrame(X[:, places].toarray(), columns=[f"x{k}" for k in places])


def _as_table(X: Data) -> pd.DataFrame:
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X).infer_objects()


@dataclass(frozen=True)
class Encoder:
    """How a fit turned its X into numbers. `labels` are the names of the columns, if X had any."""

    labels: Array | None
    coding: Coding | Formula | None = None
    strata: Strata | None = None
    allows_infinity: bool = False
    id: Any = None  # the column that names the subject of a history
    keeps_sparse: bool = False

    @classmethod
    def of(
        cls, X: Data, strata: Any = None, formula: Any = None, time_varying: Any = None, keeps_sparse: bool = False
    ) -> Self:
        """Learn the levels and the strata of a table or a two-dimensional array."""
        is_table, names = isinstance(X, pd.DataFrame), column_names(X)
        labels = np.array(names, dtype=object) if is_table and names == list(X.columns) else None
        id = time_varying.id if isinstance(time_varying, CovariateHistory) else None
        if id is not None and (labels is None or id not in names):
            raise ValueError(f"With a CovariateHistory, X must be a DataFrame that has its column {id!r}.")
        # A custom function may use infinity for the time of a change that never happens.
        infinite = callable(time_varying) and not isinstance(time_varying, TimeInteraction)
        if keeps_sparse and sparse.issparse(X) and formula is None:
            return cls._of_sparse(X, [] if strata is None else positions(strata, names, "strata"))
        if sparse.issparse(X) and X.shape[0] * X.shape[1] > MOST_CELLS:
            raise ValueError(
                f"This model makes a sparse X dense, up to {MOST_CELLS:,} values. TruncatedCoxnet keeps it sparse."
            )
        if not (is_table or strata is not None or formula is not None):
            return cls(labels, allows_infinity=infinite, keeps_sparse=keeps_sparse)
        table = _as_table(X.toarray() if sparse.issparse(X) else X)
        groups = Strata.of(table, strata, "strata") if strata is not None and np.size(strata) else None
        kept = cls(labels, strata=groups, id=id)._with_coefficients(names)
        if formula is not None:
            changing = time_varying._coding.columns if id is not None else []
            if named := [name for name in changing if mentions(str(formula), name)]:
                raise ValueError(
                    f"formula names {named[0]!r}, a column of the history, which is in the model already. Put any "
                    "spline or product of it in the history's table."
                )
            others = [name for k, name in enumerate(names) if k not in kept]
            (built := Formula.of(formula, table.set_axis(names, axis=1), others)).levels.warn_of_spellings()
            return cls(labels, built, groups, id=id)
        if groups and not kept and id is None:
            raise ValueError("X needs at least one covariate besides the strata. For curves, use TruncatedKaplanMeier.")
        coding = Coding.of(table.iloc[:, kept], [names[k] for k in kept])
        coding.warn_of_spellings()
        needed = len(kept) < len(names) or any(levels is not None for levels in coding.levels)
        return cls(labels, coding if needed else None, groups, infinite, id, keeps_sparse and not any(coding.levels))

    @classmethod
    def _of_sparse(cls, X: Data, strata: list[int]) -> Self:
        if not strata:
            return cls(None, keeps_sparse=True)
        groups = replace(Strata.of(_some_columns(X, strata), range(len(strata)), "strata"), columns=strata)
        kept = [name for k, name in enumerate(column_names(X)) if k not in strata]
        return cls(None, Coding(kept, [None] * len(kept)), groups, keeps_sparse=True)

    def _with_coefficients(self, names: list[str]) -> list[int]:
        return [k for k, name in enumerate(names) if name != self.id and not (self.strata and k in self.strata.columns)]

    def names(self, X: Data) -> list[str]:
        """The names of the coded columns."""
        return self.coding.names if self.coding else column_names(X) if self.labels is None else list(self.labels)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(column_names(table) if self.labels is None else self.labels, axis=1)

    def unused(self, names: list[str]) -> list[str]:
        """The columns of X that neither a formula nor the strata read."""
        if not isinstance(self.coding, Formula):
            return []
        used = [self.id, *self.coding.columns] + [names[k] for k in (self.strata.columns if self.strata else ())]
        return [name for name in names if name not in used]

    def with_unused(self, X: Data) -> Data:
        """A table to which any unused columns that it lacks have been added."""
        if self.labels is None or not (unused := self.unused(list(self.labels))):
            return X
        X = as_pandas(X)
        return X.assign(**{name: 0 for name in unused if name not in X}) if isinstance(X, pd.DataFrame) else X

    def for_checks(self, X: Data) -> Data:
        """X with its unused columns made constant, since they may hold an identifier or the outcome itself."""
        if self.id is None and not isinstance(self.coding, Formula):
            return X
        table = self._named(_as_table(X))
        table = table.assign(**dict.fromkeys(self.unused(list(table)) + [self.id] * (self.id is not None), 0))
        return table if self.labels is not None else table.set_axis(range(table.shape[1]), axis=1)

    def _sparse_matrix(self, X: Data) -> ModelMatrix:
        values, stratum = check_array(X, accept_sparse="csr", dtype=float, input_name="X"), None
        if self.strata:
            places = self.strata.columns
            stratum = replace(self.strata, columns=list(range(len(places)))).codes(_some_columns(values, places))
            values = values[:, self._with_coefficients(column_names(X))]
        return ModelMatrix(X, values, stratum, self.coding)

    def matrix(self, X: Data) -> ModelMatrix:
        """Code an X that has the fitted columns."""
        if self.keeps_sparse and sparse.issparse(X):
            return self._sparse_matrix(X)
        X = raw = X.toarray() if sparse.issparse(X) else X
        stratum = None
        if self.coding:
            table = self._named(_as_table(X))
            stratum = self.strata.codes(table) if self.strata else None
            kept = self._with_coefficients(list(table))
            X = self.coding.apply(table if isinstance(self.coding, Formula) else table.iloc[:, kept])
        refuse_text(X)
        values = check_array(X, dtype=float, ensure_all_finite=False) if X.shape[1] else np.empty(X.shape)
        refuse_missing(values, self.names(values), self.allows_infinity)
        if not isinstance(raw, pd.DataFrame):
            raw = raw if self.coding else values
            raw = raw if self.labels is None else pd.DataFrame(raw, columns=self.labels, copy=False).infer_objects()
        return ModelMatrix(raw, values, stratum, self.coding)
