"""X as a regression takes it: in the fitted order, with categories coded and strata set apart."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..._typing import Array, Data
from ..messages import refuse_rows
from ..tables import as_pandas, column_names, positions
from .coding import Coding
from .covariates import refuse_bad_values, refuse_missing, refuse_text, refuse_weights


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
        labels = labels.sort_values(key=(lambda x: x.astype(str)) if labels.inferred_type == "mixed-integer" else None)
        return cls(places, labels.astype(object) if isinstance(labels, pd.CategoricalIndex) else labels)

    def codes(self, table: pd.DataFrame) -> Array:
        """Each row's group, or -1 for one that the fit did not see."""
        return self.labels.get_indexer(self._labels(table, self.columns))

    def code_of(self, label: Any, argument: str) -> int:
        """The place of one group."""
        if label not in (labels := self.labels.tolist()):
            raise ValueError(
                f"{argument} must be one of {labels[:10]}{' and so on' * (len(labels) > 10)}; got {label!r}."
            )
        return labels.index(label)


@dataclass(frozen=True)
class ModelMatrix:
    """X as the caller's functions expect it, as numbers, and each row's stratum. `values` need not be a copy."""

    given: Data
    values: Array
    stratum: Array | None = None


def _learn(estimator: Any, table: pd.DataFrame, strata: Any) -> None:
    """Give the estimator its `_strata`, and its `_coding` if X needs one."""
    if strata is not None and np.size(strata):
        estimator._strata = Strata.of(table, strata, "strata")
    kept = _with_coefficients(estimator, table)
    coding = Coding.of(table.iloc[:, kept], [column_names(table)[k] for k in kept])
    if estimator._strata or any(levels is not None for levels in coding.levels):
        estimator._coding = coding


def _with_coefficients(estimator: Any, table: pd.DataFrame) -> list[int]:
    return [k for k in range(table.shape[1]) if not (estimator._strata and k in estimator._strata.columns)]


def _in_fitted_order(estimator: Any, X: Data) -> Data:
    names = list(getattr(estimator, "feature_names_in_", ()))
    shuffled = isinstance(X, pd.DataFrame) and list(X.columns) != names and sorted(map(str, X.columns)) == sorted(names)
    return X[names] if shuffled and set(names) == set(X.columns) else X


def _as_table(X: Data) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    return pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False)).infer_objects()


def read_matrix(estimator: Any, X: Data, *, reset: bool, infinite: bool = False, strata: Any = None) -> ModelMatrix:
    """Check X against what the estimator was fitted on, or with `reset` learn its columns."""
    refuse_weights(X)
    X = as_pandas(X.toarray() if sparse.issparse(X) else X)
    is_table = isinstance(X, pd.DataFrame)
    if reset:
        estimator._coding = estimator._strata = None
        if is_table or strata is not None:
            _learn(estimator, _as_table(X), strata)
    else:
        X = _in_fitted_order(estimator, X)
    coding, strata = estimator._coding, estimator._strata
    if X is None or (is_table and not X.shape[1]) or (coding and not coding.names):
        raise ValueError(
            f"{type(estimator).__name__} needs at least one covariate in X. For a curve alone, use "
            "TruncatedKaplanMeier, or TruncatedParametricAFT with X=None."
        )
    if coding:
        table = _as_table(X)
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        refuse_text(coded := coding.apply(table.iloc[:, _with_coefficients(estimator, table)]))
        values = check_array(coded, dtype=np.float64, ensure_all_finite=False, estimator=estimator)
        refuse_missing(values, coding.names, infinite)
        given = table.set_axis(getattr(estimator, "feature_names_in_", table.columns), axis=1)
        return ModelMatrix(
            given if is_table or given.columns.inferred_type == "string" else X, values, strata and strata.codes(table)
        )
    refuse_text(X)
    values = validate_data(estimator, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
    names = getattr(estimator, "feature_names_in_", None)
    refuse_missing(values, column_names(values) if names is None else names, infinite)
    return ModelMatrix(
        X if is_table else values if names is None else pd.DataFrame(values, columns=names, copy=False), values
    )


def read_any_matrix(estimator: Any, X: Data, *, reset: bool, n_rows: int) -> ModelMatrix:
    """The same for a model that may have no covariates. X is then None, which stands for `n_rows` rows."""
    is_empty = X is None or (isinstance(X, pd.DataFrame) and not X.shape[1])
    if not (is_empty if reset else estimator.n_features_in_ == 0):
        return read_matrix(estimator, X, reset=reset)
    if reset:
        estimator.__dict__.pop("feature_names_in_", None)
        estimator.n_features_in_, estimator._coding = 0, None
    elif X is not None and np.shape(X)[1:] != (0,):
        raise ValueError(f"This {type(estimator).__name__} was fitted without covariates, so pass X=None.")
    empty = np.empty((n_rows if X is None else len(X), 0))
    return ModelMatrix(empty, empty)


def read_for_learner(estimator: Any, learner: Any, X: Data, *, reset: bool) -> Data:
    """X as it came, for a wrapped learner may encode text or impute. A bare learner gets this package's messages."""
    if not reset:
        check_is_fitted(estimator)
    refuse_weights(X)
    X = as_pandas(X)
    if not isinstance(X, pd.DataFrame):
        X = X.tocsr() if sparse.issparse(X) else np.asarray(X)
        if X.ndim != 2 or not all(X.shape) or X.dtype.kind == "c":
            check_array(X, dtype=None, accept_sparse=True, ensure_all_finite=False, estimator=estimator)
    X = X if reset else _in_fitted_order(estimator, X)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if not (hasattr(learner, "steps") or hasattr(learner, "estimator") or get_tags(learner).input_tags.allow_nan):
        refuse_bad_values(X)
    return X
