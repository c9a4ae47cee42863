"""Residuals on the scale of a model's error."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.completion.completed import not_completed
from .._estimators.core.docs import documented
from .._estimators.regressions.regression import Regression
from .._estimators.regressions.transformation_base import TransformationRegression
from .._typing import Data


@documented
def transformation_residuals(estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> pd.DataFrame:
    """Give h(time) + X @ coef for each row, or for the AFT model log time less its prediction.

    If the model holds and follow-up is long enough, the events' residuals under their weights follow the error's law.

    Parameters
    ----------
    {model}
    {X}
    {y}

    Returns
    -------
    residuals : DataFrame
        One row per subject, with the columns ``residual``, ``event`` and ``weight``. The weight is the case weight over
        the chance of seeing that event, and 0 for a censored row.
    """
    index = X.index if isinstance(X, pd.DataFrame) else None
    model, X = not_completed(estimator, X)
    if not isinstance(model, Regression):
        raise TypeError(f"This needs one of this package's regressions, not a {type(model).__name__}.")
    if getattr(model, "cause", None) is not None:
        raise ValueError("The events of one cause do not follow the error's law. Use martingale_residuals.")
    data = model._training(X, y, sample_weight)
    sample, time, X = data.sample, data.y["time"], model._fit.rows(data.matrix)
    curves = model._fit.curves
    if isinstance(model, TransformationRegression):
        residual = curves.law.inverse(curves.cumulative_hazard(X, time[:, None])[:, 0])
    else:
        with np.errstate(divide="ignore"):
            residual = np.log(time / curves.predict(X))
    weight = np.zeros(len(time))
    weight[sample.rows[sample.event]] = sample.v[sample.event] * model._event_weights(data)
    return pd.DataFrame({"residual": residual, "event": data.y["event"], "weight": weight}, index)
