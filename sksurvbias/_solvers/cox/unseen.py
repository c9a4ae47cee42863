"""The Cox score when a known share of the target population is referred after the largest cutoff M, and so outlives it.

Each row gets a stand-in for the unseen subjects with its covariates. That is at risk at every time up to M, with the
weight pi_i o_i. Here pi_i is the number of people for whom the row stands, and o_i = p_i / (1 - p_i) are the odds of
p_i = exp(-exp(c + eta_i)), the chance of outliving M. For each beta, c makes the unseen the given share.

These stand-ins depend on the coefficients too. So the equation makes them itself, again at each step.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq

from ..._inputs.sample import Sample
from ..._inputs.stand_ins import StandIns
from ..._typing import Array
from ..._weights.selection import Selection
from ..risk_equation import hazard_shares
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation, CoxPoint, CoxTerms


def _odds_of_outliving(log_hazard: Array) -> tuple[Array, Array]:
    """The odds of exp(-exp(log_hazard)), and their slope in the log cumulative hazard."""
    hazard = np.exp(np.clip(log_hazard, -200, 6.5))  # beyond these, the odds or their slope overflow
    odds = 1 / np.expm1(hazard)
    slope = -hazard * odds * (1 + odds)
    return odds, slope


@dataclass(frozen=True)
class Unseen(StandIns[Sample]):
    """One stand-in for each row of the base, for those like it who are referred too late to be seen."""

    selection: Selection  # of the base
    share: float
    eta: Array  # each row's linear predictor
    people: Array  # pi
    odds: Array
    odds_slope: Array  # in c + eta

    @classmethod
    def of(cls, selection: Selection, share: float, eta: Array) -> Self:
        """Find the odds at which the unseen are this `share` of everyone."""
        base = selection.sample
        people = base.v * selection.referral_weights()
        row_shares = people / people.sum()
        wanted_odds = share / (1 - share)

        def log_excess(c: float) -> float:
            odds, _ = _odds_of_outliving(c + eta)
            return float(np.log(row_shares @ odds / wanted_odds))

        without_effects = np.log(np.log1p(1 / wanted_odds))  # the root if everyone had eta = 0
        c = brentq(log_excess, without_effects - eta.max() - 1, without_effects - eta.min() + 1, xtol=1e-14)
        odds, odds_slope = _odds_of_outliving(c + eta)
        return cls(base, np.arange(len(base)), selection, share, eta, people, odds, odds_slope)

    @property
    def weights(self) -> Array:
        return self.people * self.odds

    def remade_from(self, base: Sample) -> Self:
        return self.of(Selection(base, self.selection.weighting), self.share, self.eta)

    def to_base(self, rows: Array | slice, derivative: Array) -> Array:
        on_weights = np.zeros((len(self.base), derivative.shape[1]))
        on_weights[rows] = derivative
        # More people like one row change its own stand-in, and also c, which holds the share of the unseen fixed.
        weight_slope = self.people * self.odds_slope
        through_c = weight_slope @ on_weights / weight_slope.sum()
        wanted_odds = self.share / (1 - self.share)
        on_people = on_weights * self.odds[:, None] + np.outer(wanted_odds - self.odds, through_c)
        on_log_people = on_people * self.people[:, None]
        return on_log_people / self.base.v[:, None] + self.selection.referral_derivative(on_log_people)

    def to_coefficients(self, W: Array, derivative: Array) -> Array:
        """Turn derivatives in the stand-ins' weights into derivatives in the coefficients of the covariates W."""
        weight_slope = self.people * self.odds_slope
        c_slope = -weight_slope @ W / weight_slope.sum()
        return (derivative.T * weight_slope) @ (W + c_slope)


class UnseenCoxEquation(CoxEquation):
    """`CoxEquation` over the events up to M, with the unseen in every risk set."""

    def __init__(
        self, selection: Selection, covariates: ScaledCovariates, *, share: float, efron: bool, stabilize: bool
    ) -> None:
        sample = selection.sample
        until_cutoff = replace(sample, event=sample.event & (sample.time <= sample.cutoff.max()))
        super().__init__(selection.risk_sets(until_cutoff, stabilize=stabilize), covariates, efron=efron)
        self._selection = selection
        self._unseen_share = share
        self._last: tuple[Array, Unseen] | None = None

    def _unseen(self, beta: Array) -> Unseen:
        """The stand-ins at some coefficients. One step asks for them several times, so the last are kept."""
        if self._last is None or not np.array_equal(self._last[0], beta):
            self._last = beta.copy(), Unseen.of(self._selection, self._unseen_share, self.W @ beta)
        return self._last[1]

    def _risk_sums(self, beta: Array, relative: Array) -> Array:
        unseen_risk = self._unseen(beta).weights * relative
        return super()._risk_sums(beta, relative) + np.r_[unseen_risk.sum(), unseen_risk @ self.W]

    def _at_risk(self, point: CoxTerms, per_term: Array) -> Array:
        unseen_risk = self._unseen(point.beta).weights * point.relative
        return super()._at_risk(point, per_term) + np.outer(unseen_risk, per_term.sum(axis=0))

    def _score_in_unseen(self, point: CoxTerms, g: Array | float) -> Array:
        """The derivative of the score in the weight of each stand-in, which is at risk at every time."""
        steps = self._spread(self.risk.k * g) * point.hazard
        return point.relative[:, None] * (steps @ point.mean - steps.sum() * self.W)

    def information(self, point: CoxTerms, g: Array | float = 1.0) -> Array:
        through_unseen = self._unseen(point.beta).to_coefficients(self.W, self._score_in_unseen(point, g))
        return super().information(point, g) - through_unseen

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        through_unseen = self._unseen(point.beta).to_base(slice(None), self._score_in_unseen(point, g))
        return super().score_derivative(point, g) + through_unseen

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        in_weights, in_coefficients = super().transformation_derivative(point, index)
        steps = self._gather(point.hazard)
        on_terms = self._spread(hazard_shares(np.log(steps), index) / steps[:, None])
        # A step is its term's weight over the risk set's total, to which each stand-in adds its relative hazard.
        on_unseen = -np.outer(point.relative, (point.hazard**2 / self._term_weight) @ on_terms)
        unseen = self._unseen(point.beta)
        in_weights = in_weights + unseen.to_base(slice(None), on_unseen)
        in_coefficients = in_coefficients + unseen.to_coefficients(self.W, on_unseen)
        return in_weights, in_coefficients
