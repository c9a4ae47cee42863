"""Regressions of the form h(T) = -X @ coef + error, which the Cox models are too."""

from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.columns import as_points, as_times
from ..._solvers.estimate import Estimate
from ..._solvers.linearised import Linearised
from ..._solvers.prediction import step_values
from ..._typing import Array, Data
from ..core.docs import documented
from ..core.estimand import poolable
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
        times = as_points(times, "times")
        self._warn_of_far_times(times)
        return self._transformation(times, stratum)

    def _transformation(self, times: Array, stratum: Any) -> Array:
        """h(t) of one stratum, which is NaN beyond any horizon."""
        curves = self._fit.baseline(stratum)
        self._fit.check_times(times)
        h = step_values(curves.times, curves.transformation(), times, before=-np.inf)
        return self._fit.horizon.mask_beyond(h, times)

    @poolable
    def transformation_interval(self, times: Data, level: float = 0.95, *, stratum: Any = None) -> pd.DataFrame:
        """Give h(t) with pointwise intervals that allow for the estimated coefficients and weights.

        The intervals are always analytic: plain under ``variance="sandwich"``, and adjusted for leverage otherwise.

        {baseline}
        """
        times = as_times(times)
        linearised = self._fitted.linearised(times)
        strata = self._fit.encoder.strata
        if stratum is not None or not strata:
            return self._transformation_table(linearised, times, level, stratum)
        tables = {label: self._transformation_table(linearised, times, level, label) for label in strata.labels}
        return pd.concat(tables, names=strata.labels.names)

    def _transformation_table(
        self, linearised: Linearised | None, times: Array, level: float, stratum: Any
    ) -> pd.DataFrame:
        """h(t) of one stratum with its limits, which are NaN if the fit has no root and so no `linearised` form."""
        curves = self._fit.baseline(stratum)
        h = self._transformation(times, stratum)
        is_finite = np.isfinite(h)  # from the first event to the horizon
        se = np.zeros(len(times))
        if linearised is None:
            se[is_finite] = np.nan
        else:
            # Times on the same step of h share one error.
            last_event = np.searchsorted(curves.times, times[is_finite], "right") - 1
            steps, step_of_time = np.unique(last_event, return_inverse=True)
            se[is_finite] = linearised.transformation_errors(curves.first_index + steps)[step_of_time]
        table = pd.DataFrame(Estimate.with_errors(h, se).columns(level), pd.Index(times, name="time"))
        return table.drop(columns="se")
