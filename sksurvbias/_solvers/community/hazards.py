"""The hazard before referral, of one cause: as the user states it, or as a multiple of the hazard after referral.

"Referral" stands for delayed entry too. Times come as an array (subjects, times).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..._inputs.indexing import split_by
from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import count_before, head_sums, tail_sums
from ..._weights.risk_sets import RiskSets
from ..cells import scatter
from ..cox.cox_fixed import CoxEquation
from ..newton import solve
from ..scaled import ScaledCovariates
from ..variance import influence

_ALL = slice(None)


def _locate(knots: Array, times: Array) -> tuple[Array, Array]:
    """For linear interpolation: the knot before each time, and the share of the way from there to the next one."""
    n_before = count_before(knots, times.ravel(), inclusive=True).reshape(times.shape)
    left = np.clip(n_before - 1, 0, len(knots) - 2)
    widths = np.maximum(np.diff(knots), np.finfo(float).tiny)
    elapsed = np.clip(times - knots[left], 0, widths[left])
    return left, elapsed / widths[left]


class Readings(NamedTuple):
    """Some quantities, each of which depends on one subject's cumulative hazard at a few times."""

    subject: Array  # (quantities,)
    times: Array  # (quantities, times)
    slopes: Array  # of each quantity in the cumulative hazard at each of its times


class HazardBefore(ABC):
    """Each subject's cumulative hazard before referral."""

    @abstractmethod
    def cumulative(self, times: Array, subjects: Array | slice = _ALL) -> Array:
        """The cumulative hazard at the times, which have a row for each of the `subjects`."""

    def reweighted(self, v: Array) -> Self:
        """The hazard, if the subjects had the case weights `v`."""
        return self

    @property
    def is_estimated(self) -> bool:
        """Whether it depends on the case weights, and so has a `derivative`."""
        return False

    def derivative(self, uses: Sequence[tuple[Readings, Array]]) -> Array:
        """The derivative in each case weight through some quantities, given with their adjoints (quantities, width)."""
        raise NotImplementedError


def total_hazard(hazards: Sequence[HazardBefore], time: Array) -> Array:
    """Each subject's cumulative hazard of all causes, at one time of its own."""
    return np.sum([hazard.cumulative(time[:, None])[:, 0] for hazard in hazards], axis=0)


@dataclass(frozen=True)
class ConstantHazard(HazardBefore):
    """A stated hazard that does not change with time."""

    rates: Array  # of each subject

    def cumulative(self, times: Array, subjects: Array | slice = _ALL) -> Array:
        return self.rates[subjects, None] * times


@dataclass(frozen=True)
class TabulatedHazard(HazardBefore):
    """A stated hazard that is constant between knots."""

    knots: Array
    at_knots: Array  # the cumulative hazard, of shape (subjects, knots)

    def cumulative(self, times: Array, subjects: Array | slice = _ALL) -> Array:
        left, share = _locate(self.knots, times)
        rows = np.arange(len(self.at_knots))[subjects, None]
        before = self.at_knots[rows, left]
        after = self.at_knots[rows, left + 1]
        return before + share * (after - before)


class _CoxAfterReferral:
    """A Cox fit to the time after referral, with Breslow's baseline. Its results are for all the subjects."""

    def __init__(self, followed: Sample, covariates: ScaledCovariates) -> None:
        """`followed.rows` are places among the subjects, of whom `covariates` has all."""
        self.risk = RiskSets(followed)
        self._W = covariates.W
        followed_W = covariates.W[followed.rows]
        self._equation = CoxEquation(self.risk, replace(covariates, W=followed_W))
        self._root = solve(self._equation, 0.0) if followed_W.shape[1] else None
        beta = np.empty(0) if self._root is None else self._root.point.beta
        self.relative = np.exp(self._W @ beta)
        sums = self.risk.sums(followed.v * self.relative[followed.rows], followed_W)
        self._at_risk = sums[:, 0]
        self._means = sums[:, 1:] / sums[:, :1]
        self.steps = self.risk.per_time(self.risk.mass) / self._at_risk

    def derivative(self, on_steps: Array, on_log_relative: Array) -> Array:
        """The derivative in each subject's case weight, from the adjoints of `steps` and of the logs of `relative`."""
        risk = self.risk
        followed = risk.sample
        # A step is the weight of its events over the sum of the relative hazards at risk.
        on_events = on_steps / self._at_risk[:, None]
        derivative = -risk.totals(on_events * self.steps[:, None], self.relative[followed.rows])
        derivative[risk.events] += risk.at_events(on_events)
        if self._root is not None:
            on_beta = self._W.T @ on_log_relative - self._means.T @ (on_steps * self.steps[:, None])
            derivative += influence(self._equation, self._root, 0.0, followed, adjust=False).rows @ on_beta
        return followed.restore(derivative)


class _Places(NamedTuple):
    """Where some times fall among the steps of their subjects' baselines."""

    step: Array  # the step that is under way, among those of all strata
    share: Array  # how much of it has been taken
    has_steps: Array  # for each row of times, whether its stratum has any events


@dataclass(frozen=True)
class ProportionalHazard(HazardBefore):
    """A stated multiple of the hazard after referral, which a delayed-entry Cox model estimates.

    The baseline takes each of its steps evenly over the time since the step before, or since the first referral. So
    the failures before referral do not all tie with observed ones.
    """

    ratio: float
    followed: Sample  # those with time after referral, as a delayed-entry sample whose `rows` are places among subjects
    covariates: ScaledCovariates  # of every subject
    stratum: Array  # of every subject

    @classmethod
    def of(cls, ratio: float, subjects: Sample, referral: Array, X: Array, stratum: Array) -> HazardBefore:
        """The hazard for the events of `subjects`. The other arguments have a row for each subject."""
        has_time = subjects.time > referral
        if ratio == 0 or not (subjects.event & has_time).any():
            return ConstantHazard(np.zeros(len(subjects)))
        places = np.arange(len(subjects))
        entered = replace(subjects.without_design(), entry=referral, rows=places, n_input=len(subjects))
        followed = entered.take(has_time).stratified(stratum)
        return cls(ratio, followed, ScaledCovariates.of(X, places, subjects.v), stratum)

    @cached_property
    def _fit(self) -> _CoxAfterReferral:
        return _CoxAfterReferral(self.followed, self.covariates)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_fit"}  # it is large, and soon made again

    @property
    def is_estimated(self) -> bool:
        return True

    def reweighted(self, v: Array) -> Self:
        return replace(self, followed=self.followed.reweighted(v[self.followed.rows]))

    def _strata(self) -> list[slice]:
        """Where each stratum has its steps, among those of all."""
        bounds = self._fit.risk.bounds
        assert bounds is not None
        return [slice(first, stop) for first, stop in pairwise(bounds)]

    def _places(self, stratum: Array, times: Array) -> _Places:
        """Locate `times` (rows, times) in the baseline of each row's `stratum`."""
        places = _Places(np.zeros(times.shape, dtype=np.int64), np.zeros(times.shape), np.zeros(len(times), dtype=bool))
        for code, (rows, steps) in enumerate(zip(split_by(stratum), self._strata(), strict=False)):
            if steps.start == steps.stop:
                continue
            first_referral = self.followed.entry[self.followed.rows_of(code)].min()
            step, places.share[rows] = _locate(np.r_[first_referral, self._fit.risk.times[steps]], times[rows])
            places.step[rows] = steps.start + step
            places.has_steps[rows] = True
        return places

    def _baseline(self, places: _Places) -> Array:
        """The cumulative baseline at some places. It is 0 in a stratum without events."""
        sizes = self._fit.steps
        before = np.concatenate([head_sums(sizes[steps])[:-1] for steps in self._strata()])
        return (before[places.step] + places.share * sizes[places.step]) * places.has_steps[:, None]

    def cumulative(self, times: Array, subjects: Array | slice = _ALL) -> Array:
        return (
            self.ratio
            * self._fit.relative[subjects, None]
            * self._baseline(self._places(self.stratum[subjects], times))
        )

    def derivative(self, uses: Sequence[tuple[Readings, Array]]) -> Array:
        n_steps = len(self._fit.steps)
        width = uses[0][1].shape[1]
        on_log_relative = np.zeros((len(self.stratum), width))
        on_steps = np.zeros((n_steps, width))
        on_earlier_steps = np.zeros((n_steps, width))
        for (subject, times, slopes), adjoint in uses:
            places = self._places(self.stratum[subject], times)
            in_baseline = slopes * (self.ratio * self._fit.relative[subject] * places.has_steps)[:, None]
            in_log_relative = np.sum(in_baseline * self._baseline(places), axis=1, keepdims=True)
            on_log_relative += scatter(subject[:, None], in_log_relative, len(self.stratum)) @ adjoint
            # A time holds a share of the step that is under way, and the whole of each earlier one.
            on_steps += scatter(places.step, in_baseline * places.share, n_steps) @ adjoint
            on_earlier_steps += scatter(places.step, in_baseline, n_steps) @ adjoint

        for steps in self._strata():
            on_steps[steps][:-1] += tail_sums(on_earlier_steps[steps])[1:]
        return self._fit.derivative(on_steps, on_log_relative)
