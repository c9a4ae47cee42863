"""Check that the tables of several imputations are of one analysis, from what they say of themselves."""

import re

import numpy as np
import pandas as pd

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


def _refuse_other_estimands(tables: list[pd.DataFrame]) -> None:
    """Raise if two tables differ in their model, their quantity or their population."""
    estimands = []
    for table in tables:
        estimand = dict(table.attrs.get("estimand", {}))
        if table.attrs.get("population"):
            estimand["population"] = _people(table.attrs["population"])
        estimands.append(estimand)
    first, *others = estimands
    for other in others:
        for name, value in first.items():
            if other.get(name, value) != value:
                raise ValueError(
                    f"The results must be of one model and one quantity, but the {name} is {value} in one and "
                    f"{other[name]} in another. Their mean would estimate nothing. Pool the same analysis of each "
                    "imputation."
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
    _refuse_other_estimands(tables)
    _warn_of_other_outcomes(tables)
