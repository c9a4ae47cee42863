"""Drawing subjects until enough have been seen."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._inputs.columns import check_number
from .._inputs.outcome.outcomes import TruncSurv
from .._typing import Array
from ._truth import Truth

Simulated: TypeAlias = tuple[pd.DataFrame, Array, Truth]
Draw: TypeAlias = Callable[[int], tuple[Array, ...]]  # draws that many subjects, and gives arrays with a row for each

WINDOW_WIDTH = 15  # how long recruitment is open in the simulated clinics that have a window


class Population(NamedTuple):
    """Subjects as they are drawn, before any is missed or censored. The letters are those of the docstrings."""

    X: Array  # subjects by covariates
    event_time: Array  # T
    referral: Array  # R
    cutoff: Array  # L, which under delayed entry is the time of entry
    censoring_time: Array  # C


def until_seen(draw: Draw, n_samples: int) -> tuple[list[Array], float]:
    """Draw batches of subjects until `n_samples` have been seen.

    `draw(n)` gives a mask of the subjects who are seen, followed by any arrays with a row for each subject. Returns
    those arrays for the first `n_samples` subjects seen, and the share of all the draws that were seen.
    """
    check_number("n_samples", n_samples, 1, whole=True)
    batch_size = min(2 * n_samples + 10, 100_000)
    batches = []
    n_seen = 0
    n_drawn = 0
    while n_seen < n_samples:
        seen, *arrays = draw(batch_size)
        batches.append([array[seen] for array in arrays])
        n_seen += int(seen.sum())
        n_drawn += len(seen)
    joined = [np.concatenate(pieces)[:n_samples] for pieces in zip(*batches, strict=True)]
    return joined, n_seen / n_drawn


def frame(X: Array) -> pd.DataFrame:
    """The matrix X as a DataFrame with the columns x0, x1, ..."""
    return pd.DataFrame(X, columns=[f"x{k}" for k in range(X.shape[1])], copy=False)


def _is_seen(population: Population, sampling: str, width: float) -> Array:
    """The mask of the subjects whom a design recruits. A window opens `width` before the cutoff."""
    referral = population.referral
    cutoff = population.cutoff
    if sampling == "right":
        return referral <= cutoff
    if sampling == "left":
        return referral >= cutoff
    if sampling == "window":
        return (cutoff - width <= referral) & (referral <= cutoff)
    if sampling == "entry":
        return population.event_time > cutoff
    return np.ones(len(referral), dtype=bool)


def _design_fields(seen: Population, sampling: str, width: float) -> dict[str, Any]:
    """The keywords of `TruncSurv.from_arrays` that record how these subjects were recruited."""
    if sampling in ("right", "left"):
        return {"referral": seen.referral, "cutoff": seen.cutoff, "truncation": sampling}
    if sampling == "window":
        return {"referral": seen.referral, "cutoff": seen.cutoff, "left_cutoff": seen.cutoff - width}
    if sampling == "entry":
        return {"entry": np.maximum(seen.cutoff, 0)}
    return {}


def censored_outcomes(event_time: Array, censoring_time: Array, **fields: Any) -> Array:
    """The `y` of subjects who are followed until the earlier of the two times, with any further fields."""
    event = event_time <= censoring_time
    return TruncSurv.from_arrays(event, np.minimum(event_time, censoring_time), **fields)


def cohort(
    draw: Draw, n_samples: int, sampling: str = "right", width: float = np.inf
) -> tuple[pd.DataFrame, Array, float]:
    """Recruit `n_samples` subjects under a sampling design, and give their X, their y and the share of draws seen.

    `draw(n)` gives a `Population` of n subjects. `sampling` is "right", "left", "window", "entry" or "none". A window
    opens `width` before the cutoff, and the other designs ignore `width`.
    """

    def draw_with_mask(n: int) -> tuple[Array, ...]:
        population = Population(*draw(n))
        return _is_seen(population, sampling, width), *population

    arrays, share_seen = until_seen(draw_with_mask, n_samples)
    seen = Population(*arrays)
    y = censored_outcomes(seen.event_time, seen.censoring_time, **_design_fields(seen, sampling, width))
    return frame(seen.X), y, share_seen


def three_covariates(rng: np.random.Generator, first: Array) -> Array:
    """A matrix whose first column is `first`, and whose other two are drawn as 0 or 1 with equal chances."""
    binary = rng.integers(2, size=(len(first), 2))
    return np.column_stack([first, binary])
