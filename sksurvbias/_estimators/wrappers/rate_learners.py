"""Fitting another library's regressor to rates, with each subject's rows kept together."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.pipeline import Pipeline

from ..._inputs.matrix.covariates import take_rows
from ..._inputs.tables import as_pandas, column_names
from ..._typing import Array, Data
from .learners import final_step, naming_text, weight_argument
from .weighted_fit import fit_weighted

INTERVAL = "interval"
_FEWEST_TO_SPLIT = 40  # subjects, below which none are held out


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
        return X.set_axis(column_names(X), axis=1).reset_index(drop=True).assign(**{INTERVAL: interval})
    return sparse.hstack([X, interval[:, None]], format="csr") if sparse.issparse(X) else np.c_[X, interval]


def _splits_rows(part: Any, key: str, value: Any) -> bool:
    """Whether a setting makes a learner hold out rows at random."""
    if key == "n_iter_no_change":  # it turns early stopping on in a learner that has no switch for that
        return bool(value) and not hasattr(part, "early_stopping")
    return key in ("early_stopping", "oob_score") and bool(value)


def _keep_together(learner: Any, unit: Array) -> None:
    """Give every inner cross-validation folds of whole subjects, and refuse a split by rows that cannot be replaced."""
    settings, last = learner.get_params(), learner
    while isinstance(last, Pipeline):
        last = last[-1]
    for name, value in settings.items():
        owner, _, key = name.rpartition("__")
        part = settings[owner] if owner else learner
        if key == "cv":
            n_splits = min(check_cv(value).get_n_splits(unit[:, None], None, unit), unit.max() + 1)
            learner.set_params(**{name: list(GroupKFold(n_splits).split(unit, groups=unit))})
        elif not _splits_rows(part, key, value) or (part is last and isinstance(part, HistGradientBoostingRegressor)):
            continue
        elif value == "auto":
            learner.set_params(**{name: False})
        else:
            raise ValueError(
                f"{type(part).__name__} with {key}={value!r} would split one subject's rows between training and "
                f"validation. Turn {key} off, and tune with a search around PiecewiseHazardEstimator."
            )


def _boost(model: HistGradientBoostingRegressor, X: Data, rate: Array, weight: Array, unit: Array) -> None:
    """Choose the number of trees on whole subjects that are held out, and then grow that many on all."""
    n_units, asked = unit.max() + 1, model.early_stopping
    if (asked is True or (asked == "auto" and len(rate) > 10_000)) and n_units >= _FEWEST_TO_SPLIT:
        share = model.validation_fraction or 0.1
        size = share if share >= 1 else share * n_units
        held = (np.random.default_rng(0).permutation(n_units) < size)[unit]
        if rate[held].any() and rate[~held].any():
            validation = {"X_val": take_rows(X, held), "y_val": rate[held], "sample_weight_val": weight[held]}
            trial = (
                clone(model)
                .set_params(early_stopping=True)
                .fit(take_rows(X, ~held), rate[~held], weight[~held], **validation)
            )
            model.set_params(max_iter=max(int(np.argmax(trial.validation_score_)), 1))
    model.set_params(early_stopping=False).fit(X, rate, weight)


def _fit(learner: Any, X: Data, rate: Array, weight: Array, unit: Array) -> None:
    if isinstance(learner, Pipeline) and isinstance(final_step(learner)[0], HistGradientBoostingRegressor):
        _fit(learner[-1], as_pandas(learner[:-1].fit_transform(X, rate)) if len(learner) > 1 else X, rate, weight, unit)
    elif isinstance(learner, HistGradientBoostingRegressor):
        _boost(learner, X, rate, weight, unit)
    else:
        fit_weighted(learner, X, rate, weight)


def fit_rates(learner: Any, X: Data, rate: Array, weight: Array, unit: Array) -> Any:
    """A fitted clone. `unit` numbers the subject, or the cluster, of each row."""
    learner = clone(learner)
    weight_argument(learner)
    _keep_together(learner, unit)
    with naming_text(X, learner):
        _fit(learner, X, rate, weight, unit)
    return learner


def check_interval_is_kept(learner: Any, X: Data, intervals: Array) -> None:
    """Raise if the steps of a Pipeline drop the interval, which would make every hazard constant."""
    reaching = as_pandas(final_step(learner, with_interval(X, np.zeros(2, dtype=np.int64), intervals[[0, -1]]))[1])
    first, last = pd.DataFrame(reaching.toarray() if sparse.issparse(reaching) else reaching).astype(str).to_numpy()
    if len(intervals) > 1 and (first == last).all():
        raise ValueError(
            f"The Pipeline drops the last column, {INTERVAL!r}, so hazards could not change with time. Keep it, for "
            'example with remainder="passthrough", or put the Pipeline around PiecewiseHazardEstimator.'
        )
