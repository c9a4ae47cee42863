"""The pairwise equations of a linear transformation model (Wang, Dai, Restaino and Bao, equations 2.1 to 2.3).

No pair is ever formed. The observed term is a sum over risk sets. In the expected term, theta(eta_i - eta_j) is
interpolated in both arguments, which turns the double sum into products of single sums.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..._typing import Array
from ..._weights.arrays import BLOCK_CELLS, pieces, row_products
from ..._weights.risk_sets import RiskSets, Term
from ..._weights.selection import Selection
from ..cox.cox_fixed import CoxEquation
from ..equation import Point, weighted_gram
from ..interpolation import MAX_RANGE, analytic
from ..laws import ErrorLaw
from ..prediction import LinearPredictor, ShiftCurves
from ..risk_equation import RiskSetEquation
from ..scaled import ScaledCovariates


@dataclass
class PairwisePoint(Point):
    """The interpolation, and each row's sums over its partners j of pi_j (1, W_j), times theta and minus its slope."""

    nodes: Array
    basis: Array
    slope: Array  # between the nodes
    theta_sums: Array
    slope_sums: Array


class PairwiseEquation(RiskSetEquation[PairwisePoint]):
    """sum_ij (W_i - W_j) (pi_i pi_j theta(eta_i - eta_j) - observed_ij) = 0, where pi = v / G(R-, 0)."""

    def __init__(self, selection: Selection, covariates: ScaledCovariates, law: ErrorLaw) -> None:
        risk = selection.inverse_risk_sets()
        super().__init__(risk, covariates)
        self._selection, self._covariates, self._law = selection, covariates, law
        self._pi = risk.v * selection.referral_weights()
        self._columns = self._pi[:, None] * np.c_[np.ones(len(self.W)), self.W]
        self._population = float(self._pi.sum())
        # A sum over pairs grows as the square of the sample, so its ridge has a second factor.
        self._per_event = self.ridge_scale
        self.size, self.ridge_scale = self._population**2 / 4, self._per_event * self._population
        self._sums = risk.sums(risk.v, self.W)
        self._at_event = self._sums[risk.at, 1:] - self._sums[risk.at, :1] * self.W[risk.events]
        self._observed = risk.mass @ self._at_event

    def evaluate(self, beta: Array) -> PairwisePoint | None:
        eta = self.W @ beta
        if np.ptp(eta) > MAX_RANGE:
            return None
        nodes, basis = analytic(eta, np.pi / 2)
        theta, slope = self._law.exceedance(nodes)
        at_nodes = basis.T @ self._columns
        theta_sums, slope_sums = basis @ (theta @ at_nodes), basis @ (slope @ at_nodes)
        expected = self._pi @ (self.W * theta_sums[:, :1] - theta_sums[:, 1:])
        information = 2 * (
            weighted_gram(self.W, self._pi * slope_sums[:, 0]) - self._columns[:, 1:].T @ slope_sums[:, 1:]
        )
        return PairwisePoint(beta, expected - self._observed, information, nodes, basis, slope, theta_sums, slope_sums)

    def pilot(self) -> CoxEquation:
        # Noise in the weights can give a finite root for a group that never fails.
        return CoxEquation(RiskSets(self.risk.sample), self._covariates)

    def _through_pi(self, adjoint: Array) -> Array:
        """The derivative of `log(pi) @ adjoint`."""
        return adjoint / self.risk.v[:, None] + self._selection.referral_derivative(adjoint)

    def score_derivative(self, point: PairwisePoint) -> Array:
        risk, ones = self.risk, np.ones(len(self.W))
        # Row i is first in its pairs with theta, and second with 1 - theta.
        balance = 2 * point.theta_sums - self._columns.sum(axis=0)
        expected = self._through_pi(self._pi[:, None] * (self.W * balance[:, :1] - balance[:, 1:]))
        died = risk.per_time(risk.mass[:, None] * self.W[risk.events])
        terms = [Term(ones, self.W, self.deaths[:, None]), Term(ones, ones[:, None], -died)]
        return expected - risk.derivative(terms, self._at_event)

    def ridge_derivative(self) -> Array:
        risk = self.risk
        per_event = risk.derivative([], np.ones((len(risk.events), 1)))
        per_event[risk.events] -= self._per_event
        return per_event * (self._population / self._event_weight) + self._per_event * self._through_pi(
            self._pi[:, None]
        )

    def leverage(self, point: PairwisePoint, inverse: Array) -> Array:
        turned = self.W @ inverse
        own = row_products(turned, self.W)
        partners = point.basis @ (point.slope @ (point.basis.T @ (self._pi * own)))
        return self._pi * (own * point.slope_sums[:, 0] - 2 * row_products(turned, point.slope_sums[:, 1:]) + partners)

    def _surviving(self) -> Array:
        """The estimated share of the population that outlives each event time."""
        share = (self._sums[:, 0] - self.deaths) / self._population
        return np.where(share > 1e-12 * self._sums[:, 0] / self._population, share, 0.0)

    def _transformation(self, point: PairwisePoint, which: Array | slice = slice(None)) -> Array:
        """Solve equation 2.3 just after each event time, for shares that have first been made to fall."""
        target = np.clip(isotonic_regression(self._surviving(), increasing=False).x, 0, 1)[which]
        weight = self._pi @ point.basis / self._population
        low, high = self._law.inverse(np.array([1e-10, 25.0]))
        grid = np.arange(low - point.nodes.max(), high - point.nodes.min(), 0.05)
        table = np.minimum.accumulate(self._law.survival_and_density(grid[:, None] + point.nodes)[0] @ weight)
        H = np.interp(-target, -table, grid)
        for batch in pieces(len(H), BLOCK_CELLS // len(weight)):
            for _ in range(3):
                survival, density = self._law.survival_and_density(H[batch, None] + point.nodes)
                step = (survival @ weight - target[batch]) / np.maximum(density @ weight, 1e-300)
                H[batch] += np.clip(step, -0.05, 0.05)
        return np.where(target <= 0, np.inf, np.where(target >= 1, -np.inf, H))

    def curves(self, point: PairwisePoint) -> ShiftCurves:
        eta = LinearPredictor(point.beta / self.scale, self._covariates.center)
        return ShiftCurves(self.risk.times, np.maximum.accumulate(self._transformation(point)), eta, self._law)

    def transformation_derivative(self, point: PairwisePoint, index: Array) -> tuple[Array, Array]:
        risk, ones = self.risk, np.ones(len(self.W))
        survival, density = self._law.survival_and_density(
            (self.W @ point.beta)[:, None] + self._transformation(point, index)
        )
        slope = density.T @ self._columns
        chosen = (np.arange(len(risk.times))[:, None] == index).astype(float)
        observed = risk.derivative([Term(ones, ones[:, None], chosen)], -chosen[risk.at])
        direct = (self._through_pi(self._pi[:, None] * survival) - observed) / slope[:, 0]
        return direct, -slope[:, 1:] / slope[:, :1] - self._covariates.center / self.scale
