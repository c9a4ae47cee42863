"""Which columns of X the wrapped model uses, and how."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.matrix.formula import Formula
from ..._inputs.matrix.model_matrix import Encoder, Strata
from ..._inputs.tables import as_table, column_names, positions
from ..._typing import Array, Data
from ..completion.prognosis_columns import prognosis_columns
from ..completion.prognosis_model import MOST_COLUMNS
from ..curves.marginal import Marginal
from ..lasso.coxnet import TruncatedCoxnet
from ..regressions.regression import Regression
from ..regressions.specification import learn_encoder
from ..wrappers.competing import CauseSpecificEstimator


class Uses(NamedTuple):
    """The names of the columns that a model reads; those of them that are its `by` or its strata; and its formula."""

    columns: list[str]
    groups: list[str]
    formula: Formula | None = None

    @classmethod
    def of(cls, model: Any, X: Data, y: Array) -> "Uses":
        """Find out for an unfitted model. A learner of another library is taken to use every column."""
        if X is None or np.ndim(X) != 2:
            return cls([], [])
        names = column_names(X)
        if isinstance(model, CauseSpecificEstimator):
            return cls.of(model.estimator, X, y)
        if isinstance(model, Marginal):
            groups = [] if model.by is None else [names[place] for place in positions(model.by, names, "by")]
            return cls(groups, groups)
        if not isinstance(model, Regression | TruncatedCoxnet):
            return cls(names, [])
        encoder = learn_encoder(model, X, y)
        unused = encoder.unused(names)
        groups = [] if encoder.strata is None else [names[place] for place in encoder.strata.columns]
        formula = encoder.coding if isinstance(encoder.coding, Formula) else None
        return cls([name for name in names if name not in unused], groups, formula)


def cox_columns(model: Any, X: Data, y: Array, groups: list[str]) -> tuple[Array, Array]:
    """For each row, the coded columns and the stratum of the Cox model that gives the hazard after referral.

    That model has the terms of the wrapped one, and its `groups` as strata.
    """
    table, _ = prognosis_columns(model, X, y)
    stratum = np.zeros(len(y), dtype=np.int64)
    if groups:
        whole = as_table(X, "X")
        stratum = Strata.of(whole, groups, "strata").codes(whole)
        table = table.drop(columns=", ".join(groups))
    if table.shape[1] == 0:
        return np.empty((len(y), 0)), stratum
    values = Encoder.of(pd.DataFrame(table)).matrix(table).values
    if values.shape[1] > MOST_COLUMNS:
        raise ValueError(
            f"ratio needs a Cox model of the hazard after referral, which has a limit of {MOST_COLUMNS} columns, and X "
            "gives more. Select columns first, or give rate."
        )
    return values, stratum
