"""Who a fit's answer is for, in one sentence: its `population_`. See "Who the answer is for" in doc/methods.md."""

from typing import Any

import numpy as np

from ..._inputs.design import Design
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import Mended
from ..._typing import Array
from .options import DEFAULT_OPTIONS, Options

LIKE_THE_SAMPLE = "People like those in the sample, with no correction for how they were chosen"
REFERRED_PATIENTS = "Patients who have been referred, and were still event-free at referral"
PAIRS_LIKE_THE_SAMPLE = "Pairs like those in the sample, with no correction for how they were chosen"
PAIRS_WITH_ENTRY = "All pairs that outlive the earliest entries, if the entry times are independent of the event times"
NOT_RECORDED = "Not recorded, as an earlier release made this compact copy: ask the full model, or fit it again"
_BY_DISTRIBUTION = (
    "Everyone who would ever have the event, if the fitted distribution also holds at times that could not be seen"
)
_UNDER_STEADY_ONSETS = (
    "Everyone with an origin, if origins arose at a steady rate and the hazard before entry equals the hazard after it"
)
_EARLY = 0.02  # a time within this share of follow-up counts as the origin
_SIMILAR_REACH = 0.9  # levels of `within` whose largest cutoffs are at least this share of the largest need no mention


def describe_population(sample: Sample, options: Options = DEFAULT_OPTIONS, *, extrapolates: bool = False) -> str:
    """Say who a fit to this sample is for.

    `extrapolates` is for an exact likelihood, whose distribution reaches those who could never be seen.
    """
    start_time = options.start_time or 0.0
    if sample.mended.population:
        return from_start_time(_of_stand_ins(sample.mended), start_time)

    subjects = sample.observed
    if options.weight is not None:
        return _UNDER_STEADY_ONSETS if subjects.design.has_entry else _under_known_weight(options.weight)
    if subjects.design.has_entry:
        return _under_entry(max(subjects.start, start_time))
    if not subjects.design.has_referral:
        return from_start_time(LIKE_THE_SAMPLE, start_time)
    if extrapolates:
        return _BY_DISTRIBUTION
    return from_start_time(_under_referral(subjects, options.unseen_share), start_time)


def population_of_community(subjects: Sample, horizon: float, *, has_community: bool, known_from: float) -> str:
    """Say who a fit is for once the unseen have been added to its subjects, with the community's size or without.

    The hazard before referral is `known_from` some time on.
    """
    if has_community:
        who = "Everyone in the community, referred or not"
    elif subjects.design.has_entry:
        latest = min(horizon, float(subjects.entry_or(0.0).max()))
        who = f"People who would enter within {_number(latest)} of their origin, if they lived that long"
    else:
        who = f"People who would be referred {_referral_range(subjects, horizon)}, if they lived that long"
    if known_from > _EARLY * min(horizon, subjects.time.max()):
        who = from_start_time(who, known_from)
    return who


def _of_stand_ins(mended: Mended) -> str:
    """The population that some stand-ins state, with any share of its events that is assumed."""
    if mended.assumed_share is None:
        return mended.population
    assumed = f"{mended.assumed_share:.0%} of the events come from the stated hazard, which is taken to be right"
    return f"{mended.population}; {assumed}"


def population_of_limits(limits: Array) -> str:
    """Say who an exact likelihood is for, from each row's earliest and latest time of being seen, as (2, rows)."""
    earliest, latest = limits
    if np.isfinite(latest).any():
        return _BY_DISTRIBUTION
    if np.isfinite(earliest).any():
        return _under_entry(earliest.min())
    return LIKE_THE_SAMPLE


def counted_from_origin(population: str, start: float) -> str:
    """Restate a population under delayed entry for a distribution, which is not conditional on reaching `start`."""
    if start <= 0:
        return population
    extrapolated = f"{_under_entry(0.0)}, and the fitted distribution holds before the first entry, at {_number(start)}"
    return population.replace(_under_entry(start), extrapolated)


def population_of_group(population: str, columns: list[Any], label: Any) -> str:
    """Narrow a population to one group. With several `columns`, the `label` is a tuple of their values."""
    values = label if len(columns) > 1 else [label]
    conditions = [f"{column} = {value!r}" for column, value in zip(columns, values, strict=True)]
    return f"{population}; only those with {' and '.join(conditions)}"


def _number(time: float) -> str:
    """A time to four significant digits, without an exponent."""
    return np.format_float_positional(time, precision=4, fractional=False, trim="-")


def from_start_time(population: str, start_time: float) -> str:
    """Narrow a population to those who are event-free at a time, unless that is the origin."""
    if start_time <= 0:
        return population
    return f"{population}; only those who are event-free just before time {_number(start_time)}"


def _under_known_weight(weight: Any) -> str:
    basis = "the given weight" if callable(weight) else "the time to the event"
    return f"Everyone who could be sampled, if the chance of being sampled is in proportion to {basis}"


def _under_entry(start: float) -> str:
    """`start` is the first time that the fit tells of."""
    who = "Everyone with an origin"
    if start > 0:
        who += f" who reaches time {_number(start)} event-free"
    return f"{who}, if the hazard before entry equals the hazard after it"


def _under_referral(sample: Sample, unseen_share: float) -> str:
    when = _referral_range(sample)
    if _referral_is_the_event(sample):
        who = f"People whose event would come {when}"
    else:
        who = f"People who would be referred {when}, and live to be referred"
    if unseen_share:
        who += (
            f", with others who make up {_number(100 * unseen_share)}% of the whole and are taken to be event-free "
            f"until time {_number(sample.cutoff.max())}"
        )
    return who


def _referral_is_the_event(sample: Sample) -> bool:
    if not sample.event.all():
        return False
    # Compared on the sample's own scale, as mirroring the referral times back would round them.
    return bool(np.array_equal(sample.referral, sample.oriented(sample.time)))


def _referral_range(sample: Sample, horizon: float = np.inf) -> str:
    """The times from the origin, up to any horizon, at which a referral could be seen, in words."""
    if sample.outside is not None:  # the windows of the rows that were left out overlap these
        first, last = sample.referral.min(), sample.referral.max()
    elif sample.design is Design.OPENING:  # its openings are stored as the cutoffs of its mirror image
        first, last = sample.oriented(sample.cutoff).min(), np.inf
    elif sample.opening is not None:
        first, last = sample.opening.min(), sample.cutoff.max()
    else:
        first, last = 0.0, sample.cutoff.max()
    last = min(last, horizon)

    if first > 0 and np.isfinite(last):
        words = f"between {_number(first)} and {_number(last)} after their origin"
    elif first > 0:
        words = f"at least {_number(first)} after their origin"
    elif np.isfinite(last):
        words = f"within {_number(last)} of their origin"
    else:
        words = "at any time"
    if _levels_reach_less(sample):
        words += " (a shorter range in some levels of within)"
    return words


def _levels_reach_less(sample: Sample) -> bool:
    """Whether the cutoffs of some level of `within` end well before those of the whole sample."""
    if sample.level is None:
        return False
    largest = np.zeros(sample.level.max() + 1)
    np.maximum.at(largest, sample.level, sample.cutoff)
    return bool(largest[sample.level].min() < _SIMILAR_REACH * largest.max())
