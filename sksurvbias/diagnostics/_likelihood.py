"""The comparison of fits by their likelihoods."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._estimators.core.estimand import described_test
from .._estimators.regressions.cox import TruncatedCoxPH
from .._estimators.regressions.parametric import ParametricRegression
from .._estimators.regressions.time_knots import refuse_unnested_knots
from .._estimators.unwrapping import innermost
from .._solvers.estimate import ChiSquaredResult
from .._solvers.problem import TrueLikelihood
from .._solvers.scaled import ScaledCovariates
from .._typing import Array

_Model = TruncatedCoxPH | ParametricRegression

# For each distribution, the others that are special cases of it. A spline's also depend on its knots.
_SPECIAL_CASES = {
    "weibull": ("exponential",),
    "gamma": ("exponential",),
    "gompertz": ("exponential",),
    "spline": ("exponential", "weibull"),
    "gengamma": ("exponential", "weibull", "lognormal", "gamma"),
}

# What can take the place of each comparison. Wald's test needs nested models, as the AIC does not.
_WITHOUT_LIKELIHOOD = {
    "likelihood ratio test": "Use the larger model's wald_test.",
    "AIC": (
        "Compare the models by a cross-validated metrics.HazardLogLossScorer, or parametric ones by "
        "plotting.plot_distribution."
    ),
}


def _true_likelihood(model: Any, wanted: str) -> TrueLikelihood:
    """What is known of a fitted model's likelihood. Unless that is a true one, the `wanted` comparison is refused."""
    advice = _WITHOUT_LIKELIHOOD[wanted]
    if not isinstance(model, _Model):
        raise TypeError(f"{type(model).__name__} has no likelihood to compare. {advice}")
    likelihood = model._true_likelihood
    if likelihood is None:
        raise ValueError(f"A fit with {model._why_no_likelihood()} has no {wanted}. {advice}")
    return likelihood


def _outcomes(model: _Model) -> dict[str, Any]:
    """All that a fitted model's likelihood read besides the covariates, by its name in a message."""
    problem = model._fit.problem
    sample = problem.selection.sample
    outcomes = {
        "rows": np.sort(sample.rows),
        "event": sample.restore(sample.of_cause(model.cause).event),
        "time": sample.restore(sample.time),
        "count": sample.restore(sample.counts),
        "sample_weight": sample.restore(sample.v),
        "strata": () if sample.stratum is None else sample.restore(sample.stratum),
    }
    # An exact likelihood keeps its sample without the design, which is in the limits of its equation instead.
    without_cutoffs = sample.entry_or(0.0), np.full(len(sample), np.inf)
    earliest, latest = cast(partial, problem.build).keywords.get("limits", without_cutoffs)
    outcomes["entry or left_cutoff"] = sample.restore(np.maximum(earliest, 0))
    outcomes["cutoff"] = sample.restore(latest)
    return outcomes | {name: sample.restore(values) for name, values in sample.other_fields.items()}


def _settings(model: _Model) -> dict[str, Any]:
    """The settings that decide which likelihood a fitted model maximised, by their names in a message."""
    if isinstance(model, TruncatedCoxPH):
        return {"class": "partial likelihood", "ties": model.ties}
    return {"class": "full likelihood", "resolution": model.resolution}


def _check_comparable(one: _Model, other: _Model) -> None:
    """Raise unless two fitted models have likelihoods of one kind, and of the same outcomes."""
    first = _settings(one) | _outcomes(one)
    second = _settings(other) | _outcomes(other)
    for name in first | second:
        if not np.array_equal(first.get(name, ()), second.get(name, ())):
            raise ValueError(
                "The fits must be all Cox's or all parametric, and have the same rows, outcomes, strata and settings. "
                f"These differ in {name}, so their likelihoods cannot be compared."
            )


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
    if small._fit.curves.ratio_name == large._fit.curves.ratio_name:
        needed = np.c_[small_columns, small_offset - large_offset]
    else:  # an offset to the log hazard is another thing than one to the log time
        needed = np.c_[small_columns, small_offset, large_offset]
    with_constant = np.c_[np.ones(len(large_columns)), large_columns]
    coefficients, *_ = np.linalg.lstsq(with_constant, needed)
    unexplained = needed - with_constant @ coefficients
    return np.abs(unexplained).max() <= 1e-6


def _distributions_are_nested(small: Any, large: Any) -> bool:
    """Whether the distribution of `small` is that of `large`, or a special case of it. It is so for Cox models."""
    if not isinstance(small, ParametricRegression):
        return True
    small_name, small_knots = small._distribution
    large_name, large_knots = large._distribution
    if small_name == "spline" and not small_knots:
        small_name = "weibull"
    if small_name == large_name == "spline":
        distances = np.abs(np.subtract.outer(small_knots, large_knots))
        if distances.min(axis=1, initial=np.inf).max() > 1e-9:
            raise ValueError(
                "The splines are not nested, as small has knots that large lacks. Compare them by their aic_, or fit "
                "large with knots=[...] that include small's knots_."
            )
    return small_name == large_name or small_name in _SPECIAL_CASES.get(large_name, ())


def _check_nested(small: Any, large: Any) -> None:
    """Raise unless the fitted model `small` is a special case of `large`, on the same data."""
    _check_comparable(small, large)
    refuse_unnested_knots(small, large)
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
    small, large : TruncatedCoxPH, TruncatedParametricAFT or TruncatedParametricPH
        Nested models that were fitted to the same outcomes. For a Cox model with no covariates, `small` is None,
        and has any offset of `large`. Distributions may be nested too: the exponential in the Weibull, the gamma and
        the Gompertz; the Weibull in a spline; a spline in one with further knots; and the Weibull, the lognormal and
        the gamma in the generalised gamma.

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
    of_large = _true_likelihood(large, "likelihood ratio test")
    if small is None:
        if not isinstance(large, TruncatedCoxPH):
            raise ValueError("For a parametric model with no covariates, fit it with X=None, and pass that as small.")
        n_small_parameters = 0
        small_log_likelihood = large._fit.problem.null_log_likelihood()
    else:
        n_small_parameters = _true_likelihood(small, "likelihood ratio test").n_parameters
        _check_nested(small, large)
        small_log_likelihood = small.log_likelihood_
    df = of_large.n_parameters - n_small_parameters
    if df < 1:
        raise ValueError("large adds no parameter to small, so there is nothing to test.")
    gain = (large.log_likelihood_ - small_log_likelihood) / of_large.case_weight
    statistic = max(2 * gain, 0.0)  # round-off can make it negative
    result = ChiSquaredResult(statistic, df, float(chdtrc(df, statistic)))
    small_names = [] if small is None else small._fit.names.tolist()
    return described_test(result, "likelihood_ratio_test", large, small=small_names, large=large._fit.names.tolist())


def compare_aic(fits: Mapping[Any, Any]) -> pd.DataFrame:
    """Rank models of the same outcomes by Akaike's information criterion. They need not be nested.

    Parameters
    ----------
    fits : dict
        Fitted models by name: all parametric, or all of TruncatedCoxPH. Each must have an ``aic_``.

    Returns
    -------
    table : DataFrame
        The best fit first, with the columns ``log_likelihood``, ``n_parameters``, ``aic``, and ``difference`` from the
        lowest AIC.

    Examples
    --------
    >>> from sksurvbias import TruncatedParametricPH
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.diagnostics import compare_aic
    >>> fits = {name: TruncatedParametricPH(name).fit(*load_channing()) for name in ("weibull", "gompertz")}
    >>> compare_aic(fits).index.tolist()
    ['gompertz', 'weibull']
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError('fits must be a dict of fitted models by name, such as {"weibull": one, "spline": other}.')
    models = [innermost(fit)[0] for fit in fits.values()]
    records = []
    for model in models:
        likelihood = _true_likelihood(model, "AIC")
        if model.aic_ is None:
            raise ValueError("A fit with case weights has no AIC. If they are numbers of subjects, give y a count.")
        _check_comparable(models[0], model)
        records.append((model.log_likelihood_, likelihood.n_parameters, model.aic_))
    table = pd.DataFrame(records, index=list(fits), columns=["log_likelihood", "n_parameters", "aic"])
    table["difference"] = table["aic"] - table["aic"].min()
    return table.sort_values("aic", kind="stable")
