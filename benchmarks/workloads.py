"""The data and the models of the speed and accuracy benchmarks. Most have the mild clinic design and 10 columns."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import sksurvbias as sb
from sksurvbias.datasets import make_clinic, make_competing, make_hepatitis

RATE = 0.02  # of death before referral, in a community


def clinic(n: int, sampling: str = "right", seed: int = 0, **options: str) -> tuple:
    return make_clinic(n, sampling=sampling, n_features=10, random_state=seed, **options)[:2]


def entry(n: int) -> tuple:
    return clinic(n, "entry")


def unbiased(n: int) -> tuple:
    return clinic(n, "none")


def window(n: int) -> tuple:
    return clinic(n, "window")


def given(n: int) -> tuple:
    X, y = clinic(n)
    return X, sb.TruncSurv.extend(y, given=X.iloc[:, :3])


def clustered(n: int) -> tuple:
    X, y = clinic(n)
    return X, sb.TruncSurv.extend(y, cluster=np.arange(n) % 10_000)


def hundred_strata(n: int) -> tuple:
    X, y = clinic(n)
    return X.assign(stratum=np.arange(n) % 100), y


def pairs(n: int) -> tuple:
    X, y = clinic(n)
    return X.assign(stratum=np.arange(n) // 2), y


def two_causes(n: int) -> tuple:
    X, y = clinic(n)
    return X, sb.TruncSurv.extend(y, cause=y["event"] * (1 + (np.arange(n) % 3 == 0)))


def hepatitis(n: int) -> tuple:
    return make_hepatitis(n, random_state=0)[:2]


def hepatitis_community(n: int) -> tuple:
    return *hepatitis(n), 4 * n


def visits(n: int) -> tuple:
    """Delayed entry, with a visit every two years from then on. Times are kept to a tenth of a year."""
    X, y = entry(n)
    first = np.maximum(np.floor(10 * y["entry"]) / 10, 0)
    before = first + 2 * np.floor((y["time"] - first) / 2)
    return X, sb.TruncSurv.extend(
        y, entry=first, last_free=before * y["event"], time=np.where(y["event"], before + 2, y["time"])
    )


def with_history(n: int) -> tuple:
    X, y = clinic(n)
    return X.iloc[:, :9].assign(id=np.arange(n)), y


def community_of(n: int, censored: bool = False) -> tuple:
    """The first n whom a clinic sees, and the table of their community, with 10 columns and the cutoffs.

    All are followed past the last cutoff, unless they are `censored` at their own.
    """
    rng = np.random.default_rng(0)
    size = 3 * n  # enough for n to be seen
    table = pd.DataFrame(rng.normal(size=(size, 10))).add_prefix("x")
    table["cutoff"] = rng.uniform(0, 6, size)
    referral = rng.exponential(4 * np.exp(-0.3 * table["x0"]))
    death = referral + rng.exponential(2 * np.exp(-0.3 * table["x1"]))
    lives_to_referral = referral < rng.exponential(1 / RATE, size)
    seen = np.flatnonzero(lives_to_referral & (referral <= table["cutoff"]))[:n]

    cutoff = table["cutoff"].to_numpy()[seen]
    end = cutoff if censored else 6
    y = sb.TruncSurv.from_arrays(
        death[seen] <= end, np.minimum(death[seen], end), referral=referral[seen], cutoff=cutoff
    )
    return table.iloc[seen, :10], y, table[: seen[-1] + 1]


def censored_community(n: int) -> tuple:
    return community_of(n, censored=True)


def sample_alone(data: Callable, n: int) -> tuple:
    return data(n)[:2]


def wide(n: int, n_features: int) -> tuple:
    return make_clinic(n, n_features=n_features, random_state=0)[:2]


def treated_later(n: int) -> tuple:
    """A Cox fit in which everyone starts a treatment between the times 1 and 30, with its X and y."""
    X, y, _ = make_clinic(n, random_state=0)
    starts = np.c_[np.zeros(n), np.random.default_rng(0).uniform(1, 30, n)]
    table = pd.DataFrame({"id": np.arange(2 * n) // 2, "start": starts.ravel(), "treated": np.arange(2 * n) % 2})
    X = X.assign(id=np.arange(n))
    return sb.TruncatedCoxPH(time_varying=sb.CovariateHistory(table)).fit(X, y), X, y


def competing(n: int) -> tuple:
    """A Cox fit of each of two causes, with its X and y."""
    X, y, _ = make_competing(n, random_state=0)
    return sb.CauseSpecificEstimator(sb.TruncatedCoxPH()).fit(X, y), X, y


def smooth_models() -> Iterator[tuple[str, object, Callable]]:
    """The models whose sums are interpolated, each with its data. x0 is continuous, and x1 an indicator."""
    yield "Proportional odds", sb.TruncatedTransformationModel(error="logistic"), clinic
    yield "Length-biased odds", sb.BiasedSamplingTransformationModel(error="logistic"), unbiased
    yield "Mean rate", sb.MeanRateCoxPH(), clinic
    for name, model in (("Cox", sb.TruncatedCoxPH), ("Mean rate", sb.MeanRateCoxPH)):
        for column, kind in (("x1", "an indicator"), ("x0", "a number")):
            yield f"{name}, {kind} × log t", model(time_varying=sb.TimeInteraction(column, "log")), clinic
            yield f"{name}, {kind} × a spline", model(time_varying=sb.TimeInteraction(column, "spline")), clinic
