"""What the laws of a prognosis have in common, and their fit by penalised maximum likelihood.

A *law* is a parametric distribution of what follows referral: the time to the event, or its cause. It depends on each
patient through a few linear predictors `eta`, of shape (predictors, rows), each with a model matrix of its own.
See "Prognosis" in doc/methods.md.

A law's methods give *value and slopes*: along the first axis comes the quantity itself, and then its derivative in each
linear predictor.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..._weights.arrays import pieces
from ..equation import Point
from ..newton import climb

_ROWS_AT_ONCE = 1_000  # their quadrature nodes stay in the cache
_STEP = 1e-5  # of the differences that turn the analytic slopes into curvatures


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


class Law(ABC):
    """A distribution that depends on each patient through some linear predictors."""

    precision: Array  # of the normal prior of each coefficient, which is centred on 0

    @abstractmethod
    def columns(self, W: Array, referral: Array) -> list[Array]:
        """The model matrix of each linear predictor."""

    @abstractmethod
    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        """Each patient's log likelihood, given no event by referral, as (value and slopes, rows)."""


class TimeLaw(Law):
    """A law of the time from referral to the event."""

    @abstractmethod
    def log_survival(self, eta: Array, referral: Array, since: Array) -> Array:
        """The log chance of outliving the times `since` referral (rows, times), as (value and slopes, rows, times)."""

    @abstractmethod
    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        """The log density of an event and the log survival of a censored row, as (value and slopes, rows)."""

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


class Likelihood:
    """The weighted log likelihood of a law, with its normal prior as a penalty.

    The prior counts as much as it would against `n_distinct` rows of the weight 1. So neither the scale of the case
    weights nor repeating rows changes the fit. Rows that end at referral or before it add no term.
    """

    def __init__(self, law: Law, patients: Patients, v: Array, n_distinct: int) -> None:
        self._law = law
        self._n_rows = len(v)
        self._total_weight = float(v.sum())
        self._penalty = law.precision * self._total_weight / n_distinct
        self._followed = np.flatnonzero(patients.since > 0)
        self._patients = patients.take(self._followed)
        self._v = v[self._followed]
        self._columns = law.columns(self._patients.W, self._patients.referral)

    def _terms(self, eta: Array) -> Array:
        """Each followed row's unweighted log likelihood, as (value and slopes, rows)."""
        runs = pieces(len(self._v), _ROWS_AT_ONCE)
        return np.hstack([self._law.log_likelihood(eta[:, rows], self._patients.take(rows)) for rows in runs])

    def _slopes(self, coef: Array) -> Array:
        """The slope of each row's term in each linear predictor, as (predictors, rows)."""
        return self._terms(predictors(self._columns, coef))[1:]

    def _score(self, slopes: Array) -> Array:
        """The gradient of the weighted log likelihood in the coefficients, from the slopes in the predictors."""
        return np.concatenate([(self._v * slope) @ X for slope, X in zip(slopes, self._columns, strict=True)])

    def _curvatures(self, eta: Array) -> Array:
        """Minus each weighted term's second derivatives, as (predictors, predictors, rows).

        They are central differences of the slopes, made symmetric.
        """
        steps = _STEP * np.eye(len(eta))[:, :, None]  # each moves one predictor of every row
        differences = np.array([self._terms(eta - step)[1:] - self._terms(eta + step)[1:] for step in steps])
        return (differences + differences.transpose(1, 0, 2)) * (self._v / (4 * _STEP))

    def _information(self, curvatures: Array) -> Array:
        """Minus the Hessian in the coefficients, which has a block for each pair of linear predictors."""
        blocks = []
        for j, left in enumerate(self._columns):
            blocks.append([(left.T * curvatures[j, k]) @ right for k, right in enumerate(self._columns)])
        return np.block(blocks)

    def _evaluate(self, coef: Array) -> tuple[Point, float]:
        """The score and the information at these coefficients, and the log likelihood, all without the penalty."""
        eta = predictors(self._columns, coef)
        terms = self._terms(eta)
        point = Point(coef, score=self._score(terms[1:]), information=self._information(self._curvatures(eta)))
        return point, self._v @ terms[0]

    def _penalised_inverse(self, information: Array) -> Array:
        """The inverse of the information with the penalty added."""
        return np.linalg.pinv(information + np.diag(self._penalty), hermitian=True)

    def _influence(self, coef: Array, inverse: Array) -> Array:
        """The derivative of the fitted coefficients in each case weight, by the implicit function theorem."""
        # The penalty is proportional to the total weight, so every row has a part in it, followed or not.
        scores = np.tile(-self._penalty * coef / self._total_weight, (self._n_rows, 1))
        slopes = self._slopes(coef)
        for slope, X, block in zip(slopes, self._columns, _coefficient_blocks(self._columns), strict=True):
            scores[self._followed, block] += slope[:, None] * X
        return scores @ inverse

    def _leverage(self, curvatures: Array, inverse: Array) -> Array:
        """trace(inverse @ I_i) for each row's term I_i of the information. It is 0 for a row that is not followed."""
        blocks = _coefficient_blocks(self._columns)
        of_followed = np.zeros(len(self._v))
        for j, left in enumerate(self._columns):
            for k, right in enumerate(self._columns):
                of_followed += curvatures[j, k] * np.sum(left @ inverse[blocks[j], blocks[k]] * right, axis=1)
        leverage = np.zeros(self._n_rows)
        leverage[self._followed] = of_followed
        return leverage

    def maximise(self, start: Array) -> LawFit:
        """Fit the law from the coefficients `start`."""
        all_free = np.ones(len(start), dtype=bool)
        top, _ = climb(self._evaluate, start, self._penalty, free=all_free, size=self._total_weight)
        coef = top.beta
        inverse = self._penalised_inverse(top.information)
        gradient = top.score - self._penalty * coef
        converged = bool(abs(gradient @ inverse @ gradient) < 1e-7 * self._total_weight)
        if converged:
            # The likelihood is too flat here to show the last digits, but its gradient is not.
            for _ in range(3):
                gradient = self._score(self._slopes(coef)) - self._penalty * coef
                coef = coef + inverse @ gradient

        curvatures = self._curvatures(predictors(self._columns, coef))
        inverse = self._penalised_inverse(self._information(curvatures))
        return LawFit(coef, self._influence(coef, inverse), self._leverage(curvatures, inverse), converged)
