"""Sums over risk sets, for rows sorted by time.

The rows start[j] <= i < end[j] are last at risk at event time j, where `plain_sums` takes start[j + 1] for the end.
Weighted risk sets give row i the weight factor[i] * table[s, columns[group[i]]] at the event times whose slot is s.
One running sum per group of rows then serves them all, and `running` carries those sums from one part of the table to
the next. A `layout` is (start, end, group, columns, runs). Each row of `runs` is a run of event times with one slot:
its first time, its end, the slot, and the first and the end of the groups that can be at risk then.
"""

import numpy as np

from .._typing import Array
from .compile import kernel, vector_kernel
from .prefetch import prefetch


@kernel
def _add(total: float, error: float, x: float) -> tuple[float, float]:
    """Compensated, because an early risk set is what is left after nearly everyone is taken out again."""
    new = total + x
    part = new - total
    return new, error + ((total - (new - part)) + (x - part))


@kernel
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
            total[0], error[0] = _add(total[0], error[0], weight)
            for c in range(width - 1):
                total[c + 1], error[c + 1] = _add(total[c + 1], error[c + 1], weight * Z[i, c])
        for c in range(width):
            out[j, c] = total[c] + error[c]
    return out


@vector_kernel
def _cells(values: Array, columns: Array) -> Array:
    """Some increasing columns of one row of the table, without a copy if they are all."""
    return values if len(columns) == len(values) else values[columns]


@vector_kernel
def weighted_sums(scale: Array, Z: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array) -> None:
    """Add the weighted sum of scale * (1, Z) over each risk set, latest first. `scale` includes the rows' factors."""
    start, end, group, columns, runs = layout
    now = np.empty(len(running))
    for run in range(len(runs) - 1, -1, -1):
        first, last, slot, lo, hi = runs[run]
        cells = _cells(table[slot], columns[lo:hi])
        for c in range(len(running)):
            total, sums = 0.0, running[c, lo:hi]
            for k in range(len(cells)):
                total += cells[k] * sums[k]
            now[c] = total
        for j in range(last - 1, first - 1, -1):
            for i in range(start[j], end[j]):
                k = group[i]
                for c in range(len(running)):
                    x = scale[i] * Z[i, c - 1] if c else scale[i]
                    running[c, k] += x
                    now[c] += cells[k - lo] * x
            for c in range(len(running)):
                out[j, c] += now[c]


@vector_kernel
def weighted_totals(
    Y: Array, scale: Array, rows: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Add each row's scaled, weighted sum of Y over the times up to its last, earliest first.

    `rows` are their places in `out`, unless it is empty.
    """
    start, end, group, columns, runs = layout
    so_far = np.empty(len(running))
    for run in range(len(runs)):
        first, last, slot, lo, hi = runs[run]
        cells = _cells(table[slot], columns[lo:hi])
        so_far[:] = 0.0
        for j in range(first, last):
            for c in range(len(running)):
                so_far[c] += Y[j, c]
            for i in range(start[j], end[j]):
                k, row = group[i], rows[i] if len(rows) else i
                factor, cell = scale[i], cells[k - lo]
                for c in range(len(running)):
                    out[row, c] += factor * (running[c, k] + cell * so_far[c])
        for c in range(len(running)):
            sums, total = running[c, lo:hi], so_far[c]
            for k in range(len(cells)):
                sums[k] += cells[k] * total


@vector_kernel
def _add_cell(factor: float, Z: Array, i: int, y: Array, out: Array, slot: int, k: int) -> None:
    wide = Z.shape[1] > 1
    for c in range(len(y) * wide):
        out[slot, k, c] += factor * Z[i, c] * y[c]
    factor *= Z[i, 0]
    for c in range(len(y) * (not wide)):
        out[slot, k, c] += factor * y[c]


@vector_kernel
def cell_sums(
    scale: Array, Z: Array, Y: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Add up the weight times scale[i] * Z[i] * Y[j] over the rows and times of each cell of the table, latest first.

    `out` is (slots, columns, outputs), and `running` is (groups, columns of Z). Z or Y may have one column, which then
    serves every output.
    """
    start, end, group, columns, runs = layout
    width = out.shape[2]
    so_far = np.empty(width)
    for run in range(len(runs) - 1, -1, -1):
        first, last, slot, lo, hi = runs[run]
        so_far[:] = 0.0
        counts = Y[first:last].any()  # a band asks nothing of the times after its own
        for j in range(first, last if counts else first):
            if Y.shape[1] > 1:
                for c in range(width):
                    so_far[c] += Y[j, c]
            else:
                for c in range(width):
                    so_far[c] += Y[j, 0]
            for i in range(start[j], end[j]):
                k = columns[group[i]]
                _add_cell(scale[i] * table[slot, k], Z, i, so_far, out, slot, k)
        for g in range(lo, hi if counts else lo):  # the rows that outlast the whole run
            _add_cell(table[slot, columns[g]], running, g, so_far, out, slot, columns[g])
        for j in range(first, last):
            for i in range(start[j], end[j]):
                g, factor = group[i], scale[i]
                for c in range(Z.shape[1]):
                    running[g, c] += factor * Z[i, c]


@vector_kernel
def scatter_pairs(r: Array, left: Array, k: Array, right: Array, slot: Array, column: Array, out: Array) -> None:
    """Add r[j, i] * (k[j] * left[i] - right[j]) to each time and row's cell. `out` is (slots, columns, outputs)."""
    for j in range(len(r)):
        cells = out[slot[j]]
        for i in range(r.shape[1]):
            if r[j, i] != 0:
                for c in range(out.shape[2]):
                    cells[column[i], c] += r[j, i] * (k[j] * left[i, c] - right[j, c])


@vector_kernel
def scatter_points(slot: Array, column: Array, scale: Array, values: Array, first_slot: int, out: Array) -> None:
    """Add each point's scaled values to its cell, if that is in `out` (slots from the first, columns, outputs)."""
    for i in range(len(slot)):
        s, k, factor = slot[i] - first_slot, column[i], scale[i]
        if 0 <= s < len(out):
            for c in range(out.shape[2]):
                out[s, k, c] += factor * values[i, c]
