"""The law of the cases that are still to be reported, and draws from it. See "The limits" in doc/nowcast_methods.md."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .cell_regression import Forecast
from .past_errors import HINDSIGHT, INFLATIONS

_WIDEST = 1.5  # the standard deviation of a log mean. Beyond this, a few draws would decide the mean


def _rates(forecast: Forecast, inflation: Array, rng: np.random.Generator) -> Array:
    """Draw Poisson means, under multiples of the forecast's variance that are of shape (n_draws, n_origins)."""
    sd = np.sqrt(np.diag(forecast.covariance))
    correlation = forecast.covariance / np.outer(sd, sd)
    # The nugget keeps the factor in reach where the origins' errors are nearly the same.
    factor = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(sd)))
    normal = rng.standard_normal(inflation.shape) @ factor.T
    mean = forecast.mean * np.exp(np.minimum(sd * np.sqrt(inflation), _WIDEST) * normal)
    noise = inflation * forecast.noise
    return mean * rng.gamma(1 / noise, noise)


@dataclass(frozen=True)
class Outstanding:
    """What is still to come for the open origins, which are the last ones, oldest first.

    `inflation_chances` has a row for each, and `groups` has a forecast for each group, if there are any.
    """

    total: Forecast
    inflation_chances: Array
    groups: list[Forecast]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Joint draws of shape (n, n_groups + 1, n_open). The total is the last of the second axis."""
        # One quantile of the multiple serves all the origins of a draw, as a bad day is bad for all of them.
        quantile = rng.random((n, 1, 1))
        places = np.sum(self.inflation_chances.cumsum(axis=1)[:, :-1] < quantile, axis=2)
        inflation = HINDSIGHT * INFLATIONS[places]
        total = rng.poisson(_rates(self.total, inflation, rng))
        if not self.groups:
            return total[:, None, :]

        rates = np.stack([_rates(group, np.full(total.shape, HINDSIGHT), rng) for group in self.groups], axis=2)
        rates += np.finfo(float).tiny  # a very skew gamma draw can be zero in every group
        split = rng.multinomial(total, rates / rates.sum(axis=2, keepdims=True))
        return np.concatenate([split.transpose(0, 2, 1), total[:, None, :]], axis=1)
