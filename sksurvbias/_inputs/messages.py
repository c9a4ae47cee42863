"""Errors and warnings that point at the caller's data and code."""

import inspect
import warnings
from pathlib import Path

import numpy as np

from .._typing import Array

_PACKAGE = str(Path(__file__).parents[1])
MOST_CELLS = 10**9  # in one array that the caller did not ask for by its size: 8 GB


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the nearest calling line outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def is_called_from(package: str) -> bool:
    """Whether some caller, however far up, is in a package."""
    frame = inspect.currentframe()
    while frame is not None and not frame.f_globals.get("__name__", "").startswith(package):
        frame = frame.f_back
    return frame is not None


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
