"""Clinics that follow their patients for only a few years after referral, drawn from seven populations."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

import sksurvbias as sb

DATA = files("sksurvbias.datasets") / "data"


def _indicators(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(2, size=(n, 2)).astype(float)


def hepatitis(rng: np.random.Generator, n: int) -> tuple:
    """Referral comes at a share of the way to the event."""
    W = _indicators(rng, n)
    T = 38 * (rng.exponential(size=n) * np.exp(-0.5 * W[:, 0])) ** (1 / 3)
    return W, T * rng.beta(np.where(W[:, 1], 2, 4), 1.3), T


def staged(rng: np.random.Generator, n: int) -> tuple:
    """Referral marks a stage of the disease, after which a second clock runs."""
    W = _indicators(rng, n)
    R = rng.gamma(5, 4, n) * np.exp(-W @ [0.15, 0.2])
    return W, R, R + 9 * rng.weibull(0.9, n) * np.exp(-0.4 * W[:, 0]) * (R / 20) ** -0.3


def _screened(rng: np.random.Generator, n: int) -> tuple:
    """A covariate that acts on the event, an exposure that does not, and the times of the events."""
    W = np.column_stack([rng.normal(size=n), rng.uniform(size=n) < 0.35])
    return W, 28 * (rng.exponential(size=n) * np.exp(-0.4 * W[:, 0])) ** 0.4


def share(rng: np.random.Generator, n: int) -> tuple:
    """The exposure only brings referral forward, to a smaller share of the way to the event."""
    W, T = _screened(rng, n)
    return W, T * np.where(W[:, 1], rng.beta(2, 2, n), rng.beta(4, 1.4, n)), T


def lead(rng: np.random.Generator, n: int) -> tuple:
    """The exposure only brings referral forward, by a longer lead time."""
    W, T = _screened(rng, n)
    lead_time = rng.gamma(1.5, np.where(W[:, 1], 8, 3))
    return W, np.maximum(T - lead_time, T * rng.uniform(0.05, 0.5, n)), T


def sooner(rng: np.random.Generator, n: int) -> tuple:
    """The exposure only makes referral 15% sooner. So the exposed never fail just after it, unlike in either law."""
    W, T = _screened(rng, n)
    return W, T * rng.beta(3, 1.35, n) * np.where(W[:, 1], 0.85, 1), T


SIMULATED = {"Hepatitis": hepatitis, "Staged": staged, "Share": share, "Lead": lead, "Sooner": sooner}


def _standardised(*columns: pd.Series) -> np.ndarray:
    W = np.column_stack(columns).astype(float)
    return (W - W.mean(axis=0)) / W.std(axis=0)


@cache
def _recurrences(name: str) -> tuple:
    """The covariates, and the years to recurrence and to death or the last visit, of the patients who had one."""
    if name == "rotterdam":
        data = pd.read_csv(DATA / "rotterdam.csv").query("recur == 1")
        W = _standardised(data["size"] != "<=20", np.log1p(data["nodes"]), np.log1p(data["pgr"]))
        return W, *(data[["rtime", "dtime"]].to_numpy().T / 365.25), data["death"].to_numpy() == 1
    data = pd.read_csv(DATA / "colon.csv")
    first, data = (data[data["etype"] == k].set_index("id") for k in (1, 2))
    first, data = first[first["status"] == 1], data[first["status"] == 1]
    W = _standardised(data["rx"] == "Lev+5FU", data["node4"], data["differ"] == 3)
    return W, first["time"].to_numpy() / 365.25, data["time"].to_numpy() / 365.25, data["status"].to_numpy() == 1


@dataclass(frozen=True)
class Population:
    """Cutoffs are uniform up to `reach`. The truth is that of those referred by then, censored at the `horizon`."""

    name: str
    reach: float
    horizon: float
    times: tuple[float, float]

    def draw(self, rng: np.random.Generator, n: int) -> tuple:
        """The covariates, referral, the last time known, and whether that is the event."""
        if self.name in SIMULATED:
            return *SIMULATED[self.name](rng, n), np.ones(n, dtype=bool)
        columns = _recurrences(self.name.lower())
        rows = rng.integers(len(columns[0]), size=n)
        return tuple(column[rows] for column in columns)

    @cache  # noqa: B019
    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The risks at `times`, and Cox's coefficients."""
        real = self.name in ("Rotterdam", "Colon")
        W, R, T, event = _recurrences(self.name.lower()) if real else self.draw(np.random.default_rng(0), 10**6)
        y = sb.TruncSurv.from_arrays(event & (self.horizon >= T), np.minimum(T, self.horizon))[self.reach >= R]
        curve, cox = sb.TruncatedKaplanMeier().fit(None, y), sb.TruncatedCoxPH(variance=None).fit(W[self.reach >= R], y)
        return 1 - curve.survival_function(self.times), cox.coef_

    def clinic(self, follow_up: str, span: float, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The first n patients that a clinic sees."""
        rng, parts = np.random.default_rng(seed), []
        while sum(len(part) for part in parts) < n:
            (W, R, T, event), L = self.draw(rng, 10 * n), rng.uniform(0, self.reach, 10 * n)
            after = {"drop-out": rng.exponential(size=10 * n), "short": rng.uniform(0.2, 1, 10 * n)}
            C = R + span * after[follow_up] if follow_up in after else L
            seen = (R <= L) & ((follow_up != "window") | (L - span <= R))
            parts.append(np.c_[event & (T <= C), np.minimum(T, C), R, L, W][seen])
        event, time, R, L, *W = np.concatenate(parts)[:n].T
        opening = L - span if follow_up == "window" else None
        return np.transpose(W), sb.TruncSurv.from_arrays(event, time, referral=R, cutoff=L, left_cutoff=opening)


HEPATITIS, STAGED = Population("Hepatitis", 55, 60, (20, 30)), Population("Staged", 55, 60, (20, 30))
ROTTERDAM, COLON = Population("Rotterdam", 14, 12, (4, 8)), Population("Colon", 7, 7, (2, 4))
SHARE, LEAD = Population("Share", 70, 60, (20, 30)), Population("Lead", 70, 60, (20, 30))
SOONER = Population("Sooner", 70, 60, (20, 30))
DESIGNS = [(HEPATITIS, "to the cutoff", 0)] + [
    (population, follow_up, span)
    for population, spans in {
        HEPATITIS: (3, 5, 6),
        STAGED: (3, 5, 6),
        ROTTERDAM: (1, 1, 2),
        COLON: (0.5, 0.5, 1),
    }.items()
    for follow_up, span in zip(("drop-out", "short", "window"), spans, strict=True)
]
