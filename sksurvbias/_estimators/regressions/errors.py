"""The covariance and the influences of a regression's parameters."""

from typing import NamedTuple

import numpy as np

from ..._checks.doubtful_columns import Doubts
from ..._solvers.equation import Equation
from ..._solvers.newton import Root
from ..._solvers.problem import Problem
from ..._solvers.variance import influence
from ..._typing import Array
from ..core.support import check_clusters
from .base import RegressionBase


class Errors(NamedTuple):
    """What a fit finds about the errors of its parameters."""

    covariance: Array
    influences: Array | None = None  # in the caller's order of the rows
    n_failed: int = 0  # perturbations
    doubts: Doubts | None = None


def estimate_errors(model: RegressionBase, problem: Problem, equation: Equation, root: Root) -> Errors:
    """Estimate the variance of the parameters, in the way that the model's `variance` asks for."""
    is_estimated = ~equation.parameters.fixed
    n_parameters = is_estimated.sum()
    covariance = np.full((n_parameters, n_parameters), np.nan)
    if model.variance is None:
        return Errors(covariance)

    sample = problem.selection.sample
    subjects = sample.observed
    check_clusters(subjects)
    found = influence(equation, root, model.alpha, sample, adjust=model.variance == "adjusted")
    found.rows = equation.parameters.derivatives_of_estimates(found.rows)
    doubt_terms = found.doubt_terms
    n_failed = 0
    if model.variance == "perturbation":
        covariance[:], n_failed = problem.perturbed_covariance(
            model.n_resamples, model.random_state, model.n_jobs, model.verbose
        )
        covariance += doubt_terms.T @ doubt_terms  # which no resampling of the subjects can show
    else:
        covariance[:] = found.covariance()
    unknown = (~root.active | root.diverged)[is_estimated]
    covariance[unknown, :] = np.nan
    covariance[:, unknown] = np.nan

    doubts = None
    if len(doubt_terms):
        variance = np.sum(doubt_terms**2, axis=0)
        tail_slope, law_gap = found.rows[found.doubts]
        doubts = Doubts(tail_slope, law_gap, variance, sampling_variance=np.diag(covariance) - variance)
    influences = sample.in_subjects(found.rows)
    if subjects.count is not None:  # a row's case weight is that of all its subjects
        influences *= subjects.count[:, None]
    return Errors(covariance, subjects.restore(influences, overwrite=True), n_failed, doubts)
