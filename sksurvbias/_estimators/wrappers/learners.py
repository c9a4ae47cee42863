"""What other libraries' models predict, read through Pipelines and searches."""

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


def is_search(estimator: Any) -> bool:
    """Whether an estimator is a search over parameters."""
    return "estimator" in (own := getattr(estimator, "__dict__", {})) and bool(
        {"param_grid", "param_distributions"} & set(own)
    )


def _inner(estimator: Any) -> Any:
    """The model that a meta-estimator wraps, if any. Its own attributes only, since some forward all others."""
    own = getattr(estimator, "__dict__", {})
    return own.get("estimator_", own.get("estimator"))


def _is_bagging(estimator: Any) -> bool:
    return "estimators_features_" in getattr(estimator, "__dict__", {})


def final_step(estimator: Any, X: Data = None) -> tuple[Any, Data]:
    """The model inside any Pipelines, searches and other wrappers, and X as it reaches that model."""
    while estimator is not None:
        if isinstance(estimator, Pipeline):
            # Step by step, because a slice that ends in a stateless step does not count as fitted.
            for _, step in estimator.steps[:-1] if X is not None else ():
                X = X if step is None or isinstance(step, str) else step.transform(X)
            estimator = estimator[-1]
        elif is_search(estimator):
            estimator = getattr(estimator, "best_estimator_", estimator.estimator)
        elif _is_bagging(estimator):
            break
        elif not takes_outcomes(estimator) and takes_outcomes(final_step(_inner(estimator))[0]):
            X = estimator.transform(X) if X is not None and isinstance(estimator, SelectorMixin) else X
            estimator = _inner(estimator)
        else:
            break
    return estimator, X


def through_new_steps(estimator: Any, X: Data, y: Data) -> Data:
    """X as it comes out of a Pipeline's steps before the last, which are cloned and fitted."""
    has_steps = isinstance(estimator, Pipeline) and len(estimator) > 1
    return clone(estimator[:-1]).fit_transform(X, y) if has_steps else X


def weight_argument(estimator: Any) -> str:
    """The argument of `fit` that takes case weights to the final model."""
    if isinstance(estimator, Pipeline):
        inner = weight_argument(estimator[-1])
        return inner if get_config()["enable_metadata_routing"] else f"{estimator.steps[-1][0]}__{inner}"
    if is_search(estimator):
        return weight_argument(estimator.estimator)
    arguments = signature(estimator.fit).parameters.values()
    if not any(argument.name == "sample_weight" or argument.kind is Parameter.VAR_KEYWORD for argument in arguments):
        raise ValueError(
            f"{type(estimator).__name__}.fit takes no sample_weight. Wrap a learner that does, such as a forest or "
            "boosting."
        )
    return "sample_weight"


def takes_outcomes(model: Any) -> bool:
    """Whether a model is fitted to events and times, and not to one number."""
    return isinstance(model, SurvivalAnalysisMixin | Supervised)


def predicts_time(estimator: Any) -> bool:
    """Whether a higher prediction means a later event."""
    model = final_step(estimator)[0]
    if _is_bagging(model):
        return predicts_time(model.estimators_[0])
    # scikit-survival's own models tell by their public parameters. Those written to its convention have only this flag.
    if isinstance(model, Supervised) or (
        not model.__module__.startswith("sksurv.") and hasattr(model, "_predict_risk_score")
    ):
        return not getattr(model, "_predict_risk_score", True)
    if getattr(model, "objective", None) == "survival:cox":  # a regressor in form, of hazard ratios
        return False
    return (
        is_regressor(model)
        or getattr(model, "loss", "") in ("squared", "ipcwls")
        or getattr(model, "rank_ratio", 1) < 1
    )


def gives_curves(estimator: Any) -> bool:
    """Whether a model predicts survival curves."""
    model = final_step(estimator)[0]
    model = model.estimators_[0] if _is_bagging(model) else model
    return hasattr(model, "predict_survival_function") and getattr(model, "loss", "coxph") == "coxph"


def risk_scores(estimator: Any, X: Data) -> Array:
    """Predictions that are higher for sooner."""
    if not hasattr(estimator, "predict"):
        raise TypeError(f"{type(final_step(estimator)[0]).__name__} predicts no risk to score. Use its own score.")
    prediction = np.asarray(estimator.predict(X), dtype=float)
    return -prediction if predicts_time(estimator) else prediction


def learner_curves(estimator: Any, X: Data, times: Data, conditional_after: Data, *, survival: bool) -> Array:
    """The curves of any survival model, in this package's forms."""
    model, X = final_step(estimator, X)
    if _is_bagging(model):
        members = zip(model.estimators_, model.estimators_features_, strict=True)
        if times is None or conditional_after is not None or not survival:
            raise TypeError("Of a bagged model, only survival at given times can be read.")
        return np.mean(
            [learner_curves(one, np.asarray(X)[:, own], times, None, survival=True) for one, own in members], axis=0
        )
    name = "predict_survival_function" if survival else "predict_cumulative_hazard_function"
    if not hasattr(model, name):
        raise TypeError(f"{type(model).__name__} has no {name}, so it gives no curves. Score it by concordance.")
    if isinstance(model, Supervised):
        return getattr(model, name)(X, times=times, conditional_after=conditional_after)
    X = X if hasattr(X, "shape") else np.asarray(X)
    after, parts = read_conditions(conditional_after, X.shape[0]), []
    for batch in pieces(X.shape[0], 2**22 // len(model.unique_times_)):  # the model tabulates all its times
        table = getattr(model, name)(take_rows(X, batch), return_array=True)
        with np.errstate(divide="ignore"):
            curves = TabulatedCurves(model.unique_times_, -np.log(table) if survival else table)
        rows = np.arange(len(table))
        parts.append(predict_curves(curves, rows, times, None if after is None else after[batch], survival=survival))
    return np.concatenate(parts)


@contextmanager
def naming_text(X: Data, learner: Any) -> Iterator[None]:
    """Add the names of any columns of text to a learner's complaint about them."""
    try:
        yield
    except (TypeError, ValueError) as error:
        names = [name for name in X if not is_numeric(np.asarray(X[name]))] if isinstance(X, pd.DataFrame) else []
        if not names or not re.search("string|dtype|categor|float", str(error)):
            raise
        raise ValueError(
            f"{type(final_step(learner)[0]).__name__} cannot take the text in the column(s) {names}. Wrap a Pipeline "
            "that encodes them first, such as with a OneHotEncoder in a ColumnTransformer."
        ) from error


def check_for_learner(learner: Any, X: Data) -> Data:
    """X as it is, for a Pipeline may encode text or impute. A bare learner's faults get this package's messages."""
    if not (hasattr(learner, "steps") or hasattr(learner, "estimator") or get_tags(learner).input_tags.allow_nan):
        refuse_bad_values(X)
    return X
