"""The product limit along one path, for rows that enter and leave at given positions on it.

Two sets of rules share the code.

- With `reverse`, the failures are ends of observation, and the estimate is G. A row is at risk at its entry, and is not
  at its exit unless it fails there. A factor of zero is skipped.
- Without it, they are events, and the estimate is a survival function. A row is at risk on (entry, exit].

A step is a position at which rows fail. An array `found` (3, steps) holds that position, the weight that fails there,
and the weight that stays. A walk is a path along a curve in the plane of two times. Its positions end at 0.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, inner, kernel
from .vectors import add_exactly

_POSITION, _GONE, _STAY = 0, 1, 2  # the rows of `found`
_WEIGHT = 1  # `entries` and `exits` are (2, rows): a position, and a case weight
_ENTRY_1, _ENTRY_2, _EXIT_1, _EXIT_2 = 0, 1, 2, 3  # a row's four times: its entry and its exit in each coordinate
_NEVER_AT_RISK = 2  # added to the coordinate, 0 or 1, by which a row enters or leaves
_VALUE, _VARIANCE, _USABLE, _FIRST_ENTRY, _AFTER_ZERO, _SKIPPED = 0, 1, 2, 3, 4, 5  # the results of a walk


@inner
def _steps(
    enter: Array, enter_v: Array, leave: Array, leave_v: Array, failed: Array, reverse: bool, found: Array
) -> int:
    """Write the steps of a product limit to `found`, and return their number.

    The entry positions `enter` are sorted, with their case weights. So are the exits `leave`, with their case weights
    and whether they `failed`. Every row must be at risk somewhere.
    """
    n_steps = n_entered = n_left = 0
    at_risk = error = 0.0
    while n_left < len(leave):
        here = leave[n_left]
        while n_entered < len(enter) and (enter[n_entered] < here or (reverse and enter[n_entered] == here)):
            at_risk, error = add_exactly(at_risk, error, enter_v[n_entered])
            n_entered += 1
        gone = censored = 0.0
        while n_left < len(leave) and leave[n_left] == here:
            gone += leave_v[n_left] if failed[n_left] else 0.0
            censored += 0.0 if failed[n_left] else leave_v[n_left]
            at_risk, error = add_exactly(at_risk, error, -leave_v[n_left])
            n_left += 1
        if n_entered == n_left:  # leave no rounding error in an empty risk set
            at_risk = error = 0.0
        if gone > 0:
            censored_at_risk = 0.0 if reverse else censored
            found[_POSITION, n_steps] = here
            found[_GONE, n_steps] = gone
            found[_STAY, n_steps] = at_risk + error + censored_at_risk
            n_steps += 1
    return n_steps


steps = deferred(_steps)  # for callers in Python. A kernel calls `_steps`.


@kernel
def _unsort(values: Array, rows: Array, out: Array) -> None:
    """Write values[k] to out[rows[k]], which puts sorted values back in the order of the rows."""
    for k in range(len(rows)):
        out[rows[k]] = values[k]


@kernel
def _classify_rows(
    position: Array, fails: Array, reverse: bool, either: bool, enter_by: Array, leave_by: Array, failed: Array
) -> None:
    """For one walk, write the coordinate (0 or 1) by which each row enters and leaves, and whether it then fails.

    `position` (4, rows) is where the walk passes each of a row's four times. A row enters at its later entry, or with
    `either` at its earlier, and leaves at its earlier exit. If it is never at risk, both coordinates are marked so.
    """
    for row in range(len(failed)):
        enters_by_second = (position[_ENTRY_2, row] < position[_ENTRY_1, row]) == either
        entry = position[_ENTRY_2, row] if enters_by_second else position[_ENTRY_1, row]
        exit_1, exit_2 = position[_EXIT_1, row], position[_EXIT_2, row]
        first_exit = min(exit_1, exit_2)

        # If the exits tie, either may be a failure. But for G an event comes first, so only the second one counts.
        fails_by_first = (exit_1 <= exit_2) & fails[0, row] & ((exit_1 < exit_2) | (not reverse))
        fails_by_second = (exit_2 <= exit_1) & fails[1, row]
        failed[row] = fails_by_first | fails_by_second

        ever_at_risk = (entry < first_exit) | (reverse & failed[row] & (entry == first_exit))
        mark = _NEVER_AT_RISK * (not ever_at_risk)
        enter_by[row] = enters_by_second + mark
        leave_by[row] = (exit_2 < exit_1) + mark


@kernel
def _merge(
    first: Array, second: Array, rows: Array, coordinate: Array, v: Array, work: Array, picked: Array, out: Array
) -> int:
    """List the entries, or the exits, that happen up to the end of a walk, in order. Return their number.

    `first` and `second` are the sorted positions of that time in the two coordinates, and `rows` (2, rows) their rows.
    Each row is taken from its own `coordinate`, if from any. `picked` receives the rows, and `out` (2, rows) their
    positions and case weights. `work` is working space.

    No branch here depends on the data, since a wrong guess would cost more than the work that it saves.
    """
    # Copy each coordinate's own positions, and under them their rows, to `work`. End each list with an infinity.
    n_copied = 0
    second_starts = 0
    for c, positions in enumerate((first, second)):
        second_starts = n_copied
        for k in range(np.searchsorted(positions, 0.0, side="right")):
            work[0, n_copied] = positions[k]
            work[1, n_copied] = rows[c, k]
            n_copied += coordinate[rows[c, k]] == c  # otherwise the next one overwrites it
        work[0, n_copied] = np.inf
        n_copied += 1
    n_rows = n_copied - 2

    i, j = 0, second_starts
    for k in range(n_rows):
        from_first = int(work[0, i] <= work[0, j])
        taken = j + from_first * (i - j)  # i if it is from the first list, and otherwise j
        picked[k] = work[1, taken]
        out[_POSITION, k] = work[0, taken]
        i += from_first
        j += 1 - from_first
    for k in range(n_rows):
        out[_WEIGHT, k] = v[picked[k]]
    return n_rows


@kernel
def _multiply_steps(found: Array, n_steps: int, entries: Array, n_entries: int, reverse: bool, result: Array) -> None:
    """Multiply the factors of one walk's steps. Write the estimate to `result`, and add what else the steps give."""
    value = 1.0
    for k in range(n_steps):
        gone, stay = found[_GONE, k], found[_STAY, k]
        at_risk = gone + stay
        if stay > 0:
            value *= stay / at_risk
            result[_VARIANCE] += gone / at_risk**2
        elif reverse:
            result[_SKIPPED] += 1
        else:
            value = 0.0
            for i in range(n_entries):
                enters_later = found[_POSITION, k] <= entries[_POSITION, i] < 0
                result[_AFTER_ZERO] += entries[_WEIGHT, i] * enters_later
            break
    result[_VALUE] = value


@kernel
def _add_later_steps(found: Array, n_steps: int, rows: Array, positions: Array, sign: float, out: Array) -> None:
    """For each of `rows`, add `sign` times the effect of staying through every step from its position on to `out`.

    The `positions` are sorted. The effect is that of a unit of case weight on the log estimate.
    """
    k = n_steps - 1
    effect = 0.0
    for i in range(len(rows) - 1, -1, -1):
        while k >= 0 and found[_POSITION, k] >= positions[i]:
            gone, stay = found[_GONE, k], found[_STAY, k]
            if stay > 0:
                effect += 1 / stay - 1 / (gone + stay)
            k -= 1
        out[rows[i]] += sign * effect


@kernel
def _add_step_at_exit(
    found: Array, n_steps: int, rows: Array, positions: Array, failed: Array, reverse: bool, out: Array
) -> None:
    """For each of `rows`, add to `out` its effect on the log factor of any step at its exit. `positions` are sorted."""
    k = 0
    for i in range(len(rows)):
        while k < n_steps and found[_POSITION, k] < positions[i]:
            k += 1
        if k == n_steps or found[_STAY, k] <= 0:
            continue
        gone, stay = found[_GONE, k], found[_STAY, k]
        if failed[i]:
            out[rows[i]] -= 1 / (gone + stay)
        elif not reverse and found[_POSITION, k] == positions[i]:  # it outlasts the failures that it ties with
            out[rows[i]] += 1 / stay - 1 / (gone + stay)


@kernel
def walk_curves(
    positions: tuple[Array, Array, Array, Array],
    rows: Array,
    walks: Array,
    fails: Array,
    v: Array,
    reverse: bool,
    either: bool,
    closed: bool,
    gradient: Array,
) -> Array:
    """The product limit along curves to many points of the plane, with no sort.

    Parameters
    ----------
    positions
        For each of a row's four times (entry 1, entry 2, exit 1, exit 2), an array (ends, sorted rows). It says where a
        walk passes that time, for each value at which walks end in that coordinate. Entry 2 may have no ends, and then
        delays nobody.
    rows : (4, rows)
        The rows in order of each of those times.
    walks : (2, walks)
        The index of each walk's end, in each coordinate.
    fails : (2, rows)
        Whether leaving by each coordinate is a failure.
    either
        Whether a row is at risk once the walk has passed one of its entries, and not only after both.
    closed
        Whether the failures at the end point itself count.
    gradient : (walks, rows), or empty
        Receives the derivative of each log estimate in the case weights `v`.

    Returns
    -------
    (6, walks)
        The estimate; its squared relative error; the weight that is ever at risk on the curve; the first entry's
        position; the weight that enters after the estimate has fallen to zero; and the number of zero factors skipped.
    """
    n_rows, n_walks = len(v), walks.shape[1]
    result = np.zeros((6, n_walks))

    # Working space for one walk. These are in the order of the rows,
    position = np.full((4, n_rows), -np.inf)
    enter_by, leave_by = np.empty(n_rows, np.int8), np.empty(n_rows, np.int8)
    failed = np.empty(n_rows, np.bool_)
    # and these in the order of the walk.
    entering, leaving = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64)
    entries, exits = np.empty((2, n_rows)), np.empty((2, n_rows))
    exit_failed = np.empty(n_rows, np.bool_)
    found = np.empty((3, n_rows))
    work = np.empty((2, n_rows + 3))

    for w in range(n_walks):
        for which in range(4):
            ends = walks[which % 2]
            is_as_before = w > 0 and ends[w] == ends[w - 1]
            if len(positions[which]) and not is_as_before:
                _unsort(positions[which][ends[w]], rows[which], position[which])
        _classify_rows(position, fails, reverse, either, enter_by, leave_by, failed)
        usable_weight = 0.0
        for row in range(n_rows):
            usable_weight += v[row] * (leave_by[row] < _NEVER_AT_RISK)
        result[_USABLE, w] = usable_weight

        # Put the entries in the order of the walk, and the exits.
        end_1, end_2 = walks[0, w], walks[1, w]
        entry_1, exit_1, exit_2 = positions[_ENTRY_1][end_1], positions[_EXIT_1][end_1], positions[_EXIT_2][end_2]
        entry_2 = positions[_ENTRY_2][end_2] if len(positions[_ENTRY_2]) else entry_1[:0]
        n_entries = _merge(entry_1, entry_2, rows[:2], enter_by, v, work, entering, entries)
        n_exits = _merge(exit_1, exit_2, rows[2:], leave_by, v, work, leaving, exits)
        entry_at, exit_at = entries[_POSITION, :n_entries], exits[_POSITION, :n_exits]
        for k in range(n_exits):
            exit_failed[k] = failed[leaving[k]]

        n_steps = _steps(entry_at, entries[_WEIGHT], exit_at, exits[_WEIGHT], exit_failed, reverse, found)
        if not closed and n_steps and found[_POSITION, n_steps - 1] == 0:
            n_steps -= 1
        _multiply_steps(found, n_steps, entries, n_entries, reverse, result[:, w])
        result[_FIRST_ENTRY, w] = entry_at[0] if n_entries else np.inf

        if len(gradient):
            # A row stays through the steps from its entry on, less those from its exit on.
            at_risk_from = entry_at if reverse else np.nextafter(entry_at, np.inf)
            _add_later_steps(found, n_steps, leaving[:n_exits], exit_at, -1.0, gradient[w])
            _add_later_steps(found, n_steps, entering[:n_entries], at_risk_from, 1.0, gradient[w])
            _add_step_at_exit(found, n_steps, leaving[:n_exits], exit_at, exit_failed, reverse, gradient[w])
    return result
