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
from ..core.estimand import contrasted_values, described_test, poolable
from ..core.table import Table, for_population, summary_html
from .base import RegressionBase
from .changing_effects import (
    has_spline,
    note_on_coefficients,
    note_on_leverage,
    note_on_omitted,
    places_in_time,
    times_of_coefficients,
)
from .time_knots import knots_of_summary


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
            penalised values. Under a :class:`TimeInteraction`, it notes the time at which a column's own row holds.
        """
        fit = self._fitted
        parameters = fit.parameters()
        if fit.doubt_variance is not None:
            parameters = parameters.with_doubt(fit.doubt_variance)
        columns = parameters.coefficient_columns(level, fit.curves.ratio_name) | parameters.assumed_column()
        columns["p"] = (parameters + fit.shrunk_by).pvalues
        table = Table(columns, fit.names)
        table.attrs["knots"] = knots_of_summary(self)
        if fit.encoder.coding is not None:
            table.attrs["reference_levels"] = fit.encoder.coding.reference_levels
        notes = []
        holds_only = times_of_coefficients(fit)
        if holds_only:
            table.attrs["holds_only"] = holds_only  # for the labels of a plot
            notes.append(note_on_coefficients(fit))
        if fit.shrunk_by.any():
            notes.append("The coefficients are shrunk. Their se and p are those of the corrected fit.")
        if self.alpha > 0:
            notes.append("With alpha > 0, the intervals are for the penalised values, not the true ones.")
        if notes:
            table.attrs["note"] = " ".join(notes)
        return for_population(table, self.population_)

    def _results_html(self) -> str:
        return summary_html(self.summary())

    def wald_test(self, terms: Any) -> ChiSquaredResult:
        """Test that some coefficients are all zero.

        Parameters
        ----------
        terms : str or list of str
            Each is a column of X, which stands for every term that it enters; a term, such as ``"arm:sex"``; or a
            coefficient, named as in `summary`. Each includes its spline in time. Any other interaction with time,
            such as ``"age:log(t)"``, is tested only if it is named, and the result has a note if it is not.

        Returns
        -------
        result : ChiSquaredResult
            The ``statistic``, its ``df`` and its ``pvalue``. Coefficients without a standard error are left out.
        """
        fit = self._fitted
        is_single = isinstance(terms, str) or not np.iterable(terms)
        asked = [terms] if is_single else terms
        places = {place for term in asked for place in fit.places(term)}
        if has_spline(fit):
            places.update(places_in_time(fit, list(places)))
        tested = sorted(places)
        result = fit.test(tested)
        if result.df == 0:
            raise ValueError(
                f"There is no standard error for {terms!r}. Fit with a variance, and name an estimated term."
            )
        notes = note_on_omitted(fit, tested), note_on_leverage(fit, [tested], [result.pvalue])
        return described_test(result.noting(*notes), "wald_test", self, hypothesis=fit.names[sorted(places)].tolist())

    def anova(self) -> pd.DataFrame:
        """Test each term, given all the others, by Wald's test.

        A term that is also part of an interaction is tested where the other column is 0 or has its reference level,
        or at a spline's lower bound. For a column's whole effect, pass it to `wald_test`, together with any interaction
        with time other than a spline. A row such as ``"age:spline(t)"`` tests that the coefficient is constant. The row
        ``"age"`` then tests the effect at one time, which the table notes.

        Returns
        -------
        table : DataFrame
            Indexed by term, with the columns ``statistic``, ``df`` and ``p``.
        """
        fit = self._fitted
        tests = [tuple(fit.test(places)) for places in fit.terms.values()]
        table = pd.DataFrame(tests, index=list(fit.terms), columns=["statistic", "df", "p"])
        note = note_on_coefficients(fit)
        if not note:
            return table
        table = Table(table)
        on_leverage = note_on_leverage(fit, list(fit.terms.values()), table["p"].tolist())
        table.attrs["note"] = f"{note} {on_leverage}".strip()
        return table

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
        X = self._fitted.encoder.with_unused(as_pandas(X))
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
        table.attrs["own_estimand"] = contrasted_values(rows.raw, base.raw, unused_columns, self._follow_up.n_subjects)
        return for_population(table, self.population_)
