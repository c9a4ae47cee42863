"""Sums over risk sets, for rows sorted by time.

The rows start[j] <= i < start[j + 1] are last at risk at event time j. Weighted risk sets give row i the weight
factor[i] * table[s, column[i]] at the event times slots[s] <= j < slots[s + 1]. One running sum per column then
serves every row, and `running` carries those sums from one part of the table to the next.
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
def weighted_sums(
    scale: Array, Z: Array, start: Array, column: Array, slots: Array, table: Array, running: Array, out: Array
) -> None:
    """The weighted sum of scale * (1, Z) over each risk set, latest first. `scale` includes the rows' factors."""
    now = np.empty(len(running))
    for s in range(len(table) - 1, -1, -1):
        for c in range(len(running)):
            total = 0.0
            for k in range(table.shape[1]):
                total += table[s, k] * running[c, k]
            now[c] = total
        for j in range(slots[s + 1] - 1, slots[s] - 1, -1):
            for i in range(start[j], start[j + 1]):
                k = column[i]
                for c in range(len(running)):
                    x = scale[i] * Z[i, c - 1] if c else scale[i]
                    running[c, k] += x
                    now[c] += table[s, k] * x
            for c in range(len(running)):
                out[j, c] = now[c]


@vector_kernel
def weighted_totals(
    Y: Array, factor: Array, start: Array, column: Array, slots: Array, table: Array, running: Array, out: Array
) -> None:
    """Each row's weighted sum of Y over the times at which it is at risk, earliest first."""
    for s in range(len(table)):
        so_far = np.zeros(len(running))
        for j in range(slots[s], slots[s + 1]):
            for c in range(len(running)):
                so_far[c] += Y[j, c]
            for i in range(start[j], start[j + 1]):
                k = column[i]
                for c in range(len(running)):
                    out[i, c] = factor[i] * (running[c, k] + table[s, k] * so_far[c])
        for c in range(len(running)):
            for k in range(table.shape[1]):
                running[c, k] += table[s, k] * so_far[c]


@vector_kernel
def cell_sums(
    scale: Array, Z: Array, Y: Array, start: Array, column: Array, slots: Array, running: Array, out: Array
) -> None:
    """Add up scale[i] * Z[i] * Y[j] over the rows and times of each cell of the table, latest first.

    `out` is (slots, outputs, columns). Z or Y may have one column, which then serves every output.
    """
    width = len(running)
    z_step, y_step = int(Z.shape[1] > 1), int(Y.shape[1] > 1)
    for s in range(len(out) - 1, -1, -1):
        later, so_far = running.copy(), np.zeros(width)
        for j in range(slots[s], slots[s + 1]):
            for c in range(width):
                so_far[c] += Y[j, c * y_step]
            for i in range(start[j], start[j + 1]):
                for c in range(width):
                    x = scale[i] * Z[i, c * z_step]
                    running[c, column[i]] += x
                    out[s, c, column[i]] += x * so_far[c]
        for c in range(width):
            for k in range(running.shape[1]):
                out[s, c, k] += later[c, k] * so_far[c]


@vector_kernel
def scatter_pairs(r: Array, left: Array, k: Array, right: Array, slot: Array, column: Array, out: Array) -> None:
    """Add r[j, i] * (k[j] * left[i] - right[j]) to each time and row's cell. `out` is (slots, columns, outputs)."""
    for j in range(len(r)):
        cells = out[slot[j]]
        for i in range(r.shape[1]):
            if r[j, i] != 0:
                for c in range(out.shape[2]):
                    cells[column[i], c] += r[j, i] * (k[j] * left[i, c] - right[j, c])
