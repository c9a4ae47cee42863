"""The functions that a formula may call.

Some learn from the fit's rows, such as a mean or knots. Each such call leaves a `Transform` in the `Memory` of its
expression, and new rows pass through that.
"""

import builtins
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..placeholders import warn_of_codes
from .errors import FormulaError
from .learning import check_n_columns, finite_rows, one_column
from .levels import Levels, Treatment
from .splines import Spline


class Transform(Protocol):
    """What a function learned from the fit's rows."""

    def apply(self, x: Any, *, warns: bool) -> Any:
        """The function's value for any rows. With `warns`, it may warn of doubtful ones."""


class Memory:
    """The transforms of one expression, in the order of its calls."""

    def __init__(self, transforms: list[Transform], count: Array | None = None, *, warns: bool = False) -> None:
        """Calls beyond those that have `transforms` learn new ones, from rows that stand for `count` subjects each."""
        self.transforms = list(transforms)
        self._count = count
        self._warns = warns
        self._n_calls = 0

    def call(self, learn: Callable[..., Transform], x: Any, /, *arguments: Any, **options: Any) -> Any:
        """Transform x. Unless this call is remembered, `learn(x, count, ...)` first gives the transform."""
        if self._n_calls == len(self.transforms):
            count = np.ones(len(x)) if self._count is None else self._count
            self.transforms.append(learn(x, count, *arguments, **options))
        if self._warns and isinstance(x, pd.Series):  # once it is transformed, a value such as -999 no longer shows
            warn_of_codes(one_column(x)[:, None], [x.name])
        transform = self.transforms[self._n_calls]
        self._n_calls += 1
        return transform.apply(x, warns=self._warns)


@dataclass(frozen=True)
class Scaling:
    """(x - center) / divisor, for one column or for each of several."""

    center: Any
    divisor: Any

    def apply(self, x: Any, *, warns: bool) -> Any:
        """The scaled values. A table keeps the labels of its columns."""
        values = x if isinstance(x, pd.DataFrame) else np.asarray(x, dtype=float)
        return (values - self.center) / self.divisor


def scale(x: Any, count: Array, /, center: Any = True, scale: Any = True, ddof: float = 1) -> Scaling:
    """Learn R's scale(). `center` and `scale` are each True, False, or the number to use."""
    values, count = finite_rows(np.asarray(x, dtype=float), count)
    if isinstance(center, bool):
        center = np.average(values, axis=0, weights=count) if center else 0.0
    if isinstance(scale, bool) and scale:
        spread = np.sqrt(count @ (values - center) ** 2 / (count.sum() - ddof))
        is_constant = spread <= 1e-14 * np.abs(center)  # the fit then warns of the column
        scale = np.where(is_constant, 1.0, spread)
    elif isinstance(scale, bool):
        scale = 1.0
    return Scaling(np.asarray(center, dtype=float).tolist(), np.asarray(scale, dtype=float).tolist())


def center(x: Any, count: Array, /) -> Scaling:
    """Learn the mean."""
    return scale(x, count, scale=False)


def standardize(x: Any, count: Array, /, center: Any = True, rescale: Any = True, ddof: float = 0) -> Scaling:
    """Learn patsy's form of `scale`, which divides by the number of rows and not by one less."""
    return scale(x, count, center, rescale, ddof)


class Basis(np.ndarray):
    """Columns that are numbered from `first_number`. Any other array starts at 0, also one made from these."""

    first_number = 0


@dataclass(frozen=True)
class Polynomials:
    """Orthonormal polynomials, by the recurrence p[k + 1] = (x - means[k]) p[k] - norms[k] / norms[k - 1] p[k - 1]."""

    means: list[float]  # of x, weighted by the square of each polynomial
    norms: list[float]  # the sum of squares of each, starting with the constant

    def _next(self, x: Array, polynomials: list[Array]) -> Array:
        """The polynomial that follows these, before it is normalised."""
        k = len(polynomials) - 1
        following = (x - self.means[k]) * polynomials[k]
        if k > 0:
            following -= self.norms[k] / self.norms[k - 1] * polynomials[k - 1]
        return following

    @classmethod
    def of(cls, x: Array, count: Array, degree: int) -> Self:
        """Learn those up to a degree."""
        learned = cls(means=[], norms=[float(count.sum())])
        polynomials = [np.ones(len(x))]
        for k in range(degree):
            learned.means.append(float(count @ (x * polynomials[k] ** 2)) / learned.norms[k])
            polynomials.append(learned._next(x, polynomials))
            learned.norms.append(float(count @ polynomials[k + 1] ** 2))
        return learned

    def apply(self, x: Any, *, warns: bool) -> Basis:
        """A column for each degree from 1."""
        values = one_column(x)
        polynomials = [np.ones(len(values))]
        for _ in self.means:
            polynomials.append(self._next(values, polynomials))
        basis = (np.column_stack(polynomials[1:]) / np.sqrt(self.norms[1:])).view(Basis)
        basis.first_number = 1
        return basis


@dataclass(frozen=True)
class Powers:
    """The plain powers of a column."""

    degree: int

    def apply(self, x: Any, *, warns: bool) -> Array:
        """A column for each power from 1."""
        return one_column(x)[:, None] ** np.arange(1, self.degree + 1)


def poly(x: Any, count: Array, /, degree: int = 1, raw: bool = False) -> Polynomials | Powers:
    """Learn R's poly() of one column."""
    check_n_columns("degree", degree, minimum=1, n_rows=len(x))
    if raw:
        return Powers(degree)
    values, count = finite_rows(one_column(x), count)
    n_distinct = len(np.unique(values))
    if degree >= n_distinct:
        raise FormulaError(f"the degree must be below the number of distinct values, which is {n_distinct}. Lower it.")
    return Polynomials.of(values, count, degree)


def _of_formulaic(name: str) -> Any:
    """One of the functions that formulaic supplies. It is slow to import, and few formulas need it."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


@dataclass(frozen=True)
class CubicRegressionSpline:
    """The spline cr(), cs() or cc() of formulaic, whose knots are quantiles of the distinct values."""

    function: str
    options: dict[str, Any]
    state: dict[str, Any]  # in which formulaic keeps the knots

    @classmethod
    def of(cls, function: str, x: Any, count: Array, /, df: Any = None, knots: Any = None, **options: Any) -> Self:
        """Learn the knots."""
        if df is not None:
            check_n_columns("df", df, minimum=1, n_rows=len(x))
        state: dict[str, Any] = {}
        _of_formulaic(function)(x, df, knots, **options, _state=state)
        return cls(function, {"extrapolation": options.get("extrapolation", "extend")}, state)

    def apply(self, x: Any, *, warns: bool) -> pd.DataFrame:
        """The spline's columns."""
        return pd.DataFrame(dict(_of_formulaic(self.function)(x, **self.options, _state=self.state)))


def ns(x: Any, count: Array, /, *arguments: Any, **options: Any) -> Spline | CubicRegressionSpline:
    """Learn a natural spline. One with `constraints` is formulaic's."""
    if "constraints" in options:
        return CubicRegressionSpline.of("cr", x, count, *arguments, **options)
    return Spline.natural(x, count, *arguments, **options)


def hashed(x: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False) -> Levels:
    """The values of a column, hashed into a number of levels."""
    check_n_columns("levels", levels, minimum=1, n_rows=len(x))
    codes = np.asarray(_of_formulaic("hashed")(x, levels))
    return Levels(codes, contrasts, levels=range(levels), spans_intercept=spans_intercept)


def log(x: Any, base: float | None = None) -> Any:
    """The logarithm, which is the natural one unless it is given a base."""
    if base is None:
        return np.log(x)
    return np.log(x) / np.log(base)


_LEARNING: dict[str, Callable[..., Transform]] = {
    "center": center,
    "scale": scale,
    "standardize": standardize,
    "poly": poly,
    "ns": ns,
    "bs": Spline.basis,
    "cr": partial(CubicRegressionSpline.of, "cr"),
    "cs": partial(CubicRegressionSpline.of, "cs"),
    "cc": partial(CubicRegressionSpline.of, "cc"),
}
_PLAIN: dict[str, Any] = {
    "I": lambda x: x,
    "C": Levels,
    "Treatment": Treatment,
    "hashed": hashed,
    "np": np,
    "log": log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "exp2": np.exp2,
    "exp10": lambda x: 10.0**x,
    "sqrt": np.sqrt,
}
_CONTRASTS_OF_FORMULAIC = {"contr", "Sum", "Helmert", "Diff", "Poly"}


def is_known(name: str) -> bool:
    """Whether a name means something in a formula without being a column: one of ours, or one of Python's own."""
    return name in _LEARNING or name in _PLAIN or name in _CONTRASTS_OF_FORMULAIC or name in vars(builtins)


def look_up(name: str, memory: Memory) -> Any:
    """What a known name stands for, in an expression that has this memory."""
    if name in _LEARNING:
        return partial(memory.call, _LEARNING[name])
    if name in _PLAIN:
        return _PLAIN[name]
    if name in _CONTRASTS_OF_FORMULAIC:
        return _of_formulaic(name)
    return vars(builtins)[name]


def refuse_output_argument(name: str, n_positional: int, keywords: list[str | None]) -> None:
    """Raise if a call gives one of NumPy's ufuncs more than its inputs. NumPy would write its result into the rest."""
    function = vars(np).get(name.removeprefix("np.")) if name.startswith("np.") else _PLAIN.get(name)
    if not isinstance(function, np.ufunc):
        return
    if n_positional <= function.nin and "out" not in keywords:
        return
    if function.nin == 1:
        inputs = "one argument"
        advice = f"Write {name}(x)."
    else:
        inputs = f"{function.nin} arguments"
        advice = f"For three columns, write {name}({name}(a, b), c)."
    raise FormulaError(f"{name}() takes {inputs}, and would use another only to store its result. {advice}")


# What to write in place of the functions of R and of other libraries.
_INSTEAD = {
    "rcs": "Write a restricted cubic spline with 4 knots as ns(x, df=3).",
    "pspline": "Write ns(x, df=4), a spline without a penalty.",
    "s": "Write ns(x, df=4), a spline without a penalty.",
    "relevel": "Choose the reference level with C(x, Treatment('level')).",
    "factor": "Write a factor as C(x).",
    "ordered": "Write a factor as C(x).",
    "interaction": "Write an interaction as a:b.",
    "strata": "Pass the column as strata=.",
    "cluster": "Put the column in y, as cluster=.",
    "frailty": "For errors that allow for groups, put the column in y, as cluster=.",
    "tt": "For an effect that changes with time, pass time_varying=TimeInteraction(...).",
    "ridge": "For a ridge, pass alpha=.",
    "Surv": "The outcome is y, so give the right-hand side alone.",
    "cut": "Cut the column in X first.",
    "lag": "Make that column in X first.",
    "c": "Write a list as [1, 2].",
    "ifelse": "Write np.where(condition, a, b).",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
}


def advice_for_function(name: str) -> str:
    """The message for a call of a function that a formula does not have."""
    if name in _INSTEAD:
        advice = _INSTEAD[name]
    elif name.startswith("pd."):
        advice = "Only NumPy's functions are at hand, as np. Make that column in X first."
    elif "." in name:
        advice = "If it is a method of a column, check the column's name. NumPy's functions are at hand as np."
    elif name in np.__all__:
        advice = f"Write np.{name}."
    else:
        advice = "It has ns, bs, poly, center, scale, C, I, log, exp, sqrt and abs, and NumPy's functions as np."
    return f"a formula has no function {name}(). {advice}"
