"""The columns of a model, built from X by a formula."""

import re
import warnings
from dataclasses import dataclass
from functools import cache
from keyword import iskeyword
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..messages import refuse_rows, warn
from .coding import Coding
from .covariates import refuse_missing

_FAR = 0.1  # of its range, by which a spline may be extrapolated without a warning
_MOST_CHECKED_CALLS = 10  # so many functions of a formula are checked for depending on other rows
_CHECK_NAMES = (
    "Check each name against the columns of X, and put one that has spaces or symbols in backticks. An array's columns "
    'are x0, x1, ...; in a Pipeline, set_output(transform="pandas") keeps their names.'
)
# What formulaic's message may contain, and the advice for it.
_ADVICE = {
    "'xor'": "Write a power as I(x ** 2).",
    "name 'strata'": "Pass the column as strata=.",
    "name 'factor'": "Write a factor as C(x).",
    "name 'cut'": "Cut the column in X first.",
    "name 'pd'": "Only NumPy's functions are at hand, as np. Make that column in X first.",
}


def _warn_of_extrapolation(x: Any, low: float, high: float) -> None:
    """Warn if a column goes far beyond the bounds of its spline."""
    beyond = max(low - np.min(x), np.max(x) - high)
    if beyond > _FAR * (high - low):
        name = x.name if isinstance(x, pd.Series) else "a column"
        warn(
            f"The spline of {name!r} was fitted from {low:.4g} to {high:.4g}, and X goes far beyond that, where it is "
            "only extrapolated. Check those values.",
            UserWarning,
        )


@cache
def _functions() -> dict[str, Any]:
    """The splines as R has them: `bs` goes on beyond the data, and `ns` is 0 at its lower bound."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    def extrapolating(spline: Any, **defaults: Any) -> Any:
        # In `_state`, formulaic keeps the knots and the bounds of the fit.
        def function(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
            columns = spline(x, *arguments, **(defaults | options), _state=_state)
            _warn_of_extrapolation(x, _state["lower_bound"], _state["upper_bound"])
            return columns

        return stateful_transform(function)

    def natural(x: Any, df: Any = None, knots: Any = None, **options: Any) -> Any:
        # `cr` has a column for each knot, the bounds among them, whose coefficient is the spline's value there.
        n_knots = (df or 0) + 1
        if knots is not None:
            n_knots = len(knots) + 2
        zero_at_lower_bound = {"constraints": np.eye(1, n_knots)}
        return TRANSFORMS["cr"](x, df, knots, **(zero_at_lower_bound | options))

    return {
        "bs": extrapolating(TRANSFORMS["bs"], extrapolation="extend"),
        "ns": extrapolating(natural),
    }


def _advice_for(problem: str) -> str:
    """What to do about an error of formulaic."""
    for sign, advice in _ADVICE.items():
        if sign in problem:
            return advice
    return _CHECK_NAMES


def _evaluate(spec: Any, table: pd.DataFrame, text: str) -> Any:
    """The model matrix of a formula, or of the spec that it gave. No row is ever dropped. Errors quote `text`."""
    from formulaic import model_matrix
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(action="error", category=DataMismatchWarning), np.errstate(all="ignore"):
            return model_matrix(spec, table, context=_functions(), na_action="ignore", output="numpy")
    except DataMismatchWarning as error:
        problem = str(error).split(". They are")[0]
        raise ValueError(f"X has a level that the fit of {text!r} did not see. {problem}.") from None
    except (FormulaicError, SyntaxError) as error:
        problem = str(error).splitlines()[0].rstrip(".")
        raise ValueError(f"formula={text!r} cannot be built from X: {problem}. {_advice_for(problem)}") from error


def _outside_calls(text: str) -> str:
    """The text with the arguments of every function, and their brackets, replaced by as many spaces."""
    letters = []
    in_call = [False]  # outside all brackets, and then in each that is open
    for k, letter in enumerate(text):
        if letter == "(":
            follows_name = text[k - 1 : k].isalnum()
            in_call.append(in_call[-1] or follows_name)
        letters.append(" " if in_call[-1] else letter)
        if letter == ")" and len(in_call) > 1:
            in_call.pop()
    return "".join(letters)


def _refuse_powers(part: str, text: str) -> None:
    """Raise if a `part` of the formula `text` has a term such as x^2, which in a formula crosses x with itself."""
    outside = re.sub(r"`[^`]*`", "x", _outside_calls(part))
    if re.search(r"[\w`]\s*(\^|\*\*)\s*\d", outside):
        raise ValueError(f"In formula={text!r}, a power of one column is that column itself. Write it as I(x ** 2).")


def _quote_keywords(text: str) -> str:
    """The text for formulaic, in which a function's argument may be a column whose name is a keyword of Python."""
    outside = _outside_calls(text)

    def quoted(match: re.Match[str]) -> str:
        name = match[1]
        is_argument = outside[match.start()] == " "
        if is_argument and iskeyword(name):
            return f"Q({name!r})"
        return match[0]

    return re.sub(r"`(\w+)`", quoted, text)


def _plain_name(name: str) -> str:
    """A level named as it is without a formula, such as stage[2] for stage[T.2.0]."""
    return re.sub(r"\[(-?\d+)\.0\]", r"[\1]", name.replace("[T.", "["))


def mentions(text: str, column: str) -> bool:
    """Whether a formula has a column's name in it."""
    return bool(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text))


def _columns_read(text: str, columns: list[str], others: list[str]) -> list[str]:
    """The columns that a formula names, and with a dot in it all but the `others`."""
    has_dot = re.search(r"(?<![\w`)\]])\.(?![\w`])", text)  # not that of a number, or of np.log
    return [name for name in columns if mentions(text, name) or (has_dot and name not in others)]


def _as_fitted(levels: Coding, table: pd.DataFrame) -> pd.DataFrame:
    """The columns that a formula reads, as numbers and as the fit's categories."""
    table = table[levels.columns]
    columns: dict[str, Any] = {}
    for k, (name, categories) in enumerate(zip(levels.columns, levels.levels, strict=True)):
        if categories is None:
            values: Array = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
            refuse_missing(values[:, None], [name], infinite=False)
            columns[name] = values
        else:
            columns[name] = pd.Categorical.from_codes(levels.codes(table, k), categories)
    return pd.DataFrame(columns, index=range(len(table)))


def _refuse_use_of_other_rows(spec: Any, data: pd.DataFrame, values: Array, text: str) -> None:
    """Raise unless some rows keep their `values` without the others: the last, and the extremes of each function."""
    of_calls = [places[0] for term, places in spec.term_indices.items() if "(" in str(term)]
    checked = values[:, of_calls[:_MOST_CHECKED_CALLS]]
    for row in {len(data) - 1, *checked.argmin(axis=0), *checked.argmax(axis=0)}:
        alone = np.asarray(_evaluate(spec, data.iloc[[row]], text))[0]
        if not np.allclose(alone, values[row], equal_nan=True):
            raise ValueError(
                f"In formula={text!r} a row's value depends on the other rows, so predictions would too. Use center() "
                "or scale(), which keep the fit's own mean, or write the number itself."
            )


def _is_among(column: str, variables: Any) -> bool:
    """Whether a term's variables hold a column, or one of its methods, such as age.clip."""
    return any(variable == column or variable.startswith(f"{column}.") for variable in variables)


@dataclass(frozen=True)
class Formula:
    """A fitted formula, which serves as a `Coding` does."""

    text: str  # as the caller wrote it, with any offsets
    levels: Coding  # of the columns that it reads
    spec: Any  # formulaic's, which holds the knots; its first column is an intercept, which is dropped
    terms: dict[str, list[str]]  # the coded names of each term
    sources: dict[str, list[str]]  # the columns of X that enter each term

    @classmethod
    def of(cls, part: str, table: pd.DataFrame, others: list[str], text: str) -> Self:
        """Learn the levels and the knots of a `part` of the formula `text`: one offset, or all the other terms.

        A dot stands for every column but the `others`, such as the strata.
        """
        columns = _columns_read(part, list(table), others)
        levels = Coding.of(table[columns], columns)
        _refuse_powers(part, text)
        data = _as_fitted(levels, table)
        matrix = _evaluate(_quote_keywords(part), data, text)
        if not hasattr(matrix, "shape"):  # formulaic then gives a matrix for each side
            raise ValueError(f"formula={text!r} must be a right-hand side alone, with no ~ or |. The outcome is y.")

        spec = matrix.model_spec
        found = list(spec.term_indices)
        if not found or str(found[0]) != "1":
            raise ValueError(f"formula={text!r} must not remove the intercept, and needs at least one covariate.")
        _refuse_use_of_other_rows(spec, data, np.asarray(matrix), text)

        terms = {}
        sources = {}
        for term in found[1:]:
            terms[str(term)] = [_plain_name(spec.column_names[k]) for k in spec.term_indices[term]]
            sources[str(term)] = [column for column in columns if _is_among(column, spec.term_variables[term])]
        return cls(text, levels, spec, terms, sources)

    @property
    def names(self) -> list[str]:
        """The names of the coded columns."""
        return [name for names in self.terms.values() for name in names]

    @property
    def columns(self) -> list[str]:
        """The columns of X that it reads."""
        return self.levels.columns

    def names_of(self, column: str) -> list[str]:
        """The coded columns of every term that a column of X enters."""
        return [name for term, names in self.terms.items() if column in self.sources[term] for name in names]

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The coded table, for one that has the names of the fitted columns."""
        with_intercept = _evaluate(self.spec, _as_fitted(self.levels, table), self.text)
        values = np.asarray(with_intercept, dtype=float)[:, 1:]
        bad = ~np.isfinite(values)
        if bad.any():
            first_bad = self.names[bad.any(axis=0).argmax()]
            refuse_rows(
                bad.any(axis=1),
                f"The formula gives no finite value of {first_bad!r}",
                "Change the term, such as log(x) to log(x + 1), or drop those rows.",
            )
        return pd.DataFrame(values, index=table.index, columns=self.names)
