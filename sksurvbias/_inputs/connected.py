"""The rows of a window design that can be compared with each other."""

import numpy as np

from .._kernels.windows import close_reach
from .._typing import Array
from ..exceptions import EmptyRiskSetWarning
from .messages import name_rows, warn

_HANDFUL = 5  # so many subjects outside the main component of the windows are ordinary, unless the sample is small


def covered(points: Array, opening: Array, cutoff: Array) -> tuple[Array, Array]:
    """For each window from an opening to a cutoff, the lo and hi for which it holds the sorted points[lo:hi]."""
    return np.searchsorted(points, opening, side="left"), np.searchsorted(points, cutoff, side="right")


def main_component(referral: Array, opening: Array, cutoff: Array, v: Array) -> Array:
    """A mask of the set of rows, heaviest in case weights `v`, in which every referral leads to every other.

    One row's referral leads to all those that its window holds, and on through their windows. Only on such a set does
    the chance of being seen have an estimate (Xiao and Hudgens, 2019).
    """
    points, point_of_row = np.unique(referral, return_inverse=True)
    order = np.argsort(opening)  # searching in order avoids a cache miss at every probe
    window_lo, window_hi = covered(points, opening[order], cutoff[order])

    # Each point leads to points[lo:hi]: first through the windows of its own rows, and then through chains of them.
    lo = np.arange(len(points))
    hi = lo + 1
    np.minimum.at(lo, point_of_row[order], window_lo)
    np.maximum.at(hi, point_of_row[order], window_hi)
    close_reach(lo, hi)

    # Two points lead to each other just when they lead to the same range.
    range_code = lo * (len(points) + 1) + hi
    _, component_of_point = np.unique(range_code, return_inverse=True)
    component = component_of_point[point_of_row]
    return component == np.bincount(component, weights=v).argmax()


def connected_rows(referral: Array, opening: Array, cutoff: Array, v: Array, *, level_label: object) -> Array:
    """The mask of `main_component`, or an error if that has under half of the weight.

    `level_label` is the rows' label of `within`, for the message, or None.
    """
    is_main = main_component(referral, opening, cutoff, v)
    if v[is_main].sum() < v.sum() / 2:
        where = "" if level_label is None else f" in the level {level_label!r} of within"
        raise ValueError(
            f"The windows{where} overlap too little: the largest set of rows that they connect has "
            f"{is_main.sum()} of {len(is_main)}, so the chance of being seen has no estimate. Check left_cutoff and "
            "cutoff, merge small levels, or analyse the connected groups apart. To score a small fold, pass "
            "reference=y."
        )
    return is_main


def warn_of_disconnected(is_left_out: Array, *, n_subjects: int, share: float, kept_referrals: Array) -> None:
    """Warn if the rows outside the main component are more than a few.

    `is_left_out` marks them among the caller's rows. They stand for `n_subjects`, and have this `share` of the weight.
    """
    ordinary_share = 0.05 if n_subjects <= _HANDFUL else 0.01
    if share > ordinary_share:
        warn(
            f"No chain of windows joins {name_rows(is_left_out)} to the rest, so these "
            f"{is_left_out.sum()} rows are left out. Results hold for referral times from {kept_referrals.min():.4g} "
            f"to {kept_referrals.max():.4g}. Check their left_cutoff and cutoff, or drop them and analyse them "
            "apart.",
            EmptyRiskSetWarning,
        )
