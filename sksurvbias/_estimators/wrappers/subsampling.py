"""Case-control sampling of a table of subjects by intervals. See "Models fitted through hazards" in doc/methods.md.

Most of the rows hold no event. They tell a learner only the time at risk, which a weighted sample tells nearly as well.
"""

import numpy as np

from ..._typing import Array

_CONTROLS_PER_EVENT = 2
_FEWEST_CONTROLS = 100_000  # a table with no more event-free rows than this is cheap to learn whole


def sampling_weights(events: Array, time_at_risk: Array) -> Array:
    """For each cell, 1 over its chance of being sampled if it was, and 0 if it was not.

    The arguments and the result are (subjects, intervals). Every cell with an event is taken.
    """
    has_event = events > 0
    is_control = (time_at_risk > 0) & ~has_event
    n_wanted = max(_CONTROLS_PER_EVENT * has_event.sum(), _FEWEST_CONTROLS)
    if is_control.sum() <= n_wanted:
        return np.ones(events.shape)

    # A cell's chance follows the events that are expected in it, as its share of the likelihood does.
    # An interval without any event counts as having the smallest rate of the others.
    rate = events.sum(axis=0) / np.maximum(time_at_risk.sum(axis=0), np.finfo(float).tiny)
    rate = np.maximum(rate, rate[rate > 0].min())
    expected = time_at_risk * rate * is_control
    chance = np.minimum(expected * (n_wanted / expected.sum()), 1)

    is_drawn = _systematic_sample(chance)
    weights = has_event.astype(float)
    weights[is_drawn] = 1 / chance[is_drawn]
    return weights


def _systematic_sample(chance: Array) -> Array:
    """Draw cells with these chances, (subjects, intervals), by systematic sampling within each subject.

    The chances are laid end to end from a random start, and a cell is drawn if it covers a whole number. So the number
    of a subject's cells is within 1 of its mean, and the sampling adds little noise to the effects of covariates.
    """
    start = np.random.default_rng(0).random((len(chance), 1))
    whole_numbers_passed = np.floor(start + np.cumsum(chance, axis=1))
    return np.diff(whole_numbers_passed, axis=1, prepend=0) > 0
