"""The residuals of the Cox models, and whether their hazards are proportional."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._checks.review import Assumes
from .._estimators.completion.completed import not_completed
from .._estimators.core.docs import documented
from .._estimators.core.preparation import prepare
from .._estimators.regressions.cox import MeanRateCoxPH, TruncatedCoxPH
from .._estimators.regressions.subdistribution import TruncatedFineGray
from .._inputs.columns import check_choice
from .._inputs.sample import Sample
from .._solvers.cox.mean_rate import MeanRateEquation
from .._solvers.equation import Point
from .._solvers.estimate import ChiSquaredResult, chi_squared
from .._solvers.newton import Root, solve
from .._solvers.variance import adjusted, overall_test
from .._typing import Array, Data
from .._weights.arrays import by_cluster

_SHORT_ADVICE = (
    "So this check may show a trend or a pattern that is not there. For the effects, wrap the model in "
    "CompletedEstimator."
)


@dataclass(frozen=True, repr=False)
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
    terms : DataFrame
        The ``statistic``, ``df`` and ``pvalue`` of each term, such as all the levels of a category or a whole spline.
    law : str
        The law of the overall statistic, with its degrees of freedom.
    """

    statistic: float
    pvalue: float
    df: int
    table: pd.DataFrame
    terms: pd.DataFrame | None = None
    law: str = ""

    def __repr__(self) -> str:
        overall = f"Overall: {self.statistic:.4g} on {self.df} df, p = {self.pvalue:.3g}. {self.law}"
        return f"{overall}\nBy term, from the chi-squared law:\n{self.table if self.terms is None else self.terms}"


@dataclass
class _Fit:
    """A model's own equation on some data, at its unpenalised root."""

    model: Any
    equation: Any
    root: Root
    sample: Sample

    @classmethod
    def of(cls, estimator: Any, X: Data, y: Data, sample_weight: Data) -> Self:
        model, X = not_completed(estimator, X)
        if not isinstance(model, TruncatedCoxPH | MeanRateCoxPH | TruncatedFineGray):
            raise TypeError(
                f"This needs a TruncatedCoxPH, MeanRateCoxPH or TruncatedFineGray, not a {type(model).__name__}."
            )
        specified = model._specify(replace(model._training(X, y, sample_weight), model=model))
        prepared = prepare(specified.sample, Assumes.of_score(_SHORT_ADVICE), model._options._replace(unseen_share=0))
        equation = specified.build(prepared.selection)
        root = solve(equation, 0.0, model.coef_ * equation.scale, rescue=False)
        if root.diverged.any():
            raise ValueError(
                f"The Cox fit has no finite root in {model._fit.names[root.diverged].tolist()}: drop them."
            )
        return cls(model, equation, root, specified.sample)

    def residuals(self) -> tuple[Array, Array, Array]:
        """The rows of the events, their terms of the score, and each row's martingale residual."""
        if isinstance(self.equation, MeanRateEquation):
            return self.equation.residuals(cast(Any, self.root.point))
        risk, point = self.equation.risk, self.root.point
        terms = (risk.mass * risk.k[risk.at])[:, None] * self.equation.schoenfeld(point)
        return self.equation.event_rows, terms, self.equation.martingale(point)

    def in_stratum(self, rows: Array, stratum: Any) -> Array:
        """Which of these rows belong to one stratum; all of them for None."""
        if stratum is None:
            return np.ones(len(rows), dtype=bool)
        if self.sample.stratum is None:
            raise ValueError("This model has no strata, so leave stratum out.")
        return self.sample.stratum[rows] == self.model._fit.encoder.strata.code_of(stratum, "stratum")

    def trend(self, g: Array) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
        """For the covariates times g: their score, and its derivative in the case weights before and after the fitted
        coefficients are allowed for. Last, each row's leverage as a function of which trends are added."""
        equation, point, p = self.equation, self.root.point, len(self.root.active)
        if isinstance(equation, MeanRateEquation):
            larger = equation.with_trend(g)
            at = larger.evaluate(np.r_[point.beta, np.zeros(p)])
            (own, rows), information = np.hsplit(larger.score_derivative(at), 2), at.information
            score, leverage = at.score[p:], partial(larger.leverage, at)
        else:
            risk, cross = equation.risk, equation.information(point, g)
            score = (risk.mass * (risk.k * g)[risk.at]) @ equation.schoenfeld(point)
            own, rows = equation.score_derivative(point), equation.score_derivative(point, g)
            information = np.block([[point.information, cross], [cross, equation.information(point, g**2)]])
            leverage = partial(_leverage, equation, point, g)

        def with_trends(places: Array) -> Array:
            kept = np.isin(np.arange(2 * p), np.r_[:p, p + places])
            return leverage(np.linalg.pinv(information * np.outer(kept, kept), 1e-10))

        return score, rows, rows - own @ self.root.inverse().T @ information[p:, :p].T, with_trends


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
    fit = _Fit.of(estimator, X, y, sample_weight)
    rows, terms, _ = fit.residuals()
    counts = fit.sample.counts[rows]
    rows, terms = np.repeat(rows, counts), np.repeat(terms / counts[:, None], counts, axis=0)
    scaled = (fit.root.point.beta + len(rows) * terms @ fit.root.inverse().T) / fit.equation.scale
    table = pd.DataFrame(scaled, pd.Index(fit.sample.time[rows], name="time"), fit.model._fit.names)
    return table[fit.in_stratum(rows, stratum)].sort_index(kind="stable")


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
    fit = _Fit.of(estimator, X, y, sample_weight)
    residuals = fit.sample.restore(fit.residuals()[2])
    return pd.Series(residuals, X.index if isinstance(X, pd.DataFrame) else None, name="martingale")


def _trend(transform: str | Callable[[Array], Array], times: Array, v: Array) -> Array:
    """For each event, the function of time against which the effects are tested, standardised."""
    times, place = np.unique(times, return_inverse=True)
    deaths = np.bincount(place, v)
    with np.errstate(divide="ignore"):
        if callable(transform):
            g = np.asarray(transform(times.copy()), dtype=float)
        else:
            check_choice("transform", transform, ("rank", "identity", "log"))
            g = {"rank": np.cumsum(deaths) - deaths / 2, "identity": times, "log": np.log(times)}[transform]
    if g.shape != deaths.shape or not np.isfinite(g).all() or not np.ptp(g):
        raise ValueError("transform must be finite at every event time, and not the same at all of them.")
    return ((g - np.average(g, weights=deaths)) / g.std())[place]


def _leverage(equation: Any, point: Point, g: Array, inverse: Array) -> Array:
    """Each row's leverage in the model with the trends added, where late rows with large weights have much more."""
    p = len(point.beta)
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
        The overall ``statistic`` and ``pvalue``, a ``table`` by coefficient, and one of ``terms``. A covariate whose
        trend is already in the model has NaN there.
    """
    fit = _Fit.of(estimator, X, y, sample_weight)
    events, sample, root, names = fit.residuals()[0], fit.sample, fit.root, fit.model._fit.names
    g = _trend(transform, sample.time[events], sample.v[events]) * fit.in_stratum(events, stratum)
    new_time = np.diff(sample.time[events], prepend=-1) != 0
    new_time |= sample.stratum is not None and np.diff(sample.stratum[events], prepend=-1) != 0
    score, before, rows, leverage = fit.trend(g[new_time])
    factors = adjusted(sample, leverage(np.arange(len(score))), 2 * len(score), root.point)[:, None]
    before, terms = np.sum((factors * before) ** 2, axis=0), by_cluster(sample.cluster, factors * rows)
    variance = np.sum(terms**2, axis=0)
    testable = root.active & (variance > 1e-10 * before)
    scale = np.sqrt(np.where(testable, variance, np.nan))
    z = score / scale
    table = pd.DataFrame({"statistic": z**2, "pvalue": chdtrc(1, z**2)}, names)

    def of_term(places: list[int]) -> ChiSquaredResult:
        """Several columns get the leverage of their own trends alone. That of all trends is too cautious."""
        if len(kept := np.intersect1d(places, np.flatnonzero(testable))) < 2:
            return chi_squared(z[kept], np.eye(len(kept)))
        factor = adjusted(sample, leverage(kept), len(z) + len(kept), root.point)
        own = by_cluster(sample.cluster, factor[:, None] * rows[:, kept]) / scale[kept]
        return chi_squared(z[kept], own.T @ own)

    groups = fit.model._fit.terms
    by_term = pd.DataFrame(map(of_term, groups.values()), list(groups))
    overall = overall_test(z[testable], (terms / scale)[:, testable], sample)
    return ProportionalHazardsResult(
        overall.statistic, overall.pvalue, overall.df, table, by_term, getattr(overall, "note", "")
    )
