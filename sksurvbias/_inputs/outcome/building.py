"""The steps that build `y`: finding its columns, reading its times, and checking its design."""

from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import as_events, as_numbers, check_choice, is_duration
from ..design import Design
from ..messages import refuse_rows
from ..tables import as_pandas
from .fields import COARSE, GIVEN, as_causes, as_counts, as_given, as_labels
from .rounding import from_single, is_single, merge_near_ties, short_decimals

HOW_TO_BUILD = "Build y with TruncSurv.from_arrays(event, time, referral=..., cutoff=...), or with entry=... instead."


def pack(fields: dict[str, Array]) -> Array:
    """The columns as one structured array."""
    lengths = {name: len(values) for name, values in fields.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The outcome's columns must have one length; got {lengths}.")
    y = np.empty(max(lengths.values()), dtype=[(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y


def read_table(data: Data) -> pd.DataFrame:
    """The table that holds the columns."""
    if not isinstance(data := as_pandas(data), pd.DataFrame):
        raise TypeError(
            f"data must be a table, such as a DataFrame of pandas or polars, not {type(data)}. {HOW_TO_BUILD}"
        )
    if data.shape[1] > 1:
        advice = 'A spreadsheet often leaves such rows at its end. Drop them with data.dropna(how="all").'
        refuse_rows(data.isna().all(axis=1).to_numpy(), "data has blank rows, with no value at all,", advice)
    return data


def column_of(data: pd.DataFrame, argument: str, name: Any) -> Data:
    """A column of the table, or the values that were given in its place."""
    if np.ndim(name := as_pandas(name)) and not isinstance(name, tuple):
        if len(name) != len(data) or (
            isinstance(name, pd.Series)
            and name.index.sort_values().equals(data.index.sort_values())
            and not name.index.equals(data.index)
        ):
            raise ValueError(
                f"{argument} must name a column of data, or hold a value for each of its rows in their order."
            )
        return name if np.ndim(name) > 1 else pd.Series(name).set_axis(data.index)
    if name in data.columns:
        return data[name]
    if argument in ("cutoff", "left_cutoff", "entry", "origin_width") and isinstance(
        name, Real | timedelta | np.timedelta64
    ):
        return name
    raise ValueError(f"{argument} must name a column of data, one of {list(data.columns)}; got {name!r}.")


def read_times(columns: dict[str, Data], n_rows: int) -> dict[str, Array]:
    """The columns of times, on one scale and with round-off mended. A cutoff or an entry may be one value for all."""
    columns = {name: as_pandas(values) for name, values in columns.items()}
    durations = {name: is_duration(values) for name, values in columns.items() if np.ndim(values)}
    if len(set(durations.values())) > 1:
        raise ValueError(
            f"{[name for name in durations if durations[name]]} are time differences, which are read as days, but the "
            "other times are plain numbers of no known unit. Give them all in one way."
        )
    times, single = {}, False
    for name, values in columns.items():
        limit = name.endswith("cutoff")
        values = (
            np.full(n_rows, values) if np.ndim(values) == 0 and (limit or name in ("entry", "origin_width")) else values
        )
        times[name] = as_numbers(values, name, infinite=limit, negative=limit or name == "entry")
        if is_single(values):
            times[name], single = from_single(times[name]), True
    return short_decimals(merge_near_ties(times, single=single))


def described(data: pd.DataFrame, **arguments: Any) -> dict[str, Data]:
    """The columns that describe the subjects. Each argument names one column, or lists several."""
    return {
        argument: pd.concat([column_of(data, argument, name) for name in names], axis=1)
        if isinstance(names, list) and names and all(name in data.columns for name in names[:1])
        else column_of(data, argument, names)
        for argument, names in arguments.items()
        if names is not None
    }


def arguments_of(fields: dict[str, Data]) -> dict[str, Data]:
    """The arguments of `TruncSurv.from_arrays` that give these fields."""
    arguments = {name: values for name, values in fields.items() if not name.startswith(GIVEN)}
    if given := {name[len(GIVEN) :]: values for name, values in fields.items() if name.startswith(GIVEN)}:
        arguments["given"] = pd.DataFrame(given)
    return arguments


def check_seen(referral: Array, cutoff: Array, truncation: str) -> None:
    """Raise for the rows that are on the wrong side of a lone cutoff."""
    right = truncation == "right"
    bad = referral > cutoff if right else referral < cutoff
    advice = "Such a subject could not have been sampled: correct or drop those rows."
    if (bad | (referral == cutoff)).all():
        other = "left" if right else "right"
        advice = f'No row is the other way round: use truncation="{other}", or check for swapped columns.'
    refuse_rows(bad, f"referral is {'after' if right else 'before'} cutoff ({'R > L' if right else 'R < L'})", advice)


def check_window(referral: Array, opening: Array, cutoff: Array) -> None:
    """Raise for the rows that are outside their window."""
    refuse_rows(opening > cutoff, "left_cutoff is after cutoff (U > L)", "Check for swapped columns.")
    outside, problem = (referral < opening) | (referral > cutoff), "referral is outside its window (R < U or R > L)"
    refuse_rows(outside, problem, "Such a subject could not have been sampled: correct or drop those rows.")


def check_entry(late: Array, entry: str = "entry", time: str = "time") -> None:
    """Raise for the rows that enter after they leave."""
    refuse_rows(
        late,
        f"{entry} is after {time}",
        f"Both count from one origin: {time} is not the length of follow-up. If yours is, add {entry} to it.",
    )


def build_outcome(truncation: str = "right", **arguments: Data) -> Array:
    """The work of `TruncSurv.from_arrays`."""
    check_choice("truncation", truncation, ("right", "left"))
    columns = {name: values for name, values in arguments.items() if values is not None or name in ("event", "time")}
    if truncation == "left" and "cutoff" in columns:
        if "left_cutoff" in columns:
            raise ValueError('With both cutoff and left_cutoff, y is a window: leave out truncation="left".')
        columns["left_cutoff"] = columns.pop("cutoff")
    design = Design.of(columns)
    if truncation == "left" and not design.has_referral and not design.has_entry:
        raise ValueError('truncation="left" needs referral and cutoff. For delayed entry, give entry instead.')
    fields = {"event": as_events(columns["event"], "event")}
    coarse = {name: columns[name] for name in COARSE if name in columns}
    if np.shape(last_free := as_pandas(coarse.get("last_free"))) == np.shape(columns["time"]) == fields["event"].shape:
        last_free, time = (
            from_single(pd.Series(x).to_numpy(float, na_value=np.nan)) if is_single(x) else x
            for x in (last_free, as_pandas(columns["time"]))
        )
        coarse["last_free"] = pd.Series(last_free).reset_index(drop=True).where(fields["event"], np.asarray(time))
    times = read_times({name: columns[name] for name in ("time", *design.times)} | coarse, len(fields["event"]))
    fields |= {name: values for name, values in times.items() if name not in coarse}
    if "within" in columns:
        fields["within"] = as_labels(columns["within"], "within")
    if "given" in columns:
        if not design.takes_given:
            advice = (
                "; or put the columns in X and use TruncatedCoxPH or another model of the hazard, which needs no more"
            )
            raise ValueError(
                f"given has no model under {design.words}. Pass within, with a column cut into bins"
                f"{advice * design.has_entry}."
            )
        fields |= as_given(columns["given"])
    if "cluster" in columns:
        fields["cluster"] = as_labels(columns["cluster"], "cluster")
    if "cause" in columns:
        fields["cause"] = as_causes(columns["cause"], fields["event"])
    fields |= {name: times[name] for name in coarse}
    if "count" in columns:
        fields["count"] = as_counts(columns["count"])
    y = pack(fields)
    if "last_free" in coarse:
        advice = "It is the last time at which the event had not come: 0 if there is none, and time for an exact event."
        refuse_rows(y["last_free"] > y["time"], "last_free is after time", advice)
    if design.is_window:
        check_window(fields["referral"], fields["left_cutoff"], fields["cutoff"])
    elif design.has_referral:
        check_seen(fields["referral"], fields[design.times[1]], "right" if design.has_cutoff else "left")
    elif design.has_entry:
        check_entry(fields["entry"] > fields["time"])
    return y


def build_pairs(
    event1: Data, time1: Data, event2: Data, time2: Data, entry1: Data = None, entry2: Data = None
) -> Array:
    """The work of `TruncSurv.from_pairs`."""
    fields = {
        "event1": as_events(event1, "event1"),
        "time1": as_numbers(time1, "time1"),
        "event2": as_events(event2, "event2"),
        "time2": as_numbers(time2, "time2"),
    }
    entries = {name: values for name, values in (("entry1", entry1), ("entry2", entry2)) if values is not None}
    fields |= {name: as_numbers(values, name, negative=True) for name, values in entries.items()}
    for member in "12":
        fields |= merge_near_ties(
            {name: fields[name] for name in ("time" + member, "entry" + member) if name in fields}, single=False
        )
    y = pack(fields)
    if entries:
        # One late member is possible under truncation="either", which only the estimator knows.
        late = np.all([y[name] > y["time" + name[-1]] for name in entries], axis=0)
        check_entry(late, " and ".join(entries), "time")
    return y
