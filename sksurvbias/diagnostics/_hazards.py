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
from .._solvers.equation import Point
from .._solvers.newton import Root, solve
from .._solvers.variance import adjusted, overall_test
from .._typing import Array, Data
from .._weights.arrays import by_cluster
from .._weights.risk_sets import RiskSets
from .._weights.selection import Selection


@dataclass(frozen=True)
class ProportionalHazardsResult:
    """The outcome of :func:`proportional_hazards_test`.

    Attributes
    ----------
    statistic : float
        The score statistic of all covariates together.
    pvalue : float
        Its p-value, from Hotelling's law, which tends to the chi-squared one as no row dominates the variance.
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
    data = model._training(X, y, sample_weight).stratified()
    selection = Selection(data.sample, model._problem.selection.weighting)
    equation = cox_equation(selection, model._design(data), **model._score_options())
    root = solve(equation, 0.0, model.coef_ * equation.scale, rescue=False)
    if root.runaway.any():
        raise ValueError(f"The Cox fit has no finite root in {model._names[root.runaway].tolist()}: drop them.")
    return equation, root, model._names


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
    equation, root, names = _cox_fit(estimator, X, y, sample_weight)
    risk = equation.risk
    weighted = (len(risk.at) * risk.mass * risk.k[risk.at])[:, None] * equation.schoenfeld(root.point)
    scaled = (root.point.beta + weighted @ root.inverse().T) / equation.scale
    table = pd.DataFrame(scaled, pd.Index(risk.times[risk.at], name="time"), names)
    return table[_in_stratum(estimator, risk, stratum)[risk.at]].sort_index(kind="stable")


def _in_stratum(estimator: Any, risk: RiskSets, stratum: Any) -> Array:
    """Which event times belong to one stratum; all of them for None."""
    if stratum is None:
        return np.ones(len(risk.times), dtype=bool)
    if risk.sample.stratum is None:
        raise ValueError("This model has no strata, so leave stratum out.")
    return risk.sample.stratum[risk.start[:-1]] == final_step(estimator)[0]._strata.code_of(stratum, "stratum")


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
    equation, root, _ = _cox_fit(estimator, X, y, sample_weight)
    residuals = equation.risk.sample.restore(equation.martingale(root.point))
    return pd.Series(residuals, X.index if isinstance(X, pd.DataFrame) else None, name="martingale")


def _trend(transform: str | Callable[[Array], Array], risk: RiskSets) -> Array:
    """The function of time against which the effects are tested, standardised."""
    times, place = np.unique(risk.times, return_inverse=True)
    deaths = np.bincount(place[risk.at], risk.v[risk.events])
    with np.errstate(divide="ignore"):
        if callable(transform):
            g = np.asarray(transform(times.copy()), dtype=float)
        else:
            check_choice("transform", transform, ("rank", "identity", "log"))
            g = {"rank": np.cumsum(deaths) - deaths / 2, "identity": times, "log": np.log(times)}[transform]
    if g.shape != deaths.shape or not np.isfinite(g).all() or not np.ptp(g):
        raise ValueError("transform must be finite at every event time, and not the same at all of them.")
    return ((g - np.average(g, weights=deaths)) / g.std())[place]


def _leverage(equation: Any, point: Point, g: Array, cross: Array) -> Array:
    """Each row's leverage in the model with the trends added, where late rows with large weights have much more."""
    information = np.block([[point.information, cross], [cross, equation.information(point, g**2)]])
    inverse, p = np.linalg.pinv(information, rcond=1e-10, hermitian=True), len(cross)
    blocks = inverse[:p, :p], inverse[:p, p:] + inverse[p:, :p], inverse[p:, p:]
    return np.sum([equation.leverage(point, block, g**power) for power, block in enumerate(blocks)], axis=0)


@documented
def proportional_hazards_test(
    estimator: Any,
    X: Data,
    y: Data,
    sample_weight: Data = None,
    *,
    transform: str | Callable[[Array], Array] = "rank",
    stratum: Any = None,
) -> ProportionalHazardsResult:
    """Test whether each coefficient, and all of them, stay the same over time.

    This is the score test for adding covariate times g(t). Its variance allows for the estimated weights, and is
    adjusted for each row's leverage in the larger model.

    Parameters
    ----------
    {cox}
    {X}
    {y}
    transform : {"rank", "identity", "log"} or callable, default="rank"
        The function g of the event times.
    stratum : label, optional
        Test for a trend in this stratum alone.

    Returns
    -------
    result : ProportionalHazardsResult
        The overall ``statistic`` and ``pvalue``, and a ``table`` by covariate. A covariate whose trend is already in
        the model has NaN there.
    """
    equation, root, names = _cox_fit(estimator, X, y, sample_weight)
    risk, point = equation.risk, root.point
    g = _trend(transform, risk) * _in_stratum(estimator, risk, stratum)
    score = (risk.mass * (risk.k * g)[risk.at]) @ equation.schoenfeld(point)
    rows = equation.score_derivative(point, g)
    cross = equation.information(point, g)
    factors = adjusted(risk.sample, _leverage(equation, point, g, cross), 2 * len(cross))[:, None]
    before = np.sum((factors * rows) ** 2, axis=0)
    rows -= equation.score_derivative(point) @ root.inverse().T @ cross.T
    terms = by_cluster(risk.sample.cluster, factors * rows)
    variance = np.sum(terms**2, axis=0)
    testable = root.active & (variance > 1e-10 * before)
    scale = np.sqrt(np.where(testable, variance, np.nan))
    z = score / scale
    table = pd.DataFrame({"statistic": z**2, "pvalue": chdtrc(1, z**2)}, names)
    return ProportionalHazardsResult(*overall_test(z[testable], (terms / scale)[:, testable]), table)
