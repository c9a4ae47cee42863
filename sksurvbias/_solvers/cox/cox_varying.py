"""The weighted Cox score for time-varying covariates, one event time at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import row_products
from ..._weights.risk_sets import Block, Pairs, RiskSets
from ..._weights.scores import event_quantiles
from ..equation import Point
from ..prediction import VaryingCurves
from ..risk_equation import RiskSetEquation, hazard_shares
from ..scaled import VaryingCovariates
from .interaction_curves import InteractionCurves
from .ties import EfronTerms


@dataclass
class VaryingPoint(Point):
    """At each event time, the log of the baseline's step for a subject whose covariates are `centers`."""

    log_steps: Array
    centers: Array


def median_event_time(sample: Sample) -> float:
    """The time at which a model with time-varying covariates gives its risk score."""
    return float(event_quantiles(sample, sample.time, np.array(0.5)))


def varying_curves(
    beta: Array, log_steps: Array, centers: Array, times: Array, covariates: VaryingCovariates, sample: Sample
) -> VaryingCurves:
    """The curves of a Cox model with time-varying covariates. `beta` and `centers` are on the standardised scale.

    At the event time `times[j]`, a subject with the covariates `centers[j]` has the hazard exp(`log_steps[j]`). The
    `sample` gives the median event time, at which `predict` reads the log cumulative hazard as its risk score.
    """
    kind = InteractionCurves if covariates.path.is_interaction else VaryingCurves
    return kind(
        times=times,
        log_steps=log_steps,
        centers=centers * covariates.scale,
        coef=beta / covariates.scale,
        path=covariates.path,
        median_time=median_event_time(sample),
    )


class _RiskSet(NamedTuple):
    """The rows that last until one event time. It has one term under Breslow's rule, and several under Efron's."""

    W: Array  # the rows' covariates at this time, less `center`
    center: Array
    shift: float  # the largest linear predictor
    weight: Array  # v w exp(eta - shift) of each row
    died: Array  # the events' places among the rows
    mass: Array  # the events' weights
    fraction: Array  # of the events that each term leaves out
    share: Array  # each term's share of the events' weight
    hazard: Array  # each term's step of the baseline
    mean: Array  # each term's mean of W

    def exposure(self, per_term: Array) -> Array:
        """Each row's weight times the sum of the terms whose risk set holds it."""
        out = self.weight * per_term.sum()
        out[self.died] -= self.weight[self.died] * (self.fraction @ per_term)
        return out

    def information(self) -> Array:
        """This time's part of the information: the events' weight times the covariance of W."""
        second_moments = (self.W.T * self.exposure(self.hazard)) @ self.W
        term_weight = self.mass.sum() * self.share
        return second_moments - (self.mean.T * term_weight) @ self.mean

    def log_likelihood(self, beta: Array) -> float:
        """This time's part of the log partial likelihood."""
        of_events = self.mass @ (self.W[self.died] @ beta - self.shift)
        term_weight = self.mass.sum() * self.share
        return float(of_events - term_weight @ np.log(term_weight / self.hazard))

    def residuals(self) -> Array:
        """The events' covariates less the mean of the risk set."""
        return self.W[self.died] - self.share @ self.mean

    def score(self) -> Array:
        """This time's part of the score."""
        return self.mass @ self.residuals()

    def score_by_row(self) -> Array:
        """The derivative of `score` in the log of each row's weight, as (rows, columns)."""
        out = self.weight[:, None] * (self.hazard @ self.mean - self.hazard.sum() * self.W)
        # Efron's rule leaves the events out of a part of their own risk set.
        left_out = (self.fraction @ self.hazard) * self.W[self.died] - (self.fraction * self.hazard) @ self.mean
        out[self.died] += self.mass[:, None] * self.residuals() + self.weight[self.died, None] * left_out
        return out

    def leverage(self, inverse: Array) -> Array:
        """Each row's sum of hazard * weight * (W - mean)' inverse (W - mean) over the terms, multiplied out."""
        W_by_inverse = self.W @ inverse
        of_row = self.exposure(self.hazard) * row_products(W_by_inverse, self.W)
        of_mean = self.exposure(self.hazard * row_products(self.mean @ inverse, self.mean))
        cross = self.weight * (W_by_inverse @ (self.hazard @ self.mean))
        left_out = (self.fraction * self.hazard) @ self.mean
        cross[self.died] -= self.weight[self.died] * (W_by_inverse[self.died] @ left_out)
        return of_row - 2 * cross + of_mean


class VaryingCoxEquation(RiskSetEquation[VaryingPoint]):
    """`CoxEquation` with W_i(t_j) in place of W_i. Memory is that of one time's covariates."""

    def __init__(self, risk: RiskSets, covariates: VaryingCovariates, *, efron: bool = False) -> None:
        super().__init__(risk, covariates)
        self._covariates = covariates
        self._efron = EfronTerms.of(risk) if efron else None

    def _terms_at(self, j: int) -> tuple[Array, Array]:
        """The `fraction` and the `share` of each term of event time j."""
        if self._efron is None:
            return np.zeros(1), np.ones(1)
        first, end = np.searchsorted(self._efron.at, [j, j + 1])
        return self._efron.fraction[first:end], self._efron.share[first:end]

    def _risk_set(self, block: Block, beta: Array) -> _RiskSet:
        """The risk set of a block of one event time."""
        risk = self.risk
        j = block.times.start
        weight = block.w[0] * risk.v[block.rows]
        W, center = self._covariates.at(risk.times[j], block.rows, weight)
        eta = np.where(weight > 0, W @ beta, -np.inf)  # a row that has not entered must not set the shift
        shift = float(eta.max())
        weight *= np.exp(eta - shift)

        events, (_, died) = risk.events_in(block)
        fraction, share = self._terms_at(j)
        total = weight.sum() - fraction * weight[died].sum()
        sums = weight @ W - np.outer(fraction, weight[died] @ W[died])
        return _RiskSet(
            W=W,
            center=center,
            shift=shift,
            weight=weight,
            died=died,
            mass=risk.mass[events],
            fraction=fraction,
            share=share,
            hazard=self.deaths[j] * share / total,
            mean=sums / total[:, None],
        )

    def _risk_sets(self, beta: Array) -> Iterator[tuple[Block, _RiskSet]]:
        """Each event time's block of weights and its risk set, earliest first."""
        for block in self.risk.blocks(single=True):
            yield block, self._risk_set(block, beta)

    def evaluate(self, beta: Array) -> VaryingPoint:
        width = len(beta)
        score = np.zeros(width)
        information = np.zeros((width, width))
        log_steps = np.empty(self.n_times)
        centers = np.empty((self.n_times, width))
        for block, risk_set in self._risk_sets(beta):
            j = block.times.start
            score += self.risk.k[j] * risk_set.score()
            information += self.risk.k[j] * risk_set.information()
            log_steps[j] = np.log(risk_set.hazard.sum()) - risk_set.shift
            centers[j] = risk_set.center
        return VaryingPoint(beta, score, information, log_steps, centers)

    def information(self, point: Point, g: Array | float = 1.0) -> Array:
        """Minus the Jacobian of the score, with each time's term multiplied by g."""
        k = self.risk.k * g
        out = np.zeros_like(point.information)
        for block, risk_set in self._risk_sets(point.beta):
            out += k[block.times] * risk_set.information()
        return out

    def log_likelihood(self, point: Point) -> float:
        return sum(risk_set.log_likelihood(point.beta) for _, risk_set in self._risk_sets(point.beta))

    def schoenfeld(self, point: Point) -> Array:
        """Each event's covariates less the mean of its risk set."""
        out = np.empty((len(self.risk.events), len(point.beta)))
        for block, risk_set in self._risk_sets(point.beta):
            events, _ = self.risk.events_in(block)
            out[events] = risk_set.residuals()
        return out

    def martingale(self, point: Point) -> Array:
        """Each row's weighted event less its weighted cumulative hazard."""
        risk = self.risk
        out = np.zeros(len(risk.v))
        for block, risk_set in self._risk_sets(point.beta):
            out[block.rows] -= risk.k[block.times] * risk_set.exposure(risk_set.hazard) / risk.v[block.rows]
        out[risk.events] += risk.own * risk.k[risk.at]
        return out

    def score_derivative(self, point: VaryingPoint, g: Array | float = 1.0) -> Array:
        """The derivative of the score in each case weight, as (rows, coefficients), with each time's term times g."""
        k = self.risk.k * g  # each time's factor in the score: the stabiliser of the weights, times g
        width = len(point.beta)
        per_time = np.empty((len(k), width))  # each time's term of the score, filled in as the blocks are visited

        def pairs_of(block: Block) -> Pairs:
            """The derivative of one event time's term of the score in the log of each row's weight.

            `Pairs` stands for r * (k * left - right). Here `left` holds the rows' weights already, so r is 1 and
            `right` is 0. The term itself is noted in `per_time`, which spares a second pass over the risk sets.
            """
            risk_set = self._risk_set(block, point.beta)
            per_time[block.times] = k[block.times] * risk_set.score()
            return Pairs(
                r=np.ones_like(block.w), left=risk_set.score_by_row(), k=k[block.times], right=np.zeros((1, width))
            )

        at_fixed_k = self.risk.block_derivative(pairs_of, width, single=True)
        return at_fixed_k + self.risk.stabilizer_derivative(per_time)

    def leverage(self, point: VaryingPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        k = self.risk.k * g
        out = np.zeros(len(self.risk.v))
        for block, risk_set in self._risk_sets(point.beta):
            out[block.rows] += k[block.times] * risk_set.leverage(inverse)
        return out

    def curves(self, point: VaryingPoint) -> VaryingCurves:
        risk = self.risk
        return varying_curves(point.beta, point.log_steps, point.centers, risk.times, self._covariates, risk.sample)

    def transformation_derivative(self, point: VaryingPoint, index: Array) -> tuple[Array, Array]:
        log_steps_at_zero = point.log_steps - point.centers @ point.beta
        return self.steps_derivative(point, hazard_shares(log_steps_at_zero, index, self.risk))

    def steps_derivative(self, point: VaryingPoint, seeds: Array) -> tuple[Array, Array]:
        """The derivatives of `log(steps) @ seeds` in the case weights and in beta, for the baseline's steps at zero."""
        n_outputs = seeds.shape[1]
        means = np.empty_like(point.centers)  # of each risk set, filled in as the blocks are visited

        def pairs_of(block: Block) -> Pairs:
            """The derivative of one event time's log step, times its seeds, in the log of each row's weight.

            `Pairs` stands for r * (k * left - right), which is here r * seeds. The risk set's mean is noted in `means`.
            """
            risk_set = self._risk_set(block, point.beta)
            deaths = self.deaths[block.times]
            part_of_step = risk_set.hazard / risk_set.hazard.sum()
            means[block.times] = part_of_step @ risk_set.mean + risk_set.center
            # The derivative of the log of the step in the log of each row's weight: a row lowers it by being at risk,
            # and raises it by its event.
            on_log_step = -risk_set.exposure(part_of_step * risk_set.hazard * len(part_of_step) / deaths)
            on_log_step[risk_set.died] += risk_set.mass / deaths
            return Pairs(
                r=on_log_step[None],
                left=np.zeros((len(on_log_step), n_outputs)),
                k=np.zeros(1),
                right=-seeds[block.times],
            )

        direct = self.risk.block_derivative(pairs_of, n_outputs, single=True)
        return direct, -seeds.T @ means
