"""The two Cox models."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._inputs.columns import check_choice
from ..._inputs.design import Design, Takes
from ..._inputs.matrix.formula import Formula
from ..._inputs.matrix.history import CovariateHistory, HistoryPath
from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.matrix.time_spline import fitted_knots
from ..._inputs.matrix.time_varying import CovariatePath, PathWithOffset, TimeInteraction
from ..._inputs.messages import name_rows, refuse_size, warn
from ..._inputs.sample import Sample
from ..._inputs.tables import column_names
from ..._solvers.cox.choice import cox_score
from ..._solvers.cox.cox_fixed import CoxEquation
from ..._solvers.cox.cox_history import HistoryCovariates, HistoryCoxEquation, HistoryCurves
from ..._solvers.cox.cox_varying import VaryingCoxEquation
from ..._solvers.cox.mean_rate import with_usable_events
from ..._solvers.cox.mean_rate_smooth import mean_rate_equation
from ..._solvers.cox.unseen import UnseenCoxEquation
from ..._solvers.equation import Equation
from ..._solvers.scaled import ScaledCovariates, VaryingCovariates
from ..._solvers.strata import StratifiedCurves
from ..._typing import Data
from ..._weights.selection import Selection
from ...exceptions import SamplingBiasWarning
from ..core.base import Weighted
from ..core.docs import documented
from ..core.estimand import poolable
from .coefficient_curve import coefficient_curve
from .likelihood import HasLikelihood
from .specification import Specification, Training
from .time_knots import knots_of
from .transformation_base import TransformationRegression


def cox_equation(
    selection: Selection,
    covariates: ScaledCovariates | VaryingCovariates | HistoryCovariates,
    *,
    efron: bool = False,
    stabilize: bool = True,
    unseen: float = 0.0,
    cause: Any = None,
) -> CoxEquation | VaryingCoxEquation:
    """The weighted Cox score for any kind of covariates."""
    if isinstance(covariates, HistoryCovariates):
        return HistoryCoxEquation(selection, covariates, cause, efron=efron, stabilize=stabilize)
    if unseen:
        assert isinstance(covariates, ScaledCovariates)
        return UnseenCoxEquation(selection, covariates, share=unseen, efron=efron, stabilize=stabilize)
    risk = selection.risk_sets(selection.sample.of_cause(cause), stabilize=stabilize)
    return cox_score(risk, covariates, efron=efron)


def _on_coded_columns(
    interaction: TimeInteraction, encoder: Encoder, matrix: ModelMatrix
) -> tuple[TimeInteraction, Data]:
    """An interaction in terms of the columns of the linear predictor, and those columns."""
    if encoder.coding is None:
        return interaction, matrix.raw
    names = column_names(matrix.raw)
    coded = interaction._coded(names, encoder.coding)
    without_coefficient = [name for name in np.atleast_1d(coded.columns).tolist() if name not in encoder.coding.names]

    def refuse_among(places: Iterable[int], what_it_is: str) -> None:
        set_apart = {names[place] for place in places}
        for name in without_coefficient:
            if name in set_apart:
                raise ValueError(f"TimeInteraction names {name!r}, which is {what_it_is}")

    if encoder.strata is not None:
        refuse_among(
            encoder.strata.columns,
            "in strata. Each stratum has its own baseline, so that effect already changes freely with time. Take it "
            "out of TimeInteraction, or out of strata.",
        )
    if encoder.offset is not None:
        refuse_among(
            encoder.offset.reads,
            "an offset, and so has the coefficient 1 at every time. To let its effect change, make it a covariate.",
        )
    return coded, pd.DataFrame(matrix.with_offset, columns=encoder.names_with_offset(matrix.raw))


def _with_fitted_knots(interaction: TimeInteraction, subjects: Sample, used: Sample) -> TimeInteraction:
    """The interaction with the times of any spline's knots. The samples are those that `fitted_knots` takes."""
    interaction._check()
    if not interaction._is_spline:
        return interaction
    return replace(interaction, knots=fitted_knots(interaction.knots, subjects, used))


def _specification(
    equation: Callable[..., Equation], data: Training, sample: Sample, used: Callable[[Sample], Sample], limit: int
) -> Specification:
    """The equation with its covariates, which are fixed or follow the model's `time_varying`.

    `used` leaves a sample only the events that the equation uses. A function of the caller's own takes quadratic time,
    and is refused for more than `limit` rows.
    """
    function = data.model.time_varying
    if function is None:
        return data.specify(equation, sample)
    encoder = data.encoder
    X = data.matrix.raw
    if isinstance(function, CovariateHistory):
        history = HistoryPath(function, encoder.coding, encoder.offset)
        return Specification(equation, sample, HistoryCovariates.of(history, X, sample, from_origin=data.model.shrink))

    cause = data.model._options.cause
    event_times = sample.time[sample.of_cause(cause).event]
    first_time = float(event_times.min())
    path: CovariatePath | PathWithOffset
    if isinstance(function, TimeInteraction):
        function, X = _on_coded_columns(function, encoder, data.matrix)
        function = _with_fitted_knots(function, sample.observed.of_cause(cause), used(sample))
        path = CovariatePath(function, X, first_time)
    else:
        if isinstance(encoder.coding, Formula):
            raise ValueError(
                "A time_varying function makes all the columns, so it cannot go with formula. Use a TimeInteraction."
            )
        advice = "Use a TimeInteraction or plain TruncatedCoxPH, or fit a random subsample."
        refuse_size(len(sample), limit, "A fit with a time_varying function", advice)
        if encoder.offset is None:
            path = CovariatePath(function, X, first_time)
        else:
            path = PathWithOffset(function, X, first_time, encoder.offset)
    has_offset = encoder.offset is not None
    covariates = VaryingCovariates(path, X, sample.rows, sample.v, event_times, has_offset=has_offset)
    return Specification(equation, sample, covariates)


@documented
@poolable
def baseline_cumulative_hazard(
    self: TransformationRegression, times: Data, level: float = 0.95, *, stratum: Any = None
) -> pd.DataFrame:
    """Give the cumulative hazard at zero covariates and offset, with pointwise intervals that are symmetric in its log.

    {baseline}
    """
    with np.errstate(over="ignore"):
        return self.transformation_interval(times, level, stratum=stratum).apply(np.exp)


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedCoxPH(TransformationRegression, HasLikelihood, Weighted):
    """Cox's model for a referral cohort, delayed entry or plain censored data.

    Under referral, a subject has the weight 1 / G(R-, t-) in the risk set at time t and at its own event. The fit is
    linear in the rows, with a :class:`TimeInteraction` or a :class:`CovariateHistory` too. With any other
    `time_varying` it is quadratic, and has a limit of 50,000 rows.

    Parameters
    ----------
    ties : {"breslow", "efron"}, default="breslow"
        The rule for tied events. Efron's takes weights as R's ``coxph`` does, and so not as repeated rows.
    {time_varying}
    {stabilize}
    {weighting}
    {regression}
    {unseen_share}
    {strata}
    {cause}
    shrink : bool, default=False
        Move the coefficients towards the uncorrected ones, by the share that Stein's estimate of their error finds
        best. The baseline is refitted there with the corrected weights. The covariance, the influences and the
        p-values of the coefficients stay those of the corrected fit.
    {offset}

    Attributes
    ----------
    shrinkage_ : float
        The share of the way from the corrected coefficients to the uncorrected ones, from 0 to 1. After completion,
        those are the completed fit's without weights.
    log_likelihood_ : float
        The log partial likelihood. A fit with estimated weights has none.
    aic_ : float or None
        Akaike's criterion from that. A fit with weights of any kind, clusters or a penalty has None.
    knots_ : ndarray of shape (n_knots,)
        The times of the knots, if a :class:`TimeInteraction` has a spline.
    {fitted}

    Examples
    --------
    >>> from sksurvbias import TruncatedCoxPH
    >>> from sksurvbias.datasets import load_channing
    >>> TruncatedCoxPH().fit(*load_channing()).coef_.round(3).tolist()
    [0.321]
    """

    time_varying: Callable[[Any, float], Any] | None = None
    ties: str = "breslow"
    stabilize: bool = True
    unseen_share: float = 0.0
    strata: Any = None
    cause: Any = None
    shrink: bool = False
    offset: str | int | None = None

    _takes = Takes(hazard=True)
    baseline_cumulative_hazard = baseline_cumulative_hazard
    coefficient_curve = coefficient_curve
    knots_ = property(knots_of)

    def _specify(self, data: Training) -> Specification:
        check_choice("ties", self.ties, ("breslow", "efron"))
        check_choice("stabilize", self.stabilize, (True, False))
        check_choice("shrink", self.shrink, (True, False))
        equation = partial(
            cox_equation,
            efron=self.ties == "efron",
            stabilize=self.stabilize,
            unseen=self.unseen_share,
            cause=self.cause,
        )
        of_cause = partial(Sample.of_cause, cause=self.cause)
        specification = _specification(equation, data, data.stratified(), used=of_cause, limit=50_000)
        return replace(specification, shrink=self.shrink)

    def with_history(self, table: Data) -> Self:
        """Give a copy that predicts along other histories, such as those of new patients or of a planned treatment.

        Parameters
        ----------
        table : DataFrame
            It has the columns of the fit's :class:`CovariateHistory`, and a row for every id that X will name.

        Returns
        -------
        model : object
            The copy. Its coefficients and errors are those of this fit.
        """
        fit = self._fitted
        old_curves = fit.unstratified_curves
        if not isinstance(old_curves, HistoryCurves):
            raise ValueError("This model was fitted without a CovariateHistory, so it has none to replace.")
        path = old_curves.path.along(table)
        curves: Any = replace(old_curves, path=path)
        if isinstance(fit.curves, StratifiedCurves):
            curves = fit.curves.around(curves)
        other = copy(self)
        other._fit = replace(fit, curves=curves)
        return other.set_params(time_varying=path.history)

    @property
    def shrinkage_(self) -> float:
        """The share of the way to the uncorrected coefficients."""
        return self._fitted.shrinkage

    @property
    def log_likelihood_(self) -> float:
        """The log partial likelihood."""
        value = self._fitted.problem.log_likelihood
        if value is None:
            raise AttributeError("A fit with estimated weights has no log_likelihood_. Test its terms with wald_test.")
        return value


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class MeanRateCoxPH(TransformationRegression, Weighted):
    """Cox's model by mean rates, for a right-truncated referral cohort or plain censored data.

    The observed rate of events before the cutoff is matched to the rate that the model implies for all who would be
    referred.
    Referral must come no later than the event. Covariates are read after a subject's exit too, so they must be
    external, like age or a time interaction. The fit is linear in the rows, with a :class:`TimeInteraction` too. With
    any other `time_varying` it is quadratic, and has a limit of 20,000 rows.

    Parameters
    ----------
    population_weights : bool, default=True
        Let each row stand for 1 / G(R-, 0) of those who would be referred. False is the method as printed, which is
        biased when the chance of referral depends on the covariates.
    {time_varying}
    {weighting}
    {regression}
    {offset}

    Attributes
    ----------
    knots_ : ndarray of shape (n_knots,)
        The times of the knots, if a :class:`TimeInteraction` has a spline.
    {fitted}

    References
    ----------
    Zhang, Dai and Fu (2016), "A proportional hazards model for time-to-event data with epidemiological bias".
    """

    time_varying: Callable[[Any, float], Any] | None = None
    population_weights: bool = True
    offset: str | int | None = None

    _takes = Takes(
        (Design.PLAIN, Design.CUTOFF), ("cluster", "cause"), "Use TruncatedCoxPH, with any within or given in y."
    )
    baseline_cumulative_hazard = baseline_cumulative_hazard
    coefficient_curve = coefficient_curve
    knots_ = property(knots_of)

    def _specify(self, data: Training) -> Specification:
        sample = data.sample
        check_choice("population_weights", self.population_weights, (True, False))
        if isinstance(self.time_varying, CovariateHistory):
            raise ValueError(
                "MeanRateCoxPH reads covariates after a subject's exit, which a history lacks. Use TruncatedCoxPH."
            )
        early = sample.event & (sample.time < sample.origin_or_referral())
        if early.any():
            warn(
                f"The event precedes referral in {name_rows(sample.restore(early) > 0)}, but MeanRateCoxPH assumes "
                "that R <= T. Use TruncatedCoxPH, which does not.",
                SamplingBiasWarning,
            )
        equation = partial(mean_rate_equation, population_weights=self.population_weights)
        return _specification(equation, data, sample, used=with_usable_events, limit=20_000)
