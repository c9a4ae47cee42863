"""Fitted survival curves: each class turns covariates into cumulative hazards in its model's way."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from scipy.special import exprel

from .._inputs.matrix.covariates import take_rows
from .._renamed import renaming
from .._typing import Array
from .laws import ErrorLaw
from .linearised import Linearised
from .parameters import Parameters

SAFE_EXPONENT = 300  # the product of two exponentials up to this one does not overflow
_SLACK = 1 - 1e-12  # a curve that lands on a quantile has reached it, whatever the rounding
_SURE_FAILURE = 100.0  # a log hazard at which survival is 0; a cap there keeps that 0 times the hazard a number


def step_values(knots: Array, values: Array, x: Array, before: float) -> Array:
    """A right-continuous step function at x. It is `before` up to the first knot."""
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
        hazards = self.cumulative_hazard(X, self.times[None])
        return ((self.times, row) for row in hazards)


@dataclass
class TabulatedCurves(Curves):
    """Curves that another library has computed. X holds row numbers of `hazard` (rows, times)."""

    times: Array
    hazard: Array

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        n_passed = np.searchsorted(self.times, t, "right")
        return np.where(n_passed > 0, self.hazard[X[:, None], n_passed - 1], 0.0)


@dataclass
class PiecewiseCurves(Curves):
    """Hazards that are constant between `edges`, and go on after the last. X holds them, as (rows, intervals)."""

    times: Array
    edges: Array
    smooth = True

    def _at_edges(self, X: Array) -> Array:
        """Each row's cumulative hazard at every edge."""
        rises = X * np.diff(self.edges)
        return np.c_[np.zeros(len(X)), np.cumsum(rises, axis=1)]

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        rows = np.arange(len(X))[:, None]
        interval = np.searchsorted(self.edges[1:-1], t)
        elapsed = np.clip(t - self.edges[interval], 0, 1e300)  # finite, so that a hazard of 0 adds 0
        return self._at_edges(X)[rows, interval] + X[rows, interval] * elapsed

    def quantile(self, X: Array, hazard: Array) -> Array:
        """The time at which each row's cumulative hazard reaches each `hazard`, if that is by the last edge."""
        rows = np.arange(len(X))[:, None]
        at_edges = self._at_edges(X)
        interval = np.sum(at_edges[:, 1:-1, None] < hazard, axis=1)
        with np.errstate(divide="ignore"):
            time = self.edges[interval] + (hazard - at_edges[rows, interval]) / X[rows, interval]
        return np.where(at_edges[:, -1:] < hazard, np.inf, time)

    def time_lost(self, X: Array) -> Array:
        """The area over each survival curve, up to the last edge."""
        widths = np.diff(self.edges)
        survival_at_start = np.exp(-self._at_edges(X)[:, :-1])
        # exprel(-x) is (1 - exp(-x)) / x: the mean survival over an interval, given survival to its start.
        time_lived = np.sum(survival_at_start * widths * exprel(-X * widths), axis=1)
        return widths.sum() - time_lived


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
        """The derivative in the case weights of a weighted sum of the rows' cumulative hazards, at each time in `t`.

        `on` (rows, times) holds the weights of that sum. The result is (subjects of the fit, times).
        """

    def without_training_data(self) -> Self:
        """The same curves, holding nothing from which a subject's covariates could be read."""
        return self

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        """The standard errors of the cumulative hazards, as (rows, times)."""
        errors = np.empty((len(X), len(t)))
        for i in range(len(X)):
            row = take_rows(X, slice(i, i + 1))
            errors[i] = fit.errors(self.pull_back(fit, row, t, np.ones((1, len(t)))))
        return errors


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

    @classmethod
    def of(cls, parameters: Parameters, beta: Array) -> Self:
        """The linear predictor of an equation at `beta`."""
        values = parameters.original(beta)
        intercept = values[parameters["intercept"]].item() if "intercept" in parameters.places else 0.0
        return cls(values[parameters.columns], intercept)

    def predict(self, X: Array) -> Array:
        return self.intercept + X @ self.coef

    def cumulative_hazard(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("This model estimates no survival curves.")

    quantile = pull_back = steps = cumulative_hazard


class _HazardSlopes(NamedTuple):
    """The chain rule for Lambda_error(H(t) + eta(x)), in its parts."""

    direct: Array  # (rows of the fit, times): the derivative of H in the case weights
    slope: Array  # (times, columns): the derivative of H in beta, for a subject at the centre
    W: Array  # (rows, columns): the standardised X, which is the derivative of eta in beta
    hazard: Array  # (rows, times): the hazard of the error, which is the derivative of Lambda_error


@dataclass
class ShiftCurves(ModelCurves):
    """Lambda(t | x) = Lambda_error(H(t) + eta(x)): the Cox and transformation models."""

    times: Array
    H: Array
    eta: LinearPredictor
    law: ErrorLaw = ErrorLaw()
    first_index: int = 0  # the place of the first time among the equation's, which hold every stratum's
    __setstate__ = renaming(offset="first_index")

    @property
    def ratio_name(self) -> str:  # type: ignore[override]
        return self.law.ratio_name

    def part(self, span: slice) -> Self:
        """The curves of one stratum, whose event times are `span`."""
        return replace(self, times=self.times[span], H=self.H[span], first_index=span.start)

    def predict(self, X: Array) -> Array:
        return X @ self.eta.coef

    def transformation(self) -> Array:
        """H at the event times, for zero covariates."""
        return self.H - self.eta.center @ self.eta.coef

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        H = step_values(self.times, self.H, t, -np.inf)
        eta = self.eta(X)[:, None]
        if self.law.r == 0 and np.abs(eta).max() < SAFE_EXPONENT:
            # Proportional hazards need one exponential for each row and each time, and not one for each pair.
            return np.exp(eta) * np.exp(H)
        return self.law.cumulative_hazard(H + eta)

    def quantile(self, X: Array, hazard: Array) -> Array:
        needed_H = self.law.inverse(hazard) - self.eta(X)[:, None]
        return first_reaching(self.times, self.H, needed_H)

    def _slopes(self, fit: Linearised, X: Array, t: Array) -> _HazardSlopes:
        """The derivatives of the rows' cumulative hazards at the times `t`."""
        scale = fit.equation.scale
        H = step_values(self.times, self.H, t, -np.inf)
        is_finite = np.isfinite(H)
        if is_finite.any():
            # A time with an infinite H borrows another's derivative, which its hazard of 0 then cancels.
            last_passed = np.searchsorted(self.times, t, "right") - 1
            index = np.where(is_finite, last_passed, last_passed[is_finite][0])
            direct, slope = fit.equation.transformation_derivative(fit.point, self.first_index + index)
        else:
            direct = np.zeros((len(fit.sample), len(t)))
            slope = np.zeros((len(t), len(scale)))
        hazard = self.law.hazards(np.where(is_finite, H, 0) + self.eta(X)[:, None])[1]
        return _HazardSlopes(
            direct=direct,
            slope=slope + self.eta.center / scale,
            W=(X - self.eta.center) / scale,
            hazard=np.minimum(hazard, np.exp(_SURE_FAILURE)) * is_finite,
        )

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        direct, slope, W, hazard = self._slopes(fit, X, t)
        on_eta = on * hazard
        on_H = on_eta.sum(axis=0)
        on_beta = slope * on_H[:, None] + on_eta.T @ W
        del on_eta  # it is as large as `on`
        return fit.total(direct * on_H, on_beta)

    def hazard_errors(self, fit: Linearised, X: Array, t: Array) -> Array:
        direct, slope, W, hazard = self._slopes(fit, X, t)
        return hazard * fit.errors_of_sums(direct, slope, W)


@dataclass
class ResidualCurves(ModelCurves):
    """T = exp(intercept + eta(x) + residual): the AFT model. `hazard` is cumulative, at the sorted `residuals`."""

    times: Array
    residuals: Array
    hazard: Array
    intercept: float
    eta: LinearPredictor
    extrapolates = True
    ratio_name = "time_ratio"

    def predict(self, X: Array) -> Array:
        return np.exp(self.intercept + self.eta(X))

    def _relative_times(self, X: Array, t: Array) -> Array:
        """The times over each row's prediction, which is kept from overflowing."""
        log_prediction = np.clip(self.intercept + self.eta(X), -600, 600)
        return t / np.exp(log_prediction)[:, None]

    def _knots(self) -> Array:
        """The relative times at which the curves step."""
        # A training row's own event time falls on a knot, and must have passed it despite rounding.
        return np.exp(self.residuals) * (1 - 1e-9)

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        return step_values(self._knots(), self.hazard, self._relative_times(X, t), 0.0)

    def quantile(self, X: Array, hazard: Array) -> Array:
        residual = first_reaching(self.residuals, self.hazard, hazard)
        return self.predict(X)[:, None] * np.exp(residual)

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        equation: Any = fit.equation
        hazard = self.cumulative_hazard(X, t[None])
        with np.errstate(divide="ignore"):
            residual = np.log(self._relative_times(X, np.maximum(t, 0)))
        # The cumulative hazard is -log S, whose slope in S is -exp(hazard). Where S is 0 it is given none.
        on_survival = -on * np.exp(np.where(np.isfinite(hazard), hazard, -np.inf))
        direct, slope = equation.residual_derivative(fit.point, X, residual, on_survival)
        return fit.total(direct, slope)

    def steps(self, X: Array) -> Iterator[tuple[Array, Array]]:
        knots = self._knots()
        return ((prediction * knots, self.hazard) for prediction in self.predict(X))


@dataclass
class VaryingCurves(ModelCurves):
    """A Cox model whose hazard at event time j is exp(log_steps[j] + (x(t_j) - centers[j]) @ coef)."""

    times: Array
    log_steps: Array
    centers: Array
    coef: Array
    path: Any  # a CovariatePath or a HistoryPath
    median_time: float  # of the events; `predict` gives the log cumulative hazard there
    first_index: int = 0  # the place of the first time among the equation's, which hold every stratum's
    ratio_name = "hazard_ratio"
    __setstate__ = renaming(offset="first_index")

    def part(self, span: slice) -> Self:
        """The curves of one stratum, whose event times are `span`."""
        return replace(
            self,
            times=self.times[span],
            log_steps=self.log_steps[span],
            centers=self.centers[span],
            first_index=span.start,
        )

    def without_training_data(self) -> Self:
        # The centre of a late risk set is the covariates of the last subject, so all times get the mean centre.
        centers = np.broadcast_to(self.centers.mean(axis=0), self.centers.shape)
        log_steps = self.log_steps - (self.centers - centers) @ self.coef
        return replace(self, log_steps=log_steps, centers=centers)

    def transformation(self) -> Array:
        """The log cumulative hazard at the event times, for zero covariates."""
        return np.logaddexp.accumulate(self.log_steps - self.centers @ self.coef)

    def _follow(self, X: Array, n_times: int) -> Iterator[tuple[int, Array]]:
        """Each of the first event times' index, and the rows' cumulative hazards then, in one array that is updated."""
        prepared = self.path.prepare(X)
        total = np.zeros(len(X))
        for j in range(n_times):
            eta = self.path.at(prepared, self.times[j]) @ self.coef - self.centers[j] @ self.coef
            with np.errstate(over="ignore"):
                total += np.exp(self.log_steps[j] + eta)
            yield j, total

    def predict(self, X: Array) -> Array:
        hazard = self.cumulative_hazard(X, np.array([[self.median_time]]))[:, 0]
        with np.errstate(divide="ignore"):
            return np.log(hazard)

    def cumulative_hazard(self, X: Array, t: Array) -> Array:
        last_passed = np.searchsorted(self.times, t, "right") - 1
        out = np.zeros((len(X), t.shape[1]))
        for j, total in self._follow(X, last_passed.max(initial=-1) + 1):
            if len(t) == 1:
                out[:, last_passed[0] == j] = total[:, None]
            else:
                np.copyto(out, total[:, None], where=last_passed == j)
        return out

    def quantile(self, X: Array, hazard: Array) -> Array:
        out = np.full((len(X), len(hazard)), np.inf)
        for j, total in self._follow(X, len(self.times)):
            newly_reached = (total[:, None] >= hazard) & np.isinf(out)
            out[newly_reached] = self.times[j]
        return out

    def _on_steps(self, X: Array, t: Array, on: Array) -> tuple[Array, Array]:
        """The derivatives of the sums that `pull_back` describes.

        That in the log of each step is (event times, times), and that in the coefficients is (times, columns).
        """
        prepared = self.path.prepare(X)
        seeds = np.zeros((len(self.times), len(t)))
        slope = np.zeros((len(t), len(self.coef)))
        for j in range(np.searchsorted(self.times, t.max(), "right")):
            values = self.path.at(prepared, self.times[j])
            log_step = np.minimum(self.log_steps[j] + (values - self.centers[j]) @ self.coef, _SURE_FAILURE)
            has_passed = self.times[j] <= t
            terms = np.exp(log_step)[:, None] * on * has_passed
            seeds[j] = terms.sum(axis=0)
            slope += terms.T @ values
        return seeds, slope

    def pull_back(self, fit: Linearised, X: Array, t: Array, on: Array) -> Array:
        own_seeds, slope = self._on_steps(X, t, on)
        seeds = np.zeros((fit.equation.n_times, len(t)))  # the steps of other strata get none
        seeds[self.first_index : self.first_index + len(self.times)] = own_seeds
        del own_seeds  # it may be as long as the data
        direct, through_steps = fit.equation.steps_derivative(fit.point, seeds)
        return fit.total(direct, slope / fit.equation.scale + through_steps)
