"""The parametric accelerated failure time model."""

from dataclasses import dataclass

import numpy as np

from ..._inputs.columns import check_choice
from ..._inputs.sample import Sample
from ..._kernels.error_hazards import NORMAL
from ..._solvers.failure_time.families import Family, Gamma, LocationScale
from ..._solvers.failure_time.generalized_gamma import GeneralizedGamma
from ..._solvers.laws import ErrorLaw
from ..core.docs import documented
from .parametric import ParametricRegression

_FAMILIES: dict[str, Family] = {
    "weibull": LocationScale(ErrorLaw()),
    "exponential": LocationScale(ErrorLaw(), free_scale=False),
    "lognormal": LocationScale(ErrorLaw(NORMAL)),
    "loglogistic": LocationScale(ErrorLaw(1.0)),
    "gamma": Gamma(),
    "gengamma": GeneralizedGamma(),
}


@documented
@dataclass(repr=False, eq=False)
class TruncatedParametricAFT(ParametricRegression):
    """The model log T = intercept + X @ coef + scale * error, with a known law of the error, for every design.

    It is fitted through weighted hazards, so follow-up need not outlast every event. Without referral that is the
    ordinary likelihood. With ``X=None`` it fits the distribution alone.

    It takes events between visits, `last_free`, and vague origins, `origin_width`, through the exact likelihood: on
    plain data, under delayed entry, and where referral is the event itself.

    Parameters
    ----------
    distribution : {"weibull", "exponential", "lognormal", "loglogistic", "gamma", "gengamma"}, default="weibull"
        The law of T. A gamma time has the mean ``exp(intercept + X @ coef)`` and the shape ``1 / scale ** 2``.
        "gengamma" is the generalised gamma in Prentice's form: the lognormal at Q = 0, the Weibull at Q = 1, and the
        gamma where Q is the scale.
    {parametric}
    {cause}
    {weighting}
    {regression}
    {offset}

    Attributes
    ----------
    intercept_ : float
        The intercept, which is the first parameter of `summary`.
    scale_ : float
        The scale of the error, as in R's ``survreg``. Its log is the parameter ``log_scale``, unless it is the
        exponential's 1. `alpha` penalises neither.
    q_ : float
        The generalised gamma's Q, which follows ``log_scale``.
    {likelihood}
    {fitted}

    Examples
    --------
    >>> from sksurvbias import TruncatedParametricAFT
    >>> from sksurvbias.datasets import make_outbreak
    >>> _, y, truth = make_outbreak(2000, random_state=0)
    >>> model = TruncatedParametricAFT("lognormal", resolution=1).fit(None, y)
    >>> print(f"{model.predict_mean(None)['estimate'].iloc[0]:.0f} days")
    4 days
    """

    distribution: str = "weibull"

    _predict_risk_score = False

    def _check_distribution(self) -> None:
        if isinstance(self.distribution, str) and self.distribution in ("gompertz", "spline"):
            raise ValueError(
                f"distribution must be one of {', '.join(map(repr, _FAMILIES))}. Use "
                f'TruncatedParametricPH("{self.distribution}"), which gives hazard ratios.'
            )
        check_choice("distribution", self.distribution, _FAMILIES)

    def _family(self, sample: Sample) -> Family:
        return _FAMILIES[self.distribution]

    def _simpler_distribution(self, family: Family) -> str:
        if family.name == "gengamma":
            return 'distribution="weibull" or "lognormal"'
        return 'distribution="exponential"'

    @property
    def scale_(self) -> float:
        """The scale of the error."""
        shape = self._curves.shape
        return float(np.exp(shape[0])) if len(shape) else 1.0

    @property
    def q_(self) -> float:
        """The generalised gamma's Q."""
        if self._curves.family.name != "gengamma":
            raise AttributeError('Only a fit with distribution="gengamma" has q_.')
        return float(self._curves.shape[1])
