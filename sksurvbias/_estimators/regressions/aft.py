"""The accelerated failure time model."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._inputs.messages import refuse_rows
from ..._inputs.sample import Sample
from ..._solvers.failure_time.least_squares import AFTEquation
from ..._solvers.problem import Builder
from ..._solvers.scaled import Design
from ..core.base import Weighted
from ..core.docs import documented
from ..core.follow_up import check_follow_up
from .regression import Regression, Training


def check_log_time(sample: Sample, advice: str = "Give a positive time, or use TruncatedCoxPH.") -> None:
    """Raise if an event has no log time."""
    if sample.time[0] == 0:
        bad = sample.restore(sample.event & (sample.time == 0)).astype(np.bool_)
        refuse_rows(bad, "time is 0, which has no log, at the event", advice)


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

    _predict_risk_score = False
    _needs_positive_time = _needs_long_follow_up = True
    _extrapolates = True
    _leading = ("intercept",)

    def _builder(self, data: Training, design: Design) -> Builder:
        check_log_time(data.sample)
        check_follow_up(self, data.sample)
        return partial(AFTEquation, design=design)

    def _ratio_name(self) -> str:
        return "time_ratio"

    @property
    def intercept_(self) -> float:
        """The intercept."""
        check_is_fitted(self)
        return float(self._estimate[0])
