"""Fitting another library's regressor to rates, with each subject's rows kept together."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import Pipeline

from ..._inputs.matrix.covariates import take_rows
from ..._inputs.tables import as_pandas, column_names
from ..._typing import Array, Data
from .learners import final_step, naming_text, weight_argument
from .weighted_fit import fit_weighted, fold_whole_units

INTERVAL = "interval"
_FEWEST_TO_SPLIT = 40  # subjects, below which none are held out
_AUTO_STOPPING_ROWS = 10_000  # with more rows, scikit-learn's early_stopping="auto" is on


def default_learner() -> HistGradientBoostingRegressor:
    """Small, slow-growing trees, since most of a subject's rows hold no event."""
    return HistGradientBoostingRegressor(
        loss="poisson",
        learning_rate=0.05,
        max_iter=600,
        max_leaf_nodes=5,
        min_samples_leaf=40,
        max_features=0.7,
        l2_regularization=10,
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=30,
        random_state=0,
    )


def with_interval(X: Data, rows: Array, interval: Array) -> Data:
    """Some rows of X, with the interval as one more column."""
    X = take_rows(X, rows)
    if isinstance(X, pd.DataFrame):
        X = X.set_axis(column_names(X), axis=1)  # scikit-learn refuses names of which only some are strings
        return X.reset_index(drop=True).assign(**{INTERVAL: interval})
    if sparse.issparse(X):
        return sparse.hstack([X, interval[:, None]], format="csr")
    return np.c_[X, interval]


def _splits_rows(part: Any, parameter: str, value: Any) -> bool:
    """Whether this value of a parameter makes another library's estimator, `part`, hold out rows at random."""
    if parameter not in ("n_iter_no_change", "early_stopping", "oob_score"):
        return False
    if parameter == "n_iter_no_change" and hasattr(part, "early_stopping"):
        return False  # it turns early stopping on only in a learner that has no switch for that
    return bool(value)


def _keep_together(learner: Any, unit: Array) -> None:
    """Give every inner cross-validation folds of whole subjects, and refuse a split by rows that cannot be replaced."""
    fold_whole_units(learner, unit)
    last_step = learner
    while isinstance(last_step, Pipeline):
        last_step = last_step[-1]
    settings = learner.get_params()
    for name, value in settings.items():
        owner, _, parameter = name.rpartition("__")
        part = settings[owner] if owner else learner
        if part is last_step and isinstance(part, HistGradientBoostingRegressor):
            continue  # `_boost` gives its early stopping whole subjects
        if _splits_rows(part, parameter, value):
            if value != "auto":
                raise ValueError(
                    f"{type(part).__name__} with {parameter}={value!r} would split one subject's rows between training "
                    f"and validation. Turn {parameter} off, and tune with a search around PiecewiseHazardEstimator."
                )
            learner.set_params(**{name: False})


def _held_out_rows(model: HistGradientBoostingRegressor, rate: Array, unit: Array) -> Array | None:
    """A mask of the rows of the units on which boosting is to stop early, or None if it need not or cannot."""
    if model.early_stopping == "auto":
        stops_early = len(rate) > _AUTO_STOPPING_ROWS
    else:
        stops_early = bool(model.early_stopping)
    n_units = unit.max() + 1
    if not stops_early or n_units < _FEWEST_TO_SPLIT:
        return None
    size = model.validation_fraction or 0.1  # a share, or a count if it is 1 or more
    n_held_out = size if size >= 1 else size * n_units
    unit_is_held_out = np.random.default_rng(0).permutation(n_units) < n_held_out
    held_out = unit_is_held_out[unit]
    both_have_events = rate[held_out].any() and rate[~held_out].any()
    return held_out if both_have_events else None


def _boost(model: HistGradientBoostingRegressor, X: Data, rate: Array, weight: Array, unit: Array) -> None:
    """Choose the number of trees on whole subjects that are held out, and then grow that many on all."""
    held_out = _held_out_rows(model, rate, unit)
    if held_out is not None:
        trial = clone(model).set_params(early_stopping=True)
        trial.fit(
            take_rows(X, ~held_out),
            rate[~held_out],
            sample_weight=weight[~held_out],
            X_val=take_rows(X, held_out),
            y_val=rate[held_out],
            sample_weight_val=weight[held_out],
        )
        best_n_trees = int(np.argmax(trial.validation_score_))  # the first score is that of no tree
        model.set_params(max_iter=max(best_n_trees, 1))
    model.set_params(early_stopping=False)
    model.fit(X, rate, sample_weight=weight)


def _fit_in_place(learner: Any, X: Data, rate: Array, weight: Array, unit: Array) -> None:
    """Fit a learner to rates. A Pipeline that ends in histogram boosting is taken apart, so that `_boost` fits that."""
    model, _ = final_step(learner)
    if isinstance(learner, HistGradientBoostingRegressor):
        _boost(learner, X, rate, weight, unit)
    elif isinstance(learner, Pipeline) and isinstance(model, HistGradientBoostingRegressor):
        if len(learner) > 1:
            X = as_pandas(learner[:-1].fit_transform(X, rate))
        _fit_in_place(learner[-1], X, rate, weight, unit)
    else:
        fit_weighted(learner, X, rate, weight)


def fit_rates(learner: Any, X: Data, rate: Array, weight: Array, unit: Array) -> Any:
    """A clone of a regressor, fitted to weighted rates. `unit` numbers the subject, or the cluster, of each row."""
    learner = clone(learner)
    weight_argument(learner)  # raises if there is none
    _keep_together(learner, unit)
    with naming_text(X, learner):
        _fit_in_place(learner, X, rate, weight, unit)
    return learner


def check_interval_is_kept(learner: Any, X: Data, intervals: Array) -> None:
    """Raise if the steps of a Pipeline drop the interval, which would make every hazard constant."""
    # One subject in the first interval and in the last must still be two different rows when they reach the model.
    two_rows = with_interval(X, rows=np.array([0, 0]), interval=intervals[[0, -1]])
    _, transformed = final_step(learner, two_rows)
    transformed = as_pandas(transformed)
    if sparse.issparse(transformed):
        transformed = transformed.toarray()
    first, last = pd.DataFrame(transformed).astype(str).to_numpy()  # as text, in which NaN equals NaN
    if len(intervals) > 1 and (first == last).all():
        raise ValueError(
            f"The Pipeline drops the last column, {INTERVAL!r}, so hazards could not change with time. Keep it, for "
            'example with remainder="passthrough", or put the Pipeline around PiecewiseHazardEstimator.'
        )
