"""Reading `y` in any of the forms that the estimators accept."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array, Data
from ...exceptions import SamplingBiasWarning
from ..columns import is_numeric
from ..messages import warn
from ..tables import as_pandas
from .building import HOW_TO_BUILD, arguments_of, build_outcome, build_pairs
from .coarse import simplified
from .fields import COARSE, GIVEN

_PAPER_NAMES = {"delta": "event", "X": "time", "R": "referral", "L": "cutoff"}
FIELDS = {"event", "time", "referral", "cutoff", "left_cutoff", "entry", "within", "cluster", "cause", "count", *COARSE}
_PAIR_FIELDS = {"event1", "time1", "event2", "time2"}


def named_columns(y: Data) -> dict[Any, Data] | None:
    """The columns of a DataFrame, a dict or a structured array; None for anything else."""
    y = as_pandas(y)
    if isinstance(y, np.ndarray):
        return {name: y[name] for name in y.dtype.names} if y.dtype.names else None
    if (isinstance(y, dict) and not sparse.issparse(y)) or hasattr(y, "columns"):
        return {name: y[name] for name in (y if isinstance(y, dict) else y.columns)}
    return None


def is_outcome(y: Data) -> bool:
    """Whether `y` looks like outcomes and not like covariates."""
    columns = named_columns(y)
    if columns is None:
        return y is not None and len(getattr(y, "shape", np.shape(y))) == 1
    return isinstance(y, np.ndarray) or bool({"event", "delta", "event1"} & set(columns))


def _require(y: Data) -> None:
    if y is None:
        raise ValueError(f"This estimator requires y to be passed, but the target y is None. {HOW_TO_BUILD}")


def read_outcome(y: Data) -> Array:
    """The outcomes for a fit, without any coarseness that is too slight to matter."""
    return simplified(read_as_it_is(y))


def read_as_it_is(y: Data) -> Array:
    """Any accepted form of a univariate `y`, as `TruncSurv.from_arrays` gives it."""
    _require(y)
    columns = named_columns(y)
    if columns is None:
        times = np.asarray(y)
        if times.dtype.kind == "c":
            raise ValueError("Complex data not supported: y must hold real times.")
        if times.ndim != 1 or not is_numeric(times) or times.dtype == bool:
            raise ValueError(f"y has no named fields, so its columns cannot be told apart. {HOW_TO_BUILD}")
        outcome = build_outcome(event=np.ones(len(times), dtype=bool), time=times)
        message = "y is a plain array, read as times with no censoring and no truncation."
        warn(f"{message} {HOW_TO_BUILD}", SamplingBiasWarning)
        return outcome
    if set(columns) >= _PAIR_FIELDS:
        raise ValueError("y holds pairs, which only BivariateKaplanMeier takes.")
    fields = {_PAPER_NAMES.get(name, name): values for name, values in columns.items()}
    known = {name for name in fields if name in FIELDS or str(name).startswith(GIVEN)}
    if len(known) == len(columns) and {"event", "time"} <= known:
        return build_outcome(**arguments_of(fields))
    if len(columns) == 2 and known <= {"event", "time"}:
        first, second = columns.values()
        if np.asarray(first).dtype == bool:  # scikit-survival's layout, under any names
            return build_outcome(event=first, time=second)
    raise ValueError(
        f"y has the fields {list(columns)}. It needs event and time, and may have only "
        f"{', '.join(sorted(FIELDS - {'event', 'time'}))} and {GIVEN}<name> besides. {HOW_TO_BUILD}"
    )


def read_pairs(y: Data) -> Array:
    """Any accepted form of a bivariate `y`, as `TruncSurv.from_pairs` gives it."""
    _require(y)
    columns = named_columns(y)
    if columns is None or set(columns) - {"entry1", "entry2"} != _PAIR_FIELDS:
        raise ValueError("y must hold pairs. Build it with TruncSurv.from_pairs(event1, time1, event2, time2).")
    return build_pairs(**columns)


def read_X_or_y(read: Callable[[Data], Array], X: Data, y: Data) -> Array:
    """The outcomes of an estimator that ignores X, and so lets named outcomes take its place."""
    return read(X if y is None and named_columns(X) is not None and is_outcome(X) else y)
