"""The columns of each term: products of its factors' columns, with none that earlier terms already span.

A factor with levels has a full coding, an indicator of each level, which spans the same as a constant and its reduced
coding. So a term spans one product for each choice between the constant and the reduced coding of every such factor.
The term keeps the products that no earlier term has, and joins them into full codings where it can. The result is R's
coding whenever that has full rank.
"""

import itertools
import math
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array
from ..messages import MOST_CELLS
from .errors import FormulaError
from .factors import Factor, Table
from .levels import Columns
from .syntax import MOST_TERMS, Parsed, Term, variables

_MOST_CROSSED = 12  # factors with levels in one term, which spans two to that power of products


class Part(NamedTuple):
    """One factor of a product."""

    factor: int  # its place among the formula's factors
    is_reduced: bool


Product = tuple[Part, ...]


class CodedTerm(NamedTuple):
    """A term, whose columns are those of its products."""

    name: str
    products: list[Product]
    multiplier: float
    reads: list[str]  # the columns of X


def _spanned(places: list[int], factors: list[Factor]) -> list[Product]:
    """The products that the term of the factors at these places spans."""
    choices: list[list[Product]] = []
    for place in places:
        if factors[place].reduced is None:
            choices.append([(Part(place, is_reduced=False),)])
        else:
            choices.append([(Part(place, is_reduced=True),), ()])
    return [sum(chosen, ()) for chosen in itertools.product(*choices)]


def _joined(shorter: Product, longer: Product) -> Product | None:
    """The one product that spans both, if `longer` is `shorter` times one reduced factor."""
    extra = set(longer) - set(shorter)
    if len(longer) != len(shorter) + 1 or len(extra) != 1:
        return None
    (added,) = extra
    if not added.is_reduced:
        return None
    return tuple(Part(part.factor, is_reduced=False) if part == added else part for part in longer)


def _simplified(products: list[Product]) -> list[Product]:
    """Fewer products that span the same, found by joining pairs, from the shortest up."""
    kept: list[Product] = []
    for product in sorted(products, key=len):
        for shorter in kept:
            joined = _joined(shorter, product)
            if joined is not None:
                kept.remove(shorter)
                kept = _simplified([*kept, joined])
                break
        else:
            kept.append(product)
    return kept


def _term_name(term: Term) -> str:
    """The factors joined by colons. A column that has a colon of its own is put in backticks."""
    return ":".join(f"`{factor.name}`" if factor.is_column and ":" in factor.name else factor.name for factor in term)


def _without_point(name: str) -> str:
    """A name whose level is written as it is without a formula, such as stage[2] for stage[2.0]."""
    return re.sub(r"\[(-?\d+)\.0\]", r"[\1]", name)


def _row_products(left: Array, right: Array) -> Array:
    """Each column on the left times each on the right. Those on the left change fastest, as in R."""
    return (right[:, :, None] * left[:, None, :]).reshape(len(left), -1)


@dataclass(frozen=True)
class Terms:
    """The factors and the terms of a formula, as a fit learned them."""

    factors: list[Factor]
    terms: list[CodedTerm]

    @classmethod
    def of(cls, parsed: Parsed, data: Table, count: Array | None, n_rows: int) -> Self:
        """Learn from the columns in `data`, whose rows stand for `count` subjects each, or for one."""
        factors = [Factor.of(expression, data, count) for expression in parsed.expressions]
        place_of = {factor.expression: place for place, factor in enumerate(factors)}
        spanned: set[frozenset[Part]] = {frozenset()}  # the intercept
        terms = []
        for term in parsed.terms:
            name = _term_name(term)
            places = [place_of[expression] for expression in variables(term)]
            if sum(factors[place].reduced is not None for place in places) > _MOST_CROSSED:
                raise FormulaError(f"{name} crosses over {_MOST_CROSSED} factors with levels. Cross fewer.")
            new = [product for product in _spanned(places, factors) if frozenset(product) not in spanned]
            spanned.update(frozenset(product) for product in new)
            multiplier = math.prod(float(expression.code) for expression in term if expression.is_number)
            reads = list(dict.fromkeys(column for expression in term for column in expression.reads))
            terms.append(CodedTerm(name, _simplified(new), multiplier, reads))
        learned = cls(factors, terms)
        learned._refuse_too_wide(n_rows, n_read=len(data))
        return learned

    def _columns(self, part: Part) -> Columns:
        factor = self.factors[part.factor]
        if part.is_reduced and factor.reduced is not None:
            return factor.reduced
        return factor.full

    def _width(self, term: CodedTerm) -> int:
        """The number of a term's columns."""
        return sum(math.prod(len(self._columns(part).suffixes) for part in product) for product in term.products)

    def _refuse_too_wide(self, n_rows: int, n_read: int) -> None:
        """Raise if the formula adds more columns to the `n_read` of X than memory would hold."""
        limit = n_read + min(MOST_CELLS // 4 // max(n_rows, 1), MOST_TERMS)
        width = sum(map(self._width, self.terms))
        if width > limit:
            widest = max(self.terms, key=self._width)
            raise FormulaError(
                f"it gives {width:,} columns, {self._width(widest):,} of them for {widest.name}, and with {n_rows:,} "
                f"rows the limit is {limit:,}. Merge rare levels, cross fewer columns, or make a factor strata."
            )

    def names(self, term: CodedTerm) -> list[str]:
        """The names of a term's columns."""
        names = []
        for product in term.products:
            of_factors = []
            for part in product:
                name = self.factors[part.factor].expression.name
                of_factors.append([name + suffix for suffix in self._columns(part).suffixes])
            for backwards in itertools.product(*reversed(of_factors)):  # the first factor changes fastest
                names.append(_without_point(":".join(reversed(backwards))))
        return names

    @property
    def reference_levels(self) -> dict[str, str]:
        """The name that each factor's reference level would have, by that of its first indicator."""
        references = {}
        for factor in self.factors:
            if factor.reduced is None:
                continue
            left_out = [suffix for suffix in factor.full.suffixes if suffix not in factor.reduced.suffixes]
            if len(left_out) == 1:  # other contrasts have other suffixes, and no reference
                name = factor.expression.name
                references[_without_point(name + factor.reduced.suffixes[0])] = _without_point(name + left_out[0])
        return references

    @property
    def learned(self) -> str:
        """The knots, centres and the like, as text that is the same for fits whose columns mean the same."""
        return repr([factor.transforms for factor in self.factors])

    def matrix(self, data: Table, n_rows: int) -> Array:
        """The columns of all the terms, for any rows."""
        values = [factor.values(data, warns=True) for factor in self.factors]
        matrix = np.empty((n_rows, sum(map(self._width, self.terms))), order="F")
        start = 0
        for term in self.terms:
            for product in term.products:
                columns = np.full((n_rows, 1), term.multiplier, dtype=float)
                for part in product:
                    coded = self.factors[part.factor].coded(values[part.factor], self._columns(part))
                    with np.errstate(all="ignore"):  # the caller refuses what is not finite
                        columns = _row_products(columns, coded)
                matrix[:, start : start + columns.shape[1]] = columns
                start += columns.shape[1]
        return matrix
