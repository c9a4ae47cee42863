"""Splitting a cohort into folds."""

from collections.abc import Iterator
from typing import Any

from sklearn.model_selection import BaseCrossValidator

from ._inputs.matrix.covariates import check_ignored
from ._inputs.outcome.folds import deal_folds, warn_of_split_clusters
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

    __metadata_request__split = {"groups": True}

    def __init__(self, n_splits: int = 5, *, random_state: Any = None) -> None:
        self.n_splits = n_splits
        self.random_state = random_state

    def get_n_splits(self, X: Data = None, y: Data = None, groups: Data = None) -> int:
        """Give the number of folds.

        Parameters
        ----------
        X, y, groups : object
            Ignored.

        Returns
        -------
        n_splits : int
            The number of folds.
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
        y = read_outcome(y)
        check_ignored(X, y)
        splits = deal_folds(y, self.n_splits, groups, self.random_state)
        if groups is not None:
            warn_of_split_clusters(y, splits, "groups", "Leave groups out, or give groups that hold whole clusters.")
        yield from splits
