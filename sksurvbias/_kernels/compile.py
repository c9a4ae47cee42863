"""How kernels are compiled, and when.

Numba's cache watches one file, so after a change to `vectors.py` or `prefetch.py`, delete the `__pycache__` here.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
from numba import njit
from numba.extending import overload, register_jitable

Function: TypeAlias = Callable[..., Any]

_SMALL_ARRAY = 2**18  # Python takes a fraction of a second over so many numbers
_PYTHON_SECONDS = 3.0  # a process that has used these up will gain by compiling


def _compile(function: Function, **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install with no writable cache folder
        return njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile at the first call, with strict arithmetic."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile with sums free to be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


class DeferredKernel:
    """A kernel that runs as Python until it is worth compiling, which spares a small first fit most of its time.

    Both forms do the same operations in the same order, so no result shows which one ran.
    """

    python_seconds = 0.0  # of all of them, in this process

    def __init__(self, loop: Function, python: Function | None = None) -> None:
        self.compiled, self.python = _compile(loop), python or loop
        update_wrapper(self, loop)

    @cached_property
    def _is_on_disk(self) -> bool:
        loop, folder = self.compiled.py_func, self.compiled.stats.cache_path
        return bool(folder) and any(Path(folder).glob(f"*.{loop.__name__}-{loop.__code__.co_firstlineno}.*.nbi"))

    def __call__(self, *arguments: Any) -> Any:
        if (
            self._is_on_disk
            or self.compiled.signatures
            or DeferredKernel.python_seconds > _PYTHON_SECONDS
            or any(np.ndim(one) < 3 and one.size > _SMALL_ARRAY for one in arguments if isinstance(one, np.ndarray))
        ):
            return self.compiled(*arguments)
        start = perf_counter()
        with np.errstate(all="ignore"):
            result = self.python(*arguments)
        DeferredKernel.python_seconds += perf_counter() - start
        return result


def deferred(loop: Function) -> Function:
    """Make a `DeferredKernel`. It may call only what is marked `inner` or `inner_loop_of`."""
    return DeferredKernel(loop)


def deferred_loop_of(python: Function) -> Callable[[Function], Function]:
    """The same for a loop that has a short form in NumPy."""
    return lambda loop: DeferredKernel(loop, python)


inner: Callable[[Function], Function] = register_jitable(error_model="numpy")  # compiled only as part of a kernel


def inner_loop_of(python: Function) -> Callable[[Function], Function]:
    """Let a compiled kernel run this loop where a kernel in Python runs its short form in NumPy."""

    def register(loop: Function) -> Function:
        overload(python, {"error_model": "numpy"}, strict=False)(lambda *types: loop)
        return python

    return register
