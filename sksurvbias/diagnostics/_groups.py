"""Whether groups have the same survival.

The variances are those of the log-rank test under "Variance" in doc/errors_and_scores.md. Throughout, `time_weights`
has one value for each event time, and multiplies that time's term of the score. It is 1 but for Fleming and
Harrington's weights.
"""

from typing import Any

import numpy as np

from .._checks.review import Assumes
from .._estimators.core.docs import documented
from .._estimators.core.estimand import described_test
from .._estimators.core.options import Options
from .._estimators.core.preparation import prepare
from .._estimators.core.support import check_clusters, with_clusters_for_groups
from .._inputs.columns import check_number
from .._inputs.design import Design
from .._inputs.messages import MOST_CELLS, warn
from .._inputs.outcome.labels import as_labels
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
from ._gray import gray_statistic

_MANY_GROUPS = 20  # more distinct floats than this look like a measurement
_MOST_GROUPS = 2_000
_MOST_GRAY_STEPS = 10**11  # Gray's own variance takes as many steps as the events times the groups cubed
_PRIOR_ROWS = 50  # the effective number of rows at which the two variances of a weighted test count equally


def _codes(values: Data, name: str, n_rows: int) -> Array:
    """Number the distinct labels 0, 1, ..., and give each row's number. `name` is the argument's name, for errors."""
    labels = as_labels(values, name)
    if len(labels) != n_rows:
        raise ValueError(f"{name} has {len(labels)} values, but y has {n_rows} rows.")
    _, codes = np.unique(labels, return_inverse=True)
    return codes


def _fleming_harrington_weights(risk: RiskSets, rho: float, gamma: float) -> Array:
    """S^rho (1 - S)^gamma at each event time, where S is the stratum's pooled product limit just before that time."""
    if rho == 0 and gamma == 0:
        return np.ones(len(risk.times))
    hazard = risk.per_time(risk.mass) / risk.sums(risk.v)[:, 0]
    log_factors = np.log(np.maximum(1 - hazard, 1e-300))  # the floor keeps the log finite where everyone at risk fails
    log_survival_before = risk.running(log_factors) - log_factors
    survival = np.minimum(np.exp(log_survival_before), 1)  # round-off could take it over 1
    return survival**rho * (1 - survival) ** gamma


def _classical_test(risk: RiskSets, indicators: Array, time_weights: Array) -> ChiSquaredResult:
    """The classical log-rank test: observed less expected events in each group, with the hypergeometric variance.

    `indicators` has a row for each row of the sample, and a column of 0 and 1 for each group but the first.
    """
    counts = risk.sample.counts.astype(float)
    sums = risk.sums(counts, indicators)  # at each event time, the number at risk in all and then in each group
    n_at_risk = sums[:, 0]
    group_shares = sums[:, 1:] / n_at_risk[:, None]
    n_events = risk.n_tied

    observed = (time_weights[risk.at] * counts[risk.events]) @ indicators[risk.events]
    expected = (time_weights * n_events) @ group_shares
    # Each time adds d (n - d) / (n - 1) * (diag(p) - p p'), for d events among n at risk with the group shares p.
    factors = time_weights**2 * n_events * (n_at_risk - n_events) / np.maximum(n_at_risk - 1, 1)
    variance = np.diag(factors @ group_shares) - (group_shares.T * factors) @ group_shares
    variance[np.abs(variance) <= 1e-12] = 0  # round-off must not count as a degree of freedom
    return chi_squared(observed - expected, variance)


def _moderated_variance(
    equation: CoxEquation, point: CoxPoint, time_weights: Array, information: Array, influences: Array
) -> Array:
    """The score's variance, as a weighted mean of the one from the rows' `influences` and a pooled one.

    A heavy row pulls the mean of its risk sets towards its own group, which hides its influence. The pooled variance
    does not suffer from that, but assumes that the groups have alike weights. So its share fades as the rows that carry
    the martingale residuals grow many.
    """
    sample = equation.risk.sample
    from_influences = influences.T @ influences
    squared_residuals = (sample.case_weight * equation.martingale(point, time_weights)) ** 2
    sum_of_squares = sample.counts @ squared_residuals
    if sum_of_squares == 0:
        return from_influences
    weighted_events = (equation.risk.k * time_weights**2) @ equation.deaths
    pooled = sum_of_squares / weighted_events * information
    effective_rows = sum_of_squares**2 / (sample.counts @ squared_residuals**2)
    pooled_share = _PRIOR_ROWS / (_PRIOR_ROWS + effective_rows)
    return pooled_share * pooled + (1 - pooled_share) * from_influences


def _weighted_test(equation: CoxEquation, sample: Sample, time_weights: Array) -> ChiSquaredResult:
    """The robust score test that all the coefficients of `equation`, whose covariates indicate the groups, are 0.

    It has no degrees of freedom if the groups are never at risk together.
    """
    check_clusters(sample)
    risk = equation.risk
    n_columns = len(equation.scale)
    point = equation.evaluate(np.zeros(n_columns))
    event_weights = risk.mass * (risk.k * time_weights)[risk.at]
    score = event_weights @ equation.schoenfeld(point)
    information = equation.information(point, time_weights**2)
    if information.max() < 1e-10 * equation.size:
        return ChiSquaredResult(statistic=np.nan, df=0, pvalue=np.nan)

    inverse_information = np.linalg.pinv(information, rcond=1e-10, hermitian=True)
    leverage = equation.leverage(point, inverse_information, time_weights**2)
    influences = adjusted(sample, leverage, n_columns)[:, None] * equation.score_derivative(point, time_weights)
    robust = overall_test(score, by_cluster(sample.cluster, influences), sample)
    if sample.cluster is not None:
        return robust
    # Of the tests with the two variances, the more cautious one stands.
    moderated = chi_squared(score, _moderated_variance(equation, point, time_weights, information, influences))
    if moderated.df == robust.df and moderated.pvalue > robust.pvalue:
        return moderated
    return robust


def _check_number_of_groups(groups: Data, n_groups: int, n_rows: int) -> None:
    """Refuse too few or too many groups, and warn if the labels look like a measurement."""
    if n_groups < 2:
        raise ValueError("groups has one level among the rows that count. The test needs at least two.")
    if n_groups > _MANY_GROUPS and as_labels(groups, "groups").dtype.kind == "f":
        advice = "Cut it into bands, or test it in a TruncatedCoxPH."
        warn(f"groups looks like a measurement, and each of its {n_groups} values is a group. {advice}", UserWarning)
    if n_groups > _MOST_GROUPS or n_groups * n_rows > MOST_CELLS / 4:
        raise ValueError(f"groups has {n_groups:,} levels, too many to test in {n_rows:,} rows. Merge some.")


def _prepare_groups(
    y: Array, groups: Data, strata: Data, sample_weight: Data, check: bool
) -> tuple[Selection, ScaledCovariates]:
    """Read the arguments of a test of groups, and with `check` test what its weights assume.

    Returns the estimate of G, whose sample is in order of the strata; and as the covariates of that sample's rows, an
    unscaled indicator of each group but the first.
    """
    group_codes = _codes(groups, "groups", len(y))
    sample = Sample.of(y, sample_weight)
    stratum_codes = None if strata is None else _codes(strata, "strata", len(y))
    sample = sample.stratified(stratum_codes)
    present = np.unique(group_codes[sample.rows])
    _check_number_of_groups(groups, len(present), len(sample))
    sample = with_clusters_for_groups(sample, group_codes[sample.rows])
    indicators = (group_codes[sample.rows, None] == present[1:]).astype(float)

    # Without weights there is nothing to check. With them, the checks take the groups as their one covariate.
    check = bool(check) and sample.weights_differ
    X = None
    if check:
        X = as_table(as_labels(groups, "groups"), "groups").astype("category").set_axis(["groups"], axis=1)
    selection = prepare(sample, Assumes.of_test(), Options(check=check), X=X, y=y).selection
    n_columns = indicators.shape[1]
    return selection, ScaledCovariates(indicators, center=np.zeros(n_columns), scale=np.ones(n_columns))


def _needs_robust_variance(sample: Sample) -> bool:
    """Whether the rows have weights or clusters, for which the classical variances do not allow."""
    return sample.weights_differ or sample.cluster is not None or bool(np.ptp(sample.case_weight) > 0)


def _check_comparable(result: ChiSquaredResult) -> None:
    """Refuse a test that has no degrees of freedom."""
    if result.df == 0:
        raise ValueError(
            "No two groups are at risk together at any event, as happens when each stratum holds one group, so there "
            "is nothing to test. Use strata that cut across the groups, or none."
        )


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
    selection, indicators = _prepare_groups(read_outcome(y), groups, strata, sample_weight, check)
    sample = selection.sample
    risk = selection.risk_sets(sample.of_cause(cause), stabilize=True)
    time_weights = _fleming_harrington_weights(risk, rho, gamma)
    if _needs_robust_variance(sample):
        result = _weighted_test(CoxEquation(risk, indicators), sample, time_weights)
    else:
        result = _classical_test(risk, indicators.W, time_weights)
    _check_comparable(result)
    result = described_test(result, "logrank_test", cause=cause, rho=rho, gamma=gamma, stratified=strata is not None)
    if sample.causes is None:
        return result
    tested = "failure from any cause" if cause is None else f"the cause {cause!r}"
    return result.noting(f"It tests the hazard of {tested}.")


@documented
def gray_test(
    y: Data, groups: Data, cause: Any, strata: Data = None, *, sample_weight: Data = None, check: bool = True
) -> ChiSquaredResult:
    """Test that groups have the same cumulative incidence of one cause.

    For independent subjects who are only censored, this is Gray's own statistic, as in R's ``cuminc``. With a design,
    weights, clusters or hundreds of groups, it is the score test of Fine and Gray's model at 0, with the variance of a
    weighted :func:`logrank_test`. Each group has its own censoring and entry, unless `y` has `within` or `given`.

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
    as_given = Sample.of(y, sample_weight)
    if not as_given.weights_differ:
        # Each group gets its own estimate of censoring and entry, so their dependence on the groups needs no check.
        y = TruncSurv.extend(y, within=_codes(groups, "groups", len(y)))
        check = False
    selection, indicators = _prepare_groups(y, groups, strata, sample_weight, check)
    sample = selection.sample

    is_plain = as_given.design is Design.PLAIN and not _needs_robust_variance(as_given)
    n_groups = len(indicators.scale) + 1
    if is_plain and int(sample.event.sum()) * n_groups**3 <= _MOST_GRAY_STEPS:
        result = gray_statistic(sample, cause, indicators.W)
    else:
        equation = FineGrayEquation(selection, indicators, cause)
        result = _weighted_test(equation, sample, time_weights=np.ones(equation.n_times))
    _check_comparable(result)
    return described_test(result, "gray_test", cause=cause, stratified=strata is not None)
