"""The law in which referral comes at a random share of the way to the event (Tom, Farewell and Bird, 2014).

This is the "share" law of "Prognosis" in doc/methods.md. The time T of the event is Weibull, with the cumulative hazard
H(t) = exp(level) t^k. The share V = R / T is independent of it, with P(V > v) = (1 - v^a)^b. Given a referral at r,
the density of x = log(T / r) is then proportional to the *kernel*

    exp((k - a) x - (H(T) - H(r))) (1 - exp(-a x))^(b - 1),    x > 0.

The four linear predictors are the level, log k, log a and log b. "Value and slopes" is defined in law.py.
"""

import numpy as np

from ..._typing import Array
from .law import Patients, TimeLaw
from .share_kernel import ROUGH_RULE, LogKernel, LogTail

_EARLIEST = 0.01  # an earlier referral is taken to come then, in median times, as a share of 0 has no density
_PRIOR_SD = 2.0
_LIMITED = 1, 3  # the places of log k and log b among the predictors
_LIMIT = 3.0  # of log k and log b. A sharper density would slip between the nodes, and so seem to fit without bound


def _limited(eta: Array) -> tuple[Array, Array]:
    """Keep log k and log b within their limit, smoothly, by a tanh.

    Give the new predictors, and the factors (5, rows) that turn a value and its slopes in those into a value and its
    slopes in `eta`.
    """
    limited = eta.copy()
    chain_rule = np.ones((1 + len(eta), eta.shape[1]))
    for predictor in _LIMITED:
        limited[predictor] = _LIMIT * np.tanh(eta[predictor] / _LIMIT)
        chain_rule[1 + predictor] = 1 - (limited[predictor] / _LIMIT) ** 2
    return limited, chain_rule


class _Terms:
    """The log density of each event and the log survival of each censored row, under the limited predictors.

    A censored row has the integral from its x, and an event the kernel there. The whole integral divides both.
    """

    def __init__(self, eta: Array, patients: Patients) -> None:
        r = np.maximum(patients.referral, _EARLIEST)
        log_r = np.log(r)
        x = np.log1p(patients.since / r)
        self._events = events = np.flatnonzero(patients.cause >= 0)
        self._censored = censored = np.flatnonzero(patients.cause < 0)
        self._log_event_time = np.where(patients.cause >= 0, log_r + x, 0)  # the density of T is that of x over T
        self._parts = (
            LogTail(eta, log_r, np.zeros(len(r))),
            LogTail(eta.take(censored, axis=1), log_r[censored], x[censored]),
            LogKernel(eta.take(events, axis=1), log_r[events], x[events]),
        )

    def _joined(self, of_whole: Array, of_censored: Array, of_events: Array) -> Array:
        """The terms, or their derivatives, from those of their three parts. The rows are on the last axis."""
        joined = np.empty_like(of_whole)
        joined[..., self._censored] = of_censored
        joined[..., self._events] = of_events
        return joined - of_whole

    def value_and_slopes(self) -> Array:
        """The terms, as (value and slopes, rows)."""
        terms = self._joined(*(part.value_and_slopes() for part in self._parts))
        terms[0] -= self._log_event_time
        return terms

    def to_second_order(self) -> tuple[Array, Array]:
        """The `value_and_slopes`, and the second derivatives as (predictors, predictors, rows)."""
        first_order, second_order = zip(*(part.to_second_order() for part in self._parts), strict=True)
        terms = self._joined(*first_order)
        terms[0] -= self._log_event_time
        return terms, self._joined(*second_order)


class ShareLaw(TimeLaw):
    """The law of the time after referral, when that comes at a random share of T. The level and log a depend on W."""

    def __init__(self, patients: Patients) -> None:
        n_columns = 2 * patients.W.shape[1] + 4  # of the four model matrices together
        self.precision = np.full(n_columns, _PRIOR_SD**-2)

    def columns(self, W: Array, referral: Array) -> list[Array]:
        ones = np.ones((len(W), 1))
        return [np.c_[ones, W], ones, np.c_[ones, W], ones]  # the level, log k, log a and log b

    def log_survival(self, eta: Array, referral: Array, since: Array, *, rough: bool = False) -> Array:
        eta, chain_rule = _limited(eta)
        r = np.maximum(referral, _EARLIEST)
        x = np.log1p(since / r[:, None])
        # Survival is the integral from x over the whole integral, which is that from 0.
        starts = np.c_[np.zeros(len(r)), x]
        n_times = starts.shape[1]
        points = eta.repeat(n_times, axis=1), np.log(r).repeat(n_times), starts.ravel()
        if rough:
            tails = LogTail(*points, rule=ROUGH_RULE).value[None]
        else:
            tails = LogTail(*points).value_and_slopes() * chain_rule.repeat(n_times, axis=1)
        tails = tails.reshape(-1, *starts.shape)
        return tails[..., 1:] - tails[..., :1]

    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        eta, chain_rule = _limited(eta)
        return _Terms(eta, patients).value_and_slopes() * chain_rule

    def _exact_terms_to_second_order(self, eta: Array, patients: Patients) -> tuple[Array, Array]:
        limited, chain_rule = _limited(eta)
        terms, second = _Terms(limited, patients).to_second_order()
        terms *= chain_rule
        second *= chain_rule[1:] * chain_rule[1:, None]
        for predictor in _LIMITED:  # the tanh has a second derivative of its own
            second[predictor, predictor] -= 2 * limited[predictor] / _LIMIT**2 * terms[1 + predictor]
        return terms, second
