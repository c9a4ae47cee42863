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
        return np.asarray(array)[()] if return_scalar else np.asarray(array)  # what is computed from it is plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def refuse_weights(X: Data) -> None:
    """Raise if X is the output of the transformer, as it is in the next step of a Pipeline."""
    if (isinstance(X, Weights) and X.ndim == 1) or list(getattr(X, "columns", ())) == [WEIGHT_COLUMN]:
        raise ValueError(
            "X holds the weights from a TruncCensTransformer, not covariates. A Pipeline cannot hand weights on: "
            "remove the TruncCensTransformer step and set the final estimator's zeta instead."
        )


def check_rows(n_rows: int, y: Array) -> None:
    """Raise unless there is one row of X for each outcome."""
    if n_rows != len(y):
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)} rows.")


def check_ignored(X: Data, y: Array) -> None:
    """Check an X whose values are not used."""
    refuse_weights(X)
    if getattr(X, "shape", ()) or isinstance(X, list):
        check_rows(len(X) if isinstance(X, list) else X.shape[0], y)


def take_rows(X: Data, rows: Array | slice) -> Data:
    """Some rows of a DataFrame, an array or a sparse matrix."""
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def refuse_text(X: Data) -> None:
    """Raise for columns that are not numbers."""
    if isinstance(X, pd.DataFrame):
        columns = [(name, X.iloc[:, k]) for k, name in enumerate(X.columns) if X.dtypes.iloc[k].kind not in "biufc"]
    elif (array := np.asarray(X)).ndim == 2 and array.dtype.kind in "OUS":
        labels = column_names(X if hasattr(X, "columns") else array)
        columns = [(name, values) for name, values in zip(labels, array.T, strict=True) if any(map(_is_text, values))]
    else:
        return
    names = [name for name, values in columns if not is_numeric(np.asarray(values))]
    if names:
        raise ValueError(
            f"X has text or dates in the column(s) {names}. Encode them as numbers first, for example with "
            "a OneHotEncoder in a Pipeline. This package's regressions code the text of a DataFrame themselves."
        )


def _is_text(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return isinstance(value, str | bytes)
    return False


def refuse_missing(X: Array, names: Data, infinite: bool) -> None:
    """Raise for NaN, and for infinite values unless they are allowed."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):
            return
    bad = np.isnan(X) if infinite else ~np.isfinite(X)
    problem = f"X has NaN or infinite values in the column(s) {np.asarray(names)[bad.any(axis=0)].tolist()},"
    advice = (
        "Impute them: for prediction, with a SimpleImputer in a Pipeline; for effects, with "
        "TruncSurv.imputation_columns and reporting.pool."
    )
    refuse_rows(bad.sum(axis=1) > 0, problem, advice)


def refuse_bad_values(X: Data) -> None:
    """Raise for text and missing values in a dense X that goes on to another library's model as it is."""
    refuse_text(X)
    array = X.to_numpy(float, na_value=np.nan) if isinstance(X, pd.DataFrame) else np.asarray(X)
    if array.ndim == 2 and array.dtype.kind == "f":
        refuse_missing(array, column_names(X), False)


def reference_rows(X: Data, reference: Data, unused: list[str]) -> Data:
    """One row in the form of X; or for a dict that names some of its columns, X with those values."""
    if isinstance(reference, dict):
        table = as_table(X, "X")
        if unknown := [name for name in reference if name in unused or name not in table]:
            raise ValueError(f"reference names {unknown[0]!r}, which is not among the columns that the model uses.")
        return table.assign(**reference) if isinstance(X, pd.DataFrame) else table.assign(**reference).to_numpy()
    reference = as_pandas(reference)
    row = pd.DataFrame([dict(reference)]) if isinstance(reference, pd.Series) else reference
    if len(row := row if isinstance(row, pd.DataFrame) else np.atleast_2d(row)) != 1:
        raise ValueError(f"reference must be one row, such as X.iloc[[0]]; it has {len(row)}.")
    return row
