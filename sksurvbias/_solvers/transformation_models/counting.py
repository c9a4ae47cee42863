"""The counting-process equations of a linear transformation model, for any at-risk weights.

See "Transformation models" in doc/methods.md. With i for a row and j for an event time:

    v_i, w_ij       the case weight, and the row's weight in the risk set
    k_j             the factor by which the risk sets stabilise each time's term
    eta_i           the linear predictor W_i @ beta
    H_j             the transformation just after t_j, which is minus infinity before the first event
    Lambda, lambda  the cumulative hazard and the hazard of the error
    r_ij            the residual v_i w_ij (dN_ij - Lambda(H_j + eta_i) + Lambda(H_{j-1} + eta_i))

Each H_j solves sum_i r_ij = 0, and beta solves sum_ij k_j W_i r_ij = 0. The score is thus also sum_ij r_ij
(k_j W_i - z_j) for any z. One backward recursion gives the z for which that form has no derivative in H. So it yields
the Jacobian and the influences alike, with H held fixed.

Functions of H_j + eta_i are computed at a few nodes in eta, and a *basis* interpolates them to the rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.error_hazards import transformation_steps
from ..._kernels.recurrences import carry
from ..._typing import Array
from ..._weights.arrays import row_products
from ..._weights.risk_sets import Block, Pairs, RiskSets, Term
from ..equation import Point, weighted_gram
from ..interpolation import MAX_RANGE, SMALL, analytic
from ..laws import ErrorLaw
from ..prediction import LinearPredictor, ShiftCurves
from ..risk_equation import RiskSetEquation
from ..scaled import ScaledCovariates

_STRIP = 2.8  # how near to the real line an error's hazard has a pole: pi for the logistic family, this for the normal


class _Steps(NamedTuple):
    """H at some beta, and the sums over the risk sets that come with it. Each sum is (times, 1 + coefficients)."""

    H: Array  # (times,)
    cumulative: Array  # (1 + times, nodes): Lambda(H + node), before the first step and after each
    hazard: Array  # (1 + times, nodes): lambda(H + node), likewise
    after: Array  # sum_i v_i w_ij lambda(H_j + eta_i) (1, W_i)
    before: Array  # sum_i v_i w_ij lambda(H_{j-1} + eta_i) (1, W_i)
    expected: Array  # sum_i v_i w_ij (Lambda(H_j + eta_i) - Lambda(H_{j-1} + eta_i)) (1, W_i)
    row_slopes: Array  # (rows,): minus the derivative of sum_j k_j r_ij in eta_i


@dataclass
class CountingPoint(Point):
    """The equation at some beta, with what its derivatives need."""

    basis: Array  # (rows, nodes), with each row multiplied by its case weight
    steps: _Steps
    z: Array  # (times, coefficients)
    per_time: Array  # (times, coefficients): each time's term of the score


def _solve_backwards(steps: _Steps, source: Array) -> Array:
    """Solve after_j z_j - before_{j+1} z_{j+1} = source_j for z (times, columns), from the last time to the first.

    Here `after` and `before` are their first columns. If `source` is the derivative of some quantity in H, then z_j is
    its derivative in the events at t_j, once H_j and all later steps have been solved again.
    """
    after = steps.after[:, 0]
    before = steps.before[:, 0]
    own_part = source / after[:, None]
    share_of_next = np.r_[before[1:] / after[:-1], 0]
    # `carry` runs forwards, on contiguous arrays.
    return carry(own_part[::-1].copy(), share_of_next[::-1].copy())[::-1]


class CountingEquation(RiskSetEquation[CountingPoint]):
    """The equation for beta, with H profiled out. It visits every row at every time, and so takes any weights.

    Each step of H is solved exactly, so that extreme-value errors give Breslow's Cox fit.
    """

    def __init__(self, risk: RiskSets, covariates: ScaledCovariates, law: ErrorLaw) -> None:
        super().__init__(risk, covariates)
        self._covariates = covariates
        self._law = law
        self._observed = risk.per_time(risk.mass[:, None] * self.W[risk.events])  # sum_i v_i w_ij dN_ij W_i

    def _solve_steps(self, nodes: Array, basis: Array) -> _Steps:
        """Solve each H_j in turn, one block of event times after another, and take the sums over each risk set."""
        risk = self.risk
        one_and_W = np.c_[np.ones(len(self.W)), self.W]
        H = np.empty(self.n_times)
        at_nodes = np.zeros((2, self.n_times + 1, len(nodes)))  # Lambda and lambda
        after, before, expected = np.empty((3, self.n_times, one_and_W.shape[1]))
        slopes_at_nodes = np.zeros_like(basis)
        last_H = -np.inf
        for times, rows, w in risk.blocks():
            # The kernel reads the hazards before the block's first step, and fills in those after each step.
            span = slice(times.start, times.stop + 1)
            in_block = at_nodes[:, span].copy()
            H[times] = transformation_steps(w @ basis[rows], self.deaths[times], nodes, self._law.r, last_H, in_block)
            at_nodes[:, span] = in_block
            last_H = H[times.stop - 1]

            cumulative, hazard = in_block
            row_hazard = hazard @ basis[rows].T
            row_rise = np.diff(cumulative, axis=0) @ basis[rows].T
            after[times] = (w * row_hazard[1:]) @ one_and_W[rows]
            before[times] = (w * row_hazard[:-1]) @ one_and_W[rows]
            expected[times] = (w * row_rise) @ one_and_W[rows]
            slopes_at_nodes[rows] += w.T @ (risk.k[times, None] * np.diff(hazard, axis=0))
        cumulative, hazard = at_nodes
        return _Steps(H, cumulative, hazard, after, before, expected, row_products(slopes_at_nodes, basis))

    def _sums_over_times(self, basis: Array, at_nodes: Array, Y: Array) -> Array:
        """For each row i, sum_j w_ij f_ij Y_j, where f_ij = basis_i @ at_nodes_j. Y is (times, columns)."""
        out = np.zeros((len(basis), Y.shape[1]))
        for times, rows, w in self.risk.blocks():
            out[rows] += (w * (at_nodes[times] @ basis[rows].T)).T @ Y[times]
        return out

    def _residual_derivative(self, point: CountingPoint, by_row: Array | None, by_time: Array) -> Array:
        """The derivative of sum_ij r_ij (k_j by_row_i - by_time_j) in the case weights, with H and k held fixed.

        `by_row` is (rows, columns), or None for zeros, and `by_time` is (times, columns).
        """
        risk = self.risk
        rises = np.diff(point.steps.cumulative, axis=0)
        row_factors = np.zeros((len(self.W), by_time.shape[1])) if by_row is None else by_row

        def pairs_of(block: Block) -> Pairs:
            residuals = -block.w * (rises[block.times] @ point.basis[block.rows].T)
            events, cells = risk.events_in(block)
            residuals[cells] += risk.mass[events]
            return Pairs(residuals, row_factors[block.rows], risk.k[block.times], by_time[block.times])

        return risk.block_derivative(pairs_of, by_time.shape[1])

    def evaluate(self, beta: Array) -> CountingPoint | None:
        k = self.risk.k[:, None]
        eta = self.W @ beta
        if np.ptp(eta) > MAX_RANGE:
            return None
        if self._law.r == 0:  # under proportional hazards every row's hazard is a multiple of that at one node
            nodes = np.zeros(1)
            basis = np.exp(eta)[:, None]
        else:
            nodes, basis = analytic(eta, _STRIP)
        basis *= self.risk.v[:, None]

        steps = self._solve_steps(nodes, basis)
        per_time = k * (self._observed - steps.expected[:, 1:])

        # Minus the derivative of the score in H_j, which ends the step at t_j and begins the next.
        score_fall = k * steps.after[:, 1:]
        score_fall[:-1] -= k[1:] * steps.before[1:, 1:]
        z = _solve_backwards(steps, score_fall)
        information = weighted_gram(self.W, steps.row_slopes) - z.T @ (steps.after - steps.before)[:, 1:]
        return CountingPoint(beta, per_time.sum(axis=0), information, basis, steps, z, per_time)

    def score_derivative(self, point: CountingPoint) -> Array:
        with_k_fixed = self._residual_derivative(point, by_row=self.W, by_time=point.z)
        return with_k_fixed + self.risk.stabilizer_derivative(point.per_time)

    def leverage(self, point: CountingPoint, inverse: Array) -> Array:
        """trace(inverse @ I_i) for each row's term I_i of the information.

        With m_j = -dH_j / dbeta, I_i is the sum over the times of v_i w_ij lambda(H_j + eta_i) (k_j W_i - z_j)
        (W_i - m_j)', less the same with H_{j-1} and m_{j-1}. Both factors are centred, so shifting W changes nothing.
        """
        steps = point.steps
        k = self.risk.k[:, None]
        # Differentiating sum_i r_ij = 0 in beta gives a forward recursion for m.
        total = steps.after[:, 0]
        m_after = carry((steps.after - steps.before)[:, 1:] / total[:, None], steps.before[:, 0] / total)
        m_before = np.r_[np.zeros_like(m_after[:1]), m_after[:-1]]

        # Multiplied out, the trace is quadratic in W_i. Its coefficients depend on the time alone.
        inverse_z = point.z @ inverse.T

        def summed_coefficients(hazard: Array, m: Array) -> Array:
            coefficients = np.c_[k, row_products(inverse_z, m), k * m @ inverse + inverse_z]
            return self._sums_over_times(point.basis, hazard, coefficients)

        sums = summed_coefficients(steps.hazard[1:], m_after)
        sums -= summed_coefficients(steps.hazard[:-1], m_before)
        quadratic, constant, linear = sums[:, 0], sums[:, 1], sums[:, 2:]
        return row_products(self.W @ inverse.T, self.W) * quadratic + constant - row_products(self.W, linear)

    def curves(self, point: CountingPoint) -> ShiftCurves:
        predictor = LinearPredictor(point.beta / self.scale, self._covariates.center)
        return ShiftCurves(self.risk.times, point.steps.H, predictor, self._law)

    def transformation_derivative(self, point: CountingPoint, index: Array) -> tuple[Array, Array]:
        steps = point.steps
        is_chosen = np.arange(self.n_times)[:, None] == index
        # To first order, each chosen H moves by the sum over j of z_j times the change in sum_i r_ij.
        z = _solve_backwards(steps, is_chosen.astype(float))
        in_weights = self._residual_derivative(point, by_row=None, by_time=-z)
        in_beta = -z.T @ (steps.after - steps.before)[:, 1:]
        # H is solved for covariates at their centre, and that for covariates of zero is less by the centre's eta.
        return in_weights, in_beta - self._covariates.center / self.scale


class SmoothCountingEquation(CountingEquation):
    """`CountingEquation` in time linear in the rows, for risk sets whose sums are running sums.

    Each method gives what the parent's does, from one running sum for each node.
    """

    def _solve_steps(self, nodes: Array, basis: Array) -> _Steps:
        """Solve every H_j from the weight at risk at each node, and take the sums over each risk set."""
        risk = self.risk
        at_risk = np.ascontiguousarray(risk.sums(np.ones(len(basis)), basis)[:, 1:])  # (times, nodes)
        at_nodes = np.zeros((2, self.n_times + 1, len(nodes)))  # Lambda and lambda, which the kernel fills in
        H = transformation_steps(at_risk, self.deaths, nodes, self._law.r, -np.inf, at_nodes)
        cumulative, hazard = at_nodes
        after, before, expected = risk.smooth_sums(basis, self.W, hazard[1:], hazard[:-1], np.diff(cumulative, axis=0))
        row_slopes = self._sums_over_times(basis, np.diff(hazard, axis=0), risk.k[:, None])[:, 0]
        return _Steps(H, cumulative, hazard, after, before, expected, row_slopes)

    def _sums_over_times(self, basis: Array, at_nodes: Array, Y: Array) -> Array:
        """For each row i, sum_j w_ij (basis_i @ at_nodes_j) Y_j."""
        return self.risk.smooth_totals(basis, at_nodes, Y)

    def _residual_derivative(self, point: CountingPoint, by_row: Array | None, by_time: Array) -> Array:
        """The derivative of sum_ij r_ij (k_j by_row_i - by_time_j) in the case weights, with H and k held fixed.

        The expected part of r goes to the risk sets as `Term`s, and the observed part as a value for each event.
        """
        risk = self.risk
        rises = np.diff(point.steps.cumulative, axis=0)
        basis = point.basis / risk.v[:, None]  # a `Term` has the case weights already
        terms = [Term(scale=basis, Z=np.ones((len(basis), 1)), Y=by_time, by_time=rises)]
        at_event = -by_time[risk.at]
        if by_row is not None:
            terms.append(Term(scale=basis, Z=by_row, Y=-risk.k[:, None], by_time=rises))
            at_event += risk.k[risk.at, None] * by_row[risk.events]
        return risk.derivative(terms, at_event)


def counting_equation(risk: RiskSets, covariates: ScaledCovariates, law: ErrorLaw) -> CountingEquation:
    """The counting-process equation, in the faster form for these risk sets."""
    if risk.linear and len(risk.v) > SMALL:
        return SmoothCountingEquation(risk, covariates, law)
    return CountingEquation(risk, covariates, law)
