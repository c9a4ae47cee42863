"""The curves of a Cox model with a baseline for each stratum."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.indexing import split_by
from .._inputs.matrix.covariates import take_rows
from .._inputs.messages import refuse_rows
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
    """Curves that take their X as an `InStrata`.

    `whole` holds the strata's event times one after another: stratum s has those from `bounds[s]` to `bounds[s + 1]`.
    """

    ratio_name = "hazard_ratio"

    def __init__(self, whole: ShiftCurves | VaryingCurves, bounds: Array) -> None:
        self.whole = whole
        self._bounds = bounds
        self.times = np.unique(whole.times)

    def of(self, stratum: int) -> ShiftCurves | VaryingCurves:
        """The curves of one stratum."""
        # The bounds end with the last stratum that has rows in the sample. A later one gets no event times.
        first, end = self._bounds.take([stratum, stratum + 1], mode="clip")
        return self.whole.part(slice(first, end))

    def without_training_data(self) -> Self:
        return self.around(self.whole.without_training_data())

    def around(self, whole: ShiftCurves | VaryingCurves) -> Self:
        """Other curves with the same strata."""
        return type(self)(whole, self._bounds)

    def _parts(self, X: InStrata) -> Iterator[tuple[ModelCurves, Data, Array]]:
        """For each stratum that X has: its curves, its covariates, and their rows in X."""
        problem = "X has a stratum that the fit did not see, and so no baseline,"
        refuse_rows(X.stratum < 0, problem, "Predict curves only for the strata in the training data.")
        strata, place = np.unique(X.stratum, return_inverse=True)
        for stratum, rows in zip(strata, split_by(place), strict=True):
            yield self.of(stratum), take_rows(X.X, rows), rows

    def predict(self, X: Any) -> Array:
        if isinstance(self.whole, ShiftCurves):
            return self.whole.predict(X.X)
        # The baselines must not enter a score that is compared across strata.
        path = self.whole.path
        covariates = path.at(path.prepare(X.X), self.whole.median_time)
        return covariates @ self.whole.coef

    def cumulative_hazard(self, X: Any, t: Array) -> Array:
        out = np.empty((len(X), t.shape[1]))
        for curves, covariates, rows in self._parts(X):
            times = t if len(t) == 1 else t[rows]
            out[rows] = curves.cumulative_hazard(covariates, times)
        return out

    def quantile(self, X: Any, hazard: Array) -> Array:
        out = np.empty((len(X), len(hazard)))
        for curves, covariates, rows in self._parts(X):
            out[rows] = curves.quantile(covariates, hazard)
        return out

    def pull_back(self, fit: Linearised, X: Any, t: Array, on: Array) -> Array:
        total = np.zeros(())
        for curves, covariates, rows in self._parts(X):
            total = total + curves.pull_back(fit, covariates, t, on[rows])
        return total

    def hazard_errors(self, fit: Linearised, X: Any, t: Array) -> Array:
        out = np.empty((len(X), len(t)))
        for curves, covariates, rows in self._parts(X):
            out[rows] = curves.hazard_errors(fit, covariates, t)
        return out
