"""Communities whose whole course is known, and the clinics that see a part of each."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

import sksurvbias as sb
from sksurvbias.datasets import load_colon, load_rotterdam

N_FOR_TRUTH = 10**6  # people whose plain fit is the truth of a simulated community


class Clinic(NamedTuple):
    """What a user would have: the rows of the seen, and a table of everyone with no outcomes."""

    X: pd.DataFrame
    y: np.ndarray
    table: pd.DataFrame | None = None


def outcomes(people: pd.DataFrame, end: float | pd.Series, **fields: pd.Series) -> np.ndarray:
    """The `y` of people who are followed up to the time `end`. The `fields` are those of its design."""
    is_event = people["event"] & (people["time"] <= end)
    return sb.TruncSurv.from_arrays(is_event, np.minimum(people["time"], end), **fields)


def _is_seen(people: pd.DataFrame) -> pd.Series:
    """Who is referred while alive, and before the close of recruitment."""
    return (people["referral"] <= people["time"]) & (people["referral"] <= people["cutoff"])


@dataclass(frozen=True)
class Cohort:
    """Real patients, who are referred at relapse. Their cutoffs are uniform up to the `horizon`."""

    name: str
    columns: tuple[str, str]
    horizon: int
    times: tuple[float, float]

    @cache  # noqa: B019
    def people(self) -> pd.DataFrame:
        """The whole cohort. `rate` is the death rate before relapse and the horizon, of those with the same columns."""
        if self.name == "Colon":
            X, y = load_colon(community=True)
        else:
            X, y = load_rotterdam(1994, community=True)  # a closing date after every surgery
            X = X.assign(size=X["size"] > 0, nodes=X["nodes"] > 0)
        people = X[list(self.columns)].astype(int)
        people["event"] = y["event"]
        people["time"] = y["time"]
        people["referral"] = X["relapse_time"].where(X["relapsed"], np.inf)

        cells = [people[name] for name in self.columns]
        died_first = people["event"] & ~X["relapsed"] & (people["time"] <= self.horizon)
        years_before_relapse = people[["referral", "time"]].min(axis=1).clip(upper=self.horizon)
        deaths = died_first.groupby(cells).transform("sum")
        people["rate"] = deaths / years_before_relapse.groupby(cells).transform("sum")
        return people

    @cache  # noqa: B019
    def _rates_by_year(self) -> np.ndarray:
        """The death rate before relapse, indexed by the two columns and by the whole years since the origin."""
        people = self.people()
        cells = [people[name] for name in self.columns]
        died_first = people["event"] & np.isinf(people["referral"])
        before_relapse = people[["referral", "time"]].min(axis=1)
        rates = []
        for year in range(self.horizon):
            deaths = died_first & people["time"].between(year, year + 1, inclusive="right")
            at_risk = (before_relapse - year).clip(0, 1)
            rates.append((deaths.groupby(cells).sum() / at_risk.groupby(cells).sum()).unstack())
        return np.dstack(rates)

    def yearly_rate(self, X: pd.DataFrame, time: float) -> np.ndarray:
        """A `rate` that changes from year to year, as a life table's does."""
        first, second = (X[name].to_numpy() for name in self.columns)
        return self._rates_by_year()[first, second, int(time)]

    def whole(self, end: float | None = None) -> Clinic:
        """The cohort itself, censored at the horizon or at an earlier `end`."""
        return Clinic(self.people()[list(self.columns)], outcomes(self.people(), end or self.horizon))

    def _resampled(self, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        size = len(self.people())
        people = self.people().iloc[rng.integers(size, size=size)].reset_index(drop=True)
        return people.assign(cutoff=rng.uniform(0, self.horizon, size))

    def everyone(self, seed: int) -> Clinic:
        """A clinic that misses nobody."""
        people = self._resampled(seed)
        return Clinic(people[list(self.columns)], outcomes(people, self.horizon))

    def entered(self, seed: int) -> Clinic:
        """The seen, as if their relapse were a delayed entry. Those who die on that day have no time at risk."""
        people = self._resampled(seed)
        seen = people[_is_seen(people) & (people["referral"] < people["time"])]
        return Clinic(seen[list(self.columns)], outcomes(seen, self.horizon, entry=seen["referral"]))

    def referred(self, seed: int, follow_up: str = "own", rate_factor: float | None = None) -> Clinic:
        """The seen, with referral and cutoff. With a `rate_factor`, X has that multiple of the true rate too."""
        people = self._resampled(seed)
        seen = people[_is_seen(people)]
        ends = {"own": self.horizon, "to the cutoff": seen["cutoff"], "a year": seen["referral"] + 1}
        y = outcomes(seen, ends[follow_up], referral=seen["referral"], cutoff=seen["cutoff"])
        X = seen[list(self.columns)]
        if rate_factor is not None:
            X = X.assign(rate=rate_factor * seen["rate"])
        return Clinic(X, y, people[[*self.columns, "cutoff"]])


COLON = Cohort("Colon", ("lev_5fu", "node4"), horizon=5, times=(2, 4))
ROTTERDAM = Cohort("Rotterdam", ("size", "nodes"), horizon=7, times=(3, 6))


@dataclass(frozen=True)
class Entering:
    """The hazard before entry is `ratio` times that after it, which is multiplied by exp(`slope` * entry)."""

    ratio: float
    slope: float = 0.0

    horizon = 6
    times = 1, 2

    def _people(self, n: int, seed: int) -> pd.DataFrame:
        """Those of n people who would enter by the horizon if they lived."""
        rng = np.random.default_rng(seed)
        W = rng.integers(2, size=n)
        entry = rng.exponential(1.2 * np.exp(-0.5 * W))
        life_at_full_hazard = rng.exponential(size=n) / (0.8 * np.exp(0.3 * W + self.slope * entry))
        left_at_entry = life_at_full_hazard - self.ratio * entry
        time = entry + left_at_entry
        fails_first = left_at_entry < 0
        time[fails_first] = life_at_full_hazard[fails_first] / self.ratio
        people = pd.DataFrame({"W": W, "entry": entry, "time": time, "event": True})
        return people[entry < self.horizon]

    def whole(self) -> Clinic:
        people = self._people(N_FOR_TRUTH, 0)
        return Clinic(people[["W"]], outcomes(people, self.horizon))

    def entered(self, seed: int, follow_up: float = np.inf) -> Clinic:
        """The first 1,000 who live to enter. They are followed for the time `follow_up`, or to the horizon."""
        people = self._people(4000, seed)
        seen = people[people["entry"] < people["time"]].iloc[:1000]
        end = np.minimum(seen["entry"] + follow_up, self.horizon)
        return Clinic(seen[["W"]], outcomes(seen, end, entry=seen["entry"]))


@dataclass(frozen=True)
class Simulated:
    """A disease that kills only after referral, in people who die of other causes at `other_rate` throughout.

    Each person's column, three times and cutoff come from five normal numbers, which have the `correlation` between the
    members of a cluster.
    """

    other_rate: float
    has_causes: bool = False
    cluster_size: int = 1
    correlation: float = 0.0

    size = 1600
    horizon = 4
    times = 2, 4

    def _people(self, n: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        cluster = np.arange(n) // self.cluster_size
        shared = rng.normal(size=(5, cluster[-1] + 1))[:, cluster]
        normal = np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * rng.normal(size=(5, n))
        to_referral, to_disease, to_other = -log_ndtr(normal[:3])  # standard exponential
        W = (normal[3] > 0).astype(int)
        referral = to_referral * 4 * np.exp(-0.6 * W)
        of_disease = referral + to_disease * 2 * np.exp(-0.3 * W)
        of_other = to_other / self.other_rate
        columns = {
            "W": W,
            "referral": referral,
            "cutoff": 6 * ndtr(normal[4]),
            "time": np.minimum(of_disease, of_other),
            "event": True,
            "cause": np.where(of_disease < of_other, "disease", "other"),
            "cluster": cluster,
        }
        return pd.DataFrame(columns)

    def _causes(self, people: pd.DataFrame) -> dict[str, pd.Series]:
        return {"cause": people["cause"]} if self.has_causes else {}

    def whole(self, only_due: bool = False) -> Clinic:
        """Everyone, or only those who would be referred by the horizon if they lived."""
        people = self._people(N_FOR_TRUTH, 0)
        if only_due:
            people = people[people["referral"] <= self.horizon]
        return Clinic(people[["W"]], outcomes(people, self.horizon, **self._causes(people)))

    def referred(self, seed: int) -> Clinic:
        """Those who are seen by the horizon. They are followed up to it."""
        people = self._people(self.size, seed)
        seen = people[_is_seen(people) & (people["referral"] <= self.horizon)]
        fields = {"referral": seen["referral"], "cutoff": seen["cutoff"], **self._causes(seen)}
        if self.cluster_size > 1:
            fields["cluster"] = seen["cluster"]
        return Clinic(seen[["W"]], outcomes(seen, self.horizon, **fields), people[["W", "cutoff"]])
