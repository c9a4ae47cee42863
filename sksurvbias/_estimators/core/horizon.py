"""The time after which a fit says nothing: the largest cutoff under `unseen_share`, or the horizon of a completion."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.columns import is_number
from ..._inputs.messages import name_rows, warn
from ..._inputs.sample import Sample
from ..._typing import Array, Data
from ...exceptions import LimitedRangeWarning, SamplingBiasWarning


def _largest_cutoff(sample: Sample) -> float:
    if np.isinf(largest := float(sample.cutoff.max())):
        raise ValueError("unseen_share stands for those referred after the largest cutoff, so y needs finite cutoffs.")
    if (smallest := min(level.cutoff.max() for _, level in sample.by_level())) < 0.9 * largest:
        raise ValueError(
            f"The levels of within have largest cutoffs from {smallest:.4g} to {largest:.4g}, so one unseen_share "
            "cannot serve them all. Fit each level apart, with its own share."
        )
    if not (sample.event & (sample.time <= largest)).any():
        raise ValueError(f"unseen_share uses the events up to the largest cutoff, {largest:.4g}, and y has none.")
    if (early := sample.event & (sample.time < sample.referral)).any():
        warn(
            f"The event precedes referral in {name_rows(sample.restore(early) > 0)}, but unseen_share takes those who "
            "are referred late to have outlived the largest cutoff. Check those rows, or leave unseen_share at 0.",
            SamplingBiasWarning,
        )
    return largest


@dataclass(frozen=True)
class Horizon:
    """The last time that has estimates, and the share of the population that is `unseen` and outlives it."""

    time: float = np.inf
    unseen: float = 0.0

    @classmethod
    def of(cls, sample: Sample, unseen: Any = 0.0) -> Self:
        """Check the share against the sample."""
        if not (is_number(unseen, 0) and unseen < 1):
            raise ValueError(f"unseen_share must be at least 0 and below 1; got {unseen!r}.")
        time = _largest_cutoff(sample) if unseen else np.inf
        cut_short = sample.time.max() < sample.observed.time.max()
        return cls(min(time, float(sample.time.max())) if cut_short else time, unseen)

    def with_unseen(self, survival: Any) -> Any:
        """The population's survival, from that of those who could be seen."""
        return survival * (1 - self.unseen) + self.unseen

    def mask_beyond(self, values: Array, times: Data) -> Array:
        """The values, with NaN and a warning where their times are later."""
        if not np.any(beyond := times > self.time):
            return values
        end = (
            "With unseen_share, nothing is known after the largest cutoff"
            if self.unseen
            else "The fit ends at its horizon"
        )
        warn(f"{end}, {self.time:.4g}, so results beyond it are NaN. Ask for earlier times.", LimitedRangeWarning)
        return np.where(beyond, np.nan, values)[()]


NO_HORIZON = Horizon()
