"""What other libraries' models predict, read through Pipelines and searches.

Those libraries share conventions and no base classes, so this file has to probe their objects for attributes.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import Parameter, signature
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone, is_regressor
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sksurv.base import SurvivalAnalysisMixin

from ..._inputs.columns import is_numeric
from ..._inputs.matrix.covariates import refuse_bad_values, take_rows
from ..._solvers.prediction import TabulatedCurves
from ..._typing import Array, Data
from ..._weights.arrays import pieces
from ..core.base import Supervised
from ..core.predicted import predict_curves, read_conditions

CELLS_AT_ONCE = 2**22  # the size of a table of rows by times that is held while predicting


def _own_attributes(estimator: Any) -> dict[str, Any]:
    """The attributes that an object itself holds. `hasattr` would also find those that a wrapper forwards."""
    return getattr(estimator, "__dict__", {})


def is_search(estimator: Any) -> bool:
    """Whether an estimator is a search over parameters, such as GridSearchCV."""
    attributes = _own_attributes(estimator)
    has_candidates = "param_grid" in attributes or "param_distributions" in attributes
    return has_candidates and "estimator" in attributes


def _is_bagging(estimator: Any) -> bool:
    """Whether an estimator is a fitted ensemble like BaggingRegressor, whose members each see some of the columns."""
    return "estimators_features_" in _own_attributes(estimator)


def _wrapped(estimator: Any) -> Any:
    """The model that a meta-estimator wraps, fitted if it has been. None for any other estimator."""
    attributes = _own_attributes(estimator)
    return attributes.get("estimator_", attributes.get("estimator"))


def _wraps_survival_model(estimator: Any) -> bool:
    """Whether an estimator is no survival model itself, but only passes calls on to one, as RFE does."""
    if takes_outcomes(estimator) or _is_bagging(estimator):
        return False
    model, _ = final_step(_wrapped(estimator))
    return takes_outcomes(model)


def _through_fitted_steps(pipeline: Pipeline, X: Data) -> Data:
    """X as it comes out of a fitted Pipeline's steps before the last."""
    # Step by step, because a slice that ends in a stateless step does not count as fitted.
    for _, step in pipeline.steps[:-1]:
        if step is not None and not isinstance(step, str):  # "passthrough"
            X = step.transform(X)
    return X


def final_step(estimator: Any, X: Data = None) -> tuple[Any, Data]:
    """The model inside any Pipelines, searches and other libraries' wrappers, and X as it reaches that model.

    This package's own wrappers count as models. Without X, the estimator need not be fitted.
    """
    if estimator is None:
        return None, X
    if isinstance(estimator, Pipeline):
        if X is not None:
            X = _through_fitted_steps(estimator, X)
        return final_step(estimator[-1], X)
    if is_search(estimator):
        return final_step(getattr(estimator, "best_estimator_", estimator.estimator), X)
    if _wraps_survival_model(estimator):
        if X is not None and isinstance(estimator, SelectorMixin):
            X = estimator.transform(X)
        return final_step(_wrapped(estimator), X)
    return estimator, X


def through_new_steps(estimator: Any, X: Data, y: Data) -> Data:
    """X as it comes out of a Pipeline's steps before the last, which are cloned and fitted."""
    if isinstance(estimator, Pipeline) and len(estimator) > 1:
        return clone(estimator[:-1]).fit_transform(X, y)
    return X


def weight_argument(estimator: Any) -> str:
    """The name of the argument of `fit` that takes case weights to the final model. Raise if there is none."""
    if isinstance(estimator, Pipeline):
        name, last_step = estimator.steps[-1]
        argument = weight_argument(last_step)
        if get_config()["enable_metadata_routing"]:
            return argument
        return f"{name}__{argument}"
    if is_search(estimator):
        return weight_argument(estimator.estimator)
    arguments = signature(estimator.fit).parameters
    takes_any_keyword = any(argument.kind is Parameter.VAR_KEYWORD for argument in arguments.values())
    if "sample_weight" not in arguments and not takes_any_keyword:
        raise ValueError(
            f"{type(estimator).__name__}.fit takes no sample_weight. Wrap a learner that does, such as a forest or "
            "boosting."
        )
    return "sample_weight"


def takes_outcomes(model: Any) -> bool:
    """Whether a model is fitted to events and times, and not to one number."""
    return isinstance(model, SurvivalAnalysisMixin | Supervised)


def is_sklearn_regressor(model: Any) -> bool:
    """As scikit-learn's `is_regressor`, but an object that is no estimator gives False and not an error."""
    return hasattr(model, "__sklearn_tags__") and is_regressor(model)


def predicts_time(estimator: Any) -> bool:
    """Whether a higher prediction means a later event."""
    model, _ = final_step(estimator)
    if _is_bagging(model):
        return predicts_time(model.estimators_[0])
    if isinstance(model, Supervised):
        return not model._predict_risk_score
    # A model that is written to scikit-survival's convention has only this private flag. That library's own models
    # tell by their public parameters, below.
    if not model.__module__.startswith("sksurv.") and hasattr(model, "_predict_risk_score"):
        return not model._predict_risk_score
    if getattr(model, "objective", None) == "survival:cox":  # XGBoost's: a regressor in form, but of hazard ratios
        return False
    boosts_time = getattr(model, "loss", "") in ("squared", "ipcwls")
    is_regression_svm = getattr(model, "rank_ratio", 1) < 1
    return is_regressor(model) or boosts_time or is_regression_svm


def gives_curves(estimator: Any) -> bool:
    """Whether a model predicts survival curves."""
    model, _ = final_step(estimator)
    if _is_bagging(model):
        model = model.estimators_[0]
    # scikit-survival's boosting has the method with any loss, but it only works with Cox's.
    return hasattr(model, "predict_survival_function") and getattr(model, "loss", "coxph") == "coxph"


def risk_scores(estimator: Any, X: Data) -> Array:
    """A fitted estimator's predictions, with the sign that makes them higher for a sooner event."""
    if not hasattr(estimator, "predict"):
        model, _ = final_step(estimator)
        raise TypeError(f"{type(model).__name__} predicts no risk to score. Use its own score.")
    prediction = np.asarray(estimator.predict(X), dtype=float)
    return -prediction if predicts_time(estimator) else prediction


def learner_curves(estimator: Any, X: Data, times: Data, conditional_after: Data, *, survival: bool) -> Array:
    """The survival curves of any fitted survival model, or its cumulative hazards if `survival` is False.

    They are (rows, times), or one step function for each row if `times` is None.
    """
    model, X = final_step(estimator, X)
    if _is_bagging(model):
        if times is None or conditional_after is not None or not survival:
            raise TypeError("Of a bagged model, only survival at given times can be read.")
        return _bagged_survival(model, X, times)
    name = "predict_survival_function" if survival else "predict_cumulative_hazard_function"
    predict = getattr(model, name, None)
    if predict is None:
        raise TypeError(f"{type(model).__name__} has no {name}, so it gives no curves. Score it by concordance.")
    if isinstance(model, Supervised):
        return predict(X, times=times, conditional_after=conditional_after)

    # scikit-survival's models tabulate every one of their event times, so they get a batch of rows at a time.
    if not hasattr(X, "shape"):
        X = np.asarray(X)
    survived = read_conditions(conditional_after, X.shape[0])
    parts = []
    for batch in pieces(X.shape[0], CELLS_AT_ONCE // len(model.unique_times_)):
        table = predict(take_rows(X, batch), return_array=True)
        with np.errstate(divide="ignore"):
            hazard = -np.log(table) if survival else table
        curves = TabulatedCurves(model.unique_times_, hazard)
        batch_survived = None if survived is None else survived[batch]
        parts.append(predict_curves(curves, np.arange(len(table)), times, batch_survived, survival=survival))
    return np.concatenate(parts)


def _bagged_survival(bagging: Any, X: Data, times: Data) -> Array:
    """The mean of the survival curves of an ensemble's members, as (rows, times)."""
    X = np.asarray(X)
    curves = []
    for member, columns in zip(bagging.estimators_, bagging.estimators_features_, strict=True):
        curves.append(learner_curves(member, X[:, columns], times, conditional_after=None, survival=True))
    return np.mean(curves, axis=0)


@contextmanager
def naming_text(X: Data, learner: Any) -> Iterator[None]:
    """If a learner fails on the text in a DataFrame, replace its error by one that names those columns."""
    try:
        yield
    except (TypeError, ValueError) as error:
        is_about_types = re.search("string|dtype|categor|float", str(error))
        if not is_about_types or not isinstance(X, pd.DataFrame):
            raise
        text_columns = [name for name in X if not is_numeric(np.asarray(X[name]))]
        if not text_columns:
            raise
        model, _ = final_step(learner)
        raise ValueError(
            f"{type(model).__name__} cannot take the text in the column(s) {text_columns}. Wrap a Pipeline "
            "that encodes them first, such as with a OneHotEncoder in a ColumnTransformer."
        ) from error


def check_for_learner(learner: Any, X: Data) -> None:
    """Raise, with this package's message, if X has text or missing values that a learner could not take."""
    may_impute = hasattr(learner, "steps") or hasattr(learner, "estimator")  # a Pipeline, or what may hold one
    if not may_impute and not get_tags(learner).input_tags.allow_nan:
        refuse_bad_values(X)
