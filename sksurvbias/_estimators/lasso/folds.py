"""The folds that a lasso's `cv` stands for."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._inputs.columns import check_number
from ..._inputs.matrix.covariates import take_rows
from ..._inputs.messages import refuse_rows
from ..._inputs.outcome.fields import names_in
from ..._inputs.outcome.folds import deal_folds, warn_of_split_clusters
from ..._typing import Array, Data

_FORMS = "a number of folds, a splitter, each row's fold, or a list of pairs of training and test rows"


class Fold(NamedTuple):
    """The share of each of the caller's rows that is in each set. Only a row with a count can be split between them."""

    train: Array
    test: Array


def _indicator(rows: Data, n_rows: int) -> Array:
    """1 for the rows that a splitter has picked, by position or by a mask, and 0 for the others."""
    picked = np.zeros(n_rows)
    try:
        picked[rows] = 1
    except IndexError as error:
        raise ValueError(f"cv must pick among the {n_rows} rows of y, by position or by a mask: {error}.") from error
    return picked


def _dealt_folds(y: Array, n_folds: int) -> list[Fold]:
    """The folds of `deal_folds`, but with the subjects of a row with a count spread over them at random."""
    test_shares = np.array([_indicator(test, len(y)) for _, test in deal_folds(y, n_folds)])
    fields = names_in(y)
    if "count" in fields and "cluster" not in fields:  # a row's subjects are then independent
        has_several = y["count"] > 1
        count = y["count"][has_several].astype(np.int64)
        equal_chances = np.full(len(test_shares), 1 / len(test_shares))
        count_by_fold = np.random.default_rng(0).multinomial(count, equal_chances)
        test_shares[:, has_several] = count_by_fold.T / count
    return [Fold(train=1 - test, test=test) for test in test_shares]


def _splits_of_splitter(cv: Any, X: Data, y: Array) -> list[Any]:
    """The training and test rows from one of scikit-learn's splitters. One that takes groups is given any clusters."""
    splitter = check_cv(cv)
    groups = None
    if "cluster" in names_in(y) and get_routing_for_object(splitter).consumes("split", ["groups"]):
        groups = y["cluster"]
    real_X = take_rows(X, slice(len(y)))  # any further rows belong to stand-ins
    return list(splitter.split(real_X, y, groups))


def _splits_by_label(labels: list[Any], n_rows: int) -> list[Any]:
    """The training and test rows, given each row's fold. As in `PredefinedSplit`, fold -1 is always for training."""
    if len(labels) != n_rows:
        raise ValueError(f"cv has {len(labels)} values, but y has {n_rows} rows. It must be {_FORMS}.")
    column = pd.Series(labels, dtype=object)
    refuse_rows(column.isna().to_numpy(), "cv is missing (NaN)", "Give those rows a fold.")
    fold_numbers, _ = pd.factorize(column)
    fold_numbers[(column == -1).to_numpy()] = -1
    return list(PredefinedSplit(fold_numbers).split())


def _splits(cv: Any, X: Data, y: Array) -> list[Any]:
    """The pairs of training and test rows, from any form of `cv` but a number."""
    is_text = isinstance(cv, str)  # which can be iterated, and has a method `split`
    if cv is None or (hasattr(cv, "split") and not is_text):
        return _splits_of_splitter(cv, X, y)
    if is_text or not isinstance(cv, Iterable):
        raise ValueError(f"cv must be {_FORMS}; got {cv!r}.")
    items = list(cv)
    are_labels = [pd.api.types.is_scalar(item) for item in items]
    if items and all(are_labels):
        return _splits_by_label(items, len(y))
    if any(are_labels) or any(len(item) != 2 for item in items):
        raise ValueError(f"cv must be {_FORMS}; it holds items that are no such pairs.")
    return items


def read_folds(cv: Any, X: Data, y: Array) -> list[Fold]:
    """The folds that `cv` makes of the real outcomes `y`."""
    if isinstance(cv, Integral):
        check_number("cv", cv, 2, whole=True)
        return _dealt_folds(y, int(cv))
    folds = [Fold(_indicator(train, len(y)), _indicator(test, len(y))) for train, test in _splits(cv, X, y)]
    if not any(fold.test.any() for fold in folds):
        raise ValueError("cv has no test rows. A generator of splits can be used only once, so make it a list.")
    if any((fold.train * fold.test).any() for fold in folds):
        raise ValueError("A training set of cv must have no row of its test set. Use a number of folds.")
    splits = [(np.flatnonzero(fold.train), np.flatnonzero(fold.test)) for fold in folds]
    warn_of_split_clusters(y, splits, "cv", "Give cv a number of folds, which keeps each cluster whole.")
    return folds
