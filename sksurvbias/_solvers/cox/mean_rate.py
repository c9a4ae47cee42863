"""The mean-rate equations of the Cox model (Zhang, Dai and Fu, equations 7 and 8), summed over every row at every time.

See "Mean-rate Cox model" in doc/methods.md. With i for a row and j for an event time:

    v_i        the case weight
    pi_i       how many of the target population the row stands for
    W_ij       the covariates, about their pi-weighted mean at that time
    eta_ij     the linear predictor W_ij @ beta
    Lambda_ij  the row's cumulative hazard just before t_j
    g_ij       W_ij - dLambda_ij / dbeta
    S0_j       the sum over all rows, at risk or not, of pi_i exp(eta_ij - Lambda_ij)
    d_j        the case weight of the events at t_j, called `deaths`

Equation 8 says that the baseline's step at t_j is d_j / (G(t_j, t_j) S0_j). S0_j depends only on earlier steps, so for
any beta the steps follow in turn. Equation 7 says that the sum over the events of v_i (g_ij - mean_j g) is zero, where
the mean weights each row by its share of S0_j. Newton's method solves equation 7 with the steps profiled out. Its root
is the fixed point of the paper's alternating algorithm.

Every derivative comes from one pass backwards in time, as in reverse-mode differentiation. A name `on_x` is the adjoint
of x: the derivative in x of the outputs that are being differentiated, with a column for each output.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..._weights.arrays import distinct, row_products
from ..._weights.risk_sets import RiskSets
from ..._weights.selection import Selection
from ..equation import Equation
from ..laws import ErrorLaw
from ..parameters import ParameterBlock, Parameters, predictor_blocks
from ..prediction import LinearPredictor, ShiftCurves, VaryingCurves
from ..risk_equation import hazard_shares
from ..scaled import Product, ScaledCovariates, VaryingCovariates
from .choice import cox_score
from .cox_varying import VaryingPoint, varying_curves


@dataclass
class MeanRatePoint(VaryingPoint):
    """The equation at some beta, with the state after the last event time, from which the backward pass starts."""

    hazard: Array  # (rows,): each row's cumulative hazard
    gradient: Array  # (rows, coefficients): its derivative in beta, with the baseline held fixed


class _AdjointsAtTime(NamedTuple):
    """What the backward pass finds at one event time."""

    j: int  # the index of the time
    W: Array  # (rows, coefficients): the centred covariates then
    on_eta: Array  # (rows, outputs)
    on_step: Array  # (outputs,): of the log of the baseline's step
    on_events: Array  # of the case weights of this time's events; broadcasts to (those events, outputs)
    on_center: float  # the derivative in the covariates' centre is this times the identity matrix


class Adjoints(NamedTuple):
    """The derivatives of some outputs, with G held fixed."""

    on_events: Array  # (events, outputs): in the case weight of each event, with pi held fixed
    on_pi: Array  # (rows, outputs): in log pi
    on_steps: Array  # (times, outputs): in the log of each step of the baseline
    slope: Array  # (outputs, coefficients): in beta


def with_usable_events(sample: Sample) -> Sample:
    """The same rows with only the events that the equations use, which under referral are those with X <= L."""
    usable = sample.event
    if sample.design.has_referral:
        usable = usable & (sample.time <= sample.cutoff)
    if not usable.any():
        raise ValueError("MeanRateCoxPH uses the events up to the cutoff, and y has none. Use TruncatedCoxPH.")
    return replace(sample, event=usable)


class MeanRateEquation(Equation[MeanRatePoint]):
    """Equation 7 as a function of beta alone. It takes any covariates, at a cost of rows times event times.

    Unlike a Cox score, it changes when the covariates are shifted, which is why they are centred at each time.
    """

    _trend: Array | None = None  # set by `with_trend`

    def __init__(
        self, selection: Selection, covariates: ScaledCovariates | VaryingCovariates, *, population_weights: bool
    ) -> None:
        sample = selection.sample
        self._selection = selection
        self._covariates = covariates
        self._population_weights = population_weights
        self._v = sample.v
        self.W = covariates.W
        self.parameters = Parameters(*predictor_blocks(covariates))
        if population_weights:
            self._pi = sample.v * selection.referral_weights()
        else:  # as in the paper, every subject stands for the same number
            self._pi = sample.v / selection.truncation_probability

        events = np.flatnonzero(with_usable_events(sample).event)
        times = distinct(sample.time[events])
        # The events of time j are events[bounds[j]:bounds[j + 1]].
        bounds = np.r_[np.searchsorted(sample.time[events], times), len(events)]
        deaths = np.add.reduceat(sample.v[events], bounds[:-1])
        inverse_G = selection.weights(Subjects(times), times)

        # Once the events account for everyone, no baseline fits more of them and the recursion explodes.
        within_population = np.cumsum(deaths * inverse_G) <= self._pi.sum() * (1 + 1e-9)
        self.n_times = max(int(within_population.sum()), 1)
        self.times = times[: self.n_times]
        self._deaths = deaths[: self.n_times]
        self._inverse_G = inverse_G[: self.n_times]
        self._event_bounds = bounds[: self.n_times + 1]
        self._event_rows = events[: bounds[self.n_times]]
        self.size = float(self._deaths.sum())

    @cached_property
    def _events_by_time(self) -> list[Array]:
        """For each event time, the rows that have their event then."""
        return np.split(self._event_rows, self._event_bounds[1:-1])

    @cached_property
    def _fixed_covariates(self) -> tuple[Array, Array]:
        """Time-fixed covariates about their pi-weighted mean, and that mean as X / scale."""
        covariates = self._covariates
        assert isinstance(covariates, ScaledCovariates)
        mean = self._pi @ covariates.W / self._pi.sum()
        centred = np.asfortranarray(covariates.W - mean)
        return centred, mean + covariates.center / covariates.scale

    def _covariates_at(self, j: int) -> tuple[Array, Array]:
        """The centred covariates of all rows at event time j, and their centre. Any trends are further columns."""
        if isinstance(self._covariates, VaryingCovariates):
            W, center = self._covariates.at(self.times[j], slice(None), self._pi)
        else:
            W, center = self._fixed_covariates
        if self._trend is not None:
            W = np.c_[W, self._trend[j] * W]
            center = np.r_[center, self._trend[j] * center]
        return W, center

    def product(self) -> Product | None:
        """The centred covariates as a row's value times a function of time, or None if they are not of that form."""
        if isinstance(self._covariates, VaryingCovariates):
            return self._covariates.product(self.times, self._pi)
        W, center = self._fixed_covariates
        return Product(U=W, center=center, kind=np.zeros(len(center), dtype=int), factors=np.ones((self.n_times, 2)))

    def inverse_weights(self) -> tuple[Array, Array]:
        """Every row, and how many of the target population each of its subjects stands for."""
        return np.arange(len(self._v)), self._pi / self._v

    def pilot(self) -> Equation:
        """The unweighted Cox score, whose root is a safe start.

        Equation 7 can have a false root, at which a group with few events has all failed before the first one seen.
        """
        return cox_score(RiskSets(self._selection.sample), self._covariates)

    def with_trend(self, g: Array) -> Self:
        """The equation of the model that also has each covariate times g, which has a value for each event time."""
        larger = copy(self)
        larger._trend = g
        larger.parameters = self._parameters_with_trend()
        return larger

    def _parameters_with_trend(self) -> Parameters:
        return Parameters(*self.parameters.blocks, ParameterBlock("trend", self.scale))

    def _shares_of_S0(self, exponent: Array) -> tuple[Array, float]:
        """Each row's share of S0 = sum(pi exp(exponent)), and log S0. The exponent is eta - Lambda."""
        largest = exponent.max()  # taken out, so that exp cannot overflow
        terms = self._pi * np.exp(exponent - largest)
        total = terms.sum()
        return terms / total, largest + np.log(total)

    def evaluate(self, beta: Array) -> MeanRatePoint:
        """Run equation 8 forwards for the baseline and the score, and then backwards for the information."""
        n_rows, n_coefficients = len(self._v), len(beta)
        score = np.zeros(n_coefficients)
        log_steps = np.empty(self.n_times)
        centers = np.empty((self.n_times, n_coefficients))
        hazard = np.zeros(n_rows)
        gradient = np.zeros((n_rows, n_coefficients), order="F")
        for j, events in enumerate(self._events_by_time):
            W, centers[j] = self._covariates_at(j)
            eta = W @ beta
            g = W - gradient
            shares, log_S0 = self._shares_of_S0(eta - hazard)
            score += self._v[events] @ g[events] - self._deaths[j] * (shares @ g)  # equation 7
            log_steps[j] = np.log(self._deaths[j] * self._inverse_G[j]) - log_S0  # equation 8
            rise = np.exp(eta + log_steps[j])
            hazard += rise
            gradient += rise[:, None] * W

        information = np.zeros((n_coefficients, n_coefficients))  # summed below, by a pass that needs the point
        point = MeanRatePoint(beta, score, information, log_steps, centers, hazard, gradient)
        for at_time in self._backward_pass(point, on_hazard=np.zeros_like(gradient)):
            point.information -= at_time.on_eta.T @ at_time.W
        return point

    def residuals(self, point: MeanRatePoint) -> tuple[Array, Array, Array]:
        """The rows of the events in use, their terms of the score, and each row's events less those expected."""
        hazard = np.zeros(len(self._v))
        gradient = np.zeros_like(point.gradient)
        score_terms = []
        martingale = np.zeros(len(self._v))
        for j, events in enumerate(self._events_by_time):
            W, _ = self._covariates_at(j)
            eta = W @ point.beta
            g = W - gradient
            shares, _ = self._shares_of_S0(eta - hazard)
            score_terms.append(self._v[events, None] * (g[events] - shares @ g))
            martingale[events] += 1
            martingale -= self._deaths[j] * shares / self._v
            rise = np.exp(eta + point.log_steps[j])
            hazard += rise
            gradient += rise[:, None] * W
        return self._event_rows, np.concatenate(score_terms), martingale

    def _backward_pass(
        self, point: MeanRatePoint, on_hazard: Array, seeds: Array | None = None
    ) -> Iterator[_AdjointsAtTime]:
        """Yield the adjoints at each event time, from the last to the first.

        The outputs are the score, or `log_steps @ seeds` if `seeds` (times, outputs) is given. The caller passes zeros
        of shape (rows, outputs) as `on_hazard`, in which the adjoint of each row's cumulative hazard is summed.
        The forward pass is undone step by step, since keeping it would take memory of rows times event times.
        """
        hazard = point.hazard.copy()
        gradient = point.gradient.copy(order="K")
        # Each row's weighted events less those expected, over the later times. Minus this is the gradient's adjoint.
        later_residual = np.zeros(len(self._v))
        for j in reversed(range(self.n_times)):
            events = self._events_by_time[j]
            deaths = self._deaths[j]
            W, _ = self._covariates_at(j)
            eta = W @ point.beta
            rise = np.exp(eta + point.log_steps[j])
            hazard -= rise
            shares, _ = self._shares_of_S0(eta - hazard)
            if seeds is None:
                gradient -= rise[:, None] * W
                centred_g = W - gradient
                centred_g -= shares @ centred_g
                # This time's rise reaches the later terms of the score through the hazard and through its gradient.
                on_eta = rise[:, None] * (on_hazard - later_residual[:, None] * W)
                on_step = rise @ on_hazard - (rise * later_residual) @ W
                on_center = float(rise @ later_residual)
                # An event is a term of the score, and is also part of the step's numerator.
                on_events = centred_g[events] + on_step / deaths
                # A row's term of S0 moves the mean of g, and is also part of the step's denominator.
                through_S0 = shares[:, None] * (deaths * centred_g + on_step)
                later_residual -= deaths * shares
                later_residual[events] += self._v[events]
            else:
                on_eta = rise[:, None] * on_hazard
                on_step = rise @ on_hazard + seeds[j]
                on_center = 0.0
                on_events = on_step / deaths
                through_S0 = shares[:, None] * on_step
            # `through_S0` is minus the adjoint of eta - Lambda + log pi, the log of each row's term of S0.
            on_hazard += through_S0
            on_eta -= through_S0
            yield _AdjointsAtTime(j, W, on_eta, on_step, on_events, on_center)

    def _adjoints(self, point: MeanRatePoint, seeds: Array | None) -> Adjoints:
        """Collect the backward pass for the score, or for `log_steps @ seeds` if `seeds` is given."""
        n_outputs = len(point.beta) if seeds is None else seeds.shape[1]
        on_hazard = np.zeros((len(self._v), n_outputs), order="F")
        through_centers = np.zeros_like(on_hazard)
        on_steps = np.empty((self.n_times, n_outputs))
        on_events = np.empty((len(self._event_rows), n_outputs))
        slope = np.zeros((n_outputs, len(point.beta)))
        for at_time in self._backward_pass(point, on_hazard, seeds):
            j = at_time.j
            on_steps[j] = at_time.on_step
            on_events[self._event_bounds[j] : self._event_bounds[j + 1]] = at_time.on_events
            slope += at_time.on_eta.T @ at_time.W
            if seeds is None:
                through_centers += at_time.on_center * at_time.W
        # log pi moves a centre by pi_i W_ij / sum(pi), and it enters S0 just as minus the cumulative hazard does.
        on_pi = through_centers * self._pi[:, None] / self._pi.sum() - on_hazard
        return Adjoints(on_events, on_pi, on_steps, slope)

    def _derivatives(self, point: MeanRatePoint, seeds: Array | None) -> tuple[Array, Array]:
        """The derivatives in the case weights (rows, outputs) and in beta (outputs, coefficients), with G re-estimated.

        The outputs are the score, or `log_steps @ seeds` if `seeds` is given.
        """
        selection = self._selection
        v = self._v[:, None]
        on_events, on_pi, on_steps, slope = self._adjoints(point, seeds)

        # pi_i is proportional to v_i, and each step to 1 / G(t_j, t_j).
        in_weights = on_pi / v + selection.derivative(Subjects(self.times), self.times, self._inverse_G, on_steps)
        in_weights[self._event_rows] += on_events
        if self._population_weights:
            return in_weights + selection.referral_derivative(on_pi), slope

        # Here pi_i = v_i N / sum(v), where N = sum(v / G(R-, 0)) is the size of the target population.
        on_log_N = on_pi.sum(axis=0)
        stands_for = v * selection.referral_weights(capped=False)[:, None]
        on_stands_for = stands_for / stands_for.sum() * on_log_N
        in_weights += on_stands_for / v + selection.referral_derivative(on_stands_for, capped=False)
        return in_weights - on_log_N / v.sum(), slope

    def score_derivative(self, point: MeanRatePoint) -> Array:
        in_weights, _ = self._derivatives(point, seeds=None)
        return in_weights

    def leverage(self, point: MeanRatePoint, inverse: Array) -> Array:
        # Row i's term of the information is minus the sum over the times of outer(on_eta_ij, W_ij).
        leverage = np.zeros(len(self._v))
        for at_time in self._backward_pass(point, on_hazard=np.zeros_like(point.gradient)):
            leverage -= row_products(at_time.on_eta @ inverse.T, at_time.W)
        return leverage

    def curves(self, point: MeanRatePoint) -> ShiftCurves | VaryingCurves:
        if isinstance(self._covariates, VaryingCovariates):
            return varying_curves(
                point.beta, point.log_steps, point.centers, self.times, self._covariates, self._selection.sample
            )
        # Time-fixed covariates have the same centre at every time.
        predictor = LinearPredictor(point.beta / self.scale, point.centers[0] * self.scale)
        log_cumulative_hazard = np.logaddexp.accumulate(point.log_steps)
        return ShiftCurves(self.times, log_cumulative_hazard, predictor, ErrorLaw())

    def transformation_derivative(self, point: MeanRatePoint, index: Array) -> tuple[Array, Array]:
        # H is the log of a sum of steps, so its derivative in the log of one step is that step's share of the sum.
        log_steps_at_zero = point.log_steps - point.centers @ point.beta
        return self.steps_derivative(point, hazard_shares(log_steps_at_zero, index))

    def steps_derivative(self, point: MeanRatePoint, shares: Array) -> tuple[Array, Array]:
        in_weights, slope = self._derivatives(point, shares)
        # `log_steps` are for covariates at their centres, and those for covariates of zero are less by centers @ beta.
        return in_weights, slope - shares.T @ point.centers
