"""What the regressions that maximise a likelihood have in common."""

from abc import abstractmethod

from ..._solvers.problem import Problem, TrueLikelihood
from .base import RegressionBase


class HasLikelihood(RegressionBase):
    """A regression with a `log_likelihood_`. Whether that is a true likelihood depends on the fit."""

    @property
    @abstractmethod
    def log_likelihood_(self) -> float:
        """The log likelihood."""

    @property
    def aic_(self) -> float | None:
        """Akaike's information criterion, or None if the fit has weights or maximised no true likelihood."""
        likelihood = self._true_likelihood
        if likelihood is None or likelihood.case_weight != 1:
            return None
        return 2 * likelihood.n_parameters - 2 * self.log_likelihood_

    @property
    def _true_likelihood(self) -> TrueLikelihood | None:
        """None unless the fit is the maximum of a true likelihood."""
        if self._fitted.shrinkage > 0:
            return None
        return self._fit.problem.true_likelihood

    def _why_no_likelihood(self) -> str:
        """What a fit without a `_true_likelihood` has that rules one out, as words for a message."""
        problem = self._fitted.problem
        if self._fit.shrinkage > 0:
            return "a penalty or shrinkage"
        if not isinstance(problem, Problem):
            return "weights, clusters or a penalty, or a compact copy from an earlier release,"
        return problem.why_no_likelihood()
