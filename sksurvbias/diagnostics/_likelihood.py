"""The comparison of nested fits by their likelihoods."""

from functools import partial
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc

from .._estimators.regressions.cox import TruncatedCoxPH
from .._estimators.regressions.parametric_aft import TruncatedParametricAFT
from .._estimators.unwrapping import innermost
from .._inputs.sample import Sample
from .._solvers.estimate import ChiSquaredResult
from .._solvers.problem import Problem
from .._solvers.scaled import ScaledCovariates
from .._typing import Array


def _likelihood_problem(model: Any) -> Problem:
    """A fitted model's solved equation. It is refused unless twice its log likelihood ratio has a chi-squared law."""
    if not isinstance(model, TruncatedCoxPH | TruncatedParametricAFT):
        raise TypeError(f"{type(model).__name__} has no likelihood to compare. Use the larger model's wald_test.")
    problem = model._fitted.problem
    sample = problem.selection.sample
    obstacles = {
        "estimated weights": sample.has_estimated_weights,
        "clusters": sample.cluster is not None,
        "unequal case weights": np.ptp(sample.case_weight) > 0,
        "a penalty or shrinkage": model.alpha > 0 or model._fit.shrinkage > 0,
        "no finite root": problem.root.diverged.any(),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise ValueError(f"A fit with {obstacle} has no likelihood ratio test. Use the larger model's wald_test.")
    return problem


def _same_data(one: Sample, other: Sample) -> bool:
    """Whether two samples have the same rows, outcomes, case weights and strata."""
    pairs: list[tuple[Any, Any]] = [
        (one.rows, other.rows),
        (one.event, other.event),
        (one.time, other.time),
        (one.entry, other.entry),
        (one.v, other.v),
        (one.stratum, other.stratum),
    ]
    return all(np.array_equal(first, second) for first, second in pairs)


def _likelihood_settings(model: TruncatedCoxPH | TruncatedParametricAFT) -> tuple:
    """The class and the settings that decide which likelihood a fitted model maximised."""
    if isinstance(model, TruncatedCoxPH):
        return type(model), model.cause, model.ties
    return type(model), model.cause, model.resolution, model.likelihood_


def _offset_and_covariates(covariates: ScaledCovariates) -> tuple[Array, Array]:
    """The offset about its centre, which is zeros if there is none; and the standardised columns with coefficients."""
    if covariates.has_offset:
        return covariates.W[:, 0] * covariates.scale[0], covariates.W[:, 1:]
    return np.zeros(len(covariates.W)), covariates.W


def _offset_name(model: Any) -> str | None:
    offset = model._fit.encoder.offset
    return None if offset is None else offset.name


def _covariates_are_nested(small: Any, large: Any) -> bool:
    """Whether the fitted model `large` can give every linear predictor that `small` can."""
    of_small = cast(partial, small._fit.problem.build).keywords["covariates"]
    of_large = cast(partial, large._fit.problem.build).keywords["covariates"]
    if not (isinstance(of_small, ScaledCovariates) and isinstance(of_large, ScaledCovariates)):
        # Covariates that change with time can be compared only by name.
        return set(small._fit.names) <= set(large._fit.names) and _offset_name(small) == _offset_name(large)
    small_offset, small_columns = _offset_and_covariates(of_small)
    large_offset, large_columns = _offset_and_covariates(of_large)
    needed = np.c_[small_columns, small_offset - large_offset]
    with_constant = np.c_[np.ones(len(large_columns)), large_columns]
    coefficients, *_ = np.linalg.lstsq(with_constant, needed)
    unexplained = needed - with_constant @ coefficients
    return np.abs(unexplained).max() <= 1e-6


def _distributions_are_nested(small: Any, large: Any) -> bool:
    """Whether the distribution of `small` is that of `large`, or a special case of it. It is so for Cox models."""
    if not isinstance(small, TruncatedParametricAFT) or small.distribution == large.distribution:
        return True
    return small.distribution == "exponential" and large.distribution in ("weibull", "gamma")


def _check_nested(small: Any, large: Any) -> None:
    """Raise unless the fitted model `small` is a special case of `large`, on the same data."""
    same_data = _same_data(small._fit.problem.selection.sample, large._fit.problem.selection.sample)
    if not same_data or _likelihood_settings(small) != _likelihood_settings(large):
        raise ValueError("The two fits must be of one class, and have the same rows, outcomes, strata and settings.")
    if not (_covariates_are_nested(small, large) and _distributions_are_nested(small, large)):
        raise ValueError(
            "small must be a special case of large, with no term or distribution that large lacks, and no difference "
            "in offset that the terms of large cannot make up. Are the two swapped?"
        )


def likelihood_ratio_test(small: Any, large: Any) -> ChiSquaredResult:
    """Test the terms that one model adds to another, where both have a true likelihood.

    Those are a Cox model's partial likelihood and a parametric model's likelihood, under plain censoring or delayed
    entry; and the parametric model's exact one. Under estimated weights there is none, so use ``wald_test``.

    Parameters
    ----------
    small, large : TruncatedCoxPH or TruncatedParametricAFT
        Nested models that were fitted to the same outcomes. For a Cox model with no covariates, `small` is None,
        and has any offset of `large`.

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
    small, _ = innermost(small)
    large, _ = innermost(large)
    problem = _likelihood_problem(large)
    if small is None:
        if not isinstance(large, TruncatedCoxPH):
            raise ValueError("For a parametric model with no covariates, fit it with X=None, and pass that as small.")
        n_small_parameters = 0
        small_log_likelihood = problem.null_log_likelihood()
    else:
        n_small_parameters = _likelihood_problem(small).root.active.sum()
        _check_nested(small, large)
        small_log_likelihood = small.log_likelihood_
    df = int(problem.root.active.sum() - n_small_parameters)
    if df < 1:
        raise ValueError("large adds no parameter to small, so there is nothing to test.")
    # The case weights are all equal. Their common value multiplies both log likelihoods, but adds no information.
    case_weight = float(problem.selection.sample.case_weight[0])
    gain = (large.log_likelihood_ - small_log_likelihood) / case_weight
    statistic = max(2 * gain, 0.0)  # round-off can make it negative
    return ChiSquaredResult(statistic, df, float(chdtrc(df, statistic)))
