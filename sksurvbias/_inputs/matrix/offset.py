"""The offset: the part of a linear predictor that is known, so that its coefficient is fixed at 1."""

import re
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Array, Data
from ..columns import as_numbers, is_numeric
from ..messages import name_some
from ..tables import column_names, positions
from .formula import Formula, columns_named

_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_CALL = re.compile(r"(?<![\w.])offset\s*\(")


class SplitFormula(NamedTuple):
    """A formula taken apart."""

    terms: Any  # the formula with a 1, which adds nothing, in the place of each offset
    offsets: list[str]  # the argument of each offset(...)


def _depths(text: str) -> Array:
    """The number of brackets that are open after each letter."""
    opens = np.array([letter in "([{" for letter in text], dtype=int)
    closes = np.array([letter in ")]}" for letter in text], dtype=int)
    return np.cumsum(opens - closes)


def split_offsets(formula: Any) -> SplitFormula:
    """Take the terms offset(...) out of a formula. Anything but text is given back as it is."""
    if not isinstance(formula, str):
        return SplitFormula(formula, [])
    # Names in backticks and levels in quotes may hold any letter, so they are hidden from the search.
    hidden = _QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    depth = _depths(hidden)
    terms = ""
    offsets = []
    copied = 0  # the letters up to here have gone to `terms` or to `offsets`
    for call in _CALL.finditer(hidden):
        closings = call.end() + np.flatnonzero(depth[call.end() :] == 0)
        if len(closings) == 0:
            raise ValueError(f"In formula={formula!r}, the bracket of an offset(...) is never closed.")
        end = closings[0] + 1
        is_outermost = depth[call.end() - 1] == 1
        sign_before = hidden[: call.start()].rstrip()[-1:]
        sign_after = hidden[end:].lstrip()[:1]
        if not (is_outermost and sign_before in ("", "+") and sign_after in ("", "+", "-")):
            raise ValueError(
                f"In formula={formula!r}, each offset(...) must be a term of its own that is added with +, as its "
                "coefficient is fixed at 1. Put any sign, product or function inside it, such as offset(-2 * x)."
            )
        terms += formula[copied : call.start()] + "1"
        offsets.append(formula[call.end() : end - 1].strip())
        copied = end
    return SplitFormula(terms + formula[copied:], offsets)


def _fitted_term(expression: str, table: pd.DataFrame, formula: str, count: Array | None) -> Formula:
    """The argument of one offset(...) of a `formula`, as a formula of one column."""
    name = f"offset({expression})"
    if columns_named(f"I({expression})", table.columns, formula).isdisjoint(table.columns):
        raise ValueError(f"In formula={formula!r}, {name} names no column of X, which has {name_some(table.columns)}.")
    term = Formula.of(f"I({expression})", table, others=list(table), text=formula, count=count)
    # A level adds its name to the term's, and so does each of several columns.
    if term.names != list(term.terms):
        raise ValueError(f"In formula={formula!r}, {name} must give one number for each row, and not levels.")
    return replace(term, terms={name: [name]}, sources={name: term.columns})


def _position(column: Any, names: list[str]) -> int:
    """The place among the columns of X of the one that the parameter `offset` names."""
    if isinstance(column, bool) or not isinstance(column, str | Integral):
        raise ValueError(
            f"offset must be the name or the position of one column of X; got {column!r:.60}. Put the values in X, so "
            'that they follow its rows. To add up several columns, write formula=". + offset(a + b)".'
        )
    return positions(column, names, "offset")[0]


def _column_values(X: Data, place: int) -> Array:
    """The column of X that is the offset, if it is finite numbers."""
    if sparse.issparse(X):
        column = pd.Series(X[:, [place]].toarray().ravel())
    elif isinstance(X, pd.DataFrame):
        column = X.iloc[:, place]
    else:
        column = pd.Series(X[:, place])
    label = f"The offset {column_names(X)[place]!r}"
    if isinstance(column.dtype, pd.CategoricalDtype) or not is_numeric(column.to_numpy()):
        raise ValueError(
            f"{label} must hold numbers, not text, categories or dates, as it is added to the linear predictor. Give "
            "each row its known effect, such as a log hazard ratio."
        )
    return as_numbers(column, label, negative=True)


@dataclass(frozen=True)
class Offset:
    """The sum of a column of X, if there is one, and of a formula's terms offset(...)."""

    name: str  # such as "offset(dose)"
    place: int | None  # of the column
    terms: list[Formula]
    reads: list[int]  # the places of all the columns of X that enter it

    @classmethod
    def of(cls, X: Data, column: Any, formula: Any = None, count: Array | None = None) -> Self | None:
        """The offset of a model with these parameters, or None.

        With a formula, X is a table with named columns, each of whose rows stands for `count` subjects, or for one.
        """
        names = column_names(X)
        expressions = split_offsets(formula).offsets
        if column is None and not expressions:
            return None
        terms = [_fitted_term(expression, X, formula, count) for expression in expressions]
        reads = [names.index(name) for term in terms for name in term.columns]

        place = None
        if column is not None:
            place = _position(column, names)
            if names[place] in [expression.strip("`") for expression in expressions]:
                raise ValueError(
                    f"{names[place]!r} is the offset and is also in an offset(...) of the formula, so it would count "
                    "twice. Leave one out."
                )
            expressions = [names[place], *expressions]
            reads.append(place)
        return cls(f"offset({' + '.join(expressions)})", place, terms, reads)

    def values(self, X: Data) -> Array:
        """Each row's offset. For the terms of a formula, X must be a table with the fitted names."""
        total = np.zeros(X.shape[0])
        if self.place is not None:
            total += _column_values(X, self.place)
        for term in self.terms:
            total += term.apply(X).to_numpy()[:, 0]
        return total
