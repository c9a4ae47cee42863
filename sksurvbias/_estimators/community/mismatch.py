"""Warnings that the community's table does not look as if it held the sample, as it must."""

import numpy as np
import pandas as pd

from ..._checks.findings import STRONG
from ..._inputs.community import Community
from ..._inputs.indexing import evenly
from ..._inputs.messages import warn
from ..._inputs.placeholders import warn_of_placeholders
from ..._inputs.sample import Sample
from ..._solvers.estimate import Estimate
from ..._typing import Array
from ..._weights.arrays import tail_sums
from ...exceptions import AssumptionWarning

_SCREENED_ROWS = 100_000  # of a large table, evenly spread
_MOST_BANDS = 30
_NOTABLE_SHIFT = 0.04  # of the cutoffs' mean rank, which is a half if they agree


def _warn_of_bands(name: str, in_table: Array, in_sample: Array) -> None:
    """Warn if the table has a measurement in a few bands, and the sample has it as it was measured."""
    bands = np.unique(in_table[evenly(len(in_table), _SCREENED_ROWS)])
    if len(bands) <= _MOST_BANDS and np.isin(in_sample, bands).mean() < 0.5:
        warn(
            f"The column {name!r} of community has only {len(bands)} values, which most of X's do not equal. If they "
            "are bands, the fit matches a wrong total, and that alone can make an effect. Give X the same bands.",
            AssumptionWarning,
        )


def _cutoff_ranks(community: Community, subjects: Sample) -> Array:
    """Each subject's mid-rank, from 0 to 1, among the table's cutoffs that would have let it be seen."""
    assert community.cutoff is not None
    some = evenly(len(community.count), _SCREENED_ROWS)
    order = np.argsort(community.cutoff[some])
    cutoffs = community.cutoff[some][order]
    from_place = np.append(tail_sums(community.count[some][order]), 0)  # the people at each place and after it
    could_be_seen = from_place[np.searchsorted(cutoffs, subjects.referral)]
    at_or_after = from_place[np.searchsorted(cutoffs, subjects.cutoff)]
    after = from_place[np.searchsorted(cutoffs, subjects.cutoff, "right")]
    later_share = np.divide(
        at_or_after + after, 2 * could_be_seen, out=np.full(len(after), 0.5), where=could_be_seen > 0
    )
    return 1 - later_share


def _warn_of_other_cutoffs(community: Community, subjects: Sample) -> None:
    """Warn if the sample's cutoffs are earlier or later than draws from the table's would be."""
    ranks = _cutoff_ranks(community, subjects)
    share = subjects.v / subjects.v.sum()
    se = np.sqrt(np.sum(share**2 / subjects.counts) / 12)  # a uniform rank has the variance 1 / 12
    shift = Estimate.with_errors(share @ ranks - 0.5, se)
    if abs(shift.value) > _NOTABLE_SHIFT and shift.pvalues < STRONG:
        warn(
            f"The cutoffs in y are {'later' if shift.value > 0 else 'earlier'} than those of community make likely "
            f"(p = {shift.pvalues:.1g}), so the chances of recruitment are wrong. Check that both count from the "
            "origin to the same closing date. If they do, the cutoff depends on referral: drop it from community.",
            AssumptionWarning,
        )


def warn_of_mismatch(community: Community, measurements: pd.DataFrame, subjects: Sample) -> None:
    """Compare the table with the subjects, of whom `measurements` holds the numeric columns that both have."""
    for name in measurements:
        in_table = community.columns[name].to_numpy(float)
        label = f"The column {name!r} of community"
        warn_of_placeholders(in_table[:, None], [label], "If it is one, impute it, as it distorts the column's total.")
        _warn_of_bands(name, in_table, measurements[name].to_numpy(float))
    if community.cutoff is not None and not subjects.design.is_window:
        _warn_of_other_cutoffs(community, subjects)
