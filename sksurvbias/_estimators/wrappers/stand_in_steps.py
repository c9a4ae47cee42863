"""The steps that the wrappers which make stand-ins share."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.pipeline import Pipeline

from ..._inputs.matrix.covariates import take_rows
from ..._inputs.sample import Sample
from ..._inputs.stand_ins import Replacement
from ..._inputs.tables import as_pandas
from ..._typing import Data
from ..core.base import Supervised, Weighted
from ..core.delegating import Delegating
from ..core.transformer import TruncCensTransformer
from .competing import CauseSpecificEstimator
from .learners import is_search
from .weighted_fit import parts_of


def check_wrapped(estimator: Any, wrapper: str) -> None:
    """Raise unless an estimator can be fitted to the stand-ins that the `wrapper` makes."""
    if isinstance(estimator, Pipeline) or is_search(estimator):
        raise ValueError(
            f"Put {wrapper} inside the {type(estimator).__name__}, around its final model, so that each "
            "subject's filled-in rows stay together."
        )
    if not isinstance(estimator, Weighted | CauseSpecificEstimator) or isinstance(estimator, TruncCensTransformer):
        message = (
            "estimator must be one of this package's curves or models for a referral cohort, such as TruncatedCoxPH(); "
            f"got {estimator!r}."
        )
        if isinstance(estimator, Delegating):
            message += " To use both wrappers, write CommunityEstimator(CompletedEstimator(model), ...)."
        elif not isinstance(estimator, Supervised | type):
            message += " Wrap another library's learner in PiecewiseHazardEstimator first."
        raise ValueError(message)
    if estimator._takes.every_event and any(map(is_search, parts_of(estimator))):
        raise ValueError(
            "An inner search would split one subject's filled-in rows between its folds. Put the search around "
            f"{wrapper}."
        )


def as_rows(X: Data) -> Data:
    """X in a form from which rows can be taken. A placeholder that has none becomes None."""
    X = as_pandas(X)
    if X is None or isinstance(X, pd.DataFrame):
        return X
    if sparse.issparse(X):
        return X.tocsr()
    X = np.asanyarray(X)
    return X if X.ndim else None


def rows_of(X: Data, stand_ins: Replacement) -> Data:
    """The covariates of each stand-in, which are those of the subject that it comes from."""
    X = as_rows(X)
    return None if X is None else take_rows(X, stand_ins.source)


def check_horizon(horizon: Any) -> None:
    """Raise unless the parameter is None or a positive time."""
    if horizon is not None and not (isinstance(horizon, Real) and float(horizon) > 0):
        raise ValueError(f"horizon must be None or a positive time; got {horizon!r}.")


def refuse_early_horizon(horizon: float, subjects: Sample) -> None:
    """Raise if censoring at the horizon would leave no event."""
    first_event = subjects.time[subjects.event].min(initial=np.inf)
    if horizon < first_event < np.inf:
        raise ValueError(f"horizon={horizon:g} is before the first event, at time {first_event:g}. Choose a later one.")
