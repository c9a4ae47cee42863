"""The validation of X."""

from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import is_numeric
from ..messages import refuse_rows
from ..tables import as_pandas, as_table, column_names

WEIGHT_COLUMN = "inverse_probability_weight"


class Weights(np.ndarray):
    """The output of TruncCensTransformer. Its type lets an estimator refuse it as X, also from a cache."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Make whatever NumPy computes from the weights a plain array or number, which is not refused."""
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def refuse_weights(X: Data) -> None:
    """Raise if X is the output of the transformer, as it is in the next step of a Pipeline."""
    is_array_of_weights = isinstance(X, Weights) and X.ndim == 1
    is_table_of_weights = list(getattr(X, "columns", ())) == [WEIGHT_COLUMN]
    if is_array_of_weights or is_table_of_weights:
        raise ValueError(
            "X holds the weights from a TruncCensTransformer, not covariates. A Pipeline cannot hand weights on: "
            "remove the TruncCensTransformer step and set the final estimator's zeta instead."
        )


def check_rows(n_rows: int, y: Array) -> None:
    """Raise unless there is one row of X for each outcome."""
    if n_rows != len(y):
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)} rows.")


def check_ignored(X: Data, y: Array) -> None:
    """Check an X whose values are not used: it is not the transformer's output, and any rows match those of `y`."""
    refuse_weights(X)
    if isinstance(X, list):
        check_rows(len(X), y)
    elif getattr(X, "shape", ()):  # None and scalars have no rows to count
        check_rows(X.shape[0], y)


def take_rows(X: Data, rows: Array | slice) -> Data:
    """Some rows of a DataFrame, an array or a sparse matrix."""
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def refuse_text(X: Data) -> None:
    """Raise if X has columns of text or dates."""
    names = [name for name, values in _maybe_text(X) if not is_numeric(np.asarray(values))]
    if names:
        raise ValueError(
            f"X has text or dates in the column(s) {names}. Encode them as numbers first, for example with "
            "a OneHotEncoder in a Pipeline. This package's regressions code the text of a DataFrame themselves."
        )


def _maybe_text(X: Data) -> list[tuple[Any, Data]]:
    """The name and the values of each column of X that may hold something else than numbers."""
    if isinstance(X, pd.DataFrame):
        return [(name, X.iloc[:, k]) for k, (name, dtype) in enumerate(X.dtypes.items()) if dtype.kind not in "biufc"]
    array = np.asarray(X)
    if array.ndim != 2 or array.dtype.kind not in "OUS":
        return []
    names = column_names(X if hasattr(X, "columns") else array)
    return [(name, values) for name, values in zip(names, array.T, strict=True) if any(map(_is_text, values))]


def _is_text(value: Any) -> bool:
    """Whether a value is text that does not spell a number."""
    try:
        float(value)
    except (TypeError, ValueError):
        return isinstance(value, str | bytes)
    return False


def refuse_missing(X: Array, names: Data, infinite: bool) -> None:
    """Raise for NaN in a matrix whose columns have these `names`, and for infinite values unless `infinite` is true."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):  # then every value is finite, which one pass shows without a mask
            return
    is_bad = np.isnan(X) if infinite else ~np.isfinite(X)
    bad_columns = np.asarray(names)[is_bad.any(axis=0)].tolist()
    refuse_rows(
        is_bad.sum(axis=1) > 0,
        f"X has NaN or infinite values in the column(s) {bad_columns},",
        "Impute them: for prediction, with a SimpleImputer in a Pipeline; for effects, with "
        "TruncSurv.imputation_columns and reporting.pool.",
    )


def refuse_bad_values(X: Data) -> None:
    """Raise for text and missing values in a dense X that goes on to another library's model as it is."""
    refuse_text(X)
    array = X.to_numpy(float, na_value=np.nan) if isinstance(X, pd.DataFrame) else np.asarray(X)
    if array.ndim == 2 and array.dtype.kind == "f":
        refuse_missing(array, column_names(X), infinite=False)


def reference_rows(X: Data, reference: Data, unused: list[str]) -> Data:
    """The covariates with which the rows of X are compared, from the caller's `reference`.

    A dict of some columns' values gives all the rows of X, with those columns set so. It may not name the `unused`
    columns, which the model ignores. Anything else is one row, and comes back as a table or matrix of one row.
    """
    if isinstance(reference, dict):
        table = as_table(X, "X")
        for name in reference:
            if name in unused or name not in table:
                raise ValueError(f"reference names {name!r}, which is not among the columns that the model uses.")
        changed = table.assign(**reference)
        return changed if isinstance(X, pd.DataFrame) else changed.to_numpy()

    row = as_pandas(reference)
    if isinstance(row, pd.Series):
        row = pd.DataFrame([dict(row)])
    elif not isinstance(row, pd.DataFrame):
        row = np.atleast_2d(row)
    if len(row) != 1:
        raise ValueError(f"reference must be one row, such as X.iloc[[0]]; it has {len(row)}.")
    return row
