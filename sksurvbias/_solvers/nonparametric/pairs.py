"""The joint survival function of pairs, as a product limit along a curve (Dai, Restaino and Wang)."""

from typing import NamedTuple

import numpy as np

from ..._inputs.columns import as_case_weights
from ..._inputs.curves import Curve
from ..._inputs.messages import name_rows, warn
from ..._inputs.outcome.building import check_entry
from ..._inputs.sample import check_enough
from ..._typing import Array, Data
from ..._weights.paths.walks import Walker
from ...exceptions import SamplingBiasWarning

WORST_ERROR = 0.25  # the squared error charged where there is no estimate: the most that a guess of one half can lose
_QUANTILES = np.linspace(0.1, 0.9, 9)
_ENTRY_POINTS = 2000


class PairEstimate(NamedTuple):
    """The estimate at some points."""

    survival: Array  # NaN where nobody is at risk on the way
    variance: Array
    usable: Array  # the share of the pairs that is at risk somewhere on the curve
    entered_after_zero: Array  # the share that enters after the estimate has fallen to zero

    @property
    def sound(self) -> Array:
        """Where there is an estimate that used every pair on the way."""
        return ~np.isnan(self.survival) & (self.entered_after_zero == 0)


def _never_at_risk(y: Array, either: bool) -> Array:
    """Check the entries against the design, and mark the pairs that leave as they enter."""
    members = [k for k in "12" if f"entry{k}" in (y.dtype.names or ())]
    if either and len(members) == 1:
        raise ValueError('truncation="either" needs both entry1 and entry2. With one entry, use truncation="both".')
    for k in () if either else members:
        check_entry(y[f"entry{k}"] > y[f"time{k}"], f"entry{k}", f"time{k}")
    late = [y[f"entry{k}"] >= y[f"time{k}"] for k in members] or [np.zeros(len(y), dtype=bool)]
    return np.all(late, axis=0) if either else np.any(late, axis=0)


class PairSample:
    """Pairs with a positive weight, sorted once in each of their times."""

    def __init__(self, y: Array, sample_weight: Data, *, either: bool) -> None:
        v = as_case_weights(sample_weight, len(y))
        if (instant := _never_at_risk(y, either) & (v > 0)).any():
            warn(f"entry equals time in {name_rows(instant)}: never at risk, so ignored.", SamplingBiasWarning)
        keep = (v > 0) & ~instant
        y, self._v, self._either = y[keep], v[keep], either
        check_enough(len(y), bool(y["event1"].any() or y["event2"].any()))
        first, second = (y[name] if name in (y.dtype.names or ()) else None for name in ("entry1", "entry2"))
        self._entries, self._times = (first, second), (y["time1"], y["time2"])
        fails = y["event1"], y["event2"]
        self._walker = Walker(self._entries, self._times, fails, self._v, reverse=False, either=either)

    def estimate(self, curve: Curve, t1: Array, t2: Array, *, closed: bool = True) -> PairEstimate:
        """S at the points, with the variance of equation 11. `closed` counts the failures at the points themselves."""
        t1, t2 = (np.clip(t, -1, 1e30) for t in (t1, t2))
        walks, total = self._walker.walk(curve, t1, t2, closed=closed), self._v.sum()
        survival = np.where((walks.first_entry < 0) | ((t1 <= 0) & (t2 <= 0)), walks.value, np.nan)
        # Kish's factor, so that the scale of the case weights does not matter.
        variance = survival**2 * walks.relative_variance * (self._v @ self._v / total)
        return PairEstimate(survival, variance, walks.usable / total, walks.entered_after_zero / total)

    def covariance(self, curve: Curve, t1: Array, t2: Array) -> Array:
        """Between the estimates at the points: the correlation of their influences, times the errors of equation 11."""
        t1, t2 = (np.clip(t, -1, 1e30) for t in (t1, t2))
        terms = self._v[:, None] * self._walker.derivative(curve, t1, t2, np.eye(len(t1)), closed=True)
        norms = np.linalg.norm(terms, axis=0)
        terms *= np.sqrt(self.estimate(curve, t1, t2).variance) / np.where(norms > 0, norms, np.inf)
        return terms.T @ terms

    def grid(self) -> tuple[Array, Array]:
        """All pairs of deciles of the two observed times."""
        t1, t2 = (np.quantile(t, _QUANTILES, weights=self._v, method="inverted_cdf") for t in self._times)
        return np.repeat(t1, len(t2)), np.tile(t2, len(t1))

    def total_mse(self, curve: Curve) -> float:
        """The mean estimated variance over the grid."""
        found = self.estimate(curve, *self.grid())
        return float(np.where(found.sound, found.variance, WORST_ERROR).mean())

    def truncation_probability(self, curve: Curve) -> float:
        """One over the mean inverse chance of outliving a pair's entries. A large sample is read at some pairs."""
        never = np.full(len(self._v), -1.0)
        l1, l2 = (never if entry is None else np.where(entry > 0, entry, never) for entry in self._entries)
        some = np.lexsort((l2, l1))[:: -(-len(never) // _ENTRY_POINTS)]

        def before(t1: Array, t2: Array) -> Array:
            return np.nan_to_num(self.estimate(curve, t1[some], t2[some], closed=False).survival, nan=1.0)

        chance = before(l1, never) + before(never, l2) - before(l1, l2) if self._either else before(l1, l2)
        # A pair that was seen had some chance, even where a small risk set took the estimate to zero.
        chance = np.clip(chance, chance[chance > 0].min(initial=1), 1)
        return float(1 / np.average(1 / chance, weights=self._v[some]))
