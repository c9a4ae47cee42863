"""Stein's compromise between a corrected fit, which has less bias, and the uncorrected one, which has less variance."""

from dataclasses import replace

import numpy as np

from ..._weights.selection import Selection
from ..equation import Equation
from ..newton import Root, solve
from ..problem import Problem
from ..variance import influence


def shrunk(problem: Problem, equation: Equation, root: Root, *, adjust: bool) -> tuple[Root, float]:
    """The equation at c - share * d, where c is its root and d is c less the uncorrected root; and that share.

    With M the covariates' variances and K the covariance of c with d, the share is trace(M K) / (d' M d), in [0, 1].
    """
    sample = problem.selection.sample
    plain = problem.build(Selection(sample.without_design().taken_as_real()))
    other = solve(plain, problem.alpha, root.point.beta, rescue=False)
    v = sample.v if len(equation.W) == len(sample) else None  # covariates that change have several rows each
    M = np.average((equation.W - np.average(equation.W, 0, v)) ** 2, 0, v)
    d = (root.point.beta - other.point.beta) * root.active
    if root.diverged.any() or other.diverged.any() or M @ d**2 < 1e-16:
        return root, 0.0
    of_c, of_u = (influence(*fit, problem.alpha, sample, adjust=adjust) for fit in ((equation, root), (plain, other)))
    c, u = of_c.terms(of_c.rows), of_u.terms(of_u.rows)
    share = float(np.clip(M @ np.sum(c * (c - u), axis=0) / (M @ d**2), 0, 1))
    return replace(root, point=equation.evaluate(root.point.beta - share * d) or root.point), share
