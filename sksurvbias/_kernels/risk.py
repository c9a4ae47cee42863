"""Sums over risk sets, for rows that are sorted by time. Index i is a row, j an event time, and c a column or output.

In weighted risk sets, the weights come from a `table` (slots, columns). Event times with the same weights share a slot,
and rows with the same weights share a column. The rows of one column and stratum are a group. So at time j, row i has
the weight table[slot of j, columns[group[i]]], and one running sum for each group serves all its rows. A large table
comes in parts, with a call for each, and the array `running` carries those sums from one call to the next.

A `layout` is the tuple (start, end, group, columns, runs):

- The rows start[j] <= i < end[j] are last at risk at event time j.
- Row i is in `group[i]`, and group g has the column `columns[g]`.
- Each row of `runs` is a run of event times that share a slot. It holds their first index and their end, the slot, and
  the first and the end of the groups that can be at risk then.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, deferred_loop_of, inner_loop_of, vector_kernel
from .prefetch import prefetch
from .vectors import add_exactly, add_multiple, weighted_sum

_FEW_GROUPS = 8  # for so few, as in a matched set, a slice costs more than a plain loop


def _plain_sums_in_numpy(scale: Array, Z: Array, start: Array, by_entry: Array, n_entered: Array) -> Array:
    """`plain_sums` in NumPy: the sum of scale * (1, Z) over each risk set, equal to the loop's to the last bit."""
    # List the loop's additions and removals in its own order, so that the sums are rounded in the same way.
    times = np.arange(len(start) - 1)
    added = np.arange(start[0], start[-1])
    removed = by_entry[n_entered[0] : n_entered[-1]][::-1]
    time_added = times.repeat(np.diff(start))
    time_removed = times.repeat(np.diff(n_entered))[::-1]
    order = np.argsort(-np.r_[time_added, time_removed], kind="stable")
    signed_scale = np.r_[scale[added], -scale[removed]]
    one_and_Z = np.c_[np.ones(len(Z)), Z]
    changes = (signed_scale[:, None] * one_and_Z[np.r_[added, removed]])[order]

    totals = np.cumsum(changes, axis=0)
    totals_before = np.r_[np.zeros_like(totals[:1]), totals[:-1]]
    _, lost = add_exactly(totals_before, 0.0, changes)
    sums = np.r_[np.zeros((1, one_and_Z.shape[1])), totals + np.cumsum(lost, axis=0)]  # after 0, 1, 2, ... changes
    n_changes = (start[-1] - start[:-1]) + (n_entered[-1] - n_entered[:-1])
    return sums[n_changes]


@deferred_loop_of(_plain_sums_in_numpy)
def plain_sums(scale: Array, Z: Array, start: Array, by_entry: Array, n_entered: Array) -> Array:
    """The sum of scale[i] * (1, Z[i]) over each unweighted risk set, as (times, 1 + columns of Z).

    The risk set at time j is the rows from start[j] on, less by_entry[n_entered[j]:], which have not entered by then.
    """
    width = Z.shape[1] + 1
    out = np.empty((len(start) - 1, width))
    total, error = np.zeros(width), np.zeros(width)
    # Going back in time, add the rows that are last at risk at j, and then remove those that enter just after it.
    for j in range(len(out) - 1, -1, -1):
        n_added = start[j + 1] - start[j]
        n_removed = n_entered[j + 1] - n_entered[j]
        for change in range(n_added + n_removed):
            if change < n_added:
                i = start[j] + change
                weight = scale[i]
            else:
                place = n_entered[j + 1] - 1 - (change - n_added)
                i = by_entry[place]
                weight = -scale[i]
                soon = by_entry[max(place - 16, 0)]
                prefetch(Z, soon)
                prefetch(scale, soon)
            total[0], error[0] = add_exactly(total[0], error[0], weight)
            for c in range(width - 1):
                total[c + 1], error[c + 1] = add_exactly(total[c + 1], error[c + 1], weight * Z[i, c])
        for c in range(width):
            out[j, c] = total[c] + error[c]
    return out


def _take_in_numpy(values: Array, columns: Array, spare: Array) -> Array:
    """`_take` in NumPy. It needs no spare array."""
    return values[columns]


@inner_loop_of(_take_in_numpy)
def _take(values: Array, columns: Array, spare: Array) -> Array:
    """`values[columns]` for increasing columns, with no new array: `values` if they are all, or else in `spare`."""
    if len(columns) == len(values):
        return values
    for k in range(len(columns)):
        spare[k] = values[columns[k]]
    return spare[: len(columns)]


@deferred
def weighted_sums(scale: Array, Z: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array) -> None:
    """Add to out[j] the sum over risk set j of weight * scale[i] * (1, Z[i]), for the times of one part of the table.

    Parts must come latest first. `running` (groups, 1 + columns of Z) holds each group's sum of scale * (1, Z) over the
    rows that are at risk so far.
    """
    start, end, group, columns, runs = layout
    total = np.empty(out.shape[1])
    spare = np.empty(table.shape[1])
    for run in range(len(runs) - 1, -1, -1):
        first_time, end_time, slot, first_group, end_group = runs[run]
        weights = _take(table[slot], columns[first_group:end_group], spare)  # of each group
        # The weights are new, so sum the rows that outlast the run afresh. Then add the others one by one.
        weighted_sum(weights, running[first_group:end_group], total)
        for j in range(end_time - 1, first_time - 1, -1):
            for i in range(start[j], end[j]):
                g, factor = group[i], scale[i]
                weight = weights[g - first_group]
                running[g, 0] += factor
                total[0] += weight * factor
                for c in range(Z.shape[1]):
                    value = factor * Z[i, c]
                    running[g, c + 1] += value
                    total[c + 1] += weight * value
            for c in range(len(total)):
                out[j, c] += total[c]


@deferred
def weighted_totals(
    Y: Array, scale: Array, rows: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Add to out[rows[i]] the sum of weight * scale[i] * Y[j] over the times j up to row i's last. Y is (times, width).

    An empty `rows` stands for 0, 1, 2, ... A call serves the rows whose last time is in its part of the table, and
    parts must come earliest first. `running` (width, groups) holds each group's sum of weight * Y over earlier runs.
    """
    start, end, group, columns, runs = layout
    width = Y.shape[1]
    Y_in_run = np.empty(width)  # the sum so far
    spare = np.empty(table.shape[1])
    for run in range(len(runs)):
        first_time, end_time, slot, first_group, end_group = runs[run]
        weights = _take(table[slot], columns[first_group:end_group], spare)  # of each group
        Y_in_run[:] = 0.0
        for j in range(first_time, end_time):
            for c in range(width):
                Y_in_run[c] += Y[j, c]
            for i in range(start[j], end[j]):
                row = rows[i] if len(rows) else i
                g, factor = group[i], scale[i]
                weight = weights[g - first_group]
                for c in range(width):
                    out[row, c] += factor * (running[c, g] + weight * Y_in_run[c])
        for c in range(width):
            add_multiple(Y_in_run[c], weights, running[c, first_group:end_group])


def _add_groups_in_numpy(weights: Array, columns: Array, sums: Array, y: float, out: Array) -> None:
    """`_add_groups` in NumPy: add each group's weighted sum, times y, to its column of `out`."""
    out[columns] += weights[columns] * sums * y


@inner_loop_of(_add_groups_in_numpy)
def _add_groups(weights: Array, columns: Array, sums: Array, y: float, out: Array) -> None:
    """For each group g, with the column k = columns[g], add weights[k] * sums[g] * y to out[k]."""
    if len(columns) == len(weights):  # the groups are all the columns, which allows vector instructions
        for k in range(len(weights)):
            out[k] += weights[k] * sums[k] * y
    else:
        for g in range(len(columns)):
            out[columns[g]] += weights[columns[g]] * sums[g] * y


@deferred
def cell_sums(
    scale: Array, Z: Array, Y: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Split the sum of weight * scale[i] * Z[i] * Y[j], over each time j and row i at risk, by the weight's cell.

    The shares are added to `out` (slots, width, columns). Z (rows, width) or Y (times, width) may have a single column,
    which then serves every output. Parts of the table must come latest first. `running` (columns of Z, groups) holds
    each group's sum of scale * Z over the rows that outlast the present run.
    """
    start, end, group, columns, runs = layout
    width = out.shape[1]
    Z_is_wide, Y_is_wide = Z.shape[1] > 1, Y.shape[1] > 1
    Y_in_run = np.empty(width)  # the sum so far
    for run in range(len(runs) - 1, -1, -1):
        first_time, end_time, slot, first_group, end_group = runs[run]
        # Y is often 0 for long stretches: a curve at some time asks nothing of the later ones.
        if Y[first_time:end_time].any():
            slot_out = out[slot]

            # The rows that leave during the run are at risk for its times up to their own.
            Y_in_run[:] = 0.0
            for j in range(first_time, end_time):
                if Y_is_wide:
                    for c in range(width):
                        Y_in_run[c] += Y[j, c]
                else:
                    for c in range(width):
                        Y_in_run[c] += Y[j, 0]
                for i in range(start[j], end[j]):
                    k = columns[group[i]]
                    factor = scale[i] * table[slot, k]
                    if Z_is_wide:
                        for c in range(width):
                            slot_out[c, k] += factor * Z[i, c] * Y_in_run[c]
                    else:
                        factor *= Z[i, 0]
                        for c in range(width):
                            slot_out[c, k] += factor * Y_in_run[c]

            # The rows that outlast the run are at risk for all its times, and are taken by group.
            if end_group - first_group > _FEW_GROUPS:
                for c in range(width):
                    sums = running[c if Z_is_wide else 0, first_group:end_group]
                    _add_groups(table[slot], columns[first_group:end_group], sums, Y_in_run[c], slot_out[c])
            else:
                for g in range(first_group, end_group):
                    k = columns[g]
                    for c in range(width):
                        slot_out[c, k] += table[slot, k] * running[c if Z_is_wide else 0, g] * Y_in_run[c]

        # This run's rows outlast the earlier runs, which come next.
        for j in range(first_time, end_time):
            for i in range(start[j], end[j]):
                g, factor = group[i], scale[i]
                for c in range(Z.shape[1]):
                    running[c, g] += factor * Z[i, c]


@vector_kernel
def scatter_pairs(r: Array, left: Array, k: Array, right: Array, slot: Array, column: Array, out: Array) -> None:
    """For each time j and row i, add r[j, i] * (k[j] * left[i] - right[j]) to the cell out[slot[j], column[i]].

    `left` is (rows, width), `right` is (times, width), and `out` is (slots, columns, width).
    """
    for j in range(len(r)):
        slot_out = out[slot[j]]
        for i in range(r.shape[1]):
            if r[j, i] != 0:
                for c in range(out.shape[2]):
                    slot_out[column[i], c] += r[j, i] * (k[j] * left[i, c] - right[j, c])


@deferred
def scatter_points(slot: Array, column: Array, scale: Array, values: Array, first_slot: int, out: Array) -> None:
    """For each point i, add scale[i] * values[i] to the cell at slot[i] and column[i].

    `out` (slots, columns, width) is the part of a table that starts at `first_slot`. Points outside it are ignored.
    """
    for i in range(len(slot)):
        slot_in_part = slot[i] - first_slot
        k, factor = column[i], scale[i]
        if 0 <= slot_in_part < len(out):
            for c in range(out.shape[2]):
                out[slot_in_part, k, c] += factor * values[i, c]
