"""G where recruitment opens as well as closes (double truncation). A row's window runs from its opening U to its L.

G is the product of two chances, or legs: that a window holds the referral time r, and that follow-up then lasts until
t. See "Recruitment windows" in doc/methods.md.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.connected import covered
from ..._inputs.messages import warn
from ..._inputs.sample import Sample, Subjects
from ..._kernels.windows import point_sums, window_sums
from ..._typing import Array
from ..arrays import count_before, head_sums, rank_bins, unique_codes
from ..paths.moves import Moves, exit_kinds
from ..paths.path_hazards import PathHazards
from .surface import Surface, Table

_TOLERANCE = 1e-11  # of the score, relative to the case weight at its referral time
_MOST_ITERATIONS = 5000  # of the conjugate gradients
_LARGEST_STEP = 3  # of Newton's method, in the log of any mass


class WindowChance:
    """P(U <= r <= L), from the nonparametric maximum likelihood estimate of Efron and Petrosian.

    The points are the distinct referral times. Point a has the case weight seen[a] in the sample, and the mass f[a] in
    the population. Window i holds the mass F[i], so its row stands for v[i] / F[i] windows. The log likelihood,
    seen @ log(f) - v @ log(F), is concave in log f, and does not depend on the scale of f. Newton's method finds its
    maximum, and the same linear system gives the derivative of that in the case weights.
    """

    def __init__(self, sample: Sample) -> None:
        assert sample.opening is not None
        # The rows are kept in order of their opening, so that the sums read memory in order.
        self._order = np.argsort(sample.opening)
        self._opening = sample.opening[self._order]
        self._cutoff = sample.cutoff[self._order]
        self._v = sample.v[self._order]
        # Row i is referred at the point _place[i], and its window holds the points _lo[i] <= a < _hi[i].
        self._points, self._place = np.unique(sample.referral[self._order], return_inverse=True)
        self._lo, self._hi = covered(self._points, self._opening, self._cutoff)
        self._seen = np.bincount(self._place, self._v)
        self._f = self._seen / self._seen.sum()
        self._maximise()
        # At the maximum, seen / f is the mass of the windows that hold each point.
        self._log = np.log(self._seen / self._f / self._window_masses().sum())

    def _sum_in_windows(self, by_point: Array) -> Array:
        """For each window, the sum of the values of the points that it holds."""
        return window_sums(by_point, self._lo, self._hi)

    def _sum_over_points(self, by_window: Array) -> Array:
        """For each point, the sum of the values of the windows that hold it."""
        return point_sums(by_window, self._lo, self._hi, len(self._points))

    def _window_masses(self) -> Array:
        """v / F: how many windows of the population each row's window stands for."""
        return self._v / self._sum_in_windows(self._f)

    def _solver(self) -> Callable[[Array, float], tuple[Array, bool]]:
        """A function `solve(right_side, tolerance)` for the information matrix in log f, at the present f.

        That function returns the solution, and whether it met the tolerance.

        The matrix is a diagonal less a sum over the windows. It is never formed, as a product with it takes two
        cumulative sums, which suits conjugate gradients. The right side must sum to 0, since the scale of f is free.
        """
        F = self._sum_in_windows(self._f)
        # Dividing both sides by the root of the diagonal term makes that the identity.
        root = np.sqrt(self._f * self._sum_over_points(self._v / F))
        scaled_f = self._f / root
        curvature = self._v / F**2
        # The matrix is singular in the direction that rescales f. Adding the projection on it mends that.
        null_direction = root / np.linalg.norm(root)

        def product(x: Array) -> Array:
            through_windows = scaled_f * self._sum_over_points(curvature * self._sum_in_windows(scaled_f * x))
            return x - through_windows + null_direction * (null_direction @ x)

        system = LinearOperator((len(root), len(root)), product, dtype=float)

        def solve(right_side: Array, tolerance: float) -> tuple[Array, bool]:
            scaled_solution, failure = cg(system, right_side / root, rtol=tolerance, maxiter=_MOST_ITERATIONS)
            return scaled_solution / root, failure == 0

        return solve

    def _log_likelihood(self, f: Array) -> float:
        """The log likelihood of the masses f. A trial step may make it NaN or infinite."""
        with np.errstate(all="ignore"):
            return float(self._seen @ np.log(f) - self._v @ np.log(self._sum_in_windows(f)))

    def _maximise(self) -> None:
        """Move f to the maximum of the likelihood, or raise."""
        previous_error = np.inf
        for _ in range(200):
            # Efron and Petrosian's own steps always raise the likelihood, and bring the largest masses near their size.
            for _ in range(2):
                self._f = self._seen / self._sum_over_points(self._window_masses())
            score = self._seen - self._f * self._sum_over_points(self._window_masses())
            error = np.abs(score / self._seen).max()
            stalled_by_rounding = previous_error <= error < 1e-7
            if error < _TOLERANCE or stalled_by_rounding:
                return
            previous_error = error
            solve = self._solver()
            # Far from the maximum a rough step will do. So will an unfinished one, since the score is tested again.
            step, _ = solve(score, min(0.03, np.sqrt(error)))
            self._take_step(step)
        raise ValueError("The chance of being seen did not converge, as the windows barely overlap. Check their ends.")

    def _take_step(self, step: Array) -> None:
        """Add Newton's step to log f, halved until the likelihood does not fall. If it always falls, leave f alone."""
        log_likelihood = self._log_likelihood(self._f)
        size = np.abs(step).max()
        near_maximum = size < 1e-2  # where the gain may be lost in rounding
        for share in min(1, _LARGEST_STEP / size) * 0.5 ** np.arange(20):
            trial = self._f * np.exp(share * step)
            if near_maximum or self._log_likelihood(trial) >= log_likelihood:
                self._f = trial
                return

    def log(self, r: Array) -> Array:
        """log P(U <= r <= L) at any referral times r."""
        place = np.minimum(count_before(self._points, r), len(self._points) - 1)
        out = self._log[place]
        is_new = self._points[place] != r
        if is_new.any():
            out[is_new] = np.log(self._share_of_windows_holding(r[is_new]))
        return np.minimum(out, 0)

    def _share_of_windows_holding(self, r: Array) -> Array:
        """The share of the windows' mass that holds each r. It is at least that of the lightest window, and never 0."""
        mass = self._window_masses()
        by_cutoff = np.argsort(self._cutoff)
        opened = head_sums(mass)[np.searchsorted(self._opening, r, "right")]
        closed = head_sums(mass[by_cutoff])[np.searchsorted(self._cutoff[by_cutoff], r)]
        return np.maximum(opened - closed, mass.min()) / mass.sum()

    def derivative(self, r: Array, adjoint: Array) -> Array:
        """The derivative of `log(r) @ adjoint` in each case weight, for referral times r that occur in the sample."""
        # The log chance is log(seen) - log(f) - log(total), where total = sum(v / F). The maximum f moves with the case
        # weights by the inverse information times the derivative of the score, which takes one solve for each output.
        f = self._f
        F = self._sum_in_windows(f)
        solve = self._solver()
        place = count_before(self._points, r)
        total = np.sum(self._v / F)
        fall_of_total = f * self._sum_over_points(self._v / F**2)  # with each log f

        width = adjoint.shape[1]
        by_output = np.empty((width, len(F)))
        converged = np.empty(width, dtype=bool)
        for k in range(width):
            on_log_chance = np.bincount(place, adjoint[:, k], len(f))
            per_total = on_log_chance.sum() / total
            on_log_f = per_total * fall_of_total - on_log_chance
            on_score, converged[k] = solve(on_log_f, 1e-8)
            through_own_referral = (on_log_chance / self._seen + on_score)[self._place]
            through_own_window = (per_total + self._sum_in_windows(f * on_score)) / F
            by_output[k] = through_own_referral - through_own_window
        if not converged.all():
            warn(
                "The windows overlap so little that the error of the weights did not converge, so standard errors and "
                'intervals may be wrong. Check left_cutoff and cutoff, or use variance="perturbation" in a regression.',
                ConvergenceWarning,
            )
        out = np.empty((len(F), width))
        out[self._order] = by_output.T
        return out


class _Followed(Surface):
    """The second leg: the chance that a subject referred at r is still followed at t.

    It is the reverse Kaplan-Meier curve of the time since referral, among the neighbours of r: the n^(3/4) of the n
    rows that are nearest in rank of referral. Only they had windows like those that hold r. Each r has a curve, or
    path, of its own. With `n_paths`, near values of r share one.
    """

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample = sample
        self.n_paths = n_paths
        self._unit = float(max(sample.time.max(), sample.referral.max())) or 1
        self._points, place = np.unique(sample.referral, return_inverse=True)
        self._so_far = np.cumsum(np.bincount(place, sample.original))  # the different rows referred up to each point
        since_referral = self._rounded(sample.time - sample.referral)
        if sample.event.all():  # the chance is 1, and needs no rows
            self._rows = np.empty(0, dtype=np.int64)
        else:  # in order of exit, with events ahead of the censorings that they tie with
            self._rows = np.lexsort((~sample.event, since_referral))
        self._place = place[self._rows]
        self._since = since_referral[self._rows]

    @property
    def _has_censoring(self) -> bool:
        return len(self._rows) > 0

    def _rounded(self, since_referral: Array) -> Array:
        """Times since referral, scaled and rounded so that equal differences of times tie in any unit."""
        return (since_referral / self._unit).round(10)

    def _neighbourhoods(self, nodes: Array) -> tuple[Array, Array]:
        """The first and the last of the points whose rows are the neighbours of each of the points `nodes`."""
        so_far = self._so_far
        n_rows = so_far[-1]
        n_neighbours = np.ceil(n_rows**0.75)
        mid_rank = (so_far + np.r_[0, so_far[:-1]])[nodes] / 2
        lowest_rank = np.clip(mid_rank - n_neighbours / 2, 0, n_rows - n_neighbours)
        return np.searchsorted(so_far, lowest_rank, "right"), np.searchsorted(so_far, lowest_rank + n_neighbours)

    def _hazards(self, who: Subjects, t: Array) -> PathHazards:
        """The cumulative hazard of censoring from each subject's referral to its time t."""
        n_points = len(self._points)
        first, middle = rank_bins(n_points, self.n_paths or n_points)
        referral_bin = count_before(self._points[first[1:]], who.referral, inclusive=True)
        needed_bins, path = unique_codes(referral_bin, len(first))
        first_neighbour, last_neighbour = self._neighbourhoods(middle[needed_bins])

        # Turn that round: a row is at risk on the paths lo <= k < hi that have its referral among their neighbours.
        every_point = np.arange(n_points)
        lo = np.searchsorted(last_neighbour, every_point)[self._place]
        hi = np.searchsorted(first_neighbour, every_point, "right")[self._place]
        moves = Moves(lo, hi, exit_kinds(self.sample.event[self._rows]), self._since)
        since_referral = self._rounded(t - who.referral)
        return PathHazards(moves, self._rows, self.sample.v, np.ones(len(self.sample)), path, at=since_referral)

    def log(self, who: Subjects, t: Array) -> Array:
        """The log chance that each subject is still followed at its time t."""
        if not self._has_censoring:
            return np.zeros(len(t))
        return -self._hazards(who, t).values()

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        """The derivative of `log(who, t) @ adjoint` in each case weight."""
        if not self._has_censoring:
            return np.zeros((len(self.sample), adjoint.shape[1]))
        on_case_weights = self._hazards(who, t).derivative(adjoint)[0]
        return -on_case_weights

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """The log chance of follow-up for the rows `who` at the sorted `times`, with no row term."""
        if self._has_censoring:
            return super().table(who, reach, times, whole=whole)
        # The chance is 1 everywhere, so the one cell at the origin serves every row and time.
        at_origin = Subjects(np.zeros_like(who.referral))
        return super().table(at_origin, np.zeros_like(reach), np.zeros_like(times), whole=whole)


class WindowSurface(Surface):
    """G under recruitment windows: the chance that a window holds r, times that of follow-up from r to t."""

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample = sample
        self.n_paths = n_paths
        self._chance = WindowChance(sample)
        self._followed = _Followed(sample, n_paths)

    def with_paths(self, n_paths: int) -> Surface:
        """A copy with at most `n_paths` curves of follow-up, which shares the chance of a window."""
        other = copy(self)
        other.n_paths = n_paths
        other._followed = copy(self._followed)
        other._followed.n_paths = n_paths
        return other

    def recruited(self, who: Subjects) -> Array:
        return self._chance.log(who.referral)

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        return self._chance.derivative(who.referral, adjoint)

    def log(self, who: Subjects, t: Array) -> Array:
        return self.recruited(who) + self._followed.log(who, t)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.recruited_derivative(who, adjoint) + self._followed.derivative(who, t, adjoint)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """The second leg is the cells. The first is the row term, or with `whole` is added to the cells."""
        if whole:
            return super().table(who, reach, times, whole=True)
        table = self._followed.table(who, reach, times, whole=False)
        return replace(table, log_row=self.recruited(who), row_derivative=partial(self.recruited_derivative, who))
