"""Proportional hazards with a smooth baseline."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..._inputs.columns import check_choice, check_number
from ..._inputs.sample import Sample
from ..._solvers.failure_time.families import Family
from ..._solvers.failure_time.proportional import Gompertz, Spline
from ..._typing import Array
from ..core.docs import documented
from .knots import EventTimes, place_knots, read_knots
from .parametric import ParametricRegression

_MOST_KNOTS = 30  # time and memory grow as their square
_OF_TIME_RATIOS = "exponential", "lognormal", "loglogistic", "gamma", "gengamma"


@documented
@dataclass(repr=False, eq=False)
class TruncatedParametricPH(ParametricRegression):
    """Proportional hazards with a smooth baseline: a spline, the Gompertz or the Weibull, for every design.

    Its coefficients are log hazard ratios, as Cox's are. It also gives a hazard, a mean, and curves beyond the data. It
    takes all the outcomes that :class:`TruncatedParametricAFT` takes, and with ``X=None`` fits the baseline alone.

    Its curves count from the origin. If nobody enters early, as on the scale of age, the data says little of the hazard
    before the first entry, above all under a spline. Then pass `conditional_after` when you predict. A result
    without it warns if a tenth or more of the fitted distribution lies before that entry.

    Parameters
    ----------
    baseline : {"spline", "gompertz", "weibull"}, default="spline"
        With "spline", the log cumulative hazard is a natural cubic spline in log time. With "gompertz", the log hazard
        is ``intercept + gompertz_slope * t``; if that slope is negative, some never fail. With "weibull", the
        cumulative hazard is ``exp(intercept) * t ** weibull_shape``.
    n_knots : int, default=2
        The number of the spline's inner knots, where 0 gives the Weibull. The outer knots are the first and the last
        observed event, and the inner ones are at equal quantiles of the events' log times. Counts stand for repeated
        rows there, and so does a `sample_weight` of whole numbers. No other weight moves the knots.
    knots : array-like, optional
        All the spline's knots as times, with the two outer ones, such as another fit's ``knots_``. It replaces
        `n_knots`. R's ``flexsurvspline`` takes only the inner ones, and as log times.
    {parametric}
    {cause}
    {weighting}
    {regression}
    {offset}

    Attributes
    ----------
    intercept_ : float
        The baseline's intercept, which is the first parameter of `summary`.
    baseline_coef_ : ndarray
        The baseline's other parameters, which are the last of `summary`. A spline's are ``gamma1``, ``gamma2`` and so
        on, as in R's ``flexsurvspline``. `alpha` penalises neither these nor the intercept.
    knots_ : ndarray
        A spline's knots as times, with the two outer ones. The errors take them as fixed.
    {likelihood}
    {fitted}

    References
    ----------
    Royston and Parmar (2002), "Flexible parametric proportional-hazards and proportional-odds models for censored
    survival data, with application to prognostic modelling and estimation of treatment effects".

    Examples
    --------
    >>> from sksurvbias import TruncatedParametricPH
    >>> from sksurvbias.datasets import load_channing
    >>> TruncatedParametricPH("gompertz").fit(*load_channing()).coef_.round(2).tolist()
    [0.36]
    """

    baseline: str = "spline"
    n_knots: int = 2
    _: KW_ONLY
    knots: Any = None

    def _check_distribution(self) -> None:
        if isinstance(self.baseline, str) and self.baseline in _OF_TIME_RATIOS:
            raise ValueError(
                f'baseline must be "spline", "gompertz" or "weibull". Use TruncatedParametricAFT("{self.baseline}"), '
                "which gives time ratios."
            )
        check_choice("baseline", self.baseline, ("spline", "gompertz", "weibull"))
        check_number("n_knots", self.n_knots, 0, whole=True)
        if self.n_knots > _MOST_KNOTS:
            raise ValueError(f"n_knots={self.n_knots} is too many knots: the limit is {_MOST_KNOTS}, and 1 to 5 usual.")
        if self.knots is not None and self.baseline != "spline":
            raise ValueError(f'baseline="{self.baseline}" has no knots. Leave knots out, or use baseline="spline".')
        if self.n_knots not in (0, TruncatedParametricPH.n_knots) and self.baseline != "spline":
            raise ValueError(f'baseline="{self.baseline}" has no knots. Leave n_knots out, or use baseline="spline".')

    def _family(self, sample: Sample) -> Family:
        events = EventTimes.of(sample, self.cause, float(self.resolution or 0))
        if self.baseline == "gompertz":
            return Gompertz(*events.center_and_spread(log=False))

        center, spread = events.center_and_spread(log=True)
        if self.baseline == "weibull":
            knots = np.empty(0)
        elif self.knots is None:
            knots = place_knots(events, int(self.n_knots))
        else:
            knots = read_knots(self.knots, events)
        if len(knots) < 2:  # a straight line is the same between any two knots
            knots = np.array([center - spread, center + spread])
        return Spline(center, spread, tuple(knots.tolist()), self.baseline)

    def _simpler_distribution(self, family: Family) -> str:
        if len(family.knots) > 2:
            return "a spline with fewer knots"
        return 'TruncatedParametricAFT("exponential")'

    @property
    def baseline_coef_(self) -> Array:
        """The baseline's parameters, without the intercept."""
        return self._shape_estimates

    @property
    def knots_(self) -> Array:
        """The spline's knots, as times."""
        family = self._curves.family
        if family.name != "spline":
            raise AttributeError('Only a fit with baseline="spline" has knots_.')
        return np.exp(family.knots)
