"""Laws whose log hazard, or log odds of a cause, is a spline in the time since referral and the time of referral.

This is the "spline" law of "Prognosis" in doc/methods.md. With u for the time since referral and R for its time, the
splines are in a = log(u + c) and b = log(R + c), where c is a quarter of the events' median u. Each spline has two
columns: a *line* and a *bend*. The log hazard is eta_0 + eta_1 line(a) + eta_2 bend(a), where the three linear
predictors hold all that depends on the patient. "Value and slopes" is defined in law.py.
"""

import numpy as np
from scipy.special import log_softmax

from ..._typing import Array
from .law import Law, Patients, TimeLaw, gauss_points

_RULE = gauss_points(12)
_ROUGH_RULE = gauss_points(6)
_KNOTS = 0.1, 0.5, 0.9  # as quantiles among the events
_INTERCEPT_PRECISION = 1e-4  # only enough to keep an intercept finite


class _NaturalSpline:
    """A natural cubic spline with three knots, which are quantiles of `at_events`.

    Its two columns, the line and the bend, are standardised over `values`.
    """

    def __init__(self, at_events: Array, values: Array) -> None:
        self.knots = np.quantile(at_events, _KNOTS)
        raw = self._raw(values)
        spread = raw.std(axis=1)
        self._center = raw.mean(axis=1)
        self._factor = np.divide(1, spread, out=np.zeros(2), where=spread > 1e-8)  # a constant column becomes 0

    def _raw(self, x: Array) -> Array:
        """The line and the bend before they are standardised, as (2, *x.shape)."""
        low, middle, high = self.knots
        if min(middle - low, high - middle) < 1e-6:  # tied knots leave a straight line
            return np.array([x, 0 * x])

        def cube_after(knot: float) -> Array:
            excess = np.maximum(x - knot, 0)
            return excess * excess * excess  # much faster than a power

        # In this combination the cubes and the squares cancel after the last knot, so that the bend ends straight.
        last = cube_after(high)
        bend = (cube_after(low) - last) / (high - low) - (cube_after(middle) - last) / (high - middle)
        return np.array([x, bend])

    def __call__(self, x: Array) -> Array:
        """The standardised line and bend at x, as (2, *x.shape)."""
        columns = self._raw(x)
        for column, center, factor in zip(columns, self._center, self._factor, strict=True):
            column -= center
            column *= factor
        return columns


class SplineTerms:
    """The terms of a spline law: W, the splines of a and of b, and the products W a, W b and a b.

    They are grouped into three linear predictors, by whether they multiply 1, the line of a, or the bend of a.
    """

    def __init__(self, patients: Patients) -> None:
        event = patients.cause >= 0
        self.offset = float(np.median(patients.since[event])) / 4  # c
        a = np.log(patients.since[event] + self.offset)
        b = np.log(patients.referral + self.offset)
        self._of_a = _NaturalSpline(at_events=a, values=a)
        self._of_b = _NaturalSpline(at_events=b[event], values=b)
        self.last_knot = float(np.exp(self._of_a.knots[-1])) - self.offset  # as a time since referral
        n_columns = 3 * patients.W.shape[1] + 6  # of the three model matrices together
        self.precision = np.r_[_INTERCEPT_PRECISION, np.ones(n_columns - 1)]

    def columns(self, W: Array, referral: Array) -> list[Array]:
        """The model matrix of each of the three predictors."""
        b_line, b_bend = self._of_b(np.log(referral + self.offset))
        ones = np.ones((len(W), 1))
        constant_in_time = np.c_[ones, W, b_line, b_bend, W * b_line[:, None]]
        times_line_of_a = np.c_[ones, W, b_line]
        times_bend_of_a = ones
        return [constant_in_time, times_line_of_a, times_bend_of_a]

    def at_a(self, a: Array) -> Array:
        """What multiplies each predictor at these values of a, as (3, *a.shape)."""
        return np.concatenate([np.ones((1, *a.shape)), self._of_a(a)])

    def in_time(self, since: Array) -> Array:
        """What multiplies each predictor at the times `since` referral, as (3, *since.shape).

        It is held fixed after the last knot, where few events inform it.
        """
        return self.at_a(np.log(np.minimum(since, self.last_knot) + self.offset))


def _log_survival(steps: Array, factors: Array) -> Array:
    """The log survival as (value and slopes, points), from the results of `SplineLaw._hazard_steps`."""
    slopes = -np.einsum("np,knp->kp", steps, factors)
    value = slopes[:1]  # the first predictor multiplies the whole hazard, so the slope in it equals the value
    return np.concatenate([value, slopes])


class SplineLaw(TimeLaw):
    """The law of time whose log hazard is linear in the `SplineTerms`."""

    def __init__(self, patients: Patients) -> None:
        self._terms = SplineTerms(patients)
        self.precision = self._terms.precision
        # The crude rate of events is the hazard when all predictors are 0.
        self._log_rate = np.log(np.sum(patients.cause >= 0) / patients.since.sum())

    def columns(self, W: Array, referral: Array) -> list[Array]:
        return self._terms.columns(W, referral)

    def _hazard_steps(self, eta: Array, since: Array, rule: tuple[Array, Array] = _RULE) -> tuple[Array, Array]:
        """The terms of the hazard's integral up to each time `since` referral, and the predictors' factors in them.

        `eta` is (3, points), and `since` is (points,). The results are (nodes, points) and (3, nodes, points): with the
        nodes first, NumPy's inner loops are long. Up to the last knot the nodes are Gauss points in a. One more, at
        their end, serves for the constant hazard after it.
        """
        nodes, weights = rule
        c, last_knot = self._terms.offset, self._terms.last_knot
        width_in_a = np.log1p(np.minimum(since, last_knot) / c)
        a = np.log(c) + width_in_a * np.append(nodes, 1)[:, None]
        durations = np.exp(a)  # which is du / da
        durations[:-1] *= width_in_a * weights[:, None]
        durations[-1] = np.maximum(since - last_knot, 0)
        factors = self._terms.at_a(a)
        return durations * np.exp(self._log_rate + np.einsum("kp,knp->np", eta, factors)), factors

    def log_survival(self, eta: Array, referral: Array, since: Array, *, rough: bool = False) -> Array:
        # After the last knot the hazard is constant. So a row's later times share one quadrature, up to the knot.
        rule = _ROUGH_RULE if rough else _RULE
        knot = np.full(len(since), self._terms.last_knot)
        up_to_knot = _log_survival(*self._hazard_steps(eta, knot, rule))
        factors = self._terms.in_time(knot)
        hazard = np.exp(self._log_rate + np.sum(eta * factors, axis=0))
        per_time = _log_survival(hazard[None], factors[:, None])
        log_survival = up_to_knot[..., None] + per_time[..., None] * (since - self._terms.last_knot)

        rows, times = np.nonzero(since < self._terms.last_knot)
        earlier = self._hazard_steps(eta.take(rows, axis=1), since[rows, times], rule)
        log_survival[:, rows, times] = _log_survival(*earlier)
        return log_survival[:1] if rough else log_survival

    def _log_hazards(self, eta: Array, patients: Patients) -> Array:
        """The log hazard at each event, and 0 for a censored row, as (value and slopes, rows)."""
        factors = self._terms.in_time(patients.since)
        log_hazard = self._log_rate + np.sum(eta * factors, axis=0)
        with_slopes = np.vstack([log_hazard, factors])  # its slope in a predictor is that predictor's factor
        return with_slopes * (patients.cause >= 0)

    def _exact_terms(self, eta: Array, patients: Patients) -> Array:
        return _log_survival(*self._hazard_steps(eta, patients.since)) + self._log_hazards(eta, patients)

    def _exact_terms_to_second_order(self, eta: Array, patients: Patients) -> tuple[Array, Array]:
        steps, factors = self._hazard_steps(eta, patients.since)
        terms = _log_survival(steps, factors) + self._log_hazards(eta, patients)
        return terms, -np.einsum("jnp,knp->jkp", steps * factors, factors)  # the log hazard is linear, and adds none


class CauseLaw(Law):
    """The law of an event's cause, given its time: a multinomial logit in the `SplineTerms`.

    The linear predictors are the first cause's three, then the second's, and so on. No cause is the reference, since
    the prior identifies them.
    """

    def __init__(self, patients: Patients, n_causes: int) -> None:
        self._terms = SplineTerms(patients)
        self.n_causes = n_causes
        self.precision = np.tile(self._terms.precision, n_causes)

    def columns(self, W: Array, referral: Array) -> list[Array]:
        return self._terms.columns(W, referral) * self.n_causes  # the same three matrices for every cause

    def log_chances(self, eta: Array, since: Array) -> Array:
        """The log chance of each cause at the times `since` referral, as (value and slopes, rows, times, causes)."""
        # The axes are c for the causes, k for a cause's predictors, i for the rows and t for the times.
        factors = self._terms.in_time(since)
        logits = np.einsum("cki,kit->itc", eta.reshape(self.n_causes, 3, -1), factors)
        value = log_softmax(logits, axis=-1)
        # The slope of log P(d) in the logit of c is 1(c = d) - P(c). Here it is (c, rows, times, d).
        chances = np.exp(value).transpose(2, 0, 1)
        in_logits = np.eye(self.n_causes)[:, None, None] - chances[..., None]
        slopes = in_logits[:, None] * factors[..., None]  # (c, k, rows, times, d)
        return np.concatenate([value[None], slopes.reshape(len(eta), *value.shape)])

    def log_likelihood(self, eta: Array, patients: Patients) -> Array:
        at_exit = self.log_chances(eta, patients.since[:, None])[:, :, 0]
        of_own_cause = at_exit[:, np.arange(eta.shape[1]), patients.cause]
        event = patients.cause >= 0  # a censored row says nothing of causes
        return of_own_cause * event
