"""G along the curves `zeta`, exactly: a product limit of its own, or walk, from the origin to every point (r, t).

Each walk costs a pass over the rows, so large samples use `StaircaseSurface`.
"""

import numpy as np

from ..._inputs.curves import Curve
from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..paths.walks import Walker, Walks  # pickles of format 1 look for Walker here
from .staircase import StaircaseSurface
from .surface import Surface


class CurveSurface(Surface):
    """G by an exact walk along the `curve` to each point."""

    def __init__(self, sample: Sample, curve: Curve) -> None:
        self.sample = sample
        self._curve = curve
        # A row enters at its referral. Its observation "fails" at its cutoff, or at its time if it was censored.
        self._walker = Walker(
            entries=(sample.referral, None),
            exits=(sample.cutoff, sample.time),
            fails=(np.ones(len(sample), dtype=bool), ~sample.event),
            v=sample.v,
            reverse=True,
        )

    def with_paths(self, n_paths: int) -> Surface:
        """The approximation of this estimate on a grid of about `n_paths` lines each way."""
        return StaircaseSurface(self.sample, self._curve, n_paths)

    def walk(self, r: Array, t: Array) -> Walks:
        """G just before each point (r, t), with what else the walk found."""
        return self._walker.walk(self._curve, r, t, closed=False)

    def log(self, who: Subjects, t: Array) -> Array:
        return np.log(self.walk(who.referral, t).value)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self._walker.derivative(self._curve, who.referral, t, adjoint)
