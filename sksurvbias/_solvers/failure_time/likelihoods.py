"""The likelihoods of a parametric model: of weighted hazards for any design, and the exact one of truncated times.

See "Models fitted through hazards" and "Coarse times" in doc/methods.md. A *stacked jet* is an array whose six rows are
a function's value and its first and second derivatives in mu and s, in the order of the fields of `Jet`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..._weights.arrays import pieces
from ..._weights.exposure import Exposure
from ..._weights.risk_sets import Block, Pairs
from ..._weights.selection import Selection
from ..scaled import ScaledCovariates
from .families import Family, Jet
from .parametric import LikelihoodPoint, ParametricEquation

_CACHED_ROWS = 2**13
_NODES = 24  # of the quadrature over a vague origin
_JET_SIZE = len(Jet._fields)
_IN_MU, _IN_S = 0, 1  # the rows of an array of first derivatives


class _HazardTerm(NamedTuple):
    """`factor` times the cumulative hazard at `log_time`, in the log likelihoods of some rows."""

    rows: Array | slice
    log_time: Array | float
    factor: Array


class _Change(NamedTuple):
    """The rise in the weights of the rows from `first_row` on, at an edge between two intervals."""

    first_row: int
    log_edge: float
    rise: Array


class WeightedHazards(ParametricEquation):
    """sum_i v_i (delta_i w_i(X_i) log h(X_i) - integral of w_i dH), where w_i is a step function of time.

    By parts, the integral is a sum of H at each row's start and stop, and at the edges where its weight changes.
    """

    def __init__(self, selection: Selection, covariates: ScaledCovariates, family: Family, cause: Any) -> None:
        exposure = Exposure(selection, selection.sample, cause)
        sample = exposure.sample
        self._exposure = exposure
        self._events = np.flatnonzero(sample.event)
        self._log_times = np.log(sample.time[self._events])
        super().__init__(sample, covariates, family, self._log_times)

        first_weight = np.zeros(len(sample))
        latest_weight = np.zeros(len(sample))
        self._changes = []
        for interval, rows, start, stop, weight in exposure.pieces():
            edge = exposure.edges[interval]
            had_started = exposure.start[rows] < edge
            rise = (weight - latest_weight[rows]) * had_started
            if rise.any():
                self._changes.append(_Change(rows.start, np.log(edge), rise))
            starts_here = (stop > start) & ~had_started
            first_weight[rows] += weight * starts_here
            latest_weight[rows] = weight
        self._last_weight = latest_weight

        # H is 0 at time 0, which has no log.
        late = np.flatnonzero(exposure.start > 0)
        followed = np.flatnonzero(sample.time > 0)
        self._at_start = _HazardTerm(late, np.log(exposure.start[late]), first_weight[late])
        self._at_stop = _HazardTerm(followed, np.log(sample.time[followed]), -self._last_weight[followed])

    def inverse_weights(self) -> tuple[Array, Array]:
        stabilizer = self._exposure.risk.k[self._exposure.last]
        return self._events, (self._last_weight / stabilizer)[self._events]

    def _log_hazards(self, mu: Array, s: float) -> Array:
        """The stacked jet of the log hazard of T at each event."""
        x = self._log_times - mu[self._events]
        jets = np.add(self.family.log_density(x, s), self.family.cumulative(x, s))
        jets[0] -= self._log_times  # the hazard of T is that of log T over t
        return jets

    def _integral_terms(self) -> Iterator[_HazardTerm]:
        """The terms that add up to minus the integral of w dH."""
        yield self._at_start
        yield self._at_stop
        for part in pieces(len(self.sample), _CACHED_ROWS):  # all edges for some rows, which then stay in the cache
            for first_row, log_edge, rise in self._changes:
                if first_row < part.stop:
                    start = max(first_row, part.start)
                    yield _HazardTerm(
                        slice(start, part.stop), log_edge, rise[start - first_row : part.stop - first_row]
                    )

    def jets(self, mu: Array, s: float) -> Array:
        out = np.zeros((_JET_SIZE, len(mu)))
        out[:, self._events] = self._last_weight[self._events] * self._log_hazards(mu, s)
        for rows, log_time, factor in self._integral_terms():
            cumulative = self.family.cumulative(log_time - mu[rows], s)
            for total, derivative in zip(out, cumulative, strict=True):
                total[rows] += factor * derivative
        return out

    def _slopes_at_edge(self, edge: int, rows: slice, mu: Array, s: float) -> Array:
        """The slopes of H in mu and in s, as (2, rows): at an edge, or at the nearest time in the row's follow-up."""
        exposure = self._exposure
        t = np.clip(exposure.edges[edge], exposure.start[rows], self.sample.time[rows])
        is_positive = t > 0
        x = (np.log(np.where(is_positive, t, 1)) - mu[rows]) * is_positive
        jet = self.family.cumulative(x, s)
        return np.array([jet.on_mu, jet.on_s]) * is_positive

    def score_derivative(self, point: LikelihoodPoint) -> Array:
        if not self.sample.weights_differ:
            return self._scores_by_row(point)

        # The weights are estimated, so the score is taken apart by interval, as a sum over the risk sets.
        mu, s = self.located(point.beta)
        risk = self._exposure.risk
        at_event = np.zeros((2, len(mu)))
        at_event[:, self._events] = self._log_hazards(mu, s)[1:3]
        by_interval: dict[int, Array] = {}  # the pass for s uses what the pass for mu has computed

        def weighted_slopes(block: Block) -> Array:
            """The slopes in mu and in s of each row's weighted log likelihood in one interval, as (2, rows)."""
            interval, rows = block.times.start, block.rows
            if interval not in by_interval:
                ends_here = self._exposure.last[rows] == interval
                slopes = at_event[:, rows] * ends_here
                slopes += self._slopes_at_edge(interval, rows, mu, s)
                slopes -= self._slopes_at_edge(interval + 1, rows, mu, s)
                by_interval[interval] = self.sample.v[rows] * block.w * slopes
            return by_interval[interval]

        per_time = np.zeros((len(risk.times), len(point.beta)))  # each interval's term of the score

        def at_fixed_k(which: int, columns: Array, places: slice) -> Array:
            """The derivative of the score in the parameters `places`, which multiply `columns` to give mu or s."""

            def pairs_of(block: Block) -> Pairs:
                slopes = weighted_slopes(block)[which : which + 1]
                k = risk.k[block.times]
                per_time[block.times, places] = k * (slopes @ columns[block.rows])
                return Pairs(r=slopes, left=columns[block.rows], k=k, right=np.zeros((1, columns.shape[1])))

            return risk.block_derivative(pairs_of, columns.shape[1], single=True)

        out = np.empty((len(mu), len(point.beta)))
        out[:, self._of_mu] = at_fixed_k(_IN_MU, self._X, self._of_mu)
        if self.family.free_scale:
            out[:, self._of_s] = at_fixed_k(_IN_S, np.ones((len(mu), 1)), self._of_s)
        return out + risk.stabilizer_derivative(per_time)


def _origin_quadrature(x: Array, width: Array) -> tuple[Array, Array, Array]:
    """The times and weights, as (rows, nodes), of the mean of F over (x - width, x).

    Last comes the share of the origins that lie before x. The others cannot have failed yet.
    """
    if not width.any():
        return x[:, None], np.ones((len(x), 1)), np.ones(len(x))
    reach = np.clip(x, 0, width)
    begun = np.divide(reach, width, out=np.ones(len(x)), where=width > 0)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    # With u in (0, 1), the time runs as u^2. That gathers the nodes at the start, where F may rise like a root.
    u = (nodes + 1) / 2
    times = x[:, None] - reach[:, None] * (1 - u**2)
    return times, begun[:, None] * weights * u, begun


def _products_taken_off(on_mu: Array, on_s: Array, mu_mu: Array, mu_s: Array, s_s: Array) -> list[Array]:
    """The first derivatives, and the second ones less the products of the first, as the chain rule needs them."""
    return [on_mu, on_s, mu_mu - on_mu**2, mu_s - on_mu * on_s, s_s - on_s**2]


class TruncatedTimes(ParametricEquation):
    """sum_i v_i log(P(the row's event) / (F(L_i) - F(U_i))), where the `limits` U and L decide who is seen.

    An event has the density f(T), or lies in an interval; a censored row's ends at infinity. If the origin lies within
    w after time 0, F gives way to F*, its mean over the last w. A `resolution` d says that both ends of T were rounded
    down to multiples of d, so that w is d, the event lies in (T, T + d], and L is d later.

    `limits`, and every other pair of ends here, is a (2, rows) array.
    """

    def __init__(
        self, selection: Selection, covariates: ScaledCovariates, family: Family, limits: Array, resolution: float
    ) -> None:
        sample = selection.sample
        self._limits = np.array([limits[0], limits[1] + resolution])
        self._width = np.full(len(sample), resolution) if sample.origin_width is None else sample.origin_width

        earliest = sample.time
        if sample.last_free is not None:
            earliest = np.minimum(np.maximum(sample.last_free, limits[0]), sample.time)
        latest = np.where(sample.event, sample.time + resolution, np.inf)
        self._event_ends = np.array([earliest, latest])

        # A positive time for each event, from which to guess the parameters.
        if resolution:
            typical = sample.time + resolution / 4
        else:
            middle = self._event_ends.mean(axis=0)
            typical = middle - np.minimum(self._width, middle) / 2
        super().__init__(sample, covariates, family, np.log(typical[sample.event]))

    def truncation_probability(self, point: LikelihoodPoint) -> float:
        v = self.sample.v
        mu, s = self.located(point.beta)
        with np.errstate(all="ignore"):
            log_chance_seen = self._log_chance(self._limits, self._width, mu, s)[0]
            population = v @ np.exp(-log_chance_seen)
            return float(v.sum() / population)

    def _failure_and_survival(self, x: Array, width: Array, mu: Array, s: float) -> tuple[Array, Array]:
        """The stacked jet of F* at the times x; and 1 - F*, which keeps its digits in the upper tail.

        F* is the mean of F over (x - width, x), and is F itself where the width is 0.
        """
        t, weights, share_begun = _origin_quadrature(x, width)
        is_inside = (t > 0) & (t < np.inf)  # elsewhere F is 0 or 1, whatever the parameters
        H = self.family.cumulative(np.log(np.where(is_inside, t, 1)) - mu[:, None], s)
        survival = np.where(is_inside, np.exp(-H.value), t <= 0)
        failure = np.where(is_inside, -np.expm1(-H.value), t > 0)
        # The derivatives of F = 1 - exp(-H) are the survival times H', and the survival times (H'' - H' H').
        slopes = np.array(_products_taken_off(*H[1:]))
        jets = np.r_[failure[None], np.where(is_inside & (survival > 0), survival * slopes, 0)]
        not_begun = 1 - share_begun  # those whose origin comes after x, who cannot have failed
        return np.sum(weights * jets, axis=2), np.sum(weights * survival, axis=1) + not_begun

    def _log_chance(self, ends: Array, width: Array, mu: Array, s: float) -> Array:
        """The stacked jet of log(F*(ends[1]) - F*(ends[0]))."""
        failed_at_start, free_at_start = self._failure_and_survival(ends[0], width, mu, s)
        failed_at_end, free_at_end = self._failure_and_survival(ends[1], width, mu, s)
        between = failed_at_end - failed_at_start
        in_upper_tail = failed_at_start[0] > 0.5
        chance = np.where(in_upper_tail, free_at_start - free_at_end, between[0])
        return np.array([np.log(chance), *_products_taken_off(*(between[1:] / chance))])

    def _of_events(self, ends: Array, width: Array, mu: Array, s: float) -> Array:
        """The stacked jet of each event's log chance of lying between its ends, or log density if they are equal."""
        out = np.empty((_JET_SIZE, len(mu)))
        time = ends[1]
        is_exact = ends[0] == time

        rows = ~is_exact
        out[:, rows] = self._log_chance(ends[:, rows], width[rows], mu[rows], s)

        rows = is_exact & (width == 0)  # the density of T is that of log T over T
        out[:, rows] = self.family.log_density(np.log(time[rows]) - mu[rows], s)
        out[0, rows] -= np.log(time[rows])

        rows = is_exact & (width > 0)  # the density of F* is (F(T) - F(T - w)) / w
        last_width = np.array([time[rows] - width[rows], time[rows]])
        out[:, rows] = self._log_chance(last_width, np.zeros(rows.sum()), mu[rows], s)
        out[0, rows] -= np.log(width[rows])
        return out

    def jets(self, mu: Array, s: float) -> Array:
        out = np.empty((_JET_SIZE, len(mu)))
        for rows in pieces(len(mu), _CACHED_ROWS):
            out[:, rows] = self._of_events(self._event_ends[:, rows], self._width[rows], mu[rows], s)
            limits = self._limits[:, rows]
            if np.isfinite(limits).any():
                out[:, rows] -= self._log_chance(limits, self._width[rows], mu[rows], s)
        return out

    def score_derivative(self, point: LikelihoodPoint) -> Array:
        return self._scores_by_row(point)

    def ridge_drop(self, alpha: float) -> float:
        """How far the likelihood falls from its top to where nearly everyone fails after every cutoff.

        It is in units of one row's weight, and is about 0 or less if there is no maximum.
        """
        largest_cutoff = self._limits[1].max()
        if np.isinf(largest_cutoff):
            return np.inf
        parameters = self.parameters
        penalty = parameters.ridge(alpha)
        free = ~parameters.fixed
        neutral = parameters.neutral(self._least_squares_information() + np.diag(penalty), free)
        beta, top = self.climb(neutral, penalty, free)

        # Profile the intercept out to a thousand times the largest cutoff, in steps that each start from the last.
        intercept = parameters["intercept"].start
        far = np.log(1000 * largest_cutoff) - parameters.guess[intercept]
        if not beta[intercept] < far:
            return 0.0
        free[intercept] = False
        for value in np.linspace(beta[intercept], far, 5)[1:]:
            start = beta.copy()
            start[intercept] = value
            beta, height = self.climb(start, penalty, free)

        v = self.sample.v
        mean_case_weight = v @ self.sample.case_weight / v.sum()
        return float(np.nan_to_num((top - height) / mean_case_weight, nan=np.inf))
