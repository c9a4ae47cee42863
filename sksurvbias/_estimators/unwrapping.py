"""Reach the model inside Pipelines, searches and this package's wrappers, as the tools around the estimators must."""

from typing import Any

from sklearn.base import clone

from .._inputs.fitted_rows import FittedRows
from .._inputs.outcome.reading import read_outcome
from .._typing import Data
from .completion.completed import CompletedEstimator
from .core.delegating import Delegating
from .curves.marginal import Marginal
from .regressions.regression import Regression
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


def weights_for_refit(estimator: Any, X: Data, y: Data, sample_weight: Data) -> Data:
    """The case weights for a tool that fits a clone: the caller's, or else those that a fitted estimator knows."""
    model, _ = innermost(estimator)
    is_fitted = isinstance(model, Regression | Marginal) and "unique_times_" in vars(model)
    if not is_fitted:
        return sample_weight
    outcomes = read_outcome(y)
    model._follow_up.warn_of_lost_counts(outcomes)
    if sample_weight is not None:
        return sample_weight
    if isinstance(model, Marginal):
        if model._kept is not None:  # a compact copy has no rows
            return None
        return FittedRows(model._curve.sample.observed).recognise(outcomes, None).sample_weight
    fitted_rows = model._fit.fitted_rows
    if fitted_rows is None or not fitted_rows.has_unequal_weights:
        return None  # X then need not have the fitted columns
    _, X = innermost(estimator, X)
    return model._recognise(model._training(X, y, None)).sample_weight


def refuse_times_without_curve(model: Regression | Marginal, times: Data) -> None:
    """Raise if a tool that compares fits is given `times` for a regression."""
    if times is not None and isinstance(model, Regression):
        raise ValueError(
            "times says where to read a curve. A regression is compared by its coefficients: leave it out."
        )


def clone_with(model: Any, **params: Any) -> Any:
    """A clone in which some parameters are set. In wrappers that make stand-ins, they are the innermost model's."""
    prefix, inner = "", model
    while isinstance(inner, Delegating):
        prefix += "estimator__"
        inner = inner.estimator
    return clone(model).set_params(**{prefix + name: value for name, value in params.items()})
