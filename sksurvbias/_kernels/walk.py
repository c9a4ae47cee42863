"""The product limit along one path, for rows that enter and leave at given positions.

Two tie rules share the code. With `reverse`, the failures are ends of observation (the estimate is G): a row that
enters at u is at risk at u, and one that leaves at u without failing is not. Without it they are events (the estimate
is S): a row is at risk on (enter, leave].
"""

import numpy as np

from .._typing import Array
from .compile import kernel


@kernel
def _add(total: float, error: float, x: float) -> tuple[float, float]:
    """Add without rounding error, since a risk set is a small difference of large sums."""
    new = total + x
    part = new - total
    return new, error + ((total - (new - part)) + (x - part))


@kernel
def steps(enter: Array, enter_v: Array, leave: Array, leave_v: Array, failed: Array, reverse: bool, out: Array) -> int:
    """Fill the rows of `out` with each failure position, the weight that fails there and the weight that stays.

    Entries and exits are sorted separately, and every row is at risk somewhere. Returns the number of positions.
    """
    n_steps = entered = i = 0
    total = error = 0.0
    while i < len(leave):
        u = leave[i]
        while entered < len(enter) and (enter[entered] < u or (reverse and enter[entered] == u)):
            total, error = _add(total, error, enter_v[entered])
            entered += 1
        gone = lost = 0.0
        while i < len(leave) and leave[i] == u:
            gone += leave_v[i] if failed[i] else 0.0
            lost += 0.0 if failed[i] else leave_v[i]
            total, error = _add(total, error, -leave_v[i])
            i += 1
        if entered == i:
            total = error = 0.0
        if gone > 0:
            out[0, n_steps] = u
            out[1, n_steps] = gone
            out[2, n_steps] = total + error + (0.0 if reverse else lost)
            n_steps += 1
    return n_steps


@kernel
def _merge(a: Array, a_rows: Array, b: Array, b_rows: Array, first: bool, at: Array, order: Array) -> None:
    """Order the rows by the first (or last) of their two sorted positions, and note that position in `at`."""
    n = len(a)
    at[:] = np.nan
    i = j = k = 0
    while k < n:
        from_a = j == n or (i < n and a[i] <= b[j])
        row = a_rows[i] if from_a else b_rows[j]
        u = a[i] if from_a else b[j]
        i += from_a
        j += not from_a
        fresh = np.isnan(at[row])
        at[row] = u if fresh or not first else at[row]
        order[k] = row
        k += fresh == first


@kernel
def _usable(order: Array, at: Array, usable: Array, v: Array, rows: Array, out: Array) -> int:
    """Copy out the position and weight of the usable rows, up to the end of the walk."""
    k = 0
    for row in order:
        if at[row] > 0:
            break
        rows[k], out[0, k], out[1, k] = row, at[row], v[row]
        k += usable[row]
    return k


@kernel
def _gradient(found: Array, n_steps: int, order: Array, at: Array, sign: float, out: Array) -> None:
    """Add to each row the derivative of the factors that lie before its position."""
    k, passed = 0, 0.0
    for row in order:
        while k < n_steps and found[0, k] < at[row]:
            if found[2, k] > 0:
                passed += 1 / found[2, k] - 1 / (found[1, k] + found[2, k])
            k += 1
        out[row] += sign * passed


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
    orders. Column w of `walks` picks the end of walk w in each coordinate. `fails[c]` says whether leaving by
    coordinate c is a failure. `closed` counts the failures at the end point. If `gradient` has rows, they receive
    the derivative of each log estimate in `v` (with `reverse` only).

    Returns, for each walk: the estimate; its squared relative error; the usable weight; the first entry; the
    weight that enters after the estimate has fallen to zero; and the number of zero factors skipped.
    """
    n = len(v)
    result = np.zeros((6, walks.shape[1]))
    enter, leave = np.empty(n), np.empty(n)
    enter_order, leave_order, picked = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    failed, usable, failed_in_order = np.empty(n, np.bool_), np.empty(n, np.bool_), np.empty(n, np.bool_)
    entries, exits, found = np.empty((2, n)), np.empty((2, n)), np.empty((3, n))
    for w in range(walks.shape[1]):
        a, b = positions[2][walks[0, w]], positions[3][walks[1, w]]
        if reverse:  # only the first coordinate delays entry
            first = positions[0][walks[0, w]]
            for k in range(n):
                enter_order[k] = rows[0, k]
                enter[rows[0, k]] = first[k]
        else:
            _merge(positions[0][walks[0, w]], rows[0], positions[1][walks[1, w]], rows[1], either, enter, enter_order)
        _merge(a, rows[2], b, rows[3], True, leave, leave_order)
        for k in range(n):
            row = rows[2, k]
            failed[row] = (a[k] == leave[row]) & fails[0, row]
        for k in range(n):
            row = rows[3, k]
            if b[k] == leave[row]:
                failed[row] = fails[1, row] or (failed[row] and not reverse)
        for row in range(n):
            usable[row] = (enter[row] < leave[row]) | (reverse & failed[row] & (enter[row] == leave[row]))
            result[2, w] += v[row] * usable[row]

        n_in = _usable(enter_order, enter, usable, v, picked, entries)
        n_out = _usable(leave_order, leave, usable, v, picked, exits)
        for k in range(n_out):
            failed_in_order[k] = failed[picked[k]]
        n_steps = steps(entries[0, :n_in], entries[1], exits[0, :n_out], exits[1], failed_in_order, reverse, found)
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
            _gradient(found, n_steps, leave_order, leave, 1.0, out)
            _gradient(found, n_steps, enter_order, enter, -1.0, out)
            k = 0
            for row in picked[:n_out]:
                while k < n_steps and found[0, k] < leave[row]:
                    k += 1
                if failed[row] and k < n_steps and found[2, k] > 0:
                    out[row] -= 1 / (found[1, k] + found[2, k])
            for row in range(n):
                out[row] *= usable[row]
    return result
