"""Survival analysis of biased samples, compatible with scikit-learn."""

from . import (
    _renamed,  # noqa: F401
    datasets,
    diagnostics,
    exceptions,
    metrics,
    model_selection,
    plotting,
    reporting,
)
from ._estimators.aalen_johansen import TruncatedAalenJohansen
from ._estimators.aft import TruncatedAFT
from ._estimators.bivariate import BivariateKaplanMeier
from ._estimators.competing import CauseSpecificEstimator, TruncatedFineGray
from ._estimators.counting_process import to_counting_process
from ._estimators.cox import MeanRateCoxPH, TruncatedCoxPH
from ._estimators.inference import ChiSquaredResult, Interval
from ._estimators.kaplan_meier import TruncatedKaplanMeier
from ._estimators.parametric_aft import TruncatedParametricAFT
from ._estimators.piecewise import PiecewiseHazardEstimator
from ._estimators.transformation import (
    BiasedSamplingTransformationModel,
    PairwiseTransformationModel,
    TruncatedTransformationModel,
)
from ._estimators.transformer import TruncCensTransformer
from ._estimators.wrapper import InverseWeightedEstimator
from ._inputs.outcomes import TruncSurv
from ._inputs.time_varying import TimeInteraction

__version__ = "0.2.0"

__all__ = [
    "BiasedSamplingTransformationModel",
    "BivariateKaplanMeier",
    "CauseSpecificEstimator",
    "ChiSquaredResult",
    "Interval",
    "InverseWeightedEstimator",
    "MeanRateCoxPH",
    "PairwiseTransformationModel",
    "PiecewiseHazardEstimator",
    "TimeInteraction",
    "TruncCensTransformer",
    "TruncSurv",
    "TruncatedAFT",
    "TruncatedAalenJohansen",
    "TruncatedCoxPH",
    "TruncatedFineGray",
    "TruncatedKaplanMeier",
    "TruncatedParametricAFT",
    "TruncatedTransformationModel",
    "datasets",
    "diagnostics",
    "exceptions",
    "metrics",
    "model_selection",
    "plotting",
    "reporting",
    "to_counting_process",
]
