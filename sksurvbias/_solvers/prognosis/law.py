"""What the laws of a prognosis have in common, and their fit by penalised maximum likelihood.

A *law* is a parametric distribution of what follows referral: the time to the event, or its cause. It depends on each
patient through a few linear predictors `eta`, of shape (predictors, rows), each with a model matrix of its own.
See "Prognosis" in doc/methods.md.

A law's methods give *value and slopes*: along the first axis comes the quantity itself, and then its derivative in each
linear predictor.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..._weights.arrays import pieces, row_products
from ..equation import Point
from ..newton import climb

_ROWS_AT_ONCE = 1_000  # their quadrature nodes stay in the cache
_STEP = 1e-5  # of the differences that turn analytic slopes into second derivatives
_MOST_LAST_STEPS = 3


class Patients(NamedTuple):
    """The rows to which a law is fitted or applied."""

    W: Array  # (rows, covariates), whitened: see `Prognosis.whitened`
    referral: Array  # the time from the origin to referral
    since: Array  # the time from referral to the event or the censoring
    cause: Array  # the event's code, from 0; -1 for a censored row
    width: Array  # the event came within this long before `since`; 0 if it is exact or there is none

    def take(self, rows: Array | slice) -> "Patients":
        """The patients in these rows."""
        return Patients(*(values[rows] for values in self))


def _differenced(terms: Callable[[Array, Patients], Array], eta: Array, patients: Patients) -> Array:
    """The second derivatives of some terms, as (predictors, predictors, rows): central differences of their slopes."""
    steps = _STEP * np.eye(len(eta))[:, :, None]  # each moves one predictor of every row
    differences = np.array([terms(eta + step, patients)[1:] - terms(eta - step, patients)[1:] for step in steps])
    return (differences + differences.transpose(1, 0, 2)) / (4 * _STEP)


class Law(ABC):
    """A distribution that depends on each patient through some linear predictors."""

    precision: Array  # of the normal prior of each coefficient, which is centred on 0

    @abstractmethod
    def columns(self, W: Array, referral: Array) -> list[Array]:
        """The model matrix of each linear predictor."""

    @abstractmethod
    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        """Each patient's log likelihood, given no event by referral, as (value and slopes, rows)."""

    def by_differences(self, eta: Array, patients: Patients) -> tuple[Array, Array]:
        """The `log_likelihood`, and its second derivatives (predictors, predictors, rows) from differences."""
        return self.log_likelihood(eta, patients), _differenced(self.log_likelihood, eta, patients)

    def to_second_order(self, eta: Array, patients: Patients) -> tuple[Array, Array]:
        """What `by_differences` gives, from formulas if the law has them. Those are faster, once they are compiled."""
        return self.by_differences(eta, patients)


class TimeLaw(Law):
    """A law of the time from referral to the event."""

    @abstractmethod
    def log_survival(self, eta: Array, referral: Array, since: Array, *, rough: bool = False) -> Array:
        """The log chance of outliving the times `since` referral (rows, times), as (value and slopes, rows, times).

        A `rough` one has no slopes, and takes half the nodes of quadrature. That is enough to find quantiles.
        """

    @abstractmethod
    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        """The log density of an event and the log survival of a censored row, as (value and slopes, rows)."""

    @abstractmethod
    def _exact_terms_to_second_order(self, eta: Array, patients: Patients) -> tuple[Array, Array]:
        """The `_exact_terms`, and their second derivatives as (predictors, predictors, rows)."""

    def _interval_terms(self, eta: Array, patients: Patients) -> Array:
        """The log chance of an event within `width` before `since`, as (value and slopes, rows)."""
        ends = np.c_[patients.since - patients.width, patients.since]
        log_survival = self.log_survival(eta, patients.referral, ends)
        before, after = log_survival[..., 0], log_survival[..., 1]
        # log(S(before) - S(after)), through the chance of failing in the interval once it is reached.
        fails = -np.expm1(after[0] - before[0])
        value = before[0] + np.log(fails)
        slopes = after[1:] + (before[1:] - after[1:]) / fails
        return np.vstack([value, slopes])

    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        terms = self._exact_terms(eta, patients)
        in_interval = patients.width > 0
        if in_interval.any():
            terms[:, in_interval] = self._interval_terms(eta[:, in_interval], patients.take(in_interval))
        return terms

    def to_second_order(self, eta: Array, patients: Patients) -> tuple[Array, Array]:
        terms, second = self._exact_terms_to_second_order(eta, patients)
        in_interval = patients.width > 0
        if in_interval.any():
            their_eta = eta[:, in_interval]
            between_visits = patients.take(in_interval)
            terms[:, in_interval] = self._interval_terms(their_eta, between_visits)
            second[..., in_interval] = _differenced(self._interval_terms, their_eta, between_visits)
        return terms, second


def _coefficient_blocks(columns: list[Array]) -> list[slice]:
    """Where each model matrix has its coefficients, when they stand one after another in one vector."""
    edges = np.cumsum([0, *(matrix.shape[1] for matrix in columns)])
    return [slice(first, stop) for first, stop in pairwise(edges)]


def predictors(columns: list[Array], coef: Array) -> Array:
    """The linear predictors (predictors, rows), from their model matrices and all their coefficients in turn."""
    blocks = _coefficient_blocks(columns)
    return np.array([matrix @ coef[block] for matrix, block in zip(columns, blocks, strict=True)])


def gauss_points(n_points: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss-Legendre quadrature on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n_points)
    return (nodes + 1) / 2, weights / 2


@dataclass
class LawFit:
    """One fitted law."""

    coef: Array
    influence: Array  # (rows, coefficients): the derivative of the coefficients in each case weight
    leverage: Array  # (rows,): each row's share of the information
    converged: bool


class _Evaluation(NamedTuple):
    """A log likelihood at some coefficients, without the penalty. The arrays are of the rows that are followed."""

    point: Point
    height: float
    slopes: Array  # (predictors, rows): of each unweighted term
    curvatures: Array  # (predictors, predictors, rows): minus each weighted term's second derivatives


class Likelihood:
    """The weighted log likelihood of a law, with its normal prior as a penalty.

    The prior counts as much as it would against `n_distinct` rows of the weight 1. So neither the scale of the case
    weights nor repeating rows changes the fit. Rows that end at referral or before it add no term. Only if the sample
    `is_large` is anything compiled for it.
    """

    def __init__(self, law: Law, patients: Patients, v: Array, n_distinct: int, *, is_large: bool) -> None:
        self._to_second_order = law.to_second_order if is_large else law.by_differences
        self._n_rows = len(v)
        self._total_weight = float(v.sum())
        self._penalty = law.precision * self._total_weight / n_distinct
        self._followed = np.flatnonzero(patients.since > 0)
        self._patients = patients.take(self._followed)
        self._v = v[self._followed]
        self._columns = law.columns(self._patients.W, self._patients.referral)
        # With 100,000 rows a search ends within a hundredth of an error, and the last step squares that.
        self._negligible_gain = 1e-9 if is_large else 1e-16
        self._latest: _Evaluation | None = None

    def _score(self, slopes: Array) -> Array:
        """The gradient of the weighted log likelihood in the coefficients, from the slopes in the predictors."""
        return np.concatenate([(self._v * slope) @ X for slope, X in zip(slopes, self._columns, strict=True)])

    def _information(self, curvatures: Array) -> Array:
        """Minus the Hessian in the coefficients, which has a block for each pair of linear predictors."""
        blocks = []
        for j, left in enumerate(self._columns):
            blocks.append([(left.T * curvatures[j, k]) @ right for k, right in enumerate(self._columns)])
        return np.block(blocks)

    def _evaluate(self, coef: Array) -> _Evaluation:
        """The log likelihood at these coefficients. The latest is kept, as a search mostly ends there."""
        if self._latest is not None and np.array_equal(self._latest.point.beta, coef):
            return self._latest
        eta = predictors(self._columns, coef)
        terms = np.empty((1 + len(eta), len(self._v)))
        curvatures = np.empty((len(eta), *eta.shape))
        for rows in pieces(len(self._v), _ROWS_AT_ONCE):
            terms[:, rows], second = self._to_second_order(eta[:, rows], self._patients.take(rows))
            curvatures[..., rows] = -self._v[rows] * second
        point = Point(coef, score=self._score(terms[1:]), information=self._information(curvatures))
        self._latest = _Evaluation(point, self._v @ terms[0], terms[1:], curvatures)
        return self._latest

    def _point_and_height(self, coef: Array) -> tuple[Point, float]:
        found = self._evaluate(coef)
        return found.point, found.height

    def _penalised_inverse(self, information: Array) -> Array:
        """The inverse of the information with the penalty added."""
        return np.linalg.pinv(information + np.diag(self._penalty), hermitian=True)

    def _influence(self, coef: Array, slopes: Array, inverse: Array) -> Array:
        """The derivative of the fitted coefficients in each case weight, by the implicit function theorem."""
        # The penalty is proportional to the total weight, so every row has a part in it, followed or not.
        scores = np.tile(-self._penalty * coef / self._total_weight, (self._n_rows, 1))
        for slope, X, block in zip(slopes, self._columns, _coefficient_blocks(self._columns), strict=True):
            scores[self._followed, block] += slope[:, None] * X
        return scores @ inverse

    def _leverage(self, curvatures: Array, inverse: Array) -> Array:
        """trace(inverse @ I_i) for each row's term I_i of the information. It is 0 for a row that is not followed."""
        blocks = _coefficient_blocks(self._columns)
        of_followed = np.zeros(len(self._v))
        for j, left in enumerate(self._columns):
            for k, right in enumerate(self._columns):
                of_followed += curvatures[j, k] * row_products(left @ inverse[blocks[j], blocks[k]], right)
        leverage = np.zeros(self._n_rows)
        leverage[self._followed] = of_followed
        return leverage

    def _newton_step(self, point: Point) -> tuple[Array, float]:
        """Newton's step from a point, and twice the gain that it promises for each unit of weight."""
        gradient = point.score - self._penalty * point.beta
        step = self._penalised_inverse(point.information) @ gradient
        return step, abs(float(gradient @ step)) / self._total_weight

    def climb(self, start: Array) -> Array:
        """The coefficients at which a search from `start` finds nothing left to gain."""
        all_free = np.ones(len(start), dtype=bool)
        top, _ = climb(self._point_and_height, start, self._penalty, free=all_free, size=self._total_weight)
        return top.beta

    def maximise(self, start: Array) -> LawFit:
        """Fit the law from the coefficients `start`."""
        top = self._evaluate(self.climb(start))
        step, gain = self._newton_step(top.point)
        converged = bool(gain < 1e-7)
        coef = top.point.beta
        if converged:
            # The likelihood is too flat here to show the last digits, but its gradient is not.
            for _ in range(_MOST_LAST_STEPS):
                if gain < self._negligible_gain:
                    break
                top = self._evaluate(top.point.beta + step)
                step, gain = self._newton_step(top.point)
            coef = top.point.beta + step  # too small a step to change the influences, but finite differences see it

        inverse = self._penalised_inverse(top.point.information)
        influence = self._influence(coef, top.slopes, inverse)
        return LawFit(coef, influence, self._leverage(top.curvatures, inverse), converged)
