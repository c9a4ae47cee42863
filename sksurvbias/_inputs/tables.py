"""Tables and columns of other libraries, turned into those of pandas."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from numbers import Integral
from typing import Any, TypeVar, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._typing import Data
from .messages import MOST_CELLS

Builder = TypeVar("Builder", bound=Callable[..., Any])


def _series(column: nw.Series) -> pd.Series:
    """Without `to_pandas`, which would need pyarrow for polars."""
    if column.dtype in (nw.Categorical, nw.Enum):
        # Unless it is declared, the order of the levels depends on which rows came first.
        is_declared = isinstance(column.dtype, nw.Enum) or (
            column.implementation.is_pyarrow() and nw.is_ordered_categorical(column)
        )
        order = column.cat.get_categories().to_list() if is_declared else None
        return pd.Series(pd.Categorical(column.to_list(), order), name=column.name)
    zoned = getattr(column.dtype, "time_zone", None)
    return pd.Series(column.to_list() if zoned else column.to_numpy(), name=column.name)


def _unwrapped(column: pd.Series) -> pd.Series:
    """An Arrow-backed or sparse column in NumPy's types. A dictionary becomes a category."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    arrow = import_module("pyarrow")
    values = _series(nw.from_native(arrow.table({"": arrow.array(column)}))[""])
    return values.set_axis(column.index).rename(column.name)


def as_pandas(data: Data) -> Data:
    """A table or a column of polars, pyarrow and the like as that of pandas. Anything else is given back."""
    if isinstance(data, pd.Series):
        return _unwrapped(data)
    if isinstance(data, pd.DataFrame) and any(isinstance(one, pd.ArrowDtype | pd.SparseDtype) for one in data.dtypes):
        if data.size > MOST_CELLS and any(isinstance(dtype, pd.SparseDtype) for dtype in data.dtypes):
            raise ValueError(
                f"A DataFrame's sparse columns are made dense, up to {MOST_CELLS:,} values. Give TruncatedCoxnet the "
                "matrix X.sparse.to_coo()."
            )
        return pd.concat([_unwrapped(column) for _, column in data.items()], axis=1).set_axis(data.columns, axis=1)
    if data is None or isinstance(data, pd.DataFrame | np.ndarray | list | dict):
        return data
    found = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({name: _series(found[name]) for name in found.columns})
    return _series(found) if isinstance(found, nw.Series) else data


def with_expressions(build: Builder) -> Builder:
    """Let the arguments of a function of a polars table be expressions in its columns."""

    def evaluated(data: Data, value: Any) -> Any:
        if type(value).__name__ in ("Expr", "Then", "ChainedThen") and type(value).__module__.startswith("polars"):
            if not type(data).__module__.startswith("polars"):
                raise TypeError(f"The polars expression {value} needs a polars table. Pass the column's values.")
            return as_pandas(data.lazy().select(value).collect().to_series())
        if isinstance(value, list) and value and any(evaluated(data, one) is not one for one in value[:50]):
            return as_pandas(data.lazy().select(value))
        return value

    @wraps(build)
    def function(data: Data, *arguments: Any, **options: Any) -> Any:
        return build(data, *arguments, **{name: evaluated(data, value) for name, value in options.items()})

    return cast(Builder, function)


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
