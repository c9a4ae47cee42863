"""Names for the array types that pass between layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# An array, a list, a Series or a DataFrame, not yet validated.
Data: TypeAlias = Any
