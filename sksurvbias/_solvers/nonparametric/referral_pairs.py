"""The joint survival function of referral and the endpoint, P(R > r, T > t), from a referral cohort.

It is the weighted share with R > r, times the corrected curve of those subjects. See "Bivariate survival" in
doc/methods.md.
"""

from collections.abc import Iterator

import numpy as np

from ..._inputs.indexing import split_by
from ..._typing import Array
from ..._weights.arrays import batches, by_cluster
from ..._weights.selection import Selection
from ..estimate import Estimate
from .marginal_curves import WeightedProductLimit
from .pairs import JointSurvival, PairEstimate, decile_grid


class ReferralAndEndpoint(JointSurvival):
    """S(r, t) under the weights of a `selection`. `referral` has each of its rows' time of referral, never mirrored."""

    names = "R", "T"
    descriptions = "Time to referral", "Time to the endpoint"

    def __init__(self, selection: Selection, referral: Array) -> None:
        self._selection = selection
        self._referral = referral
        people = selection.sample.v * selection.referral_weights()
        self._shares = people / people.sum()  # of the target population, for which each row stands

    def _by_referral(self, r: Array) -> Iterator[tuple[Array, Array, WeightedProductLimit]]:
        """Group the times r that have the same rows referred after them, leaving out those that have none.

        For each group, give its places in r, the mask of those rows, and their curve.
        """
        if not len(r):
            return
        risk = self._selection.risk_sets()
        n_referred = np.searchsorted(np.sort(self._referral), r, "right")
        _, group = np.unique(n_referred, return_inverse=True)
        for points in split_by(group):
            is_later = self._referral > r[points[0]]
            if is_later.any():
                yield points, is_later, WeightedProductLimit(risk, among=is_later)

    def _share(self, is_later: Array) -> Estimate:
        """The share of the target population that some rows stand for, as a joint estimate of one value."""
        sample = self._selection.sample
        share = self._shares[is_later].sum(keepdims=True)
        # A row's number of people is its case weight times its referral weight, and the share moves with both.
        on_log_people = (self._shares * (is_later - share))[:, None]
        derivative = on_log_people / sample.v[:, None] + self._selection.referral_derivative(on_log_people)
        units = sample.units()
        return Estimate(share, by_cluster(units.cluster, units.factor[:, None] * sample.pull_back(derivative)))

    def _with_influences(self, r: Array, t: Array) -> Iterator[tuple[Array, Estimate]]:
        """The places of some of the points (r, t) and the joint estimate there, for all points at which it is not 0."""
        for points, is_later, curve in self._by_referral(r):
            share = self._share(is_later)
            for batch in batches(len(points), len(is_later)):
                last_event = np.searchsorted(curve.times, t[points[batch]], "right") - 1
                yield points[batch], curve.survival_at(last_event, joint=True) * share

    def estimate(self, t1: Array, t2: Array, *, errors: bool) -> PairEstimate:
        survival = np.zeros(len(t1))
        variance = np.zeros(len(t1))
        if errors:
            for points, found in self._with_influences(t1, t2):
                survival[points] = found.value
                variance[points] = found.se**2
        else:
            for points, is_later, curve in self._by_referral(t1):
                n_events = np.searchsorted(curve.times, t2[points], "right")
                survival[points] = self._shares[is_later].sum() * np.r_[1.0, curve.survival][n_events]
        # The shares add up to 1 only to rounding. Every subject counts in them, so all are usable at every point.
        return PairEstimate(np.minimum(survival, 1), variance, np.ones(len(t1)), np.zeros(len(t1)))

    def covariance(self, t1: Array, t2: Array) -> Array:
        units = self._selection.sample.units()
        terms = by_cluster(units.cluster, np.zeros((len(units.factor), len(t1))))
        for points, found in self._with_influences(t1, t2):
            terms[:, points] = found.terms
        return terms.T @ terms

    def grid(self) -> tuple[Array, Array]:
        return decile_grid(self._referral, self._selection.sample.time, self._shares)

    def truncation_probability(self) -> float:
        return self._selection.truncation_probability
