"""Dealing the rows of a cohort into folds."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ..._typing import Array, Data
from ..columns import check_number
from ..messages import name_some, warn
from .fields import names_in
from .labels import as_labels

_HARMLESS_LEAK = 0.05  # of the test rows, as when consecutive folds cut only the clusters at their edges


def deal_folds(y: Array, n_splits: int, groups: Data = None, random_state: Any = None) -> list[tuple[Array, Array]]:
    """The training rows and the test rows of each fold of `SurvivalKFold`.

    The rows of a unit stay in one fold. A unit is a label of `groups`, or else a cluster, or else one row. The folds
    get like shares of the events, the causes and the levels of `within`.
    """
    check_number("n_splits", n_splits, 2, whole=True)
    if groups is not None:
        labels = as_labels(groups, "groups")
    elif "cluster" in names_in(y):
        labels = y["cluster"]
    else:
        labels = np.arange(len(y))
    _, first_row_of_unit, unit_of_row = np.unique(labels, return_index=True, return_inverse=True)

    n_units = len(first_row_of_unit)
    problem = f"{n_splits} folds need a label for each row, and as many rows or clusters; there are {n_units}."
    if len(labels) != len(y):
        raise ValueError(problem)
    if n_units < n_splits:
        raise ValueError(f"{problem} Ask for fewer folds.")

    # The ranked units are dealt to and fro, to the folds 0, 1, 2, 2, 1, 0, 0, 1, ..., so that none always comes first.
    turn = _rank_units(y, first_row_of_unit, unit_of_row, random_state) % (2 * n_splits)
    fold_of_unit = np.minimum(turn, 2 * n_splits - 1 - turn)
    fold = fold_of_unit[unit_of_row]
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_splits)]


def warn_of_split_clusters(y: Array, splits: list[tuple[Array, Array]], argument: str, advice: str) -> None:
    """Warn if more than a few test rows have their cluster of `y` in the training set. `argument` made the splits."""
    if "cluster" not in names_in(y):
        return
    clusters, cluster_of_row = np.unique(y["cluster"], return_inverse=True)
    is_split = np.zeros(len(clusters), dtype=bool)
    n_tested = 0
    n_leaked = 0
    for train, test in splits:
        is_leaked = np.isin(cluster_of_row[test], cluster_of_row[train])
        is_split[cluster_of_row[test[is_leaked]]] = True
        n_tested += len(test)
        n_leaked += is_leaked.sum()
    if n_leaked > _HARMLESS_LEAK * n_tested:
        warn(
            f"The folds of {argument} split the cluster(s) {name_some(clusters[is_split], 3)} of y between training "
            f"and test rows. A model that learns noise then scores too well, and is picked. {advice}",
            UserWarning,
        )


def _rank_units(y: Array, first_row_of_unit: Array, unit_of_row: Array, random_state: Any) -> Array:
    """Each unit's rank in an order in which those that are alike come one after another.

    The order is by number of events, most first; then by cause, level of `within` and size; and last by time, or at
    random if there is a `random_state`.
    """
    n_events = np.bincount(unit_of_row, weights=y["event"])
    keys = [-n_events]
    for name in ("cause", "within"):
        if name in names_in(y):
            keys.append(y[name][first_row_of_unit])
    keys.append(np.bincount(unit_of_row))
    if random_state is None:
        keys.append(y["time"][first_row_of_unit])
    else:
        keys.append(check_random_state(random_state).random(len(first_row_of_unit)))
    order = np.lexsort(keys[::-1])  # lexsort's main key is its last
    return np.argsort(order)
