"""The terms of a cell's log mean, each with its normal prior. See "The model" in doc/nowcast_methods.md."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array
from .work_queue import Queue

Shape = tuple[int, ...]  # (n_origins, n_delays)

_VAGUE = 25.0  # the prior variance of a constant
_LAST_WEEKDAY_DELAY = 7  # longer delays share one pattern over the cycle


class Component(NamedTuple):
    """A part of a prior's covariance: `kernel` times a variance, which is estimated near `typical_sd` squared."""

    kernel: Array
    typical_sd: float


class Term(NamedTuple):
    """A set of effects, whose prior covariance is `known` plus the components.

    `design` has a column for each effect, and a row for each cell, origin by origin; or it is the queue whose log
    pace the effects are. With `may_jump`, the effects are in order of time, and may also take a lasting step.
    """

    design: sparse.csr_array | Queue
    components: list[Component]
    known: Array | float = 0.0
    may_jump: bool = False

    @property
    def size(self) -> int:
        """The number of effects."""
        return len(self.components[0].kernel)

    def covariance(self, variances: Array) -> Array:
        """The prior's covariance, given the variance of each component."""
        parts = [variance * one.kernel for variance, one in zip(variances, self.components, strict=True)]
        return self.known + np.sum(parts, axis=0)


def _lags(n: int) -> Array:
    """The distance between each pair of n periods."""
    return np.abs(np.subtract.outer(np.arange(n), np.arange(n)))


def _random_walk(n: int) -> Array:
    """The covariance of a sum of independent steps."""
    steps = np.arange(1.0, n + 1)
    return np.minimum.outer(steps, steps)


def _autoregression(n: int, correlation: float) -> Array:
    """The covariance of a stationary series with this correlation between neighbours."""
    return correlation ** _lags(n)


def _damped_trend(n: int) -> Array:
    """The covariance of a sum of growth rates, each of which is near the one before."""
    return _autoregression(n, 0.9).cumsum(axis=0).cumsum(axis=1)


def _cyclic(n: int, cycle: int | None, typical_sd: float) -> list[Component]:
    """A pattern that repeats with the cycle, and its slow change. Without a cycle there is none."""
    if cycle is None:
        return []
    lags = _lags(n)
    same_phase = (lags % cycle == 0).astype(float)
    return [Component(same_phase, typical_sd), Component(same_phase * 0.8 ** (lags / cycle), typical_sd=0.03)]


def _one_each(index: Array, n_effects: int, loading: Array | float = 1.0) -> sparse.csr_array:
    """The design in which each cell has the effect at its `index`, of shape (n_origins, n_delays), times `loading`."""
    values = np.broadcast_to(loading, index.shape).ravel()
    design = sparse.csr_array((values, (np.arange(index.size), index.ravel())), shape=(index.size, n_effects))
    design.eliminate_zeros()
    return design


def _by_origin(shape: Shape, loading: Array | float = 1.0) -> sparse.csr_array:
    return _one_each(np.indices(shape)[0], shape[0], loading)


def _by_delay(shape: Shape) -> sparse.csr_array:
    return _one_each(np.indices(shape)[1], shape[1])


def level_term(shape: Shape, cycle: int | None) -> Term:
    """The epidemic curve: a trend, a random walk, and each period's own noise."""
    n_origins = shape[0]
    components = [
        Component(_damped_trend(n_origins), 0.05),
        Component(_random_walk(n_origins), 0.05),
        Component(np.eye(n_origins), 0.03),
        *_cyclic(n_origins, cycle, 0.1),
    ]
    return Term(_by_origin(shape), components, known=_VAGUE)


def expected_decay(n_delays: int) -> Array:
    """The prior mean of the log chance of each delay: reports have nearly died out by the longest."""
    decay = np.linspace(0, -4, n_delays)
    return decay - np.log(np.exp(decay).sum())


def delay_term(shape: Shape) -> Term:
    """The law of the delay: a gamma density's shape, and a departure from it that is smoother at long delays.

    The shape carries the law on to delays that a young outbreak has not yet had time to show.
    """
    n_delays = shape[1]
    linear = np.linspace(0, 1, n_delays)
    logarithmic = np.log1p(np.arange(n_delays))
    gamma_shape = 3.0**2 * np.outer(linear, linear) + 1.5**2 * np.outer(logarithmic, logarithmic)
    components = [Component(np.minimum.outer(logarithmic, logarithmic), 0.4), Component(np.eye(n_delays), 0.05)]
    return Term(_by_delay(shape), components, known=gamma_shape)


def weekday_terms(shape: Shape, cycle: int | None) -> list[Term]:
    """The report's place in the cycle, and the short delays by the origin's. Without a cycle there are none."""
    if cycle is None:
        return []
    origin, delay = np.indices(shape)
    n_classes = _LAST_WEEKDAY_DELAY + 1
    pair = (origin % cycle) * n_classes + np.minimum(delay, _LAST_WEEKDAY_DELAY)
    return [
        Term(_one_each((origin + delay) % cycle, cycle), [Component(np.eye(cycle), 0.5)]),
        Term(_one_each(pair, cycle * n_classes), [Component(np.eye(cycle * n_classes), 0.15)]),
    ]


def backlog_term(loadings: list[Array]) -> Term:
    """How much of each closure's backlog came at once. Closures are expected to be alike in that."""
    design = sparse.csr_array(np.column_stack([loading.ravel() for loading in loadings]))
    return Term(design, [Component(np.eye(len(loadings)), 0.25)], known=0.4**2)


def _speed_loading(delay_law: Array) -> Array:
    """The slope of each delay's log chance when the log odds of "reported by then" rise alike at all delays.

    Its mean under the law is zero, so a change of speed leaves a period's total as it is.
    """
    return 1 - 2 * np.cumsum(delay_law) + delay_law


def _drift(shape: Shape, loading: Array, step_sd: float) -> Term:
    """A change of the delay from one origin to the next, which moves each delay's log mean by its `loading`."""
    components = [Component(_random_walk(shape[0]), step_sd), Component(np.eye(shape[0]), 0.05)]
    return Term(_by_origin(shape, loading), components)


def drift_terms(shape: Shape, delay_law: Array, cycle: int | None, step_sd: float) -> list[Term]:
    """The changes of the drift model: in the reports that come at once, soon and late, and in each period's reports.

    `step_sd` is the typical step of the delay's random walks.
    """
    n_reports = sum(shape) - 1
    delays = np.arange(shape[1])
    at_once = (delays == 0) - delay_law[0]
    soon = np.exp(-delays / (1 + len(delays) / 10))
    late = (delays - delays @ delay_law) / delays[-1]
    batches = [
        Component(np.eye(n_reports), 0.05),
        Component(_autoregression(n_reports, 0.7), 0.05),
        *_cyclic(n_reports, cycle, 0.05),
    ]
    by_report = _one_each(np.indices(shape).sum(axis=0), n_reports)
    return [*(_drift(shape, loading, step_sd) for loading in (at_once, soon, late)), Term(by_report, batches)]


def queue_terms(means: Array, delay_law: Array, cycle: int | None, step_sd: float) -> list[Term]:
    """The changes of the queue model: in each origin's speed, and in the pace of work in each period of report.

    `means` are those of the cells at the usual pace, and `step_sd` is the typical step of both random walks.
    """
    n_reports = sum(means.shape) - 1
    pace = [
        Component(np.eye(n_reports), 0.1),
        Component(_autoregression(n_reports, 0.7), 0.05),
        Component(_random_walk(n_reports), step_sd),
        *_cyclic(n_reports, cycle, 0.05),
    ]
    return [_drift(means.shape, _speed_loading(delay_law), step_sd), Term(Queue(means), pace, may_jump=True)]


def share_terms(shape: Shape, delay_law: Array, cycle: int | None) -> list[Term]:
    """The terms of a group's share of each cell. Where they are zero, the group has the delay of the whole."""
    n_origins, n_delays = shape
    level = [
        Component(_damped_trend(n_origins), 0.02),
        Component(_random_walk(n_origins), 0.05),
        Component(np.eye(n_origins), 0.05),
        *_cyclic(n_origins, cycle, 0.05),
    ]
    speed = [Component(np.ones((n_origins, n_origins)), 0.4), Component(_random_walk(n_origins), 0.04)]
    return [
        Term(_by_origin(shape), level, known=_VAGUE),
        Term(_by_origin(shape, _speed_loading(delay_law)), speed),
        Term(_by_delay(shape), [Component(_autoregression(n_delays, 0.7), 0.1)]),
    ]
