"""The function C() of a formula, and the columns that a factor's levels become."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .errors import FormulaError


class Columns(NamedTuple):
    """One way to code a factor."""

    suffixes: list[str]  # which follow the factor's name, such as "[II]"
    matrix: Any  # sparse, (levels, columns); or for a factor of numbers, (its own columns, columns)


@dataclass(frozen=True)
class Treatment:
    """An indicator of each level but the reference, which by default is the first."""

    reference: Any = None


@dataclass(frozen=True)
class Levels:
    """What C() gives: values that are levels, and how to code them."""

    data: Any
    contrasts: Any = None
    _: KW_ONLY
    levels: Any = None  # all of them, in order; by default those that occur
    spans_intercept: bool = True  # False keeps an indicator of every level

    def __post_init__(self) -> None:
        if self.levels is not None and not np.iterable(self.levels):
            raise FormulaError(f"levels must list the levels in order, as in ['b', 'a']; got {self.levels!r}.")


def selected(labels: list[Any], places: list[int]) -> Columns:
    """The coding that keeps the indicators, or the columns, at some places among those with these labels."""
    matrix = sparse.eye_array(len(labels), format="csr")[:, places]
    return Columns([f"[{labels[place]}]" for place in places], matrix)


def _by_treatment(levels: list[Any], reference: Any) -> tuple[Columns, Columns]:
    if reference is None:
        reference = levels[0]
    if reference not in levels:
        raise FormulaError(f"the reference {reference!r} is not a level. Use one of {levels[:20]}.")
    places = list(range(len(levels)))
    full = selected(levels, places)
    places.remove(levels.index(reference))
    return full, selected(levels, places)


def _by_formulaic(levels: list[Any], contrasts: Any, *, reduced: bool) -> Columns:
    """A coding by contrasts such as contr.sum, or by the caller's own matrix or dict of them."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    try:
        if isinstance(contrasts, type):
            contrasts = contrasts()
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        table = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
        matrix = sparse.csr_array(np.asarray(table, dtype=float))
    except (IndexError, TypeError, ValueError) as error:
        raise FormulaError(
            f"the contrasts do not fit the levels {levels[:20]}. Choose the reference with C(x, Treatment('level'))."
        ) from error
    template = contrasts.get_factor_format(levels, reduced_rank=reduced).replace("[T.", "[")
    return Columns([template.format(name="", field=label) for label in table.columns], matrix)


def codings(levels: list[Any], contrasts: Any) -> tuple[Columns, Columns]:
    """The full coding of some levels, whose columns span the intercept, and the reduced one, whose columns do not."""
    if contrasts is None or contrasts is Treatment:
        contrasts = Treatment()
    if len(levels) == 1:  # it stays as a constant column, of which the fit warns
        return selected(levels, [0]), Columns([""], sparse.csr_array((1, 1)))
    if isinstance(contrasts, Treatment):
        return _by_treatment(levels, contrasts.reference)
    return _by_formulaic(levels, contrasts, reduced=False), _by_formulaic(levels, contrasts, reduced=True)
