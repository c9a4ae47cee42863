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
    """At each event time, the baseline's step for covariates at `centers`."""

    log_steps: Array
    centers: Array


def varying_curves(
    beta: Array, log_steps: Array, centers: Array, times: Array, covariates: VaryingCovariates, sample: Sample
) -> VaryingCurves:
    """The curves of a Cox model with time-varying covariates."""
    median = float(event_quantiles(sample, sample.time, np.array(0.5)))
    curves = InteractionCurves if covariates.path.is_interaction else VaryingCurves
    return curves(times, log_steps, centers * covariates.scale, beta / covariates.scale, covariates.path, median)


class _Time(NamedTuple):
    """One risk set. The terms are those of `CoxEquation`."""

    W: Array
    center: Array
    shift: float
    died: Array  # the events' places among the rows
    mass: Array  # their weights
    weight: Array  # v w exp(eta - shift)
    fraction: Array
    share: Array
    hazard: Array
    mean: Array

    def exposure(self, per_term: Array) -> Array:
        """Each row's weight times the sum of the terms whose risk set holds it."""
        out = self.weight * per_term.sum()
        out[self.died] -= self.weight[self.died] * (self.fraction @ per_term)
        return out

    def information(self) -> Array:
        """This time's term of the information."""
        return (self.W.T * self.exposure(self.hazard)) @ self.W - self.mass.sum() * self.share * self.mean.T @ self.mean

    def log_likelihood(self, beta: Array) -> float:
        """This time's term of the log partial likelihood."""
        weights = self.mass.sum() * self.share
        return float(self.mass @ (self.W[self.died] @ beta - self.shift) - weights @ np.log(weights / self.hazard))

    def residuals(self) -> Array:
        """The events' covariates less the mean of the risk set."""
        return self.W[self.died] - self.share @ self.mean


class VaryingCoxEquation(RiskSetEquation[VaryingPoint]):
    """`CoxEquation` with W_i(t_j) in place of W_i. Memory is that of one time's covariates."""

    def __init__(self, risk: RiskSets, covariates: VaryingCovariates, *, efron: bool = False) -> None:
        super().__init__(risk, covariates)
        self._covariates, self._efron = covariates, EfronTerms.of(risk) if efron else None

    def _time(self, block: Block, beta: Array) -> _Time:
        risk, j = self.risk, block.times.start
        weight = block.w[0] * risk.v[block.rows]
        W, center = self._covariates.at(risk.times[j], block.rows, weight)
        eta = np.where(weight > 0, W @ beta, -np.inf)
        shift = float(eta.max())
        weight *= np.exp(eta - shift)
        which, (_, died) = risk.events_in(block)
        fraction, share = np.zeros(1), np.ones(1)
        if self._efron is not None:
            own = slice(*np.searchsorted(self._efron.at, [j, j + 1]))
            fraction, share = self._efron.fraction[own], self._efron.share[own]
        total = weight.sum() - fraction * weight[died].sum()
        mean = (weight @ W - np.outer(fraction, weight[died] @ W[died])) / total[:, None]
        hazard = self.deaths[j] * share / total
        return _Time(W, center, shift, died, risk.mass[which], weight, fraction, share, hazard, mean)

    def evaluate(self, beta: Array) -> VaryingPoint:
        p, m = len(beta), len(self.deaths)
        point = VaryingPoint(beta, np.zeros(p), np.zeros((p, p)), np.empty(m), np.empty((m, p)))
        for block, now in self._times(beta):
            j = block.times.start
            point.score += self.risk.k[j] * (now.mass @ now.residuals())
            point.information += self.risk.k[j] * now.information()
            point.log_steps[j], point.centers[j] = np.log(now.hazard.sum()) - now.shift, now.center
        return point

    def information(self, point: Point, g: Array | float = 1.0) -> Array:
        """Minus the Jacobian of the score, with each time's term multiplied by g."""
        k = self.risk.k * g
        return sum((k[block.times] * now.information() for block, now in self._times(point.beta)), np.zeros(()))

    def log_likelihood(self, point: Point) -> float:
        return sum(now.log_likelihood(point.beta) for _, now in self._times(point.beta))

    def schoenfeld(self, point: Point) -> Array:
        """Each event's covariates less the mean of its risk set."""
        out = np.empty((len(self.risk.events), len(point.beta)))
        for block, now in self._times(point.beta):
            out[self.risk.events_in(block)[0]] = now.residuals()
        return out

    def martingale(self, point: Point) -> Array:
        """Each row's weighted event less its weighted cumulative hazard."""
        risk, out = self.risk, np.zeros(len(self.risk.v))
        for block, now in self._times(point.beta):
            out[block.rows] -= risk.k[block.times] * now.exposure(now.hazard) / risk.v[block.rows]
        out[risk.events] += risk.own * risk.k[risk.at]
        return out

    def _times(self, beta: Array) -> Iterator[tuple[Block, _Time]]:
        return ((block, self._time(block, beta)) for block in self.risk.blocks(single=True))

    def score_derivative(self, point: VaryingPoint, g: Array | float = 1.0) -> Array:
        k, width = self.risk.k * g, len(point.beta)
        per_time = np.empty((len(k), width))

        def pairs_of(block: Block) -> Pairs:
            now = self._time(block, point.beta)
            terms = now.weight[:, None] * (now.hazard @ now.mean - now.hazard.sum() * now.W)
            correction = (now.fraction @ now.hazard) * now.W[now.died] - (now.fraction * now.hazard) @ now.mean
            terms[now.died] += now.mass[:, None] * now.residuals() + now.weight[now.died, None] * correction
            per_time[block.times] = k[block.times] * (now.mass @ now.residuals())
            return Pairs(np.ones_like(block.w), terms, k[block.times], np.zeros((1, width)))

        return self.risk.block_derivative(pairs_of, width, single=True) + self.risk.stabilizer_derivative(per_time)

    def leverage(self, point: VaryingPoint, inverse: Array, g: Array | float = 1.0) -> Array:
        out, factors = np.zeros(len(self.risk.v)), self.risk.k * g
        for block, now in self._times(point.beta):
            k = factors[block.times]
            turned, own = now.W @ inverse, now.fraction * now.hazard
            cross = now.weight * (turned @ (now.hazard @ now.mean))
            cross[now.died] -= now.weight[now.died] * (turned[now.died] @ (own @ now.mean))
            squares = now.exposure(now.hazard * row_products(now.mean @ inverse, now.mean))
            out[block.rows] += k * (now.exposure(now.hazard) * row_products(turned, now.W) - 2 * cross + squares)
        return out

    def curves(self, point: VaryingPoint) -> VaryingCurves:
        return varying_curves(
            point.beta, point.log_steps, point.centers, self.risk.times, self._covariates, self.risk.sample
        )

    def transformation_derivative(self, point: VaryingPoint, index: Array) -> tuple[Array, Array]:
        shares = hazard_shares(point.log_steps - point.centers @ point.beta, index, self.risk)
        return self.steps_derivative(point, shares)

    def steps_derivative(self, point: VaryingPoint, shares: Array) -> tuple[Array, Array]:
        means = np.empty_like(point.centers)

        def pairs_of(block: Block) -> Pairs:
            now, deaths = self._time(block, point.beta), self.deaths[block.times]
            part = now.hazard / now.hazard.sum()
            r = -now.exposure(part * now.hazard * len(part) / deaths)
            r[now.died] += now.mass / deaths
            means[block.times] = part @ now.mean + now.center
            return Pairs(r[None], np.zeros((len(r), shares.shape[1])), np.zeros(1), -shares[block.times])

        return self.risk.block_derivative(pairs_of, shares.shape[1], single=True), -shares.T @ means
