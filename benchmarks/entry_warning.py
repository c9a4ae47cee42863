"""How often EntryWarning comes: where entry is at a relapse, and where it is sound."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from runs import repeat, table, text

import sksurvbias as sb
from sksurvbias import datasets
from sksurvbias._checks.entry import implied_failures
from sksurvbias._inputs.sample import Sample
from sksurvbias.exceptions import EntryWarning

FLCHAIN = Path(__file__).parents[1] / "tests/data/flchain.csv"


@cache
def _community(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    if name == "Colon":
        return datasets.load_colon(community=True)
    return datasets.load_rotterdam(1994, community=True)  # a closing date after every surgery


def _entered_at_relapse(name: str, largest_cutoff: float | None, seed: int) -> np.ndarray:
    """Resample a whole cohort. Those who relapse, before a uniform cutoff if there is one, enter at relapse."""
    rng = np.random.default_rng(seed)
    people, outcomes = _community(name)
    drawn = rng.integers(len(people), size=len(people))
    outcomes = outcomes[drawn]
    relapse_time = people["relapse_time"].to_numpy()[drawn]
    is_seen = people["relapsed"].to_numpy()[drawn] & (relapse_time < outcomes["time"])
    if largest_cutoff is not None:
        is_seen &= relapse_time <= rng.uniform(0, largest_cutoff, len(drawn))
    return sb.TruncSurv.extend(outcomes[is_seen], entry=relapse_time[is_seen])


def _with_ratio(ratio: float, seed: int) -> np.ndarray:
    """1,000 subjects whose hazard before entry is `ratio` times their hazard after it. They are censored at 6."""
    rng = np.random.default_rng(seed)
    n_drawn = 4000  # enough for 1,000 to be seen
    W = rng.random(n_drawn) < 0.5
    entry = rng.exponential(1.2 * np.exp(-0.5 * W))
    life_at_full_hazard = rng.exponential(size=n_drawn) / (0.8 * np.exp(0.3 * W))
    left_at_entry = life_at_full_hazard - ratio * entry
    seen = np.flatnonzero((left_at_entry > 0) & (entry < 6))[:1000]
    time = entry[seen] + left_at_entry[seen]
    return sb.TruncSurv.from_arrays(time <= 6, np.minimum(time, 6), entry=entry[seen])


def _simulated(make: Callable, options: dict, seed: int) -> np.ndarray:
    return make(sampling="entry", random_state=seed, **options)[1]


def _measure(y: np.ndarray) -> tuple[float, float, bool]:
    """The number of rows, the implied failures before entry for each, and whether a fit warns."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        sb.TruncatedKaplanMeier().fit(None, y)
    warned = any(warning.category is EntryWarning for warning in caught)
    return len(y), implied_failures(Sample.of(y)).mean, warned


def _run(draw: Callable[[int], np.ndarray], seed: int) -> tuple[float, float, bool]:
    return _measure(draw(seed))


def _real_outcomes() -> dict[str, np.ndarray]:
    """Real cohorts as they are: three with a sound entry, and two that are entered at relapse."""
    blood = pd.read_csv(FLCHAIN).query("futime > 0")
    age_at_exit = blood["age"] + blood["futime"] / 365.25
    cohorts = {
        "`load_channing`": datasets.load_channing()[1],
        "`load_abortion`": datasets.load_abortion()[1],
        "flchain, on the age scale": sb.TruncSurv.from_arrays(blood["death"], age_at_exit, entry=blood["age"]),
    }
    for load in (datasets.load_colon, datasets.load_rotterdam):
        _, y = load()
        y = y[y["referral"] < y["time"]]
        cohorts[f"`{load.__name__}`, entered at relapse"] = sb.TruncSurv.extend(
            y[["event", "time"]], entry=y["referral"]
        )
    return cohorts


def entry_warning(runs: int) -> None:
    cells = {
        "Colon, cutoffs up to 5 years": partial(_entered_at_relapse, "Colon", 5),
        "Rotterdam, cutoffs up to 7 years": partial(_entered_at_relapse, "Rotterdam", 7),
        "Colon, every relapse": partial(_entered_at_relapse, "Colon", None),
        "Rotterdam, every relapse": partial(_entered_at_relapse, "Rotterdam", None),
        "Ratio 0": partial(_with_ratio, 0),
        "Ratio 0.3": partial(_with_ratio, 0.3),
        "Ratio 0.7": partial(_with_ratio, 0.7),
        "Ratio 1, sound": partial(_with_ratio, 1),
        "`make_clinic`, sound": partial(_simulated, datasets.make_clinic, {}),
        "`make_clinic`, severe, sound": partial(_simulated, datasets.make_clinic, {"severity": "severe"}),
        "`make_clinic`, small, sound": partial(_simulated, datasets.make_clinic, {"n_samples": 50}),
        "`make_competing`, sound": partial(_simulated, datasets.make_competing, {}),
    }
    rows = []
    for name, draw in cells.items():
        n_rows, implied, warned = repeat(partial(_run, draw), runs).mean(axis=0)
        rows.append((name, f"{n_rows:,.0f}", text(implied, 2), f"{warned:.1%}"))
    table(f"Means of {runs} runs", "Design | Rows | Implied failures before entry | Warned", rows)

    rows = []
    for name, y in _real_outcomes().items():
        n_rows, implied, warned = _measure(y)
        rows.append((name, f"{n_rows:,}", text(implied, 2), "yes" if warned else "no"))
    table("Real cohorts", "Data | Rows | Implied failures before entry | Warned", rows)


SECTIONS = (entry_warning,)
