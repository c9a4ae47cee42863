"""The populations behind the simulators.

A function named `*_h` is the transformation h of a model h(T) = -X @ coef + error. One named `*_survival` gives true
survival curves, as rows of X by times.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import ndtr

from .._solvers.laws import ErrorLaw
from .._typing import Array, Data


@dataclass(frozen=True)
class Truth:
    """What a simulated sample is drawn from.

    Attributes
    ----------
    coef : ndarray
        The true coefficients, with the sign that the design's own estimator gives them.
    truncation_probability : float
        The share of the draws that were seen. NaN under length bias, which fixes no such share.
    survival : callable
        ``survival(X, times)`` gives the true curves, as rows by times. For pairs it is ``survival(t1, t2)``.
    transformation : callable or None
        The true ``h(times)``, where the design has one.
    intercept : float
        The intercept of an AFT design.
    incidence : callable or None
        Where there are competing causes, ``incidence(X, times, cause)`` gives the true cumulative incidence.
    prognosis : callable or None
        Where it is known, ``prognosis(X, times, referral)`` gives the true curves of patients who are referred then.
    """

    coef: Array
    truncation_probability: float
    survival: Callable[[Any, Any], Array]
    transformation: Callable[[Any], Array] | None = None
    intercept: float = 0.0
    incidence: Callable[[Any, Any, Any], Array] | None = None
    prognosis: Callable[[Any, Any, Any], Array] | None = None


def log_time(times: Data, scale: float = 1) -> Array:
    """log(times / scale), which is -inf at time 0 without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(times) / scale)


def power_h(power: float, scale: float, times: Data) -> Array:
    """h(t) = power * log(t / scale), the transformation of a Weibull or log-logistic time. It is -inf at 0."""
    return power * log_time(times, scale)


def gompertz_h(times: Data) -> Array:
    """The transformation of `make_mean_rate`: the log of the cumulative hazard, where the hazard is exp(t / 2)."""
    with np.errstate(divide="ignore"):
        return np.log(2 * np.expm1(np.asarray(times) / 2))


def cube_root_h(times: Data) -> Array:
    """The transformation of `make_pairwise`."""
    return 4 * np.cbrt(np.asarray(times) - 5) + 8


def shift_survival(h: Callable[[Any], Array], coef: Array, law: ErrorLaw, X: Data, times: Data) -> Array:
    """The survival curves of the model h(T) = -X @ coef + error, where the error follows `law`."""
    linear_predictor = np.asarray(X) @ coef
    # T > t exactly when the error exceeds h(t) + X @ coef.
    threshold = h(times) + linear_predictor[:, None]
    return np.exp(-law.cumulative_hazard(threshold))


def clinic_survival(coef: Array, interaction: float, law: ErrorLaw, X: Data, times: Data) -> Array:
    """The survival curves of `make_clinic`, where (2.5 + interaction * x1) log(T / 20) = -X @ coef + error."""
    X = np.asarray(X)
    power = 2.5 + interaction * X[:, 1:2]
    threshold = log_time(times, scale=20) * power + (X @ coef)[:, None]
    return np.exp(-law.cumulative_hazard(threshold))


def aft_survival(coef: Array, normal: bool, X: Data, times: Data) -> Array:
    """The survival curves of `make_aft`, where log T = 3.7 + X @ coef + error.

    If `normal`, the error is 0.4 N(0, 2). Otherwise it is 0.4 U1 + 0.35 U2, for independent U(-0.5, 0.5) variables.
    """
    threshold = log_time(times, scale=np.exp(3.7)) - (np.asarray(X) @ coef)[:, None]
    if normal:
        return ndtr(-threshold / (0.4 * np.sqrt(2)))
    # The sum of two uniforms has a trapezoid for its density, with corners at -0.375, -0.025, 0.025 and 0.375.
    # Its distribution function gains or loses a squared term at each corner that the threshold has passed.
    corners = np.array([-0.375, -0.025, 0.025])
    signs = np.array([1, -1, -1])
    past_corners = np.maximum(np.clip(threshold, -0.375, 0.375)[..., None] - corners, 0)
    distribution = past_corners**2 @ signs / (2 * 0.4 * 0.35)
    return 1 - distribution


def pair_survival(t1: Data, t2: Data) -> Array:
    """P(T1 > t1, T2 > t2) in `make_bivariate`, where T1 ~ Gamma(2, 1) and T2 = sqrt(T1) / 2 + N(1, 1/4)."""
    t1, t2 = np.broadcast_arrays(t1, t2)

    def integrand(excess: float) -> Array:
        """The density of T1 at t1 + excess, times the chance that T2 > t2 given that value."""
        first = t1 + excess
        density = first * np.exp(-first)
        second_survives = ndtr(2 + np.sqrt(first) - 2 * t2)
        return density * second_survives

    survival, _ = quad_vec(integrand, 0, np.inf)
    return survival
