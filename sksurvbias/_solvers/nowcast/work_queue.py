"""Cases that wait to be reported, and how the pace of work in each period moves them between cells.

See "The pace" in doc/nowcast_methods.md.
"""

import numpy as np

from ..._typing import Array


def waiting(means: Array) -> Array:
    """The cases not yet reported before each delay and after the last, of shape (n_origins, n_delays + 1).

    The triangle cannot tell how many come after the last delay. They are taken as twice those that come at it.
    """
    with_late = np.column_stack([means, 2 * means[:, -1]])
    return with_late[:, ::-1].cumsum(axis=1)[:, ::-1]


class Queue:
    """The hazards of report that give cells these `means`. The pace of a period multiplies the hazards of its cells.

    A fast period raises its own cells, and leaves fewer cases for the later ones. A `log_pace` has a value for each
    period of report.
    """

    def __init__(self, means: Array) -> None:
        self.usual_hazards = np.log1p(means / waiting(means)[:, 1:])
        self.report = np.indices(means.shape).sum(axis=0)

    def log_multiples(self, log_pace: Array) -> Array:
        """The log of the multiple that the pace puts on each cell's mean."""
        hazards = self.usual_hazards * np.exp(log_pace[self.report])
        return _log_chances(hazards) - _log_chances(self.usual_hazards)

    def slopes(self, log_pace: Array, cells: Array) -> Array:
        """The derivative of `log_multiples` at some places in the raveled triangle, of shape (n_cells, n_reports)."""
        hazards = self.usual_hazards * np.exp(log_pace[self.report])
        origins, delays = np.divmod(cells, hazards.shape[1])
        reports = origins + delays

        # A cell falls with the hazard of each earlier cell of its origin, and rises with its own.
        by_report = np.zeros((len(hazards), len(log_pace)))
        np.put_along_axis(by_report, self.report, -hazards, axis=1)
        slopes = by_report[origins]
        slopes *= np.arange(len(log_pace)) < reports[:, None]
        own = hazards[origins, delays]
        slopes[np.arange(len(cells)), reports] = own * np.exp(-own) / -np.expm1(-own)
        return slopes


def _log_chances(hazards: Array) -> Array:
    """The log chance that a case waits through the earlier delays, and is reported at each."""
    return np.log(-np.expm1(-hazards)) - (hazards.cumsum(axis=1) - hazards)
