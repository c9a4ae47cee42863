"""Fitted survival curves: each class turns covariates into cumulative hazards in its model's way."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
from scipy.special import exprel

from .._inputs.matrix.covariates import take_rows
from .._typing import Array
from .laws import ErrorLaw
from .linearised import Linearised

_SLACK = 1 - 1e-12  # a curve that lands on a quantile has reached it, whatever the rounding
_SURE_FAILURE = 100.0  # a log hazard at which survival is 0; a cap there keeps that 0 times the hazard a number


def step_values(knots: Array, values: Array, x: Array, before: float) -> Array:
    """A right-continuous step function at x."""
    return np.r_[before, values][np.searchsorted(knots, x, "right")]


def first_reaching(knots: Array, values: Array, target: Array) -> Array:
    """The first knot at which increasing `values` reach each target, or infinity."""
    return np.r_[knots, np.inf][np.searchsorted(values, target)]


def quantile_hazard(q: Array) -> Array:
    """The cumulative hazard by which a share q has failed."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-q) * _SLACK


class Curves(ABC):
    """Step functions of time, one for each row of covariates."""

    times: Array
    smooth = False  # True if they are continuous, so that `times` are only some points on them

    @abstractmethod
    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        """A new (rows, times) array. `t` is (1, times), or (rows, 1) for a time of each row's own."""

    def steps(self, X: Array) -> Iterator[tuple[Array, Array]]:
        """Each row's knots and its cumulative hazard there."""
        return ((self.times, row) for row in self.cumulative_hazard(X, self.times[None]))


@dataclass
class TabulatedCurves(Curves):
    """Curves that another library has computed. X holds row numbers of `hazard` (rows, times)."""

    times: Array
    hazard: Array

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        passed = np.searchsorted(self.times, t, "right")
        return np.where(passed > 0, self.hazard[X[:, None], passed - 1], 0.0)


@dataclass
class PiecewiseCurves(Curves):
    """Hazards that are constant between `edges`, and go on after the last. X holds them, as (rows, intervals)."""

    times: Array
    edges: Array
    smooth = True

    def _at_edges(self, X: Array) -> Array:
        return np.c_[np.zeros(len(X)), np.cumsum(X * np.diff(self.edges), axis=1)]

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        k, rows = np.searchsorted(self.edges[1:-1], t), np.arange(len(X))[:, None]
        return self._at_edges(X)[rows, k] + X[rows, k] * np.clip(t - self.edges[k], 0, 1e300)

    def quantile(self, X: Array, hazard: Array) -> Array:
        """The time at which each row's cumulative hazard reaches each `hazard`, if that is by the last edge."""
        reached, rows = self._at_edges(X), np.arange(len(X))[:, None]
        k = np.sum(reached[:, 1:-1, None] < hazard, axis=1)
        with np.errstate(divide="ignore"):
            return np.where(reached[:, -1:] < hazard, np.inf, self.edges[k] + (hazard - reached[rows, k]) / X[rows, k])

    def time_lost(self, X: Array) -> Array:
        """The area over each survival curve, up to the last edge."""
        widths = np.diff(self.edges)
        return widths.sum() - np.sum(np.exp(-self._at_edges(X)[:, :-1]) * widths * exprel(-X * widths), axis=1)


class ModelCurves(Curves):
    """The curves of one of this package's models."""

    extrapolates = False  # True if they go on after follow-up has ended
    ratio_name = "exp_coef"  # what exp(coef) is
    law = ErrorLaw()  # of the error, in a transformation model

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """The model's prediction of one number per row."""

    @abstractmethod
    def quantile(self, X: Array, hazard: Array) -> Array:
        """The first time at which each row's cumulative hazard reaches each `hazard`."""

    @abstractmethod
    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        """For each time, the derivative in the case weights of the rows' sum of `on` times the cumulative hazard."""

    def without_training_data(self) -> Self:
        """The same curves, holding nothing from which a subject's covariates could be read."""
        return self

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        """The standard errors of the cumulative hazards, as (rows, times)."""
        rows = (take_rows(X, slice(i, i + 1)) for i in range(len(X)))
        return np.array([fit.errors(self.pull_back(fit, row, t, np.ones((1, len(t))))) for row in rows])


@dataclass
class LinearPredictor:
    """(X - center) @ coef, which stays small however the covariates are shifted."""

    coef: Array
    center: Array

    def __call__(self, X: Array) -> Array:
        return X @ self.coef - self.center @ self.coef


@dataclass
class NoCurves(ModelCurves):
    """A model that predicts only its linear predictor."""

    coef: Array
    intercept: float

    def predict(self, X: Array) -> Array:
        return self.intercept + X @ self.coef

    def cumulative_hazard(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("This model estimates no survival curves.")

    quantile = pull_back = steps = cumulative_hazard


@dataclass
class ShiftCurves(ModelCurves):
    """Lambda(t | x) = Lambda_error(H(t) + eta(x)): the Cox and transformation models."""

    times: Array
    H: Array
    eta: LinearPredictor
    law: ErrorLaw = ErrorLaw()
    offset: int = 0  # the place of the first time among the equation's

    @property
    def ratio_name(self) -> str:  # type: ignore[override]
        return self.law.ratio_name

    def part(self, span: slice) -> Self:
        """The curves of one stratum."""
        return replace(self, times=self.times[span], H=self.H[span], offset=span.start)

    def predict(self, X: Array) -> Array:
        return X @ self.eta.coef

    def transformation(self) -> Array:
        """H at the event times, for zero covariates."""
        return self.H - self.eta.center @ self.eta.coef

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        H, eta = step_values(self.times, self.H, t, -np.inf), self.eta(X)[:, None]
        if self.law.r == 0 and np.abs(eta).max() < 300:
            return np.exp(eta) * np.exp(H)
        return self.law.cumulative_hazard(H + eta)

    def quantile(self, X: Array, hazard: Array) -> Array:
        return first_reaching(self.times, self.H, self.law.inverse(hazard) - self.eta(X)[:, None])

    def _linear(self, fit: Linearised, X: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        """The derivatives of H at the centre, in v and in beta; the standardised X; and the hazard of the error."""
        last, scale = np.searchsorted(self.times, t, "right") - 1, fit.equation.scale
        H = step_values(self.times, self.H, t, -np.inf)
        direct, slope = np.zeros((len(fit.sample), len(t))), np.zeros((len(t), len(scale)))
        if (known := np.isfinite(H)).any():  # the others borrow a time, and get no hazard
            index = self.offset + np.where(known, last, last[known][0])
            direct, slope = fit.equation.transformation_derivative(fit.point, index)
        hazard = self.law.hazards(np.where(known, H, 0) + self.eta(X)[:, None])[1]
        hazard = np.minimum(hazard, np.exp(_SURE_FAILURE)) * known
        return direct, slope + self.eta.center / scale, (X - self.eta.center) / scale, hazard

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        direct, slope, W, hazard = self._linear(fit, X, t)
        on_H = np.sum(on * hazard, axis=0)
        return fit.total(direct * on_H, slope * on_H[:, None] + (on * hazard).T @ W)

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        direct, slope, W, hazard = self._linear(fit, X, t)
        return hazard * fit.errors_of_sums(direct, slope, W)


@dataclass
class ResidualCurves(ModelCurves):
    """T = exp(intercept + eta(x) + residual): the AFT model. `hazard` belongs to the sorted `residuals`."""

    times: Array
    residuals: Array
    hazard: Array
    intercept: float
    eta: LinearPredictor
    extrapolates, ratio_name = True, "time_ratio"

    def predict(self, X: Array) -> Array:
        return np.exp(self.intercept + self.eta(X))

    def _scaled(self, X: Array, t: Array) -> Array:
        """The times over each row's prediction, which is kept from overflowing."""
        return t / np.exp(np.clip(self.intercept + self.eta(X), -600, 600))[:, None]

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        # A training row's own event time falls on a knot, and must do so despite rounding.
        return step_values(np.exp(self.residuals) * (1 - 1e-9), self.hazard, self._scaled(X, t), 0.0)

    def quantile(self, X: Array, hazard: Array) -> Array:
        return self.predict(X)[:, None] * np.exp(first_reaching(self.residuals, self.hazard, hazard))

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        equation: Any = fit.equation
        hazard = self.cumulative_hazard(X, t[None])
        with np.errstate(divide="ignore"):
            at = np.log(self._scaled(X, np.maximum(t, 0)))
        on = -on * np.exp(np.where(np.isfinite(hazard), hazard, -np.inf))
        return fit.total(*equation.residual_derivative(fit.point, X, at, on))

    def steps(self, X: Array) -> Iterator[tuple[Array, Array]]:
        knots = np.exp(self.residuals) * (1 - 1e-9)
        return ((typical * knots, self.hazard) for typical in self.predict(X))


@dataclass
class VaryingCurves(ModelCurves):
    """A Cox model whose hazard at event time j is exp(log_steps[j] + (x(t_j) - centers[j]) @ coef)."""

    times: Array
    log_steps: Array
    centers: Array
    coef: Array
    path: Any  # a CovariatePath or a HistoryPath
    median_time: float
    offset: int = 0
    ratio_name = "hazard_ratio"

    def part(self, span: slice) -> Self:
        """The curves of one stratum."""
        return replace(
            self, times=self.times[span], log_steps=self.log_steps[span], centers=self.centers[span], offset=span.start
        )

    def without_training_data(self) -> Self:
        # The centre of a late risk set is the covariates of the last subject.
        centers = np.broadcast_to(self.centers.mean(axis=0), self.centers.shape)
        return replace(self, log_steps=self.log_steps - (self.centers - centers) @ self.coef, centers=centers)

    def transformation(self) -> Array:
        """The log cumulative hazard at the event times, for zero covariates."""
        return np.logaddexp.accumulate(self.log_steps - self.centers @ self.coef)

    def _follow(self, X: Array, n_times: int) -> Iterator[tuple[int, Array]]:
        """The cumulative hazards after each of the first event times, in one array that is updated."""
        prepared, total = self.path.prepare(X), np.zeros(len(X))
        for j in range(n_times):
            eta = self.path.at(prepared, self.times[j]) @ self.coef - self.centers[j] @ self.coef
            with np.errstate(over="ignore"):
                total += np.exp(self.log_steps[j] + eta)
            yield j, total

    def predict(self, X: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.cumulative_hazard(X, np.array([[self.median_time]]))[:, 0])

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        last = np.searchsorted(self.times, t, "right") - 1
        out = np.zeros((len(X), t.shape[1]))
        for j, total in self._follow(X, last.max(initial=-1) + 1):
            if len(t) == 1:
                out[:, last[0] == j] = total[:, None]
            else:
                np.copyto(out, total[:, None], where=last == j)
        return out

    def quantile(self, X: Array, hazard: Array) -> Array:
        out = np.full((len(X), len(hazard)), np.inf)
        for j, total in self._follow(X, len(self.times)):
            out[(total[:, None] >= hazard) & np.isinf(out)] = self.times[j]
        return out

    def _on_steps(self, X: Array, t: Array, on: Array) -> tuple[Array, Array]:
        """The derivatives of what `pull_back` sums, in the log of each step and in the coefficients."""
        prepared, slope = self.path.prepare(X), np.zeros((len(t), len(self.coef)))
        seeds = np.zeros((len(self.times), len(t)))
        for j in range(np.searchsorted(self.times, t.max(), "right")):
            values = self.path.at(prepared, self.times[j])
            log_step = np.minimum(self.log_steps[j] + (values - self.centers[j]) @ self.coef, _SURE_FAILURE)
            steps = np.exp(log_step)[:, None] * on * (self.times[j] <= t)
            seeds[j] = steps.sum(axis=0)
            slope += steps.T @ values
        return seeds, slope

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        seeds = np.zeros((fit.equation.n_times, len(t)))
        seeds[self.offset : self.offset + len(self.times)], slope = self._on_steps(X, t, on)
        direct, through_steps = fit.equation.steps_derivative(fit.point, seeds)
        return fit.total(direct, slope / fit.equation.scale + through_steps)
