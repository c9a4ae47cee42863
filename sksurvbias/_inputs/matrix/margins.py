"""The columns that the sample and the community's table share, as numbers whose totals a fit is made to match."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..columns import as_numbers
from ..messages import refuse_rows
from .coding import Coding
from .formula import Formula


@dataclass(frozen=True)
class Levels:
    """A column whose values are labels, or several that are crossed, with the levels that the sample has."""

    names: list[str]
    examples: pd.DataFrame  # a row of the sample for each level

    @classmethod
    def of(cls, sample: pd.DataFrame, names: list[str]) -> Self:
        """Find the levels."""
        return cls(names, sample[names].drop_duplicates().reset_index(drop=True))

    def __len__(self) -> int:
        return len(self.examples)

    def codes(self, table: pd.DataFrame) -> Array:
        """Each row's level, or -1 for one that the sample lacks. The two tables may store a label in other types."""
        of_table = np.zeros(len(table), dtype=np.int64)
        of_examples = np.zeros(len(self), dtype=np.int64)
        for name in self.names:
            known = pd.Index(self.examples[name].unique().tolist(), dtype=object)
            place, found = pd.factorize(table[name])
            of_found = known.get_indexer(pd.Index(found.tolist(), dtype=object))
            if len(self.names) == 1:  # its known values are the levels
                return of_found[place]
            in_table = of_found[place]
            in_examples = known.get_indexer(pd.Index(self.examples[name].tolist(), dtype=object))
            # Each column gives one digit of a number in a mixed base. The digit 0 is for an unknown value.
            of_table = of_table * (len(known) + 1) + 1 + in_table
            of_examples = of_examples * (len(known) + 1) + 1 + in_examples
        return pd.Index(of_examples).get_indexer(of_table)

    def describe(self, table: pd.DataFrame, row: int) -> str:
        """Name the level of one row."""
        values = (table[name].iloc[[row]].tolist()[0] for name in self.names)
        return " and ".join(f"{name}={value!r}" for name, value in zip(self.names, values, strict=True))

    def totals(self, table: pd.DataFrame, count: Array) -> Array:
        """The number of people of the community's table in each level. Raises unless both have the same levels."""
        codes = self.codes(table)
        is_new = (codes < 0) & (count > 0)
        if is_new.any():
            raise ValueError(
                f"community has people with {self.describe(table, int(is_new.argmax()))}, but no subject who was "
                "referred by the horizon has, so nobody can stand for them. Check that both tables code and scale that "
                "column alike, which a Pipeline does not. If they do, merge that level with another in both."
            )
        totals = np.bincount(np.maximum(codes, 0), count, len(self))
        if not totals.all():
            raise ValueError(
                f"X has subjects with {self.describe(self.examples, int(totals.argmin()))}, but community has nobody "
                "with that. The community includes the sample, so check that both tables spell their levels alike."
            )
        return totals


def _independent_columns(centred: Array) -> Array:
    """The places of the columns that are no combination of a constant and of earlier ones."""
    basis = np.empty((len(centred), 0))
    kept = []
    for place, column in enumerate(centred.T):
        remainder = column - basis @ (basis.T @ column)
        length = np.linalg.norm(remainder)
        if np.ptp(column) > 0 and length > 1e-7 * np.linalg.norm(column):
            basis = np.column_stack([basis, remainder / length])
            kept.append(place)
    return np.array(kept, dtype=np.int64)


@dataclass(frozen=True)
class Margins:
    """How the shared columns become V: a constant, an indicator of each level, each measurement, and a formula's terms.

    A model's interaction or spline can be estimated only if its own total is matched, which is why its terms are here.
    """

    columns: list[str]  # the shared ones
    levels: list[Levels]
    measurements: list[str]
    formula: Formula | None
    limits: dict[str, tuple[float, float]]  # of each measurement in the sample
    fillers: dict[str, Any]  # one value for each column of the formula that the community's table lacks
    kept: Array | None = None  # the places of the independent columns
    center: Array | None = None  # of each of those
    scale: Array | None = None

    @classmethod
    def of(cls, sample: pd.DataFrame, shared: list[str], groups: list[str], formula: Formula | None) -> Self:
        """Learn the coding from the sample. The model's `groups`, its `by` or strata, are levels, and are crossed."""
        coding = Coding.of(sample[shared], shared)
        levels, limits = [], {}
        for name, text_levels in zip(shared, coding.levels, strict=True):
            if text_levels is not None or name in groups or sample[name].nunique() <= 2:
                levels.append(Levels.of(sample, [name]))
            else:
                limits[name] = float(sample[name].min()), float(sample[name].max())
        shared_groups = [name for name in groups if name in shared]
        if len(shared_groups) > 1:
            levels.append(Levels.of(sample, shared_groups))

        if formula is not None and not set(formula.columns) & set(shared):
            formula = None
        lacking = [] if formula is None else [name for name in formula.columns if name not in shared]
        fillers = {name: sample[name].iloc[0] for name in lacking}

        margins = cls(shared, levels, list(limits), formula, limits, fillers)
        values = np.column_stack([np.empty((len(sample), 0)), *margins._all_columns(sample)])
        kept = _independent_columns(values - values.mean(axis=0))
        return replace(margins, kept=kept, center=values[:, kept].mean(axis=0), scale=values[:, kept].std(axis=0))

    @property
    def width(self) -> int:
        """About the number of columns that `matrix` works with."""
        n_terms = 0 if self.formula is None else len(self.formula.names)
        return 1 + sum(map(len, self.levels)) + len(self.measurements) + n_terms

    def _all_columns(self, table: pd.DataFrame) -> list[Array]:
        """The coded columns, before those that repeat others are dropped."""
        columns: list[Array] = []
        for_formula = dict(self.fillers)
        for levels in self.levels:
            codes = levels.codes(table)
            columns.extend(codes == level for level in range(1, len(levels)))
            if self.formula is not None:  # in the sample's own types
                for_formula |= {name: levels.examples[name].array.take(codes) for name in levels.names}
        for name in self.measurements:
            values = as_numbers(table[name], f"The column {name!r} of community", negative=True)
            columns.append(values)
            if self.formula is not None:  # a spline says nothing beyond the sample's range
                for_formula[name] = np.clip(values, *self.limits[name])
        if self.formula is not None:
            columns.extend(np.asarray(self.formula.apply(pd.DataFrame(for_formula)), dtype=float).T)
        return columns

    def matrix(self, table: pd.DataFrame) -> Array:
        """V for the rows of either table. All its columns but the first, the constant, are standardised."""
        assert self.kept is not None and self.center is not None and self.scale is not None
        columns = self._all_columns(table)
        # V is filled a column at a time, as copies of all of it would take most of a large table's time.
        V = np.empty((len(table), 1 + len(self.kept)), order="F")
        V[:, 0] = 1
        for k, place in enumerate(self.kept):
            V[:, 1 + k] = (columns[place] - self.center[k]) / self.scale[k]
        return V


def refuse_blanks(sample: pd.DataFrame) -> None:
    """Raise for a blank in a column of X that the community's table has too."""
    for name in sample:
        advice = "Impute those rows. If they were dropped, they would count as never referred."
        refuse_rows(sample[name].isna().to_numpy(), f"The column {name!r} of X, which community has, is blank", advice)
