"""Check that the results of several imputations are of one analysis, from what they say of themselves."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.core.estimand import estimand_of
from .._inputs.messages import warn

# The shares by which imputations may differ in the number of subjects, the number of events, and the mean time.
_SLACK = np.array([0.02, 0.02, 0.1])
_SIZES = "subjects", "events", "mean time"


def _people(population: str) -> str:
    """The kind of people that a `population_` names, and any group, without the ranges that an imputation may move."""
    # "Everyone with an origin" may go on to name a first time, in some imputations only.
    opening_words = " ".join(re.findall(r"\w+", population)[:4])
    group = re.search("only those with [^;]*", population)
    return repr(f"{opening_words} ... {group[0]}" if group else f"{opening_words} ...")


def refuse_other_estimands(results: Sequence[Any]) -> None:
    """Raise if two tables, tests or intervals differ in their model, their quantity or their population."""
    first_seen: dict[str, str] = {}
    for result in results:
        other = estimand_of(result)
        if "population" in other:
            other["population"] = _people(other["population"])
        for name in other:
            value = first_seen.setdefault(name, other[name])
            if other[name] != value:
                raise ValueError(
                    f"The results must be of one model and one quantity, but the {name} is {value} in one and "
                    f"{other[name]} in another. Their mean would estimate nothing. Pool the same analysis of each "
                    "imputation."
                )


def _refuse_other_knots(tables: list[pd.DataFrame]) -> None:
    """Raise if summaries hold coefficients that mean different things, as their knots or centres differ."""
    knots = []
    for table in tables:
        if "knots" in table.attrs and table.index.isin(table.attrs["knots"]["rows"]).any():
            knots.append(table.attrs["knots"])
    if len({one["formula"] for one in knots}) > 1:
        raise ValueError(
            "The formula's knots or centres differ between the fits, so their coefficients mean different things. "
            "Write them in the formula, such as ns(x, knots=[1, 2], lower_bound=0, upper_bound=5)."
        )
    if len({one["time"] for one in knots}) > 1:
        raise ValueError(
            "The knots of the TimeInteraction differ between the fits, so their coefficients mean different things. "
            "Give it the first fit's knots_ as its knots, and fit the others again."
        )


def _warn_of_other_outcomes(tables: list[pd.DataFrame]) -> None:
    """Warn if the fits differ much in their follow-up. That is no error, as the outcome itself may be imputed."""
    sizes = np.array([table.attrs.get("follow_up", [0, 0, 0]) for table in tables])
    if not sizes[:, 0].all():  # some table does not say
        return
    least = sizes.min(axis=0)
    greatest = sizes.max(axis=0)
    differs = greatest - least > _SLACK * greatest
    if differs.any():
        k = differs.argmax()
        warn(
            f"The fits range from {least[k]:.6g} to {greatest[k]:.6g} in their {_SIZES[k]}, so they seem to be of "
            "different outcomes or cohorts, whose mean estimates nothing. Unless that difference was itself imputed, "
            "pool fits of one outcome in one cohort.",
            UserWarning,
        )


def check_same_analysis(tables: list[pd.DataFrame]) -> None:
    """Raise if the tables are of different things, and warn if they seem to be of different outcomes."""
    refuse_other_estimands(tables)
    _refuse_other_knots(tables)
    _warn_of_other_outcomes(tables)
