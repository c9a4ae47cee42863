"""A value with its influences, from which every interval, contrast and test is made.

An `Estimate` carries a value and its *terms*: one for each independent subject or cluster, such that their squares sum
to the variance. Arithmetic on estimates applies the chain rule to the terms, which is the delta method.
"""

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
        sentences = list(notes)
        result = _NotedResult(*self)
        if isinstance(self, _NotedResult):
            sentences.append(self.note)
            result.estimand = self.estimand
        result.note = " ".join(sentence for sentence in sentences if sentence)
        return result


class _NotedResult(ChiSquaredResult):
    """A result with a `note` and an `estimand`. They are not fields, so the result still unpacks into three."""

    note = ""
    estimand: dict[str, str] | None = None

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


class _DescribedInterval(Interval):
    """An interval with an `estimand`. That is not a field, so the interval still unpacks into four."""

    estimand: dict[str, str] | None = None

    def __repr__(self) -> str:
        return repr(Interval(*self))


def chi_squared(value: Array, covariance: Array) -> ChiSquaredResult:
    """The test that a normal vector has the mean zero, on as many degrees of freedom as its covariance has rank."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    kept = eigenvalues > 1e-9 * eigenvalues.max(initial=0)
    components = value @ eigenvectors[:, kept]  # independent, with the eigenvalues as their variances
    statistic = float(np.sum(components**2 / eigenvalues[kept]))
    df = int(kept.sum())
    pvalue = float(chdtrc(df, statistic)) if df else np.nan
    return ChiSquaredResult(statistic, df, pvalue)


def _value_of(operand: Any) -> Any:
    """The value of an estimate, or a constant as it is."""
    return operand.value if isinstance(operand, Estimate) else operand


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values of any shape. `terms` has one more axis in front, of independent terms whose squares sum to the variances.

    A term is the weighted influence of a subject or a cluster, so estimates from one sample can be combined. Pointwise
    intervals at many times keep only standard errors. Those are not `joint`, and can only be transformed one by one.
    """

    value: Array
    terms: Array
    joint: bool = True
    assumed: Array | None = None  # if any of the variances is doubt in an assumption, that share of each
    __array_ufunc__ = None  # so that NumPy leaves `array + estimate` to this class

    @classmethod
    def with_errors(cls, value: Data, se: Data) -> Self:
        """Values of which only the standard errors are known."""
        return cls(np.asarray(value), np.asarray(se)[None], joint=False)

    @classmethod
    def with_covariance(cls, value: Array, covariance: Array) -> Self:
        """A vector whose terms are a square root of its covariance. A NaN variance gives NaN terms."""
        se = np.sqrt(np.diag(covariance))
        # The root is taken of the correlations, which keeps its accuracy when the values have very different scales.
        unit = np.where(se > 0, se, 1)
        correlation = np.nan_to_num(covariance) / np.outer(unit, unit)
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T
        return cls(value, root * se)

    def _chain(self, value: Array, slope: Data, other: Any = None, other_slope: Data = 0) -> Self:
        """The estimate of f(self, other) by the delta method, from f's `value` and its slopes in the two arguments.

        `other` may be an estimate from the same sample, a constant, or absent.
        """
        terms = self.terms * slope
        if isinstance(other, Estimate):
            if not (self.joint and other.joint):
                raise TypeError("Estimates can be combined only if both keep their influences.")
            terms = terms + other.terms * other_slope
            return replace(self, value=value, terms=terms, assumed=None)
        return replace(self, value=value, terms=terms)

    def __add__(self, other: Any) -> Self:
        return self._chain(self.value + _value_of(other), slope=1, other=other, other_slope=1)

    def __mul__(self, other: Any) -> Self:
        factor = _value_of(other)
        return self._chain(self.value * factor, slope=factor, other=other, other_slope=self.value)

    def __truediv__(self, other: Any) -> Self:
        divisor = _value_of(other)
        ratio = self.value / divisor
        return self._chain(ratio, slope=1 / divisor, other=other, other_slope=-ratio / divisor)

    def __sub__(self, other: Any) -> Self:
        return self + other * -1

    def __rsub__(self, other: Any) -> Self:
        return self * -1 + other

    def __matmul__(self, matrix: Array) -> Self:
        return replace(self, value=self.value @ matrix, terms=self.terms @ matrix, assumed=None)

    def __getitem__(self, index: Any) -> Self:
        assumed = None if self.assumed is None else self.assumed[index]
        return replace(self, value=self.value[index], terms=self.terms[:, index], assumed=assumed)

    def with_doubt(self, variance: Array) -> Self:
        """The same estimate, which records that so much of each variance is doubt in an assumption."""
        total = self.se**2
        return replace(self, assumed=np.divide(variance, total, out=np.zeros_like(total), where=total != 0))

    def assumed_column(self) -> dict[str, Array]:
        """The column of a summary that gives the share of each variance which is assumption; or no column."""
        if self.assumed is None:
            return {}
        return {"assumed": np.where(np.isnan(self.se), np.nan, self.assumed)}

    def log(self) -> Self:
        """The estimate of the logarithm."""
        return self._chain(np.log(self.value), slope=1 / self.value)

    def exp(self) -> Self:
        """The estimate of the exponential."""
        value = np.exp(self.value)
        return self._chain(value, slope=value)

    @property
    def se(self) -> Array:
        """The standard errors."""
        if self.joint:
            return np.linalg.norm(self.terms, axis=0)
        return np.abs(self.terms[0])

    @property
    def pvalues(self) -> Array:
        """For each value, the two-sided p-value of Wald's test that it is zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * ndtr(-np.abs(self.value / self.se))

    def test(self) -> ChiSquaredResult:
        """Wald's test that all the values are zero. Those without a standard error are left out."""
        se = self.se
        standardised = self[se > 0] / se[se > 0]  # so that the covariance's rank does not depend on the units
        return chi_squared(standardised.value, standardised.terms.T @ standardised.terms)

    def interval(self, level: float, scale: str = "linear") -> Array:
        """The lower and the upper limits, stacked along a new first axis.

        They are symmetric in the value itself if `scale` is "linear", in log(-log S) if it is "survival", and in
        log(-log(1 - F)) if it is "incidence". On the last two, the interval of a chance of 0 or 1 has no width.
        """
        if scale == "incidence":
            survival_limits = (1 - self).interval(level, "survival")
            return 1 - survival_limits[::-1]
        half_width = critical_value(level) * self.se
        if scale == "linear":
            return np.array([self.value - half_width, self.value + half_width])
        S = np.clip(self.value, 0, 1)
        with np.errstate(all="ignore"):
            log_log_half_width = np.where((S > 0) & (S < 1), half_width / S / -np.log(S), 0)
            return np.array([S ** np.exp(log_log_half_width), S ** np.exp(-log_log_half_width)])

    def columns(self, level: float, scale: str = "linear", name: str = "estimate") -> dict[str, Array]:
        """The columns of a table: the values under `name`, and their `se`, `lower` and `upper`."""
        lower, upper = self.interval(level, scale)
        return {name: self.value, "se": self.se, "lower": lower, "upper": upper}

    def coefficient_columns(self, level: float, ratio: str) -> dict[str, Array]:
        """The columns of a regression's summary, in which exp(value) has the name `ratio`."""
        columns = self.columns(level, name="coef")
        columns["p"] = self.pvalues
        with np.errstate(over="ignore"):
            columns[ratio] = np.exp(self.value)
            columns["ratio_lower"] = np.exp(columns["lower"])
            columns["ratio_upper"] = np.exp(columns["upper"])
        return columns
