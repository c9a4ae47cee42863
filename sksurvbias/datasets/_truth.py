"""The populations behind the simulators."""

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


def power_h(power: float, scale: float, times: Data) -> Array:
    """The transformation of a Weibull or log-logistic time."""
    with np.errstate(divide="ignore"):
        return power * np.log(np.asarray(times) / scale)


def gompertz_h(times: Data) -> Array:
    """The log cumulative hazard of the hazard exp(t / 2)."""
    with np.errstate(divide="ignore"):
        return np.log(2 * np.expm1(np.asarray(times) / 2))


def cube_root_h(times: Data) -> Array:
    """The transformation of the pairwise design."""
    return 4 * np.cbrt(np.asarray(times) - 5) + 8


def shift_survival(h: Callable[[Any], Array], coef: Array, law: ErrorLaw, X: Data, times: Data) -> Array:
    """The curves of h(T) = -X @ coef + error."""
    return np.exp(-law.cumulative_hazard(h(times) + (np.asarray(X) @ coef)[:, None]))


def clinic_survival(coef: Array, interaction: float, law: ErrorLaw, X: Data, times: Data) -> Array:
    """The curves of the clinic design, in which the second covariate may change the Weibull shape."""
    X = np.asarray(X)
    return np.exp(-law.cumulative_hazard(power_h(1, 20, times) * (2.5 + interaction * X[:, 1:2]) + (X @ coef)[:, None]))


def aft_survival(coef: Array, normal: bool, X: Data, times: Data) -> Array:
    """The curves of the AFT designs, whose error is normal or the sum of two uniforms."""
    error = power_h(1, np.exp(3.7), times) - (np.asarray(X) @ coef)[:, None]
    if normal:
        return ndtr(-error / (0.4 * np.sqrt(2)))
    corners = np.maximum(np.clip(error, -0.375, 0.375)[..., None] + np.array([0.375, 0.025, -0.025]), 0)
    return 1 - corners**2 @ np.array([1, -1, -1]) / (2 * 0.4 * 0.35)


def pair_survival(t1: Data, t2: Data) -> Array:
    """P(T1 > t1, T2 > t2) in the bivariate design."""
    t1, t2 = np.broadcast_arrays(t1, t2)
    return quad_vec(lambda u: (t1 + u) * np.exp(-t1 - u) * ndtr(2 + np.sqrt(t1 + u) - 2 * t2), 0, np.inf)[0]
