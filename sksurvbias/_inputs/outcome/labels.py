"""The columns of `y` that are not times: labels, causes, counts, and the covariates of `given`."""

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..arguments import shown
from ..columns import as_numbers, is_numeric
from ..matrix.coding import Coding
from ..messages import refuse_rows
from ..tables import as_table

GIVEN = "given_"  # in `y`, each column of `given` has this before its name


def _from_python_numbers(numbers: Array) -> Array:
    """An array of Python's numbers in a type of NumPy that keeps them all apart."""
    exceeds_int64 = any(isinstance(number, int) and number >= 2**63 for number in numbers)
    if not exceeds_int64:
        return np.array(numbers.tolist())
    # Left to choose, NumPy would round such whole numbers to floats.
    fits_uint64 = numbers.min() >= 0 and numbers.max() < 2**64
    return np.array(numbers.tolist(), dtype=np.uint64 if fits_uint64 else str)


def _as_numbers_or_text(labels: pd.Series) -> Array:
    """The labels in a type that a structured array can hold and compare: numbers, or else text."""
    array = np.asarray(labels)
    if labels.dtype == "category":
        array = np.asarray(labels.astype(labels.cat.categories.dtype))
    if not is_numeric(array):
        return np.array(labels.astype(str).tolist(), dtype=str)
    if array.dtype == object:
        array = _from_python_numbers(array)
    if array.dtype.kind == "i":
        return array.astype(np.int64)
    # A missing value elsewhere in a column turns whole numbers into floats, which are exact below 2**53.
    if array.dtype.kind == "f" and (np.abs(array) < 2**53).all() and (array % 1 == 0).all():
        return array.astype(np.int64)
    return array


def _joined(labels: tuple[object, ...]) -> str:
    """One row's labels as one text. Quotes keep ("a, b", "c") apart from ("a", "b, c")."""
    parts = []
    for label in labels:
        text = str(label)
        if "," in text or text.startswith(("'", '"')):
            text = repr(text)
        parts.append(text)
    return ", ".join(parts)


def as_labels(values: Data, name: str) -> Array:
    """One label for each row, as a number or as text. Several columns are crossed, into texts such as "north, 2"."""
    table = as_table(values, name)
    if table.shape[1] == 0:
        raise ValueError(f"{name} has no column. Give it one label for each row.")
    missing = table.isna().any(axis=1).to_numpy()
    refuse_rows(missing, f"{name} is missing (NaN)", "Give those rows a label, which may be one of their own.")
    columns = [_as_numbers_or_text(table[column]) for column in table]
    if len(columns) == 1:
        return columns[0]
    return np.array([_joined(row) for row in zip(*columns, strict=True)], dtype=str)


def as_event_labels(values: Data, name: str, event: Array) -> Array:
    """The label of each row's event, such as its cause. A row with no event gets 0 or empty text, whatever it had."""
    table = as_table(values, name)
    if table.shape != (len(event), 1):
        raise ValueError(f"{name} must hold one label for each of the {len(event)} rows; its shape is {table.shape}.")
    column = table.iloc[:, 0]
    is_blank = (column.isna() | column.isin([""])).to_numpy()
    refuse_rows(
        event & is_blank,
        f"{name} is missing for the event",
        f'Give each event its {name}, which may be one such as "unknown".',
    )
    of_events = _as_numbers_or_text(column[event].infer_objects())
    labels = np.zeros(len(event), dtype=of_events.dtype)
    labels[event] = of_events
    return labels


def as_counts(values: Data, name: str) -> Array:
    """A column of whole numbers of subjects."""
    counts = as_numbers(values, name)
    refuse_rows(counts % 1 > 0, f"{name} is not a whole number", "For weights of any other kind, use sample_weight.")
    return counts.astype(np.int64)


def as_given(values: Data) -> dict[str, Array]:
    """The covariates of `given` as columns of numbers named `given_<name>`. Text and categories become indicators."""
    table = as_table(values, "given")
    coded = Coding.of(table, list(table.columns), "given").apply(table)
    return {GIVEN + name: as_numbers(coded[name], f"given ({name!r})", negative=True) for name in coded}


def level_codes(labels: Array, levels: Array, rows: Array) -> Array:
    """The position of each of `labels[rows]` in `levels`, the labels of `within` for which there are weights."""
    codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(labels[rows], dtype=object))
    is_unknown = np.zeros(len(labels), dtype=bool)
    is_unknown[rows[codes < 0]] = True
    if is_unknown.any():
        example = labels[is_unknown].tolist()[0]
        refuse_rows(
            is_unknown,
            f"within has the level {example!r}, for which there are no weights,",
            "Estimate them from outcomes that hold every level.",
        )
    return codes


def cause_place(causes: Array, cause: object) -> int:
    """The position of the label `cause` in `causes`, the labels that have events."""
    labels = causes.tolist()
    if cause not in labels:
        raise ValueError(f"cause must be one of those with events in y, {labels}; got {shown(cause)}.")
    return int(labels.index(cause))
