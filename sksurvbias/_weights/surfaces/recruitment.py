"""G for rows of which none is lost to follow-up, so that only the chance of being recruited is left."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from .surface import Surface, Table


class RecruitmentSurface(Surface):
    """The first leg of the surface `of_subjects`, which the real subjects gave. Their weights are at most `cap`."""

    def __init__(self, sample: Sample, of_subjects: Surface, cap: float) -> None:
        self.sample, self._of_subjects, self._cap = sample, of_subjects, cap

    def recruited(self, who: Subjects) -> Array:
        return self._of_subjects.recruited(who)

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        # A subject's weight is the sum of its rows' weights.
        return self._of_subjects.recruited_derivative(who, adjoint)[self.sample.subject]

    def log(self, who: Subjects, t: Array) -> Array:
        return self.recruited(who)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.recruited_derivative(who, adjoint)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        # G does not change with time, so the cap can be put on each row's own term.
        log_row = np.maximum(self.recruited(who), lowest := -np.log(self._cap))
        column, slot = np.zeros(len(reach), dtype=np.int64), np.zeros(len(times), dtype=np.int64)
        return Table(_OneCell(), column, slot, log_row, partial(self._uncapped_derivative, who, log_row > lowest))

    def _uncapped_derivative(self, who: Subjects, uncapped: Array, adjoint: Array) -> Array:
        return self.recruited_derivative(who, adjoint * uncapped[:, None])


class _OneCell:
    """A table of log G that is 0 everywhere."""

    shape, parts = (1, 1), [slice(0, 1)]

    def values(self, part: slice) -> Array:
        return np.zeros(self.shape)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        adjoint(self.parts[0])  # a caller may gather its rows' own terms while it is asked
