"""Times that are equal but for round-off, such as 0.1 + 0.2 and 0.3, made equal."""

import numpy as np

from ..._typing import Array, Data

_DOUBLE, _SINGLE = 1e-12, 3e-7  # relative differences that count as round-off
_SUBTRACTED = 1.5e-8  # the same after subtracting large numbers, such as calendar years, and of at least a typical time


def is_single(values: Data) -> bool:
    """Whether a column has single precision."""
    return str(getattr(values, "dtype", "")).lower() in ("float32", "float[pyarrow]")


def from_single(values: Array) -> Array:
    """Numbers that had single precision, as the decimals that were meant."""
    return values.astype(np.float32).astype(str).astype(float)


def short_decimals(times: dict[str, Array]) -> dict[str, Array]:
    """The columns at four decimals, if only round-off is lost. Then 1903.4 - 1900.1 ties with a 3.3 from elsewhere."""
    for rows in (slice(100), slice(None)):  # the first few rule out most data
        for column in times.values():
            values = column[rows][np.abs(column[rows]) < 1e11]
            if (np.abs(values - values.round(4)) > np.minimum(1e-10 * np.abs(values), 5e-12)).any():
                return times
    return {name: np.where(np.abs(x) < 1e11, x.clip(-1e11, 1e11).round(4), x) for name, x in times.items()}


def merge_near_ties(times: dict[str, Array], *, single: bool) -> dict[str, Array]:
    """The columns, with each run of nearly equal values replaced by one of them. `single` is for float32 input.

    Two whole numbers are never made equal, so that counts of seconds or days stay as they are.
    """
    values, tolerance = np.sort(np.concatenate(list(times.values()))), _SINGLE if single else _DOUBLE
    values = values[np.isfinite(values)]
    gaps, floor = np.diff(values), 0.0
    if not single and len(gaps):
        some, typical = np.flatnonzero(gaps[: 10**5]), abs(values[len(values) // 2]) or np.abs(values).mean()
        relative = gaps[some] / np.maximum(np.abs(values[some + 1]), typical) / _SUBTRACTED
        # Times that truly differ have far more gaps that are a little wider. One gap alone counts only if it is tiny.
        if np.sum(relative <= 1) + np.any(relative < 1e-3) > 1 + np.sum((relative > 1) & (relative < 1000)):
            tolerance, floor = _SUBTRACTED, typical
    near = np.flatnonzero((gaps > 0) & (gaps <= tolerance * np.maximum(np.abs(values[1:]), floor)))
    if not len(near := near[(values[near] % 1 != 0) | (values[near + 1] % 1 != 0)]):
        return times
    old = np.union1d(values[near], values[near + 1])
    new = old.copy()
    for k in range(1, len(old)):  # each value joins the first of its run, so that runs cannot chain
        if old[k] - new[k - 1] <= tolerance * max(abs(old[k]), floor) and (old[k] % 1 or new[k - 1] % 1):
            new[k] = new[k - 1]
    places = {name: np.minimum(np.searchsorted(old, column), len(old) - 1) for name, column in times.items()}
    return {name: np.where(old[k] == times[name], new[k], times[name]) for name, k in places.items()}


def tied_with(computed: Array, recorded: Array) -> Array:
    """The computed times, made equal to each other and to the `recorded` ones wherever only round-off parts them."""
    recorded = np.unique(recorded)
    merged = merge_near_ties({"computed": computed, "recorded": recorded}, single=False)
    place = np.minimum(np.searchsorted(merged["recorded"], merged["computed"]), len(recorded) - 1)
    return np.where(merged["recorded"][place] == merged["computed"], recorded[place], merged["computed"])
