"""Dealing the rows of a cohort into folds."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ..._typing import Array, Data
from ..columns import check_number
from .fields import as_labels


def deal_folds(y: Array, n_splits: int, groups: Data = None, random_state: Any = None) -> list[tuple[Array, Array]]:
    """The work of `SurvivalKFold.split`."""
    check_number("n_splits", n_splits, 2, whole=True)
    names = y.dtype.names or ()
    labels = y["cluster"] if "cluster" in names else np.arange(len(y))
    labels = labels if groups is None else as_labels(groups, "groups")
    _, first, unit = np.unique(labels, return_index=True, return_inverse=True)
    if len(labels) != len(y) or len(first) < n_splits:
        raise ValueError(
            f"{n_splits} folds need a label for each row, and as many rows or clusters; there are {len(first)}."
            + " Ask for fewer folds." * (len(labels) == len(y))
        )
    last = y["time"][first] if random_state is None else check_random_state(random_state).random(len(first))
    kinds = [y[name][first] for name in ("within", "cause") if name in names]
    # Units that are alike come one after another, and are dealt out to and fro.
    order = np.lexsort((last, np.bincount(unit), *kinds, -np.bincount(unit, y["event"])))
    turn = np.argsort(order) % (2 * n_splits)
    fold = np.minimum(turn, 2 * n_splits - 1 - turn)[unit]
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_splits)]
