"""The groups of patients that a prognosis tells apart, each of which has its own reach of follow-up.

A column with few values makes groups. But the same model can be written with other columns: a factor's reference level
has none, and a product changes when its parts are shifted. So columns are joined wherever the model has a free effect
for each of their combinations, as it has for the levels of a factor and for the cells of two factors that interact.
"""

import numpy as np
import pandas as pd

from ..._typing import Array

_MOST_GROUPS = 20  # more values than this are no grouping


class _Span:
    """The span of a constant and some whitened columns, which can be asked whether it holds each group's indicator."""

    def __init__(self, W: Array) -> None:
        # A vector in the span is orthogonal to every residual. Any other vector is almost surely not orthogonal to the
        # residual of noise, so that one residual decides, in one pass over the rows.
        noise = np.random.default_rng(0).normal(size=len(W))
        columns = np.c_[np.ones(len(W)), W]
        self._residual = noise - columns @ np.linalg.lstsq(columns, noise, rcond=1e-7)[0]

    def holds(self, codes: Array) -> bool:
        """Whether the indicator of every group in `codes` is a combination of the columns."""
        return bool(np.abs(np.bincount(codes, self._residual)).max() < 1e-5)


def _is_product(name: str, names: set[str]) -> bool:
    """Whether a column is named as a formula names the product of other columns."""
    parts = name.split(":")
    return len(parts) > 1 and names.issuperset(parts)


def groupings(table: pd.DataFrame, W: Array) -> list[Array]:
    """Each way to split the rows of a prognosis's table into a few groups, as a code from 0 for every row.

    W is the same rows, coded and whitened.
    """
    span = _Span(W)
    names = {str(name) for name in table.columns}
    found = []
    factors = []  # the columns that have a free effect for each of their values
    for name, column in table.items():
        codes, values = pd.factorize(column)
        if len(values) > _MOST_GROUPS:
            continue
        if span.holds(codes):
            factors.append(codes)
        elif not _is_product(str(name), names):  # a slope in a few values, such as a dose
            found.append(codes)

    joined = set()
    for first, cells in enumerate(factors):
        if first in joined:
            continue
        for other, codes in enumerate(factors):
            finer = cells * _MOST_GROUPS + codes
            if span.holds(finer):
                cells, _ = pd.factorize(finer)
                joined.add(other)
        if cells.max() < _MOST_GROUPS:
            found.append(cells)
    return found
