"""Whether the times were recorded as the fit takes them to be."""

import numpy as np

from .._inputs.sample import Sample
from .._typing import Array
from .._weights.since_referral import time_since_referral
from ..exceptions import SamplingBiasWarning
from .findings import CHECKED_ROWS, WARNINGS_PAGE, Finding

_OFF_GRID = 0.02  # of the resolution; a time that was rounded again for storage may miss its multiple by so much
_MANY_AT_REFERRAL = 0.05  # of the events
_FEWEST_AT_REFERRAL = 10


def _is_off_grid(times: Array, step: float) -> Array:
    """Mark the times that are no multiples of `step`."""
    in_steps = times / step
    return np.abs(in_steps - in_steps.round()) > _OFF_GRID


def check_resolution(sample: Sample, resolution: float) -> list[Finding]:
    """A finding if the events' times are not multiples of the `resolution` to which they are said to be rounded."""
    times = sample.time[sample.event]
    is_off = _is_off_grid(times, resolution)
    if not is_off.any():
        return []
    step = np.diff(np.unique(np.append(times, 0))).min()
    if _is_off_grid(times, step).any():
        advice = "Give resolution in the unit of the times, or leave it out if they are exact."
    else:
        advice = f"They are multiples of {step:.6g}, so pass resolution={step:.6g}."
    message = (
        f"resolution={resolution:g} says that the times were rounded to its multiples, but some are not, such as "
        f"{times[is_off][0]:.6g}. The fit allows for the wrong rounding, which biases it. {advice}"
    )
    return [Finding("The times are multiples of the resolution", message, SamplingBiasWarning, page=WARNINGS_PAGE)]


def check_events_at_referral(sample: Sample) -> list[Finding]:
    """A finding if many events, but not all, are dated at referral, as they are when the first visit finds them."""
    if not sample.design.has_referral:
        return []
    at_referral = sample.event & (time_since_referral(sample) == 0)
    if sample.last_free is not None:  # an earlier one already says that the event may have come before
        at_referral &= sample.last_free == sample.time
    n_at_referral = sample.counts[at_referral].sum()
    if n_at_referral < _FEWEST_AT_REFERRAL:
        return []
    share = n_at_referral / sample.counts[sample.event].sum()
    if not _MANY_AT_REFERRAL < share < 1 or share < 2 * _largest_tie_after_referral(sample):
        return []
    message = (
        f"{share:.0%} of the events are dated at referral. If the first visit only found them, they came earlier, and "
        "survival is too high. Give their true times, which may be before referral. If these are the true ones, set "
        "check=False."
    )
    return [Finding("Few events are dated at referral", message, SamplingBiasWarning, size=share, page=WARNINGS_PAGE)]


def _largest_tie_after_referral(sample: Sample) -> float:
    """The largest share of the events that have one and the same positive time since referral.

    Rounding alone dates about as many at referral.
    """
    events = sample.take(sample.event).thinned(CHECKED_ROWS)
    since_referral = time_since_referral(events)
    _, n_tied = np.unique(since_referral[since_referral > 0].round(8), return_counts=True)
    return n_tied.max(initial=0) / len(events)
