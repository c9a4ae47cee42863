"""The terms into which Efron's rule splits tied events."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._typing import Array
from ..._weights.risk_sets import RiskSets

_EXACT, _NODES = 32, 8


def _gauss_sum(n: int) -> tuple[Array, Array]:
    """Nodes and weights whose sum over a smooth function is its sum over 0, 1, ..., n - 1."""
    if n <= _NODES:
        return np.arange(n, dtype=float), np.ones(n)
    k = np.arange(1.0, _NODES)
    nodes, vectors = eigh_tridiagonal(
        np.full(_NODES, (n - 1) / 2), k / 2 * np.sqrt((float(n) ** 2 - k**2) / (4 * k**2 - 1))
    )
    return nodes, n * vectors[0] ** 2


def _many_events(d: int) -> tuple[Array, Array]:
    """The same for Efron's d terms. They change fastest at the end, so runs of them double in length from there."""
    parts, end = [(np.arange(d - _EXACT, d, dtype=float), np.ones(_EXACT))], d - _EXACT
    while end:
        nodes, weights = _gauss_sum(length := min(d - end, end))
        parts.append((nodes + (end := end - length), weights))
    return np.concatenate([nodes for nodes, _ in parts]), np.concatenate([weights for _, weights in parts])


class EfronTerms(NamedTuple):
    """Each term's time, the `fraction` of its events that are out of its risk set, and its `share` of their weight.

    The d events at a time make d terms, with the fractions 0, 1/d, 2/d, ... Fewer terms stand in for a large count.
    """

    at: Array
    fraction: Array
    share: Array

    @classmethod
    def of(cls, risk: RiskSets) -> Self | None:
        """None where no events tie, so that Breslow's rule gives the same."""
        if (d := risk.n_tied.astype(np.int64)).max(initial=0) < 2:
            return None
        large = np.flatnonzero(d > 8 * _EXACT) if risk.sample.count is not None else np.empty(0, dtype=np.int64)
        few = np.repeat(np.arange(len(d)), np.where(np.isin(np.arange(len(d)), large), 0, d))
        parts = [(few, np.arange(len(few)) - np.searchsorted(few, few), np.ones(len(few)))]
        for j in large:
            nodes, weights = _many_events(d[j])
            parts.append((np.full(len(nodes), j), nodes, weights))
        at, nodes, weights = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(at, kind="stable")
        return cls(at[order], (nodes / d[at])[order], (weights / d[at])[order])
