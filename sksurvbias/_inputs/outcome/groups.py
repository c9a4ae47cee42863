"""Covariates turned into a few groups each, as `within` needs them."""

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import check_number, is_numeric
from ..tables import as_table
from .labels import as_labels

FEW_VALUES = 5  # a column of numbers with more is a measurement


def group_codes(numbers: Array, n_bins: int) -> Array:
    """Each number's bin, from 1, if they are a measurement with over `n_bins` values; or else the numbers themselves.

    The bins hold about equally many rows, and a blank joins the middle one.
    """
    column = pd.Series(numbers)
    if column.nunique() <= max(FEW_VALUES, n_bins):
        return _with_blanks_as_commonest(column).to_numpy()
    return np.ceil(n_bins * column.rank(pct=True).fillna(0.5).to_numpy()).astype(np.int64)


def _with_blanks_as_commonest(column: pd.Series) -> pd.Series:
    """The column with its commonest value in place of each blank, which as a group of their own might be too few."""
    if column.isna().all():
        return pd.Series(0, index=column.index)
    return column.fillna(column.value_counts().idxmax())


def as_groups(columns: Data, present: Data, n_bins: int) -> pd.DataFrame:
    """A table as labels without blanks, with measurements cut into bins, and then any `present` labels."""
    check_number("n_bins", n_bins, 2, whole=True)
    table = as_table(columns, "columns")
    groups = pd.DataFrame({name: _labels(column, n_bins) for name, column in table.items()}, index=table.index)
    if present is not None:
        labels = as_labels(present, "present")
        if len(labels) != len(groups):
            raise ValueError(f"present has {len(labels)} values, but columns has {len(groups)} rows.")
        name = "present"
        while name in groups:
            name += "_"
        groups[name] = labels
    return groups


def _labels(column: pd.Series, n_bins: int) -> Array:
    """One column as labels. Categories and text are groups already."""
    if column.dtype != "category" and is_numeric(column.dropna().to_numpy()):
        return group_codes(column.to_numpy(float, na_value=np.nan), n_bins)
    return _with_blanks_as_commonest(column).to_numpy()
