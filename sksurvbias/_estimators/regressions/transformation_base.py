"""Regressions of the form h(T) = -X @ coef + error, which the Cox models are too."""

from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.columns import as_points, as_times
from ..._solvers.estimate import Estimate
from ..._solvers.prediction import step_values
from ..._typing import Array, Data
from ..core.docs import documented
from .regression import Regression


@documented
class TransformationRegression(Regression):
    """A regression with an estimated transformation h."""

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
        curves, times = self._fitted.baseline(stratum), as_points(times, "times")
        self._fit.check_times(times)
        return self._fit.horizon.mask_beyond(step_values(curves.times, curves.transformation(), times, -np.inf), times)

    def transformation_interval(self, times: Data, level: float = 0.95, *, stratum: Any = None) -> pd.DataFrame:
        """Give h(t) with pointwise intervals that allow for the estimated coefficients and weights.

        The intervals are always analytic: plain under ``variance="sandwich"``, and adjusted for leverage otherwise.

        {baseline}
        """
        times, strata, tables = as_times(times), self._fitted.encoder.strata if stratum is None else None, {}
        fit = self._fit.linearised(times)
        for label in strata.labels if strata else [stratum]:
            curves, h, se = self._fit.baseline(label), self.transformation(times, stratum=label), np.zeros(len(times))
            finite = np.isfinite(h)
            index, place = np.unique(np.searchsorted(curves.times, times[finite], "right") - 1, return_inverse=True)
            se[finite] = np.nan if fit is None else fit.transformation_errors(curves.first_index + index)[place]
            tables[label] = pd.DataFrame(Estimate.with_errors(h, se).columns(level), pd.Index(times, name="time"))
        return (pd.concat(tables, names=strata.labels.names) if strata else tables[stratum]).drop(columns="se")
