"""What a fit needs to know of a sample whose censored rows have been filled in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from .._typing import Array

if TYPE_CHECKING:
    from .sample import Sample


@dataclass(frozen=True)
class Completion(ABC):
    """Rows that stand for fewer real subjects, and whose case weights are a function of the subjects' case weights.

    A fit is given it as `sample_weight`, which every wrapper hands on. The first rows are the caller's own, in their
    order, and the filled-in events follow them.
    """

    subjects: "Sample"
    y: Array  # the real outcomes
    seen: list[int] | None  # the columns of X that the prognosis saw; None for all
    subject: Array  # each row's place in `subjects`, or -1 if the fit leaves it out
    filled: Array  # whether a row's outcome comes from the prognosis

    @property
    def source(self) -> Array:
        """The caller's row from which each row comes."""
        return np.r_[np.arange(len(self.y)), self.subjects.rows[self.subject[len(self.y) :]]]

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The case weight of each row."""

    @abstractmethod
    def reweighted(self, v: Array) -> Self:
        """The same rows, if the subjects had other case weights."""

    @abstractmethod
    def pull_back(self, rows: Array, derivative: Array) -> Array:
        """Turn derivatives in the case weights of some `rows` into those in the subjects' case weights."""
