"""Whether truncation is independent of what it truncates."""

from dataclasses import dataclass

import numpy as np

from .._checks.kendall import conditional_tau
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._solvers.estimate import ChiSquaredResult, chi_squared
from .._typing import Data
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
    of a pair must hold both referrals, and at most 20,000 rows are compared.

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
    sample = sample if sample.opening is None else sample.thinned(20_000)
    tau = conditional_tau(sample, sample.given_columns())
    if np.isnan(tau.statistic):
        raise ValueError("y has too few comparable pairs with different times to estimate the variance of tau.")
    return QuasiIndependenceResult(*tau[:3], round(tau.pairs))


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
        A small ``pvalue`` is evidence against a length bias: keep `entry` in `y` then.
    """
    sample = Sample.of(read_outcome(y)).one_by_one()
    if not sample.design.has_entry:
        raise ValueError("stationarity_test compares entry with time - entry, so y needs entry.")
    signs = np.zeros(len(sample))  # each row's sum, in both roles, over its partners in its level of within
    for rows, level in sample.by_level():
        before, after = (np.round(x / sample.time[-1], 10) for x in (level.entry, level.time - level.entry))
        entries, ends, events = np.sort(before), np.sort(after), np.sort(after[level.event])
        as_entry = np.searchsorted(events, before) - (len(rows) - np.searchsorted(ends, before, "right"))
        as_end = level.event * (len(rows) - np.searchsorted(entries, after, "right")) - np.searchsorted(entries, after)
        signs[rows] = (as_entry + as_end) / len(rows)
    variance = np.sum(by_cluster(sample.cluster, signs - signs.mean()) ** 2)
    if not variance > 0:
        raise ValueError("y has too few different times to estimate the variance of this test.")
    return chi_squared(np.array([signs.sum() / 2]), np.array([[variance]]))
