"""The splines bs() and ns() of a formula, with the knots that R gives them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..._typing import Array
from ..messages import warn
from .errors import FormulaError
from .learning import check_n_columns, finite_rows, one_column

_FAR = 0.1  # of its range, by which a spline may be extrapolated without a warning
_EXTRAPOLATIONS = ("extend", "clip", "zero", "na", "raise")
SPANS_INTERCEPT = "spans_intercept"  # the key in a table's `attrs` that says that its columns add up to 1


def _quantiles(x: Array, count: Array, n_quantiles: int) -> Array:
    """Evenly spaced quantiles of the values, each repeated `count` times. They are R's default ones, of type 7."""
    order = np.argsort(x)
    n_up_to = np.cumsum(count[order])
    shares = np.arange(1, n_quantiles + 1) / (n_quantiles + 1)
    rank = np.round(shares * (n_up_to[-1] - 1), 9)  # so that round-off takes no knot just off a tied value
    below = x[order[np.searchsorted(n_up_to, np.floor(rank), side="right")]]
    above = x[order[np.searchsorted(n_up_to, np.ceil(rank), side="right")]]
    return below + (rank % 1) * (above - below)


def _moved_inside(knots: Array, lower: float, upper: float) -> Array:
    """The knots, of which any on a bound have moved an eighth of the way to the nearest other knot, as in R."""
    knots = knots.copy()
    if (knots > lower).any():
        knots[knots == lower] += (knots[knots > lower].min() - lower) / 8
    if (knots < upper).any():
        knots[knots == upper] -= (upper - knots[knots < upper].max()) / 8
    return knots


def _knots_at_quantiles(x: Array, count: Array, n_knots: int, bounds: tuple[float, float], degree: int) -> Array:
    """The inner knots of a spline that is given only its df."""
    lower, upper = bounds
    if n_knots == 0:
        return np.empty(0)
    is_inside = (lower <= x) & (x <= upper)
    if not is_inside.any():
        raise FormulaError(f"no value lies between the bounds {lower:.4g} and {upper:.4g}. Widen them.")
    knots = _moved_inside(_quantiles(x[is_inside], count[is_inside], n_knots), lower, upper)
    most_repeats = np.unique(knots, return_counts=True)[1].max()
    if lower < knots[0] and knots[-1] < upper and most_repeats <= degree + 1:
        return knots
    # One value fills most of the rows, and R has no usable basis. The distinct values still spread the knots.
    distinct = np.unique(np.r_[lower, x[is_inside], upper])
    return _quantiles(distinct, np.ones(len(distinct)), n_knots)


def _bounds(x: Array, lower: float | None, upper: float | None) -> tuple[float, float]:
    """The outer knots, which unless they are given are the extremes of x."""
    lower = float(x.min() if lower is None else lower)
    upper = float(x.max() if upper is None else upper)
    if not -np.inf < lower < upper < np.inf:
        raise FormulaError(
            f"the spline would run from {lower:.4g} to {upper:.4g}. Give it a column that varies, and any lower_bound "
            "below its upper_bound."
        )
    return lower, upper


def _given_knots(knots: Any, df: Any, bounds: tuple[float, float], *, may_touch: bool) -> Array:
    """The caller's inner knots in order, if they lie between the bounds; or with `may_touch`, also on them."""
    if df is not None:
        raise FormulaError("df and knots each set the number of columns. Give one of them.")
    lower, upper = bounds
    knots = np.sort(np.array(list(knots) if np.iterable(knots) else [knots], dtype=float))
    is_allowed = (lower < knots) & (knots < upper)
    if may_touch:
        is_allowed |= np.isin(knots, bounds)
    if not is_allowed.all():
        raise FormulaError(
            f"the knots must lie inside the bounds, {lower:.6g} and {upper:.6g}, and {knots[~is_allowed][0]:.6g} does "
            "not. Leave it out, as each bound is a knot already, or give a wider lower_bound and upper_bound."
        )
    return knots


def _b_splines(inner: Array, bounds: tuple[float, float], degree: int, weights: Array | None = None) -> BSpline:
    """The function that gives all the B-splines of these knots; or their sums with each column of `weights`."""
    knots = np.r_[np.repeat(bounds[0], degree + 1), inner, np.repeat(bounds[1], degree + 1)]
    if weights is None:
        weights = np.eye(len(inner) + degree + 1)
    return BSpline(knots, weights, degree)


def _natural_weights(inner: Array, bounds: tuple[float, float]) -> Array:
    """The sums of cubic B-splines that are 0 at the lower bound and have no curvature at either bound.

    The shape is (B-splines, columns). Each column is 1 at its own knot and 0 at the others, so its coefficient is the
    effect at that knot against the lower bound. Where knots coincide that is impossible, and the columns are R's.
    """
    b_splines = _b_splines(inner, bounds, degree=3)
    curvatures = b_splines(bounds, nu=2)[:, 1:]  # only the first B-spline is not 0 at the lower bound
    without_curvature = np.linalg.qr(curvatures.T, mode="complete").Q[:, 2:]
    weights = np.pad(without_curvature, ((1, 0), (0, 0)))
    if (np.diff(inner) == 0).any():
        return weights
    at_knots = b_splines(np.r_[inner, bounds[1]]) @ weights
    return weights @ np.linalg.inv(at_knots)


@dataclass(frozen=True)
class Spline:
    """Columns that are sums of B-splines."""

    inner: list[float]  # the knots between the bounds
    bounds: tuple[float, float]
    degree: int
    weights: Array  # (B-splines, columns)
    extrapolation: str
    is_natural: bool = False  # then it is straight beyond the bounds
    spans_intercept: bool = False

    def __post_init__(self) -> None:
        if self.extrapolation not in _EXTRAPOLATIONS:
            raise FormulaError(f"extrapolation must be one of {_EXTRAPOLATIONS}; got {self.extrapolation!r}.")

    @classmethod
    def basis(
        cls,
        x: Any,
        count: Array,
        /,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        extrapolation: str = "extend",
    ) -> Self:
        """Learn R's bs()."""
        check_n_columns("degree", degree, minimum=0, n_rows=len(x))
        values, count = finite_rows(one_column(x), count)
        bounds = _bounds(values, lower_bound, upper_bound)
        if knots is not None:
            inner = _given_knots(knots, df, bounds, may_touch=True)
        elif df is None:
            inner = np.empty(0)
        else:
            df_without_knots = degree + 1 if include_intercept else degree
            check_n_columns("df", df, minimum=df_without_knots, n_rows=len(x))
            inner = _knots_at_quantiles(values, count, df - df_without_knots, bounds, degree)

        # A given knot on a bound only adds a B-spline that is 0 everywhere. The fit then warns of a needless column.
        n_on_bounds = (np.sum(inner == bounds[0]), np.sum(inner == bounds[1]))
        inner = inner[~np.isin(inner, bounds)]
        weights = np.pad(np.eye(len(inner) + degree + 1), ((0, 0), n_on_bounds))
        if not include_intercept:
            weights = weights[:, 1:]
        return cls(inner.tolist(), bounds, degree, weights, extrapolation, spans_intercept=include_intercept)

    @classmethod
    def natural(
        cls,
        x: Any,
        count: Array,
        /,
        df: int | None = None,
        knots: Any = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        extrapolation: str = "extend",
    ) -> Self:
        """Learn a basis of the same curves as R's ns()."""
        values, count = finite_rows(one_column(x), count)
        bounds = _bounds(values, lower_bound, upper_bound)
        if knots is not None:
            inner = _given_knots(knots, df, bounds, may_touch=False)
        else:
            check_n_columns("df", df, minimum=1, n_rows=len(x))
            assert df is not None
            inner = _knots_at_quantiles(values, count, df - 1, bounds, degree=3)
        return cls(inner.tolist(), bounds, 3, _natural_weights(inner, bounds), extrapolation, is_natural=True)

    def apply(self, x: Any, *, warns: bool) -> pd.DataFrame:
        """The spline's columns, numbered from 1, or from 0 if they span the intercept."""
        values = one_column(x)
        if warns:
            warn_of_extrapolation(x, *self.bounds)
        columns = self._columns(values)
        columns[~np.isfinite(values)] = np.nan
        first = 0 if self.spans_intercept else 1
        table = pd.DataFrame(columns, columns=range(first, first + columns.shape[1]))
        table.attrs[SPANS_INTERCEPT] = self.spans_intercept
        return table

    def _columns(self, x: Array) -> Array:
        curves = _b_splines(np.array(self.inner), self.bounds, self.degree, self.weights)
        if self.extrapolation == "extend" and not self.is_natural:
            return curves(x)  # the outer polynomials go on
        nearest = np.clip(x, *self.bounds)
        columns = curves(nearest)
        is_outside = x != nearest
        if self.extrapolation == "extend":
            slopes = curves(nearest[is_outside], nu=1)
            columns[is_outside] += slopes * (x - nearest)[is_outside, None]
        elif self.extrapolation == "zero":
            columns[is_outside] = 0
        elif self.extrapolation == "na":
            columns[is_outside] = np.nan
        elif self.extrapolation == "raise" and is_outside.any():
            raise FormulaError(f"the value {x[is_outside][0]:.6g} lies beyond the bounds {self.bounds}. Widen them.")
        return columns


def warn_of_extrapolation(x: Any, lower: float, upper: float) -> None:
    """Warn if a column goes far beyond the bounds of its spline."""
    values = np.asarray(x, dtype=float)
    values = values[np.isfinite(values)]  # the others are refused
    beyond = max(lower - values.min(initial=lower), values.max(initial=upper) - upper)
    if beyond > _FAR * (upper - lower):
        name = x.name if isinstance(x, pd.Series) else "a column"
        warn(
            f"The spline of {name!r} was fitted from {lower:.4g} to {upper:.4g}, and X goes far beyond that, where it "
            "is only extrapolated. Check those values.",
            UserWarning,
        )
