"""The mean-rate equations of the Cox model (Zhang, Dai and Fu, equations 7 and 8).

Equation 8 gives the baseline's steps in turn for any beta, so Newton's method solves equation 7 along that profile.
Its root is the fixed point of the paper's alternating algorithm. One reverse pass over time gives every derivative.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from ..._inputs.sample import Subjects
from ..._typing import Array
from ..._weights.arrays import distinct, row_products
from ..._weights.risk_sets import RiskSets
from ..._weights.selection import Selection
from ..equation import Equation
from ..laws import ErrorLaw
from ..prediction import LinearPredictor, ShiftCurves, VaryingCurves
from ..risk_equation import hazard_shares
from ..scaled import Product, ScaledCovariates, VaryingCovariates
from .cox_interaction import cox_score
from .cox_varying import VaryingPoint, varying_curves


@dataclass
class MeanRatePoint(VaryingPoint):
    """Adds each row's cumulative hazard and its gradient at the end, from which the reverse pass starts."""

    hazard: Array
    gradient: Array


class _Step(NamedTuple):
    """The adjoints at one time, with a column for each output."""

    j: int
    W: Array
    on_eta: Array
    on_step: Array  # of the log of the baseline's step
    on_events: Array  # of the case weights of that time's events
    on_center: float  # a multiple of the identity


class Adjoints(NamedTuple):
    """The derivatives of some outputs, with a column for each, before those that come through G."""

    on_events: Array  # in the case weight of each event, as an event
    on_pi: Array  # in the log of what each row stands for
    on_steps: Array  # in the log of each step of the baseline
    slope: Array  # in beta


class MeanRateEquation(Equation[MeanRatePoint]):
    """sum over the events with X <= L of v_i (g_ij - mean_j g) = 0, where g_ij = W_ij - dLambda_i(t_j-) / dbeta.

    The mean is over all rows, weighted by pi_i exp(eta_ij - Lambda_i(t_j-)). Unlike a Cox score, this changes when
    the covariates are shifted, so they are centred on their pi-weighted mean at each time.
    """

    _trend: Array | None = None

    def __init__(
        self, selection: Selection, covariates: ScaledCovariates | VaryingCovariates, *, population_weights: bool
    ) -> None:
        sample = selection.sample
        self._selection, self._covariates, self._by_row = selection, covariates, population_weights
        self.W, self.scale, self._v = covariates.W, covariates.scale, sample.v
        self._pi = sample.v * (
            selection.referral_weights() if population_weights else 1 / selection.truncation_probability
        )
        events = np.flatnonzero(
            sample.event & (sample.time <= sample.cutoff) if sample.design.has_referral else sample.event
        )
        if not len(events):
            raise ValueError("MeanRateCoxPH uses the events up to the cutoff, and y has none. Use TruncatedCoxPH.")
        times = distinct(sample.time[events])
        bounds = np.r_[np.searchsorted(sample.time[events], times), len(events)]
        deaths, weights = np.add.reduceat(sample.v[events], bounds[:-1]), selection.weights(Subjects(times), times)
        # Once the events account for the whole population, no baseline fits more of them and the recursion explodes.
        m = max(int(np.sum(np.cumsum(deaths * weights) <= self._pi.sum() * (1 + 1e-9))), 1)
        self.times, self._deaths, self._weights = times[:m], deaths[:m], weights[:m]
        self._rows, self._bounds = events[: bounds[m]], bounds[: m + 1]
        self.size, self.n_times = float(self._deaths.sum()), m

    @cached_property
    def _events(self) -> list[Array]:
        return np.split(self._rows, self._bounds[1:-1])

    @cached_property
    def _fixed(self) -> tuple[Array, Array]:
        covariates = cast(ScaledCovariates, self._covariates)
        center = self._pi @ covariates.W / self._pi.sum()
        return np.asfortranarray(covariates.W - center), center + covariates.center / covariates.scale

    def product(self) -> Product | None:
        """The centred covariates as a product, unless they change with time in some other way."""
        if isinstance(self._covariates, VaryingCovariates):
            return self._covariates.product(self.times, self._pi)
        return Product(*self._fixed, np.zeros(len(self.scale), dtype=int), np.ones((len(self.times), 2)))

    def inverse_weights(self) -> tuple[Array, Array]:
        return np.arange(len(self._v)), self._pi / self._v

    def pilot(self) -> Equation:
        # A group with few events also fits, falsely, as one that all fails before the first event that is seen.
        return cox_score(RiskSets(self._selection.sample), self._covariates)

    def with_trend(self, g: Array) -> Self:
        """The equation of the model that also has each covariate times g at each event time."""
        larger = copy(self)
        larger._trend, larger.scale = g, np.r_[self.scale, self.scale]
        return larger

    def _at(self, j: int) -> tuple[Array, Array]:
        fixed = isinstance(self._covariates, ScaledCovariates)
        W, center = (
            self._fixed if fixed else cast(VaryingCovariates, self._covariates).at(self.times[j], slice(None), self._pi)
        )
        return (
            (W, center)
            if self._trend is None
            else (np.c_[W, self._trend[j] * W], np.r_[center, self._trend[j] * center])
        )

    def residuals(self, point: MeanRatePoint) -> tuple[Array, Array, Array]:
        """The rows of the events in use, their terms of the score, and each row's events less those expected."""
        hazard = np.zeros(len(self._v))
        gradient = np.zeros_like(point.gradient)
        terms = []
        martingale = np.zeros(len(self._v))
        for j, events in enumerate(self._events):
            W = self._at(j)[0]
            eta, g = W @ point.beta, W - gradient
            shares = self._shares(eta - hazard)[0]
            terms.append(self._v[events, None] * (g[events] - shares @ g))
            martingale[events] += 1
            martingale -= self._deaths[j] * shares / self._v
            hazard += (rise := np.exp(eta + point.log_steps[j]))
            gradient += rise[:, None] * W
        return self._rows, np.concatenate(terms), martingale

    def _shares(self, exponent: Array) -> tuple[Array, float]:
        """Each row's share of S0, and log S0."""
        top = exponent.max()
        shares = self._pi * np.exp(exponent - top)
        total = shares.sum()
        return shares / total, top + np.log(total)

    def evaluate(self, beta: Array) -> MeanRatePoint:
        n, p, m = len(self._v), len(beta), len(self.times)
        point = MeanRatePoint(
            beta, np.zeros(p), np.zeros((p, p)), np.empty(m), np.empty((m, p)), np.zeros(n), np.zeros((p, n)).T
        )
        for j, events in enumerate(self._events):
            W, point.centers[j] = self._at(j)
            eta, g = W @ beta, W - point.gradient
            shares, log_total = self._shares(eta - point.hazard)
            point.score += self._v[events] @ g[events] - self._deaths[j] * (shares @ g)
            point.log_steps[j] = np.log(self._deaths[j] * self._weights[j]) - log_total
            rise = np.exp(eta + point.log_steps[j])
            point.hazard += rise
            point.gradient += rise[:, None] * W
        for step in self._reverse(point, np.zeros_like(point.gradient)):
            point.information -= step.on_eta.T @ step.W
        return point

    def _reverse(self, point: MeanRatePoint, on_hazard: Array, seeds: Array | None = None) -> Iterator[_Step]:
        """Differentiate the score, or else `log_steps @ seeds`. `on_hazard` ends as minus the adjoint of log pi."""
        hazard, gradient, later = point.hazard.copy(), point.gradient.copy("K"), np.zeros(len(self._v))
        for j in range(len(self.times) - 1, -1, -1):
            (W, _), events, deaths = self._at(j), self._events[j], self._deaths[j]
            eta = W @ point.beta
            rise = np.exp(eta + point.log_steps[j])
            hazard -= rise
            shares = self._shares(eta - hazard)[0]
            if seeds is None:
                gradient -= rise[:, None] * W
                g = W - gradient
                g -= shares @ g
                on_eta = rise[:, None] * (on_hazard - later[:, None] * W)
                on_step = rise @ on_hazard - (rise * later) @ W
                on_events, on_center = g[events] + on_step / deaths, float(rise @ later)
                on_share = deaths * g + on_step
                later -= deaths * shares
                later[events] += self._v[events]
            else:
                on_eta, on_step = rise[:, None] * on_hazard, rise @ on_hazard + seeds[j]
                on_events, on_center, on_share = on_step / deaths, 0.0, on_step
            on_share = shares[:, None] * on_share
            on_hazard += on_share
            on_eta -= on_share
            yield _Step(j, W, on_eta, on_step, on_events, on_center)

    def _adjoints(self, point: MeanRatePoint, seeds: Array | None) -> Adjoints:
        width = len(point.beta) if seeds is None else seeds.shape[1]
        on_hazard, on_center = np.zeros((2, width, len(self._v))).transpose(0, 2, 1)
        on_steps, slope = np.empty((len(self.times), width)), np.zeros((width, len(point.beta)))
        on_events = np.empty((len(self._rows), width))
        for step in self._reverse(point, on_hazard, seeds):
            on_steps[step.j], on_events[slice(*self._bounds[step.j : step.j + 2])] = step.on_step, step.on_events
            slope += step.on_eta.T @ step.W
            if seeds is None:
                on_center += step.on_center * step.W
        return Adjoints(on_events, on_center * self._pi[:, None] / self._pi.sum() - on_hazard, on_steps, slope)

    def _derivative(self, point: MeanRatePoint, seeds: Array | None) -> tuple[Array, Array]:
        """The derivatives of the score, or else of `log_steps @ seeds`, in the case weights and in beta."""
        selection, v = self._selection, self._v[:, None]
        on_events, on_pi, on_steps, slope = self._adjoints(point, seeds)
        out = on_pi / v + selection.derivative(Subjects(self.times), self.times, self._weights, on_steps)
        out[self._rows] += on_events
        if self._by_row:
            return out + selection.referral_derivative(on_pi), slope
        stands_for = v * selection.referral_weights(capped=False)[:, None]
        on_mean = stands_for / stands_for.sum() * on_pi.sum(axis=0)
        out += on_mean / v + selection.referral_derivative(on_mean, capped=False)
        return out - on_pi.sum(axis=0) / v.sum(), slope

    def score_derivative(self, point: MeanRatePoint) -> Array:
        return self._derivative(point, None)[0]

    def leverage(self, point: MeanRatePoint, inverse: Array) -> Array:
        out = np.zeros(len(self._v))
        for step in self._reverse(point, np.zeros_like(point.gradient)):
            out -= row_products(step.on_eta @ inverse.T, step.W)
        return out

    def curves(self, point: MeanRatePoint) -> ShiftCurves | VaryingCurves:
        if isinstance(self._covariates, VaryingCovariates):
            return varying_curves(
                point.beta, point.log_steps, point.centers, self.times, self._covariates, self._selection.sample
            )
        eta = LinearPredictor(point.beta / self.scale, point.centers[0] * self.scale)
        return ShiftCurves(self.times, np.logaddexp.accumulate(point.log_steps), eta, ErrorLaw())

    def transformation_derivative(self, point: MeanRatePoint, index: Array) -> tuple[Array, Array]:
        return self.steps_derivative(point, hazard_shares(point.log_steps - point.centers @ point.beta, index))

    def steps_derivative(self, point: MeanRatePoint, shares: Array) -> tuple[Array, Array]:
        direct, slope = self._derivative(point, shares)
        return direct, slope - shares.T @ point.centers
