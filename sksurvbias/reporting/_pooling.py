"""One result from those of several imputations."""

from inspect import isgenerator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from .._estimators.completion.completed import innermost
from .._estimators.core.docs import documented
from .._estimators.core.table import Table
from .._estimators.regressions.regression import Regression
from .._inputs.columns import critical_value
from .._inputs.messages import warn
from .._solvers.estimate import ChiSquaredResult, Estimate
from .._typing import Array

_MANY = 1e9  # the degrees of freedom of a normal law


def _warn_if_same(values: Array) -> None:
    if not (np.ptp(values, axis=0) > 0).any():
        warn(
            "All the fits are the same, so the errors allow for no imputation. Draw each one at random, as "
            "IterativeImputer does with sample_posterior=True and a random_state of its own.",
            UserWarning,
        )


def _rubin(values: Array, errors: Array, level: float, complete: float) -> tuple[Estimate, dict[str, Array]]:
    """The mean over the first axis, widened so that its normal limits are those of Student's law; and its columns."""
    m, mean = len(values), values.mean(axis=0)
    _warn_if_same(values)
    within, between = np.mean(errors**2, axis=0), (1 + 1 / m) * values.var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a curve has no error before its first event
        se = np.sqrt(within + between)
        share = np.where(se == 0, 0, between / se**2)
        df = 1 / (share**2 / (m - 1) + (complete + 3) / ((complete + 1) * complete * (1 - share)))
        columns = {"se": se, "p": 2 * stdtr(df, -np.abs(mean / se)), "df": df, "missing_information": share}
    return Estimate.with_errors(mean, se * stdtrit(df, (1 + level) / 2) / critical_value(level)), columns


def _contrasts(tables: list[pd.DataFrame], level: float) -> dict[str, Array]:
    """Differences, and ratios on the log scale. Their errors are read from their limits."""
    out = dict[str, Array]()
    for name, forth, back in (("difference", np.array, np.array), ("ratio", np.log, np.exp)):
        names = [name, f"{name}_lower", f"{name}_upper"]
        with np.errstate(divide="ignore", invalid="ignore"):
            values, lower, upper = forth(np.array([table[names] for table in tables])).transpose(2, 0, 1)
            errors = (upper - lower) / [[2 * critical_value(table.attrs["level"])] for table in tables]
        mean, more = _rubin(values, errors, level, _MANY)
        out |= dict(zip(names, back([mean.value, *mean.interval(level)]), strict=True)) | {f"{name}_p": more["p"]}
    return out


def _tables(tables: list[pd.DataFrame], level: float, complete: float = _MANY) -> pd.DataFrame:
    first = tables[0]
    if not all(table.index.equals(first.index) and table.columns.equals(first.columns) for table in tables):
        raise ValueError("The tables must have the same rows and columns. Ask each fit for the same times or values.")
    if "difference" in first and all("level" in table.attrs for table in tables):
        return Table(_contrasts(tables, level), first.index)
    name = next((name for name in ("coef", "survival", "incidence", "estimate") if name in first), None)
    if name is None or "se" not in first:
        raise ValueError("Only a whole table of estimates with their se, or of contrasts, can be pooled.")
    values, errors = (np.array([table[column] for table in tables]) for column in (name, "se"))
    mean, more = _rubin(values, errors, level, complete)
    if name == "coef":
        ratio = next((column for column in first.columns if column.endswith("_ratio")), "exp_coef")
        return Table(mean.coefficient_columns(level, ratio) | more, first.index)
    del more["p"]
    scale = first.attrs.get("scale", "linear") if name == "estimate" else name
    return Table(mean.columns(level, scale, name) | more, first.index)


def _regressions(models: list[Regression], level: float) -> pd.DataFrame:
    tables = [model.summary(level) for model in models]
    kinds = {
        (type(one), getattr(one, "distribution", None), *table.index, *table)
        for one, table in zip(models, tables, strict=True)
    }
    if len(kinds) > 1:
        raise ValueError("The fits must be of one model, with the same terms. Give categories the same levels in each.")
    if len({repr(getattr(getattr(one._fit.encoder.coding, "spec", None), "transform_state", 0)) for one in models}) > 1:
        raise ValueError(
            "The formula's knots or centres differ between the fits, so their coefficients mean different things. "
            "Write them in the formula, such as ns(x, knots=[1, 2], lower_bound=0, upper_bound=5)."
        )
    return _tables(tables, level, max(models[0]._fit.problem.n_units - len(tables[0]), 1))


def _tests(tests: list[ChiSquaredResult]) -> ChiSquaredResult:
    m, k, statistics = len(tests), tests[0].df, np.array([test.statistic for test in tests])
    if any(test.df != k for test in tests):
        raise ValueError("The tests must be of the same terms, but their degrees of freedom differ.")
    _warn_if_same(statistics)
    increase = max((1 + 1 / m) * np.sqrt(statistics).var(ddof=1), 1 / _MANY)  # in the variance, by the imputation
    F = max(statistics.mean() / k - (m + 1) / (m - 1) * increase, 0) / (1 + increase)
    df = min(k ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, _MANY)
    result = ChiSquaredResult(float(k * F), k, float(fdtrc(k, df, F)))
    return result.noting(f"The p-value is that of statistic / df under the law F({k}, {df:.5g}).")


@documented
def pool(fits: Any, level: float = 0.95) -> Any:
    """Combine the results of one analysis of several imputations of the data, by Rubin's rules.

    Parameters
    ----------
    fits : list of estimators, of tables or of tests
        One for each of at least two imputations, which must be random draws, and not best guesses. They are fitted
        regressions with the same terms, or Pipelines that end in them; or tables with the same rows, such as a curve's
        ``summary(times)``, a ``contrast`` or a ``standardized_contrast``; or results such as that of ``wald_test``.
    {level}

    Returns
    -------
    pooled : DataFrame or ChiSquaredResult
        A table has the estimates with their limits. One with ``se`` also has ``df``, Barnard and Rubin's degrees of
        freedom, and ``missing_information``, the share of each variance that comes from the imputation. Tests are
        combined by the statistic D2 of Li and others, which is approximate and needs 20 imputations or more.

    References
    ----------
    Barnard and Rubin (1999), "Small-sample degrees of freedom with multiple imputation".

    Li, Meng, Raghunathan and Rubin (1991), "Significance levels from repeated p-values with multiply-imputed data".
    """
    results: list[Any] = list(fits) if isinstance(fits, list | tuple) or isgenerator(fits) else []
    if len(results) > 1:
        if all(isinstance(one, pd.DataFrame) for one in results):
            return _tables(results, level)
        if all(isinstance(one, ChiSquaredResult) for one in results):
            return _tests(results)
        if all(isinstance(innermost(one)[0], Regression) for one in results):
            return _regressions([innermost(one)[0] for one in results], level)
    raise ValueError(
        "fits must be a list of at least two fitted regressions, tables or tests, one for each imputation. For curves, "
        "pass the summary(times) of each."
    )
