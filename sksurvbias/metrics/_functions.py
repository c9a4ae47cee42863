"""The scores as functions of predictions. Their weights are under "Scores" in doc/errors_and_scores.md."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks.review import Assumes
from .._estimators.core.docs import documented
from .._estimators.core.options import Options
from .._estimators.core.preparation import Prepared, prepare, prepare_score
from .._estimators.curves.aalen_johansen import TruncatedAalenJohansen
from .._estimators.curves.kaplan_meier import TruncatedKaplanMeier
from .._inputs.columns import as_numbers, as_points, as_times, check_number
from .._inputs.messages import refuse_rows
from .._inputs.outcome.fields import names_in
from .._inputs.outcome.reading import read_outcome
from .._inputs.sample import Sample
from .._inputs.split_rows import first_rows_of_subjects
from .._solvers.nonparametric.marginal_curves import WeightedProductLimit
from .._solvers.prediction import step_values
from .._typing import Array, Data
from .._weights.scores import brier, concordance, dynamic_auc


def _as_survival(survival: Data, n_rows: int, n_times: int) -> Array:
    """Predicted survival as a checked array of the shape (n_rows, n_times). A vector is taken as one time."""
    survival = np.asarray(survival, dtype=float)
    if survival.ndim == 1:
        survival = survival[:, None]
    if survival.shape != (n_rows, n_times):
        raise ValueError(f"survival must be rows by times, {(n_rows, n_times)}; it is {survival.shape}.")
    in_range = (survival >= -1e-9) & (survival <= 1 + 1e-9)  # False for NaN
    bad_rows = ~in_range.all(axis=1)
    refuse_rows(bad_rows, "survival is NaN or outside [0, 1]", "Pass predict_survival_function(X, times=times).")
    return survival


@documented
def concordance_index(
    y: Data, risk: Data, sample_weight: Data = None, *, reference: Data = None, cause: Any = None, check: bool = True
) -> float:
    """Estimate the target population's share of pairs in which the earlier event has the higher risk.

    A pair with X_i > X_j and an event at X_j has the weight 1 / (G(R_i-, X_j-) G(R_j-, X_j-)). Tied risks count half,
    and a censoring tied with an event is the later. Under delayed entry, only those at risk together are compared.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes from :class:`~sksurvbias.TruncSurv`.
    risk : array-like of shape (n_samples,)
        Higher for sooner. Negate a predicted time.
    {score_options}
    {scored_cause}
    {score_check}

    Returns
    -------
    concordance : float
        1 for a perfect order, and 0.5 for a guess.
    """
    scored = prepare_score(y, sample_weight, reference=reference, check=check)
    risk = as_numbers(risk, "risk", infinite=True, negative=True)
    if len(risk) != scored.sample.n_input:
        raise ValueError(f"risk has {len(risk)} values, but y has {scored.sample.n_input} rows.")
    return concordance(scored.sample, risk, scored.selection, cause)


@documented
def brier_score(
    y: Data,
    survival: Data,
    times: Data,
    sample_weight: Data = None,
    *,
    reference: Data = None,
    cause: Any = None,
    check: bool = True,
) -> Array:
    """Estimate the target population's mean squared error of predicted survival at each time.

    An event by time t has the weight 1 / G(R-, X-), and a subject still at risk after t has 1 / G(R-, t).

    Parameters
    ----------
    {brier}
    {score_options}
    {scored_cause}
    {score_check}

    Returns
    -------
    score : ndarray of shape (n_times,)
        Lower is better.
    """
    scored = prepare_score(y, sample_weight, reference=reference, check=check)
    times = as_times(times)
    survival = _as_survival(survival, scored.sample.n_input, len(times))
    if cause is not None and len(times) > 1:
        # An easy slip is to pass the cumulative incidence itself.
        mean_step = np.diff(survival[:, np.argsort(times)]).mean()
        if mean_step > 0:
            raise ValueError("survival rises with time. With a cause, pass 1 - predict_cumulative_incidence(X, times).")
    return brier(scored.sample, survival, times, scored.selection, cause)


@documented
def integrated_brier_score(
    y: Data,
    survival: Data,
    times: Data,
    sample_weight: Data = None,
    *,
    reference: Data = None,
    cause: Any = None,
    check: bool = True,
) -> float:
    """Average the Brier score over the span of `times`, by the trapezoid rule.

    Parameters
    ----------
    {brier}
    {score_options}
    {scored_cause}
    {score_check}

    Returns
    -------
    score : float
        Lower is better. With one time it is that time's score.
    """
    scores = brier_score(y, survival, times, sample_weight, reference=reference, cause=cause, check=check)
    times = as_times(times)
    if not len(times) or np.isinf(times).any():
        raise ValueError("times must hold at least one time, and all must be finite, to average over their span.")
    span = np.ptp(times)
    if span == 0:
        return float(scores[0])
    order = np.argsort(times)
    return float(np.trapezoid(scores[order], times[order]) / span)


def _mean_auc(auc: Array, times: Array, scored: Prepared) -> float:
    """The mean of the AUCs at `times`, each weighted by the fall of the corrected survival curve since the time before.

    AUCs that are NaN are left out. It is NaN if no time has both an AUC and a fall.
    """
    order = np.argsort(times)
    auc = auc[order]
    curve = WeightedProductLimit(scored.selection.risk_sets(scored.sample))
    survival = step_values(curve.times, curve.survival, times[order], 1.0)
    falls = -np.diff(survival, prepend=1)
    counted = ~np.isnan(auc) & (falls > 0)
    if not counted.any():
        return np.nan
    return float(np.average(auc[counted], weights=falls[counted]))


@documented
def cumulative_dynamic_auc(
    y: Data, risk: Data, times: Data, sample_weight: Data = None, *, reference: Data = None, check: bool = True
) -> tuple[Array, float]:
    """Estimate how well a risk separates those who have failed by each time from those who have not.

    The weights are those of :func:`brier_score`. On plain censored data this is scikit-survival's function, except
    that an event tied with a censoring comes first here, and so has a slightly smaller weight.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        Outcomes from :class:`~sksurvbias.TruncSurv`.
    risk : array-like of shape (n_samples,) or (n_samples, n_times)
        Higher for sooner, for all times or for each.
    {times}
    {score_options}
    {score_check}

    Returns
    -------
    auc : ndarray of shape (n_times,)
        The area under the ROC curve at each time: 1 for a perfect order, and 0.5 for a guess.
    mean_auc : float
        Its mean, in which each time counts by the fall of the corrected survival curve since the one before.
    """
    scored = prepare_score(y, sample_weight, reference=reference, check=check)
    times = as_times(times)
    risk = as_points(risk, "risk")
    n_rows = scored.sample.n_input
    if not len(times) or risk.shape not in ((n_rows,), (n_rows, len(times))):
        raise ValueError(
            f"risk must have one value for each of the {n_rows} rows, or rows by times; it is {risk.shape}."
        )
    if risk.ndim == 1:
        risk = np.broadcast_to(risk[:, None], (n_rows, len(times)))
    auc = dynamic_auc(scored.sample, risk, times, scored.selection)
    return auc, _mean_auc(auc, times, scored)


def _first_rows(y: Array) -> Array:
    """For each of the caller's rows, the first row of its subject, which is itself unless it has (start, stop] rows."""
    sample = Sample.of(y, needs_events=False, connect=False)
    first_rows = np.arange(len(y))
    first_rows[sample.rows] = sample.rows[first_rows_of_subjects(sample)]
    return first_rows


def _quantile_bins(survival: Array, n_subjects: Array, n_bins: int) -> Array:
    """Each row's bin, from 0 for the lowest predictions, such that the bins hold about equally many subjects."""
    shares = np.arange(1, n_bins) / n_bins
    upper_edges = np.quantile(survival, shares, weights=n_subjects, method="inverted_cdf")
    return np.searchsorted(upper_edges, survival)


@documented
def calibration_curve(
    y: Data,
    survival: Data,
    time: float,
    sample_weight: Data = None,
    *,
    n_bins: int = 5,
    level: float = 0.95,
    check: bool = True,
    cause: Any = None,
) -> pd.DataFrame:
    """Set predicted survival at one time beside the corrected Kaplan-Meier estimate, in bins of the prediction.

    Parameters
    ----------
    survival : array-like of shape (n_samples,)
        Each row's predicted survival at `time`.
    time : float
        The time.
    {y}
    n_bins : int, default=5
        The number of bins, which hold equal shares of the rows. Tied predictions make them fewer.
    {level}
    {score_check}
    cause : label, optional
        Judge the chance of not having failed from this cause, which is one less its cumulative incidence.

    Returns
    -------
    table : DataFrame
        For each bin: the weighted mean ``predicted`` survival; the ``observed`` one, with its limits ``lower`` and
        ``upper``; and its number of subjects, as ``rows``. A subject with (start, stop] rows has the prediction of its
        first.
    """
    check_number("time", time, 0)
    check_number("n_bins", n_bins, 1, whole=True)
    y = read_outcome(y)
    survival = _as_survival(survival, len(y), n_times=1)[:, 0]
    first_rows = _first_rows(y)
    survival = survival[first_rows]  # so that a subject stays in one bin
    is_first = first_rows == np.arange(len(y))
    n_subjects = is_first * (y["count"] if "count" in names_in(y) else 1)
    bins = _quantile_bins(survival, n_subjects, n_bins)

    # One curve for each bin, with weights that are estimated from all rows.
    curve_class: Any = TruncatedKaplanMeier if cause is None else TruncatedAalenJohansen
    by_bin = curve_class(by=0, check=False).fit(bins[:, None], y, sample_weight)
    sample = by_bin.weighter_._fitted.sample
    selection = prepare(sample, Assumes.of_score(), Options(check=check)).selection
    # How many of the target population each of the caller's rows stands for.
    population_weights = sample.restore(sample.v * selection.referral_weights()) * is_first

    records = []
    for bin_number, curve in by_bin.curves_.items():
        predicted = np.average(survival, weights=population_weights * (bins == bin_number))
        observed = curve._seen(time) if cause is None else 1 - curve._incidence(time, cause)  # an Estimate
        lower, upper = observed.interval(level, "survival")
        n_in_bin = n_subjects[sample.rows][bins[sample.rows] == bin_number].sum()
        records.append((predicted, float(observed.value), lower, upper, n_in_bin))
    return pd.DataFrame(records, columns=["predicted", "observed", "lower", "upper", "rows"]).rename_axis("bin")
