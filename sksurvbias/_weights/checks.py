"""Warnings about samples on which the weights cannot be trusted.

Weights are unstable if a few rows carry most of them. And G, the chance of being observed, is a product limit along a
path from the origin, so it misses the hazard in any stretch of that path where nobody is at risk. The functions named
`check_...` warn. The others return what they found, so that a report can show it too.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._inputs.curves import Curve
from .._inputs.indexing import evenly
from .._inputs.messages import name_rows, warn
from .._inputs.sample import Sample, Subjects
from .._typing import Array
from ..exceptions import EmptyRiskSetWarning, UnstableWeightsWarning
from .selection import Selection, effective_size
from .surfaces.axis import AxisSurface
from .surfaces.one_time import CensoringSurface, EntrySurface
from .surfaces.surface import Surface
from .surfaces.walker import CurveSurface

UNSEEN_SHARE = 0.12  # the share of subjects whose event follow-up never sees, from which that is worth a warning
_NOTABLE = 0.05  # the share of a sample, or of a survival curve, that is worth a warning
_FEW_ROWS = 5
FEW_EFFECTIVE_EVENTS = 30  # with fewer, a report does not call the weights stable
_FEW_EFFECTIVE = 15  # weights are unstable if their effective size is under this,
_LOST_SIZE = 0.15  # and also under this share of the effective size without them
_LOST_HAZARD = 0.1  # the cumulative hazard that paths may miss without a warning


def _heaviest_subjects(weights: Array, counts: Array) -> Array:
    """The rows of the `_FEW_ROWS` subjects of most weight, heaviest first. A row with a count may repeat."""
    n_few = min(_FEW_ROWS, len(weights))
    heaviest = np.argpartition(-weights, n_few - 1)[:n_few]
    heaviest = heaviest[np.argsort(-weights[heaviest])]
    return np.repeat(heaviest, np.minimum(counts[heaviest], _FEW_ROWS))[:_FEW_ROWS]


def instability(sample: Sample, rows: Array, weights: Array) -> str:
    """The text of a warning if the inverse `weights` of these `rows` are unstable, and otherwise "".

    They are if a few subjects hold most of the weight, or if they leave a tiny effective sample size.
    """
    v, counts = sample.v[rows], sample.counts[rows]
    if not len(v):
        return ""
    heaviest = _heaviest_subjects(weights, counts)
    case_weight = sample.case_weight[rows][heaviest]
    # The shares of the heaviest 1, 2, ... subjects, with the inverse weights and without.
    share = np.cumsum(case_weight * weights[heaviest]) / (v @ weights)
    plain_share = np.cumsum(case_weight) / v.sum()
    dominate = (share > 0.5) & (share > 4 * plain_share)

    size = effective_size(sample, rows, weights)
    plain_size = effective_size(sample, rows, 1.0)
    if dominate.any():
        n_named = int(dominate.argmax()) + 1  # the fewest that do
    elif size < min(_FEW_EFFECTIVE, _LOST_SIZE * plain_size):
        n_named = len(heaviest)
    else:
        return ""
    return (
        f"{n_named} of the {counts.sum()} weighted rows carry {share[n_named - 1]:.0%} of the inverse-probability "
        f"weight: the effective sample size is {size:.1f}, and the largest weight {weights.max():.4g}. Check the rows "
        "with the largest weighter_.weights_, or set max_weight to cap the weights at the cost of some bias."
    )


def check_stability(selection: Selection, weighted: tuple[Array, Array] | None = None, advice: str = "") -> None:
    """Warn if the weights are unstable, with any further `advice`.

    `weighted` holds some rows and their weights, and is by default the events.
    """
    if weighted is None:
        weighted = np.flatnonzero(selection.sample.event), selection.event_weights
    message = instability(selection.sample, *weighted)
    if message:
        warn(f"{message} {advice}".strip(), UnstableWeightsWarning)


def lost_hazard(sample: Sample, curve: Curve) -> float:
    """The cumulative hazard of leaving observation that the `curve` to an event misses, on average over the events.

    A curve misses the hazard where nobody is at risk on it. The estimate of G on the axis path, which has no such
    stretches, says how much that is. This is a rough figure, from some of the rows and a few points on each curve.
    """
    sample = sample.thinned(2000)
    events = np.flatnonzero(sample.event)
    if not len(events):
        return 0.0
    events = events[evenly(len(events), 64)]
    r, t = sample.referral[events, None], sample.time[events, None]
    edges = np.linspace(0, 1, 25)  # of the segments of each curve, as shares of its width

    # Whether anybody is at risk at the middle of each segment, as (events, segments).
    middles = (edges[1:] + edges[:-1]) / 2
    middle_r = (r * middles)[..., None]
    middle_t = (t * curve.shape(middles))[..., None]
    at_risk = (sample.referral <= middle_r) & (middle_r <= sample.cutoff) & (sample.time > middle_t)
    is_empty = ~at_risk.any(axis=2)

    # The hazard of each segment: that of a cutoff along r, plus that of censoring along t for the event's own referral.
    axis = AxisSurface(sample, n_paths=64)
    edge_r, edge_t = (r * edges).ravel(), (t * curve.shape(edges)).ravel()
    log_g = axis.log(Subjects(edge_r), np.zeros(len(edge_r)))
    log_g += axis.log(Subjects(np.repeat(r, len(edges))), edge_t)
    hazard = -np.diff(log_g.reshape(len(events), len(edges)))
    return float(np.average((hazard * is_empty).sum(axis=1), weights=sample.v[events]))


def _referral_gaps(surface: Surface, curve: Curve | None) -> Iterator[str]:
    """Describe the first notable gap in the risk sets of the cutoffs, and say if the paths of `curve` are too empty."""
    sample, first_leg = surface.sample, surface.first
    # The risk set empties where a factor is skipped. The last such time is the end of the data, and no gap.
    gaps = first_leg.points[first_leg.skipped][:-1]
    for gap in gaps[:100]:
        share_beyond = sample.v[sample.referral > gap].sum() / sample.v.sum()
        if _NOTABLE < share_beyond < 1 - _NOTABLE:
            yield (
                f"No subject's span from referral to cutoff crosses time {sample.oriented(gap):.4g}, so the data "
                f"cannot say how many the {share_beyond:.0%} of rows beyond it stand for. Analyse the two groups "
                "separately."
            )
            break
    if curve is None:
        return
    lost = lost_hazard(sample, curve)
    if lost > _LOST_HAZARD:
        yield (
            "The paths of this zeta cross stretches where nobody is at risk, so the weights are too small by about "
            f'{-np.expm1(-lost):.0%}, and more data will not mend that. Use zeta="axis".'
        )


def _entry_gaps(surface: EntrySurface, start_time: float) -> Iterator[str]:
    """Under delayed entry, describe the last notable time, from `start_time` on, when the risk set empties."""
    sample, survival = surface.sample, surface.curve
    if not sample.event.any():
        return
    # Nobody is left after row i when as many have left as had entered. That matters only if events are yet to come.
    n_entered = np.searchsorted(surface.entries, sample.time)
    n_left = np.arange(1, len(sample) + 1)
    last_rows = np.flatnonzero(n_entered == n_left)
    last_event = np.flatnonzero(sample.event)[-1]
    last_rows = last_rows[(sample.time[last_rows] >= start_time) & (last_rows < last_event)]
    gaps = sample.time[last_rows]

    # A gap does harm if all who were left failed, or if a notable part of the sample came before a time with nobody.
    passed = survival.passed(gaps)
    falls_to_zero = survival.skipped[passed] & (survival.points[passed] == gaps)
    next_entry = surface.entries[last_rows + 1]
    many_before = np.cumsum(sample.v)[last_rows] > _NOTABLE * sample.v.sum()
    is_harmful = falls_to_zero | ((next_entry > gaps) & many_before)

    log_survival_at_start = survival.log(survival.passed(np.array([start_time])))
    still_alive = np.exp(survival.log(passed) - log_survival_at_start)
    gaps = gaps[is_harmful & (still_alive > _NOTABLE)]
    if len(gaps):
        yield (
            f"The risk set empties at time {gaps[-1]:.6g}, before later subjects enter, so survival across that time "
            f"cannot be estimated. Condition on a later time: give TruncatedKaplanMeier a start_time above "
            f"{gaps[-1]:.6g}, predict with conditional_after, or drop the rows that have left by then."
        )


def empty_stretches(selection: Selection, start_time: float = 0.0) -> list[str]:
    """Describe the stretches with nobody at risk that are likely to matter, in the first level that has any."""
    levels = selection.sample.levels
    total = selection.sample.v.sum()
    for k, surface in enumerate(selection.surfaces):
        if not surface.sample.design.is_truncated or surface.sample.v.sum() < _NOTABLE * total:
            continue
        if surface.sample.opening is not None:  # a sample of windows keeps only rows that are connected
            continue
        if isinstance(surface, EntrySurface):
            messages = list(_entry_gaps(surface, start_time))
        else:
            messages = list(_referral_gaps(surface, selection.weighting.curve))
        if not messages:
            continue
        if levels is None:
            return messages
        return [f"In the level {levels.tolist()[k]!r} of within: {message}" for message in messages]
    return []


def usual_end(sample: Sample, values: Array, factor: float) -> float:
    """The largest of the rows' `values`, leaving out up to three outliers: subjects at over `factor` times the rest."""
    top_rows = np.argpartition(-values, min(3, len(sample) - 1))[:4]
    top_subjects = np.repeat(values[top_rows], np.minimum(sample.counts[top_rows], 4))
    largest = np.sort(top_subjects)[-4:]
    for value, next_value in pairwise(largest):
        if value > 0 and next_value > factor * value:
            return float(value)
    return float(largest[-1])


def outlying_referrals(selection: Selection) -> str:
    """The text of a warning if a few rows are referred far later than all others and stand for many, or else ""."""
    sample = selection.sample
    if not sample.design.has_cutoff or sample.counts.sum() < 20:
        return ""
    end = usual_end(sample, sample.referral, factor=3)
    far = sample.referral > end
    if not far.any():
        return ""
    mass = sample.v * selection.referral_weights()
    share = mass[far].sum() / mass.sum()
    share_of_sample = sample.v[far].sum() / sample.v.sum()
    if share < max(0.02, 5 * share_of_sample):
        return ""
    return (
        f"Referral in {name_rows(sample.restore(far) > 0)} is at time {sample.referral[far].min():.4g} or later, far "
        f"after all others, which end at {end:.4g}. So little is known there that it stands for {share:.0%} of "
        "those who would be referred. Check its dates; if they are right, drop it and report results up to the "
        "others' times."
    )


def check_group_entries(sample: Sample, start_time: float, label: object) -> None:
    """Warn if the risk set of the group `label`, whose rows are `sample`, empties before its later subjects enter."""
    for message in _entry_gaps(EntrySurface(sample), start_time):
        warn(f"In the group {label!r}: {message}", EmptyRiskSetWarning)


def check_risk_sets(selection: Selection, start_time: float = 0.0) -> None:
    """Warn of outlying referrals, and of any stretch with nobody at risk that is likely to matter."""
    message = outlying_referrals(selection)
    if message:
        warn(message, UnstableWeightsWarning)
    for message in empty_stretches(selection, start_time):
        warn(message, EmptyRiskSetWarning)


def _skipped_in_level(surface: Surface, curve: Curve | None) -> int:
    """The most factors of zero that one level's estimate of G skips on the path to an event."""
    sample = surface.sample
    r, t = sample.origin_or_referral()[sample.event], sample.time[sample.event]
    if not len(t) or sample.opening is not None:
        return 0
    if isinstance(surface, CensoringSurface | EntrySurface):
        limit, end = surface.curve, t.max()
    elif curve is None or not sample.design.is_truncated:
        # On the axis only the first leg can be empty, as a subject is at risk all along its own second leg.
        limit, end = surface.first, r.max()
    else:
        n_walks = min(500, 10**8 // len(sample) + 1)  # each is a pass over the rows
        some = evenly(len(r), n_walks)
        walks = CurveSurface(sample, curve).walk(r[some], t[some])
        return int(walks.skipped.max())
    return int(limit.skipped[limit.points < end].sum())


def skipped_factors(selection: Selection) -> int:
    """The most factors of zero that G skips on the path to an event. Off the axis, only some paths are walked."""
    return max(_skipped_in_level(surface, selection.weighting.curve) for surface in selection.surfaces)
