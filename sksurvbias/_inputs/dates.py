"""Calendar dates turned into times since an origin."""

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import check_choice, is_numeric
from .messages import refuse_rows

_DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def _instants(values: pd.Series, name: str, date_format: str | None) -> pd.Series:
    refuse_rows(values.isna().to_numpy(), f"{name} has no date", "Fill in or drop those rows.")
    if len(values) and values.dtype.kind != "M" and is_numeric(values.to_numpy()):
        if date_format is None:
            raise ValueError(f"{name} holds numbers, not dates. Use TruncSurv.from_dataframe, or give a date_format.")
        values = values.astype(str)
    parsed = pd.to_datetime(values, format=date_format or "ISO8601", utc=True, errors="coerce")
    bad = parsed.isna().to_numpy()
    if bad.any():
        refuse_rows(
            bad,
            f"{name} has text such as {values[bad].iloc[0]!r} that is not a date as {date_format or 'YYYY-MM-DD'}",
            'Give the date_format that the column uses, such as date_format="%d/%m/%Y".',
        )
    return parsed.dt.tz_localize(None).dt.as_unit("us")  # nanoseconds end in the year 2262


def _wall_clock(values: pd.Series, instants: pd.Series) -> pd.Series:
    """The same moments as local clocks showed them."""
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None).dt.as_unit("us")
    text = values.astype(str)
    zoned = text.str.count(_OFFSET) > 0
    local = pd.to_datetime(text[zoned].str.replace(_OFFSET, "", regex=True), format="ISO8601", errors="coerce")
    return local.reindex(instants.index).fillna(instants)


def elapsed(columns: dict[str, pd.Series], unit: str, date_format: str | None) -> dict[str, Array]:
    """The time from the column "origin" to each of the others."""
    check_choice("unit", unit, _DAYS)
    columns = {name: values.reset_index(drop=True) for name, values in columns.items()}
    dates = {
        # A single date may be ISO text whatever the format of the columns.
        name: _instants(values, f"{name} ({values.name!r})", None if values.name is None else date_format)
        for name, values in columns.items()
    }
    local = {name: _wall_clock(columns[name], values) for name, values in dates.items()}
    # Midnight everywhere means calendar dates, which summer time must not move by an hour.
    if all((values == values.dt.normalize()).all() for values in local.values()):
        dates = local
    origin = dates.pop("origin")
    day = np.timedelta64(1, "D")
    return {name: ((values - origin) / day).to_numpy() / _DAYS[unit] for name, values in dates.items()}


def single_date(name: str, value: object, n_rows: int, date_format: str | None) -> pd.Series:
    """One date as a column."""
    value = str(value) if date_format and isinstance(value, int | np.integer) else value
    for pattern in (date_format, "ISO8601"):
        if pattern is not None and not isinstance(value, int | float):
            date = pd.to_datetime(value, format=pattern, errors="coerce")
            if isinstance(date, pd.Timestamp):
                return pd.Series(date, index=range(n_rows))
    raise ValueError(
        f"{name}={value!r} is neither a column of data nor a date. Write a date as YYYY-MM-DD, or give its date_format."
    )
