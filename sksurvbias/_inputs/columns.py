"""Single columns and arguments, checked and copied into plain arrays."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._typing import Array, Data
from .arguments import shown
from .messages import refuse_rows
from .tables import as_pandas

# What pandas infers for a column of Python's numbers.
_NUMERIC = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}
_ANSWERS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}


def _one_dimensional(values: Data, name: str) -> Array:
    """A column of any library as a 1-D array of NumPy. Masked values become NaN."""
    values = as_pandas(values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    array = np.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, with one value per row; its shape is {array.shape}.")
    return array


def is_numeric(array: Array) -> bool:
    """Whether the values that are present are all real numbers."""
    if array.dtype == object:
        return pd.api.types.infer_dtype(array, skipna=True) in _NUMERIC
    return array.dtype.kind in "biuf"


def is_duration(values: Data) -> bool:
    """Whether the values are time differences, which are read as days."""
    array = np.atleast_1d(np.asarray(as_pandas(values)))
    if array.dtype == object:
        return pd.api.types.infer_dtype(array.ravel()) == "timedelta"
    return array.dtype.kind == "m"


def _refuse_non_numbers(array: Array, name: str) -> NoReturn:
    """Raise for a column that does not hold numbers. If only some of its values are at fault, name their rows."""
    if array.dtype.kind in "OU":
        converted = pd.to_numeric(pd.Series(array, dtype=object), errors="coerce")
        is_stray = converted.isna().to_numpy() & ~pd.isna(array)
        if 0 < is_stray.sum() <= len(array) / 2:
            refuse_rows(
                is_stray,
                f"{name} must hold numbers, but has text such as {array[is_stray].tolist()[0]!r}",
                "Correct those values. A time known only to be over 60 is 60, with no event.",
            )
    raise ValueError(
        f"{name} must hold numbers, not values such as {array[:3].tolist()}. "
        "Convert text with pandas.to_numeric; for dates, use TruncSurv.from_dates."
    )


def as_numbers(values: Data, name: str, *, infinite: bool = False, negative: bool = False) -> Array:
    """A column as a new array of floats, with time differences in days. `name` is what errors call it.

    Missing values are refused, and so are `infinite` and `negative` ones unless that argument is true.
    """
    array = _one_dimensional(values, name)
    if is_duration(array):
        array = np.asarray(pd.to_timedelta(array) / pd.Timedelta(days=1))
    if not is_numeric(array):
        _refuse_non_numbers(array, name)
    refuse_rows(pd.isna(array), f"{name} is missing (NaN)", "Fill in or drop those rows.")
    array = array.astype(float)
    if not infinite:
        refuse_rows(np.isinf(array), f"{name} is infinite", "Give a finite value or drop those rows.")
    if not negative:
        refuse_rows(array < 0, f"{name} is negative", "Correct or drop those rows.")
    return array


def as_listed_numbers(
    values: Data, name: str, *, infinite: bool = False, negative: bool = False, labels: Array | None = None
) -> Array:
    """One number or a list of them, which are not by row of the data, as a 1-D array of floats.

    The same values are refused as by `as_numbers`. An error names the first one's position, or its item of `labels`.
    """
    array = np.atleast_1d(values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one number or a one-dimensional list; its shape is {array.shape}.")

    def refuse(is_bad: Array, problem: str, advice: str) -> None:
        if is_bad.any():
            first = is_bad.argmax()
            place = f"at position {first}" if labels is None else f"for {labels[first]!r}"
            raise ValueError(f"{name} is {problem} {place}. {advice}")

    refuse(pd.isna(array), "missing (NaN)", "Give a number there.")
    if not is_numeric(array) and not is_duration(array):
        raise ValueError(f"{name} must hold numbers, not values such as {array[:3].tolist()}.")
    numbers = as_numbers(array, name, infinite=True, negative=True)
    if not infinite:
        refuse(np.isinf(numbers), "infinite", "Give a finite value.")
    if not negative:
        refuse(numbers < 0, "negative", "Give 0 or more.")
    return numbers


def as_events(values: Data, name: str) -> Array:
    """A column of True/False, 1/0 or yes/no as an array of bool. Any other code is refused."""
    array = _one_dimensional(values, name)
    refuse_rows(pd.isna(array), f"{name} is missing (NaN)", "Fill in or drop those rows.")
    if array.dtype.kind in "OU" and not is_numeric(array):
        answers = pd.Series(array).astype(str).str.strip().str.lower().map(_ANSWERS)
        if answers.notna().all():
            array = answers.to_numpy()

    is_other_code = np.ones(len(array), dtype=bool)
    if is_numeric(array):
        is_other_code = (array != 0) & (array != 1)
    if is_other_code.any():
        codes = pd.unique(array.astype(object))[:5].tolist()
        refuse_rows(
            is_other_code,
            f"{name} must be True/False or 1/0, but has the codes {codes}",
            "Say which code is the event by passing a comparison, such as event=(status == 2), or for words with "
            "TruncSurv.read_status. If the codes are competing causes, pass both: event=(status != 0), "
            "cause=status.",
        )
    return array.astype(bool)


def as_case_weights(sample_weight: Data, n_rows: int) -> Array:
    """The caller's `sample_weight` as one non-negative float for each row. None gives ones."""
    if sample_weight is None:
        return np.ones(n_rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = as_numbers(sample_weight, "sample_weight")
    if len(weights) != n_rows:
        raise ValueError(f"sample_weight has {len(weights)} values, but y has {n_rows} rows.")
    if n_rows and not weights.any():
        raise ValueError("Every sample_weight is zero. At least two rows need a positive weight.")
    return weights


def as_points(values: Data, name: str) -> Array:
    """Times at which to read a curve, as floats in an array of the same shape. Only NaN is refused."""
    array = np.asarray(values)
    return as_listed_numbers(array.ravel(), name, infinite=True, negative=True).reshape(array.shape)


def as_times(values: Data, name: str = "times") -> Array:
    """One time or a list of times at which to read a curve, as a 1-D array of floats."""
    return as_listed_numbers(values, name, infinite=True, negative=True)


def as_shares(values: Data, name: str) -> Array:
    """Probabilities in (0, 1], of any shape."""
    shares = as_points(values, name)
    if ((shares <= 0) | (shares > 1)).any():
        raise ValueError(f"{name} must be above 0 and at most 1, such as 0.5 for the median; got {shown(values)}.")
    return shares


def critical_value(level: float) -> float:
    """The normal quantile for a two-sided interval of this level: 1.96 for 0.95."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {shown(level)}.")
    return float(ndtri((1 + level) / 2))


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless a parameter is one of a few values."""
    is_one_value = value is None or np.isscalar(value)  # `in` fails on an array
    if not is_one_value or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {shown(value)}.")


def is_number(value: Any, minimum: float, *, whole: bool = False) -> bool:
    """Whether a parameter is a finite number of at least `minimum`, and with `whole` an integer. A bool is not."""
    kind = Integral if whole else Real
    if not isinstance(value, kind) or isinstance(value, bool):
        return False
    return minimum <= float(value) < np.inf


def check_number(name: str, value: Any, minimum: float, *, whole: bool = False) -> None:
    """Raise unless a parameter is a finite number of at least `minimum`."""
    if not is_number(value, minimum, whole=whole):
        kind = "whole number" if whole else "number"
        raise ValueError(f"{name} must be a {kind} of at least {minimum}; got {shown(value)}.")
