"""What a table of results estimates. `pool` combines only tables that agree in that."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from numbers import Real
from typing import Any, TypeVar, cast

from .base import Supervised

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


def _in_words(value: Any) -> str:
    """A setting as text that is the same for equal values. Data and functions give only their kind."""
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

    Its `attrs` then have that `level`, the `estimand`, and the `follow_up` of the fit.
    """
    parameters = signature(method)

    @wraps(method)
    def marked(model: Supervised, *arguments: Any, **options: Any) -> Any:
        table = method(model, *arguments, **options)
        call = parameters.bind(model, *arguments, **options)
        call.apply_defaults()
        follow_up = model._follow_up
        table.attrs["level"] = call.arguments["level"]
        table.attrs["estimand"] = _estimand(model, method.__name__, call.arguments)
        table.attrs["follow_up"] = [follow_up.n_subjects, follow_up.n_events, follow_up.mean_time]
        return table

    return cast(Method, marked)
