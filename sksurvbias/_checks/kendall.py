"""The conditional Kendall's tau, which tests whether a time depends on the time that truncates it.

Truncation itself links the two times. So tau uses only the *comparable* pairs of rows: those in which each could have
been seen with the other's truncation time, and whose order is known. A row's *partners* are the rows that are
comparable with it. A pair's *sign* is 1 if its two times are in the same order, -1 if not, and 0 if either is tied.
Tau is the mean sign. Rows are compared only within strata, which hold alike the covariates that are allowed for.
"""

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

NOTABLE_TAU = 0.05  # a smaller one gets a warning only if it is seen to move the answer
_FIXING_TAU = 0.8  # over the untied pairs; a column with a larger one all but sorts the windows
PAIRED_ROWS = 3_000  # in a window every pair is visited, so a fit checks fewer rows


class Tau(NamedTuple):
    """A conditional tau. All but `pairs` is NaN if too few could be compared."""

    statistic: float
    pvalue: float
    standard_error: float
    pairs: float  # the weight of the comparable pairs

    @classmethod
    def of(cls, sample: Sample, signs: Array, untied: Array, comparable: Array) -> "Tau":
        """Make the test from each row's weighted sums over its partners: of the signs, of their squares, and of 1."""
        v = sample.v
        n = len(sample)
        pairs = v @ comparable / 2
        variance = np.sum(by_cluster(sample.cluster, v * signs) ** 2)  # of the sum of the signs
        if sample.cluster is None and np.ptp(v) == 0:
            # Take out the pairs' own squares. With clusters or unequal weights they stay in, which is conservative.
            variance -= v[0] ** 3 * untied.sum()
        if variance <= 0 or n < 3:
            return cls(np.nan, np.nan, np.nan, float(pairs))
        tau = v @ signs / 2 / pairs
        error = np.sqrt(variance * (n - 1) / (n - 2)) / pairs
        pvalue = 2 * ndtr(-abs(tau) / error)
        return cls(float(tau), float(pvalue), float(error), float(pairs))


def _weight_before(entry: Array, leave: Array, v: Array, n_ranks: int, entry_limit: Array, leave_limit: Array) -> Array:
    """For each pair of limits, the weight of the rows with entry < entry_limit and leave < leave_limit.

    All the times are ranks, of which there are `n_ranks`.
    """
    by_leave = np.argsort(leave)
    n_left = np.searchsorted(leave[by_leave], leave_limit)
    return dominated(entry[by_leave], v[by_leave], n_ranks, np.argsort(n_left), n_left, entry_limit)


def _ranks_by_stratum(entry: Array, leave: Array, strata: Array) -> tuple[Array, Array, int]:
    """Both times as ranks on one scale, and the number of ranks. Each stratum gets a stretch of the scale to itself."""
    times, ranks = np.unique(np.r_[entry, leave], return_inverse=True)
    codes, ranks = np.unique(ranks + len(times) * np.r_[strata, strata], return_inverse=True)
    entry_rank, leave_rank = np.split(ranks, 2)
    return entry_rank, leave_rank, len(codes)


def _partners(entry: Array, leave: Array, failed: Array, v: Array, strata: Array) -> tuple[Array, Array, Array]:
    """Each row's weight of concordant partners, of discordant ones, and of all.

    Two rows are comparable if the first to leave fails, and the other has entered by then. No pair is formed: each sum
    is the weight of the points (entry, leave) in a rectangle. Rows of different strata never overlap on the ranks.
    """
    entry, leave, n_ranks = _ranks_by_stratum(entry, leave, strata)
    no_limit = np.full(len(entry), n_ranks)
    of_all_rows = partial(_weight_before, entry, leave, v, n_ranks)
    of_failures = partial(_weight_before, entry[failed], leave[failed], v[failed], n_ranks)

    def outliving(entry_limit: Array) -> Array:
        """The weight that entered before the limit, and leaves after the row has failed."""
        return failed * (of_all_rows(entry_limit, no_limit) - of_all_rows(entry_limit, leave + 1))

    def failing_first(entry_limit: Array) -> Array:
        """The weight that entered before the limit, and fails while the row is under observation."""
        return of_failures(entry_limit, leave) - of_failures(entry_limit, entry)

    later = outliving(leave + 1)
    earlier = failing_first(no_limit)
    # Those who leave with the row are comparable if either fails, and have the sign 0.
    together = np.where(failed, np.bincount(leave, v)[leave] - v, np.bincount(leave, v * failed)[leave])
    # The limit `entry` keeps those who entered before the row, and taking away `entry + 1` those who entered after it.
    concordant = later - outliving(entry + 1) + failing_first(entry)
    discordant = outliving(entry) + earlier - failing_first(entry + 1)
    return concordant, discordant, later + earlier + together


def hazard_bands(sample: Sample, columns: Array, level: Array, exits: Callable[[Sample, Array], ExitModel]) -> Array:
    """Split each `level` into strata whose rows are alike in what the `columns` say about an exit. Give their codes.

    `exits` makes the Cox model of that exit, such as the cutoff. The strata are quantile bands of its fitted hazard.
    """
    if not columns.shape[1]:
        return level
    V, _ = standardised(columns, sample.v)
    ridge = np.full(V.shape[1], sample.v.mean())
    log_hazard = V @ exits(sample, sample.level_or_zero()).fit(V, ridge)
    n_bands = int(np.clip(len(sample) // 80, 4, 32))
    band = quantile_bins(log_hazard.round(10), slice(None), n_bands)  # rounded, so that equal rows share a band
    return level * n_bands + band


def _crossed_quartiles(level: Array, columns: Array) -> Array:
    """The codes of the levels crossed with every column: with its quartiles, or its values if it has at most four."""
    strata = level
    for column in columns.T:
        bins = quantile_bins(column, slice(None), 4) if len(np.unique(column)) > 4 else column
        _, strata = np.unique(np.c_[strata, bins], axis=0, return_inverse=True)
    return strata.ravel()


def _window_sums(sample: Sample, allowed: Array, Z: Array) -> Array:
    """The sums for tau between an end of the window and each column of Z, among rows alike in the columns `allowed`.

    They are the three sums of `Tau.of`, as (ends, 3, rows, columns). The first end is the cutoff. The opening is a
    second, unless it puts the rows in the same order, as it does when all windows are equally wide.
    """
    assert sample.opening is not None
    strata = _crossed_quartiles(sample.level_or_zero(), allowed)
    ends = [sample.cutoff]
    openings_by_cutoff = sample.opening[np.lexsort((-sample.opening, sample.cutoff))]
    if np.any(openings_by_cutoff[1:] < openings_by_cutoff[:-1]):
        ends.append(sample.opening)

    order = np.argsort(sample.referral)  # as the kernel needs
    windows = sample.referral[order], sample.opening[order], sample.cutoff[order], strata[order]
    Z = np.ascontiguousarray(Z[order])
    back = np.argsort(order)
    return np.array([window_pairs(*windows, end[order], Z, sample.v[order])[:, back] for end in ends])


class WindowTest:
    """The test of tau between the window and each of the columns `tested`, within bands of the columns `allowed`.

    It stands in for the score test of the cutoffs, which fails in a window because the cutoff is bounded above too.
    So it has the attributes of a `ScoreTest`. Here `coef` is each column's tau, and `spread` the largest in size.
    """

    def __init__(self, sample: Sample, allowed: Array, tested: Array) -> None:
        sums = _window_sums(sample, allowed, tested) * sample.v[:, None]
        signs, untied, comparable = np.moveaxis(sums, 1, 0)  # each is (ends, rows, columns)
        score = signs.sum(axis=1) / 2  # halved, since each pair is counted at both its rows
        terms = by_cluster(sample.cluster, np.hstack(list(signs)))
        self.statistic, self.df, self.pvalue = chi_squared(score.ravel(), terms.T @ terms)

        with np.errstate(invalid="ignore"):  # a column without untied pairs gives 0 / 0
            statistics = np.nan_to_num(score**2 / np.sum(signs**2, axis=1), nan=-1)
            tau = 2 * score / comparable.sum(axis=1)
            tau_without_ties = 2 * score / untied.sum(axis=1)
        # Each column is reported at the end of the window with which it is more strongly linked.
        stronger_end = statistics.argmax(axis=0), np.arange(tested.shape[1])
        testable = statistics[stronger_end] >= 0
        self.by_column = np.where(testable, statistics[stronger_end], np.nan)
        self.coef = np.where(testable, tau[stronger_end], np.nan)
        self.spread = float(np.nan_to_num(np.abs(self.coef)).max(initial=0))
        self.is_large = self.pvalue < STRONG and self.spread > NOTABLE_TAU
        self.determines_exit = bool((np.abs(tau_without_ties) > _FIXING_TAU).any())
        self.size_in_words = f"Kendall's tau is as large as {self.spread:.2f}"


def conditional_tau(sample: Sample, columns: Array) -> Tau:
    """Tau between referral and cutoff, or between entry and time, among those alike in level and in `columns`."""
    if sample.opening is not None:
        sums_by_end = _window_sums(sample, columns, sample.referral[:, None])[..., 0]
        taus = [Tau.of(sample, signs, untied, comparable) for signs, untied, comparable in sums_by_end]
        # Report the end with the smaller p-value, where a NaN comes last, with Bonferroni's correction.
        strongest = min(taus, key=lambda tau: np.nan_to_num(tau.pvalue, nan=2))
        return strongest._replace(pvalue=float(np.minimum(strongest.pvalue * len(taus), 1)))

    if sample.design.has_entry:
        entry, leave, failed = sample.entry, sample.time, sample.event
    else:  # referral truncates the cutoff as an entry does an event time, and no cutoff is censored
        entry, leave, failed = sample.referral, sample.cutoff, np.ones(len(sample), dtype=bool)
    strata = hazard_bands(sample, columns, sample.level_or_zero(), ExitModel.of_cutoffs)
    concordant, discordant, comparable = _partners(entry, leave, failed, sample.v, strata)
    return Tau.of(sample, signs=concordant - discordant, untied=concordant + discordant, comparable=comparable)
