"""One factor of a term: a column, or Python code that computes something from columns.

A column's name is never run. In the code it is replaced by a name of ours, so it cannot hide a function or another
column.
"""

import ast
import re
import unicodedata
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any, Self

import numpy as np
import pandas as pd

from .errors import FormulaError
from .functions import Memory, advice_for_function, is_known, look_up, refuse_output_argument
from .operators import OPERATORS, with_operators_of_r

QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_COLUMN = "_column_"  # followed by its place among the columns that the expression reads
_IN_BACKTICKS = "_in_backticks_"
_FILE = f"{__file__}:<formula>"  # inside the package, so that a warning points past the code to the caller's line
# The signs of R's syntax, and what to write for each.
_OF_R = {
    r"Boundary\.knots": "Give a spline's bounds as lower_bound= and upper_bound=.",
    r"\bas\.factor": "Write a factor as C(x).",
    r"\bas\.(numeric|double|integer)": "Write x.astype(float), or x.cat.codes to number a category's levels from 0.",
    r"\bas\.character": "Write a factor as C(x).",
    r"\bas\.logical": "Write a condition, as in I(x != 0).",
    r"\bis\.na": "A formula takes no missing values, so make that indicator in X first.",
    r"%%": "Write a remainder as x % 10.",
    r"%/%": "Write a whole quotient as x // 10.",
    r"!(?!=)": "Write ~ for not.",
    r"&&|\|\|": "Join conditions with & and |, each in brackets.",
    r"%in%": "Write x.isin([1, 2]).",
}


def _advice_on_syntax(text: str) -> str:
    """What to do about code that Python cannot read."""
    for sign, advice in _OF_R.items():
        if re.search(sign, text):
            return advice
    return "Put a column's name in backticks if it has spaces or symbols, or is a word of Python."


def _parsed(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """The syntax tree of some code, and the column for each identifier that replaced a name in backticks."""
    in_backticks: dict[str, str] = {}

    def replaced(quoted: re.Match[str]) -> str:
        if not quoted[0].startswith("`"):
            return quoted[0]
        identifier = f"{_IN_BACKTICKS}{len(in_backticks)}"
        in_backticks[identifier] = quoted[0][1:-1]
        return f" {identifier} "

    try:
        return ast.parse(QUOTED.sub(replaced, text).strip(), mode="eval"), in_backticks
    except SyntaxError as error:
        advice = _advice_on_syntax(text)
        raise FormulaError(f"{text} is not valid Python ({error.msg}). {advice}") from None


def _as_written(tree: ast.Expression, in_backticks: dict[str, str]) -> str:
    """The code with standard spaces and quotes."""
    tree = deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in in_backticks:
            column = in_backticks[node.id]
            if iskeyword(column):
                node.id = f"Q({column!r})"
            else:
                node.id = f"`{column}`"
    return ast.unparse(tree)


def _dotted_name(node: ast.AST) -> str | None:
    """The text of a name with any dots, such as ph.karno or np.log. None for any other code."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute):
        owner = _dotted_name(node.value)
        if owner is not None:
            return f"{owner}.{node.attr}"
    return None


def _local_names(tree: ast.Expression) -> set[str]:
    """The names that the code itself defines, in a lambda or a comprehension."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


class _ColumnRenamer(ast.NodeTransformer):
    """Replace each column in a syntax tree by a safe name, and list the columns in `reads`.

    A name that is called is a function. Any other is a column if X has it, and else may be one such as np or contr.
    """

    def __init__(self, columns: Collection[str], in_backticks: dict[str, str], local_names: set[str]) -> None:
        # Python normalises the letters of a name, such as the micro sign of µg.
        self._column_of = {unicodedata.normalize("NFKC", name): name for name in columns if not name.isascii()}
        self._columns = columns
        self._in_backticks = in_backticks
        self._local_names = local_names
        self.reads: list[str] = []

    def _safe_name(self, column: str) -> ast.Name:
        if column not in self.reads:
            self.reads.append(column)
        return ast.Name(f"{_COLUMN}{self.reads.index(column)}", ast.Load())

    def _column_named(self, name: str) -> str | None:
        """The column that a name in the code stands for, if any."""
        if name in self._in_backticks:
            return self._in_backticks[name]
        if name in self._columns:
            return name
        return self._column_of.get(name)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._local_names:
            return node
        column = self._column_named(node.id)
        if column is not None:
            return self._safe_name(column)
        if is_known(node.id):
            return node
        return self._safe_name(node.id)  # a column that X lacks, which is refused unless its term is removed

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = _dotted_name(node)
        if name is None:
            return self.generic_visit(node)
        column = self._column_named(name)
        if column is not None:
            return self._safe_name(column)
        return self._with_owner_renamed(node, unknown=name)

    def _with_owner_renamed(self, node: ast.Attribute, unknown: str | None) -> ast.AST:
        """An attribute of a column, or of a name such as np. If its owner is neither, it is the `unknown` column."""
        parts = str(_dotted_name(node.value)).split(".")
        owners = [".".join(parts[:length]) for length in range(1, len(parts) + 1)]
        if owners in (["np"], ["contr"]) and not hasattr(pd.Series, node.attr):  # even if a column has that name
            return node
        if any(self._column_named(owner) is not None for owner in owners):
            return self.generic_visit(node)
        if parts[0] in self._local_names or is_known(parts[0]):
            return node
        if unknown is None:
            raise FormulaError(advice_for_function(str(_dotted_name(node))))
        return self._safe_name(unknown)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = _dotted_name(node.func)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._safe_name(str(node.args[0].value))

        if function is None:
            node.func = self.visit(node.func)
        elif isinstance(node.func, ast.Attribute):
            node.func = self._with_owner_renamed(node.func, unknown=None)  # type: ignore[assignment]
        elif not (is_known(function) or function in OPERATORS or function in self._local_names):
            raise FormulaError(advice_for_function(self._in_backticks.get(function, function)))
        keywords = [keyword.arg for keyword in node.keywords]
        refuse_output_argument(_dotted_name(node.func) or "", len(node.args), keywords)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


@dataclass(frozen=True)
class Expression:
    """A column, a plain number, or code. Two that are written alike are equal."""

    name: str  # in the names of the coefficients
    code: str  # Python, with safe names for the columns
    reads: tuple[str, ...]  # the columns of X, in the order of their safe names

    @classmethod
    def of_column(cls, column: str) -> Self:
        """The column of X that has this name."""
        return cls(column, f"{_COLUMN}0", (column,))

    @classmethod
    def of_number(cls, text: str) -> Self:
        """A number by which a term is multiplied."""
        return cls(text, text, ())

    @classmethod
    def of_code(cls, text: str, columns: Collection[str]) -> Self:
        """Read code, such as log(age + 1), for a table that has these columns."""
        tree, in_backticks = _parsed(text)
        name = _as_written(tree, in_backticks)
        renamer = _ColumnRenamer(columns, in_backticks, _local_names(tree))
        tree = renamer.visit(with_operators_of_r(tree))
        if not renamer.reads:
            raise FormulaError(f"{name} names no column of X. Put a column's name in backticks, and not in quotes.")
        return cls(name, ast.unparse(tree), tuple(renamer.reads))

    @property
    def is_number(self) -> bool:
        """Whether it is a plain number."""
        return not self.reads

    @property
    def is_column(self) -> bool:
        """Whether it is a column as it stands."""
        return self.code == f"{_COLUMN}0"

    def evaluate(self, data: Mapping[str, pd.Series], memory: Memory) -> Any:
        """What it gives for the columns in `data`. The functions that learn from the data do so in `memory`."""
        if self.is_column:
            return data[self.reads[0]]
        tree = ast.parse(self.code, mode="eval")
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        scope = OPERATORS | {name: look_up(name, memory) for name in names if is_known(name)}
        for place, column in enumerate(self.reads):
            scope[f"{_COLUMN}{place}"] = data[column].copy()  # code such as np.exp(*[a, b]) writes into a column
        try:
            with np.errstate(all="ignore"):  # a value that is not finite is refused later, with its rows
                return eval(compile(tree, _FILE, "eval"), scope)
        except FormulaError as error:
            raise FormulaError(f"in {self.name}, {error}") from None
        except (ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError) as error:
            problem = str(error).split("\n")[0].rstrip(".")
            problem = re.sub(r"^[\w.<>]+\(\) ", "the function ", problem)  # Python would give our name for it
            advice = self._advice(problem, data)
            raise FormulaError(f"{self.name} fails with {type(error).__name__}: {problem}. {advice}") from error

    def _advice(self, problem: str, data: Mapping[str, pd.Series]) -> str:
        """What to do about an error that the code raised."""
        if "truth value" in problem:
            return "Join conditions with &, | and ~, each in brackets, and choose with np.where."
        if "argument 'ref" in problem:
            return "Choose the reference level with C(x, Treatment('level'))."
        if "Unordered" in problem:
            return "Make the column an ordered category, or list the levels, as in I(x.isin(['a', 'b']))."
        with_levels = [name for name in self.reads if isinstance(data[name].dtype, pd.CategoricalDtype)]
        if with_levels and "argument" not in problem:
            return f"The column {with_levels[0]!r} holds text or categories, so compare it with one of its levels."
        return "Check the arguments, and the names of the columns."
