"""Covariates that change with time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Array, Data
from ..columns import check_choice
from ..messages import refuse_rows, warn
from ..tables import column_names, positions
from .coding import Coding
from .formula import Formula
from .offset import Offset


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
        """The places of the interacting columns among the columns with these names."""
        return positions(self.columns, names, "TimeInteraction")

    def _coded(self, columns: list[str], coding: Coding | Formula) -> "TimeInteraction":
        """This interaction in terms of the coded columns, where a category stands for all its indicators.

        `columns` names the columns of X as the caller gave it, from which `coding` makes the coded ones.
        """
        asked = [self.columns] if isinstance(self.columns, str | int | np.integer) else self.columns
        coded_names = []
        for name in asked:
            if name in coding.names:  # one coded column
                coded_names.append(str(name))
            elif coding.terms.get(str(name)):  # a category, or a term of a formula
                coded_names += coding.terms[str(name)]
            else:  # a column of X, by name or position. If the model does not use it, `_positions` refuses it later.
                column = columns[positions(name, columns, "TimeInteraction")[0]]
                coded_names += coding.names_of(column) or [column]
        return TimeInteraction(coded_names, self.func)

    def _names(self, names: list[str]) -> list[str]:
        """The names of the columns, followed by those of the interactions, such as "age:log(t)"."""
        if self.func == "identity":
            label = "t"
        elif self.func == "log":
            label = "log(t)"
        else:
            label = "f(t)"
        return names + [f"{names[k]}:{label}" for k in self._positions(names)]

    def _factor(self, t: Any) -> Any:
        """`func` at t. The caller refuses a result that is not finite, so NumPy need not warn of it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if callable(self.func):
                return self.func(t)
            check_choice("func", self.func, ("identity", "log"))
            return np.log(t) if self.func == "log" else t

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


class Product(NamedTuple):
    """Covariates that at each time are fixed columns, of which some are multiplied by one function of time."""

    columns: Array  # of shape (n_rows, n_columns): the covariates at a time when the factor is 1
    has_factor: Array  # for each column, whether it is multiplied
    factor: Array  # its value at each time


class CovariatePath:
    """A `time_varying` function as fitted. It is handed a DataFrame if the fit was, and what it returns is checked.

    `names` holds the names of the covariates, which are found by calling the function once, on X at the time t. The
    function is not expected to return the column of an `offset`.
    """

    _coding: Coding | None = None  # of what the function returns, if that has categories

    def __init__(self, function: Callable[[Any, float], Any], X: Data, t: float, offset: Offset | None = None) -> None:
        if not callable(function):
            raise ValueError(
                "time_varying must be None, a function time_varying(X, t), or a table in a CovariateHistory; got "
                f"{function!r:.60}."
            )
        self._function = function
        self._columns = None  # those of the DataFrame that the function takes; None if it takes an array
        self.names: list[str] = []
        if isinstance(function, TimeInteraction):  # by position, it needs no DataFrame
            self._function = TimeInteraction(function._positions(column_names(X)), function.func)
            self.names = function._names(column_names(X))
        else:
            self._columns = getattr(X, "columns", None)
            self._learn_columns(function(X.copy(), t), X, t, offset)

    def _learn_columns(self, result: Data, X: Data, t: float, offset: Offset | None) -> None:
        """Set the names of the covariates, and any coding, from the function's `result` for X at the time t."""
        if isinstance(result, pd.DataFrame):
            coding = Coding.of(result, column_names(result), "what time_varying returned")
            if any(levels is not None for levels in coding.levels):
                self._coding = coding
                result = coding.apply(result)
        values = self._checked(result, len(X), t)
        expected = column_names(X)
        if offset is not None:
            expected = [name for place, name in enumerate(expected) if place != offset.place]
        if hasattr(result, "columns"):
            self.names = column_names(result)
        elif values.shape[1] == len(expected):  # an array of that width is taken to hold those columns of X
            self.names = expected
        else:
            self.names = column_names(values)

    @property
    def is_interaction(self) -> bool:
        """Whether the function is a `TimeInteraction`, which takes the coded columns and not the caller's own X."""
        return isinstance(self._function, TimeInteraction)

    def prepare(self, X: Data) -> Data:
        """X in the form that the function takes: a DataFrame if it was fitted on one, and otherwise an array."""
        if self._columns is None:
            return np.ascontiguousarray(X, dtype=float)
        if isinstance(X, pd.DataFrame):
            return X
        return pd.DataFrame(X, columns=self._columns, copy=False)

    def _checked(self, result: Data, n_rows: int, t: float) -> Array:
        """What the function returned at the time t as a matrix of floats, if it is finite and has the right shape."""
        values = np.asarray(result, dtype=float)
        is_right_shape = values.ndim == 2 and len(values) == n_rows and values.shape[1] > 0
        if is_right_shape and self.names:  # the first call has no names yet, and may return any number of columns
            is_right_shape = values.shape[1] == len(self.names)
        if not is_right_shape:
            raise ValueError(
                f"time_varying returned the shape {values.shape} at time {t:g}. It must return one row for each of "
                f"the {n_rows} subjects, with the same columns at every time."
            )
        if not np.isfinite(values).all():
            problem = f"time_varying returned NaN or infinite values at time {t:g}"
            advice = "Give every subject a value at every event time."
            if t == 0:
                advice += " In place of log(0), try log1p."
            refuse_rows(~np.isfinite(values).all(axis=1), problem, advice)
        return values

    def at(self, X: Data, t: float) -> Array:
        """The covariates just before t, of shape (n_rows, len(names)), for an X that came from `prepare`."""
        if not self.is_interaction:
            X = X.copy()  # a function that switches a column in place would otherwise carry it to the next time
        result = self._function(X, float(t))
        if self._coding is not None:
            result = self._coding.apply(result)
        return self._checked(result, len(X), t)

    def product(self, X: Array, times: Array) -> Product | None:
        """The covariates at these times as a `Product`, which solvers sum faster. None if they are not one."""
        interaction = self._function
        if not isinstance(interaction, TimeInteraction):
            return None
        if callable(interaction.func):  # the caller's function is promised one time at a call
            factor = np.array([interaction._factor(t) for t in times.tolist()])
        else:
            factor = np.array(interaction._factor(times))
        if factor.shape != times.shape:  # the function gives each column a factor of its own
            return None
        bad_times = times[~np.isfinite(factor)]
        if len(bad_times) > 0:
            self.at(X, bad_times[0])  # this raises the error that names the time and the rows

        interacting = X[:, interaction._positions(column_names(X))]
        has_factor = np.arange(len(self.names)) >= X.shape[1]
        return Product(np.hstack([X, interacting]), has_factor, factor.astype(float))


class PathWithOffset:
    """The path of a function of the caller's own, with an offset as its first covariate."""

    is_interaction = False

    def __init__(self, function: Callable[[Any, float], Any], X: Data, t: float, offset: Offset) -> None:
        self._path = CovariatePath(function, X, t, offset)
        self._offset = offset
        self.names = [offset.name, *self._path.names]
        self._warn_if_returned(X, t)

    def _warn_if_returned(self, X: Data, t: float) -> None:
        """Warn if the function, which is handed all of X, returns the offset among its covariates at the time t."""
        values = self.at(self.prepare(X), t)
        offset = values[:, :1]
        if np.ptp(offset) > 0 and (values[:, 1:] == offset).all(axis=0).any():
            warn(
                f"time_varying returns the values of {self._offset.name} as a covariate, whose coefficient then undoes "
                "the offset. Leave that column out of what it returns.",
                UserWarning,
            )

    def prepare(self, X: Data) -> tuple[Array, Data]:
        """The offset, and X in the form that the function takes."""
        return self._offset.values(X), self._path.prepare(X)

    def at(self, prepared: tuple[Array, Data], t: float) -> Array:
        """The offset and the covariates just before t, of shape (n_rows, len(names))."""
        offset, X = prepared
        return np.column_stack([offset, self._path.at(X, t)])

    def product(self, prepared: tuple[Array, Data], times: Array) -> None:
        """None, since only a `TimeInteraction` is known to be a product."""
