"""Standard errors where strata are small, and where a group has few clusters."""

import warnings
from functools import partial

import numpy as np
from runs import Z, repeat, table, text
from scipy.special import log_ndtr

import sksurvbias as sb
from sksurvbias.datasets import make_clinic


def _covered(size: int, seed: int) -> list:
    found = []
    for sampling, variance in (("none", "sandwich"), ("none", "adjusted"), ("right", "adjusted")):
        X, y, truth = make_clinic(400, sampling=sampling, random_state=seed)
        model = sb.TruncatedCoxPH(strata="set", variance=variance, check=False)
        fit = model.fit(X.assign(set=np.arange(400) // size), y).summary()
        found.append(np.mean(np.abs(fit["coef"] - truth.coef) <= Z * fit["se"]))
    return found


def small_strata(runs: int) -> None:
    sizes = 2, 3, 5, 10, 20, 50, 100
    rows = [(str(size), *(text(x, 1) for x in 100 * repeat(partial(_covered, size), runs).mean(0))) for size in sizes]
    header = "Rows in a stratum | Plain censoring, sandwich | Plain censoring, default | Referral, default"
    table(f"Coverage of Cox's coefficients, %, n = 400; {runs} runs", header, rows)


def _rejected(n_in_arm: int, seed: int) -> list:
    """30 clusters of 20, whose exponential times are independent, and then share a normal copula."""
    rng, cluster, found = np.random.default_rng(seed), np.arange(600) // 20, []
    for correlation in (0, 0.1):
        normal = np.sqrt(correlation) * rng.normal(size=30)[cluster] + np.sqrt(1 - correlation) * rng.normal(size=600)
        y = sb.TruncSurv.from_arrays(np.ones(600), -log_ndtr(normal), cluster=cluster)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found.append(sb.TruncatedCoxPH().fit(np.c_[cluster < n_in_arm], y).summary()["p"].iloc[0] < 0.05)
    return [*found, bool(caught)]


def few_clusters(runs: int) -> None:
    rows = [
        (str(k), *(text(x, 1) for x in 100 * repeat(partial(_rejected, k), 2 * runs).mean(0)))
        for k in (1, 2, 3, 4, 5, 8, 15)
    ]
    header = "Clusters in the arm | Rejected, independent rows | Rejected, correlation 0.1 | Warned"
    table(f"True nulls rejected at 5%, and fits that warned, %; {2 * runs:,} runs", header, rows)


SECTIONS = small_strata, few_clusters
