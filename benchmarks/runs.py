"""Repeating a seeded run, and printing its table."""

import warnings
from collections.abc import Callable, Iterable

import numpy as np
from joblib import Parallel, delayed

Z = 1.959964


def _quietly(run: Callable[[int], object], seed: int) -> object:
    with warnings.catch_warnings(action="ignore"):
        return run(seed)


def repeat(run: Callable[[int], object], runs: int) -> np.ndarray:
    return np.array(Parallel(n_jobs=-1)(delayed(_quietly)(run, seed) for seed in range(runs)))


def text(values: Iterable[float], digits: int = 3) -> str:
    return ", ".join(f"{round(value, digits) + 0:.{digits}f}" for value in np.atleast_1d(values))


def table(title: str, header: str, rows: Iterable[Iterable[str]]) -> None:
    print(f"**{title}**\n\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n", end="\n\n", flush=True)
