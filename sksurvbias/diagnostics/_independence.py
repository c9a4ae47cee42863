"""Whether truncation is independent of what it truncates."""

from dataclasses import dataclass

import numpy as np

from .._checks.kendall import conditional_tau
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._solvers.estimate import ChiSquaredResult, chi_squared
from .._typing import Array, Data
from .._weights.arrays import by_cluster


@dataclass(frozen=True)
class QuasiIndependenceResult:
    """The outcome of :func:`quasi_independence_test`.

    Attributes
    ----------
    statistic : float
        The conditional Kendall's tau.
    pvalue : float
        Two-sided, from the normal approximation.
    standard_error : float
        That of tau.
    n_pairs : int
        The number of comparable pairs.
    """

    statistic: float
    pvalue: float
    standard_error: float
    n_pairs: int


def quasi_independence_test(y: Data) -> QuasiIndependenceResult:
    """Test that truncation is independent of what it truncates, as far as the sample can show.

    Every correction here assumes this. Kendall's tau is taken over the pairs that could have been seen in either
    order: between referral and cutoff, or between entry and time. With `within` or `given`, pairs are compared only
    within levels and within bands of the cutoffs' fitted hazard. It takes time n log n. In a window, each window
    of a pair must hold both referrals, and at most 20,000 rows are compared. :func:`check_design` makes the same test
    on fewer rows, allows for X, and says so where its p-value therefore differs.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes with referral and cutoff, or with entry.

    Returns
    -------
    result : QuasiIndependenceResult
        A small ``pvalue`` is evidence against independence.

    Examples
    --------
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.diagnostics import quasi_independence_test
    >>> X, y = load_channing()
    >>> round(quasi_independence_test(y[X["male"] == 1]).pvalue, 2)
    0.04
    """
    sample = Sample.of(read_outcome(y)).one_by_one()
    if not sample.design.is_truncated:
        raise ValueError("y has no truncation to test. It needs referral and cutoff, or entry.")
    if sample.opening is not None:  # in a window the pairs are compared one by one
        sample = sample.thinned(20_000)
    tau = conditional_tau(sample, sample.given_columns())
    if np.isnan(tau.statistic):
        raise ValueError("y has too few comparable pairs with different times to estimate the variance of tau.")
    return QuasiIndependenceResult(tau.statistic, tau.pvalue, tau.standard_error, n_pairs=round(tau.pairs))


def _n_below(values: Array, thresholds: Array) -> Array:
    """For each threshold, how many of the values are strictly smaller."""
    return np.searchsorted(np.sort(values), thresholds, "left")


def _n_above(values: Array, thresholds: Array) -> Array:
    """For each threshold, how many of the values are strictly larger."""
    return len(values) - np.searchsorted(np.sort(values), thresholds, "right")


def _gehan_scores(backward: Array, forward: Array, event: Array) -> Array:
    """Compare every backward time (origin to entry) with every forward time (entry to exit), and sum for each row.

    A comparison scores +1 if the forward time is known to be the shorter, which needs it to end in an `event`; -1 if
    it is the longer; and otherwise 0. A row's sum covers the comparisons of its backward time and of its forward time.
    """
    of_own_backward = _n_below(forward[event], backward) - _n_above(forward, backward)
    of_own_forward = event * _n_above(backward, forward) - _n_below(backward, forward)
    return of_own_backward + of_own_forward


def stationarity_test(y: Data) -> ChiSquaredResult:
    """Test that origins arose at a steady rate, which is what makes a prevalent cohort length-biased.

    Then the time from origin to entry has the law of the time from entry to the event. They are compared by the
    paired test of Addona and Wolfson (2006), which allows for censoring of the second.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes with entry.

    Returns
    -------
    result : ChiSquaredResult
        A small ``pvalue`` is evidence against a length bias.
        :class:`~sksurvbias.BiasedSamplingTransformationModel` needs a steady rate. The other models with entry do not.
    """
    sample = Sample.of(read_outcome(y)).one_by_one()
    if not sample.design.has_entry:
        raise ValueError("stationarity_test compares entry with time - entry, so y needs entry.")
    scores = np.zeros(len(sample))
    last_time = sample.time[-1]
    for rows, level in sample.by_level():  # rows are compared only within a level of `within`
        # Rounding keeps the ties that the subtraction would break, in any unit of time.
        backward = np.round(level.entry / last_time, 10)
        forward = np.round((level.time - level.entry) / last_time, 10)
        scores[rows] = _gehan_scores(backward, forward, level.event) / len(rows)
    statistic = scores.sum() / 2  # each comparison is in the scores of two rows
    # It is a U-statistic, whose variance comes from the spread of the rows' scores.
    variance = np.sum(by_cluster(sample.cluster, scores - scores.mean()) ** 2)
    if not variance > 0:
        raise ValueError("y has too few different times to estimate the variance of this test.")
    return chi_squared(np.array([statistic]), np.array([[variance]]))
