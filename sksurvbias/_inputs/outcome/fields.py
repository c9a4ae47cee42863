"""The fields of `y` that describe a subject and are not times: labels, and the covariates of the design."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import as_numbers, is_numeric
from ..matrix.coding import Coding
from ..messages import refuse_rows
from ..tables import as_table

TIMES = "time", "referral", "cutoff", "left_cutoff", "entry"
COARSE = "last_free", "origin_width"  # they say that a time is known only roughly
GIVEN = "given_"


def _plain(values: pd.Series) -> Array:
    """Labels in a type that a structured array can hold and compare: numbers, or else text."""
    array = np.asarray(values.astype(values.cat.categories.dtype) if values.dtype == "category" else values)
    if not is_numeric(array):
        return np.array(values.astype(str).tolist(), dtype=str)
    if array.dtype == object:  # NumPy would round very large whole numbers to floats
        large = any(isinstance(label, int) and label >= 2**63 for label in array)
        array = np.array(
            array.tolist(), (np.uint64 if 0 <= array.min() <= array.max() < 2**64 else str) if large else None
        )
    # A missing value elsewhere in a column turns whole numbers into floats.
    whole = array.dtype.kind == "f" and bool((np.abs(array) < 2**53).all() and (array % 1 == 0).all())
    return array.astype(np.int64) if whole or array.dtype.kind == "i" else array


def _quoted(label: object) -> str:
    """A label that cannot be taken for two."""
    return repr(text) if "," in (text := str(label)) or text.startswith(("'", '"')) else text


def as_labels(values: Data, name: str) -> Array:
    """A column of labels. Several columns are crossed."""
    table = as_table(values, name)
    if not table.shape[1]:
        raise ValueError(f"{name} has no column. Give it one label for each row.")
    missing = table.isna().any(axis=1).to_numpy()
    refuse_rows(missing, f"{name} is missing (NaN)", "Give those rows a label, which may be one of their own.")
    columns = [_plain(table[column]) for column in table]
    if len(columns) == 1:
        return columns[0]
    return np.array([", ".join(map(_quoted, labels)) for labels in zip(*columns, strict=True)], dtype=str)


def as_causes(values: Data, event: Array) -> Array:
    """The label of each event. A row with no event gets 0 or empty text."""
    table = as_table(values, "cause")
    if table.shape != (len(event), 1):
        raise ValueError(f"cause must hold one label for each of the {len(event)} rows; its shape is {table.shape}.")
    column = table.iloc[:, 0]
    missing = event & (column.isna() | column.isin([""])).to_numpy()
    refuse_rows(
        missing, "cause is missing for the event", 'Give each event its cause, which may be one such as "unknown".'
    )
    labels = _plain(column[event].infer_objects())
    out = np.zeros(len(event), dtype=labels.dtype)
    out[event] = labels
    return out


def as_counts(values: Data) -> Array:
    """A column of whole numbers of subjects."""
    counts = as_numbers(values, "count")
    refuse_rows(counts % 1 > 0, "count is not a whole number", "For weights of any other kind, use sample_weight.")
    return counts.astype(np.int64)


def as_given(values: Data) -> dict[str, Array]:
    """One field of numbers for each coded column of `given`."""
    table = as_table(values, "given")
    coded = Coding.of(table, list(table.columns), "given").apply(table)
    return {GIVEN + name: as_numbers(coded[name], f"given ({name!r})", negative=True) for name in coded}


def given_names(y: Array) -> list[str]:
    """The fields of `y` that came from `given`."""
    return [name for name in y.dtype.names or () if name.startswith(GIVEN)]


def level_codes(labels: Array, levels: Array, rows: Array) -> Array:
    """For some rows, the place of their label of `within` among the `levels` that have weights."""
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(labels[rows], dtype=object))
    if len(unseen := np.sort(rows[codes < 0])):
        problem = f"within has the level {labels[unseen].tolist()[0]!r}, for which there are no weights,"
        refuse_rows(np.bincount(unseen) > 0, problem, "Estimate them from outcomes that hold every level.")
    return codes


def design_names(names: Iterable[str]) -> tuple[str, ...]:
    """The fields that choose the weights."""
    return tuple(name for name in names if name not in ("cluster", "cause", "count", *COARSE))


def uncorrected(y: Array) -> Array:
    """The outcomes without their design."""
    return y[[name for name in y.dtype.names or () if name in ("event", "time", "cluster", "cause", "count", *COARSE)]]


def cause_place(causes: Array, cause: object) -> int:
    """The place of a label among the causes that have events."""
    if cause not in (labels := causes.tolist()):
        raise ValueError(f"cause must be one of those with events in y, {labels}; got {cause!r}.")
    return int(labels.index(cause))
