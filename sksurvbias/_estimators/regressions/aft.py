"""The accelerated failure time model."""

from dataclasses import dataclass

from ..._inputs.design import Takes
from ..._solvers.failure_time.least_squares import AFTEquation
from ..core.base import Weighted
from ..core.docs import documented
from ..core.support import check_log_time
from .regression import Regression
from .specification import Specification, Training


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedAFT(Regression, Weighted):
    """The model log T = intercept + X @ coef + error, by inverse-weighted least squares among the events.

    The error's law is left free: survival curves come from the weighted residuals. Follow-up must be able to outlast
    every event time.

    Parameters
    ----------
    {weighting}
    {regression}
    {offset}

    Attributes
    ----------
    intercept_ : float
        The intercept, which `alpha` does not penalise. It is the first parameter of `summary`.
    {fitted}

    References
    ----------
    Wang, Dai and Fu (2013), "Accelerated failure time models for censored survival data under referral bias".

    Examples
    --------
    >>> from sksurvbias import TruncatedAFT
    >>> from sksurvbias.datasets import make_aft
    >>> X, y, truth = make_aft(2000, random_state=0)
    >>> TruncatedAFT().fit(X, y).coef_.round(1).tolist()[1:]
    [-0.3, -0.1]
    """

    offset: str | int | None = None

    _takes = Takes(every_event=True)
    _predict_risk_score = False
    _needs_positive_time = True

    def _specify(self, data: Training) -> Specification:
        check_log_time(data.sample)
        return data.specify(AFTEquation)

    @property
    def intercept_(self) -> float:
        """The intercept."""
        return self._fitted.intercept
