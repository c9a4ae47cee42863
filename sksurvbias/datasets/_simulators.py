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
from ._sampling import (
    WINDOW_WIDTH,
    Population,
    Simulated,
    censored_outcomes,
    cohort,
    frame,
    three_covariates,
    until_seen,
)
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
        The law of everyone, seen or not.
    """
    check_choice("severity", severity, ("mild", "severe"))
    check_choice("sampling", sampling, ("right", "left", "entry", "none", "window"))
    check_number("n_features", n_features, 3, whole=True)
    check_number("interaction", interaction, -2)
    rng = np.random.default_rng(random_state)
    law = ErrorLaw.of(error)
    coef = np.r_[0.5, 0.8, -0.5, np.zeros(n_features - 3)]
    if severity == "mild":
        earliest_referral = 0.3  # as a share of the event time
        cutoff_scale = 8
        mean_follow_up = 10
    else:
        earliest_referral = 0.6
        cutoff_scale = 6
        mean_follow_up = 4
    if sampling == "window":
        cutoff_scale = 3 * cutoff_scale // 2
        mean_follow_up = 4

    def draw(n: int) -> Population:
        with_effect = three_covariates(rng, rng.normal(size=n))
        without_effect = rng.normal(size=(n, n_features - 3))
        X = np.c_[with_effect, without_effect]
        errors = law.inverse(rng.exponential(size=n))  # a variable's own cumulative hazard is Exp(1)
        power = 2.5 + interaction * X[:, 1]
        event_time = 20 * np.exp((errors - X @ coef) / power)
        referral = event_time * rng.uniform(earliest_referral, 1, n)
        cutoff = rng.gamma(2, cutoff_scale, n)
        follow_up = rng.exponential(mean_follow_up, n)
        if sampling in ("left", "entry"):
            cutoff = cutoff - cutoff_scale
            follow_up = 4 * follow_up
        return Population(X, event_time, referral, cutoff, censoring_time=np.maximum(cutoff, 0) + follow_up)

    X, y, share_seen = cohort(draw, n_samples, sampling, WINDOW_WIDTH)
    survival = partial(clinic_survival, coef.copy(), interaction, law)
    if interaction:
        # With b for the interaction, the log hazard ratio of x1 is 0.8 + log(1 + b / 2.5) + b log(t / 20).
        # The coefficient of x1 takes the terms without t, and that of x1 log(t) is b.
        coef = np.r_[coef, interaction]
        coef[1] += np.log1p(interaction / 2.5) - interaction * np.log(20)
    return X, y, Truth(coef, share_seen, survival, transformation=partial(power_h, 2.5, 20))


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
    rng = np.random.default_rng(random_state)
    coef = np.array([-0.05, -0.3, -0.1])
    intercept = 3.7
    cutoff_scale = 2 if severity == "mild" else 0.9
    censoring_scale = 3 if severity == "mild" else 0.8

    def draw(n: int) -> Population:
        X = three_covariates(rng, rng.uniform(20, 30, n))
        # The error shares its random terms with log R, and log L shares its own with log C.
        if severity == "short":
            normal = rng.normal(0, np.sqrt(2), n)
            bounded = -np.log(rng.uniform(np.exp(-2), 1, (2, n))).sum(axis=0)  # two Exp(1), each truncated at 2
            errors = 0.4 * normal
            log_referral = 0.5 + 0.5 * normal
            log_cutoff = 0.35 * bounded + rng.random(n)
            log_censoring = 0.85 * bounded
        else:
            uniform1, uniform2 = rng.uniform(-0.5, 0.5, (2, n))
            exponential1, exponential2 = rng.exponential(size=(2, n))
            errors = 0.4 * uniform1 + 0.35 * uniform2
            log_referral = 1.35 + uniform1 + uniform2 / 2
            log_cutoff = cutoff_scale * (exponential1 + exponential2) / 2 + rng.random(n)
            log_censoring = censoring_scale * (1.2 * exponential1 + 0.8 * exponential2)
        return Population(
            X,
            event_time=np.exp(intercept + X @ coef + errors),
            referral=np.exp(log_referral),
            cutoff=np.exp(log_cutoff),
            censoring_time=np.exp(log_censoring),
        )

    X, y, share_seen = cohort(draw, n_samples)
    error_is_normal = severity == "short"
    survival = partial(aft_survival, coef, error_is_normal)
    return X, y, Truth(coef, share_seen, survival, intercept=intercept)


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
    rng = np.random.default_rng(random_state)
    coef = np.array([-0.2, -1.2, -1.5])  # the estimators write the model as h(T) = -X @ coef + error
    cutoff_scale = 1.31 if severity == "mild" else 0.09
    censoring_scale = 2.92 if severity == "mild" else 1.05

    def draw(n: int) -> Population:
        X = three_covariates(rng, rng.uniform(20, 30, n))
        shared = rng.gamma(2, 0.2, n)  # it correlates the cutoff with the censoring time
        errors = np.log(rng.exponential(size=n))
        transformed_time = errors - X @ coef
        event_time = np.maximum(5 + ((transformed_time - 8) / 4) ** 3, 0.01)  # the inverse of cube_root_h
        referral = event_time * rng.uniform(0.6, 0.8, n)
        cutoff = cutoff_scale * shared + rng.uniform(3, 4, n)
        censoring_time = censoring_scale * shared + rng.uniform(4, 5, n)
        return Population(X, event_time, referral, cutoff, censoring_time)

    X, y, share_seen = cohort(draw, n_samples)
    survival = partial(shift_survival, cube_root_h, coef, ErrorLaw())
    return X, y, Truth(coef, share_seen, survival, transformation=cube_root_h)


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
    rng = np.random.default_rng(random_state)
    coef = np.array([0.2, 0.4, 0.3])
    cutoff_scale = 0.77 if scenario == 1 else 0.51
    censoring_scale = 0.67 if scenario == 1 else 0.73

    def draw(n: int) -> Population:
        X = three_covariates(rng, rng.random(n))
        # A subject's cumulative hazard at its event is Exp(1). The other two draws correlate L with C.
        cumulative_hazard, shared1, shared2 = rng.exponential(size=(3, n))
        baseline = cumulative_hazard * np.exp(-X @ coef)
        event_time = 2 * np.log1p(baseline / 2)  # the baseline cumulative hazard is 2 (exp(t / 2) - 1)
        referral = 0.8 * cumulative_hazard if scenario == 1 else rng.gamma(3 * cumulative_hazard, 0.2)
        cutoff = cutoff_scale * (shared1 + 0.2 * shared2) + 0.1 * rng.random(n)
        censoring_time = censoring_scale * (0.2 * shared1 + shared2)
        return Population(X, event_time, referral, cutoff, censoring_time)

    X, y, share_seen = cohort(draw, n_samples)
    survival = partial(shift_survival, gompertz_h, coef, ErrorLaw())
    return X, y, Truth(coef, share_seen, survival, transformation=gompertz_h)


def _mean_censoring_time(event_times: Array, share_censored: float) -> float:
    """The mean of the exponential censoring time that is expected to censor this share of the event times."""

    def shortfall(log_rate: float) -> float:
        chance_censored = -np.expm1(-event_times * np.exp(log_rate))
        return share_censored - chance_censored.mean()

    log_rate = brentq(shortfall, -60, 60)
    return np.exp(-log_rate)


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
        The law of everyone, seen or not.
    """
    check_number("r", r, 0)
    if not 0 <= censoring < 1:
        raise ValueError(f"censoring must be a share of at least 0 and below 1; got {censoring!r}.")
    rng = np.random.default_rng(random_state)
    coef = np.array([1.0, -1.0])
    power = 1 if r == 0 else 2 * r

    def draw(rng: np.random.Generator, n: int) -> tuple[Array, ...]:
        # T = (exp(error) exp(-X @ coef))^(1 / power) is a product, so length bias tilts each factor on its own.
        X = np.column_stack([rng.random(n), rng.integers(2, size=n)])
        # The error is drawn from its tilted law: exp(error) is then a gamma variable, or for r > 0 a ratio of two.
        exp_error = rng.gamma(1 + 1 / power, size=n)
        if r > 0:
            exp_error = exp_error / (r * rng.gamma(1 / r - 1 / power, size=n))
        # X is tilted by rejection. X @ coef is at least -1, so adding 1 keeps the chance at most 1.
        seen = rng.random(n) < np.exp(-(X @ coef + 1) / power)
        event_time = (exp_error * np.exp(-X @ coef)) ** (1 / power)
        return seen, X, event_time

    (X, event_time), _ = until_seen(partial(draw, rng), n_samples)
    if censoring > 0:
        # The rate is tuned on a pilot sample with a seed of its own, so that it is the same for every random_state.
        (_, pilot_times), _ = until_seen(partial(draw, np.random.default_rng(0)), 10_000)
        censoring_time = rng.exponential(_mean_censoring_time(pilot_times, censoring), n_samples)
    else:
        censoring_time = np.full(n_samples, np.inf)
    h = partial(power_h, power, 1)
    survival = partial(shift_survival, h, coef, ErrorLaw(r))
    truth = Truth(coef, truncation_probability=np.nan, survival=survival, transformation=h)
    return frame(X), censored_outcomes(event_time, censoring_time), truth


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
        The law of all pairs, seen or not, with ``survival(t1, t2)``.
    """
    check_choice("truncation", truncation, ("both", "either"))
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> tuple[Array, ...]:
        first = rng.gamma(2, 1, n)
        second = np.maximum(np.sqrt(first) / 2 + rng.normal(1, 0.5, n), 1e-6)  # a time must be positive
        # These have a row for each pair and a column for each member.
        event_time = np.column_stack([first, second])
        censoring_time = rng.exponential(size=(n, 2)) @ np.array([[5, 2], [2, 3]])
        entry = 0.05 * (censoring_time - rng.random((n, 2)))
        outlives_entry = event_time > entry
        seen = outlives_entry.all(axis=1) if truncation == "both" else outlives_entry.any(axis=1)
        return seen, event_time <= censoring_time, np.minimum(event_time, censoring_time), entry

    (event, time, entry), share_seen = until_seen(draw, n_samples)
    y = TruncSurv.from_pairs(event[:, 0], time[:, 0], event[:, 1], time[:, 1], entry1=entry[:, 0], entry2=entry[:, 1])
    placeholder = frame(np.zeros((n_samples, 1)))
    return placeholder, y, Truth(coef=np.empty(0), truncation_probability=share_seen, survival=pair_survival)
