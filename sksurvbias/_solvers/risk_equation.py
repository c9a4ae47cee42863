"""What the equations that sum over risk sets have in common."""

import numpy as np
from scipy.special import softmax

from .._kernels.rows import spans_of
from .._typing import Array
from .._weights.risk_sets import RiskSets
from .equation import Equation, P
from .scaled import ScaledCovariates, VaryingCovariates


class RiskSetEquation(Equation[P]):
    """An equation in which an event counts k_j v_i w_ij."""

    def __init__(self, risk: RiskSets, covariates: ScaledCovariates | VaryingCovariates) -> None:
        self.risk, self.W, self.scale = risk, covariates.W, covariates.scale
        self.deaths, self.n_times, self.bounds = risk.per_time(risk.mass), len(risk.times), risk.bounds
        self.size = float(risk.k @ self.deaths)
        self._event_weight = float(risk.v[risk.events].sum())
        self.ridge_scale = self.size / self._event_weight

    def inverse_weights(self) -> tuple[Array, Array]:
        return self.event_rows, self.risk.own

    @property
    def event_rows(self) -> Array:
        """The sample's row for each of the risk sets' events."""
        return self.risk.events

    def ridge_derivative(self) -> Array:
        risk = self.risk
        out = risk.derivative([], risk.k[risk.at, None], (risk.k * self.deaths)[:, None])
        out[risk.events] -= self.ridge_scale
        return out / self._event_weight


def hazard_shares(log_steps: Array, index: Array, risk: RiskSets | None = None) -> Array:
    """The share of each step (rows) in the cumulative hazard at the times `index` (columns)."""
    first = 0 * index if risk is None else risk.opening(index)
    if np.ptp(log_steps) < 600:  # no step underflows
        steps = np.exp(log_steps - log_steps.max())
        return spans_of(steps, first, index, 1 / (np.cumsum(steps) if risk is None else risk.running(steps))[index])
    j = np.arange(len(log_steps))[:, None]
    return softmax(np.where((first <= j) & (j <= index), log_steps[:, None], -np.inf), axis=0)
