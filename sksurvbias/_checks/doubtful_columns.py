"""The warning that a coefficient of a completed fit rests on the prognosis.

That is likely for an exposure that brings referral forward, as screening does. The exposed are referred earlier in
their disease, so follow-up sees fewer of their events, and a prognosis may read that as a lower risk.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._inputs.messages import name_some, warn
from .._typing import Array
from .._weights.selection import Selection
from ..exceptions import ShortFollowUpWarning
from .findings import WARNINGS_PAGE

_LARGE_EFFECT = 0.1  # on the rank of referral, in its standard deviations, of one standard deviation of a column
_TAIL_RANGE = np.log(4)  # from half the hazard to twice


class Doubts(NamedTuple):
    """How far the parameters of a completed fit rest on its prognosis."""

    tail_slope: Array  # the derivative in log `tail`
    law_gap: Array  # the change if the spline law replaced the mixture
    variance: Array  # that these two add
    sampling_variance: Array

    def of(self, places: slice) -> "Doubts":
        """Those of some of the parameters."""
        return Doubts(*(values[places] for values in self))


def _effects_on_referral(W: Array, selection: Selection) -> Array:
    """The size of each column's standardised effect on the rank of referral, given the other columns.

    W has a row for each of the sample's stand-ins. The subjects are weighted to stand for all who are referred.
    """
    observed = selection.observed
    subjects = observed.sample
    _, one_row_each = np.unique(selection.sample.subject, return_index=True)
    table = np.column_stack([W[one_row_each], rankdata(subjects.referral)])
    covariance = np.cov(table, rowvar=False, aweights=subjects.v * observed.referral_weights(), ddof=0)
    spreads = np.sqrt(np.diag(covariance))
    if spreads[-1] == 0:
        return np.zeros(W.shape[1])
    slopes = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1])[0]
    return np.abs(slopes) * spreads[:-1] / spreads[-1]


def warn_of_doubtful_columns(names: Array, doubts: Doubts, W: Array, selection: Selection) -> None:
    """Name the columns that have a large effect on referral, and whose coefficients the prognosis moves a long way."""
    between_laws = 2 * np.abs(doubts.law_gap)  # the mixture lies about midway
    across_tails = _TAIL_RANGE * np.abs(doubts.tail_slope)
    moves = np.maximum(between_laws, across_tails) ** 2 > doubts.sampling_variance
    if not moves.any():
        return
    is_doubtful = moves & (_effects_on_referral(W, selection) > _LARGE_EFFECT)
    if is_doubtful.any():
        warn(
            f"The column(s) {name_some(names[is_doubtful])} have a large effect on when referral comes, so their "
            "coefficients rest on what the prognosis assumes, and may be spurious. Report "
            f"diagnostics.follow_up_sensitivity with them. See {WARNINGS_PAGE}.",
            ShortFollowUpWarning,
        )
