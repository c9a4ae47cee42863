"""The rows of a window design that can be compared with each other."""

import numpy as np

from .._kernels.windows import close_reach
from .._typing import Array


def covered(points: Array, opening: Array, cutoff: Array) -> tuple[Array, Array]:
    """The range lo <= a < hi of the sorted points that each window holds."""
    return np.searchsorted(points, opening), np.searchsorted(points, cutoff, "right")


def main_component(referral: Array, opening: Array, cutoff: Array, v: Array) -> Array:
    """The heaviest set of rows in which a chain of windows leads from every referral to every other.

    Only on such a set does the chance of being seen have an estimate (Xiao and Hudgens, 2019).
    """
    points, place = np.unique(referral, return_inverse=True)
    order = np.argsort(opening)  # searching in order avoids a cache miss at every probe
    own_lo, own_hi = covered(points, opening[order], cutoff[order])
    lo, hi = np.arange(len(points)), np.arange(len(points)) + 1
    np.minimum.at(lo, place[order], own_lo)
    np.maximum.at(hi, place[order], own_hi)
    close_reach(lo, hi)
    # Two points lead to each other just when they lead to the same range.
    component = np.unique(lo * (len(points) + 1) + hi, return_inverse=True)[1][place]
    return component == np.bincount(component, v).argmax()
