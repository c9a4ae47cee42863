"""A fit as a function of the case weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._inputs.messages import warn
from .._inputs.sample import Sample
from .._inputs.stand_ins import NoStandIns
from .._typing import Array
from .._weights.selection import Selection, Weighting
from .equation import Equation, Point
from .linearised import Linearised
from .newton import Root, solve
from .variance import influence, perturb

Builder = Callable[[Selection], Equation]


def _refit(build: Builder, sample: Sample, weighting: Weighting, alpha: float, root: Root, by: Array) -> Array:
    """The coefficients of the sample that is perturbed `by` one resample's draws; NaN if that has no root."""
    failed = np.full(len(root.active), np.nan)
    try:
        perturbed = sample.perturbed(by)
    except NoStandIns:
        return failed
    equation = build(Selection(perturbed, weighting))
    again = solve(equation, alpha, root.point.beta, rescue=False)
    if again.diverged.any():
        return failed
    return equation.parameters.estimates(again.point.beta)


class TrueLikelihood(NamedTuple):
    """What a comparison of fits needs to know of a true likelihood, besides its value."""

    n_parameters: int  # those that were estimated: neither dropped nor fixed
    case_weight: float  # of every subject; it multiplies the log likelihood, but adds no information


@dataclass
class Problem:
    """A solved equation, kept as the function that builds it. Its large working arrays are made again when needed."""

    build: Builder
    selection: Selection
    alpha: float
    root: Root

    def __post_init__(self) -> None:
        # A subclass of Point holds arrays as long as the sample, which a stored fit need not keep.
        point = self.root.point
        self.root = replace(self.root, point=Point(point.beta, point.score, point.information))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. In formats 1 and 2, `build` took the covariates as its argument `design`."""
        build = state["build"]
        keywords = dict(build.keywords)
        if "design" in keywords:
            keywords["covariates"] = keywords.pop("design")
        vars(self).update(state, build=partial(build.func, *build.args, **keywords))

    @property
    def weighting(self) -> Weighting:
        """How the weights were estimated."""
        return self.selection.weighting

    @property
    def n_units(self) -> int:
        """The number of independent units that inform the fit: clusters, or else events."""
        subjects = self.selection.sample.observed
        if subjects.cluster is not None:
            return len(np.unique(subjects.cluster))
        return int(subjects.counts[subjects.event].sum())

    def perturbed_covariance(
        self, n_resamples: int, random_state: Any, n_jobs: int | None, verbose: int
    ) -> tuple[Array, int]:
        """The covariance of the coefficients over random case weights, and the number of refits that failed."""
        if isinstance(random_state, np.random.Generator):
            seeds = random_state.integers(2**31 - 1, size=(n_resamples, 2))
        else:
            seeds = check_random_state(random_state).randint(2**31 - 1, size=(n_resamples, 2))
        sample = self.selection.sample
        refit = partial(_refit, self.build, sample, self.weighting, self.alpha, self.root)
        estimates = perturb(refit, sample, seeds, n_jobs, verbose)
        estimates = estimates[np.isfinite(estimates).all(axis=1)]
        n_failed = n_resamples - len(estimates)
        if n_failed:
            warn(
                f"{n_failed} of {n_resamples} resamples failed to converge and were left out, so the standard errors "
                'may be too small. Try alpha > 0, or variance="adjusted".',
                ConvergenceWarning,
            )
        if len(estimates) < 2:
            return np.array(np.nan), n_failed
        return np.cov(estimates, rowvar=False), n_failed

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
        """The log likelihood at the root; None if the equation has none, or if its weights are estimated."""
        if self.selection.sample.has_estimated_weights:
            return None
        try:
            return self.log_likelihood_at(self.root.point.beta)
        except NotImplementedError:
            return None

    def why_no_likelihood(self) -> str:
        """What keeps the root from being the maximum of a true likelihood, for a message. Empty if nothing does."""
        sample = self.selection.sample
        obstacles = {
            "estimated weights": sample.has_estimated_weights,
            "clusters": sample.cluster is not None,
            "unequal case weights": np.ptp(sample.case_weight) > 1e-12 * sample.case_weight.max(),
            "a penalty or shrinkage": self.alpha > 0,
            "no finite root": self.root.diverged.any(),
        }
        for obstacle, is_present in obstacles.items():
            if is_present:
                return obstacle
        return ""

    @property
    def true_likelihood(self) -> TrueLikelihood | None:
        """None unless the root is the maximum of a true likelihood, if the equation has a likelihood at all."""
        if self.why_no_likelihood():
            return None
        return TrueLikelihood(int(self.root.active.sum()), float(self.selection.sample.case_weight[0]))

    def linearised(self, *, adjust: bool) -> Linearised | None:
        """The fit to first order, or None if it has no root."""
        equation = self.build(self.selection)
        point = equation.evaluate(self.root.point.beta)
        if point is None or self.root.diverged.any():
            return None
        of_beta = influence(equation, replace(self.root, point=point), self.alpha, self.selection.sample, adjust=adjust)
        return Linearised(equation, point, of_beta, self.selection.sample)
