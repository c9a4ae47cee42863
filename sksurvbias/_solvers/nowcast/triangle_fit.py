"""From a reporting triangle to the law of what is still to come. doc/nowcast_methods.md has the method."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .blend import blend, blend_all, weight_of_first
from .cell_models import delay_law, model_of_share, models_of_total
from .cell_penalty import fit_with_penalty
from .cell_regression import CellRegression, Forecast, Mode, Penalty
from .closures import find_closures, find_stop
from .outstanding import Outstanding
from .past_errors import PastErrors, PastNowcast, inflation_chances, past_forecasts, past_nowcasts

FEWEST_COMPLETE = 10  # origins with cases and with all their reports, for past errors to be trusted
_OLDER_ORIGINS = 50  # the fit takes the origins of one triangle, and this many before them


class TriangleFit(NamedTuple):
    """What a fit found.

    `delay_laws` has today's law of the delay: a row for each group, if there are any, and then the total's. `closed`
    has the places of the holidays among the periods. `n_complete` counts the fitted origins that have cases, and all
    their reports. `stop` is the place of the first period of a silence that is too long for a holiday, and goes on.
    """

    outstanding: Outstanding
    delay_laws: Array
    closed: Array
    n_complete: int
    stop: int | None = None


class Cells(NamedTuple):
    """The cells that a fit takes, each array of shape (n_origins, n_delays).

    `exposure` is the share of each cell that has been seen, and `pending` the share that is still to come.
    """

    counts: Array
    exposure: Array
    pending: Array


class Forecasts(NamedTuple):
    """A model's means of all the cells, its forecast of what is pending, and its forecasts of the past nowcasts."""

    means: Array
    today: Forecast
    past: list[Forecast]


def fit_triangle(counts: Array, arrived: Array, groups: list[Array], cycle: int | None) -> TriangleFit:
    """Fit the `counts` of a triangle whose last origin is the present period, and the share of each group in them.

    All arrays are of shape (n_origins, n_delays). `arrived` is the share of each cell's reports that is due by now.
    """
    first = max(len(counts) - counts.shape[1] - _OLDER_ORIGINS, 0)
    cells, closed, stop = _cells_and_closures(counts[first:].astype(float), arrived[first:], cycle)
    is_open = cells.pending.any(axis=1)
    n_complete = int(np.count_nonzero(cells.counts[~is_open].any(axis=1)))
    is_young = n_complete < FEWEST_COMPLETE

    models = models_of_total(cells.counts, cells.exposure, closed, cycle, is_young)
    drift_fit = fit_with_penalty(models.drift, cells.counts, cells.exposure)
    if models.overshoots(drift_fit[0].effects):
        models = models_of_total(cells.counts, cells.exposure, closed, cycle, is_young, gradual_backlogs=True)
        drift_fit = fit_with_penalty(models.drift, cells.counts, cells.exposure)
    queue_fit = fit_with_penalty(models.queue, cells.counts, cells.exposure)

    earlier_working_periods = np.flatnonzero(~closed)[:-1]
    past = past_nowcasts(cells.counts, cells.exposure, earlier_working_periods)
    drift = _forecasts(models.drift, *drift_fit, cells, past)
    queue = _forecasts(models.queue, *queue_fit, cells, past)
    total = _blended(drift, queue, past)
    horizons = np.arange(is_open.sum())[::-1]
    chances = inflation_chances(PastErrors.of(past, total.past), horizons, may_narrow=not is_young)

    parts = [_of_group(group[first:].astype(float), cells, total.means, models.usual_law, cycle) for group in groups]
    return TriangleFit(
        outstanding=Outstanding(total.today, chances, [part.today for part in parts]),
        delay_laws=np.array([delay_law(one.means, cycle or 1) for one in (*parts, total)]),
        closed=first + np.flatnonzero(closed),
        n_complete=n_complete,
        stop=None if stop is None else first + stop,
    )


def _cells_and_closures(counts: Array, arrived: Array, cycle: int | None) -> tuple[Cells, Array, int | None]:
    """What has been seen and what is to come once holidays are allowed for, and whether each period was a holiday.

    The third result is the period in which the reports stopped for good, if they did.
    """
    report = np.indices(counts.shape).sum(axis=0)
    totals = np.bincount(report.ravel(), counts.ravel())[: len(counts)]
    closed = find_closures(totals, cycle)
    stop = find_stop(totals, closed, cycle)
    if stop is not None:  # nothing has reopened, so that was no holiday, and no backlog is due
        closed[stop:] = False
    working = np.flatnonzero(~closed)

    # Cells before the first report tell nothing, since the feed may have started then.
    first_report = np.argmax(totals > 0)
    exposure = np.where(np.isin(report, working) & (report >= first_report), arrived, 0.0)

    # The cells of a holiday that has not ended are still to come, unless max_delay has passed.
    pending = np.where(report <= working[-1], 1 - arrived, 1.0)
    pending[arrived[:, -1] == 1] = 0
    return Cells(counts, exposure, pending), closed, stop


def _forecasts(model: CellRegression, mode: Mode, penalty: Penalty, cells: Cells, past: list[PastNowcast]) -> Forecasts:
    """Forecast from a model's fit of today, and fit it again as of each past nowcast."""
    today = model.forecast(mode, penalty.dispersion, cells.pending)
    return Forecasts(mode.means, today, past_forecasts(model, mode, penalty, cells.counts, past))


def _blended(drift: Forecasts, queue: Forecasts, past: list[PastNowcast]) -> Forecasts:
    """The two models' forecasts as one, weighted by their past errors."""
    weight = weight_of_first(past, drift.past, queue.past)
    return Forecasts(
        means=weight * drift.means + (1 - weight) * queue.means,
        today=blend(drift.today, queue.today, weight),
        past=blend_all(drift.past, queue.past, weight),
    )


def _of_group(counts: Array, total: Cells, total_means: Array, usual_law: Array, cycle: int | None) -> Forecasts:
    """A group's part of the total's forecast. With the total's count as its exposure, a cell's mean is its share."""
    model = model_of_share(counts, total.counts, usual_law, cycle)
    shares, penalty = fit_with_penalty(model, counts, exposure=total.counts)
    today = model.forecast(shares, penalty.dispersion, exposure=total.pending * total_means)
    return Forecasts(shares.means * total_means, today, past=[])
