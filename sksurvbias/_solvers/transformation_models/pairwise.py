"""The pairwise equations of a linear transformation model (Wang, Dai, Restaino and Bao, equations 2.1 to 2.3).

See "Transformation models" in doc/methods.md. With i and j for two rows:

    v_i          the case weight
    pi_i         v_i / G(R_i-, 0), how many of the target population the row stands for
    eta_i        the linear predictor W_i @ beta
    theta_ij     the model's chance that i outlives j, which is a function of eta_i - eta_j
    observed_ij  v_i v_j / (G(R_i-, X_j-) G(R_j-, X_j-)) if j has an event and i is at risk then, and otherwise 0

The score is sum_ij (W_i - W_j) (pi_i pi_j theta_ij - observed_ij), which is equations 2.1 and 2.2 with the sign turned.
No pair is ever formed. The observed part is a sum over risk sets. In the expected part, theta is interpolated in both
linear predictors from a few nodes, which turns the double sum into products of single sums.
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

_GRID_STEP = 0.05  # between the values of H at which the target population's survival is tabulated


@dataclass
class PairwisePoint(Point):
    """The equation at some beta, with the interpolation and each row's sums over its partners j."""

    nodes: Array  # values of eta
    basis: Array  # (rows, nodes): takes a function's values at the nodes to those at the rows
    density: Array  # (nodes, nodes): minus the slope of theta, which is the density of the difference of two errors
    theta_sums: Array  # (rows, 1 + coefficients): sum_j theta_ij pi_j (1, W_j)
    density_sums: Array  # (rows, 1 + coefficients): sum_j density_ij pi_j (1, W_j)


class PairwiseEquation(RiskSetEquation[PairwisePoint]):
    """The equation for beta, which does not involve the transformation H. That is solved afterwards."""

    def __init__(self, selection: Selection, covariates: ScaledCovariates, law: ErrorLaw) -> None:
        risk = selection.inverse_risk_sets()
        super().__init__(risk, covariates)
        self._selection = selection
        self._covariates = covariates
        self._law = law
        self._pi = risk.v * selection.referral_weights()
        self._pi_and_pi_W = self._pi[:, None] * np.c_[np.ones(len(self.W)), self.W]
        self._population = float(self._pi.sum())

        # A sum over pairs grows as the square of the sample, so its size and its ridge have a second factor.
        self._mean_event_weight = self.ridge_scale  # the events' mean of 1 / G
        self.size = self._population**2 / 4
        self.ridge_scale = self._mean_event_weight * self._population

        at_risk_sums = risk.sums(risk.v, self.W)
        self._at_risk = at_risk_sums[:, 0]  # the weight at risk at each event time
        # For each event j, the weighted sum of W_i - W_j over the rows i at risk then.
        self._differences = at_risk_sums[risk.at, 1:] - at_risk_sums[risk.at, :1] * self.W[risk.events]
        self._observed = risk.mass @ self._differences

    def evaluate(self, beta: Array) -> PairwisePoint | None:
        eta = self.W @ beta
        if np.ptp(eta) > MAX_RANGE:
            return None
        # An error's survival function, such as exp(-exp(x)), stays bounded within pi / 2 of the real line.
        nodes, basis = analytic(eta, np.pi / 2)
        theta, density = self._law.exceedance(nodes)
        at_nodes = basis.T @ self._pi_and_pi_W
        theta_sums = basis @ (theta @ at_nodes)
        density_sums = basis @ (density @ at_nodes)
        expected = self._pi @ (self.W * theta_sums[:, :1] - theta_sums[:, 1:])

        # The information is sum_ij pi_i pi_j density_ij (W_i - W_j) (W_i - W_j)', and the density is symmetric.
        squares = weighted_gram(self.W, self._pi * density_sums[:, 0])
        cross_products = self._pi_and_pi_W[:, 1:].T @ density_sums[:, 1:]
        return PairwisePoint(
            beta=beta,
            score=expected - self._observed,
            information=2 * (squares - cross_products),
            nodes=nodes,
            basis=basis,
            density=density,
            theta_sums=theta_sums,
            density_sums=density_sums,
        )

    def pilot(self) -> CoxEquation:
        """The unweighted Cox score, since noisy weights can give a finite root for a group that never fails."""
        return CoxEquation(RiskSets(self.risk.sample), self._covariates)

    def _through_pi(self, on_log_pi: Array) -> Array:
        """Turn derivatives in each row's log pi into those in the case weights. Both are (rows, outputs)."""
        return on_log_pi / self.risk.v[:, None] + self._selection.referral_derivative(on_log_pi)

    def score_derivative(self, point: PairwisePoint) -> Array:
        risk = self.risk
        # Row i has theta_ij as the first of a pair, and 1 - theta_ij as the second, where W_i - W_j changes sign.
        # So the sums that it needs are those of 2 theta_ij - 1.
        both_ways = 2 * point.theta_sums - self._pi_and_pi_W.sum(axis=0)
        of_expected = self._through_pi(self._pi[:, None] * (self.W * both_ways[:, :1] - both_ways[:, 1:]))

        # A row is in the observed part as an event, and as a member of the risk sets, where it adds W_i - W_j.
        ones = np.ones(len(self.W))
        W_of_events = risk.per_time(risk.mass[:, None] * self.W[risk.events])
        as_member = [
            Term(scale=ones, Z=self.W, Y=self.deaths[:, None]),
            Term(scale=ones, Z=ones[:, None], Y=-W_of_events),
        ]
        return of_expected - risk.derivative(as_member, self._differences)

    def ridge_derivative(self) -> Array:
        # The product rule, for ridge_scale = (the events' mean of 1 / G) * population.
        risk = self.risk
        of_mean = risk.derivative([], np.ones((len(risk.events), 1)))  # the derivative of the sum of v / G
        of_mean[risk.events] -= self._mean_event_weight
        of_mean /= self._event_weight
        of_population = self._through_pi(self._pi[:, None])
        return of_mean * self._population + self._mean_event_weight * of_population

    def leverage(self, point: PairwisePoint, inverse: Array) -> Array:
        # pi_i sum_j pi_j density_ij (W_i - W_j)' inverse (W_i - W_j), multiplied out.
        W_inverse = self.W @ inverse
        square = row_products(W_inverse, self.W)
        own_squares = square * point.density_sums[:, 0]
        cross_products = row_products(W_inverse, point.density_sums[:, 1:])
        partners_squares = point.basis @ (point.density @ (point.basis.T @ (self._pi * square)))
        return self._pi * (own_squares - 2 * cross_products + partners_squares)

    def _surviving_shares(self) -> Array:
        """The estimated share of people who outlive each event time, made to fall and to lie in [0, 1]."""
        shares = (self._at_risk - self.deaths) / self._population
        rounding = 1e-12 * self._at_risk / self._population  # what may be left when everyone at risk fails
        shares = np.where(shares > rounding, shares, 0.0)
        return np.clip(isotonic_regression(shares, increasing=False).x, 0, 1)

    def _transformation(self, point: PairwisePoint, index: Array | slice = slice(None)) -> Array:
        """H just after the event times `index`, from equation 2.3.

        It is the H at which the target population's mean of P(error > H + eta) equals the share that outlives the time.
        """
        target = self._surviving_shares()[index]
        node_weights = self._pi @ point.basis / self._population

        # Start from a table of the mean survival, over all H at which it is not practically 0 or 1.
        lowest_error, highest_error = self._law.inverse(np.array([1e-10, 25.0]))
        grid = np.arange(lowest_error - point.nodes.max(), highest_error - point.nodes.min(), _GRID_STEP)
        survival, _ = self._law.survival_and_density(grid[:, None] + point.nodes)
        mean_survival = np.minimum.accumulate(survival @ node_weights)
        H = np.interp(-target, -mean_survival, grid)  # negated, since `interp` needs a rising table

        # From so near, three of Newton's steps are enough.
        for batch in pieces(len(H), BLOCK_CELLS // len(node_weights)):
            for _ in range(3):
                survival, density = self._law.survival_and_density(H[batch, None] + point.nodes)
                step = (survival @ node_weights - target[batch]) / np.maximum(density @ node_weights, 1e-300)
                H[batch] += np.clip(step, -_GRID_STEP, _GRID_STEP)
        H[target <= 0] = np.inf
        H[target >= 1] = -np.inf
        return H

    def curves(self, point: PairwisePoint) -> ShiftCurves:
        predictor = LinearPredictor(point.beta / self.scale, self._covariates.center)
        H = np.maximum.accumulate(self._transformation(point))  # in case rounding has made it dip
        return ShiftCurves(self.risk.times, H, predictor, self._law)

    def transformation_derivative(self, point: PairwisePoint, index: Array) -> tuple[Array, Array]:
        """The derivatives of H, at zero covariates and the event times `index`.

        That in the case weights is (rows, index), and that in beta is (index, coefficients).
        """
        # Differentiate equation 2.3: sum_i pi_i P(error > H + eta_i) = the weight at risk less that of the events.
        risk = self.risk
        eta = self.W @ point.beta
        survival, density = self._law.survival_and_density(eta[:, None] + self._transformation(point, index))
        density_sums = density.T @ self._pi_and_pi_W
        # Minus the slopes of the left side, in H and in beta.
        fall_in_H, fall_in_beta = density_sums[:, 0], density_sums[:, 1:]

        # The derivatives of both sides in the case weights, with H held fixed.
        ones = np.ones(len(self.W))
        is_chosen = (np.arange(self.n_times)[:, None] == index).astype(float)
        weight_at_risk = Term(scale=ones, Z=ones[:, None], Y=is_chosen)  # at each of the chosen times
        less_events = -is_chosen[risk.at]  # each event's weight is taken off at its own time
        of_right_side = risk.derivative([weight_at_risk], less_events)
        of_left_side = self._through_pi(self._pi[:, None] * survival)  # which depends on them only through pi

        # H moves so as to keep the two sides equal.
        in_weights = (of_left_side - of_right_side) / fall_in_H
        in_beta = -fall_in_beta / fall_in_H[:, None]
        # H is solved for covariates at their centre, and that for covariates of zero is less by the centre's eta.
        standardised_center = self._covariates.center / self.scale
        return in_weights, in_beta - standardised_center
