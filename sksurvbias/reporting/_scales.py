"""The scales on which confidence limits are symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array


class Scale(NamedTuple):
    """A monotone function, and its inverse."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]


LINEAR = Scale(np.asarray, np.asarray)
LOG = Scale(np.log, np.exp)
_SURVIVAL = Scale(lambda survival: np.log(-np.log(survival)), lambda x: np.exp(-np.exp(x)))
_INCIDENCE = Scale(lambda incidence: np.log(-np.log1p(-incidence)), lambda x: -np.expm1(-np.exp(x)))


def _asymmetry(scale: Scale, found: Array) -> float:
    """How far the estimates lie from the middles of their intervals on a scale, as a mean share of the widths.

    It is infinite if some value is not on the scale, as a negative one has no log.
    """
    with np.errstate(all="ignore"):
        transformed = scale.forward(found)
        estimate, lower, upper = transformed
        shares = np.abs((lower + upper - 2 * estimate) / (upper - lower))
    if (np.isnan(transformed) & ~np.isnan(found)).any() or not np.isfinite(shares).any():
        return np.inf
    return float(shares[np.isfinite(shares)].mean())


def scale_of_limits(found: Array) -> Scale:
    """The scale on which some limits are most nearly symmetric. `found` stacks estimates, lower and upper limits."""
    return min((LINEAR, LOG, _SURVIVAL, _INCIDENCE), key=lambda scale: _asymmetry(scale, found))
