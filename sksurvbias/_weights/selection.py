"""The fitted chance of being observed: the choice of surface, and the weights that estimators ask for."""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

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

_AUTO_PATHS = 128
# Rows up to which "auto" is exact, and up to which exact is allowed. Off the axis, a table of risk sets is cubic.
_QUADRATIC = 2_000, 50_000
_CUBIC = 300, 2_000
_WINDOW = 300, 5_000
_TABULATED = 2_000, 5_000  # with `within`, `given` or strata, a table is held whole


def effective_size(sample: Sample, rows: Array, weights: Array | float) -> float:
    """Kish's number of equally weighted subjects, for some rows and their inverse weights."""
    mass = sample.v[rows] * weights
    return float(mass.sum() ** 2 / (mass @ (mass / sample.counts[rows])))


@dataclass(frozen=True)
class Weighting:
    """The validated weighting parameters. A curve of None is the axis."""

    curve: Curve | None = None
    cap: float = np.inf
    n_paths: int | str | None = "auto"

    @classmethod
    def of(cls, zeta: Any, max_weight: Any, n_paths: Any) -> Self:
        """Check the parameters as the estimators take them."""
        if max_weight is not None and not (isinstance(max_weight, Real) and float(max_weight) >= 1):
            raise ValueError(f"max_weight caps 1 / G, so it must be None or at least 1; got {max_weight!r}.")
        if not (
            n_paths is None or is_number(n_paths, 2, whole=True) or (isinstance(n_paths, str) and n_paths == "auto")
        ):
            raise ValueError(f'n_paths must be "auto", None or a whole number of at least 2; got {n_paths!r}.')
        return cls(read_curve(zeta, "axis"), np.inf if max_weight is None else float(max_weight), n_paths)

    def paths(self, sample: Sample, sizes: tuple[int, int]) -> int | None:
        """How many paths to use on this sample; None if it gets exact ones."""
        if self.n_paths is None:
            refuse_size(len(sample), sizes[1], "With n_paths=None, this fit", 'Use n_paths="auto".')
        if isinstance(self.n_paths, str):
            return _AUTO_PATHS if sample.has_more_than(sizes[0]) else None
        return self.n_paths


class Selection:
    """G as estimated from a sample, with capped inverse weights and their derivatives in the case weights."""

    def __init__(self, sample: Sample, weighting: Weighting | None = None) -> None:
        self.sample, self.weighting = sample, weighting or Weighting()
        # Stand-ins were never sampled or censored, so their own outcomes say nothing of G. They bring it with them.
        self.surface: Surface = self._by_level() if sample.stand_ins is None else sample.stand_ins.surface(self)

    def _by_level(self) -> Surface:
        levels = self.sample.by_level()
        surfaces = [self._surface(level) for _, level in levels]
        alone = len(levels) == 1 and self.sample.stratum is None
        return surfaces[0] if alone else LevelSurface(self.sample, surfaces, [rows for rows, _ in levels])

    @property
    def observed(self) -> "Selection":
        """G for the real subjects from whom the rows come."""
        return self._observed or self

    @cached_property
    def _observed(self) -> "Selection | None":
        stand_ins = self.sample.stand_ins
        return None if stand_ins is None else Selection(stand_ins.subjects, self.weighting)

    def _surface(self, sample: Sample) -> Surface:
        """G for one level."""
        if sample.given is not None and np.ptp(sample.given, axis=0).any():
            return GivenSurface(sample, self.weighting.paths(sample, _TABULATED))
        if sample.opening is not None:
            return WindowSurface(sample, self.weighting.paths(sample, _WINDOW))
        if not sample.design.has_referral:
            return EntrySurface(sample) if sample.design.has_entry else CensoringSurface(sample)
        curve, n_paths = self.weighting.curve, self.weighting.paths(sample, _QUADRATIC)
        if curve is None:
            return AxisSurface(sample, n_paths)
        return CurveSurface(sample, curve) if n_paths is None else StaircaseSurface(sample, curve, n_paths)

    @property
    def surfaces(self) -> list[Surface]:
        """G in each level of `within`."""
        return self.surface.surfaces if isinstance(self.surface, LevelSurface) else [self.surface]

    def weights(self, who: Subjects, t: Array) -> Array:
        """1 / G(r-, t-), capped."""
        return np.minimum(np.exp(-self.surface.log(who, t)), self.weighting.cap) if len(t) else np.empty(0)

    def derivative(self, who: Subjects, t: Array, weights: Array, adjoint: Array) -> Array:
        """The derivative of `log(weights) @ adjoint` in each case weight, where `weights` are those of (who, t)."""
        return self.surface.derivative(who, t, adjoint * np.where(weights < self.weighting.cap, -1.0, 0.0)[:, None])

    @property
    def event_points(self) -> tuple[Subjects, Array]:
        """The subject and the time of each event."""
        return self.sample.subjects.take(self.sample.event), self.sample.time[self.sample.event]

    @cached_property
    def event_weights(self) -> Array:
        """The weight of each event."""
        return self.weights(*self.event_points)

    @property
    def _stands_for(self) -> Array:
        sample = self.sample
        return np.exp(-self.surface.recruited(sample.subjects)) if sample.design.has_referral else np.ones(len(sample))

    def referral_weights(self, *, capped: bool = True) -> Array:
        """1 / G(R-, 0): how many of the population each row stands for."""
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
        """The share of the population that the design lets into the sample."""
        v = self.sample.v
        by_entry = sum(surface.population for surface in self.surfaces if isinstance(surface, EntrySurface))
        return float(v.sum() / (by_entry or v @ self._stands_for))

    def inverse_risk_sets(
        self,
        rows: Sample | None = None,
        *,
        stabilize: bool = False,
        times: Array | None = None,
        owner: Array | None = None,
    ) -> InverseRiskSets:
        """Risk sets weighted by 1 / G, for this sample or other `rows`, such as episodes of its rows `owner`."""
        surface, off_axis = self.surface, self.weighting.curve is not None and self.sample.design.has_referral
        if off_axis or isinstance(surface, LevelSurface):
            n_paths = self.weighting.paths(self.sample, _CUBIC if off_axis else _TABULATED)
            surface = surface if n_paths is None else surface.with_paths(n_paths)
        rows, cap = self.sample if rows is None else rows, self.weighting.cap
        table_at = partial(surface.table, rows.subjects, rows.time, whole=cap < np.inf)
        if owner is not None:
            table_at = partial(episode_table, surface, self.sample, owner, whole=cap < np.inf)
        return InverseRiskSets(rows, table_at, cap, stabilize=stabilize, times=times)

    def risk_sets(
        self,
        rows: Sample | None = None,
        *,
        stabilize: bool | None = None,
        times: Array | None = None,
        owner: Array | None = None,
    ) -> RiskSets:
        """Risk sets for hazards. A weight that is the same for everyone at risk cancels.

        So without referral the weights are stabilised even if `stabilize` is False. None is for a caller that has no k.
        """
        stabilize = stabilize is not None and (stabilize or not self.sample.design.has_referral)
        if self.sample.weights_differ and (times is not None or (self.sample if rows is None else rows).event.any()):
            return self.inverse_risk_sets(rows, stabilize=stabilize, times=times, owner=owner)
        return RiskSets(self.sample if rows is None else rows, times)
