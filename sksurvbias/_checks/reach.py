"""Whether the cutoffs and the openings reach the whole range of referral times.

Someone who would be referred after the largest cutoff, or before the smallest opening, can never be seen, and no weight
stands for them. The data cannot show such people. It can show that referrals are still frequent at the edge, which is
what these checks look for. Throughout, `mass` is how many of the target population each row stands for.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs.design import CONFLICTS
from .._inputs.sample import Sample
from .._typing import Array
from .._weights.selection import Selection
from .._weights.surfaces.surface import first_leg
from ..exceptions import LimitedRangeWarning
from .findings import Finding

_EDGE = 0.75  # a referral is near an edge if the ratio of the two times, the smaller over the larger, is above this
_CROWDED = 0.1  # the share of the target population near an edge that is worth a warning
_FEWEST_ROWS = 5  # near an edge; fewer are no evidence, however heavy they are
_LOST_TO_LEVELS = 0.04  # the share of the target population beyond its own level's cutoffs that is worth a warning
_EXCLUDE_UNSEEN_SHARE = [
    option for conflict in CONFLICTS if conflict.option == "unseen_share" for option in conflict.with_options
]
_ADVICE_OF_OTHER_MODELS = (
    "This model cannot allow for them, so gauge that with diagnostics.unseen_sensitivity of a plain TruncatedCoxPH() "
    "or TruncatedKaplanMeier()."
)


def advice_on_unseen(parameters: Mapping[str, Any], own_advice: str | None) -> str | None:
    """What a model with these `parameters` advises on the unseen: its `own_advice` only if it can take unseen_share."""
    others = [parameters.get(option) for option in _EXCLUDE_UNSEEN_SHARE]
    is_excluded = any(value is not None and value is not False for value in others)
    if "unseen_share" in parameters and not is_excluded:
        return own_advice
    return _ADVICE_OF_OTHER_MODELS


def _share(mass: Array, rows: Array) -> float:
    """The share of the target population that these rows stand for."""
    return float(mass[rows].sum() / mass.sum())


def _check_late_end(sample: Sample, mass: Array, advice: str) -> Finding:
    """Whether referrals are still frequent just before the largest cutoff. A warning ends with the `advice`."""
    assumption = "The cutoffs reach the latest referrals"
    largest = float(sample.cutoff.max())
    in_last_quarter = sample.referral > _EDGE * largest
    share = _share(mass, in_last_quarter)
    is_crowded = share > _CROWDED and sample.counts[in_last_quarter].sum() >= _FEWEST_ROWS
    # Referrals that thin out before the edge are no sign of others beyond it.
    in_last_eighth = sample.referral > 0.875 * largest
    thins_out = _share(mass, in_last_eighth) < share / 5
    if thins_out or not is_crowded:
        return Finding(assumption, f"{share:.0%} of referrals are in the last quarter of the range.", size=share)
    message = (
        f"About {share:.0%} of referrals come in the last quarter before the largest cutoff, {largest:.4g}, so others "
        f"may come later, unseen. Survival is then too short, and effects too weak. {advice}"
    )
    return Finding(assumption, message, LimitedRangeWarning, size=share)


def _check_early_end(referral: Array, opening: Array, mass: Array, counts: Array) -> list[Finding]:
    """Whether referrals are frequent just after the smallest opening. There is no finding if that is at the origin."""
    assumption = "The openings reach the earliest referrals"
    smallest = float(opening.min())
    if smallest <= 0:
        return []
    just_after = referral < smallest / _EDGE
    share = _share(mass, just_after)
    if share <= _CROWDED or counts[just_after].sum() < _FEWEST_ROWS:
        return [Finding(assumption, f"{share:.0%} of referrals are just after the earliest opening.", size=share)]
    message = (
        f"About {share:.0%} of referrals come just after the smallest left_cutoff, {smallest:.4g}, so others may come "
        "earlier, unseen. No argument mends that. Report that the results hold for those referred after that time."
    )
    return [Finding(assumption, message, LimitedRangeWarning, size=share)]


def _pooled_mass(sample: Sample, mass: Array) -> Array:
    """How many of the target population each row stands for, if the levels of `within` are ignored."""
    if sample.opening is not None:  # the levels' windows need not connect with each other, so they cannot be pooled
        return mass
    recruitment = first_leg(sample)
    return sample.v * np.exp(-recruitment.log(recruitment.passed(sample.referral)))


def _shares_referred_after(times: Array, referral: Array, mass: Array) -> Array:
    """The share of the target population that is referred after each of the times."""
    order = np.argsort(referral)
    mass_so_far = np.r_[0, np.cumsum(mass[order])]
    return 1 - mass_so_far[np.searchsorted(referral[order], times, "right")] / mass.sum()


def _check_levels(sample: Sample, mass: Array) -> list[Finding]:
    """Whether some levels of `within` are bands of the cutoff, which end before the pooled referrals do."""
    if sample.level is None or sample.levels is None:
        return []
    assumption = "Each level's cutoffs reach the pooled referrals"
    largest_cutoff = np.zeros(len(sample.levels))
    np.maximum.at(largest_cutoff, sample.level, sample.cutoff)
    pooled = _pooled_mass(sample, mass)
    level_share = np.bincount(sample.level, pooled) / pooled.sum()
    beyond = _shares_referred_after(largest_cutoff, sample.referral, pooled)

    # A level whose own referrals end well before its cutoffs is merely a fast one, and loses nobody.
    mass_near_edge = np.bincount(sample.level, mass * (sample.referral > _EDGE * largest_cutoff[sample.level]))
    reaches_edge = mass_near_edge / np.bincount(sample.level, mass) > 0.02
    lost = np.where(reaches_edge, level_share * beyond, 0.0)

    if lost.sum() <= _LOST_TO_LEVELS:
        return [Finding(assumption, f"{lost.sum():.0%} cannot be seen in their own level.", size=lost.sum())]
    worst = int(lost.argmax())
    message = (
        f"The cutoffs of the level {sample.levels.tolist()[worst]!r} of within stop at "
        f"{sample.oriented(largest_cutoff[worst]):.4g}. In all, {lost.sum():.0%} of referrals cannot be seen in their "
        "own level, which brings the bias back. Merge small levels; or if they are years of origin, leave within out."
    )
    return [Finding(assumption, message, LimitedRangeWarning, size=lost.sum())]


def check_range(selection: Selection, advice: str | None) -> list[Finding]:
    """Check each end of the range of referrals that the design cuts off, and the range of each level of `within`.

    `advice` ends a warning about the late end. None says that the fit allows for that end, so it is not checked.
    """
    sample = selection.sample
    if not sample.design.has_referral:
        return []
    mass = sample.v * selection.referral_weights(capped=False)
    findings = []
    if sample.mirror is not None:  # a lone opening is stored as a cutoff in reversed time
        referral = sample.mirror - sample.referral
        opening = sample.mirror - sample.cutoff
        findings += _check_early_end(referral, opening, mass, sample.counts)
    else:
        if advice is not None:
            findings.append(_check_late_end(sample, mass, advice))
        if sample.opening is not None:
            findings += _check_early_end(sample.referral, sample.opening, mass, sample.counts)
    return findings + _check_levels(sample, mass)
