"""A liver clinic, whose patients are referred late and followed for a few years."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad_vec
from scipy.special import gammaincinv

from .._estimators.core.docs import documented
from .._typing import Array, Data
from ._sampling import Simulated, cohort
from ._truth import Truth

_COEF = 3 * np.array([0.011, 0.313, 0.098])
_SCALE = 35.7 * np.exp(22 * 0.011)  # at zero covariates
_AGE = 12, 2.5, 4.05  # the youngest, and the shape and scale of a gamma law
_HIV, _ALCOHOL = 0.094, 0.29
_SHARE = 3, 1.35  # the beta law of R / T


def _rates(X: Data) -> Array:
    """Each row's cumulative hazard over t^3, as a column."""
    return np.exp(np.asarray(X, dtype=float) @ _COEF)[:, None] / _SCALE**3


def _survival(X: Data, times: Data) -> Array:
    if X is not None:
        return np.exp(-_rates(X) * np.asarray(times, dtype=float) ** 3)
    ages = _AGE[0] + _AGE[2] * gammaincinv(_AGE[1], (np.arange(2000) + 0.5) / 2000)
    age, hiv, alcohol = (column.ravel() for column in np.meshgrid(ages, [0, 1], [0, 1]))
    shares = np.where(hiv, _HIV, 1 - _HIV) * np.where(alcohol, _ALCOHOL, 1 - _ALCOHOL) / len(ages)
    return shares[None] @ _survival(np.c_[age, hiv, alcohol], times)


def _prognosis(X: Data, times: Data, referral: Data) -> Array:
    r, (a, b) = np.reshape(referral, (-1, 1)), _SHARE
    most = r / np.maximum(np.r_[0.0, times], r)  # T > t is R / T < r / t

    def density(part: float) -> Array:
        v = most * part
        return most * v ** (a - 4) * (1 - v) ** (b - 1) * np.exp(-_rates(X) * r**3 * (v**-3 - 1))

    tails = quad_vec(density, 0, 1)[0]
    return tails[:, 1:] / tails[:, :1]


@documented
def make_hepatitis(n_samples: int = 387, *, random_state: Any = None) -> Simulated:
    """Simulate the years from hepatitis C infection to cirrhosis, among the patients of a liver clinic.

    It has the published shape of the Edinburgh cohort. Patients are referred after a median of 17.1 years and followed
    for 2.4 more. They were infected at a mean age of 22; 11% have HIV, and 30% drink heavily. About 65 of 387 have
    an event, where the cohort had 63.

    The columns are ``age`` at infection, ``hiv`` and ``alcohol``. T is Weibull with the shape 3, and the scale
    35.7 exp(-0.011 (age - 22) - 0.313 hiv - 0.098 alcohol). R = T Beta(3, 1.35), L ~ U(0, 60) and
    C = R + U(0.9, 4.5). ``truth.coef`` holds log hazard ratios, and ``truth.survival(None, times)`` is the community's
    curve.

    Parameters
    ----------
    n_samples : int, default=387
        The number of subjects seen.
    {seed}

    Returns
    -------
    X : DataFrame
        The three covariates.
    y : structured ndarray
        The outcomes.
    truth : Truth
        The population, with its ``prognosis``.

    References
    ----------
    Wang, Dai and Fu (2013), "Accelerated failure time models for censored survival data under referral bias".
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        X = np.c_[_AGE[0] + rng.gamma(*_AGE[1:], n), rng.random((n, 2)) < [_HIV, _ALCOHOL]]
        T = np.cbrt(rng.exponential(size=n) / _rates(X)[:, 0])
        R = T * rng.beta(*_SHARE, n)
        return X, T, R, rng.uniform(0, 60, n), R + rng.uniform(0.9, 4.5, n)

    X, y, share = cohort(draw, n_samples)
    X = pd.DataFrame(X.to_numpy(), columns=["age", "hiv", "alcohol"])
    return X, y, Truth(_COEF.copy(), share, _survival, prognosis=_prognosis)
