"""Running sums of the interpolated mean-rate equations, in the symbols of `_solvers/cox/mean_rate_smooth.py`.

Index j is an event time, e an event, b a node, and c a column. Each loop does in one pass what NumPy would do in many.
Two take a run of times at a call, so that their arrays stay in the cache, and carry their sums from call to call.
"""

import numpy as np

from .._typing import Array
from .compile import vector_kernel


@vector_kernel
def sums_before_events(basis: Array, event_bounds: Array, rises: Array, Y: Array) -> Array:
    """For each event e, the sum over the times j before its own of (basis[e] @ rises[j]) Y[j], as (events, columns).

    The events of time j are those from event_bounds[j] to event_bounds[j + 1].
    """
    n_nodes, width = rises.shape[1], Y.shape[1]
    out = np.zeros((len(basis), width))
    so_far = np.zeros((n_nodes, width))
    for j in range(len(rises)):
        for e in range(event_bounds[j], event_bounds[j + 1]):
            for b in range(n_nodes):
                for c in range(width):
                    out[e, c] += basis[e, b] * so_far[b, c]
        for b in range(n_nodes):
            for c in range(width):
                so_far[b, c] += rises[j, b] * Y[j, c]
    return out


@vector_kernel
def polynomials_in_alpha(B: Array, rise: Array, factors: Array, kinds: Array, C: Array, curvature: Array) -> Array:
    """The coefficients of 1, alpha, ... in B P at one node, as (derivatives, powers, times), for a run of times.

    P is what differentiating exp(eta - Lambda) in beta brings down. Each row of `kinds` (derivatives, order) lists the
    kinds of the columns in which to differentiate, of which there are at most two. Runs must come earliest first.
    They carry `C` (kinds,), and `curvature` (derivatives,), the sum of the earlier rises times both factors.
    """
    n_derivatives, order = kinds.shape
    n_times = len(B)
    F = np.ascontiguousarray(factors.T)
    C_by_time = np.empty_like(F)
    for k in range(len(F)):
        total = C[k]
        for j in range(n_times):
            C_by_time[k, j] = total
            total += rise[j] * F[k, j]
        C[k] = total

    out = np.empty((n_derivatives, order + 1, n_times))
    for d in range(n_derivatives):
        if order == 0:
            for j in range(n_times):
                out[d, 0, j] = B[j]
        elif order == 1:  # P = F - alpha C
            k = kinds[d, 0]
            for j in range(n_times):
                out[d, 0, j] = B[j] * F[k, j]
                out[d, 1, j] = -B[j] * C_by_time[k, j]
        else:  # P is the product of two such terms, less the second derivative of Lambda
            F1, C1 = F[kinds[d, 0]], C_by_time[kinds[d, 0]]
            F2, C2 = F[kinds[d, 1]], C_by_time[kinds[d, 1]]
            total = curvature[d]
            for j in range(n_times):
                out[d, 0, j] = B[j] * F1[j] * F2[j]
                out[d, 1, j] = -B[j] * (F1[j] * C2[j] + F2[j] * C1[j] + total)
                out[d, 2, j] = B[j] * C1[j] * C2[j]
                total += rise[j] * F1[j] * F2[j]
            curvature[d] = total
    return out


@vector_kernel
def add_node_sums(
    first_time: int,
    M: Array,
    at_node: tuple[Array, Array, Array, Array],
    shared: tuple[Array, Array, Array, Array, Array],
    later: Array,
    S1: Array,
    on_steps: Array,
) -> None:
    """Add one node's part to `S1` and `on_steps` (times, columns), for the run of times that starts at `first_time`.

    `M` (times of the run, 3 * columns) holds, for k = 1, 2, 3, the sum over the rows of pi U alpha^k exp(-alpha A). The
    slope of each in A is minus the next. Runs must come latest first, and carry their sums in `later` (2, columns).
    """
    B, rise, C_by_kind, event_alpha = at_node
    F, kind, deaths_over_S0, event_bounds, weighted_U = shared
    width = len(kind)
    through_A, through_C = later[0], later[1]  # the derivatives of the later terms of the score in A and in C
    C = np.empty(width)
    for place in range(len(M) - 1, -1, -1):
        j = first_time + place
        for c in range(width):
            C[c] = C_by_kind[j, kind[c]]
        # The score's term at a time is the events' v U (F - alpha C), less S1 d / S0.
        B_now, rise_now, expected = B[j], rise[j], B[j] * deaths_over_S0[j]
        for c in range(width):
            M1, M2, M3 = M[place, c], M[place, width + c], M[place, 2 * width + c]
            S1[j, c] += B_now * (F[j, c] * M1 - C[c] * M2)
            # The log of a step moves every later A by its rise, and every later C by its rise times its F.
            on_steps[j, c] += rise_now * (through_A[c] + F[j, c] * through_C[c])
            through_A[c] += expected * (F[j, c] * M2 - C[c] * M3)
            through_C[c] += expected * M2
        for e in range(event_bounds[j], event_bounds[j + 1]):
            for c in range(width):
                through_C[c] -= event_alpha[e] * weighted_U[e, c]
