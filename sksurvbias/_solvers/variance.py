"""Influences, and the three variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from .._typing import Array
from .._weights.arrays import pieces
from .equation import Equation, weighted_gram
from .newton import Root

MAX_LEVERAGE = 0.75


@dataclass
class Influence:
    """The derivative of the standardised coefficients in each case weight, and what each is multiplied by."""

    rows: Array
    factor: Array

    def covariance(self) -> Array:
        """The sandwich."""
        return weighted_gram(self.rows, self.factor**2)


def adjusted(v: Array, leverage: Array) -> Array:
    """The case weights over one minus the leverage."""
    return v / (1 - np.clip(leverage, 0, MAX_LEVERAGE))


def influence(equation: Equation, root: Root, alpha: float, v: Array, *, adjust: bool) -> Influence:
    """Differentiate the root by the implicit function theorem."""
    derivative = equation.score_derivative(root.point)
    if alpha > 0:
        derivative -= equation.ridge_derivative() * (alpha * equation.penalized * root.point.beta / equation.scale**2)
    inverse = root.inverse()
    return Influence(derivative @ inverse.T, adjusted(v, equation.leverage(root.point, inverse)) if adjust else v)


def transformation_errors(equation: Equation, root: Root, of_beta: Influence, index: Array) -> Array:
    """The standard errors of H at the event times `index`."""
    out = np.empty(len(index))
    for batch in pieces(len(index), min(2**23 // len(of_beta.rows), 64)):
        direct, slope = equation.transformation_derivative(root.point, index[batch])
        out[batch] = np.sqrt(of_beta.factor**2 @ (direct + of_beta.rows @ slope.T) ** 2)
    return out


def _resample(refit: Callable[[Array], Array], rows: Array, n_given: int, seeds: Array) -> list[Array]:
    return [refit(np.random.default_rng(seed).exponential(size=n_given)[rows]) for seed in seeds]


def perturb(
    refit: Callable[[Array], Array], rows: Array, n_given: int, seeds: Array, n_jobs: int | None, verbose: int
) -> Array:
    """Refit under Exp(1) multiples of the case weights. Each resample has its own seed, whichever worker takes it."""
    batches = list(pieces(len(seeds), len(seeds) // (10 * effective_n_jobs(n_jobs))))
    tasks = (delayed(_resample)(refit, rows, n_given, seeds[batch]) for batch in batches)
    try:
        parallel = Parallel(n_jobs=n_jobs, max_nbytes=None, return_as="generator" if verbose else "list")
    except ValueError:  # a backend that cannot stream its results
        parallel = Parallel(n_jobs=n_jobs, max_nbytes=None)
    results: list[Array] = []
    with tqdm(total=len(seeds), desc="Perturbation", unit="fit", disable=not verbose) as bar:
        for done in parallel(tasks):
            results += done
            bar.update(len(done))
    return np.array(results)
