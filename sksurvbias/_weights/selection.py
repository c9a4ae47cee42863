"""The fitted chance of being observed: the choice of surface, and the weights that estimators ask for."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from .._inputs.columns import is_number
from .._inputs.curves import Curve, read_curve
from .._inputs.messages import refuse_size
from .._inputs.sample import Sample
from .._typing import Array
from .axis import AxisSurface, first_leg
from .inverse_risk_sets import InverseRiskSets
from .one_time import CensoringSurface, EntrySurface
from .product_limit import ProductLimit
from .risk_sets import RiskSets
from .staircase import StaircaseSurface
from .surface import Surface
from .walker import CurveSurface

_AUTO_PATHS = 128
# Rows up to which "auto" is exact, and up to which exact is allowed. Off the axis, a table of risk sets is cubic.
_QUADRATIC = 2_000, 50_000
_CUBIC = 300, 2_000


def effective_size(v: Array, weights: Array) -> float:
    """Kish's number of equally weighted rows."""
    mass = v * weights
    return float(mass.sum() ** 2 / (mass @ mass))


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
        self.surface: Surface
        if sample.kind == "referral":
            self.surface = self._referral_surface(self.weighting.paths(sample, _QUADRATIC))
        else:
            self.surface = EntrySurface(sample) if sample.kind == "entry" else CensoringSurface(sample)

    def _referral_surface(self, n_paths: int | None) -> Surface:
        curve = self.weighting.curve
        if curve is None:
            return AxisSurface(self.sample, n_paths)
        return CurveSurface(self.sample, curve) if n_paths is None else StaircaseSurface(self.sample, curve, n_paths)

    def weights(self, r: Array, t: Array) -> Array:
        """1 / G(r-, t-), capped."""
        return np.minimum(np.exp(-self.surface.log(r, t)), self.weighting.cap)

    def derivative(self, r: Array, t: Array, weights: Array, adjoint: Array) -> Array:
        """The derivative of `log(weights) @ adjoint` in each case weight, where `weights` are those of (r, t)."""
        return self.surface.derivative(r, t, adjoint * np.where(weights < self.weighting.cap, -1.0, 0.0)[:, None])

    @property
    def event_points(self) -> tuple[Array, Array]:
        """The referral time and the time of each event."""
        return self.sample.origin_or_referral()[self.sample.event], self.sample.time[self.sample.event]

    @cached_property
    def event_weights(self) -> Array:
        """The weight of each event."""
        return self.weights(*self.event_points)

    @cached_property
    def first_leg(self) -> ProductLimit:
        """P(L >= r), which is G(r-, 0) on every curve."""
        return self.surface.first if isinstance(self.surface, AxisSurface) else first_leg(self.sample)

    @cached_property
    def _referrals_passed(self) -> Array:
        return self.first_leg.passed(self.sample.referral)

    def referral_weights(self, *, capped: bool = True) -> Array:
        """1 / G(R-, 0): how many of the population each row stands for."""
        if self.sample.kind != "referral":
            return np.ones(len(self.sample))
        weights = np.exp(-self.first_leg.log(self._referrals_passed))
        return np.minimum(weights, self.weighting.cap) if capped else weights

    def referral_derivative(self, adjoint: Array, *, capped: bool = True) -> Array:
        """The derivative of `log(referral_weights()) @ adjoint` in each case weight."""
        if self.sample.kind != "referral":
            return np.zeros_like(adjoint)
        if capped:
            adjoint = adjoint * (self.referral_weights() < self.weighting.cap)[:, None]
        return -self.first_leg.derivative(self._referrals_passed, adjoint)

    @property
    def truncation_probability(self) -> float:
        """The share of the population that the design lets into the sample."""
        v = self.sample.v
        if isinstance(self.surface, EntrySurface):
            return float(v.sum() / self.surface.population)
        return float(v.sum() / (v @ self.referral_weights(capped=False)))

    def inverse_risk_sets(self, rows: Sample | None = None, *, stabilize: bool = False) -> InverseRiskSets:
        """Risk sets weighted by 1 / G, for this sample or for other `rows`."""
        surface = self.surface
        if isinstance(surface, CurveSurface) and (n_paths := self.weighting.paths(self.sample, _CUBIC)):
            surface = self._referral_surface(n_paths)
        return InverseRiskSets(self.sample if rows is None else rows, surface, self.weighting.cap, stabilize=stabilize)

    def risk_sets(self, rows: Sample | None = None, *, stabilize: bool = False) -> RiskSets:
        """Risk sets for hazards. Without referral the weight is the same for everyone at risk, and cancels."""
        if self.sample.kind == "referral":
            return self.inverse_risk_sets(rows, stabilize=stabilize)
        return RiskSets(self.sample if rows is None else rows)
