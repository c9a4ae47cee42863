"""The weighted risk sets as rows of (start, stop], for other software."""

from typing import Any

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


def _refuse_size(n_rows: int, n_subjects: int) -> None:
    if n_rows > _MOST_ROWS:
        fewer = _MOST_ROWS // n_subjects
        advice = (
            f"Pass n_intervals={min(fewer, 50)}, which holds each weight constant over an interval"
            if fewer
            else "Export a sample"
        )
        raise ValueError(f"The export would have {n_rows:,} rows, and the limit is {_MOST_ROWS:,}. {advice}.")


def _at_every_event(selection: Selection, start: Array) -> list[Any]:
    risk = selection.risk_sets(stabilize=True)
    before, parts = np.r_[-np.inf, risk.times[:-1]], []
    for times, rows, w in risk.blocks():
        j, i = np.nonzero(w)
        weight, j, i = w[j, i], j + times.start, i + rows.start
        parts.append((i, np.maximum(before[j], start[i]), risk.times[j], weight * risk.k[j]))
    return parts


def _by_interval(exposure: Exposure, start: Array) -> list[Any]:
    parts = []
    for q, rows, first, stop, weight in exposure.pieces():
        i = np.flatnonzero(weight)
        parts.append((i + rows.start, (first if q else start[rows])[i], stop[i], weight[i]))
    return parts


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
    table, sample = pd.DataFrame(index=range(len(y))) if X is None else as_table(X, "X"), Sample.of(y, sample_weight)
    check_rows(len(table), y)
    if sample.count is not None:
        raise ValueError("Other software would take count for a weight. Repeat the rows, and build y without count.")
    if n_intervals is not None:
        check_number("n_intervals", n_intervals, 1, whole=True)
    if sample.weights_differ:
        times = (
            np.unique(sample.time[sample.event])
            if n_intervals is None
            else np.quantile(sample.time, np.arange(n_intervals) / n_intervals)
        )
        entry = sample.entry if sample.design.has_entry and n_intervals is None else -1
        _refuse_size(
            int(np.sum(np.searchsorted(times, sample.time, "right") - np.searchsorted(times, entry, "right"))),
            len(sample),
        )
    selection = prepare(sample, Assumes.of_test(), Options(check=check), X=X, y=y).selection
    start = sample.entry_or(-1e-6 * (sample.time[-1] or 1) * (sample.time[0] == 0))
    if not sample.weights_differ:
        parts: list[Any] = [(np.arange(len(sample)), start, sample.time, np.ones(len(sample)))]
    elif n_intervals is None:
        parts = _at_every_event(selection, start)
    else:
        parts = _by_interval(Exposure(selection, sample, n_intervals=n_intervals), start)
    i, start, stop, weight = map(np.concatenate, zip(*parts, strict=True))
    columns = {
        "id": sample.rows[i],
        "start": start + 0.0,
        "stop": stop,
        "event": sample.event[i] & (stop == sample.time[i]),
    }
    out = pd.DataFrame(columns | {"weight": weight * sample.v[i]}).sort_values(["id", "stop"], ignore_index=True)
    if "cluster" in (y.dtype.names or ()):
        out["cluster"] = y["cluster"][out["id"]]
    if "cause" in (y.dtype.names or ()):
        out["cause"] = np.where(out["event"], y["cause"][out["id"]], np.zeros((), y["cause"].dtype))
    if clash := [name for name in table if name in out]:
        raise ValueError(f"X has the column(s) {clash}, whose names the export needs. Rename or drop them.")
    return out.join(table.iloc[out["id"]].reset_index(drop=True))
