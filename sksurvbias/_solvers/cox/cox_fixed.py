"""The weighted Cox score for time-fixed covariates, in time linear in the rows.

See "Survival curve and Cox model" in doc/methods.md. The score is a sum of terms. Under Breslow's rule each event time
has one term, and under Efron's rule each event has one.
"""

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


def _quadratic_forms(W: Array, matrix: Array) -> Array:
    """W_i' matrix W_i for each row of W."""
    blocks = in_threads(lambda rows: row_products(W[rows] @ matrix, W[rows]), row_blocks(W))
    return np.concatenate(blocks)


@dataclass
class CoxTerms:
    """The relative hazards and the risk sets' averages at some coefficients, from which the score is summed."""

    beta: Array
    relative: Array  # exp(eta - shift) of each row
    shift: float  # the largest linear predictor, taken out so that exp cannot overflow
    hazard: Array  # each term's step of the baseline
    mean: Array  # (terms, columns): each term's mean covariates in the risk set


@dataclass
class CoxPoint(CoxTerms, Point):
    """The score and the information, with the terms that they were summed from."""

    @property
    def relative_hazards(self) -> Array:
        return self.relative


class CoxEquation(RiskSetEquation[CoxPoint]):
    """sum_j k_j sum_{events i at j} v_i w_ij (W_i - mean_j(beta)) = 0.

    Under Efron's rule the d events at a time make d terms of equal weight, and term l leaves the share l / d of those
    events out of its risk set. Methods that take `g` multiply each time's term by it, as a test of trend needs.
    """

    def __init__(self, risk: RiskSets, covariates: ScaledCovariates, *, efron: bool = False) -> None:
        super().__init__(risk, covariates)
        self._covariates = covariates
        self._efron = EfronTerms.of(risk) if efron else None
        self._observed = self._sum_at_events(risk.mass * risk.k[risk.at])
        self._share: Array | float = 1.0  # each term's share of the weight of its time's events
        self._term_weight = self.deaths
        if self._efron is not None:
            self._share = self._efron.share
            self._term_weight = self._spread(self.deaths) * self._share

    def _at_events(self, columns: slice = slice(None), events: slice = slice(None)) -> Array:
        """A new array of the covariates of each of some events, at its own time."""
        return self.W[self.risk.events[events], columns]

    def _sum_at_events(self, weight: Array) -> Array:
        """The sum of the events' covariates, each times its `weight`."""
        weight_by_row = np.bincount(self.risk.events, weight, len(self.W))  # so that W need not be copied
        return weight_by_row @ self.W

    def _own_relative(self, point: CoxTerms) -> Array:
        """Each event's relative hazard, as a column."""
        return point.relative[self.risk.events, None]

    def _term(self, point: CoxTerms, Y: Array, columns: slice | None = None) -> Term:
        """The risk sets' sums of the relative hazard, or of that times some covariates, each multiplied by Y."""
        if columns is None:
            return Term(point.relative, np.broadcast_to(1.0, (len(self.W), 1)), Y)
        return Term(point.relative, self.W[:, columns], Y)

    def _spread(self, per_time: Array) -> Array:
        """Give each term the value of its event time."""
        if self._efron is None:
            return per_time
        return per_time[self._efron.at]

    def _gather(self, per_term: Array) -> Array:
        """Sum the terms' values by event time."""
        if self._efron is None:
            return per_term
        return group_sums(self._efron.at, per_term, self.n_times)

    def _efron_correction(self, per_term: Array) -> Array:
        """For each event, the sum over its own time's terms, each times the fraction by which it leaves the event out.

        Efron's rule takes that much off what the event would get as a full member of those risk sets.
        """
        assert self._efron is not None
        per_time = self._gather(self._efron.fraction[:, None] * per_term)
        return per_time[self.risk.at]

    def _risk_sums(self, beta: Array, relative: Array) -> Array:
        """The weighted sum of relative * (1, W) over each risk set."""
        return self.risk.sums(self.risk.v * relative, self.W)

    def _at_risk(self, point: CoxTerms, per_term: Array) -> Array:
        """Each row's weighted sum over the terms whose risk set holds it, times its case weight and relative hazard."""
        risk = self.risk
        out = risk.totals(self._gather(per_term), risk.v * point.relative)
        if self._efron is not None:
            out[risk.events] -= risk.mass[:, None] * self._own_relative(point) * self._efron_correction(per_term)
        return out

    def _row_totals(self, point: CoxTerms, per_term: Array) -> Array:
        """`_at_risk` for one number per term, which gives one number per row."""
        return self._at_risk(point, per_term[:, None])[:, 0]

    def evaluate(self, beta: Array) -> CoxPoint:
        eta = by_rows(lambda rows: self.W[rows] @ beta, len(self.W))
        shift = float(eta.max())
        relative = by_rows(lambda rows: np.exp(eta[rows] - shift), len(eta))
        sums = self._risk_sums(beta, relative)
        if self._efron is not None:
            sums = self._efron_sums(sums, relative[self.risk.events])
        hazard, mean = self._steps_and_means(sums)
        terms = CoxTerms(beta, relative, shift, hazard, mean)
        return CoxPoint(score=self._score(terms), information=self.information(terms), **vars(terms))

    def _efron_sums(self, per_time: Array, own_relative: Array) -> Array:
        """Turn each time's sums of relative * (1, W) into each term's, given the events' relative hazards."""
        assert self._efron is not None
        risk = self.risk
        of_events = np.c_[np.ones(len(risk.at)), self._at_events()]
        of_events *= (risk.mass * own_relative)[:, None]
        per_term = self._spread(per_time)
        per_term -= self._efron.fraction[:, None] * self._spread(risk.per_time(of_events))
        return per_term

    def _steps_and_means(self, sums: Array) -> tuple[Array, Array]:
        """Each term's step of the baseline and its mean covariates. They overwrite its `sums` of relative * (1, W)."""
        total = sums[:, 0].copy()
        in_threads(lambda rows: np.divide(sums[rows], total[rows, None], out=sums[rows]), row_blocks(sums))
        return self._term_weight / total, sums[:, 1:]

    def _score(self, terms: CoxTerms) -> Array:
        """The events' covariates less the means of their risk sets, as a weighted sum."""
        weight = self._spread(self.risk.k) * self._term_weight
        return self._observed - weight @ terms.mean

    def information(self, point: CoxTerms, g: Array | float = 1.0) -> Array:
        """Minus the Jacobian of the score: the weighted sum of the covariances of W in the risk sets."""
        k = self._spread(self.risk.k * g)
        expected_events = self._row_totals(point, k * point.hazard)
        return weighted_gram(self.W, expected_events) - weighted_gram(point.mean, k * self._term_weight)

    def log_likelihood(self, point: CoxPoint) -> float:
        of_events = self.risk.mass @ np.log(self._own_relative(point)[:, 0])
        risk_totals = self._term_weight / point.hazard
        return float(of_events - self._term_weight @ np.log(risk_totals))

    def schoenfeld(self, point: CoxPoint, columns: slice = slice(None)) -> Array:
        """Each event's covariates less the mean of its risk set."""
        mean = point.mean[:, columns]
        if self._efron is not None:
            mean = self._gather(mean * self._efron.share[:, None])
        risk = self.risk
        return by_rows(lambda events: self._at_events(columns, events) - mean[risk.at[events]], len(risk.at))

    def martingale(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        """Each row's weighted event less its weighted cumulative hazard."""
        risk = self.risk
        k = risk.k * g
        out = -self._row_totals(point, self._spread(k) * point.hazard) / risk.v
        out[risk.events] += risk.own * k[risk.at]
        return out

    def score_derivative(self, point: CoxPoint, g: Array | float = 1.0) -> Array:
        k = self.risk.k
        if np.ndim(g) > 0 or g != 1:  # otherwise spare the copy
            k = k * g
        return by_columns(partial(self._score_derivative, point, k), len(self.risk.v), len(point.beta))

    def _score_derivative(self, point: CoxPoint, k: Array, columns: slice) -> Array:
        """Some columns of `score_derivative`, with the factor k on each time's term.

        A row adds its Schoenfeld residual at its event, and -step * relative * (W - mean) in each risk set.
        """
        risk = self.risk
        step = (self._spread(k) * point.hazard)[:, None]
        step_times_mean = step * point.mean[:, columns]
        in_risk_sets = [
            self._term(point, -self._gather(step), columns),
            self._term(point, self._gather(step_times_mean)),
        ]

        at_event = self.schoenfeld(point, columns)
        at_event *= k[risk.at, None]
        per_time = None
        if risk.stabilized:
            per_time = risk.weighted_per_time(at_event)
        if self._efron is not None:
            left_out = self._at_events(columns) * self._efron_correction(step)
            left_out -= self._efron_correction(step_times_mean)
            left_out *= self._own_relative(point)
            at_event += left_out
            del left_out
        del step  # these arrays are as long as the data, and the peak of memory comes next
        return risk.derivative(in_risk_sets, at_event, per_time)

    def leverage(self, point: CoxPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        # A row's term is the sum of step * relative * (W - mean)' inverse (W - mean) over its risk sets. The product is
        # multiplied out, so that each of its three parts is a running sum over the times.
        W = self.W
        step = self._spread(self.risk.k * g) * point.hazard
        out = self._row_totals(point, step) * _quadratic_forms(W, inverse)
        out += self._row_totals(point, step * _quadratic_forms(point.mean, inverse))

        def cross_terms(columns: slice) -> Array:
            per_term = point.mean @ inverse[:, columns]
            per_term *= -2 * step[:, None]
            return row_products(self._at_risk(point, per_term), W[:, columns])

        return sum(in_threads(cross_terms, column_runs(*W.shape)), start=out)

    def curves(self, point: CoxPoint) -> ShiftCurves:
        steps = self._gather(point.hazard)
        H = np.log(self.risk.running(steps)) - point.shift
        eta = LinearPredictor(point.beta / self.scale, self._covariates.center)
        return ShiftCurves(self.risk.times, H, eta, ErrorLaw())

    def transformation_derivative(self, point: CoxPoint, index: Array) -> tuple[Array, Array]:
        shares = hazard_shares(np.log(self._gather(point.hazard)), index, self.risk)
        direct, slope = self._centred_steps(point, shares)
        return direct, slope - self._covariates.center / self.scale

    def apart(self, stratum: int) -> "CoxEquation | None":
        if type(self) is not CoxEquation:  # a subclass has other rows in its risk sets, or other covariates
            return None
        risk = self.risk.apart(stratum)
        if risk is None:
            return None
        covariates = replace(self._covariates, W=self.W[self.risk.sample.rows_of(stratum)])
        return CoxEquation(risk, covariates, efron=self._efron is not None)

    def _centred_steps(self, point: CoxPoint, shares: Array) -> tuple[Array, Array]:
        """The derivatives of `log(steps) @ shares`, for the baseline of a subject at the centre.

        `shares` is (event times, outputs). The derivative in the case weights is (rows, outputs), and that in beta is
        (outputs, columns). A step is the weight of its events over the total of its risk set.
        """
        risk = self.risk
        steps = self._gather(point.hazard)
        part_of_step = point.hazard / self._spread(steps)  # 1 for each term, but under Efron's rule
        per_death = shares / self.deaths[:, None]
        # How much a unit more in a term's risk set lowers the log of the step, times the weight of the time's events.
        fall = part_of_step * point.hazard / self._share

        at_event = risk.at_events(per_death)
        mean = point.mean
        if self._efron is not None:
            at_event = at_event * (1 + self._own_relative(point) * self._efron_correction(fall[:, None]))
            mean = self._gather(part_of_step[:, None] * point.mean)
        in_risk_sets = self._term(point, per_death * -self._gather(fall)[:, None])
        return risk.derivative([in_risk_sets], at_event), -shares.T @ mean


def breslow_curves(risk: RiskSets, eta: Array) -> ShiftCurves:
    """The curves for given log hazard ratios, one for each of the caller's rows. They take that one column as X."""
    largest = eta.max()
    relative = np.exp(eta[risk.sample.rows] - largest)
    steps = risk.per_time(risk.mass) / risk.sums(risk.v * relative)[:, 0]
    predictor = LinearPredictor(coef=np.ones(1), center=np.array([largest]))
    return ShiftCurves(risk.times, np.log(np.cumsum(steps)), predictor, ErrorLaw())
