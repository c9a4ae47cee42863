"""What the equations that sum over risk sets have in common."""

import numpy as np
from scipy.special import softmax

from .._kernels.rows import spans_of
from .._typing import Array
from .._weights.risk_sets import RiskSets
from .equation import Equation, P
from .parameters import Parameters, predictor_blocks
from .scaled import ScaledCovariates, VaryingCovariates

_WIDEST_LOG_RANGE = 600  # of steps whose ratios do not underflow


class RiskSetEquation(Equation[P]):
    """An equation in which an event counts k_j v_i w_ij. `deaths` is the sum of v_i w_ij over each time's events."""

    def __init__(self, risk: RiskSets, covariates: ScaledCovariates | VaryingCovariates) -> None:
        self.risk = risk
        self.W = covariates.W
        self.parameters = Parameters(*predictor_blocks(covariates))
        self.deaths = risk.per_time(risk.mass)
        self.n_times = len(risk.times)
        self.bounds = risk.bounds
        self.size = float(risk.k @ self.deaths)
        # "Ridge" in doc/methods.md: alpha acts as if the events had kept their total case weight.
        self._event_weight = float(risk.v[risk.events].sum())
        self.ridge_scale = self.size / self._event_weight

    def inverse_weights(self) -> tuple[Array, Array]:
        return self.event_rows, self.risk.own

    @property
    def event_rows(self) -> Array:
        """The sample's row for each of the risk sets' events."""
        return self.risk.events

    def ridge_derivative(self) -> Array:
        # The quotient rule, for `size` over the events' case weight.
        risk = self.risk
        out = risk.derivative([], at_event=risk.k[risk.at, None], per_time=(risk.k * self.deaths)[:, None])
        out[risk.events] -= self.ridge_scale
        return out / self._event_weight


def hazard_shares(log_steps: Array, index: Array, risk: RiskSets | None = None) -> Array:
    """The share of each step in the cumulative hazard at the event times `index`, as (steps, index).

    That is the derivative of the log cumulative hazard in the log of each step. `risk` gives any strata.
    """
    first = np.zeros_like(index) if risk is None else risk.opening(index)
    if np.ptp(log_steps) < _WIDEST_LOG_RANGE:
        steps = np.exp(log_steps - log_steps.max())
        cumulative = np.cumsum(steps) if risk is None else risk.running(steps)
        return spans_of(steps, first, index, 1 / cumulative[index])
    place = np.arange(len(log_steps))[:, None]
    is_summed = (first <= place) & (place <= index)
    return softmax(np.where(is_summed, log_steps[:, None], -np.inf), axis=0)
