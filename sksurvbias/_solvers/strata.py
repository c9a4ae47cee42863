"""The curves of a Cox model with a baseline for each stratum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.matrix.covariates import take_rows
from .._inputs.messages import refuse_rows
from .._inputs.sample import split_by
from .._typing import Array, Data
from .linearised import Linearised
from .prediction import ModelCurves, ShiftCurves, VaryingCurves


@dataclass(frozen=True)
class InStrata:
    """Covariates, and each row's stratum, which is -1 if the fit did not see it."""

    X: Data
    stratum: Array

    def __len__(self) -> int:
        return len(self.stratum)

    def __getitem__(self, rows: Array | slice) -> "InStrata":
        return InStrata(take_rows(self.X, rows), self.stratum[rows])


class StratifiedCurves(ModelCurves):
    """`whole` holds the strata's event times one after another, with these `bounds`."""

    ratio_name = "hazard_ratio"

    def __init__(self, whole: ShiftCurves | VaryingCurves, bounds: Array) -> None:
        self.whole, self._bounds, self.times = whole, bounds, np.unique(whole.times)

    def of(self, stratum: int) -> ShiftCurves | VaryingCurves:
        """The curves of one stratum."""
        first, end = self._bounds[np.minimum([stratum, stratum + 1], len(self._bounds) - 1)]
        return self.whole.part(slice(first, end))

    def without_training_data(self) -> Self:
        return self.around(self.whole.without_training_data())

    def around(self, whole: ShiftCurves | VaryingCurves) -> Self:
        """Other curves with the same strata."""
        return type(self)(whole, self._bounds)

    def _parts(self, X: Any) -> Iterator[tuple[ModelCurves, Data, Array]]:
        problem = "X has a stratum that the fit did not see, and so no baseline,"
        refuse_rows(X.stratum < 0, problem, "Predict curves only for the strata in the training data.")
        strata, place = np.unique(X.stratum, return_inverse=True)
        return ((self.of(s), take_rows(X.X, rows), rows) for s, rows in zip(strata, split_by(place), strict=True))

    def _gather(self, X: Any, width: int, function: Callable[[ModelCurves, Data, Array], Array]) -> Array:
        out = np.empty((len(X), width))
        for curves, own, rows in self._parts(X):
            out[rows] = function(curves, own, rows)
        return out

    def predict(self, X: Any) -> Array:
        if isinstance(self.whole, ShiftCurves):
            return self.whole.predict(X.X)
        path = self.whole.path  # the baselines must not enter a score that is compared across strata
        return path.at(path.prepare(X.X), self.whole.median_time) @ self.whole.coef

    def cumulative_hazard(self, X: Any, t: Array) -> Array:
        return self._gather(
            X, t.shape[1], lambda one, own, rows: one.cumulative_hazard(own, t if len(t) == 1 else t[rows])
        )

    def quantile(self, X: Any, hazard: Array) -> Array:
        return self._gather(X, len(hazard), lambda one, own, _: one.quantile(own, hazard))

    def pull_back(self, fit: Linearised, X: Any, t: Array, on: Array) -> Array:
        return sum((one.pull_back(fit, own, t, on[rows]) for one, own, rows in self._parts(X)), np.zeros(()))

    def hazard_errors(self, fit: Linearised, X: Any, t: Array) -> Array:
        return self._gather(X, len(t), lambda one, own, _: one.hazard_errors(fit, own, t))
