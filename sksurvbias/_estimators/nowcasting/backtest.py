"""Past nowcasts, beside the counts that came."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from ..._inputs.messages import refuse_rows
from ..._inputs.reports import DAY, Reports, read_times
from ..._inputs.tables import as_pandas
from ..._inputs.triangle import Triangle
from ..._typing import Array
from .fitted_nowcast import FittedNowcast, Settings

_QUANTILES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def read_dates(dates: Any, reports: Reports) -> Array:
    """The distinct days of a back-test, in order."""
    dates = as_pandas(dates)
    column = pd.Series(list(dates) if pd.api.types.is_list_like(dates) else [dates])
    if column.empty or pd.api.types.is_numeric_dtype(column):
        raise ValueError(f"dates must hold one date or more, such as ['2024-03-01', '2024-03-08']; got {dates!r:.60}.")
    days = read_times(column, "dates", None).astype(DAY)
    first = reports.report.min()
    refuse_rows(
        ~((first <= days) & (days <= reports.now)),
        "dates is blank, or outside the reports,",
        f"Give dates from the first report, of {first}, to the fit's now, which is {reports.now}.",
    )
    return np.unique(days)


def _judged(reports: Reports, settings: Settings, day: np.datetime64) -> pd.DataFrame:
    """The open periods of the nowcast as of one day, with their final counts and their scores."""
    past = FittedNowcast.of(reports.as_of(day), settings)
    table = past.table(_QUANTILES)
    n_series, n_origins = past.triangle.reported.shape
    table.insert(0, "horizon", np.tile(np.arange(n_origins)[::-1], n_series))
    table = table[np.tile(past.triangle.is_open, n_series)]

    today = Triangle.of(reports, past.calendar, settings.max_delay)
    complete = pd.Series(np.where(today.is_open, np.nan, today.reported).ravel(), index=today.index)
    final = complete.reindex(table.index)

    # The weighted interval score is twice the mean quantile loss.
    errors = final.to_numpy()[:, None] - table[_QUANTILES].to_numpy()
    losses = np.maximum(_QUANTILES * errors, (_QUANTILES - 1) * errors)
    return table.assign(
        final=final,
        score=2 * losses.mean(axis=1),
        covered_50=final.between(table[0.25], table[0.75]).astype(float).where(final.notna()),
        covered_95=final.between(table[0.025], table[0.975]).astype(float).where(final.notna()),
    )


def backtest(reports: Reports, settings: Settings, days: Array, n_jobs: int | None, verbose: int) -> pd.DataFrame:
    """Nowcast afresh as of each day, and stack the tables."""
    try:
        parallel = Parallel(n_jobs, return_as="generator" if verbose else "list")
    except ValueError:  # a backend that cannot stream its results
        parallel = Parallel(n_jobs)
    tables = []
    bar = tqdm(total=len(days), desc="Back-test", unit="nowcast", disable=not verbose)
    # Each fit limits BLAS too. Without this outer limit, fits in threads could leave it limited for good.
    with bar, threadpool_limits(1, "blas"):
        for table in parallel(delayed(_judged)(reports, settings, day) for day in days):
            tables.append(table)
            bar.update()
    return pd.concat(tables, keys=pd.DatetimeIndex(days).as_unit("us"), names=["now"])
