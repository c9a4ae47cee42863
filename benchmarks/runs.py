"""Repeating a seeded run, and printing its table."""

import re
import warnings
from collections.abc import Callable, Iterable

import numpy as np
from joblib import Parallel, delayed

Z = 1.959964
TERMS, QUARTILES = ("Term", ["x0", "x1", "x2"]), ("Quartile", ["first", "second", "third"])


def _quietly(run: Callable[[int], object], seed: int) -> object:
    with warnings.catch_warnings(action="ignore"):
        return run(seed)


def repeat(run: Callable[[int], object], runs: int) -> np.ndarray:
    return np.array(Parallel(n_jobs=-1)(delayed(_quietly)(run, seed) for seed in range(runs)))


def text(values: Iterable[float], digits: int = 3) -> str:
    return ", ".join(f"{round(value, digits) + 0:.{digits}f}" for value in np.atleast_1d(values))


def _one_to_a_cell(row: Iterable[str], labels: list[str]) -> list[list[str]]:
    """A row whose cells list several numbers, as a row for each label. Its other cells stand in the first."""
    name, *cells = row
    parts = [cell.split(", ") if re.match(r"-?[\d.]+, ", cell) else [cell] for cell in cells]
    n_rows = max(map(len, parts))
    return [
        ["" if k else name, labels[k] * (n_rows > 1), *(part[k] if k < len(part) else "" for part in parts)]
        for k in range(n_rows)
    ]


def table(title: str, header: str, rows: Iterable[Iterable[str]], each: tuple[str, list[str]] | None = None) -> None:
    """Print Markdown. `each` names a new second column, and labels the numbers of cells that list several."""
    if each:
        header = header.replace("|", f"| {each[0]} |", 1)
        rows = [line for row in rows for line in _one_to_a_cell(row, each[1])]
    print(f"**{title}**\n\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n", end="\n\n", flush=True)
