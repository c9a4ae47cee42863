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


@kernel
def plain_sums(scale: Array, Z: Array, start: Array, late_rows: Array, late_start: Array) -> Array:
    """The sum of scale * (1, Z) over each risk set. late_rows[late_start[j]:] have not entered by time j."""
    width = Z.shape[1] + 1
    out = np.empty((len(start) - 1, width))
    total, error = np.zeros(width), np.zeros(width)
    for j in range(len(out) - 1, -1, -1):
        joining = start[j + 1] - start[j]
        for move in range(joining + late_start[j + 1] - late_start[j]):
            i = start[j] + move if move < joining else late_rows[late_start[j] + move - joining]
            weight = scale[i] if move < joining else -scale[i]
            for c in range(width):
                # Compensated, because an early risk set is what is left after nearly everyone is taken out again.
                x = weight * Z[i, c - 1] if c else weight
                new = total[c] + x
                part = new - total[c]
                error[c] += (total[c] - (new - part)) + (x - part)
                total[c] = new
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
    Y: Array, factor: Array, layout: tuple[Array, ...], table: Array, running: Array, out: Array
) -> None:
    """Each row's weighted sum of Y over the times up to its last, earliest first."""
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
                k = group[i]
                for c in range(len(running)):
                    out[i, c] = factor[i] * (running[c, k] + cells[k - lo] * so_far[c])
        for c in range(len(running)):
            sums, total = running[c, lo:hi], so_far[c]
            for k in range(len(cells)):
                sums[k] += cells[k] * total


@vector_kernel
def cell_sums(scale: Array, Z: Array, Y: Array, layout: tuple[Array, ...], running: Array, out: Array) -> None:
    """Add up scale[i] * Z[i] * Y[j] over the rows and times of each cell of the table, latest first.

    `out` is (slots, outputs, columns). Z or Y may have one column, which then serves every output.
    """
    start, end, group, columns, runs = layout
    width = len(running)
    z_step, y_step = int(Z.shape[1] > 1), int(Y.shape[1] > 1)
    so_far = np.empty(width)
    for run in range(len(runs) - 1, -1, -1):
        first, last, slot, lo, hi = runs[run]
        so_far[:] = 0.0
        for j in range(first, last):
            for c in range(width):
                so_far[c] += Y[j, c * y_step]
        for c in range(width):  # the rows that outlast the whole run
            sums, cells, total = running[c, lo:hi], out[slot, c], so_far[c]
            if len(sums) == len(cells):
                for k in range(len(sums)):
                    cells[k] += sums[k] * total
            else:
                for k in range(len(sums)):
                    cells[columns[lo + k]] += sums[k] * total
        so_far[:] = 0.0
        for j in range(first, last):
            for c in range(width):
                so_far[c] += Y[j, c * y_step]
            for i in range(start[j], end[j]):
                k = group[i]
                for c in range(width):
                    x = scale[i] * Z[i, c * z_step]
                    running[c, k] += x
                    out[slot, c, columns[k]] += x * so_far[c]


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
def scatter_points(slot: Array, column: Array, values: Array, out: Array) -> None:
    """Add each point's values to its cell. `out` is (slots, outputs, columns)."""
    for i in range(len(slot)):
        for c in range(out.shape[1]):
            out[slot[i], c, column[i]] += values[i, c]


@kernel
def running_sums(values: Array, bounds: Array) -> Array:
    """The cumulative sums of the rows, which start again at each of `bounds`."""
    out = values.copy()
    for s in range(len(bounds) - 1):
        for j in range(bounds[s] + 1, bounds[s + 1]):
            for c in range(values.shape[1]):
                out[j, c] += out[j - 1, c]
    return out
