"""Designs that real studies have and the papers do not, most of them on the people of make_clinic."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._estimators.core.docs import documented
from .._inputs.columns import check_choice, check_number
from .._inputs.outcome.outcomes import TruncSurv
from .._solvers.laws import ErrorLaw
from .._typing import Array, Data
from ._sampling import WINDOW_WIDTH, Population, Simulated, cohort, three_covariates
from ._truth import Truth, clinic_survival, log_time, power_h

_COEF = (0.5, 0.8, -0.5)  # of the clinic, and of cause 1 among competing causes
_CAUSE_2_COEF = (-0.3, 0, 0.4)
_CAUSE_1_SHARE = 0.6  # in the Fine-Gray design, the share of those with zero covariates who ever fail from cause 1

# An outbreak's delays are lognormal, with a mean of 4 days.
_LOG_DELAY_SD = 0.55
_LOG_DELAY_MEAN = float(np.log(4) - _LOG_DELAY_SD**2 / 2)


def _time_at_baseline(cumulative_hazard: Array) -> Array:
    """The time at which the clinic's baseline cumulative hazard, (t / 20)^2.5, reaches these values."""
    return 20 * cumulative_hazard**0.4


def _patients(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
    """Draw the covariates and the event times of n subjects from the Cox model of `make_clinic`."""
    X = three_covariates(rng, rng.normal(size=n))
    baseline = rng.exponential(size=n) * np.exp(-X @ _COEF)  # the baseline cumulative hazard at the event
    return X, _time_at_baseline(baseline)


def _clinic_truth(share_seen: float) -> Truth:
    """The truth of a sample from `_patients`: that of `make_clinic` with its default error and no interaction."""
    interaction = 0.0
    survival = partial(clinic_survival, np.array(_COEF), interaction, ErrorLaw())
    return Truth(np.array(_COEF), share_seen, survival, transformation=partial(power_h, 2.5, 20))


@documented
def make_dependent(n_samples: int = 500, *, dependence: str = "proportional", random_state: Any = None) -> Simulated:
    """Simulate a clinic whose cutoffs depend on the covariates, as they do when treatment changes over the years.

    The people are those of :func:`make_clinic`, with R = T U(0.6, 1) and C = L + 5.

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

    def draw_with_window(n: int) -> Population:
        X, event_time = _patients(rng, n)
        cutoff = rng.gamma(2, np.where(X[:, 2] == 1, 4, 12))
        referral = event_time * rng.uniform(0.3, 1, n)
        return Population(X, event_time, referral, cutoff, censoring_time=cutoff + rng.exponential(4, n))

    def draw(n: int) -> Population:
        X, event_time = _patients(rng, n)
        if dependence == "proportional":
            cutoff = 18 * (rng.exponential(size=n) * np.exp(-X @ [0.3, 0, 0.7])) ** (2 / 3)
        elif dependence == "accelerated":
            cutoff = 16 * np.exp(0.75 * rng.normal(size=n) - X @ [0.2, 0, 0.5])
        else:
            cutoff = np.where(X[:, 2] == 1, rng.exponential(12, n), rng.gamma(4, 7, n))
        referral = event_time * rng.uniform(0.6, 1, n)
        return Population(X, event_time, referral, cutoff, censoring_time=cutoff + 5)

    if dependence == "window":
        X, y, share_seen = cohort(draw_with_window, n_samples, "window", WINDOW_WIDTH)
    else:
        X, y, share_seen = cohort(draw, n_samples)
    return X, y, _clinic_truth(share_seen)


@documented
def make_bounded(n_samples: int = 500, *, random_state: Any = None) -> Simulated:
    """Simulate a registry that can never see the third of its people whose event comes after every cutoff.

    The people are those of :func:`make_clinic`, with R = T, L ~ U(0, 20) and no censoring; 32.8% have T > 20.

    Parameters
    ----------
    n_samples : int, default=500
        The number of subjects seen.
    {seed}

    {simulated}
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> Population:
        X, event_time = _patients(rng, n)
        cutoff = rng.uniform(0, 20, n)
        return Population(X, event_time, referral=event_time, cutoff=cutoff, censoring_time=np.full(n, np.inf))

    X, y, share_seen = cohort(draw, n_samples)
    return X, y, _clinic_truth(share_seen)


def _incidence(model: str, X: Data, times: Data, cause: Any) -> Array:
    """The true cumulative incidence of cause 1 or 2 under a `model` of `make_competing`, as rows of X by times."""
    check_choice("cause", cause, (1, 2))
    X = np.asarray(X, dtype=float)
    baseline = (np.asarray(times, dtype=float) / 20) ** 2.5  # the baseline cumulative hazard
    ratio1 = np.exp(X @ _COEF)[:, None]  # each row's hazard ratio for cause 1
    ratio2 = np.exp(X @ _CAUSE_2_COEF)[:, None]
    if model == "cause_specific":
        # The causes have one baseline, so each takes a fixed share of the failures at every time.
        own_ratio = ratio1 if cause == 1 else ratio2
        failed = -np.expm1(-(ratio1 + ratio2) * baseline)
        return own_ratio / (ratio1 + ratio2) * failed
    if cause == 1:
        incidence_at_zero_covariates = -_CAUSE_1_SHARE * np.expm1(-baseline)
        return 1 - (1 - incidence_at_zero_covariates) ** ratio1
    # Those who never fail from cause 1 fail from cause 2, at times that follow a Cox model.
    never_cause_1 = (1 - _CAUSE_1_SHARE) ** ratio1
    return never_cause_1 * -np.expm1(-ratio2 * baseline)


def _event_free(model: str, X: Data, times: Data) -> Array:
    """The true chance of having failed from neither cause of `make_competing`, as rows of X by times."""
    return 1 - _incidence(model, X, times, 1) - _incidence(model, X, times, 2)


def _competing_failures(rng: np.random.Generator, model: str, X: Array) -> tuple[Array, Array]:
    """Draw each row's time of failure and its cause, 1 or 2, under a `model` of `make_competing`."""
    uniform = rng.random(len(X))
    exponential = rng.exponential(size=len(X))
    ratio1 = np.exp(X @ _COEF)  # each row's hazard ratio for cause 1
    ratio2 = np.exp(X @ _CAUSE_2_COEF)
    chance_of_cause_1 = _incidence(model, X, [np.inf], cause=1)[:, 0]
    is_cause_1 = uniform < chance_of_cause_1
    # `baseline` is the baseline cumulative hazard at the time of failure.
    if model == "cause_specific":
        baseline = exponential / (ratio1 + ratio2)
    else:
        baseline = exponential / ratio2
        # A failure from cause 1 comes when the row's incidence reaches its uniform draw. This inverts `_incidence`.
        incidence_at_zero_covariates = -np.expm1(np.log1p(-uniform) / ratio1)
        baseline[is_cause_1] = -np.log1p(-incidence_at_zero_covariates[is_cause_1] / _CAUSE_1_SHARE)
    return _time_at_baseline(baseline), np.where(is_cause_1, 1, 2)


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
    cutoff_scale = 12 if sampling == "window" else 8

    def draw(n: int) -> Population:
        X = three_covariates(rng, rng.normal(size=n))
        event_time, cause = _competing_failures(rng, model, X)
        cutoff = rng.gamma(2, cutoff_scale, n)
        if sampling == "entry":
            cutoff = cutoff - 8
        referral = event_time * rng.uniform(0.3, 1, n)
        censoring_time = np.maximum(cutoff, 0) + rng.exponential(10, n)
        # The cause goes through the sampling as a fourth column of X, which is named x3.
        return Population(np.c_[X, cause], event_time, referral, cutoff, censoring_time)

    X_and_cause, y, share_seen = cohort(draw, n_samples, sampling, WINDOW_WIDTH)
    truth = Truth(np.array(_COEF), share_seen, partial(_event_free, model), incidence=partial(_incidence, model))
    return X_and_cause.iloc[:, :3], TruncSurv.extend(y, cause=X_and_cause["x3"]), truth


def _crossing_shape(X: Array) -> Array:
    """Each row's Weibull shape in `make_short_follow_up(crossing=True)`."""
    return 1.2 + 2.3 * X[:, 1]


def _crossing_survival(X: Data, times: Data) -> Array:
    """The true Weibull curves of `make_short_follow_up(crossing=True)`, as rows of X by times."""
    X = np.asarray(X, dtype=float)
    x0 = X[:, 0]
    x2 = X[:, 2]
    log_scale = np.log(12) - 0.45 * np.abs(x0) * x2 + 0.35 * np.tanh(2 * x0) * (1 - x2)
    scale = np.exp(log_scale)[:, None]
    shape = _crossing_shape(X)[:, None]
    return np.exp(-((np.asarray(times) / scale) ** shape))


@documented
def make_short_follow_up(n_samples: int = 600, *, crossing: bool = False, random_state: Any = None) -> Simulated:
    """Simulate a clinic whose follow-up ends at time 15, when many are still event-free.

    The people are those of :func:`make_clinic`, with R = min(T, 12) U(0.3, 1), L ~ Gamma(2, 8) and
    C = min(L + Exp(10), 15). On log time its coefficients are -0.4 times ``truth.coef``.

    Parameters
    ----------
    n_samples : int, default=600
        The number of subjects seen.
    crossing : bool, default=False
        Use a law that no Cox model fits, and so has no coefficients. T is Weibull, with the shape 1.2 where
        ``x1`` is 0 and 3.5 where it is 1. Its scale is 12 exp(0.35 tanh(2 x0)) where ``x2`` is 0, and otherwise
        ``12 exp(-0.45 abs(x0))``.
    {seed}

    {simulated}
    """
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> Population:
        X, event_time = _patients(rng, n)
        if crossing:
            # The cumulative hazard is H(12) (t / 12)^shape, and the event comes when it reaches an Exp(1) draw.
            cumulative_hazard_at_12 = -np.log(_crossing_survival(X, [12])[:, 0])
            event_time = 12 * (rng.exponential(size=n) / cumulative_hazard_at_12) ** (1 / _crossing_shape(X))
        cutoff = rng.gamma(2, 8, n)
        referral = np.minimum(event_time, 12) * rng.uniform(0.3, 1, n)
        censoring_time = np.minimum(cutoff + rng.exponential(10, n), 15)
        return Population(X, event_time, referral, cutoff, censoring_time)

    X, y, share_seen = cohort(draw, n_samples)
    if crossing:
        return X, y, Truth(coef=np.empty(0), truncation_probability=share_seen, survival=_crossing_survival)
    return X, y, _clinic_truth(share_seen)


def _delay_survival(X: Data, times: Data) -> Array:
    """The true lognormal curve of the delays in `make_outbreak`, repeated for each row of X, or once if X is None."""
    survival = ndtr((_LOG_DELAY_MEAN - log_time(times)) / _LOG_DELAY_SD)
    n_rows = 1 if X is None else len(X)
    return np.tile(survival, (n_rows, 1))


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
        The law of everyone, seen or not, whose ``intercept`` is the mean log delay.
    """
    check_number("growth", growth, 1e-6)
    rng = np.random.default_rng(random_state)

    def draw(n: int) -> Population:
        # Infections have a density proportional to exp(growth * t) from day 0 to the end of day 30, at t = 31.
        # This is the inverse of their distribution function, at a uniform draw.
        infection = np.log1p(rng.random(n) * np.expm1(31 * growth)) / growth
        onset = infection + rng.lognormal(_LOG_DELAY_MEAN, _LOG_DELAY_SD, n)
        infection_day = np.floor(infection)
        delay = np.floor(onset) - infection_day
        return Population(
            X=np.zeros((n, 1)),
            event_time=delay,
            referral=delay,
            cutoff=30 - infection_day,
            censoring_time=np.full(n, np.inf),
        )

    X, y, share_seen = cohort(draw, n_samples)
    no_coef = np.empty(0)
    return X, y, Truth(no_coef, share_seen, _delay_survival, intercept=_LOG_DELAY_MEAN)
