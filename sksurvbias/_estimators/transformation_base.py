"""Regressions of the form h(T) = -X @ coef + error, which the Cox models are too."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._inputs.columns import as_points, as_times, critical_value
from .._solvers.laws import ErrorLaw
from .._solvers.prediction import ShiftCurves, VaryingCurves, step_values
from .._typing import Array, Data
from .docs import documented
from .regression import Regression
from .unseen_share import unknown_beyond


class TransformationRegression(Regression):
    """A regression with an estimated transformation h."""

    _curves: ShiftCurves | VaryingCurves

    @property
    def _law(self) -> ErrorLaw:
        return self._curves.law if isinstance(self._curves, ShiftCurves) else ErrorLaw()

    def _ratio_name(self) -> str:
        return self._law.ratio_name

    @documented
    def transformation(self, times: Data) -> Array:
        """Give the estimated h(t). For a Cox model it is the log of the baseline cumulative hazard.

        Parameters
        ----------
        {times}

        Returns
        -------
        h : ndarray of shape (n_times,)
            A step function that is minus infinity before the first event.
        """
        check_is_fitted(self)
        times = as_points(times, "times")
        h = step_values(self._curves.times, self._curves.transformation(), times, -np.inf)
        return unknown_beyond(self._horizon, times > self._horizon, h)

    @documented
    def transformation_interval(self, times: Data, level: float = 0.95) -> pd.DataFrame:
        """Give h(t) with pointwise intervals that allow for the estimated coefficients and weights.

        The intervals are always analytic: plain under ``variance="sandwich"``, and adjusted for leverage otherwise.

        Parameters
        ----------
        {times}
        {level}

        Returns
        -------
        table : DataFrame
            Indexed by time, with the columns ``estimate``, ``lower`` and ``upper``.
        """
        times, z = as_times(times), critical_value(level)
        h, half = self.transformation(times), np.zeros(len(times))
        finite = np.isfinite(h)
        index, place = np.unique(np.searchsorted(self._curves.times, times[finite], "right") - 1, return_inverse=True)
        half[finite] = z * self._problem.transformation_errors(index, adjust=self.variance != "sandwich")[place]
        return pd.DataFrame({"estimate": h, "lower": h - half, "upper": h + half}, pd.Index(times, name="time"))
