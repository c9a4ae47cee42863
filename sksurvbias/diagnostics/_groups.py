"""Whether groups have the same survival."""

import numpy as np

from .._checks.review import Assumes, check_assumptions
from .._checks.short_follow_up import TEST_ADVICE
from .._estimators.core.docs import documented
from .._estimators.core.support import check_clusters
from .._inputs.outcome.fields import as_labels
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import as_table
from .._solvers.cox.cox_fixed import CoxEquation, CoxPoint
from .._solvers.estimate import ChiSquaredResult, chi_squared
from .._solvers.scaled import ScaledCovariates
from .._solvers.variance import adjusted, overall_test
from .._typing import Array, Data
from .._weights.arrays import by_cluster
from .._weights.risk_sets import RiskSets
from .._weights.selection import Selection

_PRIOR_ROWS = 50  # the effective number of rows at which the two variances of a weighted test count equally


def _codes(values: Data, name: str, n_rows: int) -> Array:
    if len(labels := as_labels(values, name)) != n_rows:
        raise ValueError(f"{name} has {len(labels)} values, but y has {n_rows} rows.")
    return np.unique(labels, return_inverse=True)[1]


def _classical(risk: RiskSets, member: Array) -> ChiSquaredResult:
    """Observed less expected events, with the hypergeometric variance."""
    sums, deaths = risk.sums(np.ones(len(member)), member), np.bincount(risk.at)
    n, share = sums[:, 0], sums[:, 1:] / sums[:, :1]
    spread = deaths * (n - deaths) / np.maximum(n - 1, 1)
    variance = np.diag(spread @ share) - (share.T * spread) @ share
    return chi_squared(member[risk.events].sum(axis=0) - deaths @ share, variance * (np.abs(variance) > 1e-12))


def _moderated(equation: CoxEquation, point: CoxPoint, terms: Array) -> Array:
    """The variance from the influences, drawn towards the one that holds if the groups are alike in their weights too.

    A heavy row pulls the mean of its risk sets towards its own group, which hides its influence. The second variance
    does not suffer from that, and its share fades as the rows that carry the residuals grow many.
    """
    residual = equation.risk.v * equation.martingale(point)
    spread = residual @ residual
    share = _PRIOR_ROWS / (_PRIOR_ROWS + spread**2 / np.sum(residual**4)) if spread else 0.0
    return share * spread / (equation.risk.k @ equation.deaths) * point.information + (1 - share) * terms.T @ terms


@documented
def logrank_test(
    y: Data, groups: Data, strata: Data = None, *, sample_weight: Data = None, check: bool = True
) -> ChiSquaredResult:
    """Test that groups have the same hazard.

    Where the rows need no weights and are independent, this is the classical log-rank test. Otherwise it is the
    weighted Cox score of the groups at 0, whose variance allows for the estimated weights, leverage and clusters.
    Its p-value comes from Hotelling's law, which tends to the chi-squared one as no row dominates that variance.
    Without clusters, a second variance pools the residuals of the groups, and the more cautious test is returned.

    Parameters
    ----------
    groups : array-like of shape (n_samples,)
        Each row's group.
    strata : array-like of shape (n_samples,), optional
        Labels within which the groups are compared.
    {y}
    check : bool, default=True
        Warn if the cutoffs depend on the groups, or another assumption of the weights fails.

    Returns
    -------
    result : ChiSquaredResult
        The ``statistic``, its ``df`` and its ``pvalue``.

    Examples
    --------
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.diagnostics import logrank_test
    >>> X, y = load_channing()
    >>> round(logrank_test(y, X["male"]).statistic, 3)
    3.492
    """
    y = read_outcome(y)
    group, sample = _codes(groups, "groups", len(y)), Sample.of(y, sample_weight)
    sample = sample.stratified(None if strata is None else _codes(strata, "strata", len(y)))
    if len(levels := np.unique(group[sample.rows])) < 2:
        raise ValueError("groups has one level among the rows that count. A log-rank test needs at least two.")
    member, selection = (group[sample.rows, None] == levels[1:]).astype(float), Selection(sample)
    if check and sample.weights_differ:
        labels = as_table(as_labels(groups, "groups"), "groups").astype("category").set_axis(["groups"], axis=1)
        check_assumptions(selection, labels, y, Assumes(hazard=True, short=TEST_ADVICE))
    risk = selection.risk_sets(stabilize=True)
    if not sample.weights_differ and sample.cluster is None and not np.ptp(sample.v):
        return found if (found := _classical(risk, member)).df else found._replace(statistic=np.nan)
    check_clusters(sample)
    equation = CoxEquation(risk, ScaledCovariates(member, np.zeros(len(levels) - 1), np.ones(len(levels) - 1)))
    point = equation.evaluate(np.zeros(len(levels) - 1))
    leverage = equation.leverage(point, np.linalg.pinv(point.information, 1e-10, hermitian=True))
    terms = adjusted(sample, leverage, len(levels) - 1)[:, None] * equation.score_derivative(point)
    statistic, pvalue, df = overall_test(point.score, by_cluster(sample.cluster, terms))
    if sample.cluster is None:
        pooled = chi_squared(point.score, _moderated(equation, point, terms))
        if pooled.df == df and pooled.pvalue > pvalue:
            return pooled
    return ChiSquaredResult(statistic, df, pvalue)
