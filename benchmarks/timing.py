"""Timing our work and a peer's in turns, so that a slow spell of the machine falls on both."""

import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from multiprocessing import get_context

import numpy as np
import peers
from sklearn.base import clone
from workloads import clinic

from sksurvbias._kernels.compile import DeferredKernel

Rows = Iterator[tuple[str, ...]]  # of a Markdown table
Timer = Callable[[], float]  # it does some work once, and gives the seconds

_TURNS = 5
_FEWER_TURNS = 3  # if the first takes over `_LONG_TURN` seconds
_LONG_TURN = 3.0
_WARM_UP_ROWS = 150_000  # enough to load the kernels that only large fits use
DeferredKernel.python_seconds = np.inf  # compile at once, or a time would depend on what the cache holds


def timed(work: Callable[..., object], *arguments: object, **options: object) -> Timer:
    """The timer of a call."""

    def timer() -> float:
        start = time.perf_counter()
        work(*arguments, **options)
        return time.perf_counter() - start

    return timer


@lru_cache(maxsize=4)
def _made(data: Callable, n: int) -> tuple:
    return data(n)


@dataclass(frozen=True)
class Fit:
    """The timer of one of our fits to `data(n)`."""

    model: object
    n: int
    data: Callable = clinic

    def warm_up(self) -> None:
        warnings.simplefilter("ignore")
        clone(self.model).fit(*_made(self.data, min(self.n, _WARM_UP_ROWS)))

    def __call__(self) -> float:
        return timed(clone(self.model).fit, *_made(self.data, self.n))()


def _peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


class SeparateFit:
    """The timer of a `Fit` in a process of its own, whose peak memory is that of making the data and fitting once."""

    def __init__(self, model: object, n: int, data: Callable = clinic) -> None:
        self._fit = Fit(model, n, data)
        self._process = ProcessPoolExecutor(1, get_context("forkserver"))  # a spawned one would inherit our peak
        self._process.submit(self._fit.warm_up).result()
        self.peak: float | None = None

    def __call__(self) -> float:
        taken = self._process.submit(self._fit).result()
        if self.peak is None:
            self.peak = self._process.submit(_peak_gigabytes).result()
        return taken

    def close(self) -> None:
        self._process.shutdown()


def two_digits(value: float) -> str:
    """A number to two digits, which is all that the noise allows."""
    rounded = float(f"{value:.2g}")
    decimals = max(1 - int(np.floor(np.log10(rounded))), 0)
    return f"{rounded:.{decimals}f}"


def _in_turns(ours: Timer, peer: Timer) -> np.ndarray:
    """The seconds of each, as (turns, 2)."""
    for timer in (ours, peer):
        if isinstance(timer, Fit):
            timer.warm_up()
    turns = [(ours(), peer())]
    n_turns = _FEWER_TURNS if sum(turns[0]) > _LONG_TURN else _TURNS
    turns += [(ours(), peer()) for _ in range(n_turns - 1)]
    return np.array(turns)


def race(work: str, ours: Timer, name: str, peer: Timer, peak: float | None = None) -> tuple[str, ...]:
    """A row of the table: the median times, any peak memory, and the median ratio of a turn with its range."""
    try:
        turns = _in_turns(ours, peer)
    except peers.Missing as missing:
        return work, "", "", f"skipped: no {missing}", ""
    finally:
        if isinstance(ours, SeparateFit):
            peak = ours.peak
            ours.close()
    our_time, peer_time = map(two_digits, np.median(turns, axis=0))
    ratios = turns[:, 0] / turns[:, 1]
    least, median, most = map(two_digits, np.quantile(ratios, [0, 0.5, 1]))
    memory = "" if peak is None else f"{two_digits(peak)} GB"
    return work, f"{our_time} s", memory, f"{name}, {peer_time} s", f"{median} ({least} to {most})"


def print_rows(rows: Rows) -> None:
    for row in rows:
        print(f"| {' | '.join(row)} |" if row else "", flush=True)
