"""Newton's method, for the root of an estimating equation (`solve`) and for the top of a likelihood (`climb`).

A column is *aliased* if it is constant or a combination of earlier columns, and is then dropped. The other columns are
*active*, but for an offset, whose coefficient is fixed. A column has *diverged* if its coefficient runs off to
infinity, as for a group without events.
A `penalty` holds a ridge for each coefficient: it takes penalty * beta from the score, and adds to the information's
diagonal. See "Ridge" in doc/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._renamed import renaming
from .._threads import in_threads
from .._typing import Array
from .._weights.arrays import row_blocks
from .equation import Equation, Point

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-9  # on the root mean square change in the linear predictor
_VANISHED = 1e-8  # information this small, beside the events and beside its value at zero, means a flat equation
_SAFE_CHANGE = 8  # one step may always change a linear predictor by so much
_MODERATE = 10  # a ridge has tamed a diverged fit once every standardised coefficient is smaller than this

OFFSET_OVERFLOWS = (
    "The offset varies so widely that the model overflows. It is added to the linear predictor, so it must be on a log "
    "scale: pass the log of a ratio, and look for extreme values."
)


@dataclass
class Root:
    """What `solve` found. The arrays have an item for each column."""

    point: Point
    active: Array  # False for the columns that were dropped, and for an offset
    aliased: Array  # True for those that were dropped as aliased
    diverged: Array  # True for those with no finite estimate, which a ridge then holds
    penalty: Array  # on the diagonal of the information
    n_iter: int
    __setstate__ = renaming(runaway="diverged")

    def inverse(self) -> Array:
        """The inverse of the penalised information, with zeros for the dropped columns."""
        active_block = np.ix_(self.active, self.active)
        penalised = self.point.information + np.diag(self.penalty)
        inverse = np.zeros_like(self.point.information)
        inverse[active_block] = np.linalg.inv(penalised[active_block])
        return inverse


class _Search(NamedTuple):
    """Where a run of Newton's steps ended."""

    point: Point
    next_step: Array  # the last step that was computed; after convergence, it has not been taken
    n_iter: int
    converged: bool


def dependent_columns(information: Array, floor: float) -> Array:
    """Mark the columns that carry no information beyond that of earlier ones. Less than `floor` counts as none."""
    remaining = (information + information.T) / 2
    negligible = np.maximum(1e-10 * np.abs(np.diag(remaining)), floor)
    dependent = np.zeros(len(remaining), dtype=bool)
    for k in range(len(remaining)):
        pivot = remaining[k, k]
        if abs(pivot) <= negligible[k]:
            dependent[k] = True
        else:  # Gaussian elimination takes this column's information out of the others
            remaining = remaining - np.outer(remaining[k], remaining[k] / pivot)
    return dependent


def _finite_point(equation: Equation, beta: Array | None) -> Point | None:
    """The equation at `beta`, or its `origin()` if that is None. None if it cannot be computed or is not finite."""
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        point = equation.origin() if beta is None else equation.evaluate(beta)
    if point is None or not np.isfinite(point.score).all() or not np.isfinite(point.information).all():
        return None
    return point


def _starting_point(equation: Equation, origin: Point, neutral: Array, start: Array | None) -> Point:
    """The equation at `start`; or if there is none, or it overflows there, at the `neutral` coefficients."""
    point = None if start is None else _finite_point(equation, start)
    if point is not None:
        return point
    if not equation.parameters.fixed.any():
        return origin
    point = _finite_point(equation, neutral)
    if point is None:
        raise ValueError(OFFSET_OVERFLOWS)
    return point


def _largest_predictor(W: Array, beta: Array) -> float:
    """The largest size of W @ beta among the rows."""
    return float(np.max(in_threads(lambda rows: np.abs(W[rows] @ beta).max(), row_blocks(W))))


def _safe_share(equation: Equation, beta: Array, step: Array) -> float:
    """The share of a step to try first, so that no linear predictor changes by much more than their present size."""
    if equation.linear:
        return 1.0
    change = _largest_predictor(equation.W, step)
    if change <= _SAFE_CHANGE:
        return 1.0
    allowed = max(_SAFE_CHANGE, _largest_predictor(equation.W, beta))
    return min(1.0, allowed / change)


def _search(equation: Equation, origin: Point, point: Point, active: Array, penalty: Array) -> _Search:
    """Take Newton's steps from `point` in the `active` columns, halving each until it brings the root nearer.

    Steps are measured by the information at `origin`, where beta is zero. The present information would not serve,
    since it vanishes on the way to a root at infinity, and every step would then seem short.
    """
    active_block = np.ix_(active, active)
    at_origin = (origin.information + np.diag(penalty))[active_block]
    step = np.zeros(len(active))

    def length(x: Array, information: Array) -> float:
        """About the root mean square change that a step x makes in the linear predictor."""
        return float(np.sqrt(abs(x @ information @ x) / equation.size))

    def penalised_score(at: Point) -> Array:
        return (at.score - penalty * at.beta)[active]

    for n_iter in range(1, _MAX_ITERATIONS + 1):
        information = (point.information + np.diag(penalty))[active_block]
        try:
            inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(inverse).all():  # singular but for round-off
            break
        direction = inverse @ penalised_score(point)
        step[active] = direction
        distance = length(direction, at_origin)
        if distance < _TOLERANCE:
            return _Search(point, step, n_iter, converged=True)
        if length(direction, information) ** 2 < _VANISHED * min(distance**2, direction @ direction):
            break  # the equation has gone flat in this direction

        # There may be no likelihood to raise. So a trial is accepted if the step from it, with the same information,
        # would be shorter than this one.
        share = _safe_share(equation, point.beta, step)
        for _ in range(12):
            trial = _finite_point(equation, point.beta + share * step)
            with np.errstate(all="ignore"):  # a length that overflows is no smaller
                if trial is not None and length(inverse @ penalised_score(trial), at_origin) < distance:
                    break
            if distance < 1e3 * _TOLERANCE:  # rounding error allows no closer approach
                return _Search(point, step, n_iter, converged=True)
            share /= 2
        else:  # no trial was accepted
            break
        point = trial
    return _Search(point, step, n_iter, converged=False)


def _drifting_columns(search: _Search, active: Array) -> Array:
    """Mark the columns to blame for a search that failed: those that were still moving most, or else the largest."""
    step_is_usable = np.isfinite(search.next_step).all() and search.next_step.any()
    drift = np.abs(search.next_step if step_is_usable else search.point.beta)
    return active & (drift >= 0.1 * drift[active].max(initial=0))


def _hold_by_ridge(equation: Equation, origin: Point, active: Array, penalty: Array) -> tuple[_Search, Array] | None:
    """Add ever stronger ridges to `penalty` until the root is moderate. Give that search and its whole penalty.

    None if no ridge is enough.
    """
    weakest = max(equation.ridge_scale, 1e-3 * equation.size)
    for strength in weakest * 10.0 ** np.arange(8):
        stronger = penalty + strength
        neutral = equation.parameters.neutral(origin.information + np.diag(stronger), active)
        point = _starting_point(equation, origin, neutral, equation.start(neutral, stronger, active))
        if point is origin:  # only its small part was kept
            point = _finite_point(equation, None) or origin
        search = _search(equation, origin, point, active, stronger)
        if search.converged and np.abs(search.point.beta[active]).max() < _MODERATE:
            return search, stronger
    return None


def solve(
    equation: Equation, alpha: float, start: Array | None = None, *, rescue: bool = True, rootless: bool = False
) -> Root:
    """Find the root of the score less a ridge, whose strength `alpha` is on the scale of the caller's covariates.

    If there is no finite root, the columns to blame are marked as diverged. With `rescue`, a ridge on the standardised
    covariates then gives moderate values; without it, or if that fails, all coefficients are zero.
    `rootless` says that the caller already knows that there is no root.
    """
    origin = _finite_point(equation, None)
    if origin is None:
        raise ValueError("The estimating equation overflows on this data. Look for extreme covariates or weights.")
    penalty = equation.parameters.ridge(alpha * equation.ridge_scale)

    floor = 1e-13 * equation.size
    free = ~equation.parameters.fixed
    informative = free & (np.abs(np.diag(origin.information)) > floor)
    penalised_information = origin.information + np.diag(penalty)
    active = informative.copy()
    active[free] &= ~dependent_columns(penalised_information[np.ix_(free, free)], floor)
    diverged = active & rootless
    neutral = equation.parameters.neutral(penalised_information, active)

    pilot = equation.pilot() if start is None else None
    if pilot is not None:
        pilot_root = solve(pilot, alpha, rescue=False)
        start = pilot_root.point.beta
        diverged = pilot_root.diverged & active
    if start is None:
        start = equation.start(neutral, penalty, active)
    if start is not None:
        start = np.where(active, start, neutral)

    # A point can be as large as the data. The first is handed over by `pop`, and only the small part of the origin is
    # kept, so that the search can free each point as it moves on.
    first_point = [_starting_point(equation, origin, neutral, start)]
    origin = Point(origin.beta, origin.score, origin.information)
    search = _search(equation, origin, first_point.pop(), active, penalty)
    n_iter = search.n_iter
    if not search.converged and not diverged.any():
        diverged = _drifting_columns(search, active)

    point, last_step = search.point, search.next_step
    if diverged.any():
        del search, point  # to free their memory
        # A ridge also gives dependent columns an estimate, so only the uninformative ones stay out.
        held = _hold_by_ridge(equation, origin, informative, penalty) if rescue else None
        if held is None:
            point = _starting_point(equation, origin, neutral, start=equation.parameters.null())
            last_step = np.zeros(len(active))
        else:
            search, penalty = held
            point, last_step = search.point, search.next_step
            active = informative
    point.beta = point.beta + last_step  # too small to change the rest of the point, but finite differences see it
    return Root(point, active, free & ~active, diverged, penalty, n_iter)


def climb(
    evaluate: Callable[[Array], tuple[Point, float]], beta: Array, penalty: Array, free: Array, size: float
) -> tuple[Point, float]:
    """Maximise a penalised log likelihood from `beta`, in the parameters that the mask `free` marks.

    `evaluate` gives the point and the log likelihood, and `size` is the weight of the data, which scales the
    tolerances. The result is the highest point reached, and its penalised log likelihood. No step goes downhill, even
    where the likelihood is not concave.
    """

    def point_and_height(beta: Array) -> tuple[Point, float]:
        with np.errstate(all="ignore"):
            point, log_likelihood = evaluate(beta)
        if not np.isfinite(point.information).all():
            return point, np.nan
        return point, log_likelihood - penalty @ beta**2 / 2

    point, height = point_and_height(beta)
    if not np.isfinite(height) or not free.any():
        return point, height
    for _ in range(_MAX_ITERATIONS):
        slope = (point.score - penalty * point.beta)[free]
        information = (point.information + np.diag(penalty))[np.ix_(free, free)]
        # Newton's step, with every eigenvalue made positive so that it points uphill.
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        curvatures = np.maximum(np.abs(eigenvalues), 1e-9 * size)
        step = np.zeros(len(beta))
        step[free] = eigenvectors @ (slope @ eigenvectors / curvatures)
        if slope @ step[free] < 1e-9 * size:  # nothing left to gain
            break

        first_share = min(1, 2 / np.abs(step).max())  # no parameter moves by over 2
        for share in first_share * 0.5 ** np.arange(25):
            trial, trial_height = point_and_height(point.beta + share * step)
            if trial_height >= height:
                point, height = trial, trial_height
                break
        else:  # no share of the step rises
            break
    return point, height
