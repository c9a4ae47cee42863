"""Small feeds of reports whose final counts are known, for the tests of the nowcaster."""

import numpy as np
import pandas as pd

import sksurvbias as sb

START = pd.Timestamp("2024-01-01")  # a Monday
COLUMNS = {"origin": "origin", "report": "report", "count": "count"}
LAW = np.array([0.2, 0.4, 0.25, 0.1, 0.05])


def day(n):
    return START + pd.to_timedelta(n, unit="D")


def triangle(cases=100, n_origins=30, law=LAW, seed=0):
    """Poisson counts by origin and delay, the future included. `cases` and `law` may differ between origins."""
    means = np.broadcast_to(cases, n_origins)[:, None] * law
    return np.random.default_rng(seed).poisson(means)


def table(counts, n_days=1):
    """A triangle as a table of counts, whose periods have so many days."""
    origin, delay = np.indices(counts.shape).reshape(2, -1)
    dates = {"origin": day(n_days * origin), "report": day(n_days * (origin + delay))}
    return pd.DataFrame(dates | {"count": counts.ravel()})


def line_list(counts):
    """A triangle with a row for each case."""
    rows = table(counts)
    return rows.loc[rows.index.repeat(rows["count"]), ["origin", "report"]].reset_index(drop=True)


def nowcast(data, max_delay=4, period="day", cycle=None, **options):
    """The fit to a table of counts, by default as of its last origin."""
    options.setdefault("now", data["origin"].max())
    return sb.Nowcaster(max_delay, period, cycle).fit(data, **COLUMNS, **options)


def with_holiday(counts, periods):
    """The counts, with the reports of each of some periods put off to the next."""
    counts = counts.copy()
    report = np.indices(counts.shape).sum(axis=0)
    for period in periods:
        held_up = counts * (report == period)
        counts -= held_up
        counts[:, 1:] += held_up[:, :-1]
    return counts
