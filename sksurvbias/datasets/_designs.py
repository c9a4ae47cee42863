"""The clinic's population, under designs that break the assumptions of a plain referral cohort."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.docs import documented
from .._inputs.columns import check_choice
from .._solvers.laws import ErrorLaw
from .._typing import Array
from ._sampling import Simulated, cohort, three_covariates
from ._truth import Truth, clinic_survival, power_h

_COEF = 0.5, 0.8, -0.5


def _patients(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
    """The covariates and the event times."""
    X = three_covariates(rng, rng.normal(size=n))
    return X, 20 * (rng.exponential(size=n) * np.exp(-X @ _COEF)) ** 0.4


def _with_clinic_truth(X: pd.DataFrame, y: Array, share: float) -> Simulated:
    survival = partial(clinic_survival, np.array(_COEF), 0.0, ErrorLaw())
    return X, y, Truth(np.array(_COEF), share, survival, partial(power_h, 2.5, 20))


@documented
def make_dependent(n_samples: int = 500, *, dependence: str = "proportional", random_state: Any = None) -> Simulated:
    """Simulate a clinic whose cutoffs depend on the covariates, as they do when treatment changes over the years.

    The population is that of :func:`make_clinic`, with R = T U(0.6, 1) and C = L + 5.

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects seen.
    dependence : {"proportional", "accelerated", "binary", "window"}, default="proportional"
        With E exponential and Z normal: L = 18 (E exp(-0.3 x0 - 0.7 x2))^(2/3), which has proportional hazards;
        L = 16 exp(0.75 Z - 0.2 x0 - 0.5 x2), which has not; or L ~ Gamma(4, 7) where ``x2`` is 0 and Exp(12) where it
        is 1, whose hazards are far from proportional. "window" is the window design of :func:`make_clinic`, except that
        the scale of L is 12 where ``x2`` is 0 and 4 where it is 1.
    {seed}

    Returns
    -------
    {simulated}
    """
    check_choice("dependence", dependence, ("proportional", "accelerated", "binary", "window"))
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        X, T = _patients(rng, n)
        if dependence == "window":
            L = rng.gamma(2, np.where(X[:, 2], 4, 12))
            return X, T, T * rng.uniform(0.3, 1, n), L, L + rng.exponential(4, n)
        if dependence == "proportional":
            L = 18 * (rng.exponential(size=n) * np.exp(-X @ [0.3, 0, 0.7])) ** (2 / 3)
        elif dependence == "accelerated":
            L = 16 * np.exp(0.75 * rng.normal(size=n) - X @ [0.2, 0, 0.5])
        else:
            L = np.where(X[:, 2], rng.exponential(12, n), rng.gamma(4, 7, n))
        return X, T, T * rng.uniform(0.6, 1, n), L, L + 5

    return _with_clinic_truth(*cohort(draw, n_samples, "window" if dependence == "window" else "right", 15))


@documented
def make_bounded(n_samples: int = 500, *, random_state: Any = None) -> Simulated:
    """Simulate a registry that can never see the third of its population whose event comes after every cutoff.

    The population is that of :func:`make_clinic`, with R = T, L ~ U(0, 20) and no censoring; 32.8% have T > 20.

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects seen.
    {seed}

    Returns
    -------
    {simulated}
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        X, T = _patients(rng, n)
        return X, T, T, rng.uniform(0, 20, n), np.full(n, np.inf)

    return _with_clinic_truth(*cohort(draw, n_samples))
