"""The outcome array, whose fields say how the data was sampled."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Data
from ..exceptions import SamplingBiasWarning
from .columns import as_events, as_numbers, check_choice, is_numeric
from .dates import elapsed, single_date
from .messages import refuse_rows, warn

_PAPER_NAMES = {"delta": "event", "X": "time", "R": "referral", "L": "cutoff"}
_FIELDS = {"event", "time", "referral", "cutoff", "left_cutoff", "entry"}
_PAIR_FIELDS = {"event1", "time1", "event2", "time2"}
_BUILD = "Build y with TruncSurv.from_arrays(event, time, referral=..., cutoff=...), or with entry=... instead."


def _pack(fields: dict[str, Array]) -> Array:
    lengths = {name: len(values) for name, values in fields.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The outcome's columns must have one length; got {lengths}.")
    y = np.empty(max(lengths.values()), dtype=[(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y


def _column(data: pd.DataFrame, argument: str, name: Hashable) -> pd.Series:
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data)}. {_BUILD}")
    if not isinstance(name, Hashable) or name not in data.columns:
        shown = repr(name) if isinstance(name, Hashable) else f"a {type(name).__name__}"
        raise ValueError(f"{argument} must name a column of data, one of {list(data.columns)}; got {shown}.")
    return data[name]


def _check_seen(referral: Array, cutoff: Array, truncation: str) -> None:
    right = truncation == "right"
    bad = referral > cutoff if right else referral < cutoff
    advice = "Such a subject could not have been sampled: correct or drop those rows."
    if (bad | (referral == cutoff)).all():
        other = "left" if right else "right"
        advice = f'No row is the other way round: use truncation="{other}", or check for swapped columns.'
    refuse_rows(bad, f"referral is {'after' if right else 'before'} cutoff ({'R > L' if right else 'R < L'})", advice)


def check_entry(late: Array, entry: str = "entry", time: str = "time") -> None:
    """Raise for the rows that enter after they leave."""
    refuse_rows(
        late,
        f"{entry} is after {time}",
        f"Both count from one origin: {time} is not the length of follow-up. If yours is, add {entry} to it.",
    )


class TruncSurv:
    """Build the outcome ``y``, whose fields tell every estimator how the data was sampled.

    Each method returns a structured array with one row per subject. It starts with ``event`` and ``time``, as in
    scikit-survival, so ``y[["event", "time"]]`` gives the uncorrected analysis.

    Examples
    --------
    >>> from sksurvbias import TruncSurv
    >>> TruncSurv.from_arrays([1, 0], [5.0, 7.5], referral=[2.0, 3.0], cutoff=[4.0, 6.0]).dtype.names
    ('event', 'time', 'referral', 'cutoff')
    """

    @staticmethod
    def from_arrays(
        event: Data,
        time: Data,
        *,
        referral: Data = None,
        cutoff: Data = None,
        entry: Data = None,
        truncation: str = "right",
    ) -> Array:
        """Build ``y`` from arrays of times that share one origin.

        Parameters
        ----------
        event : array-like of shape (n_samples,)
            True or 1 where the endpoint was seen; False or 0 where follow-up ended first.
        time : array-like of shape (n_samples,)
            Time to the endpoint or to the end of follow-up, X.
        referral : array-like of shape (n_samples,), optional
            Time to referral, R. Needs `cutoff`.
        cutoff : float or array-like of shape (n_samples,), optional
            Time to the close of recruitment, L. May be infinite.
        entry : array-like of shape (n_samples,), optional
            Time of delayed entry: the subject is at risk on (entry, time]. Excludes `referral`.
        truncation : {"right", "left"}, default="right"
            "right" if a subject is seen only when R <= L, "left" if only when R >= L.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            Fields ``event`` and ``time``, then ``referral`` and ``cutoff`` (``left_cutoff`` under left truncation),
            or ``entry``.
        """
        check_choice("truncation", truncation, ("right", "left"))
        if entry is not None and (referral is not None or cutoff is not None):
            raise ValueError("Give either entry (delayed entry) or referral and cutoff (a referral cohort), not both.")
        if (referral is None) != (cutoff is None):
            raise ValueError("referral and cutoff go together: a subject is seen according to how the two compare.")
        if truncation == "left" and referral is None and entry is None:
            raise ValueError('truncation="left" needs referral and cutoff. For delayed entry, give entry instead.')
        fields = {"event": as_events(event, "event"), "time": as_numbers(time, "time")}
        limit = "cutoff" if truncation == "right" else "left_cutoff"
        if referral is not None:
            fields["referral"] = as_numbers(referral, "referral")
            cutoff = np.full(len(fields["time"]), cutoff) if np.ndim(cutoff) == 0 else cutoff
            fields[limit] = as_numbers(cutoff, "cutoff", infinite=True, negative=True)
        if entry is not None:
            fields["entry"] = as_numbers(entry, "entry")
        y = _pack(fields)
        if referral is not None:
            _check_seen(fields["referral"], fields[limit], truncation)
        if entry is not None:
            check_entry(fields["entry"] > fields["time"])
        return y

    @staticmethod
    def from_dataframe(
        data: pd.DataFrame,
        *,
        event: Hashable,
        time: Hashable,
        referral: Hashable | None = None,
        cutoff: Hashable | None = None,
        entry: Hashable | None = None,
        truncation: str = "right",
    ) -> Array:
        """Build ``y`` from the columns of a DataFrame.

        Parameters
        ----------
        data : DataFrame
            One row per subject.
        event, time : str
            Column names; see :meth:`from_arrays`.
        referral, cutoff, entry : str, optional
            Column names; see :meth:`from_arrays`.
        truncation : {"right", "left"}, default="right"
            See :meth:`from_arrays`.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            As from :meth:`from_arrays`.
        """
        names = {"event": event, "time": time, "referral": referral, "cutoff": cutoff, "entry": entry}
        columns = {argument: _column(data, argument, name) for argument, name in names.items() if name is not None}
        return TruncSurv.from_arrays(**columns, truncation=truncation)

    @staticmethod
    def from_dates(
        data: pd.DataFrame,
        *,
        origin: Hashable,
        end: Hashable,
        event: Hashable,
        referral: Hashable | None = None,
        cutoff: Any = None,
        entry: Hashable | None = None,
        truncation: str = "right",
        unit: str = "years",
        date_format: str | None = None,
    ) -> Array:
        """Build ``y`` from columns of calendar dates.

        Dates may be datetimes or ISO 8601 text, with or without time zones. If every value is a local midnight, they
        are read as calendar dates. Otherwise they are instants, and those without a zone are taken as UTC.

        Parameters
        ----------
        data : DataFrame
            One row per subject.
        origin : str
            Column of the date from which time counts, such as infection.
        end : str
            Column of the date of the endpoint or of the end of follow-up.
        event : str
            Column that is True or 1 where `end` is the endpoint.
        referral : str, optional
            Column of the date of referral.
        cutoff : str or date, optional
            Column of the date on which recruitment closed, or that one date.
        entry : str, optional
            Column of the date of delayed entry.
        truncation : {"right", "left"}, default="right"
            See :meth:`from_arrays`.
        unit : {"years", "months", "weeks", "days"}, default="years"
            Unit of the times. A year is 365.25 days, and a month a twelfth of that.
        date_format : str, optional
            A ``strptime`` format, such as ``"%d/%m/%Y"``. Needed for text that is not ISO 8601.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            As from :meth:`from_arrays`.
        """
        names = {"origin": origin, "end": end, "referral": referral, "entry": entry}
        columns = {argument: _column(data, argument, name) for argument, name in names.items() if name is not None}
        if cutoff is not None:
            is_column = not isinstance(cutoff, Hashable) or cutoff in data.columns
            columns["cutoff"] = (
                _column(data, "cutoff", cutoff) if is_column else single_date(cutoff, len(data), date_format)
            )
        times = elapsed(columns, unit, date_format)
        for name, values in times.items():
            if name != "cutoff":
                refuse_rows(values < 0, f"{name} is before origin", "Correct or drop those rows.")
        return TruncSurv.from_arrays(_column(data, "event", event), times.pop("end"), **times, truncation=truncation)

    @staticmethod
    def from_pairs(
        event1: Data, time1: Data, event2: Data, time2: Data, *, entry1: Data = None, entry2: Data = None
    ) -> Array:
        """Build ``y`` for :class:`BivariateKaplanMeier`, with one row per pair.

        Parameters
        ----------
        event1, time1, event2, time2 : array-like of shape (n_samples,)
            Event indicator and observed time of each member.
        entry1, entry2 : array-like of shape (n_samples,), optional
            Left-truncation time of each member. A negative one truncates nothing.

        Returns
        -------
        y : structured ndarray of shape (n_samples,)
            One field for each argument that was given.
        """
        fields = {
            "event1": as_events(event1, "event1"),
            "time1": as_numbers(time1, "time1"),
            "event2": as_events(event2, "event2"),
            "time2": as_numbers(time2, "time2"),
        }
        entries = {name: values for name, values in (("entry1", entry1), ("entry2", entry2)) if values is not None}
        y = _pack(fields | {name: as_numbers(values, name, negative=True) for name, values in entries.items()})
        if entries:
            # One late member is possible under truncation="either", which only the estimator knows.
            late = np.all([y[name] > y["time" + name[-1]] for name in entries], axis=0)
            check_entry(late, " and ".join(entries), "time")
        return y


def named_columns(y: Data) -> dict[Any, Data] | None:
    """The columns of a DataFrame, a dict or a structured array; None for anything else."""
    if isinstance(y, np.ndarray):
        return {name: y[name] for name in y.dtype.names} if y.dtype.names else None
    if isinstance(y, dict) or hasattr(y, "columns"):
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
        raise ValueError(f"This estimator requires y to be passed, but the target y is None. {_BUILD}")


def read_outcome(y: Data) -> Array:
    """Any accepted form of a univariate `y`, as `TruncSurv.from_arrays` gives it."""
    _require(y)
    columns = named_columns(y)
    if columns is None:
        times = np.asarray(y)
        if times.dtype.kind == "c":
            raise ValueError("Complex data not supported: y must hold real times.")
        if times.ndim != 1 or not is_numeric(times) or times.dtype == bool:
            raise ValueError(f"y has no named fields, so its columns cannot be told apart. {_BUILD}")
        outcome = TruncSurv.from_arrays(np.ones(len(times), dtype=bool), times)
        warn(f"y is a plain array, read as times with no censoring and no truncation. {_BUILD}", SamplingBiasWarning)
        return outcome
    if set(columns) >= _PAIR_FIELDS:
        raise ValueError("y holds pairs, which only BivariateKaplanMeier takes.")
    fields = {_PAPER_NAMES.get(name, name): values for name, values in columns.items()}
    if len(fields) == len(columns) and {"event", "time"} <= set(fields) <= _FIELDS:
        if "left_cutoff" not in fields:
            return TruncSurv.from_arrays(**fields)
        if "cutoff" not in fields:
            return TruncSurv.from_arrays(cutoff=fields.pop("left_cutoff"), **fields, truncation="left")
    elif len(columns) == 2 and set(fields) & _FIELDS <= {"event", "time"}:
        first, second = columns.values()
        if np.asarray(first).dtype == bool:  # scikit-survival's layout, under any names
            return TruncSurv.from_arrays(first, second)
    raise ValueError(
        f"y has the fields {list(columns)}. It needs event and time, then either referral and cutoff (or left_cutoff), "
        f"or entry, and nothing else. {_BUILD}"
    )


def read_pairs(y: Data) -> Array:
    """Any accepted form of a bivariate `y`, as `TruncSurv.from_pairs` gives it."""
    _require(y)
    columns = named_columns(y)
    if columns is None or set(columns) - {"entry1", "entry2"} != _PAIR_FIELDS:
        raise ValueError("y must hold pairs. Build it with TruncSurv.from_pairs(event1, time1, event2, time2).")
    return TruncSurv.from_pairs(**columns)


def read_placed(read: Callable[[Data], Array], X: Data, y: Data) -> Array:
    """The outcomes of an estimator that ignores X, and so lets named outcomes take its place."""
    return read(X if y is None and named_columns(X) is not None and is_outcome(X) else y)
