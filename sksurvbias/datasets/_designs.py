"""Designs that real studies have and the papers do not, most of them on the clinic's population."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._estimators.core.docs import documented
from .._inputs.columns import check_choice, check_number
from .._inputs.outcome.outcomes import TruncSurv
from .._solvers.laws import ErrorLaw
from .._typing import Array, Data
from ._sampling import Simulated, cohort, three_covariates
from ._truth import Truth, clinic_survival, power_h

_COEF, _OTHER_COEF = (0.5, 0.8, -0.5), (-0.3, 0, 0.4)
_DELAY = float(np.log(4) - 0.55**2 / 2), 0.55
_MOST = 0.6  # the incidence that cause 1 tends to at zero covariates, in the Fine-Gray design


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

    {simulated}
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        X, T = _patients(rng, n)
        return X, T, T, rng.uniform(0, 20, n), np.full(n, np.inf)

    return _with_clinic_truth(*cohort(draw, n_samples))


def _incidence(model: str, X: Data, times: Data, cause: Any) -> Array:
    check_choice("cause", cause, (1, 2))
    X, base = np.asarray(X, dtype=float), (np.asarray(times, dtype=float) / 20) ** 2.5
    first, second = np.exp(X @ _COEF)[:, None], np.exp(X @ _OTHER_COEF)[:, None]
    if model == "cause_specific":
        return (first if cause == 1 else second) / (first + second) * -np.expm1(-(first + second) * base)
    return (
        1 - (1 + _MOST * np.expm1(-base)) ** first if cause == 1 else (1 - _MOST) ** first * -np.expm1(-second * base)
    )


def _event_free(model: str, X: Data, times: Data) -> Array:
    return 1 - _incidence(model, X, times, 1) - _incidence(model, X, times, 2)


@documented
def make_competing(
    n_samples: int = 500, *, model: str = "cause_specific", sampling: str = "right", random_state: Any = None
) -> Simulated:
    """Simulate a clinic whose patients fail from the cause 1 or the cause 2.

    Cause 1 has the coefficients (0.5, 0.8, -0.5) of :func:`make_clinic`, and cause 2 has (-0.3, 0, 0.4). Both have the
    baseline (t / 20)^2.5. R = T U(0.3, 1), L ~ Gamma(2, 8) and C = L + Exp(10).

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects seen.
    model : {"cause_specific", "fine_gray"}, default="cause_specific"
        Whether the coefficients of cause 1 are those of its own hazard, or of its subdistribution hazard. In the second
        case, 60% of those with zero covariates fail from it.
    sampling : {"right", "window", "entry", "none"}, default="right"
        A subject is seen if R <= L; if L - 15 <= R <= L, where the scale of L is 12; if T > L - 8; or always.
    {seed}

    {simulated}
    """
    check_choice("model", model, ("cause_specific", "fine_gray"))
    check_choice("sampling", sampling, ("right", "window", "entry", "none"))
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        X, (u, E) = three_covariates(rng, rng.normal(size=n)), (rng.random(n), rng.exponential(size=n))
        first, second = np.exp(X @ _COEF), np.exp(X @ _OTHER_COEF)
        is_first = u < _incidence(model, X, [np.inf], 1)[:, 0]
        base = E / (first + second if model == "cause_specific" else second)
        if model == "fine_gray":  # u is then the incidence at T
            base[is_first] = -np.log1p(np.expm1(np.log1p(-u) / first)[is_first] / _MOST)
        T, L = 20 * base**0.4, rng.gamma(2, 12 if sampling == "window" else 8, n) - 8 * (sampling == "entry")
        return np.c_[X, 2 - is_first], T, T * rng.uniform(0.3, 1, n), L, np.maximum(L, 0) + rng.exponential(10, n)

    X, y, share = cohort(draw, n_samples, sampling, 15)
    truth = Truth(np.array(_COEF), share, partial(_event_free, model), incidence=partial(_incidence, model))
    return X.iloc[:, :3], TruncSurv.extend(y, cause=X["x3"]), truth


def _crossing_survival(X: Data, times: Data) -> Array:
    X = np.asarray(X, dtype=float)
    log_scale = np.log(12) - 0.45 * np.abs(X[:, :1]) * X[:, 2:3] + 0.35 * np.tanh(2 * X[:, :1]) * (1 - X[:, 2:3])
    return np.exp(-((np.asarray(times) / np.exp(log_scale)) ** (1.2 + 2.3 * X[:, 1:2])))


@documented
def make_short_follow_up(n_samples: int = 600, *, crossing: bool = False, random_state: Any = None) -> Simulated:
    """Simulate a clinic whose follow-up ends at time 15, when many are still event-free.

    The population is that of :func:`make_clinic`, with R = min(T, 12) U(0.3, 1), L ~ Gamma(2, 8) and
    C = min(L + Exp(10), 15). On log time its coefficients are -0.4 times ``truth.coef``.

    Parameters
    ----------
    n_samples : int, default=600
        The number of subjects seen.
    crossing : bool, default=False
        Use a population that no Cox model fits, and so has no coefficients. T is Weibull, with the shape 1.2 where
        ``x1`` is 0 and 3.5 where it is 1. Its scale is 12 exp(0.35 tanh(2 x0)) where ``x2`` is 0, and otherwise
        ``12 exp(-0.45 abs(x0))``.
    {seed}

    {simulated}
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        X, T = _patients(rng, n)
        if crossing:
            T = 12 * (rng.exponential(size=n) / -np.log(_crossing_survival(X, [12])[:, 0])) ** (
                1 / (1.2 + 2.3 * X[:, 1])
            )
        L = rng.gamma(2, 8, n)
        return X, T, np.minimum(T, 12) * rng.uniform(0.3, 1, n), L, np.minimum(L + rng.exponential(10, n), 15)

    X, y, share = cohort(draw, n_samples)
    return (X, y, Truth(np.empty(0), share, _crossing_survival)) if crossing else _with_clinic_truth(X, y, share)


def _delay_survival(X: Data, times: Data) -> Array:
    return np.tile(ndtr((_DELAY[0] - power_h(1, 1, times)) / _DELAY[1]), (1 if X is None else len(X), 1))


def make_outbreak(n_samples: int = 300, *, growth: float = 0.15, random_state: Any = None) -> Simulated:
    """Simulate the delays, such as from infection to symptoms, that are known on day 30 of a growing outbreak.

    A delay is lognormal, with a mean of 4 days and a log standard deviation of 0.55. Both of its dates are recorded as
    whole days, and it is seen if it has ended by day 30. Most infections are recent, so long delays are missed.

    Parameters
    ----------
    n_samples : int, default=300
        The number of cases seen.
    growth : float, default=0.15
        The daily exponential growth rate of infections.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        One constant column, as a placeholder.
    y : structured ndarray
        Whole days, with referral equal to time.
    truth : Truth
        The population, whose ``intercept`` is the mean log delay.
    """
    check_number("growth", growth, 1e-6)
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        infected = np.log1p(rng.random(n) * np.expm1(31 * growth)) / growth
        delay = np.floor(infected + rng.lognormal(*_DELAY, n)) - np.floor(infected)
        return np.zeros((n, 1)), delay, delay, 30 - np.floor(infected), np.full(n, np.inf)

    X, y, share = cohort(draw, n_samples)
    return X, y, Truth(np.empty(0), share, _delay_survival, intercept=_DELAY[0])
