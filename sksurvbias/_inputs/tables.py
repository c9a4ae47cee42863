"""Tables and columns of other libraries, turned into those of pandas."""

from numbers import Integral
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._typing import Data


def _series(column: nw.Series) -> pd.Series:
    """Without `to_pandas`, which would need pyarrow for polars."""
    if column.dtype in (nw.Categorical, nw.Enum):
        # Only an Enum declares an order; that of a Categorical depends on which rows came first.
        order = list(column.dtype.categories) if isinstance(column.dtype, nw.Enum) else None
        return pd.Series(pd.Categorical(column.to_list(), order), name=column.name)
    zoned = getattr(column.dtype, "time_zone", None)
    return pd.Series(column.to_list() if zoned else column.to_numpy(), name=column.name)


def as_pandas(data: Data) -> Data:
    """A table or a column of polars, pyarrow and the like as that of pandas. Anything else is given back."""
    if data is None or isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list | dict):
        return data
    found = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({name: _series(found[name]) for name in found.columns})
    return _series(found) if isinstance(found, nw.Series) else data


def column_names(X: Data) -> list[str]:
    """The names of the columns: their own, or x0, x1, ..."""
    own = list(getattr(X, "columns", []))
    return own if own and all(isinstance(name, str) for name in own) else [f"x{k}" for k in range(X.shape[1])]


def as_table(data: Data, name: str) -> pd.DataFrame:
    """A table, a 2-D array or one column as a DataFrame whose columns have distinct names."""
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame | pd.Series | dict) and np.ndim(data) not in (1, 2):
        raise ValueError(f"{name} must be a DataFrame or an array with one row per subject; got {data!r:.60}.")
    table = pd.DataFrame(data).infer_objects()
    table = table.set_axis(column_names(table), axis=1)
    if table.columns.has_duplicates:
        raise ValueError(f"{name} has two columns named {table.columns[table.columns.duplicated()][0]!r}. Drop one.")
    return table


def positions(columns: Any, names: list[str], argument: str) -> list[int]:
    """The places among `names` of one column or several, each given by name or by position."""
    columns = [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
    for column in columns:
        by_position = isinstance(column, Integral) and -len(names) <= int(column) < len(names)
        if not (by_position or (isinstance(column, str) and column in names)):
            raise ValueError(f"{argument} cannot find the column {column!r} among {names}.")
    return [names.index(column) if isinstance(column, str) else int(column) % len(names) for column in columns]
