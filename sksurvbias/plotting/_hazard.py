"""The plot of a parametric model's hazard."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.core.docs import documented
from .._estimators.regressions.parametric import ParametricRegression
from .._estimators.unwrapping import innermost
from .._inputs.columns import as_times
from .._inputs.tables import as_pandas
from .._typing import Array, Data
from ._style import Axes, axes, legend, style, wrapped_label

_MOST_CURVES = 12
_MOST_NAMED_COLUMNS = 2  # whose values a label in the legend can hold


def _usual_times(model: ParametricRegression) -> Array:
    """Times across those of the events, without the last few, where the limits would dwarf the rest."""
    first, last = np.quantile(model.unique_times_, [0, 0.99])
    if first == last:  # as after a single visit
        first = last / 2
    first = max(first, last / 500)  # a hazard may be infinite at the origin
    return np.linspace(first, last, 300)


def _row_labels(X: Data, n_rows: int) -> list[str]:
    """What tells the rows of X apart: their own names, or else the values in which they differ, or their numbers."""
    table = as_pandas(X)
    if not isinstance(table, pd.DataFrame):
        return [f"Row {row}" for row in range(n_rows)]
    if not pd.api.types.is_integer_dtype(table.index):
        return [wrapped_label(name) for name in table.index]
    differing = table.loc[:, table.nunique(dropna=False) > 1]
    if not 0 < differing.shape[1] <= _MOST_NAMED_COLUMNS:
        return [f"Row {name}" for name in table.index]
    labels = []
    for values in differing.itertuples(index=False):
        shown = [f"{value:.4g}" if isinstance(value, float) else value for value in values]
        labels.append(wrapped_label(tuple(f"{name} = {value}" for name, value in zip(differing, shown, strict=True))))
    return labels


@documented
def plot_hazard(
    estimator: Any,
    X: Data = None,
    times: Data = None,
    *,
    level: float = 0.95,
    ax: Axes = None,
    label: str | None = None,
) -> Axes:
    """Draw a parametric model's hazard for each row of X, with a pointwise band. Call it again to add a model.

    Parameters
    ----------
    estimator : TruncatedParametricPH or TruncatedParametricAFT
        A fitted model, or a Pipeline, a CompletedEstimator or a CommunityEstimator around one.
    X : DataFrame or array-like of shape (n_curves, n_features), optional
        Up to 12 rows, which any labels in the index name. Leave it out if the model has no covariates.
    times : array-like of shape (n_times,), optional
        Where to draw. By default they span all but the last hundredth of the event times.
    {level}
    {ax}
    label : str, optional
        The model's name in the legend. With several rows, it comes before what tells them apart.

    {axes}
    """
    model, model_X = innermost(estimator, X)
    if not isinstance(model, ParametricRegression):
        raise TypeError(
            f"{type(model).__name__} has no smooth hazard to draw. Fit a TruncatedParametricPH or a "
            "TruncatedParametricAFT. For one cause of a CauseSpecificEstimator, pass its estimators_[cause]."
        )
    family = model._curves.family
    if X is None and model.n_features_in_ > 0:
        raise ValueError("This model has covariates, so pass X, with a row for each curve.")
    times = _usual_times(model) if times is None else np.sort(as_times(times))
    n_rows = len(model.predict(model_X))
    if n_rows > _MOST_CURVES:
        raise ValueError(f"X has {n_rows:,} rows, and each gets a curve. Pass at most {_MOST_CURVES}, such as X[:3].")
    hazards = model.predict_hazard(model_X, times)
    lower, upper = model.predict_hazard_interval(model_X, times, level)

    ax = axes(ax, xlabel="Time", ylabel="Hazard, per unit of time")
    labels = [family.name.capitalize()] if X is None else _row_labels(X, n_rows)
    if label is not None and n_rows == 1:
        labels = [wrapped_label(label)]
    elif label is not None:
        labels = [f"{wrapped_label(label)}: {of_row}" for of_row in labels]
    n_earlier = len(ax.lines)
    for row, row_label in enumerate(labels):
        color, line = style(n_earlier + row)
        ax.fill_between(times, lower[row], upper[row], color=color, alpha=0.17, linewidth=0)
        ax.plot(times, hazards[row], color=color, linestyle=line, label=row_label)

    # The view holds every curve, but not a band that flares far beyond them.
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    highest_curve = drawn[np.isfinite(drawn)].max(initial=0)
    if highest_curve > 0:
        ax.set_ylim(0, 1.05 * min(ax.dataLim.ymax, 2 * highest_curve))
    legend(ax, title=f"With {100 * level:g}% bands")
    return ax
