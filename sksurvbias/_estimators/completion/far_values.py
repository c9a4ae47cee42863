"""Warnings of covariates that lie far from the rest, as mistyped ones do, in the fit of a prognosis or in its use."""

from typing import NamedTuple, Self

import numpy as np

from ..._inputs.messages import name_rows, warn
from ..._inputs.placeholders import is_placeholder
from ..._inputs.sample import Sample
from ..._typing import Array

_FEW_SUBJECTS = 30  # with fewer, a wide gap may be chance
_MOST_OUTLIERS = 0.02  # as a share of the subjects at each end of a column; but three are always allowed for
_WIDE_GAP = 3  # as a multiple of the range of the values on its near side


def _last_before_gap(upwards: Array, bottom: float) -> float:
    """The last of some ascending values before a wide gap, in a column whose usual values begin at `bottom`."""
    is_wide = np.diff(upwards) > _WIDE_GAP * (upwards[:-1] - bottom)
    return float(upwards[:-1][is_wide].min(initial=upwards[-1]))


def _is_outlier(column: Array, sample: Sample) -> Array:
    """Mark the few of the caller's rows whose values a wide gap parts from those of all the sample's other subjects."""
    one_for_each_subject = sample.rows[sample.spread(max(10**6, len(sample)))]
    values = np.sort(column[one_for_each_subject])
    values = values[np.isfinite(values)]
    is_outlier = np.zeros(len(column), dtype=bool)
    if len(values) < _FEW_SUBJECTS:
        return is_outlier
    n_outer = max(3, int(_MOST_OUTLIERS * len(values)))
    lowest = values[: n_outer + 1]
    highest = values[-n_outer - 1 :]
    if lowest[-1] == highest[0]:  # such as the indicator of a rare level
        return is_outlier
    top = _last_before_gap(highest, bottom=lowest[-1])
    bottom = -_last_before_gap(-lowest[::-1], bottom=-highest[0])
    in_sample = column[sample.rows]
    is_outlier[sample.rows] = (in_sample < bottom) | (in_sample > top)
    return is_outlier


def warn_of_outliers(W: Array, names: list[str], sample: Sample, raw_columns: list[Array] | None = None) -> None:
    """Warn of each coded column of W in which a few rows lie far from the rest. W has the caller's order of rows.

    A term such as a spline's last can make outliers of sound values. So if W was made from `raw_columns`, a row counts
    only if it is an outlier in one of those too. Codes such as 999 have a warning of their own.
    """
    for name, column in zip(names, W.T, strict=True):
        is_outlier = _is_outlier(column, sample)
        if is_outlier.any() and raw_columns is not None:
            is_outlier &= np.any([_is_outlier(raw, sample) for raw in raw_columns], axis=0)
        if is_outlier.any() and not is_placeholder(column)[is_outlier].all():
            others = column[sample.rows][~is_outlier[sample.rows]]
            warn(
                f"The column {name!r} of X is {column[is_outlier][0]:.4g} in {name_rows(is_outlier)}, and otherwise "
                f"from {others.min():.4g} to {others.max():.4g}. So few rows then decide its effect on everyone's "
                "prognosis. Correct those values; if they are right, cap the column or take its log.",
                UserWarning,
            )


class ColumnRanges(NamedTuple):
    """The ranges of a fit's coded columns, widened to whole standard deviations so that they show nobody's value."""

    names: list[str]
    low: Array
    high: Array

    @classmethod
    def of(cls, W: Array, names: list[str]) -> Self:
        """The ranges of the columns of W. That of a constant column is everything, as the column has no effect."""
        varies = np.ptp(W, axis=0) > 0
        mean = W.mean(axis=0)
        spread = np.where(varies, W.std(axis=0), 1)
        low = mean + spread * np.floor((W.min(axis=0) - mean) / spread)
        high = mean + spread * np.ceil((W.max(axis=0) - mean) / spread)
        return cls(names, np.where(varies, low, -np.inf), np.where(varies, high, np.inf))

    def warn_of_extrapolation(self, W: Array) -> None:
        """Warn of each column in which new rows lie outside the range by more than its width."""
        width = self.high - self.low
        is_far = (self.low - W > width) | (W - self.high > width)
        for place in np.flatnonzero(is_far.any(axis=0)):
            rows = is_far[:, place]
            warn(
                f"The column {self.names[place]!r} of X is {W[rows, place][0]:.4g} in {name_rows(rows)}, far outside "
                f"the fit's values, which lie within {self.low[place]:.4g} to {self.high[place]:.4g}. Neither the "
                "prediction nor its limits can be trusted there. Check those values and their unit.",
                UserWarning,
            )
