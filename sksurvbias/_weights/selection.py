"""The fitted chance of being observed, and the inverse-probability weights that estimators ask for.

That chance is G(r-, t-), for a subject who is referred at r and followed to t. A `Surface` is an estimate of it, and
`Selection` picks the one that suits the sample's design. G is a product limit along a path from the origin to (r, t):
by default the "axis", along r and then up to t, or else a curve `zeta`. A large sample shares a few paths among near
referral times.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from .._inputs.columns import is_number
from .._inputs.curves import Curve, read_curve
from .._inputs.messages import refuse_size
from .._inputs.sample import Sample, Subjects
from .._typing import Array
from .inverse_risk_sets import InverseRiskSets
from .risk_sets import RiskSets
from .surfaces.axis import AxisSurface
from .surfaces.episodes import episode_table
from .surfaces.given import GivenSurface
from .surfaces.levels import LevelSurface
from .surfaces.one_time import CensoringSurface, EntrySurface
from .surfaces.staircase import StaircaseSurface
from .surfaces.surface import Surface
from .surfaces.walker import CurveSurface
from .surfaces.window import WindowSurface


class _ExactLimits(NamedTuple):
    """The numbers of rows up to which every point has its exact path."""

    by_default: int  # with n_paths="auto"
    on_request: int  # with n_paths=None. A larger sample is refused.


_AUTO_PATHS = 128
_QUADRATIC = _ExactLimits(2_000, 50_000)  # the usual cost of exact paths, in the number of rows
_CUBIC = _ExactLimits(300, 2_000)  # that of exact risk sets off the axis
_WINDOW = _ExactLimits(300, 5_000)
_TABULATED = _ExactLimits(2_000, 5_000)  # with `within`, `given` or strata, a table is held whole


def effective_size(sample: Sample, rows: Array, weights: Array | float) -> float:
    """Kish's effective sample size, (sum w)^2 / sum w^2, of some `rows` under their case weights times `weights`."""
    mass = sample.v[rows] * weights
    mass_per_subject = mass / sample.counts[rows]  # a row with a count is so many subjects
    return float(mass.sum() ** 2 / (mass @ mass_per_subject))


@dataclass(frozen=True)
class Weighting:
    """The validated weighting parameters: `zeta` as a `curve` (None for the axis), `max_weight` as `cap`, `n_paths`."""

    curve: Curve | None = None
    cap: float = np.inf
    n_paths: int | str | None = "auto"

    @classmethod
    def of(cls, zeta: Any, max_weight: Any, n_paths: Any) -> Self:
        """Validate the parameters as the estimators take them, and return them as a `Weighting`."""
        if max_weight is not None and not (isinstance(max_weight, Real) and float(max_weight) >= 1):
            raise ValueError(f"max_weight caps 1 / G, so it must be None or at least 1; got {max_weight!r}.")
        is_auto = isinstance(n_paths, str) and n_paths == "auto"
        if not (is_auto or n_paths is None or is_number(n_paths, 2, whole=True)):
            raise ValueError(f'n_paths must be "auto", None or a whole number of at least 2; got {n_paths!r}.')
        cap = np.inf if max_weight is None else float(max_weight)
        return cls(read_curve(zeta, "axis"), cap, n_paths)

    def paths(self, sample: Sample, limits: _ExactLimits) -> int | None:
        """How many paths to use on this sample, or None for exact ones. Raises if those are asked of too many rows."""
        if self.n_paths is None:
            refuse_size(len(sample), limits.on_request, "With n_paths=None, this fit", 'Use n_paths="auto".')
        if isinstance(self.n_paths, str):  # "auto"
            return _AUTO_PATHS if sample.has_more_than(limits.by_default) else None
        return self.n_paths


class Selection:
    """G as estimated from a sample, with capped inverse weights and their derivatives in the case weights."""

    def __init__(self, sample: Sample, weighting: Weighting | None = None) -> None:
        self.sample = sample
        self.weighting = weighting or Weighting()
        if sample.stand_ins is None:
            self.surface = self._by_level()
        else:
            # Stand-ins were never sampled or censored, so their own outcomes say nothing of G. They bring it with them.
            self.surface = sample.stand_ins.surface(self)

    def _by_level(self) -> Surface:
        """Estimate G in each level of `within`, and join the estimates. A sample without that field is one level."""
        levels = self.sample.by_level()
        surfaces = [self._surface(level) for _, level in levels]
        if len(levels) == 1 and self.sample.stratum is None:
            return surfaces[0]
        return LevelSurface(self.sample, surfaces, [rows for rows, _ in levels])

    @property
    def observed(self) -> "Selection":
        """G for the real subjects from whom the rows come."""
        return self._observed or self

    @cached_property
    def _observed(self) -> "Selection | None":
        """G for the real subjects if the rows are stand-ins, and otherwise None."""
        stand_ins = self.sample.stand_ins
        return None if stand_ins is None else Selection(stand_ins.subjects, self.weighting)

    def _surface(self, sample: Sample) -> Surface:
        """Estimate G from the `sample` of one level, by the surface that suits its design."""
        given_varies = sample.given is not None and np.ptp(sample.given, axis=0).any()
        if given_varies:
            return GivenSurface(sample, self.weighting.paths(sample, _TABULATED))
        if sample.opening is not None:
            return WindowSurface(sample, self.weighting.paths(sample, _WINDOW))
        if sample.design.has_entry:
            return EntrySurface(sample)
        if not sample.design.has_referral:
            return CensoringSurface(sample)
        curve = self.weighting.curve
        n_paths = self.weighting.paths(sample, _QUADRATIC)
        if curve is None:
            return AxisSurface(sample, n_paths)
        if n_paths is None:
            return CurveSurface(sample, curve)
        return StaircaseSurface(sample, curve, n_paths)

    @property
    def surfaces(self) -> list[Surface]:
        """G in each level of `within`."""
        return self.surface.surfaces if isinstance(self.surface, LevelSurface) else [self.surface]

    def weights(self, who: Subjects, t: Array) -> Array:
        """The weight 1 / G(r-, t-) of each subject of `who` at its time t, but at most the cap."""
        if not len(t):
            return np.empty(0)
        return np.minimum(np.exp(-self.surface.log(who, t)), self.weighting.cap)

    def derivative(self, who: Subjects, t: Array, weights: Array, adjoint: Array) -> Array:
        """The derivative of `log(weights) @ adjoint` in each case weight, where `weights` are those of (who, t)."""
        slope_in_log_g = np.where(weights < self.weighting.cap, -1.0, 0.0)  # a capped weight does not move
        return self.surface.derivative(who, t, adjoint * slope_in_log_g[:, None])

    @property
    def event_points(self) -> tuple[Subjects, Array]:
        """The subject and the time of each event."""
        return self.sample.subjects.take(self.sample.event), self.sample.time[self.sample.event]

    @cached_property
    def event_weights(self) -> Array:
        """The inverse-probability weight of each event, 1 / G(R-, X-), but at most the cap."""
        return self.weights(*self.event_points)

    @property
    def _stands_for(self) -> Array:
        """One over each row's chance of being recruited, with no cap. It is 1 in a design without referral."""
        if not self.sample.design.has_referral:
            return np.ones(len(self.sample))
        return np.exp(-self.surface.recruited(self.sample.subjects))

    def referral_weights(self, *, capped: bool = True) -> Array:
        """1 / G(R-, 0): how many of the target population each row stands for, without its case weight."""
        return np.minimum(self._stands_for, self.weighting.cap if capped else np.inf)

    def referral_derivative(self, adjoint: Array, *, capped: bool = True) -> Array:
        """The derivative of `log(referral_weights()) @ adjoint` in each case weight."""
        if not self.sample.design.has_referral:
            return np.zeros_like(adjoint)
        if capped:
            adjoint = adjoint * (self._stands_for < self.weighting.cap)[:, None]
        return -self.surface.recruited_derivative(self.sample.subjects, adjoint)

    @property
    def truncation_probability(self) -> float:
        """The share of the target population that the design lets into the sample."""
        v = self.sample.v
        with_entry = [surface for surface in self.surfaces if isinstance(surface, EntrySurface)]
        if with_entry:
            return float(v.sum() / sum(surface.population for surface in with_entry))
        return float(v.sum() / (v @ self._stands_for))

    def surface_for_tables(self) -> Surface:
        """The surface from which risk sets get their table. That costs more than points, so it may have fewer paths."""
        off_axis = self.weighting.curve is not None and self.sample.design.has_referral
        if off_axis:
            n_paths = self.weighting.paths(self.sample, _CUBIC)
        elif isinstance(self.surface, LevelSurface):
            n_paths = self.weighting.paths(self.sample, _TABULATED)
        else:
            return self.surface
        return self.surface if n_paths is None else self.surface.with_paths(n_paths)

    def inverse_risk_sets(
        self,
        rows: Sample | None = None,
        *,
        stabilize: bool = False,
        times: Array | None = None,
        owner: Array | None = None,
        subjects: Sample | None = None,
    ) -> InverseRiskSets:
        """Risk sets weighted by 1 / G, even where that is the same for everyone at risk. See `risk_sets`."""
        if rows is None:
            rows = self.sample
        surface = self.surface_for_tables()
        cap = self.weighting.cap
        whole = cap < np.inf  # a cap applies to the whole weight, so the cells must hold all of it
        if owner is None:
            table_at = partial(surface.table, rows.subjects, rows.time, whole=whole)
        else:
            table_at = partial(episode_table, surface, subjects or self.sample, owner, whole=whole)
        return InverseRiskSets(rows, table_at, cap, stabilize=stabilize, times=times)

    def risk_sets(
        self,
        rows: Sample | None = None,
        *,
        stabilize: bool | None = None,
        times: Array | None = None,
        owner: Array | None = None,
        subjects: Sample | None = None,
    ) -> RiskSets:
        """The risk sets from which hazards are estimated: weighted by 1 / G, unless that cancels.

        It cancels if it is the same for everyone at risk, as under censoring or delayed entry alone.

        Parameters
        ----------
        rows
            The rows that are at risk. By default they are the sample from which G was estimated.
        stabilize
            True makes k(t) one over the mean weight of each risk set. False leaves k at 1 under referral, but without
            referral acts as True, just as the weights cancel there. None, for a caller that uses no k, always leaves 1.
        times
            Sorted times that stand in for the event times.
        owner
            If `rows` are episodes of follow-up, the row of `subjects` to which each belongs.
        subjects
            The owners of episodes. By default they are the sample from which G was estimated.
        """
        if rows is None:
            rows = self.sample
        has_times = times is not None or rows.event.any()
        if not (self.sample.weights_differ and has_times):
            return RiskSets(rows, times)
        if stabilize is None:
            stabilize = False
        elif not self.sample.design.has_referral:
            stabilize = True
        return self.inverse_risk_sets(rows, stabilize=stabilize, times=times, owner=owner, subjects=subjects)
