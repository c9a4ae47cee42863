"""Newton's method for an estimating equation, which notices aliased columns and roots at infinity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._renamed import renaming
from .._typing import Array
from .equation import Equation, Point

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-9  # on the root mean square change in the linear predictor
_VANISHED = 1e-8  # information this small, beside the events and beside its value at zero, means a flat equation


@dataclass
class Root:
    """The outcome of a search. `diverged` marks the columns with no finite estimate; they are then held by a ridge."""

    point: Point
    active: Array  # False for the columns that were dropped
    aliased: Array
    diverged: Array
    penalty: Array  # on the diagonal of the information
    n_iter: int
    __setstate__ = renaming(runaway="diverged")

    def inverse(self) -> Array:
        """The inverse of the penalised information, with zeros for the dropped columns."""
        out, keep = np.zeros_like(self.point.information), np.ix_(self.active, self.active)
        out[keep] = np.linalg.inv((self.point.information + np.diag(self.penalty))[keep])
        return out


def _dependent(information: Array, floor: float) -> Array:
    """The columns that carry no information beyond that of earlier ones."""
    left = (information + information.T) / 2
    limit = np.maximum(1e-10 * np.abs(np.diag(left)), floor)
    out = np.zeros(len(left), dtype=bool)
    for k in range(len(left)):
        out[k] = abs(left[k, k]) <= limit[k]
        if not out[k]:
            left = left - np.outer(left[k], left[k] / left[k, k])
    return out


def _evaluate(equation: Equation, beta: Array | None) -> Point | None:
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        point = equation.origin() if beta is None else equation.evaluate(beta)
    return point if point and np.isfinite(point.score).all() and np.isfinite(point.information).all() else None


def _bounded(equation: Equation, beta: Array, step: Array) -> float:
    """The share of a step that changes no linear predictor by much more than their present size."""
    if equation.linear:
        return 1.0
    change = np.abs(equation.W @ step).max()
    return 1.0 if change <= 8 else min(1.0, max(8, np.abs(equation.W @ beta).max()) / change)


def _search(
    equation: Equation, origin: Point, point: Point, active: Array, penalty: Array
) -> tuple[Point, Array, int, bool]:
    """Give the last point, the step that would follow it, the number of steps and whether they converged."""
    keep = np.ix_(active, active)
    metric = (origin.information + np.diag(penalty))[keep]
    step = np.zeros(len(active))

    def length(x: Array, matrix: Array = metric) -> float:
        return float(np.sqrt(abs(x @ matrix @ x) / equation.size))

    def residual(at: Point) -> Array:
        return (at.score - penalty * at.beta)[active]

    for n_iter in range(1, _MAX_ITERATIONS + 1):
        information = (point.information + np.diag(penalty))[keep]
        try:
            inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(inverse).all():  # singular but for round-off
            break
        step[active] = direction = inverse @ residual(point)
        size = length(direction)
        if size < _TOLERANCE:
            return point, step, n_iter, True
        if length(direction, information) ** 2 < _VANISHED * min(size**2, direction @ direction):
            break
        share = _bounded(equation, point.beta, step)
        for _ in range(12):
            trial = _evaluate(equation, point.beta + share * step)
            with np.errstate(all="ignore"):  # a length that overflows is no smaller
                if trial is not None and length(inverse @ residual(trial)) < size:
                    break
            if size < 1e3 * _TOLERANCE:  # rounding error allows no closer approach
                return point, step, n_iter, True
            share /= 2
        else:
            break
        point = trial
    return point, step, n_iter, False


def climb(
    evaluate: Callable[[Array], tuple[Point, float]], beta: Array, penalty: Array, free: Array, size: float
) -> tuple[Point, float]:
    """Raise a penalised log likelihood in the `free` parameters. Each step rises, even where it is not concave."""

    def height(beta: Array) -> tuple[Point, float]:
        with np.errstate(all="ignore"):
            point, value = evaluate(beta)
        return point, value - penalty @ beta**2 / 2 if np.isfinite(point.information).all() else np.nan

    point, now = height(beta)
    for _ in range(_MAX_ITERATIONS if np.isfinite(now) and free.any() else 0):
        values, vectors = np.linalg.eigh((point.information + np.diag(penalty))[np.ix_(free, free)])
        step, slope = np.zeros(len(beta)), (point.score - penalty * point.beta)[free]
        step[free] = vectors @ (slope @ vectors / np.maximum(np.abs(values), 1e-9 * size))
        if slope @ step[free] < 1e-9 * size:
            break
        for share in min(1, 2 / np.abs(step).max()) * 0.5 ** np.arange(25):
            trial, then = height(point.beta + share * step)
            if then >= now:
                point, now = trial, then
                break
        else:
            break
    return point, now


def solve(
    equation: Equation, alpha: float, start: Array | None = None, *, rescue: bool = True, rootless: bool = False
) -> Root:
    """Find the root of U(beta) - alpha beta, with alpha on the scale of the caller's covariates.

    Where there is none and `rescue` holds, a ridge on the standardised covariates gives moderate values instead.
    `rootless` says that the caller knows there is none.
    """
    origin = _evaluate(equation, None)
    if origin is None:
        raise ValueError("The estimating equation overflows on this data. Look for extreme covariates or weights.")
    penalty = alpha * equation.ridge_scale * equation.penalized / equation.scale**2
    floor = 1e-13 * equation.size
    flat = np.abs(np.diag(origin.information)) <= floor
    aliased = flat | _dependent(origin.information + np.diag(penalty), floor)
    active = ~aliased
    diverged = active & rootless
    if start is None and (pilot := equation.pilot()) is not None:
        guide = solve(pilot, alpha, rescue=False)
        start, diverged = guide.point.beta, guide.diverged & active
    start = equation.start(penalty, active) if start is None else start
    # The search alone holds its points, each of which is as large as the data.
    first = [origin if start is None else _evaluate(equation, start * active) or origin]
    origin = Point(origin.beta, origin.score, origin.information)
    point, step, n_iter, converged = _search(equation, origin, first.pop(), active, penalty)
    if not (converged or diverged.any()):
        drift = np.abs(step) if np.isfinite(step).all() and step.any() else np.abs(point.beta)
        diverged = active & (drift >= 0.1 * drift.max())
    if diverged.any():
        unit = max(equation.ridge_scale, 1e-3 * equation.size)
        for strength in unit * 10.0 ** np.arange(8 * rescue):
            held = equation.start(penalty + strength, ~flat)
            point = (held is not None and _evaluate(equation, held)) or _evaluate(equation, None) or origin
            point, step, _, converged = _search(equation, origin, point, ~flat, penalty + strength)
            if converged and np.abs(point.beta).max() < 10:
                penalty, active = penalty + strength, ~flat
                break
        else:
            point, step = _evaluate(equation, origin.beta) or _evaluate(equation, None) or origin, np.zeros(len(active))
    point.beta = point.beta + step  # too small to change the rest of the point, but finite differences see it
    return Root(point, active, aliased & ~active, diverged, penalty, n_iter)
