"""Warnings about the columns that a regression cannot estimate well."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.messages import warn
from ..._solvers.newton import Root
from ..._typing import Array


def events_apart(W: Array, event: Array) -> Array:
    """For each column that varies, how many events lack the events' usual value, up to 2. It is 2 for the others."""
    out, rows = np.full(W.shape[1], 2), np.flatnonzero(event)
    first = W[rows[:100]]
    usual = np.median(first, axis=0)
    for k in np.flatnonzero((first != usual).sum(axis=0) < 2):
        if np.ptp(W[:, k]) > 0:
            out[k] = min(np.count_nonzero(W[rows, k] != usual[k]), 2)
    return out


def report_columns(model: str, names: Array, root: Root, apart: Array, *, check_errors: bool, weighted: bool) -> None:
    """Name the columns that were dropped, that ran away, or whose standard error rests on one event."""
    separating = root.aliased & (apart == 0)
    if (redundant := root.aliased & ~separating).any():
        warn(
            f"The column(s) {names[redundant].tolist()} are constant, or duplicate earlier ones, among the rows that "
            "inform the fit. Their coefficients are set to 0; drop them to silence this warning.",
            UserWarning,
        )
    if separating.any():
        warn(
            f"The column(s) {names[separating].tolist()} are constant among the events, and so separate them from "
            f"other rows. {model} sets their coefficients to 0. Drop them, or use TruncatedCoxPH with alpha > 0.",
            ConvergenceWarning,
        )
    if root.runaway.any():
        also = ', a max_weight or zeta="axis"' if weighted else ""
        warn(
            f"{model} did not converge: it found no finite root in the column(s) {names[root.runaway].tolist()}, which "
            "may separate the events from the rest. The coefficients are stand-ins held by a ridge. Drop those "
            f"columns, or try alpha > 0{also}.",
            ConvergenceWarning,
        )
    if check_errors and (lone := (apart == 1) & root.active & ~root.runaway).any():
        warn(
            f"Only a single event, if any, differs from the others in the column(s) {names[lone].tolist()}, so their "
            "standard errors are too small to trust. Merge rare levels, or drop those columns.",
            UserWarning,
        )
