"""Reading `y` in any of the forms that the estimators accept."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Array, Data
from ...exceptions import SamplingBiasWarning
from ..columns import is_numeric
from ..messages import warn
from ..tables import as_pandas
from .building import HOW_TO_BUILD, build_outcome, build_pairs, rebuild_outcome
from .coarse import simplified
from .fields import REQUIRED, plain_names
from .labels import GIVEN

_PAPER_NAMES = {"delta": "event", "δ": "event", "X": "time", "R": "referral", "L": "cutoff"}
_PAIR_FIELDS = {"event1", "time1", "event2", "time2"}


def named_columns(y: Data) -> dict[Any, Data] | None:
    """The columns of a DataFrame, a dict or a structured array; None for anything else."""
    y = as_pandas(y)
    if isinstance(y, np.ndarray) and y.dtype.names:
        return {name: y[name] for name in y.dtype.names}
    if isinstance(y, dict) and not sparse.issparse(y):  # one of SciPy's sparse formats is a dict
        return dict(y)
    if hasattr(y, "columns"):
        return {name: y[name] for name in y.columns}
    return None


def is_outcome(y: Data) -> bool:
    """Whether `y` looks like outcomes and not like covariates.

    Outcomes are a structured array, a table with a column of events, or one column without a name.
    """
    if y is None:
        return False
    # A wide table is not taken apart, as only its names are needed.
    columns = y.columns if isinstance(y, pd.DataFrame) else named_columns(y)
    if columns is None:
        return len(np.shape(y)) == 1
    if isinstance(y, np.ndarray):
        return True
    return any(name in columns for name in ("event", "delta", "δ", "event1"))


def _refuse_none(y: Data) -> None:
    if y is None:
        raise ValueError(f"This estimator requires y to be passed, but the target y is None. {HOW_TO_BUILD}")


def read_outcome(y: Data) -> Array:
    """Any accepted form of `y`, validated for a fit: a `last_free` or `origin_width` too slight to matter is gone."""
    return simplified(read_as_it_is(y))


def read_as_it_is(y: Data) -> Array:
    """Any accepted form of `y` but pairs, as `TruncSurv.from_arrays` gives it, with all the fields that it has."""
    _refuse_none(y)
    columns = named_columns(y)
    if columns is None:
        return _read_plain_times(y)
    if set(columns) >= _PAIR_FIELDS:
        raise ValueError("y holds pairs, which only BivariateKaplanMeier takes.")

    renamed = {_PAPER_NAMES.get(name, name): values for name, values in columns.items()}
    known = {name for name in renamed if name in plain_names() or str(name).startswith(GIVEN)}
    required = set(REQUIRED)
    if len(known) == len(columns) and required <= known:
        return rebuild_outcome(renamed)

    # scikit-survival's layout is the event and then the time, under any names.
    if len(columns) == 2 and known <= required:
        first, second = columns.values()
        if np.asarray(first).dtype == bool:
            return build_outcome(event=first, time=second)
    raise ValueError(
        f"y has the fields {list(columns)}. It needs event and time, and may have only "
        f"{', '.join(sorted(plain_names() - required))} and {GIVEN}<name> besides. {HOW_TO_BUILD}"
    )


def _read_plain_times(y: Data) -> Array:
    """The outcomes for one column of numbers, which are taken as times of events, with a warning."""
    times = np.asarray(y)
    if times.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must hold real times.")
    if times.ndim != 1 or not is_numeric(times) or times.dtype == bool:
        raise ValueError(f"y has no named fields, so its columns cannot be told apart. {HOW_TO_BUILD}")
    outcome = build_outcome(event=np.ones(len(times), dtype=bool), time=times)
    message = "y is a plain array, read as times with no censoring and no truncation."
    warn(f"{message} {HOW_TO_BUILD}", SamplingBiasWarning)
    return outcome


def read_pairs(y: Data) -> Array:
    """Any accepted form of a bivariate `y`, as `TruncSurv.from_pairs` gives it."""
    _refuse_none(y)
    columns = named_columns(y)
    if columns is None or set(columns) - {"entry1", "entry2"} != _PAIR_FIELDS:
        raise ValueError("y must hold pairs. Build it with TruncSurv.from_pairs(event1, time1, event2, time2).")
    return build_pairs(**columns)


def read_X_or_y(read: Callable[[Data], Array], X: Data, y: Data) -> Array:
    """The outcomes, as `read` gives them, for an estimator that needs no X and so allows `fit(y)` too."""
    outcomes_are_in_X = y is None and named_columns(X) is not None and is_outcome(X)
    if outcomes_are_in_X:
        return read(X)
    return read(y)
