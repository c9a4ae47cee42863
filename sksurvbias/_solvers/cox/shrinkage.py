"""Stein's compromise between a corrected fit, which has less bias, and the uncorrected one, which has less variance."""

from dataclasses import replace

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.selection import Selection
from ..equation import Equation
from ..newton import Root, solve
from ..problem import Problem
from ..variance import influence
from .cox_history import HistoryCoxEquation


def _variances_of_columns(equation: Equation, sample: Sample) -> Array:
    """The variance of each of the equation's covariates among the subjects."""
    weights: Array | None
    if isinstance(equation, HistoryCoxEquation):
        weights = equation.episode_weights()
    elif len(equation.W) == len(sample):
        weights = sample.v
    else:  # W stacks the values of a function at several times
        weights = None
    means = np.average(equation.W, axis=0, weights=weights)
    return np.average((equation.W - means) ** 2, axis=0, weights=weights)


def shrunk(problem: Problem, equation: Equation, root: Root, *, adjust: bool) -> tuple[Root, float]:
    """Move the corrected `root` a share of the way to the uncorrected one. Give the new root, and that share.

    Let d be the corrected coefficients less the uncorrected ones, K the covariance of the corrected ones with d, and M
    the diagonal of the covariates' variances. The share is trace(M K) / (d' M d), kept within [0, 1].
    """
    sample = problem.selection.sample
    plain_equation = problem.build(Selection(sample.without_design().taken_as_real()))
    plain_root = solve(plain_equation, problem.alpha, root.point.beta, rescue=False)
    if root.diverged.any() or plain_root.diverged.any():
        return root, 0.0

    variances = _variances_of_columns(equation, sample)
    difference = (root.point.beta - plain_root.point.beta) * root.active
    distance = variances @ difference**2
    if distance < 1e-16:
        return root, 0.0

    def influence_terms(of_equation: Equation, at_root: Root) -> Array:
        found = influence(of_equation, at_root, problem.alpha, sample, adjust=adjust).without_doubts()
        return found.terms(found.rows)

    corrected = influence_terms(equation, root)
    plain = influence_terms(plain_equation, plain_root)
    covariances = np.sum(corrected * (corrected - plain), axis=0)
    share = float(np.clip(variances @ covariances / distance, 0, 1))
    point = equation.evaluate(root.point.beta - share * difference)
    return replace(root, point=point or root.point), share
