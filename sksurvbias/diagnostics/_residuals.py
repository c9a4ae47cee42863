"""The residuals of the regressions."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.regressions.regression import Regression
from .._estimators.regressions.transformation_base import TransformationRegression
from .._estimators.unwrapping import fitted_to_real_rows
from .._solvers.failure_time.parametric import ParametricCurves
from .._typing import Data
from ._cox_refit import CoxRefit


@documented
def schoenfeld_residuals(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, stratum: Any = None
) -> pd.DataFrame:
    """Give the weighted, scaled Schoenfeld residuals, whose local mean at time t estimates the coefficient at t.

    Each is coef + d * inverse(I) @ (w * r), for the event's residual r and weight w, the information I and the
    number of events d. So their plain mean is the coefficient, and a plain smoother shows how it changes.

    Parameters
    ----------
    {cox}
    {X}
    {y}
    stratum : label, optional
        Give only the events of this stratum.

    Returns
    -------
    residuals : DataFrame
        One row per event, indexed by time, and one column per coefficient.
    """
    fit = CoxRefit.of(estimator, X, y, sample_weight)
    event_rows, score_terms, _ = fit.residuals()
    # A row with a count stands for that many events, which share its term equally.
    counts = fit.sample.counts[event_rows]
    event_rows = np.repeat(event_rows, counts)
    score_terms = np.repeat(score_terms / counts[:, None], counts, axis=0)

    n_events = len(event_rows)
    standardised = fit.root.point.beta + n_events * score_terms @ fit.root.inverse().T
    in_own_units = standardised / fit.equation.scale
    times = pd.Index(fit.sample.time[event_rows], name="time")
    table = pd.DataFrame(in_own_units[:, fit.coefficients], index=times, columns=fit.model._fit.names)
    return table[fit.in_stratum(event_rows, stratum)].sort_index(kind="stable")


@documented
def martingale_residuals(estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> pd.Series:
    """Give each row's event less its fitted cumulative hazard. A trend against a covariate shows a wrong form.

    Under referral both parts carry the row's weights, so that the residuals still add up to 0.

    Parameters
    ----------
    {cox}
    {X}
    {y}

    Returns
    -------
    residuals : Series
        One for each row, in the order of X. It is 0 for a row that the fit left out.
    """
    fit = CoxRefit.of(estimator, X, y, sample_weight)
    in_callers_order = fit.sample.restore(fit.residuals().martingale)
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.Series(in_callers_order, index=index, name="martingale")


@documented
def transformation_residuals(estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> pd.DataFrame:
    """Give h(time) + X @ coef for each row, or for the AFT model log time less its prediction. Any offset counts too.

    If the model holds and follow-up is long enough, the events' residuals under their weights follow the error's law.
    For TruncatedParametricPH, h is the log of the baseline's cumulative hazard.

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
    model, X = fitted_to_real_rows(estimator, X)
    if not isinstance(model, Regression):
        raise TypeError(f"This needs one of this package's regressions, not a {type(model).__name__}.")
    if model._options.cause is not None:
        raise ValueError("The events of one cause do not follow the error's law. Use martingale_residuals.")
    data = model._to_check(X, y, sample_weight)
    sample = data.sample
    time = data.y["time"]
    X = model._fit.rows(data.matrix)
    curves = model._fit.curves
    if isinstance(model, TransformationRegression):
        # A row's cumulative hazard at its own time is that of the error at h(time) + X @ coef.
        cumulative_hazard = curves.cumulative_hazard(X, time[:, None])[:, 0]
        residual = curves.law.inverse(cumulative_hazard)
    elif isinstance(curves, ParametricCurves):
        residual = curves.residuals(X, time)
    else:
        with np.errstate(divide="ignore"):
            residual = np.log(time / curves.predict(X))
    weight = np.zeros(len(time))
    event_rows = sample.rows[sample.event]  # their positions in the caller's data
    weight[event_rows] = sample.v[sample.event] * model._event_weights(data)
    return pd.DataFrame({"residual": residual, "event": data.y["event"], "weight": weight}, index=index)
