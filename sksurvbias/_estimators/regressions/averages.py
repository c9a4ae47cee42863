"""The methods of a regression that average its predictions, with one column set for everyone."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..._inputs.columns import as_times
from ..._inputs.messages import warn
from ..._typing import Data
from ..._weights.selection import Selection
from ..core.docs import documented
from ..core.estimand import poolable
from ..core.scale import is_risk
from .base import RegressionBase
from .specification import Training
from .standard_rows import Population
from .standardization import Standardizer

_ONE_HAZARD = "The curves of one cause's hazard are no chances, as the other causes are left out."


@documented
class Averages(RegressionBase):
    """The part of `Regression` that standardises its curves. A `Standardizer` computes the means."""

    def _population(self, selection: Selection, data: Training) -> Population:
        """How many people each row stands for, and the function that differentiates a sum over those weights."""
        return selection.referral_weights(), selection.referral_derivative

    @poolable
    def standardized_survival(
        self,
        X: Data,
        y: Data,
        column: str | int,
        times: Data,
        level: float = 0.95,
        *,
        values: Data = None,
        conditional_after: float | None = None,
        sample_weight: Data = None,
        scale: str = "survival",
    ) -> pd.DataFrame:
        """Give the mean survival if everyone had each value of one column; for Fine-Gray, 1 - incidence.

        The rows are weighted to stand for those whom ``population_`` names. Under delayed entry the mean is over those
        who entered, unless the model is in a :class:`CommunityEstimator`.

        Parameters
        ----------
        {X}
        {standardized}
        {times}
        {level}
        {scale}

        Returns
        -------
        table : DataFrame
            Indexed by value and time, with the columns ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        if self._models_one_hazard:
            warn(
                f"{_ONE_HAZARD} Wrap the model in CauseSpecificEstimator, which gives cumulative incidence.",
                UserWarning,
            )
        means = Standardizer([self], X, y, column, values, conditional_after, sample_weight)
        if is_risk(scale):
            return means.table(means.failure, as_times(times), level, "incidence")
        return means.table(means.survival, as_times(times), level, "survival")

    def _standardized(
        self, X: Data, y: Data, column: Any, values: Data, start: Data, sample_weight: Data
    ) -> tuple[Standardizer, Callable]:
        """What averages the model over the population, and its function for survival; for Fine-Gray, for incidence."""
        if self._models_one_hazard:
            raise ValueError(f"{_ONE_HAZARD} Use the standardized_contrast of a CauseSpecificEstimator.")
        means = Standardizer([self], X, y, column, values, start, sample_weight)
        if self._options.cause is None:
            return means, means.survival
        return means, means.failure

    @poolable
    def standardized_contrast(
        self,
        X: Data,
        y: Data,
        column: str | int,
        times: Data = None,
        *,
        horizon: float | None = None,
        reference: Any = None,
        values: Data = None,
        level: float = 0.95,
        conditional_after: float | None = None,
        sample_weight: Data = None,
        scale: str = "survival",
    ) -> pd.DataFrame:
        """Contrast the mean survival if everyone had each value of one column; for Fine-Gray, its incidence.

        With ``scale="risk"`` these are the risk difference and the risk ratio. The means are over the same people as
        in `standardized_survival`.

        Parameters
        ----------
        {X}
        {standardized}
        {standardized_contrast}
        {level}
        {scale}

        {contrasts}
        """
        means, curve = self._standardized(X, y, column, values, conditional_after, sample_weight)
        if is_risk(scale):
            curve = means.failure
        return means.contrast(curve, times, horizon, reference, level)
