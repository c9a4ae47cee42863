"""Penalised regression of the cells of a reporting triangle.

Cells are held as arrays of shape (n_origins, n_delays). A cell's `exposure` multiplies its mean, and is 0 if the cell
has not been seen. See "The fit" in doc/nowcast_methods.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ..._typing import Array
from .cell_design import CellDesign
from .cell_terms import Term
from .work_queue import Queue

_MOST_STEPS = 50
_LONGEST_STEP = 2.0  # in any effect
_LEAST_MEAN, _LEAST_NOISE = 1e-12, 1e-8  # keep a forecast of next to nothing from dividing by zero


class Dispersion(NamedTuple):
    """The variance of a count is linear * mean + quadratic * mean ** 2."""

    linear: float = 1.0
    quadratic: float = 0.02

    def variance(self, mean: Array) -> Array:
        """The variance of counts with these means."""
        return self.linear * mean + self.quadratic * mean**2

    def quasi_likelihood(self, counts: Array, log_mean: Array) -> float:
        """The function whose slope in each mean is (count - mean) / variance."""
        size = self.linear / self.quadratic
        return float(np.sum(counts * log_mean - (counts + size) * np.log1p(np.exp(log_mean) / size))) / self.linear


class Penalty(NamedTuple):
    """The inverse of the prior's covariance, and the dispersion that weighs the counts against it."""

    precision: Array
    dispersion: Dispersion


class Mode(NamedTuple):
    """The effects that fit best, the mean of every cell there, and the lower Cholesky factor of the information."""

    effects: Array
    means: Array
    factor: Array


class Forecast(NamedTuple):
    """The forecast of a sum of cells for each of some origins.

    `covariance` is that of the logs of the means, and `noise` is the variance about the mean beyond Poisson's, over the
    mean squared.
    """

    mean: Array
    covariance: Array
    noise: Array


class CellRegression:
    """The log mean of each cell is its `offset`, of shape (n_origins, n_delays), plus the terms.

    Only the last term may be a queue's. `blocks` has the place of each term among the effects.
    """

    def __init__(self, terms: list[Term], offset: Array) -> None:
        self.terms = terms
        self.offset = offset
        ends = np.cumsum([term.size for term in terms])
        self.blocks = [slice(end - term.size, end) for term, end in zip(terms, ends, strict=True)]
        self.n_effects = int(ends[-1])
        self.queue = terms[-1].design if isinstance(terms[-1].design, Queue) else None
        linear_terms = terms if self.queue is None else terms[:-1]
        self.linear = sparse.hstack([term.design for term in linear_terms], format="csr")

    def log_means(self, effects: Array) -> Array:
        """The log mean of every cell."""
        linear_effects, log_pace = np.split(effects, [self.linear.shape[1]])
        log_means = self.offset + (self.linear @ linear_effects).reshape(self.offset.shape)
        if self.queue is not None:
            log_means += self.queue.log_multiples(log_pace)
        return log_means

    def design(self, effects: Array, cells: Array) -> CellDesign:
        """The derivative of some cells' log means in the effects. `cells` are places in the raveled triangle."""
        if self.queue is None:
            return CellDesign(self.linear[cells], np.empty((len(cells), 0)))
        return CellDesign(self.linear[cells], self.queue.slopes(effects[self.blocks[-1]], cells))

    def fit(
        self, counts: Array, exposure: Array, penalty: Penalty, start: Array | None = None, tolerance: float = 0.1
    ) -> Mode:
        """Maximise the penalised quasi-likelihood by the Gauss-Newton method.

        It stops after a step whose squared length, in standard errors, is under `tolerance`.
        """
        seen = np.flatnonzero(exposure)
        observed = counts.flat[seen]
        log_exposure = np.log(exposure.flat[seen])
        precision, dispersion = penalty

        def objective(effects: Array) -> float:
            log_mean = log_exposure + self.log_means(effects).flat[seen]
            return dispersion.quasi_likelihood(observed, log_mean) - effects @ precision @ effects / 2

        effects = np.zeros(self.n_effects) if start is None else start
        for _ in range(_MOST_STEPS):
            design = self.design(effects, seen)
            mean = np.exp(log_exposure + self.log_means(effects).flat[seen])
            variance_ratio = dispersion.linear + dispersion.quadratic * mean
            gradient = design.weighted_sum((observed - mean) / variance_ratio) - precision @ effects
            curvature = mean * (dispersion.linear + dispersion.quadratic * observed) / variance_ratio**2
            information = design.gram(curvature)
            information += precision
            # The transpose is the same matrix, in the order that LAPACK can overwrite.
            factor = cholesky(information.T, lower=True, overwrite_a=True, check_finite=False)
            step = cho_solve((factor, True), gradient, check_finite=False)
            effects = _uphill(objective, effects, step)
            if gradient @ step < tolerance:
                break
        return Mode(effects, np.exp(self.log_means(effects)), factor)

    def forecast(self, mode: Mode, dispersion: Dispersion, exposure: Array) -> Forecast:
        """Forecast the sum over the exposed cells, for each origin that has any."""
        cells = np.flatnonzero(exposure)
        _, row = np.unique(cells // exposure.shape[1], return_inverse=True)
        means = np.maximum((exposure * mode.means).flat[cells], _LEAST_MEAN)
        totals = np.bincount(row, means)
        beyond_poisson = np.bincount(row, dispersion.variance(means) - means)

        # The delta method: a total's log moves by its cells' logs, in proportion to their means.
        shares = sparse.csr_array((means / totals[row], (row, np.arange(len(cells)))))
        slopes = self.design(mode.effects, cells).weighted_sums(shares)
        whitened = solve_triangular(mode.factor, slopes.T, lower=True, check_finite=False)
        return Forecast(totals, whitened.T @ whitened, np.maximum(beyond_poisson / totals**2, _LEAST_NOISE))


def _uphill(objective: Callable[[Array], float], effects: Array, step: Array) -> Array:
    """The effects after the step, which is halved until the objective does not fall."""
    before = objective(effects)
    step = step * _LONGEST_STEP / np.abs(step).max(initial=_LONGEST_STEP)
    for _ in range(_MOST_STEPS):
        if objective(effects + step) >= before:
            return effects + step
        step = step / 2
    return effects
