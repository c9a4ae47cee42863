"""G for rows of which none is lost to follow-up, so that only the chance of being recruited is left.

That chance, the first leg of G, is estimated from the real subjects for whom the rows stand in.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from .surface import Surface, Table


class RecruitmentSurface(Surface):
    """G for the rows of `sample`: the chance of recruitment in the real subjects' surface, `of_subjects`, at any t.

    Its tables keep the inverse weights at or below `cap`.
    """

    def __init__(self, sample: Sample, of_subjects: Surface, cap: float) -> None:
        self.sample = sample
        self._of_subjects = of_subjects
        self._cap = cap

    def recruited(self, who: Subjects) -> Array:
        return self._of_subjects.recruited(who)

    def recruited_derivative(self, who: Subjects, adjoint: Array) -> Array:
        """The derivative of `recruited(who) @ adjoint` in the case weight of each row of `sample`."""
        on_subjects = self._of_subjects.recruited_derivative(who, adjoint)
        # A subject's case weight is the sum of its rows', so each row has the derivative of its subject.
        return on_subjects[self.sample.subject]

    def log(self, who: Subjects, t: Array) -> Array:
        return self.recruited(who)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self.recruited_derivative(who, adjoint)

    def table(self, who: Subjects, reach: Array, times: Array, *, whole: bool) -> Table:
        """G does not change with time, so it is all in the row term. That is capped here, and `whole` is not needed."""
        lowest = -np.log(self._cap)
        log_row = np.maximum(self.recruited(who), lowest)
        return Table(
            _OneCell(),
            column=np.zeros(len(reach), dtype=np.int64),
            slot=np.zeros(len(times), dtype=np.int64),
            log_row=log_row,
            row_derivative=partial(self._uncapped_derivative, who, log_row > lowest),
        )

    def _uncapped_derivative(self, who: Subjects, uncapped: Array, adjoint: Array) -> Array:
        """`recruited_derivative` through the rows that are `uncapped`. A capped weight does not move."""
        return self.recruited_derivative(who, adjoint * uncapped[:, None])


class _OneCell:
    """A `Grid` with a single cell, in which log G is 0."""

    shape = (1, 1)
    parts = [slice(0, 1)]

    def values(self, part: slice) -> Array:
        return np.zeros(self.shape)

    def add_derivative(self, adjoint: Callable[[slice], Array], out: Array) -> None:
        # The cell has no derivative. But the caller gathers other sums as it computes the adjoint, so ask for that.
        adjoint(self.parts[0])
