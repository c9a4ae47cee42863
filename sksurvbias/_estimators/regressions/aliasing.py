"""What a fit cannot estimate because some of its columns are constant, or combinations of others.

Each such column gives a direction in which the coefficients can move without changing the fit. An effect
difference @ coef is estimable if the difference is orthogonal to all of those. Otherwise its value depends on which
column was dropped, as it does in an empty cell of an interaction.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._inputs.matrix.model_matrix import Encoder, ModelMatrix
from ..._inputs.messages import name_rows, name_some, warn
from ..._solvers.equation import Equation
from ..._solvers.newton import Root, dependent_columns
from ..._typing import Array, Data

_ROUND_OFF = 1e-6  # relative to the size of the terms of a sum


def flat_directions(equation: Equation, root: Root) -> tuple[Array, Array]:
    """Mark the parameters that earlier ones make needless, and give a flat direction of the equation for each.

    The directions are in the caller's units, as (needless parameters, parameters).
    """
    is_free = ~equation.parameters.fixed
    is_needless = root.aliased.copy()
    if not is_needless.any() and not root.diverged.any():
        return is_needless, np.empty((0, len(is_free)))
    information = root.point.information
    if root.diverged.any():  # the ridge that holds the fit has given the needless columns a value too
        is_needless[is_free] |= dependent_columns(information[np.ix_(is_free, is_free)], 1e-13 * equation.size)
    else:
        information = information + np.diag(root.penalty)

    # A needless column's coefficient rises by 1, and those of the columns that it is made of fall to make up for it.
    is_kept = is_free & ~is_needless
    directions = np.zeros((is_needless.sum(), len(is_free)))
    directions[:, is_needless] = np.eye(is_needless.sum())
    # A fit that failed may have a singular information even so, which least squares can take.
    made_of = np.linalg.lstsq(information[np.ix_(is_kept, is_kept)], information[np.ix_(is_kept, is_needless)])[0]
    directions[:, is_kept] = -made_of.T
    directions[np.abs(directions) < _ROUND_OFF] = 0  # the columns are standardised
    return is_needless, directions / equation.parameters.scale


@dataclass(frozen=True)
class Aliasing:
    """The flat directions among the coded columns of X, and where the fitted rows lie along each."""

    names: Array  # of the coded columns
    is_needless: Array  # of each
    directions: Array  # (directions, coded columns)
    lowest: Array  # of row @ direction among the fitted rows, as (strata, directions)
    highest: Array

    @classmethod
    def of(cls, equation: Equation, root: Root, names: Array, encoder: Encoder, X: Data, rows: Array) -> Self | None:
        """That of a fit to these `rows` of X, whose parameters have these `names`. None if no coded column is needless.

        A column that changes with time is no coded column, and is left out.
        """
        if encoder.allows_infinity:  # the caller's own function of time makes all the columns
            return None
        is_needless, directions = flat_directions(equation, root)
        if not is_needless.any():
            return None
        coded_names = encoder.names(X)
        is_coded = np.isin(names, coded_names)
        if names[is_coded].tolist() != coded_names or not is_needless[is_coded].any():
            return None
        directions = directions[is_coded[is_needless]][:, is_coded]

        matrix = encoder.matrix(X)
        positions = matrix.values[rows] @ directions.T
        stratum = _strata(matrix)[rows]
        n_strata = 1 if encoder.strata is None else len(encoder.strata.labels)
        lowest = np.full((n_strata, len(directions)), np.inf)
        highest = -lowest
        np.minimum.at(lowest, stratum, positions)
        np.maximum.at(highest, stratum, positions)
        return cls(names[is_coded], is_needless[is_coded], directions, lowest, highest)

    @property
    def absorbing(self) -> Array:
        """The names of the coded columns whose coefficients hold the effect of a needless column too."""
        return self.names[(self.directions != 0).any(axis=0) & ~self.is_needless]

    def _round_off(self, values: Array) -> Array:
        """The error that values @ directions.T may have."""
        return _ROUND_OFF * np.abs(values) @ np.abs(self.directions.T)

    def is_estimable(self, differences: Array) -> Array:
        """Mark the rows of differences in the coded columns whose effect the data determine."""
        return (np.abs(differences @ self.directions.T) <= self._round_off(differences)).all(axis=1)

    def warn_of_rows(self, matrix: ModelMatrix) -> None:
        """Warn of rows whose predictions would differ if other columns had been dropped."""
        positions = matrix.values @ self.directions.T
        stratum = _strata(matrix)
        beyond = np.maximum(self.lowest[stratum] - positions, positions - self.highest[stratum])
        is_known_stratum = stratum >= 0  # the curves refuse any other
        is_off = (beyond > self._round_off(matrix.values)) & is_known_stratum[:, None]
        if is_off.any():
            dropped = self.names[self.is_needless][is_off.any(axis=0)]
            warn(
                f"X has a combination of values that the fit had no data on in {name_rows(is_off.sum(axis=1) > 0)}. "
                f"Predictions for it are arbitrary, as the column(s) {name_some(dropped, 4)} could not be estimated. "
                "Drop that term, or merge levels if it has an empty cell.",
                UserWarning,
            )


def _strata(matrix: ModelMatrix) -> Array:
    """Each row's stratum, which is 0 in a model without strata."""
    if matrix.stratum is None:
        return np.zeros(len(matrix.values), dtype=np.int64)
    return matrix.stratum
