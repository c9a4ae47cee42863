"""The curves `zeta`, which turn two times into one position on a walk."""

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
    """The path s2 / t = shape(s1 / r) from the origin to (r, t)."""

    power: float = 1.0
    function: Callable[[Any], Any] | None = None

    def shape(self, u: Array) -> Array:
        """The height of the curve at shares `u` of its width."""
        if self.function is None:
            return u**self.power
        return np.asarray(self.function(u.ravel()), dtype=float).reshape(u.shape)

    def positions(self, x: Array, ends: Array) -> Array:
        """Where walks to each of `ends` pass each x, on a log scale that ends at 0.

        A walk along the other axis (end <= 0) passes nothing. Rounding keeps ties in any unit of time.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.maximum(x, 0) / np.maximum(ends, 0)[:, None]
            if self.function is not None:
                ratio = np.where(ratio < 1, self.shape(np.fmin(ratio, 1)), ratio)
            position = np.log(ratio, out=ratio)
            position *= self.power
            position = np.maximum(position.round(10, out=position), START, out=position)
        position[ends <= 0] = np.inf
        position[ends == np.inf] = np.where(x < np.inf, START, 0)
        return position

    def entries(self, x: Array, ends: Array) -> Array:
        """As `positions`, for the times at which rows enter: one at time 0 is on every walk from its start."""
        position = self.positions(x, ends)
        position[:, x <= 0] = START
        return position


LINE = Curve()


def _custom(zeta: Callable[[Any], Any]) -> Curve:
    u = np.linspace(0, 1, 65)
    curve = Curve(function=zeta)
    try:
        height = curve.shape(u)
    except (TypeError, ValueError):  # written for one number at a time
        curve = Curve(function=np.vectorize(zeta, otypes=[float]))
        height = curve.shape(u)
    if not (np.allclose(height[[0, -1]], [0, 1], rtol=0, atol=1e-9) and (np.diff(height) > 0).all()):
        raise ValueError("A function given as zeta must be increasing on [0, 1], with zeta(0) = 0 and zeta(1) = 1.")
    return curve


def read_curve(zeta: Any, also: str) -> Curve | None:
    """The curve that `zeta` names, or None if it is the special name `also`."""
    if callable(zeta):
        return _custom(zeta)
    if isinstance(zeta, str) and zeta in (also, *POWERS):
        return None if zeta == also else Curve(POWERS[zeta])
    if is_number(zeta, 0) and zeta > 0:
        return Curve(float(zeta))
    raise ValueError(
        f"zeta must be one of {', '.join(map(repr, (also, *POWERS)))}, a positive power, "
        f"or an increasing function from [0, 1] onto [0, 1]; got {zeta!r}."
    )
