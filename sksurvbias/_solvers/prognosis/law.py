"""A law that depends on each patient through a few linear predictors, and its penalised maximum likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..._weights.arrays import pieces
from ..equation import Point
from ..newton import climb

_ROWS_AT_ONCE = 1_000  # their quadrature nodes stay in the cache
_STEP = 1e-5  # of the differences that turn the analytic slopes into curvatures


class Patients(NamedTuple):
    """Standardised covariates, referral, and the time since referral. `cause` is -1 for a censored row.

    An event that is not exact came within `width` before `since`.
    """

    W: Array
    referral: Array
    since: Array
    cause: Array
    width: Array

    def take(self, rows: Array | slice) -> "Patients":
        """Some of them."""
        return Patients(*(values[rows] for values in self))


class Law(ABC):
    """Its methods take the linear predictors `eta`, as (predictors, rows).

    Along the first axis of what they give is a value, and then its slope in each predictor.
    """

    precision: Array  # of the normal prior of each coefficient, which is centred on 0

    @abstractmethod
    def columns(self, W: Array, referral: Array) -> list[Array]:
        """The model matrix of each linear predictor."""

    @abstractmethod
    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        """Each patient's term, for patients who were event-free at referral."""


class TimeLaw(Law):
    """A law of the time from referral to the event."""

    @abstractmethod
    def log_survival(self, eta: Array, referral: Array, since: Array) -> Array:
        """The log chance of outliving each of the times `since` referral, which are (rows, times)."""

    @abstractmethod
    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        """The log density of each event, and the log survival of each censored row."""

    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        out, rows = self._exact_terms(eta, patients), patients.width > 0
        if rows.any():
            some = patients.take(rows)
            ends = self.log_survival(eta[:, rows], some.referral, np.c_[some.since - some.width, some.since])
            before, after = ends[..., 0], ends[..., 1]
            fails = -np.expm1(after[0] - before[0])
            out[:, rows] = np.vstack([before[0] + np.log(fails), after[1:] + (before[1:] - after[1:]) / fails])
        return out


def predictors(columns: list[Array], coef: Array) -> Array:
    """The linear predictors, whose coefficients stand one after another in `coef`."""
    parts = np.split(coef, np.cumsum([matrix.shape[1] for matrix in columns])[:-1])
    return np.array([matrix @ part for matrix, part in zip(columns, parts, strict=True)])


def gauss_points(n_points: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss and Legendre on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n_points)
    return (nodes + 1) / 2, weights / 2


@dataclass
class LawFit:
    """The coefficients, and their derivative in each case weight. `leverage` is each row's share of the information."""

    coef: Array
    influence: Array
    leverage: Array
    converged: bool


class Likelihood:
    """The weighted log likelihood of a law. Its prior counts as much as if each of `n_distinct` rows had the weight 1.

    So neither the scale of the case weights nor repeating rows changes the fit.
    """

    def __init__(self, law: Law, patients: Patients, v: Array, n_distinct: int) -> None:
        self._law, self._n_rows, self._size = law, len(v), float(v.sum())
        self._rows = np.flatnonzero(patients.since > 0)
        self._patients, self._v = patients.take(self._rows), v[self._rows]
        self._columns = law.columns(self._patients.W, self._patients.referral)
        self._penalty = law.precision * self._size / n_distinct

    def _terms(self, eta: Array) -> Array:
        runs = pieces(len(self._v), _ROWS_AT_ONCE)
        return np.hstack([self._law.log_likelihood(eta[:, rows], self._patients.take(rows)) for rows in runs])

    def _score(self, slopes: Array) -> Array:
        return np.concatenate([(self._v * slope) @ X for slope, X in zip(slopes, self._columns, strict=True)])

    def _curvatures(self, eta: Array) -> Array:
        """Minus each weighted term's second derivatives, as (predictors, predictors, rows)."""
        steps = _STEP * np.eye(len(eta))[:, :, None]
        found = np.array([self._terms(eta - step)[1:] - self._terms(eta + step)[1:] for step in steps])
        return (found + found.transpose(1, 0, 2)) * (self._v / (4 * _STEP))

    def _information(self, curvatures: Array) -> Array:
        columns = list(enumerate(self._columns))
        return np.block([[(A.T * curvatures[j, k]) @ B for k, B in columns] for j, A in columns])

    def _evaluate(self, coef: Array) -> tuple[Point, float]:
        terms = self._terms(eta := predictors(self._columns, coef))
        return Point(coef, self._score(terms[1:]), self._information(self._curvatures(eta))), self._v @ terms[0]

    def _slopes(self, coef: Array) -> Array:
        return self._terms(predictors(self._columns, coef))[1:]

    def _leverage(self, curvatures: Array, inverse: Array) -> Array:
        edges = np.cumsum([0, *(X.shape[1] for X in self._columns)])
        columns = [(k, X, slice(edges[k], edges[k + 1])) for k, X in enumerate(self._columns)]
        terms = (curvatures[j, k] * np.sum(A @ inverse[a, b] * B, axis=1) for j, A, a in columns for k, B, b in columns)
        return sum(terms, np.zeros(len(self._v)))

    def maximise(self, start: Array) -> LawFit:
        """Climb to the top, and differentiate it by the implicit function theorem."""
        penalty, everything = self._penalty, np.ones(len(start), dtype=bool)
        point = climb(self._evaluate, start, penalty, everything, self._size)[0]
        coef, inverse = point.beta, np.linalg.pinv(point.information + np.diag(penalty), hermitian=True)
        slope = point.score - penalty * coef
        converged = bool(abs(slope @ inverse @ slope) < 1e-7 * self._size)
        for _ in range(3 * converged):  # the likelihood is too flat here to show the last digits, but its slope is not
            coef = coef + inverse @ (self._score(self._slopes(coef)) - penalty * coef)
        curvatures = self._curvatures(predictors(self._columns, coef))
        inverse = np.linalg.pinv(self._information(curvatures) + np.diag(penalty), hermitian=True)
        scores, leverage = np.tile(-penalty * coef / self._size, (self._n_rows, 1)), np.zeros(self._n_rows)
        scores[self._rows] += np.hstack(
            [s[:, None] * X for s, X in zip(self._slopes(coef), self._columns, strict=True)]
        )
        leverage[self._rows] = self._leverage(curvatures, inverse)
        return LawFit(coef, scores @ inverse, leverage, converged)
