"""Finding, in the caller's table, the columns that the arguments of `from_dataframe` and `from_dates` name."""

from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Data
from ..arguments import shown
from ..messages import refuse_rows
from ..tables import as_pandas
from .building import HOW_TO_BUILD
from .dates import Formats, single_date
from .fields import FIELDS, Field, Kind


def read_table(data: Data) -> pd.DataFrame:
    """The caller's table as a DataFrame of pandas, with no blank row."""
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a table, such as a DataFrame of pandas or polars, not {type(data)}. {HOW_TO_BUILD}"
        )
    if data.shape[1] > 1:
        refuse_rows(
            data.isna().all(axis=1).to_numpy(),
            "data has blank rows, with no value at all,",
            'A spreadsheet often leaves such rows at its end. Drop them with data.dropna(how="all").',
        )
    return data


def select_field(data: pd.DataFrame, field: Field, choice: Any) -> Data:
    """The values of a field of `y`. `choice` is what the caller passed for it: as a rule, the name of a column."""
    if field.kind is Kind.EVENT and isinstance(choice, bool | np.bool_):
        return np.full(len(data), choice)
    if field.kind in (Kind.LABEL, Kind.COVARIATES):
        return select_columns(data, field.name, choice)
    return select_column(data, field.name, choice, allow_number=field.may_be_one_value)


def select_columns(data: pd.DataFrame, argument: str, choice: Any) -> Data:
    """The columns of `data` that a list names. Any other `choice` is one column, as in `select_column`."""
    is_list_of_names = isinstance(choice, list) and len(choice) > 0 and choice[0] in data.columns
    if is_list_of_names:
        return pd.concat([select_column(data, argument, name) for name in choice], axis=1)
    return select_column(data, argument, choice)


def select_column(data: pd.DataFrame, argument: str, choice: Any, *, allow_number: bool = False) -> Data:
    """The column of `data` that `choice` names, or `choice` itself if it holds a value for each row.

    With `allow_number` it may also be one number for all the rows. `argument` is its name in messages.
    """
    choice = as_pandas(choice)
    holds_values = np.ndim(choice) > 0 and not isinstance(choice, tuple)  # a tuple is a name in a MultiIndex
    if holds_values:
        if len(choice) != len(data) or _is_reordered(choice, data):
            raise ValueError(
                f"{argument} must name a column of data, or hold a value for each of its rows in their order."
            )
        if np.ndim(choice) > 1:
            return choice
        return pd.Series(choice).set_axis(data.index)
    if choice in data.columns:
        return data[choice]
    if allow_number and isinstance(choice, Real | timedelta | np.timedelta64):
        return choice
    raise ValueError(f"{argument} must name a column of data, one of {list(data.columns)}; got {shown(choice)}.")


def _is_reordered(values: Data, data: pd.DataFrame) -> bool:
    """Whether `values` has the index of `data` in another order, so that pairing them by position would be wrong."""
    if not isinstance(values, pd.Series):
        return False
    has_same_labels = values.index.sort_values().equals(data.index.sort_values())
    return has_same_labels and not values.index.equals(data.index)


def select_dates(data: pd.DataFrame, arguments: dict[str, Any], formats: Formats) -> dict[str, pd.Series]:
    """A column of dates, not yet parsed, for each of the `arguments` of `from_dates` that gives dates.

    They are `origin`, `end`, `end_of_study`, and the optional fields of `y` that are times.
    """
    times = [field for field in FIELDS.values() if field.kind is Kind.TIME and field.name != "time"]
    always_columns = ["origin", "end", *(field.name for field in times if not field.may_be_one_value)]
    maybe_one_date = [*(field.name for field in times if field.may_be_one_value), "end_of_study"]

    dates = {}
    for name in always_columns + maybe_one_date:
        choice = arguments.get(name)
        if choice is None:
            continue
        if name in always_columns or np.ndim(as_pandas(choice)) > 0 or choice in data.columns:
            dates[name] = select_column(data, name, choice)
        else:
            dates[name] = single_date(name, choice, len(data), formats.default)
    return dates
