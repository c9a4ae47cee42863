"""Back-tests of the nowcaster on two real series, and its limits on simulated feeds."""

import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from runs import repeat, table, text
from surveillance import FEEDS, Feed

import sksurvbias as sb

QUANTILES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
COLUMNS = {"origin": "origin", "report": "report", "count": "count"}


class Series(NamedTuple):
    """A back-test. `dates` count periods from the first origin, and `peer` has the figures of baselinenowcast 0.2."""

    data: pd.DataFrame
    model: sb.Nowcaster
    dates: range
    n_scored: int
    peer: tuple[float, float, float, float]


def dengue() -> Series:
    data = sb.datasets.load_dengue().set_axis(list(COLUMNS), axis=1)
    return Series(data, sb.Nowcaster(10, "week"), range(104, 1077, 12), 4, (12.38, 0.187, 53, 92))


def germany() -> Series:
    data = pd.read_csv(Path(__file__).with_name("data") / "germany_covid_hosp.csv", parse_dates=[0, 1])
    data = data.drop(columns="delay").set_axis(list(COLUMNS), axis=1)
    return Series(data, sb.Nowcaster(40), range(120, 445, 9), 7, (69.4, 0.116, 55, 94))


def interval_score(quantiles: np.ndarray, final: np.ndarray) -> float:
    """Twice the mean quantile loss. `quantiles` has a row for each final count."""
    errors = final[:, None] - quantiles
    return 2 * np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean()


def _sum_is_covered(draws: np.ndarray, final: float) -> list[bool]:
    limits = np.quantile(draws.sum(axis=1), [[0.25, 0.75], [0.025, 0.975]])
    return [lower <= final <= upper for lower, upper in limits]


def _real_sums(series: Series, dates: pd.DatetimeIndex, finals: np.ndarray, k: int) -> list[bool]:
    draws = series.model.fit(series.data, **COLUMNS, now=dates[k]).sample(4000, random_state=k)
    return _sum_is_covered(draws.to_numpy()[:, -series.n_scored :], finals[k])


def real_nowcasts(runs: int) -> None:
    for name, series in (("Dengue in Puerto Rico", dengue()), ("COVID-19 admissions in Germany", germany())):
        n_days = 7 if series.model.period == "week" else 1
        dates = series.data["origin"].min() + pd.to_timedelta(n_days * np.array(series.dates), unit="D")
        past = series.model.fit(series.data, **COLUMNS).backtest(dates, n_jobs=-1)
        past = past[past["horizon"] < series.n_scored]
        final, quantiles = past["final"].to_numpy(), past[QUANTILES].to_numpy()
        scores = np.array([past["score"].mean(), interval_score(np.log1p(quantiles), np.log1p(final))])
        missing = (final - past["reported"]).mean(), (np.log1p(final) - np.log1p(past["reported"])).mean()
        covered = 100 * past[["covered_50", "covered_95"]].mean()
        rows = [
            ("As reported", text(missing[0], 2), text(missing[1]), "", ""),
            ("baselinenowcast", text(series.peer[0], 2), text(series.peer[1]), *map(str, series.peer[2:])),
            ("`Nowcaster`", text(scores[0], 2), text(scores[1]), *(text(x, 1) for x in covered)),
            ("Ours over the peer's", *(text(x, 2) for x in scores / series.peer[:2]), "", ""),
        ]
        table(f"{name}; {len(dates)} dates", "Nowcast | Score | Of log(1 + count) | 50% limits cover | 95% cover", rows)

        by_horizon = past.groupby("horizon")[["score", "covered_50", "covered_95"]].mean() * [1, 100, 100]
        rows = [(str(horizon), *(text(x, 1) for x in row)) for horizon, row in by_horizon.iterrows()]
        sums = repeat(partial(_real_sums, series, dates, past.groupby("now")["final"].sum().to_numpy()), len(dates))
        rows.append(("Their sum", "", *(text(x, 1) for x in 100 * sums.mean(axis=0))))
        table(f"{name}, by horizon", "Horizon | Score | 50% limits cover | 95% cover", rows)


def _judged(draws: np.ndarray, reported: np.ndarray, final: np.ndarray) -> list[float]:
    """The scores of the nowcast and of the counts as reported, and the coverage of the periods and of their sum."""
    quantiles = np.quantile(draws, QUANTILES, axis=0, method="inverted_cdf").T
    covered = [np.mean((quantiles[:, k] <= final) & (final <= quantiles[:, -1 - k])) for k in (2, 0)]
    return [interval_score(quantiles, final), np.mean(final - reported), *covered, *_sum_is_covered(draws, final.sum())]


def _simulated(feed: Feed, seed: int) -> list[float]:
    counts = feed.simulate(seed)
    last = slice(-7 if feed.period == "day" else -4, None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = sb.Nowcaster(feed.max_delay, feed.period)
        model.fit(feed.table(counts), **COLUMNS, now=feed.date(feed.n_periods - 1))
    draws = model.sample(4000, random_state=seed).to_numpy()[:, last]
    reported = model.predict()["reported"].to_numpy()[last]
    return [*_judged(draws, reported, counts.sum(axis=1)[last]), bool(caught)]


def _cells(means: np.ndarray) -> list[str]:
    return [*(text(x, 2) for x in means[:2]), *(text(100 * x, 0) for x in means[2:])]


HEADER = "Score | As reported | 50% limits cover | 95% cover | The sum's 50% | The sum's 95%"


def simulated_nowcasts(runs: int) -> None:
    runs //= 5
    rows = [(name, *_cells(repeat(partial(_simulated, feed), runs).mean(axis=0))) for name, feed in FEEDS.items()]
    table(f"Simulated feeds; {runs} runs", f"Feed | {HEADER} | Warned", rows)


GROUPS = {
    "200 cases a day": Feed(cases=200),
    "40 a day, twice as slow": Feed(cases=40, mean_delay=7),
    "2 a day": Feed(cases=2),
}


def _grouped(seed: int) -> np.ndarray:
    """Each group has its own curve and its own shape of delay, and all share the pace of reporting."""
    rng, feed = np.random.default_rng(seed), Feed()
    pace = feed.pace(rng)
    counts = {name: own.triangle(rng, own.curve(rng), pace) for name, own in GROUPS.items()}
    data = pd.concat(feed.table(own).assign(group=name) for name, own in counts.items())
    now = feed.date(feed.n_periods - 1)
    model = sb.Nowcaster(feed.max_delay).fit(data, **COLUMNS, by="group", now=now)
    draws, reported = model.sample(4000, random_state=seed), model.predict()["reported"]
    finals = {name: own.sum(axis=1)[-7:] for name, own in counts.items()}
    finals["total"] = sum(finals.values())
    found = [_judged(draws[name].to_numpy()[:, -7:], reported[name].to_numpy()[-7:], finals[name]) for name in finals]

    smallest = list(GROUPS)[-1]
    alone = sb.Nowcaster(feed.max_delay).fit(feed.table(counts[smallest]), **COLUMNS, now=now)
    own_draws = alone.sample(4000, random_state=seed).to_numpy()[:, -7:]
    return np.array([*found, _judged(own_draws, reported[smallest].to_numpy()[-7:], finals[smallest])])


def grouped_nowcasts(runs: int) -> None:
    runs //= 5
    names = [*GROUPS, "The total", "2 a day, fitted alone"]
    rows = [(name, *_cells(means)) for name, means in zip(names, repeat(_grouped, runs).mean(axis=0), strict=True)]
    table(f"Three groups; {runs} runs", f"Group | {HEADER}", rows)


SECTIONS = real_nowcasts, simulated_nowcasts, grouped_nowcasts
