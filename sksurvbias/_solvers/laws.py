"""The error distributions of h(T) = -W beta + error."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri_exp

from .._inputs.columns import is_number
from .._kernels.error_hazards import NORMAL, hazards
from .._typing import Array

_NAMES = {"extreme_value": 0.0, "logistic": 1.0, "normal": NORMAL}


@dataclass(frozen=True)
class ErrorLaw:
    """The law with hazard exp(x) / (1 + r exp(x)), or the standard normal."""

    r: float = 0.0

    @classmethod
    def of(cls, error: Any) -> Self:
        """The law that an `error` parameter names."""
        if isinstance(error, str) and error in _NAMES:
            return cls(_NAMES[error])
        if is_number(error, 0):
            return cls(float(error))
        raise ValueError(f"error must be one of {', '.join(map(repr, _NAMES))} or a number r >= 0; got {error!r}.")

    @property
    def ratio_name(self) -> str:
        """What exp(coef) is."""
        return {0.0: "hazard_ratio", 1.0: "odds_ratio"}.get(self.r, "exp_coef")

    def hazards(self, x: Array) -> Array:
        """The cumulative hazard and the hazard, stacked."""
        return hazards(np.array(x, dtype=float).ravel(), self.r).reshape(2, *np.shape(x))

    def cumulative_hazard(self, x: Array) -> Array:
        """-log P(error > x)."""
        with np.errstate(over="ignore"):
            return np.exp(x) if self.r == 0 else self.hazards(x)[0]

    def survival_and_density(self, x: Array) -> tuple[Array, Array]:
        """P(error > x) and the density."""
        cumulative, hazard = self.hazards(x)
        survival = np.exp(-cumulative)
        return survival, survival * np.where(survival > 0, hazard, 0)

    def inverse(self, cumulative: Array) -> Array:
        """The x at which the cumulative hazard has these values."""
        with np.errstate(divide="ignore"):
            if self.r == NORMAL:
                return -ndtri_exp(-cumulative)
            if self.r == 0:
                return np.log(cumulative)
            return self.r * cumulative + np.log(-np.expm1(-self.r * cumulative) / self.r)

    def exceedance(self, nodes: Array) -> tuple[Array, Array]:
        """theta(a - b) = P(e1 - e2 >= a - b) for all pairs of nodes, and minus its slope.

        The trapezoid rule is exact to rounding on such smooth, fast-decaying integrands.
        """
        low, high = self.inverse(np.array([1e-17, 39.0]))
        u = np.arange(low - nodes.max(), high - nodes.min(), 0.2)
        survival, density = self.survival_and_density(nodes[:, None] + u)
        return 0.2 * survival @ density.T, 0.2 * density @ density.T
