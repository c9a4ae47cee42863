"""The weighted risk sets as rows of (start, stop], for other software."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._checks.review import Assumes
from ..._inputs.columns import check_number
from ..._inputs.matrix.covariates import check_rows
from ..._inputs.outcome.reading import read_outcome
from ..._inputs.sample import Sample
from ..._inputs.tables import as_table
from ..._typing import Array, Data
from ..._weights.exposure import Exposure
from ..._weights.selection import Selection
from .docs import documented
from .options import Options
from .preparation import prepare

_MOST_ROWS = 10_000_000


class _Spells(NamedTuple):
    """Spells (start, stop] of follow-up, in each of which a subject has one weight."""

    subject: Array  # its place in the sample
    start: Array
    stop: Array
    weight: Array  # k / G, without the case weight

    @classmethod
    def joined(cls, parts: list["_Spells"]) -> "_Spells":
        """All the spells of several parts."""
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _refuse_size(sample: Sample, n_intervals: int | None) -> None:
    """Raise if splitting follow-up at every event time, or into so many intervals, would make too many rows.

    A subject gets a row for each split in (entry, time]. For intervals that count is only a rough one: it puts the
    splits at quantiles of all the times, and follows everyone from the origin.
    """
    entry: Array | float = -1.0  # before every time
    if n_intervals is None:
        splits = np.unique(sample.time[sample.event])
        if sample.design.has_entry:
            entry = sample.entry
    else:
        splits = np.quantile(sample.time, np.arange(n_intervals) / n_intervals)
    splits_at_risk = np.searchsorted(splits, sample.time, "right") - np.searchsorted(splits, entry, "right")
    n_rows = int(splits_at_risk.sum())
    if n_rows <= _MOST_ROWS:
        return
    most_intervals = _MOST_ROWS // len(sample)
    if most_intervals:
        advice = f"Pass n_intervals={min(most_intervals, 50)}, which holds each weight constant over an interval"
    else:
        advice = "Export a sample"
    raise ValueError(f"The export would have {n_rows:,} rows, and the limit is {_MOST_ROWS:,}. {advice}.")


def _start_of_follow_up(sample: Sample) -> Array:
    """Each subject's entry, or else the origin. That is moved just before 0 if a time is 0, since (0, 0] is empty."""
    origin = 0.0
    if sample.time[0] == 0:
        origin = -1e-6 * (sample.time[-1] or 1)
    return sample.entry_or(origin)


def _at_every_event(selection: Selection, entry: Array) -> _Spells:
    """A spell for each subject and each event time at which it is at risk, reaching back to the event time before."""
    risk = selection.risk_sets(stabilize=True)
    previous_times = np.r_[-np.inf, risk.times[:-1]]
    parts = []
    for block in risk.blocks():
        time_in_block, row_in_block = np.nonzero(block.w)
        time_index = time_in_block + block.times.start
        subject = row_in_block + block.rows.start
        start = np.maximum(previous_times[time_index], entry[subject])
        weight = block.w[time_in_block, row_in_block] * risk.k[time_index]
        parts.append(_Spells(subject, start, risk.times[time_index], weight))
    return _Spells.joined(parts)


def _by_interval(exposure: Exposure, entry: Array) -> _Spells:
    """A spell for each subject and each interval in which it is at risk."""
    parts = []
    for interval, rows, start, stop, weight in exposure.pieces():
        if interval == 0:
            start = entry[rows]  # which may be just before 0
        at_risk = np.flatnonzero(weight)
        parts.append(_Spells(at_risk + rows.start, start[at_risk], stop[at_risk], weight[at_risk]))
    return _Spells.joined(parts)


def _spells(sample: Sample, selection: Selection, n_intervals: int | None) -> _Spells:
    """The follow-up of every subject, split only as finely as its weights call for."""
    entry = _start_of_follow_up(sample)
    if not sample.weights_differ:
        return _Spells(np.arange(len(sample)), entry, sample.time, np.ones(len(sample)))
    if n_intervals is None:
        return _at_every_event(selection, entry)
    return _by_interval(Exposure(selection, sample, n_intervals=n_intervals), entry)


def _outcome_table(spells: _Spells, sample: Sample, y: Array) -> pd.DataFrame:
    """The columns of the export but the covariates, sorted by subject and time."""
    subject = spells.subject
    is_last_spell = spells.stop == sample.time[subject]
    columns = {
        "id": sample.rows[subject],
        "start": spells.start,
        "stop": spells.stop,
        "event": sample.event[subject] & is_last_spell,
        "weight": spells.weight * sample.v[subject],
    }
    table = pd.DataFrame(columns).sort_values(["id", "stop"], ignore_index=True)
    fields = y.dtype.names or ()
    if "cluster" in fields:
        table["cluster"] = y["cluster"][table["id"]]
    if "cause" in fields:
        no_cause = np.zeros((), y["cause"].dtype)  # 0, or the empty string
        table["cause"] = np.where(table["event"], y["cause"][table["id"]], no_cause)
    return table


@documented
def to_counting_process(
    X: Data, y: Data, sample_weight: Data = None, *, n_intervals: int | None = None, check: bool = True
) -> pd.DataFrame:
    """Give rows whose weighted Cox fit, in R, lifelines or anything else, has the coefficients of `TruncatedCoxPH`.

    Where weights differ between subjects, each gets a row for every event time at which it is at risk. Ask the other
    software for errors that are robust by ``id``. They take the weights as known, and so differ a little from ours.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or None
        Covariates, which are copied as they are.
    {y}
    n_intervals : int, optional
        Hold each weight constant over at most so many intervals, which makes far fewer rows and nearly the same fit.
    {check}

    Returns
    -------
    rows : DataFrame
        The subject's position ``id``, then ``start``, ``stop``, ``event`` and ``weight``, any ``cluster`` and
        ``cause``, and the covariates. If there is an event at time 0, follow-up starts just before it.

    Examples
    --------
    >>> from sksurvbias import to_counting_process
    >>> from sksurvbias.datasets import make_clinic
    >>> X, y, _ = make_clinic(50, random_state=0)
    >>> list(to_counting_process(X, y))
    ['id', 'start', 'stop', 'event', 'weight', 'x0', 'x1', 'x2']
    """
    y = read_outcome(y)
    covariates = pd.DataFrame(index=range(len(y))) if X is None else as_table(X, "X")
    sample = Sample.of(y, sample_weight)
    check_rows(len(covariates), y)
    if sample.count is not None:
        raise ValueError("Other software would take count for a weight. Repeat the rows, and build y without count.")
    if n_intervals is not None:
        check_number("n_intervals", n_intervals, 1, whole=True)
    if sample.weights_differ:
        _refuse_size(sample, n_intervals)
    selection = prepare(sample, Assumes.of_test(), Options(check=check), X=X, y=y).selection
    table = _outcome_table(_spells(sample, selection, n_intervals), sample, y)
    clashes = [name for name in covariates if name in table]
    if clashes:
        raise ValueError(f"X has the column(s) {clashes}, whose names the export needs. Rename or drop them.")
    return table.join(covariates.iloc[table["id"]].reset_index(drop=True))
