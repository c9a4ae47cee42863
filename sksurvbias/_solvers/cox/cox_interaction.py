"""The weighted Cox score with a time interaction, in time linear in the rows."""

from dataclasses import dataclass
from itertools import product as pairs
from typing import Any

import numpy as np

from ..._typing import Array
from ..._weights.arrays import row_products
from ..._weights.risk_sets import RiskSets, Term
from ..equation import weighted_gram
from ..interpolation import SMALL, exponential, too_wide
from ..risk_equation import hazard_shares
from ..scaled import Product, ScaledCovariates, VaryingCovariates
from .cox_fixed import CoxEquation, CoxPoint
from .cox_varying import VaryingCoxEquation, varying_curves


@dataclass
class InteractionPoint(CoxPoint):
    """Row i has the relative hazard `relative[i] @ by_time[j]` at time j."""

    by_time: Array
    own: Array  # that of each event


class InteractionCoxEquation(CoxEquation):
    """`VaryingCoxEquation` for covariates that are a product, whose relative hazards are a short sum of products."""

    def __init__(self, risk: RiskSets, covariates: VaryingCovariates, product: Product, *, efron: bool = False) -> None:
        self._varying, self._product, self._U = covariates, product, product.U
        super().__init__(risk, ScaledCovariates(covariates.W, product.center, covariates.scale), efron=efron)

    def _at_events(self, columns: slice = slice(None)) -> Array:
        return self._U[self.risk.events, columns] * self._product.in_time(self.risk.at, columns)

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

    def evaluate(self, beta: Array) -> Any:
        risk, (a, b, g) = self.risk, self._product.predictor(beta)
        if too_wide(b, g):
            return None
        level, relative, by_time = exponential(a, b, g)
        shift = float(level.max())
        relative *= np.exp(level - shift)[:, None]
        own = np.exp(a[risk.events] + b[risk.events] * g[risk.at] - shift)
        sums = risk.smooth_sums(risk.v[:, None] * relative, self._U, by_time)[0]
        sums[:, 1:] *= self._product.in_time()
        return self._complete(InteractionPoint(beta, beta, beta, relative, shift, beta, beta, by_time, own), sums)

    def _squares(self, point: CoxPoint, step: Array) -> list[tuple[Array, Array, Array]]:
        """For each pair of kinds of column: which they are, and each row's weight on their products."""
        g, kind = self._spread(self._product.factors[:, 1]), self._product.kind
        powers = self._at_risk(point, step[:, None] * g[:, None] ** np.arange(3))
        return [(kind == k, kind == j, powers[:, k + j]) for k, j in pairs(range(2), repeat=2)]

    def information(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        k = self._spread(self.risk.k * g)
        out = -weighted_gram(point.mean, k * self._term_weight)
        for left, right, weight in self._squares(point, k * point.hazard):
            out += np.outer(left, right) * weighted_gram(self._U, weight)
        return out

    def leverage(self, point: CoxPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        step, turned = self._spread(self.risk.k * g) * point.hazard, point.mean @ inverse
        terms = np.c_[row_products(turned, point.mean), -2 * turned * self._spread(self._product.in_time())]
        sums = self._at_risk(point, step[:, None] * terms)
        out = sums[:, 0] + row_products(sums[:, 1:], self._U)
        for left, right, weight in self._squares(point, step):
            out += weight * row_products(self._U @ (np.outer(left, right) * inverse), self._U)
        return out

    def _steps(self, point: CoxPoint) -> tuple[Array, Array]:
        """The logs of the baseline's steps, and the covariates to which each belongs."""
        return np.log(self._gather(point.hazard)) - point.shift, self._product.center * self._product.in_time()

    def curves(self, point: CoxPoint) -> Any:
        return varying_curves(point.beta, *self._steps(point), self.risk.times, self._varying, self.risk.sample)

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        log_steps, centers = self._steps(point)
        return self.steps_derivative(point, hazard_shares(log_steps - centers @ point.beta, index, self.risk))

    def steps_derivative(self, point: CoxPoint, shares: Array) -> tuple[Array, Array]:
        direct, slope = self._centred_steps(point, shares)
        return direct, slope - shares.T @ self._steps(point)[1]


def cox_score(
    risk: RiskSets, covariates: ScaledCovariates | VaryingCovariates, *, efron: bool = False
) -> CoxEquation | VaryingCoxEquation:
    """The Cox score over any risk sets, in the fastest form that the covariates allow."""
    if isinstance(covariates, ScaledCovariates):
        return CoxEquation(risk, covariates, efron=efron)
    if len(risk.v) > SMALL and (product := covariates.product(risk.times, risk.v)):
        return InteractionCoxEquation(risk, covariates, product, efron=efron)
    return VaryingCoxEquation(risk, covariates, efron=efron)
