"""Product limits along many parallel straight legs, in one backward sweep.

Move i concerns the legs lo[i] <= k < hi[i]. Going backwards, a row joins their risk sets where it left observation
(JOIN, or FAIL if that was a failure) and quits them where it had entered (QUIT). Tied failures are taken one by one,
which gives the same product, and `place` marks the ties so that a factor of zero is skipped as a whole.
`state` holds each leg's weight and number at risk, and carries them from one run of segments to the next.
Segment s holds the moves bounds[s] <= i < bounds[s + 1].
"""

import numpy as np

from .._typing import Array
from .compile import deferred, inner, inner_loop_of, vector_kernel
from .prefetch import prefetch
from .vectors import weighted_sum

JOIN, FAIL, QUIT = 0, 1, 2


def _shift_in_numpy(risk: Array, count: Array, a: int, b: int, sign: float, v: float) -> None:
    count[a:b] += sign
    risk[a:b] = np.where(count[a:b] > 0, risk[a:b] + sign * v, 0.0)


@inner_loop_of(_shift_in_numpy)
def _shift(risk: Array, count: Array, a: int, b: int, sign: float, v: float) -> None:
    """Put a row into the risk sets of some legs, or take it out."""
    for k in range(np.uint64(a), np.uint64(b)):  # unsigned, for vector instructions
        count[k] += sign
        risk[k] = risk[k] + sign * v if count[k] > 0 else 0.0


def _fail_in_numpy(risk: Array, opened: Array, place: float, v: float, product: Array) -> None:
    opened[risk <= 0] = place
    product *= np.where(opened == place, 1.0, risk / (risk + v))


@inner_loop_of(_fail_in_numpy)
def _fail(risk: Array, opened: Array, place: float, v: float, product: Array) -> None:
    """Multiply by the factor that one failure puts on each of its legs."""
    for k in range(len(risk)):
        opened[k] = place if risk[k] <= 0 else opened[k]
        product[k] *= 1.0 if opened[k] == place else risk[k] / (risk[k] + v)


def _effects_in_numpy(risk: Array, opened: Array, place: float, v: float, on_self: Array, on_others: Array) -> None:
    opened[risk <= 0] = place
    on_self[: len(risk)] = np.where(opened == place, 0.0, 1 / (risk + v))
    on_others[: len(risk)] = np.where(opened == place, 0.0, 1 / (risk + v) * v / risk)


@inner_loop_of(_effects_in_numpy)
def _effects(risk: Array, opened: Array, place: float, v: float, on_self: Array, on_others: Array) -> None:
    """How the log of that factor falls with the weight of the row that fails, and rises with that of the others."""
    for k in range(len(risk)):
        opened[k] = place if risk[k] <= 0 else opened[k]
        own = 1 / (risk[k] + v)
        on_self[k] = 0.0 if opened[k] == place else own
        on_others[k] = 0.0 if opened[k] == place else own * v / risk[k]


def _add_running_in_numpy(factors: Array, rows: Array, total: Array, out: Array) -> None:
    sums = np.cumsum(np.r_[np.zeros((1, len(total))), factors[:, None] * rows], axis=0)
    out += sums[np.minimum(np.arange(1, len(out) + 1), len(rows))]


@inner_loop_of(_add_running_in_numpy)
def _add_running(factors: Array, rows: Array, total: Array, out: Array) -> None:
    """Add to each row of `out` the sum of the scaled `rows` up to it. `total` is working space."""
    total[:] = 0.0
    for k in range(len(rows)):
        factor = factors[k]
        for c in range(len(total)):
            total[c] += factor * rows[k, c]
            out[k, c] += total[c]
    for k in range(len(rows), len(out)):
        for c in range(len(total)):
            out[k, c] += total[c]


@inner
def _leg_factors(lo: Array, hi: Array, kind: Array, place: Array, v: Array, bounds: Array, state: Array) -> Array:
    """The product of the factors in each segment, as (segments, legs)."""
    risk, count = state[0], state[1]
    out, opened = np.ones((len(bounds) - 1, len(risk))), np.full(len(risk), np.nan)
    for s in range(len(bounds) - 2, -1, -1):
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b = lo[i], hi[i]
            if kind[i] == FAIL:
                _fail(risk[a:b], opened[a:b], place[i], v[i], out[s, a:b])
            _shift(risk, count, a, b, -1.0 if kind[i] == QUIT else 1.0, v[i])
    return out


leg_factors = deferred(_leg_factors)


@deferred
def leg_derivative(
    moves: tuple[Array, ...], rows: Array, bounds: Array, state: Array, adjoint: Array, carried: Array, out: Array
) -> None:
    """Pull `adjoint` (segments, legs, outputs), the derivative in the log product up to each segment, back to the rows.

    `carried` (2, legs + 1, outputs) holds the adjoint of this and all later segments, and `passed`. That sums, over the
    legs before each, the effect of a unit of weight on the factors so far. So a row's derivative is its value where the
    row quits less its value where the row joined. `out` receives those terms at `rows`, or if that is empty in order.
    """
    (lo, hi, kind, place, v), risk, count, later, passed = moves, state[0], state[1], carried[0], carried[1]
    opened, on_self, on_others = np.full(len(risk), np.nan), np.empty(len(risk)), np.empty(len(risk))
    own, idle = np.empty(out.shape[1]), not passed.any()  # idle while nothing asked for depends on the moves so far
    for s in range(len(bounds) - 2, -1, -1):
        later[:-1] += adjoint[s]
        if idle := idle and not later.any():
            _leg_factors(lo, hi, kind, place, v, bounds[s : s + 2], state)
            continue
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b, row = lo[i], hi[i], rows[i] if len(rows) else i
            prefetch(out, rows[max(i - 8, 0)] if len(rows) else i - 8)
            if kind[i] == FAIL and a < b:
                _effects(risk[a:b], opened[a:b], place[i], v[i], on_self, on_others)
                _add_running(on_others[: b - a], later[a:b], own, passed[a + 1 :])
                weighted_sum(on_self[: b - a], later[a:b], own)
                for c in range(len(own)):
                    out[row, c] -= own[c]
            sign = -1.0 if kind[i] == QUIT else 1.0
            for c in range(len(own)):
                out[row, c] -= sign * (passed[b, c] - passed[a, c])
            _shift(risk, count, a, b, sign, v[i])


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
