"""The regressions of a nowcast, put together from their terms. See "The model" in doc/nowcast_methods.md."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from . import cell_terms
from .cell_penalty import typical_penalty
from .cell_regression import CellRegression
from .closures import backlogs

_STEP_SD = 0.03  # the typical change of the delay from one period to the next, on the log scale
_YOUNG_STEP_SD = 0.12  # a young series cannot show that its reporting has settled, and often it has not
_LEAST_BACKLOG_EFFECT = -1.5  # a backlog that clears gradually has -0.5, and one that comes at once has 0.5


class TotalModels(NamedTuple):
    """The model in which the delay drifts, that in which cases queue, and the usual law of the delay.

    `backlog_effects` is the place of the backlogs' effects among those of either model, and may be empty.
    """

    drift: CellRegression
    queue: CellRegression
    usual_law: Array
    backlog_effects: slice

    def overshoots(self, effects: Array) -> bool:
        """Whether a fit has taken a backlog's effect far past a gradual clearing.

        It does so to explain a reopening with few reports, and the same effect multiplies the later cells without end.
        """
        return bool(np.any(effects[self.backlog_effects] < _LEAST_BACKLOG_EFFECT))


def models_of_total(
    counts: Array, exposure: Array, closed: Array, cycle: int | None, is_young: bool, gradual_backlogs: bool = False
) -> TotalModels:
    """The two regressions of the total. `closed` says whether each period was a holiday.

    With `gradual_backlogs`, the backlog of every holiday is taken to clear gradually, and has no effect to be fitted.

    How a change of delay moves each cell depends on the usual law, so a first fit without such changes finds that.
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
    usual_law = delay_law(means, len(means))

    shared_terms = list(steady_terms)
    held_up = backlogs(closed, means)
    backlog_effects = slice(0)
    if gradual_backlogs:
        offset = offset + sum(one.gradually for one in held_up)
    elif held_up:  # each is expected to clear in a way that is halfway between the two
        offset = offset + sum((one.gradually + one.at_once) / 2 for one in held_up)
        shared_terms.append(cell_terms.backlog_term([one.at_once - one.gradually for one in held_up]))
        backlog_effects = slice(steady.n_effects, steady.n_effects + len(held_up))
    step_sd = _YOUNG_STEP_SD if is_young else _STEP_SD
    drift = CellRegression(shared_terms + cell_terms.drift_terms(shape, usual_law, cycle, step_sd), offset)
    queue = CellRegression(shared_terms + cell_terms.queue_terms(means, usual_law, cycle, step_sd), offset)
    return TotalModels(drift, queue, usual_law, backlog_effects)


def model_of_share(own: Array, total: Array, usual_law: Array, cycle: int | None) -> CellRegression:
    """The regression of a group's share of each cell of the total."""
    overall_share = (own.sum() + 0.5) / (total.sum() + 1)
    terms = cell_terms.share_terms(own.shape, usual_law, cycle)
    return CellRegression(terms, np.full(own.shape, np.log(overall_share)))


def delay_law(means: Array, n_latest: int) -> Array:
    """The mean law of the delay over the latest origins, from the `means` of the cells."""
    latest = means[-n_latest:]
    return np.mean(latest / latest.sum(axis=1, keepdims=True), axis=0)
