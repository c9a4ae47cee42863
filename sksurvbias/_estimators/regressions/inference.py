"""The tables and tests of a regression's coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.matrix.covariates import reference_rows
from ..._inputs.messages import refuse_rows
from ..._inputs.tables import as_pandas, column_names
from ..._solvers.estimate import ChiSquaredResult
from ..._typing import Array, Data
from ..core.docs import documented
from ..core.estimand import poolable
from ..core.table import Table, for_population, summary_html
from .base import RegressionBase


@documented
class Inference(RegressionBase):
    """The part of `Regression` that reports on its coefficients."""

    @property
    def covariance_(self) -> Array:
        """The covariance of the parameters."""
        return self._fitted.covariance

    @covariance_.setter
    def covariance_(self, covariance: Array) -> None:
        self._fit = replace(self._fit, covariance=np.asarray(covariance))

    @poolable
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients with Wald intervals and p-values.

        Parameters
        ----------
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by name, with the columns ``coef``, ``se``, ``lower``, ``upper``, ``p``, and exp(coef) as
            ``hazard_ratio``, ``odds_ratio``, ``time_ratio`` or ``exp_coef``. Those limits are of ``coef``, and
            ``ratio_lower`` and ``ratio_upper`` are of the ratio. Under a ridge, the table notes that they are for the
            penalised values.
        """
        fit = self._fitted
        parameters = fit.parameters()
        if fit.doubt_variance is not None:
            parameters = parameters.with_doubt(fit.doubt_variance)
        columns = parameters.coefficient_columns(level, fit.curves.ratio_name) | parameters.assumed_column()
        columns["p"] = (parameters + fit.shrunk_by).pvalues
        table = Table(columns, fit.names)
        if fit.encoder.coding is not None:
            table.attrs["reference_levels"] = fit.encoder.coding.reference_levels
        if fit.shrunk_by.any():
            table.attrs["note"] = "The coefficients are shrunk. Their se and p are those of the corrected fit."
        if self.alpha > 0:
            table.attrs["note"] = "With alpha > 0, the intervals are for the penalised values, not the true ones."
        return for_population(table, self.population_)

    def _results_html(self) -> str:
        return summary_html(self.summary())

    def wald_test(self, terms: Any) -> ChiSquaredResult:
        """Test that some coefficients are all zero.

        Parameters
        ----------
        terms : str or list of str
            Each is a column of X, which stands for every term that it enters; a term, such as ``"arm:sex"``; or a
            coefficient, named as in `summary`. An interaction with time is tested only by its own name.

        Returns
        -------
        result : ChiSquaredResult
            The ``statistic``, its ``df`` and its ``pvalue``. Coefficients without a standard error are left out.
        """
        fit = self._fitted
        is_single = isinstance(terms, str) or not np.iterable(terms)
        asked = [terms] if is_single else terms
        places = {place for term in asked for place in fit.places(term)}
        result = fit.test(sorted(places))
        if result.df == 0:
            raise ValueError(
                f"There is no standard error for {terms!r}. Fit with a variance, and name an estimated term."
            )
        return result

    def anova(self) -> pd.DataFrame:
        """Test each term, given all the others, by Wald's test.

        A term that is also part of an interaction is tested where the other column is 0 or has its reference level,
        or at a spline's lower bound. For a column's whole effect, pass it to `wald_test`. The row of an interaction
        with time, such as ``"age:spline(t)"``, tests that the coefficient is constant.

        Returns
        -------
        table : DataFrame
            Indexed by term, with the columns ``statistic``, ``df`` and ``p``.
        """
        fit = self._fitted
        tests = [tuple(fit.test(places)) for places in fit.terms.values()]
        return pd.DataFrame(tests, index=list(fit.terms), columns=["statistic", "df", "p"])

    @poolable
    def contrast(self, X: Data, reference: Data, level: float = 0.95) -> pd.DataFrame:
        """Give the effect of each row's covariates against those of one row, such as a hazard ratio.

        It includes the difference in any offset, which has no error. An effect that the data do not determine, as in
        an empty cell of an interaction, is NaN.

        Parameters
        ----------
        {X}
        reference : DataFrame, Series, dict or array-like
            One row. A dict may name only some columns, and each row of X then keeps its own values of the others.
        {level}

        Returns
        -------
        table : DataFrame
            One row for each of X, with the columns of `summary`.
        """
        if self._options.time_varying is not None:
            raise ValueError(
                "Under time_varying a ratio changes with time. Use standardized_contrast, or coefficient_curve."
            )
        X = as_pandas(X)
        rows = self._matrix(X)
        unused_columns = self._fit.encoder.unused(column_names(rows.raw))
        base = self._matrix(reference_rows(X, reference, unused_columns))
        if rows.stratum is not None:
            refuse_rows(
                rows.stratum != base.stratum, "X and reference are in different strata", "Strata have no ratio."
            )
        effect = self._fit.contrast(rows.values - base.values)
        if rows.offset is not None and base.offset is not None:
            effect = effect + (rows.offset - base.offset)
        columns = effect.coefficient_columns(level, self._fit.curves.ratio_name)
        columns["p"] = (effect + (rows.values - base.values) @ self._fit.shrunk_by[self._fit.slopes]).pvalues
        table = Table(columns, X.index if isinstance(X, pd.DataFrame) else None)
        return for_population(table, self.population_)
