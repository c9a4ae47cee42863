"""Cumulative hazards of leaving observation along many paths, one path at a time, for rows with relative hazards.

The moves are those of `sweeps`: sorted by place, and move i concerns the paths lo[i] <= k < hi[i]. A row has the case
weight v, and u is that times its relative hazard. Path k is read just before at[q] for first[k] <= q < first[k + 1],
in increasing order.
"""

import math

import numpy as np

from .._typing import Array
from .compile import kernel
from .sweeps import FAIL, QUIT


@kernel
def _steps(k: int, moves: tuple[Array, ...], u: Array, v: Array, members: Array, steps: Array) -> tuple[int, int]:
    """Fill in the moves of path k, and latest first its steps: the place, u and v that fail there, and u that stays."""
    lo, hi, kind, place = moves
    n_members = n_steps = count = 0
    for i in range(len(lo)):
        members[n_members] = i
        n_members += (lo[i] <= k) & (k < hi[i])
    risk = 0.0
    for i in members[:n_members][::-1]:
        if kind[i] == FAIL:
            if n_steps == 0 or steps[n_steps - 1, 0] != place[i]:
                steps[n_steps, 0], steps[n_steps, 1], steps[n_steps, 2], steps[n_steps, 3] = place[i], 0.0, 0.0, risk
                n_steps += 1
            steps[n_steps - 1, 1] += u[i]
            steps[n_steps - 1, 2] += v[i]
        count += -1 if kind[i] == QUIT else 1
        risk = (risk - u[i] if kind[i] == QUIT else risk + u[i]) if count else 0.0
    return n_members, n_steps


@kernel
def path_hazards(moves: tuple[Array, ...], u: Array, v: Array, first: Array, at: Array) -> Array:
    """The cumulative hazard at each point. A step that nobody outlasts is skipped."""
    out, members, steps = np.empty(len(at)), np.empty(len(u) + 1, np.int64), np.empty((len(u), 4))
    for k in range(len(first) - 1):
        s, total = _steps(k, moves, u, v, members, steps)[1] - 1, 0.0
        for q in range(first[k], first[k + 1]):
            while s >= 0 and steps[s, 0] < at[q]:
                if steps[s, 3] > 0:
                    total += math.log1p(steps[s, 1] / steps[s, 3]) * steps[s, 2] / steps[s, 1]
                s -= 1
            out[q] = total
    return out


@kernel
def path_derivative(moves: tuple[Array, ...], u: Array, v: Array, first: Array, at: Array, adjoint: Array) -> Array:
    """The derivatives of `path_hazards(...) @ adjoint` in each move's u and in its v, as (2, moves, outputs)."""
    kind, place, width = moves[2], moves[3], adjoint.shape[1]
    out, members, steps = np.zeros((2, len(u), width)), np.empty(len(u) + 1, np.int64), np.empty((len(u), 4))
    ahead, passed, before = np.empty(width), np.empty(width), np.empty(width)
    for k in range(len(first) - 1):
        n_members, s = _steps(k, moves, u, v, members, steps)
        ahead[:], passed[:] = 0.0, 0.0  # the adjoint of the points to come; the effect of u on the steps so far
        for q in range(first[k], first[k + 1]):
            for c in range(width):
                ahead[c] += adjoint[q, c]
        q, now, on_u, on_v = first[k], np.nan, 0.0, 0.0
        for i in members[:n_members]:
            if kind[i] != FAIL:
                sign = -1.0 if kind[i] == QUIT else 1.0
                for c in range(width):
                    out[0, i, c] += sign * passed[c]
                continue
            if place[i] != now:
                now, s = place[i], s - 1
                while q < first[k + 1] and at[q] <= now:
                    for c in range(width):
                        ahead[c] -= adjoint[q, c]
                    q += 1
                left, gone, stay = steps[s, 1], steps[s, 2], steps[s, 3]
                on_u = on_v = on_stay = 0.0
                if stay > 0 and q < first[k + 1]:
                    on_v = math.log1p(left / stay) / left
                    on_u, on_stay = gone / left * (1 / (left + stay) - on_v), -gone / (stay * (left + stay))
                for c in range(width):
                    before[c] = passed[c]
                    passed[c] += on_stay * ahead[c]
            for c in range(width):
                out[0, i, c] += before[c] + on_u * ahead[c]
                out[1, i, c] += on_v * ahead[c]
    return out


@kernel
def fold_rows(cells: Array, column: Array, scale: Array, hazard: Array, on_hazard: Array, on_scale: Array) -> None:
    """Pull adjoints (slots, rows, outputs) of scale[i] * hazard[s, column[i]] back to the hazards and to log scale."""
    for s in range(len(cells)):
        for i in range(len(column)):
            k, factor = column[i], scale[i]
            value = factor * hazard[s, k]
            for c in range(cells.shape[2]):
                on_hazard[s, k, c] += factor * cells[s, i, c]
                on_scale[i, c] += value * cells[s, i, c]
