"""The caller's arguments as messages show them: under the caller's names, and without NumPy's wrapping."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_NUMPY_SCALAR = re.compile(r"np\.(?:float|int|uint|str_)\d*\(([^()]*)\)")  # such as np.float64(0.1)


def _unwrapped(text: str) -> str:
    """The text with NumPy's scalars written as Python's are: 0.1, and not np.float64(0.1)."""
    return _NUMPY_SCALAR.sub(r"\1", text)


def shown(value: object) -> str:
    """The `repr` of a value for a message, without NumPy's wrapping."""
    return _unwrapped(repr(value))


def unwrap_scalars(error: BaseException) -> None:
    """Take NumPy's wrapping off the values that an error quotes. A grid search passes parameters so wrapped."""
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (_unwrapped(error.args[0]),)


@contextmanager
def renamed_in_errors(**public_names: str) -> Iterator[None]:
    """Rewrite any ValueError of the block, for a function that hands an argument on under another name.

    Each keyword is the inner name, and its value the name that the caller used.
    """
    try:
        yield
    except ValueError as error:
        message = str(error)
        for inner, public in public_names.items():
            message = re.sub(rf"\b{inner}\b", public, message)
        if message != str(error):
            error.args = (message,)
        raise
