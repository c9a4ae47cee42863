"""From a reporting triangle to the law of what is still to come. doc/nowcast_methods.md has the method."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from . import cell_terms
from .blend import blend, blend_all, weight_of_first
from .cell_penalty import fit_with_penalty, typical_penalty
from .cell_regression import CellRegression, Forecast
from .closures import backlogs, find_closures
from .outstanding import Outstanding
from .past_errors import PastErrors, PastNowcast, inflation_chances, past_forecasts, past_nowcasts

FEWEST_COMPLETE = 10  # origins with cases and with all their reports, for past errors to be trusted
_OLDER_ORIGINS = 50  # the fit takes the origins of one triangle, and this many before them


class TriangleFit(NamedTuple):
    """What a fit found.

    `delay_laws` has today's law of the delay: a row for each group, if there are any, and then the total's. `closed`
    has the places of the holidays among the periods. `n_complete` counts the fitted origins that have cases, and all
    their reports.
    """

    outstanding: Outstanding
    delay_laws: Array
    closed: Array
    n_complete: int


class Candidate(NamedTuple):
    """One model's means of all the cells, its forecast of what is pending, and its forecasts of the past nowcasts."""

    means: Array
    today: Forecast
    past: list[Forecast]


def fit_triangle(counts: Array, arrived: Array, groups: list[Array], cycle: int | None) -> TriangleFit:
    """Fit the `counts` of a triangle whose last origin is the present period, and the share of each group in them.

    All arrays are of shape (n_origins, n_delays). `arrived` is the share of each cell's reports that is due by now.
    """
    first = max(len(counts) - counts.shape[1] - _OLDER_ORIGINS, 0)
    counts = counts[first:].astype(float)
    arrived = arrived[first:]
    is_open = arrived[:, -1] < 1
    n_complete = int(np.sum(counts[~is_open].any(axis=1)))

    report = np.indices(counts.shape).sum(axis=0)
    totals = np.bincount(report.ravel(), counts.ravel())[: len(counts)]
    closed = find_closures(totals, cycle)
    working = np.flatnonzero(~closed)
    # The cells of a holiday that has not ended are still to come. Those of an earlier one stay empty.
    pending = np.where(report <= working[-1], 1 - arrived, 1) * is_open[:, None]
    # Cells before the first report tell nothing, since the feed may have started then.
    exposure = arrived * np.isin(report, working) * (report >= np.argmax(totals > 0))

    models, usual_law = _models_of_total(counts, exposure, closed, cycle)
    past = past_nowcasts(counts, exposure, working[:-1])
    drift, queue = (_candidate(model, counts, exposure, pending, past) for model in models)
    weight = weight_of_first(past, drift.past, queue.past)
    total = blend(drift.today, queue.today, weight)
    errors = PastErrors.of(past, blend_all(drift.past, queue.past, weight))
    means = weight * drift.means + (1 - weight) * queue.means
    horizons = np.arange(is_open.sum())[::-1]
    chances = inflation_chances(errors, horizons, may_narrow=n_complete >= FEWEST_COMPLETE)

    parts = []
    laws = []
    for group in groups:
        # With the total as its exposure, a group's mean is its share of a cell.
        own = group[first:].astype(float)
        share_model = _model_of_share(own, counts, usual_law, cycle)
        share, share_penalty = fit_with_penalty(share_model, own, counts)
        parts.append(share_model.forecast(share, share_penalty.dispersion, pending * means))
        laws.append(_delay_law(share.means * means, cycle or 1))
    laws.append(_delay_law(means, cycle or 1))
    return TriangleFit(Outstanding(total, chances, parts), np.array(laws), first + np.flatnonzero(closed), n_complete)


def _candidate(
    model: CellRegression, counts: Array, exposure: Array, pending: Array, past: list[PastNowcast]
) -> Candidate:
    mode, penalty = fit_with_penalty(model, counts, exposure)
    today = model.forecast(mode, penalty.dispersion, pending)
    return Candidate(mode.means, today, past_forecasts(model, mode, penalty, counts, past))


def _models_of_total(
    counts: Array, exposure: Array, closed: Array, cycle: int | None
) -> tuple[list[CellRegression], Array]:
    """The drift model and the queue model, and the usual law of the delay.

    How a change of delay moves each cell depends on that law, so a first fit without such changes finds it.
    """
    shape = counts.shape
    decay = np.broadcast_to(cell_terms.expected_decay(shape[1]), shape)
    rough_level = (counts.sum() + 0.5) / (np.sum(exposure * np.exp(decay)) + 0.5)
    offset = decay + np.log(rough_level)
    steady_terms = [
        cell_terms.level_term(shape, cycle),
        cell_terms.delay_term(shape),
        *cell_terms.weekday_terms(shape, cycle),
    ]
    steady = CellRegression(steady_terms, offset)
    is_reopening = np.isin(np.indices(shape).sum(axis=0), np.flatnonzero(closed) + 1)
    means = steady.fit(counts, exposure * ~is_reopening, typical_penalty(steady)).means
    usual_law = _delay_law(means, len(means))

    shared_terms = list(steady_terms)
    held_up = backlogs(closed, means)
    if held_up:  # each is expected to clear in a way that is halfway between the two
        offset = offset + sum((one.gradually + one.at_once) / 2 for one in held_up)
        shared_terms.append(cell_terms.backlog_term([one.at_once - one.gradually for one in held_up]))
    drift = CellRegression(shared_terms + cell_terms.drift_terms(shape, usual_law, cycle), offset)
    queue = CellRegression(shared_terms + cell_terms.queue_terms(means, usual_law, cycle), offset)
    return [drift, queue], usual_law


def _model_of_share(own: Array, total: Array, usual_law: Array, cycle: int | None) -> CellRegression:
    """The regression of a group's share of each cell of the total."""
    overall_share = (own.sum() + 0.5) / (total.sum() + 1)
    terms = cell_terms.share_terms(own.shape, usual_law, cycle)
    return CellRegression(terms, np.full(own.shape, np.log(overall_share)))


def _delay_law(means: Array, n_latest: int) -> Array:
    """The mean law of the delay over the latest origins."""
    latest = means[-n_latest:]
    return np.mean(latest / latest.sum(axis=1, keepdims=True), axis=0)
