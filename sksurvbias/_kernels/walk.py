"""The product limit along one path, for rows that enter and leave at given positions.

Two tie rules share the code. With `reverse`, the failures are ends of observation (the estimate is G): a row that
enters at u is at risk at u, and one that leaves at u without failing is not. Without it they are events (the estimate
is S): a row is at risk on (enter, leave].
"""

import numpy as np

from .._typing import Array
from .compile import deferred, inner, kernel
from .vectors import add_exactly


@inner
def _steps(enter: Array, enter_v: Array, leave: Array, leave_v: Array, failed: Array, reverse: bool, out: Array) -> int:
    """Fill the rows of `out` with each failure position, the weight that fails there and the weight that stays.

    Entries and exits are sorted separately, and every row is at risk somewhere. Returns the number of positions.
    """
    n_steps = entered = i = 0
    total = error = 0.0
    while i < len(leave):
        u = leave[i]
        while entered < len(enter) and (enter[entered] < u or (reverse and enter[entered] == u)):
            total, error = add_exactly(total, error, enter_v[entered])
            entered += 1
        gone = lost = 0.0
        while i < len(leave) and leave[i] == u:
            gone += leave_v[i] if failed[i] else 0.0
            lost += 0.0 if failed[i] else leave_v[i]
            total, error = add_exactly(total, error, -leave_v[i])
            i += 1
        if entered == i:
            total = error = 0.0
        if gone > 0:
            out[0, n_steps] = u
            out[1, n_steps] = gone
            out[2, n_steps] = total + error + (0.0 if reverse else lost)
            n_steps += 1
    return n_steps


steps = deferred(_steps)


@kernel
def _by_row(position: Array, rows: Array, out: Array) -> None:
    for k in range(len(rows)):
        out[rows[k]] = position[k]


@kernel
def _in_order(a: Array, b: Array, rows: Array, side: Array, v: Array, work: Array, picked: Array, out: Array) -> int:
    """Merge two sorted coordinates up to the end of the walk, taking each row from its `side` (0, 1, or neither).

    `picked` receives the rows, and `out` their positions and weights. Returns their number. No branch here depends
    on the data, since a wrong guess costs more than the work that it would save.
    """
    ends, n = [0, 0], 0
    for c, position in enumerate((a, b)):
        for k in range(np.searchsorted(position, 0.0, side="right")):
            work[0, n], work[1, n] = position[k], rows[c, k]
            n += side[rows[c, k]] == c
        work[0, n], ends[c] = np.inf, n
        n += 1
    i, j = 0, ends[0] + 1
    for k in range(n - 2):
        first = int(work[0, i] <= work[0, j])
        taken = j + first * (i - j)
        picked[k], out[0, k] = work[1, taken], work[0, taken]
        i, j = i + first, j + 1 - first
    for k in range(n - 2):
        out[1, k] = v[picked[k]]
    return n - 2


@kernel
def _gradient(found: Array, n_steps: int, order: Array, at: Array, sign: float, out: Array) -> None:
    """Take from each row the derivative of the factors at or after its position."""
    k, ahead = n_steps - 1, 0.0
    for i in range(len(order) - 1, -1, -1):
        while k >= 0 and found[0, k] >= at[i]:
            if found[2, k] > 0:
                ahead += 1 / found[2, k] - 1 / (found[1, k] + found[2, k])
            k -= 1
        out[order[i]] -= sign * ahead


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
    """The product limit along many curves, with no sort.

    `positions` holds the two entry and the two exit coordinates, as (ends, sorted rows) arrays, and `rows` their
    orders. The second entry may have no ends, and then delays nobody. Column w of `walks` picks the end of walk w in
    each coordinate. `fails[c]` says whether leaving by coordinate c is a failure. `closed` counts the failures at the
    end point. If `gradient` has rows, they receive the derivative of each log estimate in `v`.

    Returns, for each walk: the estimate; its squared relative error; the usable weight; the first entry; the
    weight that enters after the estimate has fallen to zero; and the number of zero factors skipped.
    """
    n = len(v)
    result = np.zeros((6, walks.shape[1]))
    at, work = np.full((4, n), -np.inf), np.empty((2, n + 3))
    entering, leaving = np.empty(n, np.int64), np.empty(n, np.int64)
    enter_side, leave_side = np.empty(n, np.int8), np.empty(n, np.int8)
    failed, failed_in_order = np.empty(n, np.bool_), np.empty(n, np.bool_)
    entries, exits, found = np.empty((2, n)), np.empty((2, n)), np.empty((3, n))
    for w in range(walks.shape[1]):
        for c in range(4):
            if (w == 0 or walks[c % 2, w] != walks[c % 2, w - 1]) and len(positions[c]):
                _by_row(positions[c][walks[c % 2, w]], rows[c], at[c])
        for row in range(n):
            late = (at[1, row] < at[0, row]) == either
            a, b, enter = at[2, row], at[3, row], at[1, row] if late else at[0, row]
            by_first, by_second = (a <= b) & fails[0, row], (b <= a) & fails[1, row]
            failed[row] = by_second | (by_first & ((a < b) | (not reverse)))
            usable = (enter < min(a, b)) | (reverse & failed[row] & (enter == min(a, b)))
            enter_side[row], leave_side[row] = late + 2 * (not usable), (b < a) + 2 * (not usable)
        usable_weight = 0.0
        for row in range(n):
            usable_weight += v[row] * (leave_side[row] < 2)
        result[2, w] = usable_weight

        i, j = walks[0, w], walks[1, w]
        second = positions[1][j] if len(positions[1]) else positions[0][0, :0]
        n_in = _in_order(positions[0][i], second, rows[:2], enter_side, v, work, entering, entries)
        n_out = _in_order(positions[2][i], positions[3][j], rows[2:], leave_side, v, work, leaving, exits)
        for k in range(n_out):
            failed_in_order[k] = failed[leaving[k]]
        n_steps = _steps(entries[0, :n_in], entries[1], exits[0, :n_out], exits[1], failed_in_order, reverse, found)
        if n_steps and not closed and found[0, n_steps - 1] == 0:
            n_steps -= 1

        value = 1.0
        for k in range(n_steps):
            risk = found[1, k] + found[2, k]
            if found[2, k] > 0:
                value *= found[2, k] / risk
                result[1, w] += found[1, k] / risk**2
            elif reverse:
                result[5, w] += 1
            else:
                value = 0.0
                for i in range(n_in):
                    result[4, w] += entries[1, i] * (found[0, k] <= entries[0, i] < 0)
                break
        result[0, w] = value
        result[3, w] = entries[0, 0] if n_in else np.inf

        if len(gradient):
            out = gradient[w]
            _gradient(found, n_steps, leaving[:n_out], exits[0], 1.0, out)
            _gradient(
                found, n_steps, entering[:n_in], entries[0] if reverse else np.nextafter(entries[0], np.inf), -1.0, out
            )
            k = 0
            for i in range(n_out):
                while k < n_steps and found[0, k] < exits[0, i]:
                    k += 1
                if k == n_steps or found[2, k] <= 0:
                    continue
                if failed_in_order[i]:
                    out[leaving[i]] -= 1 / (found[1, k] + found[2, k])
                elif not reverse and found[0, k] == exits[0, i]:  # it outlasts the failures that it ties with
                    out[leaving[i]] += 1 / found[2, k] - 1 / (found[1, k] + found[2, k])
    return result
