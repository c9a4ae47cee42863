"""The path of the weighted Cox model under an elastic-net penalty. Nothing here is columns by columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from ..._kernels.descent import descend
from ..._typing import Array, Data
from ..._weights.risk_sets import RiskSets

_MEMORY = 6  # the number of earlier steps from which Anderson's method extrapolates


class Columns:
    """Some rows of X, by column. Dense ones are centred, and sparse ones stay sparse."""

    def __init__(self, X: Data, rows: Array, v: Array) -> None:
        self.mean = np.bincount(rows, v / v.sum(), X.shape[0]) @ X
        if sparse.issparse(X):
            self.T = sparse.csr_array(X[rows].T, dtype=float)
            self.T.sum_duplicates()
            self.compressed = self.T.data, self.T.indices.astype(np.int64), self.T.indptr.astype(np.int64)
        else:
            self.T = np.empty((X.shape[1], len(rows)))
            for first in range(0, len(rows), 256):  # a few rows at a time stay in the cache
                self.T[:, first : first + 256] = (X[rows[first : first + 256]] - self.mean).T
            self.compressed = self.T.ravel(), np.empty(0, dtype=np.int64), len(rows) * np.arange(X.shape[1] + 1)
        self.centre = 0 * self.mean if sparse.issparse(X) else self.mean


class Loss(NamedTuple):
    """Minus the weighted log partial likelihood for one unit of weight, at some linear predictors.

    `slope` is minus its gradient in them, and `curvature` the diagonal of a matrix that is never below its Hessian.
    """

    value: float
    slope: Array
    curvature: Array
    steps: Array  # of the baseline hazard, for the largest predictor


class PartialLikelihood:
    """That of the share of each row that is `included`, under the weights of all rows."""

    def __init__(self, risk: RiskSets, included: Array | float = 1.0) -> None:
        self.risk, self._v = risk, risk.v * included
        mass = self._v[risk.events] * risk.own
        self._deaths = risk.per_time(mass)
        # The events keep their total case weight, as under a ridge, and then the whole weight is 1.
        self.size = self._v.sum() * (risk.k @ self._deaths) / self._v[risk.events].sum()
        self._k = risk.k / self.size
        self._observed = np.bincount(risk.events, mass * self._k[risk.at], len(risk.v))
        self.saturated = float(self._k @ xlogy(self._deaths, self._deaths))

    def __call__(self, eta: Array) -> Loss:
        with np.errstate(all="ignore"):  # a trial step may be far too long, and is then shortened
            relative = self._v * np.exp(eta := eta - eta.max())
            totals = np.where(self._deaths > 0, self.risk.sums(relative)[:, 0], 1)
            steps = self._deaths / totals
            expected = self.risk.totals((self._k * steps)[:, None], relative)[:, 0]
            value = self._k @ (self._deaths * np.log(totals)) - self._observed @ eta
            slope = self._observed - expected
        return Loss(value if np.isfinite(value + expected.sum()) else np.inf, slope, expected, steps)


class Solution(NamedTuple):
    """Coefficients, with the linear predictors and the loss that they give."""

    beta: Array
    eta: Array
    loss: Loss


def _trials(beta: Array, eta: Array, history: list[tuple[Array, ...]]) -> Iterator[tuple[Array, Array]]:
    """The mixture of recent results whose steps cancel best; then the last result, and shorter steps towards it."""
    if len(history) > 1:
        betas, etas, changes = map(np.array, zip(*history, strict=True))
        gram = changes @ changes.T
        shares = np.linalg.solve(gram + 1e-12 * np.diag(np.diag(gram) + 1e-200), np.ones(len(gram)))
        yield shares @ betas / shares.sum(), shares @ etas / shares.sum()
    yield history[-1][0], history[-1][1]
    for share in 0.5 ** np.arange(1, 30):
        yield beta + share * (history[-1][0] - beta), eta + share * (history[-1][1] - eta)


@dataclass
class ElasticNet:
    """The penalty is alpha * sum(factor * (l1_ratio * |beta| + (1 - l1_ratio) * beta^2 / 2))."""

    columns: Columns
    likelihood: PartialLikelihood
    l1_ratio: float
    factor: Array
    tol: float
    max_iter: int

    def __post_init__(self) -> None:
        self.n_iter, self.converged = 0, True
        self.null = self._at(np.zeros(len(self.factor)), np.zeros(self.columns.T.shape[1]))
        self._start = self._solve(self.null, 0.0, np.flatnonzero(self.factor == 0))
        self._score = self.columns.T @ self._start.loss.slope
        penalised = self.factor > 0
        self.largest_alpha = float(np.max(np.abs(self._score[penalised]) / self.factor[penalised])) / self.l1_ratio

    def _at(self, beta: Array, eta: Array) -> Solution:
        return Solution(beta, eta, self.likelihood(eta))

    def _objective(self, point: Solution, alpha: float, places: Array) -> float:
        beta = point.beta[places]
        size = self.l1_ratio * np.abs(beta) + (1 - self.l1_ratio) * beta**2 / 2
        return point.loss.value + alpha * (self.factor[places] @ size)

    def _solve(self, point: Solution, alpha: float, places: Array) -> Solution:
        """Proximal Newton steps in some columns, each from Anderson's extrapolation if that is lower."""
        penalties = alpha * self.l1_ratio * self.factor, alpha * (1 - self.l1_ratio) * self.factor
        history, now = list[tuple[Array, ...]](), self._objective(point, alpha, places)
        for _ in range(self.max_iter):
            beta, change, (_, slope, curvature, _) = point.beta.copy(), np.zeros(len(point.eta)), point.loss
            self.n_iter += 1
            if descend(self.columns.compressed, places, penalties, slope, curvature, beta, change) <= self.tol:
                return point if np.array_equal(beta == 0, point.beta == 0) else self._at(beta, point.eta + change)
            history = [*history[-_MEMORY:], (beta[places], point.eta + change, change - change.mean())]
            for coefficients, eta in _trials(point.beta[places], point.eta, history):
                beta[places] = coefficients
                if (then := self._objective(trial := self._at(beta, eta), alpha, places)) <= now + 1e-14 * abs(now):
                    point, now = trial, then
                    break
                history = history[-1:]
            else:
                break
        self.converged = False
        return point

    def hidden_by_units(self, beta: Array) -> Array:
        """Which columns have no coefficient and a score beyond chance, but a hundredth of another's spread."""
        T, hidden = self.columns.T, np.zeros(len(beta), dtype=bool)
        squares = (T**2).sum(axis=1) if sparse.issparse(T) else np.einsum("ij,ij->i", T, T)
        variance = squares / T.shape[1] - (self.columns.mean - self.columns.centre) ** 2
        variance = np.divide(variance, self.factor**2, np.zeros(len(beta)), where=self.factor > 0)
        if (small := (beta == 0) & (1e4 * variance < variance.max())).any():
            slope, T = self.likelihood(beta @ T).slope, T[np.flatnonzero(small)]
            chance = (16 + 2 * np.log(small.sum())) * (T**2 @ slope**2)
            hidden[small] = (T @ slope) ** 2 > chance + 1e-20 * variance.max()
        return hidden

    def path(self, alphas: Array) -> Iterator[Solution]:
        """The solution at each of some falling penalties."""
        point = before = self._start
        score, last, gap = self._score, self.largest_alpha, np.inf
        for alpha in alphas:
            if alpha >= self.largest_alpha:
                yield point
                continue
            # The strong rule guesses which columns can enter, and the optimality conditions catch its mistakes.
            working = (point.beta != 0) | (before.beta != 0)
            working |= np.abs(score) >= self.l1_ratio * self.factor * (2 * alpha - last)
            ahead, objective = min((last - alpha) / gap, 2), partial(self._objective, alpha=alpha, places=working)
            guess = self._at(
                point.beta + ahead * (point.beta - before.beta), point.eta + ahead * (point.eta - before.eta)
            )
            before, point, missed = point, min(point, guess, key=objective), working
            while missed.any():
                point = self._solve(point, alpha, np.flatnonzero(working))
                score = np.full(len(score), np.inf) if working.all() else self.columns.T @ point.loss.slope
                missed = ~working & (np.abs(score) > alpha * self.l1_ratio * self.factor)
                working = working | missed
            last, gap = alpha, last - alpha or np.inf
            yield point
