"""The knots of a fit's smooth coefficients, which must agree where fits are pooled or compared."""

from typing import Any

import numpy as np

from ..._inputs.matrix.formula import Formula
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


def knots_of_summary(model: RegressionBase) -> dict[str, Any]:
    """What must agree where summaries are pooled, and the `rows` whose meaning may depend on it.

    `formula` is what any formula learned from the data, and `time` the knots of any spline in time, both as text.
    """
    fit = model._fitted
    coding = fit.encoder.coding
    # Only a function has knots or a centre. It also moves the coefficients of whatever it interacts with.
    with_function = [str(name) for name in fit.names if "(" in str(name)]
    partners = [factor for name in with_function for factor in name.split(":")]
    return {
        "formula": coding.learned if isinstance(coding, Formula) else "",
        "time": repr(_knots(model)),
        "rows": with_function + partners,
    }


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
