"""The error of a formula that cannot be built."""

from collections.abc import Iterator
from contextlib import contextmanager


class FormulaError(ValueError):
    """A fault in one part of a formula. Its message says what is wrong and what to write."""


@contextmanager
def quoting(formula: str) -> Iterator[None]:
    """Turn the fault of any part into a ValueError that quotes the whole formula."""
    try:
        yield
    except FormulaError as error:
        raise ValueError(f"formula={formula!r} cannot be built from X: {error}") from error.__cause__
