"""Whether each subject had the event: one value for all, a column, or a column of statuses in words."""

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import as_events
from ..messages import name_some, refuse_rows
from ..tables import as_pandas


def read_event(values: Data, name: str, *, n_rows: int) -> Array:
    """The events as an array of bool. One value, such as True, stands for all `n_rows` rows."""
    if isinstance(values, bool | np.bool_ | int | np.integer):
        values = np.full(n_rows, values)
    return as_events(values, name)


def _spelling(status: object) -> str:
    """A status as lower-case text with single spaces. A whole number reads the same as an integer and as a float."""
    if isinstance(status, float | np.floating) and status % 1 == 0:
        status = int(status)
    return " ".join(str(status).split()).casefold()


def _spellings(statuses: Data) -> set[str]:
    """The `_spelling` of one status, or of each in a collection."""
    if isinstance(statuses, str) or not np.iterable(statuses):
        statuses = [statuses]
    return {_spelling(status) for status in statuses}


def events_of_status(status: Data, event: Data, censored: Data) -> Array:
    """True where `status` is among the statuses `event`, and False where among `censored`. Any other is refused."""
    status = as_pandas(status)
    if np.ndim(status) != 1:
        raise ValueError('status must be one column, with a value for each row, such as data["status"].')
    of_event = _spellings(event)
    of_censoring = _spellings(censored)
    if of_event & of_censoring:
        raise ValueError(f"event and censored both have {sorted(of_event & of_censoring)}. Keep each in one of them.")

    codes, distinct = pd.factorize(pd.Series(status).astype(object))
    refuse_rows(codes < 0, "status is blank", "Fill in those rows.")
    spelt = pd.Series([_spelling(value) for value in distinct], dtype=object)
    is_event = spelt.isin(of_event).to_numpy()
    is_unknown = ~is_event & ~spelt.isin(of_censoring).to_numpy()
    refuse_rows(
        is_unknown[codes],
        f"status has the unknown value(s) {name_some(distinct[is_unknown])}",
        "Correct those rows, or list each value under event or censored.",
    )
    return is_event[codes]
