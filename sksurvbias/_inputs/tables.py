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


def _from_narwhals(column: nw.Series) -> pd.Series:
    """A column of any library as one of pandas. It avoids `to_pandas`, which would need pyarrow for polars."""
    if column.dtype in (nw.Categorical, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), _declared_levels(column)), name=column.name)
    if isinstance(column.dtype, nw.Datetime) and column.dtype.time_zone:  # NumPy's datetimes would lose the zone
        return pd.Series(column.to_list(), name=column.name)
    return pd.Series(column.to_numpy(), name=column.name)


def _declared_levels(column: nw.Series) -> list[Any] | None:
    """The levels of a categorical column in their declared order. None if their order is only that of the rows."""
    is_ordered_in_arrow = column.implementation.is_pyarrow() and nw.is_ordered_categorical(column)
    if isinstance(column.dtype, nw.Enum) or is_ordered_in_arrow:
        return column.cat.get_categories().to_list()
    return None


def _column_in_numpy_types(column: pd.Series) -> pd.Series:
    """A column of pandas that is neither sparse nor backed by Arrow. An Arrow dictionary becomes a category."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    pyarrow = import_module("pyarrow")  # it is optional, and installed wherever there is such a column
    table = nw.from_native(pyarrow.table({"values": pyarrow.array(column)}))
    return _from_narwhals(table["values"]).set_axis(column.index).rename(column.name)


def _table_in_numpy_types(table: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame in which no column is sparse or backed by Arrow. It is the same object if none was."""
    if not any(isinstance(dtype, pd.ArrowDtype | pd.SparseDtype) for dtype in table.dtypes):
        return table
    if table.size > MOST_CELLS and any(isinstance(dtype, pd.SparseDtype) for dtype in table.dtypes):
        raise ValueError(
            f"A DataFrame's sparse columns are made dense, up to {MOST_CELLS:,} values. Give TruncatedCoxnet the "
            "matrix X.sparse.to_coo()."
        )
    columns = [_column_in_numpy_types(column) for _, column in table.items()]
    return pd.concat(columns, axis=1).set_axis(table.columns, axis=1)


def _whole_of_arrow(data: Data) -> Data:
    """A RecordBatch of pyarrow as a Table, and an Array as a ChunkedArray, since narwhals knows only those."""
    if not type(data).__module__.startswith("pyarrow"):
        return data
    pyarrow = import_module("pyarrow")
    if isinstance(data, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches([data])
    if isinstance(data, pyarrow.Array):
        return pyarrow.chunked_array([data])
    return data


def as_pandas(data: Data) -> Data:
    """A table or a column of polars, pyarrow and the like as that of pandas. Anything else is given back as it is."""
    if isinstance(data, pd.Series):
        return _column_in_numpy_types(data)
    if isinstance(data, pd.DataFrame):
        return _table_in_numpy_types(data)
    if data is None or isinstance(data, np.ndarray | list | dict):
        return data
    wrapped = nw.from_native(_whole_of_arrow(data), pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({name: _from_narwhals(wrapped[name]) for name in wrapped.columns})
    if isinstance(wrapped, nw.Series):
        return _from_narwhals(wrapped)
    return data


def _is_from_polars(value: Any) -> bool:
    """Whether the value's class belongs to polars. This spares importing polars, which is optional."""
    return type(value).__module__.startswith("polars")


def _is_expression(value: Any) -> bool:
    """Whether the value is an expression of polars, such as `pl.col("status") == 2`."""
    return type(value).__name__ in ("Expr", "Then", "ChainedThen") and _is_from_polars(value)


def _evaluated(argument: Any, data: Data) -> Any:
    """The column that a polars expression makes of `data`, or the table that a list with expressions does.

    Any other argument is given back as it is.
    """
    is_list = isinstance(argument, list)
    items = argument[:50] if is_list else [argument]  # a longer list holds a value for each row
    expressions = [item for item in items if _is_expression(item)]
    if not expressions:
        return argument
    if not _is_from_polars(data):
        raise TypeError(f"The polars expression {expressions[0]} needs a polars table. Pass the column's values.")
    selected = data.lazy().select(argument).collect()
    return as_pandas(selected if is_list else selected.to_series())


def with_expressions(build: Builder) -> Builder:
    """Decorate `build(data, ...)`, so that its keyword arguments may be polars expressions in the columns of `data`."""

    @wraps(build)
    def build_from_values(data: Data, *arguments: Any, **keywords: Any) -> Any:
        values = {name: _evaluated(argument, data) for name, argument in keywords.items()}
        return build(data, *arguments, **values)

    return cast(Builder, build_from_values)


def column_names(X: Data) -> list[str]:
    """The names of the columns of a table, if all are text. Otherwise, and for an array, they are x0, x1, ..."""
    names = list(getattr(X, "columns", []))
    if names and all(isinstance(name, str) for name in names):
        return names
    return [f"x{k}" for k in range(X.shape[1])]


def as_table(data: Data, name: str) -> pd.DataFrame:
    """A table, a 2-D array or one column as a DataFrame whose columns have distinct names."""
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame | pd.Series | dict) and np.ndim(data) not in (1, 2):
        raise ValueError(f"{name} must be a DataFrame or an array with one row per subject; got {data!r:.60}.")
    table = pd.DataFrame(data).infer_objects()
    table = table.set_axis(column_names(table), axis=1)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{name} has two columns named {repeated!r}. Drop one.")
    return table


def positions(columns: Any, names: list[str], argument: str) -> list[int]:
    """The places among `names` of one column or several, each given by name or by a position, which may be negative.

    `argument` is the parameter that gave the columns, for the error.
    """
    if isinstance(columns, str) or not np.iterable(columns):
        columns = [columns]
    places = []
    for column in columns:
        if isinstance(column, str) and column in names:
            places.append(names.index(column))
        elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
            places.append(int(column) % len(names))
        else:
            raise ValueError(f"{argument} cannot find the column {column!r} among {names}.")
    return places
