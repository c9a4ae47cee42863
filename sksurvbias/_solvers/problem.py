"""A fit as a function of the case weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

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
    return equation.original(again.point.beta) * (np.nan if again.runaway.any() else 1)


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

    @property
    def weighting(self) -> Weighting:
        """How the weights were estimated."""
        return self.selection.weighting

    def resample(self, seeds: Array, n_jobs: int | None, verbose: int) -> Array:
        """The coefficients under each perturbation."""
        sample = self.selection.sample
        refit = partial(_refit, self.build, sample, self.selection.weighting, self.alpha, self.root)
        subjects = sample.observed
        n_units = subjects.n_given if subjects.cluster is None else subjects.cluster.max() + 1
        return perturb(refit, subjects.unit, n_units, seeds, n_jobs, verbose)

    def linearised(self, *, adjust: bool) -> Linearised | None:
        """The fit to first order, or None if it has no root."""
        equation = self.build(self.selection)
        point = equation.evaluate(self.root.point.beta)
        if point is None or self.root.runaway.any():
            return None
        of_beta = influence(equation, replace(self.root, point=point), self.alpha, self.selection.sample, adjust=adjust)
        return Linearised(equation, point, of_beta, self.selection.sample)
