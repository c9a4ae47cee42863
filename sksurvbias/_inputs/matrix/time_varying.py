"""Covariates that change with time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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
from .time_spline import SPLINE_LABEL, checked_places, spline_basis


def coded_columns(asked: str | int, columns: list[str], coding: Coding | Formula | None, argument: str) -> list[str]:
    """The coded columns for which a name or a position stands. A category stands for all its indicators.

    `columns` names the columns of X as the caller gave it, from which any `coding` makes the coded ones. A column of X
    that the model does not use is given back as it is. `argument` is what an error says has asked.
    """
    if coding is not None:
        if asked in coding.names:
            return [str(asked)]
        if coding.terms.get(str(asked)):  # a category, or a term of a formula
            return coding.terms[str(asked)]
    column = columns[positions(asked, columns, argument)[0]]
    if coding is None:
        return [column]
    return coding.names_of(column) or [column]


@dataclass(frozen=True)
class TimeInteraction:
    """Append columns times a function of time, as the ``time_varying`` of a Cox model.

    The effect of such a column at time t is then ``coef + coef_interaction * func(t)``. With ``func="spline"`` it is a
    smooth curve whose shape the data decide. The model's ``coefficient_curve`` gives the effect at any times, and its
    ``anova`` tests that the effect is constant.

    Parameters
    ----------
    columns : str, int or list of them
        The names or positions of the columns whose effect changes with time.
    func : {"identity", "log", "spline"} or callable, default="identity"
        The function of time. "spline" is a natural cubic spline in log time. The column's own coefficient is then its
        effect at the first knot, and the one named like ``"age:spline(t)[2]"`` is the change from there to the second
        knot after it.
    knots : int or array-like, optional
        For a spline, the number of knots or their times, the two outer ones included. A number, which is 4 by default,
        is spread evenly from the 5th to the 95th percentile of the observed event times. A ``count`` in `y` acts on
        those as repeated rows do, and weights do not. The model keeps the times in ``knots_``.

    Examples
    --------
    >>> import numpy as np
    >>> from sksurvbias import TimeInteraction
    >>> TimeInteraction([1])(np.array([[1.0, 2.0]]), 10.0).tolist()
    [[1.0, 2.0, 20.0]]
    """

    columns: str | int | Sequence[str | int]
    func: str | Callable[[float], float] = "identity"
    knots: int | Sequence[float] | None = None

    def _check(self) -> None:
        """Raise unless `func` is known, and goes with any `knots`."""
        if not callable(self.func):
            check_choice("func", self.func, ("identity", "log", "spline"))
        if self.knots is not None and not self._is_spline:
            raise ValueError('TimeInteraction has knots, which only a spline takes. Add func="spline".')

    @property
    def _is_spline(self) -> bool:
        return isinstance(self.func, str) and self.func == "spline"

    @cached_property
    def _knot_times(self) -> tuple[float, ...]:
        """The times of a spline's knots. A fit has put those in place of any number of knots."""
        if not np.iterable(self.knots):
            raise ValueError("Outside a fit, a spline needs the times of its knots. Pass a fitted model's knots_.")
        return checked_places(self.knots)

    def _positions(self, names: list[str]) -> list[int]:
        """The places of the interacting columns among the columns with these names."""
        return positions(self.columns, names, "TimeInteraction")

    def _coded(self, columns: list[str], coding: Coding | Formula) -> "TimeInteraction":
        """This interaction in terms of the coded columns, where a category stands for all its indicators.

        `columns` names the columns of X as the caller gave it, from which `coding` makes the coded ones.
        """
        asked = [self.columns] if isinstance(self.columns, str | int | np.integer) else self.columns
        # A column that the model does not use is refused later, by `_positions`.
        coded_names = [coded for name in asked for coded in coded_columns(name, columns, coding, "TimeInteraction")]
        return replace(self, columns=coded_names)

    def _names(self, names: list[str]) -> list[str]:
        """The names of the columns, followed by those of the interactions, such as "age:log(t)"."""
        if self._is_spline:
            labels = [f"{SPLINE_LABEL}[{number}]" for number in range(1, len(self._knot_times))]
        elif self.func == "identity":
            labels = ["t"]
        elif self.func == "log":
            labels = ["log(t)"]
        else:
            labels = ["f(t)"]
        return names + [f"{names[k]}:{label}" for k in self._positions(names) for label in labels]

    def _factor(self, t: Any) -> Any:
        """`func` at t. A spline's functions lie along a further axis. The caller refuses what is not finite."""
        self._check()
        if self._is_spline:
            return spline_basis(t, self._knot_times)
        with np.errstate(divide="ignore", invalid="ignore"):
            if callable(self.func):
                return self.func(t)
            return np.log(t) if self.func == "log" else t

    def _factors(self, times: Array) -> Array | None:
        """The functions of time, as (times, functions). None if `func` gives each column a factor of its own."""
        if not callable(self.func):
            return self._factor(times).reshape(len(times), -1)
        # The caller's function is promised one time at a call.
        factor = np.array([self._factor(t) for t in times.tolist()], dtype=float)
        return factor[:, None] if factor.shape == times.shape else None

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
        covariates : ndarray of shape (n_samples, n_features + n_interactions)
            X, then the interactions. With a spline, each column has one for each knot but the first.
        """
        values = np.asarray(X, dtype=float)
        places = self._positions(column_names(X if hasattr(X, "columns") else values))
        interacting = values[:, places]
        if self._is_spline:
            interacting = interacting[:, :, None]  # each column times each function
        with np.errstate(invalid="ignore"):
            interactions = interacting * self._factor(t)
        return np.hstack([values, interactions.reshape(len(values), -1)])


class Product(NamedTuple):
    """Covariates that at each time are fixed columns, of which some are multiplied by a function of time."""

    columns: Array  # of shape (n_rows, n_columns): the covariates at a time when every factor is 1
    kind: Array  # for each column, 0 if it is not multiplied, and otherwise the number of its function, from 1
    factors: Array  # of shape (n_times, n_functions): the functions' values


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
            self._function = replace(function, columns=function._positions(column_names(X)))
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

    @property
    def knots(self) -> tuple[float, ...] | None:
        """The times of the knots, if the function is a `TimeInteraction` with a spline."""
        interaction = self._function
        if isinstance(interaction, TimeInteraction) and interaction._is_spline:
            return interaction._knot_times
        return None

    @property
    def interactions(self) -> list[str]:
        """The names of the covariates that a `TimeInteraction` appends."""
        interaction = self._function
        assert isinstance(interaction, TimeInteraction)
        n_functions = 1 if self.knots is None else len(self.knots) - 1
        n_interactions = np.size(interaction.columns) * n_functions
        return self.names[len(self.names) - n_interactions :]

    @property
    def when_interactions_vanish(self) -> str:
        """When a column's own coefficient is its whole effect under a `TimeInteraction`, such as "at time 1"."""
        interaction = self._function
        assert isinstance(interaction, TimeInteraction)
        if self.knots is not None:
            return f"at time {self.knots[0]:.4g}, the first knot"
        if callable(interaction.func):
            return "where the function of time is 0"
        return "at time 1" if interaction.func == "log" else "at time 0"

    def unit_differences(self, place: int, times: Array) -> Array:
        """What one unit more of a column adds to each covariate of a `TimeInteraction`, as (times, len(names)).

        A row is not finite if the function of time is not, and the column has an interaction.
        """
        interaction = self._function
        assert isinstance(interaction, TimeInteraction)
        differences = np.zeros((len(times), len(self.names)))
        differences[:, place] = 1
        if place in np.asarray(interaction.columns):
            unit_row = np.eye(1, len(self.names) - len(self.interactions), place)
            for row, t in enumerate(times.tolist()):
                differences[row] = interaction(unit_row, t)[0]  # it is linear in X
        return differences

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
        factors = interaction._factors(times)
        if factors is None:
            return None
        bad_times = times[~np.isfinite(factors).all(axis=1)]
        if len(bad_times) > 0:
            self.at(X, bad_times[0])  # this raises the error that names the time and the rows

        places = interaction._positions(column_names(X))
        n_functions = factors.shape[1]
        interacting = X[:, np.repeat(places, n_functions).astype(int)]
        kind = np.r_[np.zeros(X.shape[1], dtype=int), np.tile(np.arange(1, n_functions + 1), len(places))]
        return Product(np.hstack([X, interacting]), kind, factors)


class PathWithOffset:
    """The path of a function of the caller's own, with an offset as its first covariate."""

    is_interaction = False
    knots = None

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
