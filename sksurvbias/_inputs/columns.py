"""Single columns and arguments, checked and copied into plain arrays."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._typing import Array, Data
from .messages import refuse_rows
from .tables import as_pandas

_NUMERIC = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}
_ANSWERS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}


def _one_dimensional(values: Data, name: str) -> Array:
    values = as_pandas(values)
    array = np.asarray(np.ma.filled(values.astype(object), np.nan) if isinstance(values, np.ma.MaskedArray) else values)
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
    return array.dtype.kind == "m" or (array.dtype == object and pd.api.types.infer_dtype(array.ravel()) == "timedelta")


def as_numbers(values: Data, name: str, *, infinite: bool = False, negative: bool = False) -> Array:
    """A column of times or weights."""
    array = _one_dimensional(values, name)
    if is_duration(array):
        array = np.asarray(pd.to_timedelta(array) / pd.Timedelta(days=1))
    if not is_numeric(array):
        if array.dtype.kind in "OU":
            stray = pd.isna(pd.to_numeric(pd.Series(array, dtype=object), errors="coerce")).to_numpy() & ~pd.isna(array)
            if 0 < stray.sum() <= len(array) / 2:
                problem = f"{name} must hold numbers, but has text such as {array[stray].tolist()[0]!r}"
                refuse_rows(
                    stray, problem, "Correct those values. A time known only to be over 60 is 60, with no event."
                )
        raise ValueError(
            f"{name} must hold numbers, not values such as {array[:3].tolist()}. "
            "Convert text with pandas.to_numeric; for dates, use TruncSurv.from_dates."
        )
    refuse_rows(pd.isna(array), f"{name} is missing (NaN)", "Fill in or drop those rows.")
    array = array.astype(float)
    if not infinite:
        refuse_rows(np.isinf(array), f"{name} is infinite", "Give a finite value or drop those rows.")
    if not negative:
        refuse_rows(array < 0, f"{name} is negative", "Correct or drop those rows.")
    return array


def as_events(values: Data, name: str) -> Array:
    """A column of event indicators."""
    array = _one_dimensional(values, name)
    refuse_rows(pd.isna(array), f"{name} is missing (NaN)", "Fill in or drop those rows.")
    if array.dtype.kind in "OU" and not is_numeric(array):
        words = pd.Series(array).astype(str).str.strip().str.lower().map(_ANSWERS)
        array = words.to_numpy() if words.notna().all() else array
    bad = (array != 0) & (array != 1) if is_numeric(array) else np.ones(len(array), dtype=bool)
    if bad.any():
        codes = pd.unique(array.astype(object))[:5].tolist()
        refuse_rows(
            bad,
            f"{name} must be True/False or 1/0, but has the codes {codes}",
            "Say which code is the event by passing a comparison, such as event=(status == 2). If the codes are "
            "competing causes, pass both: event=(status != 0), cause=status.",
        )
    return array.astype(bool)


def as_case_weights(sample_weight: Data, n_rows: int) -> Array:
    """Case weights, ones by default."""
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
    """Times at which to read a curve, of any shape."""
    array = np.asarray(values)
    return as_numbers(array.ravel(), name, infinite=True, negative=True).reshape(array.shape)


def as_times(values: Data, name: str = "times") -> Array:
    """A list of times at which to read a curve."""
    return as_numbers(np.atleast_1d(values), name, infinite=True, negative=True)


def as_shares(values: Data, name: str) -> Array:
    """Probabilities in (0, 1], of any shape."""
    shares = as_points(values, name)
    if ((shares <= 0) | (shares > 1)).any():
        raise ValueError(f"{name} must be above 0 and at most 1, such as 0.5 for the median; got {values!r}.")
    return shares


def critical_value(level: float) -> float:
    """The normal quantile of a two-sided interval."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(ndtri((1 + level) / 2))


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless a parameter is one of a few values."""
    if not (value is None or np.isscalar(value)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def is_number(value: Any, minimum: float, *, whole: bool = False) -> bool:
    """Whether a parameter is a finite number of at least `minimum`."""
    kind = Integral if whole else Real
    return isinstance(value, kind) and not isinstance(value, bool) and minimum <= float(value) < np.inf


def check_number(name: str, value: Any, minimum: float, *, whole: bool = False) -> None:
    """Raise unless a parameter is a finite number of at least `minimum`."""
    if not is_number(value, minimum, whole=whole):
        raise ValueError(f"{name} must be a {'whole ' * whole}number of at least {minimum}; got {value!r}.")
