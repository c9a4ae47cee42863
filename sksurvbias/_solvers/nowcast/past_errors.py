"""How much wider than the model's own the limits must be, judged by the nowcasts that it would have made.

See "The limits" in doc/nowcast_methods.md.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, softmax

from ..._typing import Array
from .cell_regression import CellRegression, Forecast, Mode, Penalty

_N_PAST = 24
INFLATIONS = np.exp(np.linspace(-2, 3, 21))  # the multiples of the model's variance that are weighed
_FEWEST_ORIGINS = 4  # of a past nowcast
_PRIOR_CENTRE, _PRIOR_SD = 0.2, 0.6  # of the log of the multiple
_HORIZON_BANDWIDTH = 0.6  # in log(1 + horizon)
# The past nowcasts keep today's penalty, which has seen their future, so their errors are too small. In simulations the
# limits covered as they should with this many times the variance.
HINDSIGHT = 1.1
_EVIDENCE = 0.5  # nowcasts of successive periods share their errors, so each counts as a part of one


class PastNowcast(NamedTuple):
    """The exposures of the cells that were `known` at some past period, and of its open cells that were seen `since`.

    `horizon` and `came` have a value for each origin with such cells: its age then, and the cases that came in them.
    """

    known: Array
    since: Array
    horizon: Array
    came: Array


def past_nowcasts(counts: Array, exposure: Array, periods: Array) -> list[PastNowcast]:
    """What was known at the latest of some `periods`, and what has come since. The latest is first."""
    origin, delay = np.indices(counts.shape)
    found = []
    for now in periods[periods >= _FEWEST_ORIGINS - 1][::-1][:_N_PAST]:
        known = exposure * (origin + delay <= now)
        since = (exposure - known) * (origin <= now)
        origins = np.flatnonzero(since.any(axis=1))
        if len(origins) and np.any(known * counts):
            came = np.sum(counts, axis=1, where=since > 0)
            found.append(PastNowcast(known, since, now - origins, came[origins]))
    return found


def past_forecasts(
    model: CellRegression, mode: Mode, penalty: Penalty, counts: Array, past: list[PastNowcast]
) -> list[Forecast]:
    """What a model forecasts of the cells that have come since each past nowcast, from those that were known.

    Each fit keeps today's penalty, and starts from the fit before it, so that one or two steps are enough.
    """
    forecasts = []
    for then in past:
        mode = model.fit(counts, then.known, penalty, start=mode.effects, tolerance=10.0)
        forecasts.append(model.forecast(mode, penalty.dispersion, then.since))
    return forecasts


class PastErrors(NamedTuple):
    """For each origin of each past nowcast: the cases that have come since, and what was forecast of them.

    `variance` is the variance beyond Poisson's, over the mean squared.
    """

    horizon: Array
    came: Array
    mean: Array
    variance: Array

    @classmethod
    def of(cls, past: list[PastNowcast], forecasts: list[Forecast]) -> Self:
        """Join the origins of all the past nowcasts."""
        parts = [np.empty((4, 0))]
        for then, forecast in zip(past, forecasts, strict=True):
            variance = np.diag(forecast.covariance) + forecast.noise
            parts.append(np.array([then.horizon, then.came, forecast.mean, variance]))
        return cls(*np.hstack(parts))

    def log_likelihoods(self, inflations: Array) -> Array:
        """The negative binomial log-likelihood of each error under each multiple, but for the count's factorial."""
        size = 1 / np.outer(inflations, self.variance)
        return (
            gammaln(self.came + size)
            - gammaln(size)
            - size * np.log1p(self.mean / size)
            - self.came * np.log1p(size / self.mean)
        )


def inflation_chances(errors: PastErrors, horizons: Array, may_narrow: bool) -> Array:
    """The posterior chance of each of INFLATIONS, of shape (n_horizons, n_inflations). Near horizons share errors."""
    distance = np.subtract.outer(np.log1p(horizons), np.log1p(errors.horizon))
    weights = np.exp(-0.5 * (distance / _HORIZON_BANDWIDTH) ** 2)
    log_prior = -0.5 * ((np.log(INFLATIONS) - _PRIOR_CENTRE) / _PRIOR_SD) ** 2
    if not may_narrow:
        log_prior[INFLATIONS < 1] = -np.inf
    return softmax(log_prior + _EVIDENCE * weights @ errors.log_likelihoods(INFLATIONS).T, axis=1)
