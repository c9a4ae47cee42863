"""A fit as a function of the case weights."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._inputs.messages import warn
from .._inputs.sample import Sample
from .._typing import Array
from .._weights.selection import Selection, Weighting
from .equation import Equation, Point
from .linearised import Linearised
from .newton import Root, solve
from .variance import influence, perturb

Builder = Callable[[Selection], Equation]


def _refit(build: Builder, sample: Sample, weighting: Weighting, alpha: float, root: Root, by: Array) -> Array:
    """The coefficients under the case weights times `by`; NaN if that equation has no root."""
    equation = build(Selection(sample.perturbed(by), weighting))
    again = solve(equation, alpha, root.point.beta, rescue=False)
    return equation.parameters.estimates(again.point.beta) * (np.nan if again.diverged.any() else 1)


@dataclass
class Problem:
    """A solved equation, kept as its recipe. The equation's working arrays are made again when they are needed."""

    build: Builder
    selection: Selection
    alpha: float
    root: Root

    def __post_init__(self) -> None:
        point = self.root.point
        self.root = replace(self.root, point=Point(point.beta, point.score, point.information))

    def __setstate__(self, state: dict[str, Any]) -> None:
        build = state["build"]  # in formats 1 and 2, the covariates were the argument `design`
        keywords = {"covariates" if name == "design" else name: value for name, value in build.keywords.items()}
        vars(self).update(state, build=partial(build.func, *build.args, **keywords))

    @property
    def weighting(self) -> Weighting:
        """How the weights were estimated."""
        return self.selection.weighting

    @property
    def n_units(self) -> int:
        """The number of independent units that inform the fit: clusters, or else events."""
        sample = self.selection.sample.observed
        return int(sample.counts[sample.event].sum()) if sample.cluster is None else len(np.unique(sample.cluster))

    def perturbed_covariance(self, n_resamples: int, state: Any, n_jobs: int | None, verbose: int) -> tuple[Array, int]:
        """The covariance of the coefficients over random case weights, and the number of refits that failed."""
        draw = state.integers if isinstance(state, np.random.Generator) else check_random_state(state).randint
        sample, seeds = self.selection.sample, draw(2**31 - 1, size=(n_resamples, 2))
        refit = partial(_refit, self.build, sample, self.selection.weighting, self.alpha, self.root)
        estimates = perturb(refit, sample.observed, seeds, n_jobs, verbose)
        estimates = estimates[np.isfinite(estimates).all(axis=1)]
        if n_failed := n_resamples - len(estimates):
            warn(
                f"{n_failed} of {n_resamples} resamples failed to converge and were left out, so the standard errors "
                'may be too small. Try alpha > 0, or variance="adjusted".',
                ConvergenceWarning,
            )
        return np.cov(estimates, rowvar=False) if len(estimates) > 1 else np.array(np.nan), n_failed

    def log_likelihood_at(self, beta: Array) -> float:
        """The log likelihood, for an equation that has one."""
        equation = self.build(self.selection)
        return equation.log_likelihood(equation.evaluate(beta))

    def null_log_likelihood(self) -> float:
        """The log likelihood with any offset, and all other parameters at zero."""
        equation = self.build(self.selection)
        return equation.log_likelihood(equation.evaluate(equation.parameters.null()))

    @cached_property
    def log_likelihood(self) -> float | None:
        """That at the root. None if the equation has none, or has estimated weights and so is no true likelihood."""
        with suppress(NotImplementedError):
            return None if self.selection.sample.weights_differ else self.log_likelihood_at(self.root.point.beta)
        return None

    def linearised(self, *, adjust: bool) -> Linearised | None:
        """The fit to first order, or None if it has no root."""
        equation = self.build(self.selection)
        point = equation.evaluate(self.root.point.beta)
        if point is None or self.root.diverged.any():
            return None
        of_beta = influence(equation, replace(self.root, point=point), self.alpha, self.selection.sample, adjust=adjust)
        return Linearised(equation, point, of_beta, self.selection.sample)
