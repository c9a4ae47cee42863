"""The counting-process equations of a linear transformation model, for any at-risk weights.

With r_ij = v_i w_ij (dN_ij - Lambda(H_j + eta_i) + Lambda(H_{j-1} + eta_i)), each H_j solves sum_i r_ij = 0 and beta
solves sum_j k_j sum_i W_i r_ij = 0. Eliminating H leaves the score sum_ij r_ij (k_j W_i - z_j), whose derivatives in
H vanish for the z that one backward recursion gives. So that form yields the Jacobian and the influences alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.error_hazards import transformation_steps
from .._typing import Array
from .._weights.risk_sets import Block, Pairs, RiskSets
from .design import Design
from .equation import Point, row_products, weighted_gram
from .interpolation import MAX_RANGE, chebyshev
from .laws import ErrorLaw
from .prediction import LinearPredictor, ShiftCurves
from .risk_equation import RiskSetEquation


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
    z = source / point.after[:, :1]
    carried = point.before[1:, 0] / point.after[:-1, 0]
    for j in range(len(z) - 2, -1, -1):
        z[j] += carried[j] * z[j + 1]
    return z


class CountingEquation(RiskSetEquation[CountingPoint]):
    """Each step of H is solved exactly, so that extreme-value errors give Breslow's Cox fit."""

    def __init__(self, risk: RiskSets, design: Design, law: ErrorLaw) -> None:
        super().__init__(risk, design)
        self._design, self._law = design, law
        self._columns = np.c_[np.ones(len(self.W)), self.W]
        self._observed = risk.per_time(risk.mass[:, None] * self.W[risk.events])

    def evaluate(self, beta: Array) -> CountingPoint | None:
        risk, eta, m = self.risk, self.W @ beta, len(self.deaths)
        if np.ptp(eta) > MAX_RANGE:
            return None
        # Under proportional hazards every row's hazard is a multiple of one function.
        nodes, basis = (np.zeros(1), np.exp(eta)[:, None]) if self._law.r == 0 else chebyshev(eta, 5)
        basis *= risk.v[:, None]
        values, H, h = np.zeros((2, m + 1, len(nodes))), np.empty(m), -np.inf
        after, before, expected = np.empty((3, m, len(beta) + 1))
        slopes = np.zeros_like(basis)
        for times, rows, w in risk.blocks():
            span = values[:, times.start : times.stop + 1].copy()
            H[times] = transformation_steps(w @ basis[rows], self.deaths[times], nodes, self._law.r, h, span)
            values[:, times.start : times.stop + 1], h = span, H[times.stop - 1]
            columns = self._columns[rows]
            hazard = span[1] @ basis[rows].T
            after[times], before[times] = (w * hazard[1:]) @ columns, (w * hazard[:-1]) @ columns
            expected[times] = (w * (np.diff(span[0], axis=0) @ basis[rows].T)) @ columns
            slopes[rows] += w.T @ (risk.k[times, None] * np.diff(span[1], axis=0))
        per_time = risk.k[:, None] * (self._observed - expected[:, 1:])
        point = CountingPoint(beta, per_time.sum(axis=0), beta, basis, values, H, after, before, beta, per_time)
        source = risk.k[:, None] * after[:, 1:]
        source[:-1] -= risk.k[1:, None] * before[1:, 1:]
        point.z = _backward(point, source)
        point.information = weighted_gram(self.W, row_products(slopes, basis)) - point.z.T @ (after - before)[:, 1:]
        return point

    def _changes(self, point: CountingPoint, block: Block, which: int) -> Array:
        """v_i w_ij times the step in the cumulative hazard (0) or in the hazard (1)."""
        span = point.values[which, block.times.start : block.times.stop + 1]
        return block.w * (np.diff(span, axis=0) @ point.basis[block.rows].T)

    def _pairs(self, point: CountingPoint, left: Array, right: Array) -> Callable[[Block], Pairs]:
        def pairs_of(block: Block) -> Pairs:
            r = -self._changes(point, block, 0)
            which, cells = self.risk.events_in(block)
            r[cells] += self.risk.mass[which]
            return Pairs(r, left[block.rows], self.risk.k[block.times], right[block.times])

        return pairs_of

    def score_derivative(self, point: CountingPoint) -> Array:
        out = self.risk.block_derivative(self._pairs(point, self.W, point.z), len(point.beta))
        return out + self.risk.stabilizer_derivative(point.per_time)

    def leverage(self, point: CountingPoint, inverse: Array) -> Array:
        # Each row's term is centred on both sides, by z and by the covariate mean that H follows, to be shift-free.
        risk, change = self.risk, point.after - point.before
        followed = np.empty_like(point.z)
        mean = np.zeros(len(point.beta))
        for j in range(len(followed)):
            followed[j] = mean = (change[j, 1:] + point.before[j, 0] * mean) / point.after[j, 0]
        out, turned, z = np.zeros(len(self.W)), self.W @ inverse.T, point.z @ inverse.T
        own = row_products(turned, self.W)
        previous = np.r_[np.zeros((1, len(mean))), followed[:-1]]
        for times, rows, w in risk.blocks():
            hazard = point.values[1, times.start : times.stop + 1] @ point.basis[rows].T
            k = risk.k[times]
            for sign, weight, center in ((1, w * hazard[1:], followed[times]), (-1, w * hazard[:-1], previous[times])):
                sums = weight.T @ np.c_[k, row_products(z[times], center), k[:, None] * center, z[times]]
                left, right = np.split(sums[:, 2:], 2, axis=1)
                cross = row_products(turned[rows], left) + row_products(self.W[rows], right)
                out[rows] += sign * (own[rows] * sums[:, 0] + sums[:, 1] - cross)
        return out

    def curves(self, point: CountingPoint) -> ShiftCurves:
        eta = LinearPredictor(point.beta / self.scale, self._design.center)
        return ShiftCurves(self.risk.times, point.H, eta, self._law)

    def transformation_derivative(self, point: CountingPoint, index: Array) -> tuple[Array, Array]:
        on_steps = _backward(point, (np.arange(len(point.H))[:, None] == index).astype(float))
        pairs_of = self._pairs(point, np.zeros((len(self.W), len(index))), -on_steps)
        slope = -on_steps.T @ (point.after - point.before)[:, 1:] - self._design.center / self.scale
        return self.risk.block_derivative(pairs_of, len(index)), slope
