"""What scikit-learn's selectors, such as RFE and SelectFromModel, get from a model.

A selector reads `coef_`, takes it for one number for each column of X, and tells the model nothing. scikit-learn has no
tag or hook by which a model can say otherwise: `feature_importances_` is read only where there is no `coef_`. So only
the call stack shows that a selector is at work.
"""

import inspect
from collections.abc import Callable
from types import FrameType
from typing import Any

from ..._typing import Array

_SELECTORS = "sklearn.feature_selection"


def _is_in_selector(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith(_SELECTORS)


def _is_called_by_selector() -> bool:
    """Whether some caller, however far up, is a selector."""
    frame = inspect.currentframe()
    while frame is not None and not _is_in_selector(frame):
        frame = frame.f_back
    return frame is not None


def _is_read_by_selector() -> bool:
    """Whether the code that is reading an attribute is a selector's own. Wrappers that forward it do not count."""
    frame = inspect.currentframe()
    while frame is not None and (frame.f_globals is globals() or frame.f_code.co_name == "__getattr__"):
        frame = frame.f_back
    return frame is not None and _is_in_selector(frame)


def refuse_selector(*, is_coded: bool) -> None:
    """Raise if a selector is using a model that `is_coded`, so that its coefficients are not those of X's columns."""
    if is_coded and _is_called_by_selector():
        raise ValueError(
            "A selector such as RFE or SelectFromModel needs one coefficient for each column of X, which a model with "
            "strata, categories, an offset, a formula, time_varying or a column of rates lacks. Choose the "
            "columns with a bare TruncatedCoxnetCV."
        )


def is_given_some_columns() -> bool:
    """Whether a caller is a selector that refits the model to subsets of the columns, as arrays without names."""
    if not _is_called_by_selector():
        return False
    from sklearn.feature_selection import RFE, SequentialFeatureSelector  # slow to import, unless one is at work

    frame = inspect.currentframe()
    while frame is not None:
        if _is_in_selector(frame) and isinstance(frame.f_locals.get("self"), RFE | SequentialFeatureSelector):
            return True
        frame = frame.f_back
    return False


class Coefficients:
    """A model's `coef_`. It is an ordinary attribute, except that a selector gets `for_selector(model)` instead.

    That function returns one coefficient for each column of X, or raises. So a model that was fitted beforehand is
    guarded too.
    """

    def __init__(self, for_selector: Callable[[Any], Array]) -> None:
        self._for_selector = for_selector

    def __get__(self, model: Any, owner: type | None = None) -> Array:
        if model is None or "coef_" not in vars(model):
            raise AttributeError("coef_ is set by fit.")
        if _is_read_by_selector():
            return self._for_selector(model)
        return vars(model)["coef_"]

    def __set__(self, model: Any, value: Array) -> None:
        vars(model)["coef_"] = value

    def __delete__(self, model: Any) -> None:
        del vars(model)["coef_"]


def regression_coefficients(model: Any) -> Array:
    """A fitted regression's coefficients, as a selector takes them."""
    refuse_selector(is_coded=model._fit.encoder.coding is not None or model._options.time_varying is not None)
    return vars(model)["coef_"]
