"""How kernels are compiled, and when.

| Decorator          | Use                                                                              |
| `kernel`           | Compiled at the first call                                                       |
| `vector_kernel`    | The same, and free to reorder sums                                               |
| `deferred`         | Runs as Python until compiling pays. For the kernels that every first fit needs  |
| `deferred_loop_of` | The same, where the form in Python is another function, written with NumPy       |
| `inner`            | A step that is compiled only as part of a kernel, and otherwise runs as Python   |
| `inner_loop_of`    | The same, where the form in Python is another function, written with NumPy       |

Numba's cache watches one file, so after a change to `vectors.py` or `prefetch.py`, delete the `__pycache__` here.
"""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
from numba import config, njit
from numba.extending import overload, register_jitable

Function: TypeAlias = Callable[..., Any]

_IS_DISABLED = bool(config.DISABLE_JIT)  # type: ignore[attr-defined]  # by NUMBA_DISABLE_JIT, for debugging
_SMALL_ARRAY = 2**18  # Python takes a fraction of a second over so many numbers
_PYTHON_SECONDS = 3.0  # a process that has used these up will gain by compiling


@cache
def _remove_damaged_files(folder: str) -> None:
    """Delete the files of Numba's cache that a crash or a full disk has cut short, as Numba would fail on them."""
    for path in Path(folder).glob("*.nb[ic]"):
        with suppress(OSError):  # another process may be at the same work
            if not _is_whole_pickle(path):
                path.unlink()


def _is_whole_pickle(path: Path) -> bool:
    """Whether a file ends as every pickle does."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 1, 0))
        return file.read() == pickle.STOP


def _compile(function: Function, **options: Any) -> Any:
    """Numba's lazily compiled form of a function, cached on disk if possible."""
    if _IS_DISABLED:
        return function
    # Threads may share a kernel, and a division by zero gives infinity or NaN, as in NumPy.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install with no writable cache folder
        return njit(**options)(function)
    _remove_damaged_files(compiled.stats.cache_path)
    return compiled


def kernel(function: Function) -> Function:
    """Compile at the first call, with strict arithmetic."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile at the first call, with sums free to be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def _is_slow_in_python(argument: Any) -> bool:
    """Whether this is a large vector or matrix. Tables with more axes do not count: NumPy takes them by slices."""
    return isinstance(argument, np.ndarray) and argument.ndim < 3 and argument.size > _SMALL_ARRAY


class DeferredKernel:
    """A kernel that runs as Python until it is worth compiling, which spares a small first fit most of its time.

    `loop` is the function to compile, and `python` the one to run until then, which by default is `loop` itself.
    Both forms do the same operations in the same order, so no result shows which one ran.
    """

    python_seconds = 0.0  # that all deferred kernels have spent as Python, in this process

    def __init__(self, loop: Function, python: Function | None = None) -> None:
        self.compiled = _compile(loop)
        self.python = python or loop
        update_wrapper(self, loop)

    @cached_property
    def _is_on_disk(self) -> bool:
        """Whether Numba's cache has an index file for this kernel, so that it can be loaded without compiling."""
        folder = self.compiled.stats.cache_path
        if not folder:
            return False
        loop = self.compiled.py_func
        index_files = Path(folder).glob(f"*.{loop.__name__}-{loop.__code__.co_firstlineno}.*.nbi")
        return any(index_files)

    def _is_worth_compiling(self, arguments: tuple[Any, ...]) -> bool:
        """Whether to run the compiled form: if it is ready, if Python has had its time, or if an argument is large."""
        if _IS_DISABLED:
            return False
        if self._is_on_disk or self.compiled.signatures:  # it has been compiled already
            return True
        if DeferredKernel.python_seconds > _PYTHON_SECONDS:
            return True
        return any(_is_slow_in_python(argument) for argument in arguments)

    def __call__(self, *arguments: Any) -> Any:
        """Run the kernel in whichever form suits, and keep account of the time spent in Python."""
        if self._is_worth_compiling(arguments):
            return self.compiled(*arguments)
        start = perf_counter()
        with np.errstate(all="ignore"):  # the compiled form gives no warnings either
            result = self.python(*arguments)
        DeferredKernel.python_seconds += perf_counter() - start
        return result


def deferred(loop: Function) -> Function:
    """Make a `DeferredKernel` of a loop, which may call only what is marked `inner` or `inner_loop_of`."""
    return DeferredKernel(loop)


def deferred_loop_of(python: Function) -> Callable[[Function], Function]:
    """Make a `DeferredKernel` of the decorated loop, which runs `python`, its form in NumPy, until it is compiled."""

    def decorate(loop: Function) -> Function:
        return DeferredKernel(loop, python)

    return decorate


inner: Callable[[Function], Function] = register_jitable(error_model="numpy")


def inner_loop_of(python: Function) -> Callable[[Function], Function]:
    """Give a step of a kernel two forms: the decorated loop in compiled code, and `python`, with NumPy, elsewhere.

    The decorated name is bound to `python`, and Numba is told to compile the loop wherever a kernel calls that.
    """

    def decorate(loop: Function) -> Function:
        def implementation_for(*argument_types: Any) -> Function:
            return loop

        overload(python, jit_options={"error_model": "numpy"}, strict=False)(implementation_for)
        return python

    return decorate
