"""The likelihoods of a parametric model: of weighted hazards for any design, and the exact one of truncated times.

See "Models fitted through hazards" and "Coarse times" in doc/methods.md. A *stacked jet* is an array whose rows are
a function's value and its first and second derivatives in mu and the shape, in the order of `Jet.parts`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import pieces
from ..._weights.exposure import Exposure
from ..._weights.risk_sets import Block, Pairs
from ..._weights.selection import Selection
from ..scaled import ScaledCovariates
from .families import Family
from .jets import Jet, jet_size, pairs
from .parametric import LikelihoodPoint, ParametricEquation

_CACHED_ROWS = 2**13
_NODES = 24  # of the quadrature over a vague origin


class _HazardTerm(NamedTuple):
    """`factor` times the cumulative hazard at `log_time`, in the log likelihoods of some rows."""

    rows: Array | slice
    log_time: Array | float
    factor: Array


def _terms_in_pieces(rows: Array, times: Array, factor: Array) -> Iterator[_HazardTerm]:
    """The term of some sorted rows, each at its own time, in pieces that stay in the cache.

    `times` and `factor` have a value for every row of the sample.
    """
    for part in pieces(len(rows), _CACHED_ROWS):
        some = rows[part]
        is_run = some[-1] - some[0] == len(some) - 1
        index = slice(some[0], some[-1] + 1) if is_run else some  # a slice is much faster
        yield _HazardTerm(index, np.log(times[index]), factor[index])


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
        self._at_start = list(_terms_in_pieces(late, exposure.start, first_weight))
        self._at_stop = list(_terms_in_pieces(followed, sample.time, -self._last_weight))

    def inverse_weights(self) -> tuple[Array, Array]:
        stabilizer = self._exposure.risk.k[self._exposure.last]
        return self._events, (self._last_weight / stabilizer)[self._events]

    def _log_hazards(self, mu: Array, shape: Array, part: slice = slice(None)) -> Jet:
        """The log hazard of T at some of the events."""
        log_times = self._log_times[part]
        jet = self.family.log_hazard(log_times, mu[self._events[part]], shape)
        return jet._replace(value=jet.value - log_times)  # the hazard of T is that of log T over t

    def _integral_terms(self) -> Iterator[_HazardTerm]:
        """The terms that add up to minus the integral of w dH."""
        yield from self._at_start
        yield from self._at_stop
        for part in pieces(len(self.sample), _CACHED_ROWS):  # all edges for some rows, which then stay in the cache
            for first_row, log_edge, rise in self._changes:
                if first_row < part.stop:
                    start = max(first_row, part.start)
                    yield _HazardTerm(
                        slice(start, part.stop), log_edge, rise[start - first_row : part.stop - first_row]
                    )

    def jets(self, mu: Array, shape: Array) -> Array:
        out = np.zeros((jet_size(self._n_variables), len(mu)))
        for part in pieces(len(self._events), _CACHED_ROWS):
            rows = self._events[part]
            weight = self._last_weight[rows]
            for total, derivative in zip(out, self._log_hazards(mu, shape, part).parts(), strict=True):
                total[rows] = weight * derivative
        for term in self._integral_terms():
            cumulative = self.family.cumulative(term.log_time, mu[term.rows], shape)
            for total, derivative in zip(out, cumulative.parts(), strict=True):
                total[term.rows] += term.factor * derivative
        return out

    def _slopes_at_edge(self, edge: int, rows: slice, mu: Array, shape: Array) -> Array:
        """The slopes of H, as (variables, rows): at an edge, or at the nearest time in the row's follow-up."""
        exposure = self._exposure
        t = np.clip(exposure.edges[edge], exposure.start[rows], self.sample.time[rows])
        is_positive = t > 0
        log_time = np.log(np.where(is_positive, t, exposure.edges[-1]))
        slopes = np.array(self.family.cumulative(log_time, mu[rows], shape).slopes)
        if not is_positive.all():  # H is 0 at time 0
            slopes[:, ~is_positive] = 0
        return slopes

    def score_derivative(self, point: LikelihoodPoint) -> Array:
        if not self.sample.weights_differ:
            return self._by_parameter(point.jet.slopes)

        # The weights are estimated, so the score is taken apart by interval, as a sum over the risk sets.
        mu, shape = self.located(point.beta)
        risk = self._exposure.risk
        n_parameters = len(point.beta)
        at_event = np.zeros((self._n_variables, len(mu)))
        with np.errstate(all="ignore"):  # a tail may overflow on the way to a finite result
            at_event[:, self._events] = self._log_hazards(mu, shape).slopes
        per_time = np.zeros((len(risk.times), n_parameters))  # each interval's term of the score

        def pairs_of(block: Block) -> Pairs:
            """Each row's weight in one interval, and its unweighted term of the score there."""
            interval, rows = block.times.start, block.rows
            ends_here = self._exposure.last[rows] == interval
            slopes = at_event[:, rows] * ends_here
            slopes += self._slopes_at_edge(interval, rows, mu, shape)
            slopes -= self._slopes_at_edge(interval + 1, rows, mu, shape)
            scores = self._by_parameter(slopes, rows)
            weights = self.sample.v[rows] * block.w
            k = risk.k[block.times]
            per_time[block.times] = k * (weights @ scores)
            return Pairs(r=weights, left=scores, k=k, right=np.zeros((1, n_parameters)))

        with np.errstate(all="ignore"):
            at_fixed_k = risk.block_derivative(pairs_of, n_parameters, single=True)
        return at_fixed_k + risk.stabilizer_derivative(per_time)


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


def _products_taken_off(jet: Jet) -> list[Array]:
    """The first derivatives, and the second ones less the products of the first, as the chain rule needs them."""
    slopes = jet.slopes
    by_pair = zip(jet.curvatures, pairs(len(slopes)), strict=True)
    return [*slopes, *(curvature - slopes[i] * slopes[j] for curvature, (i, j) in by_pair)]


def event_ends(sample: Sample, earliest_seen: Array | float, resolution: float) -> Array:
    """The earliest and the latest time of each row's event, as (2, rows). A censored row's latest is infinite."""
    earliest = sample.time
    if sample.last_free is not None:
        earliest = np.minimum(np.maximum(sample.last_free, earliest_seen), sample.time)
    latest = np.where(sample.event, sample.time + resolution, np.inf)
    return np.array([earliest, latest])


def typical_event_times(sample: Sample, resolution: float, earliest_seen: Array | float = 0.0) -> Array:
    """A positive time for each event: its own if that is exact, and else about the middle of what it may be."""
    if resolution:
        return sample.time[sample.event] + resolution / 4
    middle = event_ends(sample, earliest_seen, resolution)[:, sample.event].mean(axis=0)
    if sample.origin_width is None:
        return middle
    return middle - np.minimum(sample.origin_width[sample.event], middle) / 2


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

        self._event_ends = event_ends(sample, limits[0], resolution)
        typical_times = typical_event_times(sample, resolution, limits[0])
        super().__init__(sample, covariates, family, np.log(typical_times))

    def truncation_probability(self, point: LikelihoodPoint) -> float:
        v = self.sample.v
        mu, shape = self.located(point.beta)
        with np.errstate(all="ignore"):
            log_chance_seen = self._log_chance(self._limits, self._width, mu, shape)[0]
            population = v @ np.exp(-log_chance_seen)
            return float(v.sum() / population)

    def _failure_and_survival(self, x: Array, width: Array, mu: Array, shape: Array) -> tuple[Array, Array]:
        """The stacked jet of F* at the times x; and 1 - F*, which keeps its digits in the upper tail.

        F* is the mean of F over (x - width, x), and is F itself where the width is 0.
        """
        t, weights, share_begun = _origin_quadrature(x, width)
        is_inside = (t > 0) & (t < np.inf)  # elsewhere F is 0 or 1, whatever the parameters
        H = self.family.cumulative(np.log(np.where(is_inside, t, 1)), mu[:, None], shape)
        survival = np.where(is_inside, np.exp(-H.value), t <= 0)
        failure = np.where(is_inside, -np.expm1(-H.value), t > 0)
        # The derivatives of F = 1 - exp(-H) are the survival times H', and the survival times (H'' - H' H').
        slopes = np.array(_products_taken_off(H))
        jets = np.r_[failure[None], np.where(is_inside & (survival > 0), survival * slopes, 0)]
        not_begun = 1 - share_begun  # those whose origin comes after x, who cannot have failed
        return np.sum(weights * jets, axis=2), np.sum(weights * survival, axis=1) + not_begun

    def _log_chance(self, ends: Array, width: Array, mu: Array, shape: Array) -> Array:
        """The stacked jet of log(F*(ends[1]) - F*(ends[0]))."""
        failed_at_start, free_at_start = self._failure_and_survival(ends[0], width, mu, shape)
        failed_at_end, free_at_end = self._failure_and_survival(ends[1], width, mu, shape)
        between = failed_at_end - failed_at_start
        in_upper_tail = failed_at_start[0] > 0.5
        chance = np.where(in_upper_tail, free_at_start - free_at_end, between[0])
        return np.array([np.log(chance), *_products_taken_off(Jet.of(between / chance))])

    def _of_events(self, ends: Array, width: Array, mu: Array, shape: Array) -> Array:
        """The stacked jet of each event's log chance of lying between its ends, or log density if they are equal."""
        out = np.empty((jet_size(self._n_variables), len(mu)))
        time = ends[1]
        is_exact = ends[0] == time

        rows = ~is_exact
        out[:, rows] = self._log_chance(ends[:, rows], width[rows], mu[rows], shape)

        rows = is_exact & (width == 0)  # the density of T is that of log T over T
        out[:, rows] = self.family.log_density(np.log(time[rows]), mu[rows], shape).parts()
        out[0, rows] -= np.log(time[rows])

        rows = is_exact & (width > 0)  # the density of F* is (F(T) - F(T - w)) / w
        last_width = np.array([time[rows] - width[rows], time[rows]])
        out[:, rows] = self._log_chance(last_width, np.zeros(rows.sum()), mu[rows], shape)
        out[0, rows] -= np.log(width[rows])
        return out

    def jets(self, mu: Array, shape: Array) -> Array:
        out = np.empty((jet_size(self._n_variables), len(mu)))
        rows_at_once = _CACHED_ROWS * jet_size(2) // max(len(out), jet_size(2))  # fewer if their jets are long
        for rows in pieces(len(mu), rows_at_once):
            out[:, rows] = self._of_events(self._event_ends[:, rows], self._width[rows], mu[rows], shape)
            limits = self._limits[:, rows]
            if np.isfinite(limits).any():
                out[:, rows] -= self._log_chance(limits, self._width[rows], mu[rows], shape)
        return out

    def score_derivative(self, point: LikelihoodPoint) -> Array:
        return self._by_parameter(point.jet.slopes)

    def visit_times(self) -> Array:
        """The distinct times at which anyone is known to have failed, or to be free of the event."""
        times = np.unique(self._event_ends)
        return times[(times > 0) & (times < np.inf)]

    def visits_tell_shape(self) -> bool:
        """False if events are known only between visits, and those are too few to tell the shape from mu.

        Every row's slope in some direction of the shape is then the same combination of its slopes in the other
        parameters, so that a change in those can undo it.
        """
        earliest, latest = self._event_ends
        if self.sample.last_free is None or (earliest == latest).any():
            return True
        # Even if each column of mu were a group with visits of its own, so many times would be enough.
        enough = self._n_variables * self._X.shape[1]
        if not self.family.shape_labels or len(self.visit_times()) > enough:
            return True
        parameters = self.parameters
        scores = self.score_derivative(self.evaluate(parameters.null()))
        scores = scores[np.isfinite(scores).all(axis=1)]
        of_shape = scores[:, self._of_shape]
        of_mu = scores[:, self._of_mu][:, ~parameters.fixed[self._of_mu]]
        if len(scores) == 0:  # the likelihood overflows, which the fit will report
            return True
        unexplained = of_shape - of_mu @ np.linalg.lstsq(of_mu, of_shape)[0]
        rank = np.linalg.matrix_rank(unexplained, tol=1e-8 * np.linalg.norm(scores))
        return bool(rank == of_shape.shape[1])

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

        # Profile the intercept out to where nearly all fail after the largest cutoff, in steps that each start from
        # the last.
        intercept = parameters["intercept"].start
        _, shape = self.located(beta)
        far = self.family.far_mu(largest_cutoff, shape) - parameters.guess[intercept]
        is_beyond = beta[intercept] <= far if self.family.is_proportional else beta[intercept] >= far
        if is_beyond or np.isnan(far):
            return 0.0
        free[intercept] = False
        for value in np.linspace(beta[intercept], far, 5)[1:]:
            start = beta.copy()
            start[intercept] = value
            beta, height = self.climb(start, penalty, free)

        v = self.sample.v
        mean_case_weight = v @ self.sample.case_weight / v.sum()
        return float(np.nan_to_num((top - height) / mean_case_weight, nan=np.inf))
