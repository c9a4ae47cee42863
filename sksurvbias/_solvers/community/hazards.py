"""The hazard before referral, of one cause: as the user states it, or as a multiple of the hazard after referral.

"Referral" stands for delayed entry too. Times come as an array (subjects, times), with a row for each real subject.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._inputs.indexing import split_by
from ..._inputs.sample import Sample
from ..._typing import Array
from ..._weights.arrays import group_sums, head_sums, tail_sums
from ..._weights.risk_sets import RiskSets
from ..cox.cox_fixed import CoxEquation
from ..newton import solve
from ..scaled import ScaledCovariates
from ..variance import influence


def _locate(knots: Array, times: Array) -> tuple[Array, Array]:
    """For linear interpolation: the knot before each time, and the share of the way from there to the next one."""
    left = np.clip(np.searchsorted(knots, times, "right") - 1, 0, len(knots) - 2)
    widths = np.maximum(np.diff(knots), np.finfo(float).tiny)
    elapsed = np.clip(times - knots[left], 0, widths[left])
    return left, elapsed / widths[left]


class HazardBefore(ABC):
    """Each subject's cumulative hazard before referral."""

    @abstractmethod
    def cumulative(self, times: Array) -> Array:
        """The cumulative hazard at the times."""

    def reweighted(self, v: Array) -> Self:
        """The hazard, if the subjects had the case weights `v`."""
        return self

    @property
    def is_estimated(self) -> bool:
        """Whether it depends on the case weights, and so has a `derivative`."""
        return False

    def derivative(self, times: Array, adjoint: Array) -> Array:
        """The derivative in each case weight of the sum of `adjoint` (subjects, times, width) times `cumulative`."""
        raise NotImplementedError


@dataclass(frozen=True)
class ConstantHazard(HazardBefore):
    """A stated hazard that does not change with time."""

    rates: Array  # of each subject

    def cumulative(self, times: Array) -> Array:
        return self.rates[:, None] * times


@dataclass(frozen=True)
class TabulatedHazard(HazardBefore):
    """A stated hazard that is constant between knots."""

    knots: Array
    at_knots: Array  # the cumulative hazard, of shape (subjects, knots)

    def cumulative(self, times: Array) -> Array:
        left, share = _locate(self.knots, times)
        before = np.take_along_axis(self.at_knots, left, axis=1)
        after = np.take_along_axis(self.at_knots, left + 1, axis=1)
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


class _InStratum(NamedTuple):
    """Where the times of one stratum's subjects fall among the steps of its baseline."""

    subjects: Array
    steps: slice  # the stratum's, among all the steps
    step: Array  # for each subject and time, the stratum's step that is under way
    share: Array  # and how much of it has been taken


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

    def _by_stratum(self, times: Array) -> Iterator[_InStratum]:
        """Locate the times of each stratum that has events. The others have no hazard."""
        risk = self._fit.risk
        assert risk.bounds is not None
        for stratum, subjects in enumerate(split_by(self.stratum)[: len(risk.bounds) - 1]):
            steps = slice(risk.bounds[stratum], risk.bounds[stratum + 1])
            if steps.start == steps.stop:
                continue
            first_referral = self.followed.entry[self.followed.rows_of(stratum)].min()
            step, share = _locate(np.r_[first_referral, risk.times[steps]], times[subjects])
            yield _InStratum(subjects, steps, step, share)

    def cumulative(self, times: Array) -> Array:
        baseline = np.zeros(times.shape)
        for subjects, steps, step, share in self._by_stratum(times):
            sizes = self._fit.steps[steps]
            baseline[subjects] = head_sums(sizes)[step] + share * sizes[step]
        return self.ratio * self._fit.relative[:, None] * baseline

    def derivative(self, times: Array, adjoint: Array) -> Array:
        width = adjoint.shape[2]
        on_log_relative = np.einsum("itw,it->iw", adjoint, self.cumulative(times))
        on_baseline = adjoint * (self.ratio * self._fit.relative)[:, None, None]
        on_steps = np.zeros((len(self._fit.steps), width))
        for subjects, steps, step, share in self._by_stratum(times):
            on_points = on_baseline[subjects].reshape(-1, width)
            n_steps = steps.stop - steps.start
            # A point holds a share of the step that is under way, and the whole of each earlier one.
            on_steps[steps] = group_sums(step.ravel(), on_points * share.reshape(-1, 1), n_steps)
            on_steps[steps][:-1] += tail_sums(group_sums(step.ravel(), on_points, n_steps))[1:]
        return self._fit.derivative(on_steps, on_log_relative)
