"""The curves `zeta`, along which a walk goes from the origin to a point (r, t) of the plane of two times.

See "The chance of being observed" in doc/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array
from .columns import is_number

Zeta: TypeAlias = str | float | Callable[[Any], Any]

POWERS = {"polar": 1.0, "linear": 1.0, "sqrt": 0.5, "square": 2.0}
START = -1e300  # the position of time 0; minus infinity is kept for "before the walk"


@dataclass(frozen=True)
class Curve:
    """The path s2 / t = shape(s1 / r) from the origin to (r, t). The shape is a power, or the caller's function."""

    power: float = 1.0
    function: Callable[[Any], Any] | None = None

    def shape(self, u: Array) -> Array:
        """The share of its height that the curve has reached at shares `u` of its width."""
        if self.function is None:
            return u**self.power
        return np.asarray(self.function(u.ravel()), dtype=float).reshape(u.shape)

    def positions(self, x: Array, ends: Array) -> Array:
        """Where the walk to each of `ends` passes each of the times `x`, of shape (len(ends), len(x)).

        A position is log(shape(x / end)). So it is `START` for time 0, 0 at the walk's end, and positive for a time
        that the walk does not reach.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.maximum(x, 0) / np.maximum(ends, 0)[:, None]
            if self.function is not None:  # which is defined only up to 1
                share = np.where(share < 1, self.shape(np.fmin(share, 1)), share)
            # The array is large, so these steps work in place.
            position = np.log(share, out=share)
            position *= self.power
            position.round(10, out=position)  # this keeps ties in any unit of time
            np.maximum(position, START, out=position)
        position[ends <= 0] = np.inf  # such a walk runs along the other axis, and passes nothing on this one
        position[ends == np.inf] = np.where(x < np.inf, START, 0)  # beside infinity, every finite time is at the start
        return position

    def entries(self, x: Array, ends: Array) -> Array:
        """The `positions` of times `x` at which rows enter. A row that enters at time 0 is on every walk at once."""
        position = self.positions(x, ends)
        position[:, x <= 0] = START
        return position


LINE = Curve()


def _curve_of_function(zeta: Callable[[Any], Any]) -> Curve:
    """The curve with the caller's function as its shape, once a grid shows that it rises from 0 to 1."""
    grid = np.linspace(0, 1, 65)
    curve = Curve(function=zeta)
    try:
        height = curve.shape(grid)
    except (TypeError, ValueError):  # written for one number at a time
        curve = Curve(function=np.vectorize(zeta, otypes=[float]))
        height = curve.shape(grid)
    has_right_ends = np.allclose(height[[0, -1]], [0, 1], rtol=0, atol=1e-9)
    if not (has_right_ends and (np.diff(height) > 0).all()):
        raise ValueError("A function given as zeta must be increasing on [0, 1], with zeta(0) = 0 and zeta(1) = 1.")
    return curve


def read_curve(zeta: Any, also: str) -> Curve | None:
    """The curve for the caller's `zeta`, which is a name, a power or a function.

    `also` is one more name that is allowed, such as "axis", for which the result is None.
    """
    if callable(zeta):
        return _curve_of_function(zeta)
    if isinstance(zeta, str) and zeta == also:
        return None
    if isinstance(zeta, str) and zeta in POWERS:
        return Curve(power=POWERS[zeta])
    if is_number(zeta, 0) and zeta > 0:
        return Curve(power=float(zeta))
    raise ValueError(
        f"zeta must be one of {', '.join(map(repr, (also, *POWERS)))}, a positive power, "
        f"or an increasing function from [0, 1] onto [0, 1]; got {zeta!r}."
    )
