"""The knots of a fit's smooth coefficients, which must agree where fits are pooled or compared."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .base import RegressionBase
from .coefficient_curve import interaction_path


def _knots(model: RegressionBase) -> tuple[float, ...] | None:
    """The times of a fitted model's knots, or None if it has no spline in time."""
    path = interaction_path(model._fitted)
    return None if path is None else path.knots


def knots_of(self: RegressionBase) -> Array:
    """The times of the knots of a smooth coefficient."""
    knots = _knots(self)
    if knots is None:
        raise AttributeError('Only a fit with a TimeInteraction whose func is "spline" has knots_.')
    return np.array(knots)


def refuse_different_knots(models: Sequence[RegressionBase]) -> None:
    """Raise unless fitted models that are to be pooled have the same knots in time."""
    if len({_knots(model) for model in models}) > 1:
        raise ValueError(
            "The knots of the TimeInteraction differ between the fits, so their coefficients mean different things. "
            "Give it the first fit's knots_ as its knots, and fit the others again."
        )


def refuse_unnested_knots(small: RegressionBase, large: RegressionBase) -> None:
    """Raise if both fitted models have a spline in time, and that of `large` cannot take every shape of the other."""
    small_knots = _knots(small)
    large_knots = _knots(large)
    if small_knots is None or large_knots is None:
        return
    is_line = len(small_knots) == 2  # in log time, which every spline can be
    is_shared = np.isclose(np.array(small_knots)[:, None], large_knots, rtol=1e-9, atol=0).any(axis=1)
    if not (is_line or is_shared.all()):
        raise ValueError(
            "The splines in time are not nested, as small has knots that large lacks. Give the TimeInteraction of "
            "large knots that include small's knots_."
        )
