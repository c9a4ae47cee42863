"""Whether the hazards of a Cox model are proportional.

The test asks whether a larger model is needed, in which each covariate also has a trend: the covariate times a function
g of time. With p covariates, the larger model has their p coefficients first, and then the p of the trends.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._estimators.core.docs import documented
from .._estimators.core.estimand import HasOverallTest, described_test
from .._inputs.columns import check_choice
from .._solvers.cox.mean_rate import MeanRateEquation
from .._solvers.equation import Point
from .._solvers.estimate import ChiSquaredResult, _NotedResult, chi_squared
from .._solvers.variance import adjusted, overall_test
from .._typing import Array, Data
from .._weights.arrays import by_cluster
from ._cox_refit import CoxRefit
from ._hazards_advice import advice_on_hazards


@dataclass(frozen=True, repr=False)
class ProportionalHazardsResult(HasOverallTest):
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
    advice : str
        If the test fails at the 5% level, the terms to blame and the remedy. Otherwise it is empty.
    """

    statistic: float
    pvalue: float
    df: int
    table: pd.DataFrame
    terms: pd.DataFrame | None = None
    law: str = ""
    advice: str = ""
    _described: ChiSquaredResult | None = field(default=None, init=False)  # the overall test, with what it is of

    def _overall(self) -> ChiSquaredResult:
        return self._described or ChiSquaredResult(self.statistic, self.df, self.pvalue)

    def __repr__(self) -> str:
        overall = f"Overall: {self.statistic:.4g} on {self.df} df, p = {self.pvalue:.3g}. {self.law}"
        by_term = self.table if self.terms is None else self.terms
        return f"{overall}\nBy term, from the chi-squared law:\n{by_term}\n{self.advice}".rstrip()


def _standardised_transform(
    transform: str | Callable[[Array], Array], event_times: Array, case_weights: Array
) -> Array:
    """The function g at each event's time, centred on its weighted mean, and scaled by its spread over the times."""
    times, time_index = np.unique(event_times, return_inverse=True)
    deaths = np.bincount(time_index, weights=case_weights)
    with np.errstate(divide="ignore"):  # the log of time 0 is refused below
        if callable(transform):
            g = np.asarray(transform(times.copy()), dtype=float)
        else:
            check_choice("transform", transform, ("rank", "identity", "log"))
            mid_ranks = np.cumsum(deaths) - deaths / 2
            g = {"rank": mid_ranks, "identity": times, "log": np.log(times)}[transform]
    if g.shape != deaths.shape or not np.isfinite(g).all() or np.ptp(g) == 0:
        raise ValueError("transform must be finite at every event time, and not the same at all of them.")
    standardised = (g - np.average(g, weights=deaths)) / g.std()
    return standardised[time_index]


def _g_by_event_time(fit: CoxRefit, transform: str | Callable[[Array], Array], stratum: Any) -> Array:
    """The standardised g at each distinct event time of each stratum. It is 0 outside any one `stratum` asked for."""
    sample = fit.sample
    events = fit.residuals().event_rows
    g = _standardised_transform(transform, sample.time[events], sample.v[events])
    g = g * fit.in_stratum(events, stratum)
    # The events are in order of stratum and time. Of those that tie, the first gives the value.
    is_first = np.diff(sample.time[events], prepend=-1) != 0
    if sample.stratum is not None:
        is_first |= np.diff(sample.stratum[events], prepend=-1) != 0
    return g[is_first]


class _LargerModel(NamedTuple):
    """The model with the trends, evaluated at the fitted coefficients and with the trends' coefficients at 0."""

    trend_score: Array  # (p,)
    information: Array  # (2p, 2p)
    covariate_derivative: Array  # (rows, p): the derivative of the covariates' score in the case weights
    trend_derivative: Array  # (rows, p): that of the trends' score, with the coefficients held fixed
    leverage: Callable[[Array], Array]  # each row's leverage, given a (2p, 2p) inverse of the information

    def leverage_with(self, coefficients: Array, trends: Array) -> Array:
        """Each row's leverage in the model that has the `coefficients` and the `trends` of these columns."""
        p = len(self.trend_score)
        kept = np.zeros(2 * p, dtype=bool)
        kept[coefficients] = True
        kept[p + trends] = True
        inverse = np.linalg.pinv(self.information * np.outer(kept, kept), rcond=1e-10)
        return self.leverage(inverse)


def _larger_mean_rate_model(equation: MeanRateEquation, point: Point, g: Array) -> _LargerModel:
    """Add the trends to the mean-rate equation, whose root is at `point`. `g` has a value for each event time."""
    p = len(point.beta)
    larger = equation.with_trend(g)
    at_no_trend = larger.evaluate(np.r_[point.beta, np.zeros(p)])
    derivative = larger.score_derivative(at_no_trend)
    return _LargerModel(
        trend_score=at_no_trend.score[p:],
        information=at_no_trend.information,
        covariate_derivative=derivative[:, :p],
        trend_derivative=derivative[:, p:],
        leverage=partial(larger.leverage, at_no_trend),
    )


def _larger_cox_model(equation: Any, point: Point, g: Array) -> _LargerModel:
    """Add the trends to a Cox or Fine-Gray equation, whose root is at `point`. `g` has a value for each event time.

    g is constant within a risk set. So every sum of the larger model is one of the fitted model, with each time's term
    multiplied by 1, g or g^2.
    """
    p = len(point.beta)
    risk = equation.risk
    event_weights = risk.mass * (risk.k * g)[risk.at]
    cross_information = equation.information(point, g)
    trend_information = equation.information(point, g**2)

    def leverage(inverse: Array) -> Array:
        of_covariates = equation.leverage(point, inverse[:p, :p], np.ones_like(g))
        of_cross_terms = equation.leverage(point, inverse[:p, p:] + inverse[p:, :p], g)
        of_trends = equation.leverage(point, inverse[p:, p:], g**2)
        return of_covariates + of_cross_terms + of_trends

    return _LargerModel(
        trend_score=event_weights @ equation.schoenfeld(point),
        information=np.block([[point.information, cross_information], [cross_information, trend_information]]),
        covariate_derivative=equation.score_derivative(point),
        trend_derivative=equation.score_derivative(point, g),
        leverage=leverage,
    )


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
    fit = CoxRefit.of(estimator, X, y, sample_weight)
    sample = fit.sample
    root = fit.root
    p = len(root.active)
    coefficients = np.arange(p)[fit.coefficients]
    g = _g_by_event_time(fit, transform, stratum)
    if isinstance(fit.equation, MeanRateEquation):
        larger = _larger_mean_rate_model(fit.equation, root.point, g)
    else:
        larger = _larger_cox_model(fit.equation, root.point, g)

    # A case weight moves the trends' score directly, and also by moving the fitted coefficients.
    through_coefficients = larger.covariate_derivative @ root.inverse().T @ larger.information[p:, :p].T
    influences = larger.trend_derivative - through_coefficients

    def row_factors(trends: Array) -> Array:
        """What multiplies each row's influence, as a column: it adjusts for leverage in the model with these trends."""
        return adjusted(
            sample, larger.leverage_with(coefficients, trends), len(coefficients) + len(trends), root.point
        )[:, None]

    # Each coefficient alone.
    factors = row_factors(coefficients)
    independent_terms = by_cluster(sample.cluster, factors * influences)
    variance = np.sum(independent_terms**2, axis=0)
    # If a trend is in the model already, the fitted coefficients absorb all the variance of its score.
    variance_before_fitting = np.sum((factors * larger.trend_derivative) ** 2, axis=0)
    testable = root.active & (variance > 1e-10 * variance_before_fitting)
    se = np.sqrt(np.where(testable, variance, np.nan))
    z = larger.trend_score / se
    statistic = z[coefficients] ** 2
    by_coefficient = pd.DataFrame({"statistic": statistic, "pvalue": chdtrc(1, statistic)}, index=fit.model._fit.names)

    def test_term(columns: list[int]) -> ChiSquaredResult:
        """Test the trends of one term's columns together."""
        tested = np.intersect1d(coefficients[columns], np.flatnonzero(testable))
        if len(tested) < 2:
            return chi_squared(z[tested], np.eye(len(tested)))
        # The leverage is that of these trends alone. That of all the trends would make the test too cautious.
        terms_of_z = by_cluster(sample.cluster, row_factors(tested) * influences[:, tested]) / se[tested]
        return chi_squared(z[tested], terms_of_z.T @ terms_of_z)

    columns_by_term = fit.model._fit.terms
    by_term = pd.DataFrame([test_term(columns) for columns in columns_by_term.values()], index=list(columns_by_term))

    overall = overall_test(z[testable], independent_terms[:, testable] / se[testable], sample)
    law = overall.note if isinstance(overall, _NotedResult) else ""
    advice = advice_on_hazards(fit.model, overall.pvalue, by_term["pvalue"])
    settings = {"hypothesis": fit.model._fit.names.tolist(), "transform": transform, "stratum": stratum}
    described = described_test(overall, "proportional_hazards_test", fit.model, **settings)
    result = ProportionalHazardsResult(
        overall.statistic, overall.pvalue, overall.df, by_coefficient, by_term, law, advice
    )
    object.__setattr__(result, "_described", described)  # the class is frozen, and this is no public argument
    return result
