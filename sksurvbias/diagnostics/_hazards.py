"""Whether hazards are proportional, judged on the weighted Cox score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from .._estimators.cox import CoxRegression, cox_equation
from .._estimators.docs import documented
from .._estimators.learners import final_step
from .._inputs.columns import check_choice
from .._solvers.equation import Point
from .._solvers.newton import Root, solve
from .._solvers.variance import adjusted
from .._typing import Array, Data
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
    scaled = (root.point.beta + weighted @ root.inverse().T) / equation.scale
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


def _leverage(equation: Any, point: Point, g: Array, cross: Array) -> Array:
    """Each row's leverage in the model with the trends added, where late rows with large weights have much more."""
    information = np.block([[point.information, cross], [cross, equation.information(point, g**2)]])
    inverse, p = np.linalg.pinv(information, rcond=1e-10, hermitian=True), len(cross)
    blocks = inverse[:p, :p], inverse[:p, p:] + inverse[p:, :p], inverse[p:, p:]
    return np.sum([equation.leverage(point, block, g**power) for power, block in enumerate(blocks)], axis=0)


def _overall(score: Array, terms: Array) -> tuple[float, float, int]:
    """The statistic, p-value and rank of scores whose variance is the sum of the squares of the rows' `terms`.

    A few heavy rows make that sum noisy, so the reference is Hotelling's, with a Wishart law matched to that noise.
    """
    values, vectors = np.linalg.eigh(terms.T @ terms)
    whiten = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    statistic, df = float(np.sum((score @ whiten) ** 2)), whiten.shape[1]
    if not df:
        return np.nan, np.nan, 0
    wishart = df * (df + 1) / np.sum(np.sum((terms @ whiten) ** 2, axis=1) ** 2)
    return statistic, float(fdtrc(df, wishart - df + 1, statistic * (wishart - df + 1) / (wishart * df))), df


@documented
def proportional_hazards_test(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None, *, transform: str | Callable[[Array], Array] = "rank"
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
    cross = equation.information(point, g)
    factors = adjusted(risk.v, _leverage(equation, point, g, cross)) ** 2
    before = factors @ rows**2
    rows -= equation.score_derivative(point) @ root.inverse().T @ cross.T
    variance = factors @ rows**2
    testable = root.active & (variance > 1e-10 * before)
    scale = np.sqrt(np.where(testable, variance, np.nan))
    z = score / scale
    table = pd.DataFrame({"statistic": z**2, "pvalue": chdtrc(1, z**2)}, names)
    terms = (np.sqrt(factors)[:, None] * rows / scale)[:, testable]
    return ProportionalHazardsResult(*_overall(z[testable], terms), table)
