"""Product limits along many parallel straight legs, in one backward sweep.

Move i concerns the legs lo[i] <= k < hi[i]. Going backwards, a row joins their risk sets where it left observation
(JOIN, or FAIL if that was a failure) and quits them where it had entered (QUIT). Tied failures are taken one by one,
which gives the same product, and `place` marks the ties so that a factor of zero is skipped as a whole.
`state` holds each leg's weight and number at risk, and carries them from one run of segments to the next.
Segment s holds the moves bounds[s] <= i < bounds[s + 1].
"""

import numpy as np

from .._typing import Array
from .compile import vector_kernel

JOIN, FAIL, QUIT = 0, 1, 2


@vector_kernel
def _shift(risk: Array, count: Array, kind: int, v: float) -> None:
    sign = -1.0 if kind == QUIT else 1.0
    for k in range(len(risk)):
        count[k] += sign
        risk[k] = risk[k] + sign * v if count[k] > 0 else 0.0


@vector_kernel
def _fail(risk: Array, opened: Array, place: float, v: float, factor: Array) -> None:
    """The factor that one failure puts on each of its legs."""
    for k in range(len(risk)):
        opened[k] = place if risk[k] <= 0 else opened[k]
        factor[k] = 1.0 if opened[k] == place else risk[k] / (risk[k] + v)


@vector_kernel
def leg_factors(lo: Array, hi: Array, kind: Array, place: Array, v: Array, bounds: Array, state: Array) -> Array:
    """The product of the factors in each segment, as (segments, legs)."""
    risk, count = state[0], state[1]
    out = np.ones((len(bounds) - 1, len(risk)))
    opened, factor = np.full(len(risk), np.nan), np.empty(len(risk))
    for s in range(len(bounds) - 2, -1, -1):
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b = lo[i], hi[i]
            if kind[i] == FAIL:
                _fail(risk[a:b], opened[a:b], place[i], v[i], factor)
                product = out[s, a:b]
                for k in range(len(product)):
                    product[k] *= factor[k]
            _shift(risk[a:b], count[a:b], kind[i], v[i])
    return out


@vector_kernel
def leg_derivative(
    lo: Array,
    hi: Array,
    kind: Array,
    place: Array,
    v: Array,
    bounds: Array,
    state: Array,
    adjoint: Array,
    passed: Array,
    out: Array,
) -> None:
    """Pull `adjoint` (segments, outputs, legs), the derivative in the log of each product, back to the moves.

    `passed` (outputs, legs) sums the effect of a unit of weight on the factors so far, so a row's derivative is its
    value where the row quits less its value where the row joined. `out` (moves, outputs) receives those terms.
    """
    risk, count = state[0], state[1]
    opened, factor = np.full(len(risk), np.nan), np.empty(len(risk))
    on_others, on_self = np.empty(len(risk)), np.empty(len(risk))
    for s in range(len(bounds) - 2, -1, -1):
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b = lo[i], hi[i]
            here = risk[a:b]
            if kind[i] == FAIL:
                tied = opened[a:b]
                _fail(here, tied, place[i], v[i], factor)
                for k in range(len(here)):
                    on_self[k] = 0.0 if tied[k] == place[i] else 1 / (here[k] + v[i])
                    on_others[k] = on_self[k] / factor[k] - on_self[k]
            for c in range(len(passed)):
                sums, weight = passed[c, a:b], adjoint[s, c, a:b]
                total = 0.0
                if kind[i] == FAIL:
                    for k in range(len(sums)):
                        sums[k] += weight[k] * on_others[k]
                        total += sums[k] + weight[k] * on_self[k]
                else:
                    for k in range(len(sums)):
                        total += sums[k]
                out[i, c] = total if kind[i] == QUIT else -total
            _shift(here, count[a:b], kind[i], v[i])


@vector_kernel
def climb(routes: Array, ends: Array, across: Array, up: Array, values: Array, transpose: bool) -> None:
    """Sum a grid's edges along staircases, or with `transpose` spread `values` back over those edges.

    Staircase w ends at the node ends[:, w]. It crosses from column k to k + 1 on row routes[w, k].
    The edge arrays are (columns, rows, outputs), each edge stored at the node that it leads to.
    """
    for w in range(ends.shape[1]):
        k = j = 0
        while k < ends[0, w] or j < ends[1, w]:
            if k == ends[0, w] or j < routes[w, k]:
                j += 1
                edges = up
            else:
                k += 1
                edges = across
            for c in range(values.shape[1]):
                if transpose:
                    edges[k, j, c] += values[w, c]
                else:
                    values[w, c] += edges[k, j, c]
