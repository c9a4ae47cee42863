"""Covariates on the scale on which equations are solved."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.time_varying import CovariatePath
from .._kernels.centring import centred_columns
from .._typing import Array, Data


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
class Design:
    """Time-fixed covariates of a sample's rows, as W = (X - center) / scale."""

    W: Array
    center: Array
    scale: Array

    @classmethod
    def of(cls, X: Array, rows: Array, v: Array) -> Self:
        """Standardise the given rows of X."""
        W = np.ascontiguousarray(X).take(rows, axis=0)
        center, scale = robust_scale(W, v)
        W -= center
        W /= np.where(scale > 0, scale, np.inf)
        return cls(W, center, np.where(scale > 0, scale, 1.0))


class VaryingDesign:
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

    def at(self, t: float, rows: slice, weights: Array) -> tuple[Array, Array]:
        """The scaled covariates of some rows about their weighted mean at time t, and that mean on the same scale.

        A shift that is common to all rows goes into the baseline, so each time can have a centre of its own.
        """
        X, center = np.ascontiguousarray(self.path.at(self._X, t)), np.empty(len(self.scale))
        return centred_columns(X, self._rows[rows], weights, self.scale, center).T, center
