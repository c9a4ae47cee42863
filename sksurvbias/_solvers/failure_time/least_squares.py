"""Weighted least squares of log time among the events (Wang, Dai and Fu, equation 3.10)."""

import numpy as np

from ..._typing import Array
from ..._weights.arrays import by_columns, distinct, row_products, tail_sums
from ..._weights.selection import Selection
from ..equation import Equation, Point, weighted_gram
from ..parameters import Parameters, predictor_blocks
from ..prediction import LinearPredictor, ResidualCurves
from ..scaled import ScaledCovariates

_GRID_POINTS = 200  # on which the residuals' density is tabulated


def _kernel_density(residuals: Array, share: Array, counts: Array) -> tuple[Array, Array]:
    """A grid, and the normal kernel estimate of the residuals' density on it. Each has a `share` of the weight."""
    # Silverman's rule, with the effective number of subjects, of whom a row holds `counts`.
    spread = np.sqrt(share @ residuals**2)
    bandwidth = 1.06 * spread * (share @ (share / counts)) ** 0.2
    grid = np.linspace(residuals.min() - 4 * bandwidth, residuals.max() + 4 * bandwidth, _GRID_POINTS)
    sums = np.array([share @ np.exp(-(((residuals - point) / bandwidth) ** 2) / 2) for point in grid])
    return grid, sums / (bandwidth * np.sqrt(2 * np.pi))


class AFTEquation(Equation[Point]):
    """sum_i v_i delta_i / G_i (1, W_i) (log X_i - b - W_i beta) = 0, with the intercept b. `W` holds the events."""

    linear = True

    def __init__(self, selection: Selection, covariates: ScaledCovariates) -> None:
        sample = selection.sample
        self._selection = selection
        self._covariates = covariates
        self._events = np.flatnonzero(sample.event)
        self._v = sample.v[self._events]
        self._mass = self._v * selection.event_weights
        self._log_time = np.log(sample.time[self._events])

        self.parameters = Parameters(*predictor_blocks(covariates, intercept=0.0))
        self.W = np.column_stack([np.ones(len(self._v)), covariates.W.take(self._events, axis=0)])
        self.size = float(self._mass.sum())
        self.ridge_scale = self.size / self._v.sum()
        self._information = weighted_gram(self.W, self._mass)

    def _residuals(self, beta: Array) -> Array:
        return self._log_time - self.W @ beta

    def evaluate(self, beta: Array) -> Point:
        score = (self._mass * self._residuals(beta)) @ self.W
        return Point(beta, score, self._information)

    def _derivative(self, terms: Array) -> Array:
        """The derivative of `mass @ terms` in the case weights: through G, and in each event's own weight."""
        selection = self._selection
        out = selection.derivative(*selection.event_points, selection.event_weights, self._mass[:, None] * terms)
        out[self._events] += selection.event_weights[:, None] * terms
        return out

    def score_derivative(self, point: Point) -> Array:
        residuals = self._residuals(point.beta)[:, None]

        def of_columns(columns: slice) -> Array:
            return self._derivative(self.W[:, columns] * residuals)

        return by_columns(of_columns, n_rows=len(self._selection.sample), width=len(point.beta))

    def ridge_derivative(self) -> Array:
        # The quotient rule, for `size` over the events' case weight.
        out = self._derivative(np.ones((len(self._v), 1)))
        out[self._events] -= self.ridge_scale
        return out / self._v.sum()

    def leverage(self, point: Point, inverse: Array) -> Array:
        out = np.zeros(len(self._selection.sample))
        out[self._events] = self._mass * row_products(self.W @ inverse, self.W)
        return out

    def curves(self, point: Point) -> ResidualCurves:
        residuals = self._residuals(point.beta)
        order = np.argsort(residuals)
        residuals = residuals[order]
        is_last_of_tie = np.r_[np.diff(residuals) > 0, True]
        # The residuals' survival is the share of the weight that lies beyond each.
        weight_from = tail_sums(self._mass[order])
        weight_beyond = np.r_[weight_from[1:], 0]
        with np.errstate(divide="ignore"):
            hazard = np.log(weight_from[0] / weight_beyond[is_last_of_tie])

        _, event_times = self._selection.event_points
        coef = point.beta[self.parameters.columns] / self._covariates.scale
        return ResidualCurves(
            times=distinct(event_times),
            residuals=residuals[is_last_of_tie],
            hazard=hazard,
            intercept=point.beta[self.parameters["intercept"]].item(),
            eta=LinearPredictor(coef, self._covariates.center),
        )

    def residual_derivative(self, point: Point, X: Array, at: Array, on: Array) -> tuple[Array, Array]:
        """The derivatives of the sum over the rows of X of `on` times the residuals' survival at `at`.

        `at` and `on` are (rows of X, times). The derivative in the case weights is (rows of the fit, times), and that
        in beta is (times, parameters). The curve is a step function, so the latter takes its density from a kernel.
        """
        residuals = self._residuals(point.beta)
        share = self._mass / self.size
        grid, density = _kernel_density(residuals, share, self._selection.sample.counts[self._events])
        # A change in beta moves a row's point on the curve by its own columns, and the curve by the events' mean.
        columns = np.c_[np.ones(len(X)), (X - self._covariates.center) / self._covariates.scale]
        deviations = columns - share @ self.W

        n_times = at.shape[1]
        outlived = np.empty((len(residuals), n_times))  # the sum of `on` over the points that each event lies beyond
        slope = np.empty((n_times, len(point.beta)))
        for k in range(n_times):
            points = at[:, k]
            order = np.argsort(points)
            n_below = np.searchsorted(points[order], residuals - 1e-9)  # a row does not outlive itself by rounding
            outlived[:, k] = np.r_[0, np.cumsum(on[order, k])][n_below]
            slope[k] = (on[:, k] * np.interp(points, grid, density, left=0, right=0)) @ deviations
        # The sum is the weighted mean of `outlived`.
        return self._derivative((outlived - share @ outlived) / self.size), slope
