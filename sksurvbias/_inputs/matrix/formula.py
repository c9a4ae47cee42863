"""The columns of a model, built from X by a formula."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..formulas.errors import FormulaError, quoting
from ..formulas.expressions import QUOTED
from ..formulas.stored import StoredTerms
from ..formulas.syntax import Parsed, parse
from ..formulas.terms import Terms
from ..messages import refuse_rows, warn
from .coding import Coding, refuse_repeated
from .covariates import refuse_missing


def columns_named(part: str, columns: Collection[str], text: str) -> set[str]:
    """The names that a `part` of the formula `text` reads as columns, if a table has these. A dot names none."""
    with quoting(text):
        parsed = parse(part, set(columns), dot=[])
    return {column for expression in parsed.expressions for column in expression.reads}


def _columns_read(parsed: Parsed, columns: list[str]) -> list[str]:
    """The columns that the terms read, in the order of X. A name that X lacks is an error."""
    known = set(columns)
    read = [column for expression in parsed.expressions for column in expression.reads]
    for column in read:
        if column in known:
            continue
        if column in ("TRUE", "FALSE"):
            raise FormulaError(f"Python has no {column}. Write {column.title()}.")
        raise FormulaError(
            f"there is no column {column!r}. Check each name against the columns of X, and put one that has spaces or "
            "symbols in backticks. An array's columns are x0, x1, ...; in a Pipeline, "
            'set_output(transform="pandas") keeps their names.'
        )
    is_read = set(read)
    return [column for column in columns if column in is_read]


def _warn_of_removing_nothing(parsed: Parsed, columns: list[str], text: str) -> None:
    """Warn of a name after a minus sign that X lacks. If it is misspelt, the column that was meant stays in."""
    removed = {column for term in parsed.removed for factor in term for column in factor.reads}
    unknown = sorted(removed.difference(columns))
    if unknown:
        warn(
            f"formula={text!r} takes away {unknown[0]!r}, which is no column of X, so that removes nothing. Check its "
            "spelling, or leave it out.",
            UserWarning,
        )


def _warn_of_numbers(parsed: Parsed, columns: list[str], text: str) -> None:
    """Warn of a number outside I(). Between terms, the operators cross, nest and remove, and do no arithmetic."""
    if not parsed.numbers:
        return
    number = parsed.numbers[0]
    advice = f"Put arithmetic inside I(), as in I(x / {number}) or I(x - {number}) * arm."
    if number == "1":
        advice = "Put arithmetic inside I(), as in I(1 / x) or I(1 - x) * arm."
    outside_quotes = QUOTED.sub("", text)
    for column in columns:
        is_cut_at_number = number in re.split(r"[-+*/:()\s]", column) and column != number
        if is_cut_at_number and column in outside_quotes:
            advice = f"If you mean the column {column!r}, write it in backticks, as `{column}`."
    warn(
        f"formula={text!r} has the number {number} outside I(), where it is dropped or rescales a term without showing "
        f"in its name. So the effects may not be those that you mean. {advice}",
        UserWarning,
    )


def _warn_of_nesting(parsed: Parsed, text: str) -> None:
    """Warn of an %in% that gives other terms than in R."""
    if parsed.nests_unlike_r:
        warn(
            f"formula={text!r} reads a %in% b as b + b:a, unlike R, which leaves out the main effect of b. So the "
            "model differs from R's. Write a:b for R's meaning, or b / a for this one.",
            UserWarning,
        )


def _declared_orders(table: pd.DataFrame) -> dict[str, list[Any]]:
    """All the levels of each ordered category, in order. A comparison may name one that no row has."""
    orders = {}
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            orders[name] = dtype.categories.tolist()
    return orders


def _as_fitted(table: pd.DataFrame, levels: Coding, orders: dict[str, list[Any]]) -> dict[str, pd.Series]:
    """The columns that a formula reads, as floats and as the fit's categories, with their rows numbered from 0."""
    table = table[levels.columns]
    columns = {}
    for k, (name, categories) in enumerate(zip(levels.columns, levels.levels, strict=True)):
        if categories is None:
            values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
            refuse_missing(values[:, None], [name], infinite=False)
        else:
            values = pd.Categorical.from_codes(levels.codes(table, k), categories)
            if name in orders:
                values = values.set_categories(orders[name], ordered=True)
        columns[name] = pd.Series(values, name=name, copy=False)
    return columns


@dataclass(frozen=True)
class Formula:
    """A fitted formula, which serves as a `Coding` does."""

    text: str  # as the caller wrote it, with any offsets
    levels: Coding  # of the columns that it reads
    orders: dict[str, list[Any]]  # the declared levels of those that are ordered categories
    builder: Terms | StoredTerms  # which holds the knots, and makes the columns
    terms: dict[str, list[str]]  # the coded names of each term
    sources: dict[str, list[str]]  # the columns of X that enter each term

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "spec" in state:  # format 3
            state["builder"] = StoredTerms(state.pop("spec"))
            state["orders"] = {}
        vars(self).update(state)

    @classmethod
    def of(cls, part: str, table: pd.DataFrame, others: list[str], text: str, count: Array | None = None) -> Self:
        """Learn the levels and the knots of a `part` of the formula `text`: one offset, or all the other terms.

        A dot stands for every column but the `others`, such as the strata. Each row stands for `count` subjects.
        """
        all_columns = list(table)
        set_apart = set(others)
        with quoting(text):
            parsed = parse(part, set(all_columns), dot=[name for name in all_columns if name not in set_apart])
            columns = _columns_read(parsed, all_columns)
            _warn_of_removing_nothing(parsed, all_columns, text)
            _warn_of_numbers(parsed, all_columns, text)
            _warn_of_nesting(parsed, text)
            levels = Coding.of(table[columns], columns, count=count)
            orders = _declared_orders(table[columns])
            builder = Terms.of(parsed, _as_fitted(table, levels, orders), count, n_rows=len(table))

        refuse_repeated([term.name for term in builder.terms])
        terms = {term.name: builder.names(term) for term in builder.terms}
        sources = {term.name: term.reads for term in builder.terms}
        formula = cls(text, levels, orders, builder, terms, sources)
        refuse_repeated(formula.names)
        return formula

    @property
    def names(self) -> list[str]:
        """The names of the coded columns."""
        return [name for names in self.terms.values() for name in names]

    @property
    def columns(self) -> list[str]:
        """The columns of X that it reads."""
        return self.levels.columns

    @property
    def learned(self) -> str:
        """The knots, centres and the like, as text that is the same for fits whose columns mean the same."""
        return self.builder.learned

    @property
    def reference_levels(self) -> dict[str, str]:
        """As those of a `Coding`. A fit that release 0.3 stored knows only those of plain columns."""
        if isinstance(self.builder, Terms):
            return self.builder.reference_levels
        return {name: level for name, level in self.levels.reference_levels.items() if level not in self.names}

    def names_of(self, column: str) -> list[str]:
        """The coded columns of every term that a column of X enters."""
        return [name for term, names in self.terms.items() if column in self.sources[term] for name in names]

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The coded table, for one that has the names of the fitted columns."""
        with quoting(self.text):
            values = self.builder.matrix(_as_fitted(table, self.levels, self.orders), n_rows=len(table))
        bad = ~np.isfinite(values)
        if bad.any():
            first_bad = self.names[bad.any(axis=0).argmax()]
            refuse_rows(
                bad.sum(axis=1) > 0,
                f"The formula gives no finite value of {first_bad!r}",
                "Change the term, such as log(x) to log(x + 1), or drop those rows.",
            )
        return pd.DataFrame(values, index=table.index, columns=self.names, copy=False)
