"""The coefficients that a name stands for: that of a column of X, of a term, or of one coefficient."""

import re
from typing import Any

import numpy as np

from ..messages import name_some
from ..tables import positions
from .coding import Coding
from .formula import Formula


def _factors(term: str) -> list[str]:
    """The factors of a term such as "arm:sex", in a form that does not depend on their order, spaces or quotes."""
    plain = term.replace(" ", "").replace("`", "").replace('"', "'")
    return sorted(plain.split(":"))


def _places_of_terms(names: list[str], coding: Coding | Formula | None) -> dict[str, list[int]]:
    """The places of each term's coefficients among `names`. Without a coding, each coefficient is a term."""
    place_of = {name: place for place, name in enumerate(names)}
    if coding is None:
        return {name: [place] for name, place in place_of.items()}
    return {term: [place_of[name] for name in coded] for term, coded in coding.terms.items()}


def coefficient_places(
    asked: Any,
    names: list[str],
    coding: Coding | Formula | None,
    argument: str,
    terms: dict[str, list[int]] | None = None,
) -> list[int]:
    """The places among the coefficients, which have these `names`, of all that `asked` stands for.

    A column of X stands for every coefficient that it enters under the `coding`. Failing that, `asked` is one
    coefficient, by name or position; or else a term, with its factors in any order. `terms` holds the places of each
    term, for a model that has more of them than its coding. The error names the caller's `argument`.
    """
    if not isinstance(asked, str):
        return positions([asked], names, argument)
    if coding is not None:
        entered = coding.names_of(asked) or coding.names_of(asked.strip("`"))
        if entered and set(entered) <= set(names):
            return [names.index(name) for name in entered]
    if asked in names:
        return [names.index(asked)]

    if terms is None:
        terms = _places_of_terms(names, coding)
    if asked in terms:
        return terms[asked]
    for term, places in terms.items():
        if _factors(term) == _factors(asked):
            return places
    listed = name_some(np.array(list(terms), dtype=object), most=30)
    raise ValueError(f"{argument} cannot find {asked!r} among the terms {listed}. Strata and offsets have none.")


def _term_of(coefficient: str) -> str:
    """A coefficient's name without its levels or basis numbers, such as "arm:sex" for "arm[b]:sex[male]"."""
    return re.sub(r"\[[^\]]*\](?=:|$)", "", coefficient)


def coefficients_of_terms(terms: Any, coefficients: list[str]) -> list[str]:
    """Those of the `coefficients` that the `terms` name, in the order of the terms and once each. None names all."""
    distinct = list(dict.fromkeys(coefficients))
    if terms is None:
        return distinct
    if isinstance(terms, str):
        terms = [terms]
    picked = []
    for term in terms:
        found = [name for name in distinct if term in (name, _term_of(name))]
        if not found:
            raise ValueError(f"terms names {term!r}, which is not among {distinct}.")
        picked += found
    return list(dict.fromkeys(picked))
