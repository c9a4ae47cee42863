"""Regression for the cumulative incidence of one cause."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._solvers.cox.fine_gray import FineGrayEquation
from ..._typing import Array, Data
from ..core.base import Weighted
from ..core.docs import documented
from .specification import Specification, Training
from .transformation_base import TransformationRegression


@documented
@dataclass(repr=False, eq=False)
class TruncatedFineGray(TransformationRegression, Weighted):
    """Proportional subdistribution hazards: how covariates move the cumulative incidence of one cause.

    The fit is linear in the rows, and its errors allow for the estimated weights. Its survival curves are one less the
    incidence.

    Parameters
    ----------
    cause : label, optional
        The cause of `y` to model. By default any cause, which is Cox's model.
    {weighting}
    {regression}
    {strata}
    {offset}

    Attributes
    ----------
    {fitted}

    References
    ----------
    Fine and Gray (1999), "A proportional hazards model for the subdistribution of a competing risk".

    Examples
    --------
    >>> from sksurvbias import TruncatedFineGray
    >>> from sksurvbias.datasets import load_abortion
    >>> TruncatedFineGray("spontaneous").fit(*load_abortion()).coef_.round(3).tolist()
    [0.982]
    """

    cause: Any = None
    _: KW_ONLY
    strata: Any = None
    offset: str | int | None = None

    def _specify(self, data: Training) -> Specification:
        return data.specify(partial(FineGrayEquation, cause=self.cause), data.stratified())

    def _conditions(self, conditional_after: Data, n_rows: int) -> Array | None:
        """The time that each row is known to have survived. It must come before any failure from another cause."""
        after = super()._conditions(conditional_after, n_rows)
        if after is None or self.cause is None:
            return after
        sample = self._fit.problem.selection.sample
        is_other_cause = sample.event & ~sample.of_cause(self.cause).event
        if (sample.time[is_other_cause] <= after.max()).any():
            raise ValueError(
                "TruncatedFineGray does not model the other causes, so it cannot condition on being free of them. Use "
                "CauseSpecificEstimator."
            )
        return after

    def predict_cumulative_incidence(self, X: Data, times: Data, cause: Any = None) -> Array:
        """Give each row's chance of having failed from the model's cause by each time.

        Parameters
        ----------
        {X}
        {times}
        cause : label, optional
            If given, it must be the model's.

        Returns
        -------
        incidence : ndarray of shape (n_samples, n_times)
            The chances.
        """
        if cause not in (None, self.cause):
            raise ValueError(
                f"This model is of the cause {self.cause!r}. Fit TruncatedFineGray({cause!r}) for that one."
            )
        return -np.expm1(-self.predict_cumulative_hazard_function(X, times=times))
