"""The joint survival function of pairs, as a product limit along a curve (Dai, Restaino and Wang).

S(t1, t2) is estimated by a *walk* along a rising curve from the origin to (t1, t2), on which each pair enters, fails or
is censored as one subject would in time. See "Bivariate survival" in doc/methods.md.

Under truncation, a pair is seen only if both members outlive their entries, or with `either` if one of them does.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs.columns import as_case_weights
from ..._inputs.curves import Curve
from ..._inputs.indexing import evenly
from ..._inputs.messages import name_rows, warn
from ..._inputs.outcome.building import check_entry
from ..._inputs.sample_steps import check_enough
from ..._typing import Array, Data
from ..._weights.paths.walks import Walker
from ...exceptions import SamplingBiasWarning

WORST_ERROR = 0.25  # the squared error charged where there is no estimate: the most that a guess of one half can lose
_DECILES = np.linspace(0.1, 0.9, 9)
_ENTRY_POINTS = 2000  # the most pairs at whose entries the truncation probability is read
_BEFORE_ZERO = -1.0  # a time that everyone outlives


class PairEstimate(NamedTuple):
    """The estimate at some points. Each array has a value for each point."""

    survival: Array  # NaN where nobody is at risk on the way
    variance: Array
    usable: Array  # the share of the pairs that is at risk somewhere on the curve
    entered_after_zero: Array  # the share of the pairs that enters after the estimate has fallen to zero

    @property
    def sound(self) -> Array:
        """Where there is an estimate that used every pair on the way."""
        return ~np.isnan(self.survival) & (self.entered_after_zero == 0)


class JointSurvival(ABC):
    """An estimate of S(t1, t2), the chance that two times both exceed those of a point."""

    names = "T1", "T2"  # of the two times, in a formula
    descriptions = "First time", "Second time"

    @abstractmethod
    def estimate(self, t1: Array, t2: Array, *, errors: bool) -> PairEstimate:
        """S at the points (t1, t2). Without `errors` the variances need not be computed, and must not be read."""

    @abstractmethod
    def covariance(self, t1: Array, t2: Array) -> Array:
        """The covariance matrix of the estimates at the points (t1, t2)."""

    @abstractmethod
    def grid(self) -> tuple[Array, Array]:
        """The t1 and the t2 of all 81 pairs of deciles of the two observed times."""

    @abstractmethod
    def truncation_probability(self) -> float:
        """The share of the target population that is seen."""

    def total_mse(self) -> float:
        """The mean estimated variance over the grid, where a point without a sound estimate counts `WORST_ERROR`."""
        on_grid = self.estimate(*self.grid(), errors=True)
        return float(np.where(on_grid.sound, on_grid.variance, WORST_ERROR).mean())

    def plot_labels(self) -> dict[str, str]:
        """The labels and the title of a plot of S."""
        return {
            "xlabel": f"{self.descriptions[0]}, t1",
            "ylabel": f"{self.descriptions[1]}, t2",
            "title": f"P({self.names[0]} > t1, {self.names[1]} > t2)",
        }


def decile_grid(first: Array, second: Array, weights: Array) -> tuple[Array, Array]:
    """The t1 and the t2 of all 81 pairs of the weighted deciles of two times."""
    t1, t2 = (np.quantile(t, _DECILES, weights=weights, method="inverted_cdf") for t in (first, second))
    return np.repeat(t1, len(t2)), np.tile(t2, len(t1))


def _members_with_entry(y: Array) -> list[int]:
    """Those of the members 1 and 2 for which y has an entry time."""
    fields = y.dtype.names or ()
    return [member for member in (1, 2) if f"entry{member}" in fields]


def _check_entries(y: Array, *, either: bool) -> None:
    """Raise if the entry times cannot have come from this kind of truncation."""
    members = _members_with_entry(y)
    if either:  # one member may then have left before its entry
        if len(members) == 1:
            raise ValueError('truncation="either" needs both entry1 and entry2. With one entry, use truncation="both".')
        return
    for member in members:
        entry, time = f"entry{member}", f"time{member}"
        check_entry(y[entry] > y[time], entry, time)


def _never_at_risk(y: Array, *, either: bool) -> Array:
    """Mark the pairs that have left by the time they enter: either member has, or with `either` both have."""
    has_left = [y[f"entry{member}"] >= y[f"time{member}"] for member in _members_with_entry(y)]
    if not has_left:
        return np.zeros(len(y), dtype=bool)
    return np.all(has_left, axis=0) if either else np.any(has_left, axis=0)


def _finite(times: Array) -> Array:
    """The times, with negative and infinite ones replaced by finite ones to the same effect."""
    return np.clip(times, _BEFORE_ZERO, 1e30)


class PairSample:
    """The pairs that have a positive weight and are ever at risk, ready for walks to any points."""

    def __init__(self, y: Array, sample_weight: Data, *, either: bool) -> None:
        v = as_case_weights(sample_weight, len(y))
        _check_entries(y, either=either)
        ignored = _never_at_risk(y, either=either) & (v > 0)
        if ignored.any():
            warn(f"entry equals time in {name_rows(ignored)}: never at risk, so ignored.", SamplingBiasWarning)
        kept = (v > 0) & ~ignored
        y = y[kept]
        check_enough(len(y), bool(y["event1"].any() or y["event2"].any()))

        members = _members_with_entry(y)
        self._v = v[kept]
        self._either = either
        self._entries = (y["entry1"] if 1 in members else None, y["entry2"] if 2 in members else None)
        self._times = (y["time1"], y["time2"])
        events = (y["event1"], y["event2"])
        self._walker = Walker(self._entries, self._times, events, self._v, reverse=False, either=either)

    @property
    def has_entry(self) -> bool:
        """Whether either member has entry times."""
        return any(entry is not None for entry in self._entries)

    def estimate(self, curve: Curve, t1: Array, t2: Array, *, closed: bool = True) -> PairEstimate:
        """S at the points (t1, t2), with the variance of the paper's equation 11.

        `closed` counts the failures at the points themselves. Without it, the estimate is that just before them.
        """
        t1, t2 = _finite(t1), _finite(t2)
        walks = self._walker.walk(curve, t1, t2, closed=closed)
        someone_at_risk = walks.first_entry < 0
        at_origin = (t1 <= 0) & (t2 <= 0)
        survival = np.where(someone_at_risk | at_origin, walks.value, np.nan)
        total = self._v.sum()
        kish_factor = self._v @ self._v / total  # so that the scale of the case weights does not matter
        variance = survival**2 * walks.relative_variance * kish_factor
        return PairEstimate(survival, variance, walks.usable / total, walks.entered_after_zero / total)

    def covariance(self, curve: Curve, t1: Array, t2: Array) -> Array:
        """The covariance matrix of the estimates at the points (t1, t2).

        Its correlations are those of their influences, and its variances those that `estimate` gives.
        """
        t1, t2 = _finite(t1), _finite(t2)
        terms = self._v[:, None] * self._walker.derivative(curve, t1, t2, np.eye(len(t1)), closed=True)
        norms = np.linalg.norm(terms, axis=0)
        se = np.sqrt(self.estimate(curve, t1, t2).variance)
        terms *= se / np.where(norms > 0, norms, np.inf)  # a column of zeros stays so
        return terms.T @ terms

    def grid(self) -> tuple[Array, Array]:
        """The t1 and the t2 of all 81 pairs of deciles of the two observed times."""
        return decile_grid(*self._times, self._v)

    def truncation_probability(self, curve: Curve) -> float:
        """The share of all pairs that is seen: one over the mean inverse chance of outliving the entries.

        A large sample is read at some evenly spread pairs.
        """
        no_entry = np.full(len(self._v), _BEFORE_ZERO)

        def delays(entry: Array | None) -> Array:
            # An entry at 0 truncates nobody, not even those who fail then.
            return no_entry if entry is None else np.where(entry > 0, entry, no_entry)

        entry1, entry2 = delays(self._entries[0]), delays(self._entries[1])
        some = np.lexsort((entry2, entry1))[evenly(len(self._v), _ENTRY_POINTS)]

        def survival_before(t1: Array, t2: Array) -> Array:
            survival = self.estimate(curve, t1[some], t2[some], closed=False).survival
            return np.nan_to_num(survival, nan=1.0)  # where nobody was at risk yet, nobody was seen to fail

        chance = survival_before(entry1, entry2)
        if self._either:  # by inclusion and exclusion
            chance = survival_before(entry1, no_entry) + survival_before(no_entry, entry2) - chance
        # A pair that was seen had some chance, even where a small risk set took the estimate to zero.
        least_positive = chance[chance > 0].min(initial=1)
        chance = np.clip(chance, least_positive, 1)
        return float(1 / np.average(1 / chance, weights=self._v[some]))


@dataclass(frozen=True)
class PairsOnCurve(JointSurvival):
    """The estimate from some `pairs`, by walks along one `curve`."""

    pairs: PairSample
    curve: Curve

    def estimate(self, t1: Array, t2: Array, *, errors: bool) -> PairEstimate:
        return self.pairs.estimate(self.curve, t1, t2)  # a walk finds the variance on its way

    def covariance(self, t1: Array, t2: Array) -> Array:
        return self.pairs.covariance(self.curve, t1, t2)

    def grid(self) -> tuple[Array, Array]:
        return self.pairs.grid()

    def truncation_probability(self) -> float:
        return self.pairs.truncation_probability(self.curve)
