"""Splitting a cohort into folds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state

from ._inputs.columns import check_number
from ._inputs.matrix.covariates import check_ignored
from ._inputs.outcome.fields import as_labels
from ._inputs.outcome.reading import read_outcome
from ._typing import Array, Data

__all__ = ["SurvivalKFold"]


class SurvivalKFold(BaseCrossValidator):
    """K folds that share out the events, causes and levels of `within` evenly, and keep each cluster of `y` whole.

    scikit-learn's ``StratifiedKFold`` cannot read a structured `y`.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    random_state : int or RandomState, optional
        Seeds the order in which rows or clusters are dealt. By default that order is fixed, and follows time.

    Examples
    --------
    >>> from sksurvbias.datasets import load_channing
    >>> from sksurvbias.model_selection import SurvivalKFold
    >>> X, y = load_channing()
    >>> [int(y["event"][test].sum()) for _, test in SurvivalKFold().split(X, y)]
    [35, 35, 35, 35, 35]
    """

    def __init__(self, n_splits: int = 5, *, random_state: Any = None) -> None:
        self.n_splits, self.random_state = n_splits, random_state

    def get_n_splits(self, X: Data = None, y: Data = None, groups: Data = None) -> int:
        """Give the number of folds.

        Parameters
        ----------
        X, y, groups : object
            Ignored.

        Returns
        -------
        n_splits : int
            The number.
        """
        return self.n_splits

    def split(self, X: Data, y: Data = None, groups: Data = None) -> Iterator[tuple[Array, Array]]:
        """Give the rows of each training and test set.

        Parameters
        ----------
        X : array-like or None
            Only its number of rows is read.
        y : structured array or DataFrame of shape (n_samples,)
            Outcomes from :class:`~sksurvbias.TruncSurv`.
        groups : array-like of shape (n_samples,), optional
            Labels of rows to keep together, in place of the clusters of `y`.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        check_number("n_splits", self.n_splits, 2, whole=True)
        y = read_outcome(y)
        check_ignored(X, y)
        names = y.dtype.names or ()
        labels = (
            as_labels(groups, "groups")
            if groups is not None
            else y["cluster"]
            if "cluster" in names
            else np.arange(len(y))
        )
        _, first, unit = np.unique(labels, return_index=True, return_inverse=True)
        if len(labels) != len(y) or len(first) < self.n_splits:
            raise ValueError(
                f"{self.n_splits} folds need a label for each row, and as many rows or clusters; there are "
                f"{len(first)}."
            )
        last = (
            y["time"][first] if self.random_state is None else check_random_state(self.random_state).random(len(first))
        )
        kinds = [y[name][first] for name in ("within", "cause") if name in names]
        # Units that are alike come one after another, and are dealt out to and fro.
        order = np.lexsort((last, np.bincount(unit), *kinds, -np.bincount(unit, y["event"])))
        turn = np.argsort(order) % (2 * self.n_splits)
        fold = np.minimum(turn, 2 * self.n_splits - 1 - turn)[unit]
        for k in range(self.n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)
