"""A liver clinic, whose patients are referred late and followed for a few years."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad_vec
from scipy.special import gammaincinv

from .._estimators.core.docs import documented
from .._typing import Array, Data
from ._sampling import Population, Simulated, cohort
from ._truth import Truth

# The time to cirrhosis, T, is Weibull with the shape 3. So a log hazard ratio is 3 times the fall in log time.
_COEF = 3 * np.array([0.011, 0.313, 0.098])  # of age, hiv and alcohol
_SCALE = 35.7 * np.exp(22 * 0.011)  # of T, at zero covariates

# The age at infection is the youngest age plus a gamma variable.
_YOUNGEST = 12
_AGE_SHAPE = 2.5
_AGE_SCALE = 4.05

# The shares of the infected who have HIV, and who drink heavily.
_HIV = 0.094
_ALCOHOL = 0.29

# The parameters of the beta law of R / T, the share of the time to cirrhosis that has passed at referral.
_REFERRAL_BETA = 3, 1.35


def _rates(X: Data) -> Array:
    """Each row's rate, as a column. Its cumulative hazard at time t is rate * t^3."""
    return np.exp(np.asarray(X, dtype=float) @ _COEF)[:, None] / _SCALE**3


def _survival(X: Data, times: Data) -> Array:
    """The true survival curves, as rows of X by times. If X is None, the one row is the curve of all the infected."""
    if X is not None:
        return np.exp(-_rates(X) * np.asarray(times, dtype=float) ** 3)
    # Average over 2,000 equally likely ages, each with and without HIV and heavy drinking.
    n_ages = 2000
    levels = (np.arange(n_ages) + 0.5) / n_ages
    ages = _YOUNGEST + _AGE_SCALE * gammaincinv(_AGE_SHAPE, levels)
    age, hiv, alcohol = (grid.ravel() for grid in np.meshgrid(ages, [0, 1], [0, 1]))
    shares = np.where(hiv, _HIV, 1 - _HIV) * np.where(alcohol, _ALCOHOL, 1 - _ALCOHOL) / n_ages
    return shares[None] @ _survival(np.c_[age, hiv, alcohol], times)


def _prognosis(X: Data, times: Data, referral: Data) -> Array:
    """The true P(T > t | X, R = referral), as rows of X by times. `referral` is one time, or one for each row.

    Given R = r, the event T > t is V < r / t, where V = R / T. So the density of V given R is integrated up to r / t.
    """
    referral = np.reshape(referral, (-1, 1))
    a, b = _REFERRAL_BETA
    cumulative_hazard_at_referral = _rates(X) * referral**3
    # A first column is added for t = 0. Its limit is 1, so its integral is the total by which the others are divided.
    upper_limit = referral / np.maximum(np.r_[0.0, times], referral)

    def integrand(fraction: float) -> Array:
        """The density of V given R, up to a factor for each row, after the substitution v = upper_limit * fraction."""
        v = upper_limit * fraction
        # The beta density gives v^(a - 1). The Weibull density at T = r / v gives v^-2, and the Jacobian gives 1 / v.
        powers = v ** (a - 4) * (1 - v) ** (b - 1)
        survival_since_referral = np.exp(-cumulative_hazard_at_referral * (v**-3 - 1))
        return upper_limit * powers * survival_since_referral

    integrals, _ = quad_vec(integrand, 0, 1)
    return integrals[:, 1:] / integrals[:, :1]


@documented
def make_hepatitis(n_samples: int = 387, *, random_state: Any = None) -> Simulated:
    """Simulate the years from hepatitis C infection to cirrhosis, among the patients of a liver clinic.

    It has the published shape of the Edinburgh cohort. Patients are referred after a median of 17.1 years and followed
    for 2.4 more. They were infected at a mean age of 22; 11% have HIV, and 30% drink heavily. About 65 of 387 have
    an event, where the cohort had 63.

    The columns are ``age`` at infection, ``hiv`` and ``alcohol``. T is Weibull with the shape 3, and the scale
    35.7 exp(-0.011 (age - 22) - 0.313 hiv - 0.098 alcohol). R = T Beta(3, 1.35), L ~ U(0, 60) and
    C = R + U(0.9, 4.5). ``truth.coef`` holds log hazard ratios, and ``truth.survival(None, times)`` is the curve of
    all the infected. In this simulation, each of them is referred before cirrhosis.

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
        The law of all the infected, with its ``prognosis``.

    References
    ----------
    Wang, Dai and Fu (2013), "Accelerated failure time models for censored survival data under referral bias".
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> Population:
        age = _YOUNGEST + rng.gamma(_AGE_SHAPE, _AGE_SCALE, n)
        hiv_and_alcohol = rng.random((n, 2)) < [_HIV, _ALCOHOL]
        X = np.c_[age, hiv_and_alcohol]
        event_time = np.cbrt(rng.exponential(size=n) / _rates(X)[:, 0])
        referral = event_time * rng.beta(*_REFERRAL_BETA, n)
        cutoff = rng.uniform(0, 60, n)
        censoring_time = referral + rng.uniform(0.9, 4.5, n)
        return Population(X, event_time, referral, cutoff, censoring_time)

    X, y, share_seen = cohort(draw, n_samples)
    X = pd.DataFrame(X.to_numpy(), columns=["age", "hiv", "alcohol"])
    return X, y, Truth(_COEF.copy(), share_seen, _survival, prognosis=_prognosis)
