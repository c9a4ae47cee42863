"""Sharing the passes over a large sample among threads.

A fit opens `threads`, and the code beneath it calls `in_threads` or `together`, which work with or without that. The
work is always cut into the same pieces, however many threads there are, so no result depends on their number.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from joblib import effective_n_jobs
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

MANY_ROWS = 2**15  # with fewer, threads cost more than they save
_NARROW = 64  # with so few columns, the threads of BLAS gain nothing, and keep the cores from ours


class _Pool(NamedTuple):
    """The threads that work beside the caller's own."""

    executor: ThreadPoolExecutor
    n_threads: int
    process: int  # a forked process inherits the pool, but not its threads


_POOL: ContextVar[_Pool | None] = ContextVar("pool", default=None)


@contextmanager
def threads(n_jobs: int | None, n_rows: int, n_columns: int) -> Iterator[None]:
    """Within this context, `in_threads` uses `n_jobs` threads, the caller's included, if the data have many rows."""
    if n_rows < MANY_ROWS:
        yield
        return
    n_others = effective_n_jobs(n_jobs) - 1
    n_blas_threads = 1 if n_columns <= _NARROW else None  # None sets no limit
    # Unlike joblib's, this pool hands back a short task's result without a wait. It starts no thread until it is used.
    with ThreadPoolExecutor(max(n_others, 1)) as executor:
        token = _POOL.set(_Pool(executor, n_others, os.getpid()) if n_others else None)
        try:
            with threadpool_limits(n_blas_threads, "blas"):
                yield
        finally:
            _POOL.reset(token)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The list of `function(item)` for each item, computed in threads within `threads`, and otherwise in turn.

    No call may write what another reads. The first item always runs in the caller's thread.
    """
    listed = list(items)
    pool = _POOL.get()
    if pool is None or pool.process != os.getpid() or len(listed) < 2:
        return [function(item) for item in listed]

    results: dict[int, Result] = {}
    waiting = iter(range(1, len(listed)))  # all threads draw from this one iterator, so each item is taken once

    def work(indices: Iterable[int]) -> None:
        _POOL.set(None)  # a nested call runs in turn, since it would otherwise wait for threads that wait for it
        for k in indices:
            results[k] = function(listed[k])

    # Each thread runs in a copy of the caller's context, which carries np.errstate, and keeps that change to itself.
    futures = [pool.executor.submit(copy_context().run, work, waiting) for _ in range(pool.n_threads)]
    copy_context().run(work, chain([0], waiting))
    for future in futures:
        future.result()  # waits, and raises what the thread raised
    return [results[k] for k in range(len(listed))]


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """Call functions that take no arguments through `in_threads`, and return their results in order.

    Only the first may warn, as a warning names the line of its thread's caller.
    """
    return in_threads(lambda task: task(), tasks)
