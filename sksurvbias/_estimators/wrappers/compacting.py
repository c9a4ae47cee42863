"""The compact copy of a model inside Pipelines and searches, which have no such method of their own."""

from copy import deepcopy
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .learners import is_search


def compact(estimator: Any) -> Any:
    """Give a copy of a fitted model that holds no training rows, also if it is in a Pipeline or a search.

    Parameters
    ----------
    estimator : estimator
        One that has a ``compact`` method; or a Pipeline or a search that ends in one. A Pipeline's earlier steps are
        copied with whatever they hold, which for some, such as ``KNNImputer``, is the rows themselves.

    Returns
    -------
    model : estimator
        The compact copy. That of a search is of its best estimator.
    """
    if isinstance(estimator, Pipeline):
        *earlier_steps, (name, model) = estimator.steps
        return Pipeline([*deepcopy(earlier_steps), (name, compact(model))])
    if is_search(estimator):
        check_is_fitted(estimator, "best_estimator_")
        return compact(estimator.best_estimator_)
    if not hasattr(estimator, "compact"):
        raise TypeError(f"{type(estimator).__name__} has no compact form, as it may need or hold the training rows.")
    return estimator.compact()
