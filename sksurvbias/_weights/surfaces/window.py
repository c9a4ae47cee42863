"""G where recruitment opens as well as closes: the chance of a window that holds r, then of follow-up to t."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._inputs.connected import covered
from ..._inputs.sample import Sample, Subjects
from ..._kernels.sweeps import FAIL, JOIN
from ..._kernels.windows import point_sums, window_sums
from ..._typing import Array
from ..arrays import count_before, head_sums, rank_bins, used
from ..paths.path_hazards import PathHazards
from .surface import Surface, Table

_TOLERANCE = 1e-11


class WindowChance:
    """P(U <= r <= L), as the fixed point of Efron and Petrosian.

    That point maximises a concave likelihood in the logs of f, the masses of the distinct referral times. Newton's
    method finds it, and the same linear system gives its derivative. A product with that system is two cumulative sums.
    """

    def __init__(self, sample: Sample) -> None:
        assert sample.opening is not None
        self._order = order = np.argsort(sample.opening)  # so that the sums read memory in order
        self._opening, self._cutoff, self._v = sample.opening[order], sample.cutoff[order], sample.v[order]
        self._points, self._place = np.unique(sample.referral[order], return_inverse=True)
        self._lo, self._hi = covered(self._points, self._opening, self._cutoff)
        self._seen = np.bincount(self._place, self._v)
        self._f = self._seen / self._seen.sum()
        self._maximise()
        self._log = np.log(self._seen / self._f / np.sum(self._v / self._inside(self._f)))

    def _inside(self, values: Array) -> Array:
        return window_sums(values, self._lo, self._hi)

    def _over(self, values: Array) -> Array:
        return point_sums(values, self._lo, self._hi, len(self._points))

    def _solver(self) -> Callable[[Array, float], Array]:
        """Solve with minus the Hessian, to a tolerance. The right side must sum to 0, as the scale of f is free."""
        F = self._inside(self._f)
        root = np.sqrt(self._f * self._over(self._v / F))  # of the diagonal term, by which the system is scaled
        f, pull, free = self._f / root, self._v / F**2, root / np.linalg.norm(root)

        def product(x: Array) -> Array:
            return x - f * self._over(pull * self._inside(f * x)) + free * (free @ x)

        system = LinearOperator((len(f), len(f)), product, dtype=float)
        return lambda right, tolerance: cg(system, right / root, rtol=tolerance, maxiter=5000)[0] / root

    def _log_likelihood(self, f: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self._seen @ np.log(f) - self._v @ np.log(self._inside(f)))

    def _maximise(self) -> None:
        before = np.inf
        for _ in range(200):
            for _ in range(2):  # plain steps always rise, and bring the largest weights near their size
                self._f = self._seen / self._over(self._v / self._inside(self._f))
            score = self._seen - self._f * self._over(self._v / self._inside(self._f))
            error = np.abs(score / self._seen).max()
            if error < _TOLERANCE or before <= error < 1e-7:  # or rounding allows no closer approach
                return
            step, before = self._solver()(score, min(0.03, np.sqrt(error))), error
            now, size = self._log_likelihood(self._f), np.abs(step).max()
            for share in min(1, 3 / size) * 0.5 ** np.arange(20):
                if size < 1e-2 or self._log_likelihood(self._f * np.exp(share * step)) >= now:
                    self._f = self._f * np.exp(share * step)
                    break
        raise ValueError("The chance of being seen did not converge, as the windows barely overlap. Check their ends.")

    def log(self, r: Array) -> Array:
        """The log chance at any times. Where no window holds one, it is that of the lightest window."""
        place = np.minimum(count_before(self._points, r), len(self._points) - 1)
        out = self._log[place]
        if (between := self._points[place] != r).any():
            mass, closing = self._v / self._inside(self._f), np.argsort(self._cutoff)
            opened = head_sums(mass)[np.searchsorted(self._opening, r[between], "right")]
            closed = head_sums(mass[closing])[np.searchsorted(self._cutoff[closing], r[between])]
            out[between] = np.log(np.maximum(opened - closed, mass.min()) / mass.sum())
        return np.minimum(out, 0)

    def derivative(self, r: Array, adjoint: Array) -> Array:
        """The derivative of `log(r) @ adjoint` in each case weight, for referral times of the sample."""
        f, F, solve = self._f, self._inside(self._f), self._solver()
        place, share = count_before(self._points, r), f * self._over(self._v / F**2)
        out = np.empty(adjoint.shape[1:] + F.shape)
        for column, values in zip(out, adjoint.T, strict=True):
            on_points = np.bincount(place, values, len(f))
            on_total = on_points.sum() / np.sum(self._v / F)
            on_f = solve(on_total * share - on_points, 1e-8)
            column[:] = (on_points / self._seen + on_f)[self._place] - (on_total + self._inside(f * on_f)) / F
        restored = np.empty(out.shape[::-1])
        restored[self._order] = out.T
        return restored


class _Followed(Surface):
    """The chance of follow-up from r to t: the reverse Kaplan-Meier curve, since referral, of those referred near r.

    Only they had windows like those that hold r. Of n rows, n^(3/4) count as near.
    """

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample = sample
        self.n_paths = n_paths
        self._unit = float(max(sample.time.max(), sample.referral.max())) or 1
        self._points, place = np.unique(sample.referral, return_inverse=True)
        since = self._rounded(sample.time - sample.referral)
        self._rows = np.lexsort((~sample.event, since)) if not sample.event.all() else np.empty(0, dtype=np.int64)
        self._place, self._since = place[self._rows], since[self._rows]
        self._so_far = np.cumsum(np.bincount(place, sample.original))

    def _rounded(self, since: Array) -> Array:
        """Differences of times tie in any unit."""
        return (since / self._unit).round(10)

    def _hazards(self, who: Subjects, t: Array) -> PathHazards:
        first, middle = rank_bins(len(self._points), self.n_paths or len(self._points))
        kept, path = used(count_before(self._points[first[1:]], who.referral, inclusive=True), len(first))
        so_far, nodes = self._so_far, middle[kept]
        size = np.ceil(so_far[-1] ** 0.75)
        low = np.clip((so_far + np.r_[0, so_far[:-1]])[nodes] / 2 - size / 2, 0, so_far[-1] - size)
        near = np.searchsorted(so_far, low, "right"), np.searchsorted(so_far, low + size)
        every = np.arange(len(so_far))
        lo, hi = np.searchsorted(near[1], every)[self._place], np.searchsorted(near[0], every, "right")[self._place]
        moves = lo, hi, np.where(self.sample.event[self._rows], JOIN, FAIL).astype(np.int8), self._since
        return PathHazards(
            moves, self._rows, self.sample.v, np.ones(len(self.sample)), path, self._rounded(t - who.referral)
        )

    def log(self, who: Subjects, t: Array) -> Array:
        return -self._hazards(who, t).values() if len(self._rows) else np.zeros(len(t))

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        if not len(self._rows):
            return np.zeros((len(self.sample), adjoint.shape[1]))
        return -self._hazards(who, t).derivative(adjoint)[0]

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        if not len(self._rows):  # without censoring, one cell serves everyone
            who, reach, times = Subjects(0 * who.referral), 0 * reach, 0 * times
        return super().table(who, reach, times, whole=whole)


class WindowSurface(Surface):
    """Both legs in a window."""

    def __init__(self, sample: Sample, n_paths: int | None) -> None:
        self.sample, self.n_paths = sample, n_paths
        self._chance, self._followed = WindowChance(sample), _Followed(sample, n_paths)

    def with_paths(self, n_paths: int) -> Surface:
        other = copy(self)
        other._followed = copy(self._followed)
        other.n_paths = other._followed.n_paths = n_paths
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
        if whole:
            return super().table(who, reach, times, whole=True)
        table = self._followed.table(who, reach, times, whole=False)
        return replace(table, log_row=self.recruited(who), row_derivative=partial(self.recruited_derivative, who))
