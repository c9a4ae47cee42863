"""Product limits along many parallel straight paths, or legs, in one sweep from their end to their start.

A move is a row's entry to the risk sets of some legs, or its exit. Move i happens at `place[i]` on each of the legs
lo[i] <= k < hi[i], to a row of the case weight v[i]. Moves are sorted by place. Their `kind` is named for the sweep,
which goes backwards: a row joins the risk sets at its exit (JOIN, or FAIL if that exit is a failure), and quits them at
its entry (QUIT).

Tied failures are taken one by one, which gives the same product. If nobody outlasts a failure, its factor is zero, and
is skipped together with those of the failures that tie with it. `emptied_at` keeps that place for each leg.

Segment s holds the moves bounds[s] <= i < bounds[s + 1]. `state` (2, legs) holds each leg's weight and number at risk,
and carries them from one call to the next.
"""

import numpy as np

from .._typing import Array
from .compile import deferred, inner, inner_loop_of, vector_kernel
from .prefetch import prefetch
from .vectors import weighted_sum

JOIN, FAIL, QUIT = 0, 1, 2


def _update_risk_sets_in_numpy(risk: Array, count: Array, lo: int, hi: int, sign: float, v: float) -> None:
    """`_update_risk_sets` in NumPy: put a row into the risk sets of some legs, or take it out."""
    count[lo:hi] += sign
    risk[lo:hi] = np.where(count[lo:hi] > 0, risk[lo:hi] + sign * v, 0.0)


@inner_loop_of(_update_risk_sets_in_numpy)
def _update_risk_sets(risk: Array, count: Array, lo: int, hi: int, sign: float, v: float) -> None:
    """Put a row of weight v into the risk sets of the legs lo <= k < hi (`sign` 1), or take it out (-1).

    The `count` of rows lets the weight `risk` of an empty set be exactly 0, with no rounding error left in it.
    """
    for k in range(np.uint64(lo), np.uint64(hi)):  # unsigned, for vector instructions
        count[k] += sign
        risk[k] = risk[k] + sign * v if count[k] > 0 else 0.0


def _multiply_by_failure_in_numpy(stay: Array, emptied_at: Array, place: float, v: float, product: Array) -> None:
    """`_multiply_by_failure` in NumPy: multiply each leg's product limit by the factor of one failure."""
    emptied_at[stay <= 0] = place
    product *= np.where(emptied_at == place, 1.0, stay / (stay + v))


@inner_loop_of(_multiply_by_failure_in_numpy)
def _multiply_by_failure(stay: Array, emptied_at: Array, place: float, v: float, product: Array) -> None:
    """Multiply each leg's `product` by the factor of one failure of weight v, which the weight `stay` outlasts."""
    for k in range(len(stay)):
        emptied_at[k] = place if stay[k] <= 0 else emptied_at[k]
        product[k] *= 1.0 if emptied_at[k] == place else stay[k] / (stay[k] + v)


def _failure_slopes_in_numpy(
    stay: Array, emptied_at: Array, place: float, v: float, if_failing: Array, if_staying: Array
) -> None:
    """`_failure_slopes` in NumPy: the slopes of a failure's log factor in the weights that fail and that stay."""
    emptied_at[stay <= 0] = place
    skipped = emptied_at == place
    if_failing[: len(stay)] = np.where(skipped, 0.0, 1 / (stay + v))
    if_staying[: len(stay)] = np.where(skipped, 0.0, 1 / (stay + v) * v / stay)


@inner_loop_of(_failure_slopes_in_numpy)
def _failure_slopes(
    stay: Array, emptied_at: Array, place: float, v: float, if_failing: Array, if_staying: Array
) -> None:
    """The slopes of one failure's log factor, log(stay / (stay + v)), on each leg. They are 0 where it is skipped.

    `if_failing` receives how fast it falls with v, and `if_staying` how fast it rises with `stay`.
    """
    for k in range(len(stay)):
        emptied_at[k] = place if stay[k] <= 0 else emptied_at[k]
        inverse_at_risk = 1 / (stay[k] + v)
        if_failing[k] = 0.0 if emptied_at[k] == place else inverse_at_risk
        if_staying[k] = 0.0 if emptied_at[k] == place else inverse_at_risk * v / stay[k]


def _add_cumulative_in_numpy(factors: Array, rows: Array, total: Array, out: Array) -> None:
    """`_add_cumulative` in NumPy: add the cumulative sums of the scaled rows to `out`, which may be longer."""
    sums = np.cumsum(np.r_[np.zeros((1, len(total))), factors[:, None] * rows], axis=0)
    n_rows_summed = np.minimum(np.arange(1, len(out) + 1), len(rows))
    out += sums[n_rows_summed]


@inner_loop_of(_add_cumulative_in_numpy)
def _add_cumulative(factors: Array, rows: Array, total: Array, out: Array) -> None:
    """Add to each out[k] the sum of factors[m] * rows[m] over m <= k. `out` may be longer. `total` is working space."""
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
    """The product of each leg's factors in each segment, as (segments, legs).

    `state` must be that at the end of the last segment, and becomes that at the start of the first.
    """
    risk, count = state[0], state[1]
    n_segments, n_legs = len(bounds) - 1, len(risk)
    out = np.ones((n_segments, n_legs))
    emptied_at = np.full(n_legs, np.nan)
    for s in range(n_segments - 1, -1, -1):
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b = lo[i], hi[i]
            if kind[i] == FAIL:
                _multiply_by_failure(risk[a:b], emptied_at[a:b], place[i], v[i], out[s, a:b])
            sign = -1.0 if kind[i] == QUIT else 1.0
            _update_risk_sets(risk, count, a, b, sign, v[i])
    return out


leg_factors = deferred(_leg_factors)  # for callers in Python. A kernel calls `_leg_factors`.


@deferred
def leg_derivative(
    moves: tuple[Array, ...], rows: Array, bounds: Array, state: Array, adjoint: Array, carried: Array, out: Array
) -> None:
    """Add to `out` (rows, width) the derivative in each case weight of the legs' log product limits times `adjoint`.

    `adjoint` (segments, legs, width) is for the log product from the start of each leg to the end of each segment.
    `moves` is (lo, hi, kind, place, v). Move i is made by the row rows[i], or by row i if `rows` is empty.

    Calls must come latest first, and `carried` (2, legs + 1, width) keeps two sums between them:

    - `on_factor[k]`, the adjoint of a log factor of leg k. It sums `adjoint` over this and all later segments.
    - `effect[k]`, the effect of a unit of weight that outlasts all the factors swept so far, on all legs before k.

    So the derivative for a row is effect[hi] - effect[lo] where it quits, less the same where it joined, plus any
    effect of its own failure. If a row has no QUIT move, the caller must add that first term.
    """
    lo, hi, kind, place, v = moves
    risk, count = state[0], state[1]
    on_factor, effect = carried[0], carried[1]
    n_legs, width = len(risk), out.shape[1]
    emptied_at = np.full(n_legs, np.nan)
    if_failing, if_staying = np.empty(n_legs), np.empty(n_legs)
    total = np.empty(width)
    idle = not effect.any()
    for s in range(len(bounds) - 2, -1, -1):
        on_factor[:-1] += adjoint[s]
        # Until the sweep meets an adjoint that is not 0, no result depends on the factors, so just keep the state.
        idle = idle and not on_factor.any()
        if idle:
            _leg_factors(lo, hi, kind, place, v, bounds[s : s + 2], state)
            continue
        for i in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            a, b = lo[i], hi[i]
            row = rows[i] if len(rows) else i
            prefetch(out, rows[max(i - 8, 0)] if len(rows) else i - 8)
            if kind[i] == FAIL and a < b:
                _failure_slopes(risk[a:b], emptied_at[a:b], place[i], v[i], if_failing, if_staying)
                _add_cumulative(if_staying[: b - a], on_factor[a:b], total, effect[a + 1 :])
                weighted_sum(if_failing[: b - a], on_factor[a:b], total)
                for c in range(width):
                    out[row, c] -= total[c]
            sign = -1.0 if kind[i] == QUIT else 1.0
            for c in range(width):
                out[row, c] -= sign * (effect[b, c] - effect[a, c])
            _update_risk_sets(risk, count, a, b, sign, v[i])


@vector_kernel
def climb(routes: Array, ends: Array, across: Array, up: Array, values: Array, transpose: bool) -> None:
    """Add to values[w] the sum of a grid's edges along staircase w. With `transpose`, add values[w] to those edges.

    The grid has nodes (k, j). Staircase w goes from (0, 0) to the node ends[:, w], and crosses from k to k + 1 at the
    height j = routes[w, k]. The edges `across` and `up` are (k, j, width), each stored at the node that it leads to.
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
