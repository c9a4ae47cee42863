"""Laws whose log hazard, or log odds of a cause, is a spline in the time since referral and the time of referral."""

import numpy as np
from scipy.special import log_softmax

from ..._typing import Array
from .law import Law, Patients, TimeLaw, gauss_points

_NODES, _WEIGHTS = gauss_points(12)
_KNOTS = 0.1, 0.5, 0.9
_INTERCEPT_PRECISION = 1e-4  # only enough to keep an intercept finite


class _NaturalSpline:
    """The two standardised columns of a natural cubic spline with three knots. The first is linear."""

    def __init__(self, at_events: Array, values: Array) -> None:
        self.knots = np.quantile(at_events, _KNOTS)
        raw = self._raw(values)
        spread = raw.std(axis=1)
        self._center, self._factor = raw.mean(axis=1), np.divide(1, spread, out=np.zeros(2), where=spread > 1e-8)

    def _raw(self, x: Array) -> Array:
        low, middle, high = self.knots
        if min(middle - low, high - middle) < 1e-6:  # tied knots leave a straight line
            return np.array([x, 0 * x])
        first, second, last = (part * part * part for part in (np.maximum(x - knot, 0) for knot in self.knots))
        return np.array([x, (first - last) / (high - low) - (second - last) / (high - middle)])

    def __call__(self, x: Array) -> Array:
        return ((self._raw(x).T - self._center) * self._factor).T


class SplineTerms:
    """W, splines of a = log(u + c) and of b = log(R + c), and the products W a, W b and a b.

    They make three linear predictors, which multiply 1 and the two columns of the spline of a.
    """

    def __init__(self, patients: Patients) -> None:
        event, p = patients.cause >= 0, patients.W.shape[1]
        self.offset = float(np.median(patients.since[event])) / 4
        a, b = np.log(patients.since[event] + self.offset), np.log(patients.referral + self.offset)
        self._of_a, self._of_b = _NaturalSpline(a, a), _NaturalSpline(b[event], b)
        self.last_knot = float(np.exp(self._of_a.knots[-1])) - self.offset
        self.precision = np.r_[_INTERCEPT_PRECISION, np.ones(3 * p + 5)]  # a ridge of 1 on all other columns

    def columns(self, W: Array, referral: Array) -> list[Array]:
        """The model matrix of each of the three predictors."""
        (b, bend), ones = self._of_b(np.log(referral + self.offset)), np.ones((len(W), 1))
        return [np.c_[ones, W, b, bend, W * b[:, None]], np.c_[ones, W, b], ones]

    def in_time(self, since: Array) -> Array:
        """What multiplies each predictor. It is held fixed after the last knot, where few events inform it."""
        a = np.log(np.minimum(since, self.last_knot) + self.offset)
        return np.concatenate([np.ones((1, *a.shape)), self._of_a(a)])


class SplineLaw(TimeLaw):
    """The log hazard is linear in the terms."""

    def __init__(self, patients: Patients) -> None:
        self._terms = SplineTerms(patients)
        self.precision = self._terms.precision
        self._log_rate = np.log(np.sum(patients.cause >= 0) / patients.since.sum())  # what a predictor of 0 stands for

    def columns(self, W: Array, referral: Array) -> list[Array]:
        return self._terms.columns(W, referral)

    def log_survival(self, eta: Array, referral: Array, since: Array) -> Array:
        offset, last = self._terms.offset, self._terms.last_knot
        # Gauss points in a, up to the last knot; then one point for the constant hazard after it.
        width = np.log1p(np.minimum(since, last) / offset)[..., None]
        shifted = offset * np.exp(width * _NODES)
        factors = self._terms.in_time(np.concatenate([shifted - offset, since[..., None]], axis=-1))
        lengths = np.concatenate([shifted * width * _WEIGHTS, np.maximum(since - last, 0)[..., None]], axis=-1)
        steps = lengths * np.exp(self._log_rate + np.einsum("ki,kitn->itn", eta, factors))
        slopes = -np.einsum("itn,kitn->kit", steps, factors)
        return np.concatenate([slopes[:1], slopes])  # the first predictor multiplies the whole hazard

    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        factors = self._terms.in_time(patients.since)
        log_hazard = np.vstack([self._log_rate + np.sum(eta * factors, axis=0), factors])
        log_survival = self.log_survival(eta, patients.referral, patients.since[:, None])[..., 0]
        return log_survival + (patients.cause >= 0) * log_hazard


class CauseLaw(Law):
    """A multinomial logit in the terms: the cause of an event, given its time. Each cause has three predictors."""

    def __init__(self, patients: Patients, n_causes: int) -> None:
        self._terms, self.n_causes = SplineTerms(patients), n_causes
        self.precision = np.tile(self._terms.precision, n_causes)

    def columns(self, W: Array, referral: Array) -> list[Array]:
        return self._terms.columns(W, referral) * self.n_causes

    def log_chances(self, eta: Array, since: Array) -> Array:
        """The log chance of each cause at the times `since` referral, as (value and slopes, rows, times, causes)."""
        factors = self._terms.in_time(since)
        log = log_softmax(np.einsum("cki,kit->itc", eta.reshape(self.n_causes, 3, -1), factors), axis=-1)
        on_logits = np.eye(self.n_causes)[:, None, None] - np.exp(log).transpose(2, 0, 1)[..., None]
        return np.concatenate([log[None], (on_logits[:, None] * factors[..., None]).reshape(len(eta), *log.shape)])

    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        found = self.log_chances(eta, patients.since[:, None])
        return found[:, np.arange(eta.shape[1]), 0, patients.cause] * (patients.cause >= 0)
