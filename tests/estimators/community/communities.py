"""A simulated community whose truth is known, and the clinics that see parts of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import sksurvbias as sb

HORIZON = 4.0
RATE = 0.06  # of death before referral, where `sick` is 0; it is twice that where `sick` is 1


class Cohort(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    table: pd.DataFrame  # everyone's columns, with the cutoff and any left_cutoff
    truth: np.ndarray  # everyone's outcome, censored at the horizon
    is_due: np.ndarray  # who would be referred by the horizon if they lived


def rate(X, t):
    return RATE * (1 + X["sick"])


def cohort(kind="right", n=400, seed=0, *, follow_up="cutoff", rate_before=RATE):
    """A community of n. A kind such as "right+cause" adds fields to y.

    `follow_up` is "cutoff" if it ends with recruitment, "complete", or the longest time for which it outlasts referral.
    """
    design, *fields = kind.split("+")
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"sick": rng.integers(2, size=n), "age": rng.uniform(-1, 1, n)})
    referral = rng.exponential(4 * np.exp(-0.6 * table["sick"]))
    with np.errstate(divide="ignore"):
        before = rng.exponential(size=n) / (rate_before * (1 + table["sick"].to_numpy()))
    after = rng.exponential(2 * np.exp(-0.3 * table["sick"] - 0.3 * table["age"]))
    time = np.where(before < referral, before, referral + after)
    cause = np.where((before < referral) | (rng.uniform(size=n) < 0.2), "other", "disease")

    cutoff = rng.uniform(0, 1.5 * HORIZON, n)
    if "within" in fields or "given" in fields:  # the sick have later cutoffs, by the proportional hazards of `given`
        cutoff = 1.5 * HORIZON * (1 - rng.uniform(size=n) ** (1 + 0.7 * table["sick"].to_numpy()))
    limits = {
        "right": {"referral": referral, "cutoff": cutoff},
        "window": {"referral": referral, "cutoff": cutoff, "left_cutoff": cutoff - 3},
        "left": {"referral": referral, "left_cutoff": cutoff - 4},
        "entry": {"entry": referral},
    }[design]
    is_recruited = (limits.get("left_cutoff", 0) <= referral) & (referral <= limits.get("cutoff", np.inf))
    seen = is_recruited & (referral < time)
    table = table.assign(**{name: limits[name] for name in ("cutoff", "left_cutoff") if name in limits})

    if follow_up == "complete":
        end = np.full(n, np.inf)
    elif follow_up == "cutoff":
        end = referral + rng.exponential(2, n) if design == "entry" else cutoff + 2 * (design == "left")
    else:
        end = referral + follow_up * rng.uniform(0.3, 1, n)
    labels = {"cause": cause, "cluster": np.arange(n) // 3, "within": table["sick"], "given": table[["sick"]]}
    labels["count"] = 1 + np.arange(n) % 2
    y = sb.TruncSurv.from_arrays(
        (time <= end)[seen],
        np.minimum(time, end)[seen],
        **{name: values[seen] for name, values in limits.items()},
        **{name: labels[name][seen] for name in fields},
    )
    if "count" in fields:
        table["count"] = labels["count"]
    causes = {"cause": cause} if "cause" in fields else {}
    truth = sb.TruncSurv.from_arrays(time <= HORIZON, np.minimum(time, HORIZON), **causes)
    return Cohort(table.loc[seen, ["sick", "age"]].reset_index(drop=True), y, table, truth, referral <= HORIZON)


def community(estimator, **settings):
    """A CommunityEstimator up to the horizon, with the true rate unless another hazard is stated."""
    if "ratio" not in settings:
        settings.setdefault("rate", rate)
    return sb.CommunityEstimator(estimator, **{"horizon": HORIZON} | settings)
