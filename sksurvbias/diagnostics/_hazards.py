"""Whether hazards are proportional, judged on the weighted Cox score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._estimators.cox import CoxRegression, cox_equation
from .._estimators.docs import documented
from .._estimators.learners import final_step
from .._inputs.columns import check_choice
from .._solvers.equation import weighted_gram
from .._solvers.newton import Root, solve
from .._solvers.variance import row_factors
from .._typing import Array, Data
from .._weights.risk_sets import RiskSets
from .._weights.selection import Selection


@dataclass(frozen=True)
class ProportionalHazardsResult:
    """The outcome of :func:`proportional_hazards_test`.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic of all covariates together.
    pvalue : float
        Its p-value.
    df : int
        Its degrees of freedom.
    table : DataFrame
        Each covariate's own ``statistic`` and ``pvalue``, on one degree of freedom.
    """

    statistic: float
    pvalue: float
    df: int
    table: pd.DataFrame


def _cox_fit(estimator: Any, X: Data, y: Data, sample_weight: Data) -> tuple[Any, Root, Array]:
    """The weighted Cox score of a model on this data, its unpenalised root, and the coefficients' names."""
    model, X = final_step(estimator, X)
    if not isinstance(model, CoxRegression):
        raise TypeError(f"This needs a TruncatedCoxPH or a MeanRateCoxPH, not a {type(model).__name__}.")
    data = model._training(X, y, sample_weight)
    selection = Selection(data.sample, model._problem.selection.weighting)
    equation = cox_equation(selection, model._design(data), **model._score_options())
    root = solve(equation, 0.0, model.coef_ * equation.scale, rescue=False)
    if root.runaway.any():
        raise ValueError(f"The Cox fit has no finite root in {model._names[root.runaway].tolist()}: drop them.")
    return equation, root, model._names


@documented
def schoenfeld_residuals(estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> pd.DataFrame:
    """Give the weighted, scaled Schoenfeld residuals, whose local mean at time t estimates the coefficient at t.

    Each is coef + d * inverse(I) @ (w * r), for the event's residual r and weight w, the information I and the
    number of events d. So their plain mean is the coefficient, and a plain smoother shows how it changes.

    Parameters
    ----------
    {cox}
    {X}
    {y}

    Returns
    -------
    residuals : DataFrame
        One row per event, indexed by time, and one column per coefficient.
    """
    equation, root, names = _cox_fit(estimator, X, y, sample_weight)
    risk = equation.risk
    weighted = (len(risk.at) * risk.mass * risk.k[risk.at])[:, None] * equation.schoenfeld(root.point)
    scaled = (root.point.beta + weighted @ root.inverse()) / equation.scale
    return pd.DataFrame(scaled, pd.Index(risk.times[risk.at], name="time"), names)


def _trend(transform: str | Callable[[Array], Array], risk: RiskSets) -> Array:
    """The function of time against which the effects are tested, standardised."""
    deaths, times = risk.per_time(risk.v[risk.events]), risk.times
    with np.errstate(divide="ignore"):
        if callable(transform):
            g = np.asarray(transform(times.copy()), dtype=float)
        else:
            check_choice("transform", transform, ("rank", "identity", "log"))
            g = {"rank": np.cumsum(deaths) - deaths / 2, "identity": times, "log": np.log(times)}[transform]
    if g.shape != deaths.shape or not np.isfinite(g).all() or not np.ptp(g):
        raise ValueError("transform must be finite at every event time, and not the same at all of them.")
    return (g - np.average(g, weights=deaths)) / g.std()


@documented
def proportional_hazards_test(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, transform: str | Callable[[Array], Array] = "rank"
) -> ProportionalHazardsResult:
    """Test whether each coefficient, and all of them, stay the same over time.

    This is the score test for adding covariate times g(t). Its variance is the adjusted sandwich, which allows for
    the estimated weights.

    Parameters
    ----------
    {cox}
    {X}
    {y}
    transform : {"rank", "identity", "log"} or callable, default="rank"
        The function g of the event times.

    Returns
    -------
    result : ProportionalHazardsResult
        The overall ``statistic`` and ``pvalue``, and a ``table`` by covariate. A covariate whose trend is already in
        the model has NaN there.
    """
    equation, root, names = _cox_fit(estimator, X, y, sample_weight)
    risk, point = equation.risk, root.point
    g = _trend(transform, risk)
    score = (risk.mass * (risk.k * g)[risk.at]) @ equation.schoenfeld(point)
    rows = equation.score_derivative(point, g)
    factors = row_factors(equation, root, risk.v, adjust=True) ** 2
    before = factors @ rows**2
    rows -= equation.score_derivative(point) @ root.inverse() @ equation.information(point, g)
    variance = weighted_gram(rows, factors)
    testable = root.active & (np.diag(variance) > 1e-10 * before)
    scale = np.sqrt(np.where(testable, np.diag(variance), np.nan))
    z, correlation = score / scale, (variance / np.outer(scale, scale))[np.ix_(testable, testable)]
    solution, _, df, _ = np.linalg.lstsq(correlation, z[testable], rcond=1e-9)
    statistic = float(z[testable] @ solution)
    table = pd.DataFrame({"statistic": z**2, "pvalue": chdtrc(1, z**2)}, names)
    return ProportionalHazardsResult(statistic, float(chdtrc(df, statistic)), int(df), table)
