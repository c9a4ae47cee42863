"""Whether a fit with delayed entry implies that most people failed before they could enter.

Such a fit gives the hazard after entry to those who have not entered yet. That is badly wrong if people enter because
they got worse, and no test can show it. So this check reports what the fit implies, for the user to judge. See
"Failures before entry" in doc/methods.md.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inputs.sample import Sample
from .._typing import Array
from .._weights.product_limit import ProductLimit
from ..exceptions import EntryWarning
from .findings import WARNINGS_PAGE, Finding

REFERRAL_ADVICE = "If people entered because they got worse, pass that time as referral, with a cutoff."
_ASSUMPTION = "The failures implied before entry are believable"
_EARLY_SHARE = 0.05  # of the entries, before which the risk sets are too thin to use
_MOST_PEOPLE = 10  # for whom one subject may stand in the verdict, so that a few late entrants cannot decide it
_MOST_ROWS = 20_000


class ImpliedFailures(NamedTuple):
    """How many people a delayed-entry curve implies to have failed before entering, for each one who is seen."""

    mean: float
    capped: float  # the mean if no subject stands for more than `_MOST_PEOPLE`


def implied_failures(sample: Sample) -> ImpliedFailures:
    """The mean of 1 / S(entry) - 1, where S is the curve from the 5th percentile of the entries on."""
    rows = sample.thinned(_MOST_ROWS)
    is_first = ~_continues_a_row(rows, sample)
    if not is_first.any():
        return ImpliedFailures(0.0, 0.0)
    entry = rows.entry[is_first]
    weights = rows.v[is_first]

    curve = ProductLimit(enter=rows.entry, leave=rows.time, failed=rows.event, v=rows.v, reverse=False)
    start = np.quantile(entry, _EARLY_SHARE, weights=weights, method="inverted_cdf")
    log_at_start = curve.log(curve.passed(np.array([start]), inclusive=True))
    log_at_entry = curve.log(curve.passed(np.maximum(entry, start), inclusive=True))
    with np.errstate(over="ignore"):
        stands_for = np.exp(log_at_start - log_at_entry)
    return ImpliedFailures(
        mean=float(np.average(stands_for - 1, weights=weights)),
        capped=float(np.average(np.minimum(stands_for, _MOST_PEOPLE) - 1, weights=weights)),
    )


def _continues_a_row(rows: Sample, whole: Sample) -> Array:
    """Mark the `rows` that start where a row of the same cluster of the `whole` sample ends.

    They are the later (start, stop] rows of one subject, and so are no entries.
    """
    if rows.cluster is None or whole.cluster is None:
        return np.zeros(len(rows), dtype=bool)
    ends_at_an_entry = pd.Index(whole.time).isin(rows.entry)  # spares pairing up every row of a large sample
    ends = pd.MultiIndex.from_arrays([whole.cluster[ends_at_an_entry], whole.time[ends_at_an_entry]])
    return pd.MultiIndex.from_arrays([rows.cluster, rows.entry]).isin(ends)


def check_entry_implications(sample: Sample) -> Finding:
    """Warn if the fit implies more failures before entry than subjects seen. The finding's size is their ratio."""
    implied = implied_failures(sample)
    statement = f"For each subject seen, delayed entry implies that {implied.mean:.2f} others failed before entering."
    if implied.capped <= 1:
        message = f"{statement} The data cannot confirm that. {REFERRAL_ADVICE}"
        return Finding(_ASSUMPTION, message, size=implied.mean)
    message = (
        f"{statement} If people entered because they got worse, survival is far too low: pass that time as referral, "
        "with a cutoff. In a prevalent cohort, found by chance, keep the fit: "
        'warnings.simplefilter("ignore", sksurvbias.exceptions.EntryWarning) ends this.'
    )
    return Finding(_ASSUMPTION, message, EntryWarning, size=implied.mean, page=WARNINGS_PAGE)
