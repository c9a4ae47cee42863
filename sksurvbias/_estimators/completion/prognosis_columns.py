"""What a prognosis must see of X: all that the estimator sees, which it would flatten otherwise, and nothing else."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._inputs.columns import is_numeric
from ..._inputs.matrix.model_matrix import Strata
from ..._inputs.matrix.time_varying import TimeInteraction
from ..._inputs.outcome.labels import as_labels
from ..._inputs.tables import as_table
from ..._typing import Array, Data
from ..curves.marginal import Marginal
from ..lasso.coxnet import TruncatedCoxnet
from ..regressions.regression import Regression
from ..wrappers.competing import CauseSpecificEstimator
from ..wrappers.learners import final_step, is_search, takes_outcomes, through_new_steps
from ..wrappers.piecewise import PiecewiseHazardEstimator
from ..wrappers.rate_learners import with_interval
from .prognosis_model import MOST_COLUMNS


def _table(X: Data) -> pd.DataFrame:
    """A sparse X is made dense only up to the width at which a prognosis refuses it."""
    X = X[:, : MOST_COLUMNS + 1].toarray() if sparse.issparse(X) else X
    return as_table(X, "X").reset_index(drop=True)


def _grouped(table: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """The table, in which the columns that form groups are crossed into one category."""
    groups = table.iloc[:, places]
    labels = groups.iloc[:, 0] if len(places) == 1 else pd.Series(as_labels(groups, "X"))
    return table.drop(columns=groups.columns[1:] if len(places) == 1 else groups.columns).assign(
        **{", ".join(groups.columns): labels.astype("category")}
    )


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Missing values, which some learners take, as a level of their own; or for numbers, the mean and an indicator."""
    for name in table.columns[table.isna().any()]:
        values, missing = table[name], table[name].isna()
        if values.dtype != "category" and is_numeric(values.dropna().to_numpy()):
            values = values.astype("Float64").astype(float)
            table = table.assign(**{name: values.fillna(values.mean()).fillna(0), f"{name} is missing": missing})
        else:
            table = table.assign(**{name: values.astype(str).mask(missing, "(missing)").astype("category")})
    return table


def _through_steps(wrapper: Any, X: Data, y: Array) -> Data:
    """X as it comes out of the steps of a wrapped Pipeline, which may drop or encode columns."""
    learner = wrapper.estimator.estimator if is_search(wrapper.estimator) else wrapper.estimator
    if not (isinstance(learner, Pipeline) and len(learner) > 1):
        return X
    if isinstance(wrapper, PiecewiseHazardEstimator):  # its steps expect one more column
        X = with_interval(X, np.arange(len(y)), np.zeros(len(y)))
    target = y if takes_outcomes(final_step(learner)[0]) else np.log(np.maximum(y["time"], np.finfo(float).tiny))
    return through_new_steps(learner, X, target)


def prognosis_columns(estimator: Any, X: Data, y: Array) -> tuple[pd.DataFrame, list[int] | None]:
    """The table that the prognosis is fitted to; and its places in X, or None if the estimator sees all of X."""
    nothing = pd.DataFrame(index=range(len(y)))
    if isinstance(estimator, Marginal):
        if estimator.by is None or X is None:
            return nothing, []
        places = Strata.of(table := _table(X), estimator.by, "by").columns
        return _grouped(table.iloc[:, places], list(range(len(places)))), places
    if isinstance(estimator, Regression | TruncatedCoxnet):
        if not isinstance(getattr(estimator, "time_varying", None), TimeInteraction | None):
            raise ValueError(
                "A prognosis takes covariates that are fixed in time, so completion would flatten the effect of what "
                "time_varying returns. Use a TimeInteraction, or leave time_varying out."
            )
        X = clone(estimator)._validated(X, reset=True, n_rows=len(y))  # so that a fault is told in its own words
        encoder, table = estimator._encoder(X), _table(X)
        places = encoder.strata.columns if encoder.strata else []
        if estimator.formula is not None:
            coded = pd.DataFrame(encoder.matrix(X).values, columns=encoder.names(X))
            table, places = pd.concat([table.iloc[:, places], coded], axis=1), list(range(len(places)))
        return (_grouped(table, places) if places else table), None
    if isinstance(estimator, CauseSpecificEstimator):
        return prognosis_columns(final_step(estimator.estimator)[0], _through_steps(estimator, X, y), y)
    return _without_blanks(_table(_through_steps(estimator, X, y))), None
