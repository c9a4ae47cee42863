"""Warnings about samples on which the weights cannot be trusted."""

from collections.abc import Iterator

import numpy as np

from .._inputs.curves import Curve
from .._inputs.messages import name_rows, warn
from .._inputs.sample import Sample, Subjects
from .._typing import Array
from ..exceptions import EmptyRiskSetWarning, UnstableWeightsWarning
from .selection import Selection, effective_size
from .surfaces.axis import AxisSurface
from .surfaces.one_time import CensoringSurface, EntrySurface
from .surfaces.surface import Surface
from .surfaces.walker import CurveSurface

_NOTABLE = 0.05  # the share of a sample, or of a survival curve, that is worth a warning
UNSEEN_SHARE = 0.12  # of subjects whose event follow-up never sees
_FEW_ROWS = 5
_FEW_EFFECTIVE, _LOST_SIZE = 15, 0.15  # an effective size under both this and this share of the events is unstable
_LOST_HAZARD = 0.1


def instability(sample: Sample, rows: Array, weights: Array) -> str:
    """Say so if a few of these rows, which are a small part of the case weight, hold most of the inverse weight."""
    v, counts, each = sample.v[rows], sample.counts[rows], sample.case_weight[rows]
    if not (n_few := min(_FEW_ROWS, len(v))):
        return ""
    heaviest = np.argpartition(-weights, n_few - 1)[:n_few]
    heaviest = heaviest[np.argsort(-weights[heaviest])]
    heaviest = np.repeat(heaviest, np.minimum(counts[heaviest], _FEW_ROWS))[:_FEW_ROWS]
    share = np.cumsum(each[heaviest] * weights[heaviest]) / (v @ weights)
    few = (share > 0.5) & (share > 4 * np.cumsum(each[heaviest]) / v.sum())
    size, plain = effective_size(sample, rows, weights), effective_size(sample, rows, 1.0)
    if not (few.any() or size < min(_FEW_EFFECTIVE, _LOST_SIZE * plain)):
        return ""
    k = int(few.argmax()) if few.any() else len(heaviest) - 1
    return (
        f"{k + 1} of the {counts.sum()} weighted rows carry {share[k]:.0%} of the inverse-probability weight: the "
        f"effective sample size is {size:.1f}, and the largest weight {weights.max():.4g}. Check the rows with the "
        "largest weighter_.weights_, or set max_weight to cap the weights at the cost of some bias."
    )


def check_stability(selection: Selection, weighted: tuple[Array, Array] | None = None) -> None:
    """Warn if the weights are unstable. `weighted` holds some rows and their weights, and is by default the events."""
    if weighted is None:
        weighted = np.flatnonzero(selection.sample.event), selection.event_weights
    if message := instability(selection.sample, *weighted):
        warn(message, UnstableWeightsWarning)


def lost_hazard(sample: Sample, curve: Curve) -> float:
    """The hazard that the axis sees where the curves to the events have nobody at risk, on average."""
    sample = sample.thinned(2000)
    events = np.flatnonzero(sample.event)
    if not len(events):
        return 0.0
    events = events[:: -(-len(events) // 64)]
    u = np.linspace(0, 1, 25)
    r, t = sample.referral[events, None], sample.time[events, None]
    middle = (u[1:] + u[:-1]) / 2
    across, up = (r * middle)[..., None], (t * curve.shape(middle))[..., None]
    empty = ~((sample.referral <= across) & (across <= sample.cutoff) & (sample.time > up)).any(axis=2)
    axis = AxisSurface(sample, 64)
    log = axis.log(Subjects((r * u).ravel()), np.zeros(r.size * len(u)))
    log += axis.log(Subjects(np.repeat(r, len(u))), (t * curve.shape(u)).ravel())
    return float(np.average((-np.diff(log.reshape(len(r), -1)) * empty).sum(axis=1), weights=sample.v[events]))


def _check_referrals(surface: Surface, curve: Curve | None) -> Iterator[str]:
    sample, leg = surface.sample, surface.first
    for gap in leg.points[leg.skipped][:-1][:100]:
        later = sample.v[sample.referral > gap].sum() / sample.v.sum()
        if _NOTABLE < later < 1 - _NOTABLE:
            yield (
                f"No subject's span from referral to cutoff crosses time {sample.oriented(gap):.4g}, so the data "
                f"cannot say how many the {later:.0%} of rows beyond it stand for. Analyse the two groups separately."
            )
            break
    if curve is not None and (lost := lost_hazard(sample, curve)) > _LOST_HAZARD:
        yield (
            "The paths of this zeta cross stretches where nobody is at risk, so the weights are too small by about "
            f'{-np.expm1(-lost):.0%}, and more data will not mend that. Use zeta="axis".'
        )


def _check_entries(surface: EntrySurface, start_time: float) -> Iterator[str]:
    sample, curve = surface.sample, surface.curve
    if not sample.event.any():
        return
    # Nobody is left after row i when as many have left as had entered.
    ends = np.flatnonzero(np.searchsorted(surface.entries, sample.time) == np.arange(1, len(sample) + 1))
    ends = ends[(sample.time[ends] >= start_time) & (ends < np.flatnonzero(sample.event)[-1])]
    gaps = sample.time[ends]
    passed = curve.passed(gaps)
    to_zero = curve.skipped[passed] & (curve.points[passed] == gaps)
    unwatched = (surface.entries[ends + 1] > gaps) & (np.cumsum(sample.v)[ends] > _NOTABLE * sample.v.sum())
    alive = np.exp(curve.log(passed) - curve.log(curve.passed(np.array([start_time]))))
    if len(gaps := gaps[(to_zero | unwatched) & (alive > _NOTABLE)]):
        yield (
            f"The risk set empties at time {gaps[-1]:.6g}, before later subjects enter, so survival across that time "
            f"cannot be estimated. Condition on a later time: give TruncatedKaplanMeier a start_time above "
            f"{gaps[-1]:.6g}, predict with conditional_after, or drop the rows that have left by then."
        )


def empty_stretches(selection: Selection, start_time: float = 0.0) -> list[str]:
    """Describe the stretches with nobody at risk that are likely to matter, in the first level that has any."""
    levels, total = selection.sample.levels, selection.sample.v.sum()
    for k, surface in enumerate(selection.surfaces):
        if not surface.sample.design.is_truncated or surface.sample.v.sum() < _NOTABLE * total:
            continue
        if surface.sample.opening is not None:  # its rows are connected
            continue
        if isinstance(surface, EntrySurface):
            found = list(_check_entries(surface, start_time))
        else:
            found = list(_check_referrals(surface, selection.weighting.curve))
        if found:
            return found if levels is None else [f"In the level {levels.tolist()[k]!r} of within: {m}" for m in found]
    return []


def usual_end(sample: Sample, values: Array, factor: float) -> float:
    """The largest of the values, but for up to three subjects whose own are over `factor` times all the others."""
    last = np.argpartition(-values, min(3, len(sample) - 1))[:4]
    largest = np.sort(np.repeat(values[last], np.minimum(sample.counts[last], 4)))[-4:]
    return float(largest[np.argmax(np.r_[(largest[1:] > factor * largest[:-1]) & (largest[:-1] > 0), True])])


def outlying_referrals(selection: Selection) -> str:
    """Name the few rows, if any, that are referred far later than all others and stand for many."""
    sample = selection.sample
    if not sample.design.has_cutoff or sample.counts.sum() < 20:
        return ""
    if not (far := sample.referral > (end := usual_end(sample, sample.referral, 3))).any():
        return ""
    mass = sample.v * selection.referral_weights()
    if (share := mass[far].sum() / mass.sum()) < max(0.02, 5 * sample.v[far].sum() / sample.v.sum()):
        return ""
    return (
        f"Referral in {name_rows(sample.restore(far) > 0)} is at time {sample.referral[far].min():.4g} or later, far "
        f"after all others, which end at {end:.4g}. So little is known there that it stands for {share:.0%} of "
        "the population. Check its dates; if they are right, drop it and report results up to the others' times."
    )


def check_group_entries(sample: Sample, start_time: float, label: object) -> None:
    """Warn if the risk set of one group empties before its later subjects enter."""
    for message in _check_entries(EntrySurface(sample), start_time):
        warn(f"In the group {label!r}: {message}", EmptyRiskSetWarning)


def check_risk_sets(selection: Selection, start_time: float = 0.0) -> None:
    """Warn if a stretch with nobody at risk is likely to matter."""
    if message := outlying_referrals(selection):
        warn(message, UnstableWeightsWarning)
    for message in empty_stretches(selection, start_time):
        warn(message, EmptyRiskSetWarning)


def _skipped(surface: Surface, curve: Curve | None) -> int:
    sample = surface.sample
    r, t = sample.origin_or_referral()[sample.event], sample.time[sample.event]
    if not len(t) or sample.opening is not None:
        return 0
    if isinstance(surface, CensoringSurface | EntrySurface):
        leg, end = surface.curve, t.max()
    elif curve is None or not sample.design.is_truncated:  # a subject is at risk all along its own second leg
        leg, end = surface.first, r.max()
    else:
        some = slice(None, None, -(-len(r) // min(500, 10**8 // len(sample) + 1)))
        return int(CurveSurface(sample, curve).walk(r[some], t[some]).skipped.max())
    return int(leg.skipped[leg.points < end].sum())


def skipped_factors(selection: Selection) -> int:
    """The most factors of zero on the path to an event. Off the axis, only some of the paths are walked."""
    return max(_skipped(surface, selection.weighting.curve) for surface in selection.surfaces)
