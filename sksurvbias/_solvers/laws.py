"""The distributions of the error in the transformation model h(T) = -W beta + error.

See "Transformation models" in doc/methods.md. The extreme-value law, r = 0, gives Cox's model, and the logistic law,
r = 1, gives proportional odds.
"""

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
    """The law with hazard exp(x) / (1 + r exp(x)), or the standard normal if r is `NORMAL`."""

    r: float = 0.0

    @classmethod
    def of(cls, error: Any) -> Self:
        """The law that an estimator's `error` parameter names, or whose r it gives."""
        if isinstance(error, str) and error in _NAMES:
            return cls(_NAMES[error])
        if is_number(error, 0):
            return cls(float(error))
        raise ValueError(f"error must be one of {', '.join(map(repr, _NAMES))} or a number r >= 0; got {error!r}.")

    @property
    def ratio_name(self) -> str:
        """The name of the column that holds exp(coef) in a summary."""
        return {0.0: "hazard_ratio", 1.0: "odds_ratio"}.get(self.r, "exp_coef")

    def hazards(self, x: Array) -> Array:
        """The cumulative hazard and the hazard at x, stacked along a new first axis."""
        flat = np.array(x, dtype=float).ravel()
        return hazards(flat, self.r).reshape(2, *np.shape(x))

    def cumulative_hazard(self, x: Array) -> Array:
        """-log P(error > x)."""
        with np.errstate(over="ignore"):
            if self.r == 0:
                return np.exp(x)
            return self.hazards(x)[0]

    def survival_and_density(self, x: Array) -> tuple[Array, Array]:
        """P(error > x), and the density at x."""
        cumulative, hazard = self.hazards(x)
        survival = np.exp(-cumulative)
        density = survival * np.where(survival > 0, hazard, 0)  # the hazard may be infinite where survival is 0
        return survival, density

    def inverse(self, cumulative: Array) -> Array:
        """The x at which the cumulative hazard has these values."""
        with np.errstate(divide="ignore"):
            if self.r == NORMAL:
                return -ndtri_exp(-cumulative)
            if self.r == 0:
                return np.log(cumulative)
            # log((exp(r cumulative) - 1) / r), in a form that cannot overflow.
            return self.r * cumulative + np.log(-np.expm1(-self.r * cumulative) / self.r)

    def exceedance(self, nodes: Array) -> tuple[Array, Array]:
        """For two independent errors and all pairs of nodes (a, b), give P(e1 - e2 >= a - b) and minus its slope in a.

        With S and f for the survival function and the density, these are the integrals over u of S(a + u) f(b + u) and
        of f(a + u) f(b + u). The trapezoid rule is exact to rounding on such smooth, fast-decaying integrands.
        """
        spacing = 0.2
        lowest, highest = self.inverse(np.array([1e-17, 39.0]))  # each tail beyond these has a chance of about 1e-17
        u = np.arange(lowest - nodes.max(), highest - nodes.min(), spacing)
        survival, density = self.survival_and_density(nodes[:, None] + u)
        return spacing * survival @ density.T, spacing * density @ density.T
