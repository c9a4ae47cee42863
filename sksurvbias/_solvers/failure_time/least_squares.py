"""Weighted least squares of log time among the events (Wang, Dai and Fu, equation 3.10)."""

import numpy as np

from ..._typing import Array
from ..._weights.arrays import by_columns, distinct, row_products, tail_sums
from ..._weights.selection import Selection
from ..equation import Equation, Point, weighted_gram
from ..prediction import LinearPredictor, ResidualCurves
from ..scaled import ScaledCovariates


class AFTEquation(Equation[Point]):
    """sum_i v_i delta_i / G_i (1, W_i) (log X_i - b - W_i beta) = 0, with the intercept b first."""

    linear = True

    def __init__(self, selection: Selection, covariates: ScaledCovariates) -> None:
        self._selection, self._covariates, sample = selection, covariates, selection.sample
        self._events, self._v = np.flatnonzero(sample.event), sample.v[sample.event]
        self._mass = self._v * selection.event_weights
        self._log_time = np.log(sample.time[self._events])
        self.W = np.column_stack([np.ones(len(self._v)), covariates.W.take(self._events, axis=0)])
        self.scale = np.r_[1.0, covariates.scale]
        self.size, self.center = float(self._mass.sum()), covariates.center
        self.ridge_scale = self.size / self._v.sum()
        self._information = weighted_gram(self.W, self._mass)

    def evaluate(self, beta: Array) -> Point:
        return Point(beta, (self._mass * (self._log_time - self.W @ beta)) @ self.W, self._information)

    def _derivative(self, terms: Array) -> Array:
        """The derivative of `mass @ terms`."""
        weights = self._selection.event_weights
        out = self._selection.derivative(*self._selection.event_points, weights, self._mass[:, None] * terms)
        out[self._events] += weights[:, None] * terms
        return out

    def score_derivative(self, point: Point) -> Array:
        residuals, shape = (self._log_time - self.W @ point.beta)[:, None], (len(self._covariates.W), len(point.beta))
        return by_columns(lambda columns: self._derivative(self.W[:, columns] * residuals), *shape)

    def ridge_derivative(self) -> Array:
        out = self._derivative(np.ones((len(self._v), 1)))
        out[self._events] -= self.ridge_scale
        return out / self._v.sum()

    def leverage(self, point: Point, inverse: Array) -> Array:
        out = np.zeros(len(self._selection.sample))
        out[self._events] = self._mass * row_products(self.W @ inverse, self.W)
        return out

    def curves(self, point: Point) -> ResidualCurves:
        residuals = self._log_time - self.W @ point.beta
        order = np.argsort(residuals)
        beyond = np.r_[tail_sums(self._mass[order]), 0]
        last = np.r_[np.diff(residuals[order]) > 0, True]
        with np.errstate(divide="ignore"):
            hazard = np.log(beyond[0] / beyond[1:][last])
        eta = LinearPredictor(point.beta[1:] / self._covariates.scale, self._covariates.center)
        times = distinct(self._selection.event_points[1])
        return ResidualCurves(times, residuals[order][last], hazard, float(point.beta[0]), eta)

    def residual_derivative(self, point: Point, X: Array, at: Array, on: Array) -> tuple[Array, Array]:
        """The derivatives of the sum over rows of `on` times the residuals' survival at `at`, both (rows, times).

        That curve is a step function, so its slope in the coefficients takes the residuals' density from a kernel.
        """
        residuals, share = self._log_time - self.W @ point.beta, self._mass / self.size
        terms, slope = np.empty((len(residuals), at.shape[1])), np.empty((at.shape[1], len(point.beta)))
        counts = self._selection.sample.counts[self._events]
        width = 1.06 * np.sqrt(share @ residuals**2) * (share @ (share / counts)) ** 0.2
        grid = np.linspace(residuals.min() - 4 * width, residuals.max() + 4 * width, 200)
        density = np.array([share @ np.exp(-(((residuals - e) / width) ** 2) / 2) for e in grid]) / (
            width * np.sqrt(2 * np.pi)
        )
        deviations = np.c_[np.ones(len(X)), (X - self._covariates.center) / self._covariates.scale] - share @ self.W
        for k, (points, weight) in enumerate(zip(at.T, on.T, strict=True)):
            order = np.argsort(points)
            terms[:, k] = np.r_[0, np.cumsum(weight[order])][np.searchsorted(points[order], residuals - 1e-9)]
            slope[k] = weight * np.interp(points, grid, density, 0, 0) @ deviations
        return self._derivative((terms - share @ terms) / self.size), slope
