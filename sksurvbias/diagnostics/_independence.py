"""Whether truncation is independent of what it truncates."""

from dataclasses import dataclass

import numpy as np

from .._checks.kendall import conditional_tau
from .._inputs.reading import read_outcome
from .._inputs.sample import Sample
from .._typing import Data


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
    sample = Sample.of(read_outcome(y))
    if sample.kind == "plain":
        raise ValueError("y has no truncation to test. It needs referral and cutoff, or entry.")
    sample = sample if sample.opening is None else sample.thinned(20_000)
    tau = conditional_tau(sample, sample.given_or_none())
    if np.isnan(tau.statistic):
        raise ValueError("y has too few comparable pairs with different times to estimate the variance of tau.")
    return QuasiIndependenceResult(*tau[:3], round(tau.pairs))
