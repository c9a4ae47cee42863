"""The product-limit estimators written out literally: slow, and the definition of every tie. `v` are case weights."""

import numpy as np
from scipy.optimize import minimize


def _position(x, end, power=1.0):
    """Where the walk passes x, on a log scale that ends at 0. Rounding keeps ties in any unit of time."""
    with np.errstate(divide="ignore"):
        return np.round(power * np.log(np.maximum(x, 0) / end), 10)


def _product(points, at_risk, exits, v):
    """Product over points of 1 - exits / at risk; a factor that would be zero is skipped."""
    value = 1.0
    for u in np.unique(points):
        risk = at_risk(u) & (v > 0)
        gone = risk & exits(u)
        if 0 < gone.sum() < risk.sum():
            value *= 1 - v[gone].sum() / v[risk].sum()
    return value


def g_power(r, t, R, L, X, event, v, k=1.0):
    """P(L >= r, C >= t) along t2 = a * t1**k, for r, t > 0. k = 1 is the polar ray."""
    enter, a, b = _position(R, r, k), _position(L, r, k), _position(X, t)
    z = np.minimum(a, b)
    return _product(
        z[z < 0],
        lambda u: (enter <= u) & (a >= u) & ((b > u) | ((b == u) & ~event)),
        lambda u: (a == u) | (b == u),
        v,
    )


def g_axis(r, t, R, L, X, event, v):
    """P(L >= r, C >= t) along the t1 axis to r, then up to t."""
    first = _product(L[r > L], lambda s: (s >= R) & (s <= L), lambda s: s == L, v)
    inside = (r >= R) & (r <= L)
    second = _product(
        X[t > X],
        lambda s: inside & ((s < X) | ((s == X) & ~event)),
        lambda s: s == X,
        v,
    )
    return first * second


def s_power(t1, t2, Y1, Y2, d1, d2, L1, L2, v, k=1.0):
    """P(T1 > t1, T2 > t2) along t2 = a * t1**k for left-truncated, right-censored pairs, t1, t2 > 0.

    A pair is at risk on (entry, exit], and here a factor of zero stands, as in Kaplan-Meier.
    """
    a, b = _position(Y1, t1, k), _position(Y2, t2)
    enter = np.maximum(_position(L1, t1, k), _position(L2, t2))
    z = np.minimum(a, b)
    if not np.any((enter < np.minimum(z, 0)) & (v > 0)):
        return np.nan
    failed = (d1 & (a <= b)) | (d2 & (b <= a))
    value = 1.0
    for u in np.unique(z[failed & (z <= 0) & (enter < z) & (v > 0)]):
        risk = (enter < u) & (u <= z)
        value *= 1 - v[risk & failed & (z == u)].sum() / v[risk].sum()
    return value


def scaled_leg(points, at_risk, exits, v, scale):
    """Cumulative hazard of a leg whose exits have the relative hazards `scale`; the leg is exp(-scale * this)."""
    total = 0.0
    for u in np.unique(points):
        risk = at_risk(u) & (v > 0)
        gone = risk & exits(u)
        if 0 < gone.sum() < risk.sum():
            left = (v * scale)[gone].sum()
            total -= np.log1p(-left / (v * scale)[risk].sum()) * v[gone].sum() / left
    return total


def ridge_cox(risk_sets, V):
    """The maximum of Breslow's partial likelihood less |gamma|^2 / 2, for a list of (row that fails, rows at risk)."""

    def loss(gamma):
        eta = V @ gamma
        return gamma @ gamma / 2 - sum(eta[i] - np.log(np.exp(eta[risk]).sum()) for i, risk in risk_sets)

    return minimize(loss, np.zeros(V.shape[1]), jac="3-point", tol=1e-10).x


def g_given(t, R, L, X, event, V):
    """G(R_i-, t_i-) for each row, where both legs depend on V. `t` has a column for each set of times."""
    V, v = (V - V.mean(axis=0)) / V.std(axis=0), np.ones(len(R))
    band = np.searchsorted(np.quantile(R, np.arange(1, 8) / 8, method="inverted_cdf"), R)

    def followed(s):
        return (s < X) | ((s == X) & ~event)

    cutoffs = [(i, (L[i] >= R) & (L[i] <= L)) for i in np.flatnonzero(np.isfinite(L))]
    censorings = [(i, (band == band[i]) & followed(X[i])) for i in np.flatnonzero(~event)]
    cutoffs = [(i, risk) for i, risk in cutoffs if (L[risk] > L[i]).any()]  # where all exit at once, none is sooner
    censorings = [(i, risk) for i, risk in censorings if (X[risk] > X[i]).any()]
    s1, s2 = np.exp(V @ ridge_cox(cutoffs, V)), np.exp(V @ ridge_cox(censorings, V))

    def one(i, end):
        inside = (R[i] >= R) & (R[i] <= L)
        first = scaled_leg(L[R[i] > L], lambda s: (s >= R) & (s <= L), lambda s: s == L, v, s1)
        second = scaled_leg(X[end > X], lambda s: inside & followed(s), lambda s: s == X, v, s2)
        return np.exp(-s1[i] * first - s2[i] * second)

    return np.array([[one(i, end) for end in ends] for i, ends in enumerate(t)])


def window_chance(R, U, L, v, steps=100_000, tol=1e-13):
    """P(U <= R_i <= L) for each row, by Efron and Petrosian's iteration. Needs connected windows."""
    covers = (U[:, None] <= R) & (L[:, None] >= R)  # window of row j, referral of row i
    g = np.ones(len(R))
    for _ in range(steps):
        referrals = v / g
        windows = v / (covers @ referrals)
        g, before = windows @ covers / windows.sum(), g
        if np.abs(np.log(g / before)).max() < tol:
            return g
    raise RuntimeError("no convergence")


def window_follow_up(i, t, R, X, event, v):
    """The reverse Kaplan-Meier curve before t of the n^(3/4) rows nearest to row i, shifted to its referral."""
    rank, size = np.argsort(np.argsort(R)), np.ceil(len(R) ** 0.75)
    low = np.clip(rank[i] + 0.5 - size / 2, 0, len(R) - size)
    near, shifted = (rank + 1 > low) & (rank < low + size), X - R + R[i]
    return _product(
        shifted[near & ~event & (shifted < t - 1e-9)], lambda s: near & (shifted >= s), lambda s: shifted == s, v
    )
