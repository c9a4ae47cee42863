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


def read_conditions(conditional_after: Data, n_rows: int) -> Array | None:
    """The time that each row is known to have survived."""
    if conditional_after is None:
        return None
    after = as_times(conditional_after, "conditional_after")
    if len(after) not in (1, n_rows):
        raise ValueError(f"conditional_after must be one time, or one for each of the {n_rows} rows; got {len(after)}.")
    return np.broadcast_to(after, n_rows)


def _finish(hazard: Array, spent: Array | None, survival: bool) -> Array:
    """Turn cumulative hazards into the result, in place."""
    if spent is not None:
        np.maximum(np.subtract(hazard, spent, out=hazard), 0, out=hazard)
    return np.exp(np.negative(hazard, out=hazard), out=hazard) if survival else hazard


class FlatEnded(StepFunction):
    """A step function that keeps its last value to the end of its domain."""

    def __call__(self, x: Data) -> Any:
        x = np.asarray(x, dtype=float)
        return super().__call__(np.where(x <= self.domain[1], np.minimum(x, self.x[-1]), x))


def _functions(
    steps: Iterator[tuple[Array, Array]], spent: Array | None, survival: bool, horizon: float
) -> Iterator[StepFunction]:
    shared = x = np.empty(0)
    for i, (knots, hazard) in enumerate(steps):
        start = int(knots[0] == 0)
        if knots is not shared:
            shared, x = knots, np.r_[0.0, knots][start:]
            x.flags.writeable = False
        yield FlatEnded(
            x, _finish(np.r_[0.0, hazard][start:], None if spent is None else spent[i], survival), domain=(0, horizon)
        )


class SmoothFunction(StepFunction):
    """A continuous curve. Its `x` and `y` are points on it, and calling it gives the curve itself."""

    def __init__(self, points: StepFunction, function: Callable[[Array], Array]) -> None:
        super().__init__(points.x, points.y)
        self._function = function

    def __call__(self, x: Data) -> Any:
        return self._function(np.ravel(x)).reshape(np.shape(x))[()]


def step_functions(times: Array, survival: Array) -> Array:
    """The rows of a table of survival as step functions."""
    with np.errstate(divide="ignore"):
        return predict_curves(
            TabulatedCurves(times, -np.log(survival)), np.arange(len(survival)), None, None, survival=True
        )


def refuse_all_times(n_rows: int, n_times: int) -> None:
    """Raise if every row's curve at every event time would fill memory."""
    if n_rows * n_times > MOST_CELLS:
        raise ValueError(
            f"The curves of {n_rows:,} rows at all {n_times:,} event times would take {8e-9 * n_rows * n_times:.0f} "
            f"GB, and the limit is {8e-9 * MOST_CELLS:.0f}. Ask for the times that you need, as in times=[1, 5]."
        )


def predict_curves(
    curves: Curves, X: Array, times: Data, conditional_after: Data, *, survival: bool, horizon: Horizon = NO_HORIZON
) -> Array:
    """Survival or cumulative hazard, at `times` or else as step functions, which end at the `horizon`."""
    spent = None
    if (after := read_conditions(conditional_after, len(X))) is not None:
        spent = curves.cumulative_hazard(X, after[:, None])
        spent[np.exp(-spent) == 0] = np.nan
    if times is not None:
        times = as_times(times)[None]
        return horizon.mask_beyond(_finish(curves.cumulative_hazard(X, times), spent, survival), times)
    out = np.fromiter(_functions(curves.steps(X), spent, survival, horizon.time), dtype=object, count=len(X))
    for i in range(len(X) * curves.smooth):
        own = None if after is None else after[i]
        out[i] = SmoothFunction(
            out[i], partial(predict_curves, curves, X[i : i + 1].copy(), conditional_after=own, survival=survival)
        )
    return out


def wanted_times(model: Any, X: Data, return_array: Data, times: Data) -> Data:
    """The times that the arguments ask for, or None for step functions."""
    check_is_fitted(model)
    if not isinstance(return_array, bool | np.bool_ | None) and (
        np.ndim(return_array) or return_array not in (0, 1) or isinstance(return_array, float)
    ):
        if times is not None:
            raise ValueError("The second argument is taken for the times, so times cannot be given as well.")
        return return_array
    if times is None:
        refuse_all_times(getattr(X, "shape", [1])[0], len(model.unique_times_))
    return model.unique_times_ if return_array and times is None else times


class PredictsCurves(Protocol):
    """An estimator that takes the next two functions as its methods. They are scikit-survival's, with more options."""

    def _predict_curves(self, X: Data, times: Data, after: Data, *, survival: bool) -> Array:
        """Validate X, and give what `predict_curves` does."""


@documented
def predict_survival_function(
    self: PredictsCurves, X: Data, return_array: Data = False, *, times: Data = None, conditional_after: Data = None
) -> Array:
    """Give each row's survival curve, which is 1 before the first event and flat after the last unless smooth.

    {predicted_curves}
    """
    return self._predict_curves(X, wanted_times(self, X, return_array, times), conditional_after, survival=True)


@documented
def predict_cumulative_hazard_function(
    self: PredictsCurves, X: Data, return_array: Data = False, *, times: Data = None, conditional_after: Data = None
) -> Array:
    """Give each row's cumulative hazard, minus the log of its survival curve.

    {predicted_curves}
    """
    return self._predict_curves(X, wanted_times(self, X, return_array, times), conditional_after, survival=False)
