"""What a table, a test or an interval estimates. `pool` combines only results that agree in that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from inspect import signature
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from ..._inputs.messages import warns_once
from ..._inputs.tables import column_names
from ..._solvers.estimate import ChiSquaredResult, Interval, _DescribedInterval, _NotedResult
from ..._typing import Data
from .base import StatesPopulation, Supervised

Method = TypeVar("Method", bound=Callable[..., Any])

# These parameters choose how a thing is estimated, and may be seeded or tuned for each imputation.
_OF_METHOD = (
    "alpha",
    "check",
    "max_weight",
    "n_jobs",
    "n_paths",
    "n_resamples",
    "random_state",
    "stabilize",
    "ties",
    "variance",
    "verbose",
    "zeta",
)
_DATA = "self", "X", "y", "sample_weight"
_MOST_VALUES = 20  # of a column, by which two contrasts are told apart


def _in_words(value: Any) -> str:
    """A setting as text that is the same for equal values. Data and functions give only their kind."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):.12g}"
    if isinstance(value, str):
        return repr(str(value))
    if value is None or isinstance(value, bool):
        return str(value)
    if isinstance(value, Supervised):
        return type(value).__name__
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return str(list(value))
    if isinstance(value, list | tuple) and len(value) <= 2:  # such as the ends of a period
        return f"[{', '.join(_in_words(item) for item in value)}]"
    return "given"


def _estimand(model: Supervised, method: str, arguments: dict[str, Any]) -> dict[str, str]:
    """The class of a model and its settings, with the method that gave a table and its arguments."""
    estimand = {"model": type(model).__name__, "method": method}
    for name, value in model.get_params().items():
        own_name = name.rpartition("__")[2]  # without that of any wrapper
        if own_name not in _OF_METHOD:
            estimand[name] = _in_words(value)
    for name, value in arguments.items():
        is_in_index = name == "values" or (name == "times" and not isinstance(value, Real))
        if name not in (*_DATA, "level") and not is_in_index:
            estimand[name] = _in_words(value)
    return estimand


def poolable(method: Method) -> Method:
    """Mark a method that returns a table with limits at a `level`, so that the table says what it estimates.

    Its `attrs` then have that `level`, the `estimand`, and the `follow_up` of the fit. What the arguments do not
    show, the method may put in `attrs["own_estimand"]`. One call gives each warning once.
    """
    parameters = signature(method)

    @wraps(method)
    def marked(model: Supervised, *arguments: Any, **options: Any) -> Any:
        table = method(model, *arguments, **options)
        call = parameters.bind(model, *arguments, **options)
        call.apply_defaults()
        follow_up = model._follow_up
        table.attrs["level"] = call.arguments["level"]
        own_estimand = table.attrs.pop("own_estimand", {})
        table.attrs["estimand"] = _estimand(model, method.__name__, call.arguments) | own_estimand
        table.attrs["follow_up"] = [follow_up.n_subjects, follow_up.n_events, follow_up.mean_time]
        return table

    return cast(Method, warns_once(marked))


def poolable_interval(method: Method) -> Method:
    """Mark a method that returns an `Interval`, so that the interval says what it estimates."""
    parameters = signature(method)

    @wraps(method)
    def marked(model: Supervised, *arguments: Any, **options: Any) -> Interval:
        interval = _DescribedInterval(*method(model, *arguments, **options))
        call = parameters.bind(model, *arguments, **options)
        call.apply_defaults()
        population = cast(StatesPopulation, model).population_
        interval.estimand = _estimand(model, method.__name__, call.arguments) | {"population": population}
        return interval

    return cast(Method, warns_once(marked))


def described_test(result: ChiSquaredResult, method: str, model: Any = None, **settings: Any) -> ChiSquaredResult:
    """The same result, which now says what was tested: by which `method`, in any `model`, and with what settings."""
    described = cast(_NotedResult, result.noting())
    if model is None:
        described.estimand = {"method": method} | {name: _in_words(value) for name, value in settings.items()}
    else:
        described.estimand = _estimand(model, method, settings)
    return described


class HasOverallTest(ABC):
    """A result with several tests, of which `pool` combines the overall one."""

    @abstractmethod
    def _overall(self) -> ChiSquaredResult:
        """The test of everything together."""


def estimand_of(result: pd.DataFrame | ChiSquaredResult | Interval) -> dict[str, str]:
    """What a result says that it estimates, with any population. It is empty for one that the caller has made."""
    if isinstance(result, _NotedResult | _DescribedInterval):
        return dict(result.estimand or {})
    if not isinstance(result, pd.DataFrame):
        return {}
    estimand = dict(result.attrs.get("estimand", {}))
    if result.attrs.get("population"):
        estimand["population"] = result.attrs["population"]
    return estimand


def _values_in_words(values: np.ndarray) -> str:
    """The values of a column as short text that is the same for equal values."""
    words = [_in_words(value) for value in values[:_MOST_VALUES]]
    if len(set(words)) == 1:
        return words[0]
    return ", ".join(words)


def contrasted_values(X: Data, reference: Data, unused: list[str], n_subjects: int) -> dict[str, str]:
    """What a contrast estimates: the values of X and of the reference, in the columns in which the two differ.

    The other columns may hold imputed values, which cancel. So may an X with a row for each of the fit's `n_subjects`,
    whose values are therefore left out.
    """
    rows = np.asarray(X[:_MOST_VALUES], dtype=object)
    base = np.asarray(reference[:_MOST_VALUES], dtype=object)
    of_rows = []
    of_reference = []
    for name, values, base_values in zip(column_names(X), rows.T, base.T, strict=True):
        if name not in unused and (values != base_values).any():
            of_rows.append(f"{name}={_values_in_words(values)}")
            of_reference.append(f"{name}={_values_in_words(base_values)}")
    estimand = {"reference": f"({'; '.join(of_reference)})"}
    if len(X) < n_subjects:
        estimand["X"] = f"({'; '.join(of_rows)})"
    return estimand
