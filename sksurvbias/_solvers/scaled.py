"""Covariates on the scale on which equations are solved."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._inputs.matrix.time_varying import CovariatePath
from .._kernels.rows import centred_columns
from .._threads import in_threads
from .._typing import Array, Data
from .._weights.arrays import row_blocks


def robust_scale(W: Array, v: Array) -> tuple[Array, Array]:
    """A centre and a spread for each column that an outlier cannot move. A constant column has the spread 0."""
    some = slice(None, None, -(-len(W) // 4096))
    if not W.shape[1]:
        return np.empty(0), np.empty(0)
    center = np.quantile(W[some], 0.5, axis=0, weights=v[some], method="inverted_cdf")
    scale = np.quantile(np.abs(W[some] - center), 0.9, axis=0, weights=v[some], method="inverted_cdf")
    noise = 1e-13 * np.abs(center)
    for k in np.flatnonzero(scale <= noise):
        scale[k] = np.abs(W[:, k] - center[k]).max()
    return center, np.where(scale > noise, scale, 0.0)


@dataclass(frozen=True)
class ScaledCovariates:
    """Time-fixed covariates of a sample's rows, as W = (X - center) / scale."""

    W: Array
    center: Array
    scale: Array

    @classmethod
    def of(cls, X: Array, rows: Array, v: Array) -> Self:
        """Standardise the given rows of X."""
        X, W = np.ascontiguousarray(X), np.empty((len(rows), X.shape[1]))
        in_threads(lambda part: X.take(rows[part], 0, W[part], "clip"), row_blocks(W))
        center, scale = robust_scale(W, v)
        unit = np.where(scale > 0, scale, np.inf)
        in_threads(lambda part: np.divide(W[part] - center, unit, out=W[part]), row_blocks(W))
        return cls(W, center, np.where(scale > 0, scale, 1.0))


@dataclass(frozen=True)
class Product:
    """Covariates W_i(t_j) = U_i * factors[j, kind], about a centre. Factor 0 is one, and factor 1 is g(t)."""

    U: Array
    center: Array
    kind: Array
    factors: Array

    @classmethod
    def of(cls, path: CovariatePath, X: Data, times: Array) -> Self | None:
        """The covariates of a prepared X as they are, if they are an interaction."""
        if (found := path.product(X, times)) is None:
            return None
        U, moving, g = found
        return cls(U, np.zeros(len(moving)), moving.astype(int), np.c_[np.ones(len(g)), g])

    def in_time(self, at: Array | slice = slice(None), columns: slice = slice(None)) -> Array:
        """Each column's factor at some times."""
        return self.factors[at][:, self.kind[columns]]

    def predictor(self, beta: Array) -> tuple[Array, Array, Array]:
        """The a, b and g of eta_ij = a_i + b_i g_j."""
        return self.U @ (beta * (self.kind == 0)), self.U @ (beta * (self.kind == 1)), self.factors[:, 1]


class VaryingCovariates:
    """Time-varying covariates of a sample's rows. `W` stacks them at a few times, to show their size."""

    def __init__(self, path: CovariatePath, X: Data, rows: Array, v: Array, times: Array) -> None:
        self.path, self._X, self._rows = path, path.prepare(X.copy()), rows
        some = [self._raw(t) for t in np.unique(np.quantile(times, np.linspace(0, 1, 5), method="inverted_cdf"))]
        centers, scales = zip(*(robust_scale(W, v) for W in some), strict=True)
        scale = np.max(scales, axis=0)
        self.scale = np.where(scale > 0, scale, 1.0)
        self.W = np.concatenate([W - center for W, center in zip(some, centers, strict=True)]) / self.scale

    def _raw(self, t: float) -> Array:
        return self.path.at(self._X, t).take(self._rows, axis=0)

    def product(self, times: Array, weights: Array) -> Product | None:
        """The scaled covariates about their weighted mean, if they are an interaction."""
        if (raw := Product.of(self.path, self._X, times)) is None:
            return None
        U = raw.U.take(self._rows, axis=0) / self.scale
        first = U[0].copy()
        U -= first  # exact zeros for a column that is the same for everyone
        mean = weights @ U / weights.sum()
        return replace(raw, U=U - mean, center=first + mean)

    def at(self, t: float, rows: slice, weights: Array) -> tuple[Array, Array]:
        """The scaled covariates of some rows about their weighted mean at time t, and that mean on the same scale.

        A shift that is common to all rows goes into the baseline, so each time can have a centre of its own.
        """
        X, center = np.ascontiguousarray(self.path.at(self._X, t)), np.empty(len(self.scale))
        return centred_columns(X, self._rows[rows], weights, self.scale, center).T, center
