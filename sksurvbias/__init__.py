"""Survival analysis of biased samples, compatible with scikit-learn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _renamed, exceptions  # noqa: F401
from ._estimators.core.counting_process import to_counting_process
from ._estimators.core.transformer import TruncCensTransformer
from ._estimators.curves.aalen_johansen import TruncatedAalenJohansen
from ._estimators.curves.bivariate import BivariateKaplanMeier
from ._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from ._estimators.regressions.aft import TruncatedAFT
from ._estimators.regressions.cox import MeanRateCoxPH, TruncatedCoxPH
from ._estimators.regressions.parametric_aft import TruncatedParametricAFT
from ._estimators.regressions.parametric_ph import TruncatedParametricPH
from ._estimators.regressions.subdistribution import TruncatedFineGray
from ._estimators.regressions.transformation import (
    BiasedSamplingTransformationModel,
    PairwiseTransformationModel,
    TruncatedTransformationModel,
)
from ._inputs.matrix.history import CovariateHistory
from ._inputs.matrix.time_varying import TimeInteraction
from ._inputs.outcome.outcomes import TruncSurv
from ._solvers.estimate import ChiSquaredResult, Interval

if TYPE_CHECKING:
    from . import datasets, diagnostics, metrics, model_selection, plotting, reporting
    from ._estimators.community.community import CommunityEstimator
    from ._estimators.completion.completed import CompletedEstimator
    from ._estimators.completion.prognosis_model import PrognosisModel
    from ._estimators.lasso.coxnet import TruncatedCoxnet
    from ._estimators.lasso.coxnet_cv import TruncatedCoxnetCV
    from ._estimators.nowcasting.nowcaster import Nowcaster
    from ._estimators.wrappers.competing import CauseSpecificEstimator
    from ._estimators.wrappers.piecewise import PiecewiseHazardEstimator
    from ._estimators.wrappers.wrapper import InverseWeightedEstimator

__version__ = "0.4.0"

__all__ = [
    "BiasedSamplingTransformationModel",
    "BivariateKaplanMeier",
    "CauseSpecificEstimator",
    "ChiSquaredResult",
    "CommunityEstimator",
    "CompletedEstimator",
    "CovariateHistory",
    "Interval",
    "InverseWeightedEstimator",
    "MeanRateCoxPH",
    "Nowcaster",
    "PairwiseTransformationModel",
    "PiecewiseHazardEstimator",
    "PrognosisModel",
    "TimeInteraction",
    "TruncCensTransformer",
    "TruncSurv",
    "TruncatedAFT",
    "TruncatedAalenJohansen",
    "TruncatedCoxPH",
    "TruncatedCoxnet",
    "TruncatedCoxnetCV",
    "TruncatedFineGray",
    "TruncatedKaplanMeier",
    "TruncatedParametricAFT",
    "TruncatedParametricPH",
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

_LATE = {
    "CauseSpecificEstimator": "wrappers.competing",
    "CommunityEstimator": "community.community",
    "CompletedEstimator": "completion.completed",
    "InverseWeightedEstimator": "wrappers.wrapper",
    "Nowcaster": "nowcasting.nowcaster",
    "PiecewiseHazardEstimator": "wrappers.piecewise",
    "PrognosisModel": "completion.prognosis_model",
    "TruncatedCoxnet": "lasso.coxnet",
    "TruncatedCoxnetCV": "lasso.coxnet_cv",
}


def __getattr__(name: str) -> Any:
    """Load the public modules, and the estimators whose modules bring in scikit-learn's learners, on first use."""
    if name in _LATE:
        return getattr(import_module(f"._estimators.{_LATE[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
