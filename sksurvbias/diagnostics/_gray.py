"""Gray's own statistic, for independent subjects who are only censored.

See Gray (1988), "A class of K-sample tests for comparing the cumulative incidence of a competing risk", equations 2.3
and 2.10. Ties are allowed for as in R's cmprsk. A matrix has a row for each time and a column for each group.
"""

from typing import NamedTuple

import numpy as np

from .._inputs.sample import Sample
from .._solvers.estimate import ChiSquaredResult, chi_squared
from .._typing import Array
from .._weights.arrays import tail_sums


class _LifeTable(NamedTuple):
    """Each group's counts and survival, at each time when someone fails of any cause."""

    at_risk: Array
    of_cause: Array  # the events of the cause that is tested
    of_others: Array
    survival: Array  # free of every cause
    survival_before: Array


def _ratio(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, or 0 where the denominator is not positive, as in a group that has nobody left."""
    shape = np.broadcast_shapes(np.shape(numerator), denominator.shape)
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)


def _life_table(sample: Sample, is_of_cause: Array, group: Array, n_groups: int) -> _LifeTable:
    times = np.unique(sample.time[sample.event])
    n_times_at_risk = np.searchsorted(times, sample.time, "right")

    def tabulate(included: Array | bool) -> Array:
        """Count some of the subjects, each at the last time when they are at risk."""
        cells = n_times_at_risk * n_groups + group
        counts = np.bincount(cells, sample.counts * included, (len(times) + 1) * n_groups)
        return counts.reshape(-1, n_groups)[1:]  # the first row holds those who left before any event

    at_risk = tail_sums(tabulate(True))
    of_cause = tabulate(is_of_cause)
    of_others = tabulate(sample.event & ~is_of_cause)
    survival = np.cumprod(1 - _ratio(of_cause + of_others, at_risk), axis=0)
    survival_before = np.vstack([np.ones(n_groups), survival[:-1]])
    return _LifeTable(at_risk, of_cause, of_others, survival, survival_before)


def _score(table: _LifeTable) -> Array:
    """Each group's events of the cause, less those expected if all groups had one subdistribution hazard."""
    incidence_steps = table.survival_before * _ratio(table.of_cause, table.at_risk)
    incidence_before = np.cumsum(incidence_steps, axis=0) - incidence_steps
    # Those who failed of another cause stay at risk, for as long as they would have been followed.
    at_risk = _ratio(table.at_risk, table.survival_before) * (1 - incidence_before)
    shares = _ratio(at_risk, at_risk.sum(axis=1, keepdims=True))
    return table.of_cause.sum(axis=0) - table.of_cause.sum(axis=1) @ shares


def _tie_correction(n_events: Array, n_at_risk: Array) -> Array:
    """The hypergeometric factor of a variance, which is 1 without ties."""
    return 1 - _ratio(np.maximum(n_events - 1, 0), n_at_risk - 1)


def _variance(table: _LifeTable) -> Array:
    """The covariance of the scores, if the groups have one incidence of the cause."""
    n_groups = table.at_risk.shape[1]
    followed = _ratio(table.at_risk, table.survival_before)  # who would still be followed, had nobody failed
    all_followed = followed.sum(axis=1)
    n_events = table.of_cause.sum(axis=1)
    pooled_steps = n_events / all_followed
    pooled_free = 1 - np.cumsum(pooled_steps)  # one less the pooled incidence
    pooled_hazard = _ratio(pooled_steps, pooled_free + pooled_steps)

    variance = np.zeros((n_groups, n_groups))
    for k in range(n_groups):
        # A step in group k's incidence moves the scores at once, and also through all its later risk sets.
        at_once = -followed * (followed[:, k] / all_followed)[:, None]
        at_once[:, k] += followed[:, k]
        by_time = at_once * pooled_hazard[:, None]
        later = tail_sums(by_time) - by_time
        relative_free = _ratio(pooled_free, table.survival[:, k])
        of_cause = at_once + (1 - relative_free)[:, None] * later
        of_others = relative_free[:, None] * later

        # The variances of the steps in the group's two incidences. That of the tested cause comes from all groups.
        cause_ties = _tie_correction(n_events, all_followed * table.survival_before[:, k])
        cause_variance = cause_ties * _ratio(pooled_steps, followed[:, k])
        other_ties = _tie_correction(table.of_others[:, k], table.at_risk[:, k])
        other_variance = other_ties * _ratio(table.of_others[:, k], followed[:, k] ** 2)
        variance += (of_cause.T * cause_variance) @ of_cause + (of_others.T * other_variance) @ of_others
    return variance


def gray_statistic(sample: Sample, cause: object, indicators: Array) -> ChiSquaredResult:
    """Gray's test of a `cause`, summed over any strata. `indicators` has a column for each group but the first."""
    n_groups = indicators.shape[1] + 1
    group = (indicators @ np.arange(1, n_groups)).astype(np.int64)
    is_of_cause = sample.of_cause(cause).event
    strata = [slice(None)]
    if sample.stratum is not None:
        strata = [sample.rows_of(stratum) for stratum in np.unique(sample.stratum[is_of_cause])]

    score = np.zeros(n_groups)
    variance = np.zeros((n_groups, n_groups))
    for rows in strata:
        table = _life_table(sample.take(rows), is_of_cause[rows], group[rows], n_groups)
        score += _score(table)
        variance += _variance(table)
    variance[np.abs(variance) <= 1e-12] = 0  # round-off must not count as a degree of freedom
    return chi_squared(score[1:], variance[1:, 1:])
