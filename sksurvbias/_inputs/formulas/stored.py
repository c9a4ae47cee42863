"""The formula of a fit that was pickled by release 0.3, which formulaic still builds as it did then."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .errors import FormulaError
from .factors import Table, level_codes
from .splines import warn_of_extrapolation


@cache
def _splines() -> dict[str, Any]:
    """The bs() and ns() of that release. They only apply the knots in `_state`."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def extrapolating(spline: Any) -> Any:
        def function(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
            if len(arguments) < 7:  # the last argument of bs() is its extrapolation
                options.setdefault("extrapolation", "extend")
            columns = spline(x, *arguments, **options, _state=_state)
            warn_of_extrapolation(x, _state["lower_bound"], _state["upper_bound"])
            return columns

        return stateful_transform(function)

    return {"bs": extrapolating(TRANSFORMS["bs"]), "ns": extrapolating(TRANSFORMS["cr"])}


@dataclass(frozen=True)
class StoredTerms:
    """What serves as the `Terms` of such a fit."""

    spec: Any  # formulaic's, which holds the knots; its first column is an intercept, which is dropped

    @property
    def learned(self) -> str:
        """The knots, centres and the like, as text that is the same for fits whose columns mean the same."""
        return repr(self.spec.transform_state)

    def matrix(self, data: Table, n_rows: int) -> Array:
        """The columns of all the terms, for any rows."""
        from formulaic.errors import FormulaicError

        table = pd.DataFrame(data, index=range(n_rows))
        try:
            with np.errstate(all="ignore"):
                self._refuse_new_levels(table)
                with_intercept = self.spec.get_model_matrix(table, context=_splines())
        except FormulaicError as error:
            raise FormulaError(str(error).split("\n")[0]) from error
        return np.asarray(with_intercept, dtype=float)[:, 1:]

    def _refuse_new_levels(self, table: pd.DataFrame) -> None:
        """Raise for a new level of a factor such as C(k), of which formulaic would only warn."""
        from formulaic import ModelSpec
        from formulaic.transforms import C

        context = _splines() | {"C": lambda data, *contrasts, **options: C(data)}
        for name, (_, state) in self.spec.encoder_state.items():
            if "categories" not in state or name in table:  # the levels of a column have been checked
                continue
            # Without the stored levels and an intercept, the factor gets an indicator of each level that it has here.
            alone = ModelSpec(f"0 + {{{name}}}", transform_state=self.spec.transform_state, na_action="ignore")
            indicators = alone.get_model_matrix(table, context=context, output="numpy")
            ((_, found),) = indicators.model_spec.encoder_state.values()
            labels = pd.Series(found["categories"]).iloc[np.asarray(indicators).argmax(axis=1)]
            level_codes(labels, state["categories"], name)
