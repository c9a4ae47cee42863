"""Drawing subjects until enough have been seen."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._inputs.columns import check_number
from .._inputs.outcome.outcomes import TruncSurv
from .._typing import Array
from ._truth import Truth

Simulated: TypeAlias = tuple[pd.DataFrame, Array, Truth]
Draw: TypeAlias = Callable[[int], tuple[Array, ...]]


def until_seen(draw: Draw, n_samples: int) -> tuple[list[Array], float]:
    """The columns that `draw` gives after its mask of those seen, for the first subjects seen, and their share."""
    check_number("n_samples", n_samples, 1, whole=True)
    parts, n_seen, n_drawn = [], 0, 0
    while n_seen < n_samples:
        seen, *columns = draw(min(2 * n_samples + 10, 100_000))
        parts.append([column[seen] for column in columns])
        n_seen, n_drawn = n_seen + int(seen.sum()), n_drawn + len(seen)
    return [np.concatenate(column)[:n_samples] for column in zip(*parts, strict=True)], n_seen / n_drawn


def frame(X: Array) -> pd.DataFrame:
    return pd.DataFrame(X, columns=[f"x{k}" for k in range(X.shape[1])], copy=False)


def cohort(
    draw: Draw, n_samples: int, sampling: str = "right", width: float = np.inf
) -> tuple[pd.DataFrame, Array, float]:
    """Sample the subjects (X, T, R, L, C) that `draw` gives. A window opens `width` before L."""

    def with_mask(n: int) -> tuple[Array, ...]:
        _, T, R, L, _ = columns = draw(n)
        seen = {"right": R <= L, "left": R >= L, "window": (L - width <= R) & (R <= L), "entry": T > L}
        return seen.get(sampling, np.ones(n, dtype=bool)), *columns

    (X, T, R, L, C), share = until_seen(with_mask, n_samples)
    fields: dict[str, Any] = {"entry": np.maximum(L, 0)} if sampling == "entry" else {}
    if sampling in ("right", "left"):
        fields = {"referral": R, "cutoff": L, "truncation": sampling}
    if sampling == "window":
        fields = {"referral": R, "cutoff": L, "left_cutoff": L - width}
    return frame(X), TruncSurv.from_arrays(T <= C, np.minimum(T, C), **fields), share


def three_covariates(rng: np.random.Generator, first: Array) -> Array:
    return np.column_stack([first, rng.integers(2, size=(len(first), 2))])
