"""Covariates: their validation, their paths through time, and the scale on which equations are solved."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from .._typing import Array, Data
from .columns import check_choice, is_numeric
from .messages import refuse_rows

# The arrays that TruncCensTransformer has returned. Estimators that ignore X could not otherwise notice one.
_WEIGHTS: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()


def mark_as_weights(weights: Array) -> Array:
    """Remember that this array holds weights, so that it is refused as X."""
    _WEIGHTS[id(weights)] = weights
    return weights


def refuse_weights(X: Data) -> None:
    """Raise if X is the output of the transformer, as it is in the next step of a Pipeline."""
    if X is not None and _WEIGHTS.get(id(X)) is X:
        raise ValueError(
            "X holds the weights from a TruncCensTransformer, not covariates. A Pipeline cannot hand weights on: "
            "remove the TruncCensTransformer step and set the final estimator's zeta instead."
        )


def check_rows(n_rows: int, y: Array) -> None:
    """Raise unless there is one row of X for each outcome."""
    if n_rows != len(y):
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)} rows.")


def check_ignored(X: Data, y: Array) -> None:
    """Check an X whose values are not used."""
    refuse_weights(X)
    if getattr(X, "shape", ()) or isinstance(X, list):
        check_rows(len(X) if isinstance(X, list) else X.shape[0], y)


def take_rows(X: Data, rows: Array | slice) -> Data:
    """Some rows of a DataFrame, an array or a sparse matrix."""
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def column_names(X: Data) -> list[str]:
    """The names of the columns: their own, or x0, x1, ..."""
    own = list(getattr(X, "columns", []))
    return own if own and all(isinstance(name, str) for name in own) else [f"x{k}" for k in range(X.shape[1])]


def _refuse_text(X: Data) -> None:
    if isinstance(X, pd.DataFrame):
        columns = [(name, X.iloc[:, k]) for k, name in enumerate(X.columns) if X.dtypes.iloc[k].kind not in "biufc"]
    elif isinstance(X, np.ndarray | list) and (array := np.asarray(X)).ndim == 2 and array.dtype.kind in "OUS":
        columns = [(f"x{k}", array[:, k]) for k in range(array.shape[1]) if any(map(_is_text, array[:, k]))]
    else:
        return
    names = [name for name, values in columns if not is_numeric(np.asarray(values))]
    if names:
        raise ValueError(
            f"X has text or dates in the column(s) {names}. Encode them as numbers first, for example with "
            "pandas.get_dummies(drop_first=True) or a OneHotEncoder in a Pipeline."
        )


def _is_text(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return isinstance(value, str | bytes)
    return False


def _refuse_missing(X: Array, names: Data, infinite: bool) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):
            return
    bad = np.isnan(X) if infinite else ~np.isfinite(X)
    problem = f"X has NaN or infinite values in the column(s) {np.asarray(names)[bad.any(axis=0)].tolist()},"
    refuse_rows(bad.sum(axis=1) > 0, problem, "Impute them, for example with a SimpleImputer, or drop those rows.")


def refuse_bad_values(X: Data) -> None:
    """Raise for text and missing values in a dense X that goes on to another library's model as it is."""
    _refuse_text(X)
    if (array := np.asarray(X)).ndim == 2 and array.dtype.kind == "f":
        _refuse_missing(array, column_names(X), False)


def read_covariates(estimator: Any, X: Data, *, reset: bool, infinite: bool = False) -> Array:
    """X as floats, checked against what the estimator was fitted on. It may share memory with the caller's."""
    refuse_weights(X)
    _refuse_text(X)
    X = validate_data(estimator, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
    _refuse_missing(X, getattr(estimator, "feature_names_in_", column_names(X)), infinite)
    return X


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
        columns = [self.columns] if isinstance(self.columns, str | int | np.integer) else list(self.columns)
        for column in columns:
            if not (column in names if isinstance(column, str) else -len(names) <= column < len(names)):
                raise ValueError(f"TimeInteraction cannot find the column {column!r} among {names}.")
        return [names.index(column) if isinstance(column, str) else int(column) for column in columns]

    def _names(self, names: list[str]) -> list[str]:
        label = "t" if self.func == "identity" else "log(t)" if self.func == "log" else "f(t)"
        return names + [f"{names[k]}:{label}" for k in self._positions(names)]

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
        positions = self._positions(column_names(X if hasattr(X, "columns") else values))
        if callable(self.func):
            return np.hstack([values, values[:, positions] * self.func(t)])
        check_choice("func", self.func, ("identity", "log"))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.hstack([values, values[:, positions] * (np.log(t) if self.func == "log" else t)])


class CovariatePath:
    """A `time_varying` function as fitted. It is handed a DataFrame if the fit was, and what it returns is checked."""

    def __init__(self, function: Callable[[Any, float], Any], given: Data, X: Array, t: float) -> None:
        if not callable(function):
            raise ValueError(f"time_varying must be None or a function time_varying(X, t); got {function!r}.")
        names = column_names(given if hasattr(given, "columns") else X)
        self._function, self._columns, self.names = function, getattr(given, "columns", None), []
        if isinstance(function, TimeInteraction):  # by position, it needs no DataFrame
            self._function, self._columns = TimeInteraction(function._positions(names), function.func), None
            self.names = function._names(names)
        else:
            first = function(self.prepare(X), t)
            found = self._checked(first, len(X), t)
            same = found.shape == X.shape and not hasattr(first, "columns")
            self.names = names if same else column_names(first if hasattr(first, "columns") else found)

    def prepare(self, X: Array) -> Data:
        """X in the form that the function takes."""
        return X if self._columns is None else pd.DataFrame(X, columns=self._columns, copy=False)

    def _checked(self, result: Data, n_rows: int, t: float) -> Array:
        values = np.asarray(result, dtype=float)
        if values.ndim != 2 or values.shape != (n_rows, len(self.names) or max(values.shape[1], 1)):
            raise ValueError(
                f"time_varying returned the shape {values.shape} at time {t:g}. It must return one row for each of "
                f"the {n_rows} subjects, with the same columns at every time."
            )
        if not np.isfinite(values).all():
            problem = f"time_varying returned NaN or infinite values at time {t:g}"
            refuse_rows(~np.isfinite(values).all(axis=1), problem, "Give every subject a value at every event time.")
        return values

    def at(self, X: Data, t: float) -> Array:
        """The covariates just before t, for a prepared X."""
        # A copy, since a function that switches a column in place would otherwise carry it to the next time.
        own = X if isinstance(self._function, TimeInteraction) else X.copy()
        return self._checked(self._function(own, float(t)), len(X), t)


def robust_scale(W: Array, v: Array) -> tuple[Array, Array]:
    """A centre and a spread for each column that an outlier cannot move. A constant column has the spread 0."""
    some = slice(None, None, -(-len(W) // 4096))
    center = np.quantile(W[some], 0.5, axis=0, weights=v[some], method="inverted_cdf")
    scale = np.quantile(np.abs(W[some] - center), 0.9, axis=0, weights=v[some], method="inverted_cdf")
    noise = 1e-13 * np.abs(center)
    for k in np.flatnonzero(scale <= noise):
        scale[k] = np.abs(W[:, k] - center[k]).max()
    return center, np.where(scale > noise, scale, 0.0)


@dataclass(frozen=True)
class Design:
    """Time-fixed covariates of a sample's rows, as W = (X - center) / scale."""

    W: Array
    center: Array
    scale: Array

    @classmethod
    def of(cls, X: Array, rows: Array, v: Array) -> Self:
        """Standardise the given rows of X."""
        W = np.ascontiguousarray(X).take(rows, axis=0)
        center, scale = robust_scale(W, v)
        W -= center
        W /= np.where(scale > 0, scale, np.inf)
        return cls(W, center, np.where(scale > 0, scale, 1.0))


class VaryingDesign:
    """Time-varying covariates of a sample's rows. `W` stacks them at a few times, to show their size."""

    def __init__(self, path: CovariatePath, X: Array, rows: Array, v: Array, times: Array) -> None:
        self.path, self._X, self._rows = path, path.prepare(X.copy()), rows
        some = [self._raw(t) for t in np.unique(np.quantile(times, np.linspace(0, 1, 5), method="inverted_cdf"))]
        centers, scales = zip(*(robust_scale(W, v) for W in some), strict=True)
        scale = np.max(scales, axis=0)
        self.scale = np.where(scale > 0, scale, 1.0)
        self.W = np.concatenate([W - center for W, center in zip(some, centers, strict=True)]) / self.scale

    def _raw(self, t: float) -> Array:
        return self.path.at(self._X, t).take(self._rows, axis=0)

    def at(self, t: float, rows: slice, weights: Array) -> tuple[Array, Array]:
        """The scaled covariates of some rows about their weighted mean at time t, and that mean on the same scale.

        A shift that is common to all rows goes into the baseline, so each time can have a centre of its own.
        """
        W = self.path.at(self._X, t).take(self._rows[rows], axis=0)
        origin = W[0].copy()
        W -= origin  # exact zeros for a column that is the same for everyone
        W /= self.scale
        mean = weights @ W / weights.sum()
        W -= mean
        return W, mean + origin / self.scale
