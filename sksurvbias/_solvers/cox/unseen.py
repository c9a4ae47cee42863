"""The Cox score when a known share of the population is referred after the largest cutoff M, and so outlives it.

Each row gets a pseudo-observation for the unseen subjects with its covariates. That is at risk at every time up to M,
with the weight pi_i o_i. Here pi_i is what the row stands for, and o_i = p_i / (1 - p_i) are the odds of
p_i = exp(-exp(c + eta_i)). For each beta, c makes the unseen the given share.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..._typing import Array
from ..._weights.selection import Selection
from ..risk_equation import hazard_shares
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation, CoxPoint


def _odds(x: Array) -> tuple[Array, Array]:
    """The odds of exp(-exp(x)), and their slope."""
    hazard = np.exp(np.clip(x, -200, 6.5))
    odds = 1 / np.expm1(hazard)
    return odds, -hazard * odds * (1 + odds)


@dataclass
class _Odds:
    """The odds of being unseen at some coefficients, and the slopes of those odds."""

    odds: Array
    slope: Array


class UnseenCoxEquation(CoxEquation):
    """`CoxEquation` over the events up to M, with the unseen in every risk set."""

    def __init__(
        self, selection: Selection, covariates: ScaledCovariates, *, share: float, efron: bool, stabilize: bool
    ) -> None:
        sample = selection.sample
        until_cutoff = replace(sample, event=sample.event & (sample.time <= sample.cutoff.max()))
        super().__init__(selection.risk_sets(until_cutoff, stabilize=stabilize), covariates, efron=efron)
        self._selection, self._target = selection, share / (1 - share)
        self._pi = sample.v * selection.referral_weights()
        self._last: tuple[Array, _Odds] | None = None

    def _odds_at(self, beta: Array) -> _Odds:
        if self._last is None or not np.array_equal(self._last[0], beta):
            eta, mean = self.W @ beta, self._pi / self._pi.sum()

            def excess(c: float) -> float:
                return float(np.log(mean @ _odds(c + eta)[0] / self._target))

            alone = np.log(np.log1p(1 / self._target))  # the root if everyone had eta = 0
            c = brentq(excess, alone - eta.max() - 1, alone - eta.min() + 1, xtol=1e-14)
            self._last = beta.copy(), _Odds(*_odds(c + eta))
        return self._last[1]

    def _unseen_risk(self, beta: Array, relative: Array) -> Array:
        return self._pi * self._odds_at(beta).odds * relative

    def _risk_sums(self, beta: Array, relative: Array) -> Array:
        unseen = self._unseen_risk(beta, relative)
        return super()._risk_sums(beta, relative) + np.r_[unseen.sum(), unseen @ self.W]

    def _at_risk(self, point: CoxPoint, per_term: Array) -> Array:
        unseen = self._unseen_risk(point.beta, point.relative)
        return super()._at_risk(point, per_term) + np.outer(unseen, per_term.sum(axis=0))

    def _on_unseen(self, point: CoxPoint, g: Array | float) -> Array:
        """The derivative of the score in the weight of each pseudo-observation."""
        step = self._spread(self.risk.k * g) * point.hazard
        return point.relative[:, None] * (step @ point.mean - step.sum() * self.W)

    def _slope(self, beta: Array, on_unseen: Array) -> Array:
        """The derivative in beta that comes through those weights."""
        change = self._pi * self._odds_at(beta).slope
        return (on_unseen.T * change) @ (self.W - change @ self.W / change.sum())

    def _in_weights(self, beta: Array, on_unseen: Array) -> Array:
        """The derivative in the case weights that comes through those weights."""
        unseen = self._odds_at(beta)
        change = self._pi * unseen.slope
        on_pi = on_unseen * unseen.odds[:, None] + np.outer(
            self._target - unseen.odds, change @ on_unseen / change.sum()
        )
        on_pi *= self._pi[:, None]
        return on_pi / self.risk.v[:, None] + self._selection.referral_derivative(on_pi)

    def information(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        return super().information(point, g) - self._slope(point.beta, self._on_unseen(point, g))

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        return super().score_derivative(point, g) + self._in_weights(point.beta, self._on_unseen(point, g))

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        direct, slope = super().transformation_derivative(point, index)
        steps = self._gather(point.hazard)
        on_term = self._spread(hazard_shares(np.log(steps), index) / steps[:, None])
        on_unseen = -np.outer(point.relative, (point.hazard**2 / self._term_weight) @ on_term)
        return direct + self._in_weights(point.beta, on_unseen), slope + self._slope(point.beta, on_unseen)
