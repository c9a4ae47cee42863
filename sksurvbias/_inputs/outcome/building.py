"""Building `y` from its columns: reading each as the table of fields says, and checking the design."""

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..arguments import renamed_in_errors
from ..columns import as_events, as_numbers, check_choice, is_duration
from ..design import Design
from ..messages import refuse_rows
from ..tables import as_pandas
from .events import read_event
from .fields import FIELDS, REQUIRED, Field, Kind
from .labels import GIVEN, as_counts, as_event_labels, as_given, as_labels
from .rounding import from_single, is_single, merge_near_ties, short_decimals
from .visits import censored_at_last_free, refuse_blank_last_free, warn_of_unmarked_events

HOW_TO_BUILD = "Build y with TruncSurv.from_arrays(event, time, referral=..., cutoff=...), or with entry=... instead."
_NOT_SAMPLED = "Such a subject could not have been sampled: correct or drop those rows."


def build_outcome(truncation: str = "right", **arguments: Data) -> Array:
    """A validated `y`, from the arguments of `TruncSurv.from_arrays`. An optional one that is None is left out."""
    check_choice("truncation", truncation, ("right", "left"))
    arguments = {name: values for name, values in arguments.items() if values is not None or name in REQUIRED}
    opening_name = "left_cutoff"  # as the caller has it
    if truncation == "left" and "cutoff" in arguments:
        opening_name = "cutoff"
        arguments = _with_cutoff_as_opening(arguments)
    design = Design.of(arguments)
    if truncation == "left" and not design.is_truncated:
        raise ValueError('truncation="left" needs referral and cutoff. For delayed entry, give entry instead.')

    fields = [field for field in FIELDS.values() if field.name in arguments]
    with renamed_in_errors(left_cutoff=opening_name):
        y = _pack(_read_fields(fields, arguments, design))
    for field in fields:
        if field.check is not None:
            field.check(y)
    _check_sampled(y, design, opening_name)
    if "last_free" in arguments:
        warn_of_unmarked_events(y["time"], as_pandas(arguments["last_free"]), y["event"])
    return y


def rebuild_outcome(columns: dict[str, Data]) -> Array:
    """A validated `y`, from columns that are named as those of a `y` are, with `given_<name>` in place of `given`."""
    arguments, given = {}, {}
    for name, values in columns.items():
        if name.startswith(GIVEN):
            given[name.removeprefix(GIVEN)] = values
        else:
            arguments[name] = values
    if given:
        arguments["given"] = pd.DataFrame(given)
    return build_outcome(**arguments)


def _with_cutoff_as_opening(arguments: dict[str, Data]) -> dict[str, Data]:
    """The arguments with `cutoff` renamed to `left_cutoff`, which is what it means under truncation="left"."""
    if "left_cutoff" in arguments:
        raise ValueError('With both cutoff and left_cutoff, y is a window: leave out truncation="left".')
    renamed = dict(arguments)
    renamed["left_cutoff"] = renamed.pop("cutoff")
    return renamed


def _read_fields(fields: list[Field], arguments: dict[str, Data], design: Design) -> dict[str, Array]:
    """The columns of `y`, in order. Each of the `fields` is read from the argument of its name, by its kind."""
    event = read_event(arguments["event"], "event", n_rows=np.size(as_pandas(arguments["time"])))
    times = _read_times({field.name: arguments[field.name] for field in fields if field.is_in_time_units}, event)
    columns = {}
    for field in fields:
        name = field.name
        if name == "event":
            columns[name] = event
        elif field.is_in_time_units:
            columns[name] = times[name]
        elif field.kind is Kind.EVENT:
            columns[name] = as_events(arguments[name], name)
        elif field.kind is Kind.LABEL and field.describes_event:
            columns[name] = as_event_labels(arguments[name], name, event)
        elif field.kind is Kind.LABEL:
            columns[name] = as_labels(arguments[name], name)
        elif field.kind is Kind.COUNT:
            columns[name] = as_counts(arguments[name], name)
        elif field.kind is Kind.COVARIATES:
            _check_takes_given(design)
            columns |= as_given(arguments[name])
    return columns


def _read_times(arguments: dict[str, Data], event: Array) -> dict[str, Array]:
    """The fields that are in units of time, as floats. Values that differ only by round-off are made equal."""
    columns = {name: as_pandas(values) for name, values in arguments.items()}
    if "last_free" in columns:
        columns["time"] = censored_at_last_free(columns["time"], columns["last_free"], event)
        refuse_blank_last_free(columns["last_free"], event)
    for name in columns:
        if FIELDS[name].describes_event:
            columns[name] = _filled_where_censored(columns[name], columns["time"], event)
    _check_one_unit(columns)

    times = {}
    any_single = False
    for name, values in columns.items():
        field = FIELDS[name]
        if field.may_be_one_value and np.ndim(values) == 0:
            values = np.full(len(event), values)
        times[name] = as_numbers(values, name, infinite=field.may_be_infinite, negative=field.may_be_negative)
        if is_single(values):
            times[name] = from_single(times[name])
            any_single = True
    return short_decimals(merge_near_ties(times, single=any_single))


def _filled_where_censored(values: Data, time: Data, event: Array) -> Data:
    """A column of times, with `time` in place of whatever it holds in the rows that have no event."""
    if np.shape(values) != event.shape or np.shape(time) != event.shape:
        return values  # a later step refuses the shapes
    # Single precision is mended first, since a mix of the two columns would no longer show it.
    if is_single(values):
        values = from_single(pd.Series(values).to_numpy(float, na_value=np.nan))
    if is_single(time):
        time = from_single(pd.Series(time).to_numpy(float, na_value=np.nan))
    return pd.Series(values).reset_index(drop=True).where(event, np.asarray(time))


def _check_one_unit(columns: dict[str, Data]) -> None:
    """Raise if some columns hold time differences and others plain numbers. One value for all rows may be either."""
    per_row = [name for name, values in columns.items() if np.ndim(values) > 0]
    differences = [name for name in per_row if is_duration(columns[name])]
    if 0 < len(differences) < len(per_row):
        raise ValueError(
            f"{differences} are time differences, which are read as days, but the "
            "other times are plain numbers of no known unit. Give them all in one way."
        )


def _check_takes_given(design: Design) -> None:
    """Raise if the weights of this design cannot depend on covariates."""
    if design.takes_given:
        return
    advice = "Pass within, with a column cut into bins"
    if design.has_entry:
        advice += "; or put the columns in X and use TruncatedCoxPH or another model of the hazard, which needs no more"
    raise ValueError(f"given has no model under {design.words}. {advice}.")


def _pack(columns: dict[str, Array]) -> Array:
    """The columns as one structured array."""
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The outcome's columns must have one length; got {lengths}.")
    y = np.empty(max(lengths.values()), dtype=[(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        y[name] = values
    return y


def _check_sampled(y: Array, design: Design, opening_name: str) -> None:
    """Raise for the rows that the design could not have sampled. `opening_name` is the argument of a lone opening."""
    if design is Design.ENTRY:
        check_entry(y["entry"] > y["time"])
    elif design is Design.CUTOFF:
        advice = _advice_for_wrong_side(all_wrong=(y["referral"] >= y["cutoff"]).all(), change='use truncation="left"')
        refuse_rows(y["referral"] > y["cutoff"], "referral is after cutoff (R > L)", advice)
    elif design is Design.OPENING:
        change = 'use truncation="right"' if opening_name == "cutoff" else "pass it as cutoff"
        advice = _advice_for_wrong_side(all_wrong=(y["referral"] <= y["left_cutoff"]).all(), change=change)
        refuse_rows(y["referral"] < y["left_cutoff"], f"referral is before {opening_name}", advice)
    elif design is Design.WINDOW:
        refuse_rows(y["left_cutoff"] > y["cutoff"], "left_cutoff is after cutoff (U > L)", "Check for swapped columns.")
        is_outside = (y["referral"] < y["left_cutoff"]) | (y["referral"] > y["cutoff"])
        refuse_rows(is_outside, "referral is outside its window (R < U or R > L)", _NOT_SAMPLED)


def _advice_for_wrong_side(*, all_wrong: bool | np.bool_, change: str) -> str:
    """What to do about referrals on the wrong side of a lone cutoff. If all are, the design needs the `change`."""
    if all_wrong:
        return f"No row is the other way round: {change}, or check for swapped columns."
    return _NOT_SAMPLED


def check_entry(late: Array, entry: str = "entry", time: str = "time") -> None:
    """Raise for the `late` rows, which enter after they leave. `entry` and `time` are the names in the message."""
    refuse_rows(
        late,
        f"{entry} is after {time}",
        f"Both count from one origin: {time} is not the length of follow-up. If yours is, add {entry} to it.",
    )


def build_pairs(
    event1: Data, time1: Data, event2: Data, time2: Data, entry1: Data = None, entry2: Data = None
) -> Array:
    """A validated `y` with one row for each pair, from the arguments of `TruncSurv.from_pairs`."""
    columns = {
        "event1": read_event(event1, "event1", n_rows=np.size(as_pandas(time1))),
        "time1": as_numbers(time1, "time1"),
        "event2": read_event(event2, "event2", n_rows=np.size(as_pandas(time2))),
        "time2": as_numbers(time2, "time2"),
    }
    if entry1 is not None:
        columns["entry1"] = as_numbers(entry1, "entry1", negative=True)
    if entry2 is not None:
        columns["entry2"] = as_numbers(entry2, "entry2", negative=True)
    time_of_entry = {"entry1": "time1", "entry2": "time2"}
    for entry, time in time_of_entry.items():  # each member has its own axis of time
        of_member = {name: columns[name] for name in (time, entry) if name in columns}
        columns |= merge_near_ties(of_member, single=False)
    y = _pack(columns)

    entries = [entry for entry in time_of_entry if entry in columns]
    if entries:
        # One late member is possible under truncation="either", which only the estimator knows.
        all_late = np.all([y[entry] > y[time_of_entry[entry]] for entry in entries], axis=0)
        times = [time_of_entry[entry] for entry in entries]
        check_entry(all_late, entry=" and ".join(entries), time=" and ".join(times))
    return y
