"""The path of the weighted Cox model under an elastic-net penalty. See "Elastic net" in doc/methods.md.

There may be very many columns, so no matrix of all columns by all columns is ever formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from ..._kernels.descent import descend
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ..._weights.risk_sets import RiskSets
from ..newton import OFFSET_OVERFLOWS, solve
from ..scaled import ScaledCovariates
from .cox_fixed import CoxEquation

_MEMORY = 6  # the number of earlier steps from which Anderson's method extrapolates
_NEWTON_COLUMNS = 200  # the most columns of one ordinary Cox fit
_CACHED_ROWS = 256  # so many rows stay in the cache while they are transposed


class Columns:
    """Some rows of X, by column. Dense ones are centred, and sparse ones stay sparse.

    `T` is (columns, rows), and `centre` is what was taken off each column. `compressed` holds the values, the row
    indices and the column bounds, as `descend` takes them.
    """

    def __init__(self, X: Data, rows: Array, v: Array) -> None:
        share_by_row = np.bincount(rows, v / v.sum(), X.shape[0])
        self.mean = share_by_row @ X
        if sparse.issparse(X):
            self.centre = np.zeros_like(self.mean)
            self.T = sparse.csr_array(X[rows].T, dtype=float)
            self.T.sum_duplicates()
            self.compressed = self.T.data, self.T.indices.astype(np.int64), self.T.indptr.astype(np.int64)
        else:
            self.centre = self.mean
            self.T = np.empty((X.shape[1], len(rows)))
            for part in pieces(len(rows), _CACHED_ROWS):
                self.T[:, part] = (X[rows[part]] - self.mean).T
            no_indices = np.empty(0, dtype=np.int64)
            self.compressed = self.T.ravel(), no_indices, len(rows) * np.arange(X.shape[1] + 1)

    def variances(self) -> Array:
        """Each column's mean square about its weighted mean."""
        if sparse.issparse(self.T):
            return (self.T**2).sum(axis=1) / self.T.shape[1] - self.mean**2
        return np.einsum("ij,ij->i", self.T, self.T) / self.T.shape[1]


class Loss(NamedTuple):
    """Minus the weighted log partial likelihood for one unit of weight, at some linear predictors."""

    value: float
    slope: Array  # minus its gradient in the linear predictors
    curvature: Array  # the diagonal of a matrix that is never below its Hessian
    steps: Array  # of the baseline hazard, for the largest predictor


class PartialLikelihood:
    """The `Loss` as a function of the linear predictors.

    Only the share `included` of each row counts, as in a fold, but the inverse weights stay those from all rows.
    """

    def __init__(self, risk: RiskSets, included: Array | float = 1.0) -> None:
        self.risk = risk
        self._v = risk.v * included
        event_v = self._v[risk.events]
        mass = event_v * risk.own
        self._deaths = risk.per_time(mass)
        # The events keep their total case weight, as under a ridge, and then the whole weight is 1.
        self.size = self._v.sum() * (risk.k @ self._deaths) / event_v.sum()
        self._k = risk.k / self.size
        self._observed = np.bincount(risk.events, mass * self._k[risk.at], len(risk.v))
        self.saturated = float(self._k @ xlogy(self._deaths, self._deaths))  # the least loss that any model can have

    def __call__(self, eta: Array) -> Loss:
        with np.errstate(all="ignore"):  # a trial step may be far too long, and is then shortened
            eta = eta - eta.max()
            relative = self._v * np.exp(eta)
            totals = np.where(self._deaths > 0, self.risk.sums(relative)[:, 0], 1)
            steps = self._deaths / totals
            expected = self.risk.totals((self._k * steps)[:, None], relative)[:, 0]
            value = self._k @ (self._deaths * np.log(totals)) - self._observed @ eta
            slope = self._observed - expected
        if not np.isfinite(value + expected.sum()):
            value = np.inf
        return Loss(value, slope, curvature=expected, steps=steps)


class Solution(NamedTuple):
    """Coefficients, with the linear predictors and the loss that they give."""

    beta: Array
    eta: Array
    loss: Loss


class _Step(NamedTuple):
    """Where a Newton step ended, in the working columns' coefficients and in the linear predictors."""

    beta: Array
    eta: Array
    change: Array  # in the linear predictors, about its mean


def _extrapolated(history: list[_Step]) -> tuple[Array, Array]:
    """Anderson's extrapolation: the coefficients and the predictors of the mixture whose changes cancel best."""
    changes = np.array([step.change for step in history])
    gram = changes @ changes.T
    ridge = 1e-12 * np.diag(np.diag(gram) + 1e-200)  # the changes may be collinear, or zero
    shares = np.linalg.solve(gram + ridge, np.ones(len(gram)))
    beta = shares @ np.array([step.beta for step in history])
    eta = shares @ np.array([step.eta for step in history])
    return beta / shares.sum(), eta / shares.sum()


def _trials(beta: Array, eta: Array, history: list[_Step]) -> Iterator[tuple[Array, Array]]:
    """The coefficients and predictors to try from `beta` and `eta`, boldest first.

    They are the extrapolation of the steps so far, the end of the last step, and ever shorter steps towards that.
    """
    if len(history) > 1:
        yield _extrapolated(history)
    last = history[-1]
    yield last.beta, last.eta
    for share in 0.5 ** np.arange(1, 30):
        yield beta + share * (last.beta - beta), eta + share * (last.eta - eta)


@dataclass
class ElasticNet:
    """The penalty is alpha * sum(factor * (l1_ratio * |beta| + (1 - l1_ratio) * beta^2 / 2)).

    `null` is the solution with the offset alone, and `largest_alpha` the penalty below which the first penalised
    column enters. `n_iter` and `converged` are of all that has been solved so far.
    """

    columns: Columns
    likelihood: PartialLikelihood
    l1_ratio: float
    factor: Array
    tol: float
    max_iter: int
    offset: Array  # of each row

    def __post_init__(self) -> None:
        self.n_iter = 0
        self.converged = True
        self.null = self._at(np.zeros(len(self.factor)), self.offset)
        if np.isinf(self.null.loss.value) and self.offset.any():
            raise ValueError(OFFSET_OVERFLOWS)
        # The path starts from the fit of the columns that have no penalty.
        self._start = self._solve(self.null, 0.0, np.flatnonzero(self.factor == 0))
        self._score = self.columns.T @ self._start.loss.slope
        penalised = self.factor > 0
        self.largest_alpha = float(np.max(np.abs(self._score[penalised]) / self.factor[penalised])) / self.l1_ratio

    def _at(self, beta: Array, eta: Array) -> Solution:
        return Solution(beta, eta, self.likelihood(eta))

    def _objective(self, point: Solution, alpha: float, places: Array) -> float:
        """The loss plus the penalty on the columns `places`."""
        beta = point.beta[places]
        size = self.l1_ratio * np.abs(beta) + (1 - self.l1_ratio) * beta**2 / 2
        return point.loss.value + alpha * (self.factor[places] @ size)

    def _solve(self, point: Solution, alpha: float, places: Array) -> Solution:
        """Minimise in the columns `places` by proximal Newton steps, or Anderson's extrapolation of them."""
        penalties = alpha * self.l1_ratio * self.factor, alpha * (1 - self.l1_ratio) * self.factor
        history: list[_Step] = []
        objective = self._objective(point, alpha, places)
        for _ in range(self.max_iter):
            self.n_iter += 1
            # `descend` writes its result into these two.
            beta = point.beta.copy()
            change = np.zeros(len(point.eta))
            loss = point.loss
            step_size = descend(self.columns.compressed, places, penalties, loss.slope, loss.curvature, beta, change)
            if step_size <= self.tol:
                # So small a step is worth another evaluation only if it lets a column in or out.
                if np.array_equal(beta == 0, point.beta == 0):
                    return point
                return self._at(beta, point.eta + change)

            history = [*history[-_MEMORY:], _Step(beta[places], point.eta + change, change - change.mean())]
            for coefficients, eta in _trials(point.beta[places], point.eta, history):
                beta[places] = coefficients
                trial = self._at(beta, eta)
                trial_objective = self._objective(trial, alpha, places)
                if trial_objective <= objective + 1e-14 * abs(objective):
                    point = trial
                    objective = trial_objective
                    break
                history = history[-1:]  # the earlier steps misled, so forget them
            else:  # no trial was lower
                break
        self.converged = False
        return point

    def separating(self, places: Array) -> Array:
        """Those of the columns `places` whose coefficients have no finite estimate without a penalty.

        A penalty holds the other coefficients finite, so these columns alone decide that, by an ordinary Cox fit.
        Very many are tried in batches, which finds all but a combination of columns from different batches.
        """
        risk = self.likelihood.risk
        has_diverged = np.zeros(len(places), dtype=bool)
        for batch in pieces(len(places), _NEWTON_COLUMNS):
            columns = self.columns.T[places[batch]]
            if sparse.issparse(columns):
                columns = columns.toarray()
            covariates = ScaledCovariates.of(columns.T, np.arange(len(risk.v)), risk.v)
            has_diverged[batch] = solve(CoxEquation(risk, covariates), alpha=0.0, rescue=False).diverged
        return places[has_diverged]

    def hidden_by_units(self, beta: Array) -> Array:
        """Which columns have no coefficient and a score beyond chance, but a hundredth of another's spread."""
        variance = np.divide(self.columns.variances(), self.factor**2, out=np.zeros(len(beta)), where=self.factor > 0)
        is_small = (beta == 0) & (1e4 * variance < variance.max())
        hidden = np.zeros(len(beta), dtype=bool)
        if is_small.any():
            slope = self.likelihood(self.offset + beta @ self.columns.T).slope
            small = self.columns.T[np.flatnonzero(is_small)]
            score = small @ slope
            score_variance = small**2 @ slope**2
            # Four standard errors, and more for the largest of many.
            critical = 16 + 2 * np.log(is_small.sum())
            hidden[is_small] = score**2 > critical * score_variance + 1e-20 * variance.max()
        return hidden

    def _warm_start(self, point: Solution, before: Solution, ahead: float, alpha: float, working: Array) -> Solution:
        """The better of the last solution, and a guess that goes on from it by `ahead` times the path's last move."""
        beta_move = point.beta - before.beta
        eta_move = point.eta - before.eta
        # A column without a penalty may have no finite optimum, and nothing would then stop its drift along the path.
        unpenalised = np.flatnonzero(self.factor == 0)
        if len(unpenalised):
            eta_move -= beta_move[unpenalised] @ self.columns.T[unpenalised]
            beta_move[unpenalised] = 0
        guess = self._at(point.beta + ahead * beta_move, point.eta + ahead * eta_move)
        if self._objective(guess, alpha, working) < self._objective(point, alpha, working):
            return guess
        return point

    def path(self, alphas: Array) -> Iterator[Solution]:
        """The solution at each of some falling penalties."""
        point = before = self._start  # the last solution, and the one before it
        score = self._score
        last_alpha = self.largest_alpha
        last_gap = np.inf  # between the penalties of those two solutions
        for alpha in alphas:
            if alpha >= self.largest_alpha:
                yield point
                continue
            # The strong rule guesses which columns can enter, and the optimality conditions catch its mistakes.
            working = (point.beta != 0) | (before.beta != 0)
            working |= np.abs(score) >= self.l1_ratio * self.factor * (2 * alpha - last_alpha)
            gap = last_alpha - alpha
            start = self._warm_start(point, before, min(gap / last_gap, 2), alpha, working)
            before = point
            point = start

            missed = working
            while missed.any():
                point = self._solve(point, alpha, np.flatnonzero(working))
                if working.all():  # nothing is left to check, and every column stays in at the next penalty
                    score = np.full(len(score), np.inf)
                    break
                score = self.columns.T @ point.loss.slope
                missed = ~working & (np.abs(score) > alpha * self.l1_ratio * self.factor)
                working = working | missed
            last_alpha = alpha
            last_gap = gap if gap > 0 else np.inf
            yield point
