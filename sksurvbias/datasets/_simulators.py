"""Biased samples from known populations. Each simulator draws subjects until enough have been seen."""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._estimators.core.docs import documented
from .._inputs.columns import check_choice, check_number
from .._inputs.outcome.outcomes import TruncSurv
from .._solvers.laws import ErrorLaw
from .._typing import Array
from ._sampling import Simulated, cohort, frame, three_covariates, until_seen
from ._truth import (
    Truth,
    aft_survival,
    clinic_survival,
    cube_root_h,
    gompertz_h,
    pair_survival,
    power_h,
    shift_survival,
)


@documented
def make_clinic(
    n_samples: int = 300,
    *,
    severity: str = "mild",
    sampling: str = "right",
    error: str | float = "extreme_value",
    n_features: int = 3,
    interaction: float = 0.0,
    random_state: Any = None,
) -> Simulated:
    """Simulate a clinic to which those who progress fast are referred sooner.

    The model is 2.5 log(T / 20) = -X @ (0.5, 0.8, -0.5) + error, with one standard normal and two binary covariates.
    With the default error it is a Cox model.

    Parameters
    ----------
    n_samples : int, default=300
        The number of subjects seen.
    severity : {"mild", "severe"}, default="mild"
        Mild: R = T U(0.3, 1), L ~ Gamma(2, 8), C = L + Exp(10). Severe: R = T U(0.6, 1), L ~ Gamma(2, 6),
        C = L + Exp(4).
    sampling : {"right", "left", "entry", "none", "window"}, default="right"
        A subject is seen if R <= L, if R >= L, if T > L, always, or if L - 15 <= R <= L. For "left" and "entry", L is
        moved down by its scale, so that some are not truncated, and C is max(L, 0) + Exp(40), or Exp(16) if severe. For
        "window", the scale of L is half as large again, and C = L + Exp(4).
    error : str or float, default="extreme_value"
        As in :class:`~sksurvbias.TruncatedTransformationModel`.
    n_features : int, default=3
        Columns beyond the third are standard normal, with no effect.
    interaction : float, default=0
        Adds this to the power 2.5 where ``x1`` is 1. In the Cox model, ``truth.coef`` then holds the coefficients
        under ``TimeInteraction("x1", "log")``, the last of which is this number.
    {seed}

    Returns
    -------
    X : DataFrame
        The covariates ``x0``, ``x1``, ...
    y : structured ndarray
        The outcomes.
    truth : Truth
        The population.
    """
    check_choice("severity", severity, ("mild", "severe"))
    check_choice("sampling", sampling, ("right", "left", "entry", "none", "window"))
    check_number("n_features", n_features, 3, whole=True)
    check_number("interaction", interaction, -2)
    rng, law = np.random.default_rng(random_state), ErrorLaw.of(error)
    coef = np.r_[0.5, 0.8, -0.5, np.zeros(n_features - 3)]
    earliest, scale, follow_up = (0.3, 8, 10) if severity == "mild" else (0.6, 6, 4)
    if sampling == "window":
        scale, follow_up = 3 * scale // 2, 4

    def draw(n: int) -> tuple[Array, ...]:
        X = np.c_[three_covariates(rng, rng.normal(size=n)), rng.normal(size=(n, n_features - 3))]
        T = 20 * np.exp((law.inverse(rng.exponential(size=n)) - X @ coef) / (2.5 + interaction * X[:, 1]))
        R, L, extra = T * rng.uniform(earliest, 1, n), rng.gamma(2, scale, n), rng.exponential(follow_up, n)
        if sampling in ("left", "entry"):
            L, extra = L - scale, 4 * extra
        return X, T, R, L, np.maximum(L, 0) + extra

    X, y, share = cohort(draw, n_samples, sampling, 15)
    survival = partial(clinic_survival, coef.copy(), interaction, law)
    if interaction:
        coef = np.r_[coef, interaction]
        coef[1] += np.log1p(interaction / 2.5) - interaction * np.log(20)
    return X, y, Truth(coef, share, survival, partial(power_h, 2.5, 20))


@documented
def make_aft(n_samples: int = 200, *, severity: str = "mild", random_state: Any = None) -> Simulated:
    """Simulate the referral cohorts of Wang, Dai and Fu (2013).

    The model is log T = 3.7 + X @ (-0.05, -0.3, -0.1) + error, with one U(20, 30) and two binary covariates. The
    error and log R are correlated, as are log L and log C.

    Parameters
    ----------
    n_samples : int, default=200
        The number of subjects seen.
    severity : {"mild", "severe", "short"}, default="mild"
        The first two are the paper's first scenario; "severe" sees about half, and censors half of those. "short" is
        its third, in which L and C are bounded and R and T are not, so that the method's assumptions fail.
    {seed}

    {simulated}
    """
    check_choice("severity", severity, ("mild", "severe", "short"))
    rng, coef = np.random.default_rng(random_state), np.array([-0.05, -0.3, -0.1])

    def draw(n: int) -> tuple[Array, ...]:
        X = three_covariates(rng, rng.uniform(20, 30, n))
        if severity == "short":
            z, nu = rng.normal(0, np.sqrt(2), n), -np.log(rng.uniform(np.exp(-2), 1, (2, n))).sum(axis=0)
            logs = 0.4 * z, 0.5 + 0.5 * z, 0.35 * nu + rng.random(n), 0.85 * nu
        else:
            (u1, u2), (e1, e2) = rng.uniform(-0.5, 0.5, (2, n)), rng.exponential(size=(2, n))
            a, b = (2, 3) if severity == "mild" else (0.9, 0.8)
            logs = (
                0.4 * u1 + 0.35 * u2,
                1.35 + u1 + u2 / 2,
                a * (e1 + e2) / 2 + rng.random(n),
                b * (1.2 * e1 + 0.8 * e2),
            )
        return X, np.exp(3.7 + X @ coef + logs[0]), *np.exp(logs[1:])

    X, y, share = cohort(draw, n_samples)
    return X, y, Truth(coef, share, partial(aft_survival, coef, severity == "short"), intercept=3.7)


@documented
def make_pairwise(n_samples: int = 500, *, severity: str = "mild", random_state: Any = None) -> Simulated:
    """Simulate the transformation model of Wang, Dai, Restaino and Bao (2018).

    The model is 4 (T - 5)^(1/3) + 8 = X @ (0.2, 1.2, 1.5) + an extreme-value error, with one U(20, 30) and two binary
    covariates, and R = T U(0.6, 0.8). The paper prints a square root, which cannot reach most of the right side, and
    omits the constants of L and C, which are tuned here. The rare T below 0.01 is raised to that.

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects seen.
    severity : {"mild", "severe"}, default="mild"
        Mild sees 90% and censors 10% of those; severe sees 70% and censors 30%.
    {seed}

    {simulated}
    """
    check_choice("severity", severity, ("mild", "severe"))
    rng, coef = np.random.default_rng(random_state), np.array([-0.2, -1.2, -1.5])
    a, b = (1.31, 2.92) if severity == "mild" else (0.09, 1.05)

    def draw(n: int) -> tuple[Array, ...]:
        X, nu = three_covariates(rng, rng.uniform(20, 30, n)), rng.gamma(2, 0.2, n)
        T = np.maximum(5 + ((np.log(rng.exponential(size=n)) - X @ coef - 8) / 4) ** 3, 0.01)
        return X, T, T * rng.uniform(0.6, 0.8, n), a * nu + rng.uniform(3, 4, n), b * nu + rng.uniform(4, 5, n)

    X, y, share = cohort(draw, n_samples)
    return X, y, Truth(coef, share, partial(shift_survival, cube_root_h, coef, ErrorLaw()), cube_root_h)


@documented
def make_mean_rate(n_samples: int = 300, *, scenario: int = 1, random_state: Any = None) -> Simulated:
    """Simulate the Cox models of Zhang, Dai and Fu (2016).

    The hazard is exp(t / 2 + X @ (0.2, 0.4, 0.3)), with one U(0, 1) and two binary covariates. The paper adds 0.1 t to
    the first of them, which changes only the baseline. It omits the constants of L and C, which are tuned here to see
    60% and to censor 15% of those. R <= T does not always hold.

    Parameters
    ----------
    n_samples : int, default=300
        The number of subjects seen.
    scenario : {1, 2}, default=1
        With E the subject's cumulative hazard at T, R is 0.8 E in the first, and Gamma(3 E, rate 5) in the second.
    {seed}

    {simulated}
    """
    check_choice("scenario", scenario, (1, 2))
    rng, coef = np.random.default_rng(random_state), np.array([0.2, 0.4, 0.3])
    a, b = (0.77, 0.67) if scenario == 1 else (0.51, 0.73)

    def draw(n: int) -> tuple[Array, ...]:
        X, (E, e1, e2) = three_covariates(rng, rng.random(n)), rng.exponential(size=(3, n))
        R = 0.8 * E if scenario == 1 else rng.gamma(3 * E, 0.2)
        return (
            X,
            2 * np.log1p(E * np.exp(-X @ coef) / 2),
            R,
            a * (e1 + 0.2 * e2) + 0.1 * rng.random(n),
            b * (0.2 * e1 + e2),
        )

    X, y, share = cohort(draw, n_samples)
    return X, y, Truth(coef, share, partial(shift_survival, gompertz_h, coef, ErrorLaw()), gompertz_h)


@documented
def make_length_biased(
    n_samples: int = 200, *, r: float = 0.0, censoring: float = 0.2, random_state: Any = None
) -> Simulated:
    """Simulate a sample that holds each subject in proportion to T.

    The design is that of "A semiparametric linear transformation model for general biased-sampling and right-censored
    data": h(T) = -X @ (1, -1) + error, with one U(0, 1) and one binary covariate.

    Parameters
    ----------
    n_samples : int, default=200
        The number of subjects seen.
    r : float, default=0
        The error's family. h(t) is log t if r is 0, and 2 r log t otherwise.
    censoring : float, default=0.2
        The expected share that an independent exponential time censors.
    {seed}

    Returns
    -------
    X : DataFrame
        The covariates ``x0`` and ``x1``.
    y : structured ndarray
        The outcomes.
    truth : Truth
        The population.
    """
    check_number("r", r, 0)
    if not 0 <= censoring < 1:
        raise ValueError(f"censoring must be a share of at least 0 and below 1; got {censoring!r}.")
    rng, coef, power = np.random.default_rng(random_state), np.array([1.0, -1.0]), 2 * r or 1

    def draw(rng: np.random.Generator, n: int) -> tuple[Array, ...]:
        # T is a product of a term in X and a term in the error, so length bias tilts each on its own.
        X = np.column_stack([rng.random(n), rng.integers(2, size=n)])
        error = rng.gamma(1 + 1 / power, size=n) / (r * rng.gamma(1 / r - 1 / power, size=n) if r else 1)
        return rng.random(n) < np.exp(-(X @ coef + 1) / power), X, (error * np.exp(-X @ coef)) ** (1 / power)

    (X, T), _ = until_seen(partial(draw, rng), n_samples)
    C = np.full(n_samples, np.inf)
    if censoring:
        pilot = until_seen(partial(draw, np.random.default_rng(0)), 10_000)[0][1]
        C = rng.exponential(
            np.exp(-brentq(lambda x: np.expm1(-pilot * np.exp(x)).mean() + censoring, -60, 60)), n_samples
        )
    h = partial(power_h, power, 1)
    truth = Truth(coef, np.nan, partial(shift_survival, h, coef, ErrorLaw(r)), h)
    return frame(X), TruncSurv.from_arrays(T <= C, np.minimum(T, C)), truth


@documented
def make_bivariate(n_samples: int = 500, *, truncation: str = "both", random_state: Any = None) -> Simulated:
    """Simulate the censored and truncated pairs of Dai, Restaino and Wang (2016).

    T1 ~ Gamma(2, 1) and T2 = sqrt(T1) / 2 + N(1, 1/4). The paper omits its censoring constants: here C1 = 5 E1 + 2 E2
    and C2 = 2 E1 + 3 E2 for standard exponentials. Each entry is 0.05 (C - U(0, 1)).

    Parameters
    ----------
    n_samples : int, default=500
        The number of pairs seen.
    truncation : {"both", "either"}, default="both"
        Whether both members must outlive their entries, or either.
    {seed}

    Returns
    -------
    X : DataFrame
        One constant column, as a placeholder for a grid search.
    y : structured ndarray
        The pairs.
    truth : Truth
        The population, with ``survival(t1, t2)``.
    """
    check_choice("truncation", truncation, ("both", "either"))
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        first = rng.gamma(2, 1, n)
        T = np.column_stack([first, np.maximum(np.sqrt(first) / 2 + rng.normal(1, 0.5, n), 1e-6)])
        C = rng.exponential(size=(n, 2)) @ np.array([[5, 2], [2, 3]])
        L = 0.05 * (C - rng.random((n, 2)))
        return (T > L).sum(axis=1) >= (2 if truncation == "both" else 1), T <= C, np.minimum(T, C), L

    (event, time, L), share = until_seen(draw, n_samples)
    y = TruncSurv.from_pairs(event[:, 0], time[:, 0], event[:, 1], time[:, 1], entry1=L[:, 0], entry2=L[:, 1])
    return frame(np.zeros((n_samples, 1))), y, Truth(np.empty(0), share, pair_survival)
