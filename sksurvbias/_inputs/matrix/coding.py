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
_MANY_LEVELS = 50  # so many are always allowed
_MOST_LEVELS = 2_000
# What pandas infers for a column of dates or durations.
_DATES = {"date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64"}


def _refuse_numbers_as_text(values: pd.Series, label: str) -> None:
    """Raise for a column of text that seems meant as numbers, since each number would become a level."""
    # Each distinct text is converted once. A missing value has the code -1, and so gets the False at the end.
    code, texts = pd.factorize(values)
    text_is_number = pd.notna(pd.to_numeric(np.asarray(texts, dtype=object), errors="coerce"))
    is_number = np.append(text_is_number, False)[code]
    if not is_number.mean() > 0.5:
        return
    is_all_text = pd.api.types.infer_dtype(values, skipna=True) == "string"
    if is_all_text and values.nunique() <= _FEW_LEVELS:  # such as the stages "1", "2" and "3"
        return

    advice = 'Convert it with pandas.to_numeric, or with astype("category") if each value is a level.'
    is_stray = ~is_number & values.notna().to_numpy()
    if is_stray.any():
        problem = f"{label} holds numbers, but text such as {values[is_stray].iloc[0]!r}"
        refuse_rows(is_stray, problem, f"Correct those values. {advice}")
    raise ValueError(f"{label} holds numbers that are stored as text. {advice}")


def most_columns(n_rows: int) -> int:
    """The number of columns that one column of X may become, such as the indicators of its levels."""
    fit_in_memory = MOST_CELLS // 4 // max(n_rows, 1)
    return min(max(fit_in_memory, _MANY_LEVELS), _MOST_LEVELS)


def refuse_many_levels(n_levels: int, n_rows: int, label: str, count: Array | None = None) -> None:
    """Raise for a column that looks like an ID, or whose indicators would take too much memory.

    Each row stands for `count` subjects, or for one.
    """
    if n_levels <= _MANY_LEVELS:
        return
    n_subjects = n_rows if count is None else count.sum()
    if n_levels > n_subjects / 2:
        raise ValueError(f"{label} has {n_levels} different texts in {n_rows} rows, as an ID would. Drop it.")
    limit = most_columns(n_rows)
    if n_levels > limit:
        raise ValueError(
            f"{label} has {n_levels:,} levels, and with {n_rows:,} rows the limit is {limit:,}. Merge rare levels, "
            "make it strata, or give TruncatedCoxnet the sparse output of a OneHotEncoder."
        )


def _levels(values: pd.Series, label: str, count: Array | None) -> list[Any] | None:
    """The levels that occur in a column, in their declared order or else sorted. None for a column of numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        refuse_many_levels(values.nunique(), len(values), label, count)
        return values.cat.remove_unused_categories().cat.categories.tolist()
    if is_numeric(values.to_numpy()):
        return None
    if values.dtype.kind in "mM" or pd.api.types.infer_dtype(values, skipna=True) in _DATES:
        raise ValueError(f"{label} holds dates or durations. Turn them into numbers, such as years since an origin.")
    _refuse_numbers_as_text(values, label)
    levels = values.dropna().unique().tolist()
    refuse_many_levels(len(levels), len(values), label, count)
    return sorted(levels, key=str)


def _is_short_code(text: str) -> bool:
    """Whether a level has only a letter or two, whose case may be meant, as in the genotypes AA, Aa and aa."""
    return len(text) <= 2 and text.strip() == text and text.lower() != "no"


def warn_of_spellings(levels: Any, label: str) -> None:
    """Warn of levels that differ only in case or in spaces, or that are blank."""
    texts = [level for level in levels if isinstance(level, str)]
    if any(not text.strip() for text in texts):
        warn(f"{label} has a blank text, which counts as a level. Name that level, or impute it.", UserWarning)

    spellings = defaultdict(list)
    for text in texts:
        if not _is_short_code(text):
            normalised = " ".join(text.lower().split())
            spellings[normalised].append(text)
    alike = [found for found in spellings.values() if len(found) > 1]
    if alike:
        warn(
            f"{label} has the levels {alike[0]}, which count as different. "
            "If they are one, use .str.strip().str.lower().",
            UserWarning,
        )


def refuse_repeated(names: list[str]) -> None:
    """Raise if a name comes twice among those of the rows of a table of results, such as a model's coefficients."""
    for name, n_uses in Counter(names).items():
        if n_uses > 1:
            raise ValueError(f"A column is named {name!r}, as another row of the results would be. Rename it.")


def _label(column: str, source: str) -> str:
    """What messages call a column."""
    return f"The column {column!r} of {source}"


@dataclass(frozen=True)
class Coding:
    """How a table becomes numbers: a column of text or categories gets an indicator for each level but its first."""

    columns: list[str]
    levels: list[list[Any] | None]  # of each column; None for one of numbers
    source: str = "X"  # what messages call the table

    @classmethod
    def of(cls, table: pd.DataFrame, columns: list[str], source: str = "X", count: Array | None = None) -> Self:
        """The coding with the levels that occur in `table`. `columns` gives a name to each of its columns, in order.

        `source` is what messages call the table, and each of its rows stands for `count` subjects, or for one.
        """
        levels: list[list[Any] | None] = []
        for k, (name, dtype) in enumerate(zip(columns, table.dtypes, strict=True)):
            if dtype.kind in "biufc":  # taking each such column out would be slow for a wide table
                levels.append(None)
            else:
                levels.append(_levels(table.iloc[:, k], _label(name, source), count))
        coding = cls(columns, levels, source)
        refuse_repeated(coding.names)
        return coding

    def warn_of_spellings(self) -> None:
        """Warn of any column's levels that may be one level, spelt in two ways."""
        for name, levels in zip(self.columns, self.levels, strict=True):
            if levels is not None:
                warn_of_spellings(levels, _label(name, self.source))

    @property
    def terms(self) -> dict[str, list[str]]:
        """For each column, the names of the coded columns that it becomes, such as "stage[II]" and "stage[III]"."""
        terms = {}
        for name, levels in zip(self.columns, self.levels, strict=True):
            if levels is None or len(levels) < 2:  # a column with a single level stays, as a constant
                terms[name] = [name]
            else:
                terms[name] = [f"{name}[{level}]" for level in levels[1:]]
        return terms

    @property
    def names(self) -> list[str]:
        """The names of all the coded columns, in order."""
        return [name for names in self.terms.values() for name in names]

    @property
    def reference_levels(self) -> dict[str, str]:
        """The name that each reference level would have as a coded column, by that of the column which follows it."""
        pairs = zip(self.columns, self.levels, strict=True)
        return {f"{name}[{levels[1]}]": f"{name}[{levels[0]}]" for name, levels in pairs if levels and levels[1:]}

    def names_of(self, column: str) -> list[str]:
        """The names of the coded columns that one column becomes. The list is empty for an unknown column."""
        return self.terms.get(column, [])

    def codes(self, table: pd.DataFrame, k: int) -> Array:
        """Each row's place among the levels of column k. A missing value or an unknown level is an error."""
        return self._codes_of(table.iloc[:, k], k)

    def _codes_of(self, values: pd.Series, k: int) -> Array:
        """The place of each of the values among the levels of column k."""
        levels = self.levels[k]
        label = _label(self.columns[k], self.source)
        refuse_rows(values.isna().to_numpy(), f"{label} is missing (NaN)", "Impute those rows, or give them a level.")
        place_in_distinct, distinct = pd.factorize(values)  # so that each distinct value is looked up once
        code_of_distinct = pd.Index(levels, dtype=object).get_indexer(np.asarray(distinct, dtype=object))
        codes = code_of_distinct[place_in_distinct]
        is_unknown = codes < 0
        if is_unknown.any():
            problem = f"{label} has the level {values[is_unknown].tolist()[0]!r}, which the fit did not see,"
            refuse_rows(is_unknown, problem, f"Use one of {levels}, or merge rare levels and fit again.")
        return codes

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with indicators in place of its text and categories. Its numbers and its index stay as they are."""
        coded: dict[str, Any] = {}
        for k, (names, levels) in enumerate(zip(self.terms.values(), self.levels, strict=True)):
            if levels is None:
                coded[names[0]] = table.iloc[:, k].array
                continue
            codes = self.codes(table, k)
            for code, name in enumerate(names, start=1):  # the first level, with the code 0, has no indicator
                coded[name] = (codes == code).astype(float)
        return pd.DataFrame(coded, index=table.index)

    def as_categories(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of the table whose text and categories are categories with these levels. Missing values stay so."""
        table = table.copy(deep=False)
        for k, levels in enumerate(self.levels):
            if levels is None:
                continue
            codes = np.full(len(table), -1)  # the code that pandas gives a missing value
            if levels:
                is_missing = table.iloc[:, k].isna().to_numpy()
                # The gaps are filled, and not left out, so that an error counts the rows as the caller does.
                filled = table.iloc[:, k].astype(object).mask(is_missing, levels[0])
                codes = np.where(is_missing, -1, self._codes_of(filled, k))
            table.isetitem(k, pd.Categorical.from_codes(codes, levels))
        return table
