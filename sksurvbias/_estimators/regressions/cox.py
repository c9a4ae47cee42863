"""The two Cox models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._checks.review import Assumes
from ..._inputs.columns import check_choice
from ..._inputs.matrix.time_varying import CovariatePath, TimeInteraction
from ..._inputs.messages import name_rows, refuse_size, warn
from ..._inputs.tables import column_names
from ..._solvers.cox.cox_fixed import CoxEquation
from ..._solvers.cox.cox_interaction import cox_score
from ..._solvers.cox.cox_varying import VaryingCoxEquation
from ..._solvers.cox.mean_rate_smooth import mean_rate_equation
from ..._solvers.cox.unseen import UnseenCoxEquation
from ..._solvers.newton import Root
from ..._solvers.problem import Builder
from ..._solvers.scaled import Design, VaryingDesign
from ..._typing import Array, Data
from ..._weights.risk_sets import RiskSets
from ..._weights.selection import Selection
from ...exceptions import SamplingBiasWarning, ShortFollowUpWarning
from ..core.base import Weighted
from ..core.docs import documented
from ..core.unseen_share import unseen_horizon
from .regression import Training
from .transformation_base import TransformationRegression

_COARSE = 0.18  # the mean share of its risk set that an event ties with


def cox_equation(
    selection: Selection,
    design: Design | VaryingDesign,
    *,
    efron: bool = False,
    stabilize: bool = True,
    unseen: float = 0.0,
    cause: Any = None,
) -> CoxEquation | VaryingCoxEquation:
    """The weighted Cox score for either kind of covariates."""
    if unseen:
        if not isinstance(design, Design):
            raise ValueError("unseen_share needs covariates that are fixed in time. Leave it or time_varying out.")
        return UnseenCoxEquation(selection, design, share=unseen, efron=efron, stabilize=stabilize)
    return cox_score(selection.risk_sets(selection.sample.of_cause(cause), stabilize=stabilize), design, efron=efron)


@dataclass(repr=False, eq=False, kw_only=True)
class CoxRegression(TransformationRegression, Weighted):
    """A proportional hazards model, whose covariates may change with time."""

    time_varying: Callable[[Any, float], Any] | None = None

    _varying_rows: ClassVar[int] = 50_000  # the limit for a function that must be called at every event time

    def _allows_infinity(self) -> bool:
        # A column may hold the time of a switch that never comes.
        return self.time_varying is not None and not isinstance(self.time_varying, TimeInteraction)

    def _design(self, data: Training) -> Design | VaryingDesign:
        if self.time_varying is None:
            return super()._design(data)
        sample = data.sample
        if not isinstance(self.time_varying, TimeInteraction):
            advice = "Use a TimeInteraction or plain TruncatedCoxPH, or fit a random subsample."
            refuse_size(len(sample), self._varying_rows, "A fit with a time_varying function", advice)
        times = sample.time[sample.of_cause(getattr(self, "cause", None)).event]
        function, X = self.time_varying, data.matrix.given
        if self._coding and isinstance(function, TimeInteraction):
            function = function._coded(column_names(X), self._coding)
            X = pd.DataFrame(data.matrix.values, columns=self._coding.names)
        path = CovariatePath(function, X, float(times.min()))
        return VaryingDesign(path, X, sample.rows, sample.v, times)

    @documented
    def baseline_cumulative_hazard(self, times: Data, level: float = 0.95, *, stratum: Any = None) -> pd.DataFrame:
        """Give the cumulative hazard at zero covariates, with pointwise intervals that are symmetric in its log.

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
        with np.errstate(over="ignore"):
            return self.transformation_interval(times, level, stratum=stratum).apply(np.exp)


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedCoxPH(CoxRegression):
    """Cox's model for a referral cohort, delayed entry or plain censored data.

    Under referral, a subject has the weight 1 / G(R-, t-) in the risk set at time t and at its own event. The fit is
    linear in the rows, with a :class:`TimeInteraction` too. With any other `time_varying` it is quadratic, and has a
    limit of 50,000 rows.

    Parameters
    ----------
    ties : {"breslow", "efron"}, default="breslow"
        The rule for tied events. Efron's takes weights as R's ``coxph`` does, and so not as repeated rows.
    {time_varying}
    {stabilize}
    {weighting}
    {regression}
    {unseen_share}
    strata : str, int or list of them, optional
        Columns of X whose levels each get a baseline of their own, and no coefficient. A `time_varying` function is
        handed them too, and should not return them.
    {cause}

    Attributes
    ----------
    {fitted}

    Examples
    --------
    >>> from sksurvbias import TruncatedCoxPH
    >>> from sksurvbias.datasets import load_channing
    >>> TruncatedCoxPH().fit(*load_channing()).coef_.round(3).tolist()
    [0.321]
    """

    ties: str = "breslow"
    stabilize: bool = True
    unseen_share: float = 0.0
    strata: Any = None
    cause: Any = None

    def _assumes(self) -> Assumes:
        return Assumes(hazard=True, unseen=None) if self.unseen_share else Assumes(hazard=True)

    def _score_options(self) -> dict[str, Any]:
        check_choice("ties", self.ties, ("breslow", "efron"))
        check_choice("stabilize", self.stabilize, (True, False))
        return {
            "efron": self.ties == "efron",
            "stabilize": self.stabilize,
            "unseen": self.unseen_share,
            "cause": self.cause,
        }

    def _solve(self, equation: Any) -> Root:
        risk = equation.risk
        if self.ties == "breslow" and len(risk.times) < len(risk.at) and len(risk.at) >= 20:
            tied = np.bincount(risk.at)
            share = tied @ ((tied - 1) / RiskSets.sums(risk, np.ones(len(risk.v)))[:, 0]) / tied.sum()
            if share >= _COARSE:
                warn(
                    f"The times are so coarse that {share:.0%} of a risk set fails at once, on average. Breslow's rule "
                    'then shrinks the coefficients, and their intervals cover too seldom. Use ties="efron".',
                    SamplingBiasWarning,
                )
        return super()._solve(equation)

    def _builder(self, data: Training, design: Design | VaryingDesign) -> Builder:
        self._horizon = unseen_horizon(self.unseen_share, data.sample)
        if self.unseen_share and (self._strata or self.cause is not None):
            raise ValueError(
                "One unseen_share cannot serve several strata or causes. Fit each stratum apart, for any cause."
            )
        return partial(cox_equation, design=design, **self._score_options())


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class MeanRateCoxPH(CoxRegression):
    """Cox's model by mean rates, for a right-truncated referral cohort or plain censored data.

    The observed rate of events before the cutoff is matched to the rate that the model implies for the population.
    Referral must come no later than the event. Covariates are read after a subject's exit too, so they must be
    external, like age or a time interaction. The fit is linear in the rows, with a :class:`TimeInteraction` too. With
    any other `time_varying` it is quadratic, and has a limit of 20,000 rows.

    Parameters
    ----------
    population_weights : bool, default=True
        Let each row stand for 1 / G(R-, 0) of the population. False is the method as printed, which is biased when
        the chance of referral depends on the covariates.
    {time_varying}
    {weighting}
    {regression}

    Attributes
    ----------
    {fitted}

    References
    ----------
    Zhang, Dai and Fu (2016), "A proportional hazards model for time-to-event data with epidemiological bias".
    """

    population_weights: bool = True

    _varying_rows = 20_000

    def _check_times(self, times: Array) -> None:
        if (last := self._curves.times[-1]) < self.unique_times_[-1] and np.any(times > last):
            warn(
                f"MeanRateCoxPH can use no event after time {last:.6g}, so its baseline is flat from there and "
                "survival too high. Ask for times up to that one, or use TruncatedCoxPH.",
                ShortFollowUpWarning,
            )

    def _assumes(self) -> Assumes:
        return Assumes(instead="MeanRateCoxPH cannot allow for that: use TruncatedCoxPH, with given or within in y.")

    def _builder(self, data: Training, design: Design | VaryingDesign) -> Builder:
        sample = data.sample
        check_choice("population_weights", self.population_weights, (True, False))
        if sample.kind == "entry" or sample.mirror is not None or sample.opening is not None:
            raise ValueError(
                "MeanRateCoxPH cannot take an opening of recruitment or delayed entry. Use TruncatedCoxPH."
            )
        if sample.conditional:
            raise ValueError("MeanRateCoxPH cannot take within or given, as it needs one G. Use TruncatedCoxPH.")
        if (early := sample.event & (sample.time < sample.origin_or_referral())).any():
            warn(
                f"The event precedes referral in {name_rows(sample.restore(early) > 0)}, but MeanRateCoxPH assumes "
                "that R <= T. Use TruncatedCoxPH, which does not.",
                SamplingBiasWarning,
            )
        return partial(mean_rate_equation, design=design, population_weights=self.population_weights)
