"""Rows that stand in for people: rows of a fit that nobody observed as they are.

Completion replaces a censored subject by several possible futures. `unseen_share` adds those who are referred too late
to be seen. Each such row is made from a row of a `base` sample, and its case weight is a smooth function of the case
weights of that sample. So a solver can treat the rows like any others, and differentiate in their case weights. The
chain rule then leads back to the real subjects, who are the independent units.

The base may itself consist of stand-ins, so one kind can be stacked on another.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._typing import Array


class _Rows(Protocol):
    """What stand-ins need of their base. It is a `Sample`, which cannot be named here, as it holds stand-ins."""

    @property
    def rows(self) -> Array: ...

    @property
    def subject(self) -> Array: ...

    @property
    def observed(self) -> Any: ...

    def perturbed(self, by: Array) -> Self: ...

    def pull_back(self, derivative: Array) -> Array: ...


Base = TypeVar("Base", bound=_Rows)


class NoStandIns(ValueError):
    """No stand-ins with positive case weights agree with the data."""


class Units(NamedTuple):
    """How derivatives with a row for each unit make a variance. A unit is a real subject, or another source of error.

    Each row is multiplied by its `factor`, the rows of each `cluster` are added, and the squares are summed.
    """

    factor: Array
    cluster: Array | None
    doubts: slice = slice(0, 0)  # the units that stand for doubt in an assumption, and not for sampling error

    @property
    def has_doubts(self) -> bool:
        """Whether any of the variance is assumption."""
        return self.doubts.stop > self.doubts.start

    def doubt_terms(self, derivative: Array) -> Array:
        """The terms of the variance that stand for doubt, for each column of derivatives."""
        return self.factor[self.doubts, None] * derivative[self.doubts]


@dataclass(frozen=True)
class StandIns(ABC, Generic[Base]):
    """Rows that are made from those of `base`, with their case weights and the derivative of those."""

    base: Base
    parent: Array  # for each row, the place in `base` of the row that it comes from; -1 if the fit leaves it out

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The case weight of each row."""

    @abstractmethod
    def remade_from(self, base: Base) -> Self:
        """The same rows, with the case weights that they get from a base whose own case weights have changed."""

    @abstractmethod
    def to_base(self, rows: Array, derivative: Array) -> Array:
        """Turn derivatives in the case weights of some `rows` into derivatives in those of the base's rows."""

    @property
    def subjects(self) -> Base:
        """The real subjects, at the bottom of the stack."""
        return self.base.observed

    @property
    def subject(self) -> Array:
        """For each row, the place among `subjects` of the one that it comes from; -1 if the fit leaves it out."""
        return np.where(self.parent < 0, -1, self.base.subject[self.parent])

    def perturbed(self, by: Array) -> Self:
        """The same rows, if each real subject's case weight were multiplied by its value of `by`.

        Raises `NoStandIns` if there are no such rows.
        """
        return self.remade_from(self.base.perturbed(by[: len(self.subjects.rows)]))

    def pull_back(self, rows: Array, derivative: Array) -> Array:
        """Turn derivatives in the case weights of some `rows` into derivatives in those of the real subjects."""
        return self.base.pull_back(self.to_base(rows, derivative))


class Mended(NamedTuple):
    """The faults of a sample that its stand-ins make up for, and of which a fit therefore need not warn."""

    follow_up: bool = False  # nobody is lost to follow-up any more
    censoring_on: list[int] | None = []  # the columns of X on which censoring may depend; None for all of them
    before_entry: bool = False  # the hazard before entry or referral is stated, so that it may differ from that after
    population: str = ""  # who the answer is for, if the rows reach beyond those for whom the subjects stand
    assumed_share: float | None = None  # of that population's events, if some may come from a stated hazard


@dataclass(frozen=True)
class Replacement(StandIns[Base]):
    """Stand-ins that replace the whole of a sample, so that any estimator can be fitted to them.

    They are the case weights of such a fit, and are passed as its `sample_weight`, which every wrapper hands on. The
    first rows are the caller's own, in their order, and the added ones follow.
    """

    y: Array  # the real outcomes

    @property
    def source(self) -> Array:
        """The caller's row from which each row comes, and whose covariates it has."""
        n_real = len(self.y)
        added = self.subjects.rows[self.subject[n_real:]]
        return np.concatenate([np.arange(n_real), added])

    @property
    @abstractmethod
    def weights_differ(self) -> bool:
        """Whether the rows at risk at one time have different chances of being observed then."""

    # What `pull_back` returns has a row for each subject, then one for each doubt, and then any for a table.
    # In `perturbed`, the values of `by` that follow the subjects' are standard normal draws for those further units.

    @property
    def doubt_factors(self) -> Array:
        """The factor in a variance of each doubt: a direction in which the stand-ins' weights may be wrong."""
        return np.empty(0)

    @property
    def table_factors(self) -> Array:
        """The factor in a variance of each unit that stands for the community's table."""
        return np.empty(0)

    def in_subjects(self, by_unit: Array) -> Array:
        """The derivatives in the subjects' case weights alone, from what `pull_back` has returned."""
        return by_unit[: len(self.subjects.rows)]

    @property
    @abstractmethod
    def mended(self) -> Mended:
        """What these rows make up for."""

    @abstractmethod
    def surface(self, selection: Any) -> Any:
        """The `Surface` of the chance of being observed, for the `Selection` of a sample of these rows."""


def real_outcomes(y: Array, sample_weight: Any) -> Array:
    """The caller's own outcomes, from the arguments of a fit that may be one to stand-ins."""
    return sample_weight.y if isinstance(sample_weight, Replacement) else y
