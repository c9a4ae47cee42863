"""Sums over risk sets, for rows sorted by time.

The rows start[j] <= i < end[j] are last at risk at event time j, where `plain_sums` takes start[j + 1] for the end.
Weighted risk sets give row i the weight factor[i] * table[s, columns[group[i]]] at the event times whose slot is s.
One running sum per group of rows then serves them all, and `running` carries those sums from one part of the table to
the next. A `layout` is (start, end, group, columns, runs). Each row of `runs` is a run of event times with one slot:
its first time, its end, the slot, and the first and the end of the groups that can be at risk then.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, deferred_loop_of, inner_loop_of, vector_kernel
from .prefetch import prefetch
from .vectors import add_exactly, add_multiple, weighted_sum

_FEW_GROUPS = 8  # for so few, as in a matched set, a slice costs more than a plain loop


def _plain_sums(scale: Array, Z: Array, start: Array, late_rows: Array, late_start: Array) -> Array:
    joining, late = np.arange(start[0], start[-1]), late_rows[late_start[0] : late_start[-1]][::-1]
    times = np.arange(len(start) - 1)
    order = np.argsort(-np.r_[times.repeat(np.diff(start)), times.repeat(np.diff(late_start))[::-1]], kind="stable")
    moves = (np.r_[scale[joining], -scale[late]][:, None] * np.c_[np.ones(len(Z)), Z][np.r_[joining, late]])[order]
    totals = np.cumsum(moves, axis=0)
    errors = np.cumsum(add_exactly(np.r_[0 * totals[:1], totals[:-1]], 0.0, moves)[1], axis=0)
    made = start[-1] - start[:-1] + late_start[-1] - late_start[:-1]
    return np.r_[np.zeros((1, Z.shape[1] + 1)), totals + errors][made]


@deferred_loop_of(_plain_sums)
def plain_sums(scale: Array, Z: Array, start: Array, late_rows: Array, late_start: Array) -> Array:
    """The sum of scale * (1, Z) over each risk set. late_rows[late_start[j]:] have not entered by time j."""
    width = Z.shape[1] + 1
    out = np.empty((len(start) - 1, width))
    total, error = np.zeros(width), np.zeros(width)
    for j in range(len(out) - 1, -1, -1):
        joining = start[j + 1] - start[j]
        for move in range(joining + late_start[j + 1] - late_start[j]):
            if move < joining:
                i = start[j] + move
                weight = scale[i]
            else:
                k = late_start[j + 1] - 1 - (move - joining)
                i = late_rows[k]
                weight = -scale[i]
                soon = late_rows[max(k - 16, 0)]
                prefetch(Z, soon)
                prefetch(scale, soon)
            total[0], error[0] = add_exactly(total[0], error[0], weight)
            for c in range(width - 1):
                total[c + 1], error[c + 1] = add_exactly(total[c + 1], error[c + 1], weight * Z[i, c])
        for c in range(width):
            out[j, c] = total[c] + error[c]
    return out


@inner_loop_of(lambda values, columns, out: values[columns])
def _cells(values: Array, columns: Array, out: Array) -> Array:
    """Some increasing columns of one row of the table. They are copied to `out`, unless they are all."""
    if len(columns) == len(values):
        return values
    for k in range(len(columns)):
        out[k] = values[columns[k]]
    return out[: len(columns)]


@deferred
def weighted_sums(scale: Array, Z: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array) -> None:
    """Add the weighted sum of scale * (1, Z) over each risk set, latest first. `scale` includes the rows' factors."""
    start, end, group, columns, runs = layout
    now, spare = np.empty(out.shape[1]), np.empty(table.shape[1])
    for run in range(len(runs) - 1, -1, -1):
        first, last, slot, lo, hi = runs[run]
        cells = _cells(table[slot], columns[lo:hi], spare)
        weighted_sum(cells, running[lo:hi], now)
        for j in range(last - 1, first - 1, -1):
            for i in range(start[j], end[j]):
                k, factor, cell = group[i], scale[i], cells[group[i] - lo]
                running[k, 0] += factor
                now[0] += cell * factor
                for c in range(Z.shape[1]):
                    x = factor * Z[i, c]
                    running[k, c + 1] += x
                    now[c + 1] += cell * x
            for c in range(len(now)):
                out[j, c] += now[c]


@deferred
def weighted_totals(
    Y: Array, scale: Array, rows: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Add each row's scaled, weighted sum of Y over the times up to its last, earliest first.

    `rows` are their places in `out`, unless it is empty.
    """
    start, end, group, columns, runs = layout
    so_far, spare = np.empty(Y.shape[1]), np.empty(table.shape[1])
    for run in range(len(runs)):
        first, last, slot, lo, hi = runs[run]
        cells = _cells(table[slot], columns[lo:hi], spare)
        so_far[:] = 0.0
        for j in range(first, last):
            for c in range(len(so_far)):
                so_far[c] += Y[j, c]
            for i in range(start[j], end[j]):
                k, row = group[i], rows[i] if len(rows) else i
                factor, cell = scale[i], cells[k - lo]
                for c in range(len(so_far)):
                    out[row, c] += factor * (running[c, k] + cell * so_far[c])
        for c in range(len(so_far)):
            add_multiple(so_far[c], cells, running[c, lo:hi])


def _add_groups_in_numpy(cells: Array, columns: Array, sums: Array, y: float, out: Array) -> None:
    out[columns] += cells[columns] * sums * y


@inner_loop_of(_add_groups_in_numpy)
def _add_groups(cells: Array, columns: Array, sums: Array, y: float, out: Array) -> None:
    """Add each group's cell, times its sum and y, to its column of `out`."""
    if len(columns) == len(cells):
        for k in range(len(cells)):
            out[k] += cells[k] * sums[k] * y
    else:
        for g in range(len(columns)):
            out[columns[g]] += cells[columns[g]] * sums[g] * y


@deferred
def cell_sums(
    scale: Array, Z: Array, Y: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Add up the weight times scale[i] * Z[i] * Y[j] over the rows and times of each cell of the table, latest first.

    `out` is (slots, outputs, columns), and `running` is (columns of Z, groups). Z or Y may have one column, which then
    serves every output.
    """
    start, end, group, columns, runs = layout
    width, wide = out.shape[1], Z.shape[1] > 1
    so_far = np.empty(width)
    for run in range(len(runs) - 1, -1, -1):
        first, last, slot, lo, hi = runs[run]
        so_far[:] = 0.0
        counts, cells = Y[first:last].any(), out[slot]  # a band asks nothing of the times after its own
        for j in range(first, last if counts else first):
            if Y.shape[1] > 1:
                for c in range(width):
                    so_far[c] += Y[j, c]
            else:
                for c in range(width):
                    so_far[c] += Y[j, 0]
            for i in range(start[j], end[j]):
                k = columns[group[i]]
                factor = scale[i] * table[slot, k]
                for c in range(width * wide):
                    cells[c, k] += factor * Z[i, c] * so_far[c]
                factor *= Z[i, 0]
                for c in range(width * (not wide)):
                    cells[c, k] += factor * so_far[c]
        if counts and hi - lo > _FEW_GROUPS:  # the rows that outlast the whole run
            for c in range(width):
                _add_groups(table[slot], columns[lo:hi], running[c * wide, lo:hi], so_far[c], cells[c])
        elif counts:
            for g in range(lo, hi):
                k = columns[g]
                for c in range(width):
                    cells[c, k] += table[slot, k] * running[c * wide, g] * so_far[c]
        for j in range(first, last):
            for i in range(start[j], end[j]):
                g, factor = group[i], scale[i]
                for c in range(Z.shape[1]):
                    running[c, g] += factor * Z[i, c]


@vector_kernel
def scatter_pairs(r: Array, left: Array, k: Array, right: Array, slot: Array, column: Array, out: Array) -> None:
    """Add r[j, i] * (k[j] * left[i] - right[j]) to each time and row's cell. `out` is (slots, columns, outputs)."""
    for j in range(len(r)):
        cells = out[slot[j]]
        for i in range(r.shape[1]):
            if r[j, i] != 0:
                for c in range(out.shape[2]):
                    cells[column[i], c] += r[j, i] * (k[j] * left[i, c] - right[j, c])


@deferred
def scatter_points(slot: Array, column: Array, scale: Array, values: Array, first_slot: int, out: Array) -> None:
    """Add each point's scaled values to its cell, if that is in `out` (slots from the first, columns, outputs)."""
    for i in range(len(slot)):
        s, k, factor = slot[i] - first_slot, column[i], scale[i]
        if 0 <= s < len(out):
            for c in range(out.shape[2]):
                out[s, k, c] += factor * values[i, c]
