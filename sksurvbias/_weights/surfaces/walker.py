"""G along curves, exactly."""

import numpy as np

from ..._inputs.curves import Curve
from ..._inputs.sample import Sample, Subjects
from ..._typing import Array
from ..paths.walks import Walker, Walks  # pickles of format 1 look for Walker here
from .staircase import StaircaseSurface
from .surface import Surface


class CurveSurface(Surface):
    """G along a curve of its own for every point."""

    def __init__(self, sample: Sample, curve: Curve) -> None:
        self.sample, self._curve = sample, curve
        fails = np.ones(len(sample), dtype=bool), ~sample.event
        self._walker = Walker((sample.referral, None), (sample.cutoff, sample.time), fails, sample.v, reverse=True)

    def with_paths(self, n_paths: int) -> Surface:
        return StaircaseSurface(self.sample, self._curve, n_paths)

    def walk(self, r: Array, t: Array) -> Walks:
        """Walk to just before each point."""
        return self._walker.walk(self._curve, r, t, closed=False)

    def log(self, who: Subjects, t: Array) -> Array:
        return np.log(self.walk(who.referral, t).value)

    def derivative(self, who: Subjects, t: Array, adjoint: Array) -> Array:
        return self._walker.derivative(self._curve, who.referral, t, adjoint)
