"""The conditional Kendall's tau, from counts of points in rectangles and not from pairs."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from .._inputs.reading import read_outcome
from .._inputs.sample import Sample
from .._kernels.ranks import dominated
from .._typing import Array, Data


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


def _corner(entry: Array, leave: Array, n_ranks: int, below_entry: Array, below_leave: Array) -> Array:
    """How many points lie under each corner."""
    order = np.argsort(leave)
    first = np.searchsorted(leave[order], below_leave)
    return dominated(entry[order], n_ranks, np.argsort(first), first, below_entry)


def _partners(entry: Array, leave: Array, failed: Array) -> tuple[Array, Array, Array]:
    """Each row's numbers of concordant, of discordant and of all comparable partners."""
    values, ranks = np.unique(np.r_[entry, leave], return_inverse=True)
    (a, b), top = np.split(ranks, 2), np.full(len(entry), len(values))
    anyone, events = partial(_corner, a, b, len(values)), partial(_corner, a[failed], b[failed], len(values))
    # Partners who outlive the row's event, and had entered before it did, no later than it did, or by its event.
    later = [failed * (anyone(limit, top) - anyone(limit, b + 1)) for limit in (a, a + 1, b + 1)]
    # Partners whose event comes while the row is under observation.
    earlier = [events(limit, b) - events(limit, a) for limit in (a, a + 1, top)]
    tied = np.where(failed, np.bincount(b)[b] - 1, np.bincount(b, failed)[b])
    return later[2] - later[1] + earlier[0], later[0] + earlier[2] - earlier[1], later[2] + earlier[2] + tied


def quasi_independence_test(y: Data) -> QuasiIndependenceResult:
    """Test that truncation is independent of what it truncates, as far as the sample can show.

    Every correction here assumes this. Kendall's tau is taken over the pairs that could have been seen in either
    order: between referral and cutoff, or between entry and time. It takes time n log n.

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
    n = len(sample)
    if sample.kind == "plain":
        raise ValueError("y has no truncation to test. It needs referral and cutoff, or entry.")
    if sample.kind == "entry":
        agree, disagree, comparable = _partners(sample.entry, sample.time, sample.event)
    else:
        agree, disagree, comparable = _partners(sample.referral, sample.cutoff, np.ones(n, dtype=bool))
    n_pairs, spread = comparable.sum() / 2, np.sum((agree - disagree) ** 2 - (agree + disagree))
    if spread <= 0:
        raise ValueError("y has too few comparable pairs with different times to estimate the variance of tau.")
    tau, error = (agree - disagree).sum() / 2 / n_pairs, np.sqrt(spread * (n - 1) / (n - 2)) / n_pairs
    return QuasiIndependenceResult(float(tau), float(2 * ndtr(-abs(tau) / error)), float(error), int(n_pairs))
