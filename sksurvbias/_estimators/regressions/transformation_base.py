"""Regressions of the form h(T) = -X @ coef + error, which the Cox models are too."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._inputs.columns import as_points, as_times, critical_value
from ..._solvers.laws import ErrorLaw
from ..._solvers.prediction import ShiftCurves, VaryingCurves, step_values
from ..._solvers.strata import StratifiedCurves
from ..._typing import Array, Data
from ..core.docs import documented
from ..core.unseen_share import unknown_beyond
from .regression import Regression


class TransformationRegression(Regression):
    """A regression with an estimated transformation h."""

    _curves: ShiftCurves | VaryingCurves | StratifiedCurves

    @property
    def _law(self) -> ErrorLaw:
        return self._curves.law if isinstance(self._curves, ShiftCurves) else ErrorLaw()

    def _baseline(self, stratum: Any) -> ShiftCurves | VaryingCurves:
        check_is_fitted(self)
        if isinstance(self._curves, StratifiedCurves) and self._strata is not None:
            return self._curves.of(self._strata.code_of(stratum, "stratum"))
        if stratum is not None or isinstance(self._curves, StratifiedCurves):
            raise ValueError("This model has no strata, so leave stratum out.")
        return self._curves

    def _ratio_name(self) -> str:
        return self._law.ratio_name

    @documented
    def transformation(self, times: Data, *, stratum: Any = None) -> Array:
        """Give the estimated h(t). For a Cox model it is the log of the baseline cumulative hazard.

        Parameters
        ----------
        {times}
        stratum : label, optional
            Whose baseline, for a model with `strata`.

        Returns
        -------
        h : ndarray of shape (n_times,)
            A step function that is minus infinity before the first event.
        """
        curves, times = self._baseline(stratum), as_points(times, "times")
        self._check_times(times)
        h = step_values(curves.times, curves.transformation(), times, -np.inf)
        return unknown_beyond(self._horizon, times > self._horizon, h)

    @documented
    def transformation_interval(self, times: Data, level: float = 0.95, *, stratum: Any = None) -> pd.DataFrame:
        """Give h(t) with pointwise intervals that allow for the estimated coefficients and weights.

        The intervals are always analytic: plain under ``variance="sandwich"``, and adjusted for leverage otherwise.

        Parameters
        ----------
        {times}
        {level}
        {stratum}

        Returns
        -------
        table : DataFrame
            Indexed by time, with the columns ``estimate``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        times, z, tables = as_times(times), critical_value(level), {}
        every = stratum is None and self._strata is not None
        fit = self._linearised(times)
        for label in self._strata.labels if every and self._strata else [stratum]:
            curves, h, half = self._baseline(label), self.transformation(times, stratum=label), np.zeros(len(times))
            finite = np.isfinite(h)
            index, place = np.unique(np.searchsorted(curves.times, times[finite], "right") - 1, return_inverse=True)
            half[finite] = np.nan if fit is None else z * fit.transformation_errors(curves.offset + index)[place]
            columns = {"estimate": h, "lower": h - half, "upper": h + half}
            tables[label] = pd.DataFrame(columns, pd.Index(times, name="time"))
        return pd.concat(tables, names=self._strata.labels.names) if every and self._strata else tables[stratum]
