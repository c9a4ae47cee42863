"""Whether the origins of a prevalent cohort arose at a steady rate.

If they did, a subject is as likely to be at risk at any time by its entry as by its reflected entry, whatever its
covariates and however it is censored. A fit averages those two risk sets, so a difference between them is just what
biases it. See "A prevalent cohort" in doc/methods.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._inputs.sample import Sample
from .._typing import Array, Data
from .._weights.arrays import by_cluster
from .._weights.exit_model import quantile_bins, standardised
from .._weights.prevalent import reflected_risk_sets
from .._weights.risk_sets import RiskSets
from ..exceptions import AssumptionWarning
from .covariates import Covariates
from .findings import CHECKED_ROWS, Finding, p_in_words

REPORT_ADVICE = "Only BiasedSamplingTransformationModel assumes so. For any other model, nothing needs to be done."
_FIT_ADVICE = "Use TruncatedTransformationModel with the same y. Its EntryWarning is usual in a prevalent cohort."
_ASSUMPTION = "Origins arose at a steady rate"
_THIRDS = "early", "middle", "late"  # of the events
_NOTABLE_SHIFT = 0.05  # in the log hazard
# The p-values below which evidence counts. Together they allow false alarms in under 1% of sound cohorts.
_OVERALL_LEVEL = 0.005
_LEVEL_OF_PARTS = 0.002  # shared among the thirds, and again among the columns


class _Shift(NamedTuple):
    """How far the reflected risk sets move some log hazards from those of delayed entry, with a test of each."""

    size: Array
    pvalue: Array


def _shift(sample: Sample, difference: Array, total: Array) -> _Shift:
    """Test that each column of `difference` (rows, columns) has the mean zero. Its size is its sum over `total`'s."""
    terms = by_cluster(sample.cluster, sample.v[:, None] * difference)
    summed = terms.sum(axis=0)
    # The variance is that under the hypothesis, so that a few rows alone can never give strong evidence.
    se = np.linalg.norm(terms, axis=0)
    varies = se > 0
    z = np.divide(summed, se, out=np.zeros(len(se)), where=varies)
    size = np.divide(summed, sample.v @ total, out=np.zeros(len(se)), where=varies)
    return _Shift(size, 2 * ndtr(-np.abs(z)))


def _strongest_failure(shift: _Shift, level: float) -> int | None:
    """The column with the least p-value among the notable shifts that pass Bonferroni's bound, or None."""
    fails = (shift.pvalue * len(shift.pvalue) < level) & (np.abs(shift.size) > _NOTABLE_SHIFT)
    if not fails.any():
        return None
    return int(np.argmin(np.where(fails, shift.pvalue, np.inf)))


def _failed(effect: str, shift: _Shift, column: int, advice: str) -> Finding:
    """The finding that one `column` of a shift is too large. `effect` names what it moves."""
    size, pvalue = float(shift.size[column]), float(shift.pvalue[column])
    message = (
        f"Origins did not arise at a steady rate ({p_in_words(pvalue)}). Assuming that they did shifts {effect} by "
        f"about {size:+.0%}. {advice}"
    )
    return Finding(_ASSUMPTION, message, AssumptionWarning, size=size, pvalue=pvalue)


def check_steady_onsets(sample: Sample, X: Data, y: Array, advice: str = _FIT_ADVICE) -> Finding:
    """Compare the two risk sets of a prevalent cohort: overall, in each third of the events, and along each column.

    The message of a failure ends with the `advice`.
    """
    sample = sample.thinned(CHECKED_ROWS)
    sample = sample.take(sample.entry > 0)  # those who entered at their origin have no reflection
    if not sample.event.any():
        return Finding(_ASSUMPTION, "Nothing is left to compare.")

    # For each row and third, the weight of the events at which it is at risk: by its entry, and by the reflected one.
    risk = RiskSets(sample)
    third = quantile_bins(risk.times, risk.at, len(_THIRDS))
    events_by_third = risk.per_time(risk.mass)[:, None] * np.eye(len(_THIRDS))[third]
    entered = risk.totals(events_by_third)
    reflected = reflected_risk_sets(sample).totals(events_by_third)

    # A hazard is events over the weight at risk. So averaging the two multiplies it by 1 + difference / total.
    by_third = _shift(sample, entered - reflected, entered + reflected)
    difference = (entered - reflected).sum(axis=1, keepdims=True)
    total = (entered + reflected).sum(axis=1, keepdims=True)
    overall = _shift(sample, difference, total)
    if _strongest_failure(overall, _OVERALL_LEVEL) is not None:
        return _failed("the hazard", overall, column=0, advice=advice)
    worst_third = _strongest_failure(by_third, _LEVEL_OF_PARTS)
    if worst_third is not None:
        return _failed(f"the {_THIRDS[worst_third]} hazard", by_third, worst_third, advice)

    # Trends of opposite sign in two groups cancel overall, and yet bias a coefficient. This is the slope of the shift.
    covariates = Covariates.of(X, y, sample.rows, copies=True)
    is_compared = total[:, 0] > 0  # a column that varies only among the other rows has no spread here
    columns = np.zeros(covariates.values.shape)
    columns[is_compared], _ = standardised(covariates.values[is_compared], (sample.v * total[:, 0])[is_compared])
    by_column = _shift(sample, difference * columns, total * columns**2)
    worst_column = _strongest_failure(by_column, _LEVEL_OF_PARTS)
    if worst_column is not None:
        ratio = f"the hazard ratio for a standard deviation of {covariates.names[worst_column]!r}"
        return _failed(ratio, by_column, worst_column, advice)

    size, pvalue = float(overall.size[0]), float(overall.pvalue[0])
    message = f"Assuming so shifts the hazard by {size:+.0%} (p = {pvalue:.2g})."
    return Finding(_ASSUMPTION, message, size=size, pvalue=pvalue)
