"""Predicted curves, in the forms that callers ask for."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
from sklearn.utils.validation import check_is_fitted
from sksurv.functions import StepFunction

from ..._inputs.columns import as_times
from ..._inputs.messages import MOST_CELLS
from ..._solvers.prediction import Curves, TabulatedCurves
from ..._typing import Array, Data
from .docs import documented
from .horizon import NO_HORIZON, Horizon

_GB_PER_CELL = 8e-9


def read_conditions(conditional_after: Data, n_rows: int) -> Array | None:
    """The time that each row is known to have survived, from one time for all or one for each. None stays None."""
    if conditional_after is None:
        return None
    after = as_times(conditional_after, "conditional_after")
    if len(after) not in (1, n_rows):
        raise ValueError(f"conditional_after must be one time, or one for each of the {n_rows} rows; got {len(after)}.")
    return np.broadcast_to(after, n_rows)


def _to_curve(hazard: Array, past_hazard: Array | None, survival: bool) -> Array:
    """Turn cumulative hazards into the curve that was asked for. It works in place, as the table can be large.

    `past_hazard` is the cumulative hazard at the time that a row is known to have survived, from which its curve then
    starts. With `survival`, the result is exp(-hazard).
    """
    if past_hazard is not None:
        hazard -= past_hazard
        np.maximum(hazard, 0, out=hazard)
    if survival:
        np.negative(hazard, out=hazard)
        np.exp(hazard, out=hazard)
    return hazard


class FlatEnded(StepFunction):
    """A step function that keeps its last value to the end of its domain."""

    def __call__(self, x: Data) -> Any:
        x = np.asarray(x, dtype=float)
        in_domain = x <= self.domain[1]  # a later time is passed on as it is, to be refused
        return super().__call__(np.where(in_domain, np.minimum(x, self.x[-1]), x))


def _row_functions(
    steps: Iterator[tuple[Array, Array]], past_hazard: Array | None, survival: bool, horizon: float
) -> Iterator[StepFunction]:
    """Each row's curve as a step function from 0 to the horizon. `steps` gives its knots and its cumulative hazard."""
    previous_knots = None
    for row, (knots, hazard) in enumerate(steps):
        # A curve starts with no hazard at time 0, unless there is an event then.
        first = 1 if knots[0] == 0 else 0
        if knots is not previous_knots:  # rows with the same knots share one array of times, to save memory
            times = np.r_[0.0, knots][first:]
            times.flags.writeable = False
            previous_knots = knots
        row_past_hazard = None if past_hazard is None else past_hazard[row]
        values = _to_curve(np.r_[0.0, hazard][first:], row_past_hazard, survival)
        yield FlatEnded(times, values, domain=(0, horizon))


class SmoothFunction(StepFunction):
    """A continuous curve. Its `x` and `y` are points on it, and calling it gives the curve itself."""

    def __init__(self, points: StepFunction, function: Callable[[Array], Array]) -> None:
        super().__init__(points.x, points.y)
        self._function = function

    def __call__(self, x: Data) -> Any:
        values = self._function(np.ravel(x))
        return values.reshape(np.shape(x))[()]  # a scalar for a scalar


def step_functions(times: Array, survival: Array) -> Array:
    """One step function for each row of a table of survival, which is (rows, times)."""
    with np.errstate(divide="ignore"):
        curves = TabulatedCurves(times, -np.log(survival))
    return predict_curves(curves, np.arange(len(survival)), times=None, conditional_after=None, survival=True)


def refuse_all_times(n_rows: int, n_times: int) -> None:
    """Raise if every row's curve at every event time would fill memory."""
    n_cells = n_rows * n_times
    if n_cells > MOST_CELLS:
        raise ValueError(
            f"The curves of {n_rows:,} rows at all {n_times:,} event times would take {_GB_PER_CELL * n_cells:.0f} GB, "
            f"and the limit is {_GB_PER_CELL * MOST_CELLS:.0f}. Ask for the times that you need, as in times=[1, 5]."
        )


def predict_curves(
    curves: Curves, X: Array, times: Data, conditional_after: Data, *, survival: bool, horizon: Horizon = NO_HORIZON
) -> Array:
    """The survival of each row of X under a model's `curves`, or its cumulative hazard if `survival` is False.

    With `times` the result is (rows, times), and NaN beyond the `horizon`. Without, it holds one function for each row,
    which ends there. `conditional_after` is a time that the rows are known to have survived.
    """
    survived = read_conditions(conditional_after, len(X))
    past_hazard = None
    if survived is not None:
        past_hazard = curves.cumulative_hazard(X, survived[:, None])
        past_hazard[np.exp(-past_hazard) == 0] = np.nan  # nobody survives so long, so the condition has no meaning

    if times is not None:
        times = as_times(times)[None]  # (1, times): the same for every row
        values = _to_curve(curves.cumulative_hazard(X, times), past_hazard, survival)
        return horizon.mask_beyond(values, times)

    each_row = _row_functions(curves.steps(X), past_hazard, survival, horizon.time)
    functions = np.fromiter(each_row, dtype=object, count=len(X))
    if curves.smooth:
        for row in range(len(X)):
            row_X = X[row : row + 1].copy()  # a view would keep all of X alive
            row_survived = None if survived is None else survived[row]
            at_any_time = partial(predict_curves, curves, row_X, conditional_after=row_survived, survival=survival)
            functions[row] = SmoothFunction(functions[row], at_any_time)
    return functions


def _is_switch(return_array: Data) -> bool:
    """Whether the argument `return_array` says yes or no. Anything else, the float 1.0 too, is taken for times."""
    if isinstance(return_array, bool | np.bool_ | None):
        return True
    if np.ndim(return_array) > 0 or isinstance(return_array, float):
        return False
    return return_array in (0, 1)


def wanted_times(model: Any, X: Data, return_array: Data, times: Data) -> Data:
    """The times that the arguments of `predict_survival_function` ask for, or None for step functions."""
    check_is_fitted(model)
    if not _is_switch(return_array):
        if times is not None:
            raise ValueError("The second argument is taken for the times, so times cannot be given as well.")
        times = return_array
    if times is not None:
        model._warn_of_far_times(times)
        return times
    n_rows = X.shape[0] if hasattr(X, "shape") else 1  # X is still as the caller gave it, and may be None
    refuse_all_times(n_rows, len(model.unique_times_))
    return model.unique_times_ if return_array else None


class PredictsCurves(Protocol):
    """An estimator that has `predict_survival_function` and `predict_cumulative_hazard_function`, below, as methods.

    They are scikit-survival's, with more options.
    """

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        """Validate X, and give the result of `predict_curves` for it. `after` is `conditional_after`."""


@documented
def predict_survival_function(
    self: PredictsCurves, X: Data, return_array: Data = False, *, times: Data = None, conditional_after: Data = None
) -> Array:
    """Give each row's survival curve, which is 1 before the first event and flat after the last unless smooth.

    {predicted_curves}
    """
    times = wanted_times(self, X, return_array, times)
    return self._predict_curves(X, times, conditional_after, survival=True)


@documented
def predict_cumulative_hazard_function(
    self: PredictsCurves, X: Data, return_array: Data = False, *, times: Data = None, conditional_after: Data = None
) -> Array:
    """Give each row's cumulative hazard, minus the log of its survival curve.

    {predicted_curves}
    """
    times = wanted_times(self, X, return_array, times)
    return self._predict_curves(X, times, conditional_after, survival=False)
