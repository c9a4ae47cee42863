"""The counting-process equations of a linear transformation model, for any at-risk weights.

With r_ij = v_i w_ij (dN_ij - Lambda(H_j + eta_i) + Lambda(H_{j-1} + eta_i)), each H_j solves sum_i r_ij = 0 and beta
solves sum_j k_j sum_i W_i r_ij = 0. Eliminating H leaves the score sum_ij r_ij (k_j W_i - z_j), whose derivatives in
H vanish for the z that one backward recursion gives. So that form yields the Jacobian and the influences alike.
"""

from dataclasses import dataclass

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

_STRIP = 2.8  # the nearest pole of any error's hazard: pi for the logistic family, and this for the normal


@dataclass
class CountingPoint(Point):
    """The steps of H, and the sums of hazards that link each step to the one before."""

    basis: Array  # (rows, nodes)
    values: Array  # the cumulative hazard and the hazard at the nodes, before the first step and after each
    H: Array
    after: Array  # sum_i v_i w_ij lambda(H_j + eta_i) (1, W_i)
    before: Array  # the same at H_{j-1}
    z: Array
    per_time: Array  # each time's term of the score


def _backward(point: CountingPoint, source: Array) -> Array:
    """Solve after_j z_j - before_{j+1} z_{j+1} = source_j from the last time to the first."""
    carried = np.r_[point.before[1:, 0] / point.after[:-1, 0], 0]
    return carry((source / point.after[:, :1])[::-1].copy(), carried[::-1].copy())[::-1]


class CountingEquation(RiskSetEquation[CountingPoint]):
    """Each step of H is solved exactly, so that extreme-value errors give Breslow's Cox fit.

    This class visits every row at every time, and so takes any weights.
    """

    def __init__(self, risk: RiskSets, covariates: ScaledCovariates, law: ErrorLaw) -> None:
        super().__init__(risk, covariates)
        self._covariates, self._law = covariates, law
        self._observed = risk.per_time(risk.mass[:, None] * self.W[risk.events])

    def _sweep(self, nodes: Array, basis: Array, values: Array) -> tuple[Array, Array, Array]:
        """Fill `values`. Give H, the sums `after` and `before` each step and over it, and each row's slope."""
        risk, m, h = self.risk, len(self.deaths), -np.inf
        H, sums, slopes = np.empty(m), np.empty((3, m, self.W.shape[1] + 1)), np.zeros_like(basis)
        columns = np.c_[np.ones(len(self.W)), self.W]
        for times, rows, w in risk.blocks():
            span = values[:, times.start : times.stop + 1].copy()
            H[times] = transformation_steps(w @ basis[rows], self.deaths[times], nodes, self._law.r, h, span)
            values[:, times.start : times.stop + 1], h = span, H[times.stop - 1]
            hazard, rise = span[1] @ basis[rows].T, np.diff(span[0], axis=0) @ basis[rows].T
            sums[:, times] = [(w * factor) @ columns[rows] for factor in (hazard[1:], hazard[:-1], rise)]
            slopes[rows] += w.T @ (risk.k[times, None] * np.diff(span[1], axis=0))
        return H, sums, row_products(slopes, basis)

    def _totals(self, basis: Array, values: Array, Y: Array) -> Array:
        """sum_j w_ij (basis_i @ values_j) Y_j for each row."""
        out = np.zeros((len(basis), Y.shape[1]))
        for times, rows, w in self.risk.blocks():
            out[rows] += (w * (values[times] @ basis[rows].T)).T @ Y[times]
        return out

    def _derivative(self, point: CountingPoint, left: Array | None, right: Array) -> Array:
        """The derivative of sum_ij r_ij (k_j left_i - right_j) in the case weights, with k held fixed."""
        risk, rises = self.risk, np.diff(point.values[0], axis=0)
        own = np.zeros((len(self.W), right.shape[1])) if left is None else left

        def pairs_of(block: Block) -> Pairs:
            r = -block.w * (rises[block.times] @ point.basis[block.rows].T)
            which, cells = risk.events_in(block)
            r[cells] += risk.mass[which]
            return Pairs(r, own[block.rows], risk.k[block.times], right[block.times])

        return risk.block_derivative(pairs_of, right.shape[1])

    def evaluate(self, beta: Array) -> CountingPoint | None:
        risk, eta = self.risk, self.W @ beta
        if np.ptp(eta) > MAX_RANGE:
            return None
        # Under proportional hazards every row's hazard is a multiple of one function.
        nodes, basis = (np.zeros(1), np.exp(eta)[:, None]) if self._law.r == 0 else analytic(eta, _STRIP)
        basis *= risk.v[:, None]
        values = np.zeros((2, len(self.deaths) + 1, len(nodes)))
        H, (after, before, expected), slopes = self._sweep(nodes, basis, values)
        per_time = risk.k[:, None] * (self._observed - expected[:, 1:])
        point = CountingPoint(beta, per_time.sum(axis=0), beta, basis, values, H, after, before, beta, per_time)
        source = risk.k[:, None] * after[:, 1:]
        source[:-1] -= risk.k[1:, None] * before[1:, 1:]
        point.z = _backward(point, source)
        point.information = weighted_gram(self.W, slopes) - point.z.T @ (after - before)[:, 1:]
        return point

    def score_derivative(self, point: CountingPoint) -> Array:
        return self._derivative(point, self.W, point.z) + self.risk.stabilizer_derivative(point.per_time)

    def leverage(self, point: CountingPoint, inverse: Array) -> Array:
        # Each row's term is centred on both sides, by z and by the covariate mean that H follows, to be shift-free.
        k, total = self.risk.k[:, None], point.after[:, :1]
        followed = carry((point.after - point.before)[:, 1:] / total, point.before[:, 0] / total[:, 0])
        previous = np.r_[np.zeros_like(followed[:1]), followed[:-1]]
        turned, z, sums = self.W @ inverse.T, point.z @ inverse.T, 0.0
        for sign, hazard, center in ((1, point.values[1, 1:], followed), (-1, point.values[1, :-1], previous)):
            columns = np.c_[k, row_products(z, center), k * center @ inverse + z]
            sums = sums + sign * self._totals(point.basis, hazard, columns)
        assert isinstance(sums, np.ndarray)
        return row_products(turned, self.W) * sums[:, 0] + sums[:, 1] - row_products(self.W, sums[:, 2:])

    def curves(self, point: CountingPoint) -> ShiftCurves:
        eta = LinearPredictor(point.beta / self.scale, self._covariates.center)
        return ShiftCurves(self.risk.times, point.H, eta, self._law)

    def transformation_derivative(self, point: CountingPoint, index: Array) -> tuple[Array, Array]:
        on_steps = _backward(point, (np.arange(len(point.H))[:, None] == index).astype(float))
        slope = -on_steps.T @ (point.after - point.before)[:, 1:] - self._covariates.center / self.scale
        return self._derivative(point, None, -on_steps), slope


class SmoothCountingEquation(CountingEquation):
    """The same from running sums at each node, in time linear in the rows."""

    def _sweep(self, nodes: Array, basis: Array, values: Array) -> tuple[Array, Array, Array]:
        risk = self.risk
        at_nodes = np.ascontiguousarray(risk.sums(np.ones(len(basis)), basis)[:, 1:])
        H = transformation_steps(at_nodes, self.deaths, nodes, self._law.r, -np.inf, values)
        sums = risk.smooth_sums(basis, self.W, values[1, 1:], values[1, :-1], np.diff(values[0], axis=0))
        return H, sums, self._totals(basis, np.diff(values[1], axis=0), risk.k[:, None])[:, 0]

    def _totals(self, basis: Array, values: Array, Y: Array) -> Array:
        return self.risk.smooth_totals(basis, values, Y)

    def _derivative(self, point: CountingPoint, left: Array | None, right: Array) -> Array:
        risk, rises = self.risk, np.diff(point.values[0], axis=0)
        basis, at_event = point.basis / risk.v[:, None], -right[risk.at]
        terms = [Term(basis, np.ones((len(basis), 1)), right, rises)]
        if left is not None:
            terms.append(Term(basis, left, -risk.k[:, None], rises))
            at_event += risk.k[risk.at, None] * left[risk.events]
        return risk.derivative(terms, at_event)


def counting_equation(risk: RiskSets, covariates: ScaledCovariates, law: ErrorLaw) -> CountingEquation:
    """The faster form for these risk sets."""
    return (SmoothCountingEquation if risk.linear and len(risk.v) > SMALL else CountingEquation)(risk, covariates, law)
