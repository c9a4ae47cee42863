"""The comparison of nested fits by their likelihoods."""

from functools import partial
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc

from .._estimators.completion.completed import innermost
from .._estimators.regressions.cox import TruncatedCoxPH
from .._estimators.regressions.parametric_aft import TruncatedParametricAFT
from .._solvers.estimate import ChiSquaredResult
from .._solvers.problem import Problem
from .._solvers.scaled import ScaledCovariates


def _problem(model: Any) -> Problem:
    """The model's problem, if twice its log likelihood ratio has a chi-squared law."""
    if not isinstance(model, TruncatedCoxPH | TruncatedParametricAFT):
        raise TypeError(f"{type(model).__name__} has no likelihood to compare. Use the larger model's wald_test.")
    sample = (problem := model._fitted.problem).selection.sample
    reasons = {
        "estimated weights": sample.weights_differ,
        "clusters": sample.cluster is not None,
        "unequal case weights": np.ptp(sample.case_weight) > 0,
        "a penalty or shrinkage": model.alpha > 0 or model._fit.shrinkage > 0,
        "no finite root": problem.root.diverged.any(),
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        raise ValueError(f"A fit with {found[0]} has no likelihood ratio test. Use the larger model's wald_test.")
    return problem


def _check_nested(small: Any, large: Any) -> None:
    one, other = (_problem(model) for model in (small, large))
    fields = "rows", "event", "time", "entry", "v", "stratum"
    same = all(np.array_equal(getattr(one.selection.sample, k), getattr(other.selection.sample, k)) for k in fields)
    settings = "ties", "cause", "resolution", "likelihood_"
    if (
        not same
        or type(small) is not type(large)
        or any(getattr(small, k, 0) != getattr(large, k, 0) for k in settings)
    ):
        raise ValueError("The two fits must be of one class, and have the same rows, outcomes, strata and settings.")
    laws = [getattr(model, "distribution", None) for model in (small, large)]
    inner, outer = (cast(partial, problem.build).keywords["covariates"] for problem in (one, other))
    if isinstance(inner, ScaledCovariates) and isinstance(outer, ScaledCovariates):
        columns = np.c_[np.ones(len(outer.W)), outer.W]
        outside = np.abs(inner.W - columns @ np.linalg.lstsq(columns, inner.W)[0]).max(initial=0) > 1e-6
    else:  # covariates that change with time can be compared only by name
        outside = not set(small._fit.names) <= set(large._fit.names)
    if outside or not (laws[0] == laws[1] or laws in (["exponential", "weibull"], ["exponential", "gamma"])):
        raise ValueError(
            "small must be a special case of large, with no term or distribution that large lacks. Are the two swapped?"
        )


def likelihood_ratio_test(small: Any, large: Any) -> ChiSquaredResult:
    """Test the terms that one model adds to another, where both have a true likelihood.

    Those are a Cox model's partial likelihood and a parametric model's likelihood, under plain censoring or delayed
    entry; and the parametric model's exact one. Under estimated weights there is none, so use ``wald_test``.

    Parameters
    ----------
    small, large : TruncatedCoxPH or TruncatedParametricAFT
        Nested models that were fitted to the same outcomes. For a Cox model with no covariates, `small` is None.

    Returns
    -------
    result : ChiSquaredResult
        Twice the difference in log likelihood as the ``statistic``, its ``df`` and its ``pvalue``.

    Examples
    --------
    >>> from sksurvbias import TruncatedCoxPH
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.diagnostics import likelihood_ratio_test
    >>> likelihood_ratio_test(None, TruncatedCoxPH().fit(*load_channing())).df
    1
    """
    small, large = innermost(small)[0], innermost(large)[0]
    problem = _problem(large)
    if small is None and isinstance(large, TruncatedCoxPH):
        lower, df = problem.log_likelihood_at(0 * problem.root.point.beta), int(problem.root.active.sum())
    elif small is None:
        raise ValueError("For a parametric model with no covariates, fit it with X=None, and pass that as small.")
    else:
        _check_nested(small, large)
        lower, df = small.log_likelihood_, int(problem.root.active.sum() - _problem(small).root.active.sum())
    if df < 1:
        raise ValueError("large adds no parameter to small, so there is nothing to test.")
    statistic = max(2 * (large.log_likelihood_ - lower) / float(problem.selection.sample.case_weight[0]), 0.0)
    return ChiSquaredResult(statistic, df, float(chdtrc(df, statistic)))
