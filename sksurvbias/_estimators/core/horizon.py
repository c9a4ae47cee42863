"""The time after which a fit says nothing: the largest cutoff under `unseen_share`, or the horizon of a completion."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.arguments import shown
from ..._inputs.columns import is_number
from ..._inputs.messages import name_rows, warn
from ..._inputs.sample import Sample
from ..._typing import Array, Data
from ...exceptions import LimitedRangeWarning, SamplingBiasWarning


def _checked_largest_cutoff(sample: Sample) -> float:
    """The largest cutoff, after which the unseen are referred. Raise or warn if `unseen_share` does not suit `y`."""
    largest = float(sample.cutoff.max())
    if np.isinf(largest):
        raise ValueError("unseen_share stands for those referred after the largest cutoff, so y needs finite cutoffs.")
    largest_by_level = [level.cutoff.max() for _, level in sample.by_level()]
    if min(largest_by_level) < 0.9 * largest:
        raise ValueError(
            f"The levels of within have largest cutoffs from {min(largest_by_level):.4g} to {largest:.4g}, so one "
            "unseen_share cannot serve them all. Fit each level apart, with its own share."
        )
    if not (sample.event & (sample.time <= largest)).any():
        raise ValueError(f"unseen_share uses the events up to the largest cutoff, {largest:.4g}, and y has none.")
    before_referral = sample.event & (sample.time < sample.referral)
    if before_referral.any():
        warn(
            f"The event precedes referral in {name_rows(sample.restore(before_referral) > 0)}, but unseen_share takes "
            "those who are referred late to have outlived the largest cutoff. Check those rows, or leave unseen_share "
            "at 0.",
            SamplingBiasWarning,
        )
    return largest


@dataclass(frozen=True)
class Horizon:
    """The last time that has estimates, and the share of the target population that is `unseen` and outlives it."""

    time: float = np.inf
    unseen: float = 0.0

    @classmethod
    def of(cls, sample: Sample, unseen: Any = 0.0) -> Self:
        """The horizon of a fit to this sample with the `unseen_share` `unseen`, which is checked against it."""
        if not (is_number(unseen, 0) and unseen < 1):
            raise ValueError(f"unseen_share must be at least 0 and below 1; got {shown(unseen)}.")
        time = _checked_largest_cutoff(sample) if unseen else np.inf
        last_time = float(sample.time.max())
        if last_time < sample.observed.time.max():  # a completion has censored the rows at its own horizon
            time = min(time, last_time)
        return cls(time, unseen)

    def with_unseen(self, survival: Any) -> Any:
        """The target population's survival, from that of those who could be seen."""
        return survival * (1 - self.unseen) + self.unseen

    def mask_beyond(self, values: Array, times: Data) -> Array:
        """The values, with NaN and a warning where their `times` are after the horizon."""
        beyond = times > self.time
        if not np.any(beyond):
            return values
        if self.unseen:
            reason = "With unseen_share, nothing is known after the largest cutoff"
        else:
            reason = "The fit ends at its horizon"
        warn(f"{reason}, {self.time:.4g}, so results beyond it are NaN. Ask for earlier times.", LimitedRangeWarning)
        return np.where(beyond, np.nan, values)[()]  # a scalar for a scalar


NO_HORIZON = Horizon()
