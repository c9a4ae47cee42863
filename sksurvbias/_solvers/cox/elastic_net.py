"""The path of the weighted Cox model under an elastic-net penalty. See "Elastic net" in doc/methods.md.

There may be very many columns, so no matrix of all columns by all columns is ever formed.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from ..._kernels.descent import descend, inner_products
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ..._weights.risk_sets import RiskSets
from ..newton import OFFSET_OVERFLOWS, solve
from ..scaled import ScaledCovariates
from .active_set import step_keeping_signs
from .cox_fixed import CoxEquation

_MEMORY = 6  # the number of earlier steps from which Anderson's method extrapolates
_NEWTON_COLUMNS = 200  # the most columns of one ordinary Cox fit
_PATIENCE = 10  # so many steps of coordinate descent at one penalty are never slow
_HESSIAN_CELLS = 2e7  # the most values of active columns from which a Hessian is made
_CACHE_LINE = 64  # bytes
_CACHED_ROWS = 256  # so many rows stay in the cache while they are transposed


def _aligned(values: Array) -> Array:
    """A copy of a vector that starts at a cache line. Vector instructions then read one line at a time, and not two."""
    room = np.empty(len(values) + _CACHE_LINE // values.itemsize)
    first = (-room.ctypes.data % _CACHE_LINE) // values.itemsize
    copy = room[first : first + len(values)]
    copy[:] = values
    return copy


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

    def dense(self, places: Array) -> Array:
        """Some of the columns as a new array, (columns, rows)."""
        if sparse.issparse(self.T):
            return self.T[places].toarray()
        return self.T[places]

    def products(self, places: Array, by_row: Array) -> Array:
        """The inner product of each of the columns `places` with a vector, without a copy of those columns."""
        return inner_products(self.compressed, places, by_row)

    @cached_property
    def lengths(self) -> Array:
        """The root of each column's sum of squares."""
        if sparse.issparse(self.T):
            return np.sqrt((self.T**2).sum(axis=1))
        return np.sqrt(np.einsum("ij,ij->i", self.T, self.T))

    def variances(self) -> Array:
        """Each column's mean square about its weighted mean."""
        n_rows = self.T.shape[1]
        mean_square = self.lengths**2 / n_rows
        if not sparse.issparse(self.T):  # dense columns are centred already
            return mean_square
        unweighted_mean = self.T.sum(axis=1) / n_rows
        return mean_square - 2 * self.mean * unweighted_mean + self.mean**2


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
        self._root_v = np.sqrt(self._v)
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

    def standardised(self, change: Array) -> Array:
        """A change in the predictors about its mean, scaled so that each row counts by its weight in inner products.

        The solver then takes the same steps for a row of weight 2 as for that row twice.
        """
        return (change - self._v @ change / self._v.sum()) * self._root_v

    def hessian(self, eta: Array, loss: Loss, columns: Array) -> Array:
        """The Hessian of the `loss` at `eta`, in the coefficients of some `columns`, which are (columns, rows)."""
        relative = self._v * np.exp(eta - eta.max())
        has_events = self._deaths > 0
        sums = self.risk.sums(relative, np.ascontiguousarray(columns.T))[has_events]
        means = sums[:, 1:] / sums[:, :1]
        # The risk sets' covariances, as second moments less squared means. A matrix times its own transpose is the
        # fastest product, hence the square roots.
        rows = columns * np.sqrt(np.maximum(loss.curvature, 0))
        means *= np.sqrt(self._k * self._deaths)[has_events, None]
        return rows @ rows.T - means.T @ means


class Solution(NamedTuple):
    """Coefficients, with the linear predictors and the loss that they give."""

    beta: Array
    eta: Array
    loss: Loss


class _Step(NamedTuple):
    """Where a Newton step ended, in the working columns' coefficients and in the linear predictors."""

    beta: Array
    eta: Array
    change: Array  # in the linear predictors, as from `PartialLikelihood.standardised`


def _extrapolated(history: list[_Step]) -> tuple[Array, Array]:
    """Anderson's extrapolation: the coefficients and the predictors of the mixture whose changes cancel best."""
    changes = np.array([step.change for step in history])
    gram = changes @ changes.T
    ridge = 1e-8 * np.diag(np.diag(gram) + 1e-200)  # the changes may be collinear, or zero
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


class _Scores:
    """Tells which columns' scores reach a threshold, and computes few of the scores to do so.

    A score is a column's inner product with the loss's slope. By the Cauchy-Schwarz inequality, it moves by at most the
    column's length times the distance that the slope moves. So a score that was far below need not be computed again.
    """

    def __init__(self, columns: Columns, slope: Array, score: Array) -> None:
        self._columns = columns
        self._slope = slope
        self._bound = np.abs(score)  # from above, on the size of each score
        self._is_exact = np.ones(len(score), dtype=bool)

    def move_to(self, slope: Array) -> None:
        """Take a new slope of the loss."""
        self._bound += self._columns.lengths * np.linalg.norm(slope - self._slope)
        self._is_exact[:] = False
        self._slope = slope

    def reach(self, threshold: Array, among: Array) -> Array:
        """Which of the columns in the mask `among` have a score whose size is at least their `threshold`."""
        in_doubt = np.flatnonzero(among & ~self._is_exact & (self._bound >= threshold))
        self._bound[in_doubt] = np.abs(self._columns.products(in_doubt, self._slope))
        self._is_exact[in_doubt] = True
        return among & (self._bound >= threshold)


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
        self._most_steps = 0  # at any one penalty so far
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

    def _exact_step(self, point: Solution, stepped: Array, change: Array, alpha: float) -> Solution:
        """Go on from a step of coordinate descent, by Newton's step with the exact Hessian of the active columns.

        Descent took `point` to the coefficients `stepped`, with this `change` in the predictors. It finds which columns
        are active, but crawls if they are nearly collinear, as when they are nearly as many as the rows.
        """
        active = np.flatnonzero((stepped != 0) | (point.beta != 0))
        columns = self.columns.dense(active)
        l1 = alpha * self.l1_ratio * self.factor[active]
        l2 = alpha * (1 - self.l1_ratio) * self.factor[active]
        start = stepped[active]
        hessian = self.likelihood.hessian(point.eta, point.loss, columns)
        # That of the penalised quadratic about `point`, at `start`.
        gradient = hessian @ (start - point.beta[active]) - columns @ point.loss.slope
        gradient += l1 * np.sign(start) + l2 * start
        hessian += np.diag(l2)

        moving = np.flatnonzero(start)
        end = start.copy()
        with suppress(np.linalg.LinAlgError):  # the step of the descent then stands
            end[moving] = step_keeping_signs(
                start[moving], gradient[moving], hessian[np.ix_(moving, moving)], has_kink=l1[moving] > 0
            )
        beta = stepped.copy()
        beta[active] = end
        return self._at(beta, point.eta + change + (end - start) @ columns)

    def _exact_step_pays(self, n_active: int) -> bool:
        """Whether descent has needed so many steps, at this penalty or a larger one, that exact Hessians cost less."""
        n_values = n_active * max(n_active, len(self.offset))
        if not 0 < n_values <= _HESSIAN_CELLS:
            return False
        # Measured times, in units of descent's visit to one value. A penalty takes about two exact steps.
        descent_cost = n_active * self.columns.T.size / len(self.factor) + 1e6  # `size` counts the stored values
        exact_cost = n_values * (8 + n_active / 18)
        return self._most_steps > _PATIENCE + 2 * exact_cost / descent_cost

    def _solve(self, point: Solution, alpha: float, places: Array) -> Solution:
        """Minimise in the columns `places` by proximal Newton steps, or Anderson's extrapolation of them."""
        penalties = alpha * self.l1_ratio * self.factor, alpha * (1 - self.l1_ratio) * self.factor
        history: list[_Step] = []
        objective = self._objective(point, alpha, places)
        for n_steps in range(self.max_iter):
            self.n_iter += 1
            self._most_steps = max(self._most_steps, n_steps)
            # `descend` writes its result into these two.
            beta = point.beta.copy()
            change = _aligned(np.zeros(len(point.eta)))
            slope = _aligned(point.loss.slope)
            curvature = _aligned(point.loss.curvature)
            step_size = descend(self.columns.compressed, places, penalties, slope, curvature, beta, change)
            if step_size <= self.tol:
                # So small a step is worth another evaluation only if it lets a column in or out.
                if np.array_equal(beta == 0, point.beta == 0):
                    return point
                return self._at(beta, point.eta + change)

            highest_accepted = objective + 1e-14 * abs(objective)  # to allow for rounding
            if self._exact_step_pays(int(np.count_nonzero(beta))):
                trial = self._exact_step(point, beta, change, alpha)
                objective_of_trial = self._objective(trial, alpha, places)
                if objective_of_trial <= highest_accepted:
                    point = trial
                    objective = objective_of_trial
                    history = []
                    continue

            step = _Step(beta[places], point.eta + change, self.likelihood.standardised(change))
            history = [*history[-_MEMORY:], step]
            for coefficients, eta in _trials(point.beta[places], point.eta, history):
                beta[places] = coefficients
                trial = self._at(beta, eta)
                objective_of_trial = self._objective(trial, alpha, places)
                if objective_of_trial <= highest_accepted:
                    point = trial
                    objective = objective_of_trial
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
            columns = self.columns.dense(places[batch])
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
        scores = _Scores(self.columns, point.loss.slope, self._score)
        last_alpha = self.largest_alpha
        last_gap = np.inf  # between the penalties of those two solutions
        for alpha in alphas:
            if alpha >= self.largest_alpha:
                yield point
                continue
            # The strong rule guesses which columns can enter, and the optimality conditions catch its mistakes.
            working = (point.beta != 0) | (before.beta != 0)
            working |= scores.reach(self.l1_ratio * self.factor * (2 * alpha - last_alpha), among=~working)
            gap = last_alpha - alpha
            start = self._warm_start(point, before, min(gap / last_gap, 2), alpha, working)
            before = point
            point = start

            missed = working
            while missed.any():
                # The guess is worst for the columns that are just entering. They go first, so that the others can
                # adjust to them within the same sweep.
                places = np.flatnonzero(working)
                smallest_first = np.argsort(np.abs(point.beta[places]), kind="stable")
                point = self._solve(point, alpha, places[smallest_first])
                scores.move_to(point.loss.slope)
                missed = scores.reach(alpha * self.l1_ratio * self.factor, among=~working)
                working = working | missed
            last_alpha = alpha
            last_gap = gap if gap > 0 else np.inf
            yield point
