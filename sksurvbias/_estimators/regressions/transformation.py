"""The linear transformation models, h(T) = -X @ coef + error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks.review import Assumes
from ..._inputs.columns import check_choice
from ..._inputs.design import REFERRAL, Design, Takes, refuse_undeclared
from ..._inputs.messages import refuse_size
from ..._inputs.sample import Sample
from ..._solvers.laws import ErrorLaw
from ..._solvers.scaled import ScaledCovariates
from ..._solvers.transformation_models.counting import CountingEquation, counting_equation
from ..._solvers.transformation_models.pairwise import PairwiseEquation
from ..._typing import Array
from ..._weights.known import KnownWeightRiskSets, SamplingWeight, check_weight
from ..._weights.prevalent import PrevalentRiskSets, refuse_split_subjects
from ..._weights.scores import event_concordance
from ..._weights.selection import Selection
from ..core.base import Weighted
from ..core.docs import documented
from .regression import OptionalCovariates
from .specification import Specification, Training
from .standard_rows import Population
from .transformation_base import TransformationRegression

_WEIGHT_FUNCTION_ROWS = 50_000


def _truncated_equation(
    selection: Selection, covariates: ScaledCovariates, law: ErrorLaw, stabilize: bool
) -> CountingEquation:
    """The counting-process equation, on risk sets that are weighted by the estimated G."""
    return counting_equation(selection.risk_sets(stabilize=stabilize), covariates, law)


def _known_equation(
    selection: Selection, covariates: ScaledCovariates, law: ErrorLaw, weight: SamplingWeight
) -> CountingEquation:
    """The counting-process equation, on risk sets that undo a known sampling weight."""
    return counting_equation(KnownWeightRiskSets(selection, weight), covariates, law)


def _refuse_incident_cohort(sample: Sample) -> None:
    """Raise if everyone entered at their origin, as the fit would then correct nothing."""
    if not (sample.entry > 0).any():
        raise ValueError(
            "entry is 0 in every row, so nobody is a prevalent case and the fit would correct nothing. If the entry "
            "times are unknown, build y without entry. If all were followed from their origin, use "
            "TruncatedTransformationModel."
        )


def _prevalent_equation(selection: Selection, covariates: ScaledCovariates, law: ErrorLaw) -> CountingEquation:
    """The counting-process equation, on the risk sets of a prevalent cohort with steady onsets."""
    return counting_equation(PrevalentRiskSets(selection.sample), covariates, law)


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class PairwiseTransformationModel(TransformationRegression, Weighted):
    """The model h(T) = -X @ coef + error, from the order of pairs, for a referral cohort or plain censored data.

    With censoring alone it is the estimator of Cheng, Wei and Ying. Follow-up must be able to outlast every event
    time. The fit is linear in the rows.

    Parameters
    ----------
    {error}
    {weighting}
    {regression}
    {offset}

    Attributes
    ----------
    {fitted}

    References
    ----------
    Wang, Dai, Restaino and Bao (2018), "Linear transformation models for censored data under truncation".
    """

    error: str | float = "extreme_value"
    offset: str | int | None = None

    _takes = Takes((Design.PLAIN, *REFERRAL), instead="Use TruncatedTransformationModel.", every_event=True)

    def _specify(self, data: Training) -> Specification:
        return data.specify(partial(PairwiseEquation, law=ErrorLaw.of(self.error)))


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class TruncatedTransformationModel(TransformationRegression, Weighted):
    """The model h(T) = -X @ coef + error, by counting processes, for referral, delayed entry or plain censored data.

    With extreme-value errors it equals :class:`TruncatedCoxPH`. The fit is linear in the rows.

    Parameters
    ----------
    {error}
    {stabilize}
    {weighting}
    {regression}
    {offset}

    Attributes
    ----------
    {fitted}

    Examples
    --------
    >>> from sksurvbias import TruncatedTransformationModel
    >>> from sksurvbias.datasets import load_channing
    >>> model = TruncatedTransformationModel(error="logistic").fit(*load_channing())
    >>> model.summary().columns[5]
    'odds_ratio'
    """

    error: str | float = "extreme_value"
    stabilize: bool = True
    offset: str | int | None = None

    _takes = Takes(hazard=True)

    def _specify(self, data: Training) -> Specification:
        check_choice("stabilize", self.stabilize, (True, False))
        return data.specify(partial(_truncated_equation, law=ErrorLaw.of(self.error), stabilize=self.stabilize))


@documented
@dataclass(repr=False, eq=False, kw_only=True)
class BiasedSamplingTransformationModel(OptionalCovariates, TransformationRegression):
    """The model h(T) = -X @ coef + error, when a subject is sampled in proportion to a known weight.

    With ``X=None`` it estimates the target population's curve alone.

    **Without** `entry` in `y`, censoring must count from the origin, and be independent of T among those sampled. That
    fails in a prevalent cohort, where nobody is censored before entry: the fit is then biased, and seldom warns.
    Censoring may depend on the covariates that `y` has as `within` or `given`, and follow-up must be able to outlast
    every event time. The variance allows for the estimated censoring curves. `score` undoes the weight; the scorers of
    :mod:`sksurvbias.metrics` see only `y`, and cannot.

    **With** `entry`, the sample is a prevalent cohort whose origins arose at a steady rate, which the fit checks.
    Censoring counts from entry, may depend on X, and need not outlast the events. Each subject must have one row. The
    fit is more precise than :class:`TruncatedTransformationModel`, which does not need a steady rate.

    The fit is linear in the rows for "length". With a function it is quadratic, and has a limit of 50,000 rows.

    Parameters
    ----------
    weight : "length" or callable, default="length"
        "length" is a weight of t. A function ``weight(t, X)`` gets an array of times and as many rows of X (as a
        DataFrame if `fit` got one), and returns a finite weight of at least 0 for each. With `entry`, it must be
        "length".
    {error}
    {regression}
    {check}
    {offset}

    Attributes
    ----------
    {fitted}

    References
    ----------
    "A semiparametric linear transformation model for general biased-sampling and right-censored data".

    Huang and Qin (2012), "Composite partial likelihood estimation under length-biased sampling".
    """

    weight: str | Callable[[Array, Any], Any] = "length"
    error: str | float = "extreme_value"
    check: bool = True
    offset: str | int | None = None

    _needs_positive_time = True
    _takes = Takes(
        (Design.PLAIN, Design.ENTRY),
        instead="Its bias comes from weight. With referral times, use TruncatedCoxPH or TruncatedTransformationModel.",
        every_event=True,
    )

    def _assumes(self) -> Assumes:
        every_event = (
            "If you have entry times, put them in y: this model and TruncatedCoxPH then need not see them all."
        )
        return replace(super()._assumes(), steady_onsets=True, every_event=every_event)

    def _sampling_weight(self, data: Training, sample: Sample) -> SamplingWeight:
        refuse_undeclared(self, sample.design, data.y.dtype.names or ())
        return SamplingWeight(self.weight, data.matrix.raw, data.y["time"], sample)

    def _is_prevalent(self, sample: Sample) -> bool:
        """Whether the sample has entry times. Raises if the weight or the other fields cannot go with those."""
        if not sample.design.has_entry:
            return False
        if callable(self.weight):
            raise ValueError(
                'With entry in y, weight must be "length", which is what a steady rate of origins gives. For any other '
                "pattern of entry use TruncatedTransformationModel, which needs no weight."
            )
        if sample.level is not None:
            raise ValueError(
                "With entry in y, BiasedSamplingTransformationModel cannot take within. Censoring may already depend "
                "on X, so put that column in X, and build y without within."
            )
        return True

    def _specify(self, data: Training) -> Specification:
        check_weight(self.weight)
        law = ErrorLaw.of(self.error)
        if self._is_prevalent(data.sample):
            _refuse_incident_cohort(data.sample)
            refuse_split_subjects(data.sample)
            return data.specify(partial(_prevalent_equation, law=law))
        if callable(self.weight):
            advice = "Fit a random subsample; or if entry times explain the bias, give them to TruncatedCoxPH."
            refuse_size(len(data.sample), _WEIGHT_FUNCTION_ROWS, "A fit with a weight function", advice)
        weight = self._sampling_weight(data, data.sample)
        return data.specify(partial(_known_equation, law=law, weight=weight))

    # Entry times already tell of the length bias. So with them, these three methods are those of delayed entry.

    def _event_weights(self, data: Training) -> Array:
        weights = super()._event_weights(data)
        if self._is_prevalent(data.sample):
            return weights
        return weights / self._sampling_weight(data, data.sample).own

    def _population(self, selection: Selection, data: Training) -> Population:
        """Only the events stand for the population: each for 1 / (its sampling weight * its chance of no censoring)."""
        sample = selection.sample
        if self._is_prevalent(sample):
            return super()._population(selection, data)
        stands_for = np.zeros(len(sample))
        stands_for[sample.event] = selection.event_weights / self._sampling_weight(data, sample).own

        def derivative(on_rows: Array) -> Array:
            # The sampling weight is known, so the case weights act only through the censoring curve.
            subjects, times = selection.event_points
            return selection.derivative(subjects, times, selection.event_weights, on_rows[sample.event])

        return stands_for, derivative

    def _score(self, data: Training, risk: Array) -> float:
        if self._is_prevalent(data.sample):
            return super()._score(data, risk)
        return event_concordance(data.sample, risk, self._event_weights(data))
