"""Baseline cumulative hazards along many straight paths, one path at a time, for rows that have relative hazards.

`moves` is (lo, hi, kind, place), as in `sweeps`: move i is a row's entry (QUIT) or exit (JOIN, or FAIL) at place[i], on
each of the paths lo[i] <= k < hi[i]. The row's case weight is v[i], and u[i] is that times its relative hazard.
Path k is read just before the increasing places at[q], for the points first[k] <= q < first[k + 1].

Where rows fail, the hazard has a step. It is that of Kalbfleisch and Prentice, with tied failures pooled:

    log(1 + u_fail / u_stay) * v_fail / u_fail

for the sums of u and v over the rows that fail, and of u over those that stay. A step with nobody staying is skipped.
"""

import math

import numpy as np

from .._typing import Array
from .compile import kernel
from .sweeps import FAIL, QUIT

_PLACE, _U_FAIL, _V_FAIL, _U_STAY = 0, 1, 2, 3  # the columns of `steps`


@kernel
def _find_steps(k: int, moves: tuple[Array, ...], u: Array, v: Array, members: Array, steps: Array) -> tuple[int, int]:
    """Write the moves of path k to `members`, and its `steps`, latest first. Return the numbers of both."""
    lo, hi, kind, place = moves
    n_members = 0
    for i in range(len(lo)):
        members[n_members] = i  # the next one overwrites it unless it is on the path, which spares a branch
        n_members += (lo[i] <= k) & (k < hi[i])

    n_steps = n_at_risk = 0
    u_at_risk = 0.0
    for i in members[:n_members][::-1]:
        if kind[i] == FAIL:
            if n_steps == 0 or steps[n_steps - 1, _PLACE] != place[i]:
                steps[n_steps, _PLACE] = place[i]
                steps[n_steps, _U_FAIL] = 0.0
                steps[n_steps, _V_FAIL] = 0.0
                steps[n_steps, _U_STAY] = u_at_risk
                n_steps += 1
            steps[n_steps - 1, _U_FAIL] += u[i]
            steps[n_steps - 1, _V_FAIL] += v[i]
        if kind[i] == QUIT:
            n_at_risk -= 1
            u_at_risk -= u[i]
        else:
            n_at_risk += 1
            u_at_risk += u[i]
        if n_at_risk == 0:  # leave no rounding error in an empty risk set
            u_at_risk = 0.0
    return n_members, n_steps


@kernel
def path_hazards(moves: tuple[Array, ...], u: Array, v: Array, first: Array, at: Array) -> Array:
    """The baseline cumulative hazard just before each point at[q] of its path."""
    out = np.empty(len(at))
    members = np.empty(len(u) + 1, np.int64)
    steps = np.empty((len(u), 4))
    for k in range(len(first) - 1):
        _, n_steps = _find_steps(k, moves, u, v, members, steps)
        s = n_steps - 1  # the earliest step
        total = 0.0
        for q in range(first[k], first[k + 1]):
            while s >= 0 and steps[s, _PLACE] < at[q]:
                u_fail, v_fail, u_stay = steps[s, _U_FAIL], steps[s, _V_FAIL], steps[s, _U_STAY]
                if u_stay > 0:
                    total += math.log1p(u_fail / u_stay) * v_fail / u_fail
                s -= 1
            out[q] = total
    return out


@kernel
def path_derivative(moves: tuple[Array, ...], u: Array, v: Array, first: Array, at: Array, adjoint: Array) -> Array:
    """The derivatives of `path_hazards(...) @ adjoint` in u and in v, as (2, moves, width).

    `adjoint` is (points, width). A row's derivative is the sum over its moves.
    """
    _, _, kind, place = moves
    width = adjoint.shape[1]
    out = np.zeros((2, len(u), width))
    members = np.empty(len(u) + 1, np.int64)
    steps = np.empty((len(u), 4))
    on_step = np.empty(width)  # the adjoint of the present step, which sums those of the points after it
    effect = np.empty(width)  # of a unit of u that stays through all the steps so far
    effect_before_step = np.empty(width)
    for k in range(len(first) - 1):
        n_members, s = _find_steps(k, moves, u, v, members, steps)
        effect[:] = 0.0
        on_step[:] = 0.0
        for q in range(first[k], first[k + 1]):
            for c in range(width):
                on_step[c] += adjoint[q, c]

        q = first[k]  # the first point after the present step
        step_place = np.nan
        slope_u_fail = slope_v_fail = 0.0
        for i in members[:n_members]:
            # A row's u stays through the steps between its entry and its exit, so it gets the rise of `effect`.
            if kind[i] != FAIL:
                sign = -1.0 if kind[i] == QUIT else 1.0
                for c in range(width):
                    out[0, i, c] += sign * effect[c]
                continue

            if place[i] != step_place:  # the first failure of a new step
                step_place = place[i]
                s -= 1
                while q < first[k + 1] and at[q] <= step_place:
                    for c in range(width):
                        on_step[c] -= adjoint[q, c]
                    q += 1
                # The slopes of the step's size in its three sums.
                u_fail, v_fail, u_stay = steps[s, _U_FAIL], steps[s, _V_FAIL], steps[s, _U_STAY]
                slope_u_fail = slope_v_fail = slope_u_stay = 0.0
                if u_stay > 0 and q < first[k + 1]:
                    slope_v_fail = math.log1p(u_fail / u_stay) / u_fail
                    slope_u_fail = v_fail / u_fail * (1 / (u_fail + u_stay) - slope_v_fail)
                    slope_u_stay = -v_fail / (u_stay * (u_fail + u_stay))
                for c in range(width):
                    effect_before_step[c] = effect[c]
                    effect[c] += slope_u_stay * on_step[c]

            for c in range(width):
                out[0, i, c] += effect_before_step[c] + slope_u_fail * on_step[c]
                out[1, i, c] += slope_v_fail * on_step[c]
    return out


@kernel
def fold_rows(
    on_cells: Array, column: Array, scale: Array, hazard: Array, on_hazard: Array, on_log_scale: Array
) -> None:
    """Apply the chain rule to a table whose cell [s, i] is scale[i] * hazard[s, column[i]].

    From its adjoint `on_cells` (slots, rows, width), add to those of `hazard` (slots, columns, width) and of the log of
    `scale` (rows, width).
    """
    for s in range(len(on_cells)):
        for i in range(len(column)):
            k, factor = column[i], scale[i]
            cell = factor * hazard[s, k]
            for c in range(on_cells.shape[2]):
                on_hazard[s, k, c] += factor * on_cells[s, i, c]
                on_log_scale[i, c] += cell * on_cells[s, i, c]
