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
from .prefetch import prefetch

JOIN, FAIL, QUIT = 0, 1, 2


@vector_kernel
def _shift(risk: Array, count: Array, a: int, b: int, kind: int, v: float) -> None:
    sign = -1.0 if kind == QUIT else 1.0
    for k in range(np.uint64(a), np.uint64(b)):  # unsigned, for vector instructions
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
            _shift(risk, count, a, b, kind[i], v[i])
    return out


@vector_kernel
def leg_derivative(
    moves: tuple[Array, ...], rows: Array, bounds: Array, state: Array, adjoint: Array, carried: Array, out: Array
) -> None:
    """Pull `adjoint` (segments, legs, outputs), the derivative in the log product up to each segment, back to the rows.

    `carried` (2, legs + 1, outputs) holds the adjoint of this and all later segments, and `passed`. That sums, over the
    legs before each, the effect of a unit of weight on the factors so far. So a row's derivative is its value where the
    row quits less its value where the row joined. `out` receives those terms at `rows`, or if that is empty in order.
    """
    (lo, hi, kind, place, v), risk, count, later, passed = moves, state[0], state[1], carried[0], carried[1]
    opened, factor, width = np.full(len(risk), np.nan), np.empty(len(risk)), out.shape[1]
    on_self, gained, own = np.empty(len(risk)), np.empty(width), np.empty(width)
    idle = not passed.any()  # nothing asked for depends on the moves so far
    for s in range(len(bounds) - 2, -1, -1):
        cells, sums = adjoint[s].reshape(-1), later.reshape(-1)
        for k in range(len(cells)):
            sums[k] += cells[k]
        if idle := idle and not sums.any():
            leg_factors(lo, hi, kind, place, v, bounds[s : s + 2], state)
            continue
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b, row = lo[i], hi[i], rows[i] if len(rows) else i
            prefetch(out, rows[max(i - 8, 0)] if len(rows) else i - 8)
            if kind[i] == FAIL:
                here, tied = risk[a:b], opened[a:b]
                _fail(here, tied, place[i], v[i], factor)
                for k in range(len(here)):
                    on_self[k] = 0.0 if tied[k] == place[i] else 1 / (here[k] + v[i])
                    factor[k] = on_self[k] / factor[k] - on_self[k]  # now the effect on the others
                gained[:], own[:] = 0.0, 0.0
                for k in range(a, b):
                    on_others, on_own = factor[k - a], on_self[k - a]
                    for c in range(width):
                        gained[c] += later[k, c] * on_others
                        own[c] += later[k, c] * on_own
                        passed[k + 1, c] += gained[c]
                for k in range(b, len(risk)):
                    for c in range(width):
                        passed[k + 1, c] += gained[c]
                for c in range(width):
                    out[row, c] -= own[c]
            sign = 1.0 if kind[i] == QUIT else -1.0
            for c in range(width):
                out[row, c] += sign * (passed[b, c] - passed[a, c])
            _shift(risk, count, a, b, kind[i], v[i])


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
