"""Text and categories turned into indicators of their levels."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..columns import is_numeric
from ..messages import MOST_CELLS, refuse_rows, warn

_FEW_LEVELS = 10  # text that mostly spells numbers, in more ways than this, is a numeric column gone wrong
_MANY_LEVELS, _MOST_LEVELS = 50, 2_000
_DATES = {"date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64"}


def _refuse_numbers_as_text(values: pd.Series, label: str) -> None:
    place, texts = pd.factorize(values)
    numeric = np.r_[pd.notna(pd.to_numeric(np.asarray(texts, dtype=object), errors="coerce")), False][place]
    mixed = pd.api.types.infer_dtype(values, skipna=True) != "string"
    if numeric.mean() > 0.5 and (mixed or values.nunique() > _FEW_LEVELS):
        advice = 'Convert it with pandas.to_numeric, or with astype("category") if each value is a level.'
        if (stray := ~numeric & values.notna().to_numpy()).any():
            problem = f"{label} holds numbers, but text such as {values[stray].iloc[0]!r}"
            refuse_rows(stray, problem, f"Correct those values. {advice}")
        raise ValueError(f"{label} holds numbers that are stored as text. {advice}")


def _refuse_many(n_levels: int, n_rows: int, label: str) -> None:
    if n_levels > max(_MANY_LEVELS, n_rows / 2):
        raise ValueError(f"{label} has {n_levels} different texts in {n_rows} rows, as an ID would. Drop it.")
    if n_levels > (limit := min(_MOST_LEVELS, max(MOST_CELLS // 4 // max(n_rows, 1), _MANY_LEVELS))):
        raise ValueError(
            f"{label} has {n_levels:,} levels, and with {n_rows:,} rows the limit is {limit:,}. Merge rare levels, "
            "make it strata, or give TruncatedCoxnet the sparse output of a OneHotEncoder."
        )


def _levels(values: pd.Series, label: str) -> list[Any] | None:
    """The levels that occur, in their declared order or else sorted. None for a column of numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        _refuse_many(values.nunique(), len(values), label)
        return values.cat.remove_unused_categories().cat.categories.tolist()
    if values.dtype.kind in "biufc" or is_numeric(values.to_numpy()):
        return None
    if values.dtype.kind in "mM" or pd.api.types.infer_dtype(values, skipna=True) in _DATES:
        raise ValueError(f"{label} holds dates or durations. Turn them into numbers, such as years since an origin.")
    _refuse_numbers_as_text(values, label)
    _refuse_many(len(levels := values.dropna().unique().tolist()), len(values), label)
    return sorted(levels, key=str)


def warn_of_spellings(levels: Any, label: str) -> None:
    """Warn of levels that differ only in case or in spaces, or that are blank."""
    if any(isinstance(level, str) and not level.strip() for level in levels):
        warn(f"{label} has a blank text, which counts as a level. Name that level, or impute it.", UserWarning)
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str) and (
            len(level) > 2 or level.strip() != level or level.lower() == "no"
        ):  # not A and a, or Aa
            spellings[" ".join(level.lower().split())].append(level)
    if alike := next((found for found in spellings.values() if len(found) > 1), None):
        warn(
            f"{label} has the levels {alike}, which count as different. If they are one, use .str.strip().str.lower().",
            UserWarning,
        )


def refuse_repeated(names: list[str]) -> None:
    """Raise if a column has the name that something else gets in a table."""
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise ValueError(f"A column is named {repeated[0]!r}, as another row of the results would be. Rename it.")


@dataclass(frozen=True)
class Coding:
    """The columns of a table, of which those with `levels` become one indicator for each level but the first."""

    columns: list[str]
    levels: list[list[Any] | None]
    source: str = "X"

    @classmethod
    def of(cls, table: pd.DataFrame, columns: list[str], source: str = "X") -> Self:
        """Find the levels of a table whose columns go by these names."""
        labels = (f"The column {name!r} of {source}" for name in columns)
        coding = cls(
            columns, [_levels(values, label) for (_, values), label in zip(table.items(), labels, strict=True)], source
        )
        refuse_repeated(coding.names)
        return coding

    def warn_of_spellings(self) -> None:
        """Warn of levels that may be one."""
        for name, levels in zip(self.columns, self.levels, strict=True):
            warn_of_spellings(levels or (), f"The column {name!r} of {self.source}")

    @property
    def terms(self) -> dict[str, list[str]]:
        """The coded names of each column. One with a single level stays, as a constant."""
        return {
            name: [name] if levels is None or len(levels) < 2 else [f"{name}[{level}]" for level in levels[1:]]
            for name, levels in zip(self.columns, self.levels, strict=True)
        }

    @property
    def names(self) -> list[str]:
        """The names of the coded columns."""
        return [name for names in self.terms.values() for name in names]

    def names_of(self, column: str) -> list[str]:
        """The coded names of one column, or none if it is not among these."""
        return self.terms.get(column, [])

    def codes(self, table: pd.DataFrame, k: int) -> Array:
        """Each row's place among the levels of column k."""
        values, levels, label = table.iloc[:, k], self.levels[k], f"The column {self.columns[k]!r} of {self.source}"
        refuse_rows(values.isna().to_numpy(), f"{label} is missing (NaN)", "Impute those rows, or give them a level.")
        place, found = pd.factorize(values)
        codes = pd.Index(levels, dtype=object).get_indexer(np.asarray(found, dtype=object))[place]
        if (unseen := codes < 0).any():
            problem = f"{label} has the level {values[unseen].tolist()[0]!r}, which the fit did not see,"
            refuse_rows(unseen, problem, f"Use one of {levels}, or merge rare levels and fit again.")
        return codes

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The coded table. Its other columns and its index stay as they are."""
        out: dict[str, Any] = {}
        for k, (names, levels) in enumerate(zip(self.terms.values(), self.levels, strict=True)):
            if levels is None:
                out[names[0]] = table.iloc[:, k].array
            else:
                codes = self.codes(table, k)
                out |= {name: (codes == place).astype(float) for place, name in enumerate(names, 1)}
        return pd.DataFrame(out, table.index)

    def as_categories(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with its levels as categories, in the fitted order. Missing values stay missing."""
        table = table.copy(deep=False)
        for k, levels in enumerate(self.levels):
            if levels is not None:
                missing = table.iloc[:, k].isna().to_numpy()
                table.isetitem(k, table.iloc[:, k].astype(object).mask(missing, levels[0] if levels else 0))
                table.isetitem(
                    k, pd.Categorical.from_codes(np.where(missing, -1, self.codes(table, k) if levels else -1), levels)
                )
        return table
