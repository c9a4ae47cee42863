"""Errors and warnings about the columns that a regression cannot estimate well."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.matrix.time_spline import advice_on_knots
from ..._inputs.messages import name_some, warn
from ..._inputs.sample import Sample
from ..._solvers.newton import Root
from ..._solvers.parameters import Parameters
from ..._solvers.scaled import ScaledCovariates
from ..._typing import Array
from ..core.base import Weighted
from .aliasing import Aliasing

_MOST_COEFFICIENTS = 5_000
_FEW_EVENTS = 20  # with fewer, a level that has one event is not rare


def check_width(n_coefficients: int) -> None:
    """Raise if a model is too wide for the matrices of Newton's method."""
    if n_coefficients > _MOST_COEFFICIENTS:
        raise ValueError(
            f"This model has a limit of {_MOST_COEFFICIENTS:,} coefficients, and X gives {n_coefficients:,}. Use "
            "TruncatedCoxnet."
        )


def count_minority_events(W: Array, events: Array) -> Array:
    """For each column, count the events whose value differs from that of most events: 0, 1, or 2 for more.

    `events` holds each row's number of them. With 0 the column's effect has no finite estimate, and with 1 no reliable
    error. A constant column gets 2.
    """
    counts = np.full(W.shape[1], 2)
    event_rows = np.repeat(np.arange(len(W)), np.minimum(events, 2))
    # The first events settle most columns, so only the rest need a pass over all the rows.
    first_events = W[event_rows[:100]]
    usual = np.median(first_events, axis=0)
    is_unsettled = (first_events != usual).sum(axis=0) < 2
    for column in np.flatnonzero(is_unsettled):
        if np.ptp(W[:, column]) > 0:
            counts[column] = min(np.count_nonzero(W[event_rows, column] != usual[column]), 2)
    return counts


def _minority_events_by_parameter(n_parameters: int, parameters: Parameters, covariates: Any, sample: Sample) -> Array:
    """`count_minority_events` for the column of each parameter. It is 2 where there is no fixed column to count in."""
    minority = np.full(n_parameters, 2)
    real_events = sample.real_events
    if not isinstance(covariates, ScaledCovariates) or not real_events.any():
        return minority
    counts = count_minority_events(covariates.W, real_events)
    if (counts == 0).any():  # a column whose only events are stand-ins is doubtful, but separates nothing
        with_stand_ins = count_minority_events(covariates.W, sample.event * sample.counts)
        counts[(counts == 0) & (with_stand_ins > 0)] = 1
    minority[parameters.columns] = counts
    return minority


def _advice_on_weights(estimator: Any) -> str:
    """The settings that would steady an estimator's weights, as the end of a list of remedies."""
    if not isinstance(estimator, Weighted):
        return ""
    is_on_axis = isinstance(estimator.zeta, str) and estimator.zeta == "axis"
    return " or a max_weight" if is_on_axis else ', a max_weight or zeta="axis"'


def warn_of_columns(
    estimator: Any,
    names: Array,
    parameters: Parameters,
    root: Root,
    covariates: Any,
    sample: Sample,
    aliasing: Aliasing | None,
    *,
    weighted: bool,
) -> None:
    """Name the columns that were dropped, that diverged, or whose standard error rests on one event.

    `weighted` is False for a likelihood that allows for the design without weights.
    """
    model = type(estimator).__name__
    minority = _minority_events_by_parameter(len(names), parameters, covariates, sample)
    separating = root.aliased & (minority == 0)
    redundant = root.aliased & ~separating
    if redundant.any():
        absorbed = ""
        if aliasing is not None and len(aliasing.absorbing):
            absorbed = f", and those of {name_some(aliasing.absorbing, 4)} hold their effects too"
        warn(
            f"The column(s) {names[redundant].tolist()} are constant, or duplicate earlier ones, among the rows that "
            f"inform the fit. Their coefficients are set to 0{absorbed}; drop them to silence this warning, or merge "
            f"levels if an interaction has an empty cell.{advice_on_knots(names[redundant])}",
            UserWarning,
        )
    if separating.any():
        warn(
            f"The column(s) {names[separating].tolist()} are constant among the events, and so separate them from "
            f"other rows. {model} sets their coefficients to 0. Drop them, or use TruncatedCoxPH with alpha > 0.",
            ConvergenceWarning,
        )
    # A parametric model warns of its own shape, and of an intercept that diverges without any column.
    diverged = root.diverged.copy()
    if "shape" in parameters.places:
        diverged[parameters["intercept"]] = False
    if diverged.any() and not parameters.is_in("shape", diverged):
        also = _advice_on_weights(estimator) if weighted and sample.design.has_referral else ""
        of_offset = " Check too that the offset is on a log scale." if parameters.fixed.any() else ""
        warn(
            f"{model} did not converge: it found no finite root in the column(s) {names[diverged].tolist()}, "
            "which may separate the events from the rest. The coefficients shown come from a ridge. Drop "
            f"those columns, or try alpha > 0{also}.{of_offset}{advice_on_knots(names[diverged])}",
            ConvergenceWarning,
        )
    lone = (minority == 1) & root.active & ~root.diverged
    if lone.any() and estimator.variance is not None and sample.real_events.sum() >= _FEW_EVENTS:
        warn(
            f"Only a single event, if any, differs from the others in the column(s) {names[lone].tolist()}, so "
            "their standard errors are too small to trust. Merge rare levels, or drop those columns.",
            UserWarning,
        )
