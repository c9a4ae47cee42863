"""Two models' forecasts made into one, and the weight that their past errors give each."""

import numpy as np
from scipy.special import softmax

from .cell_regression import Forecast
from .past_errors import PastErrors, PastNowcast

_WEIGHTS = np.linspace(0.05, 0.95, 10)
_HALF_LIFE = 6  # in periods, of the say that a past nowcast has
_EVIDENCE = 1.5  # the say of the latest, at horizon 0


def blend(first: Forecast, second: Forecast, weight: float) -> Forecast:
    """The weighted mean of two forecasts on the log scale. Where they disagree, its variance is the larger."""
    gap = np.log(first.mean / second.mean)
    covariance = weight * first.covariance + (1 - weight) * second.covariance
    return Forecast(
        mean=second.mean * np.exp(weight * gap),
        covariance=covariance + weight * (1 - weight) * np.outer(gap, gap),
        noise=weight * first.noise + (1 - weight) * second.noise,
    )


def blend_all(first: list[Forecast], second: list[Forecast], weight: float) -> list[Forecast]:
    """The blend of each pair of forecasts."""
    return [blend(one, other, weight) for one, other in zip(first, second, strict=True)]


def weight_of_first(past: list[PastNowcast], first: list[Forecast], second: list[Forecast]) -> float:
    """The posterior mean of the first model's weight, given each model's forecasts for the past nowcasts."""
    even = PastErrors.of(past, blend_all(first, second, 0.5))
    age = np.repeat(np.arange(len(past)), [len(then.came) for then in past])
    say = _EVIDENCE * 0.5 ** (age / _HALF_LIFE) / (1 + even.horizon)
    log_posterior = np.log(_WEIGHTS * (1 - _WEIGHTS))
    for k, weight in enumerate(_WEIGHTS):
        # The variance stays that of the even blend, so that the weight answers only for the means.
        errors = even._replace(mean=PastErrors.of(past, blend_all(first, second, weight)).mean)
        log_posterior[k] += np.sum(say * errors.log_likelihoods(np.ones(1)))
    return float(softmax(log_posterior) @ _WEIGHTS)
