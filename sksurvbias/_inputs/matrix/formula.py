"""The columns of a model, built from X by a formula."""

import re
import warnings
from dataclasses import dataclass, replace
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
_NAMES = (
    "Check each name against the columns of X, and put one that has spaces or symbols in backticks. An array's columns "
    'are x0, x1, ...; in a Pipeline, set_output(transform="pandas") keeps their names.'
)
_ADVICE = {
    "'xor'": "Write a power as I(x ** 2).",
    "name 'strata'": "Pass the column as strata=.",
    "name 'factor'": "Write a factor as C(x).",
    "name 'cut'": "Cut the column in X first.",
    "name 'pd'": "Only NumPy's functions are at hand, as np. Make that column in X first.",
    "name 'offset'": "There are no offsets.",
}


@cache
def _functions() -> dict[str, Any]:
    """The splines as R has them: `bs` goes on beyond the data, and `ns` is 0 at its lower bound."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    def extrapolating(spline: Any, **defaults: Any) -> Any:
        def function(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
            columns = spline(x, *arguments, **(defaults | options), _state=_state)
            low, high = _state["lower_bound"], _state["upper_bound"]
            if max(low - np.min(x), np.max(x) - high) > _FAR * (high - low):
                warn(
                    f"The spline of {getattr(x, 'name', 'a column')!r} was fitted from {low:.4g} to {high:.4g}, and X "
                    "goes far beyond that, where it is only extrapolated. Check those values.",
                    UserWarning,
                )
            return columns

        return stateful_transform(function)

    def natural(x: Any, df: Any = None, knots: Any = None, **options: Any) -> Any:
        n_knots = len(knots) + 2 if knots is not None else (df or 0) + 1  # each has a column, the value there
        return TRANSFORMS["cr"](x, df, knots, **({"constraints": np.eye(1, n_knots)} | options))

    return {
        "bs": extrapolating(TRANSFORMS["bs"], extrapolation="extend"),
        "ns": extrapolating(natural),
    }


def _evaluate(spec: Any, table: pd.DataFrame, text: str) -> Any:
    """The model matrix of a formula, or of the spec that it gave. No row is ever dropped."""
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
        advice = next((advice for sign, advice in _ADVICE.items() if sign in problem), _NAMES)
        raise ValueError(f"formula={text!r} cannot be built from X: {problem}. {advice}") from error


def _prepared(text: str) -> str:
    """The text for formulaic, in which a function's argument may be a column whose name is a word of Python."""
    outside, depth = "", [False]
    for k, letter in enumerate(text):  # keep what is in no function call
        depth = [*depth, depth[-1] or text[k - 1 : k].isalnum()] if letter == "(" else depth
        outside += " " if depth[-1] else letter
        depth = depth[:-1] if letter == ")" and len(depth) > 1 else depth
    if re.search(r"[\w`]\s*(\^|\*\*)\s*\d", re.sub(r"`[^`]*`", "x", outside)):
        raise ValueError(f"In formula={text!r}, a power of one column is that column itself. Write it as I(x ** 2).")
    return re.sub(r"`(\w+)`", lambda m: f"Q({m[1]!r})" if iskeyword(m[1]) and outside[m.start()] == " " else m[0], text)


def _plain(name: str) -> str:
    """A level named as it is without a formula, such as stage[2] for stage[T.2.0]."""
    return re.sub(r"\[(-?\d+)\.0\]", r"[\1]", name.replace("[T.", "["))


def mentions(text: str, column: str) -> bool:
    """Whether a formula has a column's name in it."""
    return bool(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text))


@dataclass(frozen=True)
class Formula:
    """A fitted formula, which serves as a `Coding` does. `sources` holds the columns of X that enter each term."""

    text: str
    levels: Coding  # of the columns that it reads
    spec: Any
    terms: dict[str, list[str]]
    sources: dict[str, list[str]]

    @classmethod
    def of(cls, text: Any, table: pd.DataFrame, others: list[str]) -> Self:
        """Learn the levels and the knots. A dot stands for every column but the `others`, such as the strata."""
        if not isinstance(text, str):
            raise ValueError(f'formula must be None or text, such as "bs(age, df=4) + arm * sex"; got {text!r}.')
        has_dot = re.search(r"(?<![\w`)\]])\.(?![\w`])", text)
        names = [name for name in table if mentions(text, name) or (has_dot and name not in others)]
        formula = cls(text, Coding.of(table[names], names), None, {}, {})
        matrix = _evaluate(_prepared(text), data := formula._data(table), text)
        if not hasattr(matrix, "shape"):
            raise ValueError(f"formula={text!r} must be a right-hand side alone, with no ~ or |. The outcome is y.")
        spec, terms, sources = matrix.model_spec, {}, {}
        intercept, *rest = spec.term_indices.items() or [(None, None)]
        if str(intercept[0]) != "1" or not rest:
            raise ValueError(f"formula={text!r} needs at least one covariate, and must not remove the intercept.")
        for term, places in rest:
            terms[str(term)] = [_plain(spec.column_names[k]) for k in places]
            variables = spec.term_variables[term]
            sources[str(term)] = [k for k in names if any(f"{v}.".startswith(f"{k}.") for v in variables)]
        formula = replace(formula, spec=spec, terms=terms, sources=sources)
        if not formula._holds_row_by_row(data, np.asarray(matrix)):
            raise ValueError(
                f"In formula={text!r} a row's value depends on the other rows, so predictions would too. Use center() "
                "or scale(), which keep the fit's own mean, or write the number itself."
            )
        return formula

    def _holds_row_by_row(self, data: pd.DataFrame, values: Array) -> bool:
        """Whether some rows keep their values without the others: the last, and the extremes of each function."""
        calls = [places[0] for term, places in self.spec.term_indices.items() if "(" in str(term)][:10]
        rows = {len(data) - 1, *values[:, calls].argmin(axis=0), *values[:, calls].argmax(axis=0)}
        alone = (np.asarray(_evaluate(self.spec, data.iloc[[row]], self.text))[0] for row in rows)
        return all(np.allclose(one, values[row], equal_nan=True) for one, row in zip(alone, rows, strict=True))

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

    def _data(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns that it reads, as numbers and as the fit's categories."""
        table, out = table[self.levels.columns], {}
        for k, (name, levels) in enumerate(zip(self.levels.columns, self.levels.levels, strict=True)):
            if levels is not None:
                out[name] = pd.Categorical.from_codes(self.levels.codes(table, k), levels)
                continue
            values: Array = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
            refuse_missing(values[:, None], [name], False)
            out[name] = values
        return pd.DataFrame(out, range(len(table)))

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The coded table, for one that has the names of the fitted columns."""
        values = np.asarray(_evaluate(self.spec, self._data(table), self.text), dtype=float)[:, 1:]
        if (bad := ~np.isfinite(values)).any():
            problem = f"The formula gives no finite value of {self.names[bad.any(axis=0).argmax()]!r}"
            refuse_rows(bad.any(axis=1), problem, "Change the term, such as log(x) to log(x + 1), or drop those rows.")
        return pd.DataFrame(values, table.index, self.names)
