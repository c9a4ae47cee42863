"""Sharing the passes over a large sample among threads. The pieces never depend on how many there are."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import chain
from typing import Any, TypeVar

from joblib import effective_n_jobs
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

MANY_ROWS = 2**15
_NARROW = 64  # with so few columns, the threads of BLAS gain nothing, and keep the cores from ours
_POOL: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def threads(n_jobs: int | None, n_rows: int, n_columns: int) -> Iterator[None]:
    """Within this, `in_threads` uses `n_jobs` of them, if the table is large."""
    if n_rows < MANY_ROWS:
        yield
        return
    # Unlike joblib's, this pool hands back a short task's result without a wait.
    with ThreadPoolExecutor((n_others := effective_n_jobs(n_jobs) - 1) or 1) as pool:
        token = _POOL.set((pool, n_others) if n_others else None)
        try:
            with threadpool_limits(1 if n_columns <= _NARROW else None, "blas"):
                yield
        finally:
            _POOL.reset(token)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The function of each item, which must not write what another item reads. The caller's thread takes the first."""
    listed = list(items)
    if (found := _POOL.get()) is None or len(listed) < 2:
        return list(map(function, listed))
    (pool, n_others), results, places = found, dict[int, Result](), iter(range(1, len(listed)))

    def work(mine: Iterable[int]) -> None:
        _POOL.set(None)
        results.update((k, function(listed[k])) for k in mine)

    others = [pool.submit(copy_context().run, work, places) for _ in range(n_others)]  # a context carries np.errstate
    copy_context().run(work, chain([0], places))
    for other in others:
        other.result()
    return [results[k] for k in range(len(listed))]


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of some tasks. Only the first may warn, as a warning names the line of its thread's caller."""
    return in_threads(lambda task: task(), tasks)
