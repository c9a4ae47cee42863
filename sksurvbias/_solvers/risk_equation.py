"""What the equations that sum over risk sets have in common."""

import numpy as np
from scipy.special import softmax

from .._typing import Array
from .._weights.risk_sets import RiskSets
from .design import Design, VaryingDesign
from .equation import Equation, P


class RiskSetEquation(Equation[P]):
    """An equation in which an event counts k_j v_i w_ij."""

    def __init__(self, risk: RiskSets, design: Design | VaryingDesign) -> None:
        self.risk, self.W, self.scale = risk, design.W, design.scale
        self.deaths, self.n_times = risk.per_time(risk.mass), len(risk.times)
        self.size = float(risk.k @ self.deaths)
        self._event_weight = float(risk.v[risk.events].sum())
        self.ridge_scale = self.size / self._event_weight

    def inverse_weights(self) -> tuple[Array, Array]:
        return self.risk.v[self.risk.events], self.risk.own

    def ridge_derivative(self) -> Array:
        risk = self.risk
        out = risk.derivative([], risk.k[risk.at, None], (risk.k * self.deaths)[:, None])
        out[risk.events] -= self.ridge_scale
        return out / self._event_weight


def hazard_shares(log_steps: Array, index: Array, risk: RiskSets | None = None) -> Array:
    """The share of each step (rows) in the cumulative hazard at the times `index` (columns)."""
    counted = np.arange(len(log_steps))[:, None] <= index if risk is None else risk.up_to(index)
    if risk is None or risk.bounds is None:
        return np.exp(np.where(counted, log_steps[:, None] - np.logaddexp.accumulate(log_steps)[index], -np.inf))
    return softmax(np.where(counted, log_steps[:, None], -np.inf), axis=0)
