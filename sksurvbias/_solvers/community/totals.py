"""What a fit takes from the community's table, and the variance that this adds.

Each person adds a vector z to the totals: their columns V, and if the table has cutoffs, a 1 for each of the sample's
referral times at which recruitment was open for them. With theta the derivative of an estimate in the totals, a person
of the table has the influence psi = z @ theta. A subject of the sample, with the influence phi, is in the table too, so

    variance = sum over the sample of (phi + psi)^2 + sum over the rest of psi^2.

The rest cannot be named, as the two tables are not linked. But their sum is theta' B theta, where B is the sum of z z'
over the table less that over the sample. So a root of B gives a few terms that stand for them all.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array
from ..._weights.arrays import count_before, group_sums, head_sums, rank_bins, tail_sums

_N_BINS = 128  # in B, near cutoffs share a bin. The estimates, and the terms of the sample, use each cutoff as it is.


class People(NamedTuple):
    """Rows of the table or of the sample. Recruitment was open for a row at the referral times first <= k < stop."""

    number: Array  # of people in each row
    V: Array
    first: Array
    stop: Array

    @classmethod
    def of(cls, number: Array, V: Array, opening: Array | None, cutoff: Array | None, referrals: Array) -> "People":
        """Find each row's range among the sorted `referrals`. A table with no `cutoff` has no referrals either."""
        at_start = np.zeros(len(number), dtype=np.int64)
        first = at_start if opening is None else count_before(referrals, opening, inclusive=False)
        stop = at_start if cutoff is None else count_before(referrals, cutoff, inclusive=True)
        return cls(number, V, first, stop)

    def totals(self, n_referrals: int) -> Array:
        """The sum of z over the people."""
        n_places = n_referrals + 1
        change = np.bincount(self.first, self.number, n_places) - np.bincount(self.stop, self.number, n_places)
        return np.concatenate([self.number @ self.V, np.cumsum(change)[:-1]])

    def influence(self, on_totals: Array) -> Array:
        """psi, for one person of each row."""
        n_columns = self.V.shape[1]
        up_to = head_sums(on_totals[n_columns:])
        return self.V @ on_totals[:n_columns] + up_to[self.stop] - up_to[self.first]

    def moments(self, bin_of_place: Array) -> Array:
        """The sum of z z', where z is V and then +1 in the bin of `stop` and -1 in that of `first`."""
        n_bins = bin_of_place[-1] + 1
        first, stop = bin_of_place[self.first], bin_of_place[self.stop]
        weighted = np.multiply(self.V, self.number[:, None], order="C")  # or each `group_sums` would copy it
        with_bins = group_sums(stop, weighted, n_bins) - group_sums(first, weighted, n_bins)
        pairs = np.bincount(first * n_bins + stop, self.number, n_bins**2).reshape(n_bins, n_bins)
        of_bins = np.diag(pairs.sum(axis=0) + pairs.sum(axis=1)) - pairs - pairs.T
        return np.block([[weighted.T @ self.V, with_bins.T], [with_bins, of_bins]])


def _root(moments: Array) -> Array:
    """A matrix F with F' F = moments. Negative directions, which rounded cutoffs or weights can leave, are dropped."""
    values, vectors = np.linalg.eigh(moments)
    is_positive = values > 1e-12 * np.abs(values).max()
    return np.sqrt(values[is_positive, None]) * vectors[:, is_positive].T


@dataclass(frozen=True)
class Totals:
    """The community's totals of z, with what their variance needs."""

    values: Array
    referrals: Array  # the distinct referral times; none if the table has no cutoffs
    subjects: People
    bin_middles: Array  # the place that stands for each bin
    root: Array  # of B

    @classmethod
    def of(cls, table: Iterable[People], subjects: People, referrals: Array) -> Self:
        """Sum up the parts of the table, in one pass."""
        n_places = len(referrals) + 1
        bin_starts, bin_middles = rank_bins(n_places, _N_BINS)
        bin_of_place = np.searchsorted(bin_starts, np.arange(n_places), "right") - 1
        values = np.zeros(subjects.V.shape[1] + len(referrals))
        of_the_rest = -subjects.moments(bin_of_place)
        for people in table:
            values += people.totals(len(referrals))
            of_the_rest += people.moments(bin_of_place)
        return cls(values, referrals, subjects, bin_middles, _root(of_the_rest))

    @property
    def _n_columns(self) -> int:
        return self.subjects.V.shape[1]

    @property
    def of_columns(self) -> Array:
        """The totals of V, of which the first is the size of the community."""
        return self.values[: self._n_columns]

    @property
    def n_recruiting(self) -> Array:
        """For each of `referrals`, the number of people for whom recruitment was open then."""
        return self.values[self._n_columns :]

    @property
    def factors(self) -> Array:
        """The factor in a variance of each row that `by_unit` adds to those of the subjects."""
        return np.concatenate([np.ones(len(self.root)), np.zeros(len(self.values))])

    def by_unit(self, of_sample: Array, on_totals: Array) -> Array:
        """Stack the sample's derivatives, the terms of the rest, and theta, which is kept for `split`.

        The first rows `of_sample` are the subjects' phi, to which their psi is added.
        """
        on_columns, on_recruiting = np.split(on_totals, [self._n_columns])
        on_bins = head_sums(on_recruiting)[self.bin_middles]
        of_the_rest = self.root @ np.concatenate([on_columns, on_bins])
        stacked = np.concatenate([of_sample, of_the_rest, on_totals])
        stacked[: len(self.subjects.number)] += self.subjects.influence(on_totals)
        return stacked

    def split(self, by_unit: Array) -> tuple[Array, Array]:
        """Undo `by_unit`: give phi and theta."""
        on_totals = by_unit[-len(self.values) :]
        return by_unit[: len(self.subjects.number)] - self.subjects.influence(on_totals), on_totals

    def perturbed(self, by: Array, normal: Array) -> Self:
        """The totals if the subjects' case weights are multiplied `by`, and the rest vary by standard normal draws."""
        added_subjects = self.subjects._replace(number=self.subjects.number * (by - 1))
        of_columns, of_bins = np.split(normal[: len(self.root)] @ self.root, [self._n_columns])
        # People who are added in a bin have recruitment open at the referral times before its middle.
        stopping = np.bincount(self.bin_middles, of_bins, len(self.referrals) + 1)
        added_rest = np.concatenate([of_columns, tail_sums(stopping)[1:]])
        values = self.values + added_subjects.totals(len(self.referrals)) + added_rest
        # The subjects themselves are always there, so no chance of recruitment can fall to zero.
        of_subjects = self.subjects._replace(number=self.subjects.number * by).totals(len(self.referrals))
        recruiting = slice(self._n_columns, None)
        values[recruiting] = np.maximum(values[recruiting], of_subjects[recruiting])
        return replace(self, values=values)
