"""What each expression of a formula gave in the fit: a number, several numbers, or a level for each row."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..columns import is_numeric
from ..matrix.coding import refuse_many_levels
from ..messages import name_rows, refuse_rows
from .errors import FormulaError
from .expressions import Expression
from .functions import Basis, Memory, Transform
from .levels import Columns, Levels, codings, selected
from .splines import SPANS_INTERCEPT

Table = Mapping[str, pd.Series]


def _holds_levels(result: Any) -> bool:
    """Whether an expression gave text or categories."""
    if isinstance(result, Levels | pd.Categorical):
        return True
    if isinstance(result, pd.Series):
        return result.dtype.kind == "O"
    array = np.asarray(result)
    return array.ndim == 1 and array.dtype.kind in "OUS" and not is_numeric(array)


def _checked_rows(result: Any, expression: Expression, data: Table) -> Any:
    """What an expression gave, if it has a row for each of the data. A dict of columns becomes a table."""
    if isinstance(result, dict):
        result = pd.DataFrame(result)
    n_rows = len(data[expression.reads[0]])
    shape = np.shape(result.data if isinstance(result, Levels) else result)
    most_axes = 1 if isinstance(result, Levels) else 2
    if shape[:1] != (n_rows,) or len(shape) > most_axes or 0 in shape[1:]:
        raise FormulaError(f"{expression.name} must give a value for each row, but its shape is {shape}. Change it.")
    return result


def _labels(result: Any, name: str) -> pd.Series:
    """Each row's level, from an expression with this name."""
    labels = pd.Series(result.data if isinstance(result, Levels) else result)
    refuse_rows(labels.isna().to_numpy(), f"The formula gives no level of {name!r}", "Change the term to give one.")
    return labels


def _numbers(result: Any, name: str) -> Array:
    """The values of an expression with this name, as (rows, columns)."""
    array = np.asarray(result)
    if not is_numeric(array.ravel()):
        raise FormulaError(f"{name} must give real numbers, or one column of levels. Change it.")
    return array.astype(float, copy=False).reshape(len(array), -1)


def _occurring(labels: pd.Series) -> list[Any]:
    """The levels that occur, in their declared order or else sorted."""
    return labels.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _columns_of_numbers(result: Any) -> tuple[Columns, Columns | None]:
    """The full coding of a factor of numbers, and a reduced one if its columns span the intercept."""
    if np.ndim(result) == 1:
        return Columns([""], matrix=None), None
    first = result.first_number if isinstance(result, Basis) else 0
    labels = list(range(first, first + np.shape(result)[1]))
    spans_intercept = False
    if isinstance(result, pd.DataFrame):
        labels = list(result.columns)
        spans_intercept = result.attrs.get(SPANS_INTERCEPT, False)
    full = Columns([f"[{label}]" for label in labels], matrix=None)
    if spans_intercept:
        return full, selected(labels, list(range(1, len(labels))))
    return full, None


@dataclass(frozen=True)
class Factor:
    """An expression, with what it learned from the fit's rows."""

    expression: Expression
    transforms: list[Transform]
    levels: list[Any] | None  # None for numbers
    full: Columns
    reduced: Columns | None  # without the column that the intercept spans; None if it spans none

    @classmethod
    def of(cls, expression: Expression, data: Table, count: Array | None) -> Self:
        """Learn from the columns in `data`, whose rows stand for `count` subjects each, or for one."""
        memory = Memory([], count)
        result = _checked_rows(expression.evaluate(data, memory), expression, data)
        if _holds_levels(result):
            factor = cls._of_levels(expression, memory.transforms, result, count)
        else:
            factor = cls(expression, memory.transforms, None, *_columns_of_numbers(result))
        if not expression.is_column:
            factor._refuse_use_of_other_rows(data, factor._values_of(result))
        return factor

    @classmethod
    def _of_levels(cls, expression: Expression, transforms: list[Transform], result: Any, count: Array | None) -> Self:
        asked = result if isinstance(result, Levels) else Levels(result)
        labels = _labels(asked, expression.name)
        if asked.levels is None:
            levels = _occurring(labels)
        else:
            levels = list(dict.fromkeys(asked.levels))
        refuse_many_levels(len(levels), len(labels), f"The formula's {expression.name}", count)
        try:
            full, reduced = codings(levels, asked.contrasts)
        except FormulaError as error:
            raise FormulaError(f"in {expression.name}, {error}") from error.__cause__
        return cls(expression, transforms, levels, full, reduced if asked.spans_intercept else None)

    def values(self, data: Table, *, warns: bool) -> Array:
        """Each row's place among the levels; or its numbers, as (rows, columns). With `warns`, splines may warn."""
        result = self.expression.evaluate(data, Memory(self.transforms, warns=warns))
        return self._values_of(_checked_rows(result, self.expression, data))

    def _values_of(self, result: Any) -> Array:
        name = self.expression.name
        if self.levels is None:
            return _numbers(result, name)
        labels = _labels(result, name)
        return level_codes(labels, self.levels, name)

    def coded(self, values: Array, columns: Columns) -> Array:
        """The factor's `values` in one of its codings, as (rows, columns)."""
        if self.levels is not None:
            return columns.matrix[values].toarray()
        if columns.matrix is None:
            return values
        return values @ columns.matrix

    def _refuse_use_of_other_rows(self, data: Table, values: Array) -> None:
        """Raise unless some rows keep their `values` without the others: the last, and those with the extremes."""
        first_column = values.reshape(len(values), -1)[:, 0]
        round_off = 1e-9 * np.abs(values[np.isfinite(values)]).max(initial=0)
        for row in {len(values) - 1, int(first_column.argmin()), int(first_column.argmax())}:
            one_row = {name: data[name].iloc[[row]].reset_index(drop=True) for name in self.expression.reads}
            try:
                alone = self.values(one_row, warns=False)[0]
                is_same = np.allclose(alone, values[row], rtol=1e-6, atol=round_off, equal_nan=True)
            except ValueError:
                is_same = False
            if not is_same:
                raise FormulaError(
                    f"in {self.expression.name} a row's value depends on the other rows, so predictions would too. Use "
                    "center() or scale(), which keep the fit's own mean, or write the number itself."
                )


def level_codes(labels: pd.Series, levels: list[Any], name: str) -> Array:
    """The place of each label among the `levels` of the factor with this name. A new level is an error."""
    place_in_distinct, distinct = pd.factorize(labels)  # so that each distinct label is looked up once
    place_of = {level: place for place, level in enumerate(levels)}
    codes = np.array([place_of.get(label, -1) for label in distinct.tolist()])[place_in_distinct]
    is_new = codes < 0
    if is_new.any():
        raise ValueError(
            f"X has a level that the fit did not see in {name_rows(is_new)}: {name} is {labels[is_new].tolist()[0]!r}. "
            f"Use one of {levels[:20]}, or merge rare levels and fit again."
        )
    return codes
