"""The weighted Cox score for time-fixed covariates, in time linear in the rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._threads import in_threads
from ..._typing import Array
from ..._weights.arrays import by_columns, by_rows, column_runs, group_sums, row_blocks, row_products
from ..._weights.risk_sets import RiskSets, Term
from ..equation import Point, weighted_gram
from ..laws import ErrorLaw
from ..prediction import LinearPredictor, ShiftCurves
from ..risk_equation import RiskSetEquation, hazard_shares
from ..scaled import ScaledCovariates
from .ties import EfronTerms


def _quadratic(W: Array, matrix: Array) -> Array:
    return np.concatenate(in_threads(lambda rows: row_products(W[rows] @ matrix, W[rows]), row_blocks(W)))


@dataclass
class CoxPoint(Point):
    """The terms of the score: one per event time, or under Efron's rule one per event."""

    relative: Array  # exp(eta - shift) of each row
    shift: float
    hazard: Array  # each term's step of the baseline
    mean: Array  # each term's mean covariate in the risk set


class CoxEquation(RiskSetEquation[CoxPoint]):
    """sum_j k_j sum_{events i at j} v_i w_ij (W_i - mean_j(beta)) = 0.

    Under Efron's rule the d events at a time make d terms of equal weight, and term l leaves the share l / d of those
    events out of its risk set. Methods that take `g` multiply each time's term by it, as a test of trend needs.
    """

    def __init__(self, risk: RiskSets, covariates: ScaledCovariates, *, efron: bool = False) -> None:
        super().__init__(risk, covariates)
        self._covariates, self._efron = covariates, EfronTerms.of(risk) if efron else None
        self._observed = self._sum_at_events(risk.mass * risk.k[risk.at])
        self._share = 1.0 if self._efron is None else self._efron.share
        self._term_weight = self.deaths if self._efron is None else self._spread(self.deaths) * self._share

    def _at_events(self, columns: slice = slice(None)) -> Array:
        """A new array of each event's covariates."""
        return self.W[self.risk.events, columns]

    def _sum_at_events(self, weight: Array) -> Array:
        return np.bincount(self.risk.events, weight, len(self.W)) @ self.W

    def _own_relative(self, point: CoxPoint) -> Array:
        """Each event's relative hazard, as a column."""
        return point.relative[self.risk.events, None]

    def _term(self, point: CoxPoint, Y: Array, columns: slice | None = None) -> Term:
        """The risk sets' sums of the relative hazard, or of that times some covariates, each multiplied by Y."""
        return Term(
            point.relative, np.broadcast_to(1.0, (len(self.W), 1)) if columns is None else self.W[:, columns], Y
        )

    def _spread(self, per_time: Array) -> Array:
        return per_time if self._efron is None else per_time[self._efron.at]

    def _gather(self, per_term: Array) -> Array:
        return per_term if self._efron is None else group_sums(self._efron.at, per_term, self.n_times)

    def _efron_correction(self, per_term: Array) -> Array:
        """For each event, the share of its own time's terms whose risk set Efron's rule takes it out of."""
        assert self._efron is not None
        return self._gather(self._efron.fraction[:, None] * per_term)[self.risk.at]

    def _risk_sums(self, beta: Array, relative: Array) -> Array:
        """The weighted sum of relative * (1, W) over each risk set."""
        return self.risk.sums(self.risk.v * relative, self.W)

    def _at_risk(self, point: CoxPoint, per_term: Array) -> Array:
        """Each row's weighted sum over the terms whose risk set holds it, times its case weight and relative hazard."""
        risk = self.risk
        out = risk.totals(self._gather(per_term), risk.v * point.relative)
        if self._efron is not None:
            out[risk.events] -= risk.mass[:, None] * self._own_relative(point) * self._efron_correction(per_term)
        return out

    def evaluate(self, beta: Array) -> CoxPoint:
        eta = by_rows(lambda rows: self.W[rows] @ beta, len(self.W))
        shift = float(eta.max())
        point = CoxPoint(beta, beta, beta, np.exp(eta - shift), shift, beta, beta)
        return self._complete(point, self._risk_sums(beta, point.relative))

    def _complete(self, point: CoxPoint, sums: Array) -> CoxPoint:
        """Fill in a point that has its relative hazards, from their sums over the risk sets."""
        risk, sums = self.risk, self._spread(sums)
        if self._efron is not None:
            tied = risk.mass[:, None] * self._own_relative(point) * np.c_[np.ones(len(risk.at)), self._at_events()]
            sums -= self._efron.fraction[:, None] * self._spread(risk.per_time(tied))
        total = sums[:, 0].copy()
        in_threads(lambda rows: np.divide(sums[rows], total[rows, None], out=sums[rows]), row_blocks(sums))
        point.hazard, point.mean = self._term_weight / total, sums[:, 1:]
        point.score = self._observed - (self._spread(risk.k) * self._term_weight) @ point.mean
        point.information = self.information(point)
        return point

    def information(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        """Minus the Jacobian of the score."""
        k = self._spread(self.risk.k * g)
        expected = self._at_risk(point, (k * point.hazard)[:, None])[:, 0]
        return weighted_gram(self.W, expected) - weighted_gram(point.mean, k * self._term_weight)

    def log_likelihood(self, point: CoxPoint) -> float:
        totals = self._term_weight / point.hazard
        return float(self.risk.mass @ np.log(self._own_relative(point)[:, 0]) - self._term_weight @ np.log(totals))

    def schoenfeld(self, point: CoxPoint, columns: slice = slice(None)) -> Array:
        """Each event's covariates less the mean of its risk set."""
        mean = point.mean[:, columns]
        if self._efron is not None:
            mean = self._gather(mean * np.c_[self._share])
        out = self._at_events(columns)
        out -= self.risk.at_events(mean)
        return out

    def martingale(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        """Each row's weighted event less its weighted cumulative hazard."""
        risk, k = self.risk, self.risk.k * g
        out = -self._at_risk(point, (self._spread(k) * point.hazard)[:, None])[:, 0] / risk.v
        out[risk.events] += risk.own * k[risk.at]
        return out

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        k = self.risk.k if np.ndim(g) == 0 and g == 1 else self.risk.k * g
        return by_columns(partial(self._score_derivative, point, k), len(self.risk.v), len(point.beta))

    def _score_derivative(self, point: CoxPoint, k: Array, columns: slice) -> Array:
        risk, step = self.risk, (self._spread(k) * point.hazard)[:, None]
        moment = step * point.mean[:, columns]
        at_event = self.schoenfeld(point, columns)
        at_event *= k[risk.at, None]
        correction = 0.0
        if self._efron is not None:
            correction = self._own_relative(point) * (
                self._at_events(columns) * self._efron_correction(step) - self._efron_correction(moment)
            )
        terms = [self._term(point, -self._gather(step), columns), self._term(point, self._gather(moment))]
        del step
        return risk.derivative(
            terms,
            at_event if self._efron is None else at_event + correction,
            risk.per_time(risk.mass[:, None] * at_event) if risk.stabilized else None,
        )

    def leverage(self, point: CoxPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        step, W = (self._spread(self.risk.k * g) * point.hazard)[:, None], self.W
        out = self._at_risk(point, step)[:, 0] * _quadratic(W, inverse)
        out += self._at_risk(point, step * _quadratic(point.mean, inverse)[:, None])[:, 0]

        def cross_terms(columns: slice) -> Array:
            rotated = point.mean @ inverse[:, columns]
            rotated *= -2 * step
            return row_products(self._at_risk(point, rotated), W[:, columns])

        return sum(in_threads(cross_terms, column_runs(*W.shape)), out)

    def curves(self, point: CoxPoint) -> ShiftCurves:
        H = np.log(self.risk.running(self._gather(point.hazard))) - point.shift
        return ShiftCurves(
            self.risk.times, H, LinearPredictor(point.beta / self.scale, self._covariates.center), ErrorLaw()
        )

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        direct, slope = self._centred_steps(point, hazard_shares(np.log(self._gather(point.hazard)), index, self.risk))
        return direct, slope - self._covariates.center / self.scale

    def apart(self, stratum: int) -> "CoxEquation | None":
        if type(self) is not CoxEquation or (risk := self.risk.apart(stratum)) is None:
            return None
        own = replace(self._covariates, W=self.W[self.risk.sample.rows_of(stratum)])
        return CoxEquation(risk, own, efron=self._efron is not None)

    def _centred_steps(self, point: CoxPoint, shares: Array) -> tuple[Array, Array]:
        """`steps_derivative` for the baseline of a subject at the centre."""
        risk, steps = self.risk, self._gather(point.hazard)
        per_weight, part = shares / self.deaths[:, None], point.hazard / self._spread(steps)
        at_event, falls = risk.at_events(per_weight), part * point.hazard / self._share
        if self._efron is not None:
            at_event = at_event * (1 + self._own_relative(point) * self._efron_correction(falls[:, None]))
        mean = point.mean if self._efron is None else self._gather(part[:, None] * point.mean)
        direct = risk.derivative([self._term(point, per_weight * -self._gather(falls)[:, None])], at_event)
        return direct, -shares.T @ mean


def breslow_curves(risk: RiskSets, eta: Array) -> ShiftCurves:
    """The curves for given log hazard ratios, one for each of the caller's rows. They take that one column as X."""
    top = eta.max()
    steps = risk.per_time(risk.mass) / risk.sums(risk.v * np.exp(eta[risk.sample.rows] - top))[:, 0]
    return ShiftCurves(risk.times, np.log(np.cumsum(steps)), LinearPredictor(np.ones(1), np.array([top])), ErrorLaw())
