"""Errors and warnings that point at the caller's data and code."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np

from .._typing import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The warnings that the user's present call has given, if it is marked `warns_once`.
_GIVEN: ContextVar[set[tuple[str, type[Warning]]] | None] = ContextVar("given", default=None)
_PACKAGE = str(Path(__file__).parents[1])
MOST_CELLS = 10**9  # in one array that the caller did not ask for by its size: 8 GB


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the nearest calling line outside this package."""
    given = _GIVEN.get()
    if given is not None and (message, category) in given:
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
    if given is not None:
        given.add((message, category))


def warns_once(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function that repeats a fit or a prediction, so that one call of it gives each warning once."""

    @wraps(function)
    def marked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if _GIVEN.get() is not None:  # a caller keeps the account already
            return function(*arguments, **options)
        token = _GIVEN.set(set())
        try:
            return function(*arguments, **options)
        finally:
            _GIVEN.reset(token)

    return marked


@contextmanager
def ignoring(category: type[Warning] = Warning, containing: str = "") -> Iterator[None]:
    """Hide the warnings of a category that hold some text. The same call may still give them afterwards."""
    given = _GIVEN.get()
    if given is None:
        given = set()
    given_before = set(given)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f"(?s).*{re.escape(containing)}", category)
            yield
    finally:
        for message, kind in given - given_before:
            if issubclass(kind, category) and containing in message:
                given.remove((message, kind))


def name_rows(bad: Array) -> str:
    """The first few positions at which a mask is true, in words such as "rows 3, 8 (counting from 0)"."""
    rows = np.flatnonzero(bad)
    noun = "rows" if len(rows) > 1 else "row"
    listed = ", ".join(str(row) for row in rows[:5])
    if len(rows) > 5:
        listed += f" and {len(rows) - 5} more"
    return f"{noun} {listed} (counting from 0)"


def name_some(labels: Array, most: int = 8) -> str:
    """The first few labels, as a list for a message."""
    listed = str(labels[:most].tolist())
    if len(labels) > most:
        listed += " and so on"
    return listed


def refuse_rows(bad: Array, problem: str, advice: str) -> None:
    """Raise a ValueError that names the rows, if the mask `bad` is true for any."""
    if bad.any():
        raise ValueError(f"{problem} in {name_rows(bad)}. {advice}")


def refuse_size(n_rows: int, limit: int, method: str, advice: str) -> None:
    """Raise if a method is given more rows than it can finish."""
    if n_rows > limit:
        raise ValueError(f"{method} has a limit of {limit:,} rows, and this sample has {n_rows:,}. {advice}")
