"""The table of covariates that the prognosis of a completed fit is given.

It holds all that the wrapped estimator sees of X. Futures that were filled in without some column would not depend on
it, and would flatten its effect. It holds nothing else, so that a column which the estimator ignores changes nothing.
A *place* is the position of a column in a table.
"""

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
from ..curves.bivariate import BivariateKaplanMeier
from ..curves.marginal import Marginal
from ..lasso.coxnet import TruncatedCoxnet
from ..regressions.regression import Regression
from ..regressions.specification import learn_encoder
from ..wrappers.competing import CauseSpecificEstimator
from ..wrappers.learners import final_step, is_search, takes_outcomes, through_new_steps
from ..wrappers.piecewise import PiecewiseHazardEstimator
from ..wrappers.rate_learners import with_interval
from .prognosis_model import MOST_COLUMNS


def _table(X: Data) -> pd.DataFrame:
    """X as a DataFrame whose rows are numbered from 0."""
    if sparse.issparse(X):  # made dense only up to the width at which a prognosis refuses it
        X = X[:, : MOST_COLUMNS + 1].toarray()
    return as_table(X, "X").reset_index(drop=True)


def _grouped(table: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """The table with the columns at these places, which together form groups, made into one categorical column."""
    groups = table.iloc[:, places]
    if len(places) == 1:
        labels = groups.iloc[:, 0]
    else:
        labels = pd.Series(as_labels(groups, "X"))  # a label for each combination
        table = table.drop(columns=groups.columns)
    name = ", ".join(groups.columns)
    return table.assign(**{name: labels.astype("category")})


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the missing values, which some learners take but a prognosis does not.

    A number gets its column's mean, and a new column marks where it was missing. A label gets a level of its own.
    """
    for name in table.columns[table.isna().any()]:
        values = table[name]
        missing = values.isna()
        if values.dtype != "category" and is_numeric(values.dropna().to_numpy()):
            numbers = values.astype("Float64").astype(float)  # the first step reads any kind of blank
            filled = numbers.fillna(numbers.mean()).fillna(0)  # 0 if the whole column is blank
            table = table.assign(**{name: filled, f"{name} is missing": missing})
        else:
            labels = values.astype(str).mask(missing, "(missing)")
            table = table.assign(**{name: labels.astype("category")})
    return table


def _through_steps(wrapper: Any, X: Data, y: Array) -> Data:
    """X as it reaches a wrapper's learner. If that is a Pipeline, its earlier steps may drop or encode columns."""
    learner = wrapper.estimator
    if is_search(learner):
        learner = learner.estimator
    if not isinstance(learner, Pipeline) or len(learner) < 2:
        return X
    if isinstance(wrapper, PiecewiseHazardEstimator):  # its steps expect one more column
        X = with_interval(X, np.arange(len(y)), np.zeros(len(y)))
    # A step that selects columns needs the kind of target that the last step takes.
    last_step, _ = final_step(learner)
    if takes_outcomes(last_step):
        return through_new_steps(learner, X, y)
    log_time = np.log(np.maximum(y["time"], np.finfo(float).tiny))
    return through_new_steps(learner, X, log_time)


def _columns_of_curve(curve: Marginal, X: Data, n_rows: int) -> tuple[pd.DataFrame, list[int]]:
    """What a curve sees, which is only its groups `by`, as one column or none; and their places in X."""
    if curve.by is None or X is None:
        return pd.DataFrame(index=range(n_rows)), []
    table = _table(X)
    places = Strata.of(table, curve.by, "by").columns
    groups = table.iloc[:, places]
    return _grouped(groups, list(range(len(places)))), places


def _columns_of_regression(model: Regression | TruncatedCoxnet, X: Data, y: Array) -> pd.DataFrame:
    """What a regression sees: the columns of X or of its formula, with any strata as one categorical column."""
    time_varying = model._options.time_varying
    if time_varying is not None and not isinstance(time_varying, TimeInteraction):
        raise ValueError(
            "A prognosis takes covariates that are fixed in time, so completion would flatten the effect of what "
            "time_varying returns. Use a TimeInteraction, or leave time_varying out."
        )
    X = clone(model)._validated(X, reset=True, n_rows=len(y))  # so that a fault is told in the model's own words
    encoder = learn_encoder(model, X, y)
    table = _table(X)
    strata_places = encoder.strata.columns if encoder.strata else []
    if model.formula is not None:
        coded = pd.DataFrame(encoder.matrix(X).with_offset, columns=encoder.names_with_offset(X))
        table = pd.concat([table.iloc[:, strata_places], coded], axis=1)
        strata_places = list(range(len(strata_places)))  # they now come first
    if not strata_places:
        return table
    return _grouped(table, strata_places)


def prognosis_columns(estimator: Any, X: Data, y: Array) -> tuple[pd.DataFrame, list[int] | None]:
    """The table that the prognosis for this estimator is fitted to, and which columns of X the estimator sees.

    The latter are places in X for a curve, and None, which stands for all columns, for any other estimator.
    """
    if isinstance(estimator, BivariateKaplanMeier):  # it sees no column
        return pd.DataFrame(index=range(len(y))), []
    if isinstance(estimator, Marginal):
        return _columns_of_curve(estimator, X, len(y))
    if isinstance(estimator, Regression | TruncatedCoxnet):
        return _columns_of_regression(estimator, X, y), None
    X = _through_steps(estimator, X, y)
    if isinstance(estimator, CauseSpecificEstimator):  # it wraps one of our own models, which decides
        inner_model, _ = final_step(estimator.estimator)
        return prognosis_columns(inner_model, X, y)
    return _without_blanks(_table(X)), None


def numeric_columns(X: Data) -> list[Array] | None:
    """The columns of a DataFrame or a dense matrix that hold numbers, with NaN for a blank. None for any other X."""
    if sparse.issparse(X) or np.ndim(X) != 2:
        return None
    numbers = pd.DataFrame(X).infer_objects().select_dtypes("number")
    return [values.to_numpy(float, na_value=np.nan) for _, values in numbers.items()]


def checks_its_columns(estimator: Any) -> bool:
    """Whether the estimator's own fit looks for codes such as 999, and for a cluster that holds most of a group."""
    return isinstance(estimator, Marginal | Regression | TruncatedCoxnet | CauseSpecificEstimator)
