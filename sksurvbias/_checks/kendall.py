"""The conditional Kendall's tau, from counts of points in rectangles and not from pairs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._inputs.sample import Sample
from .._kernels.ranks import dominated
from .._kernels.windows import window_pairs
from .._solvers.estimate import chi_squared
from .._typing import Array
from .._weights.arrays import by_cluster
from .._weights.exit_model import ExitModel, quantile_bins, standardised
from .findings import STRONG

NOTABLE_TAU = 0.05
PAIRED_ROWS = 3_000  # in a window every pair is visited, so a fit checks fewer rows


class Tau(NamedTuple):
    """A conditional tau. All but the weight of the pairs is NaN if too few could be compared."""

    statistic: float
    pvalue: float
    standard_error: float
    pairs: float

    @classmethod
    def of(cls, sample: Sample, signs: Array, untied: Array, comparable: Array) -> "Tau":
        """From each row's weighted sums over its partners: of the signs, of their squares, and of 1."""
        v, n = sample.v, len(sample)
        pairs, spread = v @ comparable / 2, np.sum(by_cluster(sample.cluster, v * signs) ** 2)
        if sample.cluster is None and not np.ptp(
            v
        ):  # each pair's square is in that sum twice; else it stays, to be safe
            spread -= v[0] ** 3 * untied.sum()
        if spread <= 0 or n < 3:
            return cls(np.nan, np.nan, np.nan, float(pairs))
        tau, error = v @ signs / 2 / pairs, np.sqrt(spread * (n - 1) / (n - 2)) / pairs
        return cls(float(tau), float(2 * ndtr(-abs(tau) / error)), float(error), float(pairs))


def _corner(entry: Array, leave: Array, v: Array, n_ranks: int, below_entry: Array, below_leave: Array) -> Array:
    """The weight of the points that lie under each corner."""
    order = np.argsort(leave)
    first = np.searchsorted(leave[order], below_leave)
    return dominated(entry[order], v[order], n_ranks, np.argsort(first), first, below_entry)


def _partners(entry: Array, leave: Array, failed: Array, v: Array, strata: Array) -> tuple[Array, Array, Array]:
    """Each row's weight of concordant, of discordant and of all comparable partners in its stratum."""
    values, ranks = np.unique(np.r_[entry, leave], return_inverse=True)
    values, ranks = np.unique(ranks + len(values) * np.r_[strata, strata], return_inverse=True)
    (a, b), top = np.split(ranks, 2), np.full(len(entry), len(values))
    anyone, events = (partial(_corner, a[some], b[some], v[some], len(values)) for some in (slice(None), failed))
    # Partners who outlive the row's event, and had entered before it did, no later than it did, or by its event.
    later = [failed * (anyone(limit, top) - anyone(limit, b + 1)) for limit in (a, a + 1, b + 1)]
    # Partners whose event comes while the row is under observation.
    earlier = [events(limit, b) - events(limit, a) for limit in (a, a + 1, top)]
    tied = np.where(failed, np.bincount(b, v)[b] - v, np.bincount(b, v * failed)[b])
    return later[2] - later[1] + earlier[0], later[0] + earlier[2] - earlier[1], later[2] + earlier[2] + tied


def hazard_bands(sample: Sample, columns: Array, level: Array, exits: Callable[[Sample, Array], ExitModel]) -> Array:
    """The levels, crossed with bands of the hazard that `columns` give to the `exits`."""
    if not columns.shape[1]:
        return level
    V, n_bins = standardised(columns, sample.v)[0], int(np.clip(len(sample) // 80, 4, 32))
    hazard = V @ exits(sample, sample.level_or_zero()).fit(V, np.full(V.shape[1], sample.v.mean()))
    return level * n_bins + quantile_bins(hazard.round(10), slice(None), n_bins)


def _in_windows(sample: Sample, allowed: Array, Z: Array) -> list[Array]:
    """The sums of `window_pairs` for the cutoffs, and for the openings too unless they come in the same order."""
    assert sample.opening is not None
    strata = sample.level_or_zero()
    for column in allowed.T:
        bins = quantile_bins(column, slice(None), 4) if len(np.unique(column)) > 4 else column
        strata = np.unique(np.c_[strata, bins], axis=0, return_inverse=True)[1].ravel()
    order, ends = np.argsort(sample.referral), [sample.cutoff]
    if np.any((by_cutoff := sample.opening[np.lexsort((-sample.opening, sample.cutoff))])[1:] < by_cutoff[:-1]):
        ends.append(sample.opening)
    rows = sample.referral[order], sample.opening[order], sample.cutoff[order], strata[order]
    back = np.argsort(order)
    return [window_pairs(*rows, end[order], np.ascontiguousarray(Z[order]), sample.v[order])[:, back] for end in ends]


class WindowTest:
    """Tau of the window against each of the columns `tested`, within bands of the columns `allowed`.

    It stands in for the score test of the cutoffs, which fails in a window because the cutoff is bounded above too.
    """

    def __init__(self, sample: Sample, allowed: Array, tested: Array) -> None:
        signs, untied, pairs = np.moveaxis(np.array(_in_windows(sample, allowed, tested)) * sample.v[:, None], 1, 0)
        score, variance = signs.sum(axis=1) / 2, np.sum(signs**2, axis=1)
        rows = by_cluster(sample.cluster, np.hstack(list(signs)))
        self.statistic, self.df, self.pvalue = chi_squared(score.ravel(), rows.T @ rows)
        with np.errstate(invalid="ignore"):
            squares = np.nan_to_num(score**2 / variance, nan=-1)
            end = squares.argmax(axis=0), np.arange(tested.shape[1])
            self.by_column = np.where(squares[end] >= 0, squares[end], np.nan)
            self.coef = np.where(squares[end] >= 0, 2 * score[end] / pairs.sum(axis=1)[end], np.nan)
            self.determines_exit = bool((np.abs(2 * score / untied.sum(axis=1)) > 0.8).any())
        self.spread = float(np.nan_to_num(np.abs(self.coef)).max(initial=0))
        self.fails = self.pvalue < STRONG and self.spread > NOTABLE_TAU
        self.evidence = f"Kendall's tau is as large as {self.spread:.2f} (p = {self.pvalue:.1g})"


def conditional_tau(sample: Sample, columns: Array) -> Tau:
    """Tau between referral and cutoff, or between entry and time, among those alike in level and in `columns`."""
    if sample.opening is not None:
        sums = _in_windows(sample, columns, sample.referral[:, None])
        found = [Tau.of(sample, *one[:, :, 0]) for one in sums]
        tau = min(found, key=lambda tau: np.nan_to_num(tau.pvalue, nan=2))
        return tau._replace(pvalue=float(np.minimum(tau.pvalue * len(found), 1)))
    if sample.design.has_entry:
        times = sample.entry, sample.time, sample.event
    else:
        times = sample.referral, sample.cutoff, np.ones(len(sample), dtype=bool)
    strata = hazard_bands(sample, columns, sample.level_or_zero(), ExitModel.of_cutoffs)
    agree, disagree, comparable = _partners(*times, sample.v, strata)
    return Tau.of(sample, agree - disagree, agree + disagree, comparable)
