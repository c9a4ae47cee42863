"""A value with its influences, from which every interval, contrast and test is made."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, ndtr

from .._inputs.columns import critical_value
from .._typing import Array, Data


class ChiSquaredResult(NamedTuple):
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        Its p-value.
    """

    statistic: float
    df: int
    pvalue: float

    def noting(self, *notes: str) -> "ChiSquaredResult":
        """Give the same result with some sentences in its ``note``, which is printed with it.

        Parameters
        ----------
        *notes : str
            What was tested, or how.

        Returns
        -------
        result : ChiSquaredResult
            The copy.
        """
        result = _NotedResult(*self)
        result.note = " ".join(filter(None, [*notes, getattr(self, "note", "")]))
        return result


class _NotedResult(ChiSquaredResult):
    note = ""

    def __repr__(self) -> str:
        return f"{ChiSquaredResult(*self)!r}\n{self.note}".strip()


class Interval(NamedTuple):
    """An estimate with its interval.

    Attributes
    ----------
    estimate : float
        The estimate.
    se : float
        Its standard error.
    lower, upper : float
        Its limits.
    """

    estimate: float
    se: float
    lower: float
    upper: float


def chi_squared(value: Array, covariance: Array) -> ChiSquaredResult:
    """The test that a normal vector has the mean zero, on as many degrees of freedom as its covariance has rank."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-9 * values.max(initial=0)
    statistic, df = float(np.sum((value @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())
    return ChiSquaredResult(statistic, df, float(chdtrc(df, statistic)) if df else np.nan)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values of any shape. `terms` has one more axis in front, of independent terms whose squares sum to the variances.

    A term is the weighted influence of a subject or a cluster, so estimates from one sample can be combined. Pointwise
    intervals at many times keep only standard errors. Those are not `joint`, and can only be transformed one by one.
    """

    value: Array
    terms: Array
    joint: bool = True
    __array_ufunc__ = None  # so that NumPy leaves `array + estimate` to this class

    @classmethod
    def with_errors(cls, value: Data, se: Data) -> Self:
        """Values of which only the standard errors are known."""
        return cls(np.asarray(value), np.asarray(se)[None], joint=False)

    @classmethod
    def with_covariance(cls, value: Array, covariance: Array) -> Self:
        """A vector whose terms are a square root of its covariance. A NaN variance gives NaN terms."""
        se = np.sqrt(np.diag(covariance))
        unit = np.where(se > 0, se, 1)
        values, vectors = np.linalg.eigh(np.nan_to_num(covariance) / np.outer(unit, unit))
        return cls(value, (vectors * np.sqrt(np.maximum(values, 0))).T * se)

    def _chain(self, value: Array, slope: Data, other: Any = None, other_slope: Data = 0) -> Self:
        """A function of this and of an estimate or a constant, from its value and its slopes in each."""
        terms = self.terms * slope
        if isinstance(other, Estimate):
            if not (self.joint and other.joint):
                raise TypeError("Estimates can be combined only if both keep their influences.")
            terms = terms + other.terms * other_slope
        return replace(self, value=value, terms=terms)

    def __add__(self, other: Any) -> Self:
        return self._chain(self.value + getattr(other, "value", other), 1, other, 1)

    def __mul__(self, other: Any) -> Self:
        factor = getattr(other, "value", other)
        return self._chain(self.value * factor, factor, other, self.value)

    def __truediv__(self, other: Any) -> Self:
        divisor = getattr(other, "value", other)
        return self._chain(ratio := self.value / divisor, 1 / divisor, other, -ratio / divisor)

    def __sub__(self, other: Any) -> Self:
        return self + other * -1

    def __rsub__(self, other: Any) -> Self:
        return self * -1 + other

    def __matmul__(self, matrix: Array) -> Self:
        return replace(self, value=self.value @ matrix, terms=self.terms @ matrix)

    def __getitem__(self, index: Any) -> Self:
        return replace(self, value=self.value[index], terms=self.terms[:, index])

    def log(self) -> Self:
        """Its logarithm."""
        return self._chain(np.log(self.value), 1 / self.value)

    def exp(self) -> Self:
        """Its exponential."""
        return self._chain(value := np.exp(self.value), value)

    @property
    def se(self) -> Array:
        """The standard errors."""
        return np.linalg.norm(self.terms, axis=0) if self.joint else np.abs(self.terms[0])

    @property
    def pvalues(self) -> Array:
        """Those of Wald's test that each value is zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * ndtr(-np.abs(self.value / self.se))

    def test(self) -> ChiSquaredResult:
        """Wald's test that all the values are zero. Those without a standard error are left out."""
        scaled = self[self.se > 0] / self.se[self.se > 0]
        return chi_squared(scaled.value, scaled.terms.T @ scaled.terms)

    def interval(self, level: float, scale: str = "linear") -> Array:
        """The lower and the upper limits, symmetric on a scale.

        That of "survival" is log(-log S), and that of "incidence" the same of 1 - F. A chance of 0 or 1 has no width.
        """
        if scale == "incidence":
            return 1 - (1 - self).interval(level, "survival")[::-1]
        half = critical_value(level) * self.se
        if scale == "linear":
            return np.array([self.value - half, self.value + half])
        S = np.clip(self.value, 0, 1)
        with np.errstate(all="ignore"):
            spread = np.where((S > 0) & (S < 1), half / S / -np.log(S), 0)
            return np.array([S ** np.exp(spread), S ** np.exp(-spread)])

    def columns(self, level: float, scale: str = "linear", name: str = "estimate") -> dict[str, Array]:
        """The values under a name, with their `se`, `lower` and `upper`."""
        lower, upper = self.interval(level, scale)
        return {name: self.value, "se": self.se, "lower": lower, "upper": upper}

    def coefficient_columns(self, level: float, ratio: str) -> dict[str, Array]:
        """The columns of a regression's summary, in which exp(value) has the name `ratio`."""
        out = self.columns(level, name="coef") | {"p": self.pvalues}
        with np.errstate(over="ignore"):
            return out | {ratio: np.exp(self.value)} | {f"ratio_{end}": np.exp(out[end]) for end in ("lower", "upper")}
