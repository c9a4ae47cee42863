"""Read `rate` or `ratio`, the user's statement of the hazard before referral, for each cause."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.columns import as_numbers, is_number
from ..._inputs.messages import name_some, refuse_rows
from ..._inputs.sample import Sample
from ..._solvers.community.hazards import ConstantHazard, HazardBefore, ProportionalHazard, TabulatedHazard
from ..._typing import Array, Data
from .columns import cox_columns

_N_INTERVALS = 100  # a function of time is read in the middle of each


def stated_values(stated: Any) -> list[Any]:
    """The value for each cause, or the one for all."""
    return list(stated.values()) if isinstance(stated, dict) else [stated]


def check_stated(rate: Any, ratio: Any) -> None:
    """Raise unless exactly one of the two parameters is given, in a form that it may have."""
    if (rate is None) == (ratio is None):
        raise ValueError(
            "Give exactly one of rate and ratio. The data cannot tell the hazard before referral, as nobody is seen "
            "then. rate=0 says that the endpoint cannot come first, and ratio=1 that referral changes nothing."
        )
    if rate is not None:
        for value in stated_values(rate):
            if not (is_number(value, 0) or isinstance(value, str) or callable(value)):
                raise ValueError(
                    "rate is a hazard, so it must be a finite number that is not negative, the name of a column of X, "
                    f"or a function rate(X, t); got {value!r}."
                )
    else:
        for value in stated_values(ratio):
            if not is_number(value, 0):
                raise ValueError(f"ratio multiplies a hazard, so it must be finite and not negative; got {value!r}.")


def rate_columns(rate: Any) -> list[str]:
    """The columns of X that hold rates."""
    return [value for value in stated_values(rate) if isinstance(value, str)]


def by_cause(stated: Any, name: str, subjects: Sample) -> dict[Any, Any]:
    """The value of the parameter `name` for each of the sample's causes in turn. Without causes the key is None."""
    causes = [None] if subjects.causes is None else subjects.causes.tolist()
    if not isinstance(stated, dict):
        is_zero = is_number(stated, 0) and stated == 0
        if name == "rate" and len(causes) > 1 and not is_zero:
            raise ValueError(
                f"y has the causes {causes}, so rate must be a dict with a value for each. Give 0 for a cause that "
                "cannot come before referral."
            )
        return dict.fromkeys(causes, stated)
    if subjects.causes is None:
        raise ValueError(f"{name} is a dict by cause, but y has no causes. Give one value, or build y with cause=...")
    for cause in stated:
        if cause not in causes:
            raise ValueError(f"{name} names the cause {cause!r}, but the events of y have only the causes {causes}.")
    for cause in causes:
        if cause not in stated:
            raise ValueError(f"{name} has no value for the cause {cause!r}. Give 0 if it cannot come before referral.")
    return {cause: stated[cause] for cause in causes}


def _column_of_rates(X: Data, name: str) -> Array:
    if not isinstance(X, pd.DataFrame):
        raise ValueError(f"rate={name!r} names a column, so X must be a table with named columns.")
    if name not in X:
        raise ValueError(f"rate={name!r} is not among the columns of X, which are {name_some(X.columns)}.")
    return as_numbers(X[name], f"The column {name!r} of X, which is the rate,")


def _rates_at(function: Callable[[Data, float], Data], X: Data, time: float, n_rows: int) -> Array:
    """Call the user's function for one time, and check what it returns."""
    rates = np.asarray(function(X, time), dtype=float)
    if rates.shape not in ((), (1,), (n_rows,)):
        raise ValueError(
            f"rate(X, t) must return one number, or one for each of the {n_rows} rows of X; it returned the shape "
            f"{rates.shape}. t is a single time."
        )
    rates = np.broadcast_to(rates, n_rows)
    is_hazard = (rates >= 0) & (rates < np.inf)
    refuse_rows(~is_hazard, f"rate(X, {time:.4g}) is negative, infinite or NaN", "A hazard is finite, and at least 0.")
    return rates


def hazard_from_rate(rate: Any, X: Data, subjects: Sample, end: float, multiple: float) -> HazardBefore:
    """A `multiple` of the hazard up to the time `end`, from a number, the name of a column, or a function."""
    if isinstance(rate, str):
        return ConstantHazard(multiple * _column_of_rates(X, rate)[subjects.rows])
    if not callable(rate):
        return ConstantHazard(np.full(len(subjects), multiple * float(rate)))
    knots = end * np.linspace(0, 1, _N_INTERVALS + 1) ** 2  # finer at first, where a hazard may fall fast
    X = X.copy() if X is not None else X  # the function is the user's, and may write to it
    at_knots = np.zeros((len(subjects), len(knots)), order="F")
    for k in range(_N_INTERVALS):
        rates = multiple * _rates_at(rate, X, float(knots[k] + knots[k + 1]) / 2, subjects.n_input)
        at_knots[:, k + 1] = at_knots[:, k] + rates[subjects.rows] * (knots[k + 1] - knots[k])
    return TabulatedHazard(knots, at_knots)


def hazards_from_ratios(
    ratios: dict[Any, float], model: Any, X: Data, y: Array, subjects: Sample, referral: Array, groups: list[str]
) -> list[HazardBefore]:
    """For each cause, its ratio times its hazard after referral, given the columns that the `model` uses.

    `groups` are those of them that make its `by` or its strata.
    """
    if not any(ratios.values()):
        return [ConstantHazard(np.zeros(len(subjects))) for _ in ratios]
    if subjects.last_free is not None:
        raise ValueError("ratio needs the exact times of the events after referral, but y has last_free. Give rate.")
    if not (subjects.event & (subjects.time > referral)).any():
        raise ValueError("y has no event after referral, so there is no hazard for ratio to multiply. Give rate.")
    values, stratum = cox_columns(model, X, y, groups)
    return [
        ProportionalHazard.of(ratio, subjects.of_cause(cause), referral, values[subjects.rows], stratum[subjects.rows])
        for cause, ratio in ratios.items()
    ]
