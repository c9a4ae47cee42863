"""How much follow-up a fit rests on, which it remembers after its rows are gone."""

from typing import NamedTuple, Self

import numpy as np

from ..._inputs.columns import as_points
from ..._inputs.messages import warn
from ..._inputs.outcome.fields import names_in
from ..._inputs.sample import Sample
from ..._inputs.split_rows import total_by_subject
from ..._typing import Array, Data
from ...exceptions import ShortFollowUpWarning

_FAR = 1.5  # a time over this multiple of the end of follow-up is far after it
FAR_TIMES = "says nothing of times so far after it"  # a part of the warning, by which scores hide it


class FollowUp(NamedTuple):
    """The last time of a fit's rows, and the size of its real subjects' follow-up. The defaults say nothing."""

    end: float = np.inf
    n_subjects: int = 0
    n_events: int = 0
    mean_time: float = 0.0
    has_counts: bool = False  # whether some row stood for several subjects

    @classmethod
    def of(cls, sample: Sample, cause: object = None) -> Self:
        """The follow-up of a sample, with the events of any one `cause`. It ends where any filled-in rows do."""
        subjects = sample.observed
        is_event = subjects.event
        if cause is not None and subjects.causes is not None and len(subjects.causes):
            is_event = is_event & (subjects.causes == cause)[subjects.cause]
        n_events = np.count_nonzero(is_event) if subjects.count is None else subjects.count @ is_event
        n_subjects = total_by_subject(subjects, subjects.counts)
        has_counts = subjects.count is not None and bool((subjects.count > 1).any())
        return cls(float(sample.time.max()), int(n_subjects), int(n_events), float(subjects.time.mean()), has_counts)

    def warn_of_lost_counts(self, y: Array) -> None:
        """Warn if the fit had counts, and a `y` that is passed afterwards has none."""
        if self.has_counts and "count" not in names_in(y):
            warn(
                "y lacks ['count'], which the model was fitted with, so each row is taken for one subject. Pass a y "
                "with the counts; if each row is one subject, pass TruncSurv.extend(y, count=np.ones(len(y))).",
                UserWarning,
            )

    def warn_of_far_times(self, times: Data) -> None:
        """Warn of a prediction far after the end. Infinity passes, as it is no slip, but asks for the curve's limit."""
        times = as_points(times, "times")
        if np.any(np.isfinite(times) & (times > _FAR * self.end)):
            warn(
                f"Follow-up ends at time {self.end:.6g}, so the data {FAR_TIMES}. There a curve only repeats its last "
                "value, or follows its assumed form. Check the unit of the times, and ask for times up to that end.",
                ShortFollowUpWarning,
            )
