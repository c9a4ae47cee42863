"""One nowcast: a reporting triangle with the law of what is still to come, and the tables that are made of them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..._inputs.reports import TOTAL, Reports
from ..._inputs.triangle import Calendar, Triangle
from ..._solvers.nowcast.triangle_fit import TriangleFit, fit_triangle
from ..._typing import Array

_N_DRAWS = 5000  # behind a table, always from the same seed


class Settings(NamedTuple):
    """The parameters of a `Nowcaster`, checked, and with its cycle decided."""

    max_delay: int
    period: str
    cycle: int | None


@dataclass(frozen=True)
class FittedNowcast:
    """The nowcast of some reports, as of their `now`."""

    calendar: Calendar
    triangle: Triangle
    fit: TriangleFit

    @classmethod
    def of(cls, reports: Reports, settings: Settings) -> Self:
        """Count the reports, and fit them."""
        calendar = Calendar.of(settings.period, reports.origin)
        triangle = Triangle.of(reports, calendar, settings.max_delay)
        groups = [] if triangle.labels is None else list(triangle.counts)
        with threadpool_limits(1, "blas"):  # the matrices are too small to share
            fit = fit_triangle(triangle.counts.sum(axis=0), triangle.arrived, groups, settings.cycle)
        return cls(calendar, triangle, fit)

    def table(self, quantiles: Array) -> pd.DataFrame:
        """The cases so far, and the mean and the quantiles of the final count, for every origin."""
        reported = self.triangle.reported
        to_come = self.fit.outstanding.draw(_N_DRAWS, np.random.default_rng(0))
        summaries = np.zeros((1 + len(quantiles), *reported.shape))
        summaries[0][:, self.triangle.is_open] = to_come.mean(axis=0)
        summaries[1:, :, self.triangle.is_open] = np.quantile(to_come, quantiles, axis=0, method="inverted_cdf")
        final = (reported + summaries).reshape(len(summaries), -1)
        table = pd.DataFrame(final.T, index=self.triangle.index, columns=["mean", *quantiles.tolist()])
        table.insert(0, "reported", reported.ravel())
        return table

    def draws(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """Joint draws of the final counts, with a row for each draw."""
        final = np.tile(self.triangle.reported, (n, 1, 1))
        final[:, :, self.triangle.is_open] += self.fit.outstanding.draw(n, rng)
        return pd.DataFrame(final.reshape(n, -1), columns=self.triangle.index).rename_axis("draw")

    def delay_distribution(self) -> pd.Series | pd.DataFrame:
        """The chance of each delay for today's cases; with groups, a column for each and for the total."""
        laws, labels = self.fit.delay_laws, self.triangle.labels
        delays = pd.RangeIndex(laws.shape[1], name="delay")
        if labels is None:
            return pd.Series(laws[0], index=delays, name="probability")
        return pd.DataFrame(laws.T, index=delays, columns=pd.Index([*labels, TOTAL], name=labels.name))
