"""How many cases each recent period will have, once its reports are in."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..._checks import feed
from ..._inputs.columns import as_times, check_choice, check_number, is_number
from ..._inputs.reports import Reports, read_reports, rows_reported_after
from ..._inputs.tables import as_pandas
from ..._inputs.triangle import PERIODS
from ..._solvers.nowcast.triangle_fit import FEWEST_COMPLETE
from ..._typing import Data
from ..core.base import fitting
from .backtest import backtest, read_dates
from .fitted_nowcast import FittedNowcast, Settings

_LONGEST_DELAY = 200  # the time of a fit grows about as the cube of max_delay


class Nowcaster(BaseEstimator):
    """How many cases each recent period will have, once its reports are in.

    Two models are fitted to the counts by period of origin and by delay. Both have a smooth epidemic curve, and allow
    for weekdays and holidays. In one the delay drifts, and in the other cases wait in a queue whose pace changes. The
    errors of the nowcasts that they would have made in the last 24 periods decide their weights, and how wide the
    limits are.

    A period's *final count* is that of its cases that are reported within `max_delay`. Later reports are left out.

    Parameters
    ----------
    max_delay : int
        The longest delay that counts, in periods, from 1 to 200. Choose it so that few reports come later.
    period : {"day", "week", "month"}, default="day"
        Weeks start on the weekday that most dates of origin have, or if there is none, on that of the earliest origin.
    cycle : int, None or "auto", default="auto"
        The number of periods after which the pattern of reporting repeats. "auto" is 7 for days, and otherwise none.

    Attributes
    ----------
    now_ : Timestamp
        The day of the nowcast.
    delay_distribution_ : Series or DataFrame
        The chance of each delay, from 0 to `max_delay`, for the cases of the latest period or cycle. With `by` it has
        a column for each group, and one named "total".
    late_share_ : float
        The share of the reported cases that came later than `max_delay`.
    closures_ : DatetimeIndex
        The recent periods that had next to no reports where many are usual. They are taken as holidays, whose reports
        come afterwards.

    Examples
    --------
    >>> from sksurvbias import Nowcaster
    >>> from sksurvbias.datasets import load_dengue
    >>> model = Nowcaster(max_delay=10, period="week")
    >>> model = model.fit(load_dengue(), origin="onset_week", report="report_week", count="count", now="2007-09-03")
    >>> latest = model.predict().iloc[-1]
    >>> int(latest["reported"]), int(round(latest[0.5], -2))
    (0, 100)
    """

    def __init__(self, max_delay: int, period: str = "day", cycle: int | str | None = "auto") -> None:
        self.max_delay = max_delay
        self.period = period
        self.cycle = cycle

    def _checked_settings(self) -> Settings:
        check_number("max_delay", self.max_delay, 1, whole=True)
        if self.max_delay > _LONGEST_DELAY:
            raise ValueError(
                f"max_delay has a limit of {_LONGEST_DELAY}; got {self.max_delay}. It counts periods, so use a longer "
                "period, such as period='week'."
            )
        check_choice("period", self.period, PERIODS)
        cycle: Any = self.cycle
        if isinstance(cycle, str) and cycle == "auto":
            cycle = 7 if self.period == "day" else None
        if cycle is not None and not (is_number(cycle, 2, whole=True) and cycle <= 53):
            raise ValueError(f"cycle must be 'auto', None or a whole number of periods from 2 to 53; got {cycle!r}.")
        return Settings(int(self.max_delay), self.period, None if cycle is None else int(cycle))

    @fitting
    def fit(
        self,
        data: Data,
        *,
        origin: Hashable,
        report: Hashable,
        count: Hashable | None = None,
        by: Hashable | None = None,
        now: Any = None,
        date_format: str | dict[Hashable, str] | None = None,
    ) -> Self:
        """Fit to what had been reported by `now`.

        Parameters
        ----------
        data : DataFrame
            A line list with a row for each case, or a table of counts, of pandas, polars or Arrow. A period with no
            rows has no cases.
        origin, report : str
            The columns of the date to which a case belongs, such as that of its onset, and of the date on which it
            became known. They are read as :meth:`TruncSurv.from_dates` reads dates, and count by the local day.
        count : str, optional
            The column of each row's new cases, which is not a running total. A negative count is a correction, and is
            taken from the latest earlier reports of its origin.
        by : str, optional
            A column of groups. Each group departs from the delay of the whole only as far as its own cases show.
        now : date, optional
            The day of the nowcast, which counts as over. By default it is that of the last report. Nothing reported
            after it is read. If it falls within a week or a month, the nowcast is of the whole of that period.
            That needs daily dates of report: with dates that only label periods, the period is taken as over.
        date_format : str or dict, optional
            The format of dates that are not ISO 8601, such as "%d/%m/%Y", or one for each column.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings = self._checked_settings()
        data = as_pandas(data)
        reports = read_reports(data, origin=origin, report=report, count=count, by=by, now=now, date_format=date_format)
        nowcast = FittedNowcast.of(reports, settings)

        if count is None:
            feed.check_unused_count(data)
        feed.check_feed(reports, nowcast.calendar, settings.max_delay)
        feed.check_part_period(reports, nowcast.calendar)
        if now is None:
            feed.check_present(nowcast.triangle, reports)
            last_day = feed.last_day_before_strays(reports)
            if last_day is not None:
                feed.warn_of_strays(reports, last_day, rows_reported_after(data, report, date_format, last_day))
        _check_history(reports, nowcast, settings)

        self._settings = settings
        self._reports = reports
        self._nowcast = nowcast
        self.now_ = pd.Timestamp(reports.now)
        self.delay_distribution_ = nowcast.delay_distribution()
        self.late_share_ = feed.late_share(reports, nowcast.calendar, settings.max_delay)
        self.closures_ = nowcast.triangle.origins[nowcast.fit.closed].rename("report")
        return self

    def predict(self, quantiles: Data = (0.025, 0.25, 0.5, 0.75, 0.975)) -> pd.DataFrame:
        """The final count of each period of origin, with its limits.

        The mean and the quantiles are those of 5,000 draws with a fixed seed, so a fit always gives the same table.

        Parameters
        ----------
        quantiles : array-like of float, default=(0.025, 0.25, 0.5, 0.75, 0.975)
            Each between 0 and 1.

        Returns
        -------
        table : DataFrame
            A row for each period, oldest first, indexed by its first day. The columns are ``reported``, ``mean``, and
            one for each quantile, named by its number. With `by` the index has the group first, and the last group is
            "total". The groups' means add up to the total's.
        """
        check_is_fitted(self)
        levels = as_times(quantiles, "quantiles")
        if np.any((levels <= 0) | (levels >= 1)):
            raise ValueError(f"quantiles must lie between 0 and 1, such as 0.975; got {quantiles!r}.")
        return self._nowcast.table(pd.unique(levels))

    def sample(self, n: int, random_state: Any = None) -> pd.DataFrame:
        """Draw the final counts of all periods jointly, so that a sum or a growth rate gets limits.

        Parameters
        ----------
        n : int
            The number of draws.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        draws : DataFrame
            A row for each draw, and a column for each row of :meth:`predict`. In every draw the groups add up to the
            total.
        """
        check_is_fitted(self)
        check_number("n", n, 1, whole=True)
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31 - 1)
        return self._nowcast.draws(n, np.random.default_rng(random_state))

    def backtest(self, dates: Data, *, n_jobs: int | None = None, verbose: int = 0) -> pd.DataFrame:
        """Nowcast as of past dates, each from what was known then, and compare with what came.

        Parameters
        ----------
        dates : array-like of dates
            From the first report to `now_`.
        n_jobs : int, optional
            The number of joblib's workers. The result does not depend on it.
        verbose : int, default=0
            Show a progress bar if positive.

        Returns
        -------
        table : DataFrame
            A row for each date and each period that was then still open, indexed by ``now`` and as in :meth:`predict`.
            ``horizon`` counts periods back from the date. Then come ``reported``, ``mean``, the quantiles 0.025, 0.1,
            0.25, 0.5, 0.75, 0.9 and 0.975, and the ``final`` count. ``score`` is the weighted interval score, which is
            twice the mean loss of those quantiles, in cases. ``covered_50`` and ``covered_95`` are 1 if the central
            limits hold the final count, and 0 if not. The last four are NaN for a period that is still open at `now_`.
        """
        check_is_fitted(self)
        return backtest(self._reports, self._settings, read_dates(dates, self._reports), n_jobs, verbose)


def _check_history(reports: Reports, nowcast: FittedNowcast, settings: Settings) -> None:
    """Warn if the reports ended long before `now`, or began too short a time before it."""
    stop = nowcast.fit.stop
    if stop is not None:
        feed.warn_of_stop(reports, silent_from=nowcast.triangle.origins[stop])
    if nowcast.fit.n_complete >= FEWEST_COMPLETE:
        return
    if feed.periods_of_silence(reports, nowcast.calendar) <= settings.max_delay:
        feed.warn_of_short_history(nowcast.fit.n_complete, FEWEST_COMPLETE, settings.period)
    elif stop is None:
        feed.warn_of_distant_now(reports, nowcast.calendar)
