"""Whether groups have the same survival."""

from typing import Any

import numpy as np

from .._checks.review import Assumes
from .._estimators.core.docs import documented
from .._estimators.core.options import Options
from .._estimators.core.preparation import prepare
from .._estimators.core.support import check_clusters, with_clusters_for_groups
from .._inputs.columns import check_number
from .._inputs.messages import MOST_CELLS, warn
from .._inputs.outcome.fields import as_labels
from .._inputs.outcome.outcomes import TruncSurv
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.tables import as_table
from .._solvers.cox.cox_fixed import CoxEquation, CoxPoint
from .._solvers.cox.fine_gray import FineGrayEquation
from .._solvers.estimate import ChiSquaredResult, chi_squared
from .._solvers.scaled import ScaledCovariates
from .._solvers.variance import adjusted, overall_test
from .._typing import Array, Data
from .._weights.arrays import by_cluster
from .._weights.risk_sets import RiskSets
from .._weights.selection import Selection

_MANY_GROUPS, _MOST_GROUPS = 20, 2_000
_PRIOR_ROWS = 50  # the effective number of rows at which the two variances of a weighted test count equally


def _codes(values: Data, name: str, n_rows: int) -> Array:
    if len(labels := as_labels(values, name)) != n_rows:
        raise ValueError(f"{name} has {len(labels)} values, but y has {n_rows} rows.")
    return np.unique(labels, return_inverse=True)[1]


def _classical(risk: RiskSets, member: Array, g: Array) -> ChiSquaredResult:
    """Observed less expected events, each time's multiplied by g, with the hypergeometric variance."""
    counts = 1.0 * risk.sample.counts
    sums, deaths = risk.sums(counts, member), risk.n_tied
    n, share = sums[:, 0], sums[:, 1:] / sums[:, :1]
    spread = g**2 * deaths * (n - deaths) / np.maximum(n - 1, 1)
    variance = np.diag(spread @ share) - (share.T * spread) @ share
    score = g[risk.at] * counts[risk.events] @ member[risk.events] - g * deaths @ share
    return chi_squared(score, variance * (np.abs(variance) > 1e-12))


def _moderated(equation: CoxEquation, point: CoxPoint, g: Array, information: Array, terms: Array) -> Array:
    """The variance from the influences, drawn towards the one that holds if the groups are alike in their weights too.

    A heavy row pulls the mean of its risk sets towards its own group, which hides its influence. The second variance
    does not suffer from that, and its share fades as the rows that carry the residuals grow many.
    """
    sample = equation.risk.sample
    squares = (sample.case_weight * equation.martingale(point, g)) ** 2
    spread = sample.counts @ squares
    share = _PRIOR_ROWS / (_PRIOR_ROWS + spread**2 / (sample.counts @ squares**2)) if spread else 0.0
    return share * spread / (equation.risk.k * g**2 @ equation.deaths) * information + (1 - share) * terms.T @ terms


def _weighted(equation: CoxEquation, sample: Sample, g: Array) -> ChiSquaredResult:
    """The score test at 0, with each time's term multiplied by g."""
    check_clusters(sample)
    risk, point = equation.risk, equation.evaluate(np.zeros(p := len(equation.scale)))
    score, information = (
        (risk.mass * (risk.k * g)[risk.at]) @ equation.schoenfeld(point),
        equation.information(point, g**2),
    )
    if information.max() < 1e-10 * equation.size:
        return ChiSquaredResult(np.nan, 0, np.nan)
    leverage = equation.leverage(point, np.linalg.pinv(information, 1e-10, hermitian=True), g**2)
    terms = adjusted(sample, leverage, p)[:, None] * equation.score_derivative(point, g)
    robust = overall_test(score, by_cluster(sample.cluster, terms), sample)
    if sample.cluster is None:
        pooled = chi_squared(score, _moderated(equation, point, g, information, terms))
        if pooled.df == robust.df and pooled.pvalue > robust.pvalue:
            return pooled
    return robust


def _grouped(
    y: Array, groups: Data, strata: Data, sample_weight: Data, check: bool
) -> tuple[Selection, ScaledCovariates]:
    """G for the rows in order of their strata, and an indicator of each group but the first."""
    group, sample = _codes(groups, "groups", len(y)), Sample.of(y, sample_weight)
    sample = sample.stratified(None if strata is None else _codes(strata, "strata", len(y)))
    if len(levels := np.unique(group[sample.rows])) < 2:
        raise ValueError("groups has one level among the rows that count. The test needs at least two.")
    if len(levels) > _MANY_GROUPS and as_labels(groups, "groups").dtype.kind == "f":
        advice = "Cut it into bands, or test it in a TruncatedCoxPH."
        warn(f"groups looks like a measurement, and each of its {len(levels)} values is a group. {advice}", UserWarning)
    if len(levels) > _MOST_GROUPS or len(levels) * len(sample) > MOST_CELLS / 4:
        raise ValueError(f"groups has {len(levels):,} levels, too many to test in {len(sample):,} rows. Merge some.")
    sample = with_clusters_for_groups(sample, group[sample.rows])
    member = (group[sample.rows, None] == levels[1:]).astype(float)
    labels = None
    check = bool(check) and sample.weights_differ
    if check:
        labels = as_table(as_labels(groups, "groups"), "groups").astype("category").set_axis(["groups"], axis=1)
    selection = prepare(sample, Assumes.of_test(), Options(check=check), X=labels, y=y).selection
    return selection, ScaledCovariates(member, np.zeros(len(levels) - 1), np.ones(len(levels) - 1))


def _comparable(result: ChiSquaredResult) -> ChiSquaredResult:
    if not result.df:
        raise ValueError(
            "No two groups are at risk together at any event, as happens when each stratum holds one group, so there "
            "is nothing to test. Use strata that cut across the groups, or none."
        )
    return result


@documented
def logrank_test(
    y: Data,
    groups: Data,
    strata: Data = None,
    *,
    sample_weight: Data = None,
    check: bool = True,
    cause: Any = None,
    rho: float = 0,
    gamma: float = 0,
) -> ChiSquaredResult:
    """Test that groups have the same hazard.

    Where the rows need no weights and are independent, this is the classical log-rank test. Otherwise it is the
    weighted Cox score of the groups at 0, whose variance allows for the estimated weights, leverage and clusters.
    Its p-value comes from Hotelling's law, which tends to the chi-squared one as no row dominates that variance.
    Without clusters, a second variance pools the residuals of the groups, and the more cautious test is returned.

    Parameters
    ----------
    {groups}
    cause : label, optional
        Compare the hazard of this cause, with the others ending follow-up. By default, that of any cause.
    rho, gamma : float, default=0
        Fleming and Harrington's weights: each time counts S^rho (1 - S)^gamma, where S is its stratum's pooled curve
        just before it. ``rho=1`` looks for an early difference, and ``gamma=1`` for a late one.

    Returns
    -------
    result : ChiSquaredResult
        The ``statistic``, its ``df`` and its ``pvalue``. Printing it names the cause, and any law but the chi-squared.

    Examples
    --------
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.diagnostics import logrank_test
    >>> X, y = load_channing()
    >>> round(logrank_test(y, X["male"]).statistic, 3)
    3.492
    """
    check_number("rho", rho, 0)
    check_number("gamma", gamma, 0)
    selection, member = _grouped(read_outcome(y), groups, strata, sample_weight, check)
    sample = selection.sample
    risk = selection.risk_sets(sample.of_cause(cause), stabilize=True)
    g = np.ones(len(risk.times))
    if rho or gamma:
        steps = np.log(np.maximum(1 - risk.per_time(risk.mass) / risk.sums(risk.v)[:, 0], 1e-300))
        S = np.minimum(np.exp(risk.running(steps) - steps), 1)
        g = S**rho * (1 - S) ** gamma
    is_plain = not sample.weights_differ and sample.cluster is None and not np.ptp(sample.case_weight)
    result = _comparable(_classical(risk, member.W, g) if is_plain else _weighted(CoxEquation(risk, member), sample, g))
    if sample.causes is None:
        return result
    return result.noting(
        f"It tests the hazard of {'failure from any cause' if cause is None else f'the cause {cause!r}'}."
    )


@documented
def gray_test(
    y: Data, groups: Data, cause: Any, strata: Data = None, *, sample_weight: Data = None, check: bool = True
) -> ChiSquaredResult:
    """Test that groups have the same cumulative incidence of one cause.

    This is the score test of Fine and Gray's model at 0, with the variance of a weighted :func:`logrank_test`. As in
    Gray's test, each group has its own censoring and delayed entry, unless `y` has `within` or `given`.

    Parameters
    ----------
    {groups}
    cause : label
        The cause.

    Returns
    -------
    result : ChiSquaredResult
        The ``statistic``, its ``df`` and its ``pvalue``.

    References
    ----------
    Gray (1988), "A class of K-sample tests for comparing the cumulative incidence of a competing risk".

    Examples
    --------
    >>> from sksurvbias.datasets import load_abortion
    >>> from sksurvbias.diagnostics import gray_test
    >>> X, y = load_abortion()
    >>> gray_test(y, X["exposed"], "spontaneous").pvalue < 0.001
    True
    """
    y = read_outcome(y)
    if by_group := not Sample.of(y, sample_weight).weights_differ:
        y = TruncSurv.extend(y, within=_codes(groups, "groups", len(y)))
    selection, member = _grouped(y, groups, strata, sample_weight, check and not by_group)
    equation = FineGrayEquation(selection, member, cause)
    return _comparable(_weighted(equation, selection.sample, np.ones(equation.n_times)))
