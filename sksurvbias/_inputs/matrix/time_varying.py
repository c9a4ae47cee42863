"""Covariates that change with time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import check_choice
from ..messages import refuse_rows
from ..tables import column_names, positions
from .coding import Coding
from .formula import Formula


@dataclass(frozen=True)
class TimeInteraction:
    """Append columns times a function of time, as the ``time_varying`` of a Cox model.

    The effect of such a column at time t is then ``coef + coef_interaction * func(t)``.

    Parameters
    ----------
    columns : str, int or list of them
        The names or positions of the columns whose effect changes with time.
    func : {"identity", "log"} or callable, default="identity"
        The function of time.

    Examples
    --------
    >>> import numpy as np
    >>> from sksurvbias import TimeInteraction
    >>> TimeInteraction([1])(np.array([[1.0, 2.0]]), 10.0).tolist()
    [[1.0, 2.0, 20.0]]
    """

    columns: str | int | Sequence[str | int]
    func: str | Callable[[float], float] = "identity"

    def _positions(self, names: list[str]) -> list[int]:
        return positions(self.columns, names, "TimeInteraction")

    def _coded(self, columns: list[str], coding: Coding | Formula) -> "TimeInteraction":
        """The same on coded columns, where a category stands for all its indicators."""
        asked = [self.columns] if isinstance(self.columns, str | int | np.integer) else self.columns
        names = []
        for name in asked:
            own = [str(name)] if name in coding.names else coding.terms.get(str(name))
            column = "" if own else columns[positions(name, columns, "TimeInteraction")[0]]
            names += own or coding.names_of(column) or [column]
        return TimeInteraction(names, self.func)

    def _names(self, names: list[str]) -> list[str]:
        label = "t" if self.func == "identity" else "log(t)" if self.func == "log" else "f(t)"
        return names + [f"{names[k]}:{label}" for k in self._positions(names)]

    def _factor(self, t: Any) -> Any:
        if not callable(self.func):
            check_choice("func", self.func, ("identity", "log"))
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.func(t) if callable(self.func) else np.log(t) if self.func == "log" else t

    def __call__(self, X: Data, t: float) -> Array:
        """Give the covariates in force at time t.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One row per subject.
        t : float
            The time.

        Returns
        -------
        covariates : ndarray of shape (n_samples, n_features + n_columns)
            X, then the interactions.
        """
        values = np.asarray(X, dtype=float)
        places = self._positions(column_names(X if hasattr(X, "columns") else values))
        with np.errstate(invalid="ignore"):
            return np.hstack([values, values[:, places] * self._factor(t)])


class CovariatePath:
    """A `time_varying` function as fitted. It is handed a DataFrame if the fit was, and what it returns is checked."""

    _coding: Coding | None = None  # of what the function returns, if that has categories

    def __init__(self, function: Callable[[Any, float], Any], X: Data, t: float) -> None:
        if not callable(function):
            raise ValueError(
                "time_varying must be None, a function time_varying(X, t), or a table in a CovariateHistory; got "
                f"{function!r:.60}."
            )
        names = column_names(X)
        self._function, self._columns, self.names = function, getattr(X, "columns", None), []
        if isinstance(function, TimeInteraction):  # by position, it needs no DataFrame
            self._function, self._columns = TimeInteraction(function._positions(names), function.func), None
            self.names = function._names(names)
        else:
            first = function(X.copy(), t)
            if isinstance(first, pd.DataFrame):
                coding = Coding.of(first, column_names(first), "what time_varying returned")
                if any(levels is not None for levels in coding.levels):
                    self._coding, first = coding, coding.apply(first)
            found = self._checked(first, len(X), t)
            same = found.shape == X.shape and not hasattr(first, "columns")
            self.names = names if same else column_names(first if hasattr(first, "columns") else found)

    @property
    def is_interaction(self) -> bool:
        """Whether the function takes the coded columns, and not X as the caller gave it."""
        return isinstance(self._function, TimeInteraction)

    def prepare(self, X: Data) -> Data:
        """X in the form that the function takes."""
        if self._columns is None:
            return np.ascontiguousarray(X, dtype=float)
        return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X, columns=self._columns, copy=False)

    def _checked(self, result: Data, n_rows: int, t: float) -> Array:
        values = np.asarray(result, dtype=float)
        if values.ndim != 2 or values.shape != (n_rows, len(self.names) or max(values.shape[1], 1)):
            raise ValueError(
                f"time_varying returned the shape {values.shape} at time {t:g}. It must return one row for each of "
                f"the {n_rows} subjects, with the same columns at every time."
            )
        if not np.isfinite(values).all():
            problem = f"time_varying returned NaN or infinite values at time {t:g}"
            advice = "Give every subject a value at every event time." + (
                "" if t else " In place of log(0), try log1p."
            )
            refuse_rows(~np.isfinite(values).all(axis=1), problem, advice)
        return values

    def at(self, X: Data, t: float) -> Array:
        """The covariates just before t, for a prepared X."""
        # A copy, since a function that switches a column in place would otherwise carry it to the next time.
        own = X if isinstance(self._function, TimeInteraction) else X.copy()
        result = self._function(own, float(t))
        return self._checked(result if self._coding is None else self._coding.apply(result), len(X), t)

    def product(self, X: Array, times: Array) -> tuple[Array, Array, Array] | None:
        """For an interaction: the columns at a factor of one, which of them have the factor, and it at each time."""
        function = self._function
        if not isinstance(function, TimeInteraction):
            return None
        # A user's function is promised one time at a call.
        g = np.array(
            [function._factor(t) for t in times.tolist()] if callable(function.func) else function._factor(times)
        )
        if g.shape != times.shape:  # a factor for each column
            return None
        if (bad := ~np.isfinite(g)).any():
            self.at(X, times[bad][0])
        moving = np.arange(len(self.names)) >= X.shape[1]
        return np.hstack([X, X[:, function._positions(column_names(X))]]), moving, g.astype(float)
