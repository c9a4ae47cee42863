"""The quantiles and the mean of a parametric distribution, among those who are event-free at some time."""

import numpy as np
from scipy.special import logsumexp

from ..._typing import Array
from ..._weights.arrays import pieces
from .families import Family

# The nodes and the weights of the trapezoidal rule in log h, for a mean over a standard exponential h.
_HAZARDS = np.exp(np.arange(-14, 6, 0.1))
_LOG_WEIGHTS = np.log(_HAZARDS) - _HAZARDS - logsumexp(np.log(_HAZARDS) - _HAZARDS)
_ROWS_AT_ONCE = 1_000


def log_quantiles_after(family: Family, hazards: Array, mu: Array, shape: Array, after: Array | None) -> Array:
    """The log times, as (rows, hazards), by which each row's cumulative hazard has risen by `hazards`.

    It rises from the row's time `after`, or else from the origin. The result is NaN if nobody survives to that time.
    """
    if after is None:
        return family.log_quantile(hazards, mu[:, None], shape)
    past_hazard = family.value(np.log(after)[:, None], mu[:, None], shape)
    log_times = family.log_quantile(past_hazard + hazards, mu[:, None], shape)
    return np.where(np.exp(-past_hazard) > 0, log_times, np.nan)


def log_mean_after(family: Family, mu: Array, shape: Array, after: Array | None) -> Array:
    """The log of each row's mean time, given survival to any time `after`."""
    from_origin = family.log_mean(mu, shape)
    if after is None:
        return from_origin
    # The rise in the cumulative hazard until the event is standard exponential, so this is the mean of its quantile.
    log_means = np.empty(len(mu))
    for rows in pieces(len(mu), _ROWS_AT_ONCE):
        log_times = log_quantiles_after(family, _HAZARDS, mu[rows], shape, after[rows])
        terms = np.where(np.isposinf(log_times), -np.inf, log_times + _LOG_WEIGHTS)  # a far tail may overflow
        log_means[rows] = logsumexp(terms, axis=1)
    return np.where(np.isposinf(from_origin), np.inf, log_means)
