"""Simulated surveillance feeds, whose final counts are known.

Cases wait in a queue, and each period every one of them is reported with some chance. That is not the nowcaster's
model, which is log-linear in the counts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

START = pd.Timestamp("2024-01-01")  # a Monday
WEEKDAY_PACE = np.array([1.2, 1.2, 1.1, 1.1, 1.0, 0.4, 0.2])


@dataclass(frozen=True)
class Feed:
    """A design. Its delays are gamma, and the pace of reporting multiplies their hazard."""

    n_periods: int = 90
    max_delay: int = 14
    period: str = "day"
    cases: float = 100  # in a typical period; in a young outbreak, in the last
    mean_delay: float = 3.5
    growth_sd: float = 0.04  # of the growth rate, which changes slowly
    outbreak: bool = False  # growth is steady at first, at 5 to 20% a period, and may then turn
    turn: tuple[float, float] = (0.5, 1.5)  # between these shares of the outbreak's age
    trend: float = 0  # of the log pace, in each period
    drift: float = 0.02  # of the log pace, from one period to the next
    batches: float = 0.15  # the standard deviation of each period's own log pace
    clumps: float = 0.1  # and of each cell's
    change: tuple[int, float] | None = None  # so many periods before the end, the pace is multiplied by this
    holiday: tuple[int, ...] = ()  # so many periods before the end, nothing is reported
    catch_up: bool = False  # what a holiday held up comes all at once in the next period, and does not queue
    by_origin: bool = False  # the pace is that of the case's period of origin, and not of the period of report

    def curve(self, rng: np.random.Generator) -> np.ndarray:
        """The expected cases of each period."""
        if self.outbreak:
            turn = rng.uniform(*self.turn) * self.n_periods
            growth = rng.uniform(0.05, 0.2) * np.tanh((turn - np.arange(self.n_periods)) / 4)
            return self.cases * np.exp(growth.cumsum() - growth.cumsum().max())
        growth = np.zeros(self.n_periods)
        for t in range(1, self.n_periods):
            growth[t] = 0.93 * growth[t - 1] + rng.normal(0, self.growth_sd * np.sqrt(1 - 0.93**2))
        log_curve = growth.cumsum() + rng.normal(0, 0.07, self.n_periods)
        return self.cases * np.exp(log_curve - log_curve[-20:].mean())

    def pace(self, rng: np.random.Generator) -> np.ndarray:
        """The multiple of the hazard in each period of report."""
        n = self.n_periods + self.max_delay
        walk = rng.normal(self.trend, self.drift, n).cumsum()
        pace = np.exp(walk - walk.mean() + rng.normal(0, self.batches, n))
        if self.period == "day":
            pace *= np.resize(np.roll(WEEKDAY_PACE, rng.integers(7)), n)
        if self.change:
            pace[self.n_periods - 1 - self.change[0] :] *= self.change[1]
        if not self.catch_up:
            pace[self.closed_periods()] = 0
        return pace

    def closed_periods(self) -> list[int]:
        """The holiday, in order."""
        return sorted(self.n_periods - 1 - before_end for before_end in self.holiday)

    def triangle(self, rng: np.random.Generator, curve: np.ndarray, pace: np.ndarray) -> np.ndarray:
        """The counts by origin and delay, the future included."""
        shape = rng.uniform(1, 3)
        hazards = -np.diff(stats.gamma.logsf(np.arange(self.max_delay + 2), shape, scale=self.mean_delay / shape))
        waiting = rng.poisson(curve)
        counts = np.zeros((self.n_periods, self.max_delay + 1), dtype=int)
        for delay, hazard in enumerate(hazards):
            first = 0 if self.by_origin else delay
            own_pace = pace[first : first + self.n_periods] * rng.lognormal(0, self.clumps, self.n_periods)
            counts[:, delay] = rng.binomial(waiting, -np.expm1(-hazard * own_pace))
            waiting = waiting - counts[:, delay]
        report = np.indices(counts.shape).sum(axis=0)
        for period in self.closed_periods():
            held_up = counts * (report == period)
            counts -= held_up
            counts[:, 1:] += held_up[:, :-1]
        return counts

    def simulate(self, seed: int) -> np.ndarray:
        """The triangle of one run."""
        rng = np.random.default_rng(seed)
        return self.triangle(rng, self.curve(rng), self.pace(rng))

    def date(self, periods: np.ndarray | int) -> pd.DatetimeIndex | pd.Timestamp:
        """The first day of each period."""
        return START + pd.to_timedelta(periods * (7 if self.period == "week" else 1), unit="D")

    def table(self, counts: np.ndarray) -> pd.DataFrame:
        """A triangle as a table of counts."""
        origin, delay = np.indices(counts.shape).reshape(2, -1)
        return pd.DataFrame({"origin": self.date(origin), "report": self.date(origin + delay), "count": counts.ravel()})


WEEKLY = {"period": "week", "max_delay": 8, "mean_delay": 2, "growth_sd": 0.12}
FEEDS = {
    "Daily": Feed(),
    "Daily, 3 cases a day": Feed(cases=3),
    "Daily, 3,000 cases a day": Feed(cases=3000),
    "Weekly": Feed(**WEEKLY, cases=50),
    "Weekly, in large batches": Feed(**WEEKLY, cases=50, drift=0.06, batches=0.5, clumps=0.4),
    "Weekly, drifting by origin": Feed(**WEEKLY, cases=200, drift=0.08, by_origin=True),
    "Twice as fast for 5 days": Feed(change=(4, 2)),
    "Half as fast for 5 days": Feed(change=(4, 0.5)),
    "Half as fast for 15 days": Feed(change=(14, 0.5)),
    "Half as fast for the last 15 origins": Feed(change=(14, 0.5), by_origin=True),
    "A holiday, today and yesterday": Feed(holiday=(0, 1)),
    "A holiday that ended yesterday": Feed(holiday=(1, 2)),
    "The same, caught up at once": Feed(holiday=(1, 2), catch_up=True),
    "A holiday a week ago": Feed(holiday=(7, 8)),
    "Three weeks old": Feed(n_periods=21, outbreak=True, cases=50, mean_delay=5),
    "Three weeks old, `max_delay=28`": Feed(n_periods=21, outbreak=True, cases=50, mean_delay=8, max_delay=28),
    "Three weeks old, past its peak, ever faster": Feed(
        n_periods=21, outbreak=True, cases=50, mean_delay=6, turn=(0.4, 0.7), trend=0.06
    ),
}
