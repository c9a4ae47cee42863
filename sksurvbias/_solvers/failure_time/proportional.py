"""The distributions with proportional hazards and a smooth baseline: log H(t) = mu + log H0(t).

See "Smooth hazards" in doc/methods.md. Their usual parameters are nearly collinear, above all on the scale of age. So
each is solved in others, which are centred and scaled at the events, and its `shape_block` leads back.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import exp1, gammainc, gammaincc, gammaln

from ..._typing import Array
from ..._weights.arrays import pieces
from ..parameters import ParameterBlock
from .families import FAR, Family, Guess
from .jets import Jet, products
from .special import bisect, tilted_moments

_POINTS_PER_SPAN = 200  # between two knots, at which a spline is searched for a fall
_NODES_PER_SPAN = 48  # of the quadrature for a spline's mean
_ROWS_AT_ONCE = 2**12  # in that quadrature


def _with_mu(of_baseline: Jet) -> tuple[Array, Array]:
    """The slopes and the curvatures of mu + f(shape), from the jet of f in the shape alone."""
    n_variables = 1 + len(of_baseline.slopes)
    size = of_baseline.value.shape
    slopes = np.concatenate([np.ones((1, *size)), of_baseline.slopes])
    curvatures = np.concatenate([np.zeros((n_variables, *size)), of_baseline.curvatures])  # those with mu come first
    return slopes, curvatures


class ProportionalFamily(Family):
    """A subclass gives the baseline, which is the distribution at mu = 0, as jets in the shape alone."""

    is_proportional = True

    @abstractmethod
    def _log_baseline(self, log_time: Array, shape: Array) -> Jet:
        """The log of the baseline's cumulative hazard, at finite log times."""

    @abstractmethod
    def _log_baseline_hazard(self, log_time: Array, shape: Array) -> Jet:
        """The log of the baseline's hazard of log T, at finite log times."""

    @abstractmethod
    def _log_baseline_limit(self, shape: Array) -> float:
        """The log of the baseline's cumulative hazard at infinity. It is finite if some never fail."""

    def cumulative(self, log_time: Array | float, mu: Array, shape: Array) -> Jet:
        log_baseline = self._log_baseline(np.atleast_1d(log_time), shape)
        slopes, curvatures = _with_mu(log_baseline)
        H = np.exp(mu + log_baseline.value)
        return Jet(H, H * slopes, H * (curvatures + products(slopes)))

    def log_hazard(self, log_time: Array, mu: Array, shape: Array) -> Jet:
        of_baseline = self._log_baseline_hazard(log_time, shape)
        slopes, curvatures = _with_mu(of_baseline)
        value = mu + of_baseline.value
        return Jet(
            value,
            np.broadcast_to(slopes, (len(slopes), *value.shape)),
            np.broadcast_to(curvatures, (len(curvatures), *value.shape)),
        )

    def value(self, log_time: Array, mu: Array, shape: Array) -> Array:
        is_finite = np.isfinite(log_time)
        at_infinity = np.where(log_time > 0, self._log_baseline_limit(shape), -np.inf)
        with np.errstate(all="ignore"):
            log_baseline = self._log_baseline(np.where(is_finite, log_time, 0), shape).value
            return np.exp(mu + np.where(is_finite, log_baseline, at_infinity))

    def far_mu(self, time: float, shape: Array) -> float:
        return float(-np.log(FAR) - self._log_baseline(np.log([time]), shape).value[0])


@dataclass(frozen=True)
class Gompertz(ProportionalFamily):
    """The log hazard is mu + shape * (t - center) / spread."""

    center: float
    spread: float
    name = "gompertz"

    @property
    def shape_labels(self) -> list[str]:
        return ["gompertz_slope"]

    def shape_block(self, guess: Array | float = 0.0) -> ParameterBlock:
        scale = np.array([self.spread])
        center = np.array([self.center])
        return ParameterBlock("shape", scale, self.shape_labels, guess, center=center, intercept="intercept")

    def guess(self, log_times: Array, v: Array) -> Guess:
        # Times that spread as widely as their mean suggest a flat hazard, and times that cluster a steep one.
        steepness = max(1 - self.spread / self.center, 0.0)
        return Guess(-np.log(self.spread), np.array([steepness]))

    def _log_baseline(self, log_time: Array, shape: Array) -> Jet:
        # H0 is exp(-shape * center) t times the mean of exp(shape * t * s) over s in (0, 1), with times in spreads.
        time = np.exp(log_time) / self.spread
        center = self.center / self.spread
        log_mean, (first, second) = tilted_moments(shape[0] * time, order=2)
        value = log_time - shape[0] * center + log_mean
        return Jet(value, slopes=[time * first - center], curvatures=[time**2 * (second - first**2)])

    def _log_baseline_hazard(self, log_time: Array, shape: Array) -> Jet:
        centred = (np.exp(log_time) - self.center) / self.spread
        return Jet(log_time + shape[0] * centred, slopes=[centred], curvatures=[np.zeros(centred.shape)])

    def _line(self, mu: Array | float, shape: Array) -> tuple[Array | float, float]:
        """a and b of the log hazard a + b t."""
        b = shape[0] / self.spread
        return mu - b * self.center, b

    def _log_baseline_limit(self, shape: Array) -> float:
        a, b = self._line(0.0, shape)
        return float(a - np.log(-b)) if b < 0 else np.inf

    def log_quantile(self, cumulative: Array, mu: Array, shape: Array) -> Array:
        # H = exp(a) (exp(b t) - 1) / b, so t = log(1 + b H exp(-a)) / b.
        a, b = self._line(mu, shape)
        with np.errstate(all="ignore"):
            under_flat_hazard = np.log(cumulative) - a
            if b == 0:
                return under_flat_hazard
            log_term = under_flat_hazard + np.log(abs(b))
            if b > 0:
                return np.log(np.logaddexp(0, log_term) / b)
            return np.log(np.log1p(-np.exp(np.minimum(log_term, 0))) / b)

    def log_mean(self, mu: Array, shape: Array) -> Array:
        a, b = self._line(mu, shape)
        if b < 0:  # some never fail
            return mu + np.inf
        # The mean is exp(k) E1(k) / b, where k = exp(a) / b. Each end of the range of k has its own series.
        with np.errstate(all="ignore"):
            log_k = a - np.log(b)
            k = np.exp(log_k)
            for_small_k = np.log((-np.euler_gamma - log_k) / b)
            for_large_k = np.log(polyval(1 / k, [1, -1, 2, -6, 24, -120])) - a
            between = k + np.log(exp1(k) / b)
        return np.select([log_k < -40, k > 500], [for_small_k, for_large_k], between)


@dataclass(frozen=True)
class Spline(ProportionalFamily):
    """Royston and Parmar's model: log H0 is a natural cubic spline in log time. With two knots it is the Weibull.

    Each shape parameter is the spline's mean slope between two neighbouring knots, times `spread`.
    """

    center: float  # the log time at which log H0 is 0
    spread: float  # of the events' log times
    knots: tuple[float, ...]  # sorted distinct log times, with the two outer ones
    name: str = "spline"

    @property
    def shape_labels(self) -> list[str]:
        if self.name == "weibull":
            return ["weibull_shape"]
        return [f"gamma{j}" for j in range(1, len(self.knots))]

    def _usual_basis(self, x: Array) -> tuple[Array, Array]:
        """Royston and Parmar's basis at the log times x, and its derivative. Each is (shape parameters, *x.shape)."""
        first, *inner, last = self.knots
        # Beyond the last knot the cubes would cancel only to rounding, so the line goes on from there.
        inside = np.minimum(x, last)
        beyond = x - inside
        after_first = np.maximum(inside - first, 0)
        first_square = after_first * after_first
        columns = [x]
        derivatives = [np.ones(x.shape)]
        for knot in inner:
            share = (last - knot) / (last - first)
            after_knot = np.maximum(inside - knot, 0)
            square = after_knot * after_knot
            derivative = 3 * (square - share * first_square)
            columns.append(square * after_knot - share * first_square * after_first + derivative * beyond)
            derivatives.append(derivative)
        return np.array(columns), np.array(derivatives)

    @cached_property
    def _at_center(self) -> Array:
        """The usual basis at the `center`."""
        return self._usual_basis(np.array([self.center]))[0][:, 0]

    @cached_property
    def _to_usual(self) -> Array:
        """The matrix that takes the shape to the coefficients of the usual basis."""
        at_knots, _ = self._usual_basis(np.array(self.knots))
        mean_slopes = np.diff(at_knots) / np.diff(self.knots)  # (columns, spans)
        return np.linalg.inv(self.spread * mean_slopes.T)

    def _basis(self, x: Array) -> tuple[Array, Array]:
        """What multiplies the shape in log H0, and in its slope in x. Each is (shape parameters, *x.shape)."""
        columns, derivatives = self._usual_basis(x.ravel())
        size = len(columns), *x.shape
        centred = self._to_usual.T @ (columns - self._at_center[:, None])
        return centred.reshape(size), (self._to_usual.T @ derivatives).reshape(size)

    def _height_and_slope(self, x: Array, shape: Array) -> tuple[Array, Array]:
        """log H0 at the log times x, and its slope in x."""
        columns, derivatives = self._basis(x)
        return np.tensordot(shape, columns, 1), np.tensordot(shape, derivatives, 1)

    def shape_block(self, guess: Array | float = 0.0) -> ParameterBlock:
        labels = self.shape_labels
        return ParameterBlock(
            "shape",
            scale=np.ones(len(labels)),
            labels=labels,
            guess=guess,
            center=self._at_center,
            intercept="intercept",
            mixing=self._to_usual,
        )

    def guess(self, log_times: Array, v: Array) -> Guess:
        return Guess(0.0, np.ones(len(self.knots) - 1))  # a Weibull distribution with the events' spread

    def _log_baseline(self, log_time: Array, shape: Array) -> Jet:
        columns, _ = self._basis(log_time)
        n_pairs = len(shape) * (len(shape) + 1) // 2
        return Jet(np.tensordot(shape, columns, 1), columns, np.zeros((n_pairs, *log_time.shape)))

    def _log_baseline_hazard(self, log_time: Array, shape: Array) -> Jet:
        # The hazard of log T is H0 times the spline's slope. Where that is negative, the log is NaN.
        columns, derivatives = self._basis(log_time)
        slope = np.tensordot(shape, derivatives, 1)
        of_log_slope = derivatives / np.where(slope > 0, slope, np.nan)
        value = np.tensordot(shape, columns, 1) + np.log(slope)
        return Jet(value, columns + of_log_slope, -products(of_log_slope))

    def _log_baseline_limit(self, shape: Array) -> float:
        return np.inf

    def _grid(self) -> Array:
        """Log times from the first knot to the last, evenly spaced between each two."""
        spans = [np.linspace(start, stop, _POINTS_PER_SPAN, endpoint=False) for start, stop in pairwise(self.knots)]
        return np.r_[*spans, self.knots[-1]]

    def negative_hazard(self, shape: Array) -> tuple[float, float] | None:
        grid = self._grid()  # outside it, the slope is that at its ends
        _, slope = self._height_and_slope(grid, shape)
        times = np.exp(grid[slope < 0])
        if len(times) == 0:
            return None
        return float(times[0]), float(times[-1])

    def log_quantile(self, cumulative: Array, mu: Array, shape: Array) -> Array:
        with np.errstate(divide="ignore"):
            target = np.log(cumulative) - mu
        grid = self._grid()
        height, slope = self._height_and_slope(grid, shape)
        # The running maximum finds the first crossing, even of a spline that falls somewhere.
        n_below = np.searchsorted(np.maximum.accumulate(height), target)
        cell = np.clip(n_below, 1, len(grid) - 1)
        inside = bisect(lambda x: self._height_and_slope(x, shape)[0], target, grid[cell - 1], grid[cell])
        with np.errstate(all="ignore"):  # a line that does not rise never gets there
            before = grid[0] + (target - height[0]) / np.maximum(slope[0], 0)
            after = grid[-1] + (target - height[-1]) / np.maximum(slope[-1], 0)
        return np.select([n_below == 0, n_below == len(grid)], [before, after], inside)

    def log_mean(self, mu: Array, shape: Array) -> Array:
        # The mean is the area under the survival curve. Outside the knots that is a Weibull curve's.
        ends = np.array([self.knots[0], self.knots[-1]])
        height, slope = self._height_and_slope(ends, shape)
        if slope[1] <= 0:  # some never fail
            return mu + np.inf
        with np.errstate(all="ignore"):
            log_H = mu[:, None] + height
            log_weibull_mean = ends - log_H / slope + gammaln(1 + 1 / slope)
            log_before = log_weibull_mean[:, 0] + np.log(gammainc(1 / slope[0], np.exp(log_H[:, 0])))
            log_after = log_weibull_mean[:, 1] + np.log(gammaincc(1 / slope[1], np.exp(log_H[:, 1])))
            log_between = np.log(self._area_between_knots(mu, shape))
            return np.logaddexp.reduce([log_before, log_between, log_after])

    def _area_between_knots(self, mu: Array, shape: Array) -> Array:
        """The area under each row's survival curve from the first knot to the last, by quadrature in log time."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_SPAN)
        half_widths = np.diff(self.knots)[:, None] / 2
        starts = np.array(self.knots[:-1])[:, None]
        log_times = (starts + half_widths * (nodes + 1)).ravel()
        durations = (half_widths * weights).ravel() * np.exp(log_times)
        area = np.empty(len(mu))
        for rows in pieces(len(mu), _ROWS_AT_ONCE):
            area[rows] = np.exp(-self.value(log_times[None], mu[rows, None], shape)) @ durations
        return area
