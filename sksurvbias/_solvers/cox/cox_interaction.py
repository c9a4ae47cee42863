"""The weighted Cox score with a time interaction, in time linear in the rows. See "Smooth sums" in doc/methods.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array
from ..._weights.arrays import row_products
from ..._weights.risk_sets import RiskSets, Term
from ..equation import weighted_gram
from ..interpolation import hazard_ratios
from ..risk_equation import hazard_shares
from ..scaled import KindPair, Product, ScaledCovariates, VaryingCovariates
from .cox_fixed import CoxEquation, CoxPoint, CoxTerms
from .cox_varying import varying_curves


@dataclass
class InteractionTerms(CoxTerms):
    """Row i has the relative hazard `relative[i] @ by_time[j]` at time j. Both have a column for each node."""

    by_time: Array
    own: Array  # each event's relative hazard at its own time


@dataclass
class InteractionPoint(InteractionTerms, CoxPoint):
    """The score and the information, with the terms that they were summed from."""


class InteractionCoxEquation(CoxEquation):
    """`VaryingCoxEquation` for covariates that are a product, whose relative hazards are a short sum of products."""

    def __init__(self, risk: RiskSets, covariates: VaryingCovariates, product: Product, *, efron: bool = False) -> None:
        self._varying = covariates
        self._product = product
        self._U = product.U
        scaled = ScaledCovariates(covariates.W, product.center, covariates.scale, covariates.has_offset)
        super().__init__(risk, scaled, efron=efron)

    def _at_events(self, columns: slice = slice(None), events: slice = slice(None)) -> Array:
        risk = self.risk
        return self._U[risk.events[events], columns] * self._product.in_time(risk.at[events], columns)

    def _sum_at_events(self, weight: Array) -> Array:
        return weight @ self._at_events()

    def _own_relative(self, point: Any) -> Array:
        return point.own[:, None]

    def _term(self, point: Any, Y: Array, columns: slice | None = None) -> Term:
        if columns is None:
            return Term(point.relative, np.ones((len(self._U), 1)), Y, point.by_time)
        return Term(point.relative, self._U[:, columns], Y * self._product.in_time(columns=columns), point.by_time)

    def _at_risk(self, point: Any, per_term: Array) -> Array:
        risk = self.risk
        out = risk.smooth_totals(point.relative, point.by_time, self._gather(per_term))
        if self._efron is not None:
            out[risk.events] -= (risk.own * point.own)[:, None] * self._efron_correction(per_term)
        return out * risk.v[:, None]

    def evaluate(self, beta: Array) -> InteractionPoint | None:  # type: ignore[override]
        risk = self.risk
        a, b, g = self._product.predictor(beta)
        ratios = hazard_ratios(a, b, g)
        if ratios is None:
            return None
        level, relative, by_time = ratios
        shift = float(level.max())
        relative *= np.exp(level - shift)[:, None]
        own = np.exp(a[risk.events] + row_products(b[risk.events], g[risk.at]) - shift)

        sums = risk.smooth_sums(risk.v[:, None] * relative, self._U, by_time)[0]
        sums[:, 1:] *= self._product.in_time()
        if self._efron is not None:
            sums = self._efron_sums(sums, own)
        hazard, mean = self._steps_and_means(sums)
        terms = InteractionTerms(beta, relative, shift, hazard, mean, by_time, own)
        return InteractionPoint(score=self._score(terms), information=self.information(terms), **vars(terms))

    def _second_moments(self, point: CoxTerms, step: Array) -> list[KindPair]:
        """The sums of step * relative * W W' over the terms, in a part for each unordered pair of kinds.

        The columns of one kind share their factor in time, so the products of two kinds' columns do too.
        """
        factors = self._spread(self._product.factors)
        pairs = self._product.pairs_of_kinds()
        per_term = np.column_stack([step * factors[:, left] * factors[:, right] for left, right in pairs])
        weights = self._at_risk(point, per_term)
        return [KindPair(*pair, weight) for pair, weight in zip(pairs, weights.T, strict=True)]

    def information(self, point: CoxTerms, g: Array | float = 1.0) -> Array:
        k = self._spread(self.risk.k * g)
        second_moments = self._product.gram(self._second_moments(point, k * point.hazard))
        return second_moments - weighted_gram(point.mean, k * self._term_weight)

    def leverage(self, point: CoxPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        # (W - mean)' inverse (W - mean) is multiplied out. The first column of `per_term` is the part of the mean
        # alone, the others make the cross terms, and the second moments give the part of W alone.
        step = self._spread(self.risk.k * g) * point.hazard
        mean_by_inverse = point.mean @ inverse
        per_term = np.c_[
            row_products(mean_by_inverse, point.mean),
            -2 * mean_by_inverse * self._spread(self._product.in_time()),
        ]
        sums = self._at_risk(point, step[:, None] * per_term)
        out = sums[:, 0] + row_products(sums[:, 1:], self._U)
        return out + self._product.quadratic_forms(self._second_moments(point, step), inverse)

    def _log_steps(self, point: CoxPoint) -> Array:
        """The logs of the baseline's steps, for a subject whose covariates are `_centers`."""
        return np.log(self._gather(point.hazard)) - point.shift

    def _centers(self) -> Array:
        """The centre of the covariates at each event time."""
        return self._product.center * self._product.in_time()

    def curves(self, point: CoxPoint) -> Any:
        risk = self.risk
        return varying_curves(
            point.beta, self._log_steps(point), self._centers(), risk.times, self._varying, risk.sample
        )

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        log_steps_at_zero = self._log_steps(point) - self._centers() @ point.beta
        return self.steps_derivative(point, hazard_shares(log_steps_at_zero, index, self.risk))

    def steps_derivative(self, point: CoxPoint, seeds: Array) -> tuple[Array, Array]:
        direct, slope = self._centred_steps(point, seeds)
        return direct, slope - seeds.T @ self._centers()
