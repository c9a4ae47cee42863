"""The likelihoods of a parametric model: of weighted hazards for any design, and the exact one of truncated times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._typing import Array
from ..._weights.arrays import pieces
from ..._weights.exposure import Exposure
from ..._weights.risk_sets import Block, Pairs
from ..._weights.selection import Selection
from ..scaled import ScaledCovariates
from .families import Family
from .parametric import LikelihoodPoint, ParametricEquation

_CACHED_ROWS = 2**13
_NODES = 24


class WeightedHazards(ParametricEquation):
    """sum_i v_i (delta_i w_i(X_i) log h(X_i) - integral of w_i dH), where w_i is a step function of time.

    By parts, the integral is a sum of H at each row's start and stop, and at the edges where its weight changes.
    """

    def __init__(self, selection: Selection, covariates: ScaledCovariates, family: Family, cause: Any) -> None:
        self._exposure = exposure = Exposure(selection, selection.sample, cause)
        sample, n = exposure.sample, len(exposure.sample)
        self._events = np.flatnonzero(sample.event)
        self._log_times = np.log(sample.time[self._events])
        super().__init__(sample, covariates, family, self._log_times)
        self._own, first, before = np.zeros((3, n))  # each row's weight at its stop, at its start, and so far
        self._changes = []
        for q, rows, start, stop, weight in exposure.pieces():
            edge, during = exposure.edges[q], exposure.start[rows] < exposure.edges[q]
            if (change := (weight - before[rows]) * during).any():
                self._changes.append((rows.start, np.log(edge), change))
            first[rows] += weight * ((stop > start) & ~during)
            before[rows] = self._own[rows] = weight
        late, followed = np.flatnonzero(exposure.start > 0), np.flatnonzero(sample.time > 0)
        self._ends = (
            (late, np.log(exposure.start[late]), first[late]),
            (followed, np.log(sample.time[followed]), -self._own[followed]),
        )

    def inverse_weights(self) -> tuple[Array, Array]:
        return self._events, (self._own / self._exposure.risk.k[self._exposure.last])[self._events]

    def _log_hazards(self, mu: Array, s: float) -> Array:
        x = self._log_times - mu[self._events]
        jets = np.add(self.family.log_density(x, s), self.family.cumulative(x, s))
        jets[0] -= self._log_times
        return jets

    def _terms(self) -> Iterator[tuple[Array | slice, Array | float, Array]]:
        yield from self._ends
        for part in pieces(len(self.sample), _CACHED_ROWS):  # all edges for some rows, which then stay in the cache
            for first, log_edge, change in self._changes:
                if first < part.stop:
                    rows = slice(max(first, part.start), part.stop)
                    yield rows, log_edge, change[rows.start - first : rows.stop - first]

    def jets(self, mu: Array, s: float) -> Array:
        out = np.zeros((6, len(mu)))
        out[:, self._events] = self._own[self._events] * self._log_hazards(mu, s)
        for rows, log_time, factor in self._terms():
            for total, part in zip(out, self.family.cumulative(log_time - mu[rows], s), strict=True):
                total[rows] += factor * part
        return out

    def score_derivative(self, point: LikelihoodPoint) -> Array:
        if not self.sample.weights_differ:
            return self._gradients(*point.jets[1:3])
        (mu, s), exposure, sample = self.located(point.beta), self._exposure, self.sample
        at_event, width = np.zeros((2, len(mu))), len(point.beta)
        at_event[:, self._events] = self._log_hazards(mu, s)[1:3]
        per_time, known = np.zeros((len(exposure.risk.times), width)), dict[int, Array]()

        def slopes(k: int, rows: slice) -> Array:
            """Those of H at an edge, or at the nearest time at which the row was followed."""
            t = np.clip(exposure.edges[k], exposure.start[rows], sample.time[rows])
            x = (np.log(np.where(t > 0, t, 1)) - mu[rows]) * (t > 0)
            return np.array(self.family.cumulative(x, s)[1:3]) * (t > 0)

        def terms(block: Block) -> Array:
            """Each row's term of the score in mu and in s, for one interval."""
            q, rows = block.times.start, block.rows
            if q not in known:
                ending = exposure.last[rows] == q
                known[q] = (
                    sample.v[rows] * block.w * (at_event[:, rows] * ending + slopes(q, rows) - slopes(q + 1, rows))
                )
            return known[q]

        def pairs_of(block: Block, which: int, left: Array, columns: slice) -> Pairs:
            r, k = terms(block)[which : which + 1], exposure.risk.k[block.times]
            per_time[block.times, columns] = k * (r @ left[block.rows])
            return Pairs(r, left[block.rows], k, np.zeros((1, left.shape[1])))

        q, out = self._X.shape[1], np.empty((len(mu), width))
        out[:, :q] = exposure.risk.block_derivative(lambda block: pairs_of(block, 0, self._X, slice(q)), q, single=True)
        if self.family.free_scale:
            ones = np.ones((len(mu), 1))
            out[:, q:] = exposure.risk.block_derivative(
                lambda block: pairs_of(block, 1, ones, slice(q, None)), 1, single=True
            )
        return out + exposure.risk.stabilizer_derivative(per_time)


class TruncatedTimes(ParametricEquation):
    """sum_i v_i log(P(the row's event) / (F(L_i) - F(U_i))), where the `limits` U and L decide who is seen.

    An event has the density f(T), or lies in an interval; a censored row's ends at infinity. If the origin lies within
    w after time 0, F gives way to F*, its mean over the last w. A `resolution` d says that both ends of T were rounded
    down to multiples of d, so that w is d, the event lies in (T, T + d], and L is d later.
    """

    def __init__(
        self, selection: Selection, covariates: ScaledCovariates, family: Family, limits: Array, resolution: float
    ) -> None:
        sample, d = selection.sample, resolution
        self._limits = limits + [[0], [d]]
        self._width = np.full(len(sample), d) if sample.origin_width is None else sample.origin_width
        last_free = sample.time if sample.last_free is None else np.maximum(sample.last_free, limits[0])
        self._events = np.array([np.minimum(last_free, sample.time), np.where(sample.event, sample.time + d, np.inf)])
        middle = self._events.mean(axis=0) - np.minimum(self._width, self._events.mean(axis=0)) / 2
        super().__init__(sample, covariates, family, np.log((sample.time + d / 4 if d else middle)[sample.event]))

    def truncation_probability(self, point: LikelihoodPoint) -> float:
        v = self.sample.v
        with np.errstate(all="ignore"):
            return float(
                v.sum() / (v @ np.exp(-self._log_chance(self._limits, self._width, *self.located(point.beta))[0]))
            )

    def _failed(self, x: Array, w: Array, mu: Array, s: float) -> tuple[Array, Array]:
        """The jet of F or F* at x, and one less its value, which keeps its digits in the upper tail."""
        t, weights, begun = x[:, None], np.ones((len(x), 1)), np.ones(len(x))
        if w.any():
            nodes, shares = np.polynomial.legendre.leggauss(_NODES)
            width = np.clip(x, 0, w)  # of the origins that come before x
            begun = np.divide(width, w, out=begun, where=w > 0)
            u = (nodes + 1) / 2  # squaring gathers the nodes at the start, where F may rise like a root
            t, weights = t - width[:, None] * (1 - u**2), begun[:, None] * shares * u
        inside = (t > 0) & (t < np.inf)
        H, on_mu, on_s, mu_mu, mu_s, s_s = self.family.cumulative(np.log(np.where(inside, t, 1)) - mu[:, None], s)
        S, F = np.where(inside, np.exp(-H), t <= 0), np.where(inside, -np.expm1(-H), t > 0)
        slopes = np.array([on_mu, on_s, mu_mu - on_mu**2, mu_s - on_mu * on_s, s_s - on_s**2])
        jets = np.r_[F[None], np.where(inside & (S > 0), S * slopes, 0)]
        return np.sum(weights * jets, axis=2), np.sum(weights * S, axis=1) + (1 - begun)

    def _log_chance(self, ends: Array, w: Array, mu: Array, s: float) -> Array:
        (below, free), (up_to, still_free) = (self._failed(x, w, mu, s) for x in ends)
        chance = np.where(below[0] > 0.5, free - still_free, up_to[0] - below[0])
        on_mu, on_s, mu_mu, mu_s, s_s = (up_to - below)[1:] / chance
        return np.array([np.log(chance), on_mu, on_s, mu_mu - on_mu**2, mu_s - on_mu * on_s, s_s - on_s**2])

    def _of_events(self, ends: Array, w: Array, mu: Array, s: float) -> Array:
        out, exact, time = np.empty((6, len(mu))), ends[0] == ends[1], ends[1]
        out[:, ~exact] = self._log_chance(ends[:, ~exact], w[~exact], mu[~exact], s)
        rows = exact & (w == 0)
        out[:, rows] = self.family.log_density(np.log(time[rows]) - mu[rows], s)
        rows = exact & (w > 0)  # the density of F* is (F(T) - F(T - w)) / w
        out[:, rows] = self._log_chance(np.array([time - w, time])[:, rows], 0 * w[rows], mu[rows], s)
        out[0, exact] -= np.log(np.where(w > 0, w, time)[exact])
        return out

    def jets(self, mu: Array, s: float) -> Array:
        out = np.empty((6, len(mu)))
        for rows in pieces(len(mu), _CACHED_ROWS):
            out[:, rows] = self._of_events(self._events[:, rows], self._width[rows], mu[rows], s)
            if np.isfinite(limits := self._limits[:, rows]).any():
                out[:, rows] -= self._log_chance(limits, self._width[rows], mu[rows], s)
        return out

    def score_derivative(self, point: LikelihoodPoint) -> Array:
        return self._gradients(*point.jets[1:3])

    def ridge_drop(self, alpha: float) -> float:
        """How far the likelihood falls from its top to where nearly everyone fails after every cutoff.

        It is in units of one row's weight, and is about 0 or less if there is no maximum.
        """
        if np.isinf(largest := self._limits[1].max()):
            return np.inf
        penalty, free = alpha * self.penalized / self.scale**2, np.ones(len(self.scale), dtype=bool)
        best, top = self.climb(np.zeros(len(free)), penalty, free)
        far, free[0] = np.log(1000 * largest) - self.offset[0], False
        if not best[0] < far:
            return 0.0
        for intercept in np.linspace(best[0], far, 5)[1:]:
            best, there = self.climb(np.r_[intercept, best[1:]], penalty, free)
        v = self.sample.v
        return float(np.nan_to_num((top - there) * v.sum() / (v @ self.sample.case_weight), nan=np.inf))
