"""Times that are equal but for round-off, such as 0.1 + 0.2 and 0.3, made equal."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Data

# The relative differences that count as round-off.
_DOUBLE = 1e-12
_SINGLE = 3e-7
_SUBTRACTED = 1.5e-8  # where the times are differences of large numbers, such as calendar years

_DECIMALS = 4
_LARGEST_ROUNDED = 1e11  # a larger float has hardly four decimals, and rounding infinity would overflow


def is_single(values: Data) -> bool:
    """Whether a column has single precision."""
    return str(getattr(values, "dtype", "")).lower() in ("float32", "float[pyarrow]")


def from_single(values: Array) -> Array:
    """Numbers that had single precision, as the decimals that were meant: 0.1, and not 0.10000000149."""
    shortest_text = values.astype(np.float32).astype(str)
    return shortest_text.astype(float)


def _has_short_decimals(values: Array) -> bool:
    """Whether rounding to four decimals would change the values only by round-off."""
    values = values[np.abs(values) < _LARGEST_ROUNDED]
    change = np.abs(values - values.round(_DECIMALS))
    return bool((change <= np.minimum(1e-10 * np.abs(values), 5e-12)).all())


def short_decimals(times: dict[str, Array]) -> dict[str, Array]:
    """The columns at four decimals, if none loses more than round-off; otherwise the columns as they are.

    Then 1903.4 - 1900.1 ties with a 3.3 from another table.
    """
    if not all(_has_short_decimals(column[:100]) for column in times.values()):  # this rules out most data quickly
        return times
    if not all(_has_short_decimals(column) for column in times.values()):
        return times
    rounded = {}
    for name, column in times.items():
        short = column.clip(-_LARGEST_ROUNDED, _LARGEST_ROUNDED).round(_DECIMALS)
        rounded[name] = np.where(np.abs(column) < _LARGEST_ROUNDED, short, column)
    return rounded


class _Tolerance(NamedTuple):
    """Round-off is this `share` of a time, or of `least_time` if the time is smaller."""

    share: float
    least_time: float = 0.0


def _double_tolerance(ordered: Array, gaps: Array) -> _Tolerance:
    """The round-off of sorted times of double precision. It is wider if their `gaps` show lost digits."""
    if len(gaps) == 0:
        return _Tolerance(_DOUBLE)
    typical_time = abs(ordered[len(ordered) // 2])
    if typical_time == 0:
        typical_time = np.abs(ordered).mean()

    # The first gaps that are not 0, in units of the wider tolerance.
    examined = np.flatnonzero(gaps[: 10**5])
    widths = gaps[examined] / np.maximum(np.abs(ordered[examined + 1]), typical_time) / _SUBTRACTED
    n_within = np.sum(widths <= 1)
    n_somewhat_wider = np.sum((widths > 1) & (widths < 1000))

    # Times that truly differ have far more gaps that are somewhat wider than gaps within the tolerance. Round-off
    # needs a lead of two gaps, or of one if some gap is tiny.
    lead_needed = 1 if np.any(widths < 1e-3) else 2
    if n_within >= n_somewhat_wider + lead_needed:
        return _Tolerance(_SUBTRACTED, typical_time)
    return _Tolerance(_DOUBLE)


def _first_of_runs(values: Array, tolerance: _Tolerance) -> Array:
    """For each of some sorted, distinct values, the first value of its run.

    A value joins a run if it is within the tolerance of the run's first value, so that runs cannot grow by chaining.
    """
    first = values.copy()
    for k in range(1, len(values)):
        value, start_of_run = values[k], first[k - 1]
        is_near = value - start_of_run <= tolerance.share * max(abs(value), tolerance.least_time)
        if is_near and (value % 1 != 0 or start_of_run % 1 != 0):
            first[k] = start_of_run
    return first


def _replaced(values: Array, keys: Array, replacements: Array) -> Array:
    """The values, with each one that is among the sorted `keys` changed to the replacement of that key."""
    place = np.searchsorted(keys[:-1], values)  # a value past the last key is compared with that one
    return np.where(keys[place] == values, replacements[place], values)


def merge_near_ties(times: dict[str, Array], *, single: bool) -> dict[str, Array]:
    """The columns, with each run of nearly equal values, from any of them, replaced by the smallest of the run.

    `single` says that some column had single precision. Two whole numbers are never made equal, so that counts of
    seconds or days stay as they are.
    """
    ordered = np.concatenate(list(times.values()))
    ordered.sort()
    ordered = ordered[np.searchsorted(ordered, -np.inf, "right") : np.searchsorted(ordered, np.inf)]  # the finite ones
    gaps = np.diff(ordered)
    tolerance = _Tolerance(_SINGLE) if single else _double_tolerance(ordered, gaps)

    # The neighbours that only round-off parts.
    # Few gaps are within the tolerance of even the largest time, which spares long arrays in the exact comparison.
    largest = np.abs(np.r_[ordered[:1], ordered[-1:], tolerance.least_time]).max()
    narrow = np.flatnonzero((gaps > 0) & (gaps <= tolerance.share * largest))
    lower, upper = ordered[narrow], ordered[narrow + 1]
    is_near = gaps[narrow] <= tolerance.share * np.maximum(np.abs(upper), tolerance.least_time)
    lower, upper = lower[is_near], upper[is_near]
    may_merge = (lower % 1 != 0) | (upper % 1 != 0)
    if not may_merge.any():
        return times

    nearly_tied = np.union1d(lower[may_merge], upper[may_merge])
    merged = _first_of_runs(nearly_tied, tolerance)
    return {name: _replaced(column, nearly_tied, merged) for name, column in times.items()}


def tied_with(computed: Array, recorded: Array) -> Array:
    """The computed times, made equal to each other and to the `recorded` ones wherever only round-off parts them."""
    recorded = np.unique(recorded)
    merged = merge_near_ties({"computed": computed, "recorded": recorded}, single=False)
    # Merging may have moved a recorded time too. A computed time that ties with it takes its value from before.
    return _replaced(merged["computed"], keys=merged["recorded"], replacements=recorded)
