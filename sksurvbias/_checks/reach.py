"""Whether the cutoffs reach the whole range of referral times."""

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .._weights.selection import Selection
from .._weights.surfaces.surface import first_leg
from ..exceptions import LimitedRangeWarning
from .findings import Finding

_CROWDED = 0.1  # the share of the population in the last quarter of the range that is worth a warning
_FEWEST_ROWS = 5
_LOST_TO_LEVELS = 0.04


def _share(mass: Array, rows: Array) -> float:
    return float(mass[rows].sum() / mass.sum())


def _late(sample: Sample, mass: Array, advice: str) -> Finding:
    assumption, largest = "The cutoffs reach the latest referrals", float(sample.cutoff.max())
    last = sample.referral > 0.75 * largest
    share = _share(mass, last)
    # Referrals that thin out before the edge are no sign of others beyond it.
    if (
        share <= _CROWDED
        or sample.counts[last].sum() < _FEWEST_ROWS
        or _share(mass, sample.referral > 0.875 * largest) < share / 5
    ):
        return Finding(assumption, f"{share:.0%} of referrals are in the last quarter of the range.", None, share)
    message = (
        f"An estimated {share:.0%} of referrals come in the last quarter before the largest cutoff, {largest:.4g}, so "
        "others may come after it and never be seen. Results then hold only for those referred by that time, with "
        f"survival too short and effects too weak. {advice}"
    )
    return Finding(assumption, message, LimitedRangeWarning, share)


def _early(referral: Array, opening: Array, mass: Array, counts: Array) -> list[Finding]:
    if (smallest := float(opening.min())) <= 0:
        return []
    assumption, first = "The openings reach the earliest referrals", referral < smallest / 0.75
    share = _share(mass, first)
    if share <= _CROWDED or counts[first].sum() < _FEWEST_ROWS:
        return [Finding(assumption, f"{share:.0%} of referrals are just after the earliest opening.", None, share)]
    message = (
        f"An estimated {share:.0%} of referrals come just after the smallest left_cutoff, {smallest:.4g}, so others "
        "may come before it and never be seen. No argument mends that: results hold for those referred after that "
        "time."
    )
    return [Finding(assumption, message, LimitedRangeWarning, share)]


def _levels(sample: Sample, mass: Array) -> list[Finding]:
    """Whether some levels of `within` are bands of the cutoff, which end before the pooled referrals do."""
    if sample.level is None or sample.levels is None:
        return []
    pooled = mass  # the levels' windows need not connect with each other
    if sample.opening is None:
        leg = first_leg(sample)
        pooled = sample.v * np.exp(-leg.log(leg.passed(sample.referral)))
    largest = np.zeros(len(sample.levels))
    np.maximum.at(largest, sample.level, sample.cutoff)
    order = np.argsort(sample.referral)
    beyond = (
        1 - np.r_[0, np.cumsum(pooled[order])][np.searchsorted(sample.referral[order], largest, "right")] / pooled.sum()
    )
    # A level whose own referrals end early is merely a fast one.
    near = np.bincount(sample.level, mass * (sample.referral > 0.75 * largest[sample.level])) / np.bincount(
        sample.level, mass
    )
    lost = np.bincount(sample.level, pooled) / pooled.sum() * beyond * (near > 0.02)
    assumption, worst = "Each level's cutoffs reach the pooled referrals", int(lost.argmax())
    if lost.sum() <= _LOST_TO_LEVELS:
        return [Finding(assumption, f"About {lost.sum():.0%} are beyond their level's reach.", None, lost.sum())]
    message = (
        f"The cutoffs of the level {sample.levels.tolist()[worst]!r} of within stop at "
        f"{sample.oriented(largest[worst]):.4g}, short of {beyond[worst]:.0%} of the pooled referrals. In all, about "
        f"{lost.sum():.0%} of the population cannot be seen in its own level, which brings the bias back. Merge small "
        "levels. If the labels nearly fix the cutoff, as years of origin do, build y without within."
    )
    return [Finding(assumption, message, LimitedRangeWarning, lost.sum())]


def check_range(selection: Selection, advice: str | None) -> list[Finding]:
    """Check each end of the range that the design cuts off. Without `advice`, the fit allows for the late end."""
    sample = selection.sample
    if not sample.design.has_referral:
        return []
    mass = sample.v * selection.referral_weights(capped=False)
    if sample.mirror is not None:
        found = _early(sample.mirror - sample.referral, sample.mirror - sample.cutoff, mass, sample.counts)
    else:
        found = [] if advice is None else [_late(sample, mass, advice)]
        found += [] if sample.opening is None else _early(sample.referral, sample.opening, mass, sample.counts)
    return found + _levels(sample, mass)
