"""The product limit over weighted risk sets."""

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .._weights.arrays import pieces
from .._weights.risk_sets import RiskSets, Term
from .._weights.selection import Selection


class WeightedProductLimit:
    """The marginal survival curve at the event times, given survival up to `start_time`."""

    def __init__(self, risk: RiskSets, start_time: float = 0.0) -> None:
        self._risk = risk
        self._at_risk = risk.sums(risk.v)[:, 0]
        self._hazard = risk.per_time(risk.mass) / self._at_risk
        self._hazard[self._hazard > 1 - 1e-12] = 1
        self._hazard[risk.times < start_time] = 0
        self.survival = np.cumprod(1 - self._hazard)

    def log_errors(self, index: Array) -> Array:
        """The standard errors of log S at the event times `index`, where S is positive."""
        risk, n = self._risk, len(self._risk.v)
        counts = (self._hazard > 0) & (self._hazard < 1)
        per_weight = np.divide(1, self._at_risk * (1 - self._hazard), out=np.zeros(len(counts)), where=counts)
        out = np.empty(len(index))
        for batch in pieces(len(index), min(2**23 // n, 32)):
            on_time = per_weight[:, None] * (np.arange(len(counts))[:, None] <= index[batch])
            term = Term(np.ones(n), np.ones((n, 1)), self._hazard[:, None] * on_time)
            out[batch] = np.sqrt(risk.v**2 @ risk.derivative([term], -on_time[risk.at]) ** 2)
        return out


def final_survival(sample: Sample) -> float:
    """Where the corrected curve ends: the share of the population that follow-up does not see fail.

    Up to 5 last events are passed over if each comes with 20 censorings, for such stragglers can hide an end of study.
    """
    sample = sample.thinned(20_000) if sample.opening is None else sample  # thinning could disconnect windows
    if not sample.event.any():
        return 1.0
    risk = Selection(sample).risk_sets()
    last = risk.events[::-1][:6]
    n_passed = np.flatnonzero(len(sample) - 1 - last >= 21 * np.arange(len(last)))[-1]
    return float(WeightedProductLimit(risk).survival[risk.at[-1 - n_passed]])


def log_log_interval(survival: Array, log_error: Array, z: float) -> Array:
    """The lower and upper limits for a probability, symmetric in log(-log S). One of 0 or 1 has no width."""
    inside = (survival > 0) & (survival < 1)
    spread = np.where(inside, z * log_error / -np.log(np.where(inside, survival, 0.5)), 0)
    with np.errstate(over="ignore"):
        return np.array([survival ** np.exp(spread), survival ** np.exp(-spread)])
