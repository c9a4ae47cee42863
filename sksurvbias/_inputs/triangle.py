"""The reporting triangle: cases by period of origin, and by the number of periods until their report."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._typing import Array
from .reports import DAY, TOTAL, Reports

PERIODS = "day", "week", "month"
_MOST_CELLS = 2 * 10**8


@dataclass(frozen=True)
class Calendar:
    """Numbers the days, weeks or months. Weeks start on the weekday of `anchor`."""

    period: str
    anchor: np.datetime64

    @classmethod
    def of(cls, period: str, origins: Array) -> Self:
        """Weeks start on the weekday that most dates of origin have, or if there is none, on that of the earliest."""
        days = np.unique(origins)
        weekdays = days.astype(int) % 7
        is_commonest = weekdays == np.bincount(weekdays).argmax()
        return cls(period, days[is_commonest][0] if is_commonest.mean() > 0.5 else days[0])

    def number(self, days: Array | np.datetime64) -> Array:
        """The period in which each day falls."""
        if self.period == "month":
            return np.asarray(days).astype("datetime64[M]").astype(int)
        return np.asarray(days - self.anchor).astype(int) // self._n_days

    def first_day(self, numbers: Array | int) -> Array:
        """The day on which each period starts."""
        if self.period == "month":
            return np.asarray(numbers).astype("datetime64[M]").astype(DAY)
        return self.anchor + np.asarray(numbers) * self._n_days

    @property
    def _n_days(self) -> int:
        return 7 if self.period == "week" else 1


@dataclass(frozen=True)
class Triangle:
    """The cases that were reported within the longest delay, for every period from the first origin to the present.

    `counts` is of shape (n_groups, n_origins, n_delays), with one group if `labels` is None. `arrived` is of shape
    (n_origins, n_delays), and is the share of each cell's reports that is due by now.
    """

    counts: Array
    arrived: Array
    origins: pd.DatetimeIndex
    labels: pd.Index | None

    @classmethod
    def of(cls, reports: Reports, calendar: Calendar, max_delay: int) -> Self:
        """Count the reports by period. A period with no cases gets zeros."""
        origin = calendar.number(reports.origin)
        delay = calendar.number(reports.report) - origin
        in_time = delay <= max_delay
        if not np.any(reports.count[in_time] > 0):
            raise ValueError(
                f"By {reports.now}, no case had been reported within max_delay={max_delay} {calendar.period}s. Give a "
                "later date, or a longer max_delay or period."
            )
        first = int(origin[in_time].min())
        last = int(calendar.number(reports.now))
        n_groups = 1 if reports.labels is None else len(reports.labels)
        shape = (n_groups, last - first + 1, max_delay + 1)
        if np.prod(shape, dtype=float) > _MOST_CELLS:
            raise ValueError(
                f"{n_groups:,} group(s) by {shape[1]:,} {calendar.period}s by {shape[2]:,} delays are too many. The "
                f"dates run from {calendar.first_day(first)} to {reports.now}: correct any that is wrong, drop the "
                "oldest, or merge groups."
            )
        counts = np.zeros(shape, dtype=np.int64)
        np.add.at(counts, (reports.group[in_time], origin[in_time] - first, delay[in_time]), reports.count[in_time])

        report = np.add.outer(np.arange(first, last + 1), np.arange(max_delay + 1))
        arrived = np.where(report == last, _share_of_present(reports, calendar, max_delay), report < last)
        origins = pd.DatetimeIndex(calendar.first_day(np.arange(first, last + 1)), name="origin").as_unit("us")
        return cls(_with_corrections(counts, origins), arrived, origins, reports.labels)

    @property
    def index(self) -> pd.Index:
        """The origins; with groups, those of each group in turn and then those of the total."""
        if self.labels is None:
            return self.origins
        names = [self.labels.name, "origin"]
        groups = pd.Index([*self.labels, TOTAL], dtype=object)
        # The levels keep this order, so that pandas finds the index sorted and can slice it.
        codes = np.indices((len(groups), len(self.origins))).reshape(2, -1)
        return pd.MultiIndex(levels=[groups, self.origins], codes=codes, names=names)

    @property
    def reported(self) -> Array:
        """The cases so far, with a column for each origin: a row for each group, if any, and then the total's."""
        by_group = self.counts.sum(axis=2)
        if self.labels is None:
            return by_group
        return np.vstack([by_group, by_group.sum(axis=0)])

    @property
    def is_open(self) -> Array:
        """Whether each origin can still get reports."""
        return self.arrived[:, -1] < 1


def _share_of_present(reports: Reports, calendar: Calendar, max_delay: int) -> Array:
    """For each delay, the share of the present period's reports that is due by now.

    It is the share that came by the same day of earlier periods. So it is 1 if each week's reports bear one date.
    """
    present = calendar.number(reports.now)
    start, end = calendar.first_day(present + np.arange(2))
    period = calendar.number(reports.report)
    came_later = reports.report - calendar.first_day(period) > reports.now - start
    if reports.now + 1 == end or not came_later.any():
        return np.ones(max_delay + 1)

    # Cases of the period itself come late in it, and those of the period before come early. Older ones come evenly.
    kind = np.minimum(period - calendar.number(reports.origin), 2)
    cases = np.maximum(reports.count, 0) * (period < present)
    elapsed = (reports.now + 1 - start) / (end - start)
    shares = (np.bincount(kind, cases * ~came_later, 3) + elapsed) / (np.bincount(kind, cases, 3) + 1)
    return shares[np.minimum(np.arange(max_delay + 1), 2)]


def _with_corrections(counts: Array, origins: pd.DatetimeIndex) -> Array:
    """The counts, with each negative one taken from the latest earlier reports of its origin."""
    if counts.min() >= 0:
        return counts
    so_far = counts.cumsum(axis=2)
    is_negative = (so_far < 0).any(axis=(0, 2))
    if is_negative.any():
        raise ValueError(
            f"Negative counts take away more cases than had been reported for the origin {origins[is_negative][0]:%F}. "
            "Give each correction the origin of the cases that it removes."
        )
    still_standing = np.minimum.accumulate(so_far[..., ::-1], axis=2)[..., ::-1]
    return np.diff(still_standing, axis=2, prepend=0)
