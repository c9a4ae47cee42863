"""The terms into which Efron's rule splits tied events."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._typing import Array
from ..._weights.risk_sets import RiskSets

_EXACT = 32  # the last so many terms of a time are always summed one by one
_MANY_TIED = 8 * _EXACT  # with more events than this at one time, quadrature stands in for the earlier terms
_NODES = 8  # of each quadrature rule


def _gauss_sum(n: int) -> tuple[Array, Array]:
    """Nodes and weights whose sum over a smooth function is its sum over 0, 1, ..., n - 1."""
    if n <= _NODES:
        return np.arange(n, dtype=float), np.ones(n)
    # Golub and Welsch's method, with the recurrence of the discrete Chebyshev polynomials.
    k = np.arange(1.0, _NODES)
    diagonal = np.full(_NODES, (n - 1) / 2)
    off_diagonal = k / 2 * np.sqrt((float(n) ** 2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = eigh_tridiagonal(diagonal, off_diagonal)
    return nodes, n * vectors[0] ** 2


def _many_events(n_tied: int) -> tuple[Array, Array]:
    """Nodes and weights that stand in for Efron's terms 0, 1, ..., n_tied - 1.

    The terms change fastest at the end. So the last are kept, and the runs before them double in length.
    """
    end = n_tied - _EXACT
    nodes = [np.arange(end, n_tied, dtype=float)]
    weights = [np.ones(_EXACT)]
    while end > 0:
        length = min(n_tied - end, end)
        start = end - length
        run_nodes, run_weights = _gauss_sum(length)
        nodes.append(start + run_nodes)
        weights.append(run_weights)
        end = start
    return np.concatenate(nodes), np.concatenate(weights)


class EfronTerms(NamedTuple):
    """The d events at a time make d terms, with the fractions 0, 1/d, 2/d, ... Fewer stand in for a large count.

    A term leaves its `fraction` of those events out of their risk set, and has its `share` of their weight.
    """

    at: Array  # the index of each term's event time
    fraction: Array  # of that time's events that are out of its risk set
    share: Array  # of those events' weight

    @classmethod
    def of(cls, risk: RiskSets) -> Self | None:
        """The terms in order of time; or None where no events tie, so that Breslow's rule gives the same."""
        n_tied = risk.n_tied.astype(np.int64)
        if n_tied.max(initial=0) < 2:
            return None
        # A term for each event is cheap while each event is a row. But if `y` has a `count`, a row can be very many
        # events. Then a time with many gets the few nodes of a quadrature, each with the weight of several terms.
        has_many = (n_tied > _MANY_TIED) & (risk.sample.count is not None)

        # Every other time has the nodes 0, 1, ..., d - 1, each with the weight 1.
        exact_at = np.repeat(np.arange(len(n_tied)), np.where(has_many, 0, n_tied))
        number_within_time = np.arange(len(exact_at)) - np.searchsorted(exact_at, exact_at)
        times = [exact_at]
        nodes = [number_within_time]
        weights = [np.ones(len(exact_at))]
        for j in np.flatnonzero(has_many):
            own_nodes, own_weights = _many_events(n_tied[j])
            times.append(np.full(len(own_nodes), j))
            nodes.append(own_nodes)
            weights.append(own_weights)

        at = np.concatenate(times)
        fraction = np.concatenate(nodes) / n_tied[at]
        share = np.concatenate(weights) / n_tied[at]
        order = np.argsort(at, kind="stable")
        return cls(at[order], fraction[order], share[order])
