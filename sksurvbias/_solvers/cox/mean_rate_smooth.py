"""The mean-rate equations in time linear in the rows, for fixed covariates or a time interaction.

A row's hazard depends on it only through the a and b of eta_ij = a_i + b_i g_j. So the population is replaced by a grid
of nodes in (a, b), each of which carries interpolated sums of pi (1, U). Write alpha = exp(a). The cumulative hazard
is then alpha A_b(t), and every sum over the population is one of exp(-alpha A_b) times a power of alpha.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Self

import numpy as np

from ..._kernels.recurrences import mean_rate_adjoints, mean_rate_steps
from ..._typing import Array
from ..._weights.arrays import BLOCK_CELLS, group_sums, head_sums, pieces, row_products
from ..._weights.selection import Selection
from ..interpolation import MAX_RANGE, SMALL, analytic, exponential, too_wide
from ..scaled import Product, ScaledCovariates, VaryingCovariates
from .cox_varying import VaryingPoint
from .mean_rate import Adjoints, MeanRateEquation


class _Grid(NamedTuple):
    """The nodes: alpha and its basis, the relative hazards of those in b and their basis, and each row's own alpha."""

    alpha: Array
    in_a: Array
    by_time: Array
    in_b: Array
    own: Array


@dataclass
class SmoothPoint(VaryingPoint):
    """What the sums over the population leave for the derivatives. Each array has a row for each time, but the last."""

    grid: _Grid
    rises: Array  # of each A_b
    rate: Array  # S0
    fall: Array  # minus the slope of S0 in each A_b
    mean: Array  # of g over the population
    on_steps: Array  # the derivative of the score in the log of the step
    terms: Array  # each event's g less that mean


def _survivals(hazard: Array, alpha: Array) -> Iterator[tuple[slice, Array]]:
    """exp(-hazard_j alpha_a), some times at a go."""
    for times in pieces(len(hazard), BLOCK_CELLS // 8 // len(alpha)):
        exponent = np.multiply.outer(hazard[times], -alpha)
        yield times, np.exp(np.maximum(exponent, -600, out=exponent), out=exponent)


def _before(rises: Array) -> Array:
    return head_sums(rises)[:-1]


def _after(values: Array) -> Array:
    return _before(values[::-1])[::-1]


def _polynomial(relative: Array, rise: Array, F: Array) -> Array:
    """The coefficients in alpha of the relative hazard times the factors of `_over_times`, as (powers, times)."""
    out = np.zeros((F.shape[1] + 1, len(F)))
    out[0] = relative
    for factor in F.T:
        out = out * factor - np.roll(out, 1, axis=0) * _before(rise * factor)
    if F.shape[1] == 2:
        out[1] -= relative * _before(rise * F[:, 0] * F[:, 1])
    return out


class SmoothMeanRateEquation(MeanRateEquation):
    """`MeanRateEquation`, whose g_ij is U_i (F_j - alpha_i C_b(t_j)) when C_b sums the rises of A_b times F."""

    def __init__(self, exact: MeanRateEquation, product: Product) -> None:
        vars(self).update(vars(exact))
        self._product, self._at_event = product, np.repeat(np.arange(len(self.times)), np.diff(self._bounds))

    def with_trend(self, g: Array) -> Self:
        larger, (U, center, kind, F) = copy(self), vars(self._product).values()
        larger._product = Product(np.c_[U, U], np.r_[center, center], np.r_[kind, kind + 2], np.c_[F, F * g[:, None]])
        larger.scale = np.r_[self.scale, self.scale]
        return larger

    def _grid(self, beta: Array) -> tuple[_Grid, float] | None:
        a, b, g = self._product.predictor(beta)
        if too_wide(b, g):
            return None
        level, in_b, by_time = exponential(a, b, g)
        if not np.ptp(level) <= MAX_RANGE:
            return None
        shift = float(level.max() + level.min()) / 2
        nodes, in_a = analytic(level - shift, np.pi / 2)
        return _Grid(np.exp(nodes), in_a, by_time, in_b, np.exp(level - shift)), shift

    def evaluate(self, beta: Array) -> Any:
        if (found := self._grid(beta)) is None:
            return None
        (grid, shift), product, rows, at = found, self._product, self._rows, self._at_event
        (alpha, in_a, by_time, in_b, own), U, F = grid, product.U, product.in_time()
        steps = mean_rate_steps(self._deaths * self._weights, by_time, alpha, (in_b.T * self._pi) @ in_a)
        if not (steps > 0).all():
            return None
        rate, rises = self._deaths * self._weights / steps, steps[:, None] * by_time
        mean, source, fall, events = *np.zeros((2, *F.shape)), np.empty_like(rises), self._v[rows, None] * U[rows]
        for b, rise in enumerate(rises.T):
            weight = self._pi * in_b[:, b]
            moments, sums = in_a.T @ np.c_[weight[:, None] * U, weight], np.empty((3, *F.shape))
            powers = alpha[:, None] ** np.arange(1, 4)[:, None, None] * moments
            for times, survival in _survivals(_before(rise), alpha):
                survival *= by_time[times, b, None]
                sums[:, times], fall[times, b] = survival @ powers[:, :, :-1], survival @ powers[1, :, -1]
            C = _before(rise[:, None] * product.factors)[:, product.kind]
            mean += F * sums[0] - C * sums[1]
            sums[1:] *= (self._deaths / rate)[:, None]
            observed = self._per_time((own * in_b[:, b])[rows, None] * events)
            source += rise[:, None] * (_after(F * sums[1] - C * sums[2]) + F * _after(sums[1] - observed))
        mean /= rate[:, None]
        on_steps = mean_rate_adjoints(source, self._deaths[:, None] * mean, rate, rises, fall)
        terms = U[rows] * (F[at] - self._own_sums(grid, rises, product.factors)[:, product.kind]) - mean[at]
        point = SmoothPoint(
            beta, self._v[rows] @ terms, beta, np.log(steps) - shift, product.center * F, grid, rises, rate, fall, mean,
            on_steps, terms,
        )  # fmt: skip
        point.information = self._on_rate(point).T @ (rate[:, None] * mean)
        for left, right, weight in self._curvature(point):
            point.information += np.outer(left, right) * ((U.T * weight) @ U)
        return point

    def _per_time(self, values: Array) -> Array:
        return values if len(values) == len(self.times) else group_sums(self._at_event, values, len(self.times))

    def _own_sums(self, grid: _Grid, rises: Array, Y: Array) -> Array:
        """For each event, the sum of its hazard's rises times Y over the earlier times."""
        basis = grid.in_b[self._rows] * grid.own[self._rows, None]
        return np.column_stack([row_products(basis, _before(rises * y[:, None])[self._at_event]) for y in Y.T])

    def _on_rate(self, point: SmoothPoint) -> Array:
        """Minus the derivative of the score in S0."""
        return (point.on_steps - self._deaths[:, None] * point.mean) / point.rate[:, None]

    def _over_times(self, point: SmoothPoint, Y: Array, *factors: int) -> Array:
        """For each row, the sum over the times of pi exp(eta - Lambda) Y, times F - alpha C for each kind in `factors`.

        Two factors stand for their product less alpha times the sum of the rises times both, which is its slope.
        """
        return self._over_times_together(point, Y, [factors])[0]

    def _over_times_together(self, point: SmoothPoint, Y: Array, choices: Sequence[tuple[int, ...]]) -> Array:
        """`_over_times` for some choices of as many factors. They share the exponentials, which cost most."""
        (alpha, in_a, by_time, in_b, _), F = point.grid, self._product.factors
        out = np.zeros((len(self._v), len(choices) * Y.shape[1]))
        for b, rise in enumerate(point.rises.T):
            polynomials = np.array([_polynomial(by_time[:, b], rise, F[:, factors]) for factors in choices])
            sums = sum(
                (polynomials[:, :, None, times] * Y[times].T).reshape(-1, len(survival)) @ survival
                for times, survival in _survivals(_before(rise), alpha)
            )
            powers = alpha ** np.arange(1, polynomials.shape[1] + 1)[:, None, None]
            sums = np.sum(np.reshape(sums, (len(choices), len(powers), -1, len(alpha))) * powers, axis=1)
            out += in_b[:, [b]] * (in_a @ sums.reshape(-1, len(alpha)).T)
        return (out * self._pi[:, None]).reshape(len(out), len(choices), -1).swapaxes(0, 1)

    def _kinds(self) -> list[tuple[int, Array]]:
        return [(k, self._product.kind == k) for k in np.unique(self._product.kind)]

    def _curvature(self, point: SmoothPoint) -> Iterator[tuple[Array, Array, Array]]:
        """For each pair of kinds of column: which they are, and each row's weight on their products."""
        share, F = (self._deaths / point.rate)[:, None], self._product.factors
        pairs = list(combinations_with_replacement(self._kinds(), 2))
        weights = self._over_times_together(point, share, [(k, j) for (k, _), (j, _) in pairs])[:, :, 0]
        for ((k, left), (j, right)), weight in zip(pairs, weights, strict=True):
            both = F[:, [k]] * F[:, [j]]
            weight[self._rows] += self._v[self._rows] * self._own_sums(point.grid, point.rises, both)[:, 0]
            yield left, right, weight
            if k != j:
                yield right, left, weight

    def residuals(self, point: Any) -> tuple[Array, Array, Array]:
        martingale = -self._over_times(point, (self._deaths / point.rate)[:, None])[:, 0] / self._v
        martingale[self._rows] += 1
        return self._rows, self._v[self._rows, None] * point.terms, martingale

    def _adjoints(self, point: Any, seeds: Array | None) -> Adjoints:
        at, product = self._at_event, self._product
        if seeds is not None:
            on_steps = mean_rate_adjoints(
                np.ascontiguousarray(seeds), np.zeros(seeds.shape), point.rate, point.rises, point.fall
            )
            on_pi = -self._over_times(point, on_steps / point.rate[:, None])
            return Adjoints((on_steps / self._deaths[:, None])[at], on_pi, on_steps, -on_steps.T @ point.mean)
        on_pi, share = -self._over_times(point, self._on_rate(point)), (self._deaths / point.rate)[:, None]
        observed = self._v[self._rows] @ self._own_sums(point.grid, point.rises, product.factors)
        on_centers = observed - self._deaths @ product.factors
        kinds = self._kinds()
        of_kinds = self._over_times_together(point, share, [(k,) for k, _ in kinds])
        for (k, columns), expected in zip(kinds, of_kinds, strict=True):
            centring = self._pi[:, None] * (on_centers[k] + expected.sum()) / self._pi.sum()
            on_pi[:, columns] += product.U[:, columns] * (centring - expected)
        on_events = point.terms + (point.on_steps / self._deaths[:, None])[at]
        return Adjoints(on_events, on_pi, point.on_steps, -point.information)

    def leverage(self, point: Any, inverse: Array) -> Array:
        U, turned = self._product.U, self._on_rate(point) @ inverse.T
        out = sum(row_products(self._over_times(point, turned[:, own], k), U[:, own]) for k, own in self._kinds())
        for left, right, weight in self._curvature(point):
            out = out + weight * row_products(U @ (np.outer(left, right) * inverse.T), U)
        return np.asarray(out)


def mean_rate_equation(
    selection: Selection, covariates: ScaledCovariates | VaryingCovariates, *, population_weights: bool
) -> MeanRateEquation:
    """The mean-rate equation, in the fastest form that the covariates allow."""
    exact = MeanRateEquation(selection, covariates, population_weights=population_weights)
    product = exact.product() if len(selection.sample) > SMALL else None
    return exact if product is None else SmoothMeanRateEquation(exact, product)
