"""Errors and warnings that point at the caller's data and code."""

import inspect
import warnings
from pathlib import Path

import numpy as np

from .._typing import Array

_PACKAGE = str(Path(__file__).parents[1])
MOST_CELLS = 10**9  # in one array that the caller did not ask for by its size: 8 GB


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_called_from(package: str) -> bool:
    """Whether some caller, however far up, is in a package."""
    frame = inspect.currentframe()
    while frame is not None and not frame.f_globals.get("__name__", "").startswith(package):
        frame = frame.f_back
    return frame is not None


def name_rows(bad: Array) -> str:
    """Name the first few positions at which a mask holds."""
    rows = np.flatnonzero(bad)
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more} (counting from 0)"


def name_some(labels: Array, most: int = 8) -> str:
    """Name the first few of some labels."""
    return f"{labels[:most].tolist()}{' and so on' * (len(labels) > most)}"


def refuse_rows(bad: Array, problem: str, advice: str) -> None:
    """Raise if any row is bad."""
    if bad.any():
        raise ValueError(f"{problem} in {name_rows(bad)}. {advice}")


def refuse_size(n_rows: int, limit: int, method: str, advice: str) -> None:
    """Raise if a method is given more rows than it can finish."""
    if n_rows > limit:
        raise ValueError(f"{method} has a limit of {limit:,} rows, and this sample has {n_rows:,}. {advice}")
