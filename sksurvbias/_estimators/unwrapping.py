"""Reach the model inside Pipelines, searches and this package's wrappers, as the tools around the estimators must."""

from typing import Any

from sklearn.base import clone

from .._typing import Data
from .completion.completed import CompletedEstimator
from .core.delegating import Delegating
from .wrappers.learners import final_step


def innermost(estimator: Any, X: Data = None) -> tuple[Any, Data]:
    """The model inside any Pipelines, searches and wrappers that make stand-ins, and X as it reaches that model."""
    model, X = final_step(estimator, X)
    while isinstance(model, Delegating):
        model, X = final_step(model._model, model._for_estimator(X))
    return model, X


def fitted_to_real_rows(estimator: Any, X: Data) -> tuple[Any, Data]:
    """The model inside any Pipelines and searches, and X as it reaches that, for a check of how well a model fits."""
    model, _ = final_step(estimator)
    if isinstance(model, CompletedEstimator):
        raise TypeError(
            "Filled-in rows follow the prognosis, so they cannot show how well a model fits the data. Check the model "
            "without CompletedEstimator, and see what the prognosis changes with diagnostics.follow_up_sensitivity."
        )
    if isinstance(model, Delegating):
        raise TypeError(
            "Most of a community's rows follow from the stated hazard, so they cannot show how well a model fits. "
            "Compare the groups' curves of a CommunityEstimator around TruncatedKaplanMeier(by=...) instead."
        )
    return final_step(estimator, X)


def clone_with(model: Any, **params: Any) -> Any:
    """A clone in which some parameters are set. In wrappers that make stand-ins, they are the innermost model's."""
    prefix, inner = "", model
    while isinstance(inner, Delegating):
        prefix += "estimator__"
        inner = inner.estimator
    return clone(model).set_params(**{prefix + name: value for name, value in params.items()})
