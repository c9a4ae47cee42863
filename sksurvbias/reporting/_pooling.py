"""One result from those of several imputations."""

from inspect import isgenerator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from .._estimators.core.docs import documented
from .._estimators.core.estimand import HasOverallTest
from .._estimators.core.table import Table, for_population
from .._estimators.regressions.regression import Regression
from .._estimators.unwrapping import innermost
from .._estimators.wrappers.competing import CauseSpecificEstimator
from .._inputs.columns import critical_value
from .._inputs.messages import warn, warns_once
from .._solvers.estimate import ChiSquaredResult, Estimate, Interval
from .._typing import Array
from ._same_analysis import check_same_analysis, refuse_other_estimands
from ._scales import LINEAR, LOG, Scale, scale_of_limits

_INFINITE_DF = 1e9  # so many degrees of freedom that Student's law is the normal one, and the formulas stay finite
# The attrs that say what a table is of.
_DESCRIPTIONS = "estimand", "follow_up", "reference", "reference_levels", "contrast_of", "holds_only"
# The names that a column of estimates may have.
_ESTIMATES = "coef", "survival", "risk", "incidence", "estimate", "observed", "median", "difference"


def _warn_if_same(values: Array) -> None:
    """Warn if no value differs between the imputations, which lie along the first axis."""
    if not ((values < values[0]) | (values > values[0])).any():
        warn(
            "All the fits are the same, so the errors allow for no imputation. Draw each one at random, as "
            "IterativeImputer does with sample_posterior=True and a random_state of its own.",
            UserWarning,
        )


class _Pooled(NamedTuple):
    """Estimates that are combined by Rubin's rules. Each array has one value for each estimate."""

    widened: Estimate  # the mean, with errors so inflated that its normal limits are those of Student's law
    se: Array  # the standard error itself
    p: Array
    df: Array
    missing_information: Array  # the share of the variance that comes from the imputation


def _rubin(values: Array, errors: Array, level: float, complete_df: float) -> _Pooled:
    """Combine estimates by Rubin's rules, for intervals at `level`.

    `values` and their standard `errors` have the shape (n_imputations, n_estimates). `complete_df` is the degrees of
    freedom that an estimate would have if no data were missing.
    """
    _warn_if_same(values)
    n_imputations = len(values)
    mean = values.mean(axis=0)
    within_variance = np.mean(errors**2, axis=0)
    between_variance = (1 + 1 / n_imputations) * values.var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a curve has no error before its first event
        se = np.sqrt(within_variance + between_variance)
        missing_information = np.where(se == 0, 0, between_variance / se**2)
        # Barnard and Rubin (1999): the reciprocal of df is the sum of those for a large sample and for the data seen.
        large_sample_df = (n_imputations - 1) / missing_information**2
        observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_information)
        df = 1 / (1 / large_sample_df + 1 / observed_df)
        p = 2 * stdtr(df, -np.abs(mean / se))
    # An Estimate takes its limits from the normal law, so its errors are scaled by the ratio of the two quantiles.
    student_quantile = stdtrit(df, (1 + level) / 2)
    widened = Estimate.with_errors(mean, se * student_quantile / critical_value(level))
    return _Pooled(widened, se, p, df, missing_information)


def _for_shared_population(pooled: pd.DataFrame, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The pooled table, which says who it is for if the imputations' tables do."""
    populations = [table.attrs.get("population") for table in tables]
    if None in populations:
        return pooled
    if len(set(populations)) == 1:
        return for_population(pooled, str(populations[0]))
    # Drawn origins move the largest cutoff, for one.
    return for_population(pooled, f"{populations[0]} (in the first imputation; the others differ)")


def _stacked(tables: list[pd.DataFrame], names: list[str]) -> Array:
    """Some columns of all the tables, as (columns, imputations, rows)."""
    return np.array([[table[name].to_numpy(float) for table in tables] for name in names])


def _pool_limits(found: Array, scale: Scale, tables: list[pd.DataFrame], level: float) -> tuple[Array, _Pooled]:
    """Pool estimates on a scale, with each error read from the width of its interval there.

    `found` holds the estimates and their lower and upper limits, as (3, imputations, rows). The pooled ones are
    (3, rows). A table that does not say the level of its limits is taken to have `level`.
    """
    critical_values = np.array([critical_value(table.attrs.get("level", level)) for table in tables])
    with np.errstate(all="ignore"):
        values, lower, upper = scale.forward(found)
        errors = np.abs(upper - lower) / (2 * critical_values[:, None])
        pooled = _rubin(values, errors, level, _INFINITE_DF)
        estimate = scale.backward(pooled.widened.value)
        limits = np.sort(scale.backward(pooled.widened.interval(level)), axis=0)
    # The scale has no place for such as a hazard of 0 or an infinite limit. Those rows keep their widest limits.
    is_off_scale = np.isinf([values, lower, upper]).any(axis=(0, 1))
    plain = [found[0].mean(axis=0), found[1].min(axis=0), found[2].max(axis=0)]
    return np.where(is_off_scale, plain, [estimate, *limits]), pooled


def _pool_contrasts(tables: list[pd.DataFrame], level: float) -> dict[str, Array]:
    """Pool tables of contrasts: the differences as they are, and the ratios on the log scale."""
    columns: dict[str, Array] = {}
    for name, scale in (("difference", LINEAR), ("ratio", LOG)):
        names = [name, f"{name}_lower", f"{name}_upper"]
        estimate_and_limits, pooled = _pool_limits(_stacked(tables, names), scale, tables, level)
        columns.update(zip(names, estimate_and_limits, strict=True))
        columns[f"{name}_p"] = pooled.p
    return columns


def _pool_without_errors(tables: list[pd.DataFrame], name: str, level: float) -> dict[str, Array]:
    """Pool the estimates in the column `name`, which have limits but no `se`, on the scale of those limits."""
    names = [name, "lower", "upper"]
    found = _stacked(tables, names)
    # A median's limits are read from a curve, and are symmetric on no scale. The log keeps the pooled ones positive.
    scale = LOG if name == "median" else scale_of_limits(found)
    estimate_and_limits, pooled = _pool_limits(found, scale, tables, level)
    columns = dict(zip(names, estimate_and_limits, strict=True))
    return columns | {"df": pooled.df, "missing_information": pooled.missing_information}


def _has_own_tests(table: pd.DataFrame) -> bool:
    """Whether the p-values of a summary are of its own coefficients. Those of a shrunk fit are not."""
    own = Estimate.with_errors(table["coef"].to_numpy(), table["se"].to_numpy()).pvalues
    return "p" not in table or np.allclose(table["p"], own, rtol=1e-6, atol=1e-12, equal_nan=True)


def _pool_with_errors(tables: list[pd.DataFrame], name: str, level: float, complete_df: float) -> dict[str, Array]:
    """Pool the estimates in the column `name`, which have their `se`."""
    first = tables[0]
    values, errors = _stacked(tables, [name, "se"])
    pooled = _rubin(values, errors, level, complete_df)
    if name == "coef":
        ratio_names = [column for column in first.columns if column.endswith("_ratio")]
        ratio_name = ratio_names[0] if ratio_names else "exp_coef"
        columns = pooled.widened.coefficient_columns(level, ratio_name)
        columns["p"] = pooled.p
        if not all(_has_own_tests(table) for table in tables):
            del columns["p"]  # a test of shrunk coefficients would reject too often
    elif name in ("survival", "incidence"):  # these also name the scale on which their limits are symmetric
        columns = pooled.widened.columns(level, name, name)
    elif name == "risk":
        columns = pooled.widened.columns(level, "incidence", name)
    else:
        columns = pooled.widened.columns(level, first.attrs.get("scale", "linear"), name)
    if name == "estimate" and "hazard_ratio" in first:  # a coefficient's curve
        ratios = np.exp([columns["estimate"], columns["lower"], columns["upper"]])
        columns.update(zip(["hazard_ratio", "ratio_lower", "ratio_upper"], ratios, strict=True))
    columns["se"] = pooled.se  # the widened errors serve the limits alone
    if name == "difference":  # the effects of a prognosis, which have ratios too
        columns["p"] = pooled.p
        names = ["risk_ratio", "ratio_lower", "ratio_upper"]
        ratio_and_limits, _ = _pool_limits(_stacked(tables, names), LOG, tables, level)
        columns.update(zip(names, ratio_and_limits, strict=True))
    return columns | {"df": pooled.df, "missing_information": pooled.missing_information}


def _pool_tables(tables: list[pd.DataFrame], level: float, complete_df: float = _INFINITE_DF) -> pd.DataFrame:
    """Pool one table from each imputation: of contrasts, of coefficients, or of other estimates with their limits.

    `complete_df` is the degrees of freedom that an estimate would have if no data were missing.
    """
    check_same_analysis(tables)
    first = tables[0]
    if not all(table.index.equals(first.index) and table.columns.equals(first.columns) for table in tables):
        raise ValueError("The tables must have the same rows and columns. Ask each fit for the same times or values.")
    if first.columns.nlevels > 1:  # several fits side by side
        fits = first.columns.unique(0)
        by_fit = {fit: _pool_tables([table[fit] for table in tables], level) for fit in fits}
        return _for_shared_population(pd.concat(by_fit, axis=1), tables)

    names = [name for name in _ESTIMATES if name in first]
    if names and "se" in first:
        columns = _pool_with_errors(tables, names[0], level, complete_df)
    elif "difference_lower" in first and all("level" in table.attrs for table in tables):
        columns = _pool_contrasts(tables, level)
    elif names and "lower" in first and "upper" in first:
        columns = _pool_without_errors(tables, names[0], level)
    else:
        raise ValueError(
            "Only a whole table of estimates with their limits, or of contrasts, can be pooled. In place of a table of "
            "tests, such as anova's, pass the wald_test of one term from each fit."
        )
    pooled = Table(columns, first.index)
    pooled.attrs = {name: first.attrs[name] for name in _DESCRIPTIONS if name in first.attrs} | {"level": level}
    if "holds_only" in first.attrs:  # without its note, the effect at one time would pass for the whole effect
        pooled.attrs["note"] = first.attrs["note"]
    if any(table.attrs.get("follow_up", [0])[:2] != first.attrs.get("follow_up", [0])[:2] for table in tables):
        pooled.attrs.pop("follow_up", None)  # the numbers of subjects or events were themselves imputed
    return _for_shared_population(pooled, tables)


def _pool_intervals(intervals: list[Interval], level: float) -> Interval:
    """Pool single estimates with their errors, such as restricted means."""
    refuse_other_estimands(intervals)
    values = np.array([[interval.estimate] for interval in intervals])
    errors = np.array([[interval.se] for interval in intervals])
    pooled = _rubin(values, errors, level, _INFINITE_DF)
    lower, upper = pooled.widened.interval(level)
    return Interval(pooled.widened.value.item(), pooled.se.item(), lower.item(), upper.item())


def _pool_regressions(models: list[Regression], level: float) -> pd.DataFrame:
    """Pool the summaries of fitted regressions, after checking that their coefficients mean the same."""
    summaries = [model.summary(level) for model in models]
    if len({(*summary.index, *summary.columns) for summary in summaries}) > 1:
        raise ValueError("The fits must be of one model, with the same terms. Give categories the same levels in each.")
    n_parameters = len(summaries[0])
    complete_df = max(models[0]._fit.problem.n_units - n_parameters, 1)
    return _pool_tables(summaries, level, complete_df)


def _pool_tests(tests: list[ChiSquaredResult]) -> ChiSquaredResult:
    """Combine one chi-squared test from each imputation, by the statistic D2 of Li and others (1991)."""
    refuse_other_estimands(tests)
    m = len(tests)
    df = tests[0].df
    if any(test.df != df for test in tests):
        raise ValueError("The tests must be of the same terms, but their degrees of freedom differ.")
    statistics = np.array([test.statistic for test in tests])
    _warn_if_same(statistics)
    # The relative increase in variance that the imputation causes. It is a divisor below, so it is kept above 0.
    increase = (1 + 1 / m) * np.sqrt(statistics).var(ddof=1)
    increase = max(increase, 1 / _INFINITE_DF)
    d2 = max(statistics.mean() / df - (m + 1) / (m - 1) * increase, 0) / (1 + increase)
    # D2 follows an F law, approximately.
    denominator_df = min(df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, _INFINITE_DF)
    pvalue = float(fdtrc(df, denominator_df, d2))
    result = ChiSquaredResult(statistic=float(df * d2), df=df, pvalue=pvalue)
    return result.noting(f"The p-value is that of statistic / df under the law F({df}, {denominator_df:.5g}).")


@documented
@warns_once
def pool(fits: Any, level: float = 0.95) -> Any:
    """Combine the results of one analysis of several imputations of the data, by Rubin's rules.

    Parameters
    ----------
    fits : list of estimators, of tables or of tests
        One for each of at least two imputations, which must be random draws, and not best guesses. They are fitted
        regressions with the same terms, or Pipelines that end in them; or tables with the same rows, such as a curve's
        ``summary(times)``, a ``contrast`` or a ``standardized_contrast``; or results such as those of ``wald_test`` and
        ``restricted_mean``. Of a ``proportional_hazards_test``, the overall test is pooled. For limits that come as
        arrays, as from ``conf_int``, make a DataFrame with the columns ``estimate``, ``lower`` and ``upper``, whose
        limits are at `level`.
    {level}

    Returns
    -------
    pooled : DataFrame, Interval or ChiSquaredResult
        A table has the estimates with their limits. Any but one of contrasts also has ``df``, Barnard and Rubin's
        degrees of freedom, and ``missing_information``, the share of each variance that comes from the imputation.
        Estimates without ``se`` are pooled on the scale of their limits, and medians on the log scale. Shrunk
        coefficients get no ``p``. Tests are combined by the statistic D2 of Li and others, which is approximate and
        needs 20 imputations or more.

    References
    ----------
    Barnard and Rubin (1999), "Small-sample degrees of freedom with multiple imputation".

    Li, Meng, Raghunathan and Rubin (1991), "Significance levels from repeated p-values with multiply-imputed data".
    """
    is_sequence = isinstance(fits, list | tuple) or isgenerator(fits)
    results: list[Any] = list(fits) if is_sequence else []
    if len(results) > 1:
        if all(isinstance(result, pd.DataFrame) for result in results):
            return _pool_tables(results, level)
        if all(isinstance(result, ChiSquaredResult) for result in results):
            return _pool_tests(results)
        if all(isinstance(result, HasOverallTest) for result in results):
            return _pool_tests([result._overall() for result in results])
        if all(isinstance(result, Interval) for result in results):
            return _pool_intervals(results, level)
        models = [innermost(result)[0] for result in results]
        if all(isinstance(model, Regression) for model in models):
            return _pool_regressions(models, level)
        if all(isinstance(model, CauseSpecificEstimator) for model in models):
            raise ValueError(
                "A CauseSpecificEstimator holds a regression for each cause. Pool one cause at a time, from the "
                "estimators_[cause] of each fit, or pool their standardized_incidence tables."
            )
        kinds = sorted({type(result).__name__ for result in results})
        raise ValueError(
            f"pool takes regressions, tables or tests, all of one kind; got {kinds}. For curves, pass the "
            "summary(times) of each. Put limits that come as arrays in a DataFrame, as its columns estimate, lower and "
            "upper."
        )
    raise ValueError(
        "fits must be a list of at least two fitted regressions, tables or tests, one for each imputation."
    )
