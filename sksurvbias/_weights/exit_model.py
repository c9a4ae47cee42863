"""Cox's model for the ways of leaving observation: a cutoff, an entry in reverse time, or censoring.

The weights need it before there is a solver, so it has a small one of its own, without weights other than case weights.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .risk_sets import RiskSets, Term

REFERRAL_BINS = 8


def quantile_bins(x: Array, counted: Array | slice, n_bins: int) -> Array:
    """The bin of each x, where the bins hold equal numbers of the `counted` values."""
    return np.searchsorted(np.quantile(x[counted], np.arange(1, n_bins) / n_bins, method="inverted_cdf"), x)


def standardised(values: Array, v: Array) -> tuple[Array, Array]:
    """The columns about their means in standard deviations, and what they were multiplied by. Constant ones are 0."""
    centred = values - v @ values / v.sum()
    spread = np.sqrt(v @ centred**2 / v.sum())
    unit = np.divide(1, spread, out=np.zeros(len(spread)), where=np.ptp(values, axis=0) > 0)
    return centred * unit, unit


@dataclass
class Score:
    """The partial likelihood at some coefficients, with the pieces of its derivatives."""

    log_likelihood: float
    score: Array
    information: Array
    relative: Array
    hazard: Array
    mean: Array


class ExitModel:
    """Rows are at risk from `enter` to `leave`, both included, and `failed` says whether they exit there.

    `open_start` leaves out `enter`. `open_end` leaves out `leave`, for those who do not fail. An exit's term of
    the score is multiplied by its `emphasis`, which must depend on its time alone.
    """

    def __init__(
        self,
        enter: Array,
        leave: Array,
        failed: Array,
        v: Array,
        strata: Array,
        *,
        open_start: bool = False,
        open_end: bool = False,
        emphasis: Array | None = None,
    ) -> None:
        # On a scale of ranks, each stratum gets a stretch of its own, and its rows enter late.
        values, rank = np.unique(np.r_[enter, leave], return_inverse=True)
        start, end = (4.0 * (part + strata * len(values)) for part in np.split(rank, 2))
        start, end = start + 2 * open_start, end + np.where(failed | (not open_end), 2, 1)
        self._order = order = np.argsort(2 * end + ~failed)
        none = np.empty(0)
        sample = Sample(failed[order], end[order], none, none, start[order], v[order], order, len(v), None)
        self._risk = RiskSets(sample)
        risk = self._risk
        at_risk, tied = risk.sums(np.ones(len(v)))[risk.at, 0], np.bincount(risk.at)[risk.at]
        # A time at which everyone exits, such as the end of a study, says nothing about who exits sooner.
        self._emphasis = (tied < at_risk) * (1.0 if emphasis is None else emphasis[order][risk.events])
        self._mass = risk.mass * self._emphasis
        self._deaths = risk.per_time(self._mass)
        self.exit_weight = float(self._deaths.sum())
        squares = self._mass**2 @ ((at_risk - tied) / np.maximum(at_risk - 1, 1))
        self.dispersion = float(squares / self.exit_weight) if self.exit_weight else 1.0  # variance over information

    @classmethod
    def of_cutoffs(cls, sample: Sample, strata: Array, *, early: bool = False) -> Self:
        """The cutoffs, at risk from referral on; or the entries, in reverse time from the end of follow-up.

        With `early`, each counts by the share of the sample whose weight it changes: those who come after it.
        """
        if sample.design.has_entry:
            enter, leave, failed = -sample.time, -sample.entry, np.ones(len(sample), dtype=bool)
        else:
            enter, leave, failed = sample.referral, sample.cutoff, np.isfinite(sample.cutoff)
        later = 1 - np.searchsorted(np.sort(enter), leave, "right") / len(enter) if early else None
        return cls(enter, leave, failed, sample.v, strata, open_start=sample.design.has_entry, emphasis=later)

    @classmethod
    def of_censoring(cls, sample: Sample, strata: Array, n_bins: int = REFERRAL_BINS) -> Self:
        """The censorings, among those of like referral. An event comes before a censoring that it ties with."""
        strata = strata * n_bins + quantile_bins(sample.origin_or_referral(), sample.original, n_bins)
        enter = sample.entry if sample.design.has_entry else np.full(len(sample), -1.0)
        return cls(enter, sample.time, ~sample.event, sample.v, strata, open_start=True, open_end=True)

    @classmethod
    def of_events(cls, sample: Sample, strata: Array) -> Self:
        """The events themselves, under delayed entry."""
        return cls(sample.entry, sample.time, sample.event, sample.v, strata, open_start=True)

    def _at(self, V: Array, gamma: Array) -> Score:
        risk, eta = self._risk, V @ gamma
        eta -= eta.max()
        relative = np.exp(eta)
        sums = risk.sums(risk.v * relative, V)
        mean, hazard = sums[:, 1:] / sums[:, :1], self._deaths / sums[:, 0]
        expected = risk.v * relative * risk.totals(hazard[:, None])[:, 0]
        return Score(
            float(self._mass @ eta[risk.events] - self._deaths @ np.log(sums[:, 0])),
            self._mass @ V[risk.events] - self._deaths @ mean,
            (V.T * expected) @ V - (mean.T * self._deaths) @ mean,
            relative,
            hazard,
            mean,
        )

    def fit(self, V: Array, penalty: Array) -> Array:
        """The coefficients under a positive ridge for each column. The likelihood is concave, so halving is enough."""
        V, gamma = V[self._order], np.zeros(V.shape[1])
        if not (self.exit_weight and len(gamma)):
            return gamma
        now = self._at(V, gamma)
        for _ in range(100):
            step = np.linalg.solve(now.information + np.diag(penalty), now.score - penalty * gamma)
            if (
                size := np.abs(V @ step).max()
            ) < 1e-7:  # convergence is quadratic, so the next step would be negligible
                return gamma + step
            for share in min(1, 10 / size) * 0.5 ** np.arange(30):
                trial = gamma + share * step
                with np.errstate(all="ignore"):
                    then = self._at(V, trial)
                gain = then.log_likelihood - now.log_likelihood - penalty @ (trial**2 - gamma**2) / 2
                if np.isfinite(gain) and (gain >= 0 or size < 1e-2):  # so near the top, the gain is lost in rounding
                    gamma, now = trial, then
                    break
            else:
                break
        return gamma

    def residuals(self, V: Array, gamma: Array) -> tuple[Array, Array]:
        """The derivative of the score in each case weight, and the information."""
        out = np.zeros(V.shape)
        if not (self.exit_weight and V.shape[1]):
            return out, np.zeros((V.shape[1],) * 2)
        risk, V = self._risk, V[self._order]
        at = self._at(V, gamma)
        step = at.hazard[:, None]
        terms = [Term(at.relative, V, -step), Term(at.relative, np.ones((len(V), 1)), step * at.mean)]
        out[self._order] = risk.derivative(terms, self._emphasis[:, None] * (V[risk.events] - at.mean[risk.at]))
        return out, at.information
